"""`baseline`: is the plan better than today's network?"""

from typing import TYPE_CHECKING

from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Group, command, open_project
from hazplan._cli.result_output import show_analysis

if TYPE_CHECKING:
    from planner.results import Analysis


@command(Group.ASK, show_analysis, solver_processes=2)
def baseline(
    study: shared.StudyPath,
    *,
    run_id: shared.AnalysedRunId = None,
    plan: shared.PlanName = None,
    gap: shared.AnalysisGap = None,
    time_limit_s: shared.TimeLimit = None,
    solver: shared.SolverName = "auto",
    results: shared.Results = None,
) -> "Analysis":
    """Set today's network, the facilities whose status is open, beside a plan.

    The study's shipments, if it has any, show today as it really is, even if no plan exists.

    The tables are `plans`, `facilities`, `networks`, `hauls`, `receipts` and `origins`.
    """
    from flows.analyses.baseline import baseline_analysis
    from flows.analyses.plan_choice import PlanChoice

    project = open_project(study, results, time_limit_s)
    return baseline_analysis.baseline(project, PlanChoice(run_id, plan, gap, solver))
