"""Parse counts of people, and check them for no-data codes, densities and impossible crowds."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from geodata.arrays import Bools, Floats
from geodata.errors import InputError, Note, Problem, raise_if_any
from geodata.inputs.sources import STUDY_FILE
from geodata.inputs.table_columns import as_text, parse_columns
from geodata.inputs.text_table import TextTable
from geodata.mercator import km2
from geodata.messages import counted, listing

# A small error in a large published layer need not stop its use.
NOTABLE_SHARE = 0.01

MOST_PEOPLE = 2e9
NO_DATA_FIX = "If it stands for no data, list it in population_no_data."
ASSUMED_THERE = "People are assumed in such a zone, as beyond the layer. Write 0 if it is empty."

# Nines, and the largest numbers that integers of each size hold.
_CODES = sorted({10**digits - 1 for digits in range(3, 10)} | {255, 32767, 65534, 65535, 2**24 - 1})
_COMMON_COUNTS = 1000

# Each limit is a number of people, as in one tower or prison, plus a number for each km².
_UNLIKELY = (5_000, 200_000)
_IMPOSSIBLE = (20_000, 1_000_000)
# Whole cities are thinner than their densest quarters.
_UNLIKELY_THROUGHOUT = (200_000, 50_000)
_IMPOSSIBLE_THROUGHOUT = (2_000_000, 200_000)
_LARGEST_CITY = 40e6
_CROWDING_FIX = (
    "If that is a code for no data, list it in population_no_data. If it is a density, set "
    "population_unit. Else check the column and the CRS."
)

KM2_OF_UNIT = {"per_km2": 1.0, "per_ha": 0.01, "per_sq_mile": 2.589988110336, "per_m2": 1e-6}
UNIT_FIX = 'Set population_unit to "per_km2", "per_ha" or "per_sq_mile", or to "people" for counts.'

_Labels = Sequence[str]
_LENGTHS = {"per_km2": r"k(?:m|ilomet\w+)", "per_sq_mile": r"mi(?:les?)?", "per_m2": r"m(?:et\w+)?"}
_PER = r"(?:\b(?:per|pro|por|par|je)|/|\bdens[a-z]*) ?"
_PEOPLE = r"\b(?:pop[a-z]*|people|pers[a-z]*|hab|inh[a-z]*|ew) ?(?:\d\d|\d{4})? ?"
_UNITS = {
    unit: re.compile(
        rf"(?:{_PER}|{_PEOPLE})(?:(?:sq|square|q) ?{length}|{length} ?(?:2|sq\w*))\b"
        rf"|\b{length} ?-2\b"
    )
    for unit, length in _LENGTHS.items()
} | {"per_ha": re.compile(rf"{_PER}(?:ha|hectares?)\b")}
# WorldPop writes pd and pph in the names of its densities.
_DENSITY = re.compile(r"dens(?:it|id|\b|\d)|dicht|\b(?:pd|pph|popden)\b|per (?:acre|area)")
_COUNT = re.compile(r"\b(?:counts?|ppp)\b|(?:per|/) ?(?:grid ?)?(?:cell|pixel)")
_ONLY_PEOPLE = re.compile(r"(?:number of )?(?:people|persons?|inhabitants|residents)")


class BlockingWarning(Note):
    """A warning about so many people that the layer is used only with `population_checked`."""


def warning_for_share(text: str, share: float) -> Note:
    """Return a warning, which is blocking if it concerns a notable `share` of the people."""
    return (BlockingWarning if share > NOTABLE_SHARE else Note)("warning", text)


def raise_blocking_warnings(notes: Iterable[Note]) -> None:
    """Raise an `InputError` for any blocking warnings among a layer's notes."""
    fix = "If the layer is right as it is, write population_checked = true."
    raise_if_any(
        Problem(STUDY_FILE, note.text, fix, column="region.population")
        for note in notes
        if isinstance(note, BlockingWarning)
    )


def parse_counts(table: TextTable, column: str, coordinates: str | None = None) -> pd.Series:
    """Parse a column of people. `1.250` is a fraction only if the column has other fractions.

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
    raise_if_any(problems)
    return values[column]


def resident_counts(
    values: pd.Series, no_data: Collection[float], file: str
) -> tuple[pd.Series, list[Note]]:
    """Return the people, blank where there is no data, and warn of counts that look like codes."""
    people, notes = mask_no_data(values, no_data, file, ASSUMED_THERE)
    return people, notes + no_data_code_warnings(people.to_numpy(), file, "zone")


def no_data_code_warnings(values: Floats, file: str, noun: str) -> list[Note]:
    """Warn of each usual no-data code that tops the values or is unusually frequent."""
    numbers, times = np.unique(values[values > 0], return_counts=True)
    notes = []
    for at in np.flatnonzero(np.isin(numbers, _CODES)):
        code, is_top = numbers[at], np.isin(numbers[at:], _CODES).all()
        beside = times[(np.abs(numbers - code) <= 10) & (numbers != code)].max(initial=0)
        stands_apart = code > _COMMON_COUNTS or (at > 0 and code > 2 * numbers[at - 1])
        if (is_top and stands_apart) or times[at] >= 3 + 5 * beside:
            text = f"{file} gives {code:.0f} people to {counted(times[at], noun)}. {NO_DATA_FIX}"
            notes.append(warning_for_share(text, code * times[at] / (numbers @ times)))
    return notes


def is_no_data(values: Floats, no_data: Collection[float]) -> Bools:
    """Mark the values that are no-data codes, allowing for the rounding of a float32 code."""
    listed = np.zeros(values.shape, bool)
    for code in no_data:
        is_exact = code % 1 == 0 and abs(code) < 2**24
        listed |= np.isclose(values, code, rtol=0 if is_exact else 1e-5, atol=0)
    return listed


def mask_no_data(
    values: pd.Series, no_data: Collection[float], file: str, consequence: str
) -> tuple[pd.Series, list[Note]]:
    """Blank the negative counts and the no-data codes, and warn of how many zones lack data."""
    is_code = (values < 0) | is_no_data(values.to_numpy(float), no_data)
    raise_if_any(
        Problem(file, f"{value:g} is not a count of people.", NO_DATA_FIX, row, str(values.name))
        for row, value in values[(values > MOST_PEOPLE) & ~is_code].items()
    )
    people = values.mask(is_code)
    if not (missing := int(people.isna().sum())):
        return people, []
    seen = [f"{code:.10g}" for code in np.unique(values[is_code])]
    if values.isna().any():
        seen.append("blank")
    text = f"{file} has no data for {missing:,} of {counted(len(people), 'zone')}"
    return people, [Note("warning", f"{text} ({listing(seen)}). {consequence}")]


def check_zone_density(values: pd.Series, people: Floats, area: Floats, file: str) -> list[Note]:
    """Refuse, or warn of, zones whose `values` put too many `people` on their `area` in km²."""
    impossible = (area > 0) & _exceeds(people, area, _IMPOSSIBLE)
    raise_if_any(
        Problem(file, _crowding_message(value, size, "impossible"), _CROWDING_FIX, row)
        for (row, value), size in zip(values[impossible].items(), area[impossible], strict=True)
    )
    unlikely = np.where(area > 0, _exceeds(people, area, _UNLIKELY), people > _LARGEST_CITY)
    if not len(at := np.flatnonzero(unlikely)):
        return []
    crowd = _crowding_message(values.iloc[at[0]], area[at[0]], "unlikely")
    return [Note("warning", f"{file}, rows {listing(values.index[at])}: {crowd} {_CROWDING_FIX}")]


def check_cell_density(values: Floats, people_each: float, area: float, file: str) -> list[Note]:
    """Refuse, or warn of, overcrowded raster cells. A value of 1 stands for `people_each`."""
    if not len(dense := values[_exceeds(values * people_each, area, _UNLIKELY)]):
        return []
    most = dense.max()
    verdict = "impossible" if _exceeds(most * people_each, area, _IMPOSSIBLE) else "unlikely"
    cells = counted(int((dense == most).sum()), "cell")
    message = f"{_crowding_message(most, area, verdict)} It is in {cells}."
    if verdict == "impossible":
        raise InputError([Problem(file, message, _CROWDING_FIX)])
    return [Note("warning", f"{file}: {message} {_CROWDING_FIX}")]


def check_layer_density(zones: pd.DataFrame, file: str) -> list[Note]:
    """Refuse, or warn of, a layer denser than any city, as when densities are read as counts."""
    box = shapely.box(*shapely.total_bounds(zones["geometry"].to_numpy()))
    people, area = zones["people"].sum(), km2(np.array([box]))[0]
    # A few points say nothing of the land that they stand for.
    is_judged = len(zones) > 100 or shapely.area(zones["geometry"].to_numpy()).all()
    if not (is_judged and area > 0 and _exceeds(people, area, _UNLIKELY_THROUGHOUT)):
        return []
    message = f"It has {people:,.0f} people on {area:,.4g} km2, which is denser than any city."
    fix = "If its values are a density, set population_unit. Else check the column and the CRS."
    if _exceeds(people, area, _IMPOSSIBLE_THROUGHOUT):
        raise InputError([Problem(file, message, fix)])
    return [BlockingWarning("warning", f"{file}: {message} {fix}")]


def is_called_density(label: str) -> bool:
    """Return whether a name speaks of people per area, with or without a unit."""
    return bool(_DENSITY.search(_words(label)) or _named_unit(label))


def infer_unit(
    file: str, units: _Labels, titles: _Labels, hints: _Labels = (), column: str | None = None
) -> tuple[str, list[Note]]:
    """Return the `population_unit` that a file's labels imply, or else "people", and notes.

    Stated `units` are believed, and `titles` are followed with a warning. A label that speaks
    of a density without a unit is refused, also one among the `hints`. `column` holds the values.
    """
    for label in (*units, *titles):
        words = _words(label)
        if unit := _named_unit(label):
            text = f"{file} says '{label}', so it is read as people {unit.replace('_', ' ')}."
            if label in units:
                return unit, [Note("info", text)]
            return unit, [Note("warning", f'{text} Set population_unit to "{unit}", or "people".')]
        if _COUNT.search(words) or (label in units and _ONLY_PEOPLE.fullmatch(words)):
            return "people", []
    for label in filter(is_called_density, (*units, *titles, *hints)):
        message = f"'{label}' suggests a density, and does not say per what area."
        raise InputError([Problem(file, message, UNIT_FIX, column=column)])
    return "people", []


def _exceeds(people: Floats, area: Floats | float, limit: tuple[int, int]) -> np.ndarray:
    return people > limit[0] + limit[1] * area


def _crowding_message(value: float, area: float, verdict: str) -> str:
    place = f"on {area:.3g} km2" if area else "at one point"
    return f"A value of {value:.10g} {place} is an {verdict} crowd: too many people for the place."


def _named_unit(label: str) -> str | None:
    words = _words(label)
    return next((unit for unit, pattern in _UNITS.items() if pattern.search(words)), None)


def _words(label: str) -> str:
    """Normalise `PopPerKm²` and `pop_per_km^2` to `pop per km2`. An exponent keeps its minus."""
    text = unicodedata.normalize("NFKC", label).replace("\u2212", "-")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[\^*{}]", "", text)).casefold()
    return re.sub(r"(?:[\s_.]|-(?!2\b))+", " ", text).strip()
