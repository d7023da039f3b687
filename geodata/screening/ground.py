"""All that a screening knows of the ground, and the area that it searches."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import shapely

from geodata import plane
from geodata.arrays import Bools, Floats
from geodata.errors import InputError, Problem
from geodata.inputs.features import Features
from geodata.inputs.sources import STUDY_FILE
from geodata.population.coverage import Coverage
from geodata.screening.access import RoadAccess
from geodata.screening.land import M2_PER_HA, Land, Sheet, as_one, beyond
from geodata.screening.settings import Screening
from geodata.tracks import Shapes

# A population layer that covers this share of the roads outlines the region, with its coast.
_OUTLINING_SHARE = 0.9
_AROUND_SITES_M = 2000
_FARTHEST_M = 500_000  # One sheet cannot hold a country with its lands overseas.
_CRACK_M = 0.5


@dataclass(frozen=True)
class Ground:
    """`layers` has the features of each of `rules.exclude`. `extent` holds the roads or sites.

    `sea` has the polygons beyond the road file's coastline, if it has one.
    """

    rules: Screening
    layers: tuple[Features, ...]
    boundary: Features | None
    access: RoadAccess | None
    coverage: Coverage | None
    extent: Floats
    sea: Shapes = field(default_factory=lambda: np.empty(0, object))

    @cached_property
    def sheet(self) -> Sheet:
        return Sheet.about(plane.bounds(self.extent, 0))

    @cached_property
    def land(self) -> Land:
        return self.land_in(self.sheet, self._searched())

    def land_in(self, sheet: Sheet, searched: Any) -> Land:
        """What the setbacks leave of any area."""
        setbacks_m = (rule.setback_m for rule in self.rules.exclude)
        if len(self.sea):
            searched = as_one(searched.difference(shapely.union_all(sheet.flat(self.sea))))
        return Land.of(sheet, searched, list(zip(self.layers, setbacks_m, strict=True)))

    @cached_property
    def is_large(self) -> Bools:
        """Whether each of the land's patches has the least area."""
        large: Bools = shapely.area(self.land.patches) >= self.rules.min_area_ha * M2_PER_HA
        return large

    @cached_property
    def left(self) -> Any:
        """The land that meets every rule."""
        left = as_one(self.land.patches[self.is_large])
        for lines in self._road_lines:
            assert self.access is not None
            remote = beyond(
                left, lines, min(self.access.limit_m, 4 * _FARTHEST_M), quarter_segments=6
            )
            left = self._without(left, remote)
        return left

    @cached_property
    def remote(self) -> Any:
        """The land that meets every rule but that on roads."""
        return self._without(as_one(self.land.patches[self.is_large]), self.left)

    def is_covered(self, lonlat: Floats) -> Bools:
        """Whether the population layer has data at each place."""
        if self.coverage is None:
            return np.ones(len(lonlat), bool)
        return self.coverage.contains(plane.project(lonlat))

    @cached_property
    def outlined_by(self) -> Literal["boundary", "sites", "roads", "population"]:
        """What says where to search."""
        if self.boundary:
            return "boundary"
        if not self._road_lines:
            return "sites"
        lines = np.concatenate(self._road_lines)
        middles = self.sheet.lonlat(shapely.bounds(lines).reshape(-1, 2, 2).mean(axis=1))
        share = np.average(self.is_covered(middles), weights=shapely.length(lines) + 1e-9)
        return "population" if share >= _OUTLINING_SHARE else "roads"

    @staticmethod
    def _without(whole: Any, part: Any) -> Any:
        """An overlay's rounding leaves hairs where two outlines should be the same."""
        pieces = shapely.get_parts(as_one(shapely.difference(whole, part)))
        return as_one(pieces[shapely.area(pieces) > 0.01 * shapely.length(pieces)])

    @cached_property
    def _road_lines(self) -> list[Shapes]:
        networks = self.access.networks if self.access else ()
        return [shapely.transform(usable.lines(), self.sheet.xy) for usable in networks]

    def _searched(self) -> Any:
        if self.boundary:
            return self._inside(self.boundary)
        if self.access and self._road_lines:
            xy, reach_m = shapely.get_coordinates(self._road_lines[0]), self.access.limit_m
        else:
            xy, reach_m = self.sheet.xy(self.extent), _AROUND_SITES_M
        plot_m = math.sqrt(self.rules.min_area_ha * M2_PER_HA)  # It may stretch away from the road.
        reach_m = min(reach_m + plot_m, _FARTHEST_M)
        around = shapely.convex_hull(shapely.linestrings(np.vstack([xy, xy[:1]]))).buffer(reach_m)
        if self.coverage and self.outlined_by == "population":
            around = around.intersection(
                shapely.union_all(self.sheet.flat(self.coverage.outline()))
            )
        return as_one(around)

    def _inside(self, boundary: Features) -> Any:
        parts = self.sheet.flat(boundary.within(plane.bounds(self.extent, _FARTHEST_M)))
        # Neighbouring districts seldom meet exactly, and a crack would cut a patch in two.
        whole = shapely.union_all(shapely.buffer(parts, _CRACK_M, join_style="mitre"))
        inside = as_one(whole.buffer(-_CRACK_M, join_style="mitre"))
        if inside.is_empty:
            message, fix = "It holds no land near the study.", "Check its file, CRS and filter."
            raise InputError([Problem(STUDY_FILE, message, fix, column="screening.boundary")])
        return inside
