"""Read a layer of districts, or the population layer's own names and groups."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
import shapely

from geodata.districts.columns import (
    GROUP_COLUMNS,
    category_rows,
    group_rows,
    is_called_share,
    read_counts,
    usable_columns,
)
from geodata.districts.names import joined_names, name_rows
from geodata.districts.settings import Districts
from geodata.districts.zone_columns import ZoneColumns
from geodata.errors import InputError, Note, Problem, collecting, raise_if_any
from geodata.inputs.archives import unpacked
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import as_text_table, find_column
from geodata.inputs.text_table import TextTable
from geodata.inputs.vector_files import read_features, to_wgs84
from geodata.messages import counted, listing, suggest_column
from geodata.tracks import Shapes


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
    """Each zone of the population layer as a district, known only by its row."""
    features = pd.DataFrame(columns=["district", "name", "geometry"])
    return DistrictLayer(features, pd.DataFrame(columns=GROUP_COLUMNS))


def read_layer(
    keys: Districts,
    source: Source | None,
    population: Callable[[], ZoneColumns],
    zone_shapes: Callable[[], pd.Series] | None = None,
) -> DistrictLayer:
    """The districts of `source`, or else of the `population`, which is opened only if need be.

    `zone_shapes` gives the population's shapes by row, to see whether zones of one name lie apart.
    """
    population = cache(population)
    notes: list[Note] = []
    shapes: Shapes | None = None
    if source is None:
        table = population().table
    else:
        table, shapes = _read_polygons(source, keys, notes)
    problems: list[Problem] = []
    with collecting(problems):
        features = name_rows(table, keys, "Zone" if source is None else "District")
    groups = _groups(keys, table if source else None, population, notes, problems)
    if problems:
        raise InputError(problems)
    features["geometry"] = shapes
    if keys.name_column and not keys.id_column:
        placed = features.assign(geometry=zone_shapes()) if zone_shapes and not source else features
        notes += joined_names(placed, table)
    return DistrictLayer(features, groups, tuple(dict.fromkeys(notes)))


def _read_polygons(source: Source, keys: Districts, notes: list[Note]) -> tuple[TextTable, Shapes]:
    file = source.name
    with unpacked(source, keys.layer, "layer, or with --layer") as path:
        layer = read_features(
            source.saved_in(keys.encoding), path, keys.layer, "layer, or with --layer"
        )
    if not len(layer):
        raise InputError([Problem(file, "The layer is empty.", "Give one with polygons.")])
    layer = to_wgs84(layer, file, keys.crs, "crs or --crs")
    shapes: Shapes = layer["geometry"].to_numpy(copy=True)
    shapes[shapely.is_empty(shapes)] = None
    fix = "Give polygons. For the points of the population layer, name no file."
    thin = layer.index[np.isin(shapely.get_dimensions(shapes), (0, 1))]
    if len(thin) == len(layer):
        raise InputError([Problem(file, "It holds points or lines, which have no inside.", fix)])
    raise_if_any(Problem(file, "This district is a point or a line.", fix, row) for row in thin)
    if (invalid := ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)).any():
        shapes[invalid] = shapely.make_valid(
            shapes[invalid], method="structure", keep_collapsed=False
        )
        notes.append(Note("info", f"{file}: {counted(invalid.sum(), 'invalid polygon')} repaired."))
    shapes[~(shapely.area(shapes) > 0)] = None
    if len(lost := layer.index[shapely.is_missing(shapes)]) == len(layer):
        raise InputError([Problem(file, "None of its rows has a shape.", "Give polygons.")])
    if len(lost):
        text = f"{file} gives no shape to {counted(len(lost), 'row')}, left out: {listing(lost)}."
        notes.append(Note("warning", text))
    has_shape = ~shapely.is_missing(shapes)
    return as_text_table(pd.DataFrame(layer)[has_shape], file), shapes[has_shape]


def _groups(
    keys: Districts,
    own: TextTable | None,
    population: Callable[[], ZoneColumns],
    notes: list[Note],
    problems: list[Problem],
) -> pd.DataFrame:
    """Each column is the district file's if that has it, and else the population layer's."""
    parts = []
    for name in dict.fromkeys([*keys.groups, *keys.categories]):
        with collecting(problems):
            zones = None
            if not (own and _has(own, name)):
                zones = _zones_with(name, own, population, as_counts=name in keys.groups)
            table = zones.table if zones else own
            assert table is not None
            if name in keys.groups:
                read = zones.counts if zones else partial(read_counts, table)
                rows, found = group_rows(name, keys.groups_total, read, table.file)
                notes += found
            else:
                rows = category_rows(table, name)
            source = "population" if zones else "districts"
            parts.append(rows.assign(source=source, row=rows.index, column=name)[GROUP_COLUMNS])
    return pd.concat(parts, ignore_index=True) if parts else plain_zones().groups


def _has(table: TextTable, name: str) -> bool:
    return bool(find_column(table.cells, name, table.file, required=False))


def _zones_with(
    name: str, own: TextTable | None, population: Callable[[], ZoneColumns], *, as_counts: bool
) -> ZoneColumns:
    """The population's columns, if one has this name. Else only those that would do are offered."""
    try:
        zones = population()
    except InputError:
        if own is None:
            raise
        zones = None
    if zones and zones.has(name):
        return zones
    tables = [table for table in (own, zones.table if zones else None) if table]
    usable = [column for table in tables for column in usable_columns(table, as_counts=as_counts)]
    if as_counts and zones and zones.joined:
        usable += [column for column in zones.joined[1] if not is_called_share(column)]
    elsewhere = f", here or in {tables[1].file}" if tables[1:] else ""
    fix = suggest_column(name, dict.fromkeys(usable))
    fix = fix or f"No column {'counts people' if as_counts else 'holds classes'}."
    raise InputError([Problem(tables[0].file, f"There is no column '{name}'{elsewhere}.", fix)])
