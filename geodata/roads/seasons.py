"""Ways that are there for only a part of the year, such as ice roads and summer ferries."""

import re

from geodata.roads.conditions import MONTHS
from geodata.roads.tags import ALL_OF, NO, SEASONAL_KEYS, Tags

_ALL_YEAR = {*NO, "", "none", "unknown", "all", "all_year", "all_weather", "year_round"}
_WHOLE_YEARS = ({"spring", "summer", "autumn", "winter"}, {"dry_season", "wet_season"})
_MONTH = rf"\b({'|'.join(MONTHS)})(?:r?uary|ch|il|e|y|ust|t|t?ember|ober)?\b"
_DAY = r" \d\d?| [a-z]{2}\[-?\d\]"
_SPAN = re.compile(rf"{_MONTH}(?:(?:{_DAY})? ?- ?(?:\d{{4}} )?{_MONTH})?")
_BETWEEN_RULES = re.compile(r";|(?:(?<=:\d\d)|(?<=off)),(?= *[a-z])")
_SHUT = re.compile(r"\b(?:off|closed)$")


def seasonal_keys(tags: Tags) -> list[str]:
    """The keys by which a way is shut in some season, so that a year's hauls cannot count on it."""
    return [
        key
        for key, text in tags.items()
        if key.startswith((*SEASONAL_KEYS, "surface", "opening_hours"))
        and any(_is_seasonal(key, value.strip()) for value in text.casefold().split(ALL_OF))
    ]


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
    """The months in which a timetable has any service. A rule without months holds in all."""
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
