"""Where the simplex method stands, so that it can return there."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from planner.milp.program import Indices

Statuses = NDArray[np.int8]
AT_LOWER, BASIC = 2, 5  # MathOpt's numbers. Only a solver process should wait for it to load.


@dataclass(frozen=True, eq=False)
class Basis:
    """The variables that are off their lower bounds and the rows that bind, by the caller's ids.

    So it stays valid as other variables and rows come and go.
    """

    columns: NDArray[np.int32]
    column_statuses: Statuses
    rows: NDArray[np.int32]
    row_statuses: Statuses

    @classmethod
    def of(cls, columns: Indices, rows: Indices, statuses: tuple[Statuses, Statuses]) -> Self:
        """From the ids and the solver's status of every variable and row."""
        by_column, by_row = statuses
        used = np.flatnonzero(by_column != AT_LOWER)
        binding = np.flatnonzero(by_row != BASIC)
        ids = columns[used].astype(np.int32), rows[binding].astype(np.int32)
        return cls(ids[0], by_column[used], ids[1], by_row[binding])

    def statuses(self, columns: Indices, rows: Indices) -> tuple[Statuses, Statuses]:
        """The status of each of these variables and rows, which include its own."""
        by_column = np.full(columns.max(initial=0) + 1, AT_LOWER, np.int8)
        by_row = np.full(rows.max(initial=0) + 1, BASIC, np.int8)
        by_column[self.columns], by_row[self.rows] = self.column_statuses, self.row_statuses
        return by_column[columns], by_row[rows]
