"""Count the residents near stored routes and near sites, by any labelling of the dots.

A state's routes are too long to draw one by one. So each is spelt as a list of lines that many
share, and routes are taken in an order in which each mostly repeats the one before.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from geodata.arrays import Floats, Ints, owners, starts
from geodata.compiled import compiled
from geodata.population.dots import Dots
from geodata.population.exposure import Bands, bands, count_bits
from geodata.routing.lines import RouteBook
from geodata.routing.roadside import Roadside, Samples, sample_step_m
from geodata.tracks import Track

_SAMPLES_AT_ONCE = 10_000


def along_routes(
    book: RouteBook, dots: Dots, label: Ints, labels: int, band_m: float, roadside: Roadside | None
) -> sparse.csr_array:
    """The people within the band of each of the book's lanes, by the `label` of their block.

    With a `roadside`, each counts by the metres of road in reach and by that road's factor.
    """
    if book.lanes.empty:
        return sparse.csr_array((0, labels))
    track, kinds, lines, first = _as_lines(book)
    if roadside is None:
        return _count(bands(dots, track, band_m), lines, first, dots, label, labels)
    samples = roadside.sample(track, np.arange(len(track)), kinds, sample_step_m(band_m))
    by_line = _weighted(samples, len(track), dots, label, labels, band_m)
    driven = sparse.csr_array(
        (np.ones(len(lines), np.int8), lines, first), (len(first) - 1, len(track))
    )
    weighted = driven @ by_line
    # Someone at the very edge of the band may be in reach of no sample.
    is_missed = np.diff(weighted.indptr) == 0
    if is_missed.any():
        plain = _count(bands(dots, track, band_m), lines, first, dots, label, labels)
        weighted += sparse.diags_array(is_missed.astype(float)) @ plain
    return weighted


def _weighted(
    samples: Samples, lines: int, dots: Dots, label: Ints, labels: int, band_m: float
) -> sparse.csr_array:
    """For each line and label, the sum over its samples of people times metres times factor."""
    parts = [sparse.csr_array((lines, labels))]
    for begin in range(0, len(samples.line), _SAMPLES_AT_ONCE):
        some = Samples._make(field[begin : begin + _SAMPLES_AT_ONCE] for field in samples)
        near = bands(dots, Track.straight(some.lonlat, some.lonlat), band_m)
        sample = owners(near.first)
        people = np.bitwise_count(near.mask) * dots.people_each[near.block]
        entries = people * (some.length_m * some.factor)[sample]
        parts.append(
            sparse.csr_array((entries, (some.line[sample], label[near.block])), (lines, labels))
        )
    by_line: sparse.csr_array = sum(parts)
    by_line.eliminate_zeros()
    return by_line


def around_places(
    lonlat: Floats, dots: Dots, label: Ints, labels: int, radius_m: float
) -> sparse.csr_array:
    """The same within the radius of each place."""
    near = bands(dots, Track.straight(lonlat, lonlat), radius_m)
    lines = np.arange(len(lonlat), dtype=np.int32)
    return _count(near, lines, np.arange(len(lonlat) + 1), dots, label, labels)


def _count(
    near: Bands, lines: np.ndarray, first: Ints, dots: Dots, label: Ints, labels: int
) -> sparse.csr_array:
    spelling = [lines[a:b].tobytes() for a, b in pairwise(first.tolist())]
    order = np.array(sorted(range(len(spelling)), key=spelling.__getitem__), dtype=np.int64)
    label = np.array(label, dtype=np.int64)
    people, found, sizes = _walk(order, lines, first, near, dots.people_each, label, labels)
    counts = sparse.csr_array((people, found, starts(sizes)), shape=(len(order), labels))
    return counts[np.argsort(order)]


def _as_lines(book: RouteBook) -> tuple[Track, np.ndarray, np.ndarray, Ints]:
    """Lines, their classes, each lane's numbers among them end to end, and where each lane starts.

    A lane has a straight line to each site, a part of its first and last road, and whole roads.
    """
    lanes, roads = book.lanes, Track.of_shapes(book.road_lines)
    is_backwards = np.array(lanes["is_backwards"], dtype=bool)
    lines, first = _spell_out(
        np.array(lanes["row"], dtype=np.int64),
        np.array(lanes["first_road"], dtype=np.int64),
        is_backwards,
        np.array(book.listed_roads, dtype=np.int32),
        book.list_first,
        np.array(book.shares, dtype=np.int64, order="C"),
    )
    inward = np.where(is_backwards, 1, -1)
    origin, destination = np.where(
        is_backwards, (first[:-1], first[1:] - 1), (first[1:] - 1, first[:-1])
    )
    head, tail = origin + inward, destination - inward
    head_m, tail_m = _driven(roads, lines[head]), _driven(roads, lines[tail])
    head_m[0] += np.sign(lines[head]) * lanes["skipped_m"].to_numpy()
    tail_m[1] -= np.sign(lines[tail]) * lanes["unused_m"].to_numpy()
    is_single = head == tail
    head_m[1, is_single], tail_m[0, is_single] = tail_m[1, is_single], head_m[0, is_single]
    road = np.abs(lines[np.concatenate([head, tail])]) - 1
    ends_m = np.hstack([head_m, tail_m]).clip(roads.start_m[road], roads.end_m[road])
    parts_m, part = np.unique(ends_m.T, axis=0, return_inverse=True)

    sites = book.site_lonlat
    site = np.concatenate([sites.index.get_indexer(lanes[end]) for end in ("from", "to")])
    at_m = np.concatenate([ends_m[0, : len(lanes)], ends_m[1, len(lanes) :]])
    joins, join = np.unique(np.column_stack([site, at_m]), axis=0, return_inverse=True)

    np.abs(lines, out=lines)
    is_used = np.zeros(len(roads) + 1, dtype=bool)
    is_used[lines] = True
    whole = np.flatnonzero(is_used[1:])
    lines = (np.cumsum(is_used) - 2).astype(np.int32)[lines]
    lines[np.concatenate([head, tail])] = len(whole) + part.ravel()
    lines[np.concatenate([origin, destination])] = len(whole) + len(parts_m) + join.ravel()
    tracks = [
        roads.cut(roads.start_m[whole], roads.end_m[whole]),
        roads.cut(parts_m[:, 0], parts_m[:, 1]),
        Track.straight(sites.to_numpy()[joins[:, 0].astype(int)], roads.locate(joins[:, 1])),
    ]
    part_road = np.searchsorted(roads.start_m, parts_m.mean(axis=1), side="right") - 1
    kinds = np.append(book.road_kinds[np.append(whole, part_road)], np.full(len(joins), ""))
    return Track.joined(tracks), kinds, lines, first


def _driven(roads: Track, signed: np.ndarray) -> Floats:
    """The odometer where each road is entered, and in a second row where it is left."""
    low_m, high_m = roads.start_m[np.abs(signed) - 1], roads.end_m[np.abs(signed) - 1]
    return np.where(signed > 0, (low_m, high_m), (high_m, low_m))


@compiled
def _spell_out(
    rows: Ints,
    first_road: Ints,
    is_backwards: np.ndarray,
    listed: np.ndarray,
    list_first: Ints,
    shares: Ints,
) -> tuple[np.ndarray, Ints]:
    """Each route's signed roads between two zeros, from the end that it shares with others."""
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
def _walk(
    order: Ints,
    lines: np.ndarray,
    first: Ints,
    near: Bands,
    people_each: Floats,
    label: Ints,
    labels: int,
) -> tuple[Floats, np.ndarray, Ints]:
    """The people and labels near each path in `order`, end to end, and how many each path has.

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
