"""The stretches of road that a planner has closed, with areas, lines and points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import shapely

from geodata import mercator
from geodata.arrays import Floats, Ints, Shapes, ranges
from geodata.errors import Note, Problem, raise_if_any
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import as_text_table, find_column, numeric_columns
from geodata.inputs.vector_files import read_all_layers
from geodata.messages import counted, listing
from geodata.polylines import Polylines
from geodata.roads.access import oneway_direction
from geodata.roads.road_classes import class_of
from geodata.roads.road_graph import Links, Roads
from geodata.roads.tags import CARRIAGEWAY_M, OPPOSED_COSINE, is_major, is_roundabout

# How far a drawn line or point may lie from the road that it means.
_DRAWING_ERROR_M = 15


def read_closures(source: Source) -> pd.DataFrame:
    """The WGS84 `geometry` of each closed area, road or point."""
    layers = [layer[["geometry"]] for layer in read_all_layers(source)]
    return _valid_features(layers, ["geometry"])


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
    return _valid_features(layers, ["factor", "geometry"])


def _valid_features(layers: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(pd.concat(layers)) if layers else pd.DataFrame(columns=columns)
    shapes = shapely.make_valid(np.asarray(table["geometry"], dtype=object))
    return table.assign(geometry=shapes)[~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)]


def _projected_parts(shapes: Shapes) -> tuple[Shapes, Ints]:
    """The single points, lines and areas of WGS84 shapes in the plane, and the shape of each."""
    parts, feature = shapely.get_parts(
        shapely.transform(shapes, mercator.project), return_index=True
    )
    parts, part = shapely.get_parts(parts, return_index=True)
    return parts, feature[part]


def _drawing_tolerance(shapes: Shapes) -> Floats:
    """How far from each shape a road may be: not at all from an area."""
    reach = _DRAWING_ERROR_M * mercator.scale(shapely.bounds(shapes)[:, 1])
    return np.where(shapely.get_dimensions(shapes) < 2, reach, 0)


def _stretches_inside(track: Polylines, road: Ints, zones: Shapes) -> tuple[Ints, Floats, Floats]:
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
class AccidentFactors:
    """Factors on the accident rate: the highest that covers a place, and 1 where none does."""

    zones: Shapes
    factor: Floats

    @classmethod
    def of(cls, layer: pd.DataFrame) -> Self:
        shapes, feature = _projected_parts(layer["geometry"].to_numpy())
        reach = _drawing_tolerance(shapes)
        zones = np.where(reach > 0, shapely.buffer(shapes, reach), shapes)
        return cls(zones, layer["factor"].to_numpy(float)[feature])

    def excess_m(self, track: Polylines) -> tuple[Floats, Floats]:
        """Odometer readings, and at each the running sum of (factor - 1) x metres."""
        zone, road = shapely.STRtree(track.plane_lines()).query(self.zones, "intersects")
        pair, start_m, end_m = _stretches_inside(track, road, self.zones[zone])
        at_m = np.unique(np.concatenate([track.at_m[[0, -1]], start_m, end_m]))
        stretch, piece = ranges(np.searchsorted(at_m, start_m), np.searchsorted(at_m, end_m))
        factor = np.full(len(at_m) - 1, np.nan)
        np.fmax.at(factor, piece, self.factor[zone[pair[stretch]]])
        return at_m, np.concatenate([[0], np.cumsum(np.nan_to_num(factor - 1) * np.diff(at_m))])


# A road that meets a closed line at a wider angle than 30 degrees only crosses it.
_ALONG_COSINE = np.cos(np.radians(30))
# The widest that a divided road is, unless it is a motorway or a trunk road.
_AVENUE_M = 60


def open_links(
    roads: Roads, closures: Sequence[tuple[str, pd.DataFrame]]
) -> tuple[Links, list[Note]]:
    """The roads without the stretches that the named layers close."""
    links, finder, notes, drawn = Links.of(roads), _ClosureFinder(roads), [], []
    for file, layer in closures:
        shapes, feature = _projected_parts(layer["geometry"].to_numpy())
        closed = pd.concat([finder.spots(shapes), finder.lengths(shapes)], ignore_index=True)
        closed["row"] = layer.index[feature[closed["shape"]]]
        before_m = (links.end_m - links.start_m).sum()
        links = _without(links, closed["start_m"].to_numpy(), closed["end_m"].to_numpy())
        km = (before_m - (links.end_m - links.start_m).sum()) / 1000
        notes.append(Note("info", f"{file} closes {km:,.2f} km of road."))
        if len(idle := layer.index[~layer.index.isin(closed["row"])]):
            text = f"{file}: {counted(len(idle), 'closure')} on no road (rows {listing(idle)})."
            notes.append(Note("warning", text))
        drawn.append((file, closed[shapely.get_dimensions(shapes[closed["shape"]]) == 1]))
    for file, closed in drawn:
        if len(rows := _one_side_only(finder, closed, links)):
            text = (
                f"{file}: a line closes only one carriageway of a divided road (rows "
                f"{listing(rows)}). To close both, draw a line along each, or use a point."
            )
            notes.append(Note("warning", text))
    return links, notes


@dataclass(frozen=True)
class _ClosureFinder:
    """Finds what shapes in the plane close: each `shape`'s `road`, from `start_m` to `end_m`."""

    roads: Roads

    def spots(self, shapes: Shapes) -> pd.DataFrame:
        """A point closes a metre each way of its road, and of that road's other carriageway.

        Its road is the nearest, or all that meet there. It may also lie between two carriageways.
        """
        track = self.roads.track
        points = np.where(shapely.get_dimensions(shapes) == 0, shapes, shapely.Point())
        scale = mercator.scale(shapely.bounds(shapes)[:, 1])
        point, road = self._tree.query(points, "dwithin", CARRIAGEWAY_M / 2 * scale)
        gap = pd.Series(shapely.distance(points[point], self._tree.geometries[road]))
        is_nearest = (gap <= gap.groupby(point).transform("min") + 0.1).to_numpy()
        point, road, gap = point[is_nearest], road[is_nearest], gap[is_nearest].to_numpy()
        at_m = track.odometer_at(road, points[point], self._tree.geometries[road])
        paired, other, other_m = self.opposite(road, at_m)
        xy = shapely.get_coordinates(points[point[paired]])
        to_own, to_other = (mercator.project(track.locate(m)) - xy for m in (at_m[paired], other_m))
        is_meant = gap <= _drawing_tolerance(shapes)[point] + 1e-6
        is_meant[paired] |= (to_own * to_other).sum(axis=1) < 0
        kept = np.append(is_meant, is_meant[paired])
        point, road = np.append(point, point[paired])[kept], np.append(road, other)[kept]
        at_m = np.append(at_m, other_m)[kept]
        start_m, end_m = np.clip((at_m - 1, at_m + 1), track.start_m[road], track.end_m[road])
        return pd.DataFrame({"shape": point, "road": road, "start_m": start_m, "end_m": end_m})

    def lengths(self, shapes: Shapes) -> pd.DataFrame:
        """An area closes what lies in it, and a line what runs along it."""
        track, dimensions = self.roads.track, shapely.get_dimensions(shapes)
        bands = shapely.buffer(shapes, _drawing_tolerance(shapes), cap_style="flat")
        zones = np.where(dimensions == 2, shapes, bands)
        shape, road = self._tree.query(zones, "intersects")
        pair, start_m, end_m = _stretches_inside(track, road, zones[shape])
        shape, road = shape[pair], road[pair]
        kept = dimensions[shape] == 2
        kept[~kept] = _runs_along(track, start_m[~kept], end_m[~kept], shapes[shape[~kept]])
        return pd.DataFrame({"shape": shape, "road": road, "start_m": start_m, "end_m": end_m})[
            kept
        ]

    def opposite(self, road: Ints, at_m: Floats) -> tuple[Ints, Ints, Floats]:
        """The places that are on a divided road, with the road and the reading abreast of each."""
        track, (flow, kind, name, width_m) = self.roads.track, self._carriageways
        xy = mercator.project(track.locate(at_m))
        points = shapely.points(xy)
        place, other = self._tree.query(points, "dwithin", width_m[road] * mercator.scale(xy[:, 1]))
        own, lines = road[place], self._tree.geometries[other]
        other_m = track.odometer_at(other, points[place], lines)
        cosine = (track.heading(own, at_m[place]) * track.heading(other, other_m)).sum(axis=1)
        is_twin = (kind[own] == kind[other]) & (name[own] == name[other])
        is_twin &= cosine * flow[own] * flow[other] < OPPOSED_COSINE
        gap = pd.Series(shapely.distance(points[place], lines))[is_twin]
        nearest = gap.groupby(place[is_twin]).idxmin().to_numpy(np.int64)
        return place[nearest], other[nearest], other_m[nearest]

    @cached_property
    def _carriageways(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, Floats]:
        """Each road's direction of traffic, and the class, name and reach of its other half."""
        roads = self.roads
        flow = roads.by_road(lambda tags: 0 if is_roundabout(tags) else oneway_direction(tags))
        major = roads.by_road(is_major)
        # Two one-way streets a block apart are no divided road, but a motorway's names may differ.
        name = np.where(major, "", roads.table["name"].to_numpy(object))
        return flow, roads.by_road(class_of), name, np.where(major, CARRIAGEWAY_M, _AVENUE_M)

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.roads.track.plane_lines())


def _one_side_only(finder: _ClosureFinder, closed: pd.DataFrame, links: Links) -> pd.Index:
    """The rows whose stretches have another carriageway, which is open all along them."""
    middle_m = ((closed["start_m"] + closed["end_m"]) / 2).to_numpy()
    paired, _, other_m = finder.opposite(closed["road"].to_numpy(), middle_m)
    is_open = pd.Series(links.holds(other_m)).groupby(closed["row"].to_numpy()[paired]).all()
    return is_open.index[is_open.to_numpy(bool)]


def _without(links: Links, start_m: Floats, end_m: Floats) -> Links:
    cuts = np.concatenate([start_m, end_m])
    links = links.cut(cuts[links.holds(cuts)])  # An earlier layer may have closed the rest.
    middle = (links.start_m + links.end_m) / 2
    begun = np.searchsorted(np.sort(start_m), middle, side="right")
    return links.where(begun == np.searchsorted(np.sort(end_m), middle))


def _runs_along(track: Polylines, start_m: Floats, end_m: Floats, lines: Shapes) -> np.ndarray:
    start, end = (shapely.points(mercator.project(track.locate(at))) for at in (start_m, end_m))
    gained = shapely.line_locate_point(lines, end) - shapely.line_locate_point(lines, start)
    return np.asarray(np.abs(gained) >= _ALONG_COSINE * shapely.distance(start, end))
