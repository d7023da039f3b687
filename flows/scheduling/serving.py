"""Keep Prefect's runner at work on the studies' schedules, through crashes and outages."""

import asyncio
import logging
import multiprocessing
import signal
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from contextvars import copy_context
from multiprocessing import resource_tracker

import httpx
from prefect.exceptions import PrefectException
from prefect.runner import Runner
from prefect.settings import get_current_settings

from flows.orchestration import session
from flows.orchestration.own_server import OwnServer
from flows.scheduling import deployments
from flows.scheduling.timetable import Timetable
from flows.serve_flow import Served
from geodata.errors import HazplanError, InputError, Problem
from geodata.inputs.files.locks import claimed
from geodata.inputs.files.urls import scrubbed
from geodata.stopping import stopped_by_signals

_log = logging.getLogger("hazplan")
_SERVER_ERRORS = (httpx.HTTPError, PrefectException, RuntimeError, OSError)
_LOOK_EVERY_S = 5
_SWEEP_EVERY_S = 60
_OUTAGE_S = 60
_LOST_AFTER_S = 300
_STOP_S = 35  # Prefect gives a cancelled run 30.


def serve_until_stopped(studies: Sequence[Served], timetable: Timetable, *, now: bool) -> None:
    """Serve until Ctrl-C or SIGTERM."""
    with (
        suppress(KeyboardInterrupt),
        stopped_by_signals(even_in_background=True),
        ExitStack() as stack,
    ):
        for served in studies:
            if not stack.enter_context(claimed(served.order.results / ".serve.lock")):
                message = "Another `hazplan serve` writes to this folder."
                fix = "Stop that one, or choose another folder with --results."
                raise InputError([Problem(str(served.order.results), message, fix)])
        _log.info("Starting Prefect")
        own = stack.enter_context(session.for_schedules())
        _log.info("Prefect: %s", own.url if own else scrubbed(str(get_current_settings().api.url)))
        try:
            shift = _Shift(studies, timetable, now=now)
        except _SERVER_ERRORS as error:
            message = f"The Prefect server did not take the deployments. {error}"
            raise HazplanError(scrubbed(message)) from None
        while True:
            with shift:
                _announce(studies, timetable)
                shift.watch(own)
            shift = _next_shift(studies, timetable, own)


def _announce(studies: Sequence[Served], timetable: Timetable) -> None:
    for served in studies:
        _log.info("%s: results go to %s", served.label, served.order.results)
    due = f"{timetable.next_time():%A %Y-%m-%d %H:%M}"
    _log.info("Next on the schedule: %s, %s. Stop with Ctrl-C.", due, timetable.timezone)


def _next_shift(studies: Sequence[Served], timetable: Timetable, own: OwnServer | None) -> "_Shift":
    _log.warning("The schedule rests until the Prefect server answers again.")
    while True:
        time.sleep(_LOOK_EVERY_S)
        _revive(own)
        if not session.server_fault():
            with suppress(*_SERVER_ERRORS):
                return _Shift(studies, timetable, now=False)


def _revive(own: OwnServer | None) -> None:
    if own is None or own.alive:
        return
    _log.warning("Prefect's server has ended. Starting it again.")
    url = own.url
    own.start()
    if own.url != url:
        raise HazplanError(f"Another program has taken {url}. Start `hazplan serve` again.")


class _Shift:
    """One runner, in a thread of its own, for as long as the server answers."""

    def __init__(self, studies: Sequence[Served], timetable: Timetable, *, now: bool) -> None:
        self._runner = Runner(name="hazplan", pause_on_shutdown=False, prefetch_seconds=0)
        self._deployed = {deployments.deploy(self._runner, s, timetable): s for s in studies}
        self._others = set(multiprocessing.active_children())
        self._abandoned = threading.Event()
        self._thread = threading.Thread(target=copy_context().run, args=(self._work,), daemon=True)
        for deployment_id, served in self._deployed.items():
            if deployments.clear_lost_runs(deployment_id, served, older_than_s=0) or now:
                deployments.fire(deployment_id)

    def __enter__(self) -> None:
        if sys.platform != "win32":
            # Starting it unblocks Ctrl-C in the calling thread, so the runner's must not.
            resource_tracker.ensure_running()
        self._thread.start()

    def __exit__(self, kind: object, *_: object) -> None:
        try:
            if kind is KeyboardInterrupt:
                _log.info("Stopping")
                self._stop_in_order()
        finally:
            self._abandoned.set()
            # Every write is all or nothing, so a run may be killed at any moment.
            for process in set(multiprocessing.active_children()) - self._others:
                process.kill()
            self._thread.join(2)

    def watch(self, own: OwnServer | None) -> None:
        """Return when the runner has failed, or the server has long been silent."""
        answered = swept = time.monotonic()
        was_well = True
        while self._thread.is_alive() and time.monotonic() < answered + _OUTAGE_S:
            time.sleep(_LOOK_EVERY_S)
            _revive(own)
            fault = session.server_fault()
            if fault and was_well:
                _log.warning("%s", fault)
            was_well = not fault
            if was_well:
                if time.monotonic() > swept + _SWEEP_EVERY_S:
                    self._sweep()
                    swept = time.monotonic()
                answered = time.monotonic()

    def _sweep(self) -> None:
        for deployment_id, served in self._deployed.items():
            with suppress(*_SERVER_ERRORS):
                if deployments.clear_lost_runs(deployment_id, served, older_than_s=_LOST_AFTER_S):
                    deployments.fire(deployment_id)

    def _stop_in_order(self) -> None:
        """Pause the schedules, and have the runs under way end as cancelled."""
        if session.server_fault():
            return
        for deployment_id in self._deployed:
            with suppress(*_SERVER_ERRORS):
                deployments.pause(deployment_id)
        if self._runner.started:
            with suppress(*_SERVER_ERRORS):
                self._runner.execute_in_background(self._runner.astop).result(_STOP_S)
            self._thread.join(3)

    def _work(self) -> None:
        if sys.platform != "win32":
            # The runs' processes inherit this. Ctrl-C would make them store half a front.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            asyncio.run(self._run_until_abandoned())
        except Exception as error:  # noqa: BLE001 - Whatever it was, a new runner takes over.
            if not self._abandoned.is_set():
                _log.warning("Prefect's runner has failed: %s", scrubbed(str(error)))

    async def _run_until_abandoned(self) -> None:
        running = asyncio.create_task(self._runner.start())
        while not (running.done() or self._abandoned.is_set()):
            await asyncio.wait([running], timeout=0.2)
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running
