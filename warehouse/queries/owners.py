"""The studies that keep results in a warehouse, each known by its folder.

A title will not do, because two studies may share one, and neither will content, which is edited
and copied. Nothing is written into a study's folder, so a renamed one is known by its files.
"""

import os
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from duckdb import DuckDBPyConnection as Connection

from geodata.inputs.files.sources import STUDY_FILE, fingerprint
from planner.study.columns import TABLES
from warehouse.tables.studies import OWNERS


@dataclass(frozen=True)
class Owner:
    """A row of `owners`."""

    owner_id: int
    folder: str
    path: str
    file_marks: list[str]
    history_id: int | None

    def places(self, results: Path) -> tuple[Path, Path]:
        """Where the study is if it has stayed, and where if it was moved with the results."""
        return Path(self.path).resolve(), (results.resolve() / self.folder).resolve()

    def found_at(self, results: Path) -> Path | None:
        """The first of those places that still has a study."""
        return next(filter(has_study, self.places(results)), None)


def has_study(folder: Path) -> bool:
    """Whether a folder holds a study. One that may not be looked into does not."""
    return os.path.isfile(folder / STUDY_FILE)  # noqa: PTH113 - Path.is_file would raise.


def list_owners(con: Connection) -> list[Owner]:
    """Every owner. The one whose row was written last comes first."""
    return [Owner(*row) for row in con.execute("FROM owners ORDER BY rowid DESC").fetchall()]


def find_owner(con: Connection, results: Path, folder: Path) -> Owner | None:
    """The owner whose very files are in `folder`, or else the one that was last seen there."""
    owners, marks, here = list_owners(con), set(_file_marks(folder)), folder.resolve()
    found = (
        *(owner for owner in owners if marks.intersection(owner.file_marks)),
        *(owner for which in (0, 1) for owner in owners if owner.places(results)[which] == here),
    )
    return found[0] if found else None


def save_owner(
    con: Connection, results: Path, folder: Path, key: str, history_id: int | None
) -> int:
    """Note where a study is now, and give its owner's id. `key` is its folder from the results."""
    known = find_owner(con, results, folder)
    newest = max((owner.owner_id for owner in list_owners(con)), default=0)
    owner_id = known.owner_id if known else newest + 1
    # A link is not followed, since it may be pointed at a newer copy of the study later.
    now = Owner(owner_id, key, os.path.abspath(folder), _file_marks(folder), history_id)  # noqa: PTH100
    if now != known:
        con.execute("DELETE FROM owners WHERE owner_id = ?", [owner_id])
        fields = ", ".join(f"${column.name}" for column in OWNERS.columns)
        con.execute(f"INSERT INTO owners VALUES ({fields})", asdict(now))
    return owner_id


def _file_marks(folder: Path) -> list[str]:
    """For each of a study's own files, a mark that outlives a rename of the folder but no copy.

    A file's number alone would not do: a new file may be given that of a deleted one.
    """
    with suppress(OSError):
        home = folder.stat().st_ino
        files = (file.lstat() for file in folder.iterdir() if file.stem in (*TABLES, "study"))
        return sorted(fingerprint(home, own.st_ino, own.st_ctime_ns) for own in files if own.st_ino)
    return []
