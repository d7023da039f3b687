"""What each leg is worth to a search that knows neither its load nor its best route yet."""

from functools import reduce
from itertools import pairwise

import numpy as np

from planner.milp.program import Floats, Indices, Mask
from planner.tours.crowds import spacing
from planner.tours.ground import ROUNDING, Fleet, Ground


class Arcs:
    """One kind of truck between some depots and, after them in `sites`, some sources.

    A tonne's risk on a tour is that of its direct way to the depot, in `joining`, and what each leg
    adds to that way. Only this second part rests on a guess at the load.

    Attributes:
        values: From site to site, what the leg and the stop at its end add, whatever the load.
        apart: From source to source, that value without the stop.
        hours: From site to site, with the stop. All are 0 for a truck without `max_hours`.
        trips: By depot and source, about what share of a trip it takes.
        typical: The value of a leg to a near source. `longest` is that of the dearest leg.
    """

    def __init__(self, ground: Ground, fleet: Fleet, sites: Indices, sources: Indices) -> None:
        first, sizes_t = len(sites) - len(sources), ground.size_t[sources]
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

        material = np.append(np.zeros(first, dtype=int), ground.material[sources])
        best = reduce(np.add, (self._best(fleet, *leg, material) for leg in legs))
        self.values, self._per_tonne, least = best
        self.apart: Floats = self.values[first:, first:].copy()
        self.values += fleet.stop_value * stops
        least += fleet.stop_value * stops
        self.longest = max(self.values[np.isfinite(self.values)].max(), fleet.tour_value)
        direct = self._per_tonne[:, :first].T
        self._direct = np.where(np.isfinite(direct), direct, 0)
        fits = fleet.carries[ground.material[sources]] & (sizes_t <= fleet.capacity_t * ROUNDING)
        self.joining: Floats = np.where(fits, self._direct[:, first:], np.inf)
        near = np.sort(np.where(moves, least, np.inf)[first:], axis=1)[:, :3]
        near = np.abs(near[np.isfinite(near)])
        spread = spacing(np.abs(least), first)
        leg = max(near.mean() if near.any() else 0, spread / 2)
        self.typical = float(leg + 1e-4 * fleet.tour_value if leg else fleet.tour_value or 1)

    def _best(self, fleet: Fleet, pairs: Indices, moves: Mask, material: Indices) -> Floats:
        """On each leg's best route: its value, what a tonne adds, and its value with the load."""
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
        """The value of each leg, on a tour that ends at this depot."""
        direct = self._direct[depot]
        added = np.where(np.isfinite(self.values), self._per_tonne + direct - direct[:, None], 0)
        return np.asarray(self.values + self._load_t[:, None] * added.clip(min=0)).clip(min=0)
