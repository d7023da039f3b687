"""The existing network beside the proposal."""

from dataclasses import replace

import pandas as pd

from flows.analyses.case_solving import CaseResult, CaseSolver
from geodata.errors import InputError, Problem
from planner.check.lookups import StudyLookup
from planner.errors import NoPlanError, TimeLimitError
from planner.results import Plan
from planner.solve.dominance import Amounts, best_known_plan, is_allowed
from planner.solve.planning import find_plan
from planner.study.study import Study
from planner.study.variations import without_cap


def existing_network(study: Study) -> Study:
    """Only the facilities whose status is open, each with the modules that it has today."""
    plants = study.facilities
    if not (plants["status"] == "open").any():
        message = "No facility has the status open, so there is no existing network to compare."
        fix = "List today's facilities, and set their status to open."
        raise InputError([Problem(study.names.label("facilities"), message, fix, column="status")])
    # Were the others merely closed, the advice for a network that cannot cope would be to open one.
    plants = plants[plants["status"] == "open"]
    return replace(study, facilities=plants.assign(max_modules=plants["modules_today"]))


def baseline(trials: CaseSolver, today: Study) -> dict[str, pd.DataFrame]:
    """Today's network under the plan's own question, then at its best in each objective."""
    is_plain = not trials.limits and today.settings.max_risk is None
    cases: dict[str, tuple[Study, Amounts, Amounts]] = {"": (today, trials.weights, trials.limits)}
    for name in today.settings.objectives:
        if not (is_plain and trials.weights == {name: 1}):
            cases[name] = without_cap(today), {name: 1.0}, {}
    solved = [_solve(trials, *case) for case in cases.values()]
    found = [own for own in solved if isinstance(own, Plan)]
    facts = StudyLookup(trials.study)
    trials.offer(CaseResult.of(own, today) for own in found if is_allowed(own, facts, {}))
    rows, outcomes = [], []
    for (least, (study, *_)), own in zip(cases.items(), solved, strict=True):
        if isinstance(own, Plan):
            rivals = [*found, *trials.of_run]
            best = best_known_plan(own, rivals, StudyLookup(study), trials.jobs.options.gap)
            outcome, error = CaseResult.of(best, study), None
        else:
            outcome, error = CaseResult("no plan" if own else "unknown"), own
        outcomes.append(outcome)
        head: dict[str, object] = {
            "case_id": len(outcomes),
            "least": least,
            "reason": str(error or ""),
        }
        head["fails_in"] = error and error.period
        rows.append(head | trials.figures(outcome))
    plans = pd.DataFrame(rows).astype({"fails_in": "Int64"})
    return {"plans": plans, "facilities": trials.facilities(outcomes)}


def _solve(
    trials: CaseSolver, study: Study, weights: Amounts, limits: Amounts
) -> Plan | NoPlanError | None:
    """A plan, or why there is none, or None if the search was cut short.

    It is a plain solve, because a network that cannot cope deserves the full diagnosis.
    """
    try:
        found = find_plan(study, weights, limits=limits, options=trials.jobs, scenario_values=False)
    except NoPlanError as error:
        return error
    except (TimeLimitError, KeyboardInterrupt):
        trials.jobs.cut_short = True
        return None
    return found.plans[0]
