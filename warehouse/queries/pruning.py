"""Remove runs, and whatever nothing that is kept still needs.

A table belongs to the key in its first column. Any other column that is named after a key, such as
`snapshot_id` or `roads_layer_id`, says that the row needs what it names.
"""

from collections.abc import Collection
from typing import Any

from duckdb import DuckDBPyConnection as Connection

from warehouse import schema

# The longest name first, as `district_layer_id` also ends in `_layer_id`.
_KEYS = (
    "district_layer_id", "route_set_id", "analysis_id", "snapshot_id", "layer_id", "study_id",
    "run_id", "screening_id",
)  # fmt: skip

# What `changes` and `accept` look at: each study's current snapshot, the one before its latest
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
# A comparison belongs to one of its runs, and names the other among its options.
_COMPARED = """
    SELECT TRY_CAST(options ->> 'run' AS INTEGER) FROM analyses
    WHERE NOT list_contains($gone, analysis_id)
"""
# A solve stores its study long before its run, so one that no run has had yet stays too.
_STUDIES_IN_USE = """
    SELECT arg_max(study_id, rowid) FROM studies GROUP BY name
    UNION SELECT study_id FROM studies WHERE NOT list_contains($had_runs, study_id)
"""
# A layer of districts is looked up by the checksum of its file, which a study's settings hold.
_DISTRICTS_IN_USE = """
    SELECT district_layer_id FROM district_layers WHERE (keys ->> 'checksum') IS NULL OR EXISTS (
        FROM (SELECT settings AS text FROM studies UNION ALL SELECT options FROM analyses)
        WHERE contains(text, keys ->> 'checksum')
    )
"""


def prune(con: Connection, run_ids: Collection[int]) -> dict[str, list[Any]]:
    """Remove the runs with their analyses, and then all that is left over. Say what went, by key.

    The newest run and the newest analysis stay, so that no number is ever given twice. So does a
    run that a kept analysis is about.
    """
    of_runs = "SELECT study_id FROM runs WHERE list_contains($runs, run_id)"
    had_runs = [*_values(con, of_runs, runs=[*run_ids])]
    going = set(run_ids) - _values(con, "SELECT max(run_id) FROM runs")
    while True:
        about = "SELECT analysis_id FROM analyses WHERE list_contains($runs, run_id)"
        analyses = _values(con, about, runs=[*going])
        analyses -= _values(con, "SELECT max(analysis_id) FROM analyses")
        needed = _needed(con, "run_id", despite=analyses) | _values(
            con, _COMPARED, gone=[*analyses]
        )
        if not going & needed:
            break
        going -= needed
    gone = {
        "analysis_id": _delete(con, "analysis_id", analyses),
        "run_id": _delete(con, "run_id", going),
    }
    for key, table, in_use in (
        ("study_id", "studies", _values(con, _STUDIES_IN_USE, had_runs=had_runs)),
        ("snapshot_id", "snapshots", _values(con, _SNAPSHOTS_IN_USE)),
        ("screening_id", "screening_verdicts", set()),
        ("route_set_id", "route_sets", set()),
        ("layer_id", "layers", set()),
    ):
        unused = _values(con, f"SELECT {key} FROM {table}") - in_use - _needed(con, key)
        gone[key] = _delete(con, key, unused)
    key = "district_layer_id"
    unused = _values(con, f"SELECT {key} FROM district_layers") - _values(con, _DISTRICTS_IN_USE)
    return gone | {key: _delete(con, key, unused - _needed(con, key))}


def undo(con: Connection) -> None:
    """Take back all that this transaction has removed."""
    con.rollback()
    con.begin()


def runs_before(con: Connection, days: float) -> set[int]:
    """The runs that were stored more than `days` ago."""
    query = "SELECT run_id FROM runs WHERE epoch(now()) - epoch(created) > $days * 86400"
    return _values(con, query, days=days)


def free_bytes(con: Connection) -> int:
    """The space in the file that holds nothing."""
    query = """
        SELECT free_blocks * block_size FROM pragma_database_size()
        WHERE database_name = current_database()
    """
    return int(con.execute(query).fetchall()[0][0])


def _key_of(column: str) -> str | None:
    return next((key for key in _KEYS if f"_{column}".endswith(f"_{key}")), None)


def _needed(con: Connection, key: str, despite: Collection[int] = ()) -> set[Any]:
    """The values of a key that rows name, other than the rows of the analyses in `despite`."""
    needed = set()
    for table in schema.TABLES:
        owner, *others = (column.name for column in table.columns)
        kept = "NOT list_contains($gone, analysis_id)" if owner == "analysis_id" else "true"
        for column in (name for name in others if _key_of(name) == key):
            query = f'SELECT DISTINCT "{column}" FROM {table.name} WHERE {kept}'
            needed |= _values(con, query, **({"gone": [*despite]} if "$" in kept else {}))
    return needed


def _delete(con: Connection, key: str, values: Collection[Any]) -> list[Any]:
    for table in schema.TABLES:
        if values and table.columns[0].name == key:
            con.execute(f"DELETE FROM {table.name} WHERE list_contains(?, {key})", [[*values]])
    return sorted(values)


def _values(con: Connection, query: str, **parameters: object) -> set[Any]:
    return {value for (value,) in con.execute(query, parameters).fetchall()} - {None}
