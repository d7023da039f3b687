"""The layers behind a plan: people, roads, water, borders and names, simplified for a phone."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geodata import coastlines, mercator
from geodata.arrays import Floats, Ints, Shapes, starts
from geodata.mercator import Bounds, overlaps_box
from geodata.roads.osm_tags import COAST, LAKE, LAND, SETTLEMENTS
from planner.formatting import exact, in_units
from planner.language import _
from planner.report.report_data import ReportData

BACKDROP_MARGIN = 0.6  # of the size of the sites and routes

_LEAST_SIZE_M = 10_000
_KM_PER_DEGREE = 111.2
_FINEST_DEGREES = 3e-5
_DETAILS_ACROSS = 30_000
_MOST_ZONES = 12_000
_MOST_ZONE_VERTICES = 70_000
_MOST_ROAD_VERTICES = 110_000
# More roads than this are neither drawn nor labelled, so they are not read.
_MOST_ROADS = 400_000
_CELLS_ACROSS = 130
_SHADES = 5
_RANKS = {"motorway": 0, "trunk": 0, "primary": 1, "secondary": 1, "tertiary": 2}
_MINOR_RANK = 3
_MOST_LAYER_VERTICES = 12_000
_MOST_NAMES = 1500
_SHORE_DEGREES = 0.002
# A layer that leaves more of the roads off it has the built-up areas, and not the land.
_MOST_OFF_LAND = 0.03
_MOST_NAMED_VERTICES = 160_000
# Pieces of one name that lie closer than this are taken for one street.
_SAME_STREET_DEGREES = 0.006


class PopulationShading(NamedTuple):
    """A choropleth's classes, each as (shade from 0, legend text, shape). Points differ in size."""

    is_points: bool
    classes: Sequence[tuple[int, str, Any]]


class ReferenceLayers(NamedTuple):
    """The water, borders, railways and town names by which a reader recognises a map.

    Shapes are in WGS84, and any may be empty. The packaged atlas gives what the study's files lack.

    Attributes:
        water: The exact lakes and sea from the study's files.
        rough_water: The sea from the atlas.
        names: The `name`, `rank`, `lon` and `lat` of towns and districts, the foremost first.
        uses_atlas: Whether the map must credit the atlas.
    """

    water: Any
    rough_water: Any
    rivers: Any
    borders: Any
    districts: Any
    railways: Any
    names: pd.DataFrame
    uses_atlas: bool

    @classmethod
    def of(cls, report: ReportData, window: Bounds) -> Self:
        world, geography = coastlines.read_atlas(window), report.geography
        features = within(geography.features, window) if geography else world[:0]
        districts = within(geography.districts, window) if geography else world[:0]
        roads = within(geography.streets, window) if geography else world[:0]
        tracks = within(geography.tracks, window) if geography else world[:0]
        ashore = np.append(roads["geometry"].to_numpy(), shapely.points(report.site_lonlat))
        sea, known = _study_sea(features, ashore)
        rough_water = _rough_water(_of_kind(world, COAST), shapely.box(*window), known, ashore)
        rivers = _of_kind(features, "river", "canal")
        towns = features[features["kind"].isin(SETTLEMENTS)]
        rough_rivers = _of_kind(world, "river")[: 0 if len(rivers) else None]
        rough_towns = world[world["kind"].isin(SETTLEMENTS)][: 0 if len(towns) else None]
        borders = _of_kind(world, "border")[: 0 if len(districts) else None]
        borrowed = len(rough_rivers) + len(rough_towns) + len(borders)
        return cls(
            water=areas(np.append(_of_kind(features, LAKE), sea)),
            rough_water=areas(np.array([rough_water])),
            rivers=_lines(np.append(rivers, rough_rivers), window),
            borders=_lines(borders, window),
            districts=_lines(shapely.boundary(districts["geometry"].to_numpy()), window),
            railways=_lines(tracks["geometry"].to_numpy(object), window),
            names=_place_names(pd.concat([towns, rough_towns, districts.assign(kind="district")])),
            uses_atlas=bool(borrowed) or not rough_water.is_empty,
        )


def shade_population(zones: pd.DataFrame) -> PopulationShading:
    """Class zones by density. Too many, or a mix of points and areas, are pooled in cells."""
    zones = zones[zones["people"] > 0]
    shapes, people = zones["geometry"].to_numpy(), zones["people"].to_numpy(float)
    if not len(zones):
        return PopulationShading(is_points=False, classes=[])
    is_area = shapely.area(shapes) > 0
    if len(zones) > _MOST_ZONES or is_area.any() != is_area.all():
        shapes, people = _pooled(shapes, people)
    elif not is_area.any():
        dots = _classes(shapely.centroid(shapes), people, 3)
        return PopulationShading(is_points=True, classes=dots)
    latitude = shapely.bounds(shapes)[:, 1::2].mean(axis=1)
    km2 = shapely.area(shapes) * _KM_PER_DEGREE**2 * np.cos(np.radians(latitude))
    thin, density = (
        thinned(shapes, _MOST_ZONE_VERTICES, keep_shape=True),
        people / in_units(km2, "km2"),
    )
    return PopulationShading(is_points=False, classes=_classes(thin, density, _SHADES))


def window_around(lonlat: Floats, margin: float) -> Bounds:
    """Return a box round some points, widened by a share of its size."""
    size_m = np.ptp(lonlat, axis=0).max() * mercator.METRES_PER_DEGREE
    return mercator.bounds(lonlat, margin * max(size_m, _LEAST_SIZE_M))


def chosen_roads(groups: pd.DataFrame) -> Ints:
    """Return the `ids` of the roads for a map, rank by rank, with those that are near first.

    `groups` has a row for each `highway` and `is_near`.
    """
    tier = road_ranks(groups) + ~groups["is_near"].to_numpy(bool) * (_MINOR_RANK + 1)
    so_far = np.bincount(tier, groups["ids"].map(len)).cumsum()[tier]
    return np.concatenate(groups["ids"][so_far <= max(_MOST_ROADS, so_far.min())].tolist())


def rank_roads(roads: pd.DataFrame) -> dict[int, Any]:
    """Return one shape for each rank of road, without the smallest if they are too many to draw."""
    ranks, lines = road_ranks(roads), roads["geometry"].to_numpy()
    shapes: dict[int, Any] = {}
    room = _MOST_ROAD_VERTICES
    for rank in np.unique(ranks):
        of_rank = lines[ranks == rank]
        if shapes and len(of_rank) > room:
            break
        merged = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(of_rank)))
        if shapes and 2 * len(merged) > room:
            break
        longest = merged[np.argsort(-shapely.length(merged), kind="stable")[: room // 3]]
        thin = thinned(longest, room, keep_shape=False)
        room -= int(shapely.get_num_coordinates(thin).sum())
        shapes[int(rank)] = shapely.multilinestrings(thin)
    return shapes


def named_streets(route_roads: pd.DataFrame, other_roads: pd.DataFrame) -> pd.DataFrame:
    """Return the `name` and `geometry` of the streets to label and to find, the largest first.

    Streets of one name in different places have a row each. If there are too many, the smallest
    are left out, but never one that a route follows.
    """
    roads = pd.concat([route_roads.assign(is_used=True), other_roads.assign(is_used=False)])
    roads = roads[roads["name"].fillna("") != ""]
    roads = roads[~pd.Index(shapely.to_wkb(roads["geometry"].to_numpy(object))).duplicated()]
    if roads.empty:
        return roads[["name", "geometry"]]
    lines = roads["geometry"].to_numpy(object)
    vertices, first = shapely.get_coordinates(lines), starts(shapely.get_num_coordinates(lines))
    street = _street_numbers(roads["name"], vertices[first[:-1]], vertices[first[1:] - 1])
    roads = roads.assign(rank=road_ranks(roads), length=shapely.length(lines))
    how = {"name": "first", "rank": "min", "length": "sum", "is_used": "any"}
    streets, order = roads.groupby(street).agg(how), np.argsort(street, kind="stable")
    merged = shapely.line_merge(shapely.multilinestrings(lines[order], indices=street[order]))
    streets = streets.assign(geometry=merged, parts=shapely.get_num_geometries(merged))
    streets = streets.sort_values(["rank", "length"], ascending=[True, False])
    streets = streets[streets["is_used"] | (streets["parts"].cumsum() <= _MOST_NAMED_VERTICES // 4)]
    thin = thinned(streets["geometry"].to_numpy(object), _MOST_NAMED_VERTICES, keep_shape=False)
    return streets[["name"]].assign(geometry=thin).reset_index(drop=True)


def within(layer: pd.DataFrame, window: Bounds) -> pd.DataFrame:
    """Return the rows of a layer that reach into a box."""
    return layer[overlaps_box(layer, window)]


def road_ranks(roads: pd.DataFrame) -> Ints:
    """Return each road's rank, from 0 for the largest roads to 3 for minor ones."""
    kind, names = pd.factorize(roads["highway"].fillna(""))
    ranks = [_RANKS.get(name.removesuffix("_link"), _MINOR_RANK) for name in names]
    by_road: Ints = np.array(ranks, int).take(kind)
    return by_road


def finest_degrees(shapes: Shapes) -> float:
    """Return the smallest detail worth drawing: a few metres in a town, and 15 m in a state."""
    corners = shapely.bounds(shapes[~shapely.is_missing(shapes)]).reshape(-1, 2)
    across = np.ptp(corners, axis=0).max() if len(corners) else 0
    return float(max(_FINEST_DEGREES, across / _DETAILS_ACROSS))


def simplified(
    shapes: Shapes, tolerances: Iterable[float], most_vertices: int, *, keep_shape: bool
) -> Shapes:
    """Simplify shapes by each tolerance in turn, until their vertices are few enough."""
    for tolerance in tolerances:
        shapes = shapely.simplify(shapes, tolerance, preserve_topology=keep_shape)
        if shapely.get_num_coordinates(shapes).sum() <= most_vertices:
            break
    return shapes


def thinned(shapes: Shapes, most_vertices: int, *, keep_shape: bool) -> Shapes:
    """Simplify shapes no more than their vertices require, and round them to about a metre."""
    tolerances = finest_degrees(shapes) * 2.0 ** np.arange(8)
    return _rounded(simplified(shapes, tolerances, most_vertices, keep_shape=keep_shape))


def _rounded(shapes: Shapes) -> Shapes:
    return np.asarray(shapely.transform(shapes, lambda lonlat: lonlat.round(5)))


def _pooled(shapes: Shapes, people: Floats) -> tuple[Shapes, Floats]:
    lonlat = shapely.get_coordinates(shapely.centroid(shapes))
    stretch = np.array([1 / np.cos(np.radians(lonlat[:, 1].mean())), 1])
    # A cell smaller than the zones would show stripes of false emptiness.
    zone_degrees = 2 * np.sqrt(np.median(shapely.area(shapes)))
    across = (np.ptp(lonlat, axis=0) / stretch).max() / _CELLS_ACROSS
    size = max(across, zone_degrees, 1e-3) * stretch
    cells, cell = np.unique(lonlat // size, axis=0, return_inverse=True)
    boxes = shapely.box(*(cells * size).T, *((cells + 1) * size).T)
    return boxes, np.bincount(cell.ravel(), people).astype(float)


def _classes(shapes: Shapes, values: Floats, most: int) -> list[tuple[int, str, Any]]:
    """Return classes that hold about equal numbers of zones, between round limits."""
    quantiles = np.quantile(values, np.arange(1, most) / most)
    limits = sorted({float(f"{value:.1g}") for value in quantiles})
    words = [exact(limit) for limit in limits]
    between = [f"{low}\N{EN DASH}{high}" for low, high in pairwise(words)]
    labels = [
        _("under {amount}", amount=words[0]),
        *between,
        _("{amount} or more", amount=words[-1]),
    ]
    shades = np.linspace(0, most - 1, len(labels)).round().astype(int)
    member = np.searchsorted(limits, values, side="right")
    classes = []
    for number in np.unique(member):
        parts = shapely.get_parts(shapely.get_parts(_rounded(shapes[member == number])))
        areas = parts[shapely.get_dimensions(parts) == 2]
        shape = shapely.multipolygons(areas) if len(areas) else shapely.multipoints(parts)
        classes.append((int(shades[number]), labels[number], shape))
    return classes


def _of_kind(landmarks: pd.DataFrame, *kinds: str) -> Shapes:
    return np.asarray(landmarks["geometry"][landmarks["kind"].isin(kinds)], object)


def _study_sea(features: pd.DataFrame, ashore: Shapes) -> tuple[Any, Any]:
    """Return the sea by the study's land or its road file's coast, and where that holds."""
    land = shapely.union_all(_of_kind(features, LAND))
    shapely.prepare(land)
    if shapely.intersects(land, ashore).mean() >= 1 - _MOST_OFF_LAND:
        # A layer of land may well end at a border, so the atlas is asked what lies beyond it.
        return shapely.Polygon(), land
    return coastlines.sea_around(_of_kind(features, COAST), ashore)


def _rough_water(coast: Shapes, frame: Any, known: Any, ashore: Shapes) -> Any:
    """Return the atlas's sea, except where the study knows better or has a road or a site."""
    if not len(coast):
        return shapely.Polygon()
    land = shapely.make_valid(coastlines.land_within(coast, frame))
    water = frame.difference(land).difference(known.buffer(-_SHORE_DEGREES))
    shapely.prepare(water)
    flooded = shapely.envelope(ashore[shapely.intersects(water, ashore)])
    dry = shapely.union_all(shapely.buffer(flooded, 3 * _SHORE_DEGREES, quad_segs=2))
    return water.difference(dry.buffer(-2 * _SHORE_DEGREES))


def areas(shapes: Shapes) -> Any:
    """Return the polygons among some shapes as one, thinned to what a map can hold."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    parts = parts[shapely.area(parts) > 0]
    largest = parts[np.argsort(-shapely.area(parts), kind="stable")[: _MOST_LAYER_VERTICES // 12]]
    return shapely.multipolygons(thinned(largest, _MOST_LAYER_VERTICES, keep_shape=True))


def _lines(shapes: Shapes, window: Bounds) -> Any:
    """Cut lines to the window and merge them, so that what two share is drawn once."""
    merged = shapely.line_merge(shapely.union_all(shapely.clip_by_rect(shapes, *window)))
    parts = shapely.get_parts(merged)
    longest = parts[np.argsort(-shapely.length(parts), kind="stable")[: _MOST_LAYER_VERTICES // 3]]
    return shapely.multilinestrings(thinned(longest, _MOST_LAYER_VERTICES, keep_shape=False))


def _place_names(places: pd.DataFrame) -> pd.DataFrame:
    """Return the names to draw. A district's is left out if a town has it, or if it is a code."""
    places = places[~places["name"].astype(str).str.fullmatch(r"(\w+ )?[\w/.-]*\d[\w/.-]*|")]
    rank = places["kind"].map({kind: at for at, kind in enumerate((*SETTLEMENTS, "district"))})
    lonlat = shapely.get_coordinates(shapely.point_on_surface(places["geometry"].to_numpy()))
    lon, lat = lonlat.round(5).T
    names = places[["name"]].assign(rank=rank.to_numpy(int), lon=lon, lat=lat)
    names = names.sort_values("rank", kind="stable")
    is_repeat = names["name"].duplicated() & (names["rank"] == len(SETTLEMENTS))
    return names[~is_repeat][:_MOST_NAMES]


def _street_numbers(names: pd.Series, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return a number for each road, shared by roads of one name whose ends are close together."""
    name, count = pd.factorize(names)[0], len(names)
    # The name is a third dimension, along which different names lie far apart.
    ends = np.column_stack([np.concatenate([start, end]) / _SAME_STREET_DEGREES, np.tile(name, 2)])
    by_cell = pd.DataFrame(np.floor(ends) * np.array([1, 1, 10])).groupby([0, 1, 2])
    cells, cell = by_cell.size().index.to_frame().to_numpy(), by_cell.ngroup().to_numpy()
    pairs = KDTree(cells).query_pairs(1.5, output_type="ndarray")
    pairs = np.concatenate([pairs, np.column_stack([cell[:count], cell[count:]])])
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(cells), len(cells)))
    return np.asarray(connected_components(graph, directed=False)[1][cell[:count]])
