"""Measures, money, time and optimality gaps in words that a resident understands."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from planner import formatting
from planner.formatting import (
    NBSP,
    and_list,
    exact,
    figure,
    given,
    in_units,
    nearly_equal,
    percent,
    percentage,
    quantity,
    rough_count,
    roughly,
)
from planner.language import N_, _, ngettext, spoken
from planner.measures import objective_of
from planner.proven_ranges import Estimate
from planner.study.period_words import duration, own_word, per_period, period_noun
from planner.study.units import IN_A_YEAR, time_named

if TYPE_CHECKING:
    from planner.results import Plan
    from planner.study.settings import Settings

YEAR_DAYS = 365.25
_LARGE_GAP = 0.2  # as a share of the median difference between a run's plans
# The metric unit of each figure that has one.
UNITS = {
    "co2": "kg",
    "truck_km": "km",
    "km": "km",
    "tonnes": "t",
    "tonne_km": "t km",
    "other_modes_t": "t",
}
# The figures that mean something only beside each other. A weighted score has no name.
INDEXES = ("risk", "lane_risk", "nuisance", "")


class Comparatives(NamedTuple):
    """The messages for more of something, for less of it, and for the same."""

    more: str
    less: str
    same: str


class MeasureWords(NamedTuple):
    """The messages about a measure.

    Attributes:
        label: Its name in a heading.
        noun: Its name in a sentence.
        best: The title of the plan with the least.
        least: Its superlative, to follow `the`.
        parts: The heading over its parts.
    """

    label: str
    noun: str
    best: str
    least: str
    parts: str
    comparatives: Comparatives


WORDS = {
    "cost": MeasureWords(
        *(N_("Cost"), N_("cost"), N_("Cheapest"), N_("least cost"), N_("Where the cost arises")),
        Comparatives(N_("{size} more cost"), N_("{size} less cost"), N_("the same cost")),
    ),
    "risk": MeasureWords(
        *(N_("Risk index"), N_("risk"), N_("Safest"), N_("least risk")),
        N_("Where the risk arises"),
        Comparatives(N_("{size} more risk"), N_("{size} less risk"), N_("the same risk")),
    ),
    "co2": MeasureWords(
        *(N_("CO₂ ({kg})"), N_("CO₂"), N_("Least CO₂"), N_("least CO₂")),
        N_("Where the CO₂ arises"),
        Comparatives(N_("{size} more CO₂"), N_("{size} less CO₂"), N_("the same CO₂")),
    ),
    "env_cost": MeasureWords(
        *(N_("Environmental cost"), N_("environmental cost"), N_("Least environmental cost")),
        *(N_("least environmental cost"), N_("Where the environmental cost arises")),
        Comparatives(
            N_("{size} more environmental cost"),
            N_("{size} less environmental cost"),
            N_("the same environmental cost"),
        ),
    ),
    "nuisance": MeasureWords(
        *(N_("Nuisance index"), N_("nuisance"), N_("Least nuisance"), N_("least nuisance")),
        N_("Where the nuisance arises"),
        Comparatives(
            N_("{size} more nuisance"), N_("{size} less nuisance"), N_("the same nuisance")
        ),
    ),
    "crashes": MeasureWords(
        *(N_("Fatal road crashes expected"), N_("fatal road crashes"), N_("Fewest crashes")),
        *(N_("fewest fatal road crashes"), N_("Where the fatal road crashes arise")),
        Comparatives(
            N_("{size} more fatal road crashes"),
            N_("{size} fewer fatal road crashes"),
            N_("the same fatal road crashes"),
        ),
    ),
}
_OF_AN_AMOUNT = Comparatives(N_("{size} more"), N_("{size} less"), N_("the same"))
_OF_A_COUNT = _OF_AN_AMOUNT._replace(less=N_("{size} fewer"))


@dataclass(frozen=True)
class StudyUnits:
    """Formats totals, which cover all periods, in a study's currency and length of period."""

    settings: Settings

    @property
    def period(self) -> str:
        return period_noun(self.settings.period_name)

    @property
    def period_days(self) -> float | None:
        """Return the length of a period, which is known only if it has a common name."""
        time = time_named(self.settings.period_name)
        return YEAR_DAYS / IN_A_YEAR[time] if time else None

    @property
    def horizon(self) -> str:
        """Return the time that the study covers, such as `one year` or `10 years`."""
        return self.duration(self.settings.periods)

    def duration(self, periods: int) -> str:
        return duration(self.settings.period_name, periods)

    def per_period(self, amount: str) -> str:
        """Return an amount as a rate, such as `5% a year`."""
        return per_period(self.settings.period_name, amount)

    def money(self, amount: float) -> str:
        """Format a sum of money, such as `EUR 11.5 million` or `€923,000`."""
        currency, text = self.settings.currency, roughly(abs(amount))
        if currency[-1:].isalpha():
            text = _("{currency} {amount}", currency=currency, amount=text)
        elif currency:
            text = _("{symbol}{amount}", symbol=currency, amount=text)
        return (formatting.MINUS if amount < 0 else "") + text.replace(" ", NBSP)

    def how_often(self, total: float) -> str:
        """Format a count of events as a frequency, such as `one in 1,200 years` or `2.3 a year`."""
        if total <= 0:
            return _("none")
        days, span, name = self.period_days, float(self.settings.periods), self.settings.period_name
        if days:
            span, name = span * days / YEAR_DAYS, "year"
        if total > span / 1.5:
            return per_period(name, roughly(total / span, 2))
        count, n = float(f"{span / total:.2g}"), rough_count(span / total, 2)
        if days:
            return ngettext("one in {n} year", "one in {n} years", count, n=n)
        return ngettext("one in {n} period", "one in {n} periods", count, n=n) + own_word(name)

    def trucks(self, loads: float) -> str:
        """Format truckloads as a rate, such as `4.2 a day`, if the period's length is known."""
        if not self.period_days:
            return ""
        time, count = self._rate(loads)
        return per_period(time, roughly(count, 2))

    def is_total(self, loads: float) -> bool:
        """Return whether the rate of some truckloads is their total too, as for a single year."""
        return not self.period_days or math.isclose(self._rate(loads)[1], loads)

    def _rate(self, loads: float) -> tuple[str, float]:
        """Return the shortest time in which there is a whole load, and the loads in that time."""
        yearly = loads / self.settings.periods * YEAR_DAYS / (self.period_days or 1)
        time = next((time for time in ("day", "week") if yearly >= IN_A_YEAR[time]), "year")
        return time, yearly / IN_A_YEAR[time]


def index(value: float, say: Callable[[float], str] = figure) -> str:
    """Format an index such as the risk's, with no more digits than a reader can take in."""
    return roughly(value, 4) if abs(value) >= 1e6 and not spoken().is_terminal else say(value)


def measured(value: float, name: str, say: Callable[[float], str] = figure) -> str:
    """Format a named figure in the reader's units, which it does not name."""
    if name in INDEXES:
        return say(value) if say is roughly else index(value, say)
    unit = UNITS.get(name, "")
    return given(value, unit) if say is exact else say(in_units(value, unit))


def to_a_tenth(length: float) -> str:
    """Format a length to one decimal, unless that would show none at all."""
    return figure(round(length, 1) or length)


def compare(value: float, base: float, words: Comparatives, unit: str = "") -> str:
    """Describe a change as a share, or as an amount where a share would mean nothing."""
    if nearly_equal(value, base):
        return _(words.same)
    size = quantity(abs(value - base), unit, roughly) if unit else roughly(abs(value - base))
    size = percent(value / base - 1) if base > 0 and value >= 0 else size
    return _(words.more if value > base else words.less, size=size)


def change(value: float, base: float, name: str = "cost") -> str:
    """Describe a change in a named figure, as in `8.1% more`."""
    words = _OF_A_COUNT if is_countable(name) else _OF_AN_AMOUNT
    return compare(value, base, words, UNITS.get(name, ""))


def difference(value: float, base: float, measure: str) -> str:
    """Describe a change with its measure, as in `32% less risk`."""
    return compare(value, base, WORDS[measure].comparatives, UNITS.get(measure, ""))


def is_countable(name: str) -> bool:
    """Return whether English says `fewer` of the named figure, and not `less`."""
    return name == "crashes" or name not in WORDS


def distances(metres: Iterable[float]) -> str:
    """Describe the materials' exposure bands, as in `300 m or 800 m (depending on the waste)`."""
    first, *others = map(formatting.distance, sorted(set(metres)))
    if len(others) > 1:
        return _("{low} to {high} (depending on the waste)", low=first, high=others[-1])
    if others:
        return _("{low} or {high} (depending on the waste)", low=first, high=others[0])
    return first


def discount(settings: Settings) -> str:
    """Return `5% a year`, or a blank if the study discounts none of its costs."""
    # With phases, even a single period earns back a module's unspent cost a period later.
    if not settings.discount_rate or (settings.periods == 1 and not settings.phased):
        return ""
    return per_period(settings.period_name, percentage(100 * settings.discount_rate))


def present_value(settings: Settings) -> str:
    """Return `present value at 5% a year`, or a blank if the study discounts none of its costs."""
    return (rate := discount(settings)) and _("present value at {rate}", rate=rate)


def measure_label(name: str, settings: Settings) -> str:
    """Return a measure's heading, which for a discounted cost says that it is a present value."""
    basis = present_value(settings) if name == "cost" else ""
    return ", ".join(filter(None, [_(WORDS[name].label), basis]))


def noun(measure: str) -> str:
    """Name a measure in a sentence."""
    return _(WORDS[measure].noun)


def nouns(measures: Iterable[str]) -> str:
    """List measures in a sentence, as in `cost, risk and CO₂`."""
    return and_list(map(noun, measures))


def sole_measure(weights: Mapping[str, float]) -> str:
    """Return the measure that is a whole objective, or a blank for a weighted score."""
    return next(iter(weights)) if list(weights.values()) == [1] else ""


def objective(weights: Mapping[str, float]) -> str:
    """Name what a plan minimised: one measure, or a `weighted score`."""
    return nouns(weights) if sole_measure(weights) else _("weighted score")


def least(weights: Mapping[str, float]) -> str:
    """Return an objective's superlative, to follow `the`: `least risk`, `fewest fatal crashes`."""
    return _(WORDS[name].least) if (name := sole_measure(weights)) else _("least weighted score")


def describe_goal(plan: Plan, run_options: Mapping[str, Any]) -> str:
    """Say what a plan was solved for, as in `least cost, with risk at most 5,000 and T1 closed`."""
    conditions = [
        *(
            _("{measure} at most {amount}", measure=noun(name), amount=measured(most, name, exact))
            for name, most in plan.limits.items()
        ),
        *(_("{site} open", site=name) for name in run_options["opened"]),
        *(_("{site} closed", site=name) for name in run_options["closed"]),
        *([_("any one site to spare")] if run_options.get("survive") else []),
    ]
    aim = least(plan.weights)
    return (
        _("{aim}, with {conditions}", aim=aim, conditions=and_list(conditions))
        if conditions
        else aim
    )


def weighted_sum(weights: Mapping[str, float]) -> str:
    """Write out the formula of a weighted score."""
    factors = {name: in_units(weight, per=UNITS.get(name, "")) for name, weight in weights.items()}
    return " + ".join(
        f"{spoken().number(f'{factor:.4g}')} {formatting.TIMES} {noun(name)}"
        for name, factor in factors.items()
    )


def objective_amount(value: float, weights: Mapping[str, float], currency: str) -> str:
    """Format an amount of an objective, such as `64,164 EUR`, `64,164 in cost` or `120 in risk`."""
    amount = measured(value, sole_measure(weights))
    if currency and weights == {"cost": 1}:
        return f"{amount} {currency}"
    return _("{amount} in {measure}", amount=amount, measure=objective(weights))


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
