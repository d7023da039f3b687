"""A study made ready to solve: read, checked, and with its region up to date."""

import logging
from pathlib import Path

from flows.steps.region.refresh import refresh
from flows.steps.region.request import HAUL_COLUMNS, RegionRequest
from flows.steps.screening.layer_files import layer_checksums, screening_problems
from flows.steps.screening.verdicts import verdicts_on
from geodata.errors import InputError, Problem
from geodata.inputs.download_cache import DownloadCache
from geodata.progress import persistent_warning
from planner.study import expand, sample_figures
from planner.study.folders import results_folder
from planner.study.reader import read_settings, read_study
from planner.study.settings import FILE_NAME
from planner.study.study import Study
from warehouse.connection import writing
from warehouse.queries import refresh_log
from warehouse.queries.runs import InputIds
from warehouse.queries.studies import save_owner, save_study, save_verdicts

_log = logging.getLogger("hazplan")


def open_study(
    path: str | Path,
    results: str | Path | None = None,
    *,
    thorough: bool = False,
    download: bool = False,
) -> Study:
    """Read a study and give its warnings. `thorough` also looks into its region's files.

    A register at a URL is kept in `results`, and asked for again only with `download`.
    """
    folder = results_folder(path, results) / "downloads"
    # A check makes no folder.
    cache = DownloadCache(folder, ask_again=download) if folder.exists() or not thorough else None
    try:
        study = read_study(path, also_check=_map_problems if thorough else None, downloads=cache)
    except InputError:
        if thorough or read_settings(path).registers:
            raise
        # The user is about to edit the study, so tell them of everything.
        return open_study(path, results, thorough=True)
    for account in study.accounts if thorough or download else ():
        _log.info("%s", account)
    for warning in study.warnings:
        # That of invented figures is given in full by every command.
        extra = None if warning.startswith(sample_figures.WARNING) else persistent_warning("check")
        _log.warning("%s", warning, extra=extra)
    return study


def refresh_study(
    study: Study, results: Path, *, download: bool = False, accept: bool = False
) -> str | None:
    """Bring the region up to date, and return its snapshot's id. None if there is no region.

    Raises:
        HeldBackError: with `download` or `accept`, if the quality gate holds the new data back.
    """
    if download:
        layer_checksums(study, results, ask_again=True)  # It brings the screening's layers too.
    if (keys := study.settings.region) is None:
        return None
    sites = study.sites[["site", "lon", "lat"]]
    hauls = expand.unlisted_hauls(study).to_pandas().merge(study.materials)[HAUL_COLUMNS]
    request = RegionRequest(study.folder, keys, sites, study.names, hauls, study.name)
    return refresh(request, results, download=download, accept=accept)


def require_region(study: Study) -> None:
    """Refuse a study whose lanes are not computed."""
    if study.settings.region is None:
        message = "The study has no [region], so it has no computed routes and no map of people."
        fix = "Add one, with roads and population."
        raise InputError([Problem(FILE_NAME, message, fix)])


def store_study(study: Study, results: Path) -> str:
    """Put a study's tables in the warehouse, and return its id."""
    with writing(results) as con:
        return save_study(con, study)


def store_owner(study: Study, results: Path) -> int | None:
    """Note where a study is, and give the id of the owner of its results."""
    if study.stored:
        return study.stored.owner_id
    with writing(results) as con:
        past = study.settings.region and refresh_log.find_history(
            results, study.folder, study.sites
        )
        key = refresh_log.folder_key(results, study.folder)
        return save_owner(con, results, study.folder, key, past.latest.history_id if past else None)


def store_inputs(study: Study, results: Path, snapshot_id: str | None) -> InputIds:
    """Screen a study's candidates, and store all else that a run of it rests on."""
    verdicts = verdicts_on(study, results, snapshot_id)
    with writing(results) as con:
        save_verdicts(con, verdicts)
        study_id, owner_id = save_study(con, study), store_owner(study, results)
    return InputIds(study_id, snapshot_id, verdicts.screening_id, owner_id)


def _map_problems(study: Study) -> list[Problem]:
    """Each check loads its own GIS code, so only those that apply are imported."""
    problems = []
    if study.settings.region:
        from flows.steps.region.check import check_region

        problems += check_region(study.folder, study.settings.region)
    if study.settings.districts:
        from flows.steps.region.districts import check_districts

        problems += check_districts(study)
    return problems + screening_problems(study)
