"""Draw routes, which are stored as shared lists of roads, as lines from site to site."""

from collections.abc import Iterator, Sequence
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
        lanes: A row for each leg, in order. A lane by road is one leg. It has its lane's `position`
            in the caller's table and `band_m`, its place `leg` from 0, its `mode`, `from`, `to` and
            route `row`, and that route's `km`, `first_road`, `is_backwards`, `skipped_m`,
            `unused_m` and `is_direct`.
        listed_roads: The lists of all routes, end to end.
        list_first: Where each row's list starts.
        shares: For each row, the row whose list goes on for it or -1, and how much of it to skip.
        site_lonlat: Indexed by site.
        road_lines: The line of each road id from 1.
        road_kinds: The class of each: `rail` for a track, and blank for a straight lane.
        road_names: The name of each.
    """

    lanes: pd.DataFrame
    listed_roads: Ints
    list_first: Ints
    shares: Ints
    site_lonlat: pd.DataFrame
    road_lines: Shapes
    road_kinds: np.ndarray
    road_names: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Put routes on several networks together, numbering their rows and roads in turn."""
        if len(parts) == 1:
            return parts[0]
        lanes, listed, shares, rows, roads = [], [], [], 0, 0
        for part in parts:
            first_road, row = part.lanes["first_road"], part.lanes["row"] + rows
            lanes.append(
                part.lanes.assign(first_road=first_road + np.sign(first_road) * roads, row=row)
            )
            listed.append(part.listed_roads + np.sign(part.listed_roads) * roads)
            shares.append(part.shares + (part.shares[:, :1] >= 0) * [rows, 0])
            rows, roads = rows + len(part.shares), roads + len(part.road_lines)
        return cls(
            pd.concat(lanes).sort_values(["position", "leg"], ignore_index=True),
            np.concatenate(listed),
            starts(np.concatenate([np.diff(part.list_first) for part in parts])),
            np.concatenate(shares),
            parts[0].site_lonlat,
            np.concatenate([part.road_lines for part in parts]),
            np.concatenate([part.road_kinds for part in parts]),
            np.concatenate([part.road_names for part in parts]),
        )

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
            road_names=np.append(self.road_names, np.full(len(direct), "")),
        )

    @property
    def roads(self) -> pd.DataFrame:
        """The `highway`, `name` and `geometry` of the roads, without the straight lanes."""
        roads = {"highway": self.road_kinds, "name": self.road_names, "geometry": self.road_lines}
        return pd.DataFrame(roads)[self.road_kinds != ""]

    def lines(self, count: int) -> Shapes:
        """Return the line of each of the caller's `count` lanes, or None if it was not routed."""
        lines = np.full(count, None, dtype=object)
        for positions, drawn in self.draw():
            lines[positions] = drawn
        return lines

    def legs(self) -> pd.DataFrame:
        """Return each leg's `position`, `mode`, `from`, `to`, `km` and WGS84 `geometry`."""
        apart = replace(self, lanes=self.lanes.assign(position=np.arange(len(self.lanes)), leg=0))
        legs = self.lanes[["position", "mode", "from", "to", "km"]]
        return legs.assign(geometry=pd.Series(apart.lines(len(legs)), legs.index, object))

    def draw(self) -> Iterator[tuple[Ints, Shapes]]:
        """Yield the lanes' positions and WGS84 lines in batches, since a state's fill memory."""
        if self.lanes.empty:
            return
        roads = Polylines.of_shapes(self.road_lines)
        lane = np.cumsum(self.lanes["leg"].to_numpy() == 0) - 1
        for begin in range(0, lane[-1] + 1, _ROUTES_AT_ONCE):
            batch = slice(*lane.searchsorted([begin, begin + _ROUTES_AT_ONCE]))
            legs = self.lanes.iloc[batch]
            driven, first = self._drive(roads, legs)
            origin, end = (self.site_lonlat.loc[legs[name]].to_numpy() for name in ("from", "to"))
            lines = _from_site_to_site(driven, first, origin, end, lane[batch] - begin)
            yield legs["position"].unique(), lines

    def _drive(self, roads: Polylines, lanes: pd.DataFrame) -> tuple[Floats, Ints]:
        """Return each lane's vertices, from where it joins the roads to where it leaves them."""
        routes = lanes[["row", "first_road", "is_backwards"]].itertuples(index=False)
        lists = [self._expand_roads(*route) for route in routes]
        signed, first = np.concatenate(lists), starts(np.array(list(map(len, lists))))
        road, step = np.abs(signed) - 1, np.sign(signed)
        begin = np.where(step > 0, roads.first[road], roads.first[road + 1] - 1)
        sizes = roads.first[road + 1] - roads.first[road]
        # Only a lane's first and last roads are driven in part, and need to be cut.
        head, tail = first[:-1], first[1:] - 1
        cut = np.union1d(head, tail)
        from_m, to_m = roads.entry_and_exit_m(signed[cut])
        low_m, high_m = np.minimum(from_m, to_m), np.maximum(from_m, to_m)
        from_m[np.searchsorted(cut, head)] += step[head] * lanes["skipped_m"].to_numpy()
        to_m[np.searchsorted(cut, tail)] -= step[tail] * lanes["unused_m"].to_numpy()
        parts, part_first = roads.trace(from_m.clip(low_m, high_m), to_m.clip(low_m, high_m))
        # Any other road begins with the last vertex of the one before.
        begin, sizes = begin + step, sizes - 1
        sizes[cut] = np.diff(part_first)
        road_first = starts(sizes)
        vertex = np.repeat(begin - step * road_first[:-1], sizes)
        vertex += np.repeat(step, sizes) * np.arange(len(vertex))
        driven = roads.lonlat.take(vertex, axis=0, mode="clip")
        driven[ranges(road_first[cut], road_first[cut + 1])[1]] = parts
        return driven, road_first[first]

    def _expand_roads(self, row: int, first_road: int, is_backwards: bool) -> Ints:
        pieces, skip = [], 0
        while row >= 0:
            pieces.append(self.listed_roads[self.list_first[row] + skip : self.list_first[row + 1]])
            row, skip = self.shares[row]
        roads = np.concatenate(pieces)[:: -1 if is_backwards else 1]
        return np.concatenate([[first_road], roads]) if first_road else roads


def roads_in_use(routes: StoredRoutes) -> tuple[Ints, StoredRoutes]:
    """Return the ids of the roads that the lanes may need, and the routes with those renumbered.

    The lists of all other routes are then zeros.
    """
    is_needed = np.zeros(len(routes.shares), bool)
    rows = routes.lanes["row"].to_numpy(np.int64)
    while len(rows):
        is_needed[rows] = True
        rows = routes.shares[rows, 0]
        rows = np.unique(rows[(rows >= 0) & ~is_needed[rows]])
    is_listed = np.repeat(is_needed, np.diff(routes.list_first))
    signed = np.append(
        routes.lanes["first_road"].to_numpy(np.int32), routes.listed_roads[is_listed]
    )
    is_used = np.bincount(np.abs(signed), minlength=1) > 0
    is_used[0] = False  # It stands for no road.
    renumbered = np.sign(signed) * np.cumsum(is_used, dtype=np.int32)[np.abs(signed)]
    listed = np.zeros_like(routes.listed_roads)
    first_road, listed[is_listed] = np.split(renumbered, [len(routes.lanes)])
    lanes = routes.lanes.assign(first_road=first_road)
    return np.flatnonzero(is_used), replace(routes, lanes=lanes, listed_roads=listed)


def _from_site_to_site(
    driven: Floats, first: Ints, origin: Floats, destination: Floats, lane_of_leg: Ints
) -> Shapes:
    leaving = Polylines.straight(origin, driven[first[:-1]])
    coming = Polylines.straight(driven[first[1:] - 1], destination)
    pool = np.concatenate([leaving.lonlat, driven, coming.lonlat])
    offsets = np.cumsum([0, len(leaving.lonlat), len(driven)])
    pieces = np.column_stack([leaving.first, first, coming.first]) + offsets
    piece, vertex = ranges(pieces[:-1].ravel(), pieces[1:].ravel())
    lonlat, lane = pool.take(vertex, axis=0), lane_of_leg[piece // 3]
    moved = np.abs(np.diff(lonlat, axis=0)) > _SAME_PLACE_DEGREES
    kept = np.concatenate([[True], moved[:, 0] | moved[:, 1] | (lane[1:] != lane[:-1])])
    # A line needs two vertices, even between sites at the same place.
    stands_still = np.bincount(lane[kept]) < 2
    kept[(np.cumsum(np.bincount(lane)) - 1)[stands_still]] = True
    lines: Shapes = shapely.from_ragged_array(
        shapely.GeometryType.LINESTRING, lonlat[kept], (starts(np.bincount(lane[kept])),)
    )
    return lines
