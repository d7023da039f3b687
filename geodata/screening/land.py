"""The land that the rules leave, as polygons.

They give areas, the map and places to try. No verdict on a setback rests on them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyproj
import shapely

from geodata import plane
from geodata.arrays import Floats
from geodata.inputs.features import Features
from geodata.tracks import Shapes

M2_PER_HA = 1e4

_LONGEST_EDGE_M = 1000
# A polygon drawn this much wider than a circle has its area, at 16 segments to the quarter.
_ROUNDING = 1.001
_DETAIL = 5e-4
_MANY_VERTICES = 100
_FEW_SHAPES = 300


@dataclass(frozen=True)
class Sheet:
    """An equal-area plane in metres about a place. 250 km out, lengths are off by 0.02%."""

    projection: pyproj.Proj

    @classmethod
    def about(cls, box: plane.Bounds) -> Self:
        lon, lat = np.reshape(box, (2, 2)).mean(axis=0).tolist()
        return cls(pyproj.Proj(proj="laea", lon_0=lon, lat_0=lat, ellps="WGS84"))

    def xy(self, lonlat: Floats) -> Floats:
        return np.column_stack(self.projection(*lonlat.T))

    def lonlat(self, xy: Floats) -> Floats:
        return np.column_stack(self.projection(xy[:, 0], xy[:, 1], inverse=True))

    def flat(self, shapes: Shapes) -> Shapes:
        """WGS84 shapes on the sheet."""
        longest = _LONGEST_EDGE_M / plane.METRES_PER_DEGREE
        shapes, long = shapes.copy(), shapely.length(shapes) > longest
        shapes[long] = shapely.segmentize(shapes[long], longest)
        return _valid(shapely.transform(shapes, self.xy))

    def on_earth(self, area: Any) -> Any:
        """Polygons of the sheet in WGS84."""
        parts = shapely.segmentize(polygons(area), _LONGEST_EDGE_M)
        return as_one(_valid(shapely.transform(parts, self.lonlat)))


@dataclass(frozen=True)
class Land:
    """On the `sheet`: the ground that is `searched`, and what each setback alone `leaves`."""

    sheet: Sheet
    searched: Any
    leaves: tuple[Any, ...]
    slack_m: float

    @classmethod
    def of(cls, sheet: Sheet, searched: Any, setbacks: Sequence[tuple[Features, float]]) -> Self:
        outline = shapely.get_coordinates(sheet.on_earth(shapely.convex_hull(searched)))
        leaves = []
        for features, setback_m in setbacks:
            near = features if setback_m else features.areas
            shapes = sheet.flat(near.within(plane.bounds(outline, 1.01 * setback_m + 100)))
            leaves.append(beyond(searched, shapes, setback_m * _ROUNDING))
        widest_m = max((setback_m for _, setback_m in setbacks), default=0)
        return cls(sheet, searched, tuple(leaves), slack_m=1 + 0.01 * widest_m)

    @cached_property
    def patches(self) -> Shapes:
        """Each piece of land that is clear of every setback."""
        clear = self.searched
        for left in self.leaves:
            clear = left if clear is self.searched else as_one(shapely.intersection(clear, left))
        return polygons(clear)

    def patch_ha(self, lonlat: Floats) -> Floats:
        """The area of the patch at each place, which may lie just within a setback as drawn."""
        points, hectares = shapely.points(self.sheet.xy(lonlat)), np.zeros(len(lonlat))
        place, patch = shapely.STRtree(self.patches).query_nearest(points, self.slack_m)
        hectares[place] = shapely.area(self.patches[patch]) / M2_PER_HA
        return hectares


def beyond(ground: Any, shapes: Shapes, distance_m: float, *, quarter_segments: int = 16) -> Any:
    """The part of the ground that is farther than a distance from every shape.

    Most of a town's houses or streets add nothing to their neighbours' buffers. So a thin sample
    goes first, and after it only those that are still near ground that is left.
    """
    intricate = shapely.get_num_coordinates(shapes) > _MANY_VERTICES
    shapes = shapes.copy()
    shapes[intricate] = shapely.simplify(shapes[intricate], distance_m * _DETAIL)
    for cell_m in distance_m * np.array([1.2, 0.3, 0.08, 0]):
        shapely.prepare(ground)
        shapes = shapes[shapely.dwithin(ground, shapes, distance_m)]
        now = _one_per_cell(shapes, cell_m)
        zones = shapes[now]
        if distance_m:
            zones = shapely.buffer(zones, distance_m, quad_segs=quarter_segments)
        ground = as_one(shapely.difference(ground, shapely.union_all(zones)))
        if not len(shapes := np.delete(shapes, now)):
            break
    return ground


def polygons(area: Any) -> Shapes:
    """The polygons in some shapes, without the lines and points that an overlay may leave."""
    shapes = np.atleast_1d(np.array(area, object))
    return Features.of(shapes, np.zeros(len(shapes), np.int64)).areas.shapes


def as_one(area: Any) -> Any:
    """Polygons that do not overlap as one shape, which may be empty."""
    return shapely.MultiPolygon(polygons(area).tolist())


def _one_per_cell(shapes: Shapes, cell_m: float) -> Any:
    """A sample of the shapes, or all of them if that would save little."""
    if cell_m and len(shapes) > _FEW_SHAPES:
        cell = shapely.bounds(shapes)[:, :2] // cell_m
        first = np.unique(cell[:, 0] + 1j * cell[:, 1], return_index=True)[1]
        if len(first) < 0.7 * len(shapes):
            return first
    return np.arange(len(shapes))


def _valid(shapes: Shapes) -> Shapes:
    """Edges that nearly touch may cross in another projection."""
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
    return shapes
