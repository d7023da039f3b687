"""A population GeoTIFF, in which each cell holds a count of people, as square zones."""

import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.warp import transform_bounds
from rasterio.windows import Window

from geodata.arrays import Floats
from geodata.inputs import limits
from geodata.inputs.files.sources import Source
from geodata.inputs.problems import InputError, Note, Problem, counted, listing, suggest
from geodata.plane import Bounds
from geodata.population.cells import MOST_PEOPLE, NO_DATA_FIX
from geodata.region.settings import Region

_SQUARE_SIDES = (32, 16, 8, 4, 2, 1)
_UNIT_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
# Equal cells are merged. In a large raster, so are those that evening out moves few people among.
_LARGE_RASTER_CELLS = 250_000
_MOST_MOVED = 4.0


def read_raster(
    source: Source, path: Path, region: Region, window: Bounds
) -> tuple[gpd.GeoDataFrame, list[Note]]:
    """The cells with data that lie in the WGS84 `window`, in the raster's own CRS."""
    with (
        source.reading(RasterioError, ValueError),
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        rasterio.open(path) as raster,
    ):
        crs = region.population_crs or (raster.crs and raster.crs.to_wkt())
        if not crs or raster.transform.is_identity:
            message = "The image does not say where on earth it lies."
            fix = "Save it as a GeoTIFF with a CRS, or set population_crs."
            raise InputError([Problem(source.name, message, fix)])
        band = _band(raster, path, source.name, region.population_layer)
        part = _part(raster, transform_bounds("EPSG:4326", crs, *window))
        limits.RASTER_CELLS.require(part.width * part.height, source.name)
        cells = raster.read(band, window=part, masked=True).astype(float).filled(np.nan)
        for code in region.population_no_data:  # A float32 code is never typed exactly.
            cells[np.isclose(cells, code, rtol=1e-5, atol=0)] = np.nan
        cells = cells * raster.scales[band - 1] + raster.offsets[band - 1]
        placement = np.reshape(raster.transform, (3, 3))
        placement[:, 2] = placement @ (part.col_off, part.row_off, 1)
    notes = _without_codes(cells, source.name)
    return _zones(cells, placement).set_crs(crs), notes


def _band(raster: rasterio.DatasetReader, path: Path, file: str, wanted: str | None) -> int:
    names = {str(band): band for band in raster.indexes}
    names |= {name: band for band, name in enumerate(raster.descriptions, start=1) if name}
    if wanted in names:
        return int(names[wanted])
    if raster.count == 1 and (wanted is None or Path(wanted).stem == path.stem):
        return 1
    message = f"There is no band '{wanted}'." if wanted else f"It has {raster.count} bands."
    fix = f"Name one in population_layer. {suggest(wanted or '', names)}"
    raise InputError([Problem(file, message, fix)])


def _part(raster: rasterio.DatasetReader, bounds: Bounds) -> Window:
    west, south, east, north = bounds
    corners = np.array([[west, west, east, east], [south, north, south, north], [1, 1, 1, 1]])
    columns, rows, _ = np.nan_to_num(np.reshape(~raster.transform, (3, 3)) @ corners)
    left, right = np.clip([np.floor(columns.min()), np.ceil(columns.max())], 0, raster.width)
    top, bottom = np.clip([np.floor(rows.min()), np.ceil(rows.max())], 0, raster.height)
    return Window(int(left), int(top), int(right - left), int(bottom - top))


def _without_codes(cells: Floats, file: str) -> list[Note]:
    """Blank the no-data codes that the file does not declare."""
    if (cells > MOST_PEOPLE).any():
        message = f"{np.nanmax(cells):g} is not a count of people."
        raise InputError([Problem(file, message, NO_DATA_FIX)])
    is_code = cells < 0
    codes = listing(f"{code:g}" for code in np.unique(cells[is_code]))
    cells[is_code] = np.nan
    text = f"{file} has no data for {counted(is_code.sum(), 'cell')} ({codes})."
    return [Note("warning", f"{text} Nobody is counted there.")] if codes else []


def _zones(cells: Floats, placement: Floats) -> gpd.GeoDataFrame:
    """Squares of cells, as large as they can be while their people stay where they are."""
    most_moved = _MOST_MOVED if cells.size > _LARGE_RASTER_CELLS else 1e-9
    padding = [(0, -size % _SQUARE_SIDES[0]) for size in cells.shape]
    cells = np.pad(cells, padding, constant_values=np.nan)
    people, corners = [], []
    for side in _SQUARE_SIDES:
        squares = cells.reshape(cells.shape[0] // side, side, cells.shape[1] // side, side)
        mean = squares.mean(axis=(1, 3), keepdims=True)
        row, column = np.nonzero(np.abs(squares - mean).sum(axis=(1, 3)) / 2 <= most_moved)
        people.append(mean[row, 0, column, 0] * side**2)
        squares[row, :, column, :] = np.nan
        corners.append(side * (np.column_stack([column, row])[:, None] + _UNIT_SQUARE))
    xy = np.concatenate(corners) @ placement[:2, :2].T + placement[:2, 2]
    index = pd.RangeIndex(1, len(xy) + 1)
    return gpd.GeoDataFrame(
        {"people": np.concatenate(people)}, index, geometry=shapely.polygons(xy)
    )
