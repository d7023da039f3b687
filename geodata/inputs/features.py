"""Read the features that a study selects from a map layer, and measure distances to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyproj
import shapely

from geodata import mercator
from geodata.arrays import Floats, Ints, Shapes
from geodata.errors import InputError, Problem, raise_if_any
from geodata.inputs.archives import unpacked
from geodata.inputs.geometry_repair import repair_shapes, single_parts
from geodata.inputs.osm_features import is_osm, read_osm, with_other_tags
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import AXIS_HEADERS, coordinates, filter_rows
from geodata.inputs.text_table import TextTable
from geodata.inputs.toml_sections import MapLayer
from geodata.inputs.vector_files import read_table, to_wgs84
from geodata.messages import counted, listing

GEOD = pyproj.Geod(ellps="WGS84")

# An edge this short, beside the distance measured, is straight to a millimetre in any projection.
_EDGE_M, _EDGE_SHARE = 50, 0.005
# A layer farther than this from the region is taken to be misplaced.
NEAR_M = 50_000


@dataclass(frozen=True)
class Features:
    """The single points, lines and polygons of a map layer."""

    shapes: Shapes  # valid and in WGS84; a feature with several parts has one shape for each
    rows: Ints  # the row in the file of each shape

    @classmethod
    def of(cls, shapes: Shapes, rows: Ints) -> Self:
        """Build features from shapes that may have several parts, or be empty."""
        return cls(*single_parts(shapes, rows))

    def __len__(self) -> int:
        return len(np.unique(self.rows))

    @cached_property
    def areas(self) -> Self:
        is_area = shapely.get_dimensions(self.shapes) == 2
        return type(self)(self.shapes[is_area], self.rows[is_area])

    def within(self, box: mercator.Bounds) -> Shapes:
        """Return the shapes, clipped to a box."""
        frame = shapely.box(*box)
        shapes = self.shapes[np.sort(self._tree.query(frame))]
        bounds = shapely.bounds(shapes).reshape(-1, 4)
        overhangs = ((bounds[:, :2] < box[:2]) | (bounds[:, 2:] > box[2:])).any(axis=1)
        shapes[overhangs] = shapely.intersection(shapes[overhangs], frame)
        return single_parts(shapes, np.zeros(len(shapes), np.int64))[0]

    def nearest(self, lonlat: Floats) -> tuple[Floats, Ints]:
        """Return the geodesic metres from each place to the nearest feature, and its row.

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
        """Measure in the azimuthal equidistant projection, which is exact from its centre."""

        def about_the_place(lonlat: Floats) -> Floats:
            centre = np.broadcast_to(place, lonlat.shape)
            azimuth, _, metres = GEOD.inv(*centre.T.tolist(), *lonlat.T.tolist())
            angle = np.radians(azimuth)
            return np.column_stack([np.sin(angle) * metres, np.cos(angle) * metres])

        box = mercator.bounds(place[None], 1.01 * most_m + 1)
        near = np.sort(self._tree.query(shapely.box(*box)))
        edges = self.shapes[near]
        is_area = shapely.get_dimensions(edges) == 2
        edges[is_area] = shapely.boundary(edges[is_area])
        longest = max(_EDGE_M, _EDGE_SHARE * most_m) / mercator.METRES_PER_DEGREE
        edges = shapely.segmentize(shapely.clip_by_rect(edges, *box), longest)
        metres = shapely.distance(shapely.Point(0, 0), shapely.transform(edges, about_the_place))
        best = int(np.nanargmin(metres))
        return float(metres[best]), int(near[best])

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)


def read_layer(source: Source, keys: MapLayer) -> tuple[Features, list[str]]:
    """Return the features that a layer's settings select, and any warnings."""
    features, _, warnings = read_layer_with_table(source, keys, ())
    return features, warnings


def read_layer_with_table(
    source: Source, keys: MapLayer, columns: Sequence[str]
) -> tuple[Features, TextTable, list[str]]:
    """Return the selected features, the file's table with any `columns`, and warnings."""
    import geopandas as gpd

    file, source = source.name, source.saved_in(keys.encoding)
    expected = [*AXIS_HEADERS, *(keys.where or ()), *columns]
    with unpacked(source, keys.layer, "layer") as path:
        if is_osm(path):
            table = read_osm(source, path, keys, columns)
        else:
            table = read_table(source, path, expected, keys.layer, "layer", logs_warnings=False)
            table = with_other_tags(table, keys.where or {})
    if not len(table.cells):
        raise InputError([Problem(file, "It holds no feature.", "Give another, or leave it out.")])
    kept, filter_warnings = filter_rows(table, keys.where or {})
    warnings = [*table.warnings, *filter_warnings]
    if isinstance(table.cells, gpd.GeoDataFrame):
        drawn = table.cells.geometry[kept]
    else:
        xy = coordinates(table, keys.crs, "crs")
        points = np.where(xy.notna().all(axis=1), shapely.points(xy), None)
        drawn = gpd.GeoSeries(points, xy.index)[kept]
    # A repair would drop the part of a shape that has a coordinate which is not a number.
    corners, shape = shapely.get_coordinates(np.asarray(drawn, object), return_index=True)
    rows = drawn.index[np.unique(shape[~np.isfinite(corners).all(axis=1)])]
    raise_if_any(Problem(file, "A coordinate is not a number.", "Redraw it.", row) for row in rows)
    # Repair first, as only a valid shape's long edges keep their course into another CRS.
    shapes = repair_shapes(np.asarray(drawn, object), keep="outlines")
    layer = gpd.GeoDataFrame(geometry=shapes, crs=drawn.crs)
    shapes = np.asarray(to_wgs84(layer, file, keys.crs, "crs").geometry, object)
    features = Features.of(repair_shapes(shapes, keep="outlines"), drawn.index.to_numpy(np.int64))
    if not len(features):
        raise InputError([Problem(file, "None of its features has a shape.", "Give a map layer.")])
    if len(lost := drawn.index.difference(features.rows)):
        text = f"{file} gives no position for {counted(len(lost), 'feature')}"
        warnings.append(f"{text}, which cannot be taken into account (rows {listing(lost)}).")
    return features, table, warnings


def require_near(
    features: Features, region: mercator.Bounds, file: str, setback_m: float = 0
) -> None:
    """Refuse a layer that lies far from the region, as one with a wrong CRS does."""
    near = np.array(mercator.bounds(np.reshape(region, (2, 2)), NEAR_M + setback_m))

    def overlaps(box: Any) -> bool:
        return bool((box[:2] <= near[2:]).all() and (box[2:] >= near[:2]).all())

    span = shapely.total_bounds(features.shapes)
    if overlaps(span):
        return
    message = (
        f"Its features lie nowhere near the study: they span {mercator.describe_box(span)}, "
        f"and the study {mercator.describe_box(region)}."
    )
    fix = 'Check that it is the right file, and set its true crs, such as "EPSG:3035".'
    if overlaps(span[[1, 0, 3, 2]]):
        fix = "Its lon and lat seem to be swapped. Save it with them the other way round."
    raise InputError([Problem(file, message, fix)])
