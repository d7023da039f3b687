"""Bring a warehouse of an older schema up to the current one.

Missing tables and columns are added from their declarations. Rows whose meaning has changed are
then rewritten. To read an old file without changing it, the same is done in TEMP tables, which hide
the file's tables of the same name.
"""

import json
import logging
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from planner.modes import MODE_COLUMNS
from planner.study import columns
from warehouse import schema
from warehouse.tables.table import SqlTable

_log = logging.getLogger("hazplan")
_ADDITION_COLUMNS = ("added", "plan_added", "added_a", "added_b")


def migrate(con: Connection, version: int, analysis_tables: Iterable[SqlTable] = ()) -> None:
    """Bring a file from `version` to the current schema, in one transaction."""
    _log.info("Bringing the warehouse from schema %d to schema %d", version, schema.VERSION)
    con.begin()
    _apply(con, version, temporary=False)
    add_missing(con, analysis_tables, temporary=False)
    con.execute("UPDATE schema_version SET version = ?", [schema.VERSION])
    con.commit()


def read_as_current(con: Connection, version: int) -> None:
    """Make a file of schema `version` look current to this connection, without changing it."""
    _apply(con, version, temporary=True)


def add_missing(
    con: Connection, tables: Iterable[SqlTable], *, temporary: bool, rebuilt: Collection[str] = ()
) -> None:
    """Add whichever of the `tables`, or of their columns, the file lacks.

    With `temporary`, only this connection sees them. Those named in `rebuilt` are always recreated.
    """
    if not (tables := list(tables)):
        return
    query = "SELECT table_name, list(column_name) FROM duckdb_columns() WHERE NOT internal"
    present = dict(con.execute(f"{query} GROUP BY ALL").fetchall())
    for table in tables:
        if table.name not in present:
            con.execute(table.layout(temporary=temporary))
            continue
        added = [name for name, _, _ in table.columns if name not in present[table.name]]
        if added or table.name in rebuilt:
            _rebuild_table(con, table, added, temporary)


def _apply(con: Connection, version: int, *, temporary: bool) -> None:
    rewritten = ("studies", "snapshots") if version <= 3 else ()
    add_missing(con, schema.TABLES, temporary=temporary, rebuilt=rewritten)
    if version <= 3:
        _store_old_defaults(con)
    schema.create_views(con, temporary=temporary)


def _rebuild_table(con: Connection, table: SqlTable, added: list[str], temporary: bool) -> None:
    """Recreate a table with its declared columns, and keep its rows."""
    old = f"warehouse.main.{table.name}"
    if not temporary:
        con.execute(f"ALTER TABLE {old} RENAME TO outdated")
        old = "outdated"
    con.execute(table.layout(temporary=temporary))
    fields = "".join(f', {_value_for_old_rows(table, name)} AS "{name}"' for name in added)
    con.execute(f"INSERT INTO {table.name} BY NAME SELECT *{fields} FROM {old}")
    if not temporary:
        con.execute("DROP TABLE outdated")


def _value_for_old_rows(table: SqlTable, column: str) -> str:
    """Return the SQL for the value that a new column gets in existing rows."""
    name = "lanes" if column in MODE_COLUMNS else table.name.removeprefix("study_")
    if study_table := columns.TABLES.get(name):
        default = next(c.default for c in study_table.columns if c.name == column)
        return "NULL" if pd.isna(default) else f"'{default}'"
    if column.startswith("crashes"):
        # No crashes were counted. Where a case has no plan, it has no total of them either.
        return f"if({column.replace('crashes', 'cost')} IS NULL, NULL, 0)"
    if column in _ADDITION_COLUMNS:
        return "''"
    return "1" if (table.name, column) == ("snapshots", "method") else "NULL"


def _store_old_defaults(con: Connection) -> None:
    """Write out the defaults that have changed since schema 3, as stored settings omit them."""
    for table, key in (("studies", "study_id"), ("snapshots", "snapshot_id")):
        for row_id, text in con.execute(f"SELECT {key}, settings FROM {table}").fetchall():
            settings: dict[str, Any] = json.loads(text)
            if table == "studies":
                settings.setdefault("empty_return", 0.0)
            if region := settings.get("region") if table == "studies" else settings:
                region.setdefault("routing", "shortest")
            query = f"UPDATE {table} SET settings = ? WHERE {key} = ?"
            con.execute(query, [json.dumps(settings, sort_keys=True), row_id])
