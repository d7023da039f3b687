"""A program to minimise, as arrays."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Rows:
    """Constraints `lower <= matrix @ x <= upper`."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, matrix: Any, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Self:
        """Rows from any matrix, and bounds that may be single numbers."""
        matrix = sparse.csr_array(matrix)
        count = matrix.shape[0]
        return cls(matrix, np.full(count, lower, dtype=float), np.full(count, upper, dtype=float))

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, which: Indices | Mask) -> "Rows":
        return Rows(self.matrix[which], self.lower[which], self.upper[which])

    def __add__(self, other: "Rows") -> "Rows":
        return Rows(
            sparse.vstack([self.matrix, other.matrix], format="csr"),
            np.concatenate([self.lower, other.lower]),
            np.concatenate([self.upper, other.upper]),
        )

    def violation(self, x: Floats) -> Floats:
        """How far `x` is outside each row. Negative where it is inside."""
        activity: Floats = self.matrix @ x
        return np.maximum(self.lower - activity, activity - self.upper)


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ x` subject to `rows`, with `lower <= x <= upper` and some x whole."""

    cost: Floats
    rows: Rows
    lower: Floats
    upper: Floats
    integer: Mask

    @property
    def size(self) -> int:
        return len(self.cost)

    def relaxed(self) -> Self:
        """The same with no variable required to be whole."""
        return replace(self, integer=np.zeros(self.size, dtype=bool))

    def of(self, columns: Indices) -> "Program":
        """The same rows, with only these variables."""
        rows = replace(self.rows, matrix=self.rows.matrix[:, columns])
        lower, upper = self.lower[columns], self.upper[columns]
        return Program(self.cost[columns], rows, lower, upper, self.integer[columns])

    def within(self, least: Floats, most: Floats) -> "Program":
        """The same with its integers also held within these bounds."""
        lower, upper, whole = self.lower.copy(), self.upper.copy(), self.integer
        lower[whole], upper[whole] = np.maximum(lower[whole], least), np.minimum(upper[whole], most)
        return replace(self, lower=lower, upper=upper)

    def with_integers(self, lower: Floats, upper: Floats) -> "Program":
        """The same with further integers at the end, which cost nothing and are in no row."""
        count = len(lower)
        return Program(
            np.append(self.cost, np.zeros(count)),
            replace(self.rows, matrix=widened(self.rows.matrix, count)),
            np.append(self.lower, lower),
            np.append(self.upper, upper),
            np.append(self.integer, np.ones(count, dtype=bool)),
        )

    def fixing_integers(self, x: Floats) -> Self:
        """The linear program that is left when the integers are as in `x`."""
        whole = np.round(x)
        return replace(
            self.relaxed(),
            lower=np.where(self.integer, whole, self.lower),
            upper=np.where(self.integer, whole, self.upper),
        )


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a solve ended. "stopped" may still have an `x`. Duals come with optimal LPs only."""

    status: Literal["optimal", "stopped", "infeasible", "unbounded"]
    x: Floats | None = None
    value: float = np.inf
    bound: float = -np.inf
    duals: Floats | None = None


def widened(matrix: sparse.csr_array, extra: int) -> sparse.csr_array:
    """The same with empty columns at the end."""
    shape = (matrix.shape[0], matrix.shape[1] + extra)
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape)


def typical_size(coefficients: Floats) -> float:
    """The power of two to divide by, so that the solver sees numbers near 1 and loses no digit."""
    sizes = np.abs(coefficients[coefficients != 0])
    return float(2 ** np.round(np.log2(sizes).mean())) if len(sizes) else 1.0


def relative_gap(value: float, bound: float) -> float:
    """By what share of itself `value` may exceed the optimum. Rounding noise counts as none."""
    excess = value - bound
    if excess <= 1e-9 * max(1.0, abs(value)) and np.isfinite(value):
        return 0.0
    return excess / abs(value) if value and np.isfinite(value) else np.inf
