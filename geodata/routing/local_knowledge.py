"""What a planner knows and the road file does not: closures, and where accidents are likelier."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import shapely

from geodata import plane
from geodata.arrays import Floats, Ints, ranges
from geodata.errors import Problem, raise_if_any
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import as_text_table, find_column, numeric_columns
from geodata.inputs.vector_files import read_all_layers
from geodata.tracks import Shapes, Track

# How far a drawn line or point may lie from the road that it means.
_DRAWING_ERROR_M = 15


def read_closures(source: Source) -> pd.DataFrame:
    """The WGS84 `geometry` of each closed area, road or point."""
    layers = [layer[["geometry"]] for layer in read_all_layers(source)]
    return _sound(layers, ["geometry"])


def read_locality(source: Source, column: str | None) -> pd.DataFrame:
    """The `factor` and WGS84 `geometry` of each area or road."""
    layers = []
    for layer in read_all_layers(source):
        name = find_column(layer, column or "locality", source.name)
        factor = numeric_columns(as_text_table(layer, source.name), [name])[name]
        fix = "Write a factor of 0 or more, where 1 is an ordinary road."
        raise_if_any(
            Problem(source.name, "The factor is missing or out of range.", fix, row, name)
            for row in factor.index[~factor.between(0, np.inf, inclusive="left")]
        )
        layers.append(layer.assign(factor=factor)[["factor", "geometry"]])
    return _sound(layers, ["factor", "geometry"])


def _sound(layers: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(pd.concat(layers)) if layers else pd.DataFrame(columns=columns)
    shapes = shapely.make_valid(np.asarray(table["geometry"], dtype=object))
    return table.assign(geometry=shapes)[~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)]


def plane_parts(shapes: Shapes) -> tuple[Shapes, Ints]:
    """The single points, lines and areas of WGS84 shapes in the plane, and the shape of each."""
    parts, feature = shapely.get_parts(shapely.transform(shapes, plane.project), return_index=True)
    parts, part = shapely.get_parts(parts, return_index=True)
    return parts, feature[part]


def reach_of(shapes: Shapes) -> Floats:
    """How far from each shape a road may be: not at all from an area."""
    reach = _DRAWING_ERROR_M * plane.scale(shapely.bounds(shapes)[:, 1])
    return np.where(shapely.get_dimensions(shapes) < 2, reach, 0)


def stretches_inside(track: Track, road: Ints, zones: Shapes) -> tuple[Ints, Floats, Floats]:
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


@dataclass(frozen=True)
class Locality:
    """Factors on the accident rate: the highest that covers a place, and 1 where none does."""

    zones: Shapes
    factor: Floats

    @classmethod
    def of(cls, layer: pd.DataFrame) -> Self:
        shapes, feature = plane_parts(layer["geometry"].to_numpy())
        reach = reach_of(shapes)
        zones = np.where(reach > 0, shapely.buffer(shapes, reach), shapes)
        return cls(zones, layer["factor"].to_numpy(float)[feature])

    def excess_m(self, track: Track) -> tuple[Floats, Floats]:
        """Odometer readings, and at each the running sum of (factor - 1) x metres."""
        zone, road = shapely.STRtree(track.plane_lines()).query(self.zones, "intersects")
        pair, start_m, end_m = stretches_inside(track, road, self.zones[zone])
        at_m = np.unique(np.concatenate([track.at_m[[0, -1]], start_m, end_m]))
        stretch, piece = ranges(np.searchsorted(at_m, start_m), np.searchsorted(at_m, end_m))
        factor = np.full(len(at_m) - 1, np.nan)
        np.fmax.at(factor, piece, self.factor[zone[pair[stretch]]])
        return at_m, np.concatenate([[0], np.cumsum(np.nan_to_num(factor - 1) * np.diff(at_m))])
