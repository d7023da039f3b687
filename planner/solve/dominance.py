"""Dominance between plans: whether a plan found for one goal is a better answer to another."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.estimates import Estimate
from planner.measures import objective_of
from planner.milp.program import relative_gap
from planner.results import Plan

Amounts = Mapping[str, float]


def beats(rival: Amounts, current: Amounts, weights: Amounts, *, on_a_tie: bool = False) -> bool:
    """Whether the `rival` totals are better than the `current` ones. Cost breaks ties."""
    scores = [(objective_of(totals, weights), totals["cost"]) for totals in (current, rival)]
    decisive = (new < old for old, new in zip(*scores, strict=True) if not math.isclose(old, new))
    return next(decisive, on_a_tie)


def within(totals: Amounts, limits: Amounts) -> bool:
    """Whether totals keep to limits, but for rounding."""
    return all(totals[name] <= most + 1e-8 * abs(most) for name, most in limits.items())


def bound_of(plan: Plan) -> float:
    """Return the least that the plan's objective could be, by its gap."""
    return Estimate.of_search(objective_of(plan.totals, plan.weights), plan.gap).low


def proof_of(value: float, bound: float, wanted_gap: float) -> dict[str, Any]:
    """Return the `status` and `gap` of an objective with a bound."""
    gap = relative_gap(value, bound)
    return {"status": "optimal" if gap <= wanted_gap + 1e-9 else "feasible", "gap": gap}


def is_allowed(plan: Plan, facts: StudyLookup, limits: Amounts) -> bool:
    """Whether a plan from anywhere passes the plan check of this study, under these limits."""
    return within(plan.totals, limits) and not plan_violations(facts, replace(plan, limits={}))


def best_known_plan(
    plan: Plan, rivals: Iterable[Plan], facts: StudyLookup, wanted_gap: float
) -> Plan:
    """Return the plan, or else the best rival that is feasible for its goal and beats it."""
    best, weights = plan, plan.weights
    for rival in rivals:
        if beats(rival.totals, best.totals, weights) and is_allowed(rival, facts, plan.limits):
            best = rival
    if best is plan:
        return plan
    # What loosening a rule would save was worked out for the rival's own question.
    is_alike = (best.weights, best.limits) == (weights, plan.limits)
    rules = best.binding_rules if is_alike else best.binding_rules.assign(saving=math.nan)
    proof = proof_of(objective_of(best.totals, weights), bound_of(plan), wanted_gap)
    return replace(best, weights=weights, limits=plan.limits, binding_rules=rules, **proof)


def non_dominated(plans: Sequence[Plan], objectives: Sequence[str]) -> tuple[Plan, ...]:
    """Return the plans that no other matches or beats in every objective, by the first."""
    kept: list[Plan] = []
    for plan in sorted(plans, key=lambda plan: [plan.totals[name] for name in objectives]):
        totals = {name: plan.totals[name] for name in objectives}
        if not any(within(other.totals, totals) for other in kept):
            kept.append(plan)
    return tuple(kept)
