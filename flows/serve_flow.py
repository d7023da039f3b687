"""The flow `hazplan-serve`: one firing of a study's schedule, in a process of its own."""

import flows.orchestration  # noqa: F401 - It sets Prefect up, so it comes first.

# isort: split
import logging
import multiprocessing
import os
import threading
import traceback
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from prefect import Flow, State
from prefect.exceptions import TerminationSignal
from prefect.states import Cancelled

from flows.orchestration.flow_summary import FlowOutcome
from flows.project import Project
from flows.run_flow import FlowOptions, take_steps
from flows.steps.study_preparation import open_study
from geodata.deadline import Deadline
from geodata.errors import HazplanError
from geodata.inputs.temp_files import file_lock
from geodata.inputs.url_redaction import redact
from planner.solve.infeasibility import precheck_feasibility

_log = logging.getLogger("hazplan")


@dataclass(frozen=True)
class ServedStudy:
    """A study on a schedule. Its `label` begins each of its lines in the log."""

    label: str
    project: Project
    options: FlowOptions

    @property
    def run_lock(self) -> Path:
        return self.project.results / ".run.lock"


def flow_of(served: ServedStudy) -> Flow[[], State[Any]]:
    """Return a study's flow. It has no parameters, so nobody can point it at another study."""
    level = _log.getEffectiveLevel()

    def refresh_front_and_report() -> State[Any]:
        return _fire(served, level)

    def tell_of_crash(flow: Any, flow_run: Any, state: State[Any]) -> None:
        _log.warning("%s: the run crashed. %s", served.label, redact(state.message or ""))

    return Flow(
        refresh_front_and_report,
        name="hazplan-serve",
        persist_result=False,
        on_crashed=[tell_of_crash],
    )


def _fire(served: ServedStudy, level: int) -> State[Any]:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    console = logging.StreamHandler()
    console.setFormatter(_TimestampFormatter(served))
    console.setLevel(level)
    _log.addHandler(console)
    _log.setLevel(min(level, logging.INFO))
    _log.propagate = False
    project = replace(served.project, deadline=Deadline(served.project.deadline.limit_s))
    outcome = FlowOutcome(project)
    # Prefect's own limit rests on a lease, which can run out while a run still works.
    with file_lock(served.run_lock, wait_s=1) as is_ours:
        if not is_ours:
            _log.warning("Skipped, because the last run has not ended.")
            return Cancelled(name="Skipped", message="The last run has not ended.")
        try:
            state = take_steps(lambda: _read(project), served.options, outcome)
        except TerminationSignal:
            # systemd and `timeout` signal the runs too, before `serve` can cancel them.
            return Cancelled(message="It was told to stop.")
    if outcome.error is None:
        _log.info("%s Report: %s", outcome.verdict[1], project.report_file)
    elif isinstance(outcome.error, HazplanError | OSError):
        _log.error("%s", outcome.verdict[1])
    else:
        _log.error("%s", "".join(traceback.format_exception(outcome.error)))
    return state


def _read(project: Project) -> Project:
    project = open_study(project, download=True)
    precheck_feasibility(project.study, lanes_known=False)
    return project


def _end_with_parent() -> None:
    """Exit once `serve` has been killed, since nobody is then left who could stop this run."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


class _TimestampFormatter(logging.Formatter):
    def __init__(self, served: ServedStudy) -> None:
        super().__init__()
        self._served = served

    def format(self, record: logging.LogRecord) -> str:
        kind = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}.get(record.levelno, "")
        when = self.formatTime(record, "%Y-%m-%d %H:%M:%S%z")
        text = self._served.project.spell_flags(record.getMessage())
        return redact(f"{when} {self._served.label}: {kind}{text}")
