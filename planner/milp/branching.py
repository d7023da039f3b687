"""Which integer to branch on: by what branching has gained before, with a bonus for counts."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from planner.milp.program import INTEGRALITY_TOLERANCE, Floats, Indices

_COUNTS_FIRST = 0.25  # while worth at least this share of the dearest fractional integer
_MOST_TRIALS = 8
# A count settles more than its gain shows. Always taking it first makes some trees twice as large.
_COUNT_BONUS = 4


class Branching:
    """`costs` are those of the plain integers. The counts of them in `counts` come after them.

    While the bounds are `rough`, trials mislead, and what an integer costs says more.
    """

    def __init__(self, costs: Floats, counts: sparse.csr_array, *, rough: bool) -> None:
        self._rough = rough
        own = np.abs(costs)
        worth = np.append(own, (counts @ own) / np.maximum(counts.sum(axis=1), 1))
        self.worth: Floats = worth + 1e-3 * worth.max(initial=0) + 1e-9
        self.is_count = np.arange(len(worth)) >= len(costs)
        self.pseudocosts = np.zeros((2, 2, len(worth)))  # the gains and the trials, on each side

    def candidates(self, y: Floats) -> Indices:
        """What is not whole. With rough bounds, only the counts, unless a dearer integer is."""
        off = np.abs(y - np.round(y))
        fractional = off >= min(INTEGRALITY_TOLERANCE, off.max(initial=0))
        dearest = self.worth[fractional & ~self.is_count].max(initial=0)
        counts = fractional & self.is_count & (self.worth >= _COUNTS_FIRST * dearest)
        return np.flatnonzero(counts if self._rough and counts.any() else fractional)

    def trust_bounds(self) -> None:
        """They are no longer rough, so trials begin, and what was learnt from them is dropped."""
        if self._rough:
            self._rough, self.pseudocosts[:] = False, 0

    def learn(self, at: int, side: int, distance: float, gain: float) -> None:
        """Record how much the bound rose when an integer moved down (side 0) or up (side 1)."""
        self.pseudocosts[:, side, at] += max(gain, 0) / max(distance, 0.01), 1

    @property
    def mean_gains(self) -> Floats:
        """On each side, for each integer. It is not a number where that has not been tried."""
        gained, trials = self.pseudocosts
        return np.asarray(gained / np.where(trials > 0, trials, np.nan))

    def adopt(self, mean_gains: Floats) -> None:
        """Take those of a similar search, each for one trial."""
        is_known = ~np.isnan(mean_gains)
        self.pseudocosts[0, is_known], self.pseudocosts[1, is_known] = mean_gains[is_known], 1

    def choose(self, y: Floats, trial: Callable[[int, int], float], tiny: float) -> tuple[int, int]:
        """An integer, and its more promising side. `trial` gives the gain of an untried branch."""
        candidates = self.candidates(y)
        distances = np.array([y - np.floor(y), np.ceil(y) - y])
        tried = self.pseudocosts[1] > 0
        gains = np.where(tried, self.mean_gains, self.worth) * distances
        gains += self._rough * self.worth * distances

        def ranked() -> Indices:
            scores = np.maximum(gains[:, candidates], tiny).prod(axis=0)
            scores *= np.where(self.is_count[candidates], _COUNT_BONUS, 1)
            return candidates[np.argsort(-scores, kind="stable")]

        order = ranked()[: len(candidates) if len(candidates) > 1 and not self._rough else 0]
        for place, at in enumerate(order):
            # Where integers cost nothing, their order says nothing, and the few that matter hide.
            if place >= _MOST_TRIALS and (gains[:, candidates] > tiny).all(axis=0).any():
                break
            for side in () if tried[:, at].all() else (0, 1):
                gains[side, at] = trial(at, side)
                self.learn(at, side, distances[side, at], gains[side, at])
        best = int(ranked()[0])
        return best, int(gains[1, best] <= gains[0, best])
