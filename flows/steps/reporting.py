"""The steps that write a stored run out for people and for other programs."""

import json
import logging
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from flows.analysis_registry import AnalysisKind, analysis_kinds
from flows.project import Project
from flows.steps.output_files.safe_writing import check_destination, replacing, require_replaceable
from flows.steps.run_ownership import RunOwnership
from flows.steps.stored_results import StoredPlan, load_analysis, load_stored_plan, plan_number
from flows.steps.study_preparation import routed_study
from geodata.errors import HazplanError, InputError, Problem
from geodata.messages import listing
from geodata.region.sources import local_sources
from planner.language import Language, speaking
from planner.modes import is_by_road
from planner.report.current_labels import with_current_labels
from planner.report.disclosure.anonymise import anonymised
from planner.report.disclosure.file_names import with_file_names
from planner.report.export import WRITERS, Tables, export_tables
from planner.report.own_words import OwnWords
from planner.report.report_data import PATH_KEY, Geography, ReportData, used_paths
from planner.results import Analysis, Run
from planner.study.input_diff import WORDING_KEYS, changed_report_inputs
from planner.study.reader import read_report_settings, read_study
from planner.study.sample_figures import sample_warnings
from planner.study.settings import Settings
from planner.study.study import Study
from planner.study.variations import with_observations
from warehouse.connection import Connection
from warehouse.queries import analyses, region
from warehouse.queries.analyses import AnalysisHeader
from warehouse.queries.studies import load_outlines, load_study

_log = logging.getLogger("hazplan")
_REPORT_SUFFIXES = (".html", ".htm", ".docx")


class Presentation(NamedTuple):
    """What a command asks of a report. Without a `language` or `units`, the study's hold."""

    language: str | None = None
    units: str | None = None
    tiles: bool = False


_AS_IN_THE_STUDY = Presentation()


def write_report(
    project: Project,
    out: Path,
    run_id: int | None,
    style: Presentation = _AS_IN_THE_STUDY,
    *,
    plan: int | str | None = None,
    shown: Sequence[int] = (),
) -> None:
    """Write the report of a run, with the analyses `shown` or else the usual ones.

    Only the run's own study, as it is now, can allow the report to disclose producers.
    """
    check_destination(out, _REPORT_SUFFIXES, "End the name with .html or .docx.")
    with project.reading() as con:
        stored = load_stored_plan(project, run_id)
        is_ours = project.loaded_study is not None or stored.run.id in RunOwnership(project).runs()
        of_run = {h.id for h in analyses.list_analyses(con) if h.run_id == stored.run.id}
    require_replaceable(out, project.results)
    _log.info("Writing the report of run %d to %s", stored.run.id, out)
    study = _current_study(project) if is_ours else None
    report = _for_readers(stored, study, shown)
    if plan is not None:
        report = replace(report, opening_plan=plan_number(project, stored.run, plan))
    if not shown and (unseen := of_run - {analysis.id for analysis in report.analyses}):
        _log.info(
            "It leaves out analysis %s for a fuller or later one. See `analysis_ids=`.",
            listing(sorted(unseen)),
        )
    _publish(project, report, out, study, style, is_ours=is_ours)


def standalone_analysis(project: Project, shown: Sequence[int]) -> AnalysisHeader | None:
    """Return the analysis that makes a report by itself, if that is what is wanted.

    It is the only one that is `shown`, or else the latest of a study that has no run.
    """
    headers = reversed(project.query(analyses.list_analyses))
    alone = {name for name, kind in analysis_kinds().items() if kind.stands_alone}
    fitting = [header for header in headers if header.run_id is None and header.kind in alone]
    if shown or not fitting:
        return next((header for header in fitting if {header.id} == set(shown)), None)
    ownership = RunOwnership(project)
    eligible = set() if ownership.runs() else _own_analyses(ownership)
    return next((header for header in fitting if header.id in eligible), None)


def write_planless_report(
    project: Project, out: Path, header: AnalysisHeader, style: Presentation
) -> None:
    """Write the report of one analysis that is about a study alone."""
    check_destination(out, _REPORT_SUFFIXES, "End the name with .html or .docx.")
    analysis = load_analysis(project, header.id)
    require_replaceable(out, project.results)
    _log.info("Writing the report of analysis %d to %s", analysis.id, out)
    is_ours = header.id in _own_analyses(RunOwnership(project))
    now = _current_study(project) if is_ours else None
    no_run = Run(
        id=0,
        kind="solve",
        created=analysis.created,
        version=analysis.version,
        options={"opened": [], "closed": []},
        plans=(),
        complete=True,
        warnings=tuple(sample_warnings(now)) if now else (),
        uncertainty=None,
    )
    report = ReportData(
        no_run,
        project.query(load_study, header.study_id),
        analyses=(analysis,),
        section_types={header.kind: analysis_kinds()[header.kind].report_module.SECTION},
        study_id=header.study_id,
    )
    _publish(project, report, out, now, style, is_ours=is_ours)


def write_export(project: Project, out: Path, run_id: int | None, plan: int | str | None) -> None:
    """Write one plan (by number or name), or all of a run, in the format that `out` names."""
    check_destination(out, WRITERS, f"End the name with one of: {', '.join(WRITERS)}.")
    with project.reading():
        stored = load_stored_plan(project, run_id)
        is_ours = (run_id := stored.run.id) in RunOwnership(project).runs()
    if plan is not None:
        or_else = ", or leave `plan=` out for the whole run"
        plan = plan_number(project, stored.run, plan, or_else=or_else)
    require_replaceable(out, project.results)
    _log.info("Writing %s of run %d to %s", f"plan {plan}" if plan else "all plans", run_id, out)
    study = _current_study(project) if is_ours else None
    layers = _analysis_layers(stored, plan) if out.suffix.lower() == ".gpkg" else None
    tables = export_tables(_for_readers(stored, study), plan, layers)
    with replacing(out, project.results, "export") as draft:
        WRITERS[out.suffix.lower()](tables, draft)


def read_report_data(project: Project, run_id: int | None = None) -> ReportData:
    """Return everything that is stored of a run, or of the latest, with nothing withheld."""
    return _report_data(load_stored_plan(project, run_id))


def _analysis_layers(stored: StoredPlan, plan: int | None) -> Tables:
    """Return the map layers that the kinds of analysis add to a GeoPackage, for one plan or all."""
    numbers = [plan] if plan else range(1, len(stored.run.plans) + 1)
    headers = [h for h in stored.project.query(analyses.list_analyses) if h.run_id == stored.run.id]
    layers: Tables = {}
    for kind in analysis_kinds().values():
        if make := getattr(kind.report_module, "layers_for_export", None):
            latest = [load_analysis(stored.project, n) for n in _latest_answers(kind, headers)]
            layers |= make(stored, latest, numbers)
    return layers


def _own_analyses(ownership: RunOwnership) -> set[int]:
    return {number for number, claim in ownership.claims("analysis") if claim in ("own", "likely")}


def _publish(
    project: Project,
    report: ReportData,
    out: Path,
    now: Study | None,
    style: Presentation,
    *,
    is_ours: bool,
) -> None:
    """Write a report. Only its own study can add words to it, or disclose the producers."""
    from planner.report.page.render import render_report

    settings = now.settings if now else read_report_settings(project.folder)
    if is_ours:
        report = replace(report, own_words=OwnWords.read(project.folder, settings))
    is_word = out.suffix.lower() == ".docx"
    with speaking(_language(project.folder, settings, style)):
        if not (is_ours and settings.disclose_producers):
            report = anonymised(report)
            _log.info(
                "It withholds producers' names and exact tonnes. To show them, write "
                "disclose_producers = true in the study.toml of the run's study."
            )
        page = render_report(report, tiles=style.tiles, for_word=is_word)
        content = _as_word(page, project.folder, settings) if is_word else page.encode()
    with replacing(out, project.results, "report") as draft:
        draft.write_bytes(content)


def _language(folder: Path, settings: Settings, style: Presentation) -> Language:
    from planner.report.translation.catalogue_files import read_language

    units = style.units or settings.report.units
    if units not in ("metric", "us"):
        raise InputError([Problem("`units=`", f"'{units}' will not do.", "Write metric or us.")])
    asked = style.language and read_language(style.language, folder, "`language=`")
    language = asked or read_language(settings.report.language, folder)
    return replace(language, has_us_units=units == "us")


def _as_word(page: str, folder: Path, settings: Settings) -> bytes:
    from planner.report.word.document import word_file
    from planner.report.word.template import Template

    return word_file(page, Template(folder, settings.report.template))


def _current_study(project: Project) -> Study | None:
    """Return the study as it is now, or None if its files cannot be read."""
    with suppress(HazplanError, OSError):
        return project.loaded_study or read_study(project.folder, downloads=project.downloads())
    return None


def _for_readers(stored: StoredPlan, now: Study | None, shown: Sequence[int] = ()) -> ReportData:
    """Return the report's data without paths, and with today's labels if they fit the run."""
    report, then = _report_data(stored, shown), stored.project.study
    if now is not None:
        if not (changed := [*changed_report_inputs(then, now), *_changed_layers(report, now)]):
            report = with_current_labels(report, now)
        elif any(getattr(then.settings, key) != getattr(now.settings, key) for key in WORDING_KEYS):
            _log.warning(
                "Run %d keeps the name, currency and labels that it was solved with, because the "
                "study's figures have changed since (%s). Solve again to use the new ones.",
                stored.run.id,
                listing(changed),
            )
    return with_file_names(report)


def _changed_layers(report: ReportData, now: Study) -> list[str]:
    """Return the region's files on disk that are no longer those which the run used."""
    if not (report.geography and now.settings.region):
        return []
    used = set(report.geography.sources["sha256"])
    rail = now.settings.rail if "rail" in set(report.geography.sources["kind"]) else None
    on_disk = local_sources(now.folder, now.settings.region, [], rail=rail).by_kind.values()
    return [*{s.name: None for sources in on_disk for s in sources if s.sha256 not in used}]


def _usual_analyses(stored: StoredPlan) -> list[Analysis]:
    """Return what a report shows by default: for most kinds, the latest answer to each question."""
    project = stored.project
    chosen: list[Analysis] = []
    with project.reading() as con:
        headers = [h for h in analyses.list_analyses(con) if h.run_id == stored.run.id]
        for kind in analysis_kinds().values():
            latest = [load_analysis(project, n) for n in _latest_answers(kind, headers)]
            choose = getattr(kind.report_module, "analyses_for_report", None)
            chosen += choose(stored, latest) if choose else latest
    # One that was made just for this report has no number. It is about the run itself, so it leads.
    return sorted(chosen, key=lambda analysis: analysis.id != 0)


def _latest_answers(kind: AnalysisKind, headers: Iterable[AnalysisHeader]) -> list[int]:
    """Return the latest answer to each question, unless it was cut short or asks for less."""
    latest: dict[str, AnalysisHeader] = {}
    for new in (header for header in headers if header.kind == kind.name):
        question = json.dumps([new.plan, *map(new.options.get, kind.distinct_by)])
        old = latest.setdefault(question, new)
        if new.complete >= old.complete and not new.options.items() < old.options.items():
            latest[question] = new
    return [header.id for header in sorted(latest.values(), key=lambda h: (h.plan or 0, h.id))]


def _named_analyses(stored: StoredPlan, ids: Sequence[int]) -> list[Analysis]:
    named, run_id = [load_analysis(stored.project, n) for n in dict.fromkeys(ids)], stored.run.id
    if others := [analysis for analysis in named if analysis.run_id not in (None, run_id)]:
        message = f"Analysis {others[0].id} is about run {others[0].run_id}, not {run_id}."
        raise InputError([Problem("`analysis_ids=`", message, "Name that run with `run_id=`.")])
    return named


def _district_outlines(project: Project, report: ReportData) -> pd.DataFrame:
    """Return the `name` and `geometry` of the study's districts, or else of an analysis's."""
    keys = project.study.settings.districts
    if keys and keys.file:
        from flows.steps.region.district_counts import DistrictCounter

        if (layer := DistrictCounter(project).layer(keys)).has_shapes:
            return layer.features
    offered = (section.districts for section in report.sections if section.districts is not None)
    return next(offered, pd.DataFrame(columns=["name", "geometry"]))


def _with_observed_sites(project: Project, report: ReportData) -> ReportData:
    """Add the sites and materials of shipments that came after the run, so that they are known.

    Only a site that the report's study has can be drawn, or have its name withheld.
    """
    study = report.study
    for section in report.sections:
        if (hauls := section.todays_hauls) is None or hauls.empty:
            continue
        headers = {header.id: header for header in project.query(analyses.list_analyses)}
        later = project.query(load_study, headers[section.analysis.id].study_id)
        later = routed_study(project.with_study(later).with_snapshot(hauls["snapshot_id"].iloc[0]))
        study = replace(with_observations(study, later), lanes=study.lanes, names=study.names)
    return report if study is report.study else replace(report, study=study)


def _routes(
    con: Connection, snapshot_id: str, hauls: list[pd.DataFrame]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return the paths of some hauls with their lines, their roads, and the legs by rail."""
    paths = used_paths(hauls)
    book = region.read_route_book(con, snapshot_id, paths, all_roads=False)
    uncovered_km = region.read_route_facts(con, snapshot_id, paths)["uncovered_km"]
    lines = pd.Series(book.lines(len(paths)), dtype=object)
    by_rail = book.lanes[book.lanes["position"].isin(paths.index[~is_by_road(paths)])]
    legs = replace(book, lanes=by_rail).legs()[["position", "mode", "geometry"]]
    legs = legs.assign(leg=legs.groupby("position").cumcount()).join(paths[PATH_KEY], on="position")
    return paths.assign(geometry=lines, uncovered_km=uncovered_km), book.roads, legs


def _map_roads(con: Connection, snapshot_id: str, route_roads: pd.DataFrame) -> pd.DataFrame:
    """Return as many of the roads around the sites and routes as a map can use."""
    from planner.report.map import basemap

    corners = shapely.bounds(route_roads["geometry"].to_numpy(object)).reshape(-1, 2)
    sites = region.read_site_places(con, snapshot_id)[["lon", "lat"]].to_numpy(float)
    window = basemap.window_around(np.vstack([sites, corners]), basemap.BACKDROP_MARGIN)
    groups = region.read_road_groups(con, snapshot_id, window)
    return region.read_roads(con, snapshot_id, basemap.chosen_roads(groups))


def _report_data(stored: StoredPlan, shown: Sequence[int] = ()) -> ReportData:
    project, snapshot_id = stored.project, stored.inputs.snapshot_id
    plants = project.study.facilities
    stands = (plants["status"] == "open") & (plants["first_period"] == 1)
    with project.reading() as con:
        chosen = _named_analyses(stored, shown) if shown else _usual_analyses(stored)
        study = replace(stored.study, outlines=load_outlines(con, stored.inputs.study_id))
    report = ReportData(
        stored.run,
        study,
        analyses=tuple(chosen),
        section_types={a.kind: analysis_kinds()[a.kind].report_module.SECTION for a in chosen},
        todays_modules=tuple(map(int, plants["modules_today"] * stands)),
        study_id=stored.inputs.study_id,
        snapshot_id=snapshot_id,
    )
    report = _with_observed_sites(project, report)
    if snapshot_id is None:
        return report
    districts = _district_outlines(project, report)
    with project.reading() as con:
        routes = [_routes(con, snapshot_id, [plan.shipments for plan in stored.run.plans])]
        if len(today := report.todays_hauls):
            routes.append(_routes(con, today["snapshot_id"].iloc[0], [today]))
        paths, route_roads, legs = (pd.concat(tables) for tables in zip(*routes, strict=True))
        sites = region.read_site_counts(con, snapshot_id)
        geography = Geography(
            roads=_map_roads(con, snapshot_id, route_roads),
            route_roads=route_roads,
            tracks=region.read_tracks(con, snapshot_id),
            legs=legs.drop_duplicates([*PATH_KEY, "leg"]),
            population=region.read_population(con, snapshot_id),
            routes=paths.drop_duplicates(PATH_KEY, ignore_index=True),
            landmarks=region.read_landmarks(con, snapshot_id),
            places=region.read_places(con, snapshot_id),
            locality=region.read_locality(con, snapshot_id),
            assumed=region.read_assumed(con, snapshot_id),
            has_town_step=region.has_town_step(con, snapshot_id),
            districts=districts,
            uncovered_sites=frozenset(sites["site"][sites["is_covered"].isin([False])]),
            sources=region.read_sources(con, snapshot_id),
            notes=region.read_notes(con, snapshot_id),
            turn_restrictions=region.count_turn_restrictions(con, snapshot_id),
        )
    return replace(report, geography=geography)
