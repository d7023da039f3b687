"""Find the rows that can be deleted with some runs, and copy the warehouse without them.

A table's rows belong to the key in its first column. Any other column that is named after a key,
such as `snapshot_id` or `roads_layer_id`, is a reference that keeps its target alive.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from duckdb import DuckDBPyConnection as Connection

from warehouse import schema
from warehouse.tables.table import SqlTable, quoted

Deletions = Mapping[str, list[Any]]  # for each key, the values whose rows are to be deleted

# The longest name first, as `district_layer_id` also ends in `_layer_id`.
_KEYS = (
    "district_layer_id", "route_set_id", "analysis_id", "snapshot_id", "layer_id", "study_id",
    "run_id", "screening_id",
)  # fmt: skip

# `changes` and `accept` need each study's current snapshot, the one before its latest
# change, and those of a refresh that waits.
_SNAPSHOTS_IN_USE = """
    WITH latest AS (
        FROM refreshes QUALIFY refresh_id = max(refresh_id) OVER (PARTITION BY history_id)
    )
    SELECT current_id FROM latest
    UNION SELECT arg_max(previous_id, refresh_id) FROM refreshes
        WHERE previous_id <> current_id GROUP BY history_id
    UNION SELECT unnest([made_id, current_id]) FROM refreshes
        WHERE refresh_id IN (SELECT waiting_id FROM latest)
"""
# An analysis of two runs belongs to one of them, and names the other in its option `run`.
_COMPARED = """
    SELECT TRY_CAST(options ->> 'run' AS INTEGER) FROM analyses
    WHERE NOT list_contains($deleted, analysis_id)
"""
# A solve stores its study long before its run, so one that no run has had yet stays too.
_STUDIES_IN_USE = """
    SELECT arg_max(study_id, rowid) FROM studies GROUP BY name
    UNION SELECT study_id FROM studies WHERE NOT list_contains($had_runs, study_id)
"""
# A solve also stores its screening verdicts before its run, so unused ones stay.
_SCREENINGS_IN_USE = """
    SELECT screening_id FROM screening_verdicts
    EXCEPT SELECT screening_id FROM runs WHERE list_contains($runs, run_id)
"""
# A layer of districts is looked up by the checksum of its file, which a study's settings hold.
_DISTRICTS_IN_USE = """
    SELECT district_layer_id FROM district_layers WHERE (keys ->> 'checksum') IS NULL OR EXISTS (
        FROM (
            SELECT settings AS text FROM studies WHERE NOT list_contains($studies, study_id)
            UNION ALL SELECT options FROM analyses WHERE NOT list_contains($analyses, analysis_id)
        ) WHERE contains(text, keys ->> 'checksum')
    )
"""


def find_prunable(
    con: Connection, run_ids: Collection[int], analysis_tables: Sequence[SqlTable]
) -> dict[str, list[Any]]:
    """Return what can be deleted with the runs: their analyses, and whatever is then unused.

    The newest run and the newest analysis stay, so that no number is ever given twice. So does a
    run that a kept analysis is about. The warehouse is not changed.
    """
    tables = (*schema.TABLES, *analysis_tables)
    studies_of_runs = "SELECT study_id FROM runs WHERE list_contains($runs, run_id)"
    analyses_of_runs = "SELECT analysis_id FROM analyses WHERE list_contains($runs, run_id)"
    had_runs = [*_values(con, studies_of_runs, runs=[*run_ids])]
    pruned_runs = set(run_ids) - _values(con, "SELECT max(run_id) FROM runs")
    while True:
        analyses = _values(con, analyses_of_runs, runs=[*pruned_runs])
        analyses -= _values(con, "SELECT max(analysis_id) FROM analyses")
        deletions: dict[str, list[Any]] = {"analysis_id": sorted(analyses)}
        compared = _values(con, _COMPARED, deleted=[*analyses])
        needed = _referenced(con, tables, "run_id", deletions) | compared
        if not pruned_runs & needed:
            break
        pruned_runs -= needed
    deletions["run_id"] = sorted(pruned_runs)

    def add_unused(key: str, table: str, in_use: Collection[Any] = ()) -> None:
        stored = _values(con, f"SELECT {key} FROM {table}")
        deletions[key] = sorted(stored.difference(in_use, _referenced(con, tables, key, deletions)))

    add_unused("study_id", "studies", _values(con, _STUDIES_IN_USE, had_runs=had_runs))
    add_unused("snapshot_id", "snapshots", _values(con, _SNAPSHOTS_IN_USE))
    screenings = _values(con, _SCREENINGS_IN_USE, runs=[*pruned_runs])
    add_unused("screening_id", "screening_verdicts", screenings)
    add_unused("route_set_id", "route_sets")
    add_unused("layer_id", "layers")
    districts = _values(con, _DISTRICTS_IN_USE, studies=deletions["study_id"], analyses=[*analyses])
    add_unused("district_layer_id", "district_layers", districts)
    return deletions


def copy_to_draft(
    con: Connection, analysis_tables: Sequence[SqlTable], *, without: Deletions
) -> None:
    """Copy all rows except `without` into the database `draft`, with a user's own tables."""
    con.execute("COPY FROM DATABASE warehouse TO draft (SCHEMA)")
    keys = {("main", t.name): t.columns[0].name for t in (*schema.TABLES, *analysis_tables)}
    tables = con.execute(
        "SELECT schema_name, table_name FROM duckdb_tables() WHERE database_name = 'warehouse' "
        "ORDER BY table_oid"
    )
    for parts in tables.fetchall():
        name = ".".join(map(quoted, parts))
        kept, parameters = _keep_condition(keys.get(parts, ""), without)
        con.execute(f"INSERT INTO draft.{name} FROM warehouse.{name} WHERE {kept}", parameters)


def runs_before(con: Connection, days: float) -> set[int]:
    """Return the ids of the runs that were stored more than `days` ago."""
    query = "SELECT run_id FROM runs WHERE epoch(now()) - epoch(created) > $days * 86400"
    return _values(con, query, days=days)


def free_bytes(con: Connection) -> int:
    """Return the size of the unused blocks in the file."""
    query = """
        SELECT free_blocks * block_size FROM pragma_database_size()
        WHERE database_name = current_database()
    """
    return int(con.execute(query).fetchall()[0][0])


def _key_of(column: str) -> str | None:
    return next((key for key in _KEYS if f"_{column}".endswith(f"_{key}")), None)


def _referenced(
    con: Connection, tables: Sequence[SqlTable], key: str, deletions: Deletions
) -> set[Any]:
    """Return the values of a key that the remaining rows refer to."""
    needed = set()
    for table in tables:
        owner, *others = (column.name for column in table.columns)
        kept, parameters = _keep_condition(owner, deletions)
        for column in (name for name in others if _key_of(name) == key):
            query = f'SELECT DISTINCT "{column}" FROM {table.name} WHERE {kept}'
            needed |= _values(con, query, **parameters)
    return needed


def _keep_condition(key: str, deletions: Deletions) -> tuple[str, dict[str, object]]:
    """Return the SQL condition and parameters for the rows that stay in a table of `key`."""
    values = deletions.get(key)
    return (f"NOT list_contains($deleted, {key})", {"deleted": values}) if values else ("true", {})


def _values(con: Connection, query: str, **parameters: object) -> set[Any]:
    return {value for (value,) in con.execute(query, parameters).fetchall()} - {None}
