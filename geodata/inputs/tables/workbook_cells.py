"""What a workbook's sheets and cells hold, in whichever format it was saved."""

import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from openpyxl.styles.numbers import BUILTIN_FORMATS

from geodata.inputs.tables.encodings import cleaned
from geodata.inputs.tables.headers import HEADER_SEARCH_ROWS, header_key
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
Merges = list[tuple[int, int, int, int]]  # left, top, right and bottom

DATE = Unusable(
    "a date",
    "The cell holds a date or a time, perhaps made of what was typed.",
    "Format it as Text or Number, and type it again.",
)
UNCALCULATED = Unusable(
    "a formula",
    "The formula's result is not stored in the workbook.",
    "Open the workbook in a spreadsheet, recalculate it and save it.",
)


@dataclass
class Sheet:
    """The cells that are not blank, by row and column from 1."""

    rows: dict[int, dict[int, Cell]] = field(default_factory=dict)
    merged: Merges = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    is_hidden: bool = False
    may_be_stale: bool = False  # it has formulas, and the workbook does not recalculate them

    def count_headers(self, keys: Collection[str]) -> int:
        """The most of some header keys that one of its first rows has."""
        top = itertools.islice(self.rows.values(), HEADER_SEARCH_ROWS)
        rows = ({header_key(cell) for cell in row.values() if isinstance(cell, str)} for row in top)
        return max((len(row.intersection(keys)) for row in rows), default=0)


def error(shown: str) -> Unusable:
    """A cell that shows an error, such as `#DIV/0!`."""
    return Unusable(shown, f"The cell shows the error {shown}.", "Correct its formula.")


def calculated(value: float) -> float:
    """A formula's result without its rounding error: 0.1 * 30 is shown as 3, and meant as 3."""
    return float(f"{value:.{_DIGITS}g}")


def text(value: str) -> str:
    """A cell of text, trimmed."""
    # An escape such as _xD800_ may give half a character, which cannot be stored anywhere.
    whole = value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return cleaned(whole).replace("\0", "").strip()


def number(value: float, number_format: str) -> Cell:
    """The text is what the sheet shows, where that matters to an id: `007`, `1.10`."""
    if re.search("[dmyhs]", number_format):
        return DATE
    if "%" in number_format:
        return StoredNumber(f"{value * 100:.{_DIGITS - 1}g}%", value)
    digits = f"{value:.{_DIGITS}g}"
    if not math.isfinite(value):
        return Unusable(digits, "The cell's number is too large.", "Correct it.")
    if abs(value) >= 10**_DIGITS or "e+" in number_format:
        return RoundedNumber(digits, value)
    if re.fullmatch(r"0+(\.0+)?", number_format):
        decimals = len(number_format.partition(".")[2])
        shown = f"{value:0{len(number_format)}.{decimals}f}"
        digits = shown if float(shown) == value else digits
    return StoredNumber(digits, value)


def formats_by_style(custom: Mapping[int, str], format_ids: Iterable[int]) -> dict[int, str]:
    """By style, the part of its number format that shapes a positive number.

    Each style has one of the `format_ids`, which is Excel's own or a key of `custom`.
    """
    codes = dict.fromkeys(_LOCAL_DATE_FORMATS, "d") | BUILTIN_FORMATS | dict(custom)
    bare = {
        key: _LITERALS.sub("", code[:_LONGEST_FORMAT].casefold()) for key, code in codes.items()
    }
    return {at: re.sub("standard|;.*", "", bare.get(key, "")) for at, key in enumerate(format_ids)}
