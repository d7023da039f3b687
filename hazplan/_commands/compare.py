"""`compare`: what changes from one stored plan to another?"""

from typing import TYPE_CHECKING, Annotated

from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Flag, Group, command, open_project
from hazplan._cli.result_output import show_analysis

if TYPE_CHECKING:
    from planner.results import Analysis


@command(Group.ASK, show_analysis)
def compare(
    study: shared.StudyPathOrHere,
    a: Annotated[int | str, Flag("A", positional=True, type=str)],
    b: Annotated[int | str, Flag("B", positional=True, type=str)],
    *,
    results: shared.Results = None,
) -> "Analysis":
    """Say what changes from one stored plan to another, and in the inputs behind them.

    The tables are `totals`, `facilities` and `inputs`. The report of the second run shows it.

    Args:
        a: The first plan: a run's id, for its first plan, or RUN:PLAN.
        b: The second plan, named in the same way.
    """
    from flows.analyses.compare import compare_analysis

    return compare_analysis.compare(open_project(study, results), str(a), str(b))
