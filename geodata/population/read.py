"""Read a population layer of any supported kind, and layers of schools and other such places."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from geodata.errors import InputError, Note, Problem, collecting, raise_if_any
from geodata.inputs import table_columns
from geodata.inputs.features import read_layer_with_table
from geodata.inputs.geometry_repair import repair_zones
from geodata.inputs.sources import STUDY_FILE, Source
from geodata.inputs.table_columns import AXIS_HEADERS, as_text, as_text_table, find_column
from geodata.inputs.text_table import TextTable
from geodata.inputs.vector_files import read_table
from geodata.mercator import Bounds, describe_box, km2, overlaps_box
from geodata.messages import counted, listing, suggest_column
from geodata.population import antimeridian, census_tables, count_checks
from geodata.population.census_tables import columns_among, filter_columns, join_people
from geodata.population.count_checks import KM2_OF_UNIT, parse_counts, resident_counts
from geodata.population.dasymetric import spread_centres
from geodata.population.double_counting import DoubleCountCheck
from geodata.population.raster_detection import is_raster, population_file
from geodata.region.settings import Places, Region
from geodata.region.sources import RegionSources, census_file

# More than any one school, hospital or works holds, and a common code for no data.
_MAX_HEADS = 999_998
_MIXED_KINDS = ("mixed", "unknown")


@dataclass(frozen=True)
class Population:
    """A population layer that has been read and checked, with `notes` on it for the user."""

    zones: pd.DataFrame  # `people`, a WGS84 `geometry` and `has_data`, by the row in the source
    notes: tuple[Note, ...] = ()
    is_cropped: bool = False  # only a part was read, as of a raster, which may span the world


def read_population(sources: RegionSources, region: Region, window: Bounds) -> Population:
    """Read and check the people of a region. A raster is read only within the `window`."""
    files = sources["population"]
    parts = [_read_file(source, sources, region, window) for source in files]
    zones = pd.concat([part.zones for part in parts], ignore_index=len(parts) > 1)
    if not zones["people"].sum() > 0:
        where = " near the roads" if parts[0].is_cropped else ""
        fix = "Check population_column, and that this is the right file."
        raise InputError([Problem(files[0].name, f"It has no people{where}.", fix)])
    notes = tuple(note for part in parts for note in part.notes)
    notes += tuple(count_checks.check_layer_density(zones, files[0].name))
    if not region.population_checked:
        count_checks.raise_blocking_warnings(notes)
    # The states of a census are spread together, so that their zones meet at the borders.
    names = listing(Path(source.name).name for source in files)
    zones, spreading = spread_centres(zones, region.population_points, names)
    return Population(zones, (*notes, *spreading), parts[0].is_cropped)


def check_population(sources: RegionSources, region: Region) -> list[Problem]:
    """Return the problems that show in the files' headers, such as missing layers and columns."""
    problems: list[Problem] = []
    for source in sources["population"]:
        with collecting(problems), population_file(source, region) as path:
            if is_raster(path, region):
                from geodata.population.rasters import open_band

                with open_band(source, path, region):
                    continue
            zones, _ = _read_zones(source, path, sources, region, rows=1)
            _unit(zones, (sources["population_table"] or [source])[0].name, region)
    for source in sources["population_table"]:
        with collecting(problems):
            census_tables.read_join_table(source, region)
    return problems


def read_places(source: Source, keys: Places) -> tuple[pd.DataFrame, tuple[Note, ...]]:
    """Read the `kind`, `name`, `people` and WGS84 `geometry` of places such as schools."""
    columns = [keys.name_column or "name", *filter(None, [keys.people_column])]
    features, table, warnings = read_layer_with_table(source, keys, columns)
    rows, place = np.unique(features.rows, return_inverse=True)
    order = np.argsort(place, kind="stable")
    shapes = shapely.geometrycollections(features.shapes[order], indices=place[order])
    # People are spread over areas or stay at points. A line has room for nobody.
    shapes = np.where(shapely.get_dimensions(shapes) == 1, shapely.centroid(shapes), shapes)
    places = pd.DataFrame({"kind": keys.kind, "name": "", "people": 0.0, "geometry": shapes}, rows)
    if name := find_column(table.cells, columns[0], source.name, required=bool(keys.name_column)):
        places["name"] = as_text(table.cells[name])
    if keys.people_column:
        column = find_column(table.cells, keys.people_column, source.name)
        heads, problems, mark_warnings = table_columns.parse_amounts(table, column)
        fix = "Write the number of people, or leave it blank."
        problems += [
            Problem(source.name, f"{count:,.10g} is no head count.", fix, row, column)
            for row, count in heads[(heads < 0) | (heads > _MAX_HEADS)].items()
        ]
        raise_if_any(problem for problem in problems if problem.row in (None, *rows))
        places["people"], warnings = heads.fillna(0), [*warnings, *mark_warnings]
        if len(blank := rows[heads[rows].isna()]):
            text = f"{source.name} has no {column} for {counted(len(blank), 'place')}"
            warnings.append(f"{text}, so nobody is counted there (rows {listing(blank)}).")
    return places, tuple(Note("warning", text) for text in warnings)


def zones_in(window: Bounds, zones: pd.DataFrame, file: str) -> pd.DataFrame:
    """Return the zones that reach into a window, and refuse a layer with nobody there."""
    near = antimeridian.shift_to_window(window, zones)
    near = near[overlaps_box(near, antimeridian.extend_past_antimeridian(window))]
    if not near["people"].sum() > 0:
        span = describe_box(shapely.total_bounds(zones["geometry"].to_numpy()))
        message = f"Nobody in it lives near the roads or the sites. It spans {span}."
        fix = "Check that it is the right file, its CRS, and that lon and lat are not swapped."
        raise InputError([Problem(file, message, fix)])
    return near


def _read_file(source: Source, sources: RegionSources, region: Region, box: Bounds) -> Population:
    file = source.name
    with population_file(source, region) as path:
        if is_raster(path, region):
            from geodata.population.rasters import read_raster

            cells, notes = read_raster(source, path, region, box)
            return Population(cells.assign(has_data=True), tuple(notes), True)
        zones, notes = _read_zones(source, path, sources, region)
    unit, unit_notes = _unit(zones, (sources["population_table"] or [source])[0].name, region)
    if region.population_table:
        joined, is_density = sources["population_table"][0], unit in KM2_OF_UNIT
        values, value_notes = join_people(zones, file, joined, region, is_density=is_density)
    else:
        values = parse_counts(as_text_table(zones, file), _people_column(zones, file, region))
        values, value_notes = resident_counts(values, region.population_no_data, file)
    has_data, values = values.notna(), values.fillna(0)
    shapes = zones["geometry"].to_numpy()
    table = pd.DataFrame({"people": values, "geometry": shapes, "has_data": has_data})
    table, shape_notes = _with_valid_shapes(table, file)
    notes += [*unit_notes, *value_notes, *shape_notes]
    area = km2(table["geometry"].to_numpy())
    if unit in KM2_OF_UNIT:
        message = "It gives a density to a point, which has no area."
        fix = 'Give polygons or counts. If these are counts, set population_unit = "people".'
        points = table.index[(area == 0) & (table["people"] > 0)]
        raise_if_any(Problem(file, message, fix, row) for row in points[:1])
        table["people"] *= area / KM2_OF_UNIT[unit]
    if not region.us_census:  # Its zones never overlap, and a prison's block is truly crowded.
        people = table["people"].to_numpy()
        notes += count_checks.check_zone_density(values[table.index], people, area, file)
        notes += _double_count_notes(zones, table[people > 0], file, region)
    return Population(table, tuple(notes))


def _read_zones(
    source: Source, path: Path, sources: RegionSources, region: Region, rows: int | None = None
) -> tuple[pd.DataFrame, list[Note]]:
    """Read the selected rows in WGS84, and require the columns that `region` names."""
    import geopandas as gpd

    wanted = region.population_id if region.population_table else _named_column(region)
    expected = [wanted or "population", *AXIS_HEADERS, *filter_columns(region)]
    source = source.saved_in(region.encoding)
    table = read_table(source, path, expected, region.population_layer, "population_layer", rows)
    if region.population_table:
        column = find_column(table.headers, wanted or "", table.file)
    else:
        column = _people_column(table.headers, table.file, region)
    _require_filter_columns(table, sources, region)
    table, notes = (table, []) if rows else census_tables.filter_population_rows(table, region)
    frame = table.cells
    if not isinstance(frame, gpd.GeoDataFrame):
        xy = table_columns.coordinates(table, region.population_crs, "population_crs")
        frame = frame.assign(**xy)
        if not region.population_table:
            frame[column] = parse_counts(table, column, coordinates=xy.columns[0])
        points = np.where(xy.notna().all(axis=1), shapely.points(xy), None)
        frame = gpd.GeoDataFrame(frame, geometry=points)
    return antimeridian.to_wrapped_wgs84(frame, source.name, region.population_crs), notes


def _require_filter_columns(table: TextTable, sources: RegionSources, region: Region) -> None:
    """Require each filter column in the layer or its table, unless that is not downloaded yet."""
    missing = [name for name in filter_columns(region) if not columns_among(table.headers, [name])]
    if missing and (sources["population_table"] or not region.population_table):
        joined = sources["population_table"]
        tables = [table, *(census_tables.read_join_table(source, region)[0] for source in joined)]
        headers = [header for each in tables for header in each.headers]
        for name in missing:
            find_column(headers, name, " or ".join(each.file for each in tables))


def _unit(zones: pd.DataFrame, file: str, region: Region) -> tuple[str, list[Note]]:
    """Return the `population_unit`, as it is set or as the column's name implies."""
    if region.population_unit or not (column := region.population_column):
        return region.population_unit or "people", []
    # A file may be named after another of its columns.
    hints = [] if any(map(count_checks.is_called_density, map(str, zones))) else [Path(file).stem]
    return count_checks.infer_unit(file, [], [column], hints, column)


def _double_count_notes(
    zones: pd.DataFrame, inhabited: pd.DataFrame, file: str, region: Region
) -> list[Note]:
    cells = pd.DataFrame(zones).loc[inhabited.index].drop(columns="geometry")
    groups, notes = census_tables.summed_groups(cells, inhabited["people"], region, file)
    shared = np.arange(len(cells))
    if region.population_id:
        shared = pd.factorize(cells[find_column(cells, region.population_id, file)])[0]
    used = columns_among(list(cells), [region.population_column or "", *AXIS_HEADERS])
    cells = cells.drop(columns=used)
    # A cell may hold a list, which cannot be compared as a label.
    kinds = {name: pd.api.types.infer_dtype(cells[name]) for name in cells}
    cells = cells.astype({name: str for name in kinds if kinds[name].startswith(_MIXED_KINDS)})
    people, shapes = inhabited["people"].to_numpy(), inhabited["geometry"].to_numpy()
    return notes + DoubleCountCheck(file, cells, people, shapes, groups.to_numpy(), shared).notes()


def _named_column(region: Region) -> str | None:
    return census_file(region.us_census)[1] if region.us_census else region.population_column


def _people_column(headers: Iterable[str], file: str, region: Region) -> str:
    if name := _named_column(region):
        return find_column(headers, name, file)
    message = f"The key is missing: it names the column of {file} that holds the people."
    fix = suggest_column("population", [str(name) for name in headers if name != "geometry"])
    raise InputError([Problem(STUDY_FILE, message, fix, column="region.population_column")])


def _with_valid_shapes(zones: pd.DataFrame, file: str) -> tuple[pd.DataFrame, list[Note]]:
    notes = []
    shapes = zones["geometry"].to_numpy()
    has_shape = ~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)
    if (lost := zones["people"][~has_shape]).any():
        text = (
            f"{file} gives no position for {lost.sum():,.0f} people, who are not counted "
            f"(rows {listing(lost.index[lost > 0])})."
        )
        notes.append(count_checks.warning_for_share(text, lost.sum() / zones["people"].sum()))
    fix = "Give polygons or points."
    lines = zones.index[shapely.get_dimensions(shapes) == 1]
    raise_if_any(Problem(file, "This zone is a line.", fix, row) for row in lines)
    repaired, repair_notes = repair_zones(shapes, file)
    flat = has_shape & shapely.is_empty(repaired)
    repaired[flat] = shapely.centroid(shapely.extract_unique_points(shapes[flat]))
    return zones.assign(geometry=repaired)[has_shape], notes + repair_notes
