"""Each study's refreshes: which snapshot is current, and what waits to be accepted."""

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

Loss = Literal["roads", "people", "sites"]
RefreshOutcome = Literal["new", "unchanged", "held back", "taken", "accepted"]

_SAME_PLACE_DEGREES = 1e-4


class GateReason(NamedTuple):
    """One of the quality gate's objections."""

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
    """A study's latest refresh, and the one whose data waits for `hazplan accept`."""

    latest: Refresh
    waiting: Refresh | None

    @property
    def current_id(self) -> str:
        return self.latest.current_id


def folder_key(results: Path, folder: Path) -> str:
    """A study's folder in a form that outlives moving it together with its results."""
    try:
        return Path(os.path.relpath(folder.resolve(), results.resolve())).as_posix()
    except ValueError:  # They are on two drives.
        return folder.resolve().as_posix()


def find_history(
    results: Path, folder: Path, sites: pd.DataFrame | None = None
) -> RefreshHistory | None:
    """The history of the study in `folder`.

    A study that no owner or folder tells, as after a move by copying or in schema 1, is known by
    its `sites`: `site`, `lon` and `lat`.
    """
    if not (results / FILE_NAME).exists():
        return None
    query = """
        SELECT max(refresh_id) FROM refreshes WHERE history_id = coalesce($own, (
            SELECT arg_max(history_id, refresh_id) FROM refreshes
            WHERE folder = $folder AND NOT list_contains($taken, history_id)
        ))
    """
    with reading(results) as con:
        owner = find_owner(con, results, folder)
        others = (other for other in list_owners(con) if other != owner and other.found_at(results))
        taken = [other.history_id for other in others if other.history_id]
        keys = {"own": owner and owner.history_id, "folder": folder_key(results, folder)}
        ((number,),) = con.execute(query, keys | {"taken": taken}).fetchall()
        if (number := number or _orphan(con, results, sites, taken)) is None:
            return None
        latest = load_refresh(con, number)
        return RefreshHistory(
            latest, load_refresh(con, latest.waiting_id) if latest.waiting_id else None
        )


def has_data_waiting(con: Connection, snapshot_id: str) -> bool:
    """Whether a snapshot is current for a study whose data waits to be accepted."""
    query = "FROM current_snapshots WHERE is_waiting AND snapshot_id = ?"
    return bool(con.execute(query, [snapshot_id]).fetchall())


def load_refresh(con: Connection, refresh_id: int) -> Refresh:
    """A stored refresh."""
    rows = con.execute("FROM refreshes WHERE refresh_id = ?", [refresh_id]).fetchall()
    head = dict(zip((column.name for column in REFRESHES.columns), rows[0], strict=True))
    query = "SELECT loss, text FROM refresh_reasons WHERE refresh_id = ? ORDER BY rowid"
    return Refresh(
        **head | {"created_at": head["created_at"].replace(tzinfo=UTC)},
        sources=REFRESH_SOURCES.select(con, refresh_id=refresh_id),
        reasons=tuple(map(GateReason._make, con.execute(query, [refresh_id]).fetchall())),
    )


def held_back_refreshes(con: Connection, history_id: int) -> list[Refresh]:
    """Every refresh of a study that was held back."""
    numbers = REFRESHES.select(con, history_id=history_id, outcome="held back")["refresh_id"]
    return [load_refresh(con, int(number)) for number in numbers]


def previous_snapshot(con: Connection, history_id: int) -> str | None:
    """The snapshot that a study had before its latest change."""
    query = """
        SELECT arg_max(previous_id, refresh_id) FROM refreshes
        WHERE history_id = ? AND previous_id <> current_id
    """
    found: str | None = con.execute(query, [history_id]).fetchall()[0][0]
    return found


def next_refresh_id(con: Connection) -> int:
    """A number that no refresh and no history has."""
    return int(
        con.execute("SELECT coalesce(max(refresh_id), 0) + 1 FROM refreshes").fetchall()[0][0]
    )


def save_refresh(con: Connection, refresh: Refresh) -> None:
    """Add to the log."""
    head = {column.name: getattr(refresh, column.name) for column in REFRESHES.columns}
    head["created_at"] = refresh.created_at.astimezone(UTC).replace(tzinfo=None)
    con.execute(f"INSERT INTO refreshes VALUES ({', '.join('?' * len(head))})", [*head.values()])
    REFRESH_SOURCES.insert(con, refresh.sources, refresh_id=refresh.refresh_id)
    REFRESH_REASONS.insert(con, pd.DataFrame(refresh.reasons), refresh_id=refresh.refresh_id)


def refreshed_folders(con: Connection) -> set[str]:
    """Every folder that a refresh was made for, as `folder_key` gives it."""
    query = "SELECT DISTINCT folder FROM refreshes WHERE folder IS NOT NULL"
    return {folder for (folder,) in con.execute(query).fetchall()}


def histories_using(
    con: Connection, snapshot_id: str, title: str, when: datetime
) -> dict[int, str | None]:
    """By history, the folder of each study that may have solved on a snapshot at a time in UTC.

    These are the studies that had it by then, or of those the ones that ever had the title.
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
    """Every stored snapshot, oldest first, with its `state`, `study`, `runs` and `sources`."""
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
                FROM snapshot_sources AS own WHERE own.snapshot_id = snapshots.snapshot_id
            ), []) AS sources
        FROM snapshots ORDER BY created_at
    """
    found = con.execute(query)
    return pd.DataFrame(found.fetchall(), columns=[name for name, *_ in found.description])


def _orphan(
    con: Connection, results: Path, sites: pd.DataFrame | None, taken: list[int]
) -> int | None:
    """The latest refresh of a history that no study has, and that has most of these sites."""
    query = """
        SELECT max(refresh_id), arg_max_null(folder, refresh_id), arg_max(current_id, refresh_id)
        FROM refreshes WHERE NOT list_contains(?, history_id) GROUP BY history_id ORDER BY 1 DESC
    """
    histories = con.execute(query, [taken]).fetchall()
    if sites is None:  # The study's files are gone, so only a history with no rival can be told.
        return int(histories[0][0]) if len(histories) == 1 and not taken else None
    orphans = [row for row in histories if row[1] is None or not (results / row[1]).exists()]
    shares = {number: _share_in_place(con, current, sites) for number, _, current in orphans}
    return max((n for n in shares if shares[n] >= 0.5), key=shares.__getitem__, default=None)


def _share_in_place(con: Connection, snapshot_id: str, sites: pd.DataFrame) -> float:
    stored = read_site_places(con, snapshot_id)
    both = stored.merge(sites, on="site")
    moved = (both["lon_x"] - both["lon_y"]).abs() + (both["lat_x"] - both["lat_y"]).abs()
    return float((moved < _SAME_PLACE_DEGREES).sum() / max(len(stored), len(sites), 1))
