"""Tell a table's own columns from the user's notes, and both from slips that would lose data."""

import re
from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher

from geodata.errors import Problem
from geodata.inputs.text_table import (
    LATITUDE_HEADERS,
    LONGITUDE_HEADERS,
    TextTable,
    identifying_columns,
    is_called_id,
)
from geodata.messages import closest, listing
from planner.study.columns import FLAGS, TABLES, Column, Table
from planner.study.units import foreign_units, is_unit

_ALIASES = dict.fromkeys(LONGITUDE_HEADERS, "lon") | dict.fromkeys(LATITUDE_HEADERS, "lat")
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


def header_keys(table: Table) -> list[str]:
    """The headers that name one of the table's columns."""
    names = [column.name for column in table.columns]
    return names + list(_ALIASES) if "lon" in names else names


def column_name(header: str) -> str:
    """The column that a header names: `longitude` is `lon`."""
    return _ALIASES.get(header, header)


def match_headers(
    table: Table, text: TextTable, period_name: str = ""
) -> tuple[dict[str, str], list[Problem], list[str]]:
    """The header of each column that is given, the problems of the others, and warnings."""
    keys, given = header_keys(table), [*text.cells, *text.unread]
    found: dict[str, str] = {}
    problems, doubtful, meant = [], [], set()

    def complain(header: str, message: str, fix: str) -> None:
        problems.append(Problem(text.file, message, fix, text.header_row, header))

    for header in given:
        if header in keys and found.setdefault(name := column_name(header), header) != header:
            complain(
                header, f"Another column already gives {name}.", f"Call the other note_{name}."
            )
    absent = [column for column in table.columns if column.name not in found]
    own = [header for header in given if header not in keys and not _NOTES.fullmatch(header)]
    of_units = {
        h: units for h in own if (units := foreign_units(h, _distinct(text, h), period_name))
    }
    for header in (header for header in own if header not in of_units):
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
    spare = [header for header in given if header not in keys]
    for column in absent:
        if column.required and column.name not in meant:
            match = _stand_in(table, column, text, spare)
            fix = f"If '{match}' is meant, rename it." if match else "Add it to the header."
            complain(column.name, "This required column is missing.", fix)
    warning = (
        f"{text.file}, column{'s' if len(doubtful) > 1 else ''} {listing(doubtful)}: taken for "
        f"your own notes and not read, as {table.name} has no such column. "
        "If that is right, start the name with note_."
    )
    faults, warnings = _other_units(table, text, of_units)
    warnings += [warning] if doubtful else []
    if table.name == "sites" and "name" not in found and (names := _site_names(text, spare)):
        warnings.append(
            f"{text.file}, column {names}: not read. Rename it to name, and reports will show "
            f"these names. To keep it as a note of your own, call it note_{names}."
        )
    return found, problems + faults, warnings


def _other_units(
    table: Table, text: TextTable, columns: Mapping[str, list[str]]
) -> tuple[list[Problem], list[str]]:
    """Refuse a column of other units, unless its table has no amounts or its cells may be none."""
    problems, warnings = [], []
    for header, units in columns.items():
        message = f"This column gives amounts in {listing(units)}, but they are read as tonnes"
        keep = f"If that is right, call it note_{header}."
        if table.name == "supply":
            fix = f"Convert them, or name this file as a register with unit_column. {keep}"
            problems.append(
                Problem(text.file, f"{message} per period.", fix, text.header_row, header)
            )
        elif table.name != "sites" and any(map(is_unit, units)):
            fix = f"Convert them. {keep}"
            problems.append(Problem(text.file, f"{message} and km.", fix, text.header_row, header))
        else:
            warnings.append(f"{text.file}, column {header}: {message} and km. {keep}")
    return problems, warnings


def _stand_in(table: Table, column: Column, text: TextTable, spare: list[str]) -> str | None:
    """Which of the user's columns may be meant as a missing one. `state` is no `site`."""
    spare = [header for header in spare if not _NOTES.fullmatch(header)]
    if table.key == (column.name,):
        distinct = identifying_columns(
            {h: text.cells[h].tolist() for h in spare if h in text.cells}
        )
        ids = [header for header in distinct if is_called_id(header)]
        words = [header for header in distinct if not _are_numbers(_sample(text, header))]
        return next(filter(None, [*ids, closest(column.name, distinct), *words]), None)
    if column.name == "site":
        return next(filter(is_called_id, spare), None) or closest(column.name, spare, cutoff=0.7)
    return closest(column.name, spare)


def _site_names(text: TextTable, spare: list[str]) -> str | None:
    """A column such as `FacilityName`. One such as `CountyName` says the same of many sites."""
    variety = {
        header: len(_sample(text, header))
        for header in spare
        if header.endswith("name") and not _NOTES.fullmatch(header)
    }
    best = max(variety, key=variety.__getitem__, default=None)
    return best if best and 2 * variety[best] > min(len(text.cells), _SAMPLE_CELLS) else None


def _distinct(text: TextTable, header: str) -> list[str]:
    cells = text.cells[header].to_numpy() if header in text.cells else []
    return [cell for cell in dict.fromkeys(cells) if cell]


def _sample(text: TextTable, header: str) -> list[str]:
    return _distinct(text, header)[:_SAMPLE_CELLS]


def _near_miss(
    header: str, sample: Sequence[str], keys: Sequence[str], absent: Sequence[Column]
) -> str | None:
    """The column that a header is a slip for. Less likeness will do if the cells would fit it."""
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


def _resembles(words: list[str], column: Column, *, has_cells: bool) -> bool:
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


def _likeness(one: str, other: str) -> float:
    return SequenceMatcher(None, one, other).ratio() if abs(len(one) - len(other)) <= 3 else 0


def _fits(sample: Sequence[str], column: Column) -> bool:
    """Whether most cells could be values of the column."""
    if column.kind in ("number", "count"):
        return _are_numbers(sample) or not sample
    choices = FLAGS if column.kind == "flag" else [choice.casefold() for choice in column.choices]
    return not choices or 2 * sum(cell.casefold() in choices for cell in sample) >= len(sample)


def _are_numbers(sample: Sequence[str]) -> bool:
    numbers = sum(len(cell) < 40 and bool(_NUMBER.fullmatch(cell)) for cell in sample)
    return 2 * numbers >= len(sample) > 0


def _looks_like_data(header: str, sample: Sequence[str], absent: Sequence[Column]) -> bool:
    """Whether a column has amounts, or the name or the words of a column that is not there."""
    if not sample or _LABELS.fullmatch(header):
        return False
    if any(c.kind == "text" and c.name != "name" and c.name in header.split("_") for c in absent):
        return True
    return _are_numbers(sample) or any(_fits(sample, c) for c in absent if c.choices)
