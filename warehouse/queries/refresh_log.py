"""Read and write the log of refreshes, which says what snapshot each study currently uses.

The refreshes of one study form its history. One that the quality gate held back waits there until
the user accepts it.
"""

import os
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from warehouse.connection import FILE_NAME, reading
from warehouse.queries.region import read_site_places
from warehouse.queries.studies import find_owner, list_owners
from warehouse.tables.region import REFRESH_REASONS, REFRESH_SOURCES, REFRESHES

Loss = Literal["roads", "track", "people", "sites"]
RefreshOutcome = Literal["new", "unchanged", "held back", "taken", "accepted"]

_SAME_PLACE_DEGREES = 1e-4


class GateReason(NamedTuple):
    """An objection of the quality gate to a refresh."""

    loss: Loss
    text: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Refresh:
    """A row of `refreshes`, with its rows of `refresh_sources` and `refresh_reasons`."""

    refresh_id: int
    history_id: int
    folder: str | None
    study: str
    created_at: datetime
    version: str | None
    outcome: RefreshOutcome
    made_id: str | None
    previous_id: str | None
    current_id: str
    waiting_id: int | None
    sources: pd.DataFrame
    reasons: tuple[GateReason, ...]


@dataclass(frozen=True)
class RefreshHistory:
    """A study's latest refresh, and any refresh whose data waits for `hazplan accept`."""

    latest: Refresh
    waiting: Refresh | None

    @property
    def current_id(self) -> str:
        return self.latest.current_id


def folder_key(results: Path, folder: Path) -> str:
    """Return a study's folder relative to its results, so that both can be moved together."""
    try:
        return Path(os.path.relpath(folder.resolve(), results.resolve())).as_posix()
    except ValueError:  # They are on two drives.
        return folder.resolve().as_posix()


def find_history(
    results: Path, folder: Path, sites: pd.DataFrame | None = None
) -> RefreshHistory | None:
    """Return the refresh history of the study in `folder`, or None if it has none.

    If neither an owner nor a logged folder identifies the study, as after a move by copying, it is
    recognised by its `sites`, which have the columns `site`, `lon` and `lat`.
    """
    if not (results / FILE_NAME).exists():
        return None
    query = """
        SELECT max(refresh_id) FROM refreshes WHERE history_id = coalesce($known, (
            SELECT arg_max(history_id, refresh_id) FROM refreshes
            WHERE folder = $folder AND NOT list_contains($taken, history_id)
        ))
    """
    with reading(results) as con:
        owner = find_owner(con, results, folder)
        others = (other for other in list_owners(con) if other != owner and other.found_at(results))
        taken = [other.history_id for other in others if other.history_id]
        keys = {"known": owner and owner.history_id, "folder": folder_key(results, folder)}
        ((refresh_id,),) = con.execute(query, keys | {"taken": taken}).fetchall()
        refresh_id = refresh_id or _match_unclaimed_history(con, results, sites, taken)
        if refresh_id is None:
            return None
        latest = load_refresh(con, refresh_id)
        waiting = load_refresh(con, latest.waiting_id) if latest.waiting_id else None
        return RefreshHistory(latest, waiting)


def has_data_waiting(con: Connection, snapshot_id: str) -> bool:
    """Return whether a snapshot is current for a study whose newer data was held back."""
    query = "FROM current_snapshots WHERE is_waiting AND snapshot_id = ?"
    return bool(con.execute(query, [snapshot_id]).fetchall())


def load_refresh(con: Connection, refresh_id: int) -> Refresh:
    """Return a stored refresh."""
    (fields,) = REFRESHES.records(con, refresh_id=refresh_id)
    reasons = REFRESH_REASONS.records(con, refresh_id=refresh_id)
    return Refresh(
        **fields | {"created_at": fields["created_at"].replace(tzinfo=UTC)},
        sources=REFRESH_SOURCES.select(con, refresh_id=refresh_id),
        reasons=tuple(GateReason(row["loss"], row["text"]) for row in reasons),
    )


def held_back_refreshes(con: Connection, history_id: int) -> list[Refresh]:
    """Return every refresh of a study that the quality gate held back."""
    numbers = REFRESHES.select(con, history_id=history_id, outcome="held back")["refresh_id"]
    return [load_refresh(con, int(number)) for number in numbers]


def previous_snapshot(con: Connection, history_id: int) -> str | None:
    """Return the id of the snapshot that a study had before its latest change."""
    query = """
        SELECT arg_max(previous_id, refresh_id) FROM refreshes
        WHERE history_id = ? AND previous_id <> current_id
    """
    snapshot_id: str | None = con.execute(query, [history_id]).fetchall()[0][0]
    return snapshot_id


def next_refresh_id(con: Connection) -> int:
    """Return a number that no refresh and no history has yet."""
    ((newest,),) = con.execute("SELECT max(refresh_id) FROM refreshes").fetchall()
    return int(newest or 0) + 1


def save_refresh(con: Connection, refresh: Refresh) -> None:
    """Append a refresh to the log."""
    row = {column.name: getattr(refresh, column.name) for column in REFRESHES.columns}
    row["created_at"] = refresh.created_at.astimezone(UTC).replace(tzinfo=None)
    con.execute(f"INSERT INTO refreshes VALUES ({', '.join('?' * len(row))})", [*row.values()])
    REFRESH_SOURCES.insert(con, refresh.sources, refresh_id=refresh.refresh_id)
    REFRESH_REASONS.insert(con, pd.DataFrame(refresh.reasons), refresh_id=refresh.refresh_id)


def refreshed_folders(con: Connection) -> set[str]:
    """Return every folder that has been refreshed, as `folder_key` gives it."""
    query = "SELECT DISTINCT folder FROM refreshes WHERE folder IS NOT NULL"
    return {folder for (folder,) in con.execute(query).fetchall()}


def histories_using(
    con: Connection, snapshot_id: str, title: str, when: datetime
) -> dict[int, str | None]:
    """Return the folder of each study that may have solved on a snapshot, by history id.

    These are the studies that had the snapshot by `when`, in UTC. If some of them ever had the
    `title`, only those are returned.
    """
    query = """
        SELECT history_id, arg_max_null(folder, refresh_id),
            history_id IN (SELECT history_id FROM refreshes WHERE study = $title)
        FROM refreshes WHERE current_id = $snapshot AND created_at <= $moment GROUP BY history_id
    """
    rows = con.execute(query, {"snapshot": snapshot_id, "title": title, "moment": when}).fetchall()
    titled = [row for row in rows if row[2]]
    return {history_id: folder for history_id, folder, _ in titled or rows}


def list_snapshots(con: Connection) -> pd.DataFrame:
    """Return every snapshot, oldest first, with its `state`, `study`, `runs` and `sources`."""
    query = """
        WITH latest AS (
            FROM refreshes QUALIFY refresh_id = max(refresh_id) OVER (PARTITION BY history_id)
        ), waiting AS (FROM refreshes WHERE refresh_id IN (SELECT waiting_id FROM latest))
        SELECT snapshot_id, created_at,
            CASE WHEN snapshot_id IN (SELECT current_id FROM latest) THEN 'current'
                WHEN snapshot_id IN (SELECT made_id FROM waiting) THEN 'held back'
                WHEN snapshot_id IN (SELECT current_id FROM refreshes) THEN 'earlier'
                ELSE 'never used' END AS state,
            coalesce((
                SELECT arg_max(study, refresh_id) FROM refreshes
                WHERE snapshot_id IN (made_id, current_id)
            ), '') AS study,
            coalesce((
                SELECT list(run_id ORDER BY run_id) FROM runs
                WHERE runs.snapshot_id = snapshots.snapshot_id
            ), []) AS runs,
            coalesce((
                SELECT list({kind: kind, source: source, sha256: sha256, date: date} ORDER BY rowid)
                FROM snapshot_sources WHERE snapshot_sources.snapshot_id = snapshots.snapshot_id
            ), []) AS sources
        FROM snapshots ORDER BY created_at
    """
    cursor = con.execute(query)
    return pd.DataFrame(cursor.fetchall(), columns=[name for name, *_ in cursor.description])


def _match_unclaimed_history(
    con: Connection, results: Path, sites: pd.DataFrame | None, taken: list[int]
) -> int | None:
    """Return the latest refresh of a history that has most of these sites, but no study."""
    query = """
        SELECT max(refresh_id), arg_max_null(folder, refresh_id), arg_max(current_id, refresh_id)
        FROM refreshes WHERE NOT list_contains(?, history_id) GROUP BY history_id ORDER BY 1 DESC
    """
    histories = con.execute(query, [taken]).fetchall()
    if sites is None:  # The study's files are gone, so only a sole history can be matched.
        return int(histories[0][0]) if len(histories) == 1 and not taken else None
    orphans = [row for row in histories if row[1] is None or not (results / row[1]).exists()]
    shares = {number: _share_in_place(con, current, sites) for number, _, current in orphans}
    return max((n for n in shares if shares[n] >= 0.5), key=shares.__getitem__, default=None)


def _share_in_place(con: Connection, snapshot_id: str, sites: pd.DataFrame) -> float:
    """Return the share of the sites that a snapshot has under the same id at the same place."""
    stored = read_site_places(con, snapshot_id)
    both = stored.merge(sites, on="site")
    moved = (both["lon_x"] - both["lon_y"]).abs() + (both["lat_x"] - both["lat_y"]).abs()
    return float((moved < _SAME_PLACE_DEGREES).sum() / max(len(stored), len(sites), 1))
