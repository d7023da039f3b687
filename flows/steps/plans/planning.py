"""The step that answers a question and stores the run."""

import _thread
import logging
import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

from flows.steps.output_files.safe_writing import replacing
from flows.steps.plans.inputs import refresh_study, store_inputs
from flows.steps.plans.question import Question
from flows.steps.plans.route_doubts import route_doubts
from flows.steps.plans.stored import locate, read_subject
from flows.steps.screening.verdicts import ruled_out_lines, verdicts_on
from geodata.errors import InputError
from geodata.messages import counted, listing
from planner.check.lookups import StudyLookup
from planner.errors import NoPlanError, TimeLimitError
from planner.measures import objective_of
from planner.questions.rivals import best_answer, efficient
from planner.report import wording
from planner.report.named_plans import objectives_of
from planner.results import Plan, Run
from planner.solve.planning import PlanningResult, find_front, find_plan
from planner.study.frame import rows_of
from planner.study.plausibility import blank_problems
from planner.study.possible_flows import PossibleFlows
from planner.study.study import Study
from planner.study.variations import with_choices
from warehouse.connection import reading, writing
from warehouse.queries import runs
from warehouse.queries.studies import find_owner

TIME_FOR_STORING = 0.05  # as a share of a time limit
_MOST_RULED_OUT_SHOWN = 10

_log = logging.getLogger("hazplan")


def first_step(study: Study, question: Question, results: Path) -> str | None:
    """The refresh with which a flow begins."""
    _log.info("Step 1 of 3: roads, people and routes")
    with before_deadline(question):
        return refresh_study(study, results, download=True)


def answer(
    study: Study, question: Question, results: Path, snapshot_id: str | None, *, reserve: float
) -> Run:
    """Solve, check and store. The share `reserve` of any time limit is left for afterwards."""
    # A results folder that cannot be written should show before a long solve, not after it.
    with before_deadline(question) if study.settings.screening else nullcontext():
        inputs = store_inputs(study, results, snapshot_id)
    screened, warnings = locate(study, results, snapshot_id)
    located = chosen(screened, question)
    for warning in verdicts_on(study, results, snapshot_id).warnings:
        _log.warning("%s", warning)
    warnings += [*_reopened(screened, located), *_ruled_out(located)]
    if study.settings.districts and snapshot_id:
        with before_deadline(question):
            warnings += _prepare_districts(located, results, snapshot_id)
    with _naming_the_screening(located):
        solution = _solve(located, question, reserve)
    doubts = [*solution.warnings, *_doubts(located, solution.plans, results, snapshot_id)]
    for warning in doubts:
        _log.warning("%s", warning)
    told = replace(solution, warnings=(*study.warnings, *warnings, *doubts))
    return _store(told, question, results, inputs)


def improved(run: Run, rivals: Sequence[Plan], results: Path) -> Run:
    """The run, or a new one if plans that were found since beat some of its own."""
    subject, question = read_subject(results, run.id), Question.of(run, None)
    study, facts = subject.study, StudyLookup(subject.study)
    plans = tuple(best_answer(plan, rivals, facts, question.gap) for plan in run.plans)
    if plans == run.plans:
        return run
    plans, worth = efficient(plans, objectives_of(run, study.settings)), run.uncertainty
    worth = worth and replace(worth, stochastic=objective_of(plans[0].totals, plans[0].weights))
    old, new = (
        _doubts(study, own, results, subject.inputs.snapshot_id) for own in (run.plans, plans)
    )
    warnings = (*(warning for warning in run.warnings if warning not in old), *new)
    better = _store(
        PlanningResult(plans, worth, run.complete, warnings), question, results, subject.inputs
    )
    _log.info("A plan was found that beats one of run %d. Run %d has it.", run.id, better.id)
    return better


def _doubts(
    study: Study, plans: Sequence[Plan], results: Path, snapshot_id: str | None
) -> list[str]:
    caution = wording.gap_warning(plans, study.settings.currency)
    return [*filter(None, [caution]), *route_doubts(study, plans, results, snapshot_id)]


def _store(
    solution: PlanningResult, question: Question, results: Path, inputs: runs.InputIds
) -> Run:
    with writing(results) as con:
        run = Run(
            id=max(runs.run_ids(con), default=0) + 1,
            kind=question.kind,
            created=datetime.now(UTC),
            version=metadata.version("hazplan"),
            options=question.as_json(),
            plans=solution.plans,
            complete=solution.complete,
            warnings=solution.warnings,
            uncertainty=solution.uncertainty,
        )
        runs.save_run(con, run, inputs)
    return run


def earlier_answer(
    study: Study, question: Question, results: Path, snapshot_id: str | None
) -> Run | None:
    """The study's stored run of the same question on the same content, if there is one."""
    screening_id = verdicts_on(study, results, snapshot_id).screening_id
    with reading(results) as con:
        if (owner := study.stored or find_owner(con, results, study.folder)) is None:
            return None
        inputs = runs.InputIds(study.fingerprint(), snapshot_id, screening_id, owner.owner_id)
        version = metadata.version("hazplan")
        run_id = runs.find_same_run(con, inputs, version, question.kind, question.as_json())
        return None if run_id is None else runs.load_run(con, run_id)


def chosen(study: Study, question: Question) -> Study:
    """The study with the facilities that the question opens and closes.

    Raises:
        InputError: if a site that it opens has a blank count of people, which now matters.
    """
    forced = with_choices(study, opened=question.opened, closed=question.closed)
    if question.opened and not study.stored and (problems := blank_problems(PossibleFlows(forced))):
        raise InputError(problems)
    return forced


@contextmanager
def before_deadline(question: Question) -> Iterator[None]:
    """Hold work that has no time limit of its own to the question's."""
    left_s = question.deadline() - time.time()
    if math.isinf(left_s) or threading.current_thread() is not threading.main_thread():
        yield
        return
    alarm = threading.Timer(max(left_s, 0), _thread.interrupt_main)
    try:
        alarm.start()
        yield
    except KeyboardInterrupt:
        if time.time() < question.deadline():
            raise
        message = "The time ran out before the search began. Raise --time-limit, or run "
        raise TimeLimitError(
            message + "`hazplan refresh` first and then `hazplan front`."
        ) from None
    finally:
        alarm.cancel()


def _reopened(study: Study, forced: Study) -> list[str]:
    """Warn of each facility that the question opens against the study or its screening."""
    rows = study.facilities
    rows = rows[(rows["status"] == "closed") & (forced.facilities["status"] != "closed")]
    names = {key: ":".join(key) for key in rows_of(rows, "site", "technology")}
    warnings = [
        f"What-if: {name} fails the study's screening, but this run was told to open it. {reasons}"
        for key, name in names.items()
        if (reasons := study.ruled_out.get(key))
    ]
    if closed := listing(name for key, name in names.items() if key not in study.ruled_out):
        warnings.append(f"The study closes {closed}, but this run was told to open it.")
    for warning in warnings:
        _log.warning("%s", warning)
    return warnings


def _ruled_out(study: Study) -> list[str]:
    """Say which candidates the screening keeps out of the plans. The run has every line."""
    lines = ruled_out_lines(study)
    for line in _first_lines(lines):
        _log.warning("%s", line)
    return lines


@contextmanager
def _naming_the_screening(study: Study) -> Iterator[None]:
    """If there is no plan, say what the screening has closed, which no table of the study shows."""
    try:
        yield
    except NoPlanError as error:
        if lines := _first_lines(ruled_out_lines(study)):
            heading = "The candidates that fail [screening] in study.toml count as closed:"
            way_on = (
                "Relax its rules, or add sites that pass them: `hazplan screen` proposes some. "
                "`hazplan solve --open SITE` tries a failing one as a what-if."
            )
            bullets = (f"  - {line}" for line in lines)
            error.args = ("\n".join([str(error), heading, *bullets, way_on]),)
        raise


def _first_lines(lines: list[str]) -> list[str]:
    if (rest := len(lines) - _MOST_RULED_OUT_SHOWN) <= 0:
        return lines
    more = f"It rules out {counted(rest, 'more site')}. `hazplan screen` lists them all."
    return [*lines[:_MOST_RULED_OUT_SHOWN], more]


def _prepare_districts(study: Study, results: Path, snapshot_id: str) -> list[str]:
    """Store the districts, so that the run outlives their file, and warn of holes in a cap."""
    from flows.steps.region.districts import Survey

    keys = study.settings.districts
    assert keys is not None
    Survey(study, results, snapshot_id).keep(keys)
    if keys.max_risk is None:
        return []
    warnings = list(study.district_shares().warnings)
    if len(listed := study.lanes.index[(study.lanes.index > 0) & (study.lanes["people"] > 0)]):
        warnings.append(
            f"The listed lanes (rows {listing(listed)}) have no course on the map, "
            "so their risk counts towards no district's cap."
        )
    for warning in warnings:
        _log.warning("%s", warning)
    return warnings


def _solve(study: Study, question: Question, reserve: float) -> PlanningResult:
    options, values = question.options(reserve), question.scenario_values
    if values and len(study.scenarios) > 1 and study.settings.max_risk is not None:
        # The cap is on expected risk, so no scenario can be solved by itself.
        solution = _solve(study, replace(question, scenario_values=False), reserve)
        reason = "The scenarios were not valued, because the cap on districts ties them together."
        return replace(solution, warnings=(*solution.warnings, reason))
    if question.kind == "front":
        return find_front(
            study, question.points, limits=question.limits, options=options, scenario_values=values
        )
    return find_plan(
        study,
        question.weights or {study.settings.objectives[0]: 1.0},
        limits=question.limits,
        options=options,
        normalize=question.normalize,
        mps=replacing(question.mps) if question.mps else None,
        scenario_values=values,
    )
