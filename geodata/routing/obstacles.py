"""What the straight line from a site to its road should not cross."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from geodata import plane
from geodata.arrays import Floats
from geodata.roads.layer import Roads
from geodata.roads.tags import OBSTACLES, Tags, classes_of, is_off_the_ground

# The line stops this short of its road, which may itself be a motorway or a bridge.
_CLEARANCE_M = 2


@dataclass(frozen=True)
class Obstacles:
    """The rivers, canals, railways and motorways of a road file."""

    roads: Roads

    def crossed(self, lonlat: Floats, at_m: Floats) -> np.ndarray:
        """The kind of obstacle between each place and a point on the roads, or else blank."""
        start, end = plane.project(lonlat), plane.project(self.roads.track.locate(at_m))
        share = 1 - _CLEARANCE_M / plane.distance_m(start, end).clip(min=_CLEARANCE_M)
        lines = shapely.linestrings(np.stack([start, start + share[:, None] * (end - start)], 1))
        tree, kinds = self._index
        place, obstacle = tree.query(lines, "crosses")
        found = np.full(len(lonlat), "", dtype=object)
        found[place] = kinds[obstacle]
        return found

    @cached_property
    def _index(self) -> tuple[shapely.STRtree, np.ndarray]:
        motorways = self.roads.table.loc[self.roads.by_road(_is_motorway), ["geometry"]]
        others = self.roads.landmarks[self.roads.landmarks["kind"].isin(OBSTACLES)]
        rows = pd.concat([motorways.assign(kind="motorway"), others])
        lines = shapely.transform(rows["geometry"].to_numpy(), plane.project)
        return shapely.STRtree(lines), rows["kind"].to_numpy(object)


def _is_motorway(tags: Tags) -> bool:
    return "motorway" in classes_of(tags) and not is_off_the_ground(tags)
