"""Read a layer of districts: its shapes, which rows are one district, their names and groups.

A group's column counts people, such as those over 65. A category's puts each row in a class.
"""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np
import pandas as pd
import shapely

from geodata.arrays import Shapes
from geodata.districts.settings import NO_CATEGORY, Districts
from geodata.districts.us_counties import county_names
from geodata.errors import InputError, Note, Problem, collecting, raise_if_any
from geodata.inputs.archives import unpacked
from geodata.inputs.geometry_repair import repair_zones
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import AXIS_HEADERS, as_text, as_text_table, find_column
from geodata.inputs.text_table import TextTable, header_key, identifying_columns
from geodata.inputs.vector_files import read_features, read_table, to_wgs84
from geodata.messages import counted, listing, suggest_column
from geodata.population import census_tables
from geodata.population.count_checks import mask_no_data, parse_counts
from geodata.population.raster_detection import is_raster, population_file
from geodata.region.settings import Region
from geodata.region.sources import RegionSources
from geodata.roads.road_graph import components

GROUP_COLUMNS = ["source", "row", "column", "group", "people", "total"]

_TOUCHING_DEGREES = 1e-3
_DIGITS = r"\d[\d\s.,/-]*"
_MOST_CATEGORIES = 200
_SAMPLE_ROWS = 2000
_SHARE_WORDS = re.compile(r"(?i)pct|percent|%|(?<![a-z])(share|rate|ratio|prop)(?![a-z])")


@dataclass(frozen=True, eq=False)
class ZoneColumns:
    """The population layer's other columns, which a refresh does not store.

    `table` is indexed as the zones are. `joined` has the `population_table` and its columns.
    """

    table: TextTable
    region: Region
    joined: tuple[Source, list[str]] | None

    @classmethod
    def read(cls, sources: RegionSources, region: Region, wanted: Collection[str]) -> Self:
        """Open the files of the population layer."""
        table, *others = (
            _read_zone_table(source, region, wanted) for source in sources["population"]
        )
        if others:
            parts = [part.cells for part in (table, *others)]
            table = replace(table, cells=pd.concat(parts, ignore_index=True))
        joined = None
        for source in sources["population_table"]:
            joined_table = census_tables.read_join_table(source, region)[0]
            joined = source, list(map(str, joined_table.cells.columns))
        return cls(table, region, joined)

    def has(self, name: str) -> bool:
        columns = [str(column) for column in self.table.cells if column != "geometry"]
        columns += self.joined[1] if self.joined else []
        return header_key(name) in map(header_key, columns)

    def counts(self, name: str) -> tuple[pd.Series, list[Note]]:
        """Read a column of people by zone, from the joined table if that has it."""
        table = self.table
        if self.joined and header_key(name) in map(header_key, self.joined[1]):
            region = self.region.model_copy(update={"population_column": name})
            return census_tables.join_people(table.cells, table.file, self.joined[0], region)
        return _read_counts(table, name)


@dataclass(frozen=True, eq=False)
class DistrictLayer:
    """Districts as their files give them.

    Attributes:
        features: The `district`, `name` and WGS84 `geometry` of each row of the file. Where the
            rows are the population layer's they have no geometry, and need not be listed at all.
        groups: The `GROUP_COLUMNS`. `source` is "districts" or "population": whose `row` it is.
    """

    features: pd.DataFrame
    groups: pd.DataFrame
    notes: tuple[Note, ...] = ()

    @property
    def has_shapes(self) -> bool:
        return bool(self.features["geometry"].notna().any())


def plain_zones() -> DistrictLayer:
    """Return a layer in which each population zone is a district, known only by its row."""
    features = pd.DataFrame(columns=["district", "name", "geometry"])
    return DistrictLayer(features, pd.DataFrame(columns=GROUP_COLUMNS))


def read_layer(
    settings: Districts,
    source: Source | None,
    population: Callable[[], ZoneColumns],
    zone_shapes: Callable[[], pd.Series] | None = None,
) -> DistrictLayer:
    """Read the districts of `source`, or else of the `population`, which is opened if need be.

    `zone_shapes` gives the population's shapes by row, to see whether zones of one name lie apart.
    """
    population = cache(population)
    notes: list[Note] = []
    shapes: Shapes | None = None
    if source is None:
        table = population().table
    else:
        table, shapes = _read_polygons(source, settings, notes)
    problems: list[Problem] = []
    with collecting(problems):
        features = name_rows(table, settings, "Zone" if source is None else "District")
    parts = []
    for name in dict.fromkeys([*settings.groups, *settings.categories]):
        with collecting(problems):
            rows, column_notes = _group(name, settings, table if source else None, population)
            parts.append(rows)
            notes += column_notes
    if problems:
        raise InputError(problems)
    groups = pd.concat(parts, ignore_index=True) if parts else plain_zones().groups
    features["geometry"] = shapes
    if settings.name_column and not settings.id_column:
        placed = features.assign(geometry=zone_shapes()) if zone_shapes and not source else features
        notes += shared_name_notes(placed, table)
    return DistrictLayer(features, groups, tuple(dict.fromkeys(notes)))


def name_rows(table: TextTable, settings: Districts, noun: str) -> pd.DataFrame:
    """Return the `district` of each row, and a `name` for it that no other district has."""
    cells, file = table.cells, table.file
    rows = pd.Series(cells.index.astype(str), cells.index, dtype=object)
    is_asked_for = bool(settings.name_column)
    name_column = find_column(cells, settings.name_column or "name", file, required=is_asked_for)
    names = _as_label(cells[name_column]) if name_column else rows.map(lambda _: "")
    if settings.id_column:
        ids = _ids(table, settings.id_column)
        # A `name` that nobody asked for may be that of a part, such as a county's block group.
        if not settings.name_column and (names.groupby(ids).nunique() > 1).any():
            names = rows.map(lambda _: "")
        id_as_name = ids.mask(ids.str.fullmatch(_DIGITS), "District " + ids)
        id_as_name = county_names(ids, settings.id_column).astype(object).fillna(id_as_name)
        names = _in_words(names, ids, "District")
        names = names.mask(names == "").groupby(ids).transform("first").fillna(id_as_name)
    else:
        ids = names.mask(names == "", f"{noun} " + rows) if settings.name_column else rows
        names = _in_words(names, ids, "District" if settings.name_column else noun)
        names = names.mask(names == "", f"{noun} " + rows)
    is_shared = ids.groupby(names).transform("nunique") > 1
    suffix = " (" + (ids if settings.id_column or settings.name_column else "row " + ids) + ")"
    return pd.DataFrame({"district": ids, "name": names.mask(is_shared, names + suffix)})


def shared_name_notes(features: pd.DataFrame, table: TextTable) -> list[Note]:
    """Say which rows were joined by name, and warn if they lie apart, as two towns would."""
    shared = features[features["district"].duplicated(keep=False)]
    if shared.empty:
        return []
    if not (apart := _lying_apart(features.dropna())):
        names = listing(shared["district"].unique())
        return [Note("info", f"In {table.file}, rows of one name are one district: {names}.")]
    columns = {str(c): _as_label(table.cells[c]).tolist() for c in table.cells if c != "geometry"}
    how = "id_column or `id_column=`"
    if id_columns := identifying_columns(columns):
        how = f'`id_column={id_columns[0]}`, or id_column = "{id_columns[0]}"'
    text = (
        f"In {table.file}, rows of one name are taken as one district although they lie apart: "
        f"{listing(apart)}. So {len(features):,} rows make "
        f"{counted(features['district'].nunique(), 'district')}. "
        f"If that is not meant, tell them apart with {how}."
    )
    return [Note("warning", text)]


def _in_words(names: pd.Series, ids: pd.Series, noun: str) -> pd.Series:
    """Turn bare numbers into names such as `District 7`, or into blanks if they are not unique."""
    is_number = names.str.fullmatch(_DIGITS).astype(bool)
    is_shared = (ids[is_number].groupby(names[is_number]).nunique() > 1).any()
    return names.mask(is_number, "" if is_shared else f"{noun} " + names)


def _ids(table: TextTable, columns: Sequence[str]) -> pd.Series:
    headers = [find_column(table.cells, name, table.file) for name in columns]
    parts = [_as_label(table.cells[header]) for header in headers]
    is_blank = pd.concat(parts, axis=1).eq("").all(axis=1)
    fix = "Give it an id, or remove the row."
    raise_if_any(
        Problem(table.file, "This row belongs to no district.", fix, row, headers[0])
        for row in is_blank.index[is_blank]
    )
    return parts[0].str.cat(parts[1:], sep="/") if parts[1:] else parts[0]


def _lying_apart(features: pd.DataFrame) -> list[str]:
    """Return the districts whose rows are not all linked by neighbours of the same district."""
    if features.empty:
        return []
    district = pd.factorize(features["district"])[0]
    pairs = _neighbours(features["geometry"].to_numpy())
    pairs = pairs[:, district[pairs[0]] == district[pairs[1]]]
    part = pd.Series(components(pairs[0], pairs[1], len(features)), features.index)
    parts = part.groupby(features["district"], sort=False).nunique()
    return list(parts.index[parts > 1])


def _neighbours(shapes: Shapes) -> np.ndarray:
    """Return the pairs of areas that touch. For points, return the edges of a triangulation."""
    from scipy.spatial import Delaunay  # SciPy is slow to load.

    if len(shapes) < 4 or shapely.area(shapes).any():
        return np.asarray(shapely.STRtree(shapes).query(shapes, "dwithin", _TOUCHING_DEGREES))
    xy = shapely.get_coordinates(shapely.centroid(shapes))
    corners = Delaunay(xy - xy.mean(axis=0), qhull_options="QJ").simplices
    return np.vstack([corners.ravel(), np.roll(corners, 1, axis=1).ravel()])


def _read_polygons(
    source: Source, settings: Districts, notes: list[Note]
) -> tuple[TextTable, Shapes]:
    file, key = source.name, "layer, or with `layer=`"
    with unpacked(source, settings.layer, key) as path:
        layer = read_features(source.saved_in(settings.encoding), path, settings.layer, key)
    if not len(layer):
        raise InputError([Problem(file, "The layer is empty.", "Give one with polygons.")])
    layer = to_wgs84(layer, file, settings.crs, "crs or `crs=`")
    shapes: Shapes = layer["geometry"].to_numpy(copy=True)
    shapes[shapely.is_empty(shapes)] = None
    fix = "Give polygons. For the points of the population layer, name no file."
    not_areas = layer.index[np.isin(shapely.get_dimensions(shapes), (0, 1))]
    if len(not_areas) == len(layer):
        raise InputError([Problem(file, "It holds points or lines, which have no inside.", fix)])
    message = "This district is a point or a line."
    raise_if_any(Problem(file, message, fix, row) for row in not_areas)
    shapes, repair_notes = repair_zones(shapes, file)
    notes += repair_notes
    shapes[~(shapely.area(shapes) > 0)] = None
    if len(shapeless := layer.index[shapely.is_missing(shapes)]) == len(layer):
        raise InputError([Problem(file, "None of its rows has a shape.", "Give polygons.")])
    if len(shapeless):
        rows = counted(len(shapeless), "row")
        text = f"{file} gives no shape to {rows}, left out: {listing(shapeless)}."
        notes.append(Note("warning", text))
    has_shape = ~shapely.is_missing(shapes)
    return as_text_table(pd.DataFrame(layer)[has_shape], file), shapes[has_shape]


def _group(
    name: str, settings: Districts, table: TextTable | None, population: Callable[[], ZoneColumns]
) -> tuple[pd.DataFrame, list[Note]]:
    """Read a group or category from the districts' `table`, or else from the population layer."""
    zones, as_counts = None, name in settings.groups
    if not (table and find_column(table.cells, name, table.file, required=False)):
        zones = _zones_with(name, table, population, as_counts=as_counts)
        table = zones.table
    if as_counts:
        read = zones.counts if zones else partial(_read_counts, table)
        rows, notes = _group_rows(name, settings.groups_total, read, table.file)
    else:
        rows, notes = _category_rows(table, name), []
    source = "population" if zones else "districts"
    return rows.assign(source=source, row=rows.index, column=name)[GROUP_COLUMNS], notes


def _zones_with(
    name: str, table: TextTable | None, population: Callable[[], ZoneColumns], *, as_counts: bool
) -> ZoneColumns:
    """Return the population layer if it has a column, and else raise and suggest others."""
    try:
        zones = population()
    except InputError:
        if table is None:
            raise
        zones = None
    if zones and zones.has(name):
        return zones
    tables = list(filter(None, (table, zones.table if zones else None)))
    usable = [column for each in tables for column in _usable_columns(each, as_counts=as_counts)]
    if as_counts and zones and zones.joined:
        usable += [column for column in zones.joined[1] if not _is_called_share(column)]
    elsewhere = f", here or in {tables[1].file}" if tables[1:] else ""
    fix = suggest_column(name, dict.fromkeys(usable))
    fix = fix or f"No column {'counts people' if as_counts else 'holds classes'}."
    raise InputError([Problem(tables[0].file, f"There is no column '{name}'{elsewhere}.", fix)])


def _as_label(column: pd.Series) -> pd.Series:
    """Return cells as text in which names that look alike are equal, however accents were typed."""
    return as_text(column).str.normalize("NFC").astype(object)


def _is_called_share(column: str) -> bool:
    """Return whether a column's name speaks of shares or percentages."""
    return bool(_SHARE_WORDS.search(column))


def _usable_columns(table: TextTable, *, as_counts: bool) -> Iterator[str]:
    """Yield the columns that would be accepted as counts of people, or else as categories."""
    sample = replace(table, cells=table.cells[:_SAMPLE_ROWS])
    for column in (str(column) for column in table.cells if column != "geometry"):
        with suppress(InputError):
            if not as_counts:
                _category_rows(table, column)
            elif _is_code(as_text(table.cells[column])):
                continue
            else:
                _group_rows(column, None, partial(_read_counts, sample), table.file)
            yield column


def _read_counts(table: TextTable, name: str) -> tuple[pd.Series, list[Note]]:
    """Read a column of people, with 0 where it has no data."""
    column = find_column(table.cells, name, table.file)
    text = as_text(table.cells[column])
    if (text != "").any() and not text.str.contains(r"\d").any():
        fix = "If it puts each zone in a class, name it in categories, or with `categories=`."
        raise InputError([Problem(table.file, "It holds no counts of people.", fix, column=column)])
    values, file = parse_counts(table, column).rename(column), f"{table.file} ({column})"
    people, notes = mask_no_data(values, (), file, "Nobody is counted there.")
    return people.fillna(0), notes


def _group_rows(
    column: str, total: str | None, read: Callable[[str], tuple[pd.Series, list[Note]]], file: str
) -> tuple[pd.DataFrame, list[Note]]:
    """Return a group's `people` in each row, and the row's `total` if a column gives that."""
    people, notes = read(column)
    most = people.max()
    if (_is_called_share(column) and most <= 100) or (0 < most <= 1 and (people % 1).any()):
        message = "It looks like shares or percentages, and a group is a count of people."
        raise InputError([Problem(file, message, "Name a column of counts.", column=column)])
    everyone, more = read(total) if total else (float("nan"), [])
    return pd.DataFrame({"group": column, "people": people, "total": everyone}), notes + more


def _category_rows(table: TextTable, name: str) -> pd.DataFrame:
    """Return the class of each row, as a group to which all of its people belong."""
    column = find_column(table.cells, name, table.file)
    values = _as_label(table.cells[column]).replace("", NO_CATEGORY)
    if values.nunique() > _MOST_CATEGORIES:
        message = f"It has {values.nunique():,} different values, too many for classes."
        fix = "If it counts people, name it in groups. If it names districts, in name_column."
        raise InputError([Problem(table.file, message, fix, column=column)])
    return pd.DataFrame({"group": values, "people": 1.0, "total": 1.0})


def _is_code(cells: pd.Series) -> bool:
    """Return whether cells look like codes: the same throughout, or with a leading zero."""
    return bool(cells.nunique() == 1 < len(cells) or cells.str.match(r"0\d").any())


def _read_zone_table(source: Source, region: Region, wanted: Collection[str]) -> TextTable:
    with population_file(source, region) as path:
        if is_raster(path, region):
            fix = "Take names and groups from a layer of districts, in file or with `districts=`."
            raise InputError([Problem(source.name, "A raster has no columns.", fix)])
        main_column = region.population_id or region.population_column or "population"
        expected = [main_column, *AXIS_HEADERS, *wanted, *census_tables.filter_columns(region)]
        source = source.saved_in(region.encoding)
        table = read_table(source, path, expected, region.population_layer, "population_layer")
    kept, _ = census_tables.filter_population_rows(table, region)
    return replace(table, cells=pd.DataFrame(kept.cells))
