"""The layers that a planner draws over the roads: closures, and local accident factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import shapely

from geodata import mercator
from geodata.arrays import Bools, Floats, Ints, Shapes, ranges
from geodata.errors import Note, Problem, raise_if_any
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import as_text_table, find_column, numeric_columns
from geodata.inputs.vector_files import read_all_layers
from geodata.linear_referencing import Polylines
from geodata.messages import counted, listing
from geodata.roads.access import oneway_direction
from geodata.roads.osm_tags import CARRIAGEWAY_M, OPPOSED_COSINE, is_major, is_roundabout
from geodata.roads.road_classes import class_of
from geodata.roads.road_graph import Links, Roads

# How far a drawn line or point may lie from the road that it means.
_DRAWING_ERROR_M = 15

# A road that meets a closed line at a wider angle than 30 degrees only crosses it.
_ALONG_COSINE = np.cos(np.radians(30))
# The widest that a divided road is, unless it is a motorway or a trunk road.
_AVENUE_M = 60


def read_closures(source: Source) -> pd.DataFrame:
    """Read the WGS84 `geometry` of each closed area, road or point."""
    return _valid_features([layer[["geometry"]] for layer in read_all_layers(source)], ["geometry"])


def read_locality(source: Source, column: str | None) -> pd.DataFrame:
    """Read the accident `factor` and WGS84 `geometry` of each area or road."""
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


@dataclass(frozen=True)
class AccidentFactors:
    """Local factors on the accident rate. The highest at a place counts, and 1 where none is."""

    zones: Shapes
    factor: Floats

    @classmethod
    def of(cls, layer: pd.DataFrame) -> Self:
        shapes, feature = _projected_parts(layer["geometry"].to_numpy())
        reach = _drawing_tolerance(shapes)
        zones = np.where(reach > 0, shapely.buffer(shapes, reach), shapes)
        return cls(zones, layer["factor"].to_numpy(float)[feature])

    def excess_m(self, lines: Polylines) -> tuple[Floats, Floats]:
        """Return chainages, and at each the running sum of (factor - 1) x metres."""
        zone, road = shapely.STRtree(lines.projected()).query(self.zones, "intersects")
        pair, start_m, end_m = _stretches_inside(lines, road, self.zones[zone])
        at_m = np.unique(np.concatenate([lines.at_m[[0, -1]], start_m, end_m]))
        stretch, piece = ranges(np.searchsorted(at_m, start_m), np.searchsorted(at_m, end_m))
        factor = np.full(len(at_m) - 1, np.nan)
        np.fmax.at(factor, piece, self.factor[zone[pair[stretch]]])
        return at_m, np.concatenate([[0], np.cumsum(np.nan_to_num(factor - 1) * np.diff(at_m))])


def open_links(
    roads: Roads, closures: Sequence[tuple[str, pd.DataFrame]]
) -> tuple[Links, list[Note]]:
    """Return the roads' links without the stretches that the named layers close, and notes."""
    links, finder, notes, drawn = Links.of(roads), _ClosureFinder(roads), [], []
    for file, layer in closures:
        shapes, feature = _projected_parts(layer["geometry"].to_numpy())
        closed = finder.closed_by(shapes)
        closed["row"] = layer.index[feature[closed["shape"]]]
        before_m = links.length_m.sum()
        links = without_stretches(links, closed)
        km = (before_m - links.length_m.sum()) / 1000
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


def without_stretches(links: Links, closed: pd.DataFrame) -> Links:
    """Return the links without what lies between each `start_m` and its `end_m`."""
    start_m, end_m = closed["start_m"].to_numpy(), closed["end_m"].to_numpy()
    cuts = np.concatenate([start_m, end_m])
    links = links.cut(cuts[links.holds(cuts)])  # An earlier layer may have closed the rest.
    middle = (links.start_m + links.end_m) / 2
    begun = np.searchsorted(np.sort(start_m), middle, side="right")
    return links.where(begun == np.searchsorted(np.sort(end_m), middle))


def closed_stretches(roads: Roads, features: Shapes) -> pd.DataFrame:
    """Return the `feature`, `road`, `start_m` and `end_m` of what WGS84 closures would close."""
    shapes, feature = _projected_parts(features)
    closed = _ClosureFinder(roads).closed_by(shapes).reset_index(drop=True)
    return closed.assign(feature=feature[closed.pop("shape")])


def lie_in(places: Shapes, features: Shapes) -> Bools:
    """Mark the WGS84 places that meet an area, or that a line or a point was drawn on."""
    shapes, _ = _projected_parts(features)
    tree = shapely.STRtree(shapely.transform(places, mercator.project))
    _, met = tree.query(shapes, "dwithin", _drawing_tolerance(shapes))
    return np.isin(np.arange(len(places)), met)


@dataclass(frozen=True)
class _ClosureFinder:
    """Finds the stretches that projected shapes close, as `shape`, `road`, `start_m`, `end_m`."""

    roads: Roads

    def closed_by(self, shapes: Shapes) -> pd.DataFrame:
        return pd.concat([self.closed_by_points(shapes), self.closed_by_shapes(shapes)])

    def closed_by_points(self, shapes: Shapes) -> pd.DataFrame:
        """Close a metre each way of a point, on its road and on the other carriageway.

        Its road is the nearest, or all that meet there. It may also lie between two carriageways.
        """
        lines = self.roads.lines
        points = np.where(shapely.get_dimensions(shapes) == 0, shapes, shapely.Point())
        scale = mercator.scale(shapely.bounds(shapes)[:, 1])
        point, road = self._tree.query(points, "dwithin", CARRIAGEWAY_M / 2 * scale)
        gap = pd.Series(shapely.distance(points[point], self._tree.geometries[road]))
        is_nearest = (gap <= gap.groupby(point).transform("min") + 0.1).to_numpy()
        point, road, gap = point[is_nearest], road[is_nearest], gap[is_nearest].to_numpy()
        at_m = lines.chainage_at(road, points[point], self._tree.geometries[road])
        paired, other, other_m = self.opposite(road, at_m)
        xy = shapely.get_coordinates(points[point[paired]])
        to_road, to_other = lines.locate_xy(at_m[paired]) - xy, lines.locate_xy(other_m) - xy
        is_meant = gap <= _drawing_tolerance(shapes)[point] + 1e-6
        is_meant[paired] |= (to_road * to_other).sum(axis=1) < 0
        kept = np.append(is_meant, is_meant[paired])
        point, road = np.append(point, point[paired])[kept], np.append(road, other)[kept]
        at_m = np.append(at_m, other_m)[kept]
        start_m, end_m = np.clip((at_m - 1, at_m + 1), lines.start_m[road], lines.end_m[road])
        return pd.DataFrame({"shape": point, "road": road, "start_m": start_m, "end_m": end_m})

    def closed_by_shapes(self, shapes: Shapes) -> pd.DataFrame:
        """Close the stretches that lie inside an area, or that run along a line."""
        lines, dimensions = self.roads.lines, shapely.get_dimensions(shapes)
        bands = shapely.buffer(shapes, _drawing_tolerance(shapes), cap_style="flat")
        zones = np.where(dimensions == 2, shapes, bands)
        shape, road = self._tree.query(zones, "intersects")
        pair, start_m, end_m = _stretches_inside(lines, road, zones[shape])
        shape, road = shape[pair], road[pair]
        kept = dimensions[shape] == 2
        kept[~kept] = _runs_along(lines, start_m[~kept], end_m[~kept], shapes[shape[~kept]])
        closed = pd.DataFrame({"shape": shape, "road": road, "start_m": start_m, "end_m": end_m})
        return closed[kept]

    def opposite(self, road: Ints, at_m: Floats) -> tuple[Ints, Ints, Floats]:
        """Return the places that are on a divided road, and the road and chainage opposite."""
        polylines, (flow, kind, name, width_m) = self.roads.lines, self._carriageways
        xy = polylines.locate_xy(at_m)
        points = shapely.points(xy)
        place, other = self._tree.query(points, "dwithin", width_m[road] * mercator.scale(xy[:, 1]))
        first, lines = road[place], self._tree.geometries[other]
        other_m = polylines.chainage_at(other, points[place], lines)
        headings = polylines.heading(first, at_m[place]), polylines.heading(other, other_m)
        cosine = np.multiply(*headings).sum(axis=1)
        is_twin = (kind[first] == kind[other]) & (name[first] == name[other])
        is_twin &= cosine * flow[first] * flow[other] < OPPOSED_COSINE
        gap = pd.Series(shapely.distance(points[place], lines))[is_twin]
        nearest = gap.groupby(place[is_twin]).idxmin().to_numpy(np.int64)
        return place[nearest], other[nearest], other_m[nearest]

    @cached_property
    def _carriageways(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, Floats]:
        """Each road's direction of traffic, and the class, name and greatest gap of its twin."""
        roads = self.roads
        flow = roads.by_road(lambda tags: 0 if is_roundabout(tags) else oneway_direction(tags))
        major = roads.by_road(is_major)
        # Two one-way streets a block apart are no divided road, but a motorway's names may differ.
        name = np.where(major, "", roads.table["name"].to_numpy(object))
        return flow, roads.by_road(class_of), name, np.where(major, CARRIAGEWAY_M, _AVENUE_M)

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.roads.lines.projected())


def _valid_features(layers: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(pd.concat(layers)) if layers else pd.DataFrame(columns=columns)
    shapes = shapely.make_valid(np.asarray(table["geometry"], dtype=object))
    return table.assign(geometry=shapes)[~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)]


def _projected_parts(shapes: Shapes) -> tuple[Shapes, Ints]:
    """Project shapes and split them into single parts. Also return each part's shape."""
    projected = shapely.transform(shapes, mercator.project)
    parts, feature = shapely.get_parts(projected, return_index=True)
    parts, part = shapely.get_parts(parts, return_index=True)
    return parts, feature[part]


def _drawing_tolerance(shapes: Shapes) -> Floats:
    """Return how far from each projected shape its road may lie, which for an area is 0."""
    reach = _DRAWING_ERROR_M * mercator.scale(shapely.bounds(shapes)[:, 1])
    return np.where(shapely.get_dimensions(shapes) < 2, reach, 0)


def _stretches_inside(lines: Polylines, road: Ints, zones: Shapes) -> tuple[Ints, Floats, Floats]:
    """Return `i` and both chainages for each piece of `road[i]` that lies in `zones[i]`."""
    pair, vertex = ranges(lines.first[road], lines.first[road + 1] - 1)
    segments = shapely.linestrings(np.stack([lines.xy[vertex], lines.xy[vertex + 1]], axis=1))
    shapely.prepare(zones)
    inside = shapely.contains(zones[pair], segments)
    crossing = ~inside & shapely.intersects(zones[pair], segments)
    pieces = np.where(inside, segments, np.array(None))
    pieces[crossing] = shapely.intersection(segments[crossing], zones[pair[crossing]])
    pieces, segment = shapely.get_parts(pieces, return_index=True)
    is_line = shapely.length(pieces) > 0
    pieces, segment = pieces[is_line], segment[is_line]
    ends = (shapely.get_point(pieces, end) for end in (0, -1))
    shares = [shapely.line_locate_point(segments[segment], end, normalized=True) for end in ends]
    from_m, to_m = lines.at_m[vertex[segment]], lines.at_m[vertex[segment] + 1]
    start_m, end_m = from_m + np.sort(shares, axis=0) * (to_m - from_m)
    return pair[segment], start_m, end_m


def _one_side_only(finder: _ClosureFinder, closed: pd.DataFrame, links: Links) -> pd.Index:
    """Return the rows of the closures that leave the other carriageway open all along."""
    middle_m = ((closed["start_m"] + closed["end_m"]) / 2).to_numpy()
    paired, _, other_m = finder.opposite(closed["road"].to_numpy(), middle_m)
    is_open = pd.Series(links.holds(other_m)).groupby(closed["row"].to_numpy()[paired]).all()
    return is_open.index[is_open.to_numpy(bool)]


def _runs_along(polylines: Polylines, start_m: Floats, end_m: Floats, lines: Shapes) -> np.ndarray:
    start, end = (shapely.points(polylines.locate_xy(at)) for at in (start_m, end_m))
    gained = shapely.line_locate_point(lines, end) - shapely.line_locate_point(lines, start)
    return np.asarray(np.abs(gained) >= _ALONG_COSINE * shapely.distance(start, end))
