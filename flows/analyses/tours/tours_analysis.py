"""The step that finds collection tours for a stored plan."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from flows.analyses.plan_choice import Asking, store_analysis
from flows.analyses.tours.tours_search import find_tours, trade_off
from flows.steps import solving, study_preparation
from flows.steps.region.quality_gate import stored_sources
from flows.steps.region.refresh import find_or_build
from flows.steps.region.request import HAUL_COLUMNS, RegionRequest
from flows.steps.stored_results import StoredPlan, read_subject
from geodata.errors import HazplanError
from geodata.inputs.download_cache import DownloadCache
from geodata.region.sources import RegionSources, local_sources
from planner.report import wording
from planner.results import Analysis
from planner.solve.jobs import Jobs
from planner.study.columns import TABLES
from planner.study.folders import study_folder
from planner.study.settings import FILE_NAME
from planner.study.study import Study
from planner.tours import pickups
from planner.tours.formulation import TourModel
from warehouse.connection import reading, writing
from warehouse.queries import region, region_store, runs


def store_legs(
    study: Study, results: Path, snapshot_id: str, legs: pd.DataFrame, most_routes: int
) -> str:
    """The id of a snapshot of their own, which never becomes the study's current one.

    `legs` has the `HAUL_COLUMNS`, with a vehicle's name as each `material`.
    """
    assert study.settings.region is not None
    keys = study.settings.region.model_copy(update={"routes": most_routes})
    request = RegionRequest(
        study.folder, keys, study.sites[["site", "lon", "lat"]], study.names, legs[HAUL_COLUMNS]
    )
    stored = stored_sources(
        results, snapshot_id, DownloadCache(results / "downloads", ask_again=False)
    )
    # Their layers are stored. Only a raster that must be cropped anew needs its file.
    at_hand = local_sources(study.folder, keys, []).by_kind.values()
    paths = {source.sha256: source.path for of_kind in at_hand for source in of_kind}
    sources = RegionSources(
        {
            kind: tuple(replace(own, path=paths.get(own.sha256, own.path)) for own in of_kind)
            for kind, of_kind in stored.by_kind.items()
        }
    )
    made = find_or_build(request, sources, results)
    if made.new:
        with writing(results) as con:
            if not region_store.is_storable(con, made.new):
                raise HazplanError("Some routes were pruned meanwhile. Run the command again.")
            region_store.save_snapshot(con, made.new)
    return made.snapshot_id


def read_legs(results: Path, legs_id: str, legs: pd.DataFrame) -> pd.DataFrame:
    """Their routes as lanes, each with its `vehicle`."""
    with reading(results) as con:
        lanes = region.read_lanes(con, legs_id)
    # A blank material stands only for the vehicles that the pair was routed for.
    lanes = legs[["from", "to"]].assign(vehicle=legs["material"]).merge(lanes)
    return lanes[(lanes["material"] == "") | (lanes["material"] == lanes["vehicle"])]


_log = logging.getLogger("hazplan")
_SIMPLIFIED_DEGREES = 3e-5  # about 3 m


def tours(asked: Asking, *, choose_sites: bool, seed: int) -> Analysis:
    """Find, check and store them."""
    question = replace(asked.question, seed=seed)
    subject = _subject(asked)
    study, plan = replace(subject.study, folder=study_folder(asked.study)), subject.plan
    pickups.require_tourable(study)
    aim = wording.describe_goal(plan, subject.run.options)
    _log.info("Tours for plan %d of run %d: %s.", subject.number, subject.run.id, aim)
    options = replace(question.options(solving.TIME_FOR_STORING), gap=subject.run.options["gap"])
    with Jobs(options) as jobs:
        weights = trade_off(jobs, study, plan, subject.run.plans)
    depots = set(
        pickups.accepting_facilities(study)["site"] if choose_sites else plan.facilities["site"]
    )
    legs, legs_id = pd.DataFrame(columns=["vehicle"]), None
    if (
        study.settings.region
        and subject.inputs.snapshot_id
        and len(wanted := pickups.wanted_legs(study, depots))
    ):
        wanted = wanted.merge(pickups.strictest_loads(study)).rename(
            columns={"vehicle": "material"}
        )
        # The other routes only lower the risk.
        most_routes = study.settings.region.routes if "risk" in weights else 1
        with solving.before_deadline(question):
            legs_id = store_legs(
                study, subject.results, subject.inputs.snapshot_id, wanted, most_routes
            )
        legs = read_legs(subject.results, legs_id, wanted)
    setup = TourModel(study, legs, depots, weights)
    with Jobs(options) as jobs:
        tables, warnings = find_tours(jobs, setup, plan, choose_sites=choose_sites)
    if jobs.cut_short:
        cause = "Ctrl-C" if jobs.interrupted else "The time limit"
        warnings.append(f"{cause} ended the search. These are the best tours so far.")
    tables["summary"]["legs_snapshot_id"] = legs_id
    tables["tours"]["geometry"] = _lines(subject, tables, legs_id)
    return store_analysis(
        subject.results,
        "tours",
        subject,
        tables,
        options={"choose_sites": bool(choose_sites), "seed": int(seed), "weights": weights},
        complete=not jobs.cut_short,
        warnings=[*_leg_warnings(subject, legs_id), *warnings],
    )


def _subject(asked: Asking) -> StoredPlan:
    """Trucks and pickups change no plan, so even a named run takes those of today's files."""
    if study := asked.opened():
        pickups.require_tourable(study)
        return asked.subject_of(study)
    subject = asked.subject()
    if not (study_folder(asked.study) / FILE_NAME).exists():
        return subject
    study = _with_trucks_of(
        study_preparation.open_study(asked.study, asked.folder), subject.as_written()
    )
    now = runs.InputIds(
        study_preparation.store_study(study, asked.folder), subject.inputs.snapshot_id
    )
    return read_subject(asked.folder, subject.run.id, subject.number, study.names, now)


def _with_trucks_of(today: Study, solved: Study) -> Study:
    """The study of a run, with today's vehicles, and today's pickups for the same supply."""
    key = list(TABLES["supply"].key)
    wanted = today.supply.drop_duplicates(key)[[*key, "pickups"]]
    found = solved.supply[key].merge(wanted, how="left")["pickups"].set_axis(solved.supply.index)
    supply = solved.supply.assign(pickups=found.fillna(solved.supply["pickups"]))
    return replace(solved, vehicles=today.vehicles, supply=supply.astype(solved.supply.dtypes))


def _leg_warnings(subject: StoredPlan, legs_id: str | None) -> list[str]:
    """What routing the legs warned of, unless the run's own routes already gave that warning."""
    notes = region_store.find_notes(subject.results, legs_id) if legs_id else ()
    texts = (text for level, text in notes if level == "warning")
    return [f"On the tours' legs: {text}" for text in texts if text not in subject.run.warnings]


def _lines(
    subject: StoredPlan, tables: dict[str, pd.DataFrame], legs_id: str | None
) -> list[object]:
    """Each tour's course: along the roads where it was routed, and otherwise straight."""
    legs = tables["legs"].merge(tables["tours"][["tour", "vehicle"]])
    places = subject.study.sites.set_index("site")[["lon", "lat"]]
    ends = np.stack([places.loc[legs[end]].to_numpy(float) for end in ("from", "to")], axis=1)
    lines = np.full(len(legs), None)
    is_placed = np.isfinite(ends).all(axis=(1, 2))
    lines[is_placed] = shapely.linestrings(ends[is_placed])
    if legs_id:
        with reading(subject.results) as con:
            routed = region.read_route_lines(con, legs_id, legs.assign(material=legs["vehicle"]))
        lines[routed.notna()] = shapely.simplify(routed.dropna().to_numpy(), _SIMPLIFIED_DEGREES)
    return [
        shapely.linestrings(shapely.get_coordinates(lines[rows])) if all(lines[rows]) else None
        for rows in legs.groupby("tour").indices.values()
    ]
