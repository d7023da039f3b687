"""What the straight line from a site to its road should not cross."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from geodata import plane
from geodata.arrays import Floats
from geodata.roads.layer import Roads
from geodata.roads.tags import COAST, LAKE, OBSTACLES, Tags, classes_of, is_off_the_ground

_SHORE = "stretch of water"
WATERS = ("river", "canal", _SHORE)
# The line stops this short of its road, which may itself be a motorway or a bridge.
_CLEARANCE_M = 2


@dataclass(frozen=True)
class Obstacles:
    """The rivers, canals, lakes, bays, railways and motorways of a road file."""

    roads: Roads

    def crossed(self, lonlat: Floats, at_m: Floats) -> np.ndarray:
        """The kind of obstacle between each place and a point on the roads, or else blank."""
        return self.between(lonlat, self.roads.track.locate(at_m))

    def between(self, lonlat: Floats, other_lonlat: Floats) -> np.ndarray:
        """The kind of obstacle between each pair of places, water before others, or else blank."""
        start, end = plane.project(lonlat), plane.project(other_lonlat)
        share = 1 - _CLEARANCE_M / plane.distance_m(start, end).clip(min=_CLEARANCE_M)
        lines = shapely.linestrings(np.stack([start, start + share[:, None] * (end - start)], 1))
        tree, kinds = self._index
        place, obstacle = tree.query(lines, "crosses")
        # A site on a quay may lie just off the shore, so a line must go in and come out again.
        crossings = shapely.intersection(lines[place], tree.geometries[obstacle])
        is_shore = kinds[obstacle] == _SHORE
        shores = np.bincount(place, shapely.get_num_geometries(crossings) * is_shore, len(lines))
        is_barred = ~is_shore | (shores[place] > 1)
        found = np.full(len(lonlat), "", dtype=object)
        order = np.argsort(np.isin(kinds[obstacle], WATERS)[is_barred], kind="stable")
        found[place[is_barred][order]] = kinds[obstacle][is_barred][order]
        return found

    @cached_property
    def _index(self) -> tuple[shapely.STRtree, np.ndarray]:
        motorways = self.roads.table.loc[self.roads.by_road(_is_motorway), ["geometry"]]
        others = self.roads.landmarks[self.roads.landmarks["kind"].isin([*OBSTACLES, COAST, LAKE])]
        rows = pd.concat([motorways.assign(kind="motorway"), others])
        shapes = shapely.transform(rows["geometry"].to_numpy(), plane.project)
        lines = np.where(rows["kind"] == LAKE, shapely.boundary(shapes), shapes)
        return shapely.STRtree(lines), rows["kind"].replace([COAST, LAKE], _SHORE).to_numpy(object)


def _is_motorway(tags: Tags) -> bool:
    return "motorway" in classes_of(tags) and not is_off_the_ground(tags)
