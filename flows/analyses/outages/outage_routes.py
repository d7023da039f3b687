"""The routes of a network's hauls, with and without closures, and the traffic that they make."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import shapely

from flows.project import Project
from flows.steps.region.haul_groups import HaulGroup
from flows.steps.region.snapshot_builder import load_inputs
from flows.steps.study_preparation import snapshot_request
from geodata import mercator
from geodata.arrays import Bools, Floats, Ints, ranges, starts
from geodata.linear_referencing import Polylines
from geodata.population.dots import Dots
from geodata.population.exposure import Bands, bands
from geodata.progress import tracked
from geodata.roads.osm_tags import RAIL, ROAD, SETTLEMENTS
from geodata.routing import trains
from geodata.routing.closures_and_accident_factors import without_stretches
from geodata.routing.courses import Courses
from geodata.routing.detours import OPEN, Rerouter
from geodata.routing.rail_routes import count_whole_ways
from geodata.routing.routes import direct_routes
from geodata.routing.shortest_paths import count_people
from geodata.routing.snapping import Snapped, spare_stops
from planner.modes import is_by_road
from planner.study import expand
from planner.study.frame import Frame

_STOPS = ["from_stop", "to_stop"]
_LEG = ["from", "to", "material"]
_ROUTED = ["router", "pair", "haul"]
_CASE = ["closure", "haul"]
_STRETCH = ["road", "start_m", "end_m"]
_LEAST_LOADS = 1e-6
_NEARBY_M = 5000
_DRAWN_DEGREES = 2e-5
# People are known well beyond each square of this size that holds a point of the region's extent.
_SQUARE_DEGREES = mercator.STEP_DEGREES / 2


class HaulRoutes:
    """Finds the routes of some hauls on the roads of a project's snapshot, as a refresh does.

    A table of routes has each one's `haul`, which is a row of `hauls`, and its `router`, beside the
    columns of a `Rerouter`. A haul that has a listed lane, or takes no road, is in none.

    `networks` has the roads, and any tracks, by their mode. `legs` has the legs by train and by
    truck that the hauls by rail could take. In a table `of_legs`, `haul` is a row of those.
    """

    def __init__(self, project: Project, hauls: Frame) -> None:
        study, region = project.study, project.study.settings.region
        assert region is not None
        # All hauls are asked for, so that each site joins the roads as it does for the plan.
        usual = expand.hauls_to_route(study)
        self._load = partial(load_inputs, project, *snapshot_request(project, region, usual))
        self._inputs = inputs = self._load()
        self._region, self.railway = region, inputs.railway
        self.networks = {ROAD: inputs.roads} | ({RAIL: self.railway.tracks} if self.railway else {})
        self._routers: list[Rerouter] = []
        self._modes: list[str] = []
        numbered = hauls.assign(haul=np.arange(len(hauls)))[is_by_road(hauls)].drop("mode")
        self._groups = self._with_routers(inputs.haul_groups, numbered)
        groups = [*inputs.leg_groups, *(self.railway.groups if self.railway else ())]
        parts = (Frame.of(group.hauls).assign(mode=self._mode(group)) for group in groups)
        legs, by_rail = Frame.concat(hauls[:0], *parts), hauls[hauls["mode"] == RAIL]
        is_wanted = [
            legs.isin(by_rail, [end, "material"]) | np.isin(legs[end], self.terminals)
            for end in ("from", "to")
        ]
        self.legs = legs[np.all(is_wanted, axis=0) & legs.isin(by_rail, ["material"])]
        # No train runs where a truck leg does, since one end of that has no siding.
        self._numbered_legs = self.legs.assign(haul=np.arange(len(self.legs))).drop("mode")
        self._leg_groups = self._with_routers(groups, self._numbered_legs)

    @property
    def terminals(self) -> np.ndarray:
        """The sites at which a computed route could change between a truck and a train."""
        stations = self.railway.stations if self.railway else pd.Series()
        return np.asarray(stations.index[stations == "terminal"], dtype=object)

    def routes(self, *, of_legs: bool = False) -> list[pd.DataFrame]:
        """Return tables of the routes while all roads and tracks are open."""
        groups = self._leg_groups if of_legs else self._groups
        tables = [hauls[_ROUTED].merge(self._router(hauls).routes()) for _, hauls in groups]
        for group in self._inputs.leg_groups if of_legs else ():
            direct = group.hauls[group.hauls["is_direct"]].merge(self._numbered_legs.to_pandas())
            if len(direct):
                lines, exposure = self._straight(direct), self._inputs.by_band[group.band_m]
                routes = direct_routes(lines, exposure, direct[["haul"]])
                tables.append(routes.assign(router=-1, closure=OPEN, pair=-1, blend=-1))
        return tables

    def detours(
        self, stretches: pd.DataFrame, *, of_legs: bool = False
    ) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """Yield tables of each `closure` with each `haul` that it affects, and of their routes.

        Each of the closed `stretches` has the `mode` of its network.
        """
        for group, hauls in self._leg_groups if of_legs else self._groups:
            cuts, closed = [], stretches[stretches["mode"] == self._mode(group)]
            for pairs, routes in self._router(hauls).detours(closed):
                yield hauls[_ROUTED].merge(pairs)[_CASE], hauls[_ROUTED].merge(routes)
                cuts.append(hauls.merge(_not_in(pairs, routes)))
            if any(map(len, cuts)):
                yield from self._from_spare_stops(group, pd.concat(cuts), closed)

    def count_ways(self, legs: pd.DataFrame, band_m: float) -> pd.DataFrame:
        """Count the people along whole ways, given routes of legs by their `position` and `leg`."""
        legs, kinds = legs.reset_index(drop=True), []
        parts: list[Polylines] = []
        lists: dict[int, np.ndarray] = {}
        for router, rows in legs.groupby("router"):
            if router >= 0:
                lines, kind, own = self._routers[router].lines(rows)
            else:
                lines, kind = self._straight(rows), np.full(len(rows), "")
                own = list(np.arange(len(rows), dtype=np.int32)[:, None])
            before = sum(map(len, parts))
            lists |= {leg: path + before for leg, path in zip(rows.index, own, strict=True)}
            parts.append(lines)
            kinds.append(kind)
            if router >= 0 and self._modes[router] == RAIL:
                self._read_people_around(lines.lonlat)
        paths = [lists[leg] for leg in legs.index]
        listed = np.concatenate(paths), starts(np.array([*map(len, paths)]))
        courses = Courses.of_legs(
            legs, self._site_lonlat, Polylines.joined(parts), np.concatenate(kinds), *listed
        )
        return count_whole_ways(courses, self._inputs.by_band[band_m])

    def are_closed(self, closure: int, routes: Frame) -> Bools:
        """Mark the usual routes that meet one of the closures whose detours have been found."""
        is_closed = np.zeros(len(routes), dtype=bool)
        for number, router in enumerate(self._routers):
            is_met = router.are_closed(closure, routes["pair"], routes["blend"])
            is_closed |= is_met & (routes["router"] == number)
        return is_closed

    def traffic(self, routes: Frame, mode: str) -> pd.DataFrame:
        """Return the net `loads` that routes put on each stretch of a network, both ways."""
        parts = [
            pd.DataFrame({"road": np.empty(0, int), "start_m": 0.0, "end_m": 0.0, "loads": 0.0})
        ]
        own = [number for number, its_mode in enumerate(self._modes) if its_mode == mode]
        for rows in routes[np.isin(routes["router"], own)].split(["router", "closure"]):
            router = self._routers[rows["router"][0]]
            closure = int(rows["closure"][0])
            parts.append(router.traffic(closure, rows["pair"], rows["blend"], rows["loads"]))
        # Each router cuts the roads at its own stops, so the stretches of two may overlap.
        rows = pd.concat(parts)
        ends_m = np.unique(rows[["start_m", "end_m"]])
        first, last = (ends_m.searchsorted(rows[end].to_numpy()) for end in ("start_m", "end_m"))
        row, piece = ranges(first, last)
        loads = np.bincount(piece, rows["loads"].to_numpy()[row], len(ends_m))
        road = np.zeros(len(ends_m), np.int64)
        road[piece] = rows["road"].to_numpy()[row]
        at = np.flatnonzero(np.abs(loads) > _LEAST_LOADS)
        stretches = {"road": road[at], "start_m": ends_m[at], "end_m": ends_m[at + 1]}
        return pd.DataFrame({**stretches, "loads": loads[at]})

    def places_near(self, lonlat: Floats) -> np.ndarray:
        """Return the name of the town or village nearest to each point, or else a blank."""
        names, tree = self._settlements
        xy, nearest = mercator.project(lonlat), np.full(len(lonlat), "", dtype=object)
        if len(xy) and len(names):
            reach = _NEARBY_M * float(mercator.scale(xy[:, 1]).mean())
            point, place = tree.query_nearest(shapely.points(xy), reach, all_matches=False)
            nearest[point] = names[place]
        return nearest

    def shift_tables(self, shifts: pd.DataFrame, mode: str) -> dict[str, pd.DataFrame]:
        """Return `detours` and `streets`, or `tracks`, given the `traffic` of each `outage`."""
        if shifts.empty:
            return {}
        roads, vehicles = self.networks[mode], "trains" if mode == RAIL else "trucks"
        lines, line = roads.lines, shifts.groupby(_STRETCH, sort=False).ngroup().to_numpy()
        road, start_m, end_m = map(shifts.drop_duplicates(_STRETCH).get, _STRETCH)
        ends_m = start_m.to_numpy(), end_m.to_numpy()
        near = bands(self._residents, lines.cut(*ends_m), self._region.band_m)
        rows = shifts.assign(
            line=line,
            **{vehicles: np.where(shifts["loads"] > 0, "more", "fewer")},
            km=(shifts["end_m"] - shifts["start_m"]) / 1000,
            name=roads.table["name"].fillna("").to_numpy(object)[road][line],
            place=self.places_near(lines.locate(np.mean(ends_m, axis=0)))[line],
        )
        detours, number = self._summed(rows, ["outage", vehicles], near)
        order = np.argsort(number, kind="stable")
        pieces = shapely.multilinestrings(
            lines.linestrings(*ends_m)[line[order]], indices=number[order]
        )
        detours["geometry"] = shapely.simplify(
            shapely.line_merge(pieces), _DRAWN_DEGREES, preserve_topology=False
        )
        if mode == RAIL:
            return {"tracks": detours}
        streets, _ = self._summed(rows[rows["loads"] > 0], ["outage", "name", "place"], near)
        burden = streets["residents"] * streets["loads"]
        streets = streets.iloc[np.lexsort([-streets["km"], -burden, streets["outage"]])]
        return {"detours": detours, "streets": streets}

    def _with_routers(
        self, groups: list[HaulGroup], hauls: Frame
    ) -> list[tuple[HaulGroup, pd.DataFrame]]:
        """Return each group that has some of the hauls, with those as `_routed` gives them."""
        return [
            (group, self._routed(group, rows))
            for group in groups
            if len(rows := group.hauls[~group.hauls["is_direct"]].merge(hauls.to_pandas()))
        ]

    def _routed(self, group: HaulGroup, hauls: pd.DataFrame) -> pd.DataFrame:
        """Make a router for some hauls, and return them with their `router` and `pair`."""
        hauls = hauls.assign(router=len(self._routers), pair=hauls.groupby(_STOPS).ngroup())
        pairs = hauls.drop_duplicates("pair").sort_values("pair")[_STOPS]
        exposure, mode = self._inputs.by_band[group.band_m], self._mode(group)
        weights = self.railway.weights if self.railway and mode == RAIL else exposure
        arcs = group.arcs(pairs)
        self._routers.append(Rerouter(arcs, group.network.bans, weights, pairs, group.most_routes))
        self._modes.append(mode)
        return hauls

    def _mode(self, group: HaulGroup) -> str:
        return RAIL if group.network.roads is self.networks.get(RAIL) else ROAD

    def _straight(self, legs: pd.DataFrame) -> Polylines:
        ends = (self._site_lonlat.loc[legs[end]].to_numpy(float) for end in ("from", "to"))
        return Polylines.straight(*ends)

    def _read_people_around(self, lonlat: Floats) -> None:
        """Widen the land on which people are known, as a refresh does if a train leaves it."""
        if not np.isin(_squares(lonlat), _squares(self._inputs.extent)).all():
            self._load = partial(self._load, lonlat)
            self._inputs = self._load()

    def _router(self, hauls: pd.DataFrame) -> Rerouter:
        return self._routers[int(hauls["router"].iloc[0])]

    def _from_spare_stops(
        self, group: HaulGroup, cut: pd.DataFrame, stretches: pd.DataFrame
    ) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """Yield the detours of the `cut` hauls whose site has another way in about as near."""
        snapped, found = Snapped(group.joins, group.hauls, []), []
        by_closure = cut.reset_index(drop=True).groupby("closure")
        for closure, hauls in tracked("Looking for other ways in", by_closure, by_closure.ngroups):
            links = without_stretches(
                group.network.links, stretches[stretches["closure"] == closure]
            )
            still_open, reach_m = replace(group.network, links=links), self._region.max_snap_m
            if self._mode(group) == RAIL:
                found.append(trains.spare_stops(still_open, group.joins, hauls))
            else:
                found.append(spare_stops(still_open, self._inputs.sites, reach_m, snapped, hauls))
        if (moved := pd.concat([spare.hauls for spare in found])).empty:
            return
        moved = self._routed(replace(group, joins=pd.concat([s.joins for s in found])), moved)
        router, moved = self._router(moved), moved[[*_ROUTED, "closure"]]
        unaffected = moved
        for pairs, routes in router.detours(stretches[stretches["closure"].isin(moved["closure"])]):
            yield moved[_CASE][:0], moved.merge(routes)
            unaffected = _not_in(unaffected, pairs)
        yield moved[_CASE][:0], unaffected.merge(router.routes().drop(columns="closure"))

    def _summed(self, rows: pd.DataFrame, key: list[str], near: Bands) -> tuple[pd.DataFrame, Ints]:
        """Return the `km`, most `loads` and `residents` of each key, and each row's group."""
        groups = rows.groupby(key, as_index=False)
        number = groups.ngroup().to_numpy()
        order = np.argsort(number, kind="stable")
        # Each group's lines are chained into one path, along which each resident counts once.
        is_first = np.diff(number[order], prepend=-1) > 0
        parent = np.where(is_first, -1, np.arange(len(rows)) - 1)
        line, people_each = rows["line"].to_numpy()[order], self._residents.people_each
        residents = count_people(parent, line, near, people_each)[np.roll(is_first, -1)]
        table = groups.agg({"km": "sum", "loads": "max"}).round({"km": 3})
        return table.assign(residents=residents.round()), number

    @property
    def _residents(self) -> Dots:
        return self._inputs.roadside.dots(self._region.band_m, residents_only=True)

    @property
    def _site_lonlat(self) -> pd.DataFrame:
        return self._inputs.sites.set_index("site")[["lon", "lat"]]

    @cached_property
    def _settlements(self) -> tuple[np.ndarray, shapely.STRtree]:
        rows = self.networks[ROAD].landmarks
        rows = rows[rows["kind"].isin(SETTLEMENTS) & (rows["name"] != "")]
        points = shapely.transform(rows["geometry"].to_numpy(object), mercator.project)
        return rows["name"].to_numpy(object), shapely.STRtree(points)


def _not_in(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Return the rows whose `closure` and `pair` none of the others has."""
    keys, known = (pd.MultiIndex.from_frame(table[["closure", "pair"]]) for table in (rows, others))
    return rows[~keys.isin(known)]


def _squares(lonlat: Floats) -> np.ndarray:
    """Return the distinct squares in which some points lie, each as one complex number."""
    return np.asarray(pd.unique(np.floor(lonlat / _SQUARE_DEGREES) @ np.array([1, 1j])))
