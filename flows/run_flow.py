"""The flow `hazplan-run`: refresh, front, report. Each task is a thin wrapper round a plain step.

The steps cache by content in the warehouse itself, so a cached result can never outlive its data.
"""

import flows.orchestration  # noqa: F401 - It sets Prefect up, so it comes first.

# isort: split
import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from prefect import State, Task, flow, get_run_logger
from prefect.cache_policies import NO_CACHE

from flows.orchestration import prefect_session
from flows.orchestration.flow_summary import FlowOutcome, publish_summary
from flows.orchestration.prefect_session import scrubbed_errors
from flows.project import Project
from flows.steps.plan_revalidation import plans_found
from flows.steps.region_changes import changes_text, find_changes
from flows.steps.reporting import write_report
from flows.steps.solving import SolveRequest, find_same_run, improve_run, solve_and_store
from flows.steps.study_preparation import refresh_study
from geodata.deadline import Reserve
from geodata.errors import DownloadError, HazplanError
from geodata.inputs.url_redaction import redact
from geodata.stop_signals import take_back_sigterm
from planner.errors import NoPlanError
from planner.results import Plan, Run
from planner.search_defaults import CHANGES_LIMIT_S

_log = logging.getLogger("hazplan")
_ROWS_OF_CHANGES = 12
_RETRY_WAITS_S = [2.0, 10.0, 60.0, 300.0, 900.0]
_Result = TypeVar("_Result")
_Workplace = Callable[[], AbstractContextManager[None]]


@dataclass(frozen=True)
class FlowOptions:
    """What a flow is to do with its study, and how.

    Attributes:
        request: The front to find.
        dask: The address of a scheduler whose workers do the work.
        retries: How often a step is tried again after a failure that may pass.
    """

    request: SolveRequest
    dask: str | None = None
    retries: int = 2


def run_flow(project: Project, options: FlowOptions) -> Run:
    """Run the flow, on a temporary server unless Prefect is set up to use another."""
    outcome = FlowOutcome(project)

    # The flow's parameters go to the server, so they are only what names the run.
    @flow(name="hazplan-run", persist_result=False)
    def steps(name: str, content: str) -> State[Any]:
        take_back_sigterm()
        return take_steps(lambda: project, options, outcome)

    with ExitStack() as server:
        with project.deadline.enforced():
            server.enter_context(prefect_session.server_for_flow())
        state = steps(redact(project.study.name), project.study.fingerprint(), return_state=True)
    if outcome.error:
        raise outcome.error
    if outcome.run is None:
        raise HazplanError(f"Prefect ended the flow as {state.name}: {state.message}")
    return outcome.run


def take_steps(
    read: Callable[[], Project], options: FlowOptions, outcome: FlowOutcome
) -> State[Any]:
    """Do a flow's work, fill `outcome` in and publish it, and return the flow's last state."""
    handler = _PrefectLogHandler(outcome.project.spell_flags)
    _log.addHandler(handler)
    try:
        try:
            _steps(read, options, outcome)
        except Exception as error:  # noqa: BLE001 - The caller raises or logs it.
            outcome.error = error
        return publish_summary(outcome)
    finally:
        _log.removeHandler(handler)


def _steps(read: Callable[[], Project], options: FlowOptions, outcome: FlowOutcome) -> None:
    step, workplace = partial(_as_task, options.retries), _workplace(options.dask)
    outcome.project = step("study", read)
    project = step("refresh", partial(_refresh, outcome.project, workplace))
    _log.info("Step 2 of 3: plans")
    try:
        run, outcome.is_new = step("front", partial(_front, project, options.request, workplace))
    except NoPlanError:
        outcome.changes, _ = _what_changed(project, workplace)
        raise
    _log.info("Step 3 of 3: the report")
    step("report", partial(write_report, project, project.report_file, run.id))
    outcome.changes, other_plans = _what_changed(project, workplace)
    # The front stops within its gap, so the comparison may have come upon a better plan.
    if other_plans and (better := improve_run(project, run, other_plans)) is not run:
        run, outcome.is_new = better, True
        step("report", partial(write_report, project, project.report_file, run.id))
    outcome.run = run


def _refresh(project: Project, workplace: _Workplace) -> Project:
    _log.info("Step 1 of 3: roads, people and routes")
    with project.deadline.enforced(), workplace():
        return refresh_study(project, download=True)


def _front(project: Project, request: SolveRequest, workplace: _Workplace) -> tuple[Run, bool]:
    """Return the front and whether it is new, as the same content may have been solved before."""
    if run := find_same_run(project, request):
        _log.info("Nothing has changed since run %d.", run.id)
        return run, False
    with workplace():
        return solve_and_store(project, request, Reserve.REPORT), True


def _what_changed(project: Project, workplace: _Workplace) -> tuple[str, list[Plan]]:
    """Return what the refresh changed as text, and the plans found while comparing, if any."""
    history = project.refresh_history() if project.study.settings.region else None
    if history is None or history.latest.previous_id in (None, history.current_id):
        return "", []

    def compare() -> tuple[str, list[Plan]]:
        hurried = replace(project, deadline=project.deadline.within(CHANGES_LIMIT_S))
        with workplace():
            changes = find_changes(hurried, history)
        plans = plans_found(changes.plan) if changes.plan else []
        return changes_text(changes, most=_ROWS_OF_CHANGES), plans

    try:
        text, plans = _as_task(0, "changes", compare)
    except HazplanError as error:  # The run stands without the comparison.
        text = f"The data has changed, but could not be compared. {error} Try `hazplan changes`."
        plans = []
    _log.info("%s", text)
    return text, plans


def _workplace(dask: str | None) -> _Workplace:
    """Return a way to connect to Dask anew for each try, which outlives a scheduler's restart."""
    if not dask:
        return nullcontext
    from flows.orchestration.dask_cluster import context_for_workers, using_cluster

    return partial(using_cluster, dask, context_for_workers())


def _as_task(retries: int, name: str, work: Callable[[], _Result]) -> _Result:
    """Run `work` as a Prefect task that sees no inputs, no result, and no secret in an error."""
    done: list[_Result] = []

    def attempt() -> None:
        with scrubbed_errors():
            done.append(work())

    Task(
        attempt,
        name=name,
        retries=retries,
        retry_delay_seconds=_RETRY_WAITS_S,
        retry_condition_fn=_is_worth_retrying,
        cache_policy=NO_CACHE,
        persist_result=False,
    )()
    return done[-1]


def _is_worth_retrying(_task: Any, _run: Any, state: Any) -> bool:
    """Return whether a failure may pass, as that of a service, a disk or a killed solver may."""
    error = state.data
    passing = isinstance(error, DownloadError | OSError) or type(error) is HazplanError
    if passing:
        _log.warning("%s The step will be tried again.", error)
    return passing


class _PrefectLogHandler(logging.Handler):
    def __init__(self, spell_flags: Callable[[str], str]) -> None:
        super().__init__(logging.INFO)
        self._spell_flags = spell_flags
        self._run_log, self._context = get_run_logger(), copy_context()

    def emit(self, record: logging.LogRecord) -> None:
        # Another thread does not know the flow's server, and Prefect would start one for it.
        text = redact(self._spell_flags(record.getMessage()))
        self._context.copy().run(self._run_log.log, record.levelno, "%s", text)
