"""Read the sheets of `.xls`, `.xlsb` and `.ods` workbooks with calamine."""

from collections.abc import Mapping, Sequence
from typing import IO

from python_calamine import CalamineWorkbook, CellError, SheetTypeEnum, SheetVisibleEnum

from geodata.inputs import limits
from geodata.inputs.tables import workbook_cells
from geodata.inputs.tables.workbook_archive import Archive
from geodata.inputs.tables.workbook_cells import Cell, Merges, Sheet

_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class CalamineSheets:
    """The values and merged cells of a workbook. calamine does not tell their number formats."""

    def __init__(
        self, stream: IO[bytes], file: str, merges: Mapping[str, Merges] | None = None
    ) -> None:
        self._book = CalamineWorkbook.from_filelike(stream)
        self._file, self._merges, self._cells = file, merges, 0
        self._visibility = {
            sheet.name: sheet.visible
            for sheet in self._book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        }
        self.names = list(self._visibility)

    def read(self, name: str) -> Sheet:
        """The sheet of this name."""
        found = self._book.get_sheet_by_name(name, load_merged_cells=self._merges is None)
        self._cells += (found.total_height + 1) * (found.total_width + 1)
        limits.CELLS.require(self._cells, self._file)
        sheet = Sheet(is_hidden=self._visibility[name] != SheetVisibleEnum.Visible)
        if self._merges is None:
            corners = found.merged_cell_ranges
            sheet.merged = [(a[1] + 1, a[0] + 1, z[1] + 1, z[0] + 1) for a, z in corners]
        else:
            sheet.merged = self._merges[name]
        grid: Sequence[Sequence[object]] = found.to_python(False, preserve_errors=True)
        for row, values in enumerate(grid, 1):
            if filled := {at: cell for at, cell in enumerate(map(_cell, values), 1) if cell}:
                sheet.rows[row] = filled
        return sheet


def ods_merges(archive: Archive) -> dict[str, Merges]:
    """The merged cells of each sheet of an `.ods` file, which calamine would take for blanks."""
    by_sheet: dict[str, Merges] = {}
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


def _cell(value: object) -> Cell:
    if isinstance(value, CellError):
        return workbook_cells.error(value.value)
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, int | float):
        return workbook_cells.number(workbook_cells.calculated(value), "")
    return workbook_cells.text(value) if isinstance(value, str) else workbook_cells.DATE
