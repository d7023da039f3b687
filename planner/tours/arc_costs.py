"""Estimate the value of each leg, for a search that cannot follow the load along a tour."""

from functools import reduce
from itertools import pairwise

import numpy as np

from geodata.arrays import Bools, Floats, Ints
from planner.tours.colocated_sources import spacing
from planner.tours.instance import ROUNDING, TourInstance, TruckType


class ArcCosts:
    """The estimated value of each leg for one truck type, before its load and route are known.

    `sites` lists the depots first, and then the sources. A tonne's risk on a tour is that of its
    direct way to the depot, plus what each leg adds to that way. Only this second part rests on a
    guess at the load.

    Attributes:
        values: From site to site, the value of the leg and of the stop at its end, without a load.
        apart: From site to site, the same value without the stop.
        hours: From site to site, the time with the stop. It is 0 for a truck without `max_hours`.
        joining: By depot and source, the value of one tonne's direct way to the depot.
        trips: By depot and source, the estimated share of a trip that the source takes.
        typical: The value of a leg to a nearby source.
        longest: The value of the dearest leg.
    """

    def __init__(
        self, instance: TourInstance, fleet: TruckType, sites: Ints, sources: Ints
    ) -> None:
        first, sizes_t = len(sites) - len(sources), instance.size_t[sources]
        course = fleet.course(sites[:, None], sites[None])
        legs = [(fleet.pair[start, end], start != end) for start, end in pairwise(course)]
        moves = sites[:, None] != sites
        stops = moves & (np.arange(len(sites)) >= first)
        quickest = np.where(np.isfinite(fleet.values), fleet.hours, np.inf).min(axis=1)
        hours = reduce(np.add, (np.where(drives, quickest[pairs], 0) for pairs, drives in legs))
        hours += fleet.stop_hours * stops
        self.hours: Floats = np.minimum(hours, 1e4) * np.isfinite(fleet.max_hours)

        nearest_h = np.where(moves, hours, np.inf)[:, first:].min(axis=0)
        nearest_h = nearest_h.clip(min=spacing(hours, first) / 2)
        spare_h = fleet.max_hours - np.minimum(hours[:first, first:] + hours[first:, :first].T, 1e4)
        by_hours = 1.5 * np.minimum(nearest_h, 1e4) / np.maximum(spare_h, 1e-9)
        self.trips: Floats = np.maximum(sizes_t / fleet.capacity_t, by_hours).clip(max=1)
        full_t = sizes_t.sum() / max(self.trips.min(axis=0).sum(), 1)
        self._load_t = np.append(np.zeros(first), sizes_t + 0.4 * (full_t - sizes_t).clip(min=0))

        material = np.append(np.zeros(first, dtype=int), instance.material[sources])
        best = reduce(np.add, (self._best(fleet, *leg, material) for leg in legs))
        self.values, self._per_tonne, least = best
        self.apart: Floats = self.values.copy()
        self.values += fleet.stop_value * stops
        least += fleet.stop_value * stops
        self.longest = max(self.values[np.isfinite(self.values)].max(), fleet.tour_value)
        direct = self._per_tonne[:, :first].T
        self._direct = np.where(np.isfinite(direct), direct, 0)
        fits = fleet.carries[instance.material[sources]] & (sizes_t <= fleet.capacity_t * ROUNDING)
        self.joining: Floats = np.where(fits, self._direct[:, first:], np.inf)
        near = np.sort(np.where(moves, least, np.inf)[first:], axis=1)[:, :3]
        near = np.abs(near[np.isfinite(near)])
        spread = spacing(np.abs(least), first)
        leg = max(near.mean() if near.any() else 0, spread / 2)
        self.typical = float(leg + 1e-4 * fleet.tour_value if leg else fleet.tour_value or 1)

    def _best(self, fleet: TruckType, pairs: Ints, moves: Bools, material: Ints) -> Floats:
        """Return the empty value, value per tonne and laden value of each leg's best route."""
        values, tonne_values, least = best = np.full((3, *pairs.shape), np.inf)
        for route in range(fleet.values.shape[1]):
            per_tonne = fleet.tonne_values[pairs, route, material[:, None]]
            per_tonne[self._load_t == 0] = 0
            value = fleet.values[pairs, route]
            is_best = (laden := value + self._load_t[:, None] * per_tonne) < least
            least[is_best] = laden[is_best]
            values[is_best], tonne_values[is_best] = value[is_best], per_tonne[is_best]
        best[:, ~moves] = 0
        return best

    def towards(self, depot: int) -> Floats:
        """Return the value of each leg on a tour that ends at this depot."""
        direct = self._direct[depot]
        added = np.where(np.isfinite(self.values), self._per_tonne + direct - direct[:, None], 0)
        return np.asarray(self.values + self._load_t[:, None] * added.clip(min=0)).clip(min=0)
