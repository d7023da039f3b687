"""Draw routes, which are stored as shared lists of roads, as lines from site to site."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import shapely

from geodata.arrays import Floats, Ints, Shapes, ranges, starts
from geodata.linear_referencing import Polylines

_ROUTES_AT_ONCE = 200
_SAME_PLACE_DEGREES = 1e-9


@dataclass(frozen=True)
class StoredRoutes:
    """Some lanes, and the routes and roads that they need. See the warehouse's `routes` table.

    Attributes:
        lanes: Each lane's `position` in the caller's table, `from`, `to`, route `row`, and that
            route's `first_road`, `is_backwards`, `skipped_m`, `unused_m`, `band_m` and
            `is_direct`.
        listed_roads: The lists of all routes, end to end.
        list_first: Where each row's list starts.
        shares: For each row, the row whose list goes on for it or -1, and how much of it to skip.
        site_lonlat: Indexed by site.
        road_lines: The line of each road id from 1.
        road_kinds: The class of each.
    """

    lanes: pd.DataFrame
    listed_roads: Ints
    list_first: Ints
    shares: Ints
    site_lonlat: pd.DataFrame
    road_lines: Shapes
    road_kinds: np.ndarray

    def with_direct_lines(self) -> Self:
        """Return a copy in which each straight lane between two sites is a road of no class."""
        direct = self.lanes[self.lanes["is_direct"]]
        ends = [self.site_lonlat.loc[direct[end]].to_numpy(float) for end in ("from", "to")]
        first_road = self.lanes["first_road"].to_numpy(np.int64, copy=True)
        first_road[self.lanes["is_direct"]] = len(self.road_lines) + 1 + np.arange(len(direct))
        return replace(
            self,
            lanes=self.lanes.assign(first_road=first_road),
            road_lines=np.append(self.road_lines, shapely.linestrings(np.stack(ends, axis=1))),
            road_kinds=np.append(self.road_kinds, np.full(len(direct), "")),
        )

    def draw(self) -> Iterator[tuple[Ints, Shapes]]:
        """Yield the lanes' positions and WGS84 lines in batches, since a state's fill memory."""
        roads = Polylines.of_shapes(self.road_lines)
        for begin in range(0, len(self.lanes), _ROUTES_AT_ONCE):
            lanes = self.lanes.iloc[begin : begin + _ROUTES_AT_ONCE]
            driven, first = self._drive(roads, lanes)
            ends = (self.site_lonlat.loc[lanes[end]].to_numpy() for end in ("from", "to"))
            yield lanes["position"].to_numpy(), _from_site_to_site(driven, first, *ends)

    def _drive(self, roads: Polylines, lanes: pd.DataFrame) -> tuple[Floats, Ints]:
        """Return each lane's vertices, from where it joins the roads to where it leaves them."""
        routes = lanes[["row", "first_road", "is_backwards"]].itertuples(index=False)
        lists = [self._expand_roads(*route) for route in routes]
        signed, first = np.concatenate(lists), starts(np.array(list(map(len, lists))))
        from_m, to_m = roads.entry_and_exit_m(signed)
        low_m, high_m = np.minimum(from_m, to_m), np.maximum(from_m, to_m)
        head, tail = first[:-1], first[1:] - 1
        from_m[head] += np.sign(signed[head]) * lanes["skipped_m"].to_numpy()
        to_m[tail] -= np.sign(signed[tail]) * lanes["unused_m"].to_numpy()
        driven, road_first = roads.trace(from_m.clip(low_m, high_m), to_m.clip(low_m, high_m))
        return driven, road_first[first]

    def _expand_roads(self, row: int, first_road: int, is_backwards: bool) -> Ints:
        pieces, skip = [], 0
        while row >= 0:
            pieces.append(self.listed_roads[self.list_first[row] + skip : self.list_first[row + 1]])
            row, skip = self.shares[row]
        roads = np.concatenate(pieces)[:: -1 if is_backwards else 1]
        return np.concatenate([[first_road], roads]) if first_road else roads


def _from_site_to_site(driven: Floats, first: Ints, origin: Floats, destination: Floats) -> Shapes:
    leaving = Polylines.straight(origin, driven[first[:-1]])
    coming = Polylines.straight(driven[first[1:] - 1], destination)
    pool = np.concatenate([leaving.lonlat, driven, coming.lonlat])
    offsets = np.cumsum([0, len(leaving.lonlat), len(driven)])
    pieces = np.column_stack([leaving.first, first, coming.first]) + offsets
    piece, vertex = ranges(pieces[:-1].ravel(), pieces[1:].ravel())
    lonlat, lane = pool.take(vertex, axis=0), piece // 3
    moved = np.abs(np.diff(lonlat, axis=0)) > _SAME_PLACE_DEGREES
    kept = np.concatenate([[True], moved[:, 0] | moved[:, 1] | (lane[1:] != lane[:-1])])
    # A line needs two vertices, even between sites at the same place.
    stands_still = np.bincount(lane[kept]) < 2
    kept[(np.cumsum(np.bincount(lane)) - 1)[stands_still]] = True
    lines: Shapes = shapely.from_ragged_array(
        shapely.GeometryType.LINESTRING, lonlat[kept], (starts(np.bincount(lane[kept])),)
    )
    return lines
