"""Find where a population layer has data, and assume people on the land where it has none.

Counting nobody there would make such land the safest place to build and to drive.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely
from scipy import ndimage
from scipy.spatial import KDTree

from geodata import mercator
from geodata.arrays import Bools, Floats, Shapes
from geodata.coastlines import land_within, read_atlas, sea_around
from geodata.errors import Note
from geodata.messages import counted, listing
from geodata.population.dots import DOT_X, DOT_Y, lattice
from geodata.roads.osm_tags import COAST, LAKE, is_ferry
from geodata.roads.road_graph import Roads

ASSUMPTION = (
    "People are assumed beyond the layer's outer edge, and a hole in it counts as empty. For real "
    "counts, use a wider layer."
)

_CELLS_ACROSS = 1000
_FINEST_CELL_M = 50
# Half the width of the gaps that still count as covered: rivers, and a grid's omitted cells.
_BRIDGED_M = 1600
_NOTABLE_SHARE = 0.01
_NOTABLE_SHARE_OF_ONE = 0.2

# The atlas's coast may be off by about this much.
_ATLAS_ERROR_DEGREES = 0.015
# A handful of addresses tells the density of no less land than this.
_LEAST_KM2 = 8
# A census and a road file may draw one shore this far apart.
_SHORE_ERROR_M = 200
# A grid has at least this many cells, and most of their areas agree to within this share.
_FEWEST_GRID_CELLS, _GRID_TOLERANCE = 20, 0.05


@dataclass(frozen=True)
class Coverage:
    """A coarse raster, in the plane, of where a layer has data, with its small gaps closed."""

    origin: Floats
    cell: float
    is_covered: Bools

    @classmethod
    def of(cls, shapes: Shapes) -> Self:
        """Build the coverage of polygons, or of points that stand for the land around them."""
        shapes = shapely.transform(shapely.get_parts(shapes), mercator.project)
        low, high = shapely.total_bounds(shapes).reshape(2, 2)
        scale = float(mercator.scale((low + high)[1:] / 2)[0])
        cell = max(_FINEST_CELL_M * scale, (high - low).max() / _CELLS_ACROSS)
        reach = _typical_gap(shapely.get_coordinates(shapes[shapely.get_dimensions(shapes) == 0]))
        bridged = max(_BRIDGED_M * scale, 2 * reach, 2 * cell)
        cell = max(cell, bridged / _CELLS_ACROSS * 8)
        origin = low - 2 * bridged
        has_data = np.zeros(((high + 2 * bridged - origin) // cell + 1).astype(int), dtype=bool)

        def mark(xy: Floats) -> None:
            has_data[tuple(((xy - origin) // cell).astype(int).T)] = True

        mark(shapely.get_coordinates(shapes))
        # Their corners are enough to mark the smaller ones.
        polygons = shapes[(shapely.area(shapes) > 0) & (shapely.length(shapes) > 4 * cell)]
        _, centre, spacing, bits = lattice(polygons, np.zeros(len(polygons)), cell / scale / 1.5)
        for dot, offset in enumerate(np.column_stack([DOT_X, DOT_Y])):
            present = bits >> np.uint64(dot) & np.uint64(1) > 0
            mark(centre[present] + spacing[present, None] * offset)
        grown = ndimage.distance_transform_edt(~has_data) * cell <= bridged
        closed = ndimage.distance_transform_edt(grown) * cell > bridged - reach
        return cls(origin, cell, closed | has_data)

    def outline(self, shrunk_cells: int = 0, *, with_holes: bool = False) -> Shapes:
        """Return the covered area as WGS84 polygons. Holes are filled, unless they are wanted."""
        filled = self.is_covered if with_holes else ndimage.binary_fill_holes(self.is_covered)
        filled = ndimage.minimum_filter(filled, 2 * shrunk_cells + 1)
        # Each run of covered cells is a box. The map's margin is uncovered, so every run ends.
        column, row = np.nonzero(np.diff(filled, axis=1))
        runs = shapely.box(column[::2], row[::2] + 1, column[::2] + 1, row[1::2] + 1)
        parts = shapely.get_parts(shapely.simplify(shapely.union_all(runs), 0))
        areas = parts[shapely.area(parts) > 0]
        in_plane = shapely.transform(areas, lambda at: self.origin + at * self.cell)
        return np.asarray(shapely.transform(in_plane, mercator.unproject))

    def contains(self, xy: Floats) -> Bools:
        """Return whether each point of the plane is covered."""
        last = np.array(self.is_covered.shape) - 1
        # The map has an uncovered margin, onto which everything beyond it is clipped.
        cells = ((xy - self.origin) // self.cell).clip(0, last).astype(int)
        return np.asarray(self.is_covered[tuple(cells.T)])


def route_notes(routes: pd.DataFrame) -> list[Note]:
    """Report the share of the routes' `km` that is `uncovered_km`, if any route has much."""
    shares = (routes["uncovered_km"] / routes["km"]).fillna(0)
    if not (affected := int((shares > _NOTABLE_SHARE).sum())):
        return []
    share = routes["uncovered_km"].sum() / routes["km"].sum()
    percent = f"{share:.1%}" if share >= 0.001 else "Under 0.1%"
    text = (
        f"{percent} of the routes' length lies outside the population layer's coverage: on "
        f"{affected:,} of {counted(len(routes), 'route')}, and up to {shares.max():.0%} of one. "
        f"{ASSUMPTION}"
    )
    is_slight = share < _NOTABLE_SHARE and shares.max() < _NOTABLE_SHARE_OF_ONE
    return [Note("info" if is_slight else "warning", text)]


def site_notes(sites: pd.DataFrame) -> list[Note]:
    """Warn of the sites that lie outside the coverage, whose edge is a guess for zone centres."""
    names = sites["site"][~sites["is_covered"]]
    found = f"{counted(len(names), 'site')}: {listing(names, most=10)}"
    text = f"The population layer does not cover all the land around {found}. {ASSUMPTION}"
    return [Note("warning", text)] if len(names) else []


def whole_zones(
    zones: pd.DataFrame, extents: pd.DataFrame, window: mercator.Bounds
) -> pd.DataFrame:
    """Return the `zones` and the `extents` of the clipped ones, with whether each `has_data`."""
    # The sea that was cut off a zone is known to be empty. An older reading marked no blank zones.
    whole = pd.concat([zones, extents[mercator.overlaps_box(extents, window)]])
    return whole.assign(has_data=~whole["has_data"].isin([False]))


def mean_density(zones: pd.DataFrame, near: pd.DataFrame, coverage: Coverage) -> float:
    """Return the people per km² of the `zones`, or for addresses of those `near` the region."""
    shapes = zones["geometry"][~zones["has_data"].isin([False])].to_numpy()
    # A zone may have a row for each sex or age.
    sizes = pd.DataFrame(shapely.bounds(shapes)).assign(km2=mercator.km2(shapes)).drop_duplicates()
    if area_km2 := sizes["km2"].sum():
        return float(zones["people"].sum() / area_km2)
    return float(near["people"].sum() / max(mercator.km2(coverage.outline()).sum(), _LEAST_KM2))


def land_without_data(
    zones: pd.DataFrame, coverage: Coverage, roads: Roads, window: mercator.Bounds, wanted: Shapes
) -> Shapes:
    """Return the land beyond the layer's edge and in its blank zones, in the `wanted` squares.

    `zones` are the `whole_zones` near the `window`.
    """
    return np.append(*_beyond_and_blank(zones, coverage, roads, window, wanted, with_holes=False))


def land_with_unknown_homes(
    zones: pd.DataFrame, coverage: Coverage, roads: Roads, window: mercator.Bounds
) -> Shapes:
    """Return the land in a window on which the layer cannot rule out homes.

    That is the land without data, less the slivers along a shore. A wide hole counts too, except
    among addresses or a grid's cells, which leave out the places where nobody lives.
    """
    km2 = mercator.km2(zones["geometry"].to_numpy())
    is_even = np.isclose(km2, np.median(km2), rtol=_GRID_TOLERANCE, atol=0).mean() > 0.5
    omits_empty = is_even and (len(km2) >= _FEWEST_GRID_CELLS or not km2.any())
    frame = np.array([shapely.box(*window)])
    beyond, blank = _beyond_and_blank(
        zones, coverage, roads, window, frame, with_holes=not omits_empty
    )
    half = _SHORE_ERROR_M / 2 / mercator.METRES_PER_DEGREE
    cores = shapely.buffer(beyond, -half, join_style="mitre")
    beyond = shapely.intersection(beyond, shapely.buffer(cores, half, join_style="mitre"))
    return np.append(_areas(beyond), blank)


def squares_near(lonlat: Floats, reach_m: float, window: mercator.Bounds) -> Shapes:
    """Return the squares of a `mercator.rounded_out` window that may be within reach of a point."""
    low, high = np.reshape(window, (2, 2))
    step = mercator.STEP_DEGREES
    is_near = np.zeros(np.rint((high - low) / step).astype(int), dtype=bool)
    square = ((lonlat - low) / step).astype(int).clip(0, np.array(is_near.shape) - 1)
    is_near[tuple(square.T)] = True
    widened = mercator.bounds(np.array([[0, low[1]], [0, high[1]]]), reach_m)
    steps = np.ceil(np.array([widened[2], reach_m / 110_000]) / step).astype(int)
    corner = np.argwhere(ndimage.maximum_filter(is_near, 2 * steps + 1))
    west_south, east_north = (low + (corner + side) * step for side in (0, 1))
    return np.asarray(shapely.box(*west_south.round(6).T, *east_north.round(6).T))


def density_of(assumed: pd.DataFrame) -> float:
    """Return the people per km² of a table of assumed `people` with their `geometry`."""
    return float(assumed["people"].sum() / mercator.km2(assumed["geometry"].to_numpy()).sum())


def assumption_note(assumed: pd.DataFrame, stated: float | None) -> Note:
    """Report the density that is assumed. `stated` is the study's `outside_people_per_km2`."""
    source = "as outside_people_per_km2 says"
    if stated is None:
        source = "which is the layer's mean. outside_people_per_km2 sets another density"
    text = (
        "Some routes or sites are near land on which the population layer has no data. Their risk "
        f"assumes {density_of(assumed):,.4g} people per km2 there, {source}."
    )
    return Note("info", text)


def _typical_gap(points: Floats) -> float:
    """Return the distance between neighbouring points where they are sparse."""
    points = np.unique(points, axis=0)
    if len(points) < 2:
        return 0
    return float(np.quantile(KDTree(points).query(points, k=2)[0][:, 1], 0.95))


def _beyond_and_blank(
    zones: pd.DataFrame,
    coverage: Coverage,
    roads: Roads,
    window: mercator.Bounds,
    wanted: Shapes,
    *,
    with_holes: bool,
) -> tuple[Shapes, Shapes]:
    """Return the `wanted` land that lies beyond the layer's edge, and that in its blank zones."""
    shapes, has_data = zones["geometry"].to_numpy(), zones["has_data"].to_numpy(bool)
    is_area = shapely.get_dimensions(shapes) == 2
    # The coverage is coarse, so it is shrunk, and the zones themselves then give the exact edge.
    inner = shapely.multipolygons(coverage.outline(2 * is_area.any(), with_holes=with_holes))
    shapely.prepare(inner)
    beyond = shapely.difference(wanted[~shapely.contains(inner, wanted)], inner)
    # A grid's blank cells can be many, so those that touch are merged, square by square.
    blank = _overlay(shapely.intersection, wanted, shapes[is_area & ~has_data])
    blank = _areas(shapely.intersection(_areas(blank), inner))
    counted = shapes[is_area & has_data]
    beyond = _areas(_overlay(shapely.difference, beyond, counted))
    blank = _areas(_overlay(shapely.difference, blank, counted))
    if len(beyond):
        beyond = _overlay(shapely.difference, beyond, _sea(roads, window, inner))
    lakes = roads.landmarks["geometry"][roads.landmarks["kind"] == LAKE].to_numpy(object)
    lakes = shapely.make_valid(lakes)
    beyond, blank = (_areas(_overlay(shapely.difference, land, lakes)) for land in (beyond, blank))
    return beyond, blank


def _sea(roads: Roads, window: mercator.Bounds, covered: Any) -> Shapes:
    """Return the sea, by the road file's coastline where it has one and else by the atlas's."""
    coast = roads.landmarks["geometry"][roads.landmarks["kind"] == COAST].to_numpy(object)
    sea, known = sea_around(coast, roads.table["geometry"].to_numpy()[~roads.by_road(is_ferry)])
    world, frame = read_atlas(window), shapely.box(*window)
    if not len(rough_coast := world["geometry"][world["kind"] == COAST].to_numpy(object)):
        return _areas(np.array([sea]))
    rough = frame.difference(shapely.make_valid(land_within(rough_coast, frame)))
    # A layer that ends within the atlas's error of its coast ends at the real one.
    error = _ATLAS_ERROR_DEGREES
    closed = rough.union(covered).buffer(error, quad_segs=2).buffer(-error, quad_segs=2)
    rough = rough.union(closed.intersection(rough.buffer(2 * error, quad_segs=2)))
    return _areas(np.array([sea, rough.difference(known)]))


def _overlay(operation: Any, pieces: Shapes, others: Shapes) -> Shapes:
    """Apply `shapely.difference` or `shapely.intersection` to each piece and all `others`."""
    piece, other = shapely.STRtree(others).query(pieces, "intersects")
    met = np.full(len(pieces), shapely.Polygon())
    for at, members in pd.Series(other).groupby(piece):
        met[at] = shapely.union_all(others[members])
    return np.asarray(operation(pieces, met))


def _areas(shapes: Shapes) -> Shapes:
    """Return the single polygons among some shapes, without the slivers that rounding leaves."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return np.asarray(parts[shapely.area(parts) > 1e-10])
