"""Find the plan that an analysis is about, and solve the study first if it has no valid run."""

import logging
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace

from flows.project import Project
from flows.steps import stored_results, study_preparation
from flows.steps.run_ownership import RunOwnership
from flows.steps.solving import SolveRequest, solve_and_store
from flows.steps.stored_results import StoredPlan, changed_since, load_stored_plan
from geodata.deadline import Reserve
from geodata.errors import InputError, Problem
from geodata.messages import listing
from planner.results import Run
from planner.search_defaults import DEFAULT_GAP, DEFAULT_POINTS, Solver
from planner.study.reader import table_names
from warehouse.queries import runs

_log = logging.getLogger("hazplan")


@dataclass(frozen=True)
class PlanChoice:
    """The arguments that every analysis of a plan takes.

    Attributes:
        run_id: The run. None means the latest that is valid for the study's files, or a new one.
        plan: The plan's number or name. None means the first.
        gap: The gap of each search. None means the run's.
        solver: The solver of each search.
    """

    run_id: int | None = None
    plan: int | str | None = None
    gap: float | None = None
    solver: Solver = "auto"

    def __post_init__(self) -> None:
        stored_results.check_plan_name(self.plan)
        self.request()  # This validates the gap and the solver.

    def request(self, run: Run | None = None) -> SolveRequest:
        """Return a request for one plan. Unless a gap was given, it has that of any `run`."""
        usual_gap = run.options["gap"] if run else DEFAULT_GAP
        gap = usual_gap if self.gap is None else self.gap
        return SolveRequest(kind="solve", gap=gap, solver=self.solver)

    def follows_files(self, project: Project) -> bool:
        """Return whether the plan must be one of the study's files as they are now."""
        return self.run_id is None and project.has_study_files


def solve_first(project: Project, request: SolveRequest) -> Run:
    """Store a new run, leaving half of any time limit for the analysis of it."""
    return solve_and_store(project, request, Reserve.FURTHER_SEARCHES)


def choose_plan(
    project: Project,
    choice: PlanChoice,
    *,
    front: bool = False,
    solve: Callable[[Project, SolveRequest], Run] = solve_first,
) -> StoredPlan:
    """Return a plan of the named run, or else of the latest that is valid for the study's files.

    In the second case it comes with the study as it is worded now, so that names and row numbers
    are today's.

    Args:
        project: The project. Its study is read if that is needed and has not been done.
        choice: The user's choice of run and plan.
        front: If a run must be made, make it a front even if the first plan is chosen.
        solve: Makes that run.
    """
    if not choice.follows_files(project):
        names = table_names(project.path)
        return load_stored_plan(project, choice.run_id, choice.plan, names=names)
    project = project if project.loaded_study else study_preparation.open_study(project)
    project = study_preparation.refresh_study(project)
    study_preparation.screening_verdicts(project)  # A fault in its layers comes before all else.
    names = project.study.names
    if valid_id := stored_results.latest_valid_run(project):
        inputs = study_preparation.store_inputs(project)
        stored = load_stored_plan(project, valid_id, choice.plan, names=names, inputs=inputs)
        stored_results.warn_of_what_if(project, stored.run)
        return stored
    _explain_new_run(project, choice.plan)
    request = choice.request()
    if front or choice.plan not in (None, 1):
        request = replace(request, kind="front", points=DEFAULT_POINTS)
    return load_stored_plan(project, solve(project, request).id, choice.plan, names=names)


def whole_number_problem(argument: str, value: int, least: int, most: int) -> Problem | None:
    """Return the problem with an argument that is not a whole number from `least` to `most`."""
    if isinstance(value, numbers.Integral) and least <= value <= most:
        return None
    return Problem(argument, f"It is {value}.", f"Give a whole number from {least} to {most:,}.")


def raise_problems(*problems: Problem | None) -> None:
    """Raise an `InputError` with those of the problems that are not None, if there are any."""
    if any(problems):
        raise InputError(filter(None, problems))


def _explain_new_run(project: Project, plan: int | str | None) -> None:
    """Say why the study is solved anew. Refuse a plan's number, which would mean another plan."""
    number = None if isinstance(plan, str) else plan
    with project.reading() as con:
        earlier = RunOwnership(project).runs()
        run_id = next((n for n in earlier if runs.has_plan(con, n, number or 1)), None)
        used = run_id and runs.load_inputs(con, run_id)
    if not used:
        _log.info("The study has no run as it is now, so it is solved first.")
        return
    cause = f"The study has changed since run {run_id} ({listing(changed_since(project, used))})"
    if number is None:
        _log.warning("%s, so it is solved anew. To ask about that run, give `run_id=`.", cause)
        return
    fix = (
        f"Add `run_id={run_id}` to ask about that run's plan, or run `hazplan front` again and "
        "choose from its plans."
    )
    raise InputError([Problem("`plan=`", f"{cause}, so plan {number} would be another plan.", fix)])
