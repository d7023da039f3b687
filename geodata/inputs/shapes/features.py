"""A layer's features, and true distances to them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pyproj
import shapely

from geodata import plane
from geodata.arrays import Floats, Ints
from geodata.tracks import Shapes

GEOD = pyproj.Geod(ellps="WGS84")

# An edge this short, beside the distance measured, is straight to a millimetre in any projection.
_EDGE_M, _EDGE_SHARE = 50, 0.005


@dataclass(frozen=True)
class Features:
    """Valid points, lines and polygons in WGS84, each with its row in the file."""

    shapes: Shapes
    rows: Ints

    @classmethod
    def of(cls, shapes: Shapes, rows: Ints) -> Self:
        """Features from shapes that may have parts within parts, or be empty."""
        while (shapely.get_type_id(shapes) >= shapely.GeometryType.MULTIPOINT).any():
            shapes, whole = shapely.get_parts(shapes, return_index=True)
            rows = rows[whole]
        present = ~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)
        return cls(shapes[present], rows[present])

    def __len__(self) -> int:
        return len(np.unique(self.rows))

    @cached_property
    def areas(self) -> Self:
        is_area = shapely.get_dimensions(self.shapes) == 2
        return type(self)(self.shapes[is_area], self.rows[is_area])

    def within(self, box: plane.Bounds) -> Shapes:
        """The shapes, cut to a box."""
        frame = shapely.box(*box)
        shapes = self.shapes[np.sort(self._tree.query(frame))]
        bounds = shapely.bounds(shapes).reshape(-1, 4)
        overhangs = ((bounds[:, :2] < box[:2]) | (bounds[:, 2:] > box[2:])).any(axis=1)
        shapes[overhangs] = shapely.intersection(shapes[overhangs], frame)
        return Features.of(shapes, np.zeros(len(shapes), np.int64)).shapes

    def nearest(self, lonlat: Floats) -> tuple[Floats, Ints]:
        """From each place, the metres on the ellipsoid to the nearest feature, and its row.

        Inside a polygon it is 0. The nearest in degrees only bounds how far to look.
        """
        if not len(self.shapes) or not len(lonlat):
            return np.full(len(lonlat), np.inf), np.zeros(len(lonlat), np.int64)
        points = shapely.points(lonlat)
        which = self._tree.nearest(points)
        foot = shapely.get_coordinates(shapely.shortest_line(points, self.shapes[which]))[1::2]
        metres = np.array(GEOD.inv(*lonlat.T.tolist(), *foot.T.tolist())[2])
        for at in np.flatnonzero(metres > 0):
            metres[at], which[at] = self._nearest_within(lonlat[at], metres[at])
        return metres, self.rows[which]

    def _nearest_within(self, place: Floats, most_m: float) -> tuple[float, int]:
        """Measured in the azimuthal equidistant plane about the place, which is true from it."""

        def about_the_place(lonlat: Floats) -> Floats:
            centre = np.broadcast_to(place, lonlat.shape)
            azimuth, _, metres = GEOD.inv(*centre.T.tolist(), *lonlat.T.tolist())
            angle = np.radians(azimuth)
            return np.column_stack([np.sin(angle) * metres, np.cos(angle) * metres])

        box = plane.bounds(place[None], 1.01 * most_m + 1)
        near = np.sort(self._tree.query(shapely.box(*box)))
        edges = self.shapes[near]
        is_area = shapely.get_dimensions(edges) == 2
        edges[is_area] = shapely.boundary(edges[is_area])
        longest = max(_EDGE_M, _EDGE_SHARE * most_m) / plane.METRES_PER_DEGREE
        edges = shapely.segmentize(shapely.clip_by_rect(edges, *box), longest)
        metres = shapely.distance(shapely.Point(0, 0), shapely.transform(edges, about_the_place))
        best = int(np.nanargmin(metres))
        return float(metres[best]), int(near[best])

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)


def mended(shapes: Shapes) -> Shapes:
    """Valid shapes that cover all that was drawn, even a spike or two parts that overlap."""
    shapes = shapes.copy()
    for at in np.flatnonzero(~shapely.is_missing(shapes) & ~shapely.is_valid(shapes)):
        parts = Features.of(shapes[at : at + 1], np.zeros(1, np.int64)).shapes
        outlines = shapely.boundary(parts[shapely.get_dimensions(parts) == 2])
        whole = shapely.make_valid(np.append(parts, outlines), method="structure")
        shapes[at] = shapely.geometrycollections(whole)
    return shapes
