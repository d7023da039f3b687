"""Crowds: sources at one address, or far nearer to each other than to any other source.

A search that moves a stop or two at a time cannot move a crowd, because the truck must still go
there for the rest of it. Nor does a list of a source's nearest ever lead out of a large one.
"""

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist, squareform

from geodata.arrays import Floats, Ints

_APART = 5  # times the longest leg that holds a crowd together: the way to any other source
_FEW = 3  # sources, which a search can move as they are
_MANY_SMALL = 0.2  # the share of stops that small crowds must save to be worth any trouble
_LEVELS = 3
_NEAREST, _NEAREST_CROWDS = 14, 8
_LAST = 1e14  # more than any distance that PyVRP takes
_NO_LEG = 1e300


def find_clusters(distances: Floats) -> list[Ints]:
    """The number of each source's crowd, where a source outside any crowd is one of its own.

    Crowds may lie within crowds, as addresses do within towns, so the list has such numbers for
    each level, the innermost first. It is empty if there is little crowding.
    """
    count = len(distances)
    members, spans = [[source] for source in range(count)], [0.0] * count
    levels, depths = np.tile(np.arange(count), (_LEVELS, 1)), np.zeros(count, dtype=int)
    for one, other, gap, _ in _shortest_tree(distances):
        parts = int(one), int(other)
        for part in parts:
            if _APART * spans[part] < gap < _NO_LEG:
                depth = min(depths[own := members[part]].max(), _LEVELS - 1)
                levels[depth:, own], depths[own] = part, depth + (len(own) > _FEW)
        members.append(members[parts[0]] + members[parts[1]])
        spans.append(gap)
    if spans[-1] == 0:  # All are at one address.
        levels[:] = 0
    return [
        crowd
        for crowd in {level.tobytes(): level for level in levels}.values()
        if np.bincount(crowd).max() > _FEW or len(set(crowd)) <= (1 - _MANY_SMALL) * count
    ]


def hubs(xy: Floats) -> Ints:
    """For each place, the most central of the innermost large crowd that it is in, or itself."""
    found = np.arange(len(xy))
    for crowd in reversed(find_clusters(cdist(xy, xy))):
        centres = pd.DataFrame(xy).groupby(crowd).transform("mean").to_numpy()
        central = pd.Series(np.hypot(*(xy - centres).T)).groupby(crowd).transform("idxmin")
        found = np.where(np.bincount(crowd)[crowd] > _FEW, central, found)
    return found


def neighbours(distances: Ints, levels: list[Ints], random: np.random.Generator) -> Ints:
    """By source, some of its nearest, and then the nearest in each of the nearest other crowds.

    The distances are whole numbers. Ties are drawn by lot, or all would have the same neighbours.
    """
    count = len(distances)
    either_way = np.minimum(distances, distances.T) + random.random((count, count))
    np.fill_diagonal(either_way, np.inf)
    chosen: list[Ints] = []
    for crowd, most in ((np.arange(count), _NEAREST), *((c, _NEAREST_CROWDS) for c in levels)):
        least = pd.DataFrame(either_way.T).groupby(crowd).transform("min").to_numpy().T
        is_wanted = (either_way == least) & (crowd[:, None] != crowd)
        order = (either_way + _LAST * ~is_wanted).argsort(axis=1)
        chosen.append(order[:, : min(most, count - 1 - sum(own.shape[1] for own in chosen))])
        np.put_along_axis(either_way, chosen[-1], np.inf, axis=1)
    return np.hstack(chosen)


def spacing(distances: Floats, depot_count: int) -> float:
    """Each source's share of the shortest network that joins them all to the depots.

    Unlike the way to a source's nearest, this does not shrink to nothing at a crowded address.
    The depots come first in `distances`.
    """
    joined = distances.copy()
    joined[:depot_count, :depot_count] = 0
    legs = _shortest_tree(joined)[:, 2]
    return float(legs[legs < _NO_LEG].sum() / (len(distances) - depot_count))


def _shortest_tree(distances: Floats) -> Floats:
    """SciPy's single linkage, in which each row joins two groups by the shortest leg left."""
    either_way = np.minimum(distances, distances.T).clip(0, _NO_LEG)
    return np.asarray(linkage(squareform(either_way, checks=False), "single"))
