"""The commands that run as Prefect flows."""

import logging
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

from flows.steps import served_studies, solving, study_preparation
from flows.steps.solving import SolveRequest
from geodata.errors import InputError, Problem
from hazplan import _examples
from hazplan._api.notebook import shown_run
from planner.milp.problem import Solver
from planner.results import Run
from planner.solve.infeasibility import precheck_feasibility
from planner.study.folders import results_folder

_log = logging.getLogger("hazplan")
_MOST_RETRIES = 50


def run(
    study: str | Path,
    *,
    points: int = 11,
    gap: float = 1e-4,
    time_limit_s: float | None = None,
    solver: Solver = "auto",
    dask: str | None = None,
    results: str | Path | None = None,
) -> Run:
    """Refresh, find the front and write `report.html`, as a Prefect flow.

    Whatever has not changed since an earlier run is reused, the front included. With `dask`, a
    scheduler's address, its workers read the region, find the routes and search for the plans.
    """
    question = SolveRequest(
        kind="front", points=points, gap=gap, time_limit_s=time_limit_s, solver=solver
    )
    opened = study_preparation.open_study(study, results, download=True)
    precheck_feasibility(opened, lanes_known=False)
    with solving.before_deadline(question):
        _check_cluster(dask)
    _log.info("Starting Prefect")
    # Not at the top, as it changes the settings of a Prefect that the user's program may have.
    from flows.orchestration import local_server

    folder = results_folder(study, results)
    if not dask:
        local_server.launch_ahead()
    from flows.run_flow import FlowOptions, run_flow

    return shown_run(run_flow(opened, FlowOptions(question, folder, dask)), folder)


def demo(
    *,
    points: int = 11,
    gap: float = 1e-4,
    time_limit_s: float | None = None,
    solver: Solver = "auto",
    dask: str | None = None,
    results: str | Path | None = None,
) -> Run:
    """`run` on the packaged region, offline. `results` is `./hazplan-demo` by default."""
    folder = _examples.DEMO_RESULTS if results is None else results
    return run(
        _examples.DEMO,
        points=points,
        gap=gap,
        time_limit_s=time_limit_s,
        solver=solver,
        dask=dask,
        results=folder,
    )


def serve(
    studies: str | Path | Iterable[str | Path],
    *,
    cron: str,
    timezone: str = "UTC",
    now: bool = False,
    retries: int = 3,
    points: int = 11,
    gap: float = 1e-4,
    time_limit_s: float | None = None,
    solver: Solver = "auto",
    dask: str | None = None,
    results: str | Path | None = None,
) -> None:
    """`run` each study on a schedule, as a Prefect deployment, until Ctrl-C or SIGTERM.

    Each run is a new process, so a script must call this under `if __name__ == "__main__":`.

    Args:
        studies: One study's folder, or several. Each run reads its study afresh.
        cron: When to run: minute, hour, day, month and weekday.
        timezone: The clock that `cron` means, such as "Europe/Berlin".
        now: Also run each study at once.
        retries: How often a step is tried again after a failure that may pass.
        points: The most plans on each front.
        gap: Stop when a plan is proven to be within this share of the best.
        time_limit_s: The time for each run.
        solver: Who searches the tree: hazplan's own search first, or HiGHS or SCIP.
        dask: The address of a Dask scheduler whose workers do the work.
        results: The warehouse's folder. Several studies each get a folder in it.

    Raises:
        InputError: if a study or an argument is wrong. Nothing has been started then.
        HazplanError: if the Prefect server or the Dask scheduler cannot be reached at the start.
    """
    question = SolveRequest(
        kind="front", points=points, gap=gap, time_limit_s=time_limit_s, solver=solver
    )
    paths = [Path(studies)] if isinstance(studies, str | Path) else list(map(Path, studies))
    homes = served_studies.locate_studies(paths, results)
    from flows.scheduler import Schedule

    timetable = Schedule(cron, timezone)
    problems = [*timetable.problems(), *served_studies.study_problems(paths)]
    if retries not in range(_MOST_RETRIES + 1):
        problems.append(Problem("--retries", f"It is {retries}.", f"Give 0 to {_MOST_RETRIES}."))
    if problems:
        raise InputError(problems)
    _check_cluster(dask)
    from flows.run_flow import FlowOptions
    from flows.scheduler import serve_until_stopped
    from flows.serve_flow import ServedStudy

    served = [
        ServedStudy(h.label, h.study, FlowOptions(question, h.results, dask, retries))
        for h in homes
    ]
    serve_until_stopped(served, timetable, now=now)


def _check_cluster(dask: str | None) -> None:
    """A wrong address should show before Prefect's slow start."""
    if not dask:
        return
    if not (find_spec("prefect_dask") and find_spec("distributed")):
        fix = 'Install it with `pip install "hazplan[dask]"`, here and on every worker.'
        raise InputError([Problem("--dask", "Dask is not installed.", fix)])
    from flows.orchestration.dask_cluster import connected

    with connected(dask):
        pass
