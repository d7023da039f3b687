"""A study made ready to solve: read, checked, and with its region up to date."""

import logging
from collections import defaultdict
from importlib import metadata
from pathlib import Path

import pandas as pd

from flows.steps.region.refresh import refresh
from flows.steps.region.request import HAUL_COLUMNS, RegionRequest, digest
from flows.steps.screening_rules import (
    candidates_of,
    layer_checksums,
    rule_problems,
    screening_problems,
)
from geodata.errors import InputError, Problem
from geodata.inputs.download_cache import DownloadCache
from geodata.inputs.sources import fingerprint
from geodata.inputs.urls import redact_settings
from geodata.messages import counted
from geodata.progress import persistent_warning
from geodata.screening.settings import Screening
from planner.designs import Facility
from planner.study import expand, sample_figures
from planner.study.folders import results_folder
from planner.study.frame import rows_of
from planner.study.reader import read_settings, read_study
from planner.study.settings import FILE_NAME
from planner.study.study import Study, cached_per_study
from warehouse.connection import reading, writing
from warehouse.queries import refresh_log
from warehouse.queries.runs import InputIds
from warehouse.queries.studies import (
    ScreeningVerdicts,
    load_verdicts,
    save_owner,
    save_study,
    save_verdicts,
)

# The cells that bear on a verdict. The loads and the other sites decide which roads are usable.
_TELLING_COLUMNS = {
    "sites": ["site", "lon", "lat"],
    "facilities": ["site", "technology", "status"],
    "recipes": ["technology", "input", "output", "rest"],
    "materials": ["material", "dangerous_goods", "adr_tunnel_code", "hazmat_load"],
    "supply": ["site"],
    "lanes": ["from", "to"],
}


def verdicts_on(study: Study, results: Path, snapshot_id: str | None) -> ScreeningVerdicts:
    """Which candidates fail, on a snapshot's roads and people. Nothing is stored.

    A study from the warehouse has the verdicts of its run. For one from files, layers are read
    only if the warehouse has no verdicts for the same rules, files and candidates.
    """
    if study.stored:
        with reading(results) as con:
            return load_verdicts(con, study.stored.screening_id)
    if (rules := study.settings.screening) is None:
        return ScreeningVerdicts()
    known = _known_verdicts(study)
    if snapshot_id not in known:
        known[snapshot_id] = _find(study, rules, results, snapshot_id)
    return known[snapshot_id]


def ruled_out_lines(study: Study) -> list[str]:
    """A sentence with every reason for each site that fails, unless a what-if has opened it."""
    technologies, closed = defaultdict(list), study.facilities.query("status == 'closed'")
    for site, technology in rows_of(closed, "site", "technology"):
        if reasons := study.ruled_out.get((site, technology)):
            technologies[site, reasons].append(technology)
    return [
        f"The screening rules out {site} for {', '.join(names)}. {reasons}"
        for (site, reasons), names in technologies.items()
    ]


@cached_per_study
def _known_verdicts(_: Study) -> dict[str | None, ScreeningVerdicts]:
    """By snapshot, so that one command takes the files' checksums once."""
    return {}


def _find(
    study: Study, rules: Screening, results: Path, snapshot_id: str | None
) -> ScreeningVerdicts:
    if problems := list(rule_problems(study, rules)):
        raise InputError(problems)
    if (candidates := candidates_of(study, rules)).empty:
        return ScreeningVerdicts()
    screening_id = fingerprint(
        metadata.version("hazplan"),
        redact_settings(rules.model_dump(mode="json", exclude={"proposals", "spacing_m"})),
        layer_checksums(study, results, ask_again=False),
        snapshot_id,
        [digest(study.table(name)[cells]) for name, cells in _TELLING_COLUMNS.items()],
    )
    with reading(results) as con:
        stored = load_verdicts(con, screening_id)
    if stored.screening_id:
        return stored
    return ScreeningVerdicts(screening_id, *_screen(study, rules, candidates, results, snapshot_id))


def _screen(
    study: Study, rules: Screening, candidates: pd.DataFrame, results: Path, snapshot_id: str | None
) -> tuple[dict[Facility, str], tuple[str, ...]]:
    """Each candidate's reasons, and the warnings about the layers."""
    # Imported here so that a solve with stored verdicts loads no GIS.
    from flows.steps.screening_layers import ScreeningReader
    from geodata.screening.site_checks import (
        check_sites,
        coverage_warnings,
        failure_reasons,
        sparse_homes_hint,
    )

    _log.info("Screening %s", counted(len(candidates), "candidate"))
    survey = ScreeningReader(study, rules, results, snapshot_id, ask_again=False)
    ground = survey.ground()
    checks = check_sites(ground, candidates, measure_area=rules.min_area_ha > 0)
    tested = candidates.assign(reasons=failure_reasons(candidates, checks))
    reasons = {
        (row.site, technology): row.reasons
        for row in tested.itertuples()
        for technology in sorted(row.technologies)
    }
    passing = tested[tested["reasons"] == ""]
    doubts = coverage_warnings(ground, passing) if len(passing) else sparse_homes_hint(rules)
    return reasons, tuple(dict.fromkeys([*survey.warnings, *doubts]))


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
        from flows.steps.region.layer_loader import check_region

        problems += check_region(study.folder, study.settings.region)
    if study.settings.districts:
        from flows.steps.region.district_counts import check_districts

        problems += check_districts(study)
    return problems + screening_problems(study)
