"""Recognising units of mass and time, in the spellings that can mean nothing else."""

import re
from collections.abc import Iterable

_POUND_T = 0.00045359237
_METRIC = {
    **dict.fromkeys(("t", "tonne", "metric ton", "metric tonne", "tonnen", "tonelada"), 1.0),
    **dict.fromkeys(("kg", "kilogram", "kilogramme", "kilogramm", "kilogramo", "kilo"), 0.001),
    **dict.fromkeys(("gram", "gramme"), 1e-6),
    "megagram": 1.0,
    "kilotonne": 1000.0,
}
_CUSTOMARY = {
    **dict.fromkeys(("lb", "pound"), _POUND_T),
    **dict.fromkeys(("short ton", "us ton", "ton short", "ton us"), 2000 * _POUND_T),
    **dict.fromkeys(("long ton", "imperial ton", "uk ton", "ton long"), 2240 * _POUND_T),
}
_TONNES = _METRIC | _CUSTOMARY
_MEANINGS = {
    "ton": "a tonne, a short ton or a long ton",
    "t": "a tonne or, as on a US manifest, a short ton",
    "mt": "a metric ton or a million tonnes",
    "mg": "a megagram or a milligram",
    "lt": "a litre or a long ton",
    "st": "a piece or a short ton",
    "g": "a gram or a gallon",
}
_OTHER_UNITS = {
    *_MEANINGS, "kt", "gallon", "gal", "l", "litre", "liter", "m3", "m³", "cubic metre",
    "cubic meter", "cubic yard", "drum", "barrel", "mile", "mi", "metre", "meter",
}  # fmt: skip
# Each length of time, with how many of it a year has and the words for it.
_TIME_UNITS = (
    ("year", 1, "a y yr year annum annual yearly jahr an année año ano anno jaar år vuosi rok"),
    ("half year", 2, "semester halbjahr semestre"),
    ("quarter", 4, "qtr quarter quarterly quartal trimestre kwartaal"),
    ("month", 12, "mo mth month monthly monat mois mes mês mese maand månad kuukausi miesiąc"),
    ("week", 365.25 / 7, "wk week weekly woche semaine semana settimana"),
    ("day", 365.25, "d day daily tag jour día dia giorno dag"),
)
_TIMES = {word: time for time, _, words in _TIME_UNITS for word in (time, *words.split())}
IN_A_YEAR = {time: count for time, count, _ in _TIME_UNITS}
_RATE = re.compile(r"(.*?)(?:(?:/|[ _](?:per|pro|par|por)[ _])(.*))?", re.IGNORECASE | re.DOTALL)
_UNIT_HEADER = re.compile(r"(.*_)?(units?|uom|einheit|unidad|unité)(_.*)?")
UNITS = "tonne, kg, lb, short ton or long ton"


def tonnes_per(unit: str) -> float | None:
    """Return the tonnes in one unit, or None if it is ambiguous or no unit of mass."""
    mass, time = _parts(unit)
    is_clear = not ambiguity(unit) and (time is None or time_named(time))
    return _TONNES.get(_plain(mass)) if is_clear else None


def ambiguity(unit: str, *, is_beside_pounds: bool = False) -> str:
    """Return a sentence with the meanings of an ambiguous unit, or else a blank."""
    mass = _parts(unit)[0]
    is_symbol = mass.strip(" .") == "t" and not is_beside_pounds
    meanings = None if is_symbol else _MEANINGS.get(_plain(mass))
    return f"'{unit}' is ambiguous: it may be {meanings}." if meanings else ""


def is_customary(unit: str) -> bool:
    """Whether a unit is the pound or a ton of pounds."""
    return _plain(_parts(unit)[0]) in _CUSTOMARY


def time_named(name: str) -> str | None:
    """Return the key of `IN_A_YEAR` that a name such as `Months` or `fiscal year` stands for."""
    name = re.sub(r"(?i)^\s*(calendar|fiscal|financial|reporting)\W", "", name)
    return _TIMES.get(name.casefold().strip()) or _TIMES.get(_plain(name))


def days_in(period_name: str) -> float | None:
    """Return the days in a period, with 365 in a year, or None if its name does not tell."""
    time = time_named(period_name)
    return None if time is None else {"week": 7, "day": 1}.get(time, 365 / IN_A_YEAR[time])


def time_of(unit: str) -> str | None:
    """Return the time in a rate such as `t/yr`, or None if the unit names none."""
    return time_named(_parts(unit)[1] or "")


def periods_in(time: str, period_name: str) -> float | None:
    """Return how many of the study's periods such a time has, or None if that is unknown."""
    period = time_named(period_name)
    # A rate for a day may be for a working day.
    if period is None or (time == "day") != (period == "day"):
        return None
    return IN_A_YEAR[period] / IN_A_YEAR[time]


def foreign_units(header: str, cells: Iterable[str], period_name: str = "") -> list[str]:
    """List the cells of a column of units that mean neither km nor tonnes per period."""
    words = {cell: _plain(_parts(cell)[0]) for cell in cells if cell}
    are_units = [is_unit(cell) for cell in words]
    longest = max(map(len, words), default=0)
    # A letter or an unknown code is a unit only if the header says so.
    is_named = _UNIT_HEADER.fullmatch(header) and (any(are_units) or longest <= 3)
    if not (is_named or (all(are_units) and longest > 1)):
        return []
    period = time_named(period_name or "year")
    return [
        cell
        for cell, word in words.items()
        if word != "km" and (tonnes_per(cell) != 1 or time_of(cell) not in (None, period))
    ]


def is_unit(text: str) -> bool:
    """Whether a text is a usual unit of mass, volume or length, however ambiguous."""
    word = _plain(_parts(text)[0])
    return word in _TONNES or word in _OTHER_UNITS


def _parts(unit: str) -> tuple[str, str | None]:
    """Split a rate into what stands before and after its `/` or `per`."""
    match = _RATE.fullmatch(unit)
    return (match[1], match[2]) if match else (unit, None)


def _plain(unit: str) -> str:
    """Normalise a unit's spelling: `Short Tons.` becomes `short ton`."""
    words = re.findall(r"[^\W_]+", unit.casefold().replace(".", ""))
    return " ".join(word if word == "us" else word.removesuffix("s") for word in words)
