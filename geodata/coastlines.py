"""Land and sea from coastlines, and a packaged world atlas for road files that have no coast.

A coastline has the land on its left, as in OpenStreetMap. The atlas has Natural Earth's coasts,
rivers, borders and large towns at 1:10 million, so a line may be off by a kilometre or two.
"""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import shapely

from geodata.arrays import Bools, Floats, Shapes
from geodata.mercator import Bounds

_ASIDE_DEGREES = 1e-8
# How far beyond its roads an extract's coast is believed.
_REACH_DEGREES = 0.03

ATLAS_FILE = Path(__file__).with_name("atlas.parquet")
STEPS_PER_DEGREE = 1000
ATLAS_CREDIT = "Natural Earth (public domain)"


def sea_around(coast: Shapes, on_land: Shapes) -> tuple[Any, Any]:
    """Return the sea that an extract's coast outlines, and the area in which it is known."""
    if not len(coast):
        return shapely.Polygon(), shapely.Polygon()
    joined = shapely.line_merge(shapely.multilinestrings(shapely.get_parts(coast)), directed=True)
    lines = shapely.get_parts(joined)
    vertices = shapely.get_coordinates(np.append(on_land, lines[shapely.is_closed(lines)]))
    known = shapely.linestrings(vertices).convex_hull.buffer(_REACH_DEGREES)
    return known.difference(land_within(_led_out(lines, known), known)), known


def land_within(coast: Shapes, area: Any) -> Any:
    """Return the part of an area that the coastlines do not cut off as sea."""
    coast = shapely.get_parts(shapely.clip_by_rect(coast, *shapely.buffer(area, 1e-4).bounds))
    edges = shapely.union_all(np.append(coast, area.boundary))
    faces = shapely.get_parts(shapely.polygonize([edges]))
    faces = faces[shapely.contains(area, shapely.point_on_surface(faces))]
    xy, line = shapely.get_coordinates(coast, return_index=True)
    step = np.diff(xy, axis=0)[line[1:] == line[:-1]]
    start = xy[:-1][line[1:] == line[:-1]]
    left = step[:, ::-1] * (-1, 1) / np.hypot(*step.T).clip(min=1e-12)[:, None] * _ASIDE_DEGREES
    is_land, is_sea = (_touched(faces, start, step, side * left) for side in (1, -1))
    # A coast that stops short cuts nothing off: the same face is on both of its sides.
    return shapely.multipolygons(faces[is_land | ~is_sea])


def read_atlas(window: Bounds) -> pd.DataFrame:
    """Return the `kind`, `name` and `geometry` of the atlas's features that overlap a box."""
    table = _atlas()
    box = np.column_stack([table[side].to_numpy() for side in ("west", "south", "east", "north")])
    low, high = np.reshape(window, (2, 2)) * STEPS_PER_DEGREE
    is_near = ((box[:, :2] <= high) & (box[:, 2:] >= low)).all(axis=1)
    features = []
    for row in table.filter(is_near).to_pylist():
        # Each vertex is a step from the one before, and the first from the south-west corner.
        steps = np.column_stack([row["x"], row["y"]]).cumsum(axis=0)
        lonlat = (steps + np.array([row["west"], row["south"]])) / STEPS_PER_DEGREE
        shape = shapely.LineString(lonlat) if len(lonlat) > 1 else shapely.Point(lonlat[0])
        features.append((row["kind"], row["name"], shape))
    return pd.DataFrame(features, columns=["kind", "name", "geometry"])


@cache
def _atlas() -> Any:
    return pq.ParquetFile(ATLAS_FILE).read()


def _touched(faces: Shapes, start: Floats, step: Floats, aside: Floats) -> Bools:
    """Return whether each face lies beside some segment, on the side that `aside` points to."""
    ends = np.stack([start + 0.01 * step, start + 0.99 * step], 1)
    beside = shapely.linestrings(ends + aside[:, None])
    inner = shapely.buffer(faces, -_ASIDE_DEGREES / 2)
    return np.isin(np.arange(len(faces)), shapely.STRtree(beside).query(inner, "intersects")[0])


def _led_out(lines: Shapes, area: Any) -> Shapes:
    """Extend the coasts that an extract cuts short straight to the edge of an area."""
    led = []
    for line in lines:
        xy = shapely.get_coordinates(line)
        if not line.is_closed:
            ends = shapely.points(xy[[0, -1]])
            edge = shapely.get_coordinates(shapely.shortest_line(ends, area.exterior))[1::2]
            beyond = np.where(shapely.contains(area, ends)[:, None], 1.01 * (edge - xy[[0, -1]]), 0)
            xy = np.vstack([xy[0] + beyond[0], xy, xy[-1] + beyond[1]])
        led.append(shapely.LineString(xy))
    return np.array(led, object)
