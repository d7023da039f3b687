"""Run studies on a schedule for `hazplan serve`, through crashes and outages of the server.

Each study becomes a Prefect deployment. A Prefect runner carries out its runs, and is replaced by a
new one whenever it fails or the server stays away.
"""

import flows.orchestration  # noqa: F401 - It sets Prefect up, so it comes first.

# isort: split
import asyncio
import logging
import multiprocessing
import signal
import sys
import threading
import time
import zoneinfo
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from contextvars import copy_context
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from importlib import metadata
from multiprocessing import resource_tracker
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.server.schemas.schedules import CronSchedule
from prefect.settings import get_current_settings
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from flows.orchestration import prefect_session
from flows.orchestration.flow_summary import name_on_server
from flows.orchestration.local_server import LocalServer
from flows.serve_flow import ServedStudy, flow_of
from geodata.errors import HazplanError, InputError, Problem
from geodata.inputs.temp_files import file_lock
from geodata.inputs.url_redaction import redact
from geodata.messages import closest
from geodata.stop_signals import stopped_by_signals

_ONE_AT_A_TIME = ConcurrencyLimitConfig(
    limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
)
_UNDER_WAY = {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}
_log = logging.getLogger("hazplan")
# Prefect passes on whatever its HTTP library raises, and `serve` must outlast any outage.
_SERVER_ERRORS = (Exception,)
_CHECK_EVERY_S = 5
_SWEEP_EVERY_S = 60
_OUTAGE_S = 60
_LOST_AFTER_S = 300
_STOP_S = 35  # Prefect gives a cancelled run 30.


@dataclass(frozen=True)
class Schedule:
    """A cron expression in a time zone, interpreted as Prefect's server will interpret it."""

    cron: str
    timezone: str

    def problems(self) -> list[Problem]:
        """Return what is wrong with the cron expression or the time zone."""
        problems = []
        fix = 'Give minute, hour, day, month and weekday, in quotes: "0 3 * * 1" is Monday at 3:00.'
        try:
            CronSchedule(cron=self.cron)
        except ValueError:
            problems.append(Problem("`cron=`", f"'{self.cron}' is not a schedule.", fix))
        else:
            if Schedule(self.cron, "UTC").next_time() is None:
                problems.append(Problem("`cron=`", f"'{self.cron}' names no day that exists.", fix))
        if not _is_zone(self.timezone):
            message = f"'{self.timezone}' is not a time zone."
            problems.append(Problem("`timezone=`", message, _suggest_zone(self.timezone)))
        return problems

    def next_time(self) -> datetime | None:
        """Return when the schedule fires next, or None if it never does."""
        schedule = CronSchedule(cron=self.cron, timezone=self.timezone)
        try:
            # In a thread, because a notebook's main thread has an event loop already.
            with ThreadPoolExecutor(1) as thread:
                dates = thread.submit(asyncio.run, schedule.get_dates(n=1)).result()
        except ValueError:
            return None
        return next(iter(dates), None)


def serve_until_stopped(studies: Sequence[ServedStudy], schedule: Schedule, *, now: bool) -> None:
    """Run the studies on the schedule until Ctrl-C or SIGTERM, and at once too if `now`."""
    with (
        suppress(KeyboardInterrupt),
        stopped_by_signals(even_in_background=True),
        ExitStack() as stack,
    ):
        for served in studies:
            if not stack.enter_context(file_lock(served.project.results / ".serve.lock")):
                message = "Another `hazplan serve` writes to this folder."
                fix = "Stop that one, or choose another folder with `results=`."
                raise InputError([Problem(str(served.project.results), message, fix)])
        _log.info("Starting Prefect")
        local_server = stack.enter_context(prefect_session.server_for_schedules())
        url = local_server.url if local_server else redact(str(get_current_settings().api.url))
        _log.info("Prefect: %s", url)
        try:
            runner = _RunnerThread(studies, schedule, now=now)
        except _SERVER_ERRORS as error:
            message = f"The Prefect server did not take the deployments. {error}"
            raise HazplanError(redact(message)) from None
        while True:
            with runner:
                for served in studies:
                    _log.info("%s: results go to %s", served.label, served.project.results)
                due = f"{schedule.next_time():%A %Y-%m-%d %H:%M}"
                _log.info("Next on the schedule: %s, %s. Stop with Ctrl-C.", due, schedule.timezone)
                runner.watch(local_server)
            _log.warning("The schedule rests until the Prefect server answers again.")
            runner = _wait_for_new_runner(studies, schedule, local_server)


class _RunnerThread:
    """A Prefect runner with the studies' deployments, which works in a thread until it is left."""

    def __init__(self, studies: Sequence[ServedStudy], schedule: Schedule, *, now: bool) -> None:
        self._runner = Runner(name="hazplan", pause_on_shutdown=False, prefetch_seconds=0)
        self._deployed = {_deploy(self._runner, s, schedule): s for s in studies}
        self._other_processes = set(multiprocessing.active_children())
        self._abandoned = threading.Event()
        self._thread = threading.Thread(target=copy_context().run, args=(self._work,), daemon=True)
        for deployment_id, served in self._deployed.items():
            if _clear_lost_runs(deployment_id, served, older_than_s=0) or now:
                _request_run(deployment_id)

    def __enter__(self) -> None:
        if sys.platform != "win32":
            # Starting it unblocks Ctrl-C in the calling thread, so the runner's must not.
            resource_tracker.ensure_running()
        self._thread.start()

    def __exit__(self, kind: object, *_: object) -> None:
        try:
            if kind is KeyboardInterrupt:
                _log.info("Stopping")
                self._stop_gracefully()
        finally:
            self._abandoned.set()
            # Every write is all or nothing, so a run may be killed at any moment.
            for process in set(multiprocessing.active_children()) - self._other_processes:
                process.kill()
            self._thread.join(2)

    def watch(self, local_server: LocalServer | None) -> None:
        """Return when the runner has failed, or the server has long been silent."""
        answered = swept = time.monotonic()
        was_healthy = True
        while self._thread.is_alive() and time.monotonic() < answered + _OUTAGE_S:
            fault = _next_check(local_server)
            if fault and was_healthy:
                _log.warning("%s", fault)
            was_healthy = not fault
            if was_healthy:
                if time.monotonic() > swept + _SWEEP_EVERY_S:
                    self._sweep()
                    swept = time.monotonic()
                answered = time.monotonic()

    def _sweep(self) -> None:
        for deployment_id, served in self._deployed.items():
            with suppress(*_SERVER_ERRORS):
                if _clear_lost_runs(deployment_id, served, older_than_s=_LOST_AFTER_S):
                    _request_run(deployment_id)

    def _stop_gracefully(self) -> None:
        """Pause the schedules, and let the runs under way end as cancelled."""
        if prefect_session.server_fault():
            return
        for deployment_id in self._deployed:  # Or runs would pile up while nobody serves them.
            with suppress(*_SERVER_ERRORS), get_client(sync_client=True) as client:
                client.pause_deployment(deployment_id)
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
                _log.warning("Prefect's runner has failed: %s", redact(str(error)))

    async def _run_until_abandoned(self) -> None:
        running = asyncio.create_task(self._runner.start())
        while not (running.done() or self._abandoned.is_set()):
            await asyncio.wait([running], timeout=0.2)
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running


def _deploy(runner: Runner, served: ServedStudy, schedule: Schedule) -> UUID:
    """Create a study's deployment, or bring it up to date and resume it."""
    deployment_id: Any = runner.add_flow(
        flow_of(served),
        name=name_on_server(served.project.results),
        schedule=Cron(schedule.cron, timezone=schedule.timezone),
        concurrency_limit=_ONE_AT_A_TIME,
        description="Refresh, front and report. `hazplan serve` carries the runs out.",
        tags=["hazplan"],
        version=metadata.version("hazplan"),
        entrypoint_type=EntrypointType.MODULE_PATH,
        _sync=True,  # type: ignore[call-arg]
    )
    return UUID(str(deployment_id))


def _request_run(deployment_id: UUID) -> None:
    """Ask the server for a run of a deployment now."""
    with get_client(sync_client=True) as client:
        client.create_flow_run_from_deployment(deployment_id)


def _clear_lost_runs(deployment_id: UUID, served: ServedStudy, *, older_than_s: float) -> bool:
    """Mark runs that have lost their process as crashed, and return whether there were any.

    Prefect frees a killed run's slot when its lease runs out. It keeps leases in memory, though,
    so after a restart of the server the slot would stay taken for ever.
    """
    with file_lock(served.run_lock) as is_idle:
        if not is_idle:
            return False
    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(
            deployment_filter=DeploymentFilter.model_validate({"id": {"any_": [deployment_id]}}),
            flow_run_filter=FlowRunFilter.model_validate(_UNDER_WAY),
        )
        began_by = datetime.now(UTC) - timedelta(seconds=older_than_s)
        if older_than_s and any(run.state and run.state.timestamp > began_by for run in runs):
            return False
        for run in runs:
            _log.warning("%s: an earlier run never ended, so it is done again.", served.label)
            client.set_flow_run_state(run.id, Crashed(message="Its process is gone."), force=True)
        limit = client.read_deployment(deployment_id).global_concurrency_limit
        if limit and limit.active_slots:
            freed = GlobalConcurrencyLimitUpdate(active_slots=0)
            client.update_global_concurrency_limit(limit.name, freed)
    return bool(runs)


def _is_zone(name: str) -> bool:
    try:
        CronSchedule(cron="* * * * *", timezone=name)
    except ValueError:
        return False
    return bool(name)


def _suggest_zone(name: str) -> str:
    zones = sorted(zoneinfo.available_timezones())
    by_city = {zone.rpartition("/")[2]: zone for zone in zones}
    city = closest(name, by_city, cutoff=0.8)
    match = closest(name, zones, cutoff=0.8) or by_city.get(city or "")
    if match and match != name:
        return f"Did you mean '{match}'?"
    return "Give a name like Europe/Berlin or America/New_York."


def _wait_for_new_runner(
    studies: Sequence[ServedStudy], schedule: Schedule, local_server: LocalServer | None
) -> _RunnerThread:
    while True:
        if not _next_check(local_server):
            with suppress(*_SERVER_ERRORS):
                return _RunnerThread(studies, schedule, now=False)


def _next_check(local_server: LocalServer | None) -> str | None:
    """Wait a moment, restart the local server if it has ended, and return any server fault."""
    time.sleep(_CHECK_EVERY_S)
    if local_server and not local_server.alive:
        _log.warning("Prefect's server has ended. Starting it again.")
        url = local_server.url
        local_server.start()
        if local_server.url != url:
            raise HazplanError(f"Another program has taken {url}. Start `hazplan serve` again.")
    return prefect_session.server_fault()
