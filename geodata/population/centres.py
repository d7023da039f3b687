"""Turn a layer of zone centres into zones, each the land that is nearest to its centre."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geodata import plane
from geodata.arrays import Bools, Floats
from geodata.errors import Note, counted
from geodata.tracks import Shapes

# A point with more people than this is seldom one home.
_HOUSEHOLD = 10
# Points that nearly all have a neighbour this near are as good as exact, whatever they stand for.
_FINE_SPACING_M = 110
# Fewer points than this are single places, and no division of a region.
_FEWEST_CENTRES = 6
# A zone reaches at most this many times as far as its third-nearest neighbour, and this far.
_REACH, _MOST_REACH_M = 1.5, 100_000
# In a regular grid, most distances between neighbours agree to within this share.
_GRID_TOLERANCE = 0.05


def spread_centres(
    zones: pd.DataFrame, stated: str | None, file: str
) -> tuple[pd.DataFrame, list[Note]]:
    """Give each point of a layer of centres its land as its `geometry`. Addresses stay points.

    `stated` is the study's `population_points`. Without it, a layer holds centres if it has
    nothing but points, and these are too far apart and too populous for addresses.
    """
    shapes = zones["geometry"].to_numpy(copy=True)
    is_point = shapely.get_dimensions(shapes) == 0
    if stated == "addresses" or not (is_point.any() if stated else is_point.all()):
        return zones, []
    # A centre may have a row for each sex or age.
    lonlat = shapely.get_coordinates(shapely.centroid(shapes[is_point]))
    centre, places = pd.factorize(lonlat[:, 0] + 1j * lonlat[:, 1])
    if len(places) < 2:
        return zones, []
    xy = plane.project(np.column_stack([places.real, places.imag]))
    tree, scale = KDTree(xy), plane.scale(xy[:, 1])
    nearest_m, third_m = tree.query(xy, k=[2, min(4, len(xy))])[0].T / scale
    is_grid = np.isclose(nearest_m, np.median(nearest_m), rtol=_GRID_TOLERANCE).mean() > 0.5
    people = np.bincount(centre, zones["people"].to_numpy()[is_point])
    # Most cells of a census grid may hold a farm or two, so its towns are what tells.
    usual = np.quantile(people[people > 0], 0.9 if is_grid else 0.5) if people.any() else 0
    is_coarse = len(xy) >= _FEWEST_CENTRES and np.quantile(nearest_m, 0.9) > _FINE_SPACING_M
    if not (stated or (is_coarse and usual > _HOUSEHOLD)):
        text = (
            f"The points of {file} are taken for addresses, so people are counted right there. "
            'If they are the centres of zones, write population_points = "centres".'
        )
        return zones, [Note("info", text)]
    reach_m = _REACH * third_m
    if is_grid:  # It may leave out its empty cells, so a cell ends just beyond its corners.
        reach_m[:] = 0.55 * np.hypot(np.median(nearest_m), np.quantile(third_m, 0.05))
    cells = _cells(tree, reach_m.clip(max=_MOST_REACH_M) * scale, people > 0)
    shapes[is_point] = shapely.transform(cells, plane.unproject)[centre]
    text = (
        f"The people of {counted(len(xy), 'point')} in {file} are spread over the land that is "
        "nearest to each."
    )
    advice = ' If they are addresses, write population_points = "addresses".'
    return zones.assign(geometry=shapes), [Note("info", text + ("" if stated else advice))]


def _cells(tree: KDTree, reach: Floats, is_inhabited: Bools) -> Shapes:
    """The Voronoi cell of each point in the plane, cut short where the layer ends."""
    xy, margin = tree.data, 100 * reach.max()
    frame = shapely.box(*(tree.mins - margin), *(tree.maxes + margin))
    diagram = shapely.voronoi_polygons(shapely.multipoints(xy), extend_to=frame, ordered=True)
    cells: Shapes = shapely.get_parts(diagram)
    corner, cell = shapely.get_coordinates(cells, return_index=True)
    distance = np.hypot(*(corner - xy[cell]).T)
    is_open = distance > reach[cell]
    # Where a town's small zone meets the country, the wide zone beside it vouches for the land.
    # An empty zone does not, as it is often a lake or the sea.
    sharing = tree.query(corner[is_open], k=[1, 2, 3][: len(xy)])[1]
    is_open[is_open] = distance[is_open] > (reach * is_inhabited)[sharing].max(axis=1)
    edge = np.unique(cell[is_open])
    # A centre is in the middle of its zone, which so reaches as far outward as it does inward.
    on_edge = np.isin(cell, edge)
    mirrored = shapely.set_coordinates(cells[edge], (2 * xy[cell] - corner)[on_edge])
    within_reach = shapely.buffer(shapely.points(xy[edge]), reach[edge], quad_segs=4)
    cores = shapely.intersection(shapely.intersection(cells[edge], mirrored), within_reach)
    outline, core = shapely.get_coordinates(cores, return_index=True)
    kept = on_edge & ~is_open
    owner = np.append(core, np.searchsorted(edge, cell[kept]))
    order = np.argsort(owner, kind="stable")
    corners = shapely.multipoints(np.vstack([outline, corner[kept]])[order], indices=owner[order])
    cells[edge] = shapely.convex_hull(corners)
    return cells
