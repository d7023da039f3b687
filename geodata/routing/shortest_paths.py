"""Dijkstra's algorithm, and the compiled walks that measure its trees of shortest paths."""

from typing import NamedTuple, Self

import numpy as np

from geodata.arrays import Bits, Floats, Ints, starts
from geodata.compiled import compiled
from geodata.population.exposure import Bands, count_bits


class PathTree(NamedTuple):
    """A tree of shortest paths in depth-first order: each step's `arc` and `parent`, or -1.

    `leaf` is the step that reaches each target.
    """

    arc: np.ndarray
    parent: np.ndarray
    leaf: Ints


class AdjacencyList(NamedTuple):
    """A graph's edges sorted by tail, as in CSR, with each one's number, `head` and `weight`."""

    edge: Ints
    first: np.ndarray
    head: np.ndarray
    weight: Floats

    @classmethod
    def of(cls, tail: Ints, head: Ints, weight: Floats, vertices: int) -> Self:
        edge = np.argsort(tail, kind="stable")
        first = starts(np.bincount(tail, minlength=vertices))
        return cls(edge, first.astype(np.int32), head[edge].astype(np.int32), weight[edge])

    def paths(self, root: int, targets: Ints) -> tuple[Ints, Ints, Ints]:
        """Return the shortest paths from `root` to the targets, all of which it must reach.

        They are given as a `PathTree` is, with an edge for each step.
        """
        before, entry = _dijkstra(self.first, self.head, self.weight, root, targets)
        assert (before[targets] >= 0).all(), "snapping keeps sites on connected roads"
        vertex, parent, leaf = _prune(before, root, targets)
        return self.edge[entry[vertex]], parent, leaf


@compiled
def _dijkstra(
    first: np.ndarray, head: np.ndarray, weight: Floats, root: int, targets: Ints
) -> tuple[np.ndarray, np.ndarray]:
    """Search until all targets are reached, and return each vertex's predecessor and edge.

    SciPy's would hold the interpreter lock, and go on through the whole graph.
    """
    size = len(first) - 1
    distance, is_target = np.full(size, np.inf), np.zeros(size, np.bool_)
    before, entry = np.full(size, -1, np.int32), np.empty(size, np.int32)
    is_target[targets] = True
    missing = is_target.sum()
    # A binary heap. A vertex is added again whenever a shorter way to it is found.
    keys, vertices = np.empty(len(head) + 1), np.empty(len(head) + 1, np.int32)
    keys[0], vertices[0], distance[root], count = 0.0, root, 0.0, 1
    while count and missing:
        reached, vertex = keys[0], vertices[0]
        count -= 1
        _sink(keys, vertices, count)
        if reached > distance[vertex]:
            continue
        missing -= is_target[vertex]
        for at in range(first[vertex], first[vertex + 1]):
            if reached + weight[at] < distance[head[at]]:
                distance[head[at]] = reached + weight[at]
                before[head[at]], entry[head[at]] = vertex, at
                _rise(keys, vertices, count, distance[head[at]], head[at])
                count += 1
    return before, entry


@compiled
def _sink(keys: Floats, vertices: np.ndarray, count: int) -> None:
    """Restore a heap whose top was taken, using its last item, which is at `count`."""
    place = 0
    while 2 * place + 1 < count:
        child = 2 * place + 1
        child += keys[child + 1] < keys[child]
        keys[place], vertices[place], place = keys[child], vertices[child], child
    _rise(keys, vertices, place, keys[count], vertices[count])


@compiled
def _rise(keys: Floats, vertices: np.ndarray, place: int, key: float, vertex: int) -> None:
    """Put an item into the free `place` of a heap, or as far above it as it belongs."""
    while place > 0 and keys[(place - 1) >> 1] > key:
        above = (place - 1) >> 1
        keys[place], vertices[place], place = keys[above], vertices[above], above
    keys[place], vertices[place] = key, vertex


@compiled
def _prune(before: np.ndarray, root: int, targets: Ints) -> tuple[Ints, Ints, Ints]:
    nothing = -1
    child = np.full(len(before), nothing, np.int32)
    sibling = np.full(len(before), nothing, np.int32)
    step = np.full(len(before), nothing, np.int32)
    count = 0
    for node in targets:
        while node != root and step[node] == nothing:
            step[node] = 0
            sibling[node] = child[before[node]]
            child[before[node]] = node
            node = before[node]
            count += 1
    vertex, parent = np.empty(count, np.int64), np.empty(count, np.int64)
    node = child[root]
    for index in range(count):
        step[node], parent[index], vertex[index] = index, step[before[node]], node
        if child[node] != nothing:
            node = child[node]
        else:
            while node != root and sibling[node] == nothing:
                node = before[node]
            node = sibling[node]
    return vertex, parent, step[targets].astype(np.int64)


@compiled
def add_up(parent: Ints, line: Ints, measures: Floats) -> Floats:
    """Return the sums from the root to each step, of measures that have a row for each line."""
    sums = np.empty((len(parent), measures.shape[1]))
    for step in range(len(parent)):
        for column in range(measures.shape[1]):
            so_far = sums[parent[step], column] if parent[step] >= 0 else 0.0
            sums[step, column] = so_far + measures[line[step], column]
    return sums


@compiled
def count_people(parent: Ints, line: Ints, bands: Bands, people_each: Floats) -> Floats:
    """Count the residents near the path to each step, each person once.

    Dots are marked on the way down the tree and unmarked on the way back up.
    """
    people = np.empty(len(parent))
    marked: Bits = np.zeros(len(people_each), np.uint64)
    # A dot is marked only once along a path, so a line that is driven twice adds nothing.
    room = min(len(bands.block), 64 * len(people_each))
    undo_block, undo_mask = np.empty(room, np.int64), np.empty(room, np.uint64)
    undo_size = np.empty(len(parent), np.int64)
    size = 0
    for step in range(len(parent)):
        kept, count = (
            (undo_size[parent[step]], people[parent[step]]) if parent[step] >= 0 else (0, 0.0)
        )
        while size > kept:
            size -= 1
            marked[undo_block[size]] ^= undo_mask[size]
        for entry in range(bands.first[line[step]], bands.first[line[step] + 1]):
            block = bands.block[entry]
            new = bands.mask[entry] & ~marked[block]
            if new:
                marked[block] |= new
                undo_block[size], undo_mask[size] = block, new
                size += 1
                count += count_bits(new) * people_each[block]
        people[step], undo_size[step] = count, size
    return people


@compiled
def share_roads(parent: Ints, road: Ints, leaves: Ints) -> tuple[Ints, Ints]:
    """List the nonzero `road` of every step from each leaf to the root, storing no step twice.

    A leaf's list stops where an earlier one goes on for it. Returns the lists end to end, and for
    each leaf: its list's length, that earlier leaf or -1, how many of that one's roads to skip,
    and the step on its path that is next to the root's own.
    """
    owner, place = np.full(len(parent), -1, np.int64), np.empty(len(parent), np.int64)
    second = np.empty(len(parent), np.int64)
    for step in range(len(parent)):
        above = parent[step]
        second[step] = step if above < 0 or parent[above] < 0 else second[above]
    roads, facts = np.empty(len(parent), np.int64), np.zeros((len(leaves), 4), np.int64)
    count = 0
    for index in range(len(leaves)):
        step, begin = leaves[index], count
        while step >= 0 and owner[step] < 0:
            owner[step], place[step] = index, count - begin
            if road[step]:
                roads[count] = road[step]
                count += 1
            step = parent[step]
        facts[index, 0], facts[index, 3] = count - begin, second[leaves[index]]
        facts[index, 1], facts[index, 2] = (owner[step], place[step]) if step >= 0 else (-1, 0)
    return roads[:count], facts
