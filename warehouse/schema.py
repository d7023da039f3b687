"""The warehouse's own tables, and the version of their layout."""

from collections.abc import Sequence
from pathlib import Path

from duckdb import CatalogException
from duckdb import DuckDBPyConnection as Connection

from geodata.errors import InputError, Problem
from warehouse.tables import analyses, region, runs
from warehouse.tables.table import SqlColumn, SqlTable
from warehouse.tables.views import VIEWS

VERSION = 4
_OLDEST_VERSION = 2

_SCHEMA_VERSION = SqlTable(
    "schema_version",
    "The layout of this file. One row.",
    (SqlColumn("version", "INTEGER", "Rises whenever a table or a column changes."),),
)
TABLES = (_SCHEMA_VERSION, *runs.TABLES, *region.TABLES, *analyses.TABLES)


def layout(analysis_tables: Sequence[SqlTable] = ()) -> str:
    """Return the SQL that makes an empty warehouse.

    The columns of the `analysis_tables` get their comments with the first analysis of their kind.
    """
    statements = [table.layout() for table in TABLES]
    statements += [table.definition() for table in analysis_tables]
    statements += [view.layout() for view in VIEWS]
    return "; ".join([*statements, f"INSERT INTO {_SCHEMA_VERSION.name} VALUES ({VERSION})"])


def create_views(con: Connection, *, temporary: bool) -> None:
    """Lay out the views, in place of any older ones."""
    con.execute("; ".join(view.layout(temporary=temporary) for view in VIEWS))


def version_of(con: Connection, path: Path) -> int:
    """Return the file's schema version, or 0 if it is empty. Refuse one that would be misread."""
    try:
        rows = con.execute("FROM schema_version").fetchall()
    except CatalogException:
        if not con.execute("FROM duckdb_tables()").fetchall():
            return 0
        rows = []
    version = rows[0][0] if len(rows) == 1 else None
    if not isinstance(version, int) or version < 1:
        message, fix = "This is not a hazplan warehouse.", "Choose another folder with `results=`."
    elif version < _OLDEST_VERSION:
        message = (
            f"The warehouse has schema {version}, which no release of hazplan wrote. It cannot be "
            "read, and has been left untouched."
        )
        fix = "Move it out of the results folder, and solve the study again."
    elif version > VERSION:
        message = (
            f"The warehouse has schema {version}, from a newer version. This hazplan reads up to "
            f"schema {VERSION}, and has left it untouched."
        )
        fix = "Upgrade hazplan."
    else:
        return version
    raise InputError([Problem(str(path), message, fix)])
