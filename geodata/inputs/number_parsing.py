"""Parse numbers, angles and sums of money as people write them. An ambiguous one is refused."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from geodata.arrays import Floats
from geodata.errors import Problem, first_problems
from geodata.inputs.text_table import StoredNumber, TextTable

_FIGURE = r"(\d{1,3}(?:[.,]\d+)?)"
_SECONDS = rf"{_FIGURE} *(?:\"|''|s)?"
_MINUTES = rf"{_FIGURE}(?:(?: *['m:] *| +)(?:{_SECONDS})?)?"
_ANGLE = re.compile(rf"([NSEW+-]?) *{_FIGURE}(?:(?: *[°d:] *| +)(?:{_MINUTES})?)? *([NSEW]?)")
_SIGNS = str.maketrans("\u00ba\u02da\u2032\u2019\u00b4\u2033\u201d\u2212", "°°'''\"\"-")
_HEMISPHERES = {"lon": {"E": 1, "W": -1}, "lat": {"N": 1, "S": -1}}
_CURRENCY = re.compile(r"[A-Z]{0,3}\$|[\u00a3\u00a5\u20a0-\u20c0\uffe5]")
_LONGEST = 60

_MARKS = {".": "point", ",": "comma"}
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_SPACED_GROUPS = re.compile(r"[+-]?\d{1,3}(?:[ \u00a0\u202f\u2009'\u2019]\d{3})+(?:[.,]\d+)?")
_AMBIGUOUS = re.compile(r"[+\u2212-]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"-?\d{1,99}(?:\.(?!\d{3}$)\d+)?", re.ASCII)
_UNGROUPED = re.compile(rf"[+-]?(?:\d+(?:([.,])\d*)?|([.,])\d+){_EXPONENT}", re.ASCII)
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d+)?", re.ASCII),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d+)?", re.ASCII),
}
_PERCENT = re.compile(r"([+-]?\d+(?:[.,]\d+)?)\s?%", re.ASCII)


@dataclass
class ParsedNumbers:
    """A table's numeric `columns`, with NaN for a cell that is blank or among the `problems`."""

    columns: dict[str, Floats] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    # By column, texts such as `1.500` whose meaning rests only on convention.
    assumed: dict[str, list[str]] = field(default_factory=dict)
    # The row and the column in which each currency sign is first used.
    currencies: dict[str, tuple[int, str]] = field(default_factory=dict)


@dataclass
class _Readings:
    """How each distinct text of a column reads: its value, or its figure if that is `unsure`."""

    values: dict[str, float] = field(default_factory=dict)
    unsure: dict[str, str] = field(default_factory=dict)
    decimal_marks: set[str] = field(default_factory=set)
    group_marks: set[str] = field(default_factory=set)
    currencies: dict[str, str] = field(default_factory=dict)
    has_stored_numbers: bool = False


def parse_numbers(
    table: TextTable,
    cells: Mapping[str, list[str]],
    *,
    degrees: Mapping[str, str] | None = None,
    shares: Collection[str] = (),
    money: Collection[str] = (),
) -> ParsedNumbers:
    """Parse all of a file's numeric columns together, so that others can settle a `1,234`.

    Columns of `degrees`, each `lon` or `lat`, have no thousands and may have minutes and seconds.
    Those of `shares` may be percentages, and those of `money` may have the sign of a currency.
    """
    degrees = degrees or {}
    readings = {
        name: _parse_texts(texts, name in shares, name in money, degrees.get(name))
        for name, texts in cells.items()
    }
    meanings, is_convention = _mark_meanings(table, readings, degrees)
    numbers, rows = ParsedNumbers(), table.cells.index
    for name, reading in readings.items():
        for text, figure in reading.unsure.items():
            mark = figure[-4]
            if (meaning := "." if name in degrees else meanings.get(mark)) is not None:
                reading.values[text] = float(figure.replace("\u2212", "-").replace(mark, meaning))
                if is_convention and name not in degrees:
                    numbers.assumed.setdefault(name, []).append(text)
        texts, known, axis = cells[name], reading.values.get, degrees.get(name)
        for sign, text in reading.currencies.items():
            numbers.currencies.setdefault(sign, (int(rows[texts.index(text)]), name))
        values = np.fromiter(map(known, texts, itertools.repeat(math.nan)), float, len(texts))
        for at, text in enumerate(texts) if reading.has_stored_numbers else ():
            if isinstance(text, StoredNumber) and (name in shares or text[-1] != "%"):
                values[at] = text.value
        numbers.columns[name] = values
        numbers.problems += first_problems(
            Problem(table.file, *_message_and_fix(texts[at], axis), int(rows[at]), name)
            for at in np.flatnonzero(np.isnan(numbers.columns[name])).tolist()
            if texts[at]
        )
    return numbers


def decimal_mark_warnings(
    table: TextTable, numbers: ParsedNumbers, name: str, texts: list[str]
) -> Iterator[str]:
    """Warn where a point or a comma was read by convention and may well mean the other."""
    is_head_count = name in ("people", "neighbours")
    for mark, other in ((".", "separates thousands"), (",", "is a decimal mark")):
        # Decimals seldom end in 0, and thousands mostly do.
        odd = [
            text
            for text in numbers.assumed.get(name, ())
            if mark in text and (is_head_count or text.endswith("0")) == (mark == ".")
        ]
        if odd:
            at = texts.index(text := min(odd))
            fix = f"write {text.replace('.', '')}" if mark == "." else 'set decimal_mark = ","'
            yield (
                f"{table.file}, row {table.cells.index[at]}, column {name}: {text} was read as "
                f"{numbers.columns[name][at]:g}. If the {_MARKS[mark]} {other}, {fix}."
            )


def parse_angle(text: str, axis: str) -> float | None:
    """Return text such as `8°03'46"W` in degrees, or None if it is not valid for the `axis`."""
    if len(text) > _LONGEST or not (match := _ANGLE.fullmatch(text.translate(_SIGNS))):
        return None
    before, *parts, after = match.groups()
    signs = _HEMISPHERES[axis] | {"": 1, "+": 1, "-": -1}
    figures = [float(part.replace(",", ".")) for part in parts if part]
    is_sound = all(x.is_integer() for x in figures[:-1]) and all(x < 60 for x in figures[1:])
    if not is_sound or before + after not in signs:
        return None
    return signs[before + after] * sum(x / 60**place for place, x in enumerate(figures))


def without_currency(text: str) -> tuple[str, str]:
    """Split a sum into its figure and any currency sign. `($5)` is -5, and `$ -` is 0."""
    if len(signs := _CURRENCY.findall(text)) != 1 or len(text) > _LONGEST:
        return text, ""
    before, after = (part.strip() for part in text.split(signs[0]))
    if before.strip("(+-\u2212") and after.strip(")"):  # The sign stands among the digits.
        return text, ""
    figure = before + after
    if figure.startswith("(") and figure.endswith(")"):
        figure = f"-{figure[1:-1].strip()}"
    return "0" if figure == "-" else figure, signs[0]


def _mark_meanings(
    table: TextTable, readings: Mapping[str, _Readings], degrees: Collection[str]
) -> tuple[dict[str, str], bool]:
    """Return what each settled mark stands for, `.` or nothing, and whether by convention."""
    decimal = set[str]().union(*(reading.decimal_marks for reading in readings.values()))
    group = set[str]().union(*(reading.group_marks for reading in readings.values()))
    # Coordinates are often pasted in from elsewhere, so they say little about the other columns.
    proven = set[str]().union(*(r.decimal_marks for c, r in readings.items() if c not in degrees))
    if (stated := table.decimal_mark) and proven <= {stated}:
        return {mark: "." if mark == stated else "" for mark in _MARKS}, False
    if table.delimiter == "," and decimal <= {"."}:
        decimal = {"."}
        # Excel groups thousands this way in the United States. A map layer has no such convention.
        group |= {","} if table.header_row else set()
    meanings = dict.fromkeys(decimal - group, ".") if len(decimal) == 1 else {}
    meanings |= dict.fromkeys(group - decimal, "") if len(group) == 1 else {}
    return meanings, decimal == {"."} and not proven


def _parse_texts(texts: list[str], is_share: bool, is_money: bool, axis: str | None) -> _Readings:
    reading = _Readings(has_stored_numbers=StoredNumber in set(map(type, texts)))
    if reading.has_stored_numbers:
        texts = [text for text in texts if not isinstance(text, StoredNumber)]
    distinct = dict.fromkeys(texts)
    # Nearly all cells of a long table are plain, and are read without a step in Python for each.
    plain = list(filter(_PLAIN.fullmatch, distinct))
    reading.values.update(zip(plain, map(float, plain), strict=True))
    reading.decimal_marks.update("." if "." in "".join(plain) else "")
    for text in itertools.filterfalse(reading.values.__contains__, distinct):
        figure, currency = without_currency(text) if is_money else (text, "")
        if currency:
            reading.currencies.setdefault(currency, text)
        if _AMBIGUOUS.fullmatch(figure):
            reading.unsure[text] = figure
        elif number := _parse_number(figure.replace("\u2212", "-")):
            reading.values[text], decimal_mark, group_mark = number
            reading.decimal_marks.update(decimal_mark)
            reading.group_marks.update(group_mark)
        elif is_share and (match := _PERCENT.fullmatch(text)):
            reading.values[text] = float(Decimal(match[1].replace(",", ".")).scaleb(-2))
        elif axis and (value := parse_angle(text, axis)) is not None:
            reading.values[text] = value
    return reading


def _parse_number(text: str) -> tuple[float, str, str] | None:
    """Return a number's value, and the decimal mark and thousands mark that it proves."""
    if _SPACED_GROUPS.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    if match := _UNGROUPED.fullmatch(text):
        value = float(text.replace(",", "."))
        return (value, match[1] or match[2] or "", "") if math.isfinite(value) else None
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(text):
            return float(text.replace(mark, "").replace(",", ".")), ".,".replace(mark, ""), mark
    return (math.inf, "", "") if text.casefold() in ("inf", "+inf", "infinity", "\u221e") else None


def _message_and_fix(text: str, axis: str | None) -> tuple[str, str]:
    if match := _AMBIGUOUS.fullmatch(figure := without_currency(text)[0] if axis is None else text):
        return (
            f"'{text}' is ambiguous: '{match[1]}' may be a decimal mark or a thousands separator.",
            f"Write {figure.replace(match[1], '')} or {figure}0, or set the key decimal_mark.",
        )
    if axis and parse_angle(text, "lat" if axis == "lon" else "lon") is not None:
        return f"'{text}' belongs on the other axis.", "Swap the two columns, or their headers."
    if axis:
        return f"'{text}' is not a number of degrees.", "Write it like -8.0628 or 8°03'46\"W."
    if _PERCENT.fullmatch(text):
        return f"'{text}' is a percentage, but this column holds amounts.", "Give a plain number."
    return f"'{text}' is not a number.", "Write digits only, such as 1250.5, with no unit."
