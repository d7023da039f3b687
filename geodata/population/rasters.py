"""Read a population raster, whose cells hold counts or densities, as square zones."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from rasterio.crs import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.warp import transform_bounds
from rasterio.windows import Window

from geodata.arrays import Floats
from geodata.errors import InputError, Note, Problem
from geodata.inputs import limits
from geodata.inputs.archives import TIFF_MAGIC, magic_bytes
from geodata.inputs.sources import Source, mosaic_parts
from geodata.mercator import Bounds, km2
from geodata.messages import counted, listing, suggest
from geodata.population import count_checks
from geodata.population.antimeridian import extend_past_antimeridian, to_wrapped_wgs84
from geodata.population.census_tables import filter_columns
from geodata.population.count_checks import KM2_OF_UNIT, infer_unit
from geodata.region.settings import Region

# GDAL's other drivers read pictures, or follow a file to other files and to servers.
_DRIVERS = [
    "GTiff", "AAIGrid", "GRASSASCIIGrid", "AIG", "EHdr", "ENVI", "HFA", "netCDF", "HDF5",
    "HDF5Image", "GPKG", "GSAG", "GSBG", "GS7BG", "RRASTER", "RST", "SAGA", "PCRaster", "XYZ",
    "JP2OpenJPEG", "GRIB",
]  # fmt: skip
_UNIT_TAG = re.compile(r"(?i)unit")
_TITLE_TAG = re.compile(r"(?i)description|name|title|variable")
_AS_GEOTIFF = "Save it as one GeoTIFF, as gdal_translate does."

_SQUARE_SIDES = (32, 16, 8, 4, 2, 1)
_UNIT_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
# Equal cells are merged. In a large raster, so are those that evening out moves few people among.
_LARGE_RASTER_CELLS = 250_000
_MAX_MOVED = 4.0


class Band(NamedTuple):
    """One band of an open raster, with the `units` and `titles` in its metadata."""

    raster: rasterio.DatasetReader
    number: int
    units: list[str]
    titles: list[str]


def read_raster(
    source: Source, path: Path, region: Region, window: Bounds
) -> tuple[pd.DataFrame, list[Note]]:
    """Return the `people` and WGS84 `geometry` of the cells with data in the `window`."""
    file = source.name
    if filter_columns(region) or region.population_table:
        fix = "Remove population_where, population_sum_over and population_table."
        raise InputError([Problem(file, "A raster has no rows or columns to choose from.", fix)])
    parts, notes = [], list[Note]()
    with open_band(source, path, region) as band:
        crs = _crs(band.raster, region, file)
        unit, unit_notes = str(region.population_unit), list[Note]()
        if not region.population_unit:
            titles = [*band.titles, path.stem]
            unit, unit_notes = infer_unit(file, band.units, titles, [Path(file).stem])
        for part in _cell_windows(band.raster, crs, window):
            limits.RASTER_CELLS.require(part.width * part.height, file)
            cells = _values(band, part, region, file, notes)
            placement = np.reshape(band.raster.transform, (3, 3))
            placement[:, 2] = placement @ (part.col_off, part.row_off, 1)
            if np.isnan(cells).all():
                continue
            cell_km2 = _cell_km2(cells, placement, crs, file)
            each = cell_km2 / KM2_OF_UNIT[unit] if unit in KM2_OF_UNIT else 1
            notes += count_checks.check_cell_density(cells, each, cell_km2, file)
            cells *= each
            zones = to_wrapped_wgs84(_merged_squares(cells, placement).set_crs(crs), file)
            if unit in KM2_OF_UNIT:  # Cells differ in their area on the ground.
                zones["people"] *= km2(zones["geometry"].to_numpy()) / (cell_km2 * zones["cells"])
            parts.append(pd.DataFrame(zones[["people", "geometry"]]))
    if not parts:
        return pd.DataFrame({"people": [], "geometry": []}), []
    zones = pd.concat(parts)
    return zones.set_axis(pd.RangeIndex(1, len(zones) + 1)), unit_notes + notes


@contextmanager
def open_band(source: Source, path: Path, region: Region) -> Iterator[Band]:
    """Open the band that the settings choose, reading no files but the raster's own."""
    with (
        source.reading(RasterioError, ValueError),
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        rasterio.Env(),
        ExitStack() as stack,
    ):
        is_mosaic = path.suffix.lower() == ".vrt"
        units, titles = _check_mosaic(source, path) if is_mosaic else ([], [])
        raster = stack.enter_context(_open(path, ["VRT"] if is_mosaic else _DRIVERS))
        wanted = region.population_layer
        if wanted and Path(wanted).stem == path.stem and wanted not in _grids(raster):
            wanted = wanted if wanted in raster.descriptions else None  # An archive's member.
        if grids := _grids(raster):
            name = wanted if wanted in grids else region.population_column or wanted
            if name not in grids:
                fix = f"Name one in population_layer. {suggest(name or '', grids)}"
                raise InputError([Problem(source.name, f"It holds {listing(grids)}.", fix)])
            raster = stack.enter_context(rasterio.DatasetReader(grids[name], driver=_DRIVERS))
            titles, wanted = [name], None if wanted == name else wanted
        number = _band_number(raster, source.name, wanted)
        band_units, band_titles = _labels(raster, number)
        yield Band(raster, number, band_units + units, band_titles + titles)


def _open(path: Path, drivers: list[str]) -> rasterio.DatasetReader:
    for suffix in (".msk", ".MSK", ".ovr", ".OVR"):  # GDAL opens these with any driver.
        beside = path.with_name(path.name + suffix)
        if beside.exists() and magic_bytes(beside) not in TIFF_MAGIC:
            raise ValueError(f"{beside.name} is not a TIFF file")
    return rasterio.DatasetReader(str(path.absolute()), driver=drivers)


def _check_mosaic(source: Source, path: Path) -> tuple[list[str], list[str]]:
    """Refuse a VRT with a part that its checksum misses, and return the parts' labels."""
    try:
        parts = mosaic_parts(path)
    except ValueError as error:
        raise InputError([Problem(source.name, str(error), _AS_GEOTIFF)]) from None
    is_copy = source.downloaded or path != source.path
    labels: tuple[list[str], list[str]] = [], []
    for part in parts:
        is_nested = re.search(rb"(?i)<(VRTDataset|GDAL_?(WM|Tile)|WCS_)", magic_bytes(part, 1024))
        if is_nested or (is_copy and not part.resolve().is_relative_to(path.parent.resolve())):
            fault = "refers to further data" if is_nested else "does not come with it"
            raise InputError([Problem(source.name, f"Its part {part.name} {fault}.", _AS_GEOTIFF)])
        with _open(part, _DRIVERS) as raster:
            if raster.count == 1:
                labels = _labels(raster, 1)
    return labels


def _grids(raster: rasterio.DatasetReader) -> dict[str, str]:
    """Return GDAL's address of each variable or table, in a file that has several."""
    listed = {} if raster.count else raster.tags(ns="SUBDATASETS")
    addresses = [address for key, address in listed.items() if key.endswith("_NAME")]
    return {address.rpartition(":")[2].strip('/"'): address for address in addresses}


def _band_number(raster: rasterio.DatasetReader, file: str, wanted: str | None) -> int:
    names = {str(band): band for band in raster.indexes}
    names |= {name: band for band, name in enumerate(raster.descriptions, start=1) if name}
    if wanted in names:
        return int(names[wanted])
    if raster.count == 1:
        names_of_band = (raster.tags(1).get("NETCDF_VARNAME"), raster.tags().get("IDENTIFIER"))
        if wanted is None or wanted in names_of_band:
            return 1
    message = f"There is no band '{wanted}'." if wanted else f"It has {raster.count} bands."
    fix = f"Name one in population_layer. {suggest(wanted or '', names)}"
    raise InputError([Problem(file, message, fix)])


def _labels(raster: rasterio.DatasetReader, band: int) -> tuple[list[str], list[str]]:
    # A netCDF file repeats the attributes of its other variables, as `variable#attribute`.
    shared = {key.removeprefix("NC_GLOBAL#"): text for key, text in raster.tags().items()}
    tags = [*raster.tags(band).items(), *(shared.items() if raster.count == 1 else ())]
    tags += [(key, text) for key, text in shared.items() if _UNIT_TAG.search(key)]
    tags = [(key, text) for key, text in tags if "#" not in key and "RESOLUTION" not in key]
    units = [raster.units[band - 1], *(text for key, text in tags if _UNIT_TAG.search(key))]
    titles = [raster.descriptions[band - 1], *(text for k, text in tags if _TITLE_TAG.search(k))]
    return list(filter(None, units)), list(filter(None, titles))


def _crs(raster: rasterio.DatasetReader, region: Region, file: str) -> str:
    crs: str | None = region.population_crs or (raster.crs and raster.crs.to_wkt())
    if not crs and "degrees_east" in raster.tags().values():  # As netCDF says it.
        crs = "EPSG:4326"
    if not crs or raster.transform.is_identity:
        message = "The image does not say where on earth it lies."
        fix = "Keep its .prj file beside it, save it with a CRS, or set population_crs."
        raise InputError([Problem(file, message, fix)])
    return crs


def _cell_windows(raster: rasterio.DatasetReader, crs: str, window: Bounds) -> list[Window]:
    """Return the blocks of cells that cover a window. Longitudes may be off by 360 degrees."""
    west, south, east, north = extend_past_antimeridian(window)
    if CRS.from_user_input(crs).is_geographic:
        # Datums differ by less than a window's margin, but not every CRS counts from Greenwich.
        middle = (west + east) / 2
        shift = transform_bounds("EPSG:4326", crs, middle, south, middle, north)[0] - middle
        turns = np.array([-360, 0, 360]) + (shift + 180) % 360 - 180
        boxes = [(west + turn, south, east + turn, north) for turn in turns]
        # A grid of the world may repeat its first column at its end.
        width = min(raster.width, round(360 / np.hypot(raster.transform.a, raster.transform.d)))
    else:
        sides = [(max(west, -180), min(east, 180)), (west + 360, 180), (-180, east - 360)]
        boxes = [transform_bounds("EPSG:4326", crs, w, south, e, north) for w, e in sides if w < e]
        width = raster.width
    windows = (_cell_window(raster, box, width) for box in boxes)
    blocks = [block for block in windows if block.width and block.height]
    parts: list[Window] = []
    for part in sorted(blocks, key=lambda part: part.col_off):
        if parts and rasterio.windows.intersect(parts[-1], part):
            part = rasterio.windows.union(parts.pop(), part)
        parts.append(part)
    return parts


def _values(band: Band, part: Window, region: Region, file: str, notes: list[Note]) -> Floats:
    """Read a block of cells, blank where they have no data."""
    raster, at = band.raster, band.number - 1
    cells: Floats = raster.read(band.number, window=part, masked=True).astype(float).filled(np.nan)
    cells[count_checks.is_no_data(cells, region.population_no_data)] = np.nan
    notes += count_checks.no_data_code_warnings(cells, file, "cell")
    cells = cells * raster.scales[at] + raster.offsets[at]
    if (cells > count_checks.MOST_PEOPLE).any():
        message = f"{np.nanmax(cells):g} is not a count of people."
        raise InputError([Problem(file, message, count_checks.NO_DATA_FIX)])
    if (is_code := cells < 0).any():  # These are no-data codes that the file does not declare.
        codes = listing(f"{code:g}" for code in np.unique(cells[is_code]))
        text = f"{file} has no data for {counted(is_code.sum(), 'cell')} ({codes})."
        notes.append(Note("warning", f"{text} Nobody is counted there."))
        cells[is_code] = np.nan
    return cells


def _cell_km2(cells: Floats, placement: Floats, crs: str, file: str) -> float:
    """Return the area of a cell with data in one of the middle rows."""
    rows = np.flatnonzero(~np.isnan(cells).all(axis=1))
    row = rows[len(rows) // 2]
    corners = _UNIT_SQUARE + np.array([np.nanargmax(cells[row]), row])
    square = shapely.Polygon(corners @ placement[:2, :2].T + placement[:2, 2])
    cell = to_wrapped_wgs84(gpd.GeoDataFrame(geometry=[square], crs=crs), file)
    return float(km2(cell["geometry"].to_numpy())[0])


def _cell_window(raster: rasterio.DatasetReader, bounds: Bounds, width: int) -> Window:
    west, south, east, north = bounds
    corners = np.array([[west, west, east, east], [south, north, south, north], [1, 1, 1, 1]])
    columns, rows, _ = np.nan_to_num(np.reshape(~raster.transform, (3, 3)) @ corners)
    left, right = np.clip([np.floor(columns.min()), np.ceil(columns.max())], 0, width)
    top, bottom = np.clip([np.floor(rows.min()), np.ceil(rows.max())], 0, raster.height)
    return Window(int(left), int(top), int(right - left), int(bottom - top))


def _merged_squares(cells: Floats, placement: Floats) -> gpd.GeoDataFrame:
    """Merge cells into squares that are as large as can be without moving their people."""
    most_moved = _MAX_MOVED if cells.size > _LARGE_RASTER_CELLS else 1e-9
    padding = [(0, -size % _SQUARE_SIDES[0]) for size in cells.shape]
    cells = np.pad(cells, padding, constant_values=np.nan)
    people, sizes, corners = [], [], []
    for side in _SQUARE_SIDES:
        squares = cells.reshape(cells.shape[0] // side, side, cells.shape[1] // side, side)
        mean = squares.mean(axis=(1, 3), keepdims=True)
        row, column = np.nonzero(np.abs(squares - mean).sum(axis=(1, 3)) / 2 <= most_moved)
        people.append(mean[row, 0, column, 0] * side**2)
        sizes.append(np.full(len(row), side**2))
        squares[row, :, column, :] = np.nan
        corners.append(side * (np.column_stack([column, row])[:, None] + _UNIT_SQUARE))
    xy = np.concatenate(corners) @ placement[:2, :2].T + placement[:2, 2]
    columns = {"people": np.concatenate(people), "cells": np.concatenate(sizes)}
    return gpd.GeoDataFrame(columns, geometry=shapely.polygons(xy))
