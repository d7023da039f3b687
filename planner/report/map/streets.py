"""Named streets as points, to label the map and to let residents find their own."""

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from planner.report.map.backdrop import road_ranks

_MOST_POINTS = 25_000
_POINTS_ACROSS = 14
# Pieces of one name that lie closer than this are taken for one street.
_SAME_STREET_DEGREES = 0.006


def street_points(roads: pd.DataFrame) -> pd.DataFrame:
    """Points on named roads, the largest roads first.

    Each has its `name`, `rank`, `lon`, `lat` and the road's `angle` in degrees from east. Streets
    of one name in different places differ in `street`. A long street has several points.
    """
    roads = roads[~roads["name"].fillna("").str.fullmatch(r"\d*")]  # A bare number tells nothing.
    lines = roads["geometry"].to_numpy()
    if not len(lines):
        return pd.DataFrame(columns=["name", "rank", "street", "lon", "lat", "angle"])
    start, end = (shapely.get_coordinates(shapely.get_point(lines, at)) for at in (0, -1))
    middle, after = (
        shapely.get_coordinates(shapely.line_interpolate_point(lines, share, normalized=True))
        for share in (0.5, 0.65)
    )
    east, north = (after - middle).T
    angle = np.degrees(np.arctan2(north, east * np.cos(np.radians(middle[:, 1]))))
    cell = middle // max(np.ptp(middle, axis=0).max() / _POINTS_ACROSS, _SAME_STREET_DEGREES)
    points = pd.DataFrame(
        {
            "name": roads["name"].to_numpy(),
            "rank": road_ranks(roads),
            "street": _streets(roads["name"], start, end),
            "lon": middle[:, 0].round(5),
            "lat": middle[:, 1].round(5),
            "angle": ((angle + 90) % 180 - 90).round().astype(int),
            "length": shapely.length(lines),
            "column": cell[:, 0],
            "row": cell[:, 1],
        }
    )
    points["street_length"] = points.groupby("street")["length"].transform("sum")
    points = points.sort_values(["rank", "street_length", "length"], ascending=[True, False, False])
    points = points.drop_duplicates(["street", "column", "row"])[:_MOST_POINTS]
    return points[["name", "rank", "street", "lon", "lat", "angle"]]


def _streets(names: pd.Series, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """A number shared by the roads of one name whose ends are near each other."""
    name, count = pd.factorize(names)[0], len(names)
    # The name is a third dimension, along which different names lie far apart.
    ends = np.column_stack([np.concatenate([start, end]) / _SAME_STREET_DEGREES, np.tile(name, 2)])
    cells, cell = np.unique(np.floor(ends) * np.array([1, 1, 10]), axis=0, return_inverse=True)
    cell = cell.ravel()
    pairs = KDTree(cells).query_pairs(1.5, output_type="ndarray")
    pairs = np.concatenate([pairs, np.column_stack([cell[:count], cell[count:]])])
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(cells), len(cells)))
    street: np.ndarray = connected_components(graph, directed=False)[1][cell[:count]]
    return street
