"""A study's own lines, such as a planned access road or a crossing, joined to the road file's."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from geodata import plane
from geodata.arrays import Floats, Ints, owners
from geodata.errors import InputError, Note, Problem
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import as_text
from geodata.inputs.vector_files import read_all_layers
from geodata.messages import counted
from geodata.roads.layer import Roads
from geodata.roads.lines import read_lines
from geodata.roads.links import Links
from geodata.roads.tags import is_ferry

# How far the end of a drawn line may lie from the road that it is meant to meet.
_REACH_M = 50
_DEFAULTS = {"oneway": "no", "vehicle": "yes"}


def with_extra_roads(roads: Roads, source: Source) -> Roads:
    """The roads and a file's lines, each end of which joins the nearest road within reach."""
    for extra in read_extra_roads(source):
        roads = _joined(roads, extra, source.name)
    return roads


def read_extra_roads(source: Source) -> list[Roads]:
    """Each layer's lines. Unless it says otherwise, they are two-way and take vehicles."""
    layers = []
    for layer in read_all_layers(source):
        present = {name.casefold() for name in layer.columns}
        defaults = {key: value for key, value in _DEFAULTS.items() if key not in present}
        for name in (name for name in layer.columns if name.casefold() == "highway"):
            defaults[name] = as_text(layer[name]).replace("", "road")
        layers.append(read_lines(layer.assign(**defaults), source.name, None))
    if not layers or any(layer.table.empty for layer in layers):
        fix = "Draw each road or crossing as a line."
        raise InputError([Problem(source.name, "The file has a layer with no lines.", fix)])
    return layers


def _joined(roads: Roads, extra: Roads, file: str) -> Roads:
    own_node = extra.table[["from_node", "to_node"]].to_numpy()
    ends = extra.track.lonlat[np.column_stack([extra.track.first[:-1], extra.track.first[1:] - 1])]
    lonlat = np.empty((own_node.max() + 1, 2))
    lonlat[own_node] = ends
    at_m, distance_m = _nearest(roads, lonlat)
    meets = distance_m <= _REACH_M
    if not meets.any():
        message = f"No line ends on a road. The nearest end is {distance_m.min():,.0f} m from one."
        fix = f"Draw each line to within {_REACH_M} m of the road that it joins."
        raise InputError([Problem(file, message, fix)])
    links = Links.of(roads).cut(at_m[meets])
    node = links.node_count + np.arange(len(lonlat))
    node[meets], lonlat[meets] = links.node_at(at_m[meets]), roads.track.locate(at_m[meets])
    lines = [
        shapely.remove_repeated_points(shapely.LineString([start, *line.coords, end]))
        for line, (start, end) in zip(extra.table["geometry"], lonlat[own_node], strict=True)
    ]
    added = extra.table.assign(
        from_node=node[own_node[:, 0]], to_node=node[own_node[:, 1]], geometry=lines
    )
    notes = [Note("info", f"{file} adds {extra.track.length_m.sum() / 1000:,.2f} km to the roads.")]
    is_loose = ~meets & (np.bincount(own_node.ravel()) == 1)
    if loose := int(is_loose[own_node[extra.by_road(is_ferry)]].sum()):
        text = (
            f"{file}: {counted(loose, 'end')} of a crossing lies over {_REACH_M} m from any road."
        )
        notes.append(Note("warning", text))
    return replace(
        roads,
        table=pd.concat([_as_roads(roads, links), added], ignore_index=True),
        notes=(*roads.notes, *extra.notes, *notes),
        turns=roads.turns.assign(roads=[_in_pieces(p, links.road) for p in roads.turns["roads"]]),
    )


def _nearest(roads: Roads, lonlat: Floats) -> tuple[Floats, Floats]:
    """The odometer at the nearest point on land to each place, and the metres to it."""
    on_land = np.flatnonzero(~roads.by_road(is_ferry))
    xy, lines = plane.project(lonlat), roads.track.plane_lines()
    road = on_land[shapely.STRtree(lines[on_land]).nearest(shapely.points(xy))]
    at_m = roads.track.odometer_at(road, shapely.points(xy), lines[road])
    return at_m, plane.distance_m(xy, plane.project(roads.track.locate(at_m)))


def _as_roads(roads: Roads, links: Links) -> pd.DataFrame:
    """A road for each link. Only those that were cut are drawn anew."""
    table = roads.table.iloc[links.road].assign(from_node=links.start_node, to_node=links.end_node)
    was_cut = np.bincount(links.road)[links.road] > 1
    lonlat, first = roads.track.trace(links.start_m[was_cut], links.end_m[was_cut])
    lines = table["geometry"].to_numpy(copy=True)
    lines[was_cut] = shapely.linestrings(lonlat, indices=owners(first))
    return table.assign(geometry=lines)


def _in_pieces(path: list[int], old_row: Ints) -> list[int]:
    """A restriction's roads by their new ids: of its first and last, only the nearest piece."""
    pieces = []
    for road in path:
        ids = np.arange(*np.searchsorted(old_row, [abs(road) - 1, abs(road)])) + 1
        pieces.append((ids if road > 0 else -ids[::-1]).tolist() or [0])
    return [pieces[0][-1], *(road for via in pieces[1:-1] for road in via), pieces[-1][0]]
