"""Solve the vehicle routing problem of one batch of sources with PyVRP's iterated local search.

PyVRP knows neither a depot's prices and capacity, nor a cost that grows with the load. Each depot
gets its own matrix, in which reaching a source includes what its tonnes will cost at that depot.
"""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pyvrp
from pyvrp import search
from pyvrp.constants import MAX_VALUE
from pyvrp.exceptions import PenaltyBoundWarning
from pyvrp.stop import MaxIterations, MaxRuntime, MultipleCriteria

from geodata.arrays import Floats, Ints
from planner.tours import colocated_sources
from planner.tours.instance import Tour, TourInstance, TruckType
from planner.tours.master_problem import DualPrices
from planner.tours.pyvrp_data import ArcCosts, IntegerUnits, StopBundles

_TYPICAL = 100_000  # the integer cost of a leg to a nearby source
_BARRED = 10_000 * _TYPICAL  # the cost of a barred leg, or more where real legs come near it
_NEIGHBOURS = search.NeighbourhoodParams(num_neighbours=20)
# Smaller moves than PyVRP's default double the iterations per second, which pays in short searches.
_PERTURBATION = search.PerturbationParams(1, 10)
_REPRICINGS = 8
_HISTORY = 60
_NEAR = 1.01  # A candidate's tours are kept if it costs less than this times the current solution.
_STIFFER = (4, 30, 1000)
_TURNS = 2  # how often a search moves whole clusters at each level
_ITERATIONS_PER_BUNDLE = 50
_COST = attrgetter("cost")
_Neighbours = dict[pyvrp.Activity, list[pyvrp.Activity]]


class _Clients(NamedTuple):
    """The sources that each of PyVRP's clients stands for, and the clients near each."""

    visits: list[list[int]]
    neighbours: _Neighbours


class _VrpResult(NamedTuple):
    """Tours with their cost in PyVRP, which is infinite if they break a limit."""

    cost: float
    tours: list[Tour]


class VrpSolver:
    """The search for the tours of `sources` that are collected together, at the depots' `prices`.

    Attributes:
        seen: The tours of the solutions that the search has passed through.
    """

    def __init__(
        self, instance: TourInstance, sources: Ints, prices: DualPrices, seed: int, until: float
    ) -> None:
        self._instance, self._prices, self._deadline = instance, prices, until
        self._rng = pyvrp.RandomNumberGenerator(seed=seed)
        self._random = np.random.default_rng(seed)
        self._sources, self._sizes_t = sources, instance.size_t[sources]
        per_tonne, fleets = prices.per_tonne[sources], instance.fleets
        self._depots = np.flatnonzero(np.isfinite(per_tonne).any(axis=0))
        self._per_tonne = per_tonne[:, self._depots].T
        self._sites = np.append(instance.depots[self._depots], instance.site[sources])
        self._arcs = [ArcCosts(instance, fleet, self._sites, sources) for fleet in fleets]
        self._scale = _TYPICAL / min(arcs.typical for arcs in self._arcs)
        self._units = IntegerUnits(fleets, self._sizes_t, [arcs.hours for arcs in self._arcs])
        longest = max(arcs.longest for arcs in self._arcs) * self._scale
        self._barred = min(max(_BARRED, 100 * longest), MAX_VALUE)
        self._kinds = list(product(range(len(fleets)), range(len(self._depots))))
        per_unit = _TYPICAL / (self._sizes_t.mean() * self._units.per_t)
        self._first_penalties = 2 * per_unit, _TYPICAL / 300 / self._units.fineness
        self._penalties = self._first_penalties
        # Neighbours are chosen from these costs, since the depots' prices would blur distances.
        self._plain = self._integer_matrix(np.min([arcs.values for arcs in self._arcs], axis=0))
        self._clusters = colocated_sources.find_clusters(
            np.min([arcs.apart for arcs in self._arcs], axis=0)
        )
        self._single_stops = self._clients([[at] for at in range(len(self._sources))])
        self._is_feasible = False
        self.seen: set[Tour] = set()

    def route(self, start: list[Tour], room_t: Floats | None, iterations: int) -> list[Tour]:
        """Return the best tours found. They may exceed a depot's `room_t`, or a truck's limits."""
        extra, step, over = np.zeros((3, len(self._depots)))
        if room_t is None:
            return self._search_until_feasible(self._with_depot_prices(extra), start, iterations)
        room_t, floor = room_t[self._depots], -self._prices.rents[self._depots]
        step += 0.05 * _TYPICAL / self._scale / self._sizes_t.mean()
        tours, first = start, iterations // 3
        for turn in range(_REPRICINGS):
            share = first // (_REPRICINGS if turn or start else 2)
            tours = self._search(self._with_depot_prices(extra), tours, share)
            before, over = over, np.sign(self._taken_t(tours) - room_t * (1 + 1e-9))
            if is_settled := (over < 0).all() and (extra <= floor + 1e-9 * step).all():
                break
            # A depot that is overfull gets dearer, and one with room cheaper.
            step *= np.where(over * before < 0, 0.6, 1.2)
            extra = np.maximum(extra + over * step, floor)
        (fleet, *others) = self._instance.fleets
        if is_settled or others or np.isfinite(fleet.max_hours):
            data = self._with_depot_prices(extra)
        else:
            data = self._with_depot_limits(fleet, floor, room_t)
        return self._search_until_feasible(data, tours, iterations - first)

    def _taken_t(self, tours: list[Tour]) -> Floats:
        loads_t = [self._instance.size_t[list(tour.visits)].sum() for tour in tours]
        taken_t = np.bincount([tour.depot for tour in tours], loads_t, len(self._instance.depots))
        return np.asarray(taken_t[self._depots], dtype=float)

    def _integer_matrix(self, values: Floats) -> Ints:
        matrix: Ints = np.minimum(values * self._scale, self._barred).round().astype(np.int64)
        np.fill_diagonal(matrix, 0)
        return matrix

    def _matrices(self, extra: Floats) -> Iterator[Floats]:
        """Yield the leg costs for each truck type and depot. A source's best depot adds 0."""
        count = len(self._depots)
        joining = np.array([arcs.joining for arcs in self._arcs]) + self._per_tonne + extra[:, None]
        least = joining.min(axis=(0, 1))
        joining = (joining - np.where(np.isfinite(least), least, 0)) * self._sizes_t
        for fleet, depot in self._kinds:
            at_sites = np.append(np.zeros(count), joining[fleet, depot])
            yield self._arcs[fleet].towards(depot) + at_sites

    def _data(
        self, kinds: list[pyvrp.VehicleType], costs: list[Any], times: list[Any]
    ) -> pyvrp.ProblemData:
        first, loads = len(self._depots), self._units.loads(self._sizes_t)
        clients = [
            pyvrp.Client(first + at, [loads[at]], service_duration=intake)
            for at, intake in enumerate(self._units.intake(self._sizes_t) * _limits_depots(kinds))
        ]
        places = [pyvrp.Location(0, 0)] * len(self._sites)
        depots = list(map(pyvrp.Depot, range(first)))
        return pyvrp.ProblemData(places, clients, depots, kinds, costs, times)

    def _clients(self, members: list[list[int]]) -> _Clients:
        """Make a client of each list of sources, which are given by their index in the batch."""
        visits, first = [self._sources[group].tolist() for group in members], len(self._depots)
        plain = StopBundles(members, first).between(self._plain)
        if not self._clusters:
            data = self._data([pyvrp.VehicleType(1, [1])], [plain], [np.zeros_like(plain)])
            return _Clients(visits, search.compute_neighbours(data, _NEIGHBOURS))
        levels = [cluster[[group[0] for group in members]] for cluster in self._clusters]
        near = colocated_sources.neighbours(plain[first:, first:], levels, self._random).tolist()
        clients = [pyvrp.Activity(pyvrp.ActivityType.CLIENT, at) for at in range(len(members))]
        neighbours = {clients[at]: [clients[n] for n in group] for at, group in enumerate(near)}
        return _Clients(visits, neighbours)

    def _with_depot_prices(self, extra: Floats) -> pyvrp.ProblemData:
        """Return the problem in which each depot charges `extra` for a tonne, and has no limit."""
        costs, kinds = list(map(self._integer_matrix, self._matrices(extra))), []
        durations = [self._units.durations(arcs.hours) for arcs in self._arcs]
        for at, (number, depot) in enumerate(self._kinds):
            fleet, needed = self._instance.fleets[number], self._arcs[number].trips[depot]
            share = self._prices.tonnes[self._sources, self._depots[depot]]
            share = share / (self._sizes_t * self._instance.count[self._sources])
            count = min(4 + int(2 * needed @ share), len(self._sources))
            truck = partial(pyvrp.VehicleType, count, [self._units.capacity(fleet)], depot, depot)
            fixed_cost, shift = round(fleet.tour_value * self._scale), self._units.shift(fleet)
            kinds.append(truck(fixed_cost=fixed_cost, shift_duration=shift, profile=at))
        return self._data(kinds, costs, [durations[fleet] for fleet, _ in self._kinds])

    def _with_depot_limits(
        self, fleet: TruckType, extra: Floats, room_t: Floats
    ) -> pyvrp.ProblemData:
        """Return the problem in which a depot is one truck, whose shift limits its tonnes."""
        costs = []
        for depot, matrix in enumerate(self._matrices(extra)):
            matrix[depot] += fleet.tour_value
            costs.append(self._integer_matrix(matrix))
        truck = partial(pyvrp.VehicleType, 1, [self._units.capacity(fleet)])
        kinds = [
            truck(depot, depot, shift_duration=room, profile=depot, reload_depots=[depot])
            for depot, room in enumerate(self._units.intake(room_t))
        ]
        return self._data(kinds, costs, [np.zeros_like(costs[0])] * len(costs))

    def _search_until_feasible(
        self, data: pyvrp.ProblemData, start: list[Tour], iterations: int
    ) -> list[Tour]:
        """Search, and then briefly with ever stiffer penalties until no limit is broken."""
        tours = self._search(data, start, iterations)
        for stiffness in _STIFFER:
            if not self._is_feasible:
                tours = self._search(data, tours, iterations // 10, stiffness)
        return tours

    def _search(
        self, data: pyvrp.ProblemData, start: list[Tour], iterations: int, stiffness: float = 1
    ) -> list[Tour]:
        """Search from `start`. With clusters, move single stops and whole bundles by turns."""
        turns = self._clusters[::-1] * _TURNS
        share = iterations // (2 * len(turns) + 1)
        best = self._improve(data, self._single_stops, start, share, stiffness)
        place = {source: at for at, source in enumerate(self._sources.tolist())}
        for cluster in turns:
            if time.time() > self._deadline:
                break
            stops = [[place[source] for source in tour.visits] for tour in best.tours]
            bundles = StopBundles.along(stops, cluster, len(self._depots))
            problem, clients = bundles.problem(data), self._clients(bundles.members)
            enough = min(share, _ITERATIONS_PER_BUNDLE * len(bundles.members))
            # An overload gains far more by bundles than by single stops, so it must cost more.
            for stiffer in _STIFFER:
                bundled = self._improve(problem, clients, best.tours, enough, stiffness * stiffer)
                if bundled.cost < math.inf:
                    break
            best = min(bundled, best, key=_COST)
            singly = self._improve(data, self._single_stops, best.tours, share, stiffness)
            best = min(singly, best, key=_COST)
        self._is_feasible = best.cost < math.inf
        return best.tours

    def _improve(
        self,
        data: pyvrp.ProblemData,
        clients: _Clients,
        start: list[Tour],
        iterations: int,
        stiffness: float,
    ) -> _VrpResult:
        """Run one iterated local search on these clients."""
        perturbation = search.PerturbationManager(_PERTURBATION)
        local = search.LocalSearch(data, self._rng, clients.neighbours, perturbation)
        for operator in search.OPERATORS:
            if operator.supports(data):
                local.add_operator(operator(data))
        (load, overtime), depot_limited = self._penalties, _limits_depots(data.vehicle_types())
        if clients is not self._single_stops:  # Penalties fade if no single stop gains by a breach.
            load, overtime = np.maximum(self._penalties, self._first_penalties)
        # A full depot is seldom met to the tonne, and insisting on it would freeze the search.
        overtime, feasible_share = (load / 10, 0.1) if depot_limited else (overtime, 0.4)
        manager = pyvrp.PenaltyManager(
            ([stiffness * load], stiffness * overtime, 1),
            pyvrp.PenaltyParams(
                solutions_between_updates=50,
                penalty_increase=1.25,
                penalty_decrease=0.85,
                target_feasible=feasible_share,
                feas_tolerance=0.02,
                min_penalty=1e-4 / self._units.fineness,
                max_penalty=1e8 / self._units.fineness,
            ),
        )
        first = self._solution(data, clients, start)
        first = local(first, manager.cost_evaluator(), exhaustive=True)
        every = max(2, len(self._sources) // 25)
        callbacks = _TourCollector(partial(self._gather, clients), every)
        parameters = pyvrp.IteratedLocalSearchParams(history_length=_HISTORY, callbacks=callbacks)
        left_s = min(max(self._deadline - time.time(), 0), 1e9)
        stop = MultipleCriteria([MaxIterations(iterations), MaxRuntime(left_s)])
        iterated = pyvrp.IteratedLocalSearch(data, manager, local, first, parameters)
        with warnings.catch_warnings(action="ignore", category=PenaltyBoundWarning):
            result = iterated.run(stop, False)
        if clients is self._single_stops and not depot_limited:
            (load,), overtime, _ = manager.penalties()
            self._penalties = load, overtime
        last = result.best if result.is_feasible() else callbacks.last or result.best
        return _VrpResult(result.cost(), self._gather(clients, last))

    def _solution(
        self, data: pyvrp.ProblemData, clients: _Clients, tours: list[Tour]
    ) -> pyvrp.Solution:
        """Build a starting solution from as much of `tours` as there are trucks and sources for."""
        if not tours:
            return pyvrp.Solution.make_random(data, self._rng)
        kind = {(fleet, self._depots[depot]): at for at, (fleet, depot) in enumerate(self._kinds)}
        unserved = {visits[0]: at for at, visits in enumerate(clients.visits)}
        trips: list[list[list[pyvrp.Activity]]] = [[] for _ in self._kinds]
        for tour in tours:
            stops = [unserved.pop(source) for source in tour.visits if source in unserved]
            if stops and (at := kind.get((tour.fleet, tour.depot))) is not None:
                trips[at].append([pyvrp.Activity(pyvrp.ActivityType.CLIENT, c) for c in stops])
        routes = []
        for at, kind_trips in enumerate(trips):
            if kind_trips and _limits_depots(data.vehicle_types()):
                home = pyvrp.Activity(pyvrp.ActivityType.DEPOT, at)
                kind_trips = [[step for trip in kind_trips for step in (home, *trip)][1:]]
            most = data.vehicle_type(at).num_available
            routes += [pyvrp.Route(data, trip, at) for trip in kind_trips[:most]]
        return pyvrp.Solution(data, routes)

    def _gather(self, clients: _Clients, solution: pyvrp.Solution) -> list[Tour]:
        """Return a solution's tours, and add them to `seen`."""
        tours = []
        for route in solution.routes():
            fleet, depot = self._kinds[route.vehicle_type()]
            visits: list[int] = []
            for step in route:
                if step.is_client():
                    visits += clients.visits[step.idx]
                elif visits:
                    tours.append(Tour(fleet, int(self._depots[depot]), tuple(visits)))
                    visits = []
        self.seen.update(tours)
        return tours


def _limits_depots(kinds: list[pyvrp.VehicleType]) -> bool:
    """Return whether each truck stands for a whole depot, at which it unloads between tours."""
    return any(kind.reload_depots for kind in kinds)


class _TourCollector(pyvrp.IteratedLocalSearchCallbacks):
    """A callback that keeps the tours of only some solutions, since reading one is slow."""

    def __init__(self, gather: Callable[[pyvrp.Solution], object], every: int) -> None:
        self._gather, self._every, self._since = gather, every, 0
        self.last: pyvrp.Solution | None = None

    def on_iteration(
        self,
        current: pyvrp.Solution,
        candidate: pyvrp.Solution,
        best: pyvrp.Solution,
        costs: pyvrp.CostEvaluator,
    ) -> None:
        self._since += 1
        self.last = current
        if self._since < self._every or candidate == current:
            return
        if costs.penalised_cost(candidate) < _NEAR * costs.penalised_cost(current):
            self._gather(candidate)
            self._since = 0
