"""What all analyses share: finding the plan that they are about, and storing the answer."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from flows.steps.plans import inputs, planning
from flows.steps.plans.question import Question
from flows.steps.plans.stored import Subject, read_subject
from geodata.inputs.problems import InputError, Problem, listing
from planner.milp.task import Solver
from planner.results import Analysis, Run
from planner.study.folders import results_folder, study_folder
from planner.study.reader import table_names
from planner.study.settings import FILE_NAME
from planner.study.study import Study
from warehouse.connection import reading, writing
from warehouse.queries import analyses, runs

FRONT_POINTS = 11

_log = logging.getLogger("hazplan")


@dataclass(frozen=True, eq=False)
class Asking:
    """Which plan a question is about, and how hard to search. No `gap` means the run's."""

    study: str | Path
    results: str | Path | None
    run_id: int | None
    plan: int | None
    gap: float | None
    time_limit_s: float | None
    solver: Solver

    @cached_property
    def question(self) -> Question:
        """What is solved first if there is no run. The clock starts with it."""
        gap = Question.gap if self.gap is None else self.gap
        return Question(kind="solve", gap=gap, time_limit_s=self.time_limit_s, solver=self.solver)

    def subject(self, *, front: bool = False) -> Subject:
        """A plan of the named run, or else of the latest run of the study as its files are now.

        If there is none, one is made: a single plan, or a front if `front` or the plan needs it.
        """
        folder, run_id, names = results_folder(self.study, self.results), self.run_id, None
        if run_id is None and (study_folder(self.study) / FILE_NAME).exists():
            otherwise = self.question
            if front or self.plan not in (None, 1):
                otherwise = replace(otherwise, kind="front", points=FRONT_POINTS)
            opened = inputs.open_study(self.study, folder)
            run_id, names = _current_run(opened, folder, otherwise), opened.names
        subject = read_subject(folder, run_id, self.plan, names or table_names(self.study))
        if self.run_id is None:
            caution_on_latest(folder, subject.run)
        return subject


def caution_on_latest(results: Path, run: Run) -> None:
    """The latest run is the default, and it may be a passing what-if."""
    if not (forced := [*run.options["opened"], *run.options["closed"]]):
        return
    with reading(results) as con:
        if len(runs.run_ids(con)) > 1:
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
    about: Subject | runs.Inputs,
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
    subject = about if isinstance(about, Subject) else None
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
        analyses.save_analysis(con, analysis, about.inputs if isinstance(about, Subject) else about)
        return analyses.load_analysis(con, analysis.id)


def _current_run(study: Study, results: Path, otherwise: Question) -> int:
    with planning.before_deadline(otherwise):
        snapshot_id = inputs.refresh_study(study, results)
    with reading(results) as con:
        wanted = runs.Inputs(study.fingerprint(), snapshot_id)
        same = (n for n in reversed(runs.run_ids(con)) if runs.load_inputs(con, n) == wanted)
        if run_id := next(same, None):
            return run_id
    _log.info("The study has no run as it is now, so it is solved first.")
    return planning.answer(study, otherwise, results, snapshot_id, reserve=0.5).id
