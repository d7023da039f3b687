"""The area that a screening searches, its usable roads, and the land that the rules leave.

Polygons give areas, the map and places to try. Setbacks are tested on exact distances instead.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pyproj
import shapely

from geodata import mercator
from geodata.arrays import Bools, Floats, Ints, Shapes, item_indices
from geodata.errors import InputError, Problem
from geodata.inputs.features import Features
from geodata.inputs.geometry_repair import repair_shapes
from geodata.inputs.sources import STUDY_FILE
from geodata.linear_referencing import Polylines
from geodata.population.coverage import Coverage
from geodata.roads.osm_tags import is_motorway
from geodata.roads.road_graph import Links, Roads
from geodata.roads.truck import Truck
from geodata.routing.truck_network import LinkFinder, Network, network_for
from geodata.screening.settings import Screening

M2_PER_HA = 1e4

_LONGEST_EDGE_M = 1000
# A polygon drawn this much wider than a circle has its area, at 16 segments to the quarter.
_ROUNDING = 1.001
_DETAIL = 5e-4
_MANY_VERTICES = 100
_FEW_SHAPES = 300

# A population layer that covers this share of the roads outlines the region, with its coast.
_OUTLINING_SHARE = 0.9
_AROUND_SITES_M = 2000
_FARTHEST_M = 500_000  # One projection cannot hold a country with its lands overseas.
_CRACK_M = 0.5


class UsableRoads(NamedTuple):
    """The connected links that some loads may use, and the technologies that have those loads."""

    finder: LinkFinder
    among: Bools
    technologies: frozenset[str]

    @property
    def links(self) -> Links:
        return self.finder.network.links.where(self.among)

    @property
    def lines(self) -> Polylines:
        """The lines of all roads, along whose chainage the `links` lie."""
        return self.finder.network.roads.lines


@dataclass(frozen=True)
class RoadAccess:
    """The road rule: a site must be within `limit_m` of each network that its loads need."""

    networks: tuple[UsableRoads, ...]
    limit_m: float

    @classmethod
    def of(
        cls,
        roads: Roads,
        links: Links,
        trucks: Mapping[Truck, Collection[str]],
        partners: Floats,
        rules: Screening,
        max_snap_m: float,
    ) -> Self:
        """Find the usable roads, given each truck's technologies and the `partners` it serves."""
        alike: dict[str, tuple[Network, set[str]]] = {}
        for truck, technologies in trucks.items():
            network, _ = network_for(roads, links, truck, prefer_designated=False)
            alike.setdefault(network.digest, (network, set()))[1].update(technologies)
        networks = []
        for network, served in alike.values():
            finder = LinkFinder(network)
            among = _connected(finder, partners, max_snap_m)
            if not among.any():
                message = "No connected road is open to the study's truck and its loads."
                fix = "Check the roads, the vehicle's size and the closures."
                raise InputError([Problem(STUDY_FILE, message, fix, column="region")])
            if not rules.motorways and not (among := among & ~network.by_link(is_motorway)).any():
                message, fix = "Every usable road is a motorway.", "Remove this key."
                raise InputError([Problem(STUDY_FILE, message, fix, column="screening.motorways")])
            networks.append(UsableRoads(finder, among, frozenset(served)))
        return cls(tuple(networks), min(rules.max_road_m or np.inf, max_snap_m))

    def distance_m(self, lonlat: Floats, technologies: Collection[frozenset[str]]) -> Floats:
        """Return each place's distance to a usable road, for the load that has the farthest."""
        metres = np.zeros(len(lonlat))
        for usable in self.networks:
            needs = np.array([not usable.technologies.isdisjoint(t) for t in technologies], bool)
            if needs.any():
                nearest_m = usable.finder.nearest(lonlat[needs], usable.among)["distance_m"]
                metres[needs] = np.maximum(metres[needs], nearest_m)
        return metres


@dataclass(frozen=True)
class LocalProjection:
    """An equal-area projection in metres about a place. 250 km out, lengths err by 0.02%."""

    proj: pyproj.Proj

    @classmethod
    def about(cls, box: mercator.Bounds) -> Self:
        lon, lat = np.reshape(box, (2, 2)).mean(axis=0).tolist()
        return cls(pyproj.Proj(proj="laea", lon_0=lon, lat_0=lat, ellps="WGS84"))

    def xy(self, lonlat: Floats) -> Floats:
        return np.column_stack(self.proj(*lonlat.T))

    def lonlat(self, xy: Floats) -> Floats:
        return np.column_stack(self.proj(xy[:, 0], xy[:, 1], inverse=True))

    def project(self, shapes: Shapes) -> Shapes:
        """Project WGS84 shapes, adding vertices to their long edges."""
        longest = _LONGEST_EDGE_M / mercator.METRES_PER_DEGREE
        shapes, long = shapes.copy(), shapely.length(shapes) > longest
        shapes[long] = shapely.segmentize(shapes[long], longest)
        # Edges that nearly touch may cross in another projection.
        return repair_shapes(shapely.transform(shapes, self.xy), keep="collapsed")

    def unproject(self, area: Any) -> Any:
        """Return projected polygons as one WGS84 shape."""
        parts = shapely.segmentize(polygons(area), _LONGEST_EDGE_M)
        return multipolygon(repair_shapes(shapely.transform(parts, self.lonlat), keep="collapsed"))


@dataclass(frozen=True)
class ClearLand:
    """The projected area that is `searched`, and the land that each setback alone leaves clear."""

    projection: LocalProjection
    searched: Any
    clear_by_rule: tuple[Any, ...]
    slack_m: float

    @cached_property
    def patches(self) -> Shapes:
        """Each piece of land that is clear of every setback."""
        clear = self.searched
        for left in self.clear_by_rule:
            clear = left if clear is self.searched else multipolygon(clear.intersection(left))
        return polygons(clear)

    def patch_ha(self, lonlat: Floats) -> Floats:
        """Return the area of the patch at each place, which may lie just outside it as drawn."""
        points, hectares = shapely.points(self.projection.xy(lonlat)), np.zeros(len(lonlat))
        place, patch = shapely.STRtree(self.patches).query_nearest(points, self.slack_m)
        hectares[place] = shapely.area(self.patches[patch]) / M2_PER_HA
        return hectares


def subtract_buffers(
    area: Any, shapes: Shapes, distance_m: float, *, quarter_segments: int = 16
) -> Any:
    """Return the part of an area that is farther than a distance from every shape.

    Most of a town's houses or streets add nothing to their neighbours' buffers. So a thin sample
    goes first, and after it only those that are still near ground that is left.
    """
    intricate = shapely.get_num_coordinates(shapes) > _MANY_VERTICES
    shapes = shapes.copy()
    shapes[intricate] = shapely.simplify(shapes[intricate], distance_m * _DETAIL)
    for cell_m in distance_m * np.array([1.2, 0.3, 0.08, 0]):
        shapely.prepare(area)
        shapes = shapes[shapely.dwithin(area, shapes, distance_m)]
        now = _one_per_cell(shapes, cell_m)
        zones = shapes[now]
        if distance_m:
            zones = shapely.buffer(zones, distance_m, quad_segs=quarter_segments)
        area = multipolygon(shapely.difference(area, shapely.union_all(zones)))
        if not len(shapes := np.delete(shapes, now)):
            break
    return area


def polygons(area: Any) -> Shapes:
    """Return the polygons in some shapes, without the lines and points that overlays leave."""
    shapes = np.atleast_1d(np.array(area, object))
    return Features.of(shapes, np.zeros(len(shapes), np.int64)).areas.shapes


def multipolygon(area: Any) -> Any:
    """Collect polygons that do not overlap into one shape, which may be empty."""
    return shapely.MultiPolygon(polygons(area).tolist())


@dataclass(frozen=True)
class ScreeningArea:
    """The rules and layers of a screening, and the land that they leave.

    Attributes:
        rules: The study's `[screening]`.
        layers: The features of each of `rules.exclude`.
        boundary: The polygons that a site must lie in, if there are any.
        access: The usable roads, if the study has a road file.
        coverage: Where the population layer has data, if there is one.
        extent: Points whose bounding box holds the roads or the sites.
        sea: The polygons beyond the road file's coastline.
    """

    rules: Screening
    layers: tuple[Features, ...]
    boundary: Features | None
    access: RoadAccess | None
    coverage: Coverage | None
    extent: Floats
    sea: Shapes = field(default_factory=lambda: np.empty(0, object))

    @cached_property
    def projection(self) -> LocalProjection:
        return LocalProjection.about(mercator.bounds(self.extent, 0))

    @cached_property
    def land(self) -> ClearLand:
        return self.land_in(self.projection, self._searched())

    def land_in(self, projection: LocalProjection, searched: Any) -> ClearLand:
        """Return what the sea and the setbacks leave of any projected area."""
        if len(self.sea):
            sea = shapely.union_all(projection.project(self.sea))
            searched = multipolygon(searched.difference(sea))
        outline = shapely.get_coordinates(projection.unproject(shapely.convex_hull(searched)))
        clear = []
        for rule, features in zip(self.rules.exclude, self.layers, strict=True):
            near = features if rule.setback_m else features.areas
            box = mercator.bounds(outline, 1.01 * rule.setback_m + 100)
            shapes = projection.project(near.within(box))
            clear.append(subtract_buffers(searched, shapes, rule.setback_m * _ROUNDING))
        widest_m = max((rule.setback_m for rule in self.rules.exclude), default=0)
        return ClearLand(projection, searched, tuple(clear), slack_m=1 + 0.01 * widest_m)

    @cached_property
    def is_large(self) -> Bools:
        """Whether each of the land's patches has the least area."""
        large: Bools = shapely.area(self.land.patches) >= self.rules.min_area_ha * M2_PER_HA
        return large

    @cached_property
    def suitable(self) -> Any:
        """The land that meets every rule."""
        left = multipolygon(self.land.patches[self.is_large])
        for usable in self.access.networks if self.access else ():
            assert self.access is not None
            xy, first = self._road_vertices(usable)
            lines = shapely.linestrings(xy, indices=item_indices(first))
            reach_m = min(self.access.limit_m, 4 * _FARTHEST_M)
            left = self._without(left, subtract_buffers(left, lines, reach_m, quarter_segments=6))
        return left

    @cached_property
    def remote(self) -> Any:
        """The land that meets every rule but that on roads."""
        return self._without(multipolygon(self.land.patches[self.is_large]), self.suitable)

    def is_covered(self, lonlat: Floats) -> Bools:
        """Return whether the population layer has data at each place."""
        if self.coverage is None:
            return np.ones(len(lonlat), bool)
        return self.coverage.contains(mercator.project(lonlat))

    @cached_property
    def outlined_by(self) -> Literal["boundary", "sites", "roads", "population"]:
        """The kind of data that outlines the area to search."""
        if self.boundary:
            return "boundary"
        if not (self.access and self.access.networks):
            return "sites"
        links = [(usable.lines, usable.links) for usable in self.access.networks]
        middles = np.vstack([lines.locate((on.start_m + on.end_m) / 2) for lines, on in links])
        length_m = np.concatenate([on.length_m for _, on in links])
        share = np.average(self.is_covered(middles), weights=length_m + 1e-9)
        return "population" if share >= _OUTLINING_SHARE else "roads"

    @staticmethod
    def _without(whole: Any, part: Any) -> Any:
        """Subtract an area, and drop the slivers that rounding leaves along shared edges."""
        pieces = shapely.get_parts(multipolygon(shapely.difference(whole, part)))
        return multipolygon(pieces[shapely.area(pieces) > 0.01 * shapely.length(pieces)])

    def _road_vertices(self, usable: UsableRoads) -> tuple[Floats, Ints]:
        """Return the projected vertices of the usable links, and where each link's begin."""
        lonlat, first = usable.lines.trace(usable.links.start_m, usable.links.end_m)
        return self.projection.xy(lonlat), first

    def _searched(self) -> Any:
        if self.boundary:
            return self._inside(self.boundary)
        if self.access and self.access.networks:
            xy, reach_m = self._road_vertices(self.access.networks[0])[0], self.access.limit_m
        else:
            xy, reach_m = self.projection.xy(self.extent), _AROUND_SITES_M
        plot_m = math.sqrt(self.rules.min_area_ha * M2_PER_HA)  # It may stretch away from the road.
        reach_m = min(reach_m + plot_m, _FARTHEST_M)
        around = shapely.convex_hull(shapely.linestrings(np.vstack([xy, xy[:1]]))).buffer(reach_m)
        if self.coverage and self.outlined_by == "population":
            covered = shapely.union_all(self.projection.project(self.coverage.outline()))
            around = around.intersection(covered)
        return multipolygon(around)

    def _inside(self, boundary: Features) -> Any:
        parts = self.projection.project(boundary.within(mercator.bounds(self.extent, _FARTHEST_M)))
        # Neighbouring districts seldom meet exactly, and a crack would cut a patch in two.
        whole = shapely.union_all(shapely.buffer(parts, _CRACK_M, join_style="mitre"))
        inside = multipolygon(whole.buffer(-_CRACK_M, join_style="mitre"))
        if inside.is_empty:
            message, fix = "It holds no land near the study.", "Check its file, CRS and filter."
            raise InputError([Problem(STUDY_FILE, message, fix, column="screening.boundary")])
        return inside


def _one_per_cell(shapes: Shapes, cell_m: float) -> Any:
    """Return a sample of the shapes, or all of them if that would save little."""
    if cell_m and len(shapes) > _FEW_SHAPES:
        cell = shapely.bounds(shapes)[:, :2] // cell_m
        first = np.unique(cell[:, 0] + 1j * cell[:, 1], return_index=True)[1]
        if len(first) < 0.7 * len(shapes):
            return first
    return np.arange(len(shapes))


def _connected(finder: LinkFinder, partners: Floats, max_snap_m: float) -> Bools:
    """Mark the links of the component that serves most partners, or else of the longest."""
    component, links = finder.network.component, finder.network.links
    if not (connected := component >= 0).any():
        return connected
    best = int(np.bincount(component[connected], links.length_m[connected]).argmax())

    def served(label: int) -> int:
        return int((finder.nearest(partners, component == label)["distance_m"] <= max_snap_m).sum())

    if len(partners) and served(best) < len(partners):
        best = max([best, *finder.nearest_components(partners)], key=served)
    among: Bools = component == best
    return among
