"""Numbers and measures in a resident's words."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from planner.results import Plan
    from planner.study.settings import Settings


_MINUS = "\N{MINUS SIGN}"
_NBSP = "\N{NO-BREAK SPACE}"
_TIMES = "\N{MULTIPLICATION SIGN}"
_SCALES = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


class Words(NamedTuple):
    """A measure as a heading, in a sentence, and as the title of the plan that has least of it."""

    label: str
    noun: str
    best: str
    unit: str = ""


WORDS = {
    "cost": Words("Cost", "cost", "Cheapest"),
    "risk": Words("Risk index", "risk", "Safest"),
    "co2": Words("CO₂ (kg)", "CO₂", "Least CO₂", f"{_NBSP}kg"),
    "env_cost": Words("Environmental cost", "environmental cost", "Least environmental cost"),
    "nuisance": Words("Nuisance index", "nuisance", "Least nuisance"),
    "crashes": Words("Fatal crashes expected", "fatal crashes", "Fewest crashes"),
}


def figure(value: float) -> str:
    """A number for a table: whole from 100 up, else to three significant digits."""
    if not math.isfinite(value):
        return "no limit" if value == math.inf else "\N{EN DASH}"
    size = abs(value)
    if size < 1e-9:
        return "0"
    decimals = max(0, 2 - math.floor(math.log10(size)))
    text = f"{size:,.{decimals}f}"
    return (_MINUS if value < 0 else "") + (text.rstrip("0").rstrip(".") if decimals else text)


def exact(value: float) -> str:
    """A number that the study gave, with all its digits."""
    return f"{value:,.10g}".replace("-", _MINUS) if math.isfinite(value) else figure(value)


def roughly(value: float, digits: int = 3) -> str:
    """A number for a sentence: `11.5 million`, `923,000`."""
    rounded = float(f"{value:.{digits}g}")
    for size, word in _SCALES:
        if abs(rounded) >= size:
            return f"{exact(rounded / size)}{_NBSP}{word}"
    return exact(rounded) if abs(rounded) >= 1 else figure(rounded)


def percent(share: float, *, over: str = "over ") -> str:
    """A share, never rounded to nothing or to everything unless it is."""
    size = abs(share) * 100
    if 1e-7 < size < 0.01:
        return "under 0.01%"
    if 99.5 <= size < 100 - 1e-4:
        return f"{size:.1f}%" if size < 99.95 else f"{over}99.9%"
    return f"{size:,.0f}%" if size >= 10 or size <= 1e-7 else f"{exact(float(f'{size:.2g}'))}%"


def same(value: float, other: float) -> bool:
    """Whether two totals differ only by rounding."""
    return math.isclose(value, other, rel_tol=1e-9, abs_tol=1e-9)


def change(value: float, base: float, name: str = "cost", *, unit: str = "") -> str:
    """`8.1% more` of a named figure, or the amount in `unit` where a share would mean nothing."""
    if same(value, base):
        return "the same"
    is_share = base > 0 and value >= 0
    size = percent(value / base - 1) if is_share else roughly(abs(value - base)) + unit
    return f"{size} {'more' if value > base else 'fewer' if is_counted(name) else 'less'}"


def is_counted(name: str) -> bool:
    """Whether a plan has `fewer` of a figure, and not `less`."""
    return name == "crashes" or name not in WORDS


def distance(metres: float) -> str:
    """`800 m`, `2 km`."""
    return f"{exact(metres / 1000)}{_NBSP}km" if metres >= 1000 else f"{exact(metres)}{_NBSP}m"


def distances(metres: Iterable[float]) -> str:
    """`800 m`, or `300 m or 800 m (depending on the waste)`."""
    first, *others = map(distance, sorted(set(metres)))
    joint = "or" if len(others) == 1 else "to"
    return f"{first} {joint} {others[-1]} (depending on the waste)" if others else first


def count(number: int, noun: str, plural: str = "") -> str:
    """`1 site`, `1,200 sites`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def present_value(settings: Settings) -> str:
    """`present value at 5% a year`, or nothing if the study discounts none of its costs."""
    # With phases, even a single period earns back a module's unspent cost a period later.
    if not settings.discount_rate or (settings.periods == 1 and not settings.phased):
        return ""
    period = settings.period_name.removesuffix("s") or "period"
    return f"present value at {exact(100 * settings.discount_rate)}% a {period}"


def measure_label(name: str, settings: Settings) -> str:
    """A measure's heading. That of a discounted cost says so."""
    basis = present_value(settings) if name == "cost" else ""
    return f"{WORDS[name].label}, {basis}" if basis else WORDS[name].label


def series(words: Iterable[str]) -> str:
    """`a, b and c`."""
    *first, last = list(words) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def nouns(measures: Iterable[str]) -> str:
    """`cost, risk and CO₂`."""
    return series(WORDS[name].noun for name in measures)


def objective(weights: Mapping[str, float]) -> str:
    """What a plan minimised, in a word or two."""
    is_plain = list(weights.values()) == [1]
    return WORDS[next(iter(weights))].noun if is_plain else "weighted score"


def question(plan: Plan, options: Mapping[str, Any]) -> str:
    """`least cost, with risk at most 5,000 and T1 closed`. `options` are those of its run."""
    conditions = [
        *(f"{WORDS[name].noun} at most {exact(most)}" for name, most in plan.limits.items()),
        *(f"{name} open" for name in options["opened"]),
        *(f"{name} closed" for name in options["closed"]),
    ]
    aim = f"{'fewest' if plan.weights == {'crashes': 1} else 'least'} {objective(plan.weights)}"
    return f"{aim}, with {series(conditions)}" if conditions else aim


def weighted_sum(weights: Mapping[str, float]) -> str:
    """The formula of a weighted score."""
    return " + ".join(f"{w:.4g} {_TIMES} {WORDS[name].noun}" for name, w in weights.items())


def gap(share: float) -> str:
    """How far from the best possible a plan may be."""
    return percent(share) if math.isfinite(share) else "not known"
