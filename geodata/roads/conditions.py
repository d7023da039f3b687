"""The conditions of OpenStreetMap's conditional tags, such as `no @ (22:00-06:00)`."""

import re
from collections.abc import Iterable, Mapping
from datetime import date

from geodata.roads.tags import ALL_OF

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


def conditionals(text: str) -> list[tuple[str, str]]:
    """The values and conditions in `no @ (22:00-06:00); destination @ wet`."""
    return [(value.strip(), when.strip()) for value, when in _CONDITIONAL.findall(text)]


def is_for_access(condition: str) -> bool:
    """Whether a condition asks nothing but that the truck has business there."""
    alternatives = re.split(r"[;,]|\bor\b", condition.casefold())
    return any(part.strip("() ") in _FOR_ACCESS for part in alternatives)


def last_day(condition: str) -> str:
    """The day, as `2019-02-15`, after which all of a condition's dates have passed.

    It is `NEVER` for a condition without a year, which comes round again.
    """
    if len(condition) > _LONGEST_CONDITION:
        return NEVER
    # A comma starts another span only before a date: the rest narrow the span in front of them.
    spans = re.split(rf";|\bor\b|,(?= *(?:20\d\d\b|{_MONTH}))", condition.casefold().strip("(); "))
    return "{:04}-{:02}-{:02}".format(*max(map(_last_day, spans)))


def days_around(tag_sets: Iterable[Mapping[str, str]], today: date) -> tuple[str, str]:
    """The last days of the latest condition that has ended, or blank, and of the next to end."""
    texts = {text for tags in tag_sets for key, text in tags.items() if "conditional" in key}
    clauses = (part for text in texts for part in text.split(ALL_OF))
    days = {last_day(when) for clause in clauses for _, when in conditionals(clause)}
    ended = {day for day in days if day < today.isoformat()}
    return max(ended, default=""), min(days - ended, default=NEVER)


def _last_day(span: str) -> tuple[int, int, int]:
    """The year, month and day by which a span has surely ended."""
    years = list(_YEAR.finditer(span))
    if not years or "+" in span or span.rstrip(") ").endswith("-"):
        return date.max.year, 12, 31
    year, rest = max(int(found[0]) for found in years), span[years[-1].end() :]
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
