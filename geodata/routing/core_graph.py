"""Shrink a graph to a small core with the same distances between its stops, and search that.

This is the first part of building a contraction hierarchy. Vertices with few edges give way to
shortcuts, and an edge is dropped if a way round it is as good. That goes on in rounds, for as long
as a round saves the searches more time than it takes.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import breadth_first_order

from geodata.arrays import Bools, Floats, Ints, ranges, starts
from geodata.roads.road_graph import adjacency, components
from geodata.routing.shortest_paths import AdjacencyList, prune

# A vertex stays if its shortcuts would outnumber its edges by more than this.
_MOST_ADDED_EDGES = 100
# A round of contraction takes as long for each edge as a search takes for this many vertices.
_VERTICES_PER_EDGE = 1.5


class _Remainder(NamedTuple):
    """The `vertices` of a graph that are left, and the edges between them, sorted by tail.

    `tail` and `head` index the `vertices`. `edge` numbers shortcuts after the graph's own edges.
    """

    vertices: Ints
    tail: np.ndarray
    head: np.ndarray
    weights: Floats
    edge: np.ndarray

    def easiest_vertices(self, is_stop: Bools) -> Bools:
        """Mark vertices that need fewer shortcuts than their neighbours. No two are adjacent."""
        size = len(self.vertices)
        ins, outs = (np.bincount(ends, minlength=size) for ends in (self.head, self.tail))
        added = np.where(is_stop[self.vertices], np.inf, ins * outs - ins - outs)
        # Ties that were broken in order would take only one vertex from a chain in each round.
        rank = added + np.random.default_rng(0).random(size)
        is_easiest: Bools = added <= _MOST_ADDED_EDGES
        is_easiest[np.where(rank[self.tail] < rank[self.head], self.head, self.tail)] = False
        return is_easiest

    def without(self, is_gone: Bools, next_edge: int) -> tuple[Self, np.ndarray]:
        """Replace vertices with shortcuts. Also return the two edges that each shortcut joins."""
        (begin, end), vertices = self._passages(is_gone), self.vertices[~is_gone]
        number = np.cumsum(~is_gone, dtype=np.int32) - 1
        tail, head, is_new = number[self.tail[begin]], number[self.head[end]], begin != end
        weights = self.weights.take(begin, axis=1) + self.weights.take(end, axis=1) * is_new
        search = AdjacencyList.of(tail, head, weights[0], len(vertices))
        changed = np.flatnonzero(np.bincount(tail[is_new]))
        kept = np.flatnonzero(~search.is_bypassed(changed, weights[1]))
        edge, new = self.edge[begin[kept]], np.flatnonzero(is_new[kept])
        halves = np.column_stack([edge[new], self.edge[end[kept[new]]]])
        edge[new] = next_edge + np.arange(len(new))
        left = type(self)(vertices, tail[kept], head[kept], weights.take(kept, axis=1), edge)
        return left, halves

    def _passages(self, is_gone: Bools) -> tuple[np.ndarray, np.ndarray]:
        """Pair the edges into and out of each vertex that goes, and each other edge with itself."""
        first = starts(np.bincount(self.tail, minlength=len(is_gone)))
        own = np.flatnonzero(~is_gone[self.tail])
        via = self.head[own]
        low = np.where(is_gone[via], first[via], own)
        which, end = ranges(low, np.where(is_gone[via], first[via + 1], own + 1))
        return own[which].astype(np.int32), end.astype(np.int32)


@dataclass(frozen=True)
class CoreGraph:
    """A whole graph's `tail` and `head`, its `core`, and the two `halves` of every shortcut."""

    tail: Ints
    head: Ints
    core: _Remainder
    halves: np.ndarray

    @classmethod
    def of(cls, tail: Ints, head: Ints, weights: Floats, is_stop: Bools, searches: int) -> Self:
        """Contract a graph for about so many `searches`, by any mix of two rows of `weights`.

        An edge of infinite weight is closed.
        """
        edge = np.flatnonzero(np.isfinite(weights).all(axis=0) & (tail != head))
        edge = edge[np.argsort(tail[edge], kind="stable")].astype(np.int32)
        vertices = np.arange(len(is_stop))
        core = _Remainder(vertices, tail[edge], head[edge], weights.take(edge, axis=1), edge)
        halves = [np.zeros((0, 2), np.int32)]
        while True:
            is_gone = core.easiest_vertices(is_stop)
            if is_gone.sum() * searches <= len(core.edge) * _VERTICES_PER_EDGE:
                return cls(tail, head, core, np.concatenate(halves))
            core, joined = core.without(is_gone, len(tail) + sum(map(len, halves)))
            halves.append(joined)

    def with_edges(self, edge: Ints, weights: Floats) -> Self:
        """Add edges between stops that were not contracted, so that a search may close them."""
        vertices, *own = self.core
        ends = (vertices.searchsorted(end[edge]) for end in (self.tail, self.head))
        pairs = zip(own, (*ends, weights, edge), strict=True)
        joined: list[np.ndarray] = [np.concatenate(two, -1) for two in pairs]
        order = np.argsort(joined[0], kind="stable")
        return replace(self, core=_Remainder(vertices, *(part[..., order] for part in joined)))

    def search(self, share: float, *, outward: bool) -> "CoreSearch":
        """Prepare to search from stops or towards them, with a `share` of the second weight."""
        core, (first, second) = self.core, self.core.weights
        near, far = (core.tail, core.head) if outward else (core.head, core.tail)
        order, weight = np.argsort(near, kind="stable"), first + share * (second - first)
        listed = AdjacencyList.of(near[order], far[order], weight[order], len(core.vertices))
        return CoreSearch(self, listed, core.edge[order], outward)


class CoreSearch(NamedTuple):
    """A core that is `listed` for one weight and direction, with the number of each `edge`."""

    graph: CoreGraph
    listed: AdjacencyList
    edge: Ints
    outward: bool

    def without(self, edge: Ints) -> "CoreSearch":
        """Return the search with some of the edges from `CoreGraph.with_edges` closed."""
        weight = np.where(np.isin(self.edge, edge), np.inf, self.listed.weight)
        return self._replace(listed=self.listed._replace(weight=weight))

    def paths(self, root: int, targets: Ints) -> tuple[Ints, Ints, Ints]:
        """Return the shortest paths between the stop `root` and others.

        They are given as a `PathTree` is, with an edge of the whole graph for each step. A target
        to which there is no path has the leaf -1.
        """
        graph, stops = self.graph, self.graph.core.vertices.searchsorted(np.append(root, targets))
        edge = self._unpacked(self.edge[self.listed.paths(stops[0], stops[1:])])
        near, far = (graph.tail, graph.head) if self.outward else (graph.head, graph.tail)
        # Vertices are numbered anew as they appear, so that no array has the whole graph's size.
        number, _ = pd.factorize(np.concatenate([[root], far[edge], near[edge], targets]))
        reached, before, ends = np.split(number, [1 + len(edge), 1 + 2 * len(edge)])
        is_found, leaf = ends <= reached.max(), np.full(len(ends), -1)
        # Shortcuts overlap. Taking the first edge that leads to each vertex makes a tree of them.
        is_first = np.diff(np.maximum.accumulate(reached)) > 0
        vertex, parent, leaf[is_found] = prune(np.append(0, before[is_first]), 0, ends[is_found])
        return edge[is_first][vertex - 1], parent, leaf

    def _unpacked(self, edge: Ints) -> Ints:
        """Replace each shortcut with its edges, in the order in which the search passes them."""
        halves, own_edges = self.graph.halves, len(self.graph.tail)
        while len(shortcut := np.flatnonzero(edge >= own_edges)):
            both = halves.take(edge[shortcut] - own_edges, axis=0).T
            edge[shortcut], later = both if self.outward else both[::-1]
            edge = np.insert(edge, shortcut + 1, later)
        return edge


def is_needless(tail: Ints, head: Ints, is_last_resort: Bools, is_stop: Bools) -> Bools:
    """Mark edges that no shortest path between stops takes, if a last resort outweighs any detour.

    Within the largest strong component of the other edges there is always a detour. So a path
    takes no last resort there, and never leaves it to come back. That rules out most dead ends.
    """
    size, stops = len(is_stop), np.flatnonzero(is_stop)
    label = components(tail[~is_last_resort], head[~is_last_resort], size, strong=True)
    is_main = label == np.bincount(label).argmax()
    is_needed: Bools = is_main[tail] & is_main[head] & ~is_last_resort
    for near, far in ((tail, head), (head, tail)):
        outside = ~is_main[near]
        # One more vertex leads to all the stops.
        edges = np.append(near[outside], np.full(len(stops), size)), np.append(far[outside], stops)
        reached = breadth_first_order(adjacency(*edges, size + 1), size, return_predecessors=False)
        is_needed |= outside & np.isin(near, reached, kind="table")
    return ~is_needed
