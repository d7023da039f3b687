"""`sweep`: where does the plan change as one input varies?"""

import argparse
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

from geodata.errors import InputError, Problem
from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Flag, Group, command, open_project
from hazplan._cli.result_output import show_analysis

if TYPE_CHECKING:
    from planner.results import Analysis

_FACTORS = (0.5, 0.75, 1.0, 1.25, 1.5)


def _number_list(text: str) -> list[float]:
    """Parse numbers that are joined by commas, or evenly spaced as FROM:TO:COUNT."""
    try:
        if ":" not in text:
            return [float(word) for word in text.split(",")]
        first, last, count = text.split(":")
        if not 2 <= int(count) <= 1000:
            raise argparse.ArgumentTypeError("COUNT must be 2 to 1000")
        step = (float(last) - float(first)) / (int(count) - 1)
        return [float(f"{float(first) + n * step:.12g}") for n in range(int(count))]
    except ValueError:
        message = "write A,B,... or FROM:TO:COUNT, such as 10,20,50 or 0:1:5"
        raise argparse.ArgumentTypeError(message) from None


_WHERE = Flag(
    "COLUMN=TEXT", type=shared.text_pair, action=shared.MergePairs, const=". Join names with |"
)


@command(Group.ASK, show_analysis, solver_processes=2)
def sweep(
    study: shared.StudyPath,
    name: Annotated[str, Flag("INPUT", positional=True)],
    *,
    values: Annotated[Sequence[float] | None, Flag("LIST", type=_number_list)] = None,
    factors: Annotated[Sequence[float] | None, Flag("LIST", type=_number_list)] = None,
    where: Annotated[Mapping[str, str] | None, _WHERE] = None,
    refine: int = 3,
    run_id: shared.AnalysedRunId = None,
    plan: shared.PlanName = None,
    gap: shared.AnalysisGap = None,
    time_limit_s: shared.TimeLimit = None,
    solver: shared.SolverName = "auto",
    results: shared.Results = None,
) -> "Analysis":
    """Vary one input, and find where the best plan's facilities change.

    The tables are `steps`, `turns` and `facilities`.

    Args:
        name: A setting such as discount_rate, a column such as supply.tonnes, or a limit such as
            limit.risk.
        values: Set the input to each of these. On the command line, write A,B,... or FROM:TO:COUNT.
        factors: Or multiply it by each of these. By default, five factors from 0.5 to 1.5.
        where: Change only the rows with these cells.
        refine: How often to halve an interval in which the facilities change.
    """
    from flows.analyses.plan_choice import PlanChoice
    from flows.analyses.sweep import sweep_analysis

    if values is not None and factors is not None:
        raise InputError([Problem("`values=`", "There are factors too.", "Give one.")])
    numbers = list((_FACTORS if factors is None else factors) if values is None else values)
    project = open_project(study, results, time_limit_s)
    choice = PlanChoice(run_id, plan, gap, solver)
    return sweep_analysis.sweep(
        project, choice, name, numbers, scale=values is None, where=where or {}, refine=refine
    )
