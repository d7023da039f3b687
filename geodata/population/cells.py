"""A column of people, and the codes in it that stand for no data."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from geodata.arrays import Bools, Floats
from geodata.errors import Note, Problem, counted, listing, raise_some
from geodata.inputs.tables.columns import as_text, parse_columns
from geodata.inputs.tables.text import TextTable
from geodata.population.doubts import doubt

MOST_PEOPLE = 2e9
NO_DATA_FIX = "If it stands for no data, list it in population_no_data."
ASSUMED_THERE = "People are assumed in such a zone, as beyond the layer. Write 0 if it is empty."

# Nines, and the largest numbers that integers of each size hold.
_CODES = sorted({10**digits - 1 for digits in range(3, 10)} | {255, 32767, 65534, 65535, 2**24 - 1})
_COMMON_COUNTS = 1000


def counts(table: TextTable, column: str, coordinates: str | None = None) -> pd.Series:
    """A column of people. `1.250` is taken for a fraction only if the column has other fractions.

    It is 1250 where the file's `coordinates` column, or its commas, show the other decimal mark.
    """
    values, problems = parse_columns(replace(table, delimiter=""), [column])
    sample = " ".join(as_text(table.cells[coordinates].head(100))) if coordinates else ""
    thousands = "." if "," in sample else "," if "." in sample or table.delimiter == "," else ""
    if problems and thousands:
        text = as_text(table.cells[column])
        is_grouped = text.str.fullmatch(rf"[1-9]\d{{0,2}}[{thousands}]\d{{3}}")
        plain = text.mask(is_grouped, text.str.replace(thousands, "")).to_frame()
        values, problems = parse_columns(replace(table, cells=plain, delimiter=""), [column])
    raise_some(problems)
    return values[column]


def residents(
    values: pd.Series, no_data: Collection[float], file: str
) -> tuple[pd.Series, list[Note]]:
    """The people, blank where there is no data, and a note if some counts look like codes too."""
    people, notes = without_codes(values, no_data, file, ASSUMED_THERE)
    return people, notes + likely_codes(people.to_numpy(), file, "zone")


def likely_codes(values: Floats, file: str, noun: str) -> list[Note]:
    """A warning for each usual code that tops the values, or is far commoner than those near it."""
    numbers, times = np.unique(values[values > 0], return_counts=True)
    notes = []
    for at in np.flatnonzero(np.isin(numbers, _CODES)):
        code, is_top = numbers[at], np.isin(numbers[at:], _CODES).all()
        beside = times[(np.abs(numbers - code) <= 10) & (numbers != code)].max(initial=0)
        stands_apart = code > _COMMON_COUNTS or (at > 0 and code > 2 * numbers[at - 1])
        if (is_top and stands_apart) or times[at] >= 3 + 5 * beside:
            text = f"{file} gives {code:.0f} people to {counted(times[at], noun)}. {NO_DATA_FIX}"
            notes.append(doubt(text, code * times[at] / (numbers @ times)))
    return notes


def is_listed(values: Floats, no_data: Collection[float]) -> Bools:
    """Whether each value is one of the codes. A float32 code is never typed exactly."""
    listed = np.zeros(values.shape, bool)
    for code in no_data:
        is_exact = code % 1 == 0 and abs(code) < 2**24
        listed |= np.isclose(values, code, rtol=0 if is_exact else 1e-5, atol=0)
    return listed


def without_codes(
    values: pd.Series, no_data: Collection[float], file: str, consequence: str
) -> tuple[pd.Series, list[Note]]:
    """Counts of people, blank where the file has none, and a note of how often that was."""
    is_code = (values < 0) | is_listed(values.to_numpy(float), no_data)
    raise_some(
        Problem(file, f"{value:g} is not a count of people.", NO_DATA_FIX, row, str(values.name))
        for row, value in values[(values > MOST_PEOPLE) & ~is_code].items()
    )
    people = values.mask(is_code)
    notes = []
    if missing := int(people.isna().sum()):
        seen = [f"{code:.10g}" for code in np.unique(values[is_code])]
        if values.isna().any():
            seen.append("blank")
        text = (
            f"{file} has no data for {missing:,} of {counted(len(people), 'zone')} "
            f"({listing(seen)}). {consequence}"
        )
        notes.append(Note("warning", text))
    return people, notes
