"""Parse the values of OpenStreetMap's tags: quantities with units, conditions and seasons."""

import math
import re
from collections.abc import Iterable, Mapping
from datetime import date

from geodata.roads.osm_tags import ALL_OF, NO, SEASONAL_KEYS, Tags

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

NEVER = date.max.isoformat()

_CONDITIONAL = re.compile(r"(?<![^@;])([^@;]++)@((?:\([^)]{0,255}+\)|[^;])*+)")
_FOR_ACCESS = {"destination", "delivery"}
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = "|".join(MONTHS)
# Not a time such as 20:00 or 0700-2000, nor a weight. No road was mapped before 2005.
_YEAR = re.compile(r"(?<![\d:<>=])(?<![<>=] )20(?:0[5-9]|[1-9]\d)(?![\d:]| ?(?:kg|lb))")
_AFTER_YEAR = re.compile(rf"\b({_MONTH})[a-z]*(?: *(\d\d?)(?![\d:])(?: *- *(\d\d?)(?![\d:]))?)?")
_ISO_REST = re.compile(r"-(\d\d)-(\d\d)")
_LONGEST_CONDITION = 255

_ALL_YEAR = {*NO, "", "none", "unknown", "all", "all_year", "all_weather", "year_round"}
_WHOLE_YEARS = ({"spring", "summer", "autumn", "winter"}, {"dry_season", "wet_season"})
_MONTH_NAME = rf"\b({'|'.join(MONTHS)})(?:r?uary|ch|il|e|y|ust|t|t?ember|ober)?\b"
_DAY = r" \d\d?| [a-z]{2}\[-?\d\]"
_SPAN = re.compile(rf"{_MONTH_NAME}(?:(?:{_DAY})? ?- ?(?:\d{{4}} )?{_MONTH_NAME})?")
_BETWEEN_RULES = re.compile(r";|(?:(?<=:\d\d)|(?<=off)),(?= *[a-z])")
_SHUT = re.compile(r"\b(?:off|closed)$")


def parse_tonnes(text: str) -> float | None:
    """Parse a weight limit. Return infinity if there is none, and None if it is unreadable."""
    return _quantity(_THOUSANDS.sub("", text.strip().casefold()), _TONNES)


def parse_metres(text: str) -> float | None:
    """Parse a size limit. Return infinity if there is none, and None if it is unreadable."""
    text = text.strip().casefold().translate(_QUOTES)
    if text == "below_default":
        return 0.0
    if len(text) <= _LONGEST_MEASURE and (match := _FEET_AND_INCHES.fullmatch(text)):
        return (int(match[1]) + float(match[2]) / 12) * _FOOT_M
    return _quantity(text, _METRES)


def parse_kmh(text: str) -> float | None:
    """Parse a speed limit. Return None for anything but a figure, such as `DE:urban` or `none`."""
    speed = _quantity(text.strip().casefold().replace("/", ""), _KMH)
    return speed if speed and 1 <= speed < math.inf else None


def parse_hours(text: str) -> float | None:
    """Parse a duration such as `1:45`, `01:45:00`, `P0DT1H45M`, `1 h 45 min` or bare minutes.

    Of a range or a list, return the longest. Return None if it is unreadable.
    """
    if len(text := text.strip().casefold()) > _LONGEST_MEASURE:
        return None
    parts = re.split(r" *[-\u2013;] *", text)
    if len(parts) > 1 and parts[0].isdecimal():  # In `2-3 h`, the unit is that of both.
        parts[0] += re.sub(r"[\d.,:]", "", parts[-1])
    durations = [_hours(part) for part in parts]
    return max(durations) if all(durations) else None


def conditionals(text: str) -> list[tuple[str, str]]:
    """Split `no @ (22:00-06:00); destination @ wet` into pairs of value and condition."""
    return [(value.strip(), when.strip()) for value, when in _CONDITIONAL.findall(text)]


def is_for_access(condition: str) -> bool:
    """Return whether a condition asks nothing but that the truck has business there."""
    alternatives = re.split(r"[;,]|\bor\b", condition.casefold())
    return any(part.strip("() ") in _FOR_ACCESS for part in alternatives)


def last_day(condition: str) -> str:
    """Return the day, as `2019-02-15`, after which all of a condition's dates have passed.

    It is `NEVER` for a condition without a year, which comes round again.
    """
    if len(condition) > _LONGEST_CONDITION:
        return NEVER
    # A comma starts another span only before a date: the rest narrow the span in front of them.
    spans = re.split(rf";|\bor\b|,(?= *(?:20\d\d\b|{_MONTH}))", condition.casefold().strip("(); "))
    return "{:04}-{:02}-{:02}".format(*max(map(_last_day, spans)))


def expiry_window(tag_sets: Iterable[Mapping[str, str]], today: date) -> tuple[str, str]:
    """Return the last day of the latest condition that has ended, and of the next to end.

    The first is blank if none has ended. Between the two days, the same bans are in force.
    """
    texts = {text for tags in tag_sets for key, text in tags.items() if "conditional" in key}
    clauses = (part for text in texts for part in text.split(ALL_OF))
    days = {last_day(when) for clause in clauses for _, when in conditionals(clause)}
    ended = {day for day in days if day < today.isoformat()}
    return max(ended, default=""), min(days - ended, default=NEVER)


def seasonal_keys(tags: Tags) -> list[str]:
    """Return the keys by which a way is shut in some season, and so unfit for a year's hauls."""
    return [
        key
        for key, text in tags.items()
        if key.startswith((*SEASONAL_KEYS, "surface", "opening_hours"))
        and any(_is_seasonal(key, value.strip()) for value in text.casefold().split(ALL_OF))
    ]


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


def _last_day(span: str) -> tuple[int, int, int]:
    """Return the year, month and day by which a span has surely ended."""
    years = list(_YEAR.finditer(span))
    if not years or "+" in span or span.rstrip(") ").endswith("-"):
        return date.max.year, 12, 31
    year, rest = max(int(match[0]) for match in years), span[years[-1].end() :]
    if iso := _ISO_REST.match(rest):
        return year, int(iso[1]), int(iso[2])
    days = [
        (MONTHS.index(month) + 1, int(last or first or 31))
        for month, first, last in _AFTER_YEAR.findall(rest)
    ]
    if not days:
        return year, 12, 31
    # In `2019 Nov 01-Feb 15` the end is in the next year.
    return year + (days[-1] < days[0]), *days[-1]


def _is_seasonal(key: str, value: str) -> bool:
    if key == "surface":
        return value in ("ice", "snow")
    if key == "opening_hours":
        return len(_open_months(value)) < len(MONTHS)
    if key.startswith("seasonal:"):  # As in `seasonal:winter=no`.
        return value in NO and any(key.partition(":")[2] in year for year in _WHOLE_YEARS)
    seasons = set(re.split(r" *[;,] *", value.replace("fall", "autumn")))
    is_whole_year = value in _ALL_YEAR or any(year <= seasons for year in _WHOLE_YEARS)
    return key in SEASONAL_KEYS and not is_whole_year


def _open_months(opening_hours: str) -> set[int]:
    """Return the months in which a timetable has service. A rule without months holds in all."""
    year = set(range(len(MONTHS)))
    served, shut = set[int](), set[int]()
    rules = _BETWEEN_RULES.split(opening_hours.replace("easter", "apr"))
    for rule in filter(None, map(str.strip, rules)):
        months, is_long = set[int](), False
        for first, last in _SPAN.findall(rule):
            start, end = MONTHS.index(first), MONTHS.index(last or first)
            span = {(start + later) % 12 for later in range((end - start) % 12 + 1)}
            months, is_long = months | span, is_long or len(span) > 2
        if not _SHUT.search(rule):
            served |= months or year
        # Days of rest and holidays, as in `Nov-Mar Su off` or `Dec 24-Jan 01 off`, are no season.
        elif not _SHUT.sub("", _SPAN.sub("", rule)).strip(" ,:0123456789") and (
            is_long or not re.search(r"\d", rule)
        ):
            shut |= months
    return (served or year) - shut
