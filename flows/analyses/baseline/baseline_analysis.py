"""Solve the existing network, and set it beside a plan."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pandas as pd

from flows.analyses.baseline.baseline_tables import KIND
from flows.analyses.case_solving import CaseResult, CaseSolver, solve_cases
from flows.analyses.plan_choice import PlanChoice, choose_plan
from flows.analysis_registry import Tables
from flows.project import Project
from geodata.deadline import TimeLimitError
from geodata.errors import InputError, Problem
from planner.check.lookups import StudyLookup
from planner.errors import NoPlanError
from planner.measures import Amounts
from planner.results import Analysis, Plan
from planner.solve.dominance import best_known_plan, is_allowed
from planner.solve.planning import find_plan
from planner.study.study import Study
from planner.study.variations import without_cap


def baseline(project: Project, choice: PlanChoice) -> Analysis:
    """Compare today's facilities with the chosen plan, and store the analysis."""
    stored = choose_plan(project, choice)
    written = stored.project.study
    # What the run forced open does not exist today, and what it closed does.
    unforced = replace(stored.solvable_study, facilities=written.facilities, rules=written.rules)
    work = partial(_tables, today=_existing_network(unforced), spell_flags=project.spell_flags)
    return solve_cases(stored, choice, KIND, work)


def _existing_network(study: Study) -> Study:
    """Return the study with only its open facilities, each with the modules that it has today."""
    plants = study.facilities
    if not (plants["status"] == "open").any():
        message = "No facility has the status open, so there is no existing network to compare."
        fix = "List today's facilities, and set their status to open."
        raise InputError([Problem(study.names.label("facilities"), message, fix, column="status")])
    # Were the others merely closed, the advice for a network that cannot cope would be to open one.
    plants = plants[plants["status"] == "open"]
    return replace(study, facilities=plants.assign(max_modules=plants["modules_today"]))


def _tables(solver: CaseSolver, today: Study, spell_flags: Callable[[str], str]) -> Tables:
    """Solve today's network on the plan's own terms, and then at its best in each objective."""
    is_plain = not solver.limits and today.settings.max_risk is None
    cases: dict[str, tuple[Study, Amounts, Amounts]] = {"": (today, solver.weights, solver.limits)}
    for name in today.settings.objectives:
        if not (is_plain and solver.weights == {name: 1}):
            cases[name] = without_cap(today), {name: 1.0}, {}
    endings = [_solve(solver, *case) for case in cases.values()]
    plans = [ending for ending in endings if isinstance(ending, Plan)]
    lookup = StudyLookup(solver.study)
    solver.offer(CaseResult.of(plan, today) for plan in plans if is_allowed(plan, lookup, {}))
    rows, results = [], []
    for (least, (study, *_)), ending in zip(cases.items(), endings, strict=True):
        if isinstance(ending, Plan):
            others = [*plans, *solver.run_plans]
            best = best_known_plan(ending, others, StudyLookup(study), solver.jobs.options.gap)
            result, error = CaseResult.of(best, study), None
        else:
            result, error = CaseResult("no plan" if ending else "unknown"), ending
        results.append(result)
        cells = {"case_id": len(results), "least": least, "reason": spell_flags(str(error or ""))}
        rows.append({**cells, "fails_in": error and error.period, **solver.figures(result)})
    table = pd.DataFrame(rows).astype({"fails_in": "Int64"})
    return {"plans": table, "facilities": solver.facilities(results)}


def _solve(
    solver: CaseSolver, study: Study, weights: Amounts, limits: Amounts
) -> Plan | NoPlanError | None:
    """Return a plan, or the reason why there is none, or None if the search was cut short.

    It is a plain solve, because a network that cannot cope deserves the full diagnosis.
    """
    try:
        result = find_plan(
            study, weights, limits=limits, options=solver.jobs, scenario_values=False
        )
    except NoPlanError as error:
        return error
    except (TimeLimitError, KeyboardInterrupt):
        solver.jobs.cut_short = True
        return None
    return result.plans[0]
