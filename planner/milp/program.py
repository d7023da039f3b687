"""Mixed-integer programs as arrays, with a solver's results and simplex bases."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from geodata.arrays import Bools, Floats, Ints

INTEGRALITY_TOLERANCE = 1e-6
NEAR_TIE = 1e-6  # a share of the objective that is far more than the error of a bound
Statuses = NDArray[np.int8]


@dataclass(frozen=True, eq=False)
class Rows:
    """A set of constraints `lower <= matrix @ x <= upper`."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, matrix: Any, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Self:
        """Build rows from any matrix, and bounds that may be single numbers."""
        matrix = sparse.csr_array(matrix)
        count = matrix.shape[0]
        return cls(matrix, np.full(count, lower, dtype=float), np.full(count, upper, dtype=float))

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, which: Ints | Bools) -> "Rows":
        return Rows(self.matrix[which], self.lower[which], self.upper[which])

    def __add__(self, other: "Rows") -> "Rows":
        return Rows(
            sparse.vstack([self.matrix, other.matrix], format="csr"),
            np.concatenate([self.lower, other.lower]),
            np.concatenate([self.upper, other.upper]),
        )

    def violation(self, x: Floats) -> Floats:
        """Return how far `x` is outside each row, which is negative where it is inside."""
        activity: Floats = self.matrix @ x
        return np.maximum(self.lower - activity, activity - self.upper)


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ x` subject to `rows`, with `lower <= x <= upper` and some x whole."""

    cost: Floats
    rows: Rows
    lower: Floats
    upper: Floats
    integer: Bools

    @property
    def size(self) -> int:
        return len(self.cost)

    def relaxed(self) -> Self:
        """Return the linear relaxation, in which no variable is an integer."""
        return replace(self, integer=np.zeros(self.size, dtype=bool))

    def of(self, columns: Ints) -> "Program":
        """Return the program with only these variables, and all its rows."""
        rows = replace(self.rows, matrix=self.rows.matrix[:, columns])
        lower, upper = self.lower[columns], self.upper[columns]
        return Program(self.cost[columns], rows, lower, upper, self.integer[columns])

    def within(self, least: Floats, most: Floats) -> "Program":
        """Return the program with its integers also held within these bounds."""
        lower, upper, whole = self.lower.copy(), self.upper.copy(), self.integer
        lower[whole], upper[whole] = np.maximum(lower[whole], least), np.minimum(upper[whole], most)
        return replace(self, lower=lower, upper=upper)

    def with_integers(self, lower: Floats, upper: Floats) -> "Program":
        """Return the program with more integers, which cost nothing and are in no row."""
        count = len(lower)
        return Program(
            np.append(self.cost, np.zeros(count)),
            replace(self.rows, matrix=widened(self.rows.matrix, count)),
            np.append(self.lower, lower),
            np.append(self.upper, upper),
            np.append(self.integer, np.ones(count, dtype=bool)),
        )

    def fixing_integers(self, x: Floats) -> Self:
        """Return the linear program that is left when the integers are as in `x`."""
        whole = np.round(x)
        return replace(
            self.relaxed(),
            lower=np.where(self.integer, whole, self.lower),
            upper=np.where(self.integer, whole, self.upper),
        )


@dataclass(frozen=True, eq=False)
class SolverResult:
    """How a solver's call ended. "stopped" may still have an `x`. Only LPs have duals."""

    status: Literal["optimal", "stopped", "infeasible", "unbounded"]
    x: Floats | None = None
    value: float = np.inf
    bound: float = -np.inf
    duals: Floats | None = None


def widened(matrix: sparse.csr_array, extra: int) -> sparse.csr_array:
    """Return the matrix with `extra` empty columns at the end."""
    shape = (matrix.shape[0], matrix.shape[1] + extra)
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape)


def typical_size(coefficients: Floats) -> float:
    """Return the power of two that scales coefficients to near 1 and loses no digit."""
    sizes = np.abs(coefficients[coefficients != 0])
    return float(2 ** np.round(np.log2(sizes).mean())) if len(sizes) else 1.0


def relative_gap(value: float, bound: float) -> float:
    """Return the share of `value` by which it may exceed the optimum, ignoring noise."""
    excess = value - bound
    if excess <= 1e-9 * max(1.0, abs(value)) and np.isfinite(value):
        return 0.0
    return excess / abs(value) if value and np.isfinite(value) else np.inf


@dataclass(frozen=True, eq=False)
class Basis:
    """A simplex basis: the variables off their lower bounds, and the binding rows.

    They are listed by the caller's ids, so the basis stays valid as others come and go.
    """

    AT_LOWER, BASIC = 2, 5  # MathOpt's numbers. Only a solver process should wait for it to load.

    columns: NDArray[np.int32]
    column_statuses: Statuses
    rows: NDArray[np.int32]
    row_statuses: Statuses

    @classmethod
    def of(cls, columns: Ints, rows: Ints, statuses: tuple[Statuses, Statuses]) -> Self:
        """Build a basis from the id and the solver's status of every variable and row."""
        by_column, by_row = statuses
        used = np.flatnonzero(by_column != cls.AT_LOWER)
        binding = np.flatnonzero(by_row != cls.BASIC)
        ids = columns[used].astype(np.int32), rows[binding].astype(np.int32)
        return cls(ids[0], by_column[used], ids[1], by_row[binding])

    def statuses(self, columns: Ints, rows: Ints) -> tuple[Statuses, Statuses]:
        """Return the status of each of these variables and rows, which include its own."""
        by_column = np.full(columns.max(initial=0) + 1, self.AT_LOWER, np.int8)
        by_row = np.full(rows.max(initial=0) + 1, self.BASIC, np.int8)
        by_column[self.columns], by_row[self.rows] = self.column_statuses, self.row_statuses
        return by_column[columns], by_row[rows]
