"""The best flows for a fixed design, and the design without what it does not use."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planner.milp.program import Floats, Program, Rows, typical_size
from planner.milp.relaxation import Point
from planner.milp.warm import WarmLp

_PRICED = 1e-7
_NOISE = 1e-9


def break_ties(program: Program, rows: Rows, point: Point, costs: Sequence[Floats]) -> Floats:
    """Minimise each of `costs` in turn, among the flows that are as good as `point`.

    Whatever has a price stays where it is. That keeps the earlier objectives exact, where a
    row with some slack would scatter crumbs of flow.
    """
    x = point.x.copy()
    free = np.flatnonzero(~program.integer)
    reduced, duals = point.reduced_costs[free], point.duals
    for cost in costs:
        free = free[np.abs(reduced) <= _PRICED]
        activity = rows.matrix @ x
        tight = np.abs(duals) > _PRICED
        lower, upper = np.where(tight, activity, rows.lower), np.where(tight, activity, rows.upper)
        rows = Rows(rows.matrix, np.minimum(lower, activity), np.maximum(upper, activity))
        matrix = rows.matrix[:, free]
        settled = activity - matrix @ x[free]
        unit_cost = cost[free] / typical_size(cost[free])
        outcome = WarmLp(
            Program(
                unit_cost,
                Rows(matrix, rows.lower - settled, rows.upper - settled),
                program.lower[free],
                program.upper[free],
                program.integer[free],
            )
        ).solve()
        if outcome.x is None or outcome.duals is None:
            break
        x[free] = outcome.x
        reduced, duals = unit_cost - outcome.duals @ matrix, outcome.duals
    return x


def tidy(program: Program, measures: Floats, x: Floats) -> Floats:
    """Clear rounding noise, and lower each integer that can fall with no row or measure worse."""
    x = np.where(program.integer, np.round(x), np.where(np.abs(x) < _NOISE, 0, x)) + 0.0
    rows, by_column = program.rows, program.rows.matrix.tocsc()
    activity = rows.matrix @ x
    lowerable = np.flatnonzero(program.integer & (measures >= 0).all(axis=1))

    def lower(columns: list[int]) -> bool:
        terms = np.concatenate([np.arange(*by_column.indptr[c : c + 2]) for c in columns])
        changed = activity - np.bincount(by_column.indices[terms], by_column.data[terms], len(rows))
        touched = changed != activity
        outside = np.maximum(rows.lower - changed, changed - rows.upper)[touched]
        if (outside > _NOISE).any():
            return False
        activity[:], x[columns] = changed, x[columns] - 1
        return True

    design = replace(rows, matrix=abs(rows.matrix))
    among_integers = design.matrix[design.matrix @ ~program.integer == 0]
    neighbours = among_integers.T @ among_integers
    progress = True
    while progress:
        progress = False
        for column in lowerable[x[lowerable] > program.lower[lowerable]]:
            # A facility and its last module can only go together.
            partners = np.intersect1d(neighbours[[column]].indices, lowerable)
            partners = partners[(partners > column) & (x[partners] > program.lower[partners])]
            moves = [[column], *([column, partner] for partner in partners)]
            if x[column] > program.lower[column] and any(map(lower, moves)):
                progress = True
    return x
