"""Prepare PyVRP's input: arc costs, integer units, and bundles of stops that move together."""

from functools import reduce
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
import pyvrp
from numpy.typing import ArrayLike
from pyvrp.constants import MAX_VALUE

from geodata.arrays import Bools, Floats, Ints
from planner.tours.colocated_sources import spacing
from planner.tours.instance import ROUNDING, TourInstance, TruckType

_FINER = 10_000
_NOISE = 1e-6  # of a unit
_MOST = 1e15


class ArcCosts:
    """The estimated value of each leg for one truck type, before its load and route are known.

    `sites` lists the depots first, and then the sources. A tonne's risk on a tour is that of its
    direct way to the depot, plus what each leg adds to that way. Only this second part rests on a
    guess at the load.

    Attributes:
        values: From site to site, the value of the leg and of the stop at its end, without a load.
        apart: From source to source, the same value without the stop.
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
        self.apart: Floats = self.values[first:, first:].copy()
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


class IntegerUnits:
    """The conversion of tonnes and hours to the integers that PyVRP takes.

    Amounts are rounded up and limits down, so a tour that PyVRP accepts can be driven. Round
    figures are counted exactly, in seconds and in at most a 100,000th of a truck. Others take units
    that are `fineness` times smaller, so that a thousand stops lose next to nothing.
    """

    def __init__(self, fleets: tuple[TruckType, ...], sizes_t: Floats, hours: list[Floats]) -> None:
        capacities_t = np.array([fleet.capacity_t for fleet in fleets])
        shifts_h = np.array([fleet.max_hours for fleet in fleets])
        per_t, per_h = 10.0 ** np.ceil(np.log10(1e5 / capacities_t.min())), 3600.0
        figures = [amounts * per_t for amounts in (sizes_t, capacities_t)]
        figures += [amounts * per_h for amounts in (*hours, shifts_h[np.isfinite(shifts_h)])]
        is_round = all(np.allclose(units, units.round(), rtol=0, atol=_NOISE) for units in figures)
        self.fineness, self._allowance = (1, 1.0) if is_round else (_FINER, ROUNDING)
        self.per_t, self.per_h = per_t * self.fineness, per_h * self.fineness

    def loads(self, tonnes: Floats) -> Ints:
        """Convert the tonnes of collections to units of a truck's capacity."""
        return _rounded_up(tonnes * self.per_t)

    def durations(self, hours: Floats) -> Ints:
        """Convert the hours of legs to units of a truck's shift."""
        return _rounded_up(hours * self.per_h)

    def capacity(self, fleet: TruckType) -> int:
        """Return a truck's capacity in units."""
        return int(self.intake(fleet.capacity_t * self._allowance))

    def shift(self, fleet: TruckType) -> int:
        """Return the longest allowed duration of a truck's tour, in units."""
        return int(min(fleet.max_hours * self._allowance * self.per_h + _NOISE, 1e12))

    def intake(self, tonnes: ArrayLike) -> Ints:
        """Convert a depot's capacity, or the tonnes that it takes in, to units.

        That limit has no allowance, so thirds that just fill a depot must not be rounded up.
        """
        units = np.multiply(tonnes, self.per_t) + _NOISE
        return np.asarray(units.clip(0, _MOST), dtype=np.int64)


class StopBundles(NamedTuple):
    """Runs of consecutive stops within one cluster, each of which PyVRP treats as one client.

    Attributes:
        members: The sources of each bundle, as client numbers in the order of their visits.
        depot_count: The number of depots, which come first in every matrix.
    """

    members: list[list[int]]
    depot_count: int

    @classmethod
    def along(cls, tours: list[list[int]], cluster: Ints, depot_count: int) -> "StopBundles":
        """Bundle each unbroken run of stops that the tours make in one cluster."""
        runs = [list(run) for tour in tours for _, run in groupby(tour, cluster.__getitem__)]
        return cls(runs, depot_count)

    def between(self, matrix: Ints) -> Ints:
        """Reduce a matrix of sources to one of bundles, from each last stop to each first."""
        depots = np.arange(self.depot_count)
        lasts, firsts = (
            np.append(depots, [self.depot_count + stops[end] for stops in self.members])
            for end in (-1, 0)
        )
        return np.asarray(matrix[np.ix_(lasts, firsts)])

    def problem(self, data: pyvrp.ProblemData) -> pyvrp.ProblemData:
        """Return the bundled problem, whose solutions have the same values, loads and hours."""
        loads = np.array([client.delivery[0] for client in data.clients()])
        services = np.array([client.service_duration for client in data.clients()])
        clients = [
            pyvrp.Client(at, [loads[stops].sum()], service_duration=services[stops].sum())
            for at, stops in enumerate(self.members, start=self.depot_count)
        ]
        return data.replace(
            locations=data.locations()[: self.depot_count + len(clients)],
            clients=clients,
            distance_matrices=[*map(self._through, data.distance_matrices())],
            duration_matrices=[*map(self._through, data.duration_matrices())],
        )

    def _through(self, matrix: Any) -> Any:
        """Return the matrix of bundles in which reaching one includes the legs within it."""
        legs = matrix[self.depot_count :, self.depot_count :]
        within = [legs[stops[:-1], stops[1:]].sum() for stops in self.members]
        through = self.between(matrix) + np.append(np.zeros(self.depot_count, dtype=int), within)
        np.fill_diagonal(through, 0)
        return np.asarray(through.clip(max=MAX_VALUE))


def _rounded_up(units: Floats) -> Ints:
    return np.ceil(units - _NOISE).astype(np.int64)
