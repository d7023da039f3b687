"""One table's text turned into typed columns, with a problem for every cell that is wrong."""

import functools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geodata.arrays import Floats
from geodata.errors import MOST_ALIKE, InputError, Problem, first_problems
from geodata.inputs.number_parsing import ParsedNumbers, decimal_mark_warnings, parse_numbers
from geodata.inputs.text_table import TextTable
from geodata.messages import suggest
from planner.study.columns import FLAGS, LARGEST, Column, Table, split_names
from planner.study.frame import Frame
from planner.study.headers import match_headers

_TYPES = {"text": object, "flag": bool, "number": float, "count": float}
_RATIOS = (
    *("yield", "min_recovery", "probability", "locality", "hazard", "site_hazard"),
    *("supply_factor", "haul_cost_factor", "growth"),
)
# From these sizes on, a bare number is likelier to be a percentage than a share or a factor.
# A binder or water may double or treble a waste's mass, but hardly more.
_LIKE_A_PERCENTAGE = {"growth": 1, "yield": 5, "supply_factor": 20, "haul_cost_factor": 20}
_LARGE_SHARE = 5
_MONEY = ("cost", "price", "fare")
# As transport documents print it: (D/E), B1000C or (-). Its first letter is the stricter.
_TUNNEL_CODE = re.compile(
    r"\(? *(?:([B-E]) *(?:/|\d000) *[C-E]|([B-E])|[-\u2013\u2014]) *\)?", re.IGNORECASE
)

_Fault = tuple[int, str, str]  # a cell's position, what is wrong with it, and the fix


@functools.cache
def empty_table(table: Table) -> pd.DataFrame:
    """The table with no rows. Like all of a study's tables, it is never changed."""
    return Frame({c.name: np.empty(0, _TYPES[c.kind]) for c in table.columns}).to_pandas()


def typed_table(
    table: Table, text: TextTable, currencies: dict[str, str] | None = None, period_name: str = ""
) -> tuple[pd.DataFrame, list[Problem], list[str]]:
    """The typed rows, their problems and any warnings. A cell with a problem is left blank.

    `currencies` keeps, from table to table, where the sign of a currency was first seen.

    Raises:
        InputError: if a required column is missing, or the problems are too many to go on.
    """
    headers, problems, warnings = match_headers(table, text, period_name)
    if any(column.required and column.name not in headers for column in table.columns):
        raise InputError(problems)
    text = _without_note_rows(text, list(headers.values()))
    index = text.cells.index
    cells = {name: text.cells[header].tolist() for name, header in headers.items()}
    numbers = _numbers(table, text, cells)
    found = [*text.faults, *numbers.problems]
    found += _other_currencies(text, numbers, {} if currencies is None else currencies)
    unusable = {(fault.row, fault.column) for fault in text.faults}
    typed = {}
    for column in table.columns:
        values: Any = np.full(len(index), column.default, _TYPES[column.kind])
        if column.name in cells:
            values, faults = _column(column, cells, numbers)
            found += first_problems(
                Problem(text.file, message, fix, int(index[at]), column.name)
                for at, message, fix in faults
                if (index[at], headers[column.name]) not in unusable
            )
        typed[column.name] = np.asarray(values, _TYPES[column.kind])
    if len(found) > MOST_ALIKE:
        raise InputError(problems + found)
    warnings += [
        w
        for name in numbers.assumed
        for w in decimal_mark_warnings(text, numbers, name, cells[name])
    ]
    warnings = [*text.warnings, *warnings]
    return Frame(typed).to_pandas(index), problems + found, warnings


def _without_note_rows(text: TextTable, headers: list[str]) -> TextTable:
    """A row with nothing but notes is a remark, such as a heading between groups of rows."""
    if len(headers) == len(text.cells.columns) and not text.unread:
        return text
    filled = (text.cells[headers].to_numpy() != "").any(axis=1)
    filled |= text.cells.index.isin([fault.row for fault in text.faults])
    return replace(text, cells=text.cells[filled])


def _numbers(table: Table, text: TextTable, cells: Mapping[str, list[str]]) -> ParsedNumbers:
    numeric = [c.name for c in table.columns if c.kind in ("number", "count") and c.name in cells]
    shares = ("min", "max") if table.name == "rules" else _RATIOS
    written = {name: cells[name] for name in numeric}
    money = [name for name in numeric if name.endswith(_MONEY)]
    degrees = {"lon": "lon", "lat": "lat"}
    return parse_numbers(text, written, degrees=degrees, shares=shares, money=money)


def _column(
    column: Column, cells: Mapping[str, list[str]], numbers: ParsedNumbers
) -> tuple[Any, Iterator[_Fault]]:
    written = cells[column.name]
    blank = np.array([not text for text in written], dtype=bool)
    checks = [(blank & column.required, "The cell is blank.", "Fill it in.")]
    values: Any
    if column.name in numbers.columns:
        values = numbers.columns[column.name]
        checks += _number_checks(column, values, written, cells.get("share_of"))
        values[blank] = column.default
    elif column.choices or column.kind == "flag":
        words = {text: _word(column, text) if text else column.default for text in set(written)}
        unknown = np.array([words[text] is None for text in written], dtype=bool)
        checks.append((unknown, "'{}' is not a value of this column.", ""))
        chosen = [column.default if words[text] is None else words[text] for text in written]
        values = np.array(chosen, dtype=_TYPES[column.kind])
    else:
        values = np.array(list(map(str, written)), dtype=object)
    choices = column.choices or ("true", "false")
    faults = (
        (at, message.format(written[at]), fix or suggest(written[at], choices))
        for wrong, message, fix in checks
        for at in np.flatnonzero(wrong).tolist()
    )
    return values, faults


def _number_checks(
    column: Column, values: Floats, written: list[str], share_of: list[str] | None
) -> list[tuple[Any, str, str]]:
    """Which cells fail each check. Those are cleared in `values`."""
    finite = np.isfinite(values)
    within = f"from {column.least:g} to {column.most:g}"
    within = within if column.most < math.inf else f"of {column.least:g} or more"
    checks = [
        (np.isinf(values) & (not column.may_be_infinite), "{} is not finite.", "Give a number."),
        (
            (values < column.least) | (finite & (values > column.most)),
            "{} is out of range.",
            f"Give a number {within}." + (" For 3%, write 0.03." if column.most == 1 else ""),
        ),
        (
            finite & (np.abs(values) > LARGEST) & (column.most == math.inf),
            "{} is too large.",
            "Write inf for no limit." if column.may_be_infinite else "Check its unit.",
        ),
        (
            finite & (values != np.rint(values)) & (column.kind == "count"),
            "{} is not a whole number.",
            "Round it.",
        ),
    ]
    least = np.full(len(values), _LIKE_A_PERCENTAGE.get(column.name, math.inf))
    if column.name in ("min", "max", *_LIKE_A_PERCENTAGE):
        has_sign = np.array([text.endswith("%") for text in written], dtype=bool)
        if column.name in ("min", "max"):
            has_whole = np.array(list(map(bool, share_of or [""] * len(written))), dtype=bool)
            least[has_whole] = _LARGE_SHARE
            fix = "Name the material in share_of, or give an amount."
            checks.append((finite & has_sign & ~has_whole, "{} is a percentage of nothing.", fix))
        is_doubtful = finite & ~has_sign & (np.abs(values) >= least)
        fix = "Write it with its sign: 25% is 0.25, and 2500% is 25 times."
        is_new = ~np.any([wrong for wrong, _, _ in checks], axis=0)
        checks.append((is_doubtful & is_new, "{} may be meant as a percentage.", fix))
    for wrong, _, _ in checks:
        values[wrong] = math.nan
    return checks


def _word(column: Column, text: str) -> str | bool | None:
    if column.kind == "flag":
        return FLAGS.get(text.casefold())
    if column.name == "adr_tunnel_code" and (code := _TUNNEL_CODE.fullmatch(text)):
        text = code[1] or code[2] or "none"
    choices = {choice.casefold(): choice for choice in column.choices}
    words = [word.casefold() for word in (split_names(text) if column.several else [text])]
    if not choices.keys() >= set(words) or ("none" in words and len(words) > 1):
        return None
    return "|".join(choice for word, choice in choices.items() if word in words)


def _other_currencies(
    text: TextTable, numbers: ParsedNumbers, seen: dict[str, str]
) -> Iterator[Problem]:
    for sign, (row, column) in numbers.currencies.items():
        if seen and sign not in seen:
            message = f"This is in {sign}, but {next(iter(seen.values()))}."
            yield Problem(text.file, message, "Convert all money to one currency.", row, column)
        else:
            seen.setdefault(sign, f"{text.file}, row {row}, is in {sign}")
