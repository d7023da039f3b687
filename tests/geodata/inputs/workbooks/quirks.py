"""A workbook with a sheet for each thing that spreadsheets do to cells, in every format.

`quirks.ods` and `quirks.xls` are `quirks()` as LibreOffice 7.4 saves it:

    python -m tests.geodata.inputs.workbooks.quirks
    soffice --headless --convert-to ods quirks.xlsx    # and the same with xls

It cannot save `.xlsb`, so `save_xlsb` writes that from [MS-XLSB].
"""

import datetime
import struct
import zipfile

import openpyxl

RESULTS = {
    "=0.1*30": 3.0000000000000004,
    "=1=1": True,
    "=1/0": "#DIV/0!",
    '=""': "",
    '="Łó"&"dź"': "Łódź",
}
_LINK = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_SHEETS = {
    "plain": [["Waste in 2030"], [], [None, "Site", "Tonnes"], [None, "Łódź  2", 1.234], [None, "NA", "1 250,5"], [None, 12, 0]],
    "formats": [["site", "tonnes"], [(7, "000"), (0.25, "0%")], [(1.1, "0.00"), (2.55, '0.0 "days"')], [(60101, "000000"), (1234, "#,##0")]],
    "spoilt": [["site", "tonnes"], [(12000, "0.00E+00"), (datetime.date(2030, 5, 1), "d-mmm")], [123456789012345678, (0.5, "[h]:mm")]],
    "formulas": [["site", "tonnes"], ['="Łó"&"dź"', "=0.1*30"], ["B", "=1/0"], ["C", '=""'], ["D", "=1=1"]],
    "merged": [["site", "tonnes"], ["A", 1], [None, 2], ["A heading"], ["B", 3], ["C"]],
    "hidden": [["site", "tonnes"], ["A", 5], ["A", 5], ["A", 5], [5, 5]],
    "long": [["site", "tonnes"], *([f"Zakład {n}", n / 4] for n in range(300))],
}  # fmt: skip


def quirks():
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in _SHEETS.items():
        sheet = book.create_sheet(name)
        for row, cells in enumerate(rows, 1):
            for column, cell in enumerate(cells, 1):
                value, shown = cell if isinstance(cell, tuple) else (cell, "General")
                sheet.cell(row, column, value).number_format = shown
    for cells in ("A2:A3", "A4:B4", "B5:B6"):
        book["merged"].merge_cells(cells)
    book["hidden"].row_dimensions[3].hidden = book["hidden"].column_dimensions["B"].hidden = True
    book["hidden"].sheet_state = "hidden"
    return book


def save_xlsb(book, path):
    """Save an openpyxl workbook as `.xlsb`. Its formulas must be among the `RESULTS`."""
    formats = sorted({cell.number_format for sheet in book for cell in sheet._cells.values()})
    styles = [
        _record(44, struct.pack("<H", 164 + n), _text(code)) for n, code in enumerate(formats)
    ]
    used = [_record(47, struct.pack("<HH12x", 0, 164 + n)) for n in range(len(formats))]
    count = struct.pack("<I", len(formats))
    sheets = [
        _record(156, struct.pack("<II", sheet.sheet_state != "visible", n + 1), _text(f"r{n}"), _text(sheet.title))
        for n, sheet in enumerate(book)
    ]  # fmt: skip
    mode = _record(157, struct.pack("<II18x", 0, book.calculation.calcMode != "manual"))
    links = [(f"r{n}", "worksheet", f"worksheets/sheet{n}.bin") for n in range(len(sheets))]
    kind = "application/vnd.ms-excel.sheet.binary.macroEnabled.main"
    parts = {
        "[Content_Types].xml": f'<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types"><Default Extension="bin" ContentType="{kind}"/></Types>'.encode(),
        "_rels/.rels": _links([("r", "officeDocument", "xl/workbook.bin")]),
        "xl/_rels/workbook.bin.rels": _links([*links, ("s", "styles", "styles.bin")]),
        "xl/workbook.bin": _within(131, _within(143, *sheets), mode),
        "xl/styles.bin": _within(278, _within(615, *styles, head=count), _within(617, *used, head=count)),
        **{f"xl/worksheets/sheet{n}.bin": _sheet(sheet, formats) for n, sheet in enumerate(book)},
    }  # fmt: skip
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data)


def _sheet(sheet, formats):
    rows, last = [], None
    for (row, _), cell in sorted(sheet._cells.items()):
        if row != last:
            hidden = sheet.row_dimensions[last := row].hidden
            rows.append(_record(0, struct.pack("<I4xHxB5x", row - 1, 300, 0x10 * hidden)))
        if cell.value is not None:
            rows.append(_cell(cell, formats.index(cell.number_format)))
    hidden = [openpyxl.utils.column_index_from_string(c) - 1 for c, d in sheet.column_dimensions.items() if d.hidden]  # fmt: skip
    columns = [_record(60, struct.pack("<4IH", at, at, 2000, 0, 1)) for at in hidden]
    corners = [(m.min_row, m.max_row, m.min_col, m.max_col) for m in sheet.merged_cells.ranges]
    merges = [_record(176, struct.pack("<4I", *(n - 1 for n in each))) for each in corners]
    size = _record(148, struct.pack("<4I", 0, sheet.max_row - 1, 0, sheet.max_column - 1))
    merged = _within(177, *merges, head=struct.pack("<I", len(merges)))
    return _within(129, size, _within(390, *columns), _within(145, *rows), merged)


def _cell(cell, style):
    value, is_formula = RESULTS.get(cell.value, cell.value), cell.value in RESULTS
    if isinstance(value, datetime.date):
        value = openpyxl.utils.datetime.to_excel(value)
    if value == "#DIV/0!":
        kinds, stored = (3, 11), b"\x07"
    elif isinstance(value, bool):
        kinds, stored = (4, 10), bytes([value])
    elif isinstance(value, str):
        kinds, stored = (6, 8), _text(value)
    else:
        kinds, stored = (5, 9), struct.pack("<d", value)
    place = struct.pack("<II", cell.column - 1, style)
    return _record(kinds[is_formula], place, stored, bytes(10 * is_formula))


def _links(links):
    items = "".join(f'<Relationship Id="{n}" Type="{_LINK}/{kind}" Target="{to}"/>' for n, kind, to in links)  # fmt: skip
    return f'<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">{items}</Relationships>'.encode()


def _within(kind, *records, head=b""):
    return _record(kind, head) + b"".join(records) + _record(kind + 1)


def _record(kind, *parts):
    return _varint(kind) + _varint(len(body := b"".join(parts))) + body


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _text(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


if __name__ == "__main__":
    quirks().save("quirks.xlsx")
