"""The nearest points on a network's links."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from geodata import plane
from geodata.arrays import Bools, Floats, Ints, ranges
from geodata.routing.network import Network
from geodata.tracks import Shapes, Track


@dataclass(frozen=True)
class LinkFinder:
    """Searches `among` some of the links. A join has a `link`, an `at_m` and a `distance_m`."""

    network: Network
    _trees: dict[bytes, shapely.STRtree] = field(default_factory=dict)

    def nearest(self, lonlat: Floats, among: Bools) -> pd.DataFrame:
        """The nearest join for each place, which is infinitely far if there are no links."""
        if not among.any():
            return pd.DataFrame({"link": -1, "at_m": np.nan, "distance_m": [np.inf] * len(lonlat)})
        nearest = self._tree(among).nearest(shapely.points(plane.project(lonlat)))
        return self.onto(lonlat, np.flatnonzero(among)[nearest])

    def within(self, lonlat: Floats, reach_m: float | Floats, among: Bools) -> tuple[Ints, Ints]:
        """Every pair of a place and a link that are within reach of each other."""
        xy = plane.project(lonlat)
        reach = reach_m * plane.scale(xy[:, 1])
        place, near = self._tree(among).query(shapely.points(xy), "dwithin", reach)
        return place, np.flatnonzero(among)[near]

    def onto(self, lonlat: Floats, link: Ints) -> pd.DataFrame:
        """The join of each place to its own link."""
        xy = plane.project(lonlat)
        on_link_m = self._track.odometer_at(link, shapely.points(xy), self._lines[link])
        return self._joins(xy, link, on_link_m)

    def onto_each_segment(self, lonlat: Floats, link: Ints) -> tuple[Ints, pd.DataFrame]:
        """A join to every segment of each place's link, and before them each join's place."""
        track = self._track
        place, vertex = ranges(track.first[link], track.first[link + 1] - 1)
        xy, start = plane.project(lonlat)[place], track.xy[vertex]
        step, link = track.xy[vertex + 1] - start, link[place]
        share = (((xy - start) * step).sum(axis=1) / (step**2).sum(axis=1).clip(min=1e-9)).clip(
            0, 1
        )
        on_link_m = track.at_m[vertex] + share * (track.at_m[vertex + 1] - track.at_m[vertex])
        return place, self._joins(xy, link, on_link_m)

    def _joins(self, xy: Floats, link: Ints, on_link_m: Floats) -> pd.DataFrame:
        start_m, end_m = self.network.links.start_m[link], self.network.links.end_m[link]
        at_m = (start_m + on_link_m - self._track.start_m[link]).clip(start_m, end_m)
        distance_m = plane.distance_m(xy, plane.project(self.network.roads.track.locate(at_m)))
        return pd.DataFrame({"link": link, "at_m": at_m, "distance_m": distance_m})

    def _tree(self, among: Bools) -> shapely.STRtree:
        key = np.packbits(among).tobytes()
        if key not in self._trees:
            self._trees[key] = shapely.STRtree(self._lines[among])
        return self._trees[key]

    @cached_property
    def _track(self) -> Track:
        links = self.network.links
        return self.network.roads.track.cut(links.start_m, links.end_m)

    @cached_property
    def _lines(self) -> Shapes:
        return self._track.plane_lines()
