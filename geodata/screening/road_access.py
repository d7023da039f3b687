"""The distance from a site to a road that its loads may use, and that leads to the other sites."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from geodata.arrays import Bools, Floats, Shapes
from geodata.errors import InputError, Problem
from geodata.inputs.sources import STUDY_FILE
from geodata.roads.road_graph import Links, Roads
from geodata.roads.tags import is_motorway
from geodata.roads.truck import Truck
from geodata.routing.network import LinkFinder, Network, network_for


@dataclass(frozen=True)
class UsableRoads:
    """The connected links that some loads may use, and the technologies that have those loads."""

    finder: LinkFinder
    among: Bools
    technologies: frozenset[str]

    def lines(self) -> Shapes:
        """Return the links as WGS84 shapes."""
        links = self.finder.network.links.where(self.among)
        return self.finder.network.roads.lines.linestrings(links.start_m, links.end_m)


@dataclass(frozen=True)
class RoadAccess:
    """The road rule: a site must be within `limit_m` of each network that its loads need."""

    networks: tuple[UsableRoads, ...]
    limit_m: float

    @classmethod
    def of(
        cls,
        roads: Roads,
        links: Links,
        trucks: Mapping[Truck, Collection[str]],
        partners: Floats,
        *,
        limit_m: float,
        max_snap_m: float,
        motorways: bool,
    ) -> Self:
        """Find the usable roads, given each truck's technologies and the `partners` it serves."""
        alike: dict[str, tuple[Network, set[str]]] = {}
        for truck, technologies in trucks.items():
            network, _ = network_for(roads, links, truck, prefer_designated=False)
            alike.setdefault(network.digest, (network, set()))[1].update(technologies)
        networks = []
        for network, served in alike.values():
            finder = LinkFinder(network)
            among = _connected(finder, partners, max_snap_m)
            if not among.any():
                message = "No connected road is open to the study's truck and its loads."
                fix = "Check the roads, the vehicle's size and the closures."
                raise InputError([Problem(STUDY_FILE, message, fix, column="region")])
            if not motorways and not (among := among & ~network.by_link(is_motorway)).any():
                message, fix = "Every usable road is a motorway.", "Remove this key."
                raise InputError([Problem(STUDY_FILE, message, fix, column="screening.motorways")])
            networks.append(UsableRoads(finder, among, frozenset(served)))
        return cls(tuple(networks), limit_m)

    def distance_m(self, lonlat: Floats, technologies: Collection[frozenset[str]]) -> Floats:
        """Return each place's distance to a usable road, for the load that has the farthest."""
        metres = np.zeros(len(lonlat))
        for usable in self.networks:
            needs = np.array([not usable.technologies.isdisjoint(t) for t in technologies], bool)
            if needs.any():
                nearest_m = usable.finder.nearest(lonlat[needs], usable.among)["distance_m"]
                metres[needs] = np.maximum(metres[needs], nearest_m)
        return metres


def _connected(finder: LinkFinder, partners: Floats, max_snap_m: float) -> Bools:
    """Mark the links of the component that serves most partners, or else of the longest."""
    component, links = finder.network.component, finder.network.links
    connected: Bools = component >= 0
    if not connected.any():
        return connected
    best = int(np.bincount(component[connected], (links.end_m - links.start_m)[connected]).argmax())

    def served(label: int) -> int:
        return int((finder.nearest(partners, component == label)["distance_m"] <= max_snap_m).sum())

    if len(partners) and served(best) < len(partners):
        best = max([best, *finder.nearest_components(partners)], key=served)
    among: Bools = component == best
    return among
