"""Find clusters: sources at one address, or far nearer to each other than to any other source.

A list of a source's nearest neighbours does not lead out of a large cluster, and the distance to
the nearest says nothing about the length of a typical leg.
"""

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist, squareform

from geodata.arrays import Floats, Ints

_SEPARATION = 5  # the least way out of a cluster, over the longest leg that holds it together
_FEW = 3  # A cluster of no more sources than this is small.
_MANY_SMALL = 0.2  # the share of stops that small clusters must save to be worth any trouble
_LEVELS = 3
_NO_LEG = 1e300


def find_clusters(distances: Floats) -> list[Ints]:
    """Return the number of each source's cluster at each level, the innermost level first.

    Clusters may lie within clusters, as addresses do within towns. A source outside any cluster is
    a cluster by itself. The list is empty if there is little clustering.
    """
    count = len(distances)
    members, spans = [[source] for source in range(count)], [0.0] * count
    levels, depths = np.tile(np.arange(count), (_LEVELS, 1)), np.zeros(count, dtype=int)
    for left, right, gap, _ in _single_linkage(distances):
        parts = int(left), int(right)
        for part in parts:
            if _SEPARATION * spans[part] < gap < _NO_LEG:
                depth = min(depths[sources := members[part]].max(), _LEVELS - 1)
                levels[depth:, sources], depths[sources] = part, depth + (len(sources) > _FEW)
        members.append(members[parts[0]] + members[parts[1]])
        spans.append(gap)
    if spans[-1] == 0:  # All are at one address.
        levels[:] = 0
    return [
        cluster
        for cluster in {level.tobytes(): level for level in levels}.values()
        if np.bincount(cluster).max() > _FEW or len(set(cluster)) <= (1 - _MANY_SMALL) * count
    ]


def hubs(xy: Floats) -> Ints:
    """Return each point's hub, which is the centre of its innermost large cluster, or itself."""
    hub = np.arange(len(xy))
    for cluster in reversed(find_clusters(cdist(xy, xy))):
        centres = pd.DataFrame(xy).groupby(cluster).transform("mean").to_numpy()
        central = pd.Series(np.hypot(*(xy - centres).T)).groupby(cluster).transform("idxmin")
        hub = np.where(np.bincount(cluster)[cluster] > _FEW, central, hub)
    return hub


def spacing(distances: Floats, depot_count: int) -> float:
    """Return the length per source of the minimum spanning tree that joins them to the depots.

    Unlike the distance to the nearest source, this is not zero if many share an address. The depots
    come first in `distances`.
    """
    joined = distances.copy()
    joined[:depot_count, :depot_count] = 0
    legs = _single_linkage(joined)[:, 2]
    return float(legs[legs < _NO_LEG].sum() / (len(distances) - depot_count))


def _single_linkage(distances: Floats) -> Floats:
    """Return SciPy's linkage, in which each row joins two groups by the shortest leg left."""
    either_way = np.minimum(distances, distances.T).clip(0, _NO_LEG)
    return np.asarray(linkage(squareform(either_way, checks=False), "single"))
