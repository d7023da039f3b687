"""Turning a table's text into typed columns, with a problem for each wrong header or cell.

A table's own columns are told from the user's notes, and both from typos that would lose data.
"""

import functools
import math
import operator
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from typing import Any

import numpy as np
import pandas as pd

from geodata.arrays import Floats
from geodata.errors import MOST_ALIKE, InputError, Problem, first_problems
from geodata.inputs import text_table
from geodata.inputs.number_parsing import ParsedNumbers, decimal_mark_warnings, parse_numbers
from geodata.inputs.text_table import TextTable, identifying_columns, is_called_id
from geodata.messages import closest, listing, plural, suggest
from planner.study.columns import FLAGS, LARGEST, TABLES, StudyColumn, StudyTable, split_names
from planner.study.frame import Frame
from planner.study.units import foreign_units, is_unit

_AXES = {"lon": text_table.LONGITUDE_HEADERS, "lat": text_table.LATITUDE_HEADERS}
_ALIASES = {header: axis for axis, headers in _AXES.items() for header in headers}
_NOTES = re.compile(r"(notes?|comments?|remarks?)(_.*)?|#.*|.*_(notes?|comments?|remarks?)")
# What a GIS or a data frame adds, and what is a number without being an amount.
_LABELS = re.compile(
    r"(.*_)?(id|fid|objectid|no|nr|ref|index|code|zip|postcode|phone|date)|shape_.*|unnamed:_\d+"
)
_NUMBER = re.compile(r"[+\u2212-]?[\d.,'\s]*\d(?:e[+-]?\d+)?\s?%?|inf", re.IGNORECASE)
_BRACKETS = re.compile(r"[(\[].*")
_QUALIFIERS = {"id", "name", "names", "no", "nr", "number", "type", "code"}
_SAMPLE_CELLS = 200
_LONGEST_HEADER = 100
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


def typed_table(
    table: StudyTable,
    text: TextTable,
    currencies: dict[str, str] | None = None,
    period_name: str = "",
) -> tuple[pd.DataFrame, list[Problem], list[str]]:
    """Return the typed rows, their problems and any warnings. A faulty cell is left blank.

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
    cell_problems = [*text.faults, *numbers.problems]
    cell_problems += _other_currencies(text, numbers, {} if currencies is None else currencies)
    unusable = {(fault.row, fault.column) for fault in text.faults}
    typed = {}
    for column in table.columns:
        values: Any = np.full(len(index), column.default, _TYPES[column.kind])
        if column.name in cells:
            values, faults = _column(column, cells, numbers)
            cell_problems += first_problems(
                Problem(text.file, message, fix, int(index[at]), column.name)
                for at, message, fix in faults
                if (index[at], headers[column.name]) not in unusable
            )
        typed[column.name] = np.asarray(values, _TYPES[column.kind])
    if len(cell_problems) > MOST_ALIKE:
        raise InputError(problems + cell_problems)
    for name in numbers.assumed:
        warnings += decimal_mark_warnings(text, numbers, name, cells[name])
    return Frame(typed).to_pandas(index), problems + cell_problems, [*text.warnings, *warnings]


@functools.cache
def empty_table(table: StudyTable) -> pd.DataFrame:
    """Return the table with no rows. Like all of a study's tables, it is never changed."""
    return Frame({c.name: np.empty(0, _TYPES[c.kind]) for c in table.columns}).to_pandas()


def header_keys(table: StudyTable) -> list[str]:
    """List the headers that name one of the table's columns."""
    names = [column.name for column in table.columns]
    return names + list(_ALIASES) if "lon" in names else names


def column_name(header: str) -> str:
    """Return the column that a header names: `longitude` is `lon`."""
    return _ALIASES.get(header, header)


def match_headers(
    table: StudyTable, text: TextTable, period_name: str = ""
) -> tuple[dict[str, str], list[Problem], list[str]]:
    """Return the header of each given column, the problems of the others, and warnings."""
    keys, given = header_keys(table), [*text.cells, *text.unread]
    header_of: dict[str, str] = {}
    problems, doubtful, meant = [], [], set()

    def complain(header: str, message: str, fix: str) -> None:
        problems.append(Problem(text.file, message, fix, text.header_row, header))

    for header in given:
        if header in keys and header_of.setdefault(name := column_name(header), header) != header:
            fix = f"Call the other note_{name}."
            complain(header, f"Another column already gives {name}.", fix)
    absent = [column for column in table.columns if column.name not in header_of]
    unknown = [header for header in given if header not in keys and not _NOTES.fullmatch(header)]
    of_units = {h: foreign_units(h, _distinct(text, h), period_name) for h in unknown}
    of_units = {header: units for header, units in of_units.items() if units}
    for header in (header for header in unknown if header not in of_units):
        sample = _sample(text, header)
        keep = f"To keep it as a note of your own, call it note_{header}."
        if homes := [other.name for other in TABLES.values() if header in header_keys(other)]:
            advice = f"It belongs in {listing(homes)}."
        elif match := _near_miss(header[:_LONGEST_HEADER], sample, keys, absent):
            meant.add(column_name(match))
            advice = f"Did you mean '{match}'?"
        else:
            if _looks_like_data(header, sample, absent):
                doubtful.append(header)
            continue
        complain(header, f"{table.name} has no such column.", f"{advice} {keep}")
    for column in absent:
        if column.required and column.name not in meant:
            match = _stand_in(table, column, text, unknown)
            fix = f"If '{match}' is meant, rename it." if match else "Add it to the header."
            complain(column.name, "This required column is missing.", fix)
    warning = (
        f"{text.file}, {plural('column', len(doubtful))} {listing(doubtful)}: taken for "
        f"your own notes and not read, as {table.name} has no such column. "
        "If that is right, start the name with note_."
    )
    faults, warnings = _other_units(table, text, of_units)
    warnings += [warning] if doubtful else []
    if table.name == "sites" and "name" not in header_of and (names := _site_names(text, unknown)):
        warnings.append(
            f"{text.file}, column {names}: not read. Rename it to name, and reports will show "
            f"these names. To keep it as a note of your own, call it note_{names}."
        )
    return header_of, problems + faults, warnings


def _other_units(
    table: StudyTable, text: TextTable, columns: Mapping[str, list[str]]
) -> tuple[list[Problem], list[str]]:
    """Refuse a column of other units, unless its table has no amounts or its cells may be none."""
    problems, warnings = [], []
    for header, units in columns.items():
        message = f"This column gives amounts in {listing(units)}, but they are read as tonnes"
        keep = f"If that is right, call it note_{header}."
        is_supply = table.name == "supply"
        message += " per period." if is_supply else " and km."
        if is_supply or (table.name != "sites" and any(map(is_unit, units))):
            register = ", or name this file as a register with unit_column" if is_supply else ""
            fix = f"Convert them{register}. {keep}"
            problems.append(Problem(text.file, message, fix, text.header_row, header))
        else:
            warnings.append(f"{text.file}, column {header}: {message} {keep}")
    return problems, warnings


def _stand_in(
    table: StudyTable, column: StudyColumn, text: TextTable, spare: list[str]
) -> str | None:
    """Return the user's column that may be meant as a missing one. `state` is not `site`."""
    if table.key == (column.name,):
        cells = {header: text.cells[header].tolist() for header in spare if header in text.cells}
        distinct = identifying_columns(cells)
        ids = [header for header in distinct if is_called_id(header)]
        words = [header for header in distinct if not _are_numbers(_sample(text, header))]
        return next(filter(None, [*ids, closest(column.name, distinct), *words]), None)
    if column.name == "site":
        return next(filter(is_called_id, spare), None) or closest(column.name, spare, cutoff=0.7)
    return closest(column.name, spare)


def _site_names(text: TextTable, spare: list[str]) -> str | None:
    """Find a column such as `FacilityName`, but not one like `CountyName` that repeats."""
    variety = {header: len(_sample(text, header)) for header in spare if header.endswith("name")}
    best = max(variety, key=variety.__getitem__, default=None)
    return best if best and 2 * variety[best] > min(len(text.cells), _SAMPLE_CELLS) else None


def _distinct(text: TextTable, header: str) -> list[str]:
    cells = text.cells[header].to_numpy() if header in text.cells else []
    return [cell for cell in dict.fromkeys(cells) if cell]


def _sample(text: TextTable, header: str) -> list[str]:
    return _distinct(text, header)[:_SAMPLE_CELLS]


def _near_miss(
    header: str, sample: Sequence[str], keys: Sequence[str], absent: Sequence[StudyColumn]
) -> str | None:
    """Return the column that a header is a typo for. Fitting cells make up for likeness."""
    words = re.findall(r"[^\W_]+", _BRACKETS.sub("", header))
    plain = "".join(words)
    likeness = {key: _likeness(plain, key.replace("_", "")) for key in keys}
    if likeness[best := max(keys, key=likeness.__getitem__)] >= 0.8:
        return best
    # The longest first, so that `fixed cost per year` is not taken for `cost`.
    for column in sorted(absent, key=lambda column: -len(column.name)):
        if _fits(sample, column) and _resembles(words, column, has_cells=bool(sample)):
            return column.name
    return None


def _resembles(words: list[str], column: StudyColumn, *, has_cells: bool) -> bool:
    parts = column.name.split("_")
    plain, name = "".join(words), "".join(parts)
    likeness = _likeness(plain, name) if abs(len(plain) - len(name)) <= 1 else 0
    has_name = all(part in words or f"{part}s" in words for part in parts)
    if sorted(plain) == sorted(name):
        return True
    if column.kind == "text" and not column.choices:  # Any cells fit it, so they prove nothing.
        is_qualified = has_name and _QUALIFIERS.issuperset(set(words) - set(parts))
        return is_qualified or (likeness >= 0.75 and plain[0] == name[0])
    is_cut = (len(plain) >= 3 and name.startswith(plain)) or plain == f"{name}imum"
    return likeness > 0.66 or (has_cells and (has_name or is_cut))


def _likeness(text: str, other: str) -> float:
    return SequenceMatcher(None, text, other).ratio() if abs(len(text) - len(other)) <= 3 else 0


def _fits(sample: Sequence[str], column: StudyColumn) -> bool:
    """Whether most cells could be values of the column."""
    if column.kind in ("number", "count"):
        return _are_numbers(sample) or not sample
    choices = FLAGS if column.kind == "flag" else [choice.casefold() for choice in column.choices]
    return not choices or 2 * sum(cell.casefold() in choices for cell in sample) >= len(sample)


def _are_numbers(sample: Sequence[str]) -> bool:
    numbers = sum(len(cell) < 40 and bool(_NUMBER.fullmatch(cell)) for cell in sample)
    return 2 * numbers >= len(sample) > 0


def _looks_like_data(header: str, sample: Sequence[str], absent: Sequence[StudyColumn]) -> bool:
    """Whether a column has amounts, or the name or the words of a column that is not there."""
    if not sample or _LABELS.fullmatch(header):
        return False
    if any(c.kind == "text" and c.name != "name" and c.name in header.split("_") for c in absent):
        return True
    return _are_numbers(sample) or any(_fits(sample, c) for c in absent if c.choices)


def _without_note_rows(text: TextTable, headers: list[str]) -> TextTable:
    """Drop the rows that have nothing but notes, such as headings between groups of rows."""
    if len(headers) == len(text.cells.columns) and not text.unread:
        return text
    filled = (text.cells[headers].to_numpy() != "").any(axis=1)
    filled |= text.cells.index.isin([fault.row for fault in text.faults])
    return replace(text, cells=text.cells[filled])


def _numbers(table: StudyTable, text: TextTable, cells: Mapping[str, list[str]]) -> ParsedNumbers:
    written = {name: cells[name] for name in table.numeric if name in cells}
    shares = ("min", "max") if table.name == "rules" else _RATIOS
    money = [name for name in written if name.endswith(_MONEY)]
    degrees = {"lon": "lon", "lat": "lat"}
    return parse_numbers(text, written, degrees=degrees, shares=shares, money=money)


def _column(
    column: StudyColumn, cells: Mapping[str, list[str]], numbers: ParsedNumbers
) -> tuple[Any, Iterator[_Fault]]:
    written = cells[column.name]
    blank = np.fromiter(map(operator.not_, written), bool, len(written))
    is_needed = column.required and not column.may_be_blank
    checks = [(blank & is_needed, "The cell is blank.", "Fill it in.")]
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
    elif column.is_word:
        plain = {t: unicodedata.normalize("NFKC", t).lower().rstrip(".") for t in set(written)}
        values = np.array([plain[text] or column.default for text in written], dtype=object)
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
    column: StudyColumn, values: Floats, written: list[str], share_of: list[str] | None
) -> list[tuple[Any, str, str]]:
    """Return which cells fail each check, and clear those in `values`."""
    finite = np.isfinite(values)
    within = f"from {column.least:g} to {column.most:g}"
    within = within if column.most < math.inf else f"of {column.least:g} or more"
    range_fix = f"Give a number {within}." + (" For 3%, write 0.03." if column.most == 1 else "")
    size_fix = "Write inf for no limit." if column.may_be_infinite else "Check its unit."
    is_outside = (values < column.least) | (finite & (values > column.most))
    is_huge = finite & (np.abs(values) > LARGEST) & (column.most == math.inf)
    is_fraction = finite & (values != np.rint(values))
    checks = [
        (np.isinf(values) & (not column.may_be_infinite), "{} is not finite.", "Give a number."),
        (is_outside, "{} is out of range.", range_fix),
        (is_huge, "{} is too large.", size_fix),
        (is_fraction & (column.kind == "count"), "{} is not a whole number.", "Round it."),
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


def _word(column: StudyColumn, text: str) -> str | bool | None:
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
