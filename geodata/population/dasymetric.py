"""Refine where a zone's people live: spread zone centres over areas, and clip zones to land."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from geodata import mercator
from geodata.arrays import Bools, Floats, Ints, Shapes
from geodata.coastlines import land_within
from geodata.errors import InputError, Note, Problem
from geodata.inputs.archives import unpacked
from geodata.inputs.features import read_layer, require_near
from geodata.inputs.osm_features import is_osm
from geodata.inputs.sources import STUDY_FILE, Source
from geodata.inputs.toml_sections import MapLayer
from geodata.messages import counted

# A point with more people than this is seldom one home.
_HOUSEHOLD = 10
# Points that nearly all have a neighbour this near are as good as exact, whatever they stand for.
_FINE_SPACING_M = 110
# Fewer points than this are single places, and no division of a region.
_FEWEST_CENTRES = 6
# A zone reaches at most this many times as far as its third-nearest neighbour, and this far.
_REACH, _MAX_REACH_M = 1.5, 100_000
# The reach of a wide zone is this quantile of all zones' reaches.
_WIDE_QUANTILE = 0.95
# In a regular grid, most distances between neighbours agree to within this share.
_GRID_TOLERANCE = 0.05

# A zone that would be more crowded than any city has land that the layer lacks.
_MAX_PEOPLE_PER_KM2 = 200_000
_NOTABLE_SHARE = 0.01
_COAST = {"natural": "coastline"}


def spread_centres(
    zones: pd.DataFrame, stated: str | None, file: str
) -> tuple[pd.DataFrame, list[Note]]:
    """Replace each point of a layer of zone centres by its Voronoi cell. Addresses stay points.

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
    xy = mercator.project(np.column_stack([places.real, places.imag]))
    tree, scale = KDTree(xy), mercator.scale(xy[:, 1])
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
    cells = _voronoi_cells(tree, reach_m.clip(max=_MAX_REACH_M) * scale, people > 0)
    shapes[is_point] = shapely.transform(cells, mercator.unproject)[centre]
    points = f"{counted(len(xy), 'point')} in {file}"
    text = f"The people of {points} are spread over the land that is nearest to each."
    advice = ' If they are addresses, write population_points = "addresses".'
    return zones.assign(geometry=shapes), [Note("info", text + ("" if stated else advice))]


def read_land(
    source: Source, keys: MapLayer, zones: pd.DataFrame | None = None
) -> tuple[Shapes, list[Note]]:
    """Read the land polygons, or an OSM file's coastlines. They must lie near any `zones`."""
    with unpacked(source, keys.layer, "layer") as path:
        has_coast = is_osm(path) and keys.where in (None, _COAST)
    if not (keys.file or keys.where or has_coast):
        message = f"{source.name} is no OSM file, so it has no coastline."
        raise InputError([Problem(STUDY_FILE, message, "Give a file.", column="region.land")])
    if has_coast:
        keys = keys.model_copy(update={"where": _COAST, "layer": keys.layer or "lines"})
    features, warnings = read_layer(source, keys)
    if zones is not None:
        require_near(features, shapely.total_bounds(zones["geometry"].to_numpy()), source.name)
    if not (has_coast or len(features.areas)):
        fix = "Give the land as polygons. Only in an OSM file does a line tell which side is land."
        raise InputError([Problem(source.name, "It has no areas.", fix)])
    shapes = features.shapes if has_coast else features.areas.shapes
    return shapes, [Note("warning", text) for text in warnings]


def clip_to_land(
    zones: pd.DataFrame, land: Shapes, file: str
) -> tuple[pd.DataFrame, pd.DataFrame, list[Note]]:
    """Return the zones clipped to the land, the whole shapes of the clipped ones, and notes.

    `land` has areas, or else coastlines with the land on their left.
    """
    shapes, people = zones["geometry"].to_numpy(), zones["people"].to_numpy(float)
    is_area = shapely.get_dimensions(shapes) == 2
    if not is_area.any():
        message = "The population is at addresses, which cannot be spread over land."
        raise InputError([Problem(file, message, "Give zones or a grid, or remove region.land.")])
    is_area &= (people > 0) | ~zones["has_data"].to_numpy(bool)
    is_coast = shapely.get_dimensions(land).max() == 1
    land = land[shapely.get_dimensions(land) == (1 if is_coast else 2)]
    zone, near = shapely.STRtree(land).query(np.where(is_area, shapes, None), "intersects")
    # A zone that no coast runs through is all land, or all sea with nowhere to put its people.
    cut = shapes.copy() if is_coast else np.where(is_area, shapely.Polygon(), shapes)
    for at, members in pd.Series(near).groupby(zone):
        cut[at] = (land_within if is_coast else _land_within)(land[members], shapes[at])
    whole_km2, cut_km2 = mercator.km2(shapes), np.nan_to_num(mercator.km2(cut))
    has_no_room = is_area & (people >= _MAX_PEOPLE_PER_KM2 * cut_km2)
    is_cut = is_area & ~has_no_room & (shapely.area(cut) < (1 - 1e-9) * shapely.area(shapes))
    moved = (people * (1 - cut_km2 / whole_km2.clip(min=1e-12)))[is_cut].sum()
    text = (
        f"In {counted(int(is_cut.sum()), 'zone')}, people are spread over only the land in {file}. "
        f"That moves {moved:,.0f} of them, and keeps each zone's total."
    )
    notes = [Note("info", text)] if is_cut.any() else []
    if left := people[has_no_room].sum():
        text = (
            f"{file} has no room for the {left:,.0f} people of "
            f"{counted(int(has_no_room.sum()), 'zone')}, who stay spread over their whole zone."
        )
        notes.append(Note("warning" if left > _NOTABLE_SHARE * people.sum() else "info", text))
    extents = zones[is_cut & (people > 0)][["geometry"]]
    return zones.assign(geometry=np.where(is_cut, cut, shapes)), extents, notes


def _voronoi_cells(tree: KDTree, reach: Floats, is_inhabited: Bools) -> Shapes:
    """Return the Voronoi cell of each point in the plane, cut short where the layer ends."""
    xy, margin = tree.data, 100 * reach.max()
    frame = shapely.box(*(tree.mins - margin), *(tree.maxes + margin))
    diagram = shapely.voronoi_polygons(shapely.multipoints(xy), extend_to=frame, ordered=True)
    cells: Shapes = shapely.get_parts(diagram)
    corner, cell = shapely.get_coordinates(cells, return_index=True)
    distance = np.hypot(*(corner - xy[cell]).T)
    is_open = distance > reach[cell]
    # Where a town's small zone meets the country, the wide zone beside it shows that it is land.
    # An empty zone does not, as it is often a lake or the sea.
    sharing = tree.query(corner[is_open], k=[1, 2, 3][: len(xy)])[1]
    is_open[is_open] = distance[is_open] > (reach * is_inhabited)[sharing].max(axis=1)
    # A gap among small zones that a wide one would span is a park, a works or a town's fields.
    wide = np.quantile(reach, _WIDE_QUANTILE)
    is_open &= _gap_radii(corner, cell, distance * is_open) > wide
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


def _gap_radii(corner: Floats, cell: Ints, open_distance: Floats) -> Floats:
    """Return, for each corner of the cells, how far the gap that it lies in gets from any centre.

    A gap is a chain of corners that no zone reaches. The other corners' `open_distance` is 0.
    """
    vertex, places = pd.factorize(corner[:, 0] + 1j * corner[:, 1])
    is_open = open_distance > 0
    side = np.flatnonzero(is_open[:-1] & is_open[1:] & (cell[:-1] == cell[1:]))
    sides = sparse.coo_array((side >= 0, (vertex[side], vertex[side + 1])), (len(places),) * 2)
    gap = sparse.csgraph.connected_components(sides, directed=False)[1][vertex]
    return np.asarray(pd.Series(open_distance).groupby(gap).transform("max"))


def _land_within(land: Shapes, area: Any) -> Any:
    shapely.prepare(land)
    if shapely.contains(land, area).any():
        return area
    parts = shapely.get_parts(shapely.union_all(shapely.intersection(land, area)))
    return shapely.multipolygons(parts[shapely.get_dimensions(parts) == 2])
