"""The message for a study that has no plan. Every remedy from a solve has been tried out."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from geodata.messages import listing
from planner.errors import Change, NoPlanError
from planner.measures import MEASURES
from planner.milp.task import Answer, Goal, Problem
from planner.model.districts import FAMILY
from planner.model.model import Model, build_model
from planner.solve.diagnosis import endless
from planner.solve.diagnosis.cap import least_cap
from planner.solve.diagnosis.changes import applied, rounded, shown
from planner.solve.diagnosis.elastic import Elastic, Remedy
from planner.solve.diagnosis.first_failure import dated
from planner.solve.diagnosis.plain import plain_causes
from planner.solve.goals import as_problem, goal_for
from planner.solve.jobs import Job, Jobs
from planner.study.study import Study
from planner.study.variations import without_cap

_log = logging.getLogger("hazplan")
_MOST_REMEDIES = 4
_MOST_LINES = 20


def refuse_plain_causes(study: Study, *, lanes_known: bool = True) -> None:
    """Raise `NoPlanError` if it is plain without solving that no plan exists."""
    if causes := plain_causes(study, lanes_known=lanes_known):
        changes = list(dict.fromkeys(change for _, cure in causes for change in cure))
        lines = [f"{text}\n    {' '.join(change.text for change in cure)}" for text, cure in causes]
        raise NoPlanError("No plan exists.\n" + _bullets(lines), [changes])


def explain_failure(
    jobs: Jobs,
    model: Model,
    problem: Problem,
    weights: Mapping[str, float],
    limits: Mapping[str, float],
) -> NoPlanError:
    """Why a search ended infeasible or unbounded."""
    _log.info("There is no best plan. Looking for the cause.")
    if FAMILY in model.constraint_blocks:
        error = _under_cap(jobs, model, problem, limits)
        return error or _endless_gain(jobs, model, weights, limits)
    anything = _any_plan(jobs, problem, {})
    if anything.x is None:
        return _conflict(jobs, without_cap(model.study))
    if limits and _any_plan(jobs, problem, limits).x is None:
        return _with_remedies(jobs, *_tight_limits(jobs, problem, limits, anything))
    return _endless_gain(jobs, model, weights, limits)


def _any_plan(jobs: Jobs, problem: Problem, limits: Mapping[str, float]) -> Answer:
    goal = goal_for({}, limits, jobs.options, ties=None, method="exact")
    return jobs.run(Job("Any plan", problem, goal))[0]


def _under_cap(
    jobs: Jobs, model: Model, problem: Problem, limits: Mapping[str, float]
) -> NoPlanError | None:
    """Whether the study, its cap on districts or the limits leave no plan. None if there is one."""
    alone = least_cap(jobs, model, problem, {})
    if alone is None:
        return _conflict(jobs, without_cap(model.study))
    within = least_cap(jobs, model, problem, limits) if limits else alone
    if within and not within.is_higher:
        return None
    named = f"the limit on {' and '.join(limits)}"
    if limits and jobs.cut_short:
        # A cap that was only found in time does not prove that the cap alone is to blame.
        cause = f"The study has plans, but none within both its cap and {named}."
        return _with_remedies(jobs, cause, [[within.change]] if within else [])
    if alone.is_higher:
        cap = shown(model.study.settings.max_risk or 0)
        cause = f"The study has plans, but none keeps every district's risk within {cap}."
        if limits:
            cause += (
                f" What follows allows for {named}." if within else f" Leave out {named} as well."
            )
        found = within or alone
        return _with_remedies(jobs, f"{cause} {found.finding}", [[found.change]])
    cause, remedies = _tight_limits(jobs, problem, limits, alone.answer)
    if within:
        cause = f"The study has plans, but none within both its cap and {named}. {within.finding}"
        remedies.insert(0, [within.change])
    return _with_remedies(jobs, cause, remedies)


def _conflict(jobs: Jobs, study: Study) -> NoPlanError:
    return dated(jobs, study, _least_changes(jobs, study))


def _least_changes(jobs: Jobs, study: Study) -> NoPlanError:
    elastic = Elastic(study)
    goal = Goal(weights=np.ones(1), limits=np.full(1, np.inf), gap=1e-4)
    remedies: list[Remedy] = []
    banned: set[str] = set()
    while len(remedies) < _MOST_REMEDIES:
        (answer,) = jobs.run(Job("The least change", elastic.problem(banned), goal))
        if answer.x is None or not (remedy := elastic.remedy(answer.x)).changes:
            break
        changed = as_problem(build_model(applied(study, remedy.changes)))
        if _any_plan(jobs, changed, {}).x is not None:
            remedies.append(remedy)
            # Exporting the waste would solve anything, so it is only ever the first resort left.
            banned.add("markets")
        banned |= remedy.kinds
    if not remedies:
        reason = (
            "There was no time left to find out why."
            if jobs.stopped
            else "No change to its limits or lanes was found that gives one."
        )
        return NoPlanError(f"No plan exists. {reason}")
    subjects = dict.fromkeys(subject for remedy in remedies for subject in remedy.subjects)
    cause = f"The tonnes to be dealt with cannot be reconciled with: {listing(subjects, most=8)}."
    return _with_remedies(jobs, cause, [remedy.changes for remedy in remedies])


def _tight_limits(
    jobs: Jobs, problem: Problem, limits: Mapping[str, float], anything: Answer
) -> tuple[str, list[list[Change]]]:
    def raised(name: str, answer: Answer) -> Change:
        value = rounded(float(answer.totals[MEASURES.index(name)]), up=True)
        text = (
            f"Raise the limit on {name} from {shown(limits[name])}: --limit {name}={shown(value)}"
        )
        return Change("--limit", None, ((name, value),), text)

    def least(name: str, others: Mapping[str, float]) -> Answer:
        goal = goal_for({name: 1}, others, jobs.options, ties=None, method="exact")
        return jobs.run(Job(f"Least {name}", problem, goal))[0]

    remedies = []
    for name in limits:
        answer = least(name, {other: most for other, most in limits.items() if other != name})
        if answer.x is not None:
            remedies.append([raised(name, answer)])
    if not remedies:
        # No one limit is to blame, so each in turn is set as low as those before it allow.
        settled: dict[str, float] = {}
        for name in limits:
            answer = least(name, settled)
            anything = anything if answer.x is None else answer
            settled[name] = max(limits[name], float(anything.totals[MEASURES.index(name)]))
        remedies.append([raised(n, anything) for n in limits if settled[n] > limits[n]])
    cause = f"The study has plans, but none within the limit on {' and '.join(limits)}."
    return cause, remedies


def _endless_gain(
    jobs: Jobs, model: Model, weights: Mapping[str, float], limits: Mapping[str, float]
) -> NoPlanError:
    lines: list[str] = []
    changes: list[Change] = []
    # The search may have failed on the objective, or on any measure that breaks its ties.
    later: list[Mapping[str, float]] = [
        {name: 1.0} for name in dict.fromkeys([*model.study.settings.objectives, "cost"])
    ]
    at_most_0 = dict.fromkeys(limits, 0)
    for objective in (weights, *later):
        goal = goal_for(objective, at_most_0, jobs.options, ties=None, method="exact")
        while len(lines) < _MOST_LINES:
            problem = endless.rays(model, [change.row or 0 for change in changes])
            (ray,) = jobs.run(Job("A loop", problem, goal))
            if ray.x is None or ray.value > -1e-9:
                break
            loop, cap = endless.name_loop(model, ray.x)
            advice = cap.text if cap else "Give one of these a capacity."
            lines.append(f"{' and '.join(objective)} falls without end: {loop}.\n    {advice}")
            if cap is None:
                break
            changes.append(cap)
    message = "No best plan exists, because a loop gains more the more it is used.\n"
    return NoPlanError(message + _bullets(lines), [changes] if changes else [])


def _with_remedies(jobs: Jobs, cause: str, remedies: Sequence[Sequence[Change]]) -> NoPlanError:
    parts = [f"No plan exists. {cause}"]
    first = "The least change that gives a plan:"
    if jobs.cut_short:
        first = "The search was cut short, so a smaller change may do. This one gives a plan:"
    for at, remedy in enumerate(remedies):
        parts.append("Or else:" if at else first)
        parts.append(_bullets([change.text for change in remedy]))
    return NoPlanError("\n".join(parts), remedies)


def _bullets(lines: Sequence[str]) -> str:
    more = [f"and {len(lines) - _MOST_LINES} more"] if len(lines) > _MOST_LINES else []
    return "\n".join(f"  - {line}" for line in (*lines[:_MOST_LINES], *more))
