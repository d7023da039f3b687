"""The graph that is searched: from each arc to those that a truck may take next."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from geodata.arrays import Bools, Ints, ranges, starts

Path = tuple[int, ...]


@dataclass(frozen=True)
class Bans:
    """Sequences of signed road ids that are `banned`, and those whose start leaves no other way.

    `beginnings` has every start of either kind, and tells how much of its past a route must keep.
    """

    banned: frozenset[Path]
    only: dict[Path, frozenset[int]]
    beginnings: frozenset[Path]

    @classmethod
    def of(cls, rulings: Iterable[tuple[str, int, Path]]) -> Self:
        """Each ruling is `no` or `only`, the id of its restriction, and one of its paths."""
        banned, exits = set(), defaultdict(set)
        for ruling, restriction, path in rulings:
            if ruling == "no":
                banned.add(path)
            else:
                exits[restriction, path[:-1]].add(path[-1])
                for size in range(1, len(path) - 1):
                    exits[restriction, path[:size]].add(path[size])
        only: dict[Path, frozenset[int]] = {}
        for (_, path), roads in exits.items():
            only[path] = only.get(path, frozenset(roads)) & roads
        longest = [*only, *(path[:-1] for path in banned)]
        beginnings = (path[: size + 1] for path in longest for size in range(len(path)))
        return cls(frozenset(banned), only, frozenset(beginnings))

    def after(self, past: Path, road: int) -> Path | None:
        """What matters of a route's past once it has entered a road. None if it may not."""
        endings = [past[start:] for start in range(len(past))]
        for ending in endings:
            if (*ending, road) in self.banned or road not in self.only.get(ending, (road,)):
                return None
        longer = ((*ending, road) for ending in endings)
        return next((path for path in longer if path in self.beginnings), (road,))

    def describe(self) -> str:
        """The same text for the same bans."""
        return repr((sorted(self.banned), sorted((k, sorted(v)) for k, v in self.only.items())))


class Turns(NamedTuple):
    """Turns from the vertex `tail` to the vertex `head`.

    The first vertices are the arcs. The others are copies of an `arc`, as it is driven by a truck
    that is partway through a restriction with `via` ways.
    """

    arc: Ints
    tail: Ints
    head: Ints

    @classmethod
    def of(cls, start_node: Ints, end_node: Ints, road: Ints, enters: Bools, bans: Bans) -> Self:
        """`road` is each arc's signed id, or 0. `enters` marks those that begin where it does.

        U-turns are among the turns, but only at a road's end.
        """
        by_start = np.argsort(start_node, kind="stable")
        nodes = max(start_node.max(initial=0), end_node.max(initial=0)) + 1
        first = starts(np.bincount(start_node, minlength=nodes))
        tail, place = ranges(first[end_node], first[end_node + 1])
        head = by_start[place]
        kept = enters[head] | (road[head] != -road[tail]) | (road[head] == 0)
        turns = cls(np.arange(len(road)), tail[kept], head[kept])
        return turns._within(bans, road, enters) if bans.beginnings else turns

    def _within(self, bans: Bans, road: Ints, enters: Bools) -> Self:
        first = starts(np.bincount(self.tail, minlength=len(road)))
        is_bound = np.isin(road, [path[0] for path in bans.beginnings])
        waiting: list[tuple[int, int, Path]] = [
            (arc, arc, (int(road[arc]),)) for arc in np.flatnonzero(is_bound).tolist()
        ]
        copies: dict[tuple[int, Path], int] = {}
        found = []
        while waiting:
            vertex, arc, past = waiting.pop()
            for onward in self.head[first[arc] : first[arc + 1]].tolist():
                then = bans.after(past, int(road[onward])) if enters[onward] else past
                if then is None:
                    continue
                if len(then) > 1 and road[onward] and (onward, then) not in copies:
                    copies[onward, then] = len(road) + len(copies)
                    waiting.append((copies[onward, then], onward, then))
                found.append((vertex, copies.get((onward, then), onward)))
        tail, head = np.array(found, np.int64).reshape(-1, 2).T
        is_free = ~is_bound[self.tail]
        return type(self)(
            np.append(self.arc, np.array([arc for arc, _ in copies], np.int64)),
            np.append(self.tail[is_free], tail),
            np.append(self.head[is_free], head),
        )
