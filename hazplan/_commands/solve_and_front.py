"""`solve`, `front` and `rerun`: find plans, and store them as a run."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from geodata.errors import InputError, Problem
from geodata.messages import suggest
from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Flag, Group, command, open_project
from hazplan._cli.result_output import show_run
from planner.measures import MEASURES
from planner.search_defaults import DEFAULT_GAP, DEFAULT_POINTS

if TYPE_CHECKING:
    from planner.results import Run

_ByMeasure = Mapping[str, float] | None
_pairs_flag = partial(Flag, type=shared.measure_pairs, action=shared.MergePairs)
_Weights = Annotated[_ByMeasure, _pairs_flag("M=W,...")]
_Limits = Annotated[
    _ByMeasure, _pairs_flag("M=N", "--limit", doc="Keep each measure at or below a limit.")
]
_Opened = Annotated[
    Iterable[str],
    Flag("SITE[:TECH]", "--open", doc="Force a SITE or a SITE:TECHNOLOGY open.", action="append"),
]
_Closed = Annotated[
    Iterable[str],
    Flag("SITE[:TECH]", "--close", doc="Forbid a SITE or a SITE:TECHNOLOGY.", action="append"),
]
_Survive = Annotated[
    bool, Flag(doc="Allow only plans that survive the loss of any one site, and price that.")
]
_ScenarioValues = Annotated[bool, Flag(doc="Value the scenarios, which takes a solve for each.")]
_MINIMIZE = f"The measure to minimise: {', '.join(MEASURES)}. By default, the first objective."


@command(Group.PLAN, show_run, solver_processes=1)
def solve(
    study: shared.StudyPath,
    *,
    minimize: Annotated[str | None, Flag("M", doc=_MINIMIZE)] = None,
    weights: _Weights = None,
    normalize: bool = False,
    limits: _Limits = None,
    opened: _Opened = (),
    closed: _Closed = (),
    survive: _Survive = False,
    gap: shared.Gap = DEFAULT_GAP,
    time_limit_s: shared.TimeLimit = None,
    solver: shared.SolverName = "auto",
    method: shared.MethodName = "exact",
    seed: shared.Seed = 0,
    scenario_values: _ScenarioValues = True,
    mps: shared.OptionalFile = None,
    results: shared.Results = None,
) -> "Run":
    """Find one plan, and store it as a run.

    Args:
        weights: Minimise a weighted sum of measures, with these factors.
        normalize: Divide each weight by its measure's range in the payoff table.
        mps: Also write the model to this file, in free MPS format, before solving.

    Raises:
        InputError: if the study or an argument is wrong.
        NoPlanError: if no plan exists, with the least changes that would give one.
        TimeLimitError: if the time runs out before any plan is found.
    """
    from flows.steps.notebook_display import shown_in_notebooks
    from flows.steps.output_files.safe_writing import protect_inputs
    from flows.steps.solving import SolveRequest, solve_study

    if minimize is not None and minimize not in MEASURES:
        message = f"'{minimize}' is not a measure."
        raise InputError([Problem("`minimize=`", message, suggest(minimize, MEASURES))])
    if minimize and weights is not None:
        message = "It contradicts `weights=`."
        raise InputError([Problem("`minimize=`", message, "Give one of them.")])
    if normalize and weights is None:
        raise InputError([Problem("`normalize=`", "There are no weights.", "Add `weights=`.")])
    if mps is not None:
        protect_inputs(study, mps)
    request = SolveRequest(
        kind="solve",
        weights={minimize: 1.0} if minimize else weights,
        normalize=normalize,
        mps=None if mps is None else Path(mps),
        limits=dict(limits or {}),
        opened=shared.as_names(opened),
        closed=shared.as_names(closed),
        survive=bool(survive),
        gap=gap,
        solver=solver,
        method=method,
        seed=seed,
        scenario_values=scenario_values,
    )
    project = open_project(study, results, time_limit_s)
    return shown_in_notebooks(project, solve_study(project, request))


@command(Group.PLAN, show_run, solver_processes=2)
def front(
    study: shared.StudyPath,
    *,
    points: shared.Points = DEFAULT_POINTS,
    limits: _Limits = None,
    opened: _Opened = (),
    closed: _Closed = (),
    survive: _Survive = False,
    gap: shared.Gap = DEFAULT_GAP,
    time_limit_s: shared.TimeLimit = None,
    solver: shared.SolverName = "auto",
    method: shared.MethodName = "exact",
    seed: shared.Seed = 0,
    scenario_values: _ScenarioValues = True,
    results: shared.Results = None,
) -> "Run":
    """Find the Pareto front of the study's objectives, and store it as a run.

    The errors are those of `solve`.
    """
    from flows.steps.notebook_display import shown_in_notebooks
    from flows.steps.solving import SolveRequest, solve_study

    request = SolveRequest(
        kind="front",
        points=points,
        limits=dict(limits or {}),
        opened=shared.as_names(opened),
        closed=shared.as_names(closed),
        survive=bool(survive),
        gap=gap,
        solver=solver,
        method=method,
        seed=seed,
        scenario_values=scenario_values,
    )
    project = open_project(study, results, time_limit_s)
    return shown_in_notebooks(project, solve_study(project, request))


@command(Group.STORED, show_run, solver_processes=1)
def rerun(
    study: shared.StudyPath,
    *,
    run_id: shared.RunId = None,
    time_limit_s: shared.TimeLimit = None,
    results: shared.Results = None,
) -> "Run":
    """Solve a stored run again from the warehouse alone, as a new run.

    A warning says if its totals differ from the old run's by more than their gaps allow.
    """
    from flows.steps.notebook_display import shown_in_notebooks
    from flows.steps.solving import solve_again

    project = open_project(study, results, time_limit_s)
    return shown_in_notebooks(project, solve_again(project, run_id))
