"""Spread people over dots of about one person each, packed 64 to a block.

A polygon gets a lattice as fine as its density calls for, so a state costs no more than its people
do, and a set of residents is a few bit masks. A point stays where it is, as a block of one dot.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from geodata import mercator
from geodata.arrays import Bits, Floats, Ints, Shapes, item_indices, starts
from geodata.compiled import compiled, on_all_cores

SIDE = 8
ROW_HEIGHT = 400.0
# Wider than the plane, so that one sorted key orders blocks by row and then by x.
ROW_STRIDE = 1e8

# Streets and census grids follow the compass. A lattice that did too would err the same way all
# along them, so it is turned to the slope that is furthest from every simple ratio.
_GOLDEN = (5**0.5 - 1) / 2
_COS, _SIN = np.array([1, _GOLDEN]) / np.hypot(1, _GOLDEN)
_TURN = np.array([[_COS, _SIN], [-_SIN, _COS]])
_ROW, _COLUMN = np.array(np.divmod(np.arange(SIDE * SIDE), SIDE)) - (SIDE - 1) / 2
DOT_X = _COLUMN * _COS - _ROW * _SIN
DOT_Y = _COLUMN * _SIN + _ROW * _COS
BLOCK_RADIUS = float(np.hypot(DOT_X, DOT_Y).max())

_WIDEST_SPACING_M = 100
_FINE_BAND_M = 1200
_FEWEST_DOTS = 16
_MAX_DOTS_ACROSS = 8000
_ZONES_AT_ONCE = 2000
_POINT, _POLYGON = 0, 3


class Dots(NamedTuple):
    """Blocks of dots, sorted by `key`. Bit `i` is at `(x, y) + spacing * (DOT_X[i], DOT_Y[i])`."""

    key: Floats
    x: Floats
    y: Floats
    spacing: Floats
    bits: Bits
    people_each: Floats
    widest_radius: float


def coarseness(band_m: float) -> float:
    """Return the people per dot along routes. In a wide band, one each would cost too much."""
    return max(1, (band_m / _FINE_BAND_M) ** 2)


def spread(zones: pd.DataFrame, people_per_dot: float = 1) -> Dots:
    """Turn zones that have `people` and a `geometry` into dots. Each zone's total is conserved."""
    return spread_by_zone(zones, people_per_dot)[0]


def spread_by_zone(zones: pd.DataFrame, people_per_dot: float = 1) -> tuple[Dots, Ints]:
    """Turn zones into dots, and also return the position in `zones` of each block's zone."""
    people, shapes = zones["people"].to_numpy(float), zones["geometry"].to_numpy()
    inhabited = np.flatnonzero(people > 0)
    # A state's zones are taken a few at a time, as their lattices need far more room than dots.
    batches = np.array_split(inhabited, len(inhabited) // _ZONES_AT_ONCE + 1)
    blocks = on_all_cores(lambda rows: _blocks(people, shapes, rows, people_per_dot), batches)
    columns = list(map(np.concatenate, zip(*blocks, strict=True)))
    columns.insert(0, np.floor(columns[1] / ROW_HEIGHT) * ROW_STRIDE + columns[0])
    order = np.argsort(columns[0], kind="stable")
    key, x, y, spacing, bits, each, zone = (columns.pop(0)[order] for _ in range(len(columns)))
    return Dots(key, x, y, spacing, bits, each, float(spacing.max(initial=0)) * BLOCK_RADIUS), zone


def _blocks(by_zone: Floats, shapes: Shapes, rows: Ints, people_per_dot: float) -> list[np.ndarray]:
    """Return the x, y, spacing, bits, people per dot and zone of each block of some zones."""
    parts, people, zone = _parts(by_zone[rows], shapes[rows])
    is_area = shapely.get_type_id(parts) == _POLYGON
    polygons = shapely.transform(parts[is_area], mercator.project)
    polygon, xy, spacing, bits = lattice(polygons, people[is_area] / people_per_dot)
    # A dot far from the equator stands for less ground, and so for fewer people.
    ground = mercator.scale(xy[:, 1]) ** -2
    share = np.bincount(polygon, ground * np.bitwise_count(bits), len(polygons))
    each = people[is_area][polygon] * ground / share[polygon]
    alone = ~is_area
    alone[is_area] = share == 0  # A sliver that slipped between the dots.
    points = mercator.project(shapely.get_coordinates(shapely.centroid(parts[alone])))
    return [
        *np.concatenate([xy, points]).T,
        np.concatenate([spacing, np.zeros(len(points))]),
        np.concatenate([bits, np.ones(len(points), np.uint64)]),
        np.concatenate([each, people[alone]]),
        rows[np.concatenate([zone[is_area][polygon], zone[alone]])],
    ]


def _parts(people: Floats, shapes: Shapes) -> tuple[Shapes, Floats, Ints]:
    """Split zones into polygons, which share the people by area, or else into single points."""
    parts, zone = shapely.get_parts(shapes, return_index=True)
    parts, part = shapely.get_parts(parts, return_index=True)  # Those of a collection's members.
    zone = zone[part]
    latitude = shapely.bounds(parts)[:, 1::2].mean(axis=1)
    size = shapely.area(parts) * np.cos(np.radians(latitude))
    size[shapely.get_type_id(parts) == _POINT] = 1e-30
    parts, zone, size = parts[size > 0], zone[size > 0], size[size > 0]
    return parts, people[zone] * size / np.bincount(zone, size)[zone], zone


def lattice(
    polygons: Shapes, dots_wanted: Floats, widest_m: float = _WIDEST_SPACING_M
) -> tuple[Ints, Floats, Floats, Bits]:
    """Return the polygon, centre, spacing and bits of each block with a dot inside a polygon."""
    if not len(polygons):
        return np.zeros(0, np.int64), np.zeros((0, 2)), np.zeros(0), np.zeros(0, np.uint64)
    _, xy, (ring_first, polygon_first_ring) = shapely.to_ragged_array(polygons)
    first = ring_first[polygon_first_ring].astype(np.int64)
    turned = xy @ _TURN.T
    low = np.minimum.reduceat(turned, first[:-1])
    extent = np.maximum.reduceat(turned, first[:-1]) - low
    spacing = np.sqrt(shapely.area(polygons) / np.maximum(dots_wanted, _FEWEST_DOTS))
    spacing = np.minimum(spacing, widest_m * mercator.scale(xy[first[:-1], 1]))
    spacing = np.maximum(spacing, extent.max(axis=1) / _MAX_DOTS_ACROSS)
    # An arbitrary shift, so that the like cells of a grid do not all err alike.
    origin = low + (low * _GOLDEN % 1 - 1) * spacing[:, None]
    vertex_polygon = item_indices(first)
    on_lattice = (turned - origin[vertex_polygon]) / spacing[vertex_polygon, None]
    closes_ring = np.zeros(len(xy), dtype=bool)
    closes_ring[ring_first[1:] - 1] = True
    across = ((extent / spacing[:, None] + 2) // SIDE + 1).astype(np.int64)
    block_first = starts(across.prod(axis=1))
    rows = np.zeros((block_first[-1], SIDE), np.uint8)
    _fill(on_lattice, closes_ring, first, across, block_first, rows)
    bits = rows.view("<u8").ravel()
    block = np.flatnonzero(bits)
    polygon = np.searchsorted(block_first, block, side="right") - 1
    row, column = np.divmod(block - block_first[polygon], across[polygon, 0])
    centre = (np.column_stack([column, row]) * SIDE + (SIDE - 1) / 2) * spacing[polygon, None]
    return polygon, (origin[polygon] + centre) @ _TURN, spacing[polygon], bits[block]


@compiled
def _fill(
    xy: Floats,
    closes_ring: np.ndarray,
    first: Ints,
    across: Ints,
    block_first: Ints,
    rows: np.ndarray,
) -> None:
    """Set the bits of the whole-numbered points inside each polygon, by the even-odd rule."""
    for polygon in range(len(first) - 1):
        width, base = across[polygon, 0], block_first[polygon]
        for vertex in range(first[polygon], first[polygon + 1]):
            if closes_ring[vertex]:
                continue
            x0, y0, x1, y1 = xy[vertex, 0], xy[vertex, 1], xy[vertex + 1, 0], xy[vertex + 1, 1]
            for y in range(int(np.ceil(min(y0, y1))), int(np.ceil(max(y0, y1)))):
                x = int(np.ceil(x0 + (x1 - x0) * (y - y0) / (y1 - y0)))
                rows[base + y // SIDE * width + x // SIDE, y % SIDE] ^= 255 << x % SIDE & 255
        # So far a crossing has flipped only the rest of its own block. Carry it to those beyond.
        for block in range(base, block_first[polygon + 1]):
            if (block - base) % width:
                for y in range(SIDE):
                    if rows[block - 1, y] & 128:
                        rows[block, y] ^= 255
