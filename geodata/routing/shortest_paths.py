"""Dijkstra's algorithm, and the compiled walks that measure its trees of shortest paths."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from geodata.arrays import Bits, Bools, Floats, Ints, starts
from geodata.compiled import compiled, on_all_cores
from geodata.population.exposure import Bands, count_bits

_ONE = np.uint64(1)
# The search for a way round an edge gives up after this many vertices.
_BYPASS_VERTICES = 24
_BATCHES = 8


class PathTree(NamedTuple):
    """A tree of shortest paths in depth-first order: each step's `arc` and `parent`, or -1.

    `leaf` is the step that reaches each target.
    """

    arc: np.ndarray
    parent: np.ndarray
    leaf: Ints

    def carried(self, amounts: Floats) -> Floats:
        """Return what each step carries, given the amount for each target."""
        carried = np.bincount(self.leaf, amounts, len(self.arc)).astype(float)
        _add_towards_root(self.parent, carried)
        return carried

    def paths(self, targets: Ints) -> Iterator[np.ndarray]:
        """Yield the arcs from the root to each of some targets."""
        parent = self.parent.tolist()
        for leaf in self.leaf[targets].tolist():
            steps = [leaf]
            while (step := parent[steps[-1]]) >= 0:
                steps.append(step)
            yield self.arc[steps[::-1]]


class AdjacencyList(NamedTuple):
    """A graph's edges sorted by tail, as in CSR, with each one's `head` and `weight`."""

    first: np.ndarray
    head: np.ndarray
    weight: Floats

    @classmethod
    def of(cls, tail: Ints, head: Ints, weight: Floats, vertices: int) -> Self:
        """List edges that are sorted by `tail`."""
        first = starts(np.bincount(tail, minlength=vertices))
        # Compiled code checks each signed index for counting from the end, which takes time.
        return cls(first.astype(np.uint32), head.astype(np.uint32), np.ascontiguousarray(weight))

    def paths(self, root: int, targets: Ints) -> Ints:
        """Return the edges of the shortest paths from `root` to the targets that it can reach.

        Each comes after the edge that leads to it.
        """
        labels = _Labels.blank(len(self.first) - 1)
        _dijkstra(self, int(root), targets.astype(np.uint32), len(self.first), labels)
        found = targets[np.isfinite(labels.distance[targets])]
        return labels.entry[prune(labels.before, root, found)[0]].astype(np.int64)

    def is_bypassed(self, roots: Ints, other_weight: Floats) -> Bools:
        """Mark edges from `roots` that a short way round equals or beats by two weights at once.

        All of them can be dropped together, and no distance grows by any mix of the two. A way
        round is shorter or else a parallel edge, so no two edges can stand in for each other.
        """

        def mark(batch: Ints) -> None:
            labels = _Labels.blank(len(self.first) - 1)
            _mark_bypassed(self, batch, other_weight, _BYPASS_VERTICES, labels, is_bypassed)

        is_bypassed = np.zeros(len(self.head), dtype=bool)
        list(on_all_cores(mark, np.array_split(roots, _BATCHES)))
        return is_bypassed


class _Labels(NamedTuple):
    """The state of a search.

    Attributes:
        before: Each vertex's predecessor, from which the edge `entry` leads to it.
        seen: The vertices that have a `distance`.
        heap: A binary heap of the vertices to settle, with their distances in `keys`.
        place: Where each vertex is in the heap.
    """

    distance: Floats
    keys: Floats
    is_target: Bools
    before: np.ndarray
    entry: np.ndarray
    seen: np.ndarray
    heap: np.ndarray
    place: np.ndarray

    @classmethod
    def blank(cls, size: int) -> Self:
        numbers = np.empty((5, size), np.uint32)
        return cls(np.full(size, np.inf), np.empty(size), np.zeros(size, bool), *numbers)


def prune(before: np.ndarray, root: int, targets: Ints) -> tuple[Ints, Ints, Ints]:
    """Return a `PathTree`'s arrays, with a vertex for each step, given each one's predecessor."""
    child, sibling, step = np.full((3, len(before)), -1, np.int32)
    vertex, parent = np.empty((2, len(before)), np.int64)
    tree = before.astype(np.uint32, copy=False), child, sibling, step
    count = _depth_first(*tree, int(root), targets, vertex, parent)
    return vertex[:count], parent[:count], step[targets].astype(np.int64)


@compiled
def _dijkstra(
    graph: AdjacencyList, root: int, targets: np.ndarray, most_settled: int, labels: _Labels
) -> int:
    """Search until all targets or `most_settled` vertices are settled. Return how many were seen.

    SciPy's would hold the interpreter lock, and go on through the whole graph.
    """
    first, head, weight = graph
    distance, keys, is_target, before, entry, seen, heap, place = labels
    missing = 0
    for target in targets:
        missing += not is_target[target]
        is_target[target] = True
    distance[root], keys[0], heap[0], seen[0] = 0.0, 0.0, root, root
    waiting = seen_count = 1
    while waiting and missing and seen_count - waiting < most_settled:
        reached, vertex = keys[0], heap[0]
        missing -= is_target[vertex]
        waiting -= 1
        # The gap at the top sinks to the bottom, from where the last item rises.
        gap, child, last_key, keys[waiting] = np.uint64(0), _ONE, keys[waiting], np.inf
        while child < np.uint64(waiting):
            child += np.uint64(keys[child + _ONE] < keys[child])
            keys[gap], heap[gap], place[heap[child]] = keys[child], heap[child], gap
            gap, child = child, child + child + _ONE
        _rise(keys, heap, place, gap, last_key, heap[waiting])
        for at in range(first[vertex], first[vertex + 1]):
            onward, far = head[at], reached + weight[at]
            if far < distance[onward]:
                if distance[onward] == np.inf:
                    seen[seen_count], place[onward] = onward, waiting
                    seen_count += 1
                    waiting += 1
                distance[onward], before[onward], entry[onward] = far, vertex, at
                _rise(keys, heap, place, np.uint64(place[onward]), far, onward)
    for target in targets:
        is_target[target] = False
    return seen_count


@compiled
def _rise(
    keys: Floats, heap: np.ndarray, place: np.ndarray, gap: np.uint64, key: float, vertex: int
) -> None:
    """Put a vertex into a `gap` in the heap, or as far above it as it belongs."""
    while gap:
        above = np.uint64(gap - _ONE) >> _ONE
        if keys[above] <= key:
            break
        keys[gap], heap[gap], place[heap[above]] = keys[above], heap[above], gap
        gap = above
    keys[gap], heap[gap], place[vertex] = key, vertex, gap


@compiled
def _mark_bypassed(
    graph: AdjacencyList,
    roots: Ints,
    other_weight: Floats,
    most_settled: int,
    labels: _Labels,
    is_bypassed: Bools,
) -> None:
    first, head, _ = graph
    for root in roots:
        onward = head[first[root] : first[root + 1]]
        seen_count = _dijkstra(graph, root, onward, most_settled, labels)
        for at in range(first[root], first[root + 1]):
            vertex, way_round = head[at], 0.0
            if vertex == root or labels.entry[vertex] != at:
                while vertex != root:
                    way_round += other_weight[labels.entry[vertex]]
                    vertex = labels.before[vertex]
                is_bypassed[at] = way_round <= other_weight[at]
        for index in range(seen_count):
            labels.distance[labels.seen[index]] = np.inf


@compiled
def _depth_first(
    before: np.ndarray,
    child: np.ndarray,
    sibling: np.ndarray,
    step: np.ndarray,
    root: int,
    targets: Ints,
    vertex: Ints,
    parent: Ints,
) -> int:
    """Fill in each step's `vertex` and `parent` and each vertex's `step`, and count the steps."""
    nothing, count = -1, 0
    for node in targets:
        while node != root and step[node] == nothing:
            step[node] = 0
            sibling[node] = child[before[node]]
            child[before[node]] = node
            node = before[node]
            count += 1
    node = child[root]
    for index in range(count):
        step[node], parent[index], vertex[index] = index, step[before[node]], node
        if child[node] != nothing:
            node = child[node]
        else:
            while node != root and sibling[node] == nothing:
                node = before[node]
            node = sibling[node]
    return count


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
def _add_towards_root(parent: Ints, amounts: Floats) -> None:
    """Add to each step's amount those of all the steps beyond it."""
    for step in range(len(parent) - 1, -1, -1):
        if parent[step] >= 0:
            amounts[parent[step]] += amounts[step]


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
