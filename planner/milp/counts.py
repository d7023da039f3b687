"""The least that each count can be. A tree would find that out again in every branch."""

from collections.abc import Callable

import numpy as np

from planner.milp.branching import WHOLE
from planner.milp.decomposition import Decomposition
from planner.milp.implications import Box, Implications
from planner.milp.relaxation import NOWHERE, Point, Relaxation

_PROBE_ITERATIONS = 100


def raise_counts(
    lp: Relaxation | Decomposition,
    implications: Implications,
    first_count: int,
    box: Box,
    solve: Callable[[Box], Point],
    cutoff: float,
) -> tuple[Box, Point]:
    """The box with each count rounded up where less has no solution, and what `solve` gives there.

    The counts are the integers from `first_count` on.
    """
    tried: set[tuple[int, float]] = set()
    while (point := solve(box)).bound < cutoff:
        y, start, raised = np.clip(point.x[lp.integers], *box), lp.basis(), box
        for at in range(first_count, len(y)):
            is_open = abs(y[at] - round(y[at])) >= WHOLE and raised[0][at] < y[at]
            if not is_open or (at, y[at] // 1) in tried:
                continue
            tried.add((at, y[at] // 1))
            if _is_impossible(lp, implications.split(raised, at, y[at], 0)):
                if not (more := implications.split(raised, at, y[at], 1)):
                    return box, NOWHERE
                raised = more
        lp.return_to(start)
        if raised is box:
            break
        box = raised
    return box, point


def _is_impossible(lp: Relaxation | Decomposition, box: Box | None) -> bool:
    if box is None:
        return True
    # A quick look settles most cases, and only an infeasible one needs proof.
    seems_so = lp.estimate(box, _PROBE_ITERATIONS, np.inf) == np.inf
    return seems_so and lp.solve(box, slack=1).bound == np.inf
