"""How the people that each lane and site exposes are divided among districts."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geodata.arrays import Floats, Ints

LANE = ["from", "to", "route", "material"]
FEW_RESIDENTS = 10
_PROBES = 12


@dataclass(frozen=True, eq=False)
class ExposureShares:
    """The share of each lane's and each site's exposed people who live in each district.

    They are shares and not counts, so that they hold for whatever `people` a study gives a place.

    Attributes:
        lanes: The `LANE` of each computed lane. A blank material stands for all of a pair's.
        sites: The id of each site.
        matrix: A row for each lane and then each site, and a column for each of `names`.
            What a row lacks of 1 lives in none of them.
        names: What to call each column.
        residents: All who live in each column's district, whether exposed or not.
        warnings: What was found while counting.
    """

    lanes: pd.DataFrame
    sites: pd.Index
    matrix: Any  # A `scipy.sparse.csr_array`. SciPy is too slow to load for an annotation.
    names: pd.Index
    residents: Floats = field(default_factory=lambda: np.empty(0))
    warnings: tuple[str, ...] = ()

    def lane_rows(self, lanes: pd.DataFrame) -> Ints:
        """Return the row of each of some lanes, or -1 for one that was not computed."""
        known = self.lanes[LANE].astype(object).assign(at=np.arange(len(self.lanes)))
        wanted = lanes[LANE].astype(object)
        exact, general = (
            rows.merge(known, how="left")["at"] for rows in (wanted, wanted.assign(material=""))
        )
        return np.asarray(exact.fillna(general).fillna(-1), dtype=np.int64)

    def site_rows(self, sites: ArrayLike) -> Ints:
        """Return the row of each of some sites, or -1."""
        at = self.sites.get_indexer(sites)
        return np.where(at < 0, -1, at + len(self.lanes))

    @cached_property
    def per_resident(self) -> Self:
        """The share that falls on the average resident of each district, or 0 if it has none."""
        matrix = self.matrix.copy()
        matrix.data /= np.where(self.residents > 0, self.residents, np.inf)[matrix.indices]
        matrix.eliminate_zeros()
        return replace(self, matrix=matrix)

    @property
    def hamlets(self) -> pd.Index:
        """The names of the exposed districts that have fewer than `FEW_RESIDENTS`."""
        return self.names[(self.residents < FEW_RESIDENTS) & (self.matrix.sum(axis=0) > 0)]

    @cached_property
    def undominated(self) -> Ints:
        """The columns that can bear the most risk in some plan, and so need a constraint.

        Each other column is dominated: one of these has at least its share in every row. Risk is
        never negative, so it cannot bear more than that one in all.
        """
        by_column = self.matrix.tocsc()
        by_column.sort_indices()
        rows = np.split(by_column.indices, by_column.indptr[1:-1])
        values = np.split(by_column.data, by_column.indptr[1:-1])
        is_kept = np.zeros(len(rows), dtype=bool)

        def dominates(other: int, column: int) -> bool:
            at = np.searchsorted(rows[other], rows[column]).clip(max=len(rows[other]) - 1)
            is_covered = (rows[other][at] == rows[column]) & (values[other][at] >= values[column])
            return bool(is_covered.all())

        for column in np.argsort(-by_column.sum(axis=0), kind="stable"):
            if len(rows[column]):
                step = -(-len(rows[column]) // _PROBES)
                probes = zip(rows[column][::step], values[column][::step], strict=True)
                votes = np.concatenate([self._at_least(row, share) for row, share in probes])
                others, count = np.unique(votes[is_kept[votes]], return_counts=True)
                others = others[count == len(rows[column][::step])]
                is_kept[column] = not any(dominates(other, column) for other in others)
        return np.flatnonzero(is_kept)

    def _at_least(self, row: int, share: float) -> Ints:
        span = slice(*self.matrix.indptr[row : row + 2])
        return np.asarray(self.matrix.indices[span][self.matrix.data[span] >= share])
