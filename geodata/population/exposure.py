"""Count the residents within a distance of places and of lines."""

from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

import numpy as np

from geodata import mercator
from geodata.arrays import Bits, Floats, Ints, starts
from geodata.compiled import compiled, on_all_cores
from geodata.linear_referencing import Polylines
from geodata.population.dots import BLOCK_RADIUS, DOT_X, DOT_Y, ROW_HEIGHT, ROW_STRIDE, Dots

_ONE = np.uint64(1)
_POINTS_AT_ONCE = 20_000
_LINES_AT_ONCE = 5000
# More than the rounding of a block's key, in units of the plane.
_SPARE = 0.01


class Bands(NamedTuple):
    """The dots near each line `i`: `mask[j]` of `block[j]`, for `first[i] <= j < first[i + 1]`."""

    first: Ints
    block: np.ndarray
    mask: Bits


def people_around(dots: Dots, lonlat: Floats, radius_m: float) -> tuple[Floats, Floats]:
    """Count the people within a radius of each place, plainly and weighted by 1 - d/radius."""
    xy = mercator.project(lonlat)
    return _around(dots, xy, radius_m * mercator.scale(xy[:, 1]))


def estimate_people_within(dots: Dots, xy: Floats, radius_m: float) -> Floats:
    """Estimate the people within a radius of each plane point, well enough to steer a search."""
    return _in_batches(_estimate_within, dots, xy, radius_m)


def people_within(dots: Dots, xy: Floats, radius_m: float) -> Floats:
    """Count exactly the people within a radius of each point of the plane."""
    return _in_batches(_people_within, dots, xy, radius_m)


def _in_batches(
    count: Callable[[Dots, Floats, Floats], Floats], dots: Dots, xy: Floats, radius_m: float
) -> Floats:
    def count_batch(batch: Floats) -> Floats:
        return count(dots, batch, radius_m * mercator.scale(batch[:, 1]))

    batches = np.array_split(xy, len(xy) // _POINTS_AT_ONCE + 1)
    return np.concatenate(list(on_all_cores(count_batch, batches)))


def bands(dots: Dots, track: Polylines, band_m: float | Floats) -> Bands:
    """Return the residents within `band_m` of each line. It may differ from segment to segment."""
    radius = band_m * mercator.scale(track.midpoints()[:, 1])
    # Room for the worst case of one line; the kernel stops when less than that is left.
    room = 2 * len(dots.key) + (1 << 20)

    def fill(begin: int) -> list[tuple[Ints, np.ndarray, Bits]]:
        pieces, vertex_first = [], track.first[begin : begin + _LINES_AT_ONCE + 1]
        while len(vertex_first) > 1:
            first = np.zeros(len(vertex_first), np.int64)
            near = Bands(first, np.empty(room, np.int32), np.empty(room, np.uint64))
            done = _bands(dots, track.xy, vertex_first, radius, near)
            sizes, used = np.diff(first[: done + 1]), first[done]
            pieces.append((sizes, near.block[:used], near.mask[:used]))
            vertex_first = vertex_first[done:]
        return pieces

    batches = on_all_cores(fill, range(0, len(track), _LINES_AT_ONCE))
    sizes, block, mask = map(np.concatenate, zip(*chain(*batches), strict=True))
    return Bands(starts(sizes), block, mask)


def beyond(dots: Dots, near: Bands, line: Ints, before: Ints) -> Bands:
    """Return the residents near each `line` who are not near the line `before`, unless -1."""
    room, first = np.diff(near.first)[line].sum(), np.zeros(len(line) + 1, np.int64)
    new = Bands(first, np.empty(room, np.int32), np.empty(room, np.uint64))
    _beyond(near, line, before, np.zeros(len(dots.key), np.uint64), new)
    return Bands(first, new.block[: first[-1]], new.mask[: first[-1]])


@compiled
def _nearby(
    dots: Dots, x0: float, y0: float, x1: float, y1: float, reach: float, out: np.ndarray
) -> int:
    """List the blocks that may have a dot within `reach` of a segment, and return how many."""
    west, south, east, north = min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1)
    widest, count = reach + dots.widest_radius, 0
    for row in range(int((south - widest) // ROW_HEIGHT), int((north + widest) // ROW_HEIGHT) + 1):
        begin = _first_from(dots.key, row * ROW_STRIDE + west - widest - _SPARE)
        for block in range(begin, _first_from(dots.key, row * ROW_STRIDE + east + widest + _SPARE)):
            across = max(west - dots.x[block], dots.x[block] - east, 0.0)
            up = max(south - dots.y[block], dots.y[block] - north, 0.0)
            own = reach + BLOCK_RADIUS * dots.spacing[block] + _SPARE
            # Counting is quicker here than a branch, which could not be predicted.
            out[count] = block
            count += across * across + up * up <= own * own
    return count


@compiled
def _first_from(keys: Floats, least: float) -> np.uint64:
    """Return the index of the first sorted key from `least` on. NumPy's is slow to compile."""
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] < least:
            low = middle + 1
        else:
            high = middle
    return np.uint64(low)


@compiled
def _around(dots: Dots, xy: Floats, radius: Floats) -> tuple[Floats, Floats]:
    people, weighted = np.zeros(len(xy)), np.zeros(len(xy))
    nearby = np.empty(len(dots.key), np.uint32)
    for place in range(len(xy)):
        x, y = xy[place, 0], xy[place, 1]
        for index in range(_nearby(dots, x, y, x, y, radius[place], nearby)):
            block = nearby[index]
            # A point is the first dot of its block, and has no other.
            for dot in range(len(DOT_X) if dots.spacing[block] else 1):
                if dots.bits[block] >> np.uint64(dot) & _ONE:
                    east = dots.x[block] + dots.spacing[block] * DOT_X[dot] - x
                    north = dots.y[block] + dots.spacing[block] * DOT_Y[dot] - y
                    closeness = 1 - np.sqrt(east * east + north * north) / radius[place]
                    if closeness >= 0:
                        people[place] += dots.people_each[block]
                        weighted[place] += dots.people_each[block] * closeness
    return people, weighted


@compiled
def _estimate_within(dots: Dots, xy: Floats, radius: Floats) -> Floats:
    people = np.zeros(len(xy))
    nearby = np.empty(len(dots.key), np.uint32)
    for place in range(len(xy)):
        x, y = xy[place, 0], xy[place, 1]
        for index in range(_nearby(dots, x, y, x, y, radius[place], nearby)):
            block = nearby[index]
            inside = radius[place] - np.sqrt((dots.x[block] - x) ** 2 + (dots.y[block] - y) ** 2)
            share = 0.5 + inside / (2 * BLOCK_RADIUS * dots.spacing[block] + 1e-9)
            if share > 0:
                people[place] += (
                    min(share, 1.0) * count_bits(dots.bits[block]) * dots.people_each[block]
                )
    return people


@compiled
def _people_within(dots: Dots, xy: Floats, radius: Floats) -> Floats:
    people = np.zeros(len(xy))
    nearby = np.empty(len(dots.key), np.uint32)
    for place in range(len(xy)):
        x, y = xy[place, 0], xy[place, 1]
        for index in range(_nearby(dots, x, y, x, y, radius[place], nearby)):
            block = nearby[index]
            east, north = dots.x[block] - x, dots.y[block] - y
            mask = _within(east, north, dots.spacing[block], 0.0, 0.0, radius[place])
            people[place] += count_bits(mask & dots.bits[block]) * dots.people_each[block]
    return people


@compiled
def _bands(dots: Dots, xy: Floats, vertex_first: Ints, radius: Floats, near: Bands) -> int:
    """Fill in the lines while there is room, and return the first one left."""
    first, blocks, masks = near
    nearby = np.empty(len(dots.key), np.uint32)
    band_masks = np.zeros(len(dots.key), np.uint64)
    used = line = 0
    while line < len(first) - 1 and used + len(dots.key) <= len(blocks):
        line_start = used
        for at in range(vertex_first[line], vertex_first[line + 1] - 1):
            x0, y0, x1, y1 = xy[at, 0], xy[at, 1], xy[at + 1, 0], xy[at + 1, 1]
            for index in range(_nearby(dots, x0, y0, x1, y1, radius[at], nearby)):
                block = nearby[index]
                if band_masks[block] == dots.bits[block]:
                    continue
                x, y, spacing = dots.x[block] - x0, dots.y[block] - y0, dots.spacing[block]
                mask = dots.bits[block] & _within(x, y, spacing, x1 - x0, y1 - y0, radius[at])
                if mask and not band_masks[block]:
                    blocks[used] = block
                    used += 1
                band_masks[block] |= mask
        for entry in range(line_start, used):
            masks[entry] = band_masks[blocks[entry]]
            band_masks[blocks[entry]] = 0
        first[line + 1] = used
        line += 1
    return line


@compiled
def _beyond(near: Bands, line: Ints, before: Ints, passed: Bits, new: Bands) -> None:
    used = 0
    for index in range(len(line)):
        # For -1, this runs from the end of the last line to 0, and so is empty.
        earlier = range(near.first[before[index]], near.first[before[index] + 1])
        for entry in earlier:
            passed[near.block[entry]] = near.mask[entry]
        for entry in range(near.first[line[index]], near.first[line[index] + 1]):
            new.block[used] = near.block[entry]
            new.mask[used] = near.mask[entry] & ~passed[near.block[entry]]
            used += new.mask[used] != 0
        for entry in earlier:
            passed[near.block[entry]] = 0
        new.first[index + 1] = used


@compiled
def _within(x: float, y: float, spacing: float, dx: float, dy: float, radius: float) -> np.uint64:
    """Return the mask of a block's dots within `radius` of the segment (0, 0) to (dx, dy)."""
    inverse = 1 / max(dx * dx + dy * dy, 1e-18)
    distance = np.sqrt(_squared_distance(x, y, dx, dy, inverse))
    mask = np.uint64(0)
    if distance + spacing * BLOCK_RADIUS <= radius:
        return ~mask
    if distance - spacing * BLOCK_RADIUS <= radius:
        for dot in range(len(DOT_X)):
            east, north = x + spacing * DOT_X[dot], y + spacing * DOT_Y[dot]
            is_near = _squared_distance(east, north, dx, dy, inverse) <= radius * radius
            mask |= np.uint64(is_near) << np.uint64(dot)
    return mask


@compiled
def _squared_distance(x: float, y: float, dx: float, dy: float, inverse: float) -> float:
    along = min(max((x * dx + y * dy) * inverse, 0.0), 1.0)
    return (x - along * dx) ** 2 + (y - along * dy) ** 2


@compiled
def count_bits(bits: np.uint64) -> int:
    """Count the set bits. The compiler turns this loop into one instruction."""
    count = 0
    while bits:
        bits &= bits - _ONE
        count += 1
    return count
