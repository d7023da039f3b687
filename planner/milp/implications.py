"""Bounds on integers that follow from other integers' bounds, without a solve."""

import numpy as np

from planner.milp.program import Floats, Program

Box = tuple[Floats, Floats]  # the integers' lower and upper bounds


class Implications:
    """Uses the rows that hold integers only. All integers have finite bounds."""

    def __init__(self, program: Program) -> None:
        rows = program.rows[abs(program.rows.matrix) @ ~program.integer == 0]
        entries = rows.matrix[:, program.integer].tocoo()
        # Each row is kept as two of the form `terms <= limit`.
        self._row = np.concatenate([entries.row, entries.row + len(rows)])
        self._column = np.tile(entries.col, 2)
        self._factor = np.concatenate([entries.data, -entries.data])
        self._limit = np.concatenate([rows.upper, -rows.lower])

    def split(self, box: Box, at: int, value: float, side: int) -> Box | None:
        """The part of a box where one integer is below `value` (side 0), or above it (side 1)."""
        lower, upper = box[0].copy(), box[1].copy()
        if side:
            lower[at] = np.ceil(value)
        else:
            upper[at] = np.floor(value)
        return self.narrowed(lower, upper)

    def narrowed(self, lower: Floats, upper: Floats) -> Box | None:
        """The same whole solutions in the smallest box that can be shown. None if it is empty."""
        column, factor = self._column, self._factor
        rising = factor > 0
        while True:
            least = factor * np.where(rising, lower[column], upper[column])
            room = self._limit - np.bincount(self._row, least, len(self._limit))
            if (room < -1e-9).any():
                return None
            steps = np.floor(room[self._row] / np.abs(factor) + 1e-9)
            cramped = steps < (upper - lower)[column]
            if not cramped.any():
                return lower, upper
            below, above = cramped & rising, cramped & ~rising
            new_lower, new_upper = lower.copy(), upper.copy()
            np.minimum.at(new_upper, column[below], lower[column[below]] + steps[below])
            np.maximum.at(new_lower, column[above], upper[column[above]] - steps[above])
            lower, upper = new_lower, new_upper
            if (lower > upper).any():
                return None
