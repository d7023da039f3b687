"""Presolve: tightening a program's relaxation, and propagating the bounds of its integers."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from geodata.arrays import Floats
from planner.milp.program import Program, Rows
from planner.milp.search_data import Box, Structure


def tighten(program: Program, structure: Structure) -> tuple[Program, Structure]:
    """Return an equivalent program with a tighter relaxation, and counts to branch on.

    Variables keep their places. One more integer follows them for each count.
    """
    needed = program.rows[np.setdiff1d(np.arange(len(program.rows)), structure.implied)]
    program = replace(
        program, rows=needed + _gated_limits(program, structure) + _gated_cliques(program)
    )
    return _with_counts(_singletons_as_bounds(program), structure)


class BoundPropagator:
    """Derives bounds on integers from those of others, by the rows that hold integers only.

    All integers must have finite bounds.
    """

    def __init__(self, program: Program) -> None:
        rows = program.rows[abs(program.rows.matrix) @ ~program.integer == 0]
        entries = rows.matrix[:, program.integer].tocoo()
        # Each row is kept as two of the form `terms <= limit`.
        self._row = np.concatenate([entries.row, entries.row + len(rows)])
        self._column = np.tile(entries.col, 2)
        self._factor = np.concatenate([entries.data, -entries.data])
        self._limit = np.concatenate([rows.upper, -rows.lower])

    def split(self, box: Box, at: int, value: float, side: int) -> Box | None:
        """Return the part of a box with one integer below `value` (side 0) or above (1)."""
        lower, upper = box[0].copy(), box[1].copy()
        if side:
            lower[at] = np.ceil(value)
        else:
            upper[at] = np.floor(value)
        return self.narrowed(lower, upper)

    def narrowed(self, lower: Floats, upper: Floats) -> Box | None:
        """Return the box after bound propagation, or None if it holds no solution."""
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


def _gated_limits(program: Program, structure: Structure) -> Rows:
    """Return, for each limit on variables behind one gate, that limit times the gate."""
    rows, matrix = program.rows, program.rows.matrix
    filled = np.flatnonzero(np.diff(matrix.indptr) > 0)
    if not len(filled):
        return rows[filled]
    gates = np.where(matrix.data > 0, structure.gate[matrix.indices], -1)
    least = np.minimum.reduceat(gates, matrix.indptr[filled])
    same = (least >= 0) & (least == np.maximum.reduceat(gates, matrix.indptr[filled]))
    limit = rows.upper[filled]
    # A limit beyond all that the lanes could carry would only bring a huge coefficient.
    lift = (
        same
        & (limit > 0)
        & (limit < structure.bundle_most[np.isfinite(structure.bundle_most)].sum())
    )
    opened = sparse.diags_array(limit[lift]) @ structure.gates[least[lift]]
    return Rows.of(matrix[filled[lift]] - opened, upper=0)


def _gated_cliques(program: Program) -> Rows:
    """Return `sum <= limit x z` for each limited sum whose every term is at most z."""
    rows = program.rows
    rows = rows[abs(rows.matrix) @ ~program.integer == 0]
    ones, minus_ones = (rows.matrix == 1).astype(float), (rows.matrix == -1).astype(float)
    sizes, positives = np.diff(rows.matrix.indptr), ones.sum(axis=1)
    implying = (sizes == 2) & (positives == 1) & (minus_ones.sum(axis=1) == 1) & (rows.upper == 0)
    limited = (sizes == positives) & (sizes > rows.upper) & (sizes > 1)
    implies = ((ones[implying].T @ minus_ones[implying]) > 0).astype(float)
    shared = (ones[limited] @ implies).tocoo()
    whole = shared.data == sizes[limited][shared.row]
    sums, gates = shared.row[whole], shared.col[whole]
    limits = (rows.upper[limited][sums], (np.arange(len(sums)), gates))
    return Rows.of(
        ones[limited][sums] - sparse.csr_array(limits, (len(sums), program.size)), upper=0
    )


def _singletons_as_bounds(program: Program) -> Program:
    rows, matrix = program.rows, program.rows.matrix
    single = np.diff(matrix.indptr) == 1
    at = matrix.indptr[:-1][single]
    columns, factor = matrix.indices[at], matrix.data[at]
    ends = np.sort([rows.lower[single] / factor, rows.upper[single] / factor], axis=0)
    lower, upper = program.lower.copy(), program.upper.copy()
    np.maximum.at(lower, columns, ends[0])
    np.minimum.at(upper, columns, ends[1])
    lower = np.where(program.integer, np.ceil(lower - 1e-9), lower)
    upper = np.where(program.integer, np.floor(upper + 1e-9), upper)
    if (lower > upper).any():
        # Solvers refuse crossed bounds, but find such rows infeasible.
        return program
    return replace(program, rows=rows[~single], lower=lower, upper=upper)


def _with_counts(program: Program, structure: Structure) -> tuple[Program, Structure]:
    counts = structure.counts
    extra = counts.shape[0]
    sums = Rows.of(sparse.hstack([counts, -sparse.eye_array(extra)]), 0, 0)
    wider = program.with_integers(counts @ program.lower, counts @ program.upper)
    return replace(wider, rows=wider.rows + sums), structure.widened(extra)
