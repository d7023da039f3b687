"""The flow `hazplan-run`: refresh, front, report. Each task is a thin wrapper round a plain step.

The steps cache by content in the warehouse itself, so a cached result can never outlive its data.
"""

import flows.orchestration  # noqa: F401 - It sets Prefect up, so it comes first.

# isort: split
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from prefect import State, Task, flow, get_run_logger
from prefect.cache_policies import NO_CACHE

from flows.orchestration import prefect_session
from flows.orchestration.flow_summary import FlowOutcome, publish_summary
from flows.orchestration.prefect_session import scrubbed_errors
from flows.steps import region_changes, solving
from flows.steps.plan_outlook import plans_found
from flows.steps.region_changes import changes_text
from flows.steps.reporting import write_report
from flows.steps.solving import SolveRequest
from geodata.errors import HazplanError
from geodata.inputs.downloads import DownloadError
from geodata.inputs.urls import redact
from geodata.stopping import take_back_sigterm
from planner.errors import NoPlanError
from planner.results import Plan, Run
from planner.study.study import Study
from warehouse.queries.refresh_log import find_history

_log = logging.getLogger("hazplan")
_TIME_FOR_REPORT = 0.15
_ROWS_OF_CHANGES = 12
_RETRY_WAITS_S = [2.0, 10.0, 60.0, 300.0, 900.0]
_Result = TypeVar("_Result")
_Place = Callable[[], AbstractContextManager[None]]


@dataclass(frozen=True)
class FlowOptions:
    """What a flow is to do with its study, and how.

    Attributes:
        question: The front to find.
        results: The warehouse's folder.
        dask: The address of a scheduler whose workers do the work.
        retries: How often a step is tried again after a failure that may pass.
    """

    question: SolveRequest
    results: Path
    dask: str | None = None
    retries: int = 2


def run_flow(study: Study, order: FlowOptions) -> Run:
    """Run the flow, on a temporary server unless Prefect is set up to use another."""
    outcome, starting = FlowOutcome(order.results), ExitStack()

    # The flow's parameters go to the server, so they are only what names the run.
    @flow(name="hazplan-run", persist_result=False)
    def steps(name: str, content: str) -> State[Any]:
        take_back_sigterm()
        starting.close()
        return take_steps(lambda: study, order, outcome)

    with ExitStack() as server, starting:
        starting.enter_context(solving.before_deadline(order.question))
        server.enter_context(prefect_session.server_for_flow())
        state = steps(redact(study.name), study.fingerprint(), return_state=True)
    if outcome.error:
        raise outcome.error
    if outcome.run is None:
        raise HazplanError(f"Prefect ended the flow as {state.name}: {state.message}")
    return outcome.run


def take_steps(read: Callable[[], Study], order: FlowOptions, outcome: FlowOutcome) -> State[Any]:
    """The body of a flow. It fills `outcome` in, publishes it, and gives the flow's last state."""
    with _logging_to_prefect():
        try:
            _steps(read, order, outcome)
        except Exception as error:  # noqa: BLE001 - The caller raises or logs it.
            outcome.error = error
        return publish_summary(outcome)


def _steps(read: Callable[[], Study], order: FlowOptions, outcome: FlowOutcome) -> None:
    step, place = partial(_as_task, order.retries), _place_of_work(order.dask)
    study = outcome.study = step("study", read)
    snapshot_id = step("refresh", partial(_refresh, study, order, place))
    _log.info("Step 2 of 3: plans")
    try:
        run, outcome.is_new = step("front", partial(_front, study, order, place, snapshot_id))
    except NoPlanError:
        outcome.changes, _ = _what_changed(study, order, place)
        raise
    _log.info("Step 3 of 3: the report")
    step("report", partial(write_report, order.results, outcome.report, run.id, study=study))
    outcome.changes, rivals = _what_changed(study, order, place)
    # The front stops within its gap, so the comparison may have come upon a better plan.
    if rivals and (better := solving.improve_run(run, rivals, order.results)) is not run:
        run, outcome.is_new = better, True
        step("report", partial(write_report, order.results, outcome.report, run.id, study=study))
    outcome.run = run


def _refresh(study: Study, order: FlowOptions, place: _Place) -> str | None:
    with place():
        return solving.first_step(study, order.question, order.results)


def _front(
    study: Study, order: FlowOptions, place: _Place, snapshot_id: str | None
) -> tuple[Run, bool]:
    """The front, and whether it is new: this content may have had this question answered."""
    asked = study, order.question, order.results, snapshot_id
    if run := solving.find_same_run(*asked):
        _log.info("Nothing has changed since run %d.", run.id)
        return run, False
    with place():
        return solving.solve_and_store(*asked, reserve=_TIME_FOR_REPORT), True


def _what_changed(study: Study, order: FlowOptions, place: _Place) -> tuple[str, list[Plan]]:
    """The change report and its plans, if the refresh changed anything. The run stands without."""
    if study.settings.region is None:
        return "", []
    past = find_history(order.results, study.folder, study.sites)
    if past is None or past.latest.previous_id in (None, past.current_id):
        return "", []

    def compare() -> tuple[str, list[Plan]]:
        left_s = min(
            max(order.question.deadline() - time.time(), 1e-3), region_changes.TIME_LIMIT_S
        )
        with place():
            found = region_changes.find_changes(
                order.results, study.folder, past, study, time_limit_s=left_s
            )
        return changes_text(found, most=_ROWS_OF_CHANGES), plans_found(
            found.plan
        ) if found.plan else []

    try:
        text, plans = _as_task(0, "changes", compare)
    except HazplanError as error:
        text = f"The data has changed, but could not be compared. {error} Try `hazplan changes`."
        plans = []
    _log.info("%s", text)
    return text, plans


def _place_of_work(dask: str | None) -> _Place:
    """Each try of a step connects anew, so that it outlives a restart of the scheduler."""
    if not dask:
        return nullcontext
    from flows.orchestration.dask_cluster import context_for_workers, using_cluster

    return partial(using_cluster, dask, context_for_workers())


def _as_task(retries: int, name: str, work: Callable[[], _Result]) -> _Result:
    """Prefect sees neither a step's inputs nor its result, and no secret in its errors."""
    done: list[_Result] = []

    def attempt() -> None:
        with scrubbed_errors():
            done.append(work())

    Task(
        attempt,
        name=name,
        retries=retries,
        retry_delay_seconds=_RETRY_WAITS_S,
        retry_condition_fn=_may_pass,
        cache_policy=NO_CACHE,
        persist_result=False,
    )()
    return done[-1]


def _may_pass(_task: Any, _run: Any, state: Any) -> bool:
    """A service, a disk or a killed solver may do better next time. Wrong data will not."""
    error = state.data
    passing = isinstance(error, DownloadError | OSError) or type(error) is HazplanError
    if passing:
        _log.warning("%s The step will be tried again.", error)
    return passing


class _ToPrefect(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._run_log, self._context = get_run_logger(), copy_context()

    def emit(self, record: logging.LogRecord) -> None:
        # Another thread does not know the flow's server, and Prefect would start one for it.
        text = redact(record.getMessage())
        self._context.copy().run(self._run_log.log, record.levelno, "%s", text)


@contextmanager
def _logging_to_prefect() -> Iterator[None]:
    handler = _ToPrefect()
    _log.addHandler(handler)
    try:
        yield
    finally:
        _log.removeHandler(handler)
