"""`tours`: on which rounds would trucks collect the waste?"""

from typing import TYPE_CHECKING

from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Given, Group, command, open_project
from hazplan._cli.result_output import show_analysis

if TYPE_CHECKING:
    from planner.results import Analysis


def _show(analysis: "Analysis", given: Given) -> str:
    from flows.analyses.tours.tours_report import json_text

    if given.get("json"):
        return json_text(analysis)
    footer = f"Stored as analysis {analysis.id}. `hazplan report --run {analysis.run_id}` maps it."
    return show_analysis(analysis, given, footer=footer)


@command(Group.ASK, _show, solver_processes=2)
def tours(
    study: shared.StudyPath,
    *,
    run_id: shared.AnalysedRunId = None,
    plan: shared.PlanName = None,
    choose_sites: bool = False,
    time_limit_s: shared.TimeLimit = None,
    seed: int = 0,
    results: shared.Results = None,
) -> "Analysis":
    """Find the rounds on which the study's vehicles collect its supply for a plan's facilities.

    The tables are `summary`, `ways`, `tours`, `stops`, `legs`, `facilities` and `hauls`.

    Args:
        choose_sites: Also choose the facilities anew, with the tours priced in.
        time_limit_s: The seconds for everything. The search goes on until then while it gains.
        seed: The seed of the search. Without a time limit, the same seed gives the same tours.

    Raises:
        InputError: if the study or an argument is wrong, or has what tours cannot allow for.
        NoPlanError: if no tours are found, with the sources that cannot be served.
        TimeLimitError: if the time runs out before any are found.
    """
    project = open_project(study, results, time_limit_s)
    from flows.analyses.plan_choice import PlanChoice
    from flows.analyses.tours import tours_analysis

    choice = PlanChoice(run_id, plan)
    return tours_analysis.tours(project, choice, choose_sites=choose_sites, seed=seed)
