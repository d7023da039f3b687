"""A gap as an amount, and whether it is large beside the differences between a run's plans."""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from planner.estimates import Estimate
from planner.measures import objective_of
from planner.report import wording

if TYPE_CHECKING:
    from planner.results import Plan

_LARGE = 0.2  # as a share of the median difference


def amount(value: float, weights: Mapping[str, float], currency: str) -> str:
    """Some of an objective: `64,164 EUR`, `64,164 in cost` or `120 in risk`."""
    is_money = currency and weights == {"cost": 1}
    return f"{wording.figure(value)} {currency if is_money else 'in ' + wording.objective(weights)}"


def run_margin(plans: Sequence[Plan]) -> float:
    """The most by which any of a run's plans may miss the best, in the first plan's objective.

    It is infinite if a search was stopped before it had a bound.
    """
    weights = plans[0].weights
    # A plan that minimises something else has cost as its tie-break, and its gap covers that.
    own = (p for p in plans if p.weights == weights or weights == {"cost": 1})
    estimates = (Estimate.of_search(objective_of(p.totals, weights), p.gap) for p in own)
    return max(each.high - each.low for each in estimates)


def run_caution(plans: Sequence[Plan], currency: str) -> str:
    """A warning if the gap is large beside what the other plans add to the first. Else blank."""
    weights, margin = plans[0].weights, run_margin(plans)
    first, *others = (objective_of(plan.totals, weights) for plan in plans)
    sizes = [abs(other - first) for other in others if not math.isclose(other, first)]
    if not sizes or margin <= _LARGE * (typical := statistics.median(sizes)):
        return ""
    enough = 10 ** math.floor(math.log10(_LARGE * typical / (abs(first) or typical)))
    off = amount(margin, weights, currency) if math.isfinite(margin) else "any amount"
    return (
        f"The gap is large beside the differences between these plans: a search may be off by "
        f"{off}, and the typical difference is {amount(typical, weights, currency)}. "
        "A closer search may choose other sites. "
        f"Solve again with --gap {wording.figure(min(enough, 0.1))}, and time enough to reach it."
    )
