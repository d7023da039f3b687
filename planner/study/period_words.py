"""A study's periods in words.

A `period_name` that is a known length of time, in any language, gets the report's own word and its
plural. Any other is the user's word, and is never inflected.
"""

from planner.language import N_, NN_, _, ngettext, term
from planner.study.units import time_named

# For each length of time: its noun, one that is numbered, and a count of them.
_WORDS = {
    None: (N_("period"), N_("period {number}"), NN_("one period", "{n} periods")),
    "year": (N_("year"), N_("year {number}"), NN_("one year", "{n} years")),
    "half year": (
        N_("half year"),
        N_("half year {number}"),
        NN_("one half year", "{n} half years"),
    ),
    "quarter": (N_("quarter"), N_("quarter {number}"), NN_("one quarter", "{n} quarters")),
    "month": (N_("month"), N_("month {number}"), NN_("one month", "{n} months")),
    "week": (N_("week"), N_("week {number}"), NN_("one week", "{n} weeks")),
    "day": (N_("day"), N_("day {number}"), NN_("one day", "{n} days")),
}
_RATES = {"year": N_("{amount} a year"), "week": N_("{amount} a week"), "day": N_("{amount} a day")}


def period_noun(name: str) -> str:
    """Return what to call a period, such as `year`."""
    return name if _is_own_word(name) else term(_WORDS[time_named(name)][0])


def numbered_period(name: str, number: str) -> str:
    """Return a period by its number, such as `year 5`."""
    if _is_own_word(name):
        return _("{period} {number}", period=name, number=number)
    return _(_WORDS[time_named(name)][1], number=number)


def duration(name: str, count: float) -> str:
    """Return a count of periods, such as `one year`, `10 years` or `3 periods (season)`."""
    return ngettext(*_WORDS[time_named(name)][2], count) + own_word(name)


def own_word(name: str) -> str:
    """Return the user's own word in brackets, to follow a count of periods, or else a blank."""
    return f" ({name})" if _is_own_word(name) else ""


def per_period(name: str, amount: str) -> str:
    """Return a rate, such as `4.2 a day`."""
    rate = _RATES.get(time_named(name) or "", N_("{amount} a {period}"))
    return _(rate, amount=amount, period=period_noun(name))


def _is_own_word(name: str) -> bool:
    return not time_named(name) and name.casefold() not in ("", "period", "periods")
