"""The schools, hospitals and other places that a plan's trucks pass, and the rivers they cross."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from geodata import mercator
from geodata.roads.tags import FERRY
from planner.report.dossier import Dossier
from planner.report.stretches import Stretches

CROSSING = "river crossing"
# The two halves of a divided road cross on one bridge.
_SAME_BRIDGE_DEGREES = 0.0005


@dataclass(frozen=True, eq=False)
class Passing:
    """A load passes a place that is within its material's band of its route."""

    dossier: Dossier
    stretches: Stretches

    @cached_property
    def places(self) -> pd.DataFrame:
        """The `kind`, `name`, `people` and `geometry` of all that could be passed."""
        assert self.dossier.geography is not None
        rows = pd.concat([self.dossier.geography.vulnerable, self._crossings], ignore_index=True)
        return rows[["kind", "name", "people", "geometry"]]

    def passed(self, shipments: pd.DataFrame) -> pd.DataFrame:
        """Those of `places` that `Dossier.shipments` pass, with `truckloads`, the most first.

        A load counts once at a place, however many of its roads are near.
        """
        loads = np.zeros(len(self.places))
        for band_m, rows in shipments.groupby(shipments["material"].map(self.dossier.bands_m)):
            near = self._paths_near[band_m]
            loads += np.bincount(rows["path"], rows["expected_truckloads"], near.shape[0]) @ near
        rows = self.places.assign(truckloads=loads)[loads > 0]
        return rows.sort_values(["truckloads", "name"], ascending=[False, True])

    @cached_property
    def _paths_near(self) -> dict[float, sparse.csr_array]:
        """For each band, whether each path (row) passes each place (column)."""
        lines, stretch = self.stretches.lines
        tree = shapely.STRtree(shapely.transform(lines, mercator.project))
        shapes = shapely.transform(self.places["geometry"].to_numpy(object), mercator.project)
        scale = mercator.scale(shapely.bounds(shapes).reshape(-1, 4)[:, 1])
        is_bridge = np.arange(len(shapes)) >= len(shapes) - len(self._crossings)
        found = {}
        for band_m in self.dossier.bands_m.unique():
            place, line = tree.query(shapes, "dwithin", np.where(is_bridge, 0.1, band_m * scale))
            size = len(self.stretches.table), len(shapes)
            near = sparse.csr_array((np.ones(len(place)), (stretch[line], place)), size)
            found[band_m] = (self.stretches.passes @ near) > 0
        return found

    @cached_property
    def _crossings(self) -> pd.DataFrame:
        assert self.dossier.geography is not None
        landmarks, (lines, stretch) = self.dossier.geography.landmarks, self.stretches.lines
        rivers = landmarks[landmarks["kind"].isin(["river", "canal"])]
        roads = self.stretches.table.iloc[stretch]
        is_road = (roads["on_road"] & (roads["road_class"] != FERRY)).to_numpy(bool)
        roads, lines = roads[is_road], lines[is_road]
        water = rivers["geometry"].to_numpy(object)
        line, river = shapely.STRtree(water).query(lines, "intersects")
        points, pair = shapely.get_parts(
            shapely.intersection(lines[line], water[river]), return_index=True
        )
        bridges = shapely.union_all(shapely.buffer(points, _SAME_BRIDGE_DEGREES))
        point, bridge = shapely.STRtree(shapely.get_parts(bridges)).query(points, "intersects")
        rows = []
        for _, members in pd.Series(point).groupby(bridge):
            first = pair[members.iloc[0]]
            water_name = rivers["name"].iloc[river[first]]
            water_name = water_name or f"An unnamed {rivers['kind'].iloc[river[first]]}"
            name = ", on ".join(filter(None, [water_name, roads["name"].iloc[line[first]]]))
            rows.append((CROSSING, name, 0.0, shapely.geometrycollections(points[members])))
        return pd.DataFrame(rows, columns=["kind", "name", "people", "geometry"])
