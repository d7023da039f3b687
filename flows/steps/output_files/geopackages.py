"""Put hazplan's layers into a GeoPackage beside the user's, in one SQLite transaction.

The file is changed in place. A copy that took its name would cut off a GIS that has it open, and
lose what is still in that program's write-ahead log.
"""

import hashlib
import re
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from sqlite3 import Connection

from warehouse.tables.table import quoted

_LOCK_WAIT_S = 5
_MARK = re.compile(r"Written by hazplan (\w+)\. Checksum ([0-9a-f]{64})")
# The tables in which a layer is registered, with the rows that GDAL puts there for it.
_METADATA_TABLES = {
    "gpkg_contents": "true",
    "gpkg_geometry_columns": "true",
    "gpkg_ogr_contents": "true",
    "gpkg_extensions": "extension_name = 'gpkg_rtree_index'",
}


@contextmanager
def editing(path: Path, draft: Path | None = None) -> Iterator[Connection]:
    """Open a transaction on a GeoPackage, which any error rolls back, and attach any `draft`.

    Meanwhile this process must not open the file other than through SQLite, or it loses its lock.
    """
    with closing(sqlite3.connect(path, timeout=_LOCK_WAIT_S, isolation_level=None)) as con:
        # A replaced layer must not linger in the free pages of a file that may be passed on.
        con.executescript("PRAGMA secure_delete = ON; PRAGMA temp_store = MEMORY")
        if not (used_wal := _uses_wal(con)):
            con.execute("PRAGMA main.locking_mode = EXCLUSIVE")
        if draft:
            con.execute("ATTACH ? AS draft", [str(draft)])
        con.execute("BEGIN IMMEDIATE")
        try:
            yield con
            con.execute("COMMIT")
        finally:
            with suppress(sqlite3.Error):  # The file is whole with its log too.
                con.rollback()
                if not used_wal:
                    con.execute("PRAGMA main.journal_mode = DELETE")


def is_geopackage(path: Path) -> bool:
    """Return whether a file is a SQLite database that lists its layers as a GeoPackage does."""
    try:
        with closing(sqlite3.connect(path, timeout=_LOCK_WAIT_S)) as con:
            return "gpkg_contents" in names_in_use(con)
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
            return False
        raise


def copy_file(path: Path, copy: Path) -> None:
    """Copy a GeoPackage as it was last committed, with whatever is in its write-ahead log."""
    with closing(sqlite3.connect(path)) as source, closing(sqlite3.connect(copy)) as target:
        source.backup(target)


def layer_names(con: Connection, database: str = "main") -> list[str]:
    """Return the names of the layers and plain tables, in the order in which they were made."""
    query = f"SELECT table_name FROM {database}.gpkg_contents ORDER BY rowid"
    return [name for (name,) in con.execute(query)]


def names_in_use(con: Connection) -> set[str]:
    """Return the names of all tables and views in lower case, as SQLite ignores their case."""
    return {name for (name,) in con.execute("SELECT lower(name) FROM main.sqlite_master")}


def mark_layers(con: Connection, command: str) -> None:
    """Give each layer a description with the `command` that wrote it and its rows' checksum."""
    for name in layer_names(con):
        # GDAL builds the index as it closes the file, and says nothing if the disk is full by then.
        if not names_in_use(con).issuperset(_spatial_index(con, "main", name)):
            raise OSError("its spatial index could not be saved")
        text = f"Written by hazplan {command}. Checksum {_checksum(con, name)}"
        con.execute("UPDATE gpkg_contents SET description = ? WHERE table_name = ?", [text, name])


def marked_layers(con: Connection) -> dict[str, str]:
    """Return the command that wrote each marked layer, whether or not it was edited since."""
    marks = {name: _mark_of(con, name) for name in layer_names(con)}
    return {name: mark[1] for name, mark in marks.items() if mark}


def is_untouched(con: Connection, layer: str) -> bool:
    """Return whether a layer still has the name, columns and rows that it was marked with."""
    mark = _mark_of(con, layer)
    return bool(mark and layer in names_in_use(con) and mark[2] == _checksum(con, layer))


def is_in_a_view(con: Connection, layer: str) -> bool:
    """Return whether the SQL of any view mentions a layer."""
    views = con.execute("SELECT sql FROM main.sqlite_master WHERE type = 'view'").fetchall()
    return any(re.search(rf"\b{re.escape(layer)}\b", sql, re.IGNORECASE) for (sql,) in views)


def replace_layers(con: Connection, dropped: Iterable[str]) -> None:
    """Remove the `dropped` layers, and add those of the attached draft."""
    if not _uses_wal(con):
        # After a kill, GDAL could not read a file with a rollback journal. It ignores half a log.
        con.commit()  # The lock stays, as its mode is exclusive.
        con.executescript("PRAGMA main.journal_mode = WAL; BEGIN IMMEDIATE")
    for layer in dropped:
        _drop_layer(con, layer)
    _copy_layers(con)


def _uses_wal(con: Connection) -> bool:
    return bool(con.execute("PRAGMA main.journal_mode").fetchone()[0] == "wal")


def _drop_layer(con: Connection, layer: str) -> None:
    """Remove a layer and its spatial index. Any style for it stays, for its successor."""
    for table in (layer, *_spatial_index(con, "main", layer)):
        con.execute(f"DROP TABLE IF EXISTS main.{quoted(table)}")
    for metadata in _METADATA_TABLES.keys() & names_in_use(con):
        condition = f"table_name = ? AND {_METADATA_TABLES[metadata]}"
        con.execute(f"DELETE FROM main.{metadata} WHERE {condition}", [layer])


def _copy_layers(con: Connection) -> None:
    definitions = dict(con.execute("SELECT name, sql FROM draft.sqlite_master"))
    for metadata in (name for name in _METADATA_TABLES if name in definitions):
        if metadata not in names_in_use(con):
            con.execute(definitions[metadata])
        _copy_rows(con, metadata, where=_METADATA_TABLES[metadata])
    _copy_rows(con, "gpkg_spatial_ref_sys", verb="INSERT OR IGNORE")
    for layer in layer_names(con, "draft"):
        for table in (layer, *_spatial_index(con, "draft", layer)):
            con.execute(definitions[table])
            _copy_rows(con, table)
        # The triggers come last, as they call functions that only a GIS has.
        query = "SELECT sql FROM draft.sqlite_master WHERE type = 'trigger' AND tbl_name = ?"
        for (trigger,) in con.execute(query, [layer]).fetchall():
            con.execute(trigger)


def _copy_rows(con: Connection, table: str, *, verb: str = "INSERT", where: str = "true") -> None:
    names = con.execute("SELECT name FROM pragma_table_info(?, 'draft')", [table]).fetchall()
    columns, table = ", ".join(quoted(name) for (name,) in names), quoted(table)
    rows = f"SELECT {columns} FROM draft.{table} WHERE {where}"
    con.execute(f"{verb} INTO main.{table} ({columns}) {rows}")


def _spatial_index(con: Connection, database: str, layer: str) -> list[str]:
    """Return a list with the name of a layer's R-tree, which is empty for a plain table."""
    query = f"SELECT column_name FROM {database}.gpkg_geometry_columns WHERE table_name = ?"
    return [f"rtree_{layer}_{column}" for (column,) in con.execute(query, [layer]).fetchall()]


def _mark_of(con: Connection, layer: str) -> re.Match[str] | None:
    query = "SELECT description FROM main.gpkg_contents WHERE table_name = ?"
    return _MARK.search(str(con.execute(query, [layer]).fetchone()[0]))


def _checksum(con: Connection, layer: str) -> str:
    rows = con.execute(f"SELECT * FROM main.{quoted(layer)} ORDER BY 1")
    digest = hashlib.sha256(ascii([layer, *(column[0] for column in rows.description)]).encode())
    for row in rows:
        digest.update(ascii(row).encode())
    return digest.hexdigest()
