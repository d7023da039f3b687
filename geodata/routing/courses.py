"""Count the people along stored routes, each of them once over all the legs of a lane.

A state's routes are too long to draw one by one. So each is written as a list of lines that many
share, and routes are counted in an order in which each mostly repeats the one before.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from geodata.arrays import Floats, Ints, ranges, starts
from geodata.compiled import compiled
from geodata.linear_referencing import Polylines
from geodata.population.dots import Dots
from geodata.population.exposure import Bands, bands, count_bits
from geodata.roads.osm_tags import RAIL
from geodata.routing.route_geometry import StoredRoutes


@dataclass(frozen=True)
class Courses:
    """Some lanes, each as a list of the lines that it follows.

    Attributes:
        polylines: The distinct lines. The last ones have no length, and stand for the terminals.
        kinds: The class of each.
        lines: The lists of all lanes, end to end.
        first: Where each lane's list starts.
        terminal_lonlat: The places where some lane's load changes between a truck and a train.
    """

    polylines: Polylines
    kinds: np.ndarray
    lines: np.ndarray
    first: Ints
    terminal_lonlat: Floats

    @classmethod
    def of(cls, routes: StoredRoutes) -> Self:
        return cls.of_legs(routes.lanes, routes.site_lonlat, *_as_lines(routes))

    @classmethod
    def of_legs(
        cls,
        legs: pd.DataFrame,
        site_lonlat: pd.DataFrame,
        polylines: Polylines,
        kinds: np.ndarray,
        lines: np.ndarray,
        first: Ints,
    ) -> Self:
        """Join legs, which are in order of `position` and `leg` and have a list of lines each."""
        goes_on = legs["leg"].to_numpy() > 0
        terminals, terminal = np.unique(legs["from"][goes_on], return_inverse=True)
        lonlat = site_lonlat.loc[terminals].to_numpy(float)
        if not len(terminals):
            return cls(polylines, kinds, lines, first, lonlat)
        lines = np.insert(lines, first[1:][goes_on], len(polylines) + terminal)
        first = starts(np.diff(first) + goes_on)
        # Many lanes end alike, so their last legs are put first.
        order = np.lexsort([-legs["leg"], legs["position"]])
        return cls(
            Polylines.joined([polylines, Polylines.straight(lonlat, lonlat)]),
            np.append(kinds, np.full(len(terminals), "")),
            lines[ranges(first[order], first[order + 1])[1]],
            first[np.append(~goes_on, True)],
            lonlat,
        )

    def passes(self) -> sparse.csr_array:
        """Return how often each lane (row) follows each line (column)."""
        entries = np.ones(len(self.lines), np.int8), self.lines, self.first
        return sparse.csr_array(entries, (len(self.first) - 1, len(self.polylines)))

    def count(
        self, dots: Dots, label: Ints, labels: int, band_m: float, terminal_radius_m: float
    ) -> sparse.csr_array:
        """Count the people near each lane or its terminals, by the `label` of their block."""
        reach_m = np.full(len(self.polylines), float(band_m))
        reach_m[len(reach_m) - len(self.terminal_lonlat) :] = terminal_radius_m
        near = bands(dots, self.polylines, np.repeat(reach_m, np.diff(self.polylines.first))[:-1])
        return _count(near, self.lines, self.first, dots, label, labels)


def count_around_sites(
    lonlat: Floats, dots: Dots, label: Ints, labels: int, radius_m: float
) -> sparse.csr_array:
    """Count the people within the radius of each site, by the `label` of their block."""
    near = bands(dots, Polylines.straight(lonlat, lonlat), radius_m)
    lines = np.arange(len(lonlat), dtype=np.int32)
    return _count(near, lines, np.arange(len(lonlat) + 1), dots, label, labels)


def _count(
    near: Bands, lines: np.ndarray, first: Ints, dots: Dots, label: Ints, labels: int
) -> sparse.csr_array:
    sequences = [lines[a:b].tobytes() for a, b in pairwise(first.tolist())]
    order = np.array(sorted(range(len(sequences)), key=sequences.__getitem__), dtype=np.int64)
    label, each = np.array(label, dtype=np.int64), dots.people_each
    people, columns, sizes = _count_paths(order, lines, first, near, each, label, labels)
    counts = sparse.csr_array((people, columns, starts(sizes)), shape=(len(order), labels))
    return counts[np.argsort(order)]


def _as_lines(routes: StoredRoutes) -> tuple[Polylines, np.ndarray, np.ndarray, Ints]:
    """Return the distinct lines, their classes, and each leg's lines as a ragged array.

    A leg has a straight line to each site, a part of its first and last road, and whole roads.
    """
    lanes, roads = routes.lanes, Polylines.of_shapes(routes.road_lines)
    is_backwards = np.array(lanes["is_backwards"], dtype=bool)
    lines, first = _expand_roads(
        np.array(lanes["row"], dtype=np.int64),
        np.array(lanes["first_road"], dtype=np.int64),
        is_backwards,
        np.array(routes.listed_roads, dtype=np.int32),
        routes.list_first,
        np.array(routes.shares, dtype=np.int64, order="C"),
    )
    inward = np.where(is_backwards, 1, -1)
    ends = np.array([first[:-1], first[1:] - 1])
    origin, destination = np.where(is_backwards, ends, ends[::-1])
    head, tail = origin + inward, destination - inward
    head_m, tail_m = roads.entry_and_exit_m(lines[head]), roads.entry_and_exit_m(lines[tail])
    head_m[0] += np.sign(lines[head]) * lanes["skipped_m"].to_numpy()
    tail_m[1] -= np.sign(lines[tail]) * lanes["unused_m"].to_numpy()
    is_single = head == tail
    head_m[1, is_single], tail_m[0, is_single] = tail_m[1, is_single], head_m[0, is_single]
    road = np.abs(lines[np.concatenate([head, tail])]) - 1
    ends_m = np.hstack([head_m, tail_m]).clip(roads.start_m[road], roads.end_m[road])
    parts_m, part = np.unique(ends_m.T, axis=0, return_inverse=True)

    sites = routes.site_lonlat
    site = np.concatenate([sites.index.get_indexer(lanes[end]) for end in ("from", "to")])
    at_m = np.concatenate([ends_m[0, : len(lanes)], ends_m[1, len(lanes) :]])
    joins, join = np.unique(np.column_stack([site, at_m]), axis=0, return_inverse=True)
    # The straight line from a site to a track stands for a spur.
    join_kinds = np.full(len(joins), "", dtype=object)
    join_kinds[join.ravel()[routes.road_kinds[road] == RAIL]] = RAIL

    np.abs(lines, out=lines)
    is_used = np.zeros(len(roads) + 1, dtype=bool)
    is_used[lines] = True
    whole = np.flatnonzero(is_used[1:])
    lines = (np.cumsum(is_used) - 2).astype(np.int32)[lines]
    lines[np.concatenate([head, tail])] = len(whole) + part.ravel()
    lines[np.concatenate([origin, destination])] = len(whole) + len(parts_m) + join.ravel()
    pieces = [
        roads.select(whole),
        roads.cut(parts_m[:, 0], parts_m[:, 1]),
        Polylines.straight(sites.to_numpy()[joins[:, 0].astype(int)], roads.locate(joins[:, 1])),
    ]
    part_road = np.searchsorted(roads.start_m, parts_m.mean(axis=1), side="right") - 1
    kinds = np.append(routes.road_kinds[np.append(whole, part_road)], join_kinds)
    return Polylines.joined(pieces), kinds, lines, first


@compiled
def _expand_roads(
    rows: Ints,
    first_road: Ints,
    is_backwards: np.ndarray,
    listed: np.ndarray,
    list_first: Ints,
    shares: Ints,
) -> tuple[np.ndarray, Ints]:
    """List each route's signed roads between two zeros, from the end that it shares."""
    first = np.zeros(len(rows) + 1, np.int64)
    for lane in range(len(rows)):
        size, row, skip = 2 + (first_road[lane] != 0), rows[lane], 0
        while row >= 0:
            size += list_first[row + 1] - list_first[row] - skip
            row, skip = shares[row, 0], shares[row, 1]
        first[lane + 1] = first[lane] + size
    roads = np.zeros(first[-1], np.int32)
    for lane in range(len(rows)):
        at, row, skip = first[lane + 1] - 2, rows[lane], 0
        if is_backwards[lane]:
            roads[first[lane] + 1] = first_road[lane]
        elif first_road[lane]:
            roads[at] = first_road[lane]
            at -= 1
        while row >= 0:
            for entry in range(list_first[row] + skip, list_first[row + 1]):
                roads[at] = listed[entry]
                at -= 1
            row, skip = shares[row, 0], shares[row, 1]
    return roads, first


@compiled
def _count_paths(
    order: Ints,
    lines: np.ndarray,
    first: Ints,
    near: Bands,
    people_each: Floats,
    label: Ints,
    labels: int,
) -> tuple[Floats, np.ndarray, Ints]:
    """Return the people and labels near each path in `order`, and how many labels each has.

    Dots are marked line by line, and unmarked back to where the next path turns off.
    """
    marked = np.zeros(len(people_each), np.uint64)
    people, reached = np.zeros(labels), np.empty(labels, np.int32)
    room = min(len(near.block), 64 * len(people_each))
    undo_block, undo_mask = np.empty(room, np.int32), np.empty(room, np.uint64)
    undo_people, size_before = np.empty(room), np.zeros(len(lines) + 1, np.int64)
    all_people, all_labels = np.empty(labels), np.empty(labels, np.int32)
    sizes = np.empty(len(order), np.int64)
    size = count = used = last_begin = last_end = 0
    for index in range(len(order)):
        begin, end, same = first[order[index]], first[order[index] + 1], 0
        while same < min(end - begin, last_end - last_begin) and (
            lines[begin + same] == lines[last_begin + same]
        ):
            same += 1
        while size > size_before[same]:
            size -= 1
            marked[undo_block[size]] ^= undo_mask[size]
            people[label[undo_block[size]]] = undo_people[size]
            count -= undo_people[size] == 0
        for at in range(begin + same, end):
            for entry in range(near.first[lines[at]], near.first[lines[at] + 1]):
                block = near.block[entry]
                new = near.mask[entry] & ~marked[block]
                if new:
                    before = people[label[block]]
                    if before == 0:
                        reached[count] = label[block]
                        count += 1
                    undo_block[size], undo_mask[size], undo_people[size] = block, new, before
                    size += 1
                    marked[block] |= new
                    people[label[block]] = before + count_bits(new) * people_each[block]
            size_before[at - begin + 1] = size
        if used + count > len(all_people):
            all_people = np.concatenate((all_people, all_people))
            all_labels = np.concatenate((all_labels, all_labels))
        for at in range(count):
            all_people[used + at], all_labels[used + at] = people[reached[at]], reached[at]
        sizes[index], used, last_begin, last_end = count, used + count, begin, end
    return all_people[:used], all_labels[:used], sizes
