"""`run`, `demo` and `serve`: the commands that run as Prefect flows."""

import logging
from collections.abc import Iterable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from geodata.errors import InputError, Problem
from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Flag, Group, command, open_project
from hazplan._cli.result_output import show_run
from hazplan._examples import DEMO, DEMO_RESULTS
from planner.search_defaults import DEFAULT_GAP, DEFAULT_POINTS

if TYPE_CHECKING:
    from planner.results import Run

_log = logging.getLogger("hazplan")
_MOST_RETRIES = 50
_show_run = partial(show_run, has_report=True)
_Studies = Annotated[str | Path | Iterable[str | Path], Flag("STUDY", positional=True, nargs="+")]
_Dask = Annotated[
    str | None,
    Flag("ADDRESS", doc="Work on the workers of this Dask scheduler, as in tcp://HOST:8786."),
]


@command(Group.PLAN, _show_run, solver_processes=2)
def run(
    study: shared.StudyPath,
    *,
    points: shared.Points = DEFAULT_POINTS,
    gap: shared.Gap = DEFAULT_GAP,
    time_limit_s: shared.TimeLimit = None,
    solver: shared.SolverName = "auto",
    dask: _Dask = None,
    results: shared.Results = None,
) -> "Run":
    """Refresh, find the front and write `report.html`, as a Prefect flow.

    Whatever has not changed since an earlier run is reused, the front included.
    """
    from flows.steps.notebook_display import shown_in_notebooks
    from flows.steps.solving import SolveRequest
    from flows.steps.study_preparation import open_study
    from planner.solve.infeasibility import precheck_feasibility

    request = SolveRequest(kind="front", points=points, gap=gap, solver=solver)
    project = open_study(open_project(study, results, time_limit_s), download=True)
    precheck_feasibility(project.study, lanes_known=False)
    with project.deadline.enforced():
        _check_cluster(dask)
    _log.info("Starting Prefect")
    # It comes this late as it changes the settings of a Prefect that the user's program may have.
    from flows.orchestration import local_server

    if not dask:
        local_server.launch_ahead()
    from flows.run_flow import FlowOptions, run_flow

    return shown_in_notebooks(project, run_flow(project, FlowOptions(request, dask)))


@command(Group.START, _show_run, solver_processes=2)
def demo(
    *,
    points: shared.Points = DEFAULT_POINTS,
    gap: shared.Gap = DEFAULT_GAP,
    time_limit_s: shared.TimeLimit = None,
    solver: shared.SolverName = "auto",
    dask: _Dask = None,
    results: shared.Results = None,
) -> "Run":
    """Do what `run` does on the packaged region, offline.

    Args:
        results: The warehouse's folder. By default, `./hazplan-demo`.
    """
    return run(
        DEMO,
        points=points,
        gap=gap,
        time_limit_s=time_limit_s,
        solver=solver,
        dask=dask,
        results=DEMO_RESULTS if results is None else results,
    )


@command(Group.UPDATE, lambda *_: "Stopped.", json=False)
def serve(
    studies: _Studies,
    *,
    cron: Annotated[str, Flag("TEXT")],
    timezone: Annotated[str, Flag("ZONE")] = "UTC",
    now: bool = False,
    retries: int = 3,
    points: shared.Points = DEFAULT_POINTS,
    gap: shared.Gap = DEFAULT_GAP,
    time_limit_s: shared.TimeLimit = None,
    solver: shared.SolverName = "auto",
    dask: _Dask = None,
    results: shared.Results = None,
) -> None:
    """Do what `run` does for one or more studies on a schedule, until Ctrl-C or SIGTERM.

    Each study is a Prefect deployment. Each run is a new process, so a script must call this under
    `if __name__ == "__main__":`.

    Args:
        studies: One study's folder, or several. Each run reads its study afresh.
        cron: When to run: minute, hour, day, month and weekday. "0 3 * * 1" is Monday at 3:00.
        timezone: The schedule's clock, such as Europe/Berlin.
        now: Also run each study at once.
        retries: How often a step is tried again after a failure that may pass.
        time_limit_s: The seconds for each run.
        results: The warehouse's folder. Several studies each get a folder in it. By default,
            `results` in each study's folder.

    Raises:
        InputError: if a study or an argument is wrong. Nothing has been started then.
        HazplanError: if the Prefect server or the Dask scheduler cannot be reached at the start.
    """
    from flows.steps.served_studies import locate_studies, study_problems
    from flows.steps.solving import SolveRequest

    request = SolveRequest(kind="front", points=points, gap=gap, solver=solver)
    paths = [Path(studies)] if isinstance(studies, str | Path) else list(map(Path, studies))
    projects = {
        label: open_project(study, folder, time_limit_s)
        for label, study, folder in locate_studies(paths, results)
    }
    from flows.run_flow import FlowOptions
    from flows.scheduler import Schedule, serve_until_stopped
    from flows.serve_flow import ServedStudy

    schedule = Schedule(cron, timezone)
    problems = [*schedule.problems(), *study_problems(paths)]
    if retries not in range(_MOST_RETRIES + 1):
        problems.append(Problem("`retries=`", f"It is {retries}.", f"Give 0 to {_MOST_RETRIES}."))
    if problems:
        raise InputError(problems)
    _check_cluster(dask)
    options = FlowOptions(request, dask, retries)
    served = [ServedStudy(label, project, options) for label, project in projects.items()]
    serve_until_stopped(served, schedule, now=now)


def _check_cluster(dask: str | None) -> None:
    """Connect to any Dask scheduler, so that a wrong address shows before Prefect's slow start."""
    if not dask:
        return
    if not (find_spec("prefect_dask") and find_spec("distributed")):
        fix = 'Install it with `pip install "hazplan[dask]"`, here and on every worker.'
        raise InputError([Problem("`dask=`", "Dask is not installed.", fix)])
    from flows.orchestration.dask_cluster import connected

    with connected(dask):
        pass
