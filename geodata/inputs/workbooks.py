"""Open `.xlsx`, `.xlsm`, `.xlsb`, `.xls` and `.ods` workbooks, and read their sheets."""

import re
import warnings
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import Element, fromstring, iterparse

import python_calamine as calamine
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils.cell import range_boundaries
from openpyxl.utils.escape import unescape
from openpyxl.worksheet._reader import WorkSheetParser

from geodata.errors import HazplanError, InputError, Problem
from geodata.inputs import limits, worksheets
from geodata.inputs.archives import magic_bytes
from geodata.inputs.worksheets import Cell, Merges, Worksheet

# No part that is held whole, such as the styles or one row, comes near these in a real workbook.
_MAX_HELD_BYTES = 20 * limits.MB
_MAX_HELD_TAGS = 500_000
_MAX_TAGS_PER_CELL = 6
_COMMENT = re.compile(rb"<!--(?:[^-]|-(?!-))*+-->")

_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_SheetMerges = dict[str, Merges]
_LAST_ROW = 1_048_576
_XLS_START = b"\xd0\xcf\x11\xe0"


class WorkbookArchive(zipfile.ZipFile):
    """A workbook's zip file, which checks each part against the limits when it is opened."""

    def __init__(self, path: Path, file: str) -> None:
        super().__init__(path)
        self._file, self._bytes, self._cells, self._tags = file, 0, 0, 0

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        if self.getinfo(name).file_size <= _MAX_HELD_BYTES:
            data = super().read(name, pwd)
            if data.count(b"<") <= _MAX_HELD_TAGS:
                # Where lxml is installed, openpyxl takes a comment for an element.
                return _COMMENT.sub(b"", data)
        raise self.bloated()

    def open(self, name: Any, *args: Any, **options: Any) -> IO[bytes]:
        self._bytes += self.getinfo(name).file_size
        limits.WORKBOOK_BYTES.require(self._bytes, self._file)
        with super().open(name) as part:
            while chunk := part.read(limits.MB):
                self._cells += chunk.count(b"<c ")
                self._tags += (tags := chunk.count(b"<"))
                # Entities, and megabytes without a tag, make an XML parser blow up or crawl.
                lacks_tags = len(chunk) == limits.MB and not tags
                if lacks_tags or b"<!ENTITY" in chunk.replace(b"\0", b""):
                    raise self.bloated()
        cells = max(self._cells, self._tags // _MAX_TAGS_PER_CELL)
        limits.WORKBOOK_CELLS.require(cells, self._file)
        return super().open(name, *args, **options)

    def elements(self, name: str, row_tag: str) -> Iterator[Element]:
        """Yield each element of an XML part as it ends, and free each row afterwards."""
        held = 0
        with self.open(name) as stream:
            for _, element in iterparse(stream):
                if (held := held + 1) > _MAX_HELD_TAGS:
                    raise self.bloated()
                yield element
                if element.tag.rpartition("}")[2] == row_tag:
                    element.clear()
                    held = 0

    def bloated(self) -> InputError:
        message = "A part of it is too large for any real workbook."
        fix = "Copy the tables into a new workbook."
        return InputError([Problem(self._file, message, fix)])


class Workbook(ABC):
    """An open workbook of any format. `file` is its name in messages."""

    file: str
    sheet_names: list[str]

    def label(self, name: str) -> str:
        """Return the name of a sheet in messages."""
        return f"{self.file}, sheet {name}"

    def sheet(self, name: str) -> Worksheet:
        """Read the sheet of this name, and report a damaged one as an `InputError`."""
        with _reader_errors(self.file):
            return self._read(name)

    @abstractmethod
    def _read(self, name: str) -> Worksheet: ...


class _CalamineWorkbook(Workbook):
    """An `.xls`, `.xlsb` or `.ods` file. calamine gives no number formats."""

    def __init__(self, stream: IO[bytes], file: str, merges: _SheetMerges | None = None) -> None:
        self._book = calamine.CalamineWorkbook.from_filelike(stream)
        self.file, self._merges, self._cells = file, merges, 0
        self._is_hidden = {
            sheet.name: sheet.visible != calamine.SheetVisibleEnum.Visible
            for sheet in self._book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
        }
        self.sheet_names = list(self._is_hidden)

    def _read(self, name: str) -> Worksheet:
        source_sheet = self._book.get_sheet_by_name(name, load_merged_cells=self._merges is None)
        self._cells += (source_sheet.total_height + 1) * (source_sheet.total_width + 1)
        limits.CELLS.require(self._cells, self.file)
        sheet = Worksheet(is_hidden=self._is_hidden[name])
        if self._merges is None:
            corners = source_sheet.merged_cell_ranges
            sheet.merged = [(a[1] + 1, a[0] + 1, z[1] + 1, z[0] + 1) for a, z in corners]
        else:
            sheet.merged = self._merges[name]
        grid: Sequence[Sequence[object]] = source_sheet.to_python(False, preserve_errors=True)
        for row, values in enumerate(grid, 1):
            if filled := {at: cell for at, cell in enumerate(map(_to_cell, values), 1) if cell}:
                sheet.rows[row] = filled
        return sheet


class _XlsxWorkbook(Workbook):
    """An `.xlsx` or `.xlsm` file, whose sheets are parsed only when they are asked for.

    openpyxl's worksheets either drop merged cells, hidden rows and formulas, or hold every cell of
    a merged range in memory. So its row parser is driven from here.
    """

    def __init__(self, stream: IO[bytes], archive: WorkbookArchive, file: str) -> None:
        reader = ExcelReader(stream, read_only=True, data_only=True, keep_links=False)
        reader.archive = archive
        self.file, self._reader = file, reader
        reader.read_manifest()
        reader.read_workbook()
        self._parts = {
            sheet.name: (relation.target, sheet.state)
            for sheet, relation in reader.parser.find_sheets()
            if relation.Type.endswith("/worksheet")
        }
        self.sheet_names = list(self._parts)

    @cached_property
    def _cell_reader(self) -> "_CellReader":
        reader, archive = self._reader, self._reader.archive
        reader.read_strings()
        styles = archive.read("xl/styles.xml") if "xl/styles.xml" in reader.valid_files else b"<a/>"
        book = archive.read(reader.parser.workbook_part_name)
        return _CellReader(fromstring(book), fromstring(styles), self.file)

    def _read(self, name: str) -> Worksheet:
        part, state = self._parts[name]
        cells, sheet = self._cell_reader, Worksheet(is_hidden=state != "visible")
        parser = WorkSheetParser(None, self._reader.shared_strings, data_only=True)
        for element in self._reader.archive.elements(part, "row"):
            kind = element.tag.rpartition("}")[2]
            is_hidden = element.get("hidden") in ("1", "true")
            if kind == "row":
                row, parsed = parser.parse_row(element)
                parser.row_dimensions.clear()
                if not 0 < row <= _LAST_ROW:
                    raise ValueError(f"no sheet has a row {row}")
                sheet.may_be_stale |= cells.is_manual and any(map(_has_formula, element))
                if filled := cells.of_row(parsed, element):
                    sheet.rows.setdefault(row, {}).update(filled)
                    if is_hidden:
                        sheet.hidden_rows.add(row)
            elif kind == "mergeCell":
                left, top, right, bottom = map(int, range_boundaries(element.attrib["ref"]))
                sheet.merged.append((left, top, right, bottom))
            elif kind == "col" and is_hidden:
                first, last = int(element.attrib["min"]), int(element.attrib["max"])
                sheet.hidden_columns.append(range(first, last + 1))
        return sheet


class _CellReader:
    """A reader of one workbook's cells, made from the XML of its main part and its styles."""

    def __init__(self, book: Element, styles: Element, file: str) -> None:
        calculation = next((part.attrib for part in book.iterfind("{*}calcPr")), {})
        self.is_manual = calculation.get("calcMode") == "manual"
        # Programs that cannot calculate store 0 for each formula, and set this flag.
        self._zero_is_unknown = calculation.get("fullCalcOnLoad") in ("1", "true")
        custom, used = styles.iterfind("{*}numFmts/{*}numFmt"), styles.iterfind("{*}cellXfs/{*}xf")
        self._formats = worksheets.formats_by_style(
            {int(code.attrib["numFmtId"]): code.get("formatCode", "") for code in custom},
            [int(style.get("numFmtId", 0)) for style in used],
        )
        self._file, self._characters = file, 0
        self._known: dict[tuple[str, object, int], Cell] = {}

    def of_row(self, parsed: Iterable[Mapping[str, Any]], row: Element) -> dict[int, Cell]:
        """Return the filled cells by column. `parsed` is openpyxl's reading of the `row`."""
        cells: dict[int, Cell] = {}
        for cell, element in zip(parsed, row, strict=True):
            kind, value = cell["data_type"], cell["value"]
            if _has_formula(element):
                if self._is_uncalculated(value, element):
                    cells[cell["column"]] = worksheets.UNCALCULATED
                    continue
                if isinstance(value, float):
                    value = worksheets.round_result(value)
            if value is None:
                continue
            # One long text may be shared by a million cells.
            self._characters += len(value) if isinstance(value, str) else 0
            if (key := (kind, value, cell["style_id"])) not in self._known:
                self._known[key] = self._styled_cell(*key)
            if content := self._known[key]:
                cells[cell["column"]] = content
        if self._characters > limits.TEXT_BYTES.most:
            raise limits.TEXT_BYTES.refusal(self._file)
        return cells

    def _is_uncalculated(self, value: object, element: Element) -> bool:
        if self._zero_is_unknown and value in (None, 0):
            return value is not False
        is_empty_text = element.get("t") == "str" and element.find("{*}v") is not None
        return value is None and not is_empty_text

    def _styled_cell(self, kind: str, value: Any, style: int) -> Cell:
        if kind == "e":
            return worksheets.error_cell(value)
        if kind == "n":
            return worksheets.number_cell(float(value), self._formats.get(style, ""))
        return _to_cell(unescape(value) if isinstance(value, str) else value)


@contextmanager
def open_workbook(path: Path, file: str) -> Iterator[Workbook]:
    """Open a workbook by its content, whatever its suffix. Macros and links are never followed."""
    with ExitStack() as opened:
        with _reader_errors(file):
            limits.WORKBOOK_BYTES.require(path.stat().st_size, file)
            book = _open(path, file, opened)
            if not book.sheet_names:
                raise ValueError("it has no worksheet, or is a Strict Open XML file")
        yield book


def _ods_merges(archive: WorkbookArchive) -> _SheetMerges:
    """Return the merged cells of each `.ods` sheet, which calamine would take for blanks."""
    by_sheet: _SheetMerges = {}
    merges: Merges = []
    top = 1
    for element in archive.elements("content.xml", "table-row"):
        if element.tag == f"{_ODS}table":
            by_sheet[element.get(f"{_ODS}name", "")], merges, top = merges, [], 1
        elif element.tag == f"{_ODS}table-row":
            left = 1
            for cell in element:
                width, height, repeats = (
                    int(cell.get(f"{_ODS}number-{key}", 1))
                    for key in ("columns-spanned", "rows-spanned", "columns-repeated")
                )
                if width * height > 1:
                    merges.append((left, top, left + width - 1, top + height - 1))
                left += repeats
            top += int(element.get(f"{_ODS}number-rows-repeated", 1))
    return by_sheet


def _has_formula(cell: Element) -> bool:
    return len(cell) > 0 and cell[0].tag.endswith("}f")


def _to_cell(value: object) -> Cell:
    if isinstance(value, calamine.CellError):
        return worksheets.error_cell(value.value)
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, int | float):
        return worksheets.number_cell(worksheets.round_result(value), "")
    return worksheets.text_cell(value) if isinstance(value, str) else worksheets.DATE


def _open(path: Path, file: str, opened: ExitStack) -> Workbook:
    stream = opened.enter_context(path.open("rb"))
    if magic_bytes(path) == _XLS_START:
        return _CalamineWorkbook(stream, file)
    archive = opened.enter_context(WorkbookArchive(path, file))
    if "xl/workbook.bin" in archive.namelist():
        limits.WORKBOOK_BYTES.require(sum(part.file_size for part in archive.infolist()), file)
        return _CalamineWorkbook(stream, file)
    if "content.xml" in archive.namelist():
        return _CalamineWorkbook(stream, file, _ods_merges(archive))
    return _XlsxWorkbook(stream, archive, file)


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
    # A damaged part fails with whatever its first wrong value leads to. In calamine that may be
    # a panic, which is no Exception.
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        reason = (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")
        if isinstance(error, zipfile.BadZipFile | calamine.CalamineError):
            reason = "it is damaged, has a password, is too large, or is in another format"
        fix = "Open it, and save it as an Excel Workbook (.xlsx) without a password."
        raise InputError([Problem(file, f"The workbook cannot be read ({reason}).", fix)]) from None
