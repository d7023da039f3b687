"""The legs that each kind of truck may drive, and what each adds to every measure."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from planner.measures import MEASURES, RATE_KM
from planner.milp.program import Floats, Indices
from planner.solve.goals import by_measure
from planner.study import expand
from planner.study.frame import Frame
from planner.study.study import Study
from planner.tours import pickups
from planner.tours.ground import Drive, Fleet

_COST, _RISK, _CRASHES = map(MEASURES.index, ("cost", "risk", "crashes"))
# Each figure of a tour that a blank cell of a lane leaves unknown, and that cell's column.
NEEDS = {"hours": "hours", "risk": "people", "crashes": "crash_rate"}
# The measures that come from the engine, which an empty truck adds to too, and their factors.
_EXHAUST = {"co2": "haul_co2", "env_cost": "haul_env_cost"}


@dataclass(frozen=True, eq=False)
class Legs:
    """One kind of truck's, by pair and route as in its `fleet`.

    Attributes:
        study: With those lanes that the truck has.
        lane: The row of `lanes` for each material too, or -1.
        exhaust: For CO2 and environmental cost, what the leg adds on a tour for each material.
        risk_per_tonne: By row of `lanes`.
    """

    study: Study
    vehicle: Mapping[str, Any]
    lanes: Frame
    lane: Indices
    km: Floats
    fare: Floats
    crash_rate: Floats
    exhaust: Mapping[str, Floats]
    risk_per_tonne: Floats
    fleet: Fleet

    def measures(self, drive: Drive) -> Floats:
        """What one trip adds to each."""
        at, vehicle = (drive.pairs, drive.routes), self.vehicle
        totals, mix = np.zeros(len(MEASURES)), drive.loads_t[-1] / drive.loads_t[-1].sum()
        totals[_COST] = vehicle["tour_cost"] + vehicle["km_cost"] * self.km[at].sum()
        totals[_COST] += vehicle["hour_cost"] * self.hours(drive) + self.fare[at].sum()
        totals[_RISK] = (drive.loads_t * self.risk_per_tonne[self.lane[at]]).sum()
        for name, amounts in self.exhaust.items():
            totals[MEASURES.index(name)] = amounts[at].sum(axis=0) @ mix
        totals[_CRASHES] = self.km[at] @ self.crash_rate[at] / RATE_KM
        return totals

    def hours(self, drive: Drive) -> float:
        """Those of one trip, stops included."""
        driving = self.fleet.hours[drive.pairs, drive.routes].sum()
        return float(driving + drive.stop_count * self.fleet.stop_hours)

    def driven(self, drive: Drive) -> Frame:
        """A lane for each leg."""
        rows: Indices = self.lane[drive.pairs, drive.routes].max(axis=1)
        return self.lanes[rows]

    def blank_rows(self, column: str, lanes: Frame) -> set[int]:
        """The rows of the study's table, behind some of its `lanes`, that leave a column blank."""
        if not (blank := self._blank_rows[column]):
            return set()
        if column == "people":  # Nobody is at risk from a truck that has collected nothing yet.
            lanes = lanes[
                lanes.rename({"from": "site"}).isin(pickups.sources(self.study), ["site"])
            ]
        return blank.intersection(lanes["row"].tolist())

    @cached_property
    def _blank_rows(self) -> dict[str, set[int]]:
        """A study in which no lane has people, or none a crash rate, does without that measure."""
        lanes = self.study.lanes
        return {
            column: set(lanes.index[lanes[column].isna() & (lanes.index > 0)])
            if column == "hours" or lanes[column].notna().any()
            else set()
            for column in NEEDS.values()
        }

    def there_and_back(self, values: Floats, depots: Indices, sites: Indices) -> Floats:
        """By site and depot, as `shortest`."""
        there, back = (self.shortest(values, depots, outward=way) for way in (True, False))
        return np.asarray(there + back)[:, sites].T

    def shortest(self, values: Floats, depots: Indices, *, outward: bool) -> Floats:
        """By depot and site, the least sum of `values` by way of any other sites."""
        starts, ends = np.nonzero(self.fleet.pair >= 0)
        least = values.min(axis=1)[self.fleet.pair[starts, ends]]
        edges = (starts, ends) if outward else (ends, starts)
        is_open = np.isfinite(least)
        entries = least[is_open].clip(min=1e-300), (edges[0][is_open], edges[1][is_open])
        return np.asarray(
            dijkstra(sparse.csr_array(entries, self.fleet.pair.shape), indices=depots)
        )


def find_legs(
    study: Study,
    vehicle: Mapping[str, Any],
    sites: pd.Index,
    materials: list[str],
    carries: np.ndarray,
    weights: Mapping[str, float],
    hub: Indices | None,
) -> Legs:
    """Those among `sites`. Where a route's rows differ by material, the truck has the longest."""
    pairs = study.written["lanes"][["from", "to"]].distinct()
    is_inside = (sites.get_indexer(pairs["from"]) >= 0) & (sites.get_indexer(pairs["to"]) >= 0)
    loads = Frame({"material": np.array(materials, dtype=object)[carries]})
    lanes = expand.lanes(study, pairs[is_inside & (pairs["from"] != pairs["to"])].merge(loads))
    pair = lanes.groups(["from", "to"])
    way = pd.Series(lanes.groups(["from", "to", "route"]))
    route = way.groupby(pair).rank(method="dense").to_numpy(int) - 1
    shape = pair.max(initial=-1) + 2, route.max(initial=0) + 1
    lane = np.full((*shape, len(materials)), -1)
    lane[pair, route, pd.Index(materials).get_indexer(lanes["material"])] = np.arange(len(lanes))
    km, hours, fare, crash_rate = (
        np.append(np.nan_to_num(lanes[name]), 0)[lane].max(axis=2)
        for name in ("km", "hours", "fare", "crash_rate")
    )
    exposed = (lanes["people"] + lanes["assumed_people"]) * lanes["locality"]
    risk_per_tonne = np.append(exposed * study.settings.road_probability * lanes["hazard"], 0)
    # A factor per tonne-km stands for a full load with its share of an empty return. Spread over
    # those km, it gives a figure for any km. A smaller truck is not known to be cleaner.
    usual = study.materials.set_index("material").loc[materials]
    full_t = np.maximum(usual["payload_t"].to_numpy(), vehicle["capacity_t"])
    per_km = {
        name: np.where(lane >= 0, np.append(lanes[key], 0)[lane], usual[key].to_numpy())
        * (full_t / (1 + study.settings.empty_return))
        for name, key in _EXHAUST.items()
    }
    if not np.isnan(vehicle["km_co2"]):
        per_km["co2"][:] = vehicle["km_co2"]
    exhaust = {name: km[:, :, None] * amounts for name, amounts in per_km.items()}
    factors = by_measure(weights, 0)
    money = vehicle["km_cost"] * km + vehicle["hour_cost"] * hours + fare
    values = factors[_COST] * money + factors[_CRASHES] * km * crash_rate / RATE_KM
    # The search does not know a tour's materials yet. With the cleanest, its bound stays true.
    by_material = sum(weights.get(name, 0) * amounts for name, amounts in exhaust.items())
    values += np.min(by_material, axis=2, where=carries | ~carries.any(), initial=np.inf)
    numbers = np.full((len(sites), len(sites)), -1, dtype=np.int32)
    numbers[sites.get_indexer(lanes["from"]), sites.get_indexer(lanes["to"])] = pair
    stop_hours = vehicle["stop_minutes"] / 60
    fleet = Fleet(
        capacity_t=vehicle["capacity_t"],
        max_hours=vehicle["max_hours"],
        stop_hours=stop_hours,
        stop_value=factors[_COST] * vehicle["hour_cost"] * stop_hours,
        tour_value=factors[_COST] * vehicle["tour_cost"],
        carries=carries,
        pair=numbers,  # type: ignore[arg-type]
        hub=hub,
        hours=hours,
        values=np.where((lane >= 0).any(axis=2), values, np.inf),
        tonne_values=np.where(lane >= 0, factors[_RISK] * risk_per_tonne[lane], np.inf),
    )
    return Legs(study, vehicle, lanes, lane, km, fare, crash_rate, exhaust, risk_per_tonne, fleet)
