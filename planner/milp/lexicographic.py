"""Lexicographic linear programming for a solver process: several sums, each made least in turn."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geodata.arrays import Floats, Ints
from planner.milp.program import Basis, Program, typical_size
from planner.milp.search_data import Goal, SearchResult

_ZERO = 1e-9
_LEAST_PRICE = 1e-7  # A smaller dual price or reduced cost is the solver's rounding.
_LARGEST_UNSCALED = 1e6
_STEERING = 1000


class LeastSums(NamedTuple):
    """A solution, with the least and the most that each of some sums could have been."""

    x: Floats
    ranges: list[tuple[float, float]]


def least_sums(
    program: Program,
    goal: Goal,
    _: Callable[[SearchResult], None],
    first: Sequence[Ints],
    ranged: Sequence[Ints],
    last: Sequence[Ints],
) -> LeastSums | str:
    """Minimise sums of variables one after another, each without raising an earlier one.

    The program is solved as a linear one, and each sum is given as its columns. The sums in
    `ranged` have their ranges found once those in `first` are held. If a solve fails, its status
    is returned.
    """
    try:
        face = _OptimalFace(program, np.concatenate(first), goal.deadline)
        for columns in first:
            face.hold_least(columns)
        ranges = [face.range_of(columns) for columns in ranged]
        for columns, (least, most) in zip(ranged, ranges, strict=True):
            if most > least + _ZERO:
                face.hold_least(columns)
        for columns in last:
            face.hold_least(columns)
    except _UnsolvedError as error:
        return str(error)
    return LeastSums(np.where(face.x > _ZERO, face.x, 0), ranges)


class Variant(NamedTuple):
    """A change to a program: some variables are `closed`, and the `repriced` have other `costs`."""

    closed: Ints
    repriced: Ints
    costs: Floats


def least_in_variants(
    program: Program,
    goal: Goal,
    _: Callable[[SearchResult], None],
    sums: Sequence[Ints],
    costs: Floats,
    variants: Sequence[Variant],
) -> list[sparse.coo_array] | str:
    """Minimise the `sums` and then each column of `costs` in turn, in each variant of a program.

    Each starts from the last one's basis. If a solve fails, its status is returned.
    """
    units, solutions = [typical_size(cost) for cost in costs.T], []
    try:
        face = _OptimalFace(program, sums[0], goal.deadline)
        for variant in variants:
            own = costs.copy()
            own[variant.repriced] = variant.costs
            own /= units
            # Where the sums can be 0, this leaves next to nothing to do, and the basis is kept.
            steering = own[:, 0].clip(min=0)
            steering[np.concatenate(sums)] += _STEERING
            face.start_again(program, variant.closed, steering)
            for columns in sums:
                face.hold_least(columns)
            for cost in own.T:
                face.hold_cheapest(cost)
            solutions.append(sparse.coo_array(np.where(face.x > _ZERO, face.x, 0)))
    except _UnsolvedError as error:
        return str(error)
    return solutions


class _UnsolvedError(Exception):
    """A solve ended without an optimum. The message is its status."""


class _OptimalFace:
    """The solutions that keep every sum so far at its least, and one of them, `x`.

    A sum is held by complementary slackness: whatever has a price stays at its bound. A row on the
    sum would need a tolerance, which later sums would use up.
    """

    def __init__(self, program: Program, start: Ints, deadline: float) -> None:
        # Only a solver process should load OR-Tools.
        from planner.milp.ortools_interface import WarmLp

        self._rows, self._deadline = program.rows, deadline
        self._is_held = np.zeros(program.size, dtype=bool)
        self._basis: Basis | None = None
        bounds = np.abs(program.rows.upper[np.isfinite(program.rows.upper)])
        sizes = np.where(program.integer, 1, max(1, bounds.max(initial=0) / _LARGEST_UNSCALED))
        self._lp = WarmLp(replace(program, cost=self._cost(start)), sizes)
        self._solve()

    def hold_least(self, columns: Ints) -> None:
        """Make a sum least, and keep it so from now on."""
        if self.x[columns].sum() <= _ZERO:
            self._hold(np.sort(columns))
        else:
            self.hold_cheapest(self._cost(columns))

    def hold_cheapest(self, cost: Floats) -> None:
        """Make a cost least, and keep it so from now on. Its coefficients should be near 1."""
        self._lp.set_cost(cost)
        duals = self._solve()
        self._hold(np.flatnonzero(np.abs(cost - duals @ self._rows.matrix) > _LEAST_PRICE))
        priced = np.flatnonzero(np.abs(duals) > _LEAST_PRICE)
        rows = self._rows[priced]
        activity = rows.matrix @ self.x
        bound = np.where(activity - rows.lower < rows.upper - activity, rows.lower, rows.upper)
        self._lp.set_row_bounds(priced, bound, bound)

    def start_again(self, program: Program, closed: Ints, cost: Floats) -> None:
        """Let go of all that is held, keep the `closed` variables at 0, and solve for a cost."""
        upper = program.upper.copy()
        upper[closed], self._is_held[:] = 0, False
        columns, rows = np.arange(program.size), np.arange(len(self._rows))
        self._lp.set_bounds(columns, program.lower, upper)
        self._lp.set_row_bounds(rows, self._rows.lower, self._rows.upper)
        self._lp.set_cost(cost)
        if self._basis:  # By itself, the solver drops its basis once bounds and costs both change.
            self._lp.start_from(self._basis, columns, rows)
        self._solve()
        self._basis = self._lp.basis(columns, rows)

    def range_of(self, columns: Ints) -> tuple[float, float]:
        """Return the least and the most that a sum can be."""
        ends = []
        for sign in (1, -1):
            is_least_already = sign == 1 and self.x[columns].sum() <= _ZERO
            if not (is_least_already or self._is_held[columns].all()):
                self._lp.set_cost(sign * self._cost(columns))
                self._solve()
            ends.append(float(self.x[columns].sum()))
        return ends[0], ends[1]

    def _cost(self, columns: Ints) -> Floats:
        return np.bincount(columns, minlength=len(self._is_held)).astype(float)

    def _hold(self, columns: Ints) -> None:
        self._is_held[columns] = True
        self._lp.set_bounds(columns, self.x[columns], self.x[columns])

    def _solve(self) -> Floats:
        """Find a new `x`, and return the rows' dual prices."""
        result = self._lp.solve(self._deadline)
        if result.status != "optimal":
            result = self._lp.solve_afresh(self._deadline)
        if result.status != "optimal" or result.x is None or result.duals is None:
            raise _UnsolvedError(result.status)
        self.x: Floats = result.x
        return result.duals
