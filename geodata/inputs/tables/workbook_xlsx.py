"""Read the sheets of an `.xlsx` or `.xlsm` workbook through openpyxl.

openpyxl's own worksheets either drop merged cells, hidden rows and formulas, or hold every cell
of a merged range in memory. So its row parser is driven from here.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import IO, Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils.cell import range_boundaries
from openpyxl.utils.escape import unescape
from openpyxl.worksheet._reader import WorkSheetParser

from geodata.inputs import limits
from geodata.inputs.tables import workbook_cells
from geodata.inputs.tables.workbook_archive import Archive
from geodata.inputs.tables.workbook_cells import Cell, Sheet

_LAST_ROW = 1_048_576


class XlsxSheets:
    """Each sheet is a part of the file, and is read only if it is asked for."""

    def __init__(self, stream: IO[bytes], archive: Archive, file: str) -> None:
        reader = ExcelReader(stream, read_only=True, data_only=True, keep_links=False)
        reader.archive = archive
        self._file, self._reader = file, reader
        reader.read_manifest()
        reader.read_workbook()
        self._parts = {
            sheet.name: (relation.target, sheet.state)
            for sheet, relation in reader.parser.find_sheets()
            if relation.Type.endswith("/worksheet")
        }
        self.names = list(self._parts)

    def read(self, name: str) -> Sheet:
        part, state = self._parts[name]
        cells = self._cell_reader
        formulas = cells.formulas
        sheet = self._parse(part, cells)
        sheet.is_hidden = state != "visible"
        sheet.may_be_stale = cells.formulas > formulas and cells.is_manual
        return sheet

    @cached_property
    def _cell_reader(self) -> "_CellReader":
        reader, archive = self._reader, self._reader.archive
        reader.read_strings()
        styles = archive.read("xl/styles.xml") if "xl/styles.xml" in reader.valid_files else b"<a/>"
        book = archive.read(reader.parser.workbook_part_name)
        return _CellReader(ElementTree.fromstring(book), ElementTree.fromstring(styles), self._file)

    def _parse(self, part: str, cells: "_CellReader") -> Sheet:
        parser = WorkSheetParser(None, self._reader.shared_strings, data_only=True)
        sheet = Sheet()
        for element in self._reader.archive.elements(part, "row"):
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
            elif kind == "mergeCell":
                left, top, right, bottom = map(int, range_boundaries(element.attrib["ref"]))
                sheet.merged.append((left, top, right, bottom))
            elif kind == "col" and is_hidden:
                first, last = int(element.attrib["min"]), int(element.attrib["max"])
                sheet.hidden_columns.append(range(first, last + 1))
        return sheet


class _CellReader:
    """Reads the cells of one workbook, given the XML of its main part and of its styles."""

    def __init__(self, book: Element, styles: Element, file: str) -> None:
        calculation = next((part.attrib for part in book.iterfind("{*}calcPr")), {})
        self.is_manual = calculation.get("calcMode") == "manual"
        self.formulas = 0
        # Programs that cannot calculate store 0 for each formula, and set this flag.
        self._zero_is_unknown = calculation.get("fullCalcOnLoad") in ("1", "true")
        custom, used = styles.iterfind("{*}numFmts/{*}numFmt"), styles.iterfind("{*}cellXfs/{*}xf")
        self._formats = workbook_cells.formats_by_style(
            {int(code.attrib["numFmtId"]): code.get("formatCode", "") for code in custom},
            [int(style.get("numFmtId", 0)) for style in used],
        )
        self._file, self._characters = file, 0
        self._known: dict[tuple[str, object, int], Cell] = {}

    def of_row(self, parsed: Iterable[Mapping[str, Any]], row: Element) -> dict[int, Cell]:
        """The cells that are not blank, by column. `parsed` is what openpyxl makes of `row`."""
        cells: dict[int, Cell] = {}
        for cell, element in zip(parsed, row, strict=True):
            kind, value = cell["data_type"], cell["value"]
            if len(element) and element[0].tag.endswith("}f"):
                self.formulas += 1
                if self._is_uncalculated(value, element):
                    cells[cell["column"]] = workbook_cells.UNCALCULATED
                    continue
                if isinstance(value, float):
                    value = workbook_cells.calculated(value)
            if value is None:
                continue
            # One long text may be shared by a million cells.
            self._characters += len(value) if isinstance(value, str) else 0
            if (key := (kind, value, cell["style_id"])) not in self._known:
                self._known[key] = self._cell(*key)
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

    def _cell(self, kind: str, value: Any, style: int) -> Cell:
        if kind == "e":
            return workbook_cells.error(value)
        if kind == "b":
            return "TRUE" if value else "FALSE"
        if kind == "n":
            return workbook_cells.number(float(value), self._formats.get(style, ""))
        return workbook_cells.DATE if kind == "d" else workbook_cells.text(unescape(value))
