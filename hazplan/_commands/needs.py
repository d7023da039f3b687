"""`needs`: when does today's capacity run out, and for which waste?"""

from dataclasses import replace
from typing import TYPE_CHECKING

from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Given, Group, command, open_project
from hazplan._cli.result_output import show_analysis

if TYPE_CHECKING:
    from planner.results import Analysis


def _show(analysis: "Analysis", given: Given) -> str:
    """Return the analysis as text, or as JSON that names a scenario only if the study has any."""
    tables = analysis.tables
    if given.get("json") and not any(any(rows.get("scenario", ())) for rows in tables.values()):
        tables = {name: t.drop(columns="scenario", errors="ignore") for name, t in tables.items()}
    footer = None
    if analysis.run_id is None:
        report = f"`hazplan report --analysis {analysis.id}`"
        footer = f"Stored as analysis {analysis.id}. {report} shows it."
    return show_analysis(replace(analysis, tables=tables), given, footer=footer)


@command(Group.PLAN, _show, solver_processes=1)
def needs(
    study: shared.StudyPath,
    *,
    run_id: shared.RunId = None,
    plan: shared.PlanName = None,
    time_limit_s: shared.TimeLimit = None,
    results: shared.Results = None,
) -> "Analysis":
    """Set the waste of each period against today's capacity, and find the shortfall.

    It needs no candidates and solves no plan. If the study has a run, it shows how a plan of that
    closes the gap. The tables are `shortfall`, `splits`, `limits`, `arisings`, `capacity` and
    `additions`.

    Args:
        run_id: The run. By default the latest of the study as it is, if there is one.
        time_limit_s: Give up after this many seconds in all.
    """
    from flows.analyses.needs import needs_analysis
    from flows.analyses.plan_choice import PlanChoice

    project = open_project(study, results, time_limit_s)
    return needs_analysis.needs(project, PlanChoice(run_id, plan))
