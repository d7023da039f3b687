"""Dominance between plans: when one that was found for another request is a better answer."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.measures import Amounts, objective_of
from planner.milp.program import relative_gap
from planner.proven_ranges import Estimate
from planner.results import Plan


def beats(other: Amounts, incumbent: Amounts, weights: Amounts, *, on_a_tie: bool = False) -> bool:
    """Return whether the `other` totals are better than the `incumbent`. Cost breaks ties."""
    scores = [(objective_of(totals, weights), totals["cost"]) for totals in (incumbent, other)]
    decisive = (new < old for old, new in zip(*scores, strict=True) if not math.isclose(old, new))
    return next(decisive, on_a_tie)


def within(totals: Amounts, limits: Amounts) -> bool:
    """Return whether totals keep to limits, but for rounding."""
    return all(totals[name] <= most + 1e-8 * abs(most) for name, most in limits.items())


def bound_of(plan: Plan) -> float:
    """Return the least that the plan's objective could be, by its gap."""
    return Estimate.of_search(objective_of(plan.totals, plan.weights), plan.gap).low


def proof_of(value: float, bound: float, wanted_gap: float) -> dict[str, Any]:
    """Return the `status` and `gap` of an objective that has this bound."""
    gap = relative_gap(value, bound)
    return {"status": "optimal" if gap <= wanted_gap + 1e-9 else "feasible", "gap": gap}


def is_allowed(plan: Plan, lookup: StudyLookup, limits: Amounts) -> bool:
    """Return whether a plan from anywhere passes this study's plan check, under these limits."""
    return within(plan.totals, limits) and not plan_violations(lookup, replace(plan, limits={}))


def best_known_plan(
    plan: Plan, others: Iterable[Plan], lookup: StudyLookup, wanted_gap: float
) -> Plan:
    """Return the plan, or the best of the `others` if one is allowed and has a lower objective."""
    best, weights = plan, plan.weights
    for other in others:
        if beats(other.totals, best.totals, weights) and is_allowed(other, lookup, plan.limits):
            best = other
    if best is plan:
        return plan
    # What loosening a rule would save was worked out for the other plan's own request.
    is_alike = (best.weights, best.limits) == (weights, plan.limits)
    rules = best.binding_rules if is_alike else best.binding_rules.assign(saving=math.nan)
    proof = proof_of(objective_of(best.totals, weights), bound_of(plan), wanted_gap)
    return replace(best, weights=weights, limits=plan.limits, binding_rules=rules, **proof)


def non_dominated(plans: Sequence[Plan], objectives: Sequence[str]) -> tuple[Plan, ...]:
    """Return the plans that no other matches or beats in every objective, in order of the first."""
    kept: list[Plan] = []
    for plan in sorted(plans, key=lambda plan: [plan.totals[name] for name in objectives]):
        totals = {name: plan.totals[name] for name in objectives}
        if not any(within(other.totals, totals) for other in kept):
            kept.append(plan)
    return tuple(kept)
