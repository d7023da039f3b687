"""The cells of a worksheet in any workbook format, and their conversion to a `TextTable`."""

import itertools
import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from openpyxl.styles.numbers import BUILTIN_FORMATS

from geodata.errors import InputError, Problem, first_problems
from geodata.inputs import limits, text_table
from geodata.inputs.csv_files import normalize_text
from geodata.inputs.text_table import HEADER_SEARCH_ROWS, StoredNumber, TextTable, header_key
from geodata.messages import listing, plural

# Quoted text, colours and padding in a number format say nothing about the number.
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]')
_LONGEST_FORMAT = 255
_LOCAL_DATE_FORMATS = (*range(27, 37), *range(50, 59))
_DIGITS = 15  # All that a spreadsheet keeps.


class InvalidCell(NamedTuple):
    """A cell, such as a date or an error, that shows `text` and is a fault if it is read."""

    text: str
    message: str
    fix: str


class RoundedNumber(StoredNumber):
    """A number that a spreadsheet may have made of an id, such as `12E3` or one of 18 digits."""

    __slots__ = ()


Cell = str | InvalidCell
Merges = list[tuple[int, int, int, int]]  # left, top, right and bottom

DATE = InvalidCell(
    "a date",
    "The cell holds a date or a time, perhaps made of what was typed.",
    "Format it as Text or Number, and type it again.",
)
UNCALCULATED = InvalidCell(
    "a formula",
    "The formula's result is not stored in the workbook.",
    "Open the workbook in a spreadsheet, recalculate it and save it.",
)
_MERGED = InvalidCell(
    "",
    "The cell is merged with others, so it is not clear what its value is for.",
    "Unmerge it, and give each cell its own value.",
)


@dataclass
class Worksheet:
    """A sheet's filled cells by row and column from 1, with what is merged and hidden."""

    rows: dict[int, dict[int, Cell]] = field(default_factory=dict)
    merged: Merges = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    is_hidden: bool = False
    may_be_stale: bool = False  # it has formulas, and the workbook does not recalculate them

    def count_headers(self, keys: Collection[str]) -> int:
        """Return the largest number of the header `keys` that any of the first rows has."""
        top = itertools.islice(self.rows.values(), HEADER_SEARCH_ROWS)
        rows = ({header_key(cell) for cell in row.values() if isinstance(cell, str)} for row in top)
        return max((len(row.intersection(keys)) for row in rows), default=0)


def sheet_table(
    sheet: Worksheet,
    file: str,
    expected: Collection[str],
    *,
    names: Collection[str] = (),
    strict: bool = True,
) -> TextTable:
    """Find the table on a sheet, and return it in the form that a text file would give.

    Only its `expected` columns can have faults, and those in `names` hold ids. Only if `strict` is
    a cell under no header an error, or #N/A a fault: that is a spreadsheet's word for no data.
    """
    top = sorted(sheet.rows)[:HEADER_SEARCH_ROWS]
    texts = [[_shown_text(cell) for cell in sheet.rows[row].values()] for row in top]
    at = text_table.likeliest_header(texts, expected)
    if at is None:
        return TextTable(file, text_table.cell_frame({}, []), "", None)
    header_row, header = top[at], sheet.rows[top[at]]
    limits.COLUMNS.require(max(header), file)
    headers = [header_key(_shown_text(header.get(column, ""))) for column in range(max(header) + 1)]
    positions = text_table.column_positions(file, header_row, headers, expected)
    rows = {row: dict(sheet.rows[row]) for row in sorted(sheet.rows) if row > header_row}
    limits.CELLS.require(len(rows) * len(positions), file)
    if headerless := first_problems(
        text_table.unnamed_cell(file, row, _shown_text(cell))
        for row, cells in rows.items()
        for column, cell in cells.items()
        if strict and column not in header
    ):
        raise InputError(headerless)
    read = {column: name for name, column in positions.items() if name in expected}
    _unmerge(sheet, file, rows, {column: name in names for column, name in read.items()})
    rows = {row: cells for row, cells in rows.items() if cells}
    faults: list[Problem] = []
    columns = {}
    for name, column in positions.items():
        cells = [row.get(column, "") for row in rows.values()]
        if name in names:
            cells = list(map(_as_name, cells))
        if column in read:
            faults += first_problems(
                Problem(file, cell.message, cell.fix, row, name)
                for row, cell in zip(rows, cells, strict=True)
                if isinstance(cell, InvalidCell) and (strict or cell.text != "#N/A")
            )
            cells = ["" if isinstance(cell, InvalidCell) else cell for cell in cells]
        columns[name] = list(map(_shown_text, cells))
    warnings = (
        *text_table.data_above_header(file, zip(top[:at], texts, strict=False), len(positions)),
        *_visibility_warnings(sheet, file, rows, read),
    )
    frame = text_table.cell_frame(columns, list(rows))
    return TextTable(file, frame, "", header_row, warnings, faults=tuple(faults))


def error_cell(shown: str) -> InvalidCell:
    """Return the cell for an error such as `#DIV/0!`."""
    return InvalidCell(shown, f"The cell shows the error {shown}.", "Correct its formula.")


def round_result(value: float) -> float:
    """Round a formula's result as a spreadsheet shows it, so that 0.1 * 30 is 3."""
    return float(f"{value:.{_DIGITS}g}")


def text_cell(value: str) -> str:
    """Return the cell for some text, normalised and trimmed."""
    # An escape such as _xD800_ may give half a character, which cannot be stored anywhere.
    whole = value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return normalize_text(whole).replace("\0", "").strip()


def number_cell(value: float, number_format: str) -> Cell:
    """Return the cell for a number, with the digits that matter to an id: `007`, `1.10`."""
    if re.search("[dmyhs]", number_format):
        return DATE
    if "%" in number_format:
        return StoredNumber(f"{value * 100:.{_DIGITS - 1}g}%", value)
    digits = f"{value:.{_DIGITS}g}"
    if not math.isfinite(value):
        return InvalidCell(digits, "The cell's number is too large.", "Correct it.")
    if abs(value) >= 10**_DIGITS or "e+" in number_format:
        return RoundedNumber(digits, value)
    if re.fullmatch(r"0+(\.0+)?", number_format):
        decimals = len(number_format.partition(".")[2])
        shown = f"{value:0{len(number_format)}.{decimals}f}"
        digits = shown if float(shown) == value else digits
    return StoredNumber(digits, value)


def formats_by_style(custom: Mapping[int, str], format_ids: Iterable[int]) -> dict[int, str]:
    """Return, for each style, the part of its number format that shapes a positive number.

    Each style has one of the `format_ids`, which is Excel's own or a key of `custom`.
    """
    codes = dict.fromkeys(_LOCAL_DATE_FORMATS, "d") | BUILTIN_FORMATS | dict(custom)
    bare = {key: _LITERALS.sub("", codes[key][:_LONGEST_FORMAT].casefold()) for key in codes}
    return {at: re.sub("standard|;.*", "", bare.get(key, "")) for at, key in enumerate(format_ids)}


def _shown_text(cell: Cell) -> str:
    return cell.text if isinstance(cell, InvalidCell) else cell


def _as_name(cell: Cell) -> Cell:
    if isinstance(cell, RoundedNumber):
        message = f"The spreadsheet has turned this name into the number {cell}."
        return InvalidCell(cell, message, "Format the cell as Text, and type it again.")
    return cell


def _unmerge(
    sheet: Worksheet, file: str, rows: dict[int, dict[int, Cell]], holds_names: Mapping[int, bool]
) -> None:
    """Copy a name that is merged down a column into each row. Other merged cells are faults."""
    numbers, covered = list(rows), 0
    for left, top, right, bottom in sheet.merged:
        if top not in rows or (content := rows[top].get(left)) is None:
            continue
        within = numbers[bisect_left(numbers, top) : bisect_right(numbers, bottom)]
        covered += len(within)  # Only ranges that overlap, as no real ones do, can add up to this.
        limits.WORKBOOK_CELLS.require(covered, file)
        columns = [column for column in holds_names if left <= column <= right]
        if top == bottom and left < right and len(rows[top]) == 1 and type(content) is str:
            rows[top].clear()  # A heading or a footnote.
        elif left == right and columns and holds_names[left]:
            for row in within:
                rows[row][left] = content
        elif columns and (len(within) > 1 or columns != [left]):
            rows[top][columns[0]] = _MERGED


def _visibility_warnings(
    sheet: Worksheet, file: str, rows: Mapping[int, Mapping[int, Cell]], read: Mapping[int, str]
) -> Iterator[str]:
    """Warn of hidden cells and stale formulas, where the data differs from what the user sees."""
    if sheet.is_hidden and rows:
        yield f"{file} is hidden, but was read."
    if hidden := sorted(sheet.hidden_rows.intersection(rows)):
        place = f"{file}, {plural('row', len(hidden))} {listing(hidden)}"
        yield f"{place}: hidden or filtered out, but read. To leave a row out, delete it."
    for column, name in read.items():
        is_hidden = any(column in span for span in sheet.hidden_columns)
        if is_hidden and any(column in cells for cells in rows.values()):
            yield f"{file}, column {name}: hidden, but read."
    if sheet.may_be_stale:
        yield f"{file}: calculation is set to manual, so its formulas may be out of date."
