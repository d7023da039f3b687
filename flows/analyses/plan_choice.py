"""What all analyses share: finding the plan that they are about, and storing the answer."""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from flows.steps import solving, study_preparation
from flows.steps.run_ownership import RunOwnership
from flows.steps.solving import SolveRequest
from flows.steps.stored_results import (
    StoredPlan,
    changed_since,
    check_plan_name,
    latest_valid_run,
    read_run,
    read_subject,
)
from flows.steps.study_preparation import verdicts_on
from geodata.errors import InputError, Problem
from geodata.messages import listing
from planner.milp.problem import Solver
from planner.results import Analysis, Run
from planner.study.folders import results_folder, study_folder
from planner.study.reader import table_names
from planner.study.settings import FILE_NAME
from planner.study.study import Study
from warehouse.connection import reading, writing
from warehouse.queries import analyses, runs

FRONT_POINTS = 11
Solve = Callable[[Study, SolveRequest, Path, str | None], int]

_log = logging.getLogger("hazplan")


def solve_first(
    study: Study, question: SolveRequest, results: Path, snapshot_id: str | None
) -> int:
    """The id of a new run, which leaves half of any time limit for what is asked about it."""
    return solving.solve_and_store(study, question, results, snapshot_id, reserve=0.5).id


@dataclass(frozen=True, eq=False)
class Asking:
    """Which plan a question is about, and how hard to search. No `gap` means the run's."""

    study: str | Path
    results: str | Path | None
    run_id: int | None
    plan: int | str | None
    gap: float | None
    time_limit_s: float | None
    solver: Solver

    def __post_init__(self) -> None:
        check_plan_name(self.plan)

    @property
    def folder(self) -> Path:
        """The warehouse's."""
        return results_folder(self.study, self.results)

    @cached_property
    def question(self) -> SolveRequest:
        """What is solved first if there is no run. The clock starts with it."""
        gap = SolveRequest.gap if self.gap is None else self.gap
        return SolveRequest(
            kind="solve", gap=gap, time_limit_s=self.time_limit_s, solver=self.solver
        )

    def subject(self, *, front: bool = False) -> StoredPlan:
        """A plan of the named run, or else of the latest run that stands for the study's files.

        If there is none, one is made: a single plan, or a front if `front` or the plan needs it.
        """
        if opened := self.opened():
            return self.subject_of(opened, front=front)
        run_id = chosen_run(self.study, self.folder, self.run_id)
        return read_subject(self.folder, run_id, self.plan, table_names(self.study))

    def opened(self) -> Study | None:
        """The study as its files are now, unless a run is named or they are gone."""
        is_wanted = self.run_id is None and (study_folder(self.study) / FILE_NAME).exists()
        return study_preparation.open_study(self.study, self.folder) if is_wanted else None

    def subject_of(
        self, study: Study, *, front: bool = False, solve: Solve = solve_first
    ) -> StoredPlan:
        """A plan of the study's latest run, or else of one that `solve` makes.

        It comes with the study as it is worded now, so that names and row numbers are today's.
        """
        with solving.before_deadline(self.question):
            snapshot_id = study_preparation.refresh_study(study, self.folder)
            verdicts_on(study, self.folder, snapshot_id)
        if run_id := latest_valid_run(self.folder, study, snapshot_id):
            now = study_preparation.store_inputs(study, self.folder, snapshot_id)
            subject = read_subject(self.folder, run_id, self.plan, study.names, now)
            caution_on_latest(self.folder, subject.run)
            return subject
        self._leave_earlier_run(study, snapshot_id)
        question = self.question
        if front or self.plan not in (None, 1):
            question = replace(question, kind="front", points=FRONT_POINTS)
        run_id = solve(study, question, self.folder, snapshot_id)
        return read_subject(self.folder, run_id, self.plan, study.names)

    def _leave_earlier_run(self, study: Study, snapshot_id: str | None) -> None:
        """A plan's name means the same in a new run, but its number does not."""
        number = None if isinstance(self.plan, str) else self.plan
        with reading(self.folder) as con:
            own = RunOwnership(self.folder, study.folder, study).runs()
            run_id = next((n for n in own if runs.has_plan(con, n, number or 1)), None)
            used = run_id and runs.load_inputs(con, run_id)
        if not used:
            _log.info("The study has no run as it is now, so it is solved first.")
            return
        parts = listing(changed_since(self.folder, used, study, snapshot_id))
        said = f"The study has changed since run {run_id} ({parts}), so"
        if number is None:
            _log.warning("%s it is solved anew. To ask about that run, give --run.", said)
            return
        fix = (
            f"Add --run {run_id} to ask about that run's plan, or run `hazplan front` again and "
            "choose from its plans."
        )
        raise InputError([Problem("--plan", f"{said} plan {number} would be another plan.", fix)])


def chosen_run(study: str | Path, results: Path, run_id: int | None) -> int:
    """The run that is named, or else the study's own latest, with a caution if it is a what-if."""
    if run_id is None:
        run_id = RunOwnership(results, study_folder(study)).latest()
        caution_on_latest(results, read_run(results, run_id))
    return run_id


def chosen_analysis(study: str | Path, results: Path, analysis_id: int | None) -> int:
    """The analysis that is named, or else the study's own latest."""
    if analysis_id is None:
        return RunOwnership(results, study_folder(study)).latest("analysis")
    return analysis_id


def caution_on_latest(results: Path, run: Run) -> None:
    """The latest run is the default, and it may be a passing what-if."""
    if not (forced := [*run.options["opened"], *run.options["closed"]]):
        return
    with reading(results) as con:
        owner_id = runs.load_inputs(con, run.id).owner_id
        if sum(own.owner_id in (owner_id, None) for own in runs.list_origins(con, "run")) > 1:
            message = "Run %d, the latest, is a what-if on %s. To use another, give --run."
            _log.warning(message, run.id, listing(forced))


def read_analysis(results: Path, analysis_id: int | None) -> Analysis:
    """A stored analysis, or the latest."""
    with reading(results) as con:
        known = analyses.analysis_ids(con)
        if not known or analysis_id not in (None, *known):
            fix = f"Choose one of: {listing(reversed(known), most=10)}." if known else ""
            message = f"There is no analysis {analysis_id if known else 'yet'}."
            raise InputError([Problem(str(results), message, fix)])
        return analyses.load_analysis(con, analysis_id or known[-1])


def store_analysis(
    results: Path,
    kind: str,
    about: StoredPlan | runs.InputIds,
    tables: Mapping[str, pd.DataFrame],
    *,
    options: Mapping[str, Any],
    complete: bool = True,
    warnings: Iterable[str] = (),
) -> Analysis:
    """Give the warnings, store the analysis, and return it as it reads back."""
    warnings = tuple(warnings)
    for warning in warnings:
        _log.warning("%s", warning)
    subject = about if isinstance(about, StoredPlan) else None
    with writing(results) as con:
        analysis = Analysis(
            id=max(analyses.analysis_ids(con), default=0) + 1,
            kind=kind,
            created=datetime.now(UTC),
            version=metadata.version("hazplan"),
            run_id=subject.run.id if subject else None,
            plan=subject.number if subject else None,
            options=options,
            tables=tables,
            complete=complete,
            warnings=warnings,
        )
        analyses.save_analysis(
            con, analysis, about.inputs if isinstance(about, StoredPlan) else about
        )
        return analyses.load_analysis(con, analysis.id)
