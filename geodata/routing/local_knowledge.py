"""What a planner knows and the road file does not: closures, and where accidents are likelier."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import shapely

from geodata import plane
from geodata.arrays import Floats, Ints, ranges
from geodata.inputs.files.map_layers import read_all_layers
from geodata.inputs.files.sources import Source
from geodata.inputs.problems import Note, Problem, counted, listing, raise_some
from geodata.inputs.tables.columns import as_cells, find_column, numbers
from geodata.roads.layer import Roads
from geodata.roads.links import Links
from geodata.tracks import Shapes, Track

# How far a drawn line or point may lie from the road that it means.
_DRAWING_ERROR_M = 15
# A road that meets a closed line at a wider angle than 30 degrees only crosses it.
_ALONG_COSINE = np.cos(np.radians(30))


def read_closures(source: Source) -> pd.DataFrame:
    """The WGS84 `geometry` of each closed area, road or point."""
    layers = [layer[["geometry"]] for layer in read_all_layers(source)]
    return _sound(layers, ["geometry"])


def read_locality(source: Source, column: str | None) -> pd.DataFrame:
    """The `factor` and WGS84 `geometry` of each area or road."""
    layers = []
    for layer in read_all_layers(source):
        name = find_column(layer, column or "locality", source.name)
        factor = numbers(as_cells(layer, source.name), [name])[name]
        fix = "Write a factor of 0 or more, where 1 is an ordinary road."
        raise_some(
            Problem(source.name, "The factor is missing or out of range.", fix, row, name)
            for row in factor.index[~factor.between(0, np.inf, inclusive="left")]
        )
        layers.append(layer.assign(factor=factor)[["factor", "geometry"]])
    return _sound(layers, ["factor", "geometry"])


def _sound(layers: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(pd.concat(layers)) if layers else pd.DataFrame(columns=columns)
    shapes = shapely.make_valid(np.asarray(table["geometry"], dtype=object))
    return table.assign(geometry=shapes)[~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)]


def open_links(
    roads: Roads, closures: Sequence[tuple[str, pd.DataFrame]]
) -> tuple[Links, list[Note]]:
    """The roads without the stretches that the named layers close."""
    links, notes = Links.of(roads), []
    if not closures:
        return links, []
    lines = roads.track.plane_lines()
    tree = shapely.STRtree(lines)
    for file, layer in closures:
        shapes, feature = _plane_parts(layer["geometry"].to_numpy())
        part, start_m, end_m = _closed_stretches(roads.track, tree, shapes)
        before_m = (links.end_m - links.start_m).sum()
        links = _without(links, start_m, end_m)
        km = (before_m - (links.end_m - links.start_m).sum()) / 1000
        notes.append(Note("info", f"{file} closes {km:,.2f} km of road."))
        if len(idle := layer.index.delete(np.unique(feature[part]))):
            text = f"{file}: {counted(len(idle), 'closure')} on no road (rows {listing(idle)})."
            notes.append(Note("warning", text))
    return links, notes


def _without(links: Links, start_m: Floats, end_m: Floats) -> Links:
    cuts = np.concatenate([start_m, end_m])
    cuts = cuts[links.at(cuts) >= 0]  # An earlier layer may have closed the rest already.
    links = links.cut(cuts[cuts < links.end_m[links.at(cuts)]])
    middle = (links.start_m + links.end_m) / 2
    begun = np.searchsorted(np.sort(start_m), middle, side="right")
    return links.where(begun == np.searchsorted(np.sort(end_m), middle))


def _plane_parts(shapes: Shapes) -> tuple[Shapes, Ints]:
    parts, feature = shapely.get_parts(shapely.transform(shapes, plane.project), return_index=True)
    parts, part = shapely.get_parts(parts, return_index=True)
    return parts, feature[part]


def _reach(shapes: Shapes) -> Floats:
    """How far from each shape a road may be: not at all from an area."""
    reach = _DRAWING_ERROR_M * plane.scale(shapely.bounds(shapes)[:, 1])
    return np.where(shapely.get_dimensions(shapes) < 2, reach, 0)


def _closed_stretches(
    track: Track, tree: shapely.STRtree, shapes: Shapes
) -> tuple[Ints, Floats, Floats]:
    """The shape, and the first and last odometer reading, of each stretch that a shape closes."""
    shape, road = tree.query(shapes, "dwithin", _reach(shapes) + 1e-6)
    is_point = shapely.get_dimensions(shapes[shape]) == 0
    spots = _closed_spots(track, tree.geometries, shapes, shape[is_point], road[is_point])
    lengths = _closed_lengths(track, shapes, shape[~is_point], road[~is_point])
    start_m, end_m = np.hstack([spots[1:], lengths[1:]])
    return np.append(spots[0], lengths[0]), start_m, end_m


def _closed_spots(
    track: Track, lines: Shapes, shapes: Shapes, point: Ints, road: Ints
) -> tuple[Ints, Floats, Floats]:
    """A point closes a metre each way of the nearest road, or of all that meet there."""
    gap = pd.Series(shapely.distance(shapes[point], lines[road]))
    is_nearest = (gap <= gap.groupby(point).transform("min") + 0.1).to_numpy()
    point, road = point[is_nearest], road[is_nearest]
    at_m = track.odometer_at(road, shapes[point], lines[road])
    return point, np.maximum(at_m - 1, track.start_m[road]), np.minimum(at_m + 1, track.end_m[road])


def _closed_lengths(
    track: Track, shapes: Shapes, shape: Ints, road: Ints
) -> tuple[Ints, Floats, Floats]:
    """An area closes what lies in it, and a line what runs along it."""
    is_line = shapely.get_dimensions(shapes) == 1
    zones = np.where(is_line, shapely.buffer(shapes, _reach(shapes), cap_style="flat"), shapes)
    pair, start_m, end_m = _stretches_inside(track, road, zones[shape])
    shape = shape[pair]
    kept = ~is_line[shape]
    kept[~kept] = _runs_along(track, start_m[~kept], end_m[~kept], shapes[shape[~kept]])
    return shape[kept], start_m[kept], end_m[kept]


def _stretches_inside(track: Track, road: Ints, zones: Shapes) -> tuple[Ints, Floats, Floats]:
    """The index, start and end of each piece of a segment of `road[i]` that is in `zones[i]`."""
    pair, vertex = ranges(track.first[road], track.first[road + 1] - 1)
    segments = shapely.linestrings(np.stack([track.xy[vertex], track.xy[vertex + 1]], axis=1))
    shapely.prepare(zones)
    inside = shapely.contains(zones[pair], segments)
    crossing = ~inside & shapely.intersects(zones[pair], segments)
    pieces = np.full(len(segments), None)
    pieces[inside] = segments[inside]
    pieces[crossing] = shapely.intersection(segments[crossing], zones[pair[crossing]])
    pieces, segment = shapely.get_parts(pieces, return_index=True)
    is_line = shapely.length(pieces) > 0
    pieces, segment = pieces[is_line], segment[is_line]
    shares = [
        shapely.line_locate_point(
            segments[segment], shapely.get_point(pieces, end), normalized=True
        )
        for end in (0, -1)
    ]
    from_m, to_m = track.at_m[vertex[segment]], track.at_m[vertex[segment] + 1]
    start_m, end_m = from_m + np.sort(shares, axis=0) * (to_m - from_m)
    return pair[segment], start_m, end_m


def _runs_along(track: Track, start_m: Floats, end_m: Floats, lines: Shapes) -> np.ndarray:
    start, end = (shapely.points(plane.project(track.locate(at))) for at in (start_m, end_m))
    gained = shapely.line_locate_point(lines, end) - shapely.line_locate_point(lines, start)
    return np.asarray(np.abs(gained) >= _ALONG_COSINE * shapely.distance(start, end))


@dataclass(frozen=True)
class Locality:
    """Factors on the accident rate: the highest that covers a place, and 1 where none does."""

    zones: Shapes
    factor: Floats

    @classmethod
    def of(cls, layer: pd.DataFrame) -> Self:
        shapes, feature = _plane_parts(layer["geometry"].to_numpy())
        reach = _reach(shapes)
        zones = np.where(reach > 0, shapely.buffer(shapes, reach), shapes)
        return cls(zones, layer["factor"].to_numpy(float)[feature])

    def excess_m(self, track: Track) -> tuple[Floats, Floats]:
        """Odometer readings, and at each the running sum of (factor - 1) x metres."""
        zone, road = shapely.STRtree(track.plane_lines()).query(self.zones, "intersects")
        pair, start_m, end_m = _stretches_inside(track, road, self.zones[zone])
        at_m = np.unique(np.concatenate([track.at_m[[0, -1]], start_m, end_m]))
        stretch, piece = ranges(np.searchsorted(at_m, start_m), np.searchsorted(at_m, end_m))
        factor = np.full(len(at_m) - 1, np.nan)
        np.fmax.at(factor, piece, self.factor[zone[pair[stretch]]])
        return at_m, np.concatenate([[0], np.cumsum(np.nan_to_num(factor - 1) * np.diff(at_m))])
