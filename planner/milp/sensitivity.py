"""What loosening constraints would save, with the design fixed."""

from collections.abc import Callable, Sequence

import numpy as np

from planner.milp.program import Floats, Indices
from planner.milp.task import Answer, Goal, Problem


def savings(
    problem: Problem,
    goal: Goal,
    _: Callable[[Answer], None],
    x: Floats,
    steps: Sequence[tuple[Indices, Floats]],
) -> list[float]:
    """For each step (rows, and how far each is widened), the fall in the objective.

    Each is a solve of its own, because a dual price overstates the saving at a degenerate vertex.
    """
    from planner.milp.warm import WarmLp  # Only the solver's process should wait for OR-Tools.

    posed, unit = problem.posed(goal.weights, goal.limit_rows())
    program = posed.fixing_integers(x)
    lp, rows = WarmLp(program), program.rows
    base = lp.solve(goal.deadline)
    found = []
    for which, width in steps:
        if base.status != "optimal" or base.duals is None:
            found.append(np.nan)
        elif not base.duals[which].any():
            found.append(0.0)
        else:
            lp.set_row_bounds(which, rows.lower[which] - width, rows.upper[which] + width)
            loose = lp.solve(goal.deadline)
            lp.set_row_bounds(which, rows.lower[which], rows.upper[which])
            saved = max(0.0, base.value - loose.value) * unit
            found.append(saved if loose.status == "optimal" else np.nan)
    return found
