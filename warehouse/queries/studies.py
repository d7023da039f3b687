"""Studies as they were read. Each version is stored once, under a hash of its content."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from geodata.inputs.sources import STUDY_FILE, fingerprint
from planner.designs import Facility
from planner.study.columns import TABLES
from planner.study.frame import Frame
from planner.study.settings import Settings
from planner.study.study import Stored, Study
from warehouse.tables.runs import INPUTS, OWNERS, STUDIES
from warehouse.tables.screen import VERDICT_WARNINGS, VERDICTS


def save_study(con: Connection, study: Study) -> str:
    """Store a study unless it is there already, and return its id."""
    study_id = study.fingerprint()
    if not STUDIES.has(con, study_id=study_id):
        head = {"name": [study.name], "settings": [study.settings.public_json()]}
        STUDIES.insert(con, pd.DataFrame(head), study_id=study_id)
        for name, table in INPUTS.items():
            if len(rows := study.table(name)):
                table.insert(con, rows.reset_index(names="file_row"), study_id=study_id)
    return study_id


def load_settings(con: Connection, study_id: str) -> Settings:
    """Those of a stored study."""
    (settings,) = STUDIES.select(con, study_id=study_id)["settings"]
    return Settings.model_validate_json(settings)


def load_study(con: Connection, study_id: str) -> Study:
    """A stored study. It has no folder, so its region's files cannot be read through it."""
    tables = {}
    for name, table in INPUTS.items():
        # Far quicker than a DataFrame of DuckDB's, whose types would have to be changed too.
        query = f"SELECT * EXCLUDE (study_id) FROM {table.name} WHERE study_id = ? ORDER BY rowid"
        cells = con.execute(query, [study_id]).fetchnumpy()
        rows = cells.pop("file_row")
        filled = {c: v.filled(np.nan) if np.ma.isMaskedArray(v) else v for c, v in cells.items()}
        tables[name] = Frame(filled).to_pandas(rows)
    return Study(Path(), load_settings(con, study_id), **tables, stored=Stored())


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


@dataclass(frozen=True)
class ScreeningVerdicts:
    """Why each candidate fails, or "" if it passes. The id is None if nothing was screened."""

    screening_id: str | None = None
    reasons: Mapping[Facility, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def ruled_out(self) -> dict[Facility, str]:
        """The candidates that fail, with the reasons."""
        return {facility: text for facility, text in self.reasons.items() if text}


def save_verdicts(con: Connection, verdicts: ScreeningVerdicts) -> None:
    """Store them unless they are there already."""
    key = {"screening_id": verdicts.screening_id}
    if verdicts.screening_id and not VERDICTS.has(con, **key):
        rows = [(*facility, text) for facility, text in verdicts.reasons.items()]
        VERDICTS.insert(con, pd.DataFrame(rows, columns=["site", "technology", "reasons"]), **key)
        VERDICT_WARNINGS.insert(con, pd.DataFrame({"text": verdicts.warnings}), **key)


def load_verdicts(con: Connection, screening_id: str | None) -> ScreeningVerdicts:
    """Those that are stored under an id, or else none."""
    if screening_id is None or (rows := VERDICTS.select(con, screening_id=screening_id)).empty:
        return ScreeningVerdicts()
    return ScreeningVerdicts(
        screening_id,
        {(row.site, row.technology): row.reasons for row in rows.itertuples()},
        tuple(VERDICT_WARNINGS.select(con, screening_id=screening_id)["text"]),
    )
