"""A linear program that is changed a little at a time, and re-solved from its last basis."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from planner.milp.basis import Basis
from planner.milp.engine import Simplex
from planner.milp.program import Floats, Indices, Outcome, Program, Rows, typical_size

_PRESOLVED_ROWS = 1000  # A first solve of so many takes as little as half as long with presolve.


class WarmLp:
    """Scales the program itself, as the solver's own scaling would discard the basis.

    `sizes` says how large each variable tends to be.
    """

    def __init__(self, program: Program, sizes: Floats | None = None) -> None:
        self._sizes = np.ones(program.size) if sizes is None else _power_of_two(sizes)
        self._factors, self._whole = np.empty(0), program.integer
        self._unit = typical_size(program.cost * self._sizes)
        rows = self._scaled(program.rows)
        self._simplex = Simplex(
            Program(
                program.cost * self._sizes / self._unit,
                rows,
                program.lower / self._sizes,
                program.upper / self._sizes,
                np.zeros(program.size, dtype=bool),
            )
        )
        self._feasible = self._widened = False
        self._presolves = len(rows) >= _PRESOLVED_ROWS

    @property
    def iterations(self) -> int:
        return self._simplex.iterations

    def basis(self, columns: Indices, rows: Indices) -> Basis | None:
        """That of the last solve, if any, given an id for each variable and row."""
        statuses = self._simplex.statuses()
        return statuses and Basis.of(columns, rows, statuses)

    def start_from(self, basis: Basis, columns: Indices, rows: Indices) -> None:
        """Return to a basis, given an id for each variable and row."""
        self._feasible = self._presolves = False
        self._simplex.start_from(*basis.statuses(columns, rows))

    def set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        """Change the bounds of some variables, given in ascending order."""
        sizes, self._feasible = self._sizes[columns], False
        self._simplex.set_bounds(columns, lower / sizes, upper / sizes)

    def set_row_bounds(self, rows: Indices, lower: Floats, upper: Floats) -> None:
        """Change the bounds of some constraints, given in ascending order."""
        self._simplex.set_row_bounds(rows, lower * self._factors[rows], upper * self._factors[rows])

    def add_rows(self, rows: Rows) -> None:
        """Append constraints."""
        self._simplex.add_rows(self._scaled(rows))

    def add_columns(
        self, cost: Floats, matrix: sparse.csr_array, upper: Floats, sizes: Floats
    ) -> None:
        """Append variables that run from 0 to `upper`."""
        sizes = _power_of_two(sizes)
        self._sizes = np.append(self._sizes, sizes)
        self._whole = np.append(self._whole, np.zeros(len(sizes), dtype=bool))
        self._simplex.add_columns(
            cost * sizes / self._unit, _times(matrix, self._factors, sizes), upper / sizes
        )
        self._widened = True

    def solve(
        self,
        deadline: float = np.inf,
        *,
        iteration_limit: int | None = None,
        ceiling: float = np.inf,
    ) -> Outcome:
        """Solve. If infeasible, `duals` is a ray that proves it, where the solver has one."""
        if self._presolves:
            # Only its basis is kept, so that every answer has the same precision and its ray.
            self._simplex.solve(deadline, afresh=True, iteration_limit=iteration_limit)
            self._presolves = False
        # New columns leave the basis primal feasible, and all other changes leave it dual feasible.
        primal, ceiling = self._widened and self._feasible, ceiling / self._unit
        outcome = self._simplex.solve(
            deadline, primal=primal, iteration_limit=iteration_limit, ceiling=ceiling
        )
        if outcome.status == "stopped" and iteration_limit is None and not outcome.bound >= ceiling:
            return self.solve_afresh(deadline)
        return self._unscaled(outcome)

    def solve_afresh(self, deadline: float) -> Outcome:
        """Solve slowly, with the solver's own presolve and scaling."""
        return self._unscaled(self._simplex.solve(deadline, afresh=True))

    def _unscaled(self, outcome: Outcome) -> Outcome:
        self._feasible, self._widened = outcome.status == "optimal", False
        return replace(
            outcome,
            x=None if outcome.x is None else outcome.x * self._sizes,
            value=outcome.value * self._unit,
            bound=outcome.bound * self._unit,
            duals=None if outcome.duals is None else outcome.duals * self._factors * self._unit,
        )

    def _scaled(self, rows: Rows) -> Rows:
        matrix = rows.matrix
        sized = np.abs(matrix.data) * self._sizes[matrix.indices]
        row = np.repeat(np.arange(len(rows)), np.diff(matrix.indptr))
        # A row is scaled for its flows. An integer's factor may be a stand-in for no limit.
        say = np.where(self._whole[matrix.indices], 1e-6, 1.0) * (sized > 0)
        logs = np.bincount(row, say * np.log2(sized + 1e-300), len(rows))
        factors = 2.0 ** -np.round(logs / np.maximum(np.bincount(row, say, len(rows)), 1e-9))
        self._factors = np.append(self._factors, factors)
        return Rows(
            _times(matrix, factors, self._sizes), rows.lower * factors, rows.upper * factors
        )


def _power_of_two(sizes: Floats) -> Floats:
    """Scaling by these loses no digit."""
    usable = np.where((sizes > 0) & np.isfinite(sizes), sizes, 1)
    return np.asarray(2.0 ** np.round(np.log2(usable)))


def _times(matrix: sparse.csr_array, rows: Floats, columns: Floats) -> sparse.csr_array:
    data = matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
