"""Read vector layers and tables from files of any format, and reproject layers to WGS84."""

import codecs
import json
import logging
import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from geodata import mercator
from geodata.errors import InputError, Problem, raise_if_any
from geodata.inputs import archives, limits
from geodata.inputs.archives import magic_bytes, unpacked
from geodata.inputs.csv_files import STATE_ENCODING, read_text_table
from geodata.inputs.service_replies import require_whole_reply
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import AXIS_HEADERS, as_text_table
from geodata.inputs.text_table import TextTable, header_key
from geodata.messages import listing, suggest

if TYPE_CHECKING:
    import geopandas as gpd

# A longer edge would bend noticeably between one projection and another.
_LONGEST_EDGE_M = 2000
_OFF_THE_EARTH_M = 1e9
# In a dBase header, 0x57 stands for the code page of whichever computer wrote the file.
_NO_CODE_PAGE = (b"\x00", b"\x57")

_log = logging.getLogger("hazplan")
# GDAL would follow these to other files or to a server, which no checksum covers.
_POINTER = re.compile(
    rb"(?i)<(OGRVRTDataSource|OGRWFSDataSource|(wfs:)?WFS_Capabilities|GDALTileIndexDataset)"
    rb'|"gdal_streamed_alg"'
)


def read_table(
    source: Source,
    path: Path,
    expected: Collection[str],
    layer: str | None = None,
    layer_key: str = "",
    rows: int | None = None,
    *,
    logs_warnings: bool = True,
) -> TextTable:
    """Read a table from delimited text, a workbook's sheet or a map layer.

    Args:
        source: The input file.
        path: Where its content is, once `unpacked`.
        expected: The columns that it should have, which identify its header and its sheet.
        layer: The layer or sheet to read, if the file holds several.
        layer_key: The setting that names `layer`, for messages.
        rows: The most rows to read of a map layer.
        logs_warnings: Whether to log the table's warnings, besides returning them in it.
    """
    if _is_text_table(path):
        keys = [header_key(name) for name in expected]
        if path.suffix.lower() in archives.WORKBOOK_SUFFIXES:
            table = _read_sheet(source, path, keys, layer, layer_key)
        else:
            data = limits.read_bytes(path, source.name)
            table = read_text_table(data, source.name, keys, source.encoding)
        raise_if_any(table.faults)
        for warning in table.warnings if logs_warnings else ():
            _log.warning("%s", warning)
        return table
    if _POINTER.search(magic_bytes(path, 4096)):
        fix = "Name that data itself, or save it as a GeoPackage."
        raise InputError([Problem(source.name, "It only refers to other data.", fix)])
    return as_text_table(read_features(source, path, layer, layer_key, rows=rows), source.name)


def read_all_layers(source: Source) -> list["gpd.GeoDataFrame"]:
    """Read every layer of a file that has features, in WGS84."""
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
    """Read a layer or a table as it is stored, indexed by row from 1.

    If no `layer` is named, one that is called `preferred` is taken from among several. The other
    arguments are those of `read_table`.
    """
    names = _layer_names(source, path)
    layer = layer or next((name for name in names if name and name.casefold() == preferred), None)
    names_the_file = layer is not None and Path(layer).name in (path.name, path.stem)
    if layer not in names and (len(names) > 1 or (layer and not names_the_file)):
        known = [name for name in names if name]
        message = f"There is no layer '{layer}'." if layer else f"It holds {listing(known)}."
        fix = suggest(layer, known) if layer else archives.layer_choice_fix(layer_key)
        raise InputError([Problem(source.name, message, fix)])
    with reading_map(source):
        if path.suffix.lower() == ".shp":  # GDAL would read the shapes that are cut off as blanks.
            stated_size = 2 * int.from_bytes(magic_bytes(path, 28)[24:], "big")
            if path.stat().st_size < stated_size:
                raise ValueError("it is shorter than its header says")
        if magic_bytes(path) == b"PAR1":
            frame = _read_parquet(path, source.name)
        else:
            frame = _read_gdal(source, path, layer if layer in names else names[0], rows)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def to_wgs84(
    layer: pd.DataFrame, file: str, crs: str | None = None, crs_key: str = ""
) -> "gpd.GeoDataFrame":
    """Reproject a layer to WGS84 in two dimensions. `crs` overrides the layer's own."""
    import geopandas as gpd
    from pyproj.exceptions import CRSError, ProjError

    require_shapes(layer, file)
    fix = f'Set {crs_key}, such as "EPSG:3035".' if crs_key else "Save it with its true CRS."
    try:
        if crs or layer.crs is None:
            layer = layer.set_crs(crs or "EPSG:4326", allow_override=True)
        longest = _LONGEST_EDGE_M / (unit_m := metres_per_unit(layer.crs))
        shapes = shapely.force_2d(layer.geometry.to_numpy())
        is_on_earth = (np.abs(shapely.get_coordinates(shapes)) < _OFF_THE_EARTH_M / unit_m).all()
        in_range = _are_degrees(shapes) if layer.crs.is_geographic else is_on_earth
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
    """Return a layer's geometry column, and refuse a table that has none."""
    import geopandas as gpd

    if not isinstance(layer, gpd.GeoDataFrame):
        raise InputError([Problem(file, "This is a table without shapes.", "Give a map layer.")])
    return layer.geometry


def metres_per_unit(crs: Any) -> float:
    """Return the metres in a CRS's unit, roughly for degrees. An unknown CRS is in degrees."""
    if crs is None or crs.is_geographic or not crs.axis_info:
        return mercator.METRES_PER_DEGREE
    return float(crs.axis_info[0].unit_conversion_factor)


@contextmanager
def reading_map(source: Source) -> Iterator[None]:
    """Report a reader's errors as a damaged file, and silence GDAL's remarks on ring order."""
    errors = (*archives.ARCHIVE_ERRORS, shapely.errors.ShapelyError)
    with source.reading(*errors), warnings.catch_warnings(action="ignore"):
        yield


def _read_gdal(source: Source, path: Path, layer: str | None, rows: int | None) -> pd.DataFrame:
    import geopandas as gpd
    import pyogrio

    options = {"encoding": _text_encoding(source, path)}
    try:
        summary = pyogrio.read_info(path, layer, **options)
        limits.FEATURES.require(summary["features"], source.name)
        if summary["driver"] == "GeoJSON" and path.is_file():
            raise_if_any(_skipped_features(path, source.name, summary["features"]))
        # GDAL's own index of OSM nodes needs them in order, and not every extract has that.
        if path.suffix.lower() in (".osm", ".pbf"):
            options["USE_CUSTOM_INDEXING"] = "NO"
        return gpd.read_file(path, layer=layer, rows=rows, on_invalid="fix", **options)
    except UnicodeDecodeError as error:
        text = error.object[:60].decode(errors="replace")
        message = f"'{text}' is not text in the encoding {options['encoding'] or 'utf-8'}."
        raise InputError([Problem(source.name, message, STATE_ENCODING)]) from None


def _skipped_features(path: Path, file: str, count_read: int) -> Iterator[Problem]:
    """Yield a problem for each member of a GeoJSON file that GDAL passes over without a word."""
    data = path.read_bytes()
    members: list[object] = []
    # Parsing the file again is slow, and needless unless it seems to hold more than was read.
    if max(data.count(b'"geometry"'), data.count(b'"coordinates"')) > count_read:
        with suppress(ValueError):  # GDAL forgives more, such as a last comma.
            members = json.loads(data).get("features") or []
    for row, member in enumerate(members, start=1):
        if isinstance(member, dict) and member.get("type") != "Feature":
            fix = 'Give it "type": "Feature", with its shape under "geometry".'
            yield Problem(file, "This is not marked as a feature.", fix, row)


def _text_encoding(source: Source, path: Path) -> str | None:
    """Return the encoding for a file that states none, for which GDAL would guess Latin-1."""
    suffix = path.suffix.lower()
    if suffix in (".shp", ".dbf"):
        beside = (file for file in path.parent.iterdir() if file.stem == path.stem)
        parts = {file.suffix.lower(): file for file in beside}
        if ".cpg" in parts or ".dbf" not in parts:
            return None
        if magic_bytes(parts[".dbf"], 30)[29:] not in _NO_CODE_PAGE:
            return None
    elif suffix not in (".csv", ".tsv", ".psv"):
        return None
    elif magic_bytes(path).startswith(codecs.BOM_UTF8):
        return "utf-8"
    return source.encoding or "utf-8"


def _are_degrees(shapes: Any) -> bool:
    # A grid of the whole world may overshoot by a rounding error or half a cell.
    return bool((np.abs(shapely.get_coordinates(shapes)) <= (180.5, 90.5)).all())


def _layer_names(source: Source, path: Path) -> list[str | None]:
    import pyogrio

    if magic_bytes(path) == b"PAR1":
        return [None]
    with reading_map(source):
        require_whole_reply(source, path)
        if magic_bytes(path).startswith(b"PK"):  # GDAL unpacks these itself.
            archives.check_zip_size(path, source.name)
        layers = pyogrio.list_layers(path)
    # A GeoPackage often holds a table of styles beside its one real layer.
    names = [name for name, shape in layers if shape] or [name for name, _ in layers]
    return names or [None]


def _read_parquet(path: Path, file: str) -> pd.DataFrame:
    """Read a Parquet file. Without GeoParquet metadata, a WKB or WKT column gives the shapes."""
    import geopandas as gpd
    import pyarrow.parquet

    stated = pyarrow.parquet.read_metadata(path)
    limits.FEATURES.require(stated.num_rows, file)
    groups = map(stated.row_group, range(stated.num_row_groups))
    limits.FILE_BYTES.require(sum(group.total_byte_size for group in groups), file)
    has_metadata = b"geo" in (stated.metadata or {})
    frame = (gpd if has_metadata else pd).read_parquet(path)
    frame = frame.reset_index(drop=not any(frame.index.names))
    if has_metadata or (column := _shape_column(frame, file)) is None:
        return frame
    shapes = _parse_shapes(frame[column])
    raise_if_any(
        Problem(file, "This is no shape in WKB or WKT.", "Correct it.", int(at) + 1, column)
        for at in np.flatnonzero(shapely.is_missing(shapes) & (frame[column].str.len() > 0))
    )
    crs = _stated_crs(stated, column) or _embedded_crs(shapes, file)
    return gpd.GeoDataFrame(frame.drop(columns=column), geometry=shapes, crs=crs)


def _shape_column(frame: pd.DataFrame, file: str) -> str | None:
    """Return the only column that starts with shapes, or of several the one called `geometry`."""
    samples = {name: _parse_shapes(frame[name].dropna()[:9]) for name in frame}
    columns = [name for name, shapes in samples.items() if shapely.is_geometry(shapes).any()]
    columns = ["geometry"] if "geometry" in columns else columns
    if len(columns) > 1:
        names = listing(columns)
        message = f"{names} all hold shapes, and no GeoParquet metadata says which to use."
        raise InputError([Problem(file, message, "Call the one that you mean geometry.")])
    return columns[0] if columns else None


def _parse_shapes(column: pd.Series) -> Any:
    """Parse each cell as a shape, or None. Text may be WKT, or WKB in hexadecimal digits."""
    cells = np.array([cell if isinstance(cell, bytes | str) else None for cell in column], object)
    shapes = shapely.from_wkb(cells, on_invalid="fix")
    is_text = shapely.is_missing(shapes) & np.array([type(cell) is str for cell in cells], bool)
    shapes[is_text] = shapely.from_wkt(cells[is_text], on_invalid="fix")
    return shapes


def _stated_crs(stated: Any, column: str) -> Any:
    """Return the CRS in the column's type, whether that is Parquet's GEOMETRY or GeoArrow's."""
    logical = next(part.logical_type for part in stated.schema if part.path == column)
    notes = stated.schema.to_arrow_schema().field(column).metadata or {}
    kind = json.loads(notes.get(b"ARROW:extension:metadata") or logical.to_json())
    crs = kind.get("crs")
    if isinstance(crs, str) and crs.startswith("projjson:"):
        return (stated.metadata or {}).get(crs.removeprefix("projjson:").encode(), b"?").decode()
    return crs.removeprefix("srid:") if isinstance(crs, str) else crs


def _embedded_crs(shapes: Any, file: str) -> int | None:
    """Return the EPSG code that PostGIS writes into each shape, if there is one."""
    codes = [int(code) for code in np.unique(shapely.get_srid(shapes)) if code > 0]
    if len(codes) > 1:
        message = f"Its shapes are in several CRSs (EPSG {listing(codes)})."
        raise InputError([Problem(file, message, "Save them all in one.")])
    return codes[0] if codes else None


def _is_text_table(path: Path) -> bool:
    """Return whether a file is delimited text or a workbook. A download may have no suffix."""
    if path.suffix or path.is_dir():
        return path.suffix.lower() in (".csv", ".tsv", ".psv", ".txt", *archives.WORKBOOK_SUFFIXES)
    head = magic_bytes(path, 256).lstrip(b"\xef\xbb\xbf \r\n")
    return b"\0" not in head and not head.startswith((b"{", b"<", b"PAR1"))


def _read_sheet(
    source: Source, path: Path, keys: list[str], sheet: str | None, sheet_key: str
) -> TextTable:
    """Read the named sheet, or else the only one that has the expected columns."""
    from geodata.inputs.workbooks import open_workbook
    from geodata.inputs.worksheets import sheet_table

    with open_workbook(path, source.name) as book:
        names = book.sheet_names
        if sheet and sheet not in names and Path(sheet).name not in (path.name, path.stem):
            message = f"There is no sheet '{sheet}'."
            raise InputError([Problem(source.name, message, suggest(sheet, names))])
        names = [sheet] if sheet and sheet in names else names
        try:
            sheets = {name: book.sheet(name) for name in names}
        except InputError as error:  # The limits are for all the sheets that are read.
            also = f" Or read only one of {listing(names)}: name it in {sheet_key}."
            also = also if len(names) > 1 and sheet_key else ""
            raise InputError(replace(p, fix=p.fix + also) for p in error.problems) from None
    # Names, and a second pair of coordinates, do not make one year's sheet the right one.
    needed = [key for key in keys if key not in (*AXIS_HEADERS, "name")]
    axes = [key for key in keys if key in AXIS_HEADERS]
    matches = {
        name: content.count_headers(needed) + min(content.count_headers(axes), 2)
        for name, content in sheets.items()
    }
    best, *alike = (name for name, count in matches.items() if count == max(matches.values()))
    if alike and matches[best]:
        message = f"The sheets {listing([best, *alike])} all have its columns."
        raise InputError([Problem(source.name, message, archives.layer_choice_fix(sheet_key))])
    return sheet_table(sheets[best], book.label(best), keys, strict=False)
