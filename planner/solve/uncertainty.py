"""The value of the stochastic solution, and of perfect information."""

from dataclasses import replace

import numpy as np

from planner.designs import Design
from planner.milp.program import Floats, relative_gap
from planner.milp.task import Problem
from planner.model.model import Model, build_model
from planner.results import Uncertainty
from planner.solve.goals import Finding, as_problem, by_measure, goal_for, lead_of
from planner.solve.jobs import Job, Jobs
from planner.study.variations import average_scenario, only_scenario


def value_scenarios(
    jobs: Jobs, model: Model, problem: Problem, finding: Finding, design: Design
) -> Uncertainty | None:
    """The values for a plan that has no limits. None if the time runs out first.

    Each search starts from the plan's `design`, so none that is cut short comes out worse.
    """
    study, x = model.study, finding.answer.x
    assert x is not None
    futures = study.scenarios.reset_index(drop=True).query("probability > 0")
    goal = goal_for(finding.weights, {}, jobs.options, ties=None)
    jobs.expected = len(futures) + 2
    average = build_model(average_scenario(study))
    # A measure that puts no price on facilities would otherwise build them all.
    thrifty = goal_for(
        finding.weights, {}, jobs.options, ties=(), leads=(lead_of(average, design),)
    )
    for_average = jobs.start(Job("The average future", as_problem(average), thrifty))
    models = (build_model(only_scenario(study, n)) for n in futures["scenario"] if not jobs.stopped)
    alone = [
        jobs.start(
            Job(f"Only {name}", as_problem(own), replace(goal, leads=(lead_of(own, design),)))
        )
        for name, own in zip(futures["scenario"], models, strict=False)
    ]
    jobs.run()
    if len(alone) < len(futures) or any(job.answer.x is None for job in alone):
        return None
    average_design = None
    if for_average.answer.x is not None:
        built = _same_facilities(average, for_average.answer.x, model)
        program = replace(problem.program.fixing_integers(built), integer=problem.program.integer)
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
    informed = min(float(futures["probability"] @ best), stochastic)
    bound = float(futures["probability"] @ [job.answer.bound for job in alone])
    gaps = {
        "stochastic_gap": float(finding.gap),
        "average_gap": 0.0 if for_average.answer.x is None else float(for_average.answer.gap),
        "perfect_information_gap": relative_gap(informed, bound),
    }
    return Uncertainty(
        stochastic=stochastic,
        average_design=average_design,
        perfect_information=informed,
        gap=max(gaps.values()),
        **gaps,
    )


def _same_facilities(source: Model, x: Floats, target: Model) -> Floats:
    design = np.zeros(target.program.size)
    design[target.variables.sites["col"]] = x[source.variables.sites["col"]]
    for column in ("col", "modules_col"):
        design[target.variables.stages[column]] = x[source.variables.stages[column]]
    return np.minimum(design, target.program.upper)
