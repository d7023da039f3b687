"""Keep each zone's people to the part of it where anyone can live."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from geodata.arrays import Bools, Floats
from geodata.coasts import left_of
from geodata.errors import InputError, Note, Problem, counted
from geodata.inputs.files.archives import unpacked
from geodata.inputs.files.sources import STUDY_FILE, Source
from geodata.inputs.sections import MapLayer
from geodata.inputs.shapes.layers import read_layer, require_near
from geodata.inputs.shapes.osm import is_osm
from geodata.plane import km2
from geodata.tracks import Shapes

# A zone that would be more crowded than any city has land that the layer lacks.
_MOST_PEOPLE_PER_KM2 = 200_000
_NOTABLE_SHARE = 0.01
_COAST = {"natural": "coastline"}


def read_land(
    source: Source, keys: MapLayer, zones: pd.DataFrame | None = None
) -> tuple[Shapes, list[Note]]:
    """The areas that the keys choose, or an OSM file's coastlines. Any `zones` must be near."""
    with unpacked(source, keys.layer, "layer") as path:
        has_coast = is_osm(path) and keys.where in (None, _COAST)
    if not (keys.file or keys.where or has_coast):
        message = f"{source.name} is no OSM file, so it has no coastline."
        raise InputError([Problem(STUDY_FILE, message, "Give a file.", column="region.land")])
    if has_coast:
        keys = keys.model_copy(update={"where": _COAST, "layer": keys.layer or "lines"})
    features, warnings = read_layer(source, keys)
    if zones is not None:
        require_near(features, shapely.total_bounds(zones["geometry"].to_numpy()), source.name)
    if not (has_coast or len(features.areas)):
        fix = "Give the land as polygons. Only in an OSM file does a line tell which side is land."
        raise InputError([Problem(source.name, "It has no areas.", fix)])
    shapes = features.shapes if has_coast else features.areas.shapes
    return shapes, [Note("warning", text) for text in warnings]


def on_land(
    zones: pd.DataFrame, land: Shapes, file: str
) -> tuple[pd.DataFrame, pd.DataFrame, list[Note]]:
    """The zones cut to the land, the whole shapes of those that were cut, and notes.

    `land` has areas, or else coastlines with the land on their left.
    """
    shapes, people = zones["geometry"].to_numpy(), zones["people"].to_numpy(float)
    is_area = shapely.get_dimensions(shapes) == 2
    if not is_area.any():
        message = "The population is at addresses, which cannot be spread over land."
        raise InputError([Problem(file, message, "Give zones or a grid, or remove region.land.")])
    is_area &= (people > 0) | ~zones["has_data"].to_numpy(bool)
    is_coast = shapely.get_dimensions(land).max() == 1
    land = land[shapely.get_dimensions(land) == (1 if is_coast else 2)]
    zone, near = shapely.STRtree(land).query(np.where(is_area, shapes, None), "intersects")
    # A zone that no coast runs through is all land, or all sea with nowhere to put its people.
    cut = shapes.copy() if is_coast else np.where(is_area, shapely.Polygon(), shapes)
    for at, members in pd.Series(near).groupby(zone):
        cut[at] = (left_of if is_coast else _within)(land[members], shapes[at])
    whole_km2, cut_km2 = km2(shapes), np.nan_to_num(km2(cut))
    has_no_room = is_area & (people >= _MOST_PEOPLE_PER_KM2 * cut_km2)
    is_cut = is_area & ~has_no_room & (shapely.area(cut) < (1 - 1e-9) * shapely.area(shapes))
    moved = (people * (1 - cut_km2 / whole_km2.clip(min=1e-12)))[is_cut].sum()
    notes = _notes(moved, is_cut, has_no_room, people, file)
    extents = zones[is_cut & (people > 0)][["geometry"]]
    return zones.assign(geometry=np.where(is_cut, cut, shapes)), extents, notes


def _within(land: Shapes, area: Any) -> Any:
    shapely.prepare(land)
    if shapely.contains(land, area).any():
        return area
    parts = shapely.get_parts(shapely.union_all(shapely.intersection(land, area)))
    return shapely.multipolygons(parts[shapely.get_dimensions(parts) == 2])


def _notes(
    moved: float, is_cut: Bools, has_no_room: Bools, people: Floats, file: str
) -> list[Note]:
    text = (
        f"In {counted(int(is_cut.sum()), 'zone')}, people are spread over only the land in {file}. "
        f"That moves {moved:,.0f} of them, and keeps each zone's total."
    )
    notes = [Note("info", text)] if is_cut.any() else []
    if left := people[has_no_room].sum():
        text = (
            f"{file} has no room for the {left:,.0f} people of "
            f"{counted(int(has_no_room.sum()), 'zone')}, who stay spread over their whole zone."
        )
        notes.append(Note("warning" if left > _NOTABLE_SHARE * people.sum() else "info", text))
    return notes
