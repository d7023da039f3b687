"""Weights, sizes, speeds and durations as OpenStreetMap's mappers write them."""

import math
import re

_NO_LIMIT = {"", "none", "no", "default", "unsigned", "no_sign", "no_indications", "unknown"}
_SHORT_TON_T = 0.90718474
_POUND_T = _SHORT_TON_T / 2000
_FOOT_M = 0.3048
# A bare "ton" is taken as the smallest one, which errs on the safe side.
_TONNES = {
    **dict.fromkeys(("", "t", "to", "tonne", "tonnes"), 1.0),
    **dict.fromkeys(("st", "ton", "tons"), _SHORT_TON_T),
    **dict.fromkeys(("lb", "lbs", "pounds"), _POUND_T),
    "lt": 2240 * _POUND_T,
    "kg": 0.001,
}
_METRES = {
    **dict.fromkeys(("", "m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("'", "ft", "foot", "feet"), _FOOT_M),
    **dict.fromkeys(('"', "in"), _FOOT_M / 12),
    "cm": 0.01,
}
_KMH = {**dict.fromkeys(("", "kmh", "kph"), 1.0), "mph": 1.609344, "knots": 1.852}
_HOURS = {"d": 24.0, "h": 1.0, "m": 1 / 60, "s": 1 / 3600}
_D, _H, _M, _S = (rf"(?P<{unit}>\d{{1,6}}(?:[.,]\d+)?)" for unit in _HOURS)
_CLOCK = re.compile(r"(?P<h>\d{1,3}):(?P<m>\d\d)(?::(?P<s>\d\d))?(?: ?h)?")
_PERIOD = re.compile(rf"p(?:0+y)?(?:0+m)?(?:{_D}d)?(?:t(?:{_H}h)?(?:{_M}m)?(?:{_S}s)?)?")
# A bare `1.30` may be hours or minutes, so only a whole number may go without its unit.
_SPELT_OUT = re.compile(
    rf"(?!\d+[.,]\d+$)(?:{_D} *d(?:ays?)? *)?(?:{_H} *h(?:ours?|rs?)?\.? *)?"
    rf"(?:{_M} *(?:m|mins?|minutes?)?\.?)?"
)
_QUANTITY = re.compile(r"(\d+(?:[.,]\d+)?) *([a-z'\"]*)\.?")
_FEET_AND_INCHES = re.compile(r"(\d+) *(?:'|ft|feet)[ -]*(\d+(?:\.\d+)?) *(?:\"|''?|in|inches)?")
_THOUSANDS = re.compile(r"(?<=\d)[,. ](?=\d{3} *(?:lb|pounds|kg))")
_QUOTES = str.maketrans("\u2019\u2032\u00b4\u201d\u2033", "'''\"\"")
# No road is signed for more: a larger bare number is in kilograms, pounds or centimetres.
_LARGEST_BARE_NUMBER = 200
_LONGEST_MEASURE = 40


def tonnes(text: str) -> float | None:
    """A weight limit: infinite if there is none, and None if it cannot be read."""
    return _quantity(_THOUSANDS.sub("", text.strip().casefold()), _TONNES)


def metres(text: str) -> float | None:
    """A limit on a size: infinite if there is none, and None if it cannot be read."""
    text = text.strip().casefold().translate(_QUOTES)
    if text == "below_default":
        return 0.0
    if len(text) <= _LONGEST_MEASURE and (match := _FEET_AND_INCHES.fullmatch(text)):
        return (int(match[1]) + float(match[2]) / 12) * _FOOT_M
    return _quantity(text, _METRES)


def kmh(text: str) -> float | None:
    """A speed limit, or None for anything but a figure, such as `DE:urban` or `none`."""
    speed = _quantity(text.strip().casefold().replace("/", ""), _KMH)
    return speed if speed and 1 <= speed < math.inf else None


def hours(text: str) -> float | None:
    """A duration as `1:45`, `01:45:00`, `P0DT1H45M`, `1 h 45 min` or in minutes.

    Of a range or a list, it is the longest. None if it cannot be read.
    """
    if len(text := text.strip().casefold()) > _LONGEST_MEASURE:
        return None
    parts = re.split(r" *[-\u2013;] *", text)
    if len(parts) > 1 and parts[0].isdecimal():  # In `2-3 h`, the unit is that of both.
        parts[0] += re.sub(r"[\d.,:]", "", parts[-1])
    durations = [_hours(part) for part in parts]
    return max(durations) if all(durations) else None


def _hours(text: str) -> float:
    match = _CLOCK.fullmatch(text) or _PERIOD.fullmatch(text) or _SPELT_OUT.fullmatch(text)
    parts = match.groupdict("0") if match else {}
    return sum(float(number.replace(",", ".")) * _HOURS[unit] for unit, number in parts.items())


def _quantity(text: str, units: dict[str, float]) -> float | None:
    if text in _NO_LIMIT:
        return math.inf
    match = len(text) <= _LONGEST_MEASURE and _QUANTITY.fullmatch(text)
    if not match or match[2] not in units:
        return None
    number = float(match[1].replace(",", "."))
    return number * units[match[2]] if match[2] or number <= _LARGEST_BARE_NUMBER else None
