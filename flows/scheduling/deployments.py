"""The served studies' deployments on the Prefect server."""

import logging
from datetime import UTC, datetime, timedelta
from importlib import metadata
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from flows.orchestration.summary import name_on_server
from flows.scheduling.timetable import Timetable
from flows.serve_flow import Served, flow_of
from geodata.inputs.files.locks import claimed

_log = logging.getLogger("hazplan")
_ONE_AT_A_TIME = ConcurrencyLimitConfig(
    limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
)
_UNDER_WAY = {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}


def deploy(runner: Runner, served: Served, timetable: Timetable) -> UUID:
    """Create a study's deployment, or bring it up to date and resume it."""
    deployment_id: Any = runner.add_flow(
        flow_of(served),
        name=name_on_server(served.order.results),
        schedule=Cron(timetable.cron, timezone=timetable.timezone),
        concurrency_limit=_ONE_AT_A_TIME,
        description="Refresh, front and report. `hazplan serve` carries the runs out.",
        tags=["hazplan"],
        version=metadata.version("hazplan"),
        entrypoint_type=EntrypointType.MODULE_PATH,
        _sync=True,  # type: ignore[call-arg]
    )
    return UUID(str(deployment_id))


def fire(deployment_id: UUID) -> None:
    """Ask for a run now."""
    with get_client(sync_client=True) as client:
        client.create_flow_run_from_deployment(deployment_id)


def pause(deployment_id: UUID) -> None:
    """Stop the schedule, so that no runs pile up while nobody serves them."""
    with get_client(sync_client=True) as client:
        client.pause_deployment(deployment_id)


def clear_lost_runs(deployment_id: UUID, served: Served, *, older_than_s: float) -> bool:
    """End the runs that the server takes to be under way but that have no process. True if any.

    Prefect frees a killed run's slot when its lease runs out. It keeps leases in memory, though,
    so after a restart of the server the slot would stay taken for ever.
    """
    with claimed(served.run_lock) as is_idle:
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
        _free_slot(client, deployment_id)
    return bool(runs)


def _free_slot(client: SyncPrefectClient, deployment_id: UUID) -> None:
    limit = client.read_deployment(deployment_id).global_concurrency_limit
    if limit and limit.active_slots:
        client.update_global_concurrency_limit(
            limit.name, GlobalConcurrencyLimitUpdate(active_slots=0)
        )
