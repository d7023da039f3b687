"""Sites' longitudes and latitudes, from projected coordinates or from a map layer."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geodata.arrays import Floats
from geodata.errors import InputError, Problem, first_problems, raise_if_any
from geodata.inputs import text_table
from geodata.inputs.archives import unpacked
from geodata.inputs.csv_files import normalize_text
from geodata.inputs.sources import STUDY_FILE, Source, check_file_size
from geodata.inputs.table_columns import GRID_HEADERS, numeric_columns
from geodata.inputs.text_table import StoredNumber, TextTable
from geodata.inputs.vector_files import read_features, to_wgs84
from geodata.messages import listing, plural
from planner.study.columns import TABLES
from planner.study.settings import Settings
from planner.study.table_parsing import column_name, header_keys

_DECIMALS = 7  # About a centimetre, so that the noise of a projection is no change to the study.
_SHAPEFILE_NAME_LENGTH = 10
_APART_DEGREES = 0.005


def with_degrees(sites: TextTable, settings: Settings) -> TextTable:
    """Replace a table's eastings and northings in the study's `crs` by `lon` and `lat`."""
    x, y = (next((name for name in names if name in sites.cells), "") for names in GRID_HEADERS)
    given = {column_name(header): header for header in sites.cells}
    if not (x and y):
        return sites
    if not settings.crs:
        if settings.region is None or "lon" in given:
            return sites
        message = f"Eastings and northings are given in the columns {x} and {y}, but not their CRS."
        fix = (
            f'Write it in {STUDY_FILE}, as in crs = "EPSG:25832". For degrees, that is "EPSG:4326".'
        )
        raise InputError([Problem(sites.file, message, fix, sites.header_row)])
    cells = sites.cells.drop(columns=[x, y])
    lonlat = as_degrees(sites, x, y, settings.crs, "crs")
    for axis, degrees in zip(("lon", "lat"), lonlat.T.tolist(), strict=True):
        header = given.get(axis, axis)
        written = cells.get(header, [""] * len(cells))
        converted = (StoredNumber(str(d), d) if np.isfinite(d) else "" for d in degrees)
        merged = [new or old for new, old in zip(converted, written, strict=True)]
        cells[header] = pd.Series(merged, cells.index, dtype=object)
    return replace(sites, cells=cells)


def as_degrees(table: TextTable, x: str, y: str, crs: str, crs_key: str) -> Floats:
    """Convert two columns to rows of lon and lat, with NaN where both cells are blank."""
    from pyproj import Transformer
    from pyproj.exceptions import CRSError, ProjError

    xy = numeric_columns(table, [x, y])
    try:
        to_wgs84 = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except (CRSError, ProjError):
        message, fix = f"'{crs}' is not a known CRS.", 'Write its code, such as "EPSG:25832".'
        raise InputError([Problem(STUDY_FILE, message, fix, column=crs_key)]) from None
    lonlat: Floats = np.column_stack(to_wgs84.transform(*xy.to_numpy().T)).round(_DECIMALS)
    is_lost = xy.notna().any(axis=1) & ~(np.abs(lonlat) <= (180, 90)).all(axis=1)
    fix = f"Check both cells, and {crs_key}."
    raise_if_any(
        Problem(table.file, f"{x} and {y} are no place in {crs}.", fix, row)
        for row in xy.index[is_lost]
    )
    lonlat[xy.isna().all(axis=1)] = np.nan
    return lonlat


def shape_places(geometry: pd.Series, file: str) -> Floats:
    """Return each shape's lon and lat, or NaN if there is no shape."""
    shapes = geometry.to_numpy(copy=True)
    shapes[shapely.is_empty(shapes)] = None
    dimensions = shapely.get_dimensions(shapes)
    unclear = (dimensions == 1) | ((dimensions == 0) & (shapely.get_num_coordinates(shapes) > 1))
    if problems := first_problems(
        Problem(file, "This site is a line, or several points.", "Draw one point or an area.", row)
        for row in geometry.index[unclear]
    ):
        raise InputError(problems)
    shapes = shapely.make_valid(shapes)
    points = shapely.centroid(shapes)
    outside = (dimensions == 2) & ~shapely.intersects(shapes, points)
    points[outside] = shapely.point_on_surface(shapes[outside])
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)]).round(_DECIMALS)


def read_site_layer(path: Path, encoding: str | None = None) -> tuple[TextTable, dict[str, Any]]:
    """Read a layer as the `sites` table, with rows from 1, and the outlines of its areas by site.

    In the table, an area becomes a point inside it.
    """
    file, keys = path.name, header_keys(TABLES["sites"])
    check_file_size(path, file)
    source = Source(file, path, "", datetime.now(UTC), encoding=encoding)
    with unpacked(source, "sites") as plain:
        layer = to_wgs84(read_features(source, plain, None, preferred="sites"), file)
    attributes = layer.drop(columns="geometry")
    uncut = {key[:_SHAPEFILE_NAME_LENGTH]: key for key in keys}
    headers = [uncut.get(key := text_table.header_key(str(name)), key) for name in attributes]
    headers = list(map(column_name, headers))
    columns = {
        header: [_cell(value) for value in attributes.iloc[:, at].tolist()]
        for header, at in text_table.column_positions(file, None, headers, keys).items()
    }
    rows, lonlat = list(layer.index), shape_places(layer.geometry, file)
    moved = set()
    for axis, degrees in zip(("lon", "lat"), lonlat.T.tolist(), strict=True):
        cells = columns.setdefault(axis, [""] * len(rows))
        for at in np.flatnonzero(np.isfinite(degrees)):
            if abs(getattr(cells[at], "value", degrees[at]) - degrees[at]) > _APART_DEGREES:
                moved.add(rows[at])
            cells[at] = _cell(degrees[at])
    warning = (
        f"{file}, {plural('row', len(moved))} {listing(sorted(moved))}: "
        "lon and lat differ from where the shape lies. The shape's place was taken."
    )
    warnings = (warning,) if moved else ()
    shapes = zip(columns.get("site", ()), layer.geometry, strict=False)
    outlines = {str(site): shape for site, shape in shapes if shapely.get_dimensions(shape) == 2}
    return TextTable(file, text_table.cell_frame(columns, rows), "", None, warnings), outlines


def _cell(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return normalize_text(str(value)).strip()
    return StoredNumber(str(value).removesuffix(".0"), float(value))
