"""Tell people per area from counts of people, by what a file calls them."""

import re
import unicodedata
from collections.abc import Sequence

from geodata.errors import InputError, Note, Problem

KM2_OF_UNIT = {"per_km2": 1.0, "per_ha": 0.01, "per_sq_mile": 2.589988110336, "per_m2": 1e-6}
UNIT_FIX = 'Set population_unit to "per_km2", "per_ha" or "per_sq_mile", or to "people" for counts.'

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


def is_called_density(label: str) -> bool:
    """Whether a name speaks of people per area, with or without a unit."""
    return bool(_DENSITY.search(_words(label)) or _named_unit(label))


def told_unit(
    file: str,
    units: Sequence[str],
    titles: Sequence[str],
    hints: Sequence[str] = (),
    column: str | None = None,
) -> tuple[str, list[Note]]:
    """The `population_unit` that labels give, or else "people".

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


def _named_unit(label: str) -> str | None:
    words = _words(label)
    return next((unit for unit, pattern in _UNITS.items() if pattern.search(words)), None)


def _words(label: str) -> str:
    """`PopPerKm²` and `pop_per_km^2` as `pop per km2`. Only an exponent keeps its minus."""
    text = unicodedata.normalize("NFKC", label).replace("\u2212", "-")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[\^*{}]", "", text)).casefold()
    return re.sub(r"(?:[\s_.]|-(?!2\b))+", " ", text).strip()
