"""Solve the existing network, and set it beside a plan and beside what really happens today."""

import math
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from flows.analyses.baseline.baseline_tables import KIND
from flows.analyses.baseline.observed_comparison import comparison_tables
from flows.analyses.case_solving import CaseResult, CaseSolver, solve_cases
from flows.analyses.observed_hauls import ObservedHauls, has_observations, with_current_observations
from flows.analyses.plan_choice import PlanChoice, choose_plan
from flows.analysis_registry import Tables
from flows.project import Project
from flows.steps.stored_results import store_analysis
from flows.steps.study_preparation import open_study, refresh_study, store_inputs, store_study
from geodata.deadline import Reserve, TimeLimitError
from geodata.errors import InputError, Problem
from planner.check.lookups import StudyLookup
from planner.errors import NoPlanError
from planner.measures import Amounts
from planner.results import Analysis, Plan
from planner.solve.dominance import best_known_plan, is_allowed
from planner.solve.jobs import Jobs
from planner.solve.planning import find_plan
from planner.study.frame import rows_of
from planner.study.study import Study
from planner.study.variations import existing_network, only_first_period, without_cap

_EMPTY = {name: pd.DataFrame() for name in KIND.layouts}
_LAST_RESORT_COST = 1e7  # per tonne of stock, which is more than any way to deal with it costs
_NO_PLAN = (
    "The study has no plan, so today is shown without one. `hazplan solve` says why, and "
    "`hazplan needs` gives the shortfall."
)


def baseline(project: Project, choice: PlanChoice) -> Analysis:
    """Compare today's facilities and shipments with the chosen plan, and store the analysis."""
    project = open_study(project) if choice.follows_files(project) else project
    try:
        stored = choose_plan(project, choice)
    except NoPlanError:
        if not has_observations(project.study):
            raise
        return _without_plan(refresh_study(project), choice)
    current, written = with_current_observations(project, choice, stored), stored.project.study
    # What the run forced open does not exist today, and what it closed does.
    unforced = replace(stored.solvable_study, facilities=written.facilities, rules=written.rules)
    today, observed = existing_network(replace(unforced, must_survive=False)), None
    if has_observations(current.study) or written.sites["gateway"].any():
        observed = ObservedHauls.of(current)
        stored = replace(stored, inputs=replace(stored.inputs, study_id=store_study(current)))
    if today.facilities.empty and not has_observations(current.study):
        message = "No facility has the status open, so there is no existing network to compare."
        fix = "List today's facilities, and set their status to open."
        label = written.names.label("facilities")
        raise InputError([Problem(label, message, fix, column="status")])

    def work(solver: CaseSolver) -> Tables:
        tables, best = _over_horizon(solver, today, project.spell_flags)
        if observed:
            best = best or _best_first_period(solver.jobs, today, solver.weights)
            solver.warnings += observed.warnings
            tables |= comparison_tables(observed, best, stored.plan)
        return _EMPTY | tables

    return solve_cases(stored, choice, KIND, work)


def _without_plan(project: Project, choice: PlanChoice) -> Analysis:
    """Store what happens today, beside today's facilities if they cope with the first period."""
    observed, request = ObservedHauls.of(project), choice.request()
    today = existing_network(observed.study)
    with Jobs(request.search_options(project, Reserve.STORING)) as jobs:
        best = _best_first_period(jobs, today, {today.settings.objectives[0]: 1.0})
    return store_analysis(
        project,
        KIND,
        store_inputs(project),
        {**_EMPTY, **comparison_tables(observed, best, None)},
        options={"gap": request.gap, "solver": request.solver},
        complete=not jobs.cut_short,
        warnings=[_NO_PLAN, *observed.warnings],
    )


def _best_first_period(jobs: Jobs, today: Study, weights: Amounts) -> Plan | None:
    """Return the best plan of today's network for period 1 alone, with no limit or cap.

    Beyond what the study's last period may leave in store, it leaves only what it must.
    """
    study = only_first_period(without_cap(today))
    ending = _solve(jobs, study, weights, {})
    if isinstance(ending, NoPlanError) and len(study.storage) and today.settings.periods > 1:
        stores = study.storage.assign(final_max=math.inf, cost=_LAST_RESORT_COST)
        ending = _solve(jobs, replace(study, storage=stores), {"cost": 1.0}, {})
        if isinstance(ending, Plan):
            left_t = ending.stock.groupby(["site", "material"])["tonnes"].max().to_dict()
            most_t = [left_t.get(node, 0.0) for node in rows_of(stores, "site", "material")]
            stores = study.storage.assign(final_max=most_t)
            ending = _solve(jobs, replace(study, storage=stores), weights, {})
    return ending if isinstance(ending, Plan) else None


def _over_horizon(
    solver: CaseSolver, today: Study, spell_flags: Callable[[str], str]
) -> tuple[dict[str, pd.DataFrame], Plan | None]:
    """Solve today's network on the plan's own terms, and then at its best in each objective.

    Return the tables, and the plan on those terms if there is one.
    """
    is_plain = not solver.limits and not today.settings.caps
    cases: dict[str, tuple[Study, Amounts, Amounts]] = {"": (today, solver.weights, solver.limits)}
    for name in today.settings.objectives:
        if not (is_plain and solver.weights == {name: 1}):
            cases[name] = without_cap(today), {name: 1.0}, {}
    endings = [_solve(solver.jobs, *case) for case in cases.values()]
    plans = [ending for ending in endings if isinstance(ending, Plan)]
    lookup = StudyLookup(solver.study)
    solver.offer(CaseResult.of(plan, today) for plan in plans if is_allowed(plan, lookup, {}))
    rows, results, bests = [], [], {}
    for (least, (study, *_)), ending in zip(cases.items(), endings, strict=True):
        if isinstance(ending, Plan):
            others = [*plans, *solver.run_plans]
            best = best_known_plan(ending, others, StudyLookup(study), solver.jobs.options.gap)
            result, error, bests[least] = CaseResult.of(best, study), None, best
        else:
            result, error = CaseResult("no plan" if ending else "unknown"), ending
        results.append(result)
        cells = {"case_id": len(results), "least": least, "reason": spell_flags(str(error or ""))}
        rows.append({**cells, "fails_in": error and error.period, **solver.figures(result)})
    table = pd.DataFrame(rows).astype({"fails_in": "Int64"})
    return {"plans": table, "facilities": solver.facilities(results)}, bests.get("")


def _solve(
    jobs: Jobs, study: Study, weights: Amounts, limits: Amounts
) -> Plan | NoPlanError | None:
    """Return a plan, or the reason why there is none, or None if the search was cut short.

    It is a plain solve, because a network that cannot cope deserves the full diagnosis.
    """
    try:
        result = find_plan(study, weights, limits=limits, options=jobs, scenario_values=False)
    except NoPlanError as error:
        return error
    except (TimeLimitError, KeyboardInterrupt):
        jobs.cut_short = True
        return None
    return result.plans[0]
