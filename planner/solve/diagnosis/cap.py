"""The least cap on a district's risk that leaves a plan."""

from collections.abc import Mapping
from dataclasses import dataclass

from geodata.messages import listing
from planner.errors import Change
from planner.milp.task import Answer, Problem
from planner.model.districts import FAMILY
from planner.model.model import Model
from planner.solve.diagnosis.changes import rounded, shown
from planner.solve.goals import goal_for
from planner.solve.jobs import Job, Jobs
from planner.study.settings import FILE_NAME


@dataclass(frozen=True, eq=False)
class LeastCap:
    """A plan with the least cap, whether that is above the study's, and what to tell the user."""

    answer: Answer
    is_higher: bool
    finding: str
    change: Change


def least_cap(
    jobs: Jobs, model: Model, problem: Problem, limits: Mapping[str, float]
) -> LeastCap | None:
    """None if no cap would do, or if time runs out first.

    The cap can only rise, so the districts that the model leaves out stay below it.
    """
    from planner.solve.diagnosis.minimax import least_bound

    cap, block = model.study.settings.max_risk, model.constraint_blocks[FAMILY]
    assert cap is not None
    goal = goal_for({"risk": 1}, limits, jobs.options, ties=None, method="exact")
    jobs.expected = 1
    (answer,) = jobs.run(Job("The least cap", problem, goal, least_bound, (block.span,)))
    if answer.x is None:
        return None
    risk = block.labels["unit"] * (problem.program.rows.matrix[block.span] @ answer.x)
    least = rounded(float(risk.max()) * (1 + 1e-7), up=True)
    if answer.status == "done":
        worst = listing(block.labels["district"][risk >= risk.max() * (1 - 1e-6)])
        finding = f"The least cap that would work is {shown(least)}, which is reached in {worst}."
    else:
        finding = f"The least cap that was found in time is {shown(least)}. A lower one may work."
    text = (
        f"Raise the cap from {shown(cap)}: in {FILE_NAME}, under [districts], "
        f"set max_risk to {shown(least)}."
    )
    file = FILE_NAME
    if model.study.has_cap_from_flag:
        file, text = "--cap", f"Raise the cap: --cap {shown(least)}"
    change = Change(file, None, (("districts.max_risk", least),), text)
    return LeastCap(answer, bool(risk.max() > cap * (1 + 1e-9)), finding, change)
