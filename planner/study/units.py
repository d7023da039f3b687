"""Units of mass in their usual spellings, and columns that name another unit than the format's."""

import re
from collections.abc import Iterable

_POUND_T = 0.00045359237
_TONNES = {
    **dict.fromkeys(("t", "tonne", "metric ton", "metric tonne", "mt", "tonnen", "tonelada"), 1.0),
    **dict.fromkeys(("kg", "kilogram", "kilogramme", "kilo"), 0.001),
    **dict.fromkeys(("lb", "pound"), _POUND_T),
    **dict.fromkeys(("short ton", "us ton", "ton short", "ton us", "st"), 2000 * _POUND_T),
    **dict.fromkeys(("long ton", "imperial ton", "uk ton", "ton long", "lt"), 2240 * _POUND_T),
}
_OTHER_UNITS = {
    "ton", "g", "gram", "kt", "gallon", "gal", "l", "litre", "liter", "m3", "m³", "cubic metre",
    "cubic meter", "cubic yard", "drum", "barrel", "mile", "mi", "metre", "meter",
}  # fmt: skip
_UNIT_HEADER = re.compile(r"(.*_)?(units?|uom|einheit|unidad|unité)(_.*)?")
UNITS = "tonne, kg, lb, short ton or long ton"


def tonnes_per(unit: str) -> float | None:
    """None for what is no unit of mass, and for a bare `ton`, which may be any of three."""
    return _TONNES.get(_plain(unit))


def is_bare_ton(unit: str) -> bool:
    """Whether a unit is `ton` with nothing to say which."""
    return _plain(unit) == "ton"


def foreign_units(header: str, cells: Iterable[str]) -> list[str]:
    """The units other than tonnes and km in a column of the user's own, if it is one of units."""
    words = {cell: _plain(cell) for cell in cells if cell}
    are_units = [word in _TONNES or word in _OTHER_UNITS for word in words.values()]
    longest = max(map(len, words), default=0)
    # A letter or an unknown code is a unit only if the header says so.
    is_named = _UNIT_HEADER.fullmatch(header) and (any(are_units) or longest <= 3)
    if not (is_named or (all(are_units) and longest > 1)):
        return []
    return [cell for cell, word in words.items() if _TONNES.get(word) != 1 and word != "km"]


def _plain(unit: str) -> str:
    """`Short Tons/yr.` is `short ton`."""
    unit = re.sub(r"(/| per )\s*(a|y|yr|year|annum)\.?$", "", unit.casefold().strip())
    words = re.findall(r"[^\W_]+", unit.replace(".", ""))
    return " ".join(word if word == "us" else word.removesuffix("s") for word in words)
