"""Which stored runs still stand for a study that may have been edited since."""

from functools import cache
from pathlib import Path

from flows.steps.plans.ownership import Holdings
from flows.steps.region.request import digest
from flows.steps.screening.verdicts import verdicts_on
from planner.study.input_diff import changed_model_inputs
from planner.study.study import Study
from warehouse.connection import reading
from warehouse.queries import region, runs
from warehouse.queries.studies import load_study, load_verdicts


def changed_since(
    results: Path, used: runs.InputIds, study: Study, snapshot_id: str | None
) -> list[str]:
    """What could give a study on a snapshot other plans than the inputs that a run `used`."""
    with reading(results) as con:
        is_same = used.study_id == study.fingerprint()
        parts = [] if is_same else changed_model_inputs(load_study(con, used.study_id), study)
    if used.snapshot_id != snapshot_id:
        is_capped = study.settings.max_risk is not None
        old, new = (_ground(results, own, is_capped) for own in (used.snapshot_id, snapshot_id))
        parts += [] if old == new else ["routes or people"]
    if not parts:
        with reading(results) as con:
            before = load_verdicts(con, used.screening_id).ruled_out
        now = verdicts_on(study, results, snapshot_id).ruled_out
        parts += [] if before.keys() == now.keys() else ["what the screening rules out"]
    return parts


def standing_run(results: Path, study: Study, snapshot_id: str | None) -> int | None:
    """The latest of a study's own runs whose plans are those of its files as they are now."""
    stands = cache(lambda used: not changed_since(results, used, study, snapshot_id))
    with reading(results) as con:
        own = Holdings(results, study.folder, study).runs()
        used = {run_id: runs.load_inputs(con, run_id) for run_id in own}
    # A screening may take long, and must not lock the warehouse meanwhile.
    return next((run_id for run_id in used if stands(used[run_id])), None)


def _ground(results: Path, snapshot_id: str | None, is_capped: bool) -> list[str]:
    """What a model takes from a snapshot. Its id would not do: a credit changes that too."""
    if snapshot_id is None:
        return []
    with reading(results) as con:
        tables = [region.read_lanes(con, snapshot_id), region.read_site_counts(con, snapshot_id)]
        if is_capped:  # Then it also matters in which district each person lives.
            tables.append(region.read_sources(con, snapshot_id)[["kind", "sha256"]])
    return list(map(digest, tables))
