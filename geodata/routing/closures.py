"""The stretches of road that a planner has closed, with areas, lines and points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from geodata import plane
from geodata.arrays import Floats, Ints
from geodata.errors import Note
from geodata.messages import counted, listing
from geodata.roads.access import flow_of
from geodata.roads.classes import class_of
from geodata.roads.layer import Roads
from geodata.roads.links import Links
from geodata.roads.tags import CARRIAGEWAY_M, OPPOSED_COSINE, is_major, is_roundabout
from geodata.routing.local_knowledge import plane_parts, reach_of, stretches_inside
from geodata.tracks import Shapes, Track

# A road that meets a closed line at a wider angle than 30 degrees only crosses it.
_ALONG_COSINE = np.cos(np.radians(30))
# The widest that a divided road is, unless it is a motorway or a trunk road.
_AVENUE_M = 60


def open_links(
    roads: Roads, closures: Sequence[tuple[str, pd.DataFrame]]
) -> tuple[Links, list[Note]]:
    """The roads without the stretches that the named layers close."""
    links, finder, notes, drawn = Links.of(roads), _Finder(roads), [], []
    for file, layer in closures:
        shapes, feature = plane_parts(layer["geometry"].to_numpy())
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
class _Finder:
    """Finds what shapes in the plane close: each `shape`'s `road`, from `start_m` to `end_m`."""

    roads: Roads

    def spots(self, shapes: Shapes) -> pd.DataFrame:
        """A point closes a metre each way of its road, and of that road's other carriageway.

        Its road is the nearest, or all that meet there. It may also lie between two carriageways.
        """
        track = self.roads.track
        points = np.where(shapely.get_dimensions(shapes) == 0, shapes, shapely.Point())
        scale = plane.scale(shapely.bounds(shapes)[:, 1])
        point, road = self._tree.query(points, "dwithin", CARRIAGEWAY_M / 2 * scale)
        gap = pd.Series(shapely.distance(points[point], self._tree.geometries[road]))
        is_nearest = (gap <= gap.groupby(point).transform("min") + 0.1).to_numpy()
        point, road, gap = point[is_nearest], road[is_nearest], gap[is_nearest].to_numpy()
        at_m = track.odometer_at(road, points[point], self._tree.geometries[road])
        paired, other, other_m = self.opposite(road, at_m)
        xy = shapely.get_coordinates(points[point[paired]])
        to_own, to_other = (plane.project(track.locate(m)) - xy for m in (at_m[paired], other_m))
        is_meant = gap <= reach_of(shapes)[point] + 1e-6
        is_meant[paired] |= (to_own * to_other).sum(axis=1) < 0
        kept = np.append(is_meant, is_meant[paired])
        point, road = np.append(point, point[paired])[kept], np.append(road, other)[kept]
        at_m = np.append(at_m, other_m)[kept]
        start_m, end_m = np.clip((at_m - 1, at_m + 1), track.start_m[road], track.end_m[road])
        return pd.DataFrame({"shape": point, "road": road, "start_m": start_m, "end_m": end_m})

    def lengths(self, shapes: Shapes) -> pd.DataFrame:
        """An area closes what lies in it, and a line what runs along it."""
        track, dimensions = self.roads.track, shapely.get_dimensions(shapes)
        bands = shapely.buffer(shapes, reach_of(shapes), cap_style="flat")
        zones = np.where(dimensions == 2, shapes, bands)
        shape, road = self._tree.query(zones, "intersects")
        pair, start_m, end_m = stretches_inside(track, road, zones[shape])
        shape, road = shape[pair], road[pair]
        kept = dimensions[shape] == 2
        kept[~kept] = _runs_along(track, start_m[~kept], end_m[~kept], shapes[shape[~kept]])
        return pd.DataFrame({"shape": shape, "road": road, "start_m": start_m, "end_m": end_m})[
            kept
        ]

    def opposite(self, road: Ints, at_m: Floats) -> tuple[Ints, Ints, Floats]:
        """The places that are on a divided road, with the road and the reading abreast of each."""
        track, (flow, kind, name, width_m) = self.roads.track, self._carriageways
        xy = plane.project(track.locate(at_m))
        points = shapely.points(xy)
        place, other = self._tree.query(points, "dwithin", width_m[road] * plane.scale(xy[:, 1]))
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
        flow = roads.by_road(lambda tags: 0 if is_roundabout(tags) else flow_of(tags))
        major = roads.by_road(is_major)
        # Two one-way streets a block apart are no divided road, but a motorway's names may differ.
        name = np.where(major, "", roads.table["name"].to_numpy(object))
        return flow, roads.by_road(class_of), name, np.where(major, CARRIAGEWAY_M, _AVENUE_M)

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.roads.track.plane_lines())


def _one_side_only(finder: _Finder, closed: pd.DataFrame, links: Links) -> pd.Index:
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


def _runs_along(track: Track, start_m: Floats, end_m: Floats, lines: Shapes) -> np.ndarray:
    start, end = (shapely.points(plane.project(track.locate(at))) for at in (start_m, end_m))
    gained = shapely.line_locate_point(lines, end) - shapely.line_locate_point(lines, start)
    return np.asarray(np.abs(gained) >= _ALONG_COSINE * shapely.distance(start, end))
