"""Diagnosing why a study is infeasible or unbounded, and wording the error.

Every remedy that comes from a solve has been tried out before it is offered.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geodata.messages import listing
from planner.errors import CAP_FILE, LIMIT_FILE, Change, NoPlanError
from planner.measures import MEASURES
from planner.milp.problem import Goal, MilpProblem, SearchResult
from planner.milp.program import Floats, Program, Rows, Structure
from planner.milp.sensitivity import least_bound
from planner.model.constraints import DISTRICT_FAMILY
from planner.model.model import Model, build_model
from planner.search_defaults import DEFAULT_GAP
from planner.solve.goals import as_problem, goal_for
from planner.solve.jobs import Job, Jobs
from planner.solve.precheck import evident_causes
from planner.solve.remedies import (
    ElasticModel,
    Remedy,
    cell_text,
    round_safely,
    set_cell,
    with_changes,
)
from planner.study.settings import FILE_NAME
from planner.study.study import Study
from planner.study.variations import without_cap

_NO_PLAN = "No plan exists."
_log = logging.getLogger("hazplan")
_MOST_REMEDIES = 4
_MOST_LINES = 20


def precheck_feasibility(study: Study, *, lanes_known: bool = True) -> None:
    """Raise `NoPlanError` if it is evident without solving that no plan exists."""
    if causes := evident_causes(study, lanes_known=lanes_known):
        changes = list(dict.fromkeys(change for _, cure in causes for change in cure))
        lines = [f"{text}\n    {' '.join(change.text for change in cure)}" for text, cure in causes]
        raise NoPlanError("No plan exists.\n" + _bullets(lines), [changes])


def explain_failure(
    jobs: Jobs,
    model: Model,
    problem: MilpProblem,
    weights: Mapping[str, float],
    limits: Mapping[str, float],
) -> NoPlanError:
    """Return the error that says why a search ended infeasible or unbounded."""
    _log.info("There is no best plan. Looking for the cause.")
    if DISTRICT_FAMILY in model.constraint_blocks:
        error = _under_cap(jobs, model, problem, limits)
        return error or _unbounded_error(jobs, model, weights, limits)
    anything = _any_plan(jobs, problem, {})
    if anything.x is None:
        return _conflict(jobs, without_cap(model.study))
    if limits and _any_plan(jobs, problem, limits).x is None:
        return _with_remedies(jobs, *_tight_limits(jobs, problem, limits, anything))
    return _unbounded_error(jobs, model, weights, limits)


def ray_problem(model: Model, capped: list[int]) -> MilpProblem:
    """Return the problem of the model's unbounded rays, without the `capped` market rows."""
    program, rows, trades = model.program, model.program.rows, model.variables.trades
    upper = np.where(program.integer, 0, np.inf)
    upper[trades["col"][np.isin(trades["row"], capped)]] = 0
    lower_rows = np.where(np.isfinite(rows.lower), 0, -np.inf)
    cone = Rows(rows.matrix, lower_rows, np.where(np.isfinite(rows.upper), 0, np.inf))
    # With the tonnes summing to 1, the best direction is a single loop.
    cone += Rows.of(np.ones((1, program.size)), upper=1)
    directions = Program(program.cost, cone, program.lower, upper, program.integer).relaxed()
    return MilpProblem(directions, model.expected_units, Structure.none(program.size))


def describe_loop(model: Model, ray: Floats) -> tuple[str, Change | None]:
    """Describe the loop of an unbounded ray, and propose a cap on one of its markets."""
    trades = model.variables.trades
    trades = trades[ray[trades["col"]] > 1e-9].to_pandas().sort_values("direction")
    text = ", ".join(dict.fromkeys(_loop_steps(model, ray)))
    if trades.empty:
        return text, None
    first = trades.iloc[0]
    action = f"Limit what there is to {first['direction']} of '{first['material']}', for example"
    most = max(first["min"], float(np.ceil(model.variables.given()["tonnes"].sum())), 1)
    return text, set_cell(model.study, "markets", first["row"], "max", most, action)


def with_first_failing_period(jobs: Jobs, study: Study, error: NoPlanError) -> NoPlanError:
    """Add the first infeasible period to a study's error, unless time runs out."""
    settings = study.settings
    if settings.periods == 1:
        return error
    model = build_model(without_cap(study))
    problem, goal = as_problem(model), goal_for({}, {}, jobs.options, ties=None, method="exact")
    feasible, infeasible = 0, settings.periods
    while infeasible - feasible > 1:
        middle = (feasible + infeasible) // 2
        (answer,) = jobs.run(Job(f"Up to period {middle}", _until(model, problem, middle), goal))
        if answer.x is not None:
            feasible = middle
        elif answer.status == "infeasible":
            infeasible = middle
        else:
            return error
    label = "" if settings.period_labels is None else f" ({settings.period_label(infeasible)})"
    opening = f"{_NO_PLAN} The first period that fails is period {infeasible}{label}."
    return NoPlanError(str(error).replace(_NO_PLAN, opening, 1), error.remedies, infeasible)


@dataclass(frozen=True, eq=False)
class LeastCap:
    """The least feasible cap on a district's risk, with its plan and a sentence about it."""

    answer: SearchResult
    is_higher: bool
    finding: str
    change: Change


def least_cap(
    jobs: Jobs, model: Model, problem: MilpProblem, limits: Mapping[str, float]
) -> LeastCap | None:
    """Find the least feasible cap. Return None if no cap would do, or time runs out.

    The cap can only rise, so the districts that the model leaves out stay below it.
    """
    cap, block = model.study.settings.max_risk, model.constraint_blocks[DISTRICT_FAMILY]
    assert cap is not None
    goal = goal_for({"risk": 1}, limits, jobs.options, ties=None, method="exact")
    jobs.expected = 1
    (answer,) = jobs.run(Job("The least cap", problem, goal, least_bound, (block.span,)))
    if answer.x is None:
        return None
    risk = block.labels["unit"] * (problem.program.rows.matrix[block.span] @ answer.x)
    least = round_safely(float(risk.max()) * (1 + 1e-7), up=True)
    if answer.status == "done":
        worst = listing(block.labels["district"][risk >= risk.max() * (1 - 1e-6)])
        finding = (
            f"The least cap that would work is {cell_text(least)}, which is reached in {worst}."
        )
    else:
        finding = (
            f"The least cap that was found in time is {cell_text(least)}. A lower one may work."
        )
    text = (
        f"Raise the cap from {cell_text(cap)}: in {FILE_NAME}, under [districts], "
        f"set max_risk to {cell_text(least)}."
    )
    file = FILE_NAME
    if model.study.has_cap_from_flag:
        file, text = CAP_FILE, f"Raise the cap: `cap={cell_text(least)}`"
    change = Change(file, None, (("districts.max_risk", least),), text)
    return LeastCap(answer, bool(risk.max() > cap * (1 + 1e-9)), finding, change)


def _loop_steps(model: Model, ray: Floats) -> Iterator[str]:
    v = model.variables
    files = {table: model.study.names.label(table) for table in ("markets", "storage")}
    trade = "'{material}' at '{site}' for {price:g} ({markets}, row {row})"
    for rows, words in (
        (v.trades[v.trades["direction"] == "buy"], f"buy {trade}"),
        (v.shipments, "haul '{material}' from '{from}' to '{to}'"),
        (v.processing, "process '{material}' by '{technology}' at '{site}'"),
        (v.stock, "store '{material}' at '{site}'"),
        (v.trades[v.trades["direction"] == "sell"], f"sell {trade}"),
        (v.shortage, "deliver it late or never at '{site}' ({storage}, row {row})"),
    ):
        for row in rows[ray[rows["col"]] > 1e-9].records():
            yield words.format_map(row | files)


def _until(model: Model, problem: MilpProblem, last: int) -> MilpProblem:
    """Return the problem without any constraint on the tonnes of periods after `last`."""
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


def _any_plan(jobs: Jobs, problem: MilpProblem, limits: Mapping[str, float]) -> SearchResult:
    goal = goal_for({}, limits, jobs.options, ties=None, method="exact")
    return jobs.run(Job("Any plan", problem, goal))[0]


def _under_cap(
    jobs: Jobs, model: Model, problem: MilpProblem, limits: Mapping[str, float]
) -> NoPlanError | None:
    """Blame the study, its cap on districts or the limits. Return None if a plan exists."""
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
        cap = cell_text(model.study.settings.max_risk or 0)
        cause = f"The study has plans, but none keeps every district's risk within {cap}."
        if limits:
            cause += (
                f" What follows allows for {named}." if within else f" Leave out {named} as well."
            )
        least = within or alone
        return _with_remedies(jobs, f"{cause} {least.finding}", [[least.change]])
    cause, remedies = _tight_limits(jobs, problem, limits, alone.answer)
    if within:
        cause = f"The study has plans, but none within both its cap and {named}. {within.finding}"
        remedies.insert(0, [within.change])
    return _with_remedies(jobs, cause, remedies)


def _conflict(jobs: Jobs, study: Study) -> NoPlanError:
    return with_first_failing_period(jobs, study, _least_changes(jobs, study))


def _least_changes(jobs: Jobs, study: Study) -> NoPlanError:
    elastic = ElasticModel(study)
    goal = Goal(weights=np.ones(1), limits=np.full(1, np.inf), gap=DEFAULT_GAP)
    remedies: list[Remedy] = []
    banned: set[str] = set()
    while len(remedies) < _MOST_REMEDIES:
        (answer,) = jobs.run(Job("The least change", elastic.problem(banned), goal))
        if answer.x is None or not (remedy := elastic.remedy(answer.x)).changes:
            break
        changed = as_problem(build_model(with_changes(study, remedy.changes)))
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
    jobs: Jobs, problem: MilpProblem, limits: Mapping[str, float], anything: SearchResult
) -> tuple[str, list[list[Change]]]:
    def raised(name: str, answer: SearchResult) -> Change:
        value = round_safely(float(answer.totals[MEASURES.index(name)]), up=True)
        text = (
            f"Raise the limit on {name} from {cell_text(limits[name])}: "
            f'`limits={{"{name}": {cell_text(value)}}}`'
        )
        return Change(LIMIT_FILE, None, ((name, value),), text)

    def least(name: str, others: Mapping[str, float]) -> SearchResult:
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


def _unbounded_error(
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
            problem = ray_problem(model, [change.row or 0 for change in changes])
            (ray,) = jobs.run(Job("A loop", problem, goal))
            if ray.x is None or ray.value > -1e-9:
                break
            loop, cap = describe_loop(model, ray.x)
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
