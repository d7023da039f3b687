"""From each old schema to the next.

A step is also run with `temporary`, to read an old file without changing it. It then makes TEMP
tables, which hide the file's own of the same name.
"""

import logging
from collections.abc import Callable

from duckdb import DuckDBPyConnection as Connection

from warehouse import schema
from warehouse.tables.table import Table

_log = logging.getLogger("hazplan")
_ADDED = ("added", "plan_added", "added_a", "added_b")


def _from_1(con: Connection, temporary: bool) -> None:
    """Schema 2 adds tables, among them the log of refreshes."""
    _add_tables(con, temporary)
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


def _from_2(con: Connection, temporary: bool) -> None:
    """Schema 3 adds turn restrictions, landmarks, phases, tours, and more about trucks."""
    _add_tables(con, temporary)
    added = {
        "study_materials": {"hour_cost": "0", "trip_cost": "0"},
        "study_lanes": {"fare": "0"},
        "study_supply": {"pickups": "1"},
        "study_facilities": {"first_period": "1"},
        "snapshots": {"method": "1"},
    }
    query = "SELECT table_name, count(*) FROM duckdb_columns() WHERE NOT internal GROUP BY ALL"
    widths = dict(con.execute(query).fetchall())
    for table in schema.TABLES:
        # No crashes were counted. Where a case has no plan, it has no total of them either.
        crashes = {
            name: f"if({name.replace('crashes', 'cost')} IS NULL, NULL, 0)"
            for name, _, _ in table.columns
            if name.startswith("crashes")
        }
        timing = {name: "''" for name, _, _ in table.columns if name in _ADDED}
        if widths[table.name] < len(table.columns):
            _add_columns(con, table, added.get(table.name, crashes | timing), temporary)


STEPS: dict[int, Callable[[Connection, bool], None]] = {1: _from_1, 2: _from_2}


def _add_tables(con: Connection, temporary: bool) -> None:
    present = schema.table_names(con)
    for table in schema.TABLES:
        if table.name not in present:
            con.execute(table.layout(temporary=temporary))


def _add_columns(con: Connection, table: Table, values: dict[str, str], temporary: bool) -> None:
    """Lay a table out anew with its rows. A new column is null, or as the SQL in `values`."""
    old = f"warehouse.main.{table.name}"
    if not temporary:
        con.execute(f"ALTER TABLE {old} RENAME TO outdated")
        old = "outdated"
    con.execute(table.layout(temporary=temporary))
    fields = "".join(f', {value} AS "{name}"' for name, value in values.items())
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
    for old in range(version, schema.VERSION):
        STEPS[old](con, temporary)
    schema.create_views(con, temporary=temporary)
