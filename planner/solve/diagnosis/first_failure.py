"""The first period that no plan gets through."""

from dataclasses import replace

import numpy as np

from planner.errors import NoPlanError
from planner.milp.task import Problem
from planner.model.model import Model, build_model
from planner.solve.goals import as_problem, goal_for
from planner.solve.jobs import Job, Jobs
from planner.study.study import Study
from planner.study.variations import without_cap

_NO_PLAN = "No plan exists."


def dated(jobs: Jobs, study: Study, error: NoPlanError) -> NoPlanError:
    """The error of a study without a plan, with that period in it unless time runs out."""
    settings = study.settings
    if settings.periods == 1:
        return error
    model = build_model(without_cap(study))
    problem, goal = as_problem(model), goal_for({}, {}, jobs.options, ties=None, method="exact")
    copes, fails = 0, settings.periods
    while fails - copes > 1:
        middle = (copes + fails) // 2
        (answer,) = jobs.run(Job(f"Up to period {middle}", _until(model, problem, middle), goal))
        if answer.x is not None:
            copes = middle
        elif answer.status == "infeasible":
            fails = middle
        else:
            return error
    label = "" if settings.period_labels is None else f" ({settings.period_label(fails)})"
    said = f"{_NO_PLAN} The first period that fails is period {fails}{label}."
    return NoPlanError(str(error).replace(_NO_PLAN, said, 1), error.remedies, fails)


def _until(model: Model, problem: Problem, last: int) -> Problem:
    """Without any condition on the tonnes of later periods."""
    rows = problem.program.rows
    is_later = np.zeros(len(rows), dtype=bool)
    for block in model.constraint_blocks.values():
        if "period" in block.key:
            is_later[block.span] = block.labels["period"] > last
    is_of_buildings = (np.diff(rows.matrix.indptr) > 0) & (
        abs(rows.matrix) @ ~problem.program.integer == 0
    )
    is_later &= ~is_of_buildings
    lower, upper = np.where(is_later, -np.inf, rows.lower), np.where(is_later, np.inf, rows.upper)
    program = replace(problem.program, rows=replace(rows, lower=lower, upper=upper))
    return replace(problem, program=program)
