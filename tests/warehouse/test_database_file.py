"""A folder without file locks is not a warehouse that is in use."""

from pathlib import Path

import duckdb
import pytest

from warehouse import database_file

PATH = Path("not supported", "warehouse.duckdb")


def refused_lock(reason):
    """The error as DuckDB words it when the system refuses a lock for some reason."""
    return duckdb.IOException(f'IO Error: Could not set lock on file "{PATH}": {reason}. See also')


@pytest.mark.parametrize(
    "reason",
    [
        "File locks are not supported for this file system, cannot open the file in read-write mode",
        "No locks available", "Function not implemented", "Invalid argument", "Operation not supported",
    ],
)  # fmt: skip
def test_a_folder_without_locks_is_named_and_not_waited_for(reason):
    assert not database_file.is_in_use(refused_lock(reason))
    said = str(database_file.storage_error(PATH, refused_lock(reason), "written"))
    assert "has no file locks" in said
    assert "`results=`" in said


@pytest.mark.parametrize(
    "reason",
    ["Conflicting lock is held in /not supported/python (PID 7)", "Resource temporarily unavailable"],
)  # fmt: skip
def test_another_program_s_lock_is_waited_for(reason):
    assert database_file.is_in_use(refused_lock(reason))
