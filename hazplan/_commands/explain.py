"""`explain`: why this site, and why not that one?"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Flag, Group, command, open_project
from hazplan._cli.result_output import show_analysis

if TYPE_CHECKING:
    from planner.results import Analysis


@command(Group.ASK, show_analysis, solver_processes=2)
def explain(
    study: shared.StudyPath,
    *,
    only: Annotated[Iterable[str], Flag("SITE[:TECH]", action="append")] = (),
    alternatives: int = 3,
    run_id: shared.AnalysedRunId = None,
    plan: shared.PlanName = None,
    gap: shared.AnalysisGap = None,
    time_limit_s: shared.TimeLimit = None,
    solver: shared.SolverName = "auto",
    results: shared.Results = None,
) -> "Analysis":
    """Price each candidate: the best plan without each chosen site, and with each rejected one.

    The plan's objective and limits hold in every search. Rail, any other mode and each terminal
    are priced by the best plan without them. The tables are `sites`, `alternatives`, `delays`,
    `modes` and `facilities`.
    A price is `objective_change`, and is proven to lie from
    `objective_change_low` to `objective_change_high`. It is NaN if the searches stopped too early
    to settle it.

    Args:
        only: Price just these candidates, each a SITE, a SITE:TECHNOLOGY, a terminal, or a mode
            such as rail. By default, all of them.
        alternatives: How many next-best sets of sites to find.
    """
    from flows.analyses.explain import explain_analysis
    from flows.analyses.plan_choice import PlanChoice

    project = open_project(study, results, time_limit_s)
    choice = PlanChoice(run_id, plan, gap, solver)
    return explain_analysis.explain(project, choice, shared.as_names(only), alternatives)
