"""Measures, money, time and optimality gaps in words that a resident understands."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from geodata.messages import counted
from planner import formatting
from planner.formatting import NBSP, and_list, exact, figure, nearly_equal, percent, roughly
from planner.measures import objective_of
from planner.proven_ranges import Estimate

if TYPE_CHECKING:
    from planner.results import Plan
    from planner.study.settings import Settings

YEAR_DAYS = 365.25
_DAYS = {"day": 1, "week": 7, "month": YEAR_DAYS / 12, "quarter": YEAR_DAYS / 4, "year": YEAR_DAYS}
_LARGE_GAP = 0.2  # as a share of the median difference between a run's plans


class MeasureWords(NamedTuple):
    """A measure's name in a heading, in a sentence, and as the title of the plan with the least."""

    label: str
    noun: str
    best: str
    unit: str = ""


WORDS = {
    "cost": MeasureWords("Cost", "cost", "Cheapest"),
    "risk": MeasureWords("Risk index", "risk", "Safest"),
    "co2": MeasureWords("CO₂ (kg)", "CO₂", "Least CO₂", f"{NBSP}kg"),
    "env_cost": MeasureWords(
        "Environmental cost", "environmental cost", "Least environmental cost"
    ),
    "nuisance": MeasureWords("Nuisance index", "nuisance", "Least nuisance"),
    "crashes": MeasureWords("Fatal crashes expected", "fatal crashes", "Fewest crashes"),
}


@dataclass(frozen=True)
class StudyUnits:
    """Formats totals, which cover all periods, in a study's currency and length of period."""

    settings: Settings

    @property
    def period(self) -> str:
        return self.settings.period_name or "period"

    @property
    def period_days(self) -> float | None:
        """Return the length of a period, which is known only if it has a common English name."""
        return _DAYS.get(self.period.casefold().removesuffix("s"))

    @property
    def horizon(self) -> str:
        """Return the time that the study covers, such as `one year` or `10 years`."""
        periods, noun = self.settings.periods, self.period.removesuffix("s")
        return f"one {noun}" if periods == 1 else counted(periods, noun)

    def money(self, amount: float) -> str:
        """Format a sum of money, such as `EUR 11.5 million` or `€923,000`."""
        currency = self.settings.currency
        space = NBSP if currency[-1:].isalpha() else ""
        return f"{formatting.MINUS if amount < 0 else ''}{currency}{space}{roughly(abs(amount))}"

    def how_often(self, total: float) -> str:
        """Format a count of events as a frequency, such as `one in 1,200 years` or `2.3 a year`."""
        if total <= 0:
            return "none"
        days, span, noun = self.period_days, float(self.settings.periods), self.period
        if days:
            span, noun = span * days / YEAR_DAYS, "year"
        if total > span / 1.5:
            return f"{roughly(total / span, 2)} a {noun}"
        return f"one in {roughly(span / total, 2)} {noun.removesuffix('s')}s"

    def trucks(self, loads: float) -> str:
        """Format truckloads as a rate, such as `4.2 a day`, if the period's length is known."""
        if not self.period_days:
            return ""
        daily = loads / self.settings.periods / self.period_days
        unit = next((unit for unit in ("day", "week") if daily * _DAYS[unit] >= 1), "year")
        return f"{roughly(daily * _DAYS[unit], 2)} a {unit}"


def change(value: float, base: float, name: str = "cost", *, unit: str = "") -> str:
    """Describe a change as `8.1% more`, or as an amount where a share would mean nothing."""
    if nearly_equal(value, base):
        return "the same"
    is_share = base > 0 and value >= 0
    size = percent(value / base - 1) if is_share else roughly(abs(value - base)) + unit
    return f"{size} {'more' if value > base else 'fewer' if is_countable(name) else 'less'}"


def is_countable(name: str) -> bool:
    """Return whether English says `fewer` of the named figure, and not `less`."""
    return name == "crashes" or name not in WORDS


def distances(metres: Iterable[float]) -> str:
    """Describe the materials' exposure bands, as in `300 m or 800 m (depending on the waste)`."""
    first, *others = map(formatting.distance, sorted(set(metres)))
    joint = "or" if len(others) == 1 else "to"
    return f"{first} {joint} {others[-1]} (depending on the waste)" if others else first


def present_value(settings: Settings) -> str:
    """Return `present value at 5% a year`, or a blank if the study discounts none of its costs."""
    # With phases, even a single period earns back a module's unspent cost a period later.
    if not settings.discount_rate or (settings.periods == 1 and not settings.phased):
        return ""
    period = settings.period_name.removesuffix("s") or "period"
    return f"present value at {exact(100 * settings.discount_rate)}% a {period}"


def measure_label(name: str, settings: Settings) -> str:
    """Return a measure's heading, which for a discounted cost says that it is a present value."""
    basis = present_value(settings) if name == "cost" else ""
    return f"{WORDS[name].label}, {basis}" if basis else WORDS[name].label


def nouns(measures: Iterable[str]) -> str:
    """List measures in a sentence, as in `cost, risk and CO₂`."""
    return and_list(WORDS[name].noun for name in measures)


def objective(weights: Mapping[str, float]) -> str:
    """Name what a plan minimised: one measure, or a `weighted score`."""
    return nouns(weights) if list(weights.values()) == [1] else "weighted score"


def describe_goal(plan: Plan, run_options: Mapping[str, Any]) -> str:
    """Say what a plan was solved for, as in `least cost, with risk at most 5,000 and T1 closed`."""
    conditions = [
        *(f"{WORDS[name].noun} at most {exact(most)}" for name, most in plan.limits.items()),
        *(f"{name} open" for name in run_options["opened"]),
        *(f"{name} closed" for name in run_options["closed"]),
        *(["any one site to spare"] if run_options.get("survive") else []),
    ]
    aim = f"{'fewest' if plan.weights == {'crashes': 1} else 'least'} {objective(plan.weights)}"
    return f"{aim}, with {and_list(conditions)}" if conditions else aim


def weighted_sum(weights: Mapping[str, float]) -> str:
    """Write out the formula of a weighted score."""
    return " + ".join(f"{w:.4g} {formatting.TIMES} {WORDS[m].noun}" for m, w in weights.items())


def objective_amount(value: float, weights: Mapping[str, float], currency: str) -> str:
    """Format an amount of an objective, such as `64,164 EUR`, `64,164 in cost` or `120 in risk`."""
    is_money = currency and weights == {"cost": 1}
    return f"{figure(value)} {currency if is_money else 'in ' + objective(weights)}"


def absolute_gap(plans: Sequence[Plan]) -> float:
    """Return the most by which a run's plans may miss the optimum, in the first one's objective.

    It is infinite if a search was stopped before it had a bound.
    """
    weights = plans[0].weights
    # A plan that minimises something else has cost as its tie-break, and its gap covers that.
    covered = (p for p in plans if p.weights == weights or weights == {"cost": 1})
    estimates = (Estimate.of_search(objective_of(p.totals, weights), p.gap) for p in covered)
    return max(estimate.high - estimate.low for estimate in estimates)


def gap_warning(plans: Sequence[Plan], currency: str) -> str:
    """Return a warning if the gap is large beside the differences between plans, else a blank."""
    weights, margin = plans[0].weights, absolute_gap(plans)
    first, *others = (objective_of(plan.totals, weights) for plan in plans)
    sizes = [abs(other - first) for other in others if not math.isclose(other, first)]
    if not sizes or margin <= _LARGE_GAP * (typical := statistics.median(sizes)):
        return ""
    enough = 10 ** math.floor(math.log10(_LARGE_GAP * typical / (abs(first) or typical)))
    off = objective_amount(margin, weights, currency) if math.isfinite(margin) else "any amount"
    return (
        f"The gap is large beside the differences between these plans: a search may be off by "
        f"{off}, and the typical difference is {objective_amount(typical, weights, currency)}. "
        "A closer search may choose other sites. "
        f"Solve again with `gap={figure(min(enough, 0.1))}`, and time enough to reach it."
    )
