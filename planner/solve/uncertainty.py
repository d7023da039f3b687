"""The value of the stochastic solution, and of perfect information."""

from dataclasses import replace

import numpy as np

from planner.milp.program import Floats
from planner.milp.task import Problem
from planner.model.model import Model, build_model
from planner.results import Uncertainty
from planner.solve.goals import Finding, as_problem, by_measure, goal_for
from planner.solve.jobs import Job, Jobs
from planner.study.variations import average_scenario, only_scenario


def value_scenarios(
    jobs: Jobs, model: Model, problem: Problem, finding: Finding
) -> Uncertainty | None:
    """The values for a plan that has no limits. None if the time runs out first."""
    study, x = model.study, finding.answer.x
    assert x is not None
    futures = study.scenarios.reset_index(drop=True).query("probability > 0")
    goal = goal_for(finding.weights, {}, jobs.options, ties=None)
    jobs.expected = len(futures) + 2
    average = build_model(average_scenario(study))
    # A measure that puts no price on facilities would otherwise build them all.
    thrifty = goal_for(finding.weights, {}, jobs.options, ties=())
    for_average = jobs.start(Job("The average future", as_problem(average), thrifty))
    alone = [
        jobs.start(Job(f"Only {name}", as_problem(build_model(only_scenario(study, name))), goal))
        for name in futures["scenario"]
        if not jobs.stopped
    ]
    jobs.run()
    if len(alone) < len(futures) or any(job.answer.x is None for job in alone):
        return None
    average_design = None
    if for_average.answer.x is not None:
        design = _same_facilities(average, for_average.answer.x, model)
        program = replace(problem.program.fixing_integers(design), integer=problem.program.integer)
        fixed = replace(problem, program=program)
        (met,) = jobs.run(Job("The average design", fixed, goal))
        if met.status == "stopped":
            return None
        average_design = None if met.x is None else met.value
    elif for_average.answer.status == "stopped":
        return None
    # The plan's own facilities serve each scenario too, and may beat a solve that stops at a gap.
    incurred = x * (model.units @ by_measure(finding.weights, 0))
    own = [incurred[np.isin(model.scenario, (number, -1))].sum() for number in futures.index]
    best = np.minimum(own, [job.answer.value for job in alone])
    stochastic = float(finding.answer.totals @ by_measure(finding.weights, 0))
    return Uncertainty(
        stochastic=stochastic,
        average_design=average_design,
        perfect_information=min(float(futures["probability"] @ best), stochastic),
        gap=max(
            finding.gap, *(j.answer.gap for j in (for_average, *alone) if j.answer.x is not None)
        ),
    )


def _same_facilities(source: Model, x: Floats, target: Model) -> Floats:
    design = np.zeros(target.program.size)
    design[target.variables.sites["col"]] = x[source.variables.sites["col"]]
    for column in ("col", "modules_col"):
        design[target.variables.stages[column]] = x[source.variables.stages[column]]
    return np.minimum(design, target.program.upper)
