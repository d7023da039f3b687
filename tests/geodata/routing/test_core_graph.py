"""Searches of the contracted core, against SciPy's Dijkstra on the whole graph."""

import numpy as np
import pytest
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from geodata.routing.core_graph import CoreGraph, is_needless

SIDE = 14


def streets(random):
    """A grid with gaps, one-way streets, doubled streets and loops, and stops at a few corners."""
    corner = np.arange(SIDE * SIDE).reshape(SIDE, SIDE)
    near = np.append(corner[:-1], corner[:, :-1])
    far = np.append(corner[1:], corner[:, 1:])
    tail, head = np.concatenate([near, far, near[::9]]), np.concatenate([far, near, near[::9]])
    drawn = random.integers(len(tail), size=3 * len(tail) // 2)
    return tail[drawn], head[drawn], random.permutation(SIDE * SIDE) < 12


def assert_shortest(core, whole, weight, share, is_stop):
    tail, head = whole
    dense = np.full((len(is_stop),) * 2, np.inf)
    np.minimum.at(dense, whole, weight)
    stops, distance = np.flatnonzero(is_stop), dijkstra(csgraph_from_dense(dense, np.inf))
    for outward, near, far in ((True, tail, head), (False, head, tail)):
        search, expected = core.search(share, outward=outward), distance if outward else distance.T
        for root in stops:
            targets = stops[np.isfinite(expected[root, stops]) & (stops != root)]
            edge, parent, leaf = search.paths(root, targets)
            assert (near[edge] == np.where(parent < 0, root, far[edge[parent]])).all()
            assert len(set(far[edge])) == len(edge)
            assert (far[edge[leaf]] == targets).all()
            sums = np.zeros(len(edge) + 1)
            for step in range(len(edge)):
                sums[step] = sums[parent[step]] + weight[edge[step]]
            assert sums[leaf].tolist() == expected[root, targets].tolist()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("heaviest", [2, 100])
def test_the_core_has_a_shortest_path_for_every_mix_despite_ties_and_closed_edges(seed, heaviest):
    random = np.random.default_rng(seed)
    tail, head, is_stop = streets(random)
    weights = random.integers(heaviest + 1, size=(2, len(tail))).astype(float)
    is_closed = random.random(len(tail)) < 0.05
    core = CoreGraph.of(tail, head, np.where(is_closed, np.inf, weights), is_stop, searches=1000)
    assert len(core.core.vertices) < len(is_stop) / 2
    for share in (0, 0.25, 1):
        weight = np.where(is_closed, np.inf, (1 - share, share) @ weights)
        assert_shortest(core, (tail, head), weight, share, is_stop)


@pytest.mark.parametrize("seed", range(8))
def test_no_shortest_path_is_lost_with_the_needless_last_resorts(seed):
    random = np.random.default_rng(seed)
    tail, head, is_stop = streets(random)
    weight = random.integers(100, size=len(tail)).astype(float)
    is_last_resort = random.random(len(tail)) < 0.5
    weight += is_last_resort * (weight.sum() + 1) * random.choice([1, 4], len(tail))
    is_dropped = is_needless(tail, head, is_last_resort, is_stop)
    assert 0 < (is_last_resort & ~is_dropped).sum() < is_last_resort.sum()
    core = CoreGraph.of(
        tail, head, np.where(is_dropped, np.inf, [weight] * 2), is_stop, searches=seed * 10
    )
    assert_shortest(core, (tail, head), weight, 0, is_stop)
