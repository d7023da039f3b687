"""What a workbook's cell holds, given its type, its number format and any formula."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.utils.escape import unescape

from geodata.inputs import limits
from geodata.inputs.tables.encodings import cleaned
from geodata.inputs.tables.text import StoredNumber

# Quoted text, colours and padding in a number format say nothing about the number.
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]')
_LONGEST_FORMAT = 255
_LOCAL_DATE_FORMATS = (*range(27, 37), *range(50, 59))
_DIGITS = 15  # All that a spreadsheet keeps.


class Unusable(NamedTuple):
    """A cell that shows `text`, and is a fault in any column that is read."""

    text: str
    message: str
    fix: str


class RoundedNumber(StoredNumber):
    """A number that a spreadsheet may have made of an id, such as `12E3` or one of 18 digits."""

    __slots__ = ()


Cell = str | Unusable

_DATE = Unusable(
    "a date",
    "The cell holds a date or a time, perhaps made of what was typed.",
    "Format it as Text or Number, and type it again.",
)
_UNCALCULATED = Unusable(
    "a formula",
    "The formula's result is not stored in the workbook.",
    "Open the workbook in a spreadsheet, recalculate it and save it.",
)


class CellReader:
    """Reads the cells of one workbook, given the XML of its main part and of its styles."""

    def __init__(self, book: Element, styles: Element, file: str) -> None:
        calculation = next((part.attrib for part in book.iterfind("{*}calcPr")), {})
        self.is_manual = calculation.get("calcMode") == "manual"
        self.formulas = 0
        # Programs that cannot calculate store 0 for each formula, and set this flag.
        self._zero_is_unknown = calculation.get("fullCalcOnLoad") in ("1", "true")
        self._formats = _number_formats(styles)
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
                    cells[cell["column"]] = _UNCALCULATED
                    continue
                if isinstance(value, float):  # 0.1 * 30 is shown as 3, and meant as 3.
                    value = float(f"{value:.{_DIGITS}g}")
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
            return Unusable(value, f"The cell shows the error {value}.", "Correct its formula.")
        if kind == "b":
            return "TRUE" if value else "FALSE"
        if kind == "n":
            return _number(float(value), self._formats.get(style, ""))
        return _DATE if kind == "d" else _text(value)


def _text(value: str) -> str:
    # An escape such as _xD800_ may give half a character, which cannot be stored anywhere.
    whole = unescape(value).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return cleaned(whole).replace("\0", "").strip()


def _number(value: float, number_format: str) -> Cell:
    """The text is what the sheet shows, where that matters to an id: `007`, `1.10`."""
    if re.search("[dmyhs]", number_format):
        return _DATE
    if "%" in number_format:
        return StoredNumber(f"{value * 100:.{_DIGITS - 1}g}%", value)
    text = f"{value:.{_DIGITS}g}"
    if not math.isfinite(value):
        return Unusable(text, "The cell's number is too large.", "Correct it.")
    if abs(value) >= 10**_DIGITS or "e+" in number_format:
        return RoundedNumber(text, value)
    if re.fullmatch(r"0+(\.0+)?", number_format):
        decimals = len(number_format.partition(".")[2])
        shown = f"{value:0{len(number_format)}.{decimals}f}"
        text = shown if float(shown) == value else text
    return StoredNumber(text, value)


def _number_formats(styles: Element) -> dict[int, str]:
    """By style, the part of its number format that shapes a positive number."""
    codes = dict.fromkeys(_LOCAL_DATE_FORMATS, "d") | BUILTIN_FORMATS
    for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
        codes[int(custom.attrib["numFmtId"])] = custom.get("formatCode", "")[:_LONGEST_FORMAT]
    bare = {key: _LITERALS.sub("", code.casefold()).split(";")[0] for key, code in codes.items()}
    return {
        at: bare.get(int(style.get("numFmtId", 0)), "").replace("standard", "")
        for at, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    }
