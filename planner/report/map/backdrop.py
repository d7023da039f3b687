"""A region's people and roads, thinned until a phone can draw them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geodata.arrays import Floats, Ints, Shapes
from geodata.mercator import Bounds, overlaps_box
from planner.report import wording

_KM_PER_DEGREE = 111.2
_FINEST_DEGREES = 3e-5
_DETAILS_ACROSS = 30_000
_MOST_ZONES = 12_000
_MOST_ZONE_VERTICES = 70_000
_MOST_ROAD_VERTICES = 110_000
_CELLS_ACROSS = 130
_SHADES = 5
_RANKS = {"motorway": 0, "trunk": 0, "primary": 1, "secondary": 1, "tertiary": 2}
MINOR_RANK = 3


@dataclass(frozen=True)
class Shading:
    """Residents in classes, as (shade from 0, legend text, shape). Points are classed by size."""

    is_points: bool
    classes: Sequence[tuple[int, str, Any]]


def within(layer: pd.DataFrame, window: Bounds) -> pd.DataFrame:
    """The rows of a layer that reach into a box."""
    return layer[overlaps_box(layer, window)]


def shade_population(zones: pd.DataFrame) -> Shading:
    """Zones by density. Too many, or a mix of points and areas, are pooled in square cells."""
    zones = zones[zones["people"] > 0]
    shapes, people = zones["geometry"].to_numpy(), zones["people"].to_numpy(float)
    if not len(zones):
        return Shading(is_points=False, classes=[])
    is_area = shapely.area(shapes) > 0
    if len(zones) > _MOST_ZONES or is_area.any() != is_area.all():
        shapes, people = _pooled(shapes, people)
    elif not is_area.any():
        return Shading(is_points=True, classes=_classes(shapely.centroid(shapes), people, 3))
    latitude = shapely.bounds(shapes)[:, 1::2].mean(axis=1)
    km2 = shapely.area(shapes) * _KM_PER_DEGREE**2 * np.cos(np.radians(latitude))
    thin = thinned(shapes, _MOST_ZONE_VERTICES, keep_shape=True)
    return Shading(is_points=False, classes=_classes(thin, people / km2, _SHADES))


def road_ranks(roads: pd.DataFrame) -> Ints:
    """0 for the largest roads, up to `MINOR_RANK`."""
    kind = roads["highway"].fillna("").str.removesuffix("_link")
    ranks: Ints = kind.map(_RANKS).fillna(MINOR_RANK).to_numpy(int)
    return ranks


def rank_roads(roads: pd.DataFrame) -> dict[int, Any]:
    """One shape for each rank of road. The smallest are left out if they are too many."""
    ranks, lines = road_ranks(roads), roads["geometry"].to_numpy()
    shapes: dict[int, Any] = {}
    room = _MOST_ROAD_VERTICES
    for rank in np.unique(ranks):
        own = lines[ranks == rank]
        if shapes and len(own) > room:
            break
        merged = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(own)))
        if shapes and 2 * len(merged) > room:
            break
        longest = merged[np.argsort(-shapely.length(merged), kind="stable")[: room // 3]]
        thin = thinned(longest, room, keep_shape=False)
        room -= int(shapely.get_num_coordinates(thin).sum())
        shapes[int(rank)] = shapely.multilinestrings(thin)
    return shapes


def finest_degrees(shapes: Shapes) -> float:
    """The smallest detail worth drawing: a few metres in a town, and some 15 m in a state."""
    corners = shapely.bounds(shapes[~shapely.is_missing(shapes)]).reshape(-1, 2)
    across = np.ptp(corners, axis=0).max() if len(corners) else 0
    return float(max(_FINEST_DEGREES, across / _DETAILS_ACROSS))


def simplified(
    shapes: Shapes, tolerances: Iterable[float], most_vertices: int, *, keep_shape: bool
) -> Shapes:
    """Shapes simplified by each tolerance in turn, until their vertices are few enough."""
    for tolerance in tolerances:
        shapes = shapely.simplify(shapes, tolerance, preserve_topology=keep_shape)
        if shapely.get_num_coordinates(shapes).sum() <= most_vertices:
            break
    return shapes


def thinned(shapes: Shapes, most_vertices: int, *, keep_shape: bool) -> Shapes:
    """Shapes simplified no more than they must be, and rounded to about a metre."""
    tolerances = finest_degrees(shapes) * 2.0 ** np.arange(8)
    return _rounded(simplified(shapes, tolerances, most_vertices, keep_shape=keep_shape))


def _rounded(shapes: Shapes) -> Shapes:
    rounded: Shapes = shapely.transform(shapes, lambda lonlat: lonlat.round(5))
    return rounded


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
    """Classes of about equal numbers of zones, between round limits."""
    quantiles = np.quantile(values, np.arange(1, most) / most)
    limits = sorted({float(f"{value:.1g}") for value in quantiles})
    words = [wording.exact(limit) for limit in limits]
    between = [f"{low}\N{EN DASH}{high}" for low, high in pairwise(words)]
    labels = [f"under {words[0]}", *between, f"{words[-1]} or more"]
    shades = np.linspace(0, most - 1, len(labels)).round().astype(int)
    member = np.searchsorted(limits, values, side="right")
    classes = []
    for number in np.unique(member):
        parts = shapely.get_parts(shapely.get_parts(_rounded(shapes[member == number])))
        areas = parts[shapely.get_dimensions(parts) == 2]
        shape = shapely.multipolygons(areas) if len(areas) else shapely.multipoints(parts)
        classes.append((int(shades[number]), labels[number], shape))
    return classes
