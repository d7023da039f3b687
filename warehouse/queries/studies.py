"""Store and load studies: their content, their folders and their screening verdicts.

Each version of a study's content is stored once, under its hash. Across versions, a study is
identified as an `Owner` by its folder, because two studies may share a title, and content is edited
and copied. Nothing is written into that folder, so a renamed one is recognised by its files.
"""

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
from warehouse.tables.runs import (
    OUTLINES,
    OWNERS,
    STUDIES,
    STUDY_INPUTS,
    VERDICT_WARNINGS,
    VERDICTS,
)


@dataclass(frozen=True)
class Owner:
    """A study that keeps results in the warehouse. It is a row of the table `owners`."""

    owner_id: int
    folder: str
    path: str
    file_marks: list[str]
    history_id: int | None

    def possible_folders(self, results: Path) -> tuple[Path, Path]:
        """Return where the study is if it has stayed, and if it was moved with the results."""
        return Path(self.path).resolve(), (results.resolve() / self.folder).resolve()

    def found_at(self, results: Path) -> Path | None:
        """Return the first of the possible folders that still holds a study, if any."""
        return next(filter(has_study, self.possible_folders(results)), None)


@dataclass(frozen=True)
class ScreeningVerdicts:
    """What a study's `[screening]` decided about its candidate facilities.

    Attributes:
        screening_id: The id under which the verdicts are stored, or None if nothing was screened.
        reasons: Why each candidate fails, or "" if it passes.
        warnings: The warnings that the screening gave.
    """

    screening_id: str | None = None
    reasons: Mapping[Facility, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def ruled_out(self) -> dict[Facility, str]:
        """The candidates that fail, with the reasons."""
        return {facility: text for facility, text in self.reasons.items() if text}


def save_study(con: Connection, study: Study) -> str:
    """Store a study unless it is there already, and return its id."""
    study_id = study.fingerprint()
    if not STUDIES.has(con, study_id=study_id):
        head = {"name": [study.name], "settings": [study.settings.public_json()]}
        STUDIES.insert(con, pd.DataFrame(head), study_id=study_id)
        for name, table in STUDY_INPUTS.items():
            if len(rows := study.table(name)):
                table.insert(con, rows.reset_index(names="file_row"), study_id=study_id)
    # Outlines are no part of the id, since they can change no plan unless their centres move.
    if study.outlines and not study.stored:
        con.execute("DELETE FROM study_outlines WHERE study_id = ?", [study_id])
        rows = pd.DataFrame(study.outlines.items(), columns=["site", "geometry"])
        OUTLINES.insert(con, rows, study_id=study_id)
    return study_id


def load_outlines(con: Connection, study_id: str) -> dict[str, object]:
    """Return the outlines of a stored study's sites."""
    rows = OUTLINES.select(con, study_id=study_id)
    return dict(zip(rows["site"], rows["geometry"], strict=True))


def load_settings(con: Connection, study_id: str) -> Settings:
    """Return the settings of a stored study."""
    (settings,) = STUDIES.select(con, study_id=study_id)["settings"]
    return Settings.model_validate_json(settings)


def load_study(con: Connection, study_id: str) -> Study:
    """Return a stored study. It has no folder, so its region's files cannot be read through it."""
    tables = {}
    for name, table in STUDY_INPUTS.items():
        # This is far quicker than DuckDB's DataFrame, whose types would need converting too.
        query = f"SELECT * EXCLUDE (study_id) FROM {table.name} WHERE study_id = ?"
        cells = con.execute(query, [study_id]).fetchnumpy()
        rows = cells.pop("file_row")
        filled = {c: v.filled(np.nan) if np.ma.isMaskedArray(v) else v for c, v in cells.items()}
        tables[name] = Frame(filled).to_pandas(rows)
    return Study(Path(), load_settings(con, study_id), **tables, stored=Stored())


def has_study(folder: Path) -> bool:
    """Return whether a folder holds a study. An unreadable folder does not."""
    return os.path.isfile(folder / STUDY_FILE)  # noqa: PTH113 - Path.is_file would raise.


def list_owners(con: Connection) -> list[Owner]:
    """Return every owner, starting with the one whose row was written last."""
    return [Owner(**row) for row in reversed(OWNERS.records(con))]


def find_owner(con: Connection, results: Path, folder: Path) -> Owner | None:
    """Return the owner whose files are in `folder`, or else the one that was last seen there."""
    owners, marks, here = list_owners(con), set(_file_marks(folder)), folder.resolve()
    matches = (
        *(owner for owner in owners if marks.intersection(owner.file_marks)),
        *(owner for n in (0, 1) for owner in owners if owner.possible_folders(results)[n] == here),
    )
    return matches[0] if matches else None


def save_owner(
    con: Connection, results: Path, folder: Path, key: str, history_id: int | None
) -> int:
    """Record a study's folder and return its owner's id. `key` is as `folder_key` gives it."""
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


def save_verdicts(con: Connection, verdicts: ScreeningVerdicts) -> None:
    """Store a screening's verdicts, unless they are there already."""
    key = {"screening_id": verdicts.screening_id}
    if verdicts.screening_id and not VERDICTS.has(con, **key):
        rows = [(*facility, text) for facility, text in verdicts.reasons.items()]
        VERDICTS.insert(con, pd.DataFrame(rows, columns=["site", "technology", "reasons"]), **key)
        VERDICT_WARNINGS.insert(con, pd.DataFrame({"text": verdicts.warnings}), **key)


def load_verdicts(con: Connection, screening_id: str | None) -> ScreeningVerdicts:
    """Return the verdicts that are stored under an id, or empty ones if there are none."""
    if screening_id is None or (rows := VERDICTS.select(con, screening_id=screening_id)).empty:
        return ScreeningVerdicts()
    return ScreeningVerdicts(
        screening_id,
        {(row.site, row.technology): row.reasons for row in rows.itertuples()},
        tuple(VERDICT_WARNINGS.select(con, screening_id=screening_id)["text"]),
    )


def _file_marks(folder: Path) -> list[str]:
    """Return a hash for each of a study's files that survives a rename but not a copy.

    The inode alone would not do, because a new file may be given that of a deleted one.
    """
    with suppress(OSError):
        home = folder.stat().st_ino
        stats = (file.lstat() for file in folder.iterdir() if file.stem in (*TABLES, "study"))
        return sorted(
            fingerprint(home, stat.st_ino, stat.st_ctime_ns) for stat in stats if stat.st_ino
        )
    return []
