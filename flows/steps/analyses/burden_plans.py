"""The plans that `hazplan burden` looks at: a stored one, and the same with or without a cap."""

import logging
from dataclasses import replace
from pathlib import Path

from flows.steps.analyses.subjects import solve_first
from flows.steps.plans import inputs, planning
from flows.steps.plans.question import Question
from flows.steps.plans.stored import Subject, read_subject
from geodata.districts.settings import Districts
from planner.check.lookups import StudyLookup
from planner.errors import TimeLimitError
from planner.questions.rivals import best_answer
from planner.results import Plan
from planner.solve.planning import find_plan
from planner.study.settings import FILE_NAME
from planner.study.study import Study
from planner.study.variations import with_districts, without_cap

_TIME_FOR_COUNTING = 0.1

_log = logging.getLogger("hazplan")


def present_districts(folder: Path, results: Path) -> Districts | None:
    """The study's `[districts]` as its files are now. None if they are gone."""
    if not (folder / FILE_NAME).exists():
        return None
    return inputs.open_study(folder, results).settings.districts


def first_run(
    keys: Districts, study: Study, question: Question, results: Path, snapshot_id: str | None
) -> int:
    """A new run. The study's own cap may leave no plan, and the flag is there to replace it."""
    if study.settings.max_risk is not None and keys.max_risk is not None:
        return _capped_run(study, keys, question, results, snapshot_id, 0.5)
    return solve_first(study, question, results, snapshot_id)


def same_question(subject: Subject, search: Question, *, own_gap: bool) -> Question:
    """What gave a stored plan, to be asked again in the time that `search` has left."""
    options, plan = subject.run.options, subject.plan
    return replace(
        search,
        weights=plan.weights,
        limits=plan.limits,
        opened=tuple(options["opened"]),
        closed=tuple(options["closed"]),
        gap=search.gap if own_gap else options["gap"],
        scenario_values=False,
    )


def under_cap(subject: Subject, keys: Districts, question: Question, *, alone: bool) -> Subject:
    """A run of the subject's study with other districts and their cap."""
    reserve = _TIME_FOR_COUNTING if alone else 0.5
    run_id = _capped_run(
        subject.as_written(), keys, question, subject.results, subject.inputs.snapshot_id, reserve
    )
    return read_subject(subject.results, run_id, 1, subject.study.names)


def _capped_run(
    study: Study,
    keys: Districts,
    question: Question,
    results: Path,
    snapshot_id: str | None,
    reserve: float,
) -> int:
    """The id of a run under the cap of `--cap`, which is solved unless that has been done."""
    study = replace(with_districts(study, keys), has_cap_from_flag=True)
    if run := planning.earlier_answer(study, question, results, snapshot_id):
        return run.id
    _log.info("Solving under the cap")
    return planning.answer(study, question, results, snapshot_id, reserve=reserve).id


def uncapped_plan(subject: Subject, question: Question) -> tuple[Plan | None, bool]:
    """The best plan without the subject's cap, and whether its search was complete.

    It is not stored as a run, or the latest run would be one that breaks the study's cap.
    """
    assert question.weights is not None
    _log.info("Solving without the cap, for its price")
    try:
        solution = find_plan(
            without_cap(subject.study),
            question.weights,
            limits=question.limits,
            options=question.options(_TIME_FOR_COUNTING),
            scenario_values=False,
        )
    except TimeLimitError:
        return None, False
    return solution.plans[0], solution.complete


def beside_capped(uncapped: Plan, subject: Subject, gap: float) -> Plan:
    """The best plan that is known without the cap, which may be the capped one."""
    return best_answer(uncapped, [subject.plan], StudyLookup(without_cap(subject.study)), gap)
