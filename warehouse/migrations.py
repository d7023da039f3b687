"""From each old schema to the current one.

The tables and columns that a file lacks are added by their declarations. A step then mends what
its rows mean. All this is also run with `temporary`, to read an old file without changing it. It
then makes TEMP tables, which hide the file's own of the same name.
"""

import json
import logging
from collections.abc import Callable
from typing import Any

import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from planner.study import columns
from warehouse import schema
from warehouse.tables.table import SqlTable

_log = logging.getLogger("hazplan")
_TIMING = ("added", "plan_added", "added_a", "added_b")


def _from_1(con: Connection) -> None:
    """Schema 2 began the log of refreshes."""
    # Schema 1 did not say whose a snapshot is. Those that share most of their sites count as one
    # study's, unless their runs have other titles. The one made or used last is its current one.
    con.execute("""
        INSERT INTO refreshes BY NAME
        WITH used AS (
            SELECT snapshot_id, arg_max(name, run_id) AS study, max(created) AS used_at
            FROM runs JOIN studies USING (study_id) GROUP BY snapshot_id
        ), ordered AS (
            SELECT snapshot_id, created_at, study,
                row_number() OVER (ORDER BY greatest(created_at, used_at)) AS refresh_id
            FROM snapshots LEFT JOIN used USING (snapshot_id)
        ), placed AS (
            SELECT refresh_id, study, site, ST_AsText(geometry) AS place,
                count(*) OVER (PARTITION BY refresh_id) AS sites
            FROM ordered JOIN snapshot_sites USING (snapshot_id)
        ), alike AS (
            SELECT one.refresh_id, other.refresh_id AS other_id
            FROM placed AS one JOIN placed AS other USING (site, place)
            WHERE coalesce(one.study = other.study, true)
            GROUP BY ALL HAVING 2 * count(*) >= max(greatest(one.sites, other.sites))
        ), numbered AS (
            FROM ordered JOIN (
                SELECT refresh_id, min(other_id) AS history_id FROM alike GROUP BY refresh_id
            ) USING (refresh_id)
        )
        SELECT refresh_id, history_id, coalesce(study, '') AS study, created_at, 'new' AS outcome,
            snapshot_id AS made_id, snapshot_id AS current_id,
            lag(snapshot_id) OVER (PARTITION BY history_id ORDER BY refresh_id) AS previous_id
        FROM numbered ORDER BY refresh_id
    """)
    con.execute("""
        INSERT INTO refresh_sources
        SELECT refresh_id, kind, source, sha256, date
        FROM refreshes JOIN snapshot_sources ON snapshot_id = made_id
        ORDER BY refresh_id, snapshot_sources.rowid
    """)


def _from_3(con: Connection) -> None:
    """Settings are stored without their defaults, so those that have changed are written out."""
    for table, key in (("studies", "study_id"), ("snapshots", "snapshot_id")):
        for row_id, text in con.execute(f"SELECT {key}, settings FROM {table}").fetchall():
            settings: dict[str, Any] = json.loads(text)
            if table == "studies":
                settings.setdefault("empty_return", 0.0)
            if region := settings.get("region") if table == "studies" else settings:
                region.setdefault("routing", "shortest")
            query = f"UPDATE {table} SET settings = ? WHERE {key} = ?"
            con.execute(query, [json.dumps(settings, sort_keys=True), row_id])


# By the last schema that needs each: the step, and the tables whose rows it changes.
_STEPS: dict[int, tuple[Callable[[Connection], None], set[str]]] = {
    1: (_from_1, set()),
    3: (_from_3, {"studies", "snapshots"}),
}


def _filling(table: SqlTable, column: str) -> str:
    """The SQL for what a new column holds in old rows."""
    if study_table := columns.TABLES.get(table.name.removeprefix("study_")):
        default = next(own.default for own in study_table.columns if own.name == column)
        return "NULL" if pd.isna(default) else f"'{default}'"
    if column.startswith("crashes"):
        # No crashes were counted. Where a case has no plan, it has no total of them either.
        return f"if({column.replace('crashes', 'cost')} IS NULL, NULL, 0)"
    if column in _TIMING:
        return "''"
    return "1" if (table.name, column) == ("snapshots", "method") else "NULL"


def _lay_out_anew(con: Connection, table: SqlTable, added: list[str], temporary: bool) -> None:
    """Give a table its declared layout, and keep its rows."""
    old = f"warehouse.main.{table.name}"
    if not temporary:
        con.execute(f"ALTER TABLE {old} RENAME TO outdated")
        old = "outdated"
    con.execute(table.layout(temporary=temporary))
    fields = "".join(f', {_filling(table, name)} AS "{name}"' for name in added)
    con.execute(f"INSERT INTO {table.name} BY NAME SELECT *{fields} FROM {old} ORDER BY rowid")
    if not temporary:
        con.execute("DROP TABLE outdated")


def migrate(con: Connection, version: int) -> None:
    """Bring a file from `version` to the current schema, in one transaction."""
    _log.info("Bringing the warehouse from schema %d to schema %d", version, schema.VERSION)
    con.begin()
    _apply(con, version, temporary=False)
    con.execute("UPDATE schema_version SET version = ?", [schema.VERSION])
    con.commit()


def read_as_current(con: Connection, version: int) -> None:
    """Make a file of `version` look current to this one connection."""
    _apply(con, version, temporary=True)


def _apply(con: Connection, version: int, *, temporary: bool) -> None:
    steps = [step for last, step in _STEPS.items() if version <= last]
    query = "SELECT table_name, list(column_name) FROM duckdb_columns() WHERE NOT internal"
    present = dict(con.execute(f"{query} GROUP BY ALL").fetchall())
    for table in schema.TABLES:
        if table.name not in present:
            con.execute(table.layout(temporary=temporary))
            continue
        added = [name for name, _, _ in table.columns if name not in present[table.name]]
        if added or any(table.name in changed for _, changed in steps):
            _lay_out_anew(con, table, added, temporary)
    for step, _ in steps:
        step(con)
    schema.create_views(con, temporary=temporary)
