"""One plan, or a front."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from flows.steps import solving, stored_results, study_preparation
from flows.steps.output_files.safe_writing import protect_inputs
from flows.steps.run_ownership import RunOwnership
from flows.steps.solving import SolveRequest, as_names
from geodata.errors import InputError, Problem
from geodata.messages import suggest
from hazplan._api.notebook import shown_run
from planner.measures import MEASURES
from planner.milp.problem import Method, Solver
from planner.results import Run
from planner.solve.infeasibility import precheck_feasibility
from planner.study.folders import results_folder, study_folder


def solve(
    study: str | Path,
    *,
    minimize: str | None = None,
    weights: Mapping[str, float] | None = None,
    normalize: bool = False,
    limits: Mapping[str, float] | None = None,
    opened: Iterable[str] = (),
    closed: Iterable[str] = (),
    gap: float = 1e-4,
    time_limit_s: float | None = None,
    solver: Solver = "auto",
    method: Method = "exact",
    seed: int = 0,
    scenario_values: bool = True,
    mps: str | Path | None = None,
    results: str | Path | None = None,
) -> Run:
    """Find one plan, and store it as a run.

    Args:
        study: The study's folder.
        minimize: The measure to minimise. By default, the study's first objective.
        weights: In place of `minimize`, a factor for each measure of a weighted sum.
        normalize: Divide each weight by its measure's range in the payoff table.
        limits: The most that some measures may be.
        opened: Facilities to force, each `SITE` or `SITE:TECHNOLOGY`.
        closed: Facilities to forbid, likewise.
        gap: Stop when the plan is proven to be within this share of the best.
        time_limit_s: Stop after this long, with the best plan so far.
        solver: Who searches the tree: hazplan's own search first, or HiGHS or SCIP.
        method: "genetic" searches without proof of optimality, but with a true gap.
        seed: The seed of the genetic method.
        scenario_values: Also value the scenarios, which takes a solve for each.
        mps: Also write the model to this file, in free MPS format, before solving.
        results: The warehouse's folder. By default, `results` in the study's folder.

    Raises:
        InputError: if the study or an argument is wrong.
        NoPlanError: if no plan exists, with the least changes that would give one.
        TimeLimitError: if the time runs out before any plan is found.
    """
    if minimize is not None and minimize not in MEASURES:
        message = f"'{minimize}' is not a measure."
        raise InputError([Problem("--minimize", message, suggest(minimize, MEASURES))])
    if minimize and weights is not None:
        raise InputError([Problem("--minimize", "It contradicts --weights.", "Give one of them.")])
    if normalize and weights is None:
        raise InputError([Problem("--normalize", "There are no weights.", "Add --weights.")])
    if mps is not None:
        protect_inputs(study, mps)
    question = SolveRequest(
        kind="solve",
        weights={minimize: 1.0} if minimize else weights,
        normalize=normalize,
        mps=None if mps is None else Path(mps),
        limits=dict(limits or {}),
        opened=as_names(opened),
        closed=as_names(closed),
        gap=gap,
        time_limit_s=time_limit_s,
        solver=solver,
        method=method,
        seed=seed,
        scenario_values=scenario_values,
    )
    return _answer(study, question, results)


def front(
    study: str | Path,
    *,
    points: int = 11,
    limits: Mapping[str, float] | None = None,
    opened: Iterable[str] = (),
    closed: Iterable[str] = (),
    gap: float = 1e-4,
    time_limit_s: float | None = None,
    solver: Solver = "auto",
    method: Method = "exact",
    seed: int = 0,
    scenario_values: bool = True,
    results: str | Path | None = None,
) -> Run:
    """Find up to `points` plans on the Pareto front of the study's objectives, as a run.

    The other arguments and the errors are those of `solve`.
    """
    question = SolveRequest(
        kind="front",
        points=points,
        limits=dict(limits or {}),
        opened=as_names(opened),
        closed=as_names(closed),
        gap=gap,
        time_limit_s=time_limit_s,
        solver=solver,
        method=method,
        seed=seed,
        scenario_values=scenario_values,
    )
    return _answer(study, question, results)


def load_run(
    study: str | Path, *, run_id: int | None = None, results: str | Path | None = None
) -> Run:
    """A stored run, or the study's latest."""
    folder = results_folder(study, results)
    run_id = RunOwnership(folder, study_folder(study)).latest() if run_id is None else run_id
    return shown_run(stored_results.read_run(folder, run_id), folder)


def _answer(study: str | Path, question: SolveRequest, results: str | Path | None) -> Run:
    opened, folder = study_preparation.open_study(study, results), results_folder(study, results)
    snapshot_id = None
    if opened.settings.region:
        # What can be seen without routes should not wait for them.
        precheck_feasibility(solving.with_forced_choices(opened, question), lanes_known=False)
        with solving.before_deadline(question):
            snapshot_id = study_preparation.refresh_study(opened, folder)
    run = solving.solve_and_store(
        opened, question, folder, snapshot_id, reserve=solving.TIME_FOR_STORING
    )
    return shown_run(run, folder)
