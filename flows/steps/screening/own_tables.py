"""Where a study keeps its sites and facilities, and how to add a screening to them by hand."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from geodata.inputs.csv_files import csv_text, decode, read_text_table
from geodata.inputs.text_table import header_key
from geodata.inputs.workbooks import open_workbook
from geodata.inputs.worksheets import sheet_table
from geodata.messages import listing
from geodata.screening.site_search import DECIMALS
from planner.results import Analysis
from planner.study.columns import TABLES
from planner.study.study import Study
from planner.study.table_parsing import column_name, header_keys


@dataclass(frozen=True)
class OwnTable:
    """One of a study's tables: a CSV file, a `sheet` of a workbook, or a map layer."""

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
        """The header cells from the first column on, blank ones too, and what parts them."""
        keys = header_keys(TABLES[self.name])
        if self.is_layer or not self.file.is_file():
            return [], "\t"
        if self.sheet is None:
            data = self.file.read_bytes()
            table = read_text_table(data, self.file.name, keys, self.encoding)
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
        """The columns that new rows need and the table has not. They can do without a name."""
        return [key for key in new if key not in self.keys and key != "name"]

    def arranged(self, new: pd.DataFrame) -> list[list[str]]:
        """A header and the `new` rows, in the table's own order of columns."""
        added = self.lacking(new)
        rows = [[row.get(key, "") for key in self.keys + added] for row in new.to_dict("records")]
        return [self.layout[0] + added, *rows]


def own_tables(study: Study) -> dict[str, OwnTable]:
    """The two tables that a screening adds to."""
    found = {name: study.names.place(name) for name in ("sites", "facilities")}
    return {
        name: OwnTable(
            name, study.folder / file, sheet, study.names.phrase(name), study.settings.encoding
        )
        for name, (file, sheet) in found.items()
    }


def can_update(tables: dict[str, OwnTable]) -> bool:
    """Whether both are CSV files. A workbook or a layer holds more than could be written back."""
    return all(table.is_csv and table.file.is_file() for table in tables.values())


def new_rows(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """The proposals as text, in rows of `sites` and of `facilities`."""
    proposals = analysis.tables["proposals"]
    degrees = {a: [f"{v:.{DECIMALS}f}" for v in proposals[a]] for a in ("lon", "lat")}
    return {
        "sites": proposals[["site", "name"]].assign(**degrees),
        "facilities": analysis.tables["facilities"],
    }


def to_close(study: Study, analysis: Analysis) -> pd.DataFrame:
    """The rows of `facilities` that fail the screening."""
    rows = study.facilities.query("status == 'candidate'")
    rows = rows[rows["technology"].isin(analysis.options["technologies"])]
    return rows[rows["site"].isin(analysis.tables["candidates"].query("not passed")["site"])]


def steps(study: Study, analysis: Analysis, tables: dict[str, OwnTable]) -> Iterator[str]:
    """What `--update` would do, for the user to do."""
    for name, new in new_rows(analysis).items():
        if len(new):
            yield _adding(tables[name], new)
    if len(closed := to_close(study, analysis)):
        table = tables["facilities"]
        rows = listing(
            (f"{row} ({site})" for row, site in closed["site"].items()), most=len(closed)
        )
        start = "Set" if "status" in table.keys else "Add a column headed status, and set"
        yield (
            f"{start} status to closed in {table.label}, row{'s' if len(closed) > 1 else ''} "
            f"{rows}. Every solve leaves out what fails the study's own [screening] in any case."
        )


def _adding(table: OwnTable, new: pd.DataFrame) -> str:
    if table.is_layer:
        points = (f"{row.site} at lon {row.lon}, lat {row.lat}" for row in new.itertuples())
        return (
            f"Add these points to {table.label}, each with its id in the attribute site. "
            "--map-out writes them as the layer proposals, to copy in a GIS.\n" + "\n".join(points)
        )
    rows = csv_text(table.arranged(new)[1:], table.layout[1]).rstrip("\n")
    start, lacking = "Paste", table.lacking(new)
    if lacking:
        plural = "s" if len(lacking) > 1 else ""
        start = f"Head the next free column{plural} {listing(lacking)}, and paste"
    where = ", from column A" if table.sheet else ""
    return f"{start} these rows below the last of {table.label}{where}:\n{rows}"
