"""Write a study's tables as one workbook that explains itself."""

import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xlsxwriter

from geodata.inputs.number_parsing import parse_numbers
from geodata.inputs.text_table import TextTable
from planner.study.columns import TABLES, StudyColumn, StudyTable
from planner.study.table_parsing import column_name

_NEEDED = {
    **dict.fromkeys(("sites", "materials", "supply"), "needed"),
    **dict.fromkeys(("technologies", "facilities", "recipes"), "needed for plants"),
    "lanes": "needed if no [region]",
    "vehicles": "needed for tours",
}
_LAST_ROW = 1_048_575
_DARK, _PALE = "#1F4E5F", "#DCE9ED"
_HOW_TO = (
    "Each sheet is one table of the study. Its settings are in study.toml, beside this file.",
    "Dark headers are required. A blank cell takes its default, and an empty sheet is left out.",
    "Select a cell to see what its column means. inf lifts an upper limit.",
    "Units: tonnes, km, kg CO2 and one currency. Amounts and capacities are per period.",
    "You may add formulas, and columns and sheets of your own: start their names with note_.",
    "Save, and then run hazplan check on the study's folder.",
)


def write_workbook(path: Path, tables: Mapping[str, TextTable]) -> None:
    """Write a guide and a sheet for every table. Rows keep the numbers that they have."""
    # It is built in memory, so that a full disk gives a plain error from the one write.
    zipped = io.BytesIO()
    with xlsxwriter.Workbook(zipped, {"in_memory": True}) as book:
        header = {"bold": True, "bottom": 1, "num_format": "@"}
        styles = {
            "title": book.add_format({"bold": True, "font_size": 16, "font_color": _DARK}),
            "required": book.add_format(header | {"bg_color": _DARK, "font_color": "white"}),
            "optional": book.add_format(header | {"bg_color": _PALE}),
            # Text stays as it is typed: 007 is not made 7, nor 1-2 a date.
            "text": book.add_format({"num_format": "@"}),
            "wrapped": book.add_format({"text_wrap": True, "valign": "top"}),
        }
        _write_guide(book.add_worksheet("guide"), styles)
        for table in TABLES.values():
            _write_table(book.add_worksheet(table.name), styles, table, tables.get(table.name))
        for home in sorted({c.names_from for t in TABLES.values() for c in t.columns} - {""}):
            filled = f"MAX(1,COUNTA({home}!$A:$A)-1)"
            book.define_name(f"all_{home}", f"=OFFSET({home}!$A$2,0,0,{filled},1)")
    with path.open("xb") as file:
        file.write(zipped.getvalue())


def _write_guide(sheet: Any, styles: Mapping[str, Any]) -> None:
    sheet.hide_gridlines(2)
    sheet.set_column(0, 1, 22)
    sheet.set_column(2, 2, 100)
    sheet.write_string(0, 0, "A hazplan study", styles["title"])
    sheet.write_column(2, 0, _HOW_TO)
    row = len(_HOW_TO) + 3
    for table in TABLES.values():
        sheet.write_url(row, 0, f"internal:{table.name}!A1", styles["required"], table.name)
        about = f"One row is: {table.doc} Key: {', '.join(table.key)}."
        sheet.write_row(row, 1, [_NEEDED.get(table.name, "optional"), about], styles["required"])
        for at, column in enumerate(table.columns, start=row + 1):
            sheet.write_row(at, 1, [column.name, _explained(column)], styles["wrapped"])
        row += len(table.columns) + 2


def _write_table(
    sheet: Any, styles: Mapping[str, Any], table: StudyTable, text: TextTable | None
) -> None:
    """Write a table's sheet, with the columns in use first and the user's notes last."""
    cells = {column_name(h): text.cells[h].tolist() for h in text.cells} if text else {}
    known = {column.name: column for column in table.columns}
    columns = sorted(table.columns, key=lambda c: not (c.required or c.name in cells))
    notes = [name for name in cells if name not in known] or ["notes"]
    columns += [StudyColumn(name, "Your own remarks. They are not read.") for name in notes]
    sheet.freeze_panes(1, 1)
    sheet.set_tab_color(_DARK if table.name in _NEEDED else _PALE)
    sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
    values = _values(table, text, cells) if text else {}
    for at, column in enumerate(columns):
        longest = max(map(len, [column.name, *cells.get(column.name, ())]))
        style = styles["text"] if column.kind == "text" else None
        sheet.set_column(at, at, min(max(longest + 3, 12), 45), style)
        heading = styles["required" if column.required else "optional"]
        sheet.write_string(0, at, column.name, heading)
        sheet.write_comment(0, at, _explained(column), {"x_scale": 2.2, "y_scale": 1.3})
        sheet.data_validation(1, at, _LAST_ROW, at, _validation(column))
        for row, value in values.get(column.name, {}).items():
            write = sheet.write_string if isinstance(value, str) else sheet.write_number
            write(row - 1, at, value, style)


def _values(
    table: StudyTable, text: TextTable, cells: Mapping[str, list[str]]
) -> dict[str, dict[int, str | float]]:
    """Return what to write in each cell that is not blank, by column and row."""
    rows = text.cells.index.tolist()
    values: dict[str, dict[int, str | float]] = {
        name: {row: cell for row, cell in zip(rows, written, strict=True) if cell}
        for name, written in cells.items()
    }
    numeric = {name: cells[name] for name in table.numeric if name in cells}
    for name, numbers in parse_numbers(text, numeric).columns.items():
        for row, number in zip(rows, numbers.tolist(), strict=True):
            # A workbook is written with 16 digits. Text keeps a number that needs more, and inf.
            if math.isfinite(number) and float(f"{number:.16g}") == number:
                values[name][row] = number
    return values


def _explained(column: StudyColumn) -> str:
    sentences = [column.doc.replace("`", "")]
    if column.choices:
        sentences.append(f"One of: {', '.join(column.choices)}.")
    if column.names_from:
        sentences.append(f"A name from the sheet {column.names_from}.")
    if column.several:
        sentences.append("Join several with |.")
    if column.required and not column.may_be_blank:
        sentences.append("Required.")
    elif column.default == math.inf:
        sentences.append("Blank: no limit.")
    elif column.default != "" and column.default == column.default:  # NaN is explained in `doc`.
        sentences.append(f"Blank: {str(column.default).lower()}.")
    return " ".join(sentences)


def _validation(column: StudyColumn) -> dict[str, Any]:
    """Return a column's tip and pick list. These only advise: the reader has the last word."""
    rule: dict[str, Any] = {"validate": "any"}
    if column.choices or column.kind == "flag":
        choices = list(column.choices or ("yes", "no"))
        rule = {"validate": "list", "source": choices, "show_error": not column.several}
        rule |= {"error_type": "warning"}
    elif column.names_from:
        rule = {"validate": "list", "source": f"=all_{column.names_from}", "show_error": False}
    elif column.kind != "text" and not column.may_be_infinite:
        least, most = max(column.least, -1e15), min(column.most, 1e15)
        rule = {"validate": "decimal", "criteria": "between", "minimum": least, "maximum": most}
        within = f" from {least:g}" if least > -1e15 else ""
        within += f" to {most:g}" if most < 1e15 else ""
        rule |= {"error_type": "warning", "error_message": f"Give a number{within}, with no unit."}
    return rule | {"input_title": column.name[:32], "input_message": _explained(column)}
