"""Tours for sources that are all collected together, by PyVRP's iterated local search.

PyVRP knows neither a depot's prices and capacity, nor a cost that grows with the load. Each depot
gets its own matrix, in which reaching a source includes what its tonnes will cost at that depot.
"""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyvrp
from pyvrp import search
from pyvrp.exceptions import PenaltyBoundWarning
from pyvrp.stop import MaxIterations, MaxRuntime, MultipleCriteria

from planner.milp.program import Floats, Indices
from planner.tours.ground import Fleet, Ground, Tour
from planner.tours.master import Prices

_TYPICAL = 100_000  # what a leg to a near source comes to, as PyVRP takes whole numbers only
_BARRED = 10_000 * _TYPICAL
_SECONDS = 3600
_NEIGHBOURS = search.NeighbourhoodParams(num_neighbours=20)
# Smaller kicks than PyVRP's own double the iterations in a second, which pays in a short search.
_KICKS = search.PerturbationParams(1, 10)
_REPRICINGS = 8
_HISTORY = 60
_NEAR = 1.01  # times the current solution: a candidate whose tours are worth keeping
_STIFFER = (4, 30, 1000)
_Penalties = tuple[list[float], float, float]


@dataclass(frozen=True, eq=False)
class Batch:
    """Sources for one search. With `room_t` for each depot, it also keeps to that."""

    sources: Indices
    prices: Prices
    room_t: Floats | None


class Router:
    """`seen` gathers the tours of the solutions that its searches pass through."""

    def __init__(self, ground: Ground, batch: Batch, seed: int, deadline: float) -> None:
        self._ground, self._batch, self._deadline = ground, batch, deadline
        self._rng = pyvrp.RandomNumberGenerator(seed=seed)
        self._sources, self._sizes_t = batch.sources, ground.size_t[batch.sources]
        per_tonne = batch.prices.per_tonne[batch.sources]
        self._depots = np.flatnonzero(np.isfinite(per_tonne).any(axis=0))
        self._per_tonne = per_tonne[:, self._depots].T
        self._sites = np.append(ground.depots[self._depots], ground.site[batch.sources])
        self._per_t = 10.0 ** np.ceil(np.log10(1e5 / min(f.capacity_t for f in ground.fleets)))
        self._arcs = [_Arcs(ground, fleet, self._sites, batch.sources) for fleet in ground.fleets]
        self._scale = _TYPICAL / min(arcs.typical for arcs in self._arcs)
        self._kinds = [(f, d) for f in range(len(ground.fleets)) for d in range(len(self._depots))]
        per_unit = _TYPICAL / (self._sizes_t.mean() * self._per_t)
        self._penalties: _Penalties = ([2 * per_unit], _TYPICAL / 300, 1)
        self._neighbours = search.compute_neighbours(self._plain(), _NEIGHBOURS)
        self._is_feasible = False
        self.seen: set[Tour] = set()

    def route(self, start: list[Tour], iterations: int) -> list[Tour]:
        """The best tours found. They may overfill a depot, or be more than a truck can make."""
        room_t = self._batch.room_t
        if room_t is None:
            return self._settle(self._priced(np.zeros(len(self._depots))), start, iterations)
        room_t, floor = room_t[self._depots], -self._batch.prices.rents[self._depots]
        extra, step, over = np.zeros((3, len(room_t)))
        step += 0.05 * _TYPICAL / self._scale / self._sizes_t.mean()
        tours, first = start, iterations // 3
        for turn in range(_REPRICINGS):
            tours = self._search(
                self._priced(extra), tours, first // (_REPRICINGS if turn or start else 2)
            )
            before, over = over, np.sign(self._taken_t(tours) - room_t * (1 + 1e-9))
            if (over < 0).all() and (extra <= floor + 1e-9 * step).all():
                return self._settle(self._priced(extra), tours, iterations - first)
            # A depot that is overfull gets dearer, and one with room cheaper.
            step *= np.where(over * before < 0, 0.6, 1.2)
            extra = np.maximum(extra + over * step, floor)
        (fleet, *others) = self._ground.fleets
        if others or np.isfinite(fleet.max_hours):
            return self._settle(self._priced(extra), tours, iterations - first)
        return self._settle(self._held(fleet, floor, room_t), tours, iterations - first, held=True)

    def _taken_t(self, tours: list[Tour]) -> Floats:
        loads_t = [self._ground.size_t[list(tour.visits)].sum() for tour in tours]
        taken_t = np.bincount([tour.depot for tour in tours], loads_t, len(self._ground.depots))
        return np.asarray(taken_t[self._depots], dtype=float)

    def _whole(self, values: Floats) -> Indices:
        matrix: Indices = np.minimum(values * self._scale, _BARRED).round().astype(np.int64)
        np.fill_diagonal(matrix, 0)
        return matrix

    def _units(self, tonnes: float) -> int:
        return int(min(tonnes * self._per_t + 1e-6, 1e15))

    def _matrices(self, extra: Floats) -> Iterator[Floats]:
        """For each kind of truck at each depot. Each source's best depot costs it nothing more."""
        count = len(self._depots)
        joining = np.array([arcs.joining for arcs in self._arcs]) + self._per_tonne + extra[:, None]
        least = joining.min(axis=(0, 1))
        joining = (joining - np.where(np.isfinite(least), least, 0)) * self._sizes_t
        for fleet, depot in self._kinds:
            yield self._arcs[fleet].towards(depot) + np.append(
                np.zeros(count), joining[fleet, depot]
            )

    def _data(
        self,
        kinds: list[pyvrp.VehicleType],
        costs: list[Any],
        times: list[Any],
        *,
        held: bool = False,
    ) -> pyvrp.ProblemData:
        first, loads = len(self._depots), map(self._units, self._sizes_t)
        clients = [
            pyvrp.Client(first + at, [load], service_duration=load if held else 0)
            for at, load in enumerate(loads)
        ]
        places = [pyvrp.Location(0, 0)] * len(self._sites)
        return pyvrp.ProblemData(
            places, clients, [*map(pyvrp.Depot, range(first))], kinds, costs, times
        )

    def _plain(self) -> pyvrp.ProblemData:
        """Just which sources are near each other, since prices would blur that."""
        costs = self._whole(np.min([arcs.values for arcs in self._arcs], axis=0))
        return self._data([pyvrp.VehicleType(1, [1])], [costs], [np.zeros_like(costs)])

    def _priced(self, extra: Floats) -> pyvrp.ProblemData:
        costs, kinds = list(map(self._whole, self._matrices(extra))), []
        seconds = [np.ceil(arcs.hours * _SECONDS - 1e-6).astype(np.int64) for arcs in self._arcs]
        for at, (number, depot) in enumerate(self._kinds):
            fleet, needed = self._ground.fleets[number], self._arcs[number].trips[depot]
            share = self._batch.prices.tonnes[self._sources, self._depots[depot]]
            share = share / (self._sizes_t * self._ground.count[self._sources])
            kinds.append(
                pyvrp.VehicleType(
                    min(4 + int(2 * needed @ share), len(self._sources)),
                    [self._units(fleet.capacity_t)],
                    depot,
                    depot,
                    fixed_cost=round(fleet.tour_value * self._scale),
                    shift_duration=int(min(fleet.max_hours * _SECONDS + 1e-6, 1e12)),
                    profile=at,
                )
            )
        return self._data(kinds, costs, [seconds[fleet] for fleet, _ in self._kinds])

    def _held(self, fleet: Fleet, extra: Floats, room_t: Floats) -> pyvrp.ProblemData:
        """Each depot as one truck that makes all its trips. Its shift counts tonnes, not hours."""
        costs = []
        for depot, matrix in enumerate(self._matrices(extra)):
            matrix[depot] += fleet.tour_value
            costs.append(self._whole(matrix))
        kinds = [
            pyvrp.VehicleType(
                1,
                [self._units(fleet.capacity_t)],
                depot,
                depot,
                shift_duration=self._units(max(most_t, 0)),
                profile=depot,
                reload_depots=[depot],
            )
            for depot, most_t in enumerate(room_t)
        ]
        return self._data(kinds, costs, [np.zeros_like(costs[0])] * len(costs), held=True)

    def _settle(
        self, data: pyvrp.ProblemData, start: list[Tour], iterations: int, *, held: bool = False
    ) -> list[Tour]:
        """Search, and then briefly with ever stiffer penalties until no limit is broken."""
        tours = self._search(data, start, iterations, held=held)
        for stiffness in _STIFFER:
            if not self._is_feasible:
                tours = self._search(data, tours, iterations // 10, held=held, stiffness=stiffness)
        return tours

    def _search(
        self,
        data: pyvrp.ProblemData,
        start: list[Tour],
        iterations: int,
        *,
        held: bool = False,
        stiffness: float = 1,
    ) -> list[Tour]:
        kicks = search.PerturbationManager(_KICKS)
        local = search.LocalSearch(data, self._rng, self._neighbours, kicks)
        for operator in search.OPERATORS:
            if operator.supports(data):
                local.add_operator(operator(data))
        (load,), overtime, _ = self._penalties
        # A full depot is seldom met to the tonne, and insisting on it would freeze the search.
        overtime, feasible_share = (load / 10, 0.1) if held else (overtime, 0.4)
        manager = pyvrp.PenaltyManager(
            ([stiffness * load], stiffness * overtime, 1),
            pyvrp.PenaltyParams(
                solutions_between_updates=50,
                penalty_increase=1.25,
                penalty_decrease=0.85,
                target_feasible=feasible_share,
                feas_tolerance=0.02,
                min_penalty=1e-4,
                max_penalty=1e8,
            ),
        )
        first = self._solution(data, start, held=held)
        first = local(first, manager.cost_evaluator(), exhaustive=True)
        callbacks = _Gatherer(self, every=max(2, len(self._sources) // 25))
        wishes = pyvrp.IteratedLocalSearchParams(history_length=_HISTORY, callbacks=callbacks)
        left_s = min(max(self._deadline - time.time(), 0), 1e9)
        stop = MultipleCriteria([MaxIterations(iterations), MaxRuntime(left_s)])
        with warnings.catch_warnings(action="ignore", category=PenaltyBoundWarning):
            found = pyvrp.IteratedLocalSearch(data, manager, local, first, wishes).run(stop, False)
        self._penalties = self._penalties if held else manager.penalties()
        self._is_feasible = found.is_feasible()
        return self.gather(found.best if self._is_feasible else callbacks.last or found.best)

    def _solution(
        self, data: pyvrp.ProblemData, tours: list[Tour], *, held: bool
    ) -> pyvrp.Solution:
        """As much of some tours as this search has trucks and sources for."""
        if not tours:
            return pyvrp.Solution.make_random(data, self._rng)
        kind = {(fleet, self._depots[depot]): at for at, (fleet, depot) in enumerate(self._kinds)}
        unserved = {source: at for at, source in enumerate(self._sources.tolist())}
        trips: list[list[list[pyvrp.Activity]]] = [[] for _ in self._kinds]
        for tour in tours:
            clients = [unserved.pop(source) for source in tour.visits if source in unserved]
            if clients and (at := kind.get((tour.fleet, tour.depot))) is not None:
                trips[at].append([pyvrp.Activity(pyvrp.ActivityType.CLIENT, c) for c in clients])
        routes = []
        for at, own in enumerate(trips):
            if held and own:
                home = pyvrp.Activity(pyvrp.ActivityType.DEPOT, at)
                own = [[step for trip in own for step in (home, *trip)][1:]]
            most = data.vehicle_type(at).num_available
            routes += [pyvrp.Route(data, trip, at) for trip in own[:most]]
        return pyvrp.Solution(data, routes)

    def gather(self, solution: pyvrp.Solution) -> list[Tour]:
        """A solution's tours, which are also kept in `seen`."""
        tours, sources = [], self._sources.tolist()
        for route in solution.routes():
            fleet, depot = self._kinds[route.vehicle_type()]
            visits: list[int] = []
            for step in route:
                if step.is_client():
                    visits.append(sources[step.idx])
                elif visits:
                    tours.append(Tour(fleet, int(self._depots[depot]), tuple(visits)))
                    visits = []
        self.seen.update(tours)
        return tours


class _Gatherer(pyvrp.IteratedLocalSearchCallbacks):
    """Reading a solution takes as long as an iteration, so only some are read."""

    def __init__(self, router: Router, every: int) -> None:
        self._router, self._every, self._since = router, every, 0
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
            self._router.gather(candidate)
            self._since = 0


class _Arcs:
    """One kind of truck between some depots and, after them in `sites`, some sources.

    A tonne's risk on a tour is that of its direct way to the depot, in `joining`, and what each leg
    adds to that way. Only this second part rests on a guess at the load.
    """

    def __init__(self, ground: Ground, fleet: Fleet, sites: Indices, sources: Indices) -> None:
        first, sizes_t = len(sites) - len(sources), ground.size_t[sources]
        pairs, moves = fleet.pair[np.ix_(sites, sites)], sites[:, None] != sites
        is_stop = np.arange(len(sites)) >= first
        quickest = np.where(np.isfinite(fleet.values), fleet.hours, np.inf).min(axis=1)
        hours = np.where(moves, quickest[pairs] + fleet.stop_hours * is_stop, 0)
        self.hours: Floats = np.minimum(hours, 1e4) * np.isfinite(fleet.max_hours)

        nearest_h = np.where(moves, hours, np.inf)[:, first:].min(axis=0)
        spare_h = fleet.max_hours - np.minimum(hours[:first, first:] + hours[first:, :first].T, 1e4)
        by_hours = 1.5 * np.minimum(nearest_h, 1e4) / np.maximum(spare_h, 1e-9)
        self.trips: Floats = np.maximum(sizes_t / fleet.capacity_t, by_hours).clip(max=1)
        full_t = sizes_t.sum() / max(self.trips.min(axis=0).sum(), 1)
        self._load_t = np.append(np.zeros(first), sizes_t + 0.4 * (full_t - sizes_t).clip(min=0))

        material = np.append(np.zeros(first, dtype=int), ground.material[sources])
        self.values, self._per_tonne = np.full((2, *pairs.shape), np.inf)
        least = np.full(pairs.shape, np.inf)
        for route in range(fleet.values.shape[1]):
            per_tonne = fleet.tonne_values[pairs, route, material[:, None]]
            per_tonne[:first] = 0
            value = fleet.values[pairs, route] + fleet.stop_value * is_stop
            is_best = (laden := value + self._load_t[:, None] * per_tonne) < least
            least[is_best] = laden[is_best]
            self.values[is_best], self._per_tonne[is_best] = value[is_best], per_tonne[is_best]
        self.values[~moves] = self._per_tonne[~moves] = 0
        direct = self._per_tonne[:, :first].T
        self._direct = np.where(np.isfinite(direct), direct, 0)
        fits = fleet.carries[ground.material[sources]] & (sizes_t <= fleet.capacity_t * (1 + 1e-9))
        self.joining: Floats = np.where(fits, self._direct[:, first:], np.inf)
        near = np.sort(np.where(moves, least, np.inf)[first:], axis=1)[:, :3]
        near = np.abs(near[np.isfinite(near)])
        self.typical = float(near.mean() if near.any() else 1) + 1e-4 * fleet.tour_value

    def towards(self, depot: int) -> Floats:
        """The value of each leg, on a tour that ends at this depot."""
        direct = self._direct[depot]
        added = np.where(np.isfinite(self.values), self._per_tonne + direct - direct[:, None], 0)
        return np.asarray(self.values + self._load_t[:, None] * added.clip(min=0)).clip(min=0)
