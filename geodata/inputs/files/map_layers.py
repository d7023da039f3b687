"""Open a map layer, and bring it to WGS84."""

import codecs
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from geodata import plane
from geodata.errors import InputError, Problem, listing, suggest
from geodata.inputs import limits
from geodata.inputs.files import archives
from geodata.inputs.files.archives import magic_bytes, unpacked
from geodata.inputs.files.replies import require_whole_reply
from geodata.inputs.files.sources import Source
from geodata.inputs.tables.encodings import STATE_ENCODING

if TYPE_CHECKING:
    import geopandas as gpd


# A longer edge would bend noticeably between one projection and another.
_LONGEST_EDGE_M = 2000
_OFF_THE_EARTH_M = 1e9
# In a dBase header, 0x57 stands for the code page of whichever computer wrote the file.
_NO_CODE_PAGE = (b"\x00", b"\x57")
_READER_ERRORS = (*archives.ARCHIVE_ERRORS, shapely.errors.ShapelyError)


def read_all_layers(source: Source) -> list["gpd.GeoDataFrame"]:
    """Every layer of a file in WGS84."""
    with unpacked(source) as path:
        layers = [read_features(source, path, name) for name in _layer_names(source, path)]
    return [to_wgs84(layer, source.name) for layer in layers if len(layer)]


def read_features(
    source: Source,
    path: Path,
    layer: str | None,
    layer_key: str = "",
    *,
    rows: int | None = None,
    preferred: str = "",
) -> pd.DataFrame:
    """A layer or a table as stored, indexed by row from 1. `rows` may limit how much is read.

    If no `layer` is named, one that is called `preferred` is taken from among several.
    """
    names = _layer_names(source, path)
    layer = layer or next((name for name in names if name and name.casefold() == preferred), None)
    names_the_file = layer is not None and Path(layer).name in (path.name, path.stem)
    if layer not in names and (len(names) > 1 or (layer and not names_the_file)):
        known = [name for name in names if name]
        message = f"There is no layer '{layer}'." if layer else f"It holds {listing(known)}."
        fix = suggest(layer, known) if layer else archives.choose_with(layer_key)
        raise InputError([Problem(source.name, message, fix)])
    # GDAL remarks on ring order and the like.
    with source.reading(*_READER_ERRORS), warnings.catch_warnings(action="ignore"):
        if path.suffix.lower() == ".shp":
            _require_whole_shapefile(path)
        if magic_bytes(path) == b"PAR1":
            from geodata.inputs.files.parquet import read_parquet

            frame = read_parquet(path, source.name)
        else:
            frame = _read_with_gdal(source, path, layer if layer in names else names[0], rows)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def to_wgs84(
    layer: pd.DataFrame, file: str, crs: str | None = None, crs_key: str = ""
) -> "gpd.GeoDataFrame":
    """A layer in two dimensions and degrees. `crs` overrides the layer's own."""
    import geopandas as gpd
    from pyproj.exceptions import CRSError, ProjError

    require_shapes(layer, file)
    fix = f'Set {crs_key}, such as "EPSG:3035".' if crs_key else "Save it with its true CRS."
    try:
        if crs or layer.crs is None:
            layer = layer.set_crs(crs or "EPSG:4326", allow_override=True)
        longest = _LONGEST_EDGE_M / (unit_m := metres_per_unit(layer.crs))
        shapes = shapely.force_2d(layer.geometry.to_numpy())
        in_range = (
            _are_degrees(shapes)
            if layer.crs.is_geographic
            else (np.abs(shapely.get_coordinates(shapes)) < _OFF_THE_EARTH_M / unit_m).all()
        )
        if in_range:
            lengths = shapely.length(shapes)
            vertices = shapely.get_num_coordinates(shapes).sum() + np.nansum(lengths) / longest
            limits.VERTICES.require(vertices, file)
            long = (lengths > longest) & shapely.is_valid(shapes)
            shapes[long] = shapely.segmentize(shapes[long], longest)
            shapes = gpd.GeoSeries(shapes, crs=layer.crs).to_crs("EPSG:4326").to_numpy()
    except (CRSError, ProjError):
        message = f"The CRS '{crs or layer.crs.name}' cannot be placed on the earth."
        raise InputError([Problem(file, message, fix)]) from None
    if not in_range or not _are_degrees(shapes):
        message = "The coordinates do not fit the layer's CRS, or it names none."
        raise InputError([Problem(file, message, fix)])
    attributes = pd.DataFrame(layer.drop(columns=layer.geometry.name))
    return gpd.GeoDataFrame(attributes, geometry=shapes, crs="EPSG:4326")


def require_shapes(layer: pd.DataFrame, file: str) -> "gpd.GeoSeries":
    """The geometry column of what should be a map layer."""
    import geopandas as gpd

    if not isinstance(layer, gpd.GeoDataFrame):
        raise InputError([Problem(file, "This is a table without shapes.", "Give a map layer.")])
    return layer.geometry


def metres_per_unit(crs: Any) -> float:
    """The size of a CRS's unit, roughly if it is the degree, which it is taken for if unknown."""
    if crs is None or crs.is_geographic or not crs.axis_info:
        return plane.METRES_PER_DEGREE
    return float(crs.axis_info[0].unit_conversion_factor)


def _read_with_gdal(
    source: Source, path: Path, layer: str | None, rows: int | None
) -> pd.DataFrame:
    import geopandas as gpd
    import pyogrio

    options = {"encoding": _text_encoding(source, path)}
    try:
        limits.FEATURES.require(pyogrio.read_info(path, layer, **options)["features"], source.name)
        # GDAL's own index of OSM nodes needs them in order, and not every extract has that.
        if path.suffix.lower() in (".osm", ".pbf"):
            options["USE_CUSTOM_INDEXING"] = "NO"
        return gpd.read_file(path, layer=layer, rows=rows, on_invalid="fix", **options)
    except UnicodeDecodeError as error:
        text = error.object[:60].decode(errors="replace")
        message = f"'{text}' is not text in the encoding {options['encoding'] or 'utf-8'}."
        raise InputError([Problem(source.name, message, STATE_ENCODING)]) from None


def _text_encoding(source: Source, path: Path) -> str | None:
    """The encoding of a file that has no word on its own, for which GDAL would guess Latin-1."""
    suffix = path.suffix.lower()
    if suffix in (".shp", ".dbf"):
        parts = {
            file.suffix.lower(): file for file in path.parent.iterdir() if file.stem == path.stem
        }
        if ".cpg" in parts or ".dbf" not in parts:
            return None
        with parts[".dbf"].open("rb") as stream:
            if stream.read(30)[29:] not in _NO_CODE_PAGE:
                return None
    elif suffix not in (".csv", ".tsv", ".psv"):
        return None
    elif magic_bytes(path).startswith(codecs.BOM_UTF8):
        return "utf-8"
    return source.encoding or "utf-8"


def _require_whole_shapefile(path: Path) -> None:
    """GDAL reads the shapes that are cut off as blank ones. The header has the true length."""
    with path.open("rb") as stream:
        words = int.from_bytes(stream.read(28)[24:], "big")
    if path.stat().st_size < 2 * words:
        raise ValueError("it is shorter than its header says")


def _are_degrees(shapes: Any) -> bool:
    # A grid of the whole world may overshoot by a rounding error or half a cell.
    return bool((np.abs(shapely.get_coordinates(shapes)) <= (180.5, 90.5)).all())


def _layer_names(source: Source, path: Path) -> list[str | None]:
    import pyogrio

    if magic_bytes(path) == b"PAR1":
        return [None]
    with source.reading(*_READER_ERRORS), warnings.catch_warnings(action="ignore"):
        require_whole_reply(source, path)
        if magic_bytes(path).startswith(b"PK"):  # GDAL unpacks these itself.
            archives.require_modest_zip(path, source.name)
        layers = pyogrio.list_layers(path)
    # A GeoPackage often holds a table of styles beside its one real layer.
    names = [name for name, shape in layers if shape] or [name for name, _ in layers]
    return names or [None]
