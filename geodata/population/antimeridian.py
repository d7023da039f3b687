"""Handle zones that cross the 180th meridian, or whose longitudes run from 0 to 360."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
import shapely.affinity

from geodata.arrays import Floats, Shapes
from geodata.inputs.vector_files import require_shapes, to_wgs84
from geodata.mercator import Bounds, overlaps_box

if TYPE_CHECKING:
    import geopandas as gpd

# A window ends at the meridian. People this many degrees beyond it may still be near a road.
_BEYOND = 0.25


def to_wrapped_wgs84(layer: pd.DataFrame, file: str, crs: str | None = None) -> "gpd.GeoDataFrame":
    """Reproject a layer to WGS84 from -180 to 180, and split zones at the antimeridian."""
    shapes = require_shapes(layer, file)
    if _is_in_degrees(crs or shapes.crs):
        layer = layer.set_geometry(_wrapped(shapes.to_numpy()), crs=shapes.crs)
    layer = to_wgs84(layer, file, crs, "population_crs")
    return layer.set_geometry(_wrapped(layer.geometry.to_numpy()), crs=layer.crs)


def extend_past_antimeridian(window: Bounds) -> Bounds:
    """Return a window that reaches a little past the antimeridian, if it ends there."""
    west, south, east, north = window
    if east - west > 180:
        return window
    return west - _BEYOND * (west <= -180), south, east + _BEYOND * (east >= 180), north


def shift_to_window(window: Bounds, zones: pd.DataFrame) -> pd.DataFrame:
    """Shift the zones on or just beyond the antimeridian to the window's side, in one piece."""
    west, south, east, north = extend_past_antimeridian(window)
    if west < 0 < east:
        return zones
    edge = 180 if west >= 0 else -180
    shapes = zones["geometry"].to_numpy(copy=True)
    moved = np.diff(shapely.bounds(shapes)[:, ::2]).ravel() > 180
    if max(-west, east) > 180:
        moved |= overlaps_box(zones, (west - 2 * edge, south, east - 2 * edge, north))
    shapes[moved] = shapely.transform(shapes[moved], partial(_shifted_near, edge))
    return zones.assign(geometry=shapes) if moved.any() else zones


def _is_in_degrees(crs: object) -> bool:
    import pyproj

    try:
        return crs is None or pyproj.CRS(crs).is_geographic
    except pyproj.exceptions.CRSError:  # `to_wgs84` reports it.
        return False


def _shifted_near(lon: float, lonlat: Floats) -> Floats:
    """Shift each longitude by whole turns to within 180 degrees of `lon`."""
    return lonlat - np.outer(np.round((lonlat[:, 0] - lon) / 360), (360, 0))


def _wrapped(shapes: Shapes) -> Shapes:
    bounds = shapely.bounds(shapes).reshape(-1, 4)
    if (np.abs(bounds) > (361, 91, 361, 91)).any():  # Not degrees, which `to_wgs84` reports.
        return shapes
    west, east = bounds[:, 0], bounds[:, 2]
    shapes = shapes.copy()
    beyond = (west >= 180) & (east > 180)
    shapes[beyond] = shapely.transform(shapes[beyond], lambda xy: xy - (360, 0))
    for at in np.flatnonzero(~beyond & ((east - west > 180) | (east > 180) | (west < -180))):
        pieces = [piece for part in shapely.get_parts(shapes[at]) for piece in _split(part)]
        are_areas = (shapely.get_type_id(pieces) == shapely.GeometryType.POLYGON).all()
        shapes[at] = (shapely.MultiPolygon if are_areas else shapely.GeometryCollection)(pieces)
    return shapes


def _split(part: shapely.Geometry) -> list[shapely.Geometry]:
    """Split one polygon or point at the antimeridian. No edge is taken to span 180 degrees."""
    lon = shapely.get_coordinates(part)[:, 0]
    steps = np.abs(np.diff(lon))
    if ((steps > 180) & (steps != 360)).any() or (len(lon) and np.ptp(np.abs(lon)) < 90):
        part = shapely.transform(part, partial(_shifted_near, lon[0]))
    if not shapely.area(part):
        return [shapely.transform(part, partial(_shifted_near, 0))]
    whole, pieces = shapely.make_valid(part, method="structure"), []
    for turn in (-360, 0, 360):
        side = shapely.intersection(whole, shapely.box(turn - 180, -91, turn + 180, 91))
        pieces += [shapely.affinity.translate(p, -turn) for p in shapely.get_parts(side) if p.area]
    return pieces
