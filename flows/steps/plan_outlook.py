"""Whether a stored plan is still usable, and still the best, on other roads and people."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from flows.steps import solving
from flows.steps.solving import SolveRequest
from flows.steps.stored_results import latest_valid_run, locate, read_run, study_behind
from geodata.errors import HazplanError
from geodata.messages import listing
from planner.check.lookups import StudyLookup
from planner.designs import design_of
from planner.errors import NoPlanError
from planner.estimates import Estimate
from planner.formatting import gap_percent, plain_figure
from planner.measures import objective_of
from planner.report import wording
from planner.report.plain_text import discounting_note
from planner.results import Plan, Run
from planner.solve.dominance import best_known_plan
from planner.solve.planning import find_plan
from planner.study import expand
from planner.study.frame import Frame
from planner.study.input_diff import changed_model_inputs
from planner.study.study import Study
from planner.study.variations import with_design
from warehouse.connection import reading
from warehouse.queries import region, runs

_log = logging.getLogger("hazplan")
_FACILITY = ["site", "technology"]


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanOutlook:
    """How a stored plan fares on new data. What could not be settled is None.

    Attributes:
        run_id: Its run.
        plan: Its number in that run.
        stored: The plan as it was stored.
        is_usable: Whether its facilities can still deal with everything, if hauls may change.
        is_best: Whether no other plan beats those facilities by more than the run's gap.
        kept_totals: Each measure with its facilities and the best hauls on the new data.
        best: The best plan on the new data, for the same objective and limits.
        notes: Anything else that bears on the answer.
    """

    run_id: int
    plan: int
    stored: Plan
    is_usable: bool | None = None
    is_best: bool | None = None
    kept_totals: Mapping[str, float] | None = None
    best: Plan | None = None
    notes: tuple[str, ...] = ()
    _kept: Plan | None = field(default=None, repr=False)


def plans_found(found: PlanOutlook) -> list[Plan]:
    """Every plan on the new data that an outlook shows."""
    return [plan for plan in (found._kept, found.best) if plan]


def assess_plan(
    results: Path,
    study: Study | None,
    run: Run,
    number: int,
    snapshot_id: str,
    time_limit_s: float | None,
) -> PlanOutlook:
    """Solve the study as it is now, with the plan's facilities and without. No run is stored."""
    found = PlanOutlook(run_id=run.id, plan=number, stored=run.plans[number - 1])
    with reading(results) as con:
        solved = study_behind(results, runs.load_inputs(con, run.id))
        versions = filter(None, (study, solved))
        fitting = next((s for s in versions if _fits(s, results, snapshot_id)), None)
    if fitting is None:
        return replace(found, notes=("The sites or hauls have changed since. Refresh first.",))
    if changed_model_inputs(solved, fitting):
        found = replace(found, notes=(f"The study itself has also changed since run {run.id}.",))
    if said := discounting_note(fitting.settings):
        found = replace(found, notes=(*found.notes, said))
    _log.info("Trying plan %d of run %d on the new data", number, run.id)
    question = SolveRequest.of(run, time_limit_s)
    try:
        located = solving.with_forced_choices(locate(fitting, results, snapshot_id)[0], question)
        found = _with_same_facilities(found, located, question)
        answered = solving.find_same_run(fitting, question, results, snapshot_id)
        latest = None if fitting.stored else latest_valid_run(results, fitting, snapshot_id)
        known = [
            *(answered.plans if answered else ()),
            *(read_run(results, latest).plans if latest else ()),
        ]
        return _with_best(found, located, question, answered, known)
    except HazplanError as error:
        return replace(found, notes=(*found.notes, str(error)))


def _with_same_facilities(found: PlanOutlook, study: Study, question: SolveRequest) -> PlanOutlook:
    plan = found.stored
    if barred := _barred(study, plan.facilities):
        note = f"The study no longer allows its choice of {listing(barred)}."
        return replace(found, is_usable=False, is_best=False, notes=(*found.notes, note))
    fixed = with_design(study, design_of(plan))
    kept = _solve(fixed, plan, plan.limits, question)
    if kept is None and plan.limits and (kept := _solve(fixed, plan, {}, question)):
        limits = listing(f"{name} {plain_figure(most)}" for name, most in plan.limits.items())
        notes = (*found.notes, f"It can no longer keep to its limit: {limits}.")
        found = replace(found, is_best=False, notes=notes)
    if kept is None:
        return replace(found, is_usable=False, is_best=False)
    return replace(found, is_usable=True, kept_totals=kept.totals, _kept=kept)


def _with_best(
    found: PlanOutlook,
    study: Study,
    question: SolveRequest,
    answered: Run | None,
    known: Sequence[Plan],
) -> PlanOutlook:
    plan = found.stored
    stored = answered.plans if answered else ()
    alike = (p for p in stored if (p.weights, p.limits) == (plan.weights, plan.limits))
    best = next(alike, None) or _solve(study, plan, plan.limits, question)
    if best is None:
        within = " within its limits" if plan.limits else ""
        return replace(found, notes=(*found.notes, f"No other plan exists{within} either."))
    best = best_known_plan(best, [*plans_found(found), *known], StudyLookup(study), question.gap)
    if found.is_best is False or found.kept_totals is None:
        return replace(found, best=best)
    kept, least = (
        objective_of(totals, plan.weights) for totals in (found.kept_totals, best.totals)
    )
    is_alike = design_of(best) == design_of(plan)
    if kept > least + max(question.gap, 1e-7) * abs(least) and not is_alike:
        return replace(found, is_best=False, best=best)
    if not is_alike and kept > least + 1e-7 * abs(least):
        saving = wording.objective_amount(kept - least, plan.weights, study.settings.currency)
        margin = wording.objective_amount(
            question.gap * abs(least), plan.weights, study.settings.currency
        )
        note = (
            f"Other facilities beat it by {saving}, which is within the run's gap of {margin}. "
            "To settle it, solve again with a smaller --gap."
        )
        found = replace(found, notes=(*found.notes, note))
    regret = Estimate.of_search(kept, 0) - Estimate.of_search(least, best.gap)
    if regret.is_tie(max(question.gap, 1e-7)) or (is_alike and best.status == "optimal"):
        return replace(found, is_best=True, best=best)
    note = f"It is not settled whether another plan is better: the gap is {gap_percent(best.gap)}."
    return replace(found, best=best, notes=(*found.notes, note))


def _solve(
    study: Study, like: Plan, limits: Mapping[str, float], question: SolveRequest
) -> Plan | None:
    options = replace(question.options(reserve=0), method="exact")
    try:
        return find_plan(
            study, like.weights, limits=limits, options=options, scenario_values=False
        ).plans[0]
    except NoPlanError:
        return None


def _fits(study: Study, results: Path, snapshot_id: str) -> bool:
    """Whether a snapshot has the study's sites where they are, and a lane for each of its hauls."""
    if study.settings.region is None:
        return False
    with reading(results) as con:
        places = region.read_site_places(con, snapshot_id)
        lanes = region.read_lanes(con, snapshot_id)
    placed = study.sites[["site", "lon", "lat"]].merge(places)
    hauls = expand.unlisted_hauls(study)
    served, key = Frame.of(lanes), list(hauls)
    has_lane = hauls.isin(served, key) | hauls.assign(material="").isin(served, key)
    return len(placed) == len(study.sites) and bool(has_lane.all())


def _barred(study: Study, built: pd.DataFrame) -> list[str]:
    """The facilities that the plan and the study disagree on."""
    both = expand.facilities(study).to_pandas().merge(built, on=_FACILITY, how="outer")
    least = both["modules_today"].where(both["status"] == "open", 1)
    is_allowed = (both["status"] != "closed") & both["modules"].between(least, both["max_modules"])
    is_wrong = (~is_allowed).where(both["modules"].notna(), both["status"] == "open")
    return list((both["site"] + ":" + both["technology"])[is_wrong])
