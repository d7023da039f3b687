"""The steps that write a stored run out for people and other programs."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from flows.analyses.compare.compare_analysis import price_of_choices
from flows.analyses.plan_choice import read_analysis
from flows.steps.output_files.safe_writing import check_destination, replacing
from flows.steps.run_ownership import is_own_run
from flows.steps.stored_results import StoredPlan, plan_number, read_subject
from geodata.errors import HazplanError, InputError, Problem
from geodata.inputs.download_cache import DownloadCache
from geodata.messages import listing
from geodata.region.sources import local_sources
from planner.report.disclosure.anonymise import anonymised
from planner.report.disclosure.file_names import with_file_names
from planner.report.export import WRITERS, export_tables
from planner.report.relabelling import with_current_labels
from planner.report.report_data import Geography, ReportData, used_paths
from planner.results import Analysis, Run
from planner.study.input_diff import WORDING_KEYS, changed_report_inputs
from planner.study.reader import read_settings, read_study
from planner.study.study import Study
from warehouse.connection import reading
from warehouse.queries import analyses, region

_log = logging.getLogger("hazplan")


def write_report(
    results: Path,
    out: Path,
    run_id: int,
    *,
    study: Study | Path | None = None,
    tiles: bool = False,
    shown: Sequence[int] = (),
) -> None:
    """Write the HTML report of a run, with the analyses `shown` or else the usual ones.

    `study` is the run's study as it is now, or the folder that the user named for it. Only that can
    allow the report to disclose producers.
    """
    from planner.report.page.render import render_report

    check_destination(out, (".html", ".htm"), "End the name with .html.")
    stored = read_subject(results, run_id)
    _log.info("Writing the report of run %d to %s", run_id, out)
    own = _own_study(stored, study)
    dossier = _to_hand_over(stored, own, shown)
    with reading(results) as con:
        unseen = set(analyses.of_run(con, run_id)) - {each.id for each in dossier.analyses}
    if unseen and not shown:
        _log.info(
            "It leaves out analysis %s for a fuller or later one. See --analysis.",
            listing(sorted(unseen)),
        )
    settings = read_settings(own) if isinstance(own, Path) else own and own.settings
    if not (settings and settings.disclose_producers):
        dossier = anonymised(dossier)
        _log.info(
            "It withholds producers' names and exact tonnes. To show them, write "
            "disclose_producers = true in the study.toml of the run's study."
        )
    page = render_report(dossier, tiles=tiles)
    with replacing(out, results, "report") as draft:
        draft.write_text(page, encoding="utf-8", newline="\n")


def write_export(
    results: Path, out: Path, run_id: int, plan: int | str | None, *, study: Path
) -> None:
    """Write one plan (by number or name), or all of a run, in the format that `out` names."""
    check_destination(out, WRITERS, f"End the name with one of: {', '.join(WRITERS)}.")
    stored = read_subject(results, run_id)
    run = stored.run
    if plan is not None:
        plan = plan_number(results, run, plan, or_else=", or leave --plan out for the whole run")
    _log.info("Writing %s of run %d to %s", f"plan {plan}" if plan else "all plans", run.id, out)
    tables = export_tables(_to_hand_over(stored, _own_study(stored, study)), plan)
    with replacing(out, results, "export") as draft:
        WRITERS[out.suffix.lower()](tables, draft)


def _own_study(stored: StoredPlan, study: Study | Path | None) -> Study | Path | None:
    """The study, or its folder if only that can be read. None if the run is another study's."""
    if not isinstance(study, Path):
        return study
    if not is_own_run(study, stored.results, stored.run.id):
        return None
    with suppress(HazplanError, OSError):
        downloads = DownloadCache(stored.results / "downloads", ask_again=False)
        return read_study(study, downloads=downloads)
    return study


def _to_hand_over(
    stored: StoredPlan, own: Study | Path | None, shown: Sequence[int] = ()
) -> ReportData:
    """The dossier without paths, and in the study's present words if those are true of the run."""
    dossier = _dossier(stored, shown)
    if isinstance(own, Study):
        then = stored.as_written()
        if not (changed := [*changed_report_inputs(then, own), *_changed_layers(dossier, own)]):
            dossier = with_current_labels(dossier, own)
        elif any(getattr(then.settings, key) != getattr(own.settings, key) for key in WORDING_KEYS):
            _log.warning(
                "Run %d keeps the name, currency and labels that it was solved with, because the "
                "study's figures have changed since (%s). Solve again to use the new ones.",
                stored.run.id,
                listing(changed),
            )
    return with_file_names(dossier)


def _changed_layers(dossier: ReportData, now: Study) -> list[str]:
    """The region's files on disk that are no longer those which the run used."""
    if not (dossier.geography and now.settings.region):
        return []
    used = set(dossier.geography.sources["sha256"])
    found = local_sources(now.folder, now.settings.region, []).by_kind.values()
    return [source.name for sources in found for source in sources if source.sha256 not in used]


def read_report_data(results: Path, run_id: int | None = None) -> ReportData:
    """All that is stored of a run, with nothing withheld."""
    return _dossier(read_subject(results, run_id))


def _analyses(results: Path, run: Run, shown: Sequence[int]) -> tuple[Analysis, ...]:
    if not shown:
        with reading(results) as con:
            asked = [analyses.load_analysis(con, n) for n in analyses.for_run(con, run.id)]
        has_comparison = any(analysis.kind == "compare" for analysis in asked)
        return (*filter(None, [None if has_comparison else price_of_choices(results, run)]), *asked)
    asked = [read_analysis(results, number) for number in dict.fromkeys(shown)]
    if strangers := [own for own in asked if own.run_id not in (None, run.id)]:
        message = f"Analysis {strangers[0].id} is about run {strangers[0].run_id}, not {run.id}."
        raise InputError([Problem("--analysis", message, "Name that run with --run.")])
    return tuple(asked)


def _districts(stored: StoredPlan, asked: Sequence[Analysis]) -> pd.DataFrame:
    """The `name` and `geometry` of the study's, or else of those that `burden` was given."""
    keys = stored.study.settings.districts
    if keys and keys.file:
        from flows.steps.region.district_counts import DistrictCounter

        layer = DistrictCounter(stored.study, stored.results, stored.inputs.snapshot_id).layer(keys)
        if layer.has_shapes:
            return layer.features
    for analysis in asked:
        if analysis.kind == "burden" and analysis.options.get("file"):
            return analysis.tables["zones"]
    return pd.DataFrame(columns=["name", "geometry"])


def _dossier(stored: StoredPlan, shown: Sequence[int] = ()) -> ReportData:
    study_id, snapshot_id = stored.inputs.study_id, stored.inputs.snapshot_id
    asked = _analyses(stored.results, stored.run, shown)
    if snapshot_id is None:
        return ReportData(stored.run, stored.study, analyses=asked, study_id=study_id)
    paths = used_paths(stored.run.plans)
    districts = _districts(stored, asked)
    with reading(stored.results) as con:
        sites = region.read_site_counts(con, snapshot_id)
        geography = Geography(
            roads=region.read_roads(con, snapshot_id),
            population=region.read_population(con, snapshot_id),
            routes=paths.assign(
                geometry=region.read_route_lines(con, snapshot_id, paths),
                uncovered_km=region.read_route_facts(con, snapshot_id, paths)["uncovered_km"],
            ),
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
    return ReportData(stored.run, stored.study, geography, asked, study_id, snapshot_id)
