"""A study's `[screening]` applied to its candidates, as every solve applies it."""

import logging
from collections import defaultdict
from importlib import metadata
from pathlib import Path

import pandas as pd

from flows.steps.region.request import digest
from flows.steps.screening.layer_files import layer_checksums
from flows.steps.screening.rules import candidates_of, rule_problems
from geodata.errors import InputError
from geodata.inputs.sources import fingerprint
from geodata.inputs.urls import redact_settings
from geodata.messages import counted
from geodata.screening.settings import Screening
from planner.designs import Facility
from planner.study.frame import rows_of
from planner.study.study import Study, cached_per_study
from warehouse.connection import reading
from warehouse.queries.studies import ScreeningVerdicts, load_verdicts

_log = logging.getLogger("hazplan")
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
    from flows.steps.screening.ground import Survey
    from geodata.screening.site_checks import (
        check_sites,
        coverage_warnings,
        failure_reasons,
        sparse_homes_hint,
    )

    _log.info("Screening %s", counted(len(candidates), "candidate"))
    survey = Survey(study, rules, results, snapshot_id, ask_again=False)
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
