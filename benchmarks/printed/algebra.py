"""Just enough algebra to write a formulation down an equation at a time."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from geodata.arrays import Floats
from planner.milp.program import Program, Rows

Sum = list[tuple[int, float]]


def total(variables: Iterable[int], factor: float = 1.0) -> Sum:
    """The variables, each times `factor`. Sums are added with `+`."""
    return [(variable, factor) for variable in variables]


class Algebra:
    """Variables with their objective coefficients, and constraints."""

    def __init__(self, *objectives: str) -> None:
        self.objectives: dict[str, list[float]] = {name: [] for name in objectives}
        self._upper: list[float] = []
        self._rows: list[tuple[Sum, float, float]] = []

    def variable(self, whole_up_to: float = np.inf, **coefficients: float) -> int:
        """A variable from 0. One with an upper bound is an integer."""
        for name, row in self.objectives.items():
            row.append(coefficients.get(name, 0))
        self._upper.append(whole_up_to)
        return len(self._upper) - 1

    def at_most(self, terms: Sum, limit: float = 0) -> None:
        self._rows.append((terms, -np.inf, limit))

    def at_least(self, terms: Sum, limit: float = 0) -> None:
        self._rows.append((terms, limit, np.inf))

    def equal(self, terms: Sum, value: float = 0) -> None:
        self._rows.append((terms, value, value))

    def program(self, cost: Floats) -> Program:
        """The arrays."""
        sums, lower, upper = zip(*self._rows, strict=True)
        entries = [(factor, row, col) for row, terms in enumerate(sums) for col, factor in terms]
        factors, rows, cols = zip(*entries, strict=True)
        matrix = sparse.csr_array((factors, (rows, cols)), (len(sums), len(cost)), dtype=float)
        most = np.array(self._upper, dtype=float)
        return Program(
            cost, Rows.of(matrix, lower, upper), np.zeros(len(cost)), most, np.isfinite(most)
        )
