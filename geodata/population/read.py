"""Read a population layer of any supported kind into zones with a count of people."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from geodata.inputs.files.archives import magic_bytes, unpacked
from geodata.inputs.files.map_layers import to_wgs84
from geodata.inputs.files.sources import STUDY_FILE, Source
from geodata.inputs.files.table_files import read_table
from geodata.inputs.problems import (
    InputError,
    Note,
    Problem,
    collecting,
    counted,
    listing,
    raise_some,
    suggest_column,
)
from geodata.inputs.tables.columns import AXIS_HEADERS, as_cells, coordinates, find_column
from geodata.plane import Bounds, describe, reach_into
from geodata.population.cells import counts, residents
from geodata.population.join import join_people, read_join_table
from geodata.region.settings import Region
from geodata.region.sources import RegionSources, census_column

_TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@dataclass(frozen=True)
class Population:
    """`zones` has `people` and a WGS84 `geometry` of polygons or points, indexed by source row.

    A raster may span the world, so it is read only in part: `is_cropped` says so.
    """

    zones: pd.DataFrame
    notes: tuple[Note, ...] = ()
    is_cropped: bool = False


def read_population(sources: RegionSources, region: Region, window: Bounds) -> Population:
    """The people of a region. `window` is the part of a raster that matters."""
    parts = [_read(source, sources, region, window) for source in sources["population"]]
    zones = pd.concat([part.zones for part in parts], ignore_index=len(parts) > 1)
    if not zones["people"].sum() > 0:
        where = " near the roads" if parts[0].is_cropped else ""
        fix = "Check population_column, and that this is the right file."
        raise InputError([Problem(sources["population"][0].name, f"It has no people{where}.", fix)])
    notes = tuple(note for part in parts for note in part.notes)
    return Population(zones, notes, parts[0].is_cropped)


def check_population(sources: RegionSources, region: Region) -> list[Problem]:
    """What can be told from the headers of the files: their layers and columns."""
    problems: list[Problem] = []
    for source in sources["population"]:
        with (
            collecting(problems),
            unpacked(source, region.population_layer, "population_layer") as path,
        ):
            if magic_bytes(path) not in _TIFF_MAGIC:
                _zones(source, path, region, rows=1)
    for source in sources["population_table"]:
        with collecting(problems):
            read_join_table(source, region)
    return problems


def zones_in(window: Bounds, zones: pd.DataFrame, file: str) -> pd.DataFrame:
    """The zones near a region. A national layer's others need not be spread into dots."""
    near = zones[reach_into(zones, window)]
    if not near["people"].sum() > 0:
        span = describe(shapely.total_bounds(zones["geometry"].to_numpy()))
        message = f"Nobody in it lives near the roads or the sites. It spans {span}."
        fix = "Check that it is the right file, its CRS, and that lon and lat are not swapped."
        raise InputError([Problem(file, message, fix)])
    return near


def _read(source: Source, sources: RegionSources, region: Region, window: Bounds) -> Population:
    with unpacked(source, region.population_layer, "population_layer") as path:
        if magic_bytes(path) in _TIFF_MAGIC:
            from geodata.population.raster import read_raster

            cells, notes = read_raster(source, path, region, window)
            return Population(pd.DataFrame(to_wgs84(cells, source.name)), tuple(notes), True)
        zones = _zones(source, path, region)
    if region.population_table:
        people, notes = join_people(zones, source.name, sources["population_table"][0], region)
    else:
        column = _people_column(zones, source.name, region)
        values = counts(as_cells(zones, source.name), column)
        people, notes = residents(values, region.population_no_data, source.name)
    table = pd.DataFrame({"people": people, "geometry": zones["geometry"].to_numpy()})
    table, shape_notes = _with_sound_shapes(table, source.name)
    return Population(table, (*notes, *shape_notes))


def _zones(source: Source, path: Path, region: Region, rows: int | None = None) -> pd.DataFrame:
    """The file's rows in WGS84, known to have the column that `region` asks of them."""
    import geopandas as gpd

    wanted = region.population_id if region.population_table else _named_column(region)
    expected = [wanted or "population", *AXIS_HEADERS]
    table = read_table(source, path, expected, region.population_layer, "population_layer", rows)
    if region.population_table:
        column = find_column(table.headers, wanted or "", table.file)
    else:
        column = _people_column(table.headers, table.file, region)
    frame = table.cells
    if not isinstance(frame, gpd.GeoDataFrame):
        xy = coordinates(table, region.population_crs, "population_crs")
        frame = frame.assign(**xy)
        if not region.population_table:
            frame[column] = counts(table, column, coordinates=xy.columns[0])
        points = np.where(xy.notna().all(axis=1), shapely.points(xy), None)
        frame = gpd.GeoDataFrame(frame, geometry=points)
    return to_wgs84(frame, source.name, region.population_crs, "population_crs")


def _named_column(region: Region) -> str | None:
    return census_column(region.us_census) if region.us_census else region.population_column


def _people_column(headers: Iterable[str], file: str, region: Region) -> str:
    if name := _named_column(region):
        return find_column(headers, name, file)
    message = f"The key is missing: it names the column of {file} that holds the people."
    fix = suggest_column("population", [str(name) for name in headers if name != "geometry"])
    raise InputError([Problem(STUDY_FILE, message, fix, column="region.population_column")])


def _with_sound_shapes(zones: pd.DataFrame, file: str) -> tuple[pd.DataFrame, list[Note]]:
    notes = []
    shapes = zones["geometry"].to_numpy(copy=True)
    placed = ~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)
    if (lost := zones["people"][~placed]).any():
        text = (
            f"{file} gives no position for {lost.sum():,.0f} people, who are not counted "
            f"(rows {listing(lost.index[lost > 0])})."
        )
        notes.append(Note("warning", text))
    fix = "Give polygons or points."
    lines = zones.index[shapely.get_dimensions(shapes) == 1]
    raise_some(Problem(file, "This zone is a line.", fix, row) for row in lines)
    invalid = placed & ~shapely.is_valid(shapes)
    if invalid.any():
        mended = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
        flat = shapely.is_empty(mended)
        mended[flat] = shapely.centroid(shapely.extract_unique_points(shapes[invalid][flat]))
        shapes[invalid] = mended
        notes.append(Note("info", f"{file}: {counted(invalid.sum(), 'invalid polygon')} repaired."))
    return zones.assign(geometry=shapes)[placed], notes
