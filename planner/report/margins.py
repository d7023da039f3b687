"""A gap as an amount, and whether it is large beside the differences that are reported."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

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
    """The most by which any of a run's plans may miss the best, in the first plan's objective."""
    weights = plans[0].weights
    # A plan that minimises something else has cost as its tie-break, and its gap covers that.
    own = (p for p in plans if p.weights == weights or weights == {"cost": 1})
    known = (p.gap * abs(objective_of(p.totals, weights)) for p in own if math.isfinite(p.gap))
    return max(known, default=0.0)


def tie_margin(plan: Plan, gap: float) -> float:
    """The difference from a plan's objective that ties with it, when searching to `gap`."""
    share = max(gap, plan.gap) if math.isfinite(plan.gap) else gap
    return share * abs(objective_of(plan.totals, plan.weights))


def run_caution(plans: Sequence[Plan], currency: str) -> str:
    """A warning if the gap is large beside what the other plans add to the first. Else blank."""
    first, *others = (objective_of(plan.totals, plans[0].weights) for plan in plans)
    return caution(run_margin(plans), (other - first for other in others), plans[0], currency)


def caution(margin: float, differences: Iterable[float], plan: Plan, currency: str) -> str:
    """A warning if `margin` is large beside some differences in a plan's objective. Else blank."""
    total = abs(objective_of(plan.totals, plan.weights))
    sizes = [abs(own) for own in differences if abs(own) > 1e-9 * total]
    if not sizes or margin <= _LARGE * (typical := statistics.median(sizes)):
        return ""
    enough = 10 ** math.floor(math.log10(_LARGE * typical / (total or margin)))
    return (
        f"The gap is large beside the differences between these plans: a search may be off by "
        f"{amount(margin, plan.weights, currency)}, and the typical difference is "
        f"{amount(typical, plan.weights, currency)}. A closer search may choose other sites. "
        f"Solve again with --gap {wording.figure(min(enough, 0.1))}, and time enough to reach it."
    )
