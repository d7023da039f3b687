"""The ways by rail that are left when a terminal is lost, or a road on a truck leg is closed."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import shapely

from flows.analyses.outages.outage_flows import COURSE, HAUL, LEGS, Network
from flows.analyses.outages.outage_routes import HaulRoutes
from flows.project import Project
from flows.steps.study_preparation import route_without_terminals, routed_study
from geodata.arrays import Bools, Ints, Shapes
from geodata.roads.osm_tags import RAIL, ROAD
from geodata.routing.detours import OPEN
from planner.measures import MEASURES
from planner.model.objective_coefficients import haul_measures
from planner.modes import changes_at
from planner.study import expand
from planner.study.frame import Frame
from warehouse.queries.region import read_route_book

_LEG = ["from", "to", "material"]
_CASE = ["haul", "closure"]


class RailWays:
    """Knows each haul's computed route by rail, and those through other terminals.

    A way has the columns of `Network.routes`. Its `LEGS` are rows of `HaulRoutes.legs`, or -1.

    Args:
        project: The project on the network's snapshot.
        network: The network, whose routes by rail get their `LEGS`.
        roads: Its routes by road.
        areas: The areas through which no train can run during an outage.
    """

    def __init__(
        self, project: Project, network: Network, roads: HaulRoutes, areas: Shapes
    ) -> None:
        self._project, self._network, self._roads, self._areas = project, network, roads, areas
        self._legs = self._priced(roads.routes(of_legs=True))
        self._closed = self._legs[_CASE][:0]
        self._usual = self._ways = self._ways_of(project, network.hauls)
        others = network.routes[~network.routes.isin(self._usual, ["haul"])]
        network.routes = Frame.concat(others, self._usual)

    @property
    def cut_hauls(self) -> Ints:
        """The hauls whose usual train runs through one of the areas."""
        return self._usual["haul"][self._usual["is_cut"]]

    def add_ways_without(self, terminals: Collection[str]) -> None:
        """Find the ways that hauls take if no load can change at these terminals."""
        if changes_at(self._usual, terminals).any():
            other = route_without_terminals(self._project, terminals)
            lanes = expand.lanes_for(routed_study(other), self._network.hauls[_LEG].distinct())
            self._ways = Frame.concat(self._ways, self._ways_of(other, lanes))
            self._ways = self._ways.distinct(["haul", "from_terminal", "to_terminal"])

    def add_detours(self, stretches: pd.DataFrame) -> None:
        """Find how the truck legs get round each `closure`."""
        if found := list(self._roads.detours(stretches, of_legs=True)):
            self._closed = Frame.concat(*(Frame.of(legs) for legs, _ in found))
            self._legs = Frame.concat(self._legs, self._priced([routes for _, routes in found]))

    def left_by(self, terminals: Collection[str], closure: int | None) -> tuple[Ints, Frame]:
        """Return the hauls whose way an outage touches, and the cheapest way that each has left.

        A detour changes a way's measures by as much as it changes those of the truck leg alone.
        """
        closure = OPEN if closure is None else closure
        closed = self._closed["haul"][self._closed["closure"] == closure]
        usual = self._usual
        is_touched = changes_at(usual, terminals) | usual["is_cut"]
        hauls = usual["haul"][is_touched | np.isin([usual[end] for end in LEGS], closed).any(0)]
        ways = self._ways[np.isin(self._ways["haul"], hauls)]
        ways = ways[~changes_at(ways, terminals) & ~ways["is_cut"]].assign(closure=closure)
        for end in LEGS:
            legs, is_closed = Frame({"haul": ways[end]}), np.isin(ways[end], closed)
            before, after = (legs.assign(closure=number) for number in (OPEN, closure))
            more = {
                name: after.lookup(self._legs, _CASE, name) - before.lookup(self._legs, _CASE, name)
                for name in MEASURES
            }
            ways = ways.assign(**{m: ways[m] + np.where(is_closed, more[m], 0) for m in MEASURES})
        ways = ways[~np.isnan(ways["cost"])]
        return hauls, ways[np.argsort(ways["cost"], kind="stable")].distinct(["haul"])

    def with_truck_legs(self, routes: Frame) -> Frame:
        """Repeat each of some routes for each of its truck legs, with that leg's course."""
        parts = [routes]
        for end in LEGS:
            legs = Frame({"haul": routes[end], "closure": routes["closure"]})
            at = legs.find(self._legs, _CASE)
            at = np.where(at < 0, legs.assign(closure=OPEN).find(self._legs, _CASE), at)
            courses = {name: self._legs[name][at[at >= 0]] for name in COURSE}
            parts.append(routes[at >= 0].assign(**courses))
        return Frame.concat(*parts)

    def _priced(self, tables: list[pd.DataFrame]) -> Frame:
        """Return routes of truck legs with their course, and their measures per tonne."""
        if not tables:
            return self._network.routes[["haul", *COURSE, *MEASURES]][:0]
        study, routes = self._network.study, Frame.of(pd.concat(tables))
        loads = self._roads.legs[routes["haul"]][["material"]].merge(study.written["materials"])
        lanes = loads.assign(**{name: routes[name] for name in routes})
        lanes = lanes.assign(mode=ROAD, truck_km=0.0, transloads=0.0)
        return routes[["haul", *COURSE]].assign(nuisance=0.0, **haul_measures(study, lanes))

    def _ways_of(self, project: Project, lanes: Frame) -> Frame:
        """Return the ways among some lanes of the project's snapshot."""
        lanes = lanes.assign(haul=lanes.find(self._network.hauls, HAUL))
        lanes = lanes[(lanes["mode"] == RAIL) & (lanes["row"] == 0) & (lanes["haul"] >= 0)]
        first = lanes.drop("to").rename({"from_terminal": "to"})
        last = lanes.drop("from").rename({"to_terminal": "from"})
        legs = (ends.find(self._roads.legs, _LEG) for ends in (first, last))
        ways = self._network.without_course(lanes).assign(**dict(zip(LEGS, legs, strict=True)))
        return ways.assign(is_cut=self._cross_the_areas(project, lanes))

    def _cross_the_areas(self, project: Project, lanes: Frame) -> Bools:
        is_cut = np.zeros(len(lanes), dtype=bool)
        if len(self._areas) and len(lanes):
            with project.reading() as con:
                assert project.snapshot_id is not None
                book = read_route_book(con, project.snapshot_id, lanes.to_pandas(), all_roads=False)
            trains = (legs := book.legs())[legs["mode"] == RAIL]
            met, _ = shapely.STRtree(self._areas).query(trains["geometry"].to_numpy(), "intersects")
            is_cut[trains["position"].to_numpy()[met]] = True
        return is_cut
