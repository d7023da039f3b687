"""Read a population layer of any supported kind into zones with a count of people."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from geodata.errors import (
    InputError,
    Note,
    Problem,
    collecting,
    counted,
    listing,
    raise_some,
    suggest_column,
)
from geodata.inputs.files.sources import STUDY_FILE, Source
from geodata.inputs.files.table_files import read_table
from geodata.inputs.tables.columns import AXIS_HEADERS, as_cells, coordinates, find_column
from geodata.inputs.tables.text import TextTable
from geodata.plane import Bounds, describe, km2, reach_into
from geodata.population.cells import counts, residents
from geodata.population.centres import spread_centres
from geodata.population.choice import choice_columns, chosen, columns_among, summed_groups
from geodata.population.crowds import crowded_layer, crowded_zones
from geodata.population.density import KM2_OF_UNIT, is_called_density, told_unit
from geodata.population.doubts import doubt, refuse_doubts
from geodata.population.join import join_people, read_join_table
from geodata.population.meridian import on_the_side_of, placed, widened
from geodata.population.raster_files import is_raster, open_band, population_file
from geodata.population.repeats import Repeats
from geodata.region.settings import Region
from geodata.region.sources import RegionSources, census_column


@dataclass(frozen=True)
class Population:
    """`zones` has `people`, a WGS84 `geometry` and `has_data`, and is indexed by source row.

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
    notes += tuple(crowded_layer(zones, sources["population"][0].name))
    if not region.population_checked:
        refuse_doubts(notes)
    # The states of a census are spread together, so that their zones meet at the borders.
    names = listing(Path(source.name).name for source in sources["population"])
    zones, spreading = spread_centres(zones, region.population_points, names)
    return Population(zones, (*notes, *spreading), parts[0].is_cropped)


def check_population(sources: RegionSources, region: Region) -> list[Problem]:
    """What can be told from the headers of the files: their layers and columns."""
    problems: list[Problem] = []
    for source in sources["population"]:
        with collecting(problems), population_file(source, region) as path:
            if is_raster(path, region):
                with open_band(source, path, region):
                    continue
            zones, _ = _zones(source, path, sources, region, rows=1)
            _unit(zones, (sources["population_table"] or [source])[0].name, region)
    for source in sources["population_table"]:
        with collecting(problems):
            read_join_table(source, region)
    return problems


def zones_in(window: Bounds, zones: pd.DataFrame, file: str) -> pd.DataFrame:
    """The zones near a region. A national layer's others need not be spread into dots."""
    near = on_the_side_of(window, zones)
    near = near[reach_into(near, widened(window))]
    if not near["people"].sum() > 0:
        span = describe(shapely.total_bounds(zones["geometry"].to_numpy()))
        message = f"Nobody in it lives near the roads or the sites. It spans {span}."
        fix = "Check that it is the right file, its CRS, and that lon and lat are not swapped."
        raise InputError([Problem(file, message, fix)])
    return near


def _read(source: Source, sources: RegionSources, region: Region, window: Bounds) -> Population:
    file = source.name
    with population_file(source, region) as path:
        if is_raster(path, region):
            from geodata.population.raster import read_raster

            cells, notes = read_raster(source, path, region, window)
            return Population(cells.assign(has_data=True), tuple(notes), True)
        zones, notes = _zones(source, path, sources, region)
    unit, unit_notes = _unit(zones, (sources["population_table"] or [source])[0].name, region)
    if region.population_table:
        joined, is_density = sources["population_table"][0], unit in KM2_OF_UNIT
        values, value_notes = join_people(zones, file, joined, region, is_density=is_density)
    else:
        values = counts(as_cells(zones, file), _people_column(zones, file, region))
        values, value_notes = residents(values, region.population_no_data, file)
    has_data, values = values.notna(), values.fillna(0)
    shapes = zones["geometry"].to_numpy()
    table = pd.DataFrame({"people": values, "geometry": shapes, "has_data": has_data})
    table, shape_notes = _with_sound_shapes(table, file)
    notes += [*unit_notes, *value_notes, *shape_notes]
    area = km2(table["geometry"].to_numpy())
    if unit in KM2_OF_UNIT:
        message = "It gives a density to a point, which has no area."
        fix = 'Give polygons or counts. If these are counts, set population_unit = "people".'
        points = table.index[(area == 0) & (table["people"] > 0)]
        raise_some(Problem(file, message, fix, row) for row in points[:1])
        table["people"] *= area / KM2_OF_UNIT[unit]
    if not region.us_census:  # Its zones never overlap, and a prison's block is truly crowded.
        notes += crowded_zones(values[table.index], table["people"].to_numpy(), area, file)
        notes += _repeats(zones, table[table["people"] > 0], file, region)
    return Population(table, tuple(notes))


def _zones(
    source: Source, path: Path, sources: RegionSources, region: Region, rows: int | None = None
) -> tuple[pd.DataFrame, list[Note]]:
    """The chosen rows in WGS84, known to have the columns that `region` asks of them."""
    import geopandas as gpd

    wanted = region.population_id if region.population_table else _named_column(region)
    expected = [wanted or "population", *AXIS_HEADERS, *choice_columns(region)]
    source = source.saved_in(region.encoding)
    table = read_table(source, path, expected, region.population_layer, "population_layer", rows)
    if region.population_table:
        column = find_column(table.headers, wanted or "", table.file)
    else:
        column = _people_column(table.headers, table.file, region)
    _require_choice_columns(table, sources, region)
    table, notes = (table, []) if rows else chosen(table, region)
    frame = table.cells
    if not isinstance(frame, gpd.GeoDataFrame):
        xy = coordinates(table, region.population_crs, "population_crs")
        frame = frame.assign(**xy)
        if not region.population_table:
            frame[column] = counts(table, column, coordinates=xy.columns[0])
        points = np.where(xy.notna().all(axis=1), shapely.points(xy), None)
        frame = gpd.GeoDataFrame(frame, geometry=points)
    return placed(frame, source.name, region.population_crs), notes


def _require_choice_columns(table: TextTable, sources: RegionSources, region: Region) -> None:
    """Each must be in the layer or in its table, which `check` does not download."""
    missing = [name for name in choice_columns(region) if not columns_among(table.headers, [name])]
    if missing and (sources["population_table"] or not region.population_table):
        joined = [read_join_table(source, region)[0] for source in sources["population_table"]]
        headers = [header for each in (table, *joined) for header in each.headers]
        for name in missing:
            find_column(headers, name, " or ".join(each.file for each in (table, *joined)))


def _unit(zones: pd.DataFrame, file: str, region: Region) -> tuple[str, list[Note]]:
    """The `population_unit`, as it is set or as the column's name tells it."""
    if region.population_unit or not (column := region.population_column):
        return region.population_unit or "people", []
    # A file may be named after another of its columns.
    hints = [] if any(map(is_called_density, map(str, zones))) else [Path(file).stem]
    return told_unit(file, [], [column], hints, column)


def _repeats(zones: pd.DataFrame, inhabited: pd.DataFrame, file: str, region: Region) -> list[Note]:
    cells = pd.DataFrame(zones).loc[inhabited.index].drop(columns="geometry")
    groups, notes = summed_groups(cells, inhabited["people"], region, file)
    shared = np.arange(len(cells))
    if region.population_id:
        shared = pd.factorize(cells[find_column(cells, region.population_id, file)])[0]
    used = columns_among(list(cells), [region.population_column or "", *AXIS_HEADERS])
    cells = cells.drop(columns=used)
    # A cell may hold a list, which cannot be compared as a label.
    cells = cells.astype({name: str for name in cells if _is_mixed(cells[name])})
    people, shapes = inhabited["people"].to_numpy(), inhabited["geometry"].to_numpy()
    return notes + Repeats(file, cells, people, shapes, groups.to_numpy(), shared).notes()


def _is_mixed(column: pd.Series) -> bool:
    return str(pd.api.types.infer_dtype(column)).startswith(("mixed", "unknown"))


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
    has_shape = ~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)
    if (lost := zones["people"][~has_shape]).any():
        text = (
            f"{file} gives no position for {lost.sum():,.0f} people, who are not counted "
            f"(rows {listing(lost.index[lost > 0])})."
        )
        notes.append(doubt(text, lost.sum() / zones["people"].sum()))
    fix = "Give polygons or points."
    lines = zones.index[shapely.get_dimensions(shapes) == 1]
    raise_some(Problem(file, "This zone is a line.", fix, row) for row in lines)
    invalid = has_shape & ~shapely.is_valid(shapes)
    if invalid.any():
        mended = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
        flat = shapely.is_empty(mended)
        mended[flat] = shapely.centroid(shapely.extract_unique_points(shapes[invalid][flat]))
        shapes[invalid] = mended
        notes.append(Note("info", f"{file}: {counted(invalid.sum(), 'invalid polygon')} repaired."))
    return zones.assign(geometry=shapes)[has_shape], notes
