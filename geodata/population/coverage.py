"""Where a population layer has data, so that a count of nobody is not mistaken for safety."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import shapely
from scipy import ndimage
from scipy.spatial import KDTree

from geodata import plane
from geodata.arrays import Bools, Floats
from geodata.errors import Note, counted, listing
from geodata.population.dots import DOT_X, DOT_Y, lattice
from geodata.tracks import Shapes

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


@dataclass(frozen=True)
class Coverage:
    """A coarse map, in the plane, of a layer with its small gaps closed."""

    origin: Floats
    cell: float
    is_covered: Bools

    @classmethod
    def of(cls, shapes: Shapes) -> Self:
        """The coverage of polygons, or of points that each stand for the land around them."""
        shapes = shapely.transform(shapely.get_parts(shapes), plane.project)
        low, high = shapely.total_bounds(shapes).reshape(2, 2)
        scale = float(plane.scale((low + high)[1:] / 2)[0])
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

    def outline(self, shrunk_cells: int = 0) -> Shapes:
        """The WGS84 polygons within the outer edge. A hole in a layer is a lake or a forest."""
        filled = ndimage.binary_fill_holes(self.is_covered)
        filled = ndimage.minimum_filter(filled, 2 * shrunk_cells + 1)
        # Each run of covered cells is a box. The map's margin is uncovered, so every run ends.
        column, row = np.nonzero(np.diff(filled, axis=1))
        runs = shapely.box(column[::2], row[::2] + 1, column[::2] + 1, row[1::2] + 1)
        parts = shapely.get_parts(shapely.simplify(shapely.union_all(runs), 0))
        outline: Shapes = shapely.transform(
            parts[shapely.area(parts) > 0], lambda at: plane.unproject(self.origin + at * self.cell)
        )
        return outline

    def contains(self, xy: Floats) -> Bools:
        """Whether each point of the plane is covered."""
        last = np.array(self.is_covered.shape) - 1
        # The map has an uncovered margin, onto which everything beyond it is clipped.
        covered: Bools = self.is_covered[
            tuple(((xy - self.origin) // self.cell).clip(0, last).astype(int).T)
        ]
        return covered


def route_notes(routes: pd.DataFrame) -> list[Note]:
    """How much of the routes' `km` is `uncovered_km`."""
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
    """Each `site` that is not `is_covered`."""
    names = sites["site"][~sites["is_covered"]]
    text = (
        f"The population layer does not cover {counted(len(names), 'site')}: "
        f"{listing(names, most=10)}. {ASSUMPTION}"
    )
    return [Note("warning", text)] if len(names) else []


def _typical_gap(points: Floats) -> float:
    """The distance between neighbouring points where they are sparse."""
    points = np.unique(points, axis=0)
    if len(points) < 2:
        return 0
    return float(np.quantile(KDTree(points).query(points, k=2)[0][:, 1], 0.95))
