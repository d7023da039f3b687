"""A workbook's sheet as a table, in the form in which a text file gives one."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator, Mapping

from geodata.errors import InputError, Problem, at_most, listing
from geodata.inputs import limits
from geodata.inputs.tables.headers import (
    HEADER_SEARCH_ROWS,
    column_positions,
    data_above_header,
    header_key,
    likeliest_header,
)
from geodata.inputs.tables.text import TextTable, cell_frame, unnamed_cell
from geodata.inputs.tables.workbook_cells import Cell, RoundedNumber, Sheet, Unusable

_MERGED = Unusable(
    "",
    "The cell is merged with others, so it is not clear what its value is for.",
    "Unmerge it, and give each cell its own value.",
)


def sheet_table(
    sheet: Sheet,
    file: str,
    expected: Collection[str],
    *,
    names: Collection[str] = (),
    strict: bool = True,
) -> TextTable:
    """The table on a sheet. Only its `expected` columns can have faults, and `names` hold ids.

    Only if `strict` is a cell under no header an error, or #N/A a fault: that is how a
    spreadsheet says that it has no figure.
    """
    top = sorted(sheet.rows)[:HEADER_SEARCH_ROWS]
    texts = [[_shown(cell) for cell in sheet.rows[row].values()] for row in top]
    at = likeliest_header(texts, expected)
    if at is None:
        return TextTable(file, cell_frame({}, []), "", None)
    header_row, header = top[at], sheet.rows[top[at]]
    limits.COLUMNS.require(max(header), file)
    headers = [header_key(_shown(header.get(column, ""))) for column in range(max(header) + 1)]
    positions = column_positions(file, header_row, headers, expected)
    rows = {row: dict(sheet.rows[row]) for row in sorted(sheet.rows) if row > header_row}
    limits.CELLS.require(len(rows) * len(positions), file)
    if strays := at_most(
        unnamed_cell(file, row, _shown(cell))
        for row, cells in rows.items()
        for column, cell in cells.items()
        if strict and column not in header
    ):
        raise InputError(strays)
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
            faults += at_most(
                Problem(file, cell.message, cell.fix, row, name)
                for row, cell in zip(rows, cells, strict=True)
                if isinstance(cell, Unusable) and (strict or cell.text != "#N/A")
            )
            columns[name] = ["" if isinstance(cell, Unusable) else cell for cell in cells]
        else:
            columns[name] = list(map(_shown, cells))
    warnings = (
        *data_above_header(file, zip(top[:at], texts, strict=False), len(positions)),
        *_unseen(sheet, file, rows, read),
    )
    frame = cell_frame(columns, list(rows))
    return TextTable(file, frame, "", header_row, warnings, faults=tuple(faults))


def _shown(cell: Cell) -> str:
    return cell.text if isinstance(cell, Unusable) else cell


def _as_name(cell: Cell) -> Cell:
    if isinstance(cell, RoundedNumber):
        message = f"The spreadsheet has turned this name into the number {cell}."
        return Unusable(cell, message, "Format the cell as Text, and type it again.")
    return cell


def _unmerge(
    sheet: Sheet, file: str, rows: dict[int, dict[int, Cell]], holds_names: Mapping[int, bool]
) -> None:
    """A name that is merged down a column holds in each row. A number might be their total."""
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


def _unseen(
    sheet: Sheet, file: str, rows: Mapping[int, Mapping[int, Cell]], read: Mapping[int, str]
) -> Iterator[str]:
    """Warnings where the plan would rest on something other than what the user sees."""
    if sheet.is_hidden and rows:
        yield f"{file} is hidden, but was read."
    if hidden := sorted(sheet.hidden_rows.intersection(rows)):
        yield (
            f"{file}, row{'s' if len(hidden) > 1 else ''} {listing(hidden)}: hidden or filtered "
            "out, but read. To leave a row out, delete it."
        )
    for column, name in read.items():
        is_hidden = any(column in span for span in sheet.hidden_columns)
        if is_hidden and any(column in cells for cells in rows.values()):
            yield f"{file}, column {name}: hidden, but read."
    if sheet.may_be_stale:
        yield f"{file}: calculation is set to manual, so its formulas may be out of date."
