"""What the warehouse remembers: snapshots and their changes, old runs, and anything else in SQL."""

import logging
import math
import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from flows.analyses.plan_choice import chosen_run
from flows.steps import pruning, solving, stored_results, study_preparation
from flows.steps.pruning import Pruned
from flows.steps.region_changes import TIME_LIMIT_S, RegionChanges, find_changes
from flows.steps.solving import SolveRequest
from geodata.errors import InputError, Problem
from hazplan._api.notebook import shown_run
from planner.measures import objective_of
from planner.results import Run
from planner.study.folders import results_folder, study_folder
from planner.study.reader import table_names
from warehouse.connection import FILE_NAME, reading
from warehouse.queries import refresh_log, user_sql
from warehouse.queries.studies import has_study

_log = logging.getLogger("hazplan")


def snapshots(study: str | Path, *, results: str | Path | None = None) -> pd.DataFrame:
    """Every snapshot in the warehouse, oldest first, with its `state`, `runs` and `sources`."""
    with reading(_warehouse_folder(study, results)) as con:
        return refresh_log.list_snapshots(con)


def changes(
    study: str | Path,
    *,
    since: str | None = None,
    run_id: int | None = None,
    plan: int | str | None = None,
    time_limit_s: float | None = TIME_LIMIT_S,
    results: str | Path | None = None,
) -> RegionChanges:
    """What the latest refresh changed, or what one that is held back would. Nothing is stored.

    Args:
        study: The study's folder.
        since: Count from the snapshot whose id starts so. By default, from that of `run_id`, or
            else from the one before.
        run_id: The run of the chosen plan. By default, the study's latest on older data.
        plan: The chosen plan of that run, as for `explain`. By default, the first.
        time_limit_s: For the solves that say whether it is still usable and still the best.
        results: The warehouse's folder. By default, `results` in the study's folder.
    """
    opened = (
        study_preparation.open_study(study, results) if has_study(study_folder(study)) else None
    )
    if opened:
        study_preparation.require_region(opened)
    folder = _warehouse_folder(study, results)
    if (
        past := refresh_log.find_history(folder, study_folder(study), opened and opened.sites)
    ) is None:
        fix = "Run `hazplan refresh` first, with the same --results."
        raise InputError([Problem(str(study), "The study has not been refreshed yet.", fix)])
    return find_changes(
        folder,
        study_folder(study),
        past,
        opened,
        since=since,
        run_id=run_id,
        plan=plan,
        time_limit_s=time_limit_s,
    )


def accept(study: str | Path, *, results: str | Path | None = None) -> str | None:
    """Accept the data that the quality gate objected to.

    Returns:
        The snapshot that is now current, or None if nothing was waiting.

    Raises:
        HeldBackError: if the data has changed again, and the gate objects to that too.
    """
    opened, folder = study_preparation.open_study(study, results), results_folder(study, results)
    study_preparation.require_region(opened)
    past = refresh_log.find_history(folder, opened.folder, opened.sites)
    return (
        study_preparation.refresh_study(opened, folder, accept=True)
        if past and past.waiting
        else None
    )


def rerun(
    study: str | Path,
    *,
    run_id: int | None = None,
    time_limit_s: float | None = None,
    results: str | Path | None = None,
) -> Run:
    """Solve a stored run again, or the study's latest, from the warehouse alone, as a new run.

    A warning says if its totals differ from the old run's by more than their gaps allow.
    """
    folder = results_folder(study, results)
    subject = stored_results.read_subject(
        folder, chosen_run(study, folder, run_id), names=table_names(study)
    )
    old, kept, snapshot_id = subject.run, subject.as_written(), subject.inputs.snapshot_id
    _log.info("Solving run %d of hazplan %s again", old.id, old.version)
    question = SolveRequest.of(old, time_limit_s)
    new = solving.solve_and_store(
        kept, question, folder, snapshot_id, reserve=solving.TIME_FOR_STORING
    )
    if _agree(old, new):
        _log.info("Run %d reproduces run %d.", new.id, old.id)
    else:
        _log.warning("Run %d differs from run %d. See `hazplan compare`.", new.id, old.id)
    return shown_run(new, folder)


def prune(
    study: str | Path,
    *,
    keep_last: int | None = None,
    keep_days: float | None = None,
    keep_runs: Iterable[int] = (),
    dry_run: bool = False,
    results: str | Path | None = None,
) -> Pruned:
    """Remove the snapshots that no run needs, and give the disk space back.

    Runs go only if `keep_last` or `keep_days` is given, and only those surely of this study.
    If the disk has no room for what stays, nothing is removed.

    Args:
        study: The study's folder.
        keep_last: Keep this many of the study's latest runs.
        keep_days: Keep the runs of this many days.
        keep_runs: Keep these runs too.
        dry_run: Only say what would go.
        results: The warehouse's folder. By default, `results` in the study's folder.
    """
    rule = pruning.RetentionRule(keep_last, keep_days, tuple(keep_runs))
    folder = _warehouse_folder(study, results)
    return pruning.prune(folder, study_folder(study), rule, dry_run=dry_run)


def sql(
    study: str | Path, query: str | None = None, *, results: str | Path | None = None
) -> pd.DataFrame:
    """The result of one read-only query on the warehouse. Without one, its views and tables."""
    if query is None and " " in str(study) and not os.path.exists(study):  # noqa: PTH110 - It may be too long.
        fix = 'Name the study first: hazplan sql STUDY "SELECT ...".'
        raise InputError([Problem(str(study), "There is no such folder.", fix)])
    folder = _warehouse_folder(study, results)
    return user_sql.run_query(folder, user_sql.CATALOG_QUERY if query is None else query)


def _warehouse_folder(study: str | Path, results: str | Path | None) -> Path:
    folder = results_folder(study, results)
    if not (folder / FILE_NAME).exists():
        fix = "Run `hazplan refresh`, `solve` or `run` first, with the same --results."
        raise InputError([Problem(str(folder / FILE_NAME), "There is no warehouse yet.", fix)])
    return folder


def _agree(old: Run, new: Run) -> bool:
    """Whether the plans have the same objectives, to within their gaps."""
    return len(old.plans) == len(new.plans) and all(
        math.isclose(
            *(objective_of(plan.totals, one.weights) for plan in (one, other)),
            rel_tol=min(max(one.gap, other.gap), old.options["gap"]) + 1e-7,
            abs_tol=1e-6,
        )
        for one, other in zip(old.plans, new.plans, strict=True)
    )
