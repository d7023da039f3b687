"""`outages`: what if a plant or a bridge is out?"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Flag, Group, command, open_project
from hazplan._cli.result_output import show_analysis

if TYPE_CHECKING:
    from planner.results import Analysis


@command(Group.ASK, show_analysis, solver_processes=2)
def outages(
    study: shared.StudyPath,
    *,
    days: Annotated[float | None, Flag("N")] = None,
    share: Annotated[float | None, Flag("SHARE", type=shared.share)] = None,
    period: Annotated[int | str | None, Flag("PERIOD", type=str)] = None,
    today: bool = False,
    event: shared.OptionalFile = None,
    run_id: shared.AnalysedRunId = None,
    plan: shared.PlanName = None,
    time_limit_s: shared.TimeLimit = None,
    results: shared.Results = None,
) -> "Analysis":
    """Take each site, bridge, tunnel and ferry out of a plan in turn, and find what is stranded.

    The tables are `sites`, `roads` and `event`, and for each of their outages `stranded`, `intake`,
    `detours` and `streets`.

    Args:
        days: How long each outage lasts. The study's `period_name` must tell a period's length.
        share: How long it lasts as a share of a period, in place of the days.
        period: The period's label or number. By default, the one in which most is stranded.
        today: Ask about today's network, the facilities whose status is open. No plan is solved.
        event: A map layer, such as a flood zone. All the sites and roads in it are taken out at
            once, in place of one at a time.
        time_limit_s: Give up after this many seconds in all.
    """
    from flows.analyses.outages import outages_analysis
    from flows.analyses.plan_choice import PlanChoice

    project, layer = open_project(study, results, time_limit_s), Path(event) if event else None
    request = outages_analysis.OutageRequest(
        days=days, share=share, period=period, today=today, event=layer
    )
    return outages_analysis.outages(project, PlanChoice(run_id, plan), request)
