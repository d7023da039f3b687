"""The pieces of work that solver processes do in a search for tours."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice, permutations, product, starmap
from typing import NamedTuple

import numpy as np

from planner.milp.program import Indices
from planner.milp.task import Goal
from planner.tours import master
from planner.tours.ground import Ground, Pool, Siting, Solution, Tour
from planner.tours.master import Master, Prices
from planner.tours.routing import Batch, Router

_LEAST_ITERATIONS = 300
_OTHER_DEPOTS = 3
_FEW_STOPS = 4
_FEW_SOURCES = 12


class Found(NamedTuple):
    """The best solution of a piece of work, if it has one, and the tours that it met."""

    best: Solution | None
    pool: Pool


def route(
    ground: Ground,
    _: Goal,
    __: object,
    siting: Siting,
    start: list[Tour],
    seed: int,
    iterations: int,
    deadline: float,
) -> Found:
    """Search from some tours, or from none."""
    if (prices := master.prices(ground, siting)) is None:
        return Found(None, {})
    times: Counter[Tour] = Counter()
    seen: set[Tour] = set()
    batches = list(_batches(ground, prices))
    for sources, count in batches:
        own_t = ground.size_t[sources].sum() * count
        room_t = None
        if own_t > prices.tonnes.sum() / 2:
            # Otherwise it is the other loads that make room, at the model's prices.
            own = np.zeros(len(ground.count))
            own[sources] = count / ground.count[sources]
            room_t = (prices.room_t - (1 - own) @ prices.tonnes) / count
        router = Router(ground, Batch(sources, prices, room_t), seed, deadline)
        share = len(sources) / sum(len(others) for others, _ in batches)
        tours = router.route(start, max(int(iterations * share), _LEAST_ITERATIONS))
        seen |= router.seen
        tours = [_better_way(ground, tour) for tour in tours]
        seen.update(tours)
        times.update(dict.fromkeys(tours, count))
    if len(ground.count) <= _FEW_SOURCES:  # Some of these pay only when driven now and then.
        depots = np.flatnonzero(prices.tonnes.any(axis=0)).tolist()
        pairs = permutations(range(len(ground.count)), 2)
        seen.update(starmap(Tour, product(range(len(ground.fleets)), depots, pairs)))
    pool, model = ground.priced(seen), Master(ground, siting, np.inf)
    alone = model.one_stop_tours(prices)
    driven = {tour: count for tour, count in times.items() if tour in pool}
    # Where a capacity is in the way, it may be best to move a whole tour, or one of its stops.
    kin = ground.priced(own for tour in times for own in _kin(ground, prices, tour))
    pool |= kin
    best = model.completed(pool, driven, alone, kin)
    if best is None and len(more := model.one_stop_tours(prices, everywhere=True)) > len(alone):
        best = model.completed(pool, driven, alone := more, kin)
    return Found(best, pool | alone)


def recombine(
    ground: Ground,
    _: Goal,
    __: object,
    siting: Siting,
    known: Found,
    regular: bool,
    deadline: float,
) -> Found:
    """Choose anew among the tours of several searches."""
    return Found(
        *Master(ground, siting, deadline).recombined(known.pool, known.best, regular=regular)
    )


def bound(ground: Ground, _: Goal, __: object, siting: Siting | None, deadline: float) -> float:
    """As `master.least_possible`."""
    return master.least_possible(ground, siting, deadline)


def rank(
    ground: Ground, _: Goal, __: object, fill: float, count: int, margin: float, deadline: float
) -> list[Siting]:
    """Up to `count` sets of facilities, whose estimates are within `margin` of the best."""
    found: list[tuple[float, Siting]] = []
    for estimate, siting in islice(master.likely_sitings(ground, fill, deadline), count):
        if found and estimate > found[0][0] + margin:
            break
        found.append((estimate, siting))
    return [siting for _, siting in found]


def _batches(ground: Ground, prices: Prices) -> Iterator[tuple[Indices, int]]:
    """The sources that are collected together, and how many times.

    With 4 pickups at some and 12 at others, that is all of them 4 times and the others 8 more.
    """
    wanted = np.round(prices.tonnes.sum(axis=1) / ground.size_t).astype(int) * ground.shares
    done = 0
    for count in np.unique(np.minimum(wanted, ground.pickups)).tolist():
        if count > done and len(sources := np.flatnonzero(wanted >= count)) > 1:
            yield sources, count - done
        done = count


def _better_way(ground: Ground, tour: Tour) -> Tour:
    """Driven backwards, a tour may carry its load past fewer people."""
    both = ground.priced([tour, tour._replace(visits=tour.visits[::-1])])
    return min(both, key=both.__getitem__, default=tour)


def _kin(ground: Ground, prices: Prices, tour: Tour) -> Iterator[Tour]:
    """The tour from the likeliest depots, whole or short of any one stop."""
    visits = tour.visits
    estimates = (prices.per_tonne + ground.driving)[list(visits)].sum(axis=0)
    others = [
        depot
        for depot in np.argsort(estimates)[:_OTHER_DEPOTS].tolist()
        if np.isfinite(estimates[depot])
    ]
    shorter = [visits[:at] + visits[at + 1 :] for at in range(len(visits))] if visits[1:] else []
    for depot in {tour.depot, *others}:
        rings = ground.priced(
            Tour(tour.fleet, depot, visits[at:] + visits[:at]) for at in range(len(visits))
        )
        yield from sorted(rings, key=rings.__getitem__)[:1]
        if depot == tour.depot or len(visits) <= _FEW_STOPS:
            yield from (Tour(tour.fleet, depot, own) for own in shorter)
