"""Assign residents to zones and districts, and count them along stored routes and around sites.

A state's routes are too long to draw one by one. So each is written as a list of lines that many
share, and routes are counted in an order in which each mostly repeats the one before.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from geodata import mercator
from geodata.arrays import Bits, Floats, Ints, Shapes, item_indices, ranks, starts
from geodata.compiled import compiled
from geodata.districts.district_layer import DistrictLayer
from geodata.errors import InputError, Note, Problem
from geodata.linear_referencing import Polylines
from geodata.mercator import Bounds, describe_box, overlaps_box
from geodata.population.dots import BLOCK_RADIUS, DOT_X, DOT_Y, Dots, spread_by_zone
from geodata.population.exposure import Bands, bands, count_bits
from geodata.routing.roadside import Roadside, Samples, sample_step_m
from geodata.routing.route_geometry import StoredRoutes

# In place of a district: the head counts of places, and the people of land without data.
VISITORS, ASSUMED = -2, -3
_BLOCKS_AT_ONCE = 20_000
# Borders drawn by two agencies always leave slivers. Fewer people than this share are no news.
_NOTABLE_SHARE = 0.001

_SAMPLES_AT_ONCE = 10_000


@dataclass(frozen=True, eq=False)
class Residents:
    """The dot map that a refresh counts, with each block of dots in one zone and one district.

    Attributes:
        piece: The row in `pieces` of each block.
        pieces: What a population `zone` and a `feature` of the districts have in common: its
            `residents`, and its row in `districts`. Outside all, `feature` and `district` are -1.
        features: The `district`, `name` and `geometry` of those in and around the region.
        districts: Each `district` and its `name`.
        notes: Overlaps and gaps.
    """

    dots: Dots
    piece: Ints
    pieces: pd.DataFrame
    features: pd.DataFrame
    districts: pd.DataFrame
    notes: tuple[Note, ...]

    @classmethod
    def of(
        cls,
        zones: pd.DataFrame,
        others: Mapping[int, pd.DataFrame],
        layer: DistrictLayer,
        window: Bounds,
        *,
        people_per_dot: float,
        file: str,
    ) -> Self:
        """Collect the people in the `window`, and those of each district that reaches into it.

        The people of each of the `others` make one further piece, with its key as `district`.
        """
        features = layer.features if layer.has_shapes else _zones_as_features(zones, layer)
        is_near = overlaps_box(features, window)
        span = describe_box(shapely.total_bounds(features["geometry"].to_numpy()))
        features = features[features["district"].isin(features["district"][is_near])]
        notes: list[Note] = []
        if layer.has_shapes:
            corners = np.vstack([shapely.bounds(features["geometry"].to_numpy()), window])
            zones = zones[overlaps_box(zones, (*corners.min(axis=0)[:2], *corners.max(axis=0)[2:]))]
            dots, zone = spread_by_zone(pd.concat([zones, *others.values()]), people_per_dot)
            dots, block, feature, overlapped = _split_blocks(dots, features["geometry"].to_numpy())
            zone = zone[block]
        else:
            zones = zones.loc[features.index]
            dots, zone = spread_by_zone(pd.concat([zones, *others.values()]), people_per_dot)
            feature, overlapped = zone, 0.0
        feature = np.where(zone < len(zones), feature, -1)
        group = np.repeat(np.arange(len(others)), [len(rows) for rows in others.values()])
        zone = np.append(np.arange(len(zones)), len(zones) + group)[zone]
        number, ids = pd.factorize(features["district"])
        pairs, piece = np.unique(zone * (len(features) + 1) + feature + 1, return_inverse=True)
        zone, feature = pairs // (len(features) + 1), pairs % (len(features) + 1) - 1
        people = np.bincount(piece, np.bitwise_count(dots.bits) * dots.people_each)
        other, zone = zone - len(zones), zone.clip(max=len(zones))
        is_near = np.append(overlaps_box(zones, window), False)[zone]
        district = np.append(number, -1)[feature]
        columns = {
            "zone": np.append(zones.index.to_numpy(int), -1)[zone],
            "feature": np.append(features.index.to_numpy(int), -1)[feature],
            "district": np.where(other < 0, district, np.array([*others])[other.clip(min=0)]),
            # Beyond the window, zones were taken only for the sake of the districts.
            "residents": np.where((feature >= 0) | is_near, people, 0),
        }
        pieces = pd.DataFrame(columns)
        if not (pieces["district"] >= 0).any():
            message = f"Nobody near the roads or the sites lives in its districts. It spans {span}."
            fix = "Check that it is the right file, its CRS, and that lon and lat are not swapped."
            raise InputError([Problem(file, message, fix)])
        if overlapped > _NOTABLE_SHARE * pieces["residents"].sum():
            text = (
                f"Shapes in {file} overlap where {overlapped:,.0f} people live. "
                "Each of them is counted once, in the smallest shape."
            )
            notes.append(Note("warning", text))
        names = features["name"][~features["district"].duplicated()].to_numpy()
        districts = pd.DataFrame({"district": ids, "name": names})
        return cls(dots, piece, pieces, features, districts, tuple(notes))

    def outlines(self) -> Shapes:
        """Return each district's features dissolved into one shape."""
        shapes = self.features["geometry"].to_numpy()
        rows = self.features.groupby(self.features["district"].to_numpy()).indices
        parts = (shapes[rows[district]] for district in self.districts["district"])
        return np.array([shapely.union_all(p) if len(p) > 1 else p[0] for p in parts], object)


def count_along_routes(
    routes: StoredRoutes,
    dots: Dots,
    label: Ints,
    labels: int,
    band_m: float,
    roadside: Roadside | None,
) -> sparse.csr_array:
    """Count the people within the band of each lane, by the `label` of their block.

    With a `roadside`, each counts by the metres of road in reach and by that road's factor.
    """
    if routes.lanes.empty:
        return sparse.csr_array((0, labels))
    polylines, kinds, lines, first = _as_lines(routes)
    if roadside is None:
        return _count(bands(dots, polylines, band_m), lines, first, dots, label, labels)
    samples = roadside.sample(polylines, np.arange(len(polylines)), kinds, sample_step_m(band_m))
    by_line = _weighted(samples, len(polylines), dots, label, labels, band_m)
    shape = len(first) - 1, len(polylines)
    weighted = sparse.csr_array((np.ones(len(lines), np.int8), lines, first), shape) @ by_line
    # Someone at the very edge of the band may be in reach of no sample.
    is_missed = np.diff(weighted.indptr) == 0
    if is_missed.any():
        plain = _count(bands(dots, polylines, band_m), lines, first, dots, label, labels)
        weighted += sparse.diags_array(is_missed.astype(float)) @ plain
    return weighted


def count_around_sites(
    lonlat: Floats, dots: Dots, label: Ints, labels: int, radius_m: float
) -> sparse.csr_array:
    """Count the people within the radius of each site, by the `label` of their block."""
    near = bands(dots, Polylines.straight(lonlat, lonlat), radius_m)
    lines = np.arange(len(lonlat), dtype=np.int32)
    return _count(near, lines, np.arange(len(lonlat) + 1), dots, label, labels)


def _zones_as_features(zones: pd.DataFrame, layer: DistrictLayer) -> pd.DataFrame:
    if len(layer.features):
        return layer.features.loc[zones.index].assign(geometry=zones["geometry"])
    rows = zones.index.astype(str)
    return zones[["geometry"]].assign(district=rows, name="Zone " + rows)


def _split_blocks(dots: Dots, shapes: Shapes) -> tuple[Dots, Ints, Ints, float]:
    """Split blocks of dots along the borders of shapes.

    Return the new blocks, each one's old block, its shape or -1, and the people in overlaps.
    """
    shapes = shapely.transform(shapes, mercator.project)
    shapely.prepare(shapes)
    reach = dots.spacing * BLOCK_RADIUS + 1e-3
    boxes = shapely.box(dots.x - reach, dots.y - reach, dots.x + reach, dots.y + reach)
    shape, block = shapely.STRtree(boxes).query(shapes, "intersects")
    order = np.lexsort((shape, shapely.area(shapes)[shape], block))
    shape, block = shape[order], block[order]
    inside = dots.bits[block]
    on_edge = np.flatnonzero(~shapely.contains_properly(shapes[shape], boxes[block]))
    for begin in range(0, len(on_edge), _BLOCKS_AT_ONCE):
        pairs = on_edge[begin : begin + _BLOCKS_AT_ONCE]
        inside[pairs] = _dots_inside(dots, block[pairs], shapes[shape[pairs]])

    left, overlapped = dots.bits.copy(), np.zeros_like(dots.bits)
    rank = ranks(starts(np.bincount(block, minlength=1)))
    for number in range(rank.max(initial=-1) + 1):
        pairs = np.flatnonzero(rank == number)
        overlapped[block[pairs]] |= inside[pairs] & ~left[block[pairs]]
        inside[pairs] &= left[block[pairs]]
        left[block[pairs]] &= ~inside[pairs]

    bits = np.concatenate([inside, left])
    block = np.concatenate([block, np.arange(len(left))])
    shape = np.concatenate([shape, np.full(len(left), -1)])
    kept = np.flatnonzero(bits)
    kept = kept[np.argsort(block[kept], kind="stable")]
    at = block[kept]
    copied = {name: getattr(dots, name)[at] for name in ("key", "x", "y", "spacing", "people_each")}
    cut = dots._replace(bits=bits[kept], **copied)
    return cut, at, shape[kept], float(np.bitwise_count(overlapped) @ dots.people_each)


def _dots_inside(dots: Dots, blocks: Ints, shapes: Shapes) -> Bits:
    """Return the dots of each block that lie in its shape, or on its edge."""
    as_bytes = dots.bits[blocks].astype("<u8").view(np.uint8).reshape(-1, 8)
    is_set = np.unpackbits(as_bytes, axis=1, bitorder="little")
    pair, dot = np.nonzero(is_set)
    at = blocks[pair]
    x, y = dots.x[at] + dots.spacing[at] * DOT_X[dot], dots.y[at] + dots.spacing[at] * DOT_Y[dot]
    is_set[pair, dot] = shapely.intersects_xy(shapes[pair], x, y)
    return np.packbits(is_set, axis=1, bitorder="little").view("<u8").ravel()


def _weighted(
    samples: Samples, lines: int, dots: Dots, label: Ints, labels: int, band_m: float
) -> sparse.csr_array:
    """Return, for each line and label, its samples' sum of people times metres times factor."""
    parts = [sparse.csr_array((lines, labels))]
    for begin in range(0, len(samples.line), _SAMPLES_AT_ONCE):
        batch = Samples._make(field[begin : begin + _SAMPLES_AT_ONCE] for field in samples)
        near = bands(dots, Polylines.straight(batch.lonlat, batch.lonlat), band_m)
        sample = item_indices(near.first)
        people = np.bitwise_count(near.mask) * dots.people_each[near.block]
        entries = people * (batch.length_m * batch.factor)[sample]
        at = batch.line[sample], label[near.block]
        parts.append(sparse.csr_array((entries, at), (lines, labels)))
    by_line: sparse.csr_array = sum(parts)
    by_line.eliminate_zeros()
    return by_line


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
    """Return the distinct lines, their classes, and each lane's lines as a ragged array.

    A lane has a straight line to each site, a part of its first and last road, and whole roads.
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
    kinds = np.append(routes.road_kinds[np.append(whole, part_road)], np.full(len(joins), ""))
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
