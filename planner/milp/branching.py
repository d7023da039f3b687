"""Choosing the integer to branch on, by pseudocosts and strong branching."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from geodata.arrays import Floats, Ints
from planner.milp.program import INTEGRALITY_TOLERANCE

# Strong branching on untried integers makes a large regional search ten times as fast.
_MOST_TRIALS = 8
# A count settles more than its gain shows. Always taking it first makes some trees twice as large.
_COUNT_BONUS = 4


class Branching:
    """The branching rule, which prefers counts.

    `costs` are those of the plain integers, and the `counts` of them come after those.
    """

    def __init__(self, costs: Floats, counts: sparse.csr_array) -> None:
        sizes = np.abs(costs)
        worth = np.append(sizes, (counts @ sizes) / np.maximum(counts.sum(axis=1), 1))
        self.worth: Floats = worth + 1e-3 * worth.max(initial=0) + 1e-9
        self.is_count = np.arange(len(worth)) >= len(costs)
        self.pseudocosts = np.zeros((2, 2, len(worth)))  # the gains and the trials, on each side

    def candidates(self, y: Floats) -> Ints:
        """Return the fractional integers."""
        off = np.abs(y - np.round(y))
        return np.flatnonzero(off >= min(INTEGRALITY_TOLERANCE, off.max(initial=0)))

    def learn(self, at: int, side: int, distance: float, gain: float) -> None:
        """Record how much the bound rose when an integer moved down (side 0) or up (side 1)."""
        self.pseudocosts[:, side, at] += max(gain, 0) / max(distance, 0.01), 1

    @property
    def mean_gains(self) -> Floats:
        """Each integer's mean gain on each side, which is NaN where it has not been tried."""
        gained, trials = self.pseudocosts
        return np.asarray(gained / np.where(trials > 0, trials, np.nan))

    def adopt(self, mean_gains: Floats) -> None:
        """Take over the mean gains of a similar search, each with the weight of one trial."""
        is_known = ~np.isnan(mean_gains)
        self.pseudocosts[0, is_known], self.pseudocosts[1, is_known] = mean_gains[is_known], 1

    def choose(self, y: Floats, trial: Callable[[int, int], float], tiny: float) -> tuple[int, int]:
        """Return an integer and its better side. `trial` gives an untried branch's gain."""
        candidates = self.candidates(y)
        distances = np.array([y - np.floor(y), np.ceil(y) - y])
        tried = self.pseudocosts[1] > 0
        gains = np.where(tried, self.mean_gains, self.worth) * distances

        def ranked() -> Ints:
            scores = np.maximum(gains[:, candidates], tiny).prod(axis=0)
            scores *= np.where(self.is_count[candidates], _COUNT_BONUS, 1)
            return candidates[np.argsort(-scores, kind="stable")]

        order = ranked()[: len(candidates) if len(candidates) > 1 else 0]
        for place, at in enumerate(order):
            # Where integers cost nothing, their order says nothing, so try on until one gains.
            if place >= _MOST_TRIALS and (gains[:, candidates] > tiny).all(axis=0).any():
                break
            for side in () if tried[:, at].all() else (0, 1):
                gains[side, at] = trial(at, side)
                self.learn(at, side, distances[side, at], gains[side, at])
        best = int(ranked()[0])
        return best, int(gains[1, best] <= gains[0, best])
