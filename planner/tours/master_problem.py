"""Choose which tours to drive and how often, in the study's model with tours in place of hauls."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from geodata.arrays import Floats, Ints
from planner.milp import ortools_interface
from planner.milp.program import Program, Rows, typical_size
from planner.milp.search import search
from planner.milp.search_data import Goal, MilpProblem
from planner.tours.instance import Siting, Tour, TourInstance, TourPool, TourSolution

_SITING_GAP = 2e-3  # The estimates are far rougher than this.
_GAP = 2e-4  # as a share of the tours' value
_MOST_NODES = 60  # The limit is on nodes and not on seconds, so that results repeat.
_MOST_COLUMNS = 500  # With more, the time is better spent on annealing.
_POOL_SIZE = 3000
_DEPOTS_FOR_ONE_STOP = 3


class DualPrices(NamedTuple):
    """The flows and dual prices of the relaxation in which each tonne travels at an estimate.

    Attributes:
        tonnes: The flow, by source and depot.
        per_tonne: By source and depot, what a tonne adds on arrival. It is infinite if barred.
        rents: For each depot, the part of that price which is due to scarce capacity, at least.
        room_t: For each depot, the most that it could take.
    """

    tonnes: Floats
    per_tonne: Floats
    rents: Floats
    room_t: Floats


def lower_bound(instance: TourInstance, siting: Siting | None, deadline: float) -> float:
    """Return a bound on the objective with these facilities or any, or infinity if none cope."""
    problem = _with_estimated_tours(instance)
    if siting:
        problem = replace(problem, program=problem.program.within(*siting))
    answer = search(problem, _goal(_SITING_GAP, deadline), lambda _: None)
    # Where driving counts as a gain, no way is the shortest.
    is_true = all(fleet.values.min() >= 0 for fleet in instance.fleets)
    return np.inf if answer.status == "infeasible" else answer.bound if is_true else -np.inf


def likely_sitings(
    instance: TourInstance, fill: float, count: int, margin: float, deadline: float
) -> list[Siting]:
    """Return up to `count` sets of facilities within `margin` of the best. Modules stay free."""
    problem, goal = _with_estimated_tours(instance, fill), _goal(_SITING_GAP, deadline)
    program, worst = problem.program, math.inf
    sitings: list[Siting] = []
    while len(sitings) < count:
        answer = search(problem, goal, lambda _: None)
        if answer.x is None or answer.value > worst:
            break
        worst = worst if sitings else answer.value + margin
        assert answer.warm_start is not None
        lower, upper, built = program.lower.copy(), program.upper.copy(), answer.x[instance.built]
        lower[instance.built] = upper[instance.built] = built
        upper[instance.modules] *= built
        sitings.append(Siting(lower[program.integer], upper[program.integer]))
        other = np.zeros((1, program.size))
        other[0, instance.built] = 1 - 2 * built
        rows = problem.program.rows + Rows.of(other, lower=1 - built.sum())
        problem = replace(problem, program=replace(program, rows=rows))
        start = replace(answer.warm_start, design=None)
        goal = replace(goal, warm_starts=(start,), floor=answer.bound)
    return sitings


def dual_prices(instance: TourInstance, siting: Siting) -> DualPrices | None:
    """Solve the relaxation for these facilities, or return None if they cannot cope."""
    program, unit = _with_estimated_tours(instance).posed(np.ones(1), [])
    program = program.within(*siting)
    is_open = siting.open_to(instance)
    columns = np.setdiff1d(np.arange(program.size), instance.flow[~is_open])
    relaxed = ortools_interface.solve(program.of(columns).relaxed())
    if relaxed.x is None or relaxed.duals is None:
        return None
    x, duals = np.zeros(program.size), relaxed.duals * unit
    x[columns] = relaxed.x
    per_tonne = np.where(is_open, -(duals @ program.rows.matrix)[instance.flow], np.inf)
    most = program.upper[instance.modules]
    is_used = instance.takes.any(axis=1) & (most > 0)
    room_t = np.zeros(len(instance.depots))
    np.add.at(room_t, instance.host[is_used], instance.room_t[is_used] * most[is_used])
    tonnes = np.where(is_open, x[instance.flow], 0)
    rents = np.where(room_t > 0, np.inf, 0)
    np.minimum.at(rents, instance.host[is_used], -(instance.capacity_rows @ duals)[is_used])
    return DualPrices(tonnes, per_tonne, rents, room_t)


class MasterProblem:
    """The integer program that selects tours from a pool, for one choice of facilities."""

    def __init__(self, instance: TourInstance, siting: Siting, deadline: float) -> None:
        self._instance, self._is_open = instance, siting.open_to(instance)
        self._run = partial(ortools_interface.solve, deadline=deadline)
        program = instance.problem.program.within(*siting)
        self._program = replace(program, cost=instance.problem.measures[:, 0])
        self._model_columns = np.setdiff1d(np.arange(program.size), instance.flow)

    def one_stop_tours(self, prices: DualPrices, *, everywhere: bool = False) -> TourPool:
        """Return each source's round trip on its best truck, to its likeliest depots or to all."""
        instance = self._instance
        pool: TourPool = {}
        estimates = prices.per_tonne + instance.driving + instance.handling
        likely = estimates.argsort(axis=1).argsort(axis=1) < _DEPOTS_FOR_ONE_STOP
        wanted = self._is_open & (likely | (prices.tonnes > 0) | everywhere)
        for source, depot in np.argwhere(wanted).tolist():
            pool |= instance.round_trip(depot, source)
        return pool

    def completed(
        self, pool: TourPool, times: Mapping[Tour, int], alone: TourPool, variants: TourPool
    ) -> TourSolution | None:
        """Complete the tours in `times` to a solution, with one-stop tours from `alone`.

        If that fails, choose freely among those tours and their `variants`.
        """
        left = self._instance.count.copy()
        for tour, count in times.items():
            left[list(tour.visits)] -= count
        rest = {tour: value for tour, value in alone.items() if left[tour.visits[0]] > 0}
        given = {tour: pool[tour] for tour in times}
        return self._solve(given | rest, least=times) or self._solve(given | alone | variants)

    def recombined(
        self, pool: TourPool, best: TourSolution | None, *, regular: bool
    ) -> tuple[TourSolution | None, TourPool]:
        """Return the best solution found among the most promising tours, and the tours to keep.

        A `regular` tour is driven at every pickup that its stops have in common, or not at all.
        """
        by_sources: dict[tuple[int, frozenset[int]], Tour] = {}
        for tour in sorted(pool, key=pool.__getitem__):
            by_sources.setdefault((tour.depot, frozenset(tour.visits)), tour)
        tours = {tour: pool[tour] for tour in by_sources.values()}
        program = self._formulate(tours)[0]
        duals = self._run(program.relaxed()).duals
        if duals is None:
            return best, pool
        reduced = (program.cost - duals @ program.rows.matrix)[len(self._model_columns) :]
        ranked = [*map(list(tours).__getitem__, np.argsort(reduced, kind="stable"))]
        driven = best.times if best else {}
        chosen = {tour: pool[tour] for tour in (*driven, *ranked[: _MOST_COLUMNS + len(driven)])}
        pickups, counts = self._instance.pickups, self._instance.count
        rhythm = np.gcd(pickups, counts) if regular else np.ones_like(counts)
        steps = [math.gcd(driven.get(tour, 0), *rhythm[list(tour.visits)]) for tour in chosen]
        solution = self._solve(chosen, start=best, steps=steps)
        is_better = solution and not (best and best.value <= solution.value)
        kept = chosen | {tour: pool[tour] for tour in ranked[:_POOL_SIZE]}
        return solution if is_better else best, kept

    def _formulate(
        self, tours: TourPool, steps: ArrayLike = 1
    ) -> tuple[Program, float, sparse.csc_array]:
        """Return the program, its unit of cost, and each tour's lane tonnes in `steps` trips."""
        instance, program, columns = self._instance, self._program, self._model_columns
        sizes, trips = [len(tour.visits) for tour in tours], np.full(len(tours), steps, dtype=int)
        visits: Ints = np.array([source for tour in tours for source in tour.visits], dtype=int)
        lanes = instance.flow[visits, np.repeat([tour.depot for tour in tours], sizes).astype(int)]
        starts, loads_t = np.cumsum([0, *sizes]), instance.size_t[visits] * np.repeat(trips, sizes)
        tonnes = sparse.csc_array((loads_t, lanes, starts), (program.size, len(tours)))
        # A solver sees that a row counts collections only if it is written in those.
        collected = sparse.csc_array((instance.size_t[visits], lanes, starts), tonnes.shape)
        largest = np.zeros(len(program.rows))
        entries = (program.rows.matrix @ collected).tocoo()
        np.maximum.at(largest, entries.row, np.abs(entries.data))
        scale = 1 / np.where(np.isin(largest, instance.size_t), largest, 1)
        parts = [program.rows.matrix[:, columns], program.rows.matrix @ tonnes]
        matrix = sparse.csr_array(sparse.diags_array(scale) @ sparse.hstack(parts, "csr"))
        values = np.fromiter(tours.values(), float) * trips
        counts = np.minimum.reduceat(instance.count[visits], starts[:-1]) if tours else values
        unit = typical_size(values)
        posed = Program(
            np.append(program.cost[columns], values) / unit,
            Rows(matrix, program.rows.lower * scale, program.rows.upper * scale),
            np.append(program.lower[columns], np.zeros(len(tours))),
            np.append(program.upper[columns], counts // trips),
            np.append(program.integer[columns], np.ones(len(tours), dtype=bool)),
        )
        return posed, unit, tonnes

    def _solve(
        self,
        tours: TourPool,
        *,
        least: Mapping[Tour, int] | None = None,
        start: TourSolution | None = None,
        steps: ArrayLike = 1,
    ) -> TourSolution | None:
        (program, unit, tonnes), first = self._formulate(tours, steps), len(self._model_columns)
        program.lower[first:] = [(least or {}).get(tour, 0) for tour in tours]
        relaxed = self._run(program.relaxed())
        if relaxed.x is None:
            return None
        # The plants may cost a hundred times what the tours do.
        share = float(program.cost[first:] @ relaxed.x[first:]) / max(abs(relaxed.value), 1e-9)
        hint = None
        if start:
            driven = np.array([start.times.get(tour, 0) for tour in tours]) / np.asarray(steps)
            hint = np.append(start.x[self._model_columns], driven)
        gap = _GAP * min(abs(share), 1)
        rounded = self._run(program, gap=gap, hint=hint, slow_nodes=True, most_nodes=_MOST_NODES)
        if rounded.x is None:
            return None
        # Whole numbers within the solver's tolerance are not whole enough for the plan check.
        exact = ortools_interface.solve(program.fixing_integers(rounded.x))
        if exact.x is None:
            return None
        x = tonnes @ np.round(exact.x[first:])
        x[self._model_columns] = exact.x[:first]
        counts = np.round(exact.x[first:]) * np.asarray(steps)
        times = {tour: int(count) for tour, count in zip(tours, counts, strict=True) if count}
        return TourSolution(exact.value * unit, times, x)


def _with_estimated_tours(instance: TourInstance, fill: float = 1) -> MilpProblem:
    """Price each lane for tours at its lower bound, with shared trucks full to `fill`."""
    problem, has_lane = instance.problem, np.isfinite(instance.driving)
    driving = instance.driving / np.where(instance.shares, fill, 1)[:, None]
    measures = problem.measures.copy()
    measures[instance.flow[has_lane], 0] = (driving + instance.handling)[has_lane]
    return replace(problem, measures=measures)


def _goal(gap: float, deadline: float) -> Goal:
    limits = np.full(1, np.inf)
    return Goal(weights=np.ones(1), limits=limits, gap=gap, aim=deadline, deadline=deadline)
