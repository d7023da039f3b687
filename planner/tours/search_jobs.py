"""The jobs that solver processes run during a search for tours."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, permutations, product, starmap
from typing import Any, NamedTuple

import numpy as np

from geodata.arrays import Ints
from planner.milp.search_data import Goal
from planner.tours import master_problem
from planner.tours.instance import Siting, Tour, TourInstance, TourPool, TourSolution
from planner.tours.master_problem import DualPrices, MasterProblem

_LEAST_MOVES = 3000
_OTHER_DEPOTS = 3
_FEW_STOPS = 4
_FEW_SOURCES = 12


class FoundTours(NamedTuple):
    """The best solution that a job found, if any, and the tours that it came across."""

    best: TourSolution | None
    pool: TourPool


def run_job(
    instance: TourInstance, _goal: Goal, _report: object, job: Callable[..., Any], *arguments: Any
) -> Any:
    """Call a job in a solver process. Tours need neither its goal nor its progress reports."""
    return job(instance, *arguments)


def route(
    instance: TourInstance,
    siting: Siting,
    start: list[Tour],
    seed: int,
    moves: int,
    deadline: float,
) -> FoundTours:
    """Search for tours for one siting, from the tours in `start` or from none."""
    if (prices := master_problem.dual_prices(instance, siting)) is None:
        return FoundTours(None, {})
    times: Counter[Tour] = Counter()
    seen: set[Tour] = set()
    batches = list(_batches(instance, prices))
    for sources, count in batches:
        from planner.tours.annealing import BatchSearch  # Numba is slow to load.

        share = len(sources) / sum(len(others) for others, _ in batches)
        search = BatchSearch(instance, sources, count, prices, seed)
        tours, passed = search.run(start, max(int(moves * share), _LEAST_MOVES), deadline)
        seen.update(passed)
        tours = [_better_direction(instance, tour) for tour in tours]
        seen.update(tours)
        times.update(dict.fromkeys(tours, count))
    if len(instance.count) <= _FEW_SOURCES:  # Some of these pay only when driven now and then.
        depots = np.flatnonzero(prices.tonnes.any(axis=0)).tolist()
        pairs = permutations(range(len(instance.count)), 2)
        seen.update(starmap(Tour, product(range(len(instance.fleets)), depots, pairs)))
    pool, model = instance.priced(seen), MasterProblem(instance, siting, np.inf)
    alone = model.one_stop_tours(prices)
    driven = {tour: count for tour, count in times.items() if tour in pool}
    # Where a capacity is in the way, it may be best to move a whole tour, or one of its stops.
    variants = instance.priced(chain.from_iterable(_variants(instance, prices, t) for t in times))
    pool |= variants
    best = model.completed(pool, driven, alone, variants)
    if best is None and len(more := model.one_stop_tours(prices, everywhere=True)) > len(alone):
        best = model.completed(pool, driven, alone := more, variants)
    return FoundTours(best, pool | alone)


def recombine(
    instance: TourInstance, siting: Siting, known: FoundTours, regular: bool, deadline: float
) -> FoundTours:
    """Choose the best combination among the tours of several searches."""
    model = MasterProblem(instance, siting, deadline)
    return FoundTours(*model.recombined(known.pool, known.best, regular=regular))


def _batches(instance: TourInstance, prices: DualPrices) -> Iterator[tuple[Ints, int]]:
    """Yield the groups of sources that are collected together, and how often each is.

    With 4 pickups at some and 12 at others, that is all of them 4 times and the others 8 more.
    """
    wanted = np.round(prices.tonnes.sum(axis=1) / instance.size_t).astype(int) * instance.shares
    done = 0
    for count in np.unique(np.minimum(wanted, instance.pickups)).tolist():
        if count > done and len(sources := np.flatnonzero(wanted >= count)) > 1:
            yield sources, count - done
        done = count


def _better_direction(instance: TourInstance, tour: Tour) -> Tour:
    """Return the tour or its reverse, which may carry its load past fewer people."""
    return next(iter(instance.cheapest([tour, tour._replace(visits=tour.visits[::-1])])), tour)


def _variants(instance: TourInstance, prices: DualPrices, tour: Tour) -> Iterator[Tour]:
    """Yield the tour from the likeliest depots, both whole and without any one of its stops."""
    visits = tour.visits
    estimates = (prices.per_tonne + instance.driving)[list(visits)].sum(axis=0)
    likeliest = np.argsort(estimates)[:_OTHER_DEPOTS]
    others = likeliest[np.isfinite(estimates[likeliest])].tolist()
    shorter = [visits[:at] + visits[at + 1 :] for at in range(len(visits))] if visits[1:] else []
    for depot in {tour.depot, *others}:
        rings = (visits[at:] + visits[:at] for at in range(len(visits)))
        yield from instance.cheapest(Tour(tour.fleet, depot, stops) for stops in rings)
        if depot == tour.depot or len(visits) <= _FEW_STOPS:
            yield from (Tour(tour.fleet, depot, stops) for stops in shorter)
