"""Write a screening's proposals and map, or add them to the study's own CSV tables."""

import codecs
import csv
import io
import logging
import re
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import pandas as pd

from flows.analyses.screen.screen_tables import map_layers
from flows.project import Project
from flows.steps.output_files import safe_writing
from geodata.errors import InputError, Problem
from geodata.inputs import csv_files
from geodata.inputs.csv_files import csv_text, decode, output_encoding
from geodata.inputs.text_table import header_key
from geodata.inputs.workbooks import open_workbook
from geodata.inputs.worksheets import sheet_table
from geodata.messages import listing, plural
from geodata.screening.settings import Screening
from geodata.screening.site_search import DECIMALS
from planner.designs import Facility
from planner.results import Analysis
from planner.study.columns import TABLES
from planner.study.frame import rows_of
from planner.study.plots import offered_at_every_plot
from planner.study.reader import read_study
from planner.study.study import ROWS_PER_PLOT, Study
from planner.study.table_parsing import column_name, header_keys

_log = logging.getLogger("hazplan")
_ARGUMENTS = {"sites": "`out=`", "facilities": "`facilities_out=`", "map": "`map_out=`"}


def edited_csv(
    data: bytes,
    name: str,
    new: pd.DataFrame,
    closed: Collection[Facility],
    stated: str | None = None,
) -> bytes:
    """Return a CSV file in its own dialect, with the `new` rows and the `closed` ones marked.

    `stated` is the study's encoding.
    """
    table = csv_files.read_text_table(data, f"{name}.csv", header_keys(TABLES[name]), stated)
    text, encoding = decode(data, table.file, stated)
    lines, start = io.StringIO(text).readlines(), (table.header_row or 1) - 1
    header, *rows = csv.reader(lines[start:], delimiter=table.delimiter, skipinitialspace=True)
    keys = [column_name(header_key(cell)) for cell in header]
    needed = [*new, "status"] if closed else list(new)
    added = [key for key in needed if key not in keys]
    header, keys = header + added, keys + added
    width = max(map(len, [header, *rows]))
    rows = [row + [""] * (width - len(row)) for row in rows]
    if closed:
        rows += _own_rows(rows, keys.index("site"), keys.index("technology"), closed)
    for row in rows if closed else ():
        cells = (row[keys.index(key)] for key in ("site", "technology"))
        if tuple(csv_files.normalize_text(cell).strip() for cell in cells) in closed:
            row[keys.index("status")] = "closed"
    axes = [key for key in ("lon", "lat") if key in new]
    if any("," in row[keys.index(key)] for row in rows for key in axes):
        new = new.assign(**{key: [cell.replace(".", ",") for cell in new[key]] for key in axes})
    keys += [""] * (width - len(keys))
    rows += [[record.get(key, "") for key in keys] for record in new.to_dict("records")]
    text = "".join(lines[:start]) + csv_text([header, *rows], table.delimiter)
    text = text.replace("\n", "\r\n") if b"\r" in data else text
    if data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = f"\ufeff{text}"
    try:
        return text.encode(encoding)
    except UnicodeEncodeError:  # With a mark, it is read rightly whatever the study states.
        return text.encode("utf-8-sig")


def _own_rows(
    rows: list[list[str]], site_at: int, technology_at: int, wanted: Collection[tuple[str, str]]
) -> list[list[str]]:
    """Return a copy of the row without a site for each wanted facility that has no row yet."""
    by_key = {
        tuple(csv_files.normalize_text(row[at]).strip() for at in (site_at, technology_at)): row
        for row in rows
    }
    return [
        [site if at == site_at else cell for at, cell in enumerate(by_key["", technology])]
        for site, technology in sorted(wanted)
        if (site, technology) not in by_key and ("", technology) in by_key
    ]


@dataclass(frozen=True)
class StudyTableFile:
    """Where one of a study's tables is: a CSV file, a `sheet` of a workbook, or a map layer."""

    name: str
    file: Path
    sheet: str | None
    label: str
    encoding: str | None

    @property
    def is_csv(self) -> bool:
        return self.file.suffix.casefold() == ".csv"

    @property
    def is_layer(self) -> bool:
        return not (self.is_csv or self.sheet)

    @cached_property
    def layout(self) -> tuple[list[str], str]:
        """The header cells from the first column on, blank ones too, and their delimiter."""
        keys = header_keys(TABLES[self.name])
        if self.is_layer or not self.file.is_file():
            return [], "\t"
        if self.sheet is None:
            data = self.file.read_bytes()
            table = csv_files.read_text_table(data, self.file.name, keys, self.encoding)
            lines = io.StringIO(decode(data, table.file, self.encoding).text).readlines()
            rows = csv.reader(lines[(table.header_row or 1) - 1 :], delimiter=table.delimiter)
            return next(rows, []), table.delimiter
        with open_workbook(self.file, self.file.name) as book:
            if self.sheet not in book.sheet_names:
                return [], "\t"
            sheet = book.sheet(self.sheet)
            header = sheet.rows.get(sheet_table(sheet, self.label, keys).header_row or 0, {})
        cells = (header.get(at, "") for at in range(1, max(header, default=0) + 1))
        return [cell if isinstance(cell, str) else "" for cell in cells], "\t"

    @property
    def keys(self) -> list[str]:
        return [column_name(header_key(cell)) for cell in self.layout[0]]

    def lacking(self, new: pd.DataFrame) -> list[str]:
        """Return the columns that new rows need and the table lacks. They can do without a name."""
        return [key for key in new if key not in self.keys and key != "name"]

    def arranged(self, new: pd.DataFrame) -> list[list[str]]:
        """Return a header and the `new` rows, in the table's own order of columns."""
        added = self.lacking(new)
        rows = [[row.get(key, "") for key in self.keys + added] for row in new.to_dict("records")]
        return [self.layout[0] + added, *rows]


def study_table_files(study: Study) -> dict[str, StudyTableFile]:
    """Return where the two tables are that a screening adds to."""
    tables, encoding = {}, study.settings.encoding
    for name in ("sites", "facilities"):
        (file, sheet), label = study.names.place(name), study.names.phrase(name)
        tables[name] = StudyTableFile(name, study.folder / file, sheet, label, encoding)
    return tables


def can_update(tables: dict[str, StudyTableFile]) -> bool:
    """Return whether both are CSV files. A workbook or a layer cannot be written back whole."""
    return all(table.is_csv and table.file.is_file() for table in tables.values())


def new_rows(study: Study, analysis: Analysis) -> dict[str, pd.DataFrame]:
    """Return the proposals as text, in rows of `sites`, and of `facilities` where they need one."""
    proposals, plants = analysis.tables["proposals"], analysis.tables["facilities"]
    degrees = {a: [f"{v:.{DECIMALS}f}" for v in proposals[a]] for a in ("lon", "lat")}
    return {
        "sites": proposals[["site", "name"]].assign(**degrees),
        "facilities": plants[~plants["technology"].isin(offered_at_every_plot(study))],
    }


def to_close(study: Study, analysis: Analysis) -> pd.DataFrame:
    """Return the rows of `facilities` that fail the screening."""
    rows = study.facilities.query("status == 'candidate'")
    rows = rows[rows["technology"].isin(analysis.options["technologies"])]
    return rows[rows["site"].isin(analysis.tables["candidates"].query("not passed")["site"])]


def manual_steps(
    study: Study, analysis: Analysis, tables: dict[str, StudyTableFile]
) -> Iterator[str]:
    """Yield instructions for doing by hand what an update would do."""
    for name, new in new_rows(study, analysis).items():
        if len(new):
            yield _adding(tables[name], new)
    failing = to_close(study, analysis)
    if len(plots := failing[failing.index >= ROWS_PER_PLOT]):
        yield _adding(
            tables["facilities"], plots[["site", "technology", "status"]].assign(status="closed")
        )
    if len(closed := failing[failing.index < ROWS_PER_PLOT]):
        table = tables["facilities"]
        rows = [f"{row} ({site})" for row, site in closed["site"].items()]
        where = f"{table.label}, {plural('row', len(rows))} {', '.join(rows)}"
        start = "Set" if "status" in table.keys else "Add a column headed status, and set"
        yield (
            f"{start} status to closed in {where}. "
            "Every solve leaves out what fails the study's own [screening] in any case."
        )


def _adding(table: StudyTableFile, new: pd.DataFrame) -> str:
    if table.is_layer:
        points = (f"{row.site} at lon {row.lon}, lat {row.lat}" for row in new.itertuples())
        return (
            f"Add these points to {table.label}, each with its id in the attribute site. "
            "`map_out=` writes them as the layer proposals, to copy in a GIS.\n" + "\n".join(points)
        )
    rows = csv_text(table.arranged(new)[1:], table.layout[1]).rstrip("\n")
    start, lacking = "Paste", table.lacking(new)
    if lacking:
        start = f"Head the next free {plural('column', len(lacking))} {listing(lacking)}, and paste"
    where = ", from column A" if table.sheet else ""
    return f"{start} these rows below the last of {table.label}{where}:\n{rows}"


@dataclass(frozen=True)
class ScreeningOutputs:
    """The `files` to write: `sites`, `facilities` and `map`. With `update`, two are the study's."""

    study: Study
    files: dict[str, Path]
    update: bool
    results: Path | None = None

    @classmethod
    def of(cls, project: Project, files: dict[str, Path], *, update: bool) -> Self:
        """Return the outputs. An update takes the study's CSV tables, but no workbook or layer."""
        study, results = project.study, project.results
        table_files = study_table_files(study)
        if update and can_update(table_files):
            files = {name: table.file for name, table in table_files.items()} | files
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
            problems.append(Problem("`out=`", "One file is named twice.", "Give each its own."))
        for name in ("sites", "facilities"):
            file = self.files.get(name)
            if self.update and not (file and file.is_file() and self._table_at(file) == name):
                message = "With `update=`, the rows go to the study's own table."
                problems.append(Problem(_ARGUMENTS[name], message, "Leave one out."))
        if problems:
            raise InputError(problems)
        for file in self._outputs:
            safe_writing.protect_inputs(self.study.folder, file)

    def write(self, analysis: Analysis) -> None:
        """Write every file. A study that would not read afterwards is put back as it was."""
        rows, encoding = new_rows(self.study, analysis), self.study.settings.encoding
        for file in self._outputs:
            safe_writing.require_replaceable(file, self.results)
        if "map" in self.files:
            with safe_writing.replacing(self.files["map"], self.results, "screen") as draft:
                _write_map(analysis, draft)
        tables = {name: file for name, file in self.files.items() if name in rows}
        if not self.update:
            table_files = study_table_files(self.study) if tables else {}
            for name, file in tables.items():
                plain = [list(rows[name]), *rows[name].to_numpy()]
                lines = table_files[name].arranged(rows[name]) if table_files[name].sheet else plain
                with safe_writing.replacing(file, self.results, "screen") as draft:
                    draft.write_bytes(csv_text(lines).encode(output_encoding(encoding)))
            return
        failing = set(rows_of(to_close(self.study, analysis), "site", "technology"))
        with ExitStack() as undo:
            for name, file in tables.items():
                before = file.read_bytes()
                closed = failing if name == "facilities" else set()
                after = edited_csv(before, name, rows[name], closed, encoding)
                safe_writing.rewrite_user_file(file, after)
                undo.callback(safe_writing.rewrite_user_file, file, before)
            try:
                read_study(self.study.folder)
            except InputError as error:
                message = "The study is left as it was, as these changes would make it wrong:"
                raise InputError([Problem("`update=`", message), *error.problems]) from None
            undo.pop_all()

    @property
    def _outputs(self) -> list[Path]:
        """The files that are written anew, as against the study's tables that are added to."""
        return [file for name, file in self.files.items() if not (self.update and name in TABLES)]

    def _table_at(self, file: Path) -> str | None:
        """Return the table that the study would read from this path, if any."""
        is_beside = file.parent.resolve() == self.study.folder.resolve()
        return file.stem.casefold() if is_beside and file.stem.casefold() in TABLES else None

    def _faults(self, name: str, file: Path, rules: Screening) -> Iterator[Problem]:
        suffix, argument = ".gpkg" if name == "map" else ".csv", _ARGUMENTS[name]
        if file.suffix.lower() != suffix or file.is_dir():
            fix = f"Name a file that ends in {suffix}."
            yield Problem(argument, f"{file} cannot be written.", fix)
        elif self._table_at(file) and not self.update:
            fix = "Name a new file."
            if name in TABLES and can_update(study_table_files(self.study)):
                fix = "Name a new file, or give `update=` to add the rows to the study."
            yield Problem(argument, f"{file} is one of the study's tables.", fix)
        elif file.exists() and self._is_named(file, rules):
            yield Problem(argument, f"{file} is one of the study's inputs.", "Name a new file.")

    def _is_named(self, file: Path, rules: Screening) -> bool:
        """Return whether some key of the study or the rules names a file of this name."""
        keys = self.study.settings.model_dump_json() + rules.model_dump_json()
        return bool(re.search(rf'["/\\]{re.escape(file.name)}"', keys, re.IGNORECASE))


def _write_map(analysis: Analysis, path: Path) -> None:
    import geopandas as gpd

    for name, rows in map_layers(analysis, ("candidates", "proposals", "land", "rules")):
        shapes = rows["geometry"] if "geometry" in rows else gpd.points_from_xy(rows.lon, rows.lat)
        layer = gpd.GeoDataFrame(rows.assign(geometry=shapes), geometry="geometry", crs="EPSG:4326")
        layer.to_file(path, layer=name, index=False)
