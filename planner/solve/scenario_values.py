"""What a study's scenarios are worth: the stochastic solution, and perfect information.

Each search has one scenario, so together they take less memory than the plan's own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from geodata.arrays import Floats, Ints
from planner.designs import design_of
from planner.measures import objective_of
from planner.milp.program import relative_gap
from planner.milp.search_data import MilpProblem, SearchResult
from planner.model.model import Model, build_model
from planner.results import Plan, Uncertainty
from planner.solve.goals import as_problem, goal_for, warm_start_from
from planner.solve.job_streams import run_as_made
from planner.solve.jobs import Job, Jobs, SearchOptions
from planner.study.frame import rows_of
from planner.study.study import Study
from planner.study.variations import average_scenario, only_scenario


@dataclass(frozen=True, eq=False)
class _AverageDesign:
    """What is built for the average future: the values of `_integer_columns`, and its objective."""

    integers: list[Floats]
    value: float


def value_scenarios(jobs: Jobs, study: Study, plan: Plan) -> Uncertainty | None:
    """Compute the values of the stochastic solution and of perfect information.

    The plan must have no limits. Each search starts from its design, so none that is cut short
    comes out worse. Return None if the time runs out first.
    """
    chances = dict(rows_of(study.scenarios, "scenario", "probability"))
    likely = [name for name, chance in chances.items() if chance > 0]
    jobs.expected = 1 + len(chances) + len(likely)
    for_average, built = _plan_for_average(jobs, study, plan)
    if built is None and for_average.status == "stopped":
        return None
    alone = dict.fromkeys(likely, SearchResult())
    given = dict.fromkeys(chances if built else (), SearchResult())
    for (name, is_given), job in run_as_made(jobs, _searches(study, plan, built, jobs.options)):
        (given if is_given else alone)[name] = job.answer
    is_cut_short = any(answer.is_unfinished for answer in given.values())
    if is_cut_short or any(answer.x is None for answer in alone.values()):
        return None
    average_design = None
    if built and all(answer.x is not None for answer in given.values()):
        average_design = built.value + sum(chances[name] * given[name].value for name in chances)
    # The plan's own facilities serve each scenario too, and may beat a solve that stops at a gap.
    totals = plan.scenario_totals.set_index("scenario").to_dict("index")
    best = {n: min(objective_of(totals[n], plan.weights), alone[n].value) for n in likely}
    stochastic = objective_of(plan.totals, plan.weights)
    informed = min(sum(chances[name] * best[name] for name in likely), stochastic)
    bound = sum(chances[name] * float(alone[name].bound) for name in likely)
    gaps = {
        "stochastic_gap": plan.gap,
        "average_gap": float(for_average.gap) if built else 0.0,
        "perfect_information_gap": relative_gap(informed, bound),
    }
    return Uncertainty(
        stochastic=stochastic,
        average_design=average_design,
        perfect_information=informed,
        gap=max(gaps.values()),
        **gaps,
    )


def _plan_for_average(
    jobs: Jobs, study: Study, plan: Plan
) -> tuple[SearchResult, _AverageDesign | None]:
    average = build_model(average_scenario(study))
    # A measure that puts no price on facilities would otherwise build them all.
    start = warm_start_from(average, design_of(plan))
    thrifty = goal_for(plan.weights, {}, jobs.options, ties=(), warm_starts=(start,))
    (answer,) = jobs.run(Job("The average future", as_problem(average), thrifty))
    if (x := answer.x) is None:
        return answer, None
    value = float((x * average.program.integer) @ average.units @ thrifty.weights)
    return answer, _AverageDesign([x[columns] for columns in _integer_columns(average)], value)


def _searches(
    study: Study, plan: Plan, built: _AverageDesign | None, options: SearchOptions
) -> Iterator[tuple[tuple[str, bool], Job]]:
    """Yield two jobs for each scenario, by its name and by whether the facilities are given."""
    goal, design = goal_for(plan.weights, {}, options, ties=None), design_of(plan)
    for name, chance in rows_of(study.scenarios, "scenario", "probability"):
        single = build_model(only_scenario(study, name))
        problem = as_problem(single)
        if chance > 0:
            started = replace(goal, warm_starts=(warm_start_from(single, design),))
            yield (name, False), Job(f"Only {name}", problem, started)
        if built:
            flows = _flows_given(single, problem, built)
            yield (name, True), Job(f"The average design in {name}", flows, goal)


def _flows_given(model: Model, problem: MilpProblem, built: _AverageDesign) -> MilpProblem:
    """Return the problem of the flows alone, in which what is built is fixed and costs nothing."""
    program, x = problem.program, np.zeros(problem.program.size)
    for columns, values in zip(_integer_columns(model), built.integers, strict=True):
        x[columns] = values
    # The model has no room for modules that its scenario could never fill.
    fixed = replace(program.fixing_integers(np.minimum(x, program.upper)), integer=program.integer)
    return replace(problem, program=fixed, measures=problem.measures * ~program.integer[:, None])


def _integer_columns(model: Model) -> list[Ints]:
    """Return the columns of what is built, in an order that is the same for any supply."""
    v = model.variables
    return [v.sites["col"], v.stages["col"], v.stages["modules_col"]]
