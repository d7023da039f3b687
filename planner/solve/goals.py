"""A study's questions as goals for the search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from planner.measures import MEASURES
from planner.milp.program import Floats
from planner.milp.task import Answer, Goal, Problem
from planner.model.model import Model
from planner.model.structure import find_structure
from planner.report.plain_text import figure
from planner.solve.options import Options


@dataclass(frozen=True, eq=False)
class Finding:
    """A solution, and the question that it answers."""

    answer: Answer
    gap: float
    weights: Mapping[str, float]
    limits: Mapping[str, float] = field(default_factory=dict)


def as_problem(model: Model) -> Problem:
    """What the solver processes need of a model."""
    return Problem(model.program, model.expected_units, find_structure(model))


def by_measure(values: Mapping[str, float], otherwise: float) -> Floats:
    """One number for each measure."""
    return np.array([values.get(measure, otherwise) for measure in MEASURES], dtype=float)


def goal_for(
    weights: Mapping[str, float],
    limits: Mapping[str, float],
    options: Options,
    *,
    ties: Sequence[str] | None,
    **others: Any,
) -> Goal:
    """Ties go to the objectives in `ties`, and last to cost, so that nothing is built idly."""
    order = (
        [] if ties is None else [m for m in dict.fromkeys([*ties, "cost"]) if not weights.get(m)]
    )
    settings: dict[str, Any] = {
        "weights": by_measure(weights, 0),
        "limits": by_measure(limits, np.inf),
        "ties": tuple(map(MEASURES.index, order)),
        "firm_tie": MEASURES.index("cost") if "cost" in order else None,
        "gap": options.gap,
        "solver": options.solver,
        "method": options.method,
        "seed": options.seed,
    }
    return Goal(**(settings | others))


def describe(answer: Answer, measures: Sequence[str]) -> str:
    """Some of an answer's totals, for a line of progress."""
    if answer.x is None:
        return "no plan"
    totals = (f"{name} {figure(answer.totals[MEASURES.index(name)])}" for name in measures)
    return ", ".join(totals)
