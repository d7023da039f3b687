"""Translating a model and a study's objectives into the problem and the goals of a search."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geodata.arrays import Floats
from planner.designs import Build, Design
from planner.formatting import plain_figure
from planner.measures import MEASURES, Amounts
from planner.milp.search_data import Goal, MilpProblem, SearchResult, WarmStart
from planner.model.model import Model, find_structure
from planner.model.variables import STAGE
from planner.solve.jobs import SearchOptions
from planner.solve.outage_tests import outages_of
from planner.solve.survival_search import SurvivingProblem
from planner.study.frame import rows_of


@dataclass(frozen=True, eq=False)
class SolvedGoal:
    """A search's answer, with its gap and the weights and limits that it was found for."""

    answer: SearchResult
    gap: float
    weights: Amounts
    limits: Amounts = field(default_factory=dict)


def as_problem(model: Model) -> MilpProblem:
    """Return the arrays of a model that the solver processes need."""
    arrays = model.program, model.expected_units, find_structure(model)
    if model.study.must_survive:
        return SurvivingProblem(*arrays, outages_of(model))
    return MilpProblem(*arrays)


def warm_start_from(model: Model, design: Design) -> WarmStart:
    """Return a warm start that builds the facilities and modules of a design."""
    v, x = model.variables, np.zeros(model.program.size)
    stages = rows_of(v.stages, *STAGE)
    modules = np.array([design.get((site, kind), Build()).by(at) for site, kind, at in stages])
    x[v.stages["col"]], x[v.stages["modules_col"]] = modules > 0, modules
    for site in v.sites.records():
        hosted = (build for (at, _), build in design.items() if at == site["site"])
        x[site["col"]] = any(build.opens <= site.get("period", np.inf) for build in hosted)
    return WarmStart(x[model.program.integer])


def by_measure(values: Amounts, otherwise: float) -> Floats:
    """Return the values in the order of `MEASURES`, with `otherwise` for missing ones."""
    return np.array([values.get(measure, otherwise) for measure in MEASURES], dtype=float)


def goal_for(
    weights: Amounts,
    limits: Amounts,
    options: SearchOptions,
    *,
    ties: Sequence[str] | None,
    **others: Any,
) -> Goal:
    """Return the goal of minimising weighted measures within limits.

    Ties are broken by the objectives in `ties` and last by cost, so that nothing is built
    needlessly. With None, they are not broken. `others` are further fields of the `Goal`.
    """
    measures = () if ties is None else dict.fromkeys([*ties, "cost"])
    order = [name for name in measures if not weights.get(name)]
    goal = Goal(
        weights=by_measure(weights, 0),
        limits=by_measure(limits, np.inf),
        ties=tuple(map(MEASURES.index, order)),
        firm_tie=MEASURES.index("cost") if "cost" in order else None,
        gap=options.gap,
        solver=options.solver,
        method=options.method,
        seed=options.seed,
    )
    return replace(goal, **others)


def describe(answer: SearchResult, measures: Sequence[str]) -> str:
    """Format some of an answer's totals for a progress message."""
    if answer.x is None:
        return "no plan"
    totals = (f"{name} {plain_figure(answer.totals[MEASURES.index(name)])}" for name in measures)
    return ", ".join(totals)
