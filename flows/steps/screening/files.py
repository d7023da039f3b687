"""Write a screening for a study or a GIS. A study's own table is added to, never replaced."""

import logging
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from flows.steps.output_files.safe_writing import (
    protect_inputs,
    replacing,
    require_replaceable,
    rewrite_user_file,
)
from flows.steps.screening.own_tables import can_update, new_rows, own_tables, to_close
from flows.steps.screening.table_edits import updated
from geodata.errors import InputError, Problem
from geodata.inputs.csv_files import csv_text, output_encoding
from geodata.screening.settings import Screening
from planner.results import Analysis
from planner.study.columns import TABLES
from planner.study.reader import read_study
from planner.study.study import Study

_FLAGS = {"sites": "--out", "facilities": "--facilities-out", "map": "--map-out"}

_log = logging.getLogger("hazplan")


@dataclass(frozen=True)
class Destinations:
    """`files` may have `sites`, `facilities` and `map`. With `update`, the two are the study's."""

    study: Study
    files: dict[str, Path]
    update: bool
    results: Path | None = None

    @classmethod
    def of(cls, study: Study, files: dict[str, Path], *, update: bool, results: Path) -> Self:
        """An update finds the study's CSV tables. It leaves a workbook or a layer alone."""
        own = own_tables(study)
        if update and can_update(own):
            files = {name: table.file for name, table in own.items()} | files
            return cls(study, files, True, results)
        if update:
            _log.warning(
                "The study is not updated, as only CSV tables are ever written to. "
                "`hazplan screen` prints the changes to make by hand."
            )
        return cls(study, files, False, results)

    def check(self, rules: Screening) -> None:
        """Refuse, before any work is done, what would lose a file or could not be written."""
        problems = [p for name, file in self.files.items() for p in self._faults(name, file, rules)]
        if len({file.resolve() for file in self.files.values()}) < len(self.files):
            problems.append(Problem("--out", "One file is named twice.", "Give each its own."))
        problems += [
            Problem(flag, "With --update, the rows go to the study's own table.", "Leave one out.")
            for name, flag in _FLAGS.items()
            if self.update and name in TABLES and not self._is_own(name)
        ]
        if problems:
            raise InputError(problems)
        for file in self._outputs:
            protect_inputs(self.study.folder, file)

    def write(self, analysis: Analysis) -> None:
        """Write every file. A study that would not read afterwards is put back as it was."""
        rows, encoding = new_rows(analysis), self.study.settings.encoding
        for file in self._outputs:
            require_replaceable(file, self.results)
        if "map" in self.files:
            with replacing(self.files["map"], self.results, "screen") as draft:
                _write_map(analysis, draft)
        tables = {name: file for name, file in self.files.items() if name in rows}
        if not self.update:
            own = own_tables(self.study) if tables else {}
            for name, file in tables.items():
                plain = [list(rows[name]), *rows[name].to_numpy()]
                lines = own[name].arranged(rows[name]) if own[name].sheet else plain
                with replacing(file, self.results, "screen") as draft:
                    draft.write_bytes(csv_text(lines).encode(output_encoding(encoding)))
            return
        with ExitStack() as undo:
            for name, file in tables.items():
                before = file.read_bytes()
                closed = self._rejected(analysis) if name == "facilities" else set()
                rewrite_user_file(file, updated(before, name, rows[name], closed, encoding))
                undo.callback(rewrite_user_file, file, before)
            try:
                read_study(self.study.folder)
            except InputError as error:
                message = "The study is left as it was, as these changes would make it wrong:"
                raise InputError([Problem("--update", message), *error.problems]) from None
            undo.pop_all()

    @property
    def _outputs(self) -> list[Path]:
        """The files that are written anew, as against the study's tables that are added to."""
        return [file for name, file in self.files.items() if not (self.update and name in TABLES)]

    def _is_own(self, name: str) -> bool:
        file = self.files.get(name)
        return bool(file and file.is_file() and self._table_at(file) == name)

    def _table_at(self, file: Path) -> str | None:
        """The table that the study would read from this path."""
        is_beside = file.parent.resolve() == self.study.folder.resolve()
        return file.stem.casefold() if is_beside and file.stem.casefold() in TABLES else None

    def _faults(self, name: str, file: Path, rules: Screening) -> Iterator[Problem]:
        suffix, flag = ".gpkg" if name == "map" else ".csv", _FLAGS[name]
        if file.suffix.lower() != suffix or file.is_dir():
            yield Problem(flag, f"{file} cannot be written.", f"Name a file that ends in {suffix}.")
        elif self._table_at(file) and not self.update:
            fix = "Name a new file."
            if name in TABLES and can_update(own_tables(self.study)):
                fix = "Name a new file, or give --update to add the rows to the study."
            yield Problem(flag, f"{file} is one of the study's tables.", fix)
        elif file.exists() and self._is_named(file, rules):
            yield Problem(flag, f"{file} is one of the study's inputs.", "Name a new file.")

    def _is_named(self, file: Path, rules: Screening) -> bool:
        """Whether some key names a file of this name."""
        keys = self.study.settings.model_dump_json() + rules.model_dump_json()
        return bool(re.search(rf'["/\\]{re.escape(file.name)}"', keys, re.IGNORECASE))

    def _rejected(self, analysis: Analysis) -> set[tuple[str, str]]:
        rows = to_close(self.study, analysis)
        return set(zip(rows["site"], rows["technology"], strict=True))


def _write_map(analysis: Analysis, path: Path) -> None:
    import geopandas as gpd

    for name in ("candidates", "proposals", "land", "rules"):
        rows = analysis.tables[name]
        if "geometry" in rows:
            rows = rows[rows["geometry"].notna()]
        else:
            rows = rows.assign(geometry=gpd.points_from_xy(rows["lon"], rows["lat"]))
        layer = gpd.GeoDataFrame(rows, geometry="geometry", crs="EPSG:4326")
        layer.to_file(path, layer="setbacks" if name == "rules" else name, index=False)
