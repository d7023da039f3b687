"""Read a layer of districts: its shapes, which rows are one district, their names and groups."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import Delaunay

from geodata.arrays import Shapes
from geodata.districts.group_columns import (
    GROUP_COLUMNS,
    ZoneColumns,
    as_label,
    category_rows,
    group_rows,
    is_called_share,
    read_counts,
    usable_columns,
)
from geodata.districts.settings import Districts
from geodata.errors import InputError, Note, Problem, collecting, raise_if_any
from geodata.inputs.archives import unpacked
from geodata.inputs.geometry_repair import repair_zones
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import as_text_table, find_column
from geodata.inputs.text_table import TextTable, identifying_columns
from geodata.inputs.vector_files import read_features, to_wgs84
from geodata.messages import counted, listing, suggest_column
from geodata.roads.road_graph import components

_TOUCHING_DEGREES = 1e-3
_DIGITS = r"\d[\d\s.,/-]*"


@dataclass(frozen=True, eq=False)
class DistrictLayer:
    """Districts as their files give them.

    Attributes:
        features: The `district`, `name` and WGS84 `geometry` of each row of the file. Where the
            rows are the population layer's they have no geometry, and need not be listed at all.
        groups: The `GROUP_COLUMNS`. `source` is "districts" or "population": whose `row` it is.
        notes: What was found while reading.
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
    groups = _groups(settings, table if source else None, population, notes, problems)
    if problems:
        raise InputError(problems)
    features["geometry"] = shapes
    if settings.name_column and not settings.id_column:
        placed = features.assign(geometry=zone_shapes()) if zone_shapes and not source else features
        notes += shared_name_notes(placed, table)
    return DistrictLayer(features, groups, tuple(dict.fromkeys(notes)))


def name_rows(table: TextTable, settings: Districts, noun: str) -> pd.DataFrame:
    """Return the `district` of each row, and a `name` for it that no other district has."""
    cells, file = table.cells, table.file
    rows = pd.Series(cells.index.astype(str), cells.index, dtype=object)
    name_column = find_column(
        cells, settings.name_column or "name", file, required=bool(settings.name_column)
    )
    names = as_label(cells[name_column]) if name_column else rows.map(lambda _: "")
    if settings.id_column:
        ids = _ids(table, settings.id_column)
        # A `name` that nobody asked for may be that of a part, such as a county's block group.
        if not settings.name_column and (names.groupby(ids).nunique() > 1).any():
            names = rows.map(lambda _: "")
        id_as_name = ids.mask(ids.str.fullmatch(_DIGITS), "District " + ids)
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
    columns = {str(c): as_label(table.cells[c]).tolist() for c in table.cells if c != "geometry"}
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
    parts = [as_label(table.cells[header]) for header in headers]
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
    if len(shapes) < 4 or shapely.area(shapes).any():
        return np.asarray(shapely.STRtree(shapes).query(shapes, "dwithin", _TOUCHING_DEGREES))
    xy = shapely.get_coordinates(shapely.centroid(shapes))
    corners = Delaunay(xy - xy.mean(axis=0), qhull_options="QJ").simplices
    return np.vstack([corners.ravel(), np.roll(corners, 1, axis=1).ravel()])


def _read_polygons(
    source: Source, settings: Districts, notes: list[Note]
) -> tuple[TextTable, Shapes]:
    file = source.name
    with unpacked(source, settings.layer, "layer, or with `layer=`") as path:
        layer = read_features(
            source.saved_in(settings.encoding), path, settings.layer, "layer, or with `layer=`"
        )
    if not len(layer):
        raise InputError([Problem(file, "The layer is empty.", "Give one with polygons.")])
    layer = to_wgs84(layer, file, settings.crs, "crs or `crs=`")
    shapes: Shapes = layer["geometry"].to_numpy(copy=True)
    shapes[shapely.is_empty(shapes)] = None
    fix = "Give polygons. For the points of the population layer, name no file."
    not_areas = layer.index[np.isin(shapely.get_dimensions(shapes), (0, 1))]
    if len(not_areas) == len(layer):
        raise InputError([Problem(file, "It holds points or lines, which have no inside.", fix)])
    raise_if_any(
        Problem(file, "This district is a point or a line.", fix, row) for row in not_areas
    )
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


def _groups(
    settings: Districts,
    district_table: TextTable | None,
    population: Callable[[], ZoneColumns],
    notes: list[Note],
    problems: list[Problem],
) -> pd.DataFrame:
    """Read each group and category from the district file, or else from the population layer."""
    parts = []
    for name in dict.fromkeys([*settings.groups, *settings.categories]):
        with collecting(problems):
            zones = None
            if not (district_table and _has(district_table, name)):
                zones = _zones_with(
                    name, district_table, population, as_counts=name in settings.groups
                )
            table = zones.table if zones else district_table
            assert table is not None
            if name in settings.groups:
                read = zones.counts if zones else partial(read_counts, table)
                rows, column_notes = group_rows(name, settings.groups_total, read, table.file)
                notes += column_notes
            else:
                rows = category_rows(table, name)
            source = "population" if zones else "districts"
            parts.append(rows.assign(source=source, row=rows.index, column=name)[GROUP_COLUMNS])
    return pd.concat(parts, ignore_index=True) if parts else plain_zones().groups


def _has(table: TextTable, name: str) -> bool:
    return bool(find_column(table.cells, name, table.file, required=False))


def _zones_with(
    name: str,
    district_table: TextTable | None,
    population: Callable[[], ZoneColumns],
    *,
    as_counts: bool,
) -> ZoneColumns:
    """Return the population layer if it has a column, and else raise and suggest others."""
    try:
        zones = population()
    except InputError:
        if district_table is None:
            raise
        zones = None
    if zones and zones.has(name):
        return zones
    tables = [table for table in (district_table, zones.table if zones else None) if table]
    usable = [column for table in tables for column in usable_columns(table, as_counts=as_counts)]
    if as_counts and zones and zones.joined:
        usable += [column for column in zones.joined[1] if not is_called_share(column)]
    elsewhere = f", here or in {tables[1].file}" if tables[1:] else ""
    fix = suggest_column(name, dict.fromkeys(usable))
    fix = fix or f"No column {'counts people' if as_counts else 'holds classes'}."
    raise InputError([Problem(tables[0].file, f"There is no column '{name}'{elsewhere}.", fix)])
