"""DuckDB itself: a file opened on an engine that is already running.

Starting an engine takes five times as long as attaching a file, and a command opens its warehouse
a dozen times. An idle engine has no file open.
"""

import logging
import os
import random
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection as Connection

from geodata.errors import HazplanError
from warehouse import failures
from warehouse.tables.table import literal

_log = logging.getLogger("hazplan")
_LOCK_WAIT_S = 300
_idle: list[Connection] = []
if hasattr(os, "register_at_fork"):  # An engine's threads do not follow it into a child.
    os.register_at_fork(before=_idle.clear)


@contextmanager
def opened(path: Path, *, read_only: bool) -> Iterator[Connection]:
    """A connection to a file. An engine that met an error, or was restricted, is not used again."""
    with ExitStack() as otherwise:
        engine = otherwise.enter_context(_engine())
        _attach(engine, path, read_only=read_only)
        with engine.cursor() as con:
            yield con.execute("USE warehouse")
        # If the checkpoint fails, what was committed is safe in the log.
        with suppress(duckdb.Error):
            if engine.execute("SELECT NOT current_setting('lock_configuration')").fetchall()[0][0]:
                _idle.append(engine.execute("DETACH warehouse"))
                otherwise.pop_all()


def _engine() -> Connection:
    with suppress(IndexError):
        return _idle.pop()
    return duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            # They read only Parquet and CSV, and would hold 600 MB of any cap on the address space.
            "async_threads": 0,
            # The oldest storage format that keeps a geometry's CRS.
            "storage_compatibility_version": "v1.5.0",
            "temp_directory": str(Path(tempfile.gettempdir(), f"hazplan-{uuid.uuid4().hex}")),
        }
    )


def _attach(engine: Connection, path: Path, *, read_only: bool) -> None:
    """Wait for any other program that has the file."""
    statement = (
        f"ATTACH {literal(str(path.absolute()))} AS warehouse (TYPE duckdb, READ_ONLY {read_only})"
    )
    deadline = time.monotonic() + _LOCK_WAIT_S
    announced = False
    while True:
        try:
            identity = path.stat().st_ino if path.exists() else None
            engine.execute(statement)
        except (duckdb.Error, OSError) as error:
            if not failures.is_in_use(error):
                raise failures.failure(path, error, "opened" if read_only else "written") from None
            if time.monotonic() > deadline:
                reason = str(error).splitlines()[0]
                raise HazplanError(f"{path} is still in use. Close it there: {reason}") from None
        else:
            if identity in (None, path.stat().st_ino):
                return
            # It was compacted meanwhile, and this may be the discarded file.
            engine.execute("DETACH warehouse")
        if not announced:
            _log.warning("%s is in use by another program. Waiting for it.", path)
            announced = True
        time.sleep(random.uniform(0.02, 0.2))
