"""The legs that each truck type may drive: what they cost, and which sources they can reach."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from geodata.arrays import Bools, Floats, Ints
from geodata.messages import listing
from planner.errors import NoPlanError
from planner.measures import MEASURES, RATE_KM
from planner.solve.goals import by_measure
from planner.study import expand
from planner.study.expand import NODE
from planner.study.frame import Frame
from planner.study.study import Study
from planner.tours import pickups
from planner.tours.instance import ROUNDING, Trip, TruckType

_COST, _RISK, _CRASHES = map(MEASURES.index, ("cost", "risk", "crashes"))
# For each figure of a tour, the column of `lanes` without which it is unknown.
NEEDED_COLUMNS = {"hours": "hours", "risk": "people", "crashes": "crash_rate"}
# The measures that come from the engine, which an empty truck adds to too, and their factors.
_EXHAUST = {"co2": "haul_co2", "env_cost": "haul_env_cost"}
_MOST_NAMED = 20


@dataclass(frozen=True, eq=False)
class TruckLegs:
    """The legs of one truck type. Its arrays are by pair and route, as in `fleet`.

    Attributes:
        study: The study, with the lanes that this truck has.
        lane: The row of `lanes`, by pair, route and material, or -1.
        exhaust: The CO2 and the environmental cost of each leg, by material.
        risk_per_tonne: The risk of one tonne, for each row of `lanes`.
    """

    study: Study
    vehicle: Mapping[str, Any]
    lanes: Frame
    lane: Ints
    km: Floats
    fare: Floats
    crash_rate: Floats
    exhaust: Mapping[str, Floats]
    risk_per_tonne: Floats
    fleet: TruckType

    def measures(self, trip: Trip) -> Floats:
        """Return what one trip adds to each of `MEASURES`."""
        at, vehicle = (trip.pairs, trip.routes), self.vehicle
        totals, mix = np.zeros(len(MEASURES)), trip.loads_t[-1] / trip.loads_t[-1].sum()
        totals[_COST] = vehicle["tour_cost"] + vehicle["km_cost"] * self.km[at].sum()
        totals[_COST] += vehicle["hour_cost"] * self.hours(trip) + self.fare[at].sum()
        totals[_RISK] = (trip.loads_t * self.risk_per_tonne[self.lane[at]]).sum()
        for name, amounts in self.exhaust.items():
            totals[MEASURES.index(name)] = amounts[at].sum(axis=0) @ mix
        totals[_CRASHES] = self.km[at] @ self.crash_rate[at] / RATE_KM
        return totals

    def hours(self, trip: Trip) -> float:
        """Return the duration of one trip, with its stops."""
        driving = self.fleet.hours[trip.pairs, trip.routes].sum()
        return float(driving + trip.stop_count * self.fleet.stop_hours)

    def driven(self, trip: Trip) -> Frame:
        """Return the lane of each leg of a trip."""
        rows: Ints = self.lane[trip.pairs, trip.routes].max(axis=1)
        return self.lanes[rows]

    def blank_rows(self, column: str, lanes: Frame) -> set[int]:
        """Return the rows of the study's table behind `lanes` in which `column` is blank."""
        if not (blank := self._blank_rows[column]):
            return set()
        if column == "people":  # Nobody is at risk from a truck that has collected nothing yet.
            starts = lanes.rename({"from": "site"})
            lanes = lanes[starts.isin(pickups.sources(self.study), ["site"])]
        return blank.intersection(lanes["row"].tolist())

    @cached_property
    def _blank_rows(self) -> dict[str, set[int]]:
        """The blank rows of each column. People or crash rates that no lane has are not missed."""
        lanes = self.study.lanes
        return {
            column: set(lanes.index[lanes[column].isna() & (lanes.index > 0)])
            if column == "hours" or lanes[column].notna().any()
            else set()
            for column in NEEDED_COLUMNS.values()
        }

    def there_and_back(self, values: Floats, depots: Ints, sites: Ints) -> Floats:
        """Return the least sum of `values` on a round trip, by site and depot."""
        there, back = (self.shortest(values, depots, outward=way) for way in (True, False))
        return np.asarray(there + back)[:, sites].T

    def shortest(self, values: Floats, depots: Ints, *, outward: bool) -> Floats:
        """Return the least sum of `values` from or to each depot, by depot and site."""
        starts, ends = np.nonzero(self.fleet.pair >= 0)
        least = values.min(axis=1)[self.fleet.pair[starts, ends]]
        edges = (starts, ends) if outward else (ends, starts)
        is_open = np.isfinite(least)
        # SciPy takes a stored zero for a free leg, as between two sites at one address.
        entries = least[is_open].clip(min=0), (edges[0][is_open], edges[1][is_open])
        graph = sparse.csr_array(entries, self.fleet.pair.shape)
        return np.asarray(dijkstra(graph, indices=depots))


def find_legs(
    study: Study,
    vehicle: Mapping[str, Any],
    sites: pd.Index,
    materials: list[str],
    carries: np.ndarray,
    weights: Mapping[str, float],
    hub: Ints | None,
) -> TruckLegs:
    """Build a truck's legs among `sites`. If a route differs by material, it takes the longest."""
    pairs = study.written["lanes"][["from", "to"]].distinct()
    is_inside = (sites.get_indexer(pairs["from"]) >= 0) & (sites.get_indexer(pairs["to"]) >= 0)
    loads = Frame({"material": np.array(materials, dtype=object)[carries]})
    lanes = expand.lanes_for(study, pairs[is_inside & (pairs["from"] != pairs["to"])].merge(loads))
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
    fleet = TruckType(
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
    return TruckLegs(
        study, vehicle, lanes, lane, km, fare, crash_rate, exhaust, risk_per_tonne, fleet
    )


def trucks_that_serve(
    study: Study, fleets: Sequence[TruckLegs], sites: pd.Index, depots: pd.Index, is_taken: Bools
) -> Bools:
    """Return, by truck, source and depot, whether the truck can fetch the source in time.

    `is_taken` says, by source and depot, whether a facility there accepts the material.

    Raises:
        NoPlanError: if no truck can reach a source that must be collected.
    """
    rows = pickups.sources(study)
    least = [_least_hours(legs, rows, sites, len(depots)) for legs in fleets]
    hours = np.where(is_taken, least, np.inf)
    limits = study.vehicles["max_hours"].to_numpy()[:, None, None]
    serves: Bools = np.isfinite(hours) & (hours <= limits * ROUNDING)
    # What can be dealt with where it is, or sold, need not be reached.
    markets = study.written["markets"]
    is_sold = np.isin(rows["material"], markets["material"][markets["direction"] == "sell"])
    may_stay = is_sold | rows.isin(pickups.accepting_facilities(study), NODE)
    is_lost = is_taken.any(axis=1) & ~serves.any(axis=(0, 2)) & ~may_stay
    if faults := list(_unreachable_messages(study, rows[is_lost], hours[:, is_lost], depots)):
        more = [f"and {len(faults) - _MOST_NAMED} more"] if faults[_MOST_NAMED:] else []
        raise NoPlanError("\n  - ".join(["No tours exist.", *faults[:_MOST_NAMED], *more]))
    return serves


def _least_hours(legs: TruckLegs, rows: Frame, sites: pd.Index, depot_count: int) -> Floats:
    fleet, places = legs.fleet, sites.get_indexer(rows["site"])
    driving = np.where(np.isfinite(fleet.values), fleet.hours, np.inf)
    hours = legs.there_and_back(driving, np.arange(depot_count), places) + fleet.stop_hours
    return np.where(fleet.carries[rows["kind"], None], hours, np.inf)


def _unreachable_messages(
    study: Study, rows: Frame, hours: Floats, depots: pd.Index
) -> Iterator[str]:
    names, is_cut_off = study.names, np.isfinite(hours).sum(axis=(0, 2)) == 0
    if is_cut_off.any():
        sites = listing(dict.fromkeys(rows["site"][is_cut_off]), most=10)
        yield (
            f"No lanes lead from a facility to {sites} and back. "
            f"Tours need them both ways: add the missing legs to {names.phrase('lanes')}."
        )
    for at, row in enumerate(rows.records()):
        if np.isfinite(least := hours[:, at].min()):
            truck, depot = np.argwhere(hours[:, at] == least)[0]
            vehicle, needed = study.vehicles.iloc[truck], np.ceil(least * 100 - 1e-6) / 100
            yield (
                f"No truck can fetch '{row['material']}' from '{row['site']}' "
                f"({names.rows('supply', [row['row']])}) within its hours: from '{depots[depot]}' "
                f"and back takes {needed:g}. Raise max_hours of '{vehicle['vehicle']}' "
                f"({names.rows('vehicles', [vehicle.name])}), or use a nearer facility."
            )
