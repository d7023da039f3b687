"""`robustness`: how often is each site chosen when the inputs are off?"""

from typing import TYPE_CHECKING, Annotated

from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Flag, Group, command, open_project
from hazplan._cli.result_output import show_analysis

if TYPE_CHECKING:
    from planner.results import Analysis


@command(Group.ASK, show_analysis, solver_processes=2)
def robustness(
    study: shared.StudyPath,
    *,
    draws: int = 20,
    seed: int = 0,
    tonnes: Annotated[float, Flag("SHARE")] = 0.2,
    costs: Annotated[float, Flag("SHARE")] = 0.2,
    run_id: shared.AnalysedRunId = None,
    plan: shared.PlanName = None,
    gap: shared.AnalysisGap = None,
    time_limit_s: shared.TimeLimit = None,
    solver: shared.SolverName = "auto",
    results: shared.Results = None,
) -> "Analysis":
    """Count how often each site is chosen, along the front and under random changes.

    The tables are `sites`, `draws` (with the plan's regret), `factors` and `facilities`.

    Args:
        draws: How many changed studies to solve.
        seed: The seed of the random changes.
        tonnes: The largest share by which a tonnage is off.
        costs: The largest share by which a cost is off.
    """
    from flows.analyses.plan_choice import PlanChoice
    from flows.analyses.robustness import robustness_analysis

    project = open_project(study, results, time_limit_s)
    choice = PlanChoice(run_id, plan, gap, solver)
    return robustness_analysis.robustness(
        project, choice, draws=draws, seed=seed, tonnes=tonnes, costs=costs
    )
