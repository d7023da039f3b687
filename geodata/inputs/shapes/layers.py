"""Read a layer of shapes, and refuse one that cannot be what the user meant."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from geodata import plane
from geodata.errors import InputError, Problem, counted, listing, raise_some
from geodata.inputs.files.archives import unpacked
from geodata.inputs.files.map_layers import to_wgs84
from geodata.inputs.files.sources import Source
from geodata.inputs.files.table_files import read_table
from geodata.inputs.sections import MapLayer
from geodata.inputs.shapes.features import Features, mended
from geodata.inputs.shapes.osm import is_osm, read_osm, with_other_tags
from geodata.inputs.tables.columns import AXIS_HEADERS, coordinates
from geodata.inputs.tables.filters import rows_where
from geodata.inputs.tables.text import TextTable

NEAR_M = 50_000


def read_layer(source: Source, keys: MapLayer) -> tuple[Features, list[str]]:
    """The features that the keys choose, and warnings."""
    features, _, warnings = read_layer_with_table(source, keys, ())
    return features, warnings


def read_layer_with_table(
    source: Source, keys: MapLayer, columns: Sequence[str]
) -> tuple[Features, TextTable, list[str]]:
    """The same with the file's table, in which some `columns` are looked for."""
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
    kept, doubts = rows_where(table, keys.where or {})
    warnings = [*table.warnings, *doubts]
    if isinstance(table.cells, gpd.GeoDataFrame):
        drawn = table.cells.geometry[kept]
    else:
        xy = coordinates(table, keys.crs, "crs")
        points = np.where(xy.notna().all(axis=1), shapely.points(xy), None)
        drawn = gpd.GeoSeries(points, xy.index)[kept]
    _require_finite(drawn, file)
    # Mended first, as only a valid shape's long edges keep their course into another CRS.
    layer = gpd.GeoDataFrame(geometry=mended(np.asarray(drawn, object)), crs=drawn.crs)
    shapes = np.asarray(to_wgs84(layer, file, keys.crs, "crs").geometry, object)
    features = Features.of(mended(shapes), drawn.index.to_numpy(np.int64))
    if not len(features):
        raise InputError([Problem(file, "None of its features has a shape.", "Give a map layer.")])
    if len(lost := drawn.index.difference(features.rows)):
        warnings.append(
            f"{file} gives no position for {counted(len(lost), 'feature')}, which cannot "
            f"be taken into account (rows {listing(lost)})."
        )
    return features, table, warnings


def require_near(features: Features, region: plane.Bounds, file: str, setback_m: float = 0) -> None:
    """Refuse a layer that lies elsewhere on the earth, as one with a wrong CRS does."""
    near = np.array(plane.bounds(np.reshape(region, (2, 2)), NEAR_M + setback_m))

    def overlaps(box: Any) -> bool:
        return bool((box[:2] <= near[2:]).all() and (box[2:] >= near[:2]).all())

    span = shapely.total_bounds(features.shapes)
    if overlaps(span):
        return
    message = (
        f"Its features lie nowhere near the study: they span {plane.describe(span)}, "
        f"and the study {plane.describe(region)}."
    )
    fix = 'Check that it is the right file, and set its true crs, such as "EPSG:3035".'
    if overlaps(span[[1, 0, 3, 2]]):
        fix = "Its lon and lat seem to be swapped. Save it with them the other way round."
    raise InputError([Problem(file, message, fix)])


def _require_finite(drawn: Any, file: str) -> None:
    """Mending would drop such a vertex, and with it a part of the feature."""
    xy, shape = shapely.get_coordinates(np.asarray(drawn, object), return_index=True)
    rows = drawn.index[np.unique(shape[~np.isfinite(xy).all(axis=1)])]
    raise_some(Problem(file, "A coordinate is not a number.", "Redraw it.", row) for row in rows)
