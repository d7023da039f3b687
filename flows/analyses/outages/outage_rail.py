"""The ways by rail that are left when a terminal is lost, or a road or a track is closed."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from flows.analyses.outages.outage_flows import COURSE, HAUL, LEGS, Network
from flows.analyses.outages.outage_routes import HaulRoutes
from geodata.arrays import Ints
from geodata.progress import tracked
from geodata.roads.osm_tags import RAIL, ROAD
from geodata.routing.detours import OPEN
from geodata.routing.rail_routes import add_up_legs, cheapest_legs
from planner.study.frame import Frame

_FIGURES = ["km", "hours", "fare", "back_street_km", "crash_rate"]
_WAYS_AT_ONCE = 5000  # This bounds the memory.


class RailWays:
    """Puts each haul's way by rail together as a refresh does, from the legs that are open.

    A way has the columns of `Network.routes`, and replaces its haul's lane there. Its `LEGS` are
    numbers of the routes of legs, or -1.
    """

    def __init__(self, network: Network, routes: HaulRoutes) -> None:
        assert routes.railway is not None
        self._network, self._routes, self._railway = network, routes, routes.railway
        hauls = routes.railway.hauls
        number = Frame.of(hauls).assign(mode=RAIL).find(network.hauls, HAUL)
        self._hauls = hauls.set_axis(number)[number >= 0]
        self._legs = self._as_legs(routes.routes(of_legs=True))
        self._usual = self._cheapest(self._legs)
        network.use_routes([self._measured(self._usual)] if len(self._usual) else [])

    def left_by(
        self, outages: Sequence[tuple[Collection[str], int]], stretches: pd.DataFrame
    ) -> Iterator[tuple[Ints, Frame]]:
        """Yield the hauls whose way each outage changes or ends, and the ways that they take.

        An outage is given as the sites that are out, and its `closure` among the `stretches`.
        """
        found = list(self._routes.detours(stretches, of_legs=True))
        met = Frame.concat(self._no_legs(), *(Frame.of(legs) for legs, _ in found))
        detours = self._as_legs([routes for _, routes in found])
        self._legs = legs = pd.concat([self._legs, detours], ignore_index=True)
        is_driven, affected, changed = legs["mode"] == ROAD, [], []
        for sites, closure in tracked("Choosing terminals", outages, len(outages)):
            shut = {*sites} & {*self._routes.terminals}
            is_met = legs["of_leg"].isin(met["haul"][met["closure"] == closure])
            ways = self._usual
            if shut or is_met.any():
                is_shut = is_driven & legs[["from", "to"]].isin(shut).any(axis=1)
                is_open = legs["closure"] == np.where(is_met, closure, OPEN)
                ways = self._cheapest(legs[is_open & ~is_shut])
            is_new = ~ways.isin(self._usual, LEGS)
            changed.append(Frame({name: ways[name][is_new] for name in ways}))
            lost = self._usual["haul"][~self._usual.isin(ways, LEGS)]
            affected.append(np.union1d(lost, changed[-1]["haul"]))
        ways = Frame.concat(self._usual[:0], *changed).distinct(LEGS)
        priced = (
            self._network.priced(self._measured(ways)) if len(ways) else self._network.routes[:0]
        )
        for hauls, own in zip(affected, changed, strict=True):
            yield hauls, priced[own.find(priced, LEGS)]

    def with_legs(self, routes: Frame) -> Frame:
        """Repeat each of some routes for each of its legs, with that leg's course."""
        parts = [routes]
        for place in LEGS:
            rows = routes[routes[place] >= 0]
            parts.append(rows.assign(**{c: self._legs[c].to_numpy()[rows[place]] for c in COURSE}))
        return Frame.concat(*parts)

    def _no_legs(self) -> Frame:
        return self._network.routes[["haul", "closure"]][:0]

    def _as_legs(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """Return routes from `HaulRoutes`, each with the cells of the leg that it is `of_leg`."""
        none = self._no_legs().assign(**dict.fromkeys(COURSE, 0), **dict.fromkeys(_FIGURES, 0.0))
        routes = Frame.concat(none, *map(Frame.of, tables)).rename({"haul": "of_leg"})
        legs = self._routes.legs[routes["of_leg"]]
        return legs.assign(**{name: routes[name] for name in routes}).to_pandas()

    def _cheapest(self, legs: pd.DataFrame) -> Frame:
        """Return the `LEGS` of each `haul` that has a way by some routes of legs."""
        stations, price = self._railway.stations, self._railway.request.keys.haul_cost
        chosen = cheapest_legs(self._hauls, stations, legs.assign(number=legs.index), price)
        hauls, way = np.unique(chosen["haul"].to_numpy(np.int64), return_inverse=True)
        numbers = np.full((len(LEGS), len(hauls)), -1)
        numbers[chosen["leg"].to_numpy(np.int64), way] = chosen["number"]
        return Frame({"haul": hauls, **dict(zip(LEGS, numbers, strict=True))})

    def _measured(self, ways: Frame) -> pd.DataFrame:
        """Return ways with the figures of their lanes."""
        numbers = np.column_stack([ways[place] for place in LEGS])
        way, leg = np.nonzero(numbers >= 0)
        legs = self._legs.iloc[numbers[way, leg]].assign(haul=way, position=way, leg=leg)
        table = ways.to_pandas().assign(band_m=self._hauls["band_m"][ways["haul"]].to_numpy())
        # Materials mostly share a way, which is then counted once.
        marks = pd.util.hash_pandas_object(legs[[*COURSE, "from", "to", "leg"]], index=False)
        table["mark"] = marks.groupby(way).sum()
        distinct, counts = table.drop_duplicates(["band_m", "mark"])[["band_m", "mark"]], []
        batches = distinct.groupby(["band_m", np.arange(len(distinct)) // _WAYS_AT_ONCE])
        for (band_m, _), rows in tracked("Counting the people", batches, batches.ngroups):
            counted = self._routes.count_ways(legs[np.isin(way, rows.index)], band_m)
            counts.append(rows.join(counted.set_axis(rows.index)))
        table = table.join(add_up_legs(legs)).merge(pd.concat(counts), how="left")
        return table.assign(route=RAIL)
