"""In which districts the people live whom each lane and site exposes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from geodata.arrays import Ints

LANE = ["from", "to", "route", "material"]
_PROBES = 12


@dataclass(frozen=True, eq=False)
class ExposureShares:
    """Shares and not counts, so that they hold for whatever `people` a study gives a place.

    Attributes:
        lanes: The `LANE` of each computed lane. A blank material stands for all of a pair's.
        sites: The id of each site.
        matrix: A row for each lane and then each site, and a column for each of `names`.
            What a row lacks of 1 lives in none of them.
        names: What to call each column.
        warnings: What was found while counting.
    """

    lanes: pd.DataFrame
    sites: pd.Index
    matrix: sparse.csr_array
    names: pd.Index
    warnings: tuple[str, ...] = ()

    def lane_rows(self, lanes: pd.DataFrame) -> Ints:
        """The row of each of some lanes, or -1 for one that was not computed."""
        known = self.lanes[LANE].astype(object).assign(at=np.arange(len(self.lanes)))
        wanted = lanes[LANE].astype(object)
        own, general = (
            rows.merge(known, how="left")["at"] for rows in (wanted, wanted.assign(material=""))
        )
        return np.asarray(own.fillna(general).fillna(-1), dtype=np.int64)

    def site_rows(self, sites: ArrayLike) -> Ints:
        """The row of each of some sites, or -1."""
        at = self.sites.get_indexer(sites)
        return np.where(at < 0, -1, at + len(self.lanes))

    @cached_property
    def undominated(self) -> Ints:
        """Columns among which is the one with most risk, whatever the plan.

        Each other column is in no row above some one of these. Risk is never negative, so it
        cannot have more than that one in all.
        """
        by_column = self.matrix.tocsc()
        by_column.sort_indices()
        rows = np.split(by_column.indices, by_column.indptr[1:-1])
        values = np.split(by_column.data, by_column.indptr[1:-1])
        is_kept = np.zeros(len(rows), dtype=bool)

        def outweighs(rival: int, column: int) -> bool:
            at = np.searchsorted(rows[rival], rows[column]).clip(max=len(rows[rival]) - 1)
            return bool(
                ((rows[rival][at] == rows[column]) & (values[rival][at] >= values[column])).all()
            )

        for column in np.argsort(-by_column.sum(axis=0), kind="stable"):
            if len(rows[column]):
                step = -(-len(rows[column]) // _PROBES)
                probes = zip(rows[column][::step], values[column][::step], strict=True)
                votes = np.concatenate([self._at_least(row, share) for row, share in probes])
                rivals, count = np.unique(votes[is_kept[votes]], return_counts=True)
                rivals = rivals[count == len(rows[column][::step])]
                is_kept[column] = not any(outweighs(rival, column) for rival in rivals)
        return np.flatnonzero(is_kept)

    def _at_least(self, row: int, share: float) -> Ints:
        span = slice(*self.matrix.indptr[row : row + 2])
        return np.asarray(self.matrix.indices[span][self.matrix.data[span] >= share])
