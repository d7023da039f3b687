"""Which of the routes that were found for a pair of sites are worth offering to the optimiser."""

import itertools

import numpy as np

from geodata.arrays import Bools, Floats

# A route must take this share off the first one's risk, and be this much better than a mix of
# the others, to be more than a copy of them.
_LEAST_GAIN = 0.005
# What an alternative may add: time beyond `max_detour`, and roads that are unfit for the truck.
_SPARE_HOURS = 10 / 60
_SPARE_UNFIT_M = 100


def blends(most_routes: int) -> Floats:
    """How much a metre past the average crowd weighs in each search, beside a metre of effort."""
    searches = 0 if most_routes == 1 else min(max(2 * most_routes - 2, 4), 16)
    # What heavier blends find is nearly always beyond a truck's `max_detour`.
    lightest, heaviest = 0.5, 16
    # The first only breaks ties, which a grid of streets has many of, towards fewer people.
    return np.concatenate([[1e-7], np.geomspace(lightest, heaviest, searches)])


def drivable(hours: Floats, unfit_m: Floats, max_detour: float) -> Bools:
    """The first route, and those that a haulier could be asked to take instead.

    Here and below, the arrays have a row for each pair and a column for each blend.
    """
    is_fit = unfit_m <= unfit_m[:, :1] + _SPARE_UNFIT_M
    # An alternative may be quicker than the first route, by roads that have a penalty.
    quickest = np.where(is_fit, hours, np.inf).min(axis=1, keepdims=True)
    allowed: Bools = is_fit & ((hours - _SPARE_HOURS) / max_detour <= quickest)
    allowed[:, 0] = True
    return allowed


def choose(length: Floats, risk: Floats, most_routes: int, allowed: Bools | None = None) -> Bools:
    """Keep the shortest, then the least risky, then those that most improve on mixing these."""
    pairs = np.arange(len(length))
    kept = np.zeros(length.shape, dtype=bool)
    length = length.round(3)  # Sums of the same metres in another order.
    if allowed is not None:  # The others become copies of the first, which are never kept.
        length, risk = (np.where(allowed, values, values[:, :1]) for values in (length, risk))
    shortest = np.lexsort((risk, length))[:, 0]
    kept[pairs, shortest] = True
    least_gain = _LEAST_GAIN * risk[pairs, shortest] + 1e-9
    if most_routes > 1:
        safest = np.lexsort((length, risk.round(6)))[:, 0]
        kept[pairs, safest] |= risk[pairs, shortest] - risk[pairs, safest] > least_gain
    for _ in range(min(most_routes, length.shape[1]) - 2):
        gain = np.where(kept, 0, _risk_of_mixing(length, risk, kept) - risk)
        best = gain.argmax(axis=1)
        kept[pairs, best] |= gain[pairs, best] > least_gain
    return kept


def names(length: Floats, kept: Bools, first: str) -> np.ndarray:
    """A name for each kept route, in the order of `np.nonzero(kept)`."""
    rank = np.where(kept, length, np.inf).argsort(axis=1).argsort(axis=1)[kept]
    last = kept.sum(axis=1)[np.nonzero(kept)[0]] - 1
    middle = ["balanced", *(f"balanced {n}" for n in range(2, kept.shape[1]))]
    by_rank = np.array([first, *middle], dtype=object)[rank]
    return np.where((rank == last) & (rank > 0), "least exposed", by_rank)


def _risk_of_mixing(length: Floats, risk: Floats, kept: Bools) -> Floats:
    """The least risk of sharing tonnes between two kept routes, at each route's length; else 0."""
    mixed = np.full(length.shape, np.inf)
    for a, b in itertools.permutations(range(length.shape[1]), 2):
        rows = np.flatnonzero(kept[:, a] & kept[:, b] & (length[:, a] < length[:, b]))
        low, high = length[rows, a, None], length[rows, b, None]
        share = (length[rows] - low) / (high - low)
        chord = (1 - share) * risk[rows, a, None] + share * risk[rows, b, None]
        mixed[rows] = np.minimum(mixed[rows], np.where((share > 0) & (share < 1), chord, np.inf))
    return np.where(np.isinf(mixed), 0, mixed)
