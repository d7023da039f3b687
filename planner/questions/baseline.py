"""The existing network beside the proposal."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from geodata.inputs.problems import InputError, Problem
from planner.questions.trials import Outcome, Trials
from planner.solve.errors import NoPlanError, TimeLimitError
from planner.solve.planning import find_plan
from planner.study.study import Study
from planner.study.variations import without_cap


def existing_network(study: Study) -> Study:
    """Only the facilities whose status is open."""
    plants = study.facilities
    if not (plants["status"] == "open").any():
        message = "No facility has the status open, so there is no existing network to compare."
        fix = "List today's facilities, and set their status to open."
        raise InputError([Problem(study.names.label("facilities"), message, fix, column="status")])
    status = plants["status"].where(plants["status"] == "open", "closed")
    return replace(study, facilities=plants.assign(status=status))


def baseline(trials: Trials, today: Study) -> dict[str, pd.DataFrame]:
    """Today's network under the plan's own question, then at its best in each objective."""
    same = _solve(trials, today, trials.weights, trials.limits)
    is_plain = not trials.limits and today.settings.max_risk is None
    cases = {"": same}
    for name in today.settings.objectives:
        if not (is_plain and trials.weights == {name: 1}):
            cases[name] = _solve(trials, without_cap(today), {name: 1.0}, {})
    rows = [
        {"case_id": case, "least": name, "reason": reason}
        | trials.figures(outcome)
        | trials.change(outcome)
        for case, (name, (outcome, reason)) in enumerate(cases.items(), start=1)
    ]
    outcomes = [outcome for outcome, _ in cases.values()]
    return {"plans": pd.DataFrame(rows), "facilities": trials.facilities(outcomes)}


def _solve(
    trials: Trials, study: Study, weights: Mapping[str, float], limits: Mapping[str, float]
) -> tuple[Outcome, str]:
    """A plain solve, because a network that cannot cope deserves the full diagnosis."""
    try:
        found = find_plan(study, weights, limits=limits, options=trials.jobs, scenario_values=False)
    except NoPlanError as error:
        return Outcome("no plan"), str(error)
    except (TimeLimitError, KeyboardInterrupt):
        trials.jobs.cut_short = True
        return Outcome(), ""
    return Outcome.of(found.plans[0], study), ""
