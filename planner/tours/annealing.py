"""Search for the tours of one batch of sources by simulated annealing, at the depots' prices.

Temperatures and prices are in typical legs, so that the unit of money makes no difference.
"""

import time
from collections.abc import Iterable
from itertools import product

import numpy as np
from numpy.typing import NDArray

from geodata.arrays import Ints
from planner.tours.arc_costs import ArcCosts
from planner.tours.instance import ROUNDING, Tour, TourInstance
from planner.tours.master_problem import DualPrices
from planner.tours.ruin_recreate import DEPOT, KIND, TOTALS, Network, Routes, anneal

_BARRED = 1e4  # the value of a barred leg, or more where real legs come near it
_STAGES = 200
_HOT, _WARM, _COLD = 4.0, 0.5, 0.04  # The search starts warm if it is given tours.
_KEPT = 0.3  # the share of solutions that should keep each of the two kinds of limit
_PRICE_STEP = 1.3
_PRICE_RANGE = 1e-2, 1e6  # over the first price
_FIRST_OFFER = 0.3  # the rent that is offered for a mean load at a temperature of 1
_SUMMING = 1 + 1e-12  # Thirds that just fill a depot may add up to this much more.
_LEAST_OVERFILL = 0.05  # of a mean load
_SPARE_SLOTS = 12
_SEEN_PER_SOURCE, _MOST_SEEN = 20, 1000


class BatchSearch:
    """The search for the tours of `sources`, which are collected together a number of `times`."""

    def __init__(
        self, instance: TourInstance, sources: Ints, times: int, prices: DualPrices, seed: int
    ) -> None:
        self._instance, self._sources, self._times, self._prices = instance, sources, times, prices
        self._random = np.random.default_rng(seed)
        self._depots = np.flatnonzero(np.isfinite(prices.per_tonne[sources]).any(axis=0))
        self._kinds = list(product(range(len(instance.fleets)), self._depots.tolist()))
        sites = np.append(instance.depots[self._depots], instance.site[sources])
        arcs = [ArcCosts(instance, fleet, sites, sources) for fleet in instance.fleets]
        self._typical = min(own.typical for own in arcs)
        self._network = self._build_network(arcs)

    def run(self, start: list[Tour], moves: int, deadline: float) -> tuple[list[Tour], list[Tour]]:
        """Return the best tours found, and the latest others that the search passed through.

        The best tours break a limit if all others did too. A search that would not end by the
        deadline cools faster.
        """
        network, depots, slots = self._network, self._depot_limits(), len(self._sources)
        work, accepted, best = self._routes(slots, start), self._routes(slots), self._routes(slots)
        seen = self._routes(min(_SEEN_PER_SOURCE * slots, _MOST_SEEN))
        mean_t, kinds = self._instance.size_t[self._sources].mean(), network.kinds
        way_there = np.median(network.apart[: len(depots)].min(axis=0))
        full_tour = 2 * way_there + (kinds["value"] + 1 / (kinds["per_t"] * mean_t)).max()
        first_prices, dearer = np.array([3 * full_tour, 1 / mean_t]), np.ones(2)
        hottest, score, each = _WARM if start else _HOT, (np.inf, np.inf), moves // _STAGES + 2
        began = time.time()
        for stage in range(1, _STAGES + 1):
            progress = max(stage / _STAGES, (time.time() - began) / max(deadline - began, 1e-9))
            temperature = hottest * (_COLD / hottest) ** min(progress, 1)
            truck_price, depots["price"] = first_prices * dearer
            # A high rent would freeze what each depot takes, so it is offered little by little.
            depots["offered"] = np.minimum(depots["rent"], _FIRST_OFFER / mean_t / temperature)
            in_use = [Routes(own.totals[:slots], own.paths[:slots]) for own in (work, accepted)]
            routes, seed = (in_use[0], in_use[1], best, seen), int(self._random.integers(2**31))
            score, kept = anneal(
                network, *routes, depots, score, truck_price, temperature, each, seed
            )
            # Overloaded trucks may spare a depot, so depots are judged by the other solutions.
            lack = np.sign(_KEPT * np.array([each, kept[0]]) - kept)
            dearer = np.clip(dearer * _PRICE_STEP**lack, *_PRICE_RANGE)
            slots = np.flatnonzero(work.totals["count"])[-1] + _SPARE_SLOTS
            if progress >= 1:
                break
        return self._tours(best if np.isfinite(score).all() else work), self._tours(seen)

    def _depot_limits(self) -> NDArray[np.void]:
        """Return a `DEPOT` record for each depot, with the room that other batches leave."""
        instance, prices, sources = self._instance, self._prices, self._sources
        depots = np.zeros(len(self._depots), DEPOT)
        if instance.size_t[sources].sum() * self._times <= prices.tonnes.sum() / 2:
            depots["room_t"] = np.inf  # The other loads make room, at the model's prices.
            return depots
        in_batch = np.zeros(len(instance.count))
        in_batch[sources] = self._times / instance.count[sources]
        room_t = (prices.room_t - (1 - in_batch) @ prices.tonnes) / self._times
        depots["room_t"] = room_t[self._depots] * _SUMMING
        depots["least_t"] = _LEAST_OVERFILL * instance.size_t[sources].mean()
        depots["rent"] = prices.rents[self._depots] / self._typical
        return depots

    def _build_network(self, arcs: list[ArcCosts]) -> Network:
        instance, first, typical = self._instance, len(self._depots), self._typical
        sizes_t = np.append(np.zeros(first), instance.size_t[self._sources])
        kinds = []
        for (number, fleet), depot in product(enumerate(instance.fleets), range(first)):
            limits = ROUNDING * np.array([fleet.capacity_t, fleet.max_hours])
            kinds.append((number, depot, fleet.tour_value / typical, *1 / limits))
        barred = max(_BARRED, 100 * max(own.longest for own in arcs) / typical)
        values = np.array([own.towards(depot) / typical for own in arcs for depot in range(first)])
        at_depots = self._prices.per_tonne[np.ix_(self._sources, self._depots)]
        per_tonne = np.hstack([own.joining.T + at_depots for own in arcs]) / typical
        joining = np.zeros((len(sizes_t), len(kinds)))
        joining[first:] = (per_tonne - per_tonne.min(axis=1)[:, None]) * sizes_t[first:, None]
        apart = np.min([own.apart for own in arcs], axis=0) / typical
        apart = np.minimum(apart, apart.T).clip(0, barred)
        # Ties are broken at random, or all the sources at one address would have the same nearest.
        nearness = apart + 1e-6 * self._random.random(apart.shape)
        np.fill_diagonal(nearness, -1)
        # Stops are inserted at random or the largest first, and less often by their distance.
        remoteness = apart[:first].min(axis=0)
        orders = np.repeat([0 * sizes_t, -sizes_t, -remoteness, remoteness], [4, 4, 2, 1], axis=0)
        return Network(
            kinds=np.array(kinds, KIND),
            values=values.clip(max=barred, out=values),
            hours=np.array([own.hours for own in arcs]),
            joining=joining,
            sizes_t=sizes_t,
            apart=apart,
            nearest=first + nearness[first:, first:].argsort(axis=1),
            orders=orders,
            keys=self._random.integers(2**40, size=len(sizes_t)),
        )

    def _routes(self, slots: int, tours: Iterable[Tour] = ()) -> Routes:
        """Return slots that hold as much of `tours` as belongs to this batch."""
        routes = Routes(np.zeros(slots, TOTALS), np.zeros((slots, len(self._sources) + 2), int))
        unserved = {source: at for at, source in enumerate(self._sources, len(self._depots))}
        kinds, slot = {kind: number for number, kind in enumerate(self._kinds)}, 0
        for fleet, depot, visits in tours:
            kind = kinds.get((fleet, depot))
            if kind is not None and (stops := [unserved.pop(s) for s in visits if s in unserved]):
                home = self._network.kinds["depot"][kind]
                routes.paths[slot, : len(stops) + 2] = home, *stops, home
                routes.totals[["kind", "count"]][slot] = kind, len(stops)
                slot += 1
        return routes

    def _tours(self, routes: Routes) -> list[Tour]:
        tours, first = [], len(self._depots)
        for slot in np.flatnonzero(routes.totals["count"]):
            totals, path = routes.totals[slot], routes.paths[slot]
            fleet, depot = self._kinds[totals["kind"]]
            visits = self._sources[path[1 : totals["count"] + 1] - first]
            tours.append(Tour(fleet, depot, tuple(visits.tolist())))
        return tours
