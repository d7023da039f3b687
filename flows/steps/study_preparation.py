"""The steps that make a study ready to solve: read it, refresh its region, and screen its sites."""

import logging
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache
from importlib import metadata
from pathlib import Path

import pandas as pd

from flows.project import Project
from flows.steps import screening_rules
from flows.steps.region.quality_gate import stored_sources
from flows.steps.region.refresh import find_or_build, refresh, waiting_data_warning
from flows.steps.region.request import HAUL_COLUMNS, RailRequest, RegionRequest, digest
from geodata.errors import HazplanError, InputError, Problem, collecting
from geodata.inputs.sources import STUDY_FILE, fingerprint
from geodata.inputs.url_redaction import redact_settings
from geodata.progress import persistent_warning
from geodata.region.settings import Region
from geodata.region.sources import RegionSources, local_sources
from geodata.roads.osm_tags import RAIL
from geodata.screening.settings import Screening
from planner.report.own_words import OwnWords
from planner.study import expand, sample_figures
from planner.study.frame import rows_of
from planner.study.gateways import outside_sites, with_gateways
from planner.study.reader import read_settings, read_study
from planner.study.study import Study, cached_per_study
from planner.study.variations import with_geography, with_screening
from warehouse.queries import region, region_store, studies
from warehouse.queries.refresh_log import find_history, folder_key, has_data_waiting
from warehouse.queries.runs import InputIds
from warehouse.queries.studies import ScreeningVerdicts

_log = logging.getLogger("hazplan")
_PAIR = ["from", "to"]
# The cells that bear on a verdict. The loads and the other sites decide which roads are usable.
_SCREENED_COLUMNS = {
    "sites": ["site", "lon", "lat"],
    "facilities": ["site", "technology", "status"],
    "recipes": ["technology", "input", "output", "rest"],
    "materials": ["material", "dangerous_goods", "adr_tunnel_code", "hazmat_load"],
    "supply": ["site"],
    "lanes": ["from", "to"],
}


def open_study(project: Project, *, thorough: bool = False, download: bool = False) -> Project:
    """Return the project with its study read from its files, and log the study's warnings.

    Args:
        project: The project to read.
        thorough: Also look for problems in the files of the other sections.
        download: Ask again for registers at a URL, even if there is a copy.
    """
    downloads = project.downloads(ask_again=download)
    # A check makes no folder.
    may_download = not thorough or (project.results / "downloads").exists()
    try:
        study = read_study(
            project.path,
            also_check=_file_problems if thorough else None,
            downloads=downloads if may_download else None,
        )
    except InputError:
        if thorough or read_settings(project.path).registers:
            raise
        # The user is about to edit the study, so tell them of everything.
        return open_study(project, thorough=True)
    for account in study.accounts if thorough or download else ():
        _log.info("%s", account)
    for warning in study.warnings:
        # The warning about sample figures is given in full by every command.
        extra = None if warning.startswith(sample_figures.WARNING) else persistent_warning("check")
        _log.warning("%s", warning, extra=extra)
    return project.with_study(study)


def refresh_study(project: Project, *, download: bool = False, accept: bool = False) -> Project:
    """Bring the study's region up to date, and return the project on the current snapshot.

    Raises:
        HeldBackError: with `download` or `accept`, if the quality gate holds the new data back.
        TimeLimitError: if the project's time runs out first.
    """
    study = project.study
    with project.deadline.enforced():
        if download:
            screening_rules.layer_checksums(project, ask_again=True)  # This fetches its layers too.
        if (keys := study.settings.region) is None:
            return project.with_snapshot(None)
        request = _request(study.folder, study, keys, expand.hauls_to_route(study))
        return project.with_snapshot(refresh(project, request, download=download, accept=accept))


def route_further_hauls(project: Project, keys: Region, hauls: pd.DataFrame) -> str:
    """Route some hauls on the roads and people of the project's snapshot, and store the routes.

    Those whose `mode` is `rail` get that route, if there is one, and all others go by road. Return
    the id of their snapshot, which never becomes the current one.
    """
    return _side_snapshot(project, *snapshot_request(project, keys, hauls))


def route_without_terminals(project: Project, terminals: Collection[str]) -> Project:
    """Return the project with its study routed as if no load could change at some terminals.

    Hauls take their next best terminals, or lose their route by rail. The study's own prices and
    `[rail]` count, on the roads, tracks and people of the project's snapshot.
    """
    study = project.study
    assert study.settings.region is not None
    request, sources = snapshot_request(
        project, study.settings.region, expand.hauls_to_route(study)
    )
    rail = request.rail and replace(request.rail, shut_terminals=frozenset(terminals))
    return project.with_snapshot(_side_snapshot(project, replace(request, rail=rail), sources))


def _side_snapshot(project: Project, request: RegionRequest, sources: RegionSources) -> str:
    with project.deadline.enforced():
        snapshot = find_or_build(project, request, sources)
    if snapshot.new:
        with project.writing() as con:
            if not region_store.is_storable(con, snapshot.new):
                raise HazplanError("Some routes were pruned meanwhile. Run the command again.")
            region_store.save_snapshot(con, snapshot.new)
    return snapshot.snapshot_id


def snapshot_request(
    project: Project, keys: Region, hauls: pd.DataFrame
) -> tuple[RegionRequest, RegionSources]:
    """Return a request for some hauls, and the sources of the project's snapshot."""
    assert project.snapshot_id is not None
    # Their layers are stored. Only a raster that must be cropped anew needs its file.
    on_disk = local_sources(
        project.folder, keys, [], rail=project.study.settings.rail
    ).by_kind.values()
    paths = {source.sha256: source.path for of_kind in on_disk for source in of_kind}
    sources = {
        kind: tuple(
            replace(source, path=paths.get(source.sha256, source.path)) for source in of_kind
        )
        for kind, of_kind in stored_sources(project, project.snapshot_id).by_kind.items()
    }
    request = _request(project.folder, project.study, keys, hauls)
    return request if "rail" in sources else replace(request, rail=None), RegionSources(sources)


def require_region(study: Study) -> None:
    """Raise an `InputError` for a study without a `[region]`, whose lanes are not computed."""
    if study.settings.region is None:
        message = "The study has no [region], so it has no computed routes and no map of people."
        fix = "Add one, with roads and population."
        raise InputError([Problem(STUDY_FILE, message, fix)])


def routed_study(project: Project) -> Study:
    """Return the study with the lanes and people of the project's snapshot, if it has one."""
    if project.snapshot_id is None:
        return project.study
    with project.reading() as con:
        lanes = region.read_lanes(con, project.snapshot_id)
        counts = region.read_site_counts(con, project.snapshot_id)
        served_through = region.read_gateways(con, project.snapshot_id)
    return with_gateways(with_geography(project.study, lanes, counts), served_through)


def with_routes(project: Project) -> tuple[Study, list[str]]:
    """Return the screened study with its snapshot's lanes and people, and the warnings of both."""
    verdicts, snapshot_id = screening_verdicts(project), project.snapshot_id
    if snapshot_id is None:
        return with_screening(project.study, verdicts.ruled_out), list(verdicts.warnings)
    with project.reading() as con:
        study = with_screening(routed_study(project), verdicts.ruled_out)
        notes = region.read_notes(con, snapshot_id)
        warnings = [*verdicts.warnings, *notes["text"][notes["level"] == "warning"]]
        if has_data_waiting(con, snapshot_id):
            history = find_history(project.results, study.folder, project.study.sites)
            if history and history.waiting and history.current_id == snapshot_id:
                warnings.append(waiting_data_warning(history.waiting, study.names))
    return study, warnings


def with_district_shares(project: Project, study: Study, *, even_uncapped: bool = False) -> Study:
    """Return a routed study with the `district_shares` that its cap needs, if it has a cap."""
    keys = study.settings.districts
    if not (keys and project.snapshot_id) or not (keys.caps or even_uncapped):
        return study
    from flows.steps.region.district_counts import DistrictCounter

    shares = DistrictCounter(project).shares(keys.capped({}))
    return replace(study, district_shares=shares)


def store_study(project: Project) -> str:
    """Put the study's tables in the warehouse, and return its id."""
    with project.writing() as con:
        return studies.save_study(con, project.study)


def store_owner(project: Project) -> int | None:
    """Record where the study is, and return the id of the owner of its results."""
    if project.study.stored:
        return project.study.stored.owner_id
    with project.writing() as con:
        history = project.refresh_history() if project.study.settings.region else None
        key = folder_key(project.results, project.folder)
        history_id = history.latest.history_id if history else None
        return studies.save_owner(con, project.results, project.folder, key, history_id)


def store_inputs(project: Project) -> InputIds:
    """Screen the study's candidates, and store everything that a run of it rests on."""
    screening_verdicts(project)  # It may take long, and must not lock the warehouse meanwhile.
    with project.writing():
        return store_all_but_tables(project)()


def store_all_but_tables(project: Project) -> Callable[[], InputIds]:
    """Begin `store_inputs`, and return its slow remainder, which runs once however often called."""
    verdicts = screening_verdicts(project)
    with project.writing() as con:
        studies.save_verdicts(con, verdicts)
        others = project.snapshot_id, verdicts.screening_id, store_owner(project)
    return cache(lambda: InputIds(store_study(project), *others))


def screening_verdicts(project: Project) -> ScreeningVerdicts:
    """Return which candidates fail the study's `[screening]` on the snapshot. Nothing is stored.

    A study from the warehouse has the verdicts of its run. For one from files, layers are read
    only if the warehouse has no verdicts for the same rules, files and candidates.
    """
    study = project.study
    if study.stored:
        return project.query(studies.load_verdicts, study.stored.screening_id)
    if (rules := study.settings.screening) is None:
        return ScreeningVerdicts()
    by_snapshot = _known_verdicts(study)
    if project.snapshot_id not in by_snapshot:
        with project.deadline.enforced():
            by_snapshot[project.snapshot_id] = _find_verdicts(project, rules)
    return by_snapshot[project.snapshot_id]


def _request(folder: Path, study: Study, keys: Region, hauls: pd.DataFrame) -> RegionRequest:
    sites = study.sites[["site", "lon", "lat"]]
    gateways = frozenset(outside_sites(study))
    by_rail = hauls.reindex(columns=["mode"])["mode"] == RAIL
    by_road, rail = hauls.loc[~by_rail, HAUL_COLUMNS], _rail_request(study, hauls[by_rail])
    listed = frozenset(rows_of(by_road.merge(study.lanes[_PAIR]), *_PAIR))
    request = RegionRequest(folder, keys, sites, study.names, by_road, study.name, gateways)
    return replace(request, rail=rail, listed_pairs=listed)


def _rail_request(study: Study, hauls: pd.DataFrame) -> RailRequest | None:
    stations = {site: kind for site, kind in rows_of(study.sites, "site", "rail") if kind}
    if not (study.settings.rail and stations and len(hauls)):
        return None
    trips = (1 + study.settings.empty_return) / hauls["payload_t"]
    priced = hauls[HAUL_COLUMNS].assign(
        km_price=hauls["haul_cost"], hour_price=hauls["hour_cost"] * trips, fare_price=trips
    )
    return RailRequest(study.settings.rail, stations, priced.drop_duplicates())


@cached_per_study
def _known_verdicts(_: Study) -> dict[str | None, ScreeningVerdicts]:
    """Return a study's verdicts by snapshot, so that a command takes the files' checksums once."""
    return {}


def _find_verdicts(project: Project, rules: Screening) -> ScreeningVerdicts:
    study = project.study
    if problems := list(screening_rules.rule_problems(study, rules)):
        raise InputError(problems)
    if (candidates := screening_rules.candidates_of(study, rules)).empty:
        return ScreeningVerdicts()
    screening_id = fingerprint(
        metadata.version("hazplan"),
        redact_settings(rules.model_dump(mode="json", exclude={"proposals", "spacing_m"})),
        screening_rules.layer_checksums(project, ask_again=False),
        project.snapshot_id,
        [digest(study.table(name)[cells]) for name, cells in _SCREENED_COLUMNS.items()],
    )
    if (stored := project.query(studies.load_verdicts, screening_id)).screening_id:
        return stored
    # Imported here so that a solve with stored verdicts loads no GIS.
    from flows.steps.screening_layers import screen_candidates

    return ScreeningVerdicts(screening_id, *screen_candidates(project, rules, candidates))


def _file_problems(study: Study) -> list[Problem]:
    """Return the problems in a study's layers and report files. It loads only what they need."""
    problems: list[Problem] = []
    if study.settings.region:
        from flows.steps.region.layer_loader import check_region

        problems += check_region(study.folder, study.settings.region, expand.railway(study))
    if study.settings.districts:
        from flows.steps.region.district_counts import check_districts

        problems += check_districts(study)
    with collecting(problems):
        OwnWords.read(study.folder, study.settings)
    if (code := study.settings.report.language) != "en":
        from planner.report.translation.catalogue_files import read_language

        with collecting(problems):
            read_language(code, study.folder)
    if name := study.settings.report.template:
        from planner.report.word.template import Template

        with collecting(problems):
            Template(study.folder, name)
    return problems + screening_rules.screening_problems(study)
