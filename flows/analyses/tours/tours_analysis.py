"""Route the legs that tours could drive, find the tours for a stored plan, and store them."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from flows.analyses.plan_choice import PlanChoice, choose_plan
from flows.analyses.tours.tours_search import find_tours, trade_off
from flows.analyses.tours.tours_tables import KIND
from flows.analysis_registry import Tables
from flows.project import Project
from flows.steps.stored_results import StoredPlan, load_stored_plan, store_analysis
from flows.steps.study_preparation import open_study, route_further_hauls, store_study
from geodata.deadline import Reserve
from geodata.errors import InputError, Problem
from planner.modes import is_by_road
from planner.report import wording
from planner.results import Analysis, Plan
from planner.solve.jobs import Jobs
from planner.study.columns import TABLES
from planner.study.frame import rows_of
from planner.study.study import Study
from planner.tours import pickups
from planner.tours.formulation import TourModel
from warehouse.queries import region, region_store
from warehouse.queries.runs import InputIds

_log = logging.getLogger("hazplan")
_SIMPLIFIED_DEGREES = 3e-5  # about 3 m


def tours(project: Project, choice: PlanChoice, *, choose_sites: bool, seed: int) -> Analysis:
    """Find, check and store collection tours for the chosen plan."""
    request = replace(choice.request(), seed=seed)
    stored = _plan_with_todays_trucks(project, choice)
    project, plan = stored.project, stored.plan
    pickups.require_tourable(_leaving_other_modes(stored.study, plan))
    study = _leaving_other_modes(stored.solvable_study, plan)
    if study.must_survive and choose_sites:
        message = f"Run {stored.run.id} must survive outages, and sites chosen for tours might not."
        fix = "Leave it out, or give the `run_id=` of a run without `survive=`."
        raise InputError([Problem("`choose_sites=`", message, fix)])
    goal = wording.describe_goal(plan, stored.run.options)
    _log.info("Tours for plan %d of run %d: %s.", stored.number, stored.run.id, goal)
    request = replace(request, gap=stored.run.options["gap"])
    options = request.search_options(project, Reserve.STORING)
    with Jobs(options) as jobs:
        weights = trade_off(jobs, study, plan, stored.run.plans)
    depots = set((pickups.accepting_facilities(study) if choose_sites else plan.facilities)["site"])
    legs_id, legs = _route_legs(project, study, depots, counts_risk="risk" in weights)
    # The facilities are held, so they survive whatever the plan survives.
    model = TourModel(replace(study, must_survive=False), legs, depots, weights)
    with Jobs(options) as jobs:
        tables, warnings = find_tours(jobs, model, plan, choose_sites=choose_sites)
    if jobs.cut_short:
        cause = "Ctrl-C" if jobs.interrupted else "The time limit"
        warnings.append(f"{cause} ended the search. These are the best tours so far.")
    tables["summary"]["legs_snapshot_id"] = legs_id
    tables["tours"]["geometry"] = _lines(stored, tables, legs_id)
    return store_analysis(
        project,
        KIND,
        stored,
        tables,
        options={"choose_sites": bool(choose_sites), "seed": int(seed), "weights": weights},
        complete=not jobs.cut_short,
        warnings=[*_leg_warnings(stored, legs_id), *warnings],
    )


def _leaving_other_modes(study: Study, plan: Plan) -> Study:
    """Return the study in which no tour calls at a source that the plan serves by another mode."""
    sent = set(rows_of(plan.shipments[~is_by_road(plan.shipments)], "from", "material"))
    untoured = sent.intersection(rows_of(study.supply, "site", "material"))
    return replace(study, untoured=frozenset(untoured)) if untoured else study


def _plan_with_todays_trucks(project: Project, choice: PlanChoice) -> StoredPlan:
    """Return the chosen plan with today's trucks and pickups, which change no plan."""
    if choice.follows_files(project):
        project = open_study(project)
        pickups.require_tourable(project.study)
        return choose_plan(project, choice)
    stored = choose_plan(project, choice)
    if not project.has_study_files:
        return stored
    study = _with_trucks_of(open_study(project).study, stored.project.study)
    inputs = InputIds(store_study(project.with_study(study)), stored.inputs.snapshot_id)
    return load_stored_plan(project, stored.run.id, stored.number, names=study.names, inputs=inputs)


def _with_trucks_of(today: Study, solved: Study) -> Study:
    """Return a run's study with today's vehicles, and today's pickups for the same supply."""
    key = list(TABLES["supply"].key)
    wanted = today.supply.drop_duplicates(key)[[*key, "pickups"]]
    counts = solved.supply[key].merge(wanted, how="left")["pickups"].set_axis(solved.supply.index)
    supply = solved.supply.assign(pickups=counts.fillna(solved.supply["pickups"]))
    return replace(solved, vehicles=today.vehicles, supply=supply.astype(solved.supply.dtypes))


def _route_legs(
    project: Project, study: Study, depots: set[str], *, counts_risk: bool
) -> tuple[str | None, pd.DataFrame]:
    """Return the id of a snapshot with the legs' routes, and those as lanes with their `vehicle`.

    That snapshot has a vehicle's name as each `material`, and never becomes the current one.
    """
    keys, snapshot_id = study.settings.region, project.snapshot_id
    if not (keys and snapshot_id and len(wanted := pickups.wanted_legs(study, depots))):
        return None, pd.DataFrame(columns=["vehicle"])
    wanted = wanted.merge(pickups.strictest_loads(study))
    # The other routes only lower the risk.
    keys = keys.model_copy(update={"routes": keys.routes if counts_risk else 1})
    legs_id = route_further_hauls(project, keys, wanted.rename(columns={"vehicle": "material"}))
    lanes = project.query(region.read_lanes, legs_id)
    lanes = wanted[["from", "to", "vehicle"]].merge(lanes)
    # A blank material stands only for the vehicles that the pair was routed for.
    is_for_vehicle = (lanes["material"] == "") | (lanes["material"] == lanes["vehicle"])
    return legs_id, lanes[is_for_vehicle]


def _leg_warnings(stored: StoredPlan, legs_id: str | None) -> list[str]:
    """Return the warnings from routing the legs, except those that the run already gave."""
    notes = region_store.find_notes(stored.project.results, legs_id) if legs_id else ()
    texts = (text for level, text in notes if level == "warning")
    return [f"On the tours' legs: {text}" for text in texts if text not in stored.run.warnings]


def _lines(stored: StoredPlan, tables: Tables, legs_id: str | None) -> list[object]:
    """Return each tour's course: along the roads where it was routed, and otherwise straight."""
    legs = tables["legs"].merge(tables["tours"][["tour", "vehicle"]])
    places = stored.study.sites.set_index("site")[["lon", "lat"]]
    ends = np.stack([places.loc[legs[end]].to_numpy(float) for end in ("from", "to")], axis=1)
    lines = np.full(len(legs), None)
    is_placed = np.isfinite(ends).all(axis=(1, 2))
    lines[is_placed] = shapely.linestrings(ends[is_placed])
    if legs_id:
        with stored.project.reading() as con:
            routed = region.read_route_lines(con, legs_id, legs.assign(material=legs["vehicle"]))
        lines[routed.notna()] = shapely.simplify(routed.dropna().to_numpy(), _SIMPLIFIED_DEGREES)
    return [
        shapely.linestrings(shapely.get_coordinates(lines[rows])) if all(lines[rows]) else None
        for rows in legs.groupby("tour").indices.values()
    ]
