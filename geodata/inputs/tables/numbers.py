"""Numbers as people write them. One that could be read in two ways is never guessed."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from geodata.arrays import Floats
from geodata.inputs.problems import Problem, at_most
from geodata.inputs.tables.text import StoredNumber, TextTable

_EXPONENT = r"(?:[eE][+-]?\d+)?"
_SPACED_GROUPS = re.compile(r"[+-]?\d{1,3}(?:[ \u00a0\u202f\u2009'\u2019]\d{3})+(?:[.,]\d+)?")
_TWO_WAYS = re.compile(r"[+\u2212-]?[1-9]\d{0,2}([.,])\d{3}")
_UNGROUPED = re.compile(rf"[+-]?(?:\d+(?:([.,])\d*)?|([.,])\d+){_EXPONENT}", re.ASCII)
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d+)?", re.ASCII),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d+)?", re.ASCII),
}
_PERCENT = re.compile(r"([+-]?\d+(?:[.,]\d+)?)\s?%", re.ASCII)


@dataclass
class Numbers:
    """Columns of floats, with NaN for a blank cell and for one that has a problem.

    `assumed` has, by column, texts such as `1.500` whose point is a decimal point only by custom.
    """

    columns: dict[str, Floats] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    assumed: dict[str, list[str]] = field(default_factory=dict)


@dataclass
class _Reading:
    """A column's distinct texts: their values, or their one mark if it may mean either."""

    values: dict[str, float] = field(default_factory=dict)
    unsure: dict[str, str] = field(default_factory=dict)
    decimal_marks: set[str] = field(default_factory=set)
    group_marks: set[str] = field(default_factory=set)


def parse_numbers(
    table: TextTable,
    cells: Mapping[str, list[str]],
    *,
    degrees: Collection[str] = (),
    shares: Collection[str] = (),
) -> Numbers:
    """Pass all of a file's numeric columns at once: `1,234` takes its meaning from the others.

    Columns of `degrees` have no thousands, and those of `shares` may be written as percentages.
    """
    readings = {name: _reading(texts, name in shares) for name, texts in cells.items()}
    decimal_marks = set[str]().union(*(reading.decimal_marks for reading in readings.values()))
    group_marks = set[str]().union(*(reading.group_marks for reading in readings.values()))
    # Coordinates are often pasted in from elsewhere, so they say little about the other columns.
    proven = any(r.decimal_marks for name, r in readings.items() if name not in degrees)
    if table.delimiter == "," and not decimal_marks and not group_marks:
        decimal_marks.add(".")
    numbers = Numbers()
    for name, reading in readings.items():
        for text, mark in reading.unsure.items():
            plain = text.replace("\u2212", "-")
            if name in degrees or (decimal_marks == {mark} and mark not in group_marks):
                reading.values[text] = float(plain.replace(mark, "."))
                if mark == "." and not proven and name not in degrees:
                    numbers.assumed.setdefault(name, []).append(text)
            elif group_marks == {mark} and mark not in decimal_marks:
                reading.values[text] = float(plain.replace(mark, ""))
        texts, known = cells[name], reading.values.get
        values = numbers.columns[name] = np.array(
            [
                text.value
                if isinstance(text, StoredNumber) and (name in shares or text[-1] != "%")
                else known(text, math.nan)
                for text in texts
            ],
            dtype=float,
        )
        numbers.problems += at_most(
            Problem(table.file, *_complaint(texts[at]), int(table.cells.index[at]), name)
            for at in np.flatnonzero(np.isnan(values)).tolist()
            if texts[at]
        )
    return numbers


def _reading(texts: list[str], may_be_percent: bool) -> _Reading:
    reading = _Reading()
    for text in {text for text in texts if not isinstance(text, StoredNumber)}:
        if match := _TWO_WAYS.fullmatch(text):
            reading.unsure[text] = match[1]
        elif number := _read(text.replace("\u2212", "-")):
            reading.values[text], decimal_mark, group_mark = number
            reading.decimal_marks.update(decimal_mark)
            reading.group_marks.update(group_mark)
        elif may_be_percent and (match := _PERCENT.fullmatch(text)):
            reading.values[text] = float(Decimal(match[1].replace(",", ".")).scaleb(-2))
    return reading


def _read(text: str) -> tuple[float, str, str] | None:
    """The value, and the decimal and the thousands mark that the text is proof of."""
    if _SPACED_GROUPS.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    if match := _UNGROUPED.fullmatch(text):
        value = float(text.replace(",", "."))
        return (value, match[1] or match[2] or "", "") if math.isfinite(value) else None
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(text):
            return float(text.replace(mark, "").replace(",", ".")), ".,".replace(mark, ""), mark
    return (math.inf, "", "") if text.casefold() in ("inf", "+inf", "infinity", "\u221e") else None


def _complaint(text: str) -> tuple[str, str]:
    if match := _TWO_WAYS.fullmatch(text):
        return (
            f"'{text}' is ambiguous: '{match[1]}' may be a decimal mark or a thousands separator.",
            f"Write {text.replace(match[1], '')} or {text}0.",
        )
    if _PERCENT.fullmatch(text):
        return f"'{text}' is a percentage, but this column holds amounts.", "Give a plain number."
    return f"'{text}' is not a number.", "Write digits only, such as 1250.5, with no unit."
