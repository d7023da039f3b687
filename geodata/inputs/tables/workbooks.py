"""Excel workbooks, read sheet by sheet through openpyxl, within the limits.

openpyxl's own worksheets either drop merged cells, hidden rows and formulas, or hold every cell
of a merged range in memory. So its row parser is driven from here.
"""

import itertools
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils.cell import range_boundaries
from openpyxl.worksheet._reader import WorkSheetParser

from geodata.inputs import limits
from geodata.inputs.problems import HazplanError, InputError, Problem
from geodata.inputs.tables.headers import HEADER_SEARCH_ROWS, header_key
from geodata.inputs.tables.workbook_cells import Cell, CellReader

_LAST_ROW = 1_048_576
# No part that is held whole, such as the styles or one row, comes near these in a real workbook.
_MOST_HELD_BYTES = 20 * limits.MB
_MOST_HELD_TAGS = 500_000
_MOST_TAGS_PER_CELL = 6


@dataclass
class Sheet:
    """The cells that are not blank, by row and column from 1."""

    rows: dict[int, dict[int, Cell]] = field(default_factory=dict)
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)  # left top right bottom
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    is_hidden: bool = False
    may_be_stale: bool = False  # it has formulas, and the workbook does not recalculate them

    def count_headers(self, keys: Collection[str]) -> int:
        """The most of some header keys that one of its first rows has."""
        top = itertools.islice(self.rows.values(), HEADER_SEARCH_ROWS)
        rows = ({header_key(cell) for cell in row.values() if isinstance(cell, str)} for row in top)
        return max((len(row.intersection(keys)) for row in rows), default=0)


class _Archive(zipfile.ZipFile):
    """Measures each part before it is parsed. Sheets that are never opened cost nothing."""

    def __init__(self, path: Path, file: str) -> None:
        super().__init__(path)
        self._file, self._bytes, self._cells, self._tags = file, 0, 0, 0

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        if self.getinfo(name).file_size <= _MOST_HELD_BYTES:
            data = super().read(name, pwd)
            if data.count(b"<") <= _MOST_HELD_TAGS:
                return data
        raise self.bloated()

    def open(self, name: Any, *args: Any, **options: Any) -> IO[bytes]:
        self._bytes += self.getinfo(name).file_size
        limits.WORKBOOK_BYTES.require(self._bytes, self._file)
        with super().open(name) as part:
            while chunk := part.read(limits.MB):
                self._cells += chunk.count(b"<c ")
                self._tags += (tags := chunk.count(b"<"))
                # Entities, and megabytes without a tag, make an XML parser blow up or crawl.
                if b"<!ENTITY" in chunk.replace(b"\0", b"") or (
                    len(chunk) == limits.MB and not tags
                ):
                    raise self.bloated()
        cells = max(self._cells, self._tags // _MOST_TAGS_PER_CELL)
        limits.WORKBOOK_CELLS.require(cells, self._file)
        return super().open(name, *args, **options)

    def bloated(self) -> InputError:
        message = "A part of it is too large for any real workbook."
        fix = "Copy the tables into a new workbook."
        return InputError([Problem(self._file, message, fix)])


class Workbook:
    """An open workbook. `file` is its name in messages."""

    def __init__(self, reader: Any, file: str) -> None:
        self.file, self._reader = file, reader
        reader.read_manifest()
        reader.read_workbook()
        self._parts = {
            sheet.name: (relation.target, sheet.state)
            for sheet, relation in reader.parser.find_sheets()
            if relation.Type.endswith("/worksheet")
        }
        if not self._parts:
            raise ValueError("it has no worksheet, or is a Strict Open XML file")

    @property
    def sheet_names(self) -> list[str]:
        return list(self._parts)

    def label(self, name: str) -> str:
        """What messages call a sheet."""
        return f"{self.file}, sheet {name}"

    def sheet(self, name: str) -> Sheet:
        """Read a sheet."""
        part, state = self._parts[name]
        with _reader_errors(self.file):
            cells = self._cell_reader
            formulas = cells.formulas
            with self._reader.archive.open(part) as stream:
                sheet = self._parse(stream, cells)
        sheet.is_hidden = state != "visible"
        sheet.may_be_stale = cells.formulas > formulas and cells.is_manual
        return sheet

    @cached_property
    def _cell_reader(self) -> CellReader:
        reader, archive = self._reader, self._reader.archive
        reader.read_strings()
        styles = archive.read("xl/styles.xml") if "xl/styles.xml" in reader.valid_files else b"<a/>"
        book = archive.read(reader.parser.workbook_part_name)
        return CellReader(ElementTree.fromstring(book), ElementTree.fromstring(styles), self.file)

    def _parse(self, stream: IO[bytes], cells: CellReader) -> Sheet:
        parser = WorkSheetParser(None, self._reader.shared_strings, data_only=True)
        sheet, held = Sheet(), 0
        for _, element in ElementTree.iterparse(stream):
            if (held := held + 1) > _MOST_HELD_TAGS:
                raise self._reader.archive.bloated()
            kind = element.tag.rpartition("}")[2]
            is_hidden = element.get("hidden") in ("1", "true")
            if kind == "row":
                row, parsed = parser.parse_row(element)
                parser.row_dimensions.clear()
                if not 0 < row <= _LAST_ROW:
                    raise ValueError(f"no sheet has a row {row}")
                if filled := cells.of_row(parsed, element):
                    sheet.rows.setdefault(row, {}).update(filled)
                    if is_hidden:
                        sheet.hidden_rows.add(row)
                element.clear()
                held = 0
            elif kind == "mergeCell":
                left, top, right, bottom = map(int, range_boundaries(element.attrib["ref"]))
                sheet.merged.append((left, top, right, bottom))
            elif kind == "col" and is_hidden:
                first, last = int(element.attrib["min"]), int(element.attrib["max"])
                sheet.hidden_columns.append(range(first, last + 1))
        return sheet


@contextmanager
def open_workbook(path: Path, file: str) -> Iterator[Workbook]:
    """Open an `.xlsx` or `.xlsm` file. Its macros and links are never followed."""
    with _reader_errors(file):
        limits.WORKBOOK_BYTES.require(path.stat().st_size, file)
        archive = _Archive(path, file)
    with archive:
        with _reader_errors(file), path.open("rb") as stream:
            reader = ExcelReader(stream, read_only=True, data_only=True, keep_links=False)
            reader.archive = archive
            workbook = Workbook(reader, file)
        yield workbook


@contextmanager
def _reader_errors(file: str) -> Iterator[None]:
    try:
        # openpyxl remarks on what it would lose in saving.
        with warnings.catch_warnings(action="ignore"):
            yield
    except (HazplanError, MemoryError):
        raise
    except PermissionError as error:
        fix = "Close it in other programs, and check its permissions."
        raise InputError([Problem(file, f"It cannot be read ({error.strerror}).", fix)]) from None
    # A damaged part fails inside openpyxl with whatever its first wrong value leads to.
    except Exception as error:  # noqa: BLE001
        reason = (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")
        if isinstance(error, zipfile.BadZipFile):
            reason = "it is damaged, has a password, or is in another format"
        fix = "Open it, and save it as an Excel Workbook (.xlsx) without a password."
        raise InputError([Problem(file, f"The workbook cannot be read ({reason}).", fix)]) from None
