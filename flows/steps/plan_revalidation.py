"""Test whether a stored plan is still usable, and still the best, on other roads and people."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from flows.project import Project
from flows.steps.solving import SolveRequest, find_same_run, with_forced_choices
from flows.steps.stored_results import latest_valid_run, load_run, load_stored_plan
from flows.steps.study_preparation import with_district_shares, with_routes
from geodata.deadline import Reserve
from geodata.errors import HazplanError
from geodata.messages import listing
from geodata.roads.osm_tags import RAIL
from planner.check.lookups import StudyLookup
from planner.designs import design_of
from planner.errors import NoPlanError
from planner.formatting import gap_percent, plain_figure
from planner.measures import objective_of
from planner.proven_ranges import Estimate
from planner.report import wording
from planner.report.phrases import Names
from planner.report.plain_text import discounting_note
from planner.results import Plan, Run
from planner.solve.dominance import best_known_plan
from planner.solve.jobs import SearchOptions
from planner.solve.planning import find_plan
from planner.study import expand
from planner.study.frame import Frame
from planner.study.input_diff import changed_model_inputs
from planner.study.study import Study
from planner.study.variations import with_design
from warehouse.queries import region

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
        names: What to call the sites and periods.
    """

    run_id: int
    plan: int
    stored: Plan
    names: Names = field(default_factory=Names, repr=False)
    is_usable: bool | None = None
    is_best: bool | None = None
    kept_totals: Mapping[str, float] | None = None
    best: Plan | None = None
    notes: tuple[str, ...] = ()
    _kept: Plan | None = field(default=None, repr=False)


def plans_found(outlook: PlanOutlook) -> list[Plan]:
    """Return every plan on the new data that an outlook shows."""
    return [plan for plan in (outlook._kept, outlook.best) if plan]


def assess_plan(project: Project, run: Run, number: int) -> PlanOutlook:
    """Solve on the project's snapshot, with a plan's facilities and without. No run is stored.

    The study is taken as it is now if the snapshot fits it, and otherwise as the run had it.
    """
    outlook = PlanOutlook(
        run_id=run.id, plan=number, stored=run.plans[number - 1], names=project.names_of(run)
    )
    solved = load_stored_plan(project, run.id).project.study
    versions = filter(None, (project.loaded_study, solved))
    if (study := next((version for version in versions if _fits(project, version)), None)) is None:
        return _with_note(outlook, "The sites or hauls have changed since. Refresh first.")
    if changed_model_inputs(solved, study):
        outlook = _with_note(outlook, f"The study itself has also changed since run {run.id}.")
    if note := discounting_note(study.settings):
        outlook = _with_note(outlook, note)
    _log.info("Trying plan %d of run %d on the new data", number, run.id)
    project, request = project.with_study(study), SolveRequest.of(run)
    options = replace(request.search_options(project, Reserve.NOTHING), method="exact")
    try:
        routed = with_forced_choices(with_routes(project)[0], request)
        routed = with_district_shares(project, routed)
        outlook = _with_kept(outlook, routed, options)
        answered = find_same_run(project, request)
        latest = None if study.stored else latest_valid_run(project)
        known = [*(answered.plans if answered else ())]
        known += load_run(project, latest).plans if latest else ()
        outlook = _with_best(outlook, routed, options, answered, known)
    except HazplanError as error:
        outlook = _with_note(outlook, str(error))
    return replace(outlook, notes=tuple(map(project.spell_flags, outlook.notes)))


def _with_note(outlook: PlanOutlook, note: str, **verdicts: Any) -> PlanOutlook:
    return replace(outlook, notes=(*outlook.notes, note), **verdicts)


def _with_kept(outlook: PlanOutlook, study: Study, options: SearchOptions) -> PlanOutlook:
    """Add whether the plan's facilities can still cope, and their totals with the best hauls."""
    plan = outlook.stored
    if barred := _barred(study, plan.facilities):
        note = f"The study no longer allows its choice of {listing(barred)}."
        return _with_note(outlook, note, is_usable=False, is_best=False)
    fixed = with_design(study, design_of(plan))
    kept = _solve(fixed, plan, plan.limits, options)
    if kept is None and plan.limits and (kept := _solve(fixed, plan, {}, options)):
        limits = listing(f"{name} {plain_figure(most)}" for name, most in plan.limits.items())
        note = f"It can no longer keep to its limit: {limits}."
        outlook = _with_note(outlook, note, is_best=False)
    if kept is None:
        return replace(outlook, is_usable=False, is_best=False)
    return replace(outlook, is_usable=True, kept_totals=kept.totals, _kept=kept)


def _with_best(
    outlook: PlanOutlook,
    study: Study,
    options: SearchOptions,
    answered: Run | None,
    known: Sequence[Plan],
) -> PlanOutlook:
    """Add the best plan on the new data, and whether the stored plan's facilities tie with it."""
    plan = outlook.stored
    stored = answered.plans if answered else ()
    alike = (p for p in stored if (p.weights, p.limits) == (plan.weights, plan.limits))
    best = next(alike, None) or _solve(study, plan, plan.limits, options)
    if best is None:
        within = " within its limits" if plan.limits else ""
        return _with_note(outlook, f"No other plan exists{within} either.")
    best = best_known_plan(best, [*plans_found(outlook), *known], StudyLookup(study), options.gap)
    if outlook.is_best is False or outlook.kept_totals is None:
        return replace(outlook, best=best)
    kept = objective_of(outlook.kept_totals, plan.weights)
    least, currency = objective_of(best.totals, plan.weights), study.settings.currency
    is_alike = design_of(best) == design_of(plan)
    if kept > least + max(options.gap, 1e-7) * abs(least) and not is_alike:
        return replace(outlook, is_best=False, best=best)
    if not is_alike and kept > least + 1e-7 * abs(least):
        saving = wording.objective_amount(kept - least, plan.weights, currency)
        margin = wording.objective_amount(options.gap * abs(least), plan.weights, currency)
        note = (
            f"Other facilities beat it by {saving}, which is within the run's gap of {margin}. "
            "To settle it, solve again with a smaller `gap=`."
        )
        outlook = _with_note(outlook, note)
    regret = Estimate.of_search(kept, 0) - Estimate.of_search(least, best.gap)
    if regret.is_tie(max(options.gap, 1e-7)) or (is_alike and best.status == "optimal"):
        return replace(outlook, is_best=True, best=best)
    note = f"It is not settled whether another plan is better: the gap is {gap_percent(best.gap)}."
    return _with_note(outlook, note, best=best)


def _solve(
    study: Study, like: Plan, limits: Mapping[str, float], options: SearchOptions
) -> Plan | None:
    with suppress(NoPlanError):
        best = find_plan(study, like.weights, limits=limits, options=options, scenario_values=False)
        return best.plans[0]
    return None


def _fits(project: Project, study: Study) -> bool:
    """Return whether the snapshot has a study's sites where they are, and a lane for each haul."""
    if study.settings.region is None or (snapshot_id := project.snapshot_id) is None:
        return False
    with project.reading() as con:
        places = region.read_site_places(con, snapshot_id)
        lanes = region.read_lanes(con, snapshot_id)
        outside = region.read_gateways(con, snapshot_id)
        has_rail = "rail" in set(region.read_sources(con, snapshot_id)["kind"])
    if has_rail != (expand.hauls_to_route(study)["mode"] == RAIL).any():
        return False
    # A site beyond the roads is stored at its gateway.
    placed = study.sites[["site", "lon", "lat"]].merge(places)
    is_placed = study.sites["site"].isin({*placed["site"], *outside})
    hauls = expand.hauls(study)
    hauls = hauls[~hauls.isin(study.written["lanes"], ["from", "to"])]
    served, key = Frame.of(lanes[lanes["mode"] != RAIL]), list(hauls)
    has_lane = hauls.isin(served, key) | hauls.assign(material="").isin(served, key)
    return bool(is_placed.all() and has_lane.all())


def _barred(study: Study, built: pd.DataFrame) -> list[str]:
    """Return the facilities that a plan builds and the study forbids, or the other way round."""
    both = expand.facilities(study).to_pandas().merge(built, on=_FACILITY, how="outer")
    least = both["modules_today"].where(both["status"] == "open", 1)
    is_allowed = (both["status"] != "closed") & both["modules"].between(least, both["max_modules"])
    is_wrong = (~is_allowed).where(both["modules"].notna(), both["status"] == "open")
    return list((both["site"] + ":" + both["technology"])[is_wrong])
