"""Read a Parquet file as a map layer if it has shapes, and else as a plain table."""

import json
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow.parquet
import shapely

from geodata.errors import InputError, Problem, listing, raise_some
from geodata.inputs import limits


def read_parquet(path: Path, file: str) -> pd.DataFrame:
    """The file's rows. Without GeoParquet metadata, a column of WKB or WKT gives their shapes."""
    stated = pyarrow.parquet.read_metadata(path)
    limits.FEATURES.require(stated.num_rows, file)
    groups = map(stated.row_group, range(stated.num_row_groups))
    limits.FILE_BYTES.require(sum(group.total_byte_size for group in groups), file)
    has_metadata = b"geo" in (stated.metadata or {})
    frame = (gpd if has_metadata else pd).read_parquet(path)
    frame = frame.reset_index(drop=not any(frame.index.names))
    if has_metadata or (column := _shape_column(frame, file)) is None:
        return frame
    shapes = _shapes(frame[column])
    raise_some(
        Problem(file, "This is no shape in WKB or WKT.", "Correct it.", int(at) + 1, column)
        for at in np.flatnonzero(shapely.is_missing(shapes) & (frame[column].str.len() > 0))
    )
    crs = _stated_crs(stated, column) or _embedded_crs(shapes, file)
    return gpd.GeoDataFrame(frame.drop(columns=column), geometry=shapes, crs=crs)


def _shape_column(frame: pd.DataFrame, file: str) -> str | None:
    """The only column that starts with shapes, or of several the one called `geometry`."""
    found = [name for name in frame if shapely.is_geometry(_shapes(frame[name].dropna()[:9])).any()]
    found = [name for name in found if name == "geometry"] or found
    if len(found) > 1:
        message = f"{listing(found)} all hold shapes, and no GeoParquet metadata says which to use."
        raise InputError([Problem(file, message, "Call the one that you mean geometry.")])
    return found[0] if found else None


def _shapes(column: pd.Series) -> Any:
    """The shape in each cell, or None. Text may be WKT, or WKB in hexadecimal digits."""
    cells = np.array([cell if isinstance(cell, bytes | str) else None for cell in column], object)
    shapes = shapely.from_wkb(cells, on_invalid="fix")
    is_text = shapely.is_missing(shapes) & np.array([type(cell) is str for cell in cells], bool)
    shapes[is_text] = shapely.from_wkt(cells[is_text], on_invalid="fix")
    return shapes


def _stated_crs(stated: Any, column: str) -> Any:
    """The CRS in the column's own type, whether that is Parquet's GEOMETRY or GeoArrow's."""
    logical = next(part.logical_type for part in stated.schema if part.path == column)
    notes = stated.schema.to_arrow_schema().field(column).metadata or {}
    kind = json.loads(notes.get(b"ARROW:extension:metadata") or logical.to_json())
    crs = kind.get("crs")
    if isinstance(crs, str) and crs.startswith("projjson:"):
        return (stated.metadata or {}).get(crs.removeprefix("projjson:").encode(), b"?").decode()
    return crs.removeprefix("srid:") if isinstance(crs, str) else crs


def _embedded_crs(shapes: Any, file: str) -> int | None:
    """The EPSG code that PostGIS writes into each shape."""
    codes = [int(code) for code in np.unique(shapely.get_srid(shapes)) if code > 0]
    if len(codes) > 1:
        message = f"Its shapes are in several CRSs (EPSG {listing(codes)})."
        raise InputError([Problem(file, message, "Save them all in one.")])
    return codes[0] if codes else None
