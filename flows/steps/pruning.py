"""Choose the runs to give up, remove them with all that they alone needed, and free the disk."""

import logging
import numbers
from dataclasses import dataclass

from flows.analysis_registry import analysis_tables
from flows.project import Project
from flows.steps.run_ownership import RunOwnership
from geodata.errors import HazplanError, InputError, Problem
from geodata.inputs.temp_files import clear_abandoned_drafts
from geodata.messages import listing
from warehouse.connection import rewriting
from warehouse.queries.pruning import copy_to_draft, find_prunable, free_bytes, runs_before

_log = logging.getLogger("hazplan")
_WORTH_COMPACTING = 0.2


@dataclass(frozen=True)
class RetentionRule:
    """A run stays if any of these asks for it. With neither `last` nor `days`, all stay."""

    last: int | None
    days: float | None
    runs: tuple[int, ...]

    def __post_init__(self) -> None:
        problems = []
        is_count = isinstance(self.last, numbers.Integral) and self.last > 0
        if self.last is not None and not is_count:
            problems.append(Problem("`keep_last=`", f"It is {self.last}.", "Give 1 or more."))
        if self.days is not None and not self.days >= 0:
            problems.append(Problem("`keep_days=`", f"It is {self.days}.", "Give 0 or more."))
        if self.runs and not self.removes_runs:
            fix = "Add `keep_last=` or `keep_days=` to say which other runs stay."
            problems.append(Problem("`keep_runs=`", "It removes no run by itself.", fix))
        if problems:
            raise InputError(problems)

    @property
    def removes_runs(self) -> bool:
        return self.last is not None or self.days is not None


@dataclass(frozen=True, kw_only=True)
class Pruned:
    """What was removed from the warehouse, or in a dry run would be.

    Attributes:
        runs: The runs' numbers.
        analyses: The numbers of their analyses.
        snapshots: The snapshots' ids.
        spared_runs: Runs that stay all the same: the newest, and those that a kept analysis needs.
        doubtful_runs: Runs that stay because it is not certain that they are this study's.
        bytes_before: The size of the file before.
        bytes_after: Its size now.
    """

    runs: tuple[int, ...]
    analyses: tuple[int, ...]
    snapshots: tuple[str, ...]
    spared_runs: tuple[int, ...]
    doubtful_runs: tuple[int, ...]
    bytes_before: int
    bytes_after: int


def prune(project: Project, keep: RetentionRule, *, dry_run: bool) -> Pruned:
    """Prune the warehouse for the project's study. After any failure it is as it was."""
    project.require_warehouse()
    bytes_before, tables = project.warehouse_file.stat().st_size, analysis_tables()
    unwanted, in_doubt = _unwanted(project, keep)
    if not dry_run:
        clear_abandoned_drafts(project.results)
    with project.reading(all_analyses=True) as con:
        gone = find_prunable(con, unwanted, tables)
        is_loose = free_bytes(con) > _WORTH_COMPACTING * bytes_before
    if not dry_run and (is_loose or any(gone.values())):
        _log.info("Writing the warehouse anew")
        try:
            with rewriting(project.results, tables) as con:
                # It is found anew, as another command may have come to need some of it.
                gone = find_prunable(con, unwanted, tables)
                copy_to_draft(con, tables, without=gone)
        except HazplanError as error:
            if not isinstance(error, InputError):
                error.args = (f"{error} Nothing was removed: pruning needs room for what stays.",)
            raise
    return Pruned(
        runs=tuple(gone["run_id"]),
        analyses=tuple(gone["analysis_id"]),
        snapshots=tuple(gone["snapshot_id"]),
        spared_runs=tuple(sorted(unwanted.difference(gone["run_id"]))),
        doubtful_runs=tuple(sorted(in_doubt)),
        bytes_before=bytes_before,
        bytes_after=project.warehouse_file.stat().st_size,
    )


def _unwanted(project: Project, keep: RetentionRule) -> tuple[set[int], set[int]]:
    """Return the runs that no option keeps: those that are surely the study's, and the doubtful."""
    if not keep.removes_runs:
        return set(), set()
    with project.reading():
        ownership = RunOwnership(project)
        claims = dict(ownership.claims())
    if unknown := sorted(set(keep.runs).difference(claims)):
        fix = "Check its number with `hazplan runs`. Nothing was removed."
        raise InputError([Problem("`keep_runs=`", f"There is no run {listing(unknown)}.", fix)])
    if not ownership.is_known():
        fix = "Name the folder of the study whose runs may go."
        raise InputError([Problem(str(project.folder), "There is no study here.", fix)])
    sure = [run_id for run_id, claim in claims.items() if claim == "own"]
    maybe = [run_id for run_id, claim in claims.items() if claim != "another's"]
    due = set(claims).difference(keep.runs)
    if keep.days is not None:
        due &= project.query(runs_before, keep.days)
    return due & set(sure[keep.last :]), due & set(maybe[keep.last :]) - set(sure)
