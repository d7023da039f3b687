"""The annealing alone, without the master problem's help, against trying every set of tours."""

import functools
import itertools
import math
import random

import numpy as np
import pandas as pd
import pytest

from planner.study.reader import read_study
from planner.tours import annealing
from planner.tours.formulation import TourModel
from planner.tours.instance import Siting, Tour
from planner.tours.master_problem import dual_prices
from tests.planner.tours.test_colocated_sources import on_a_plain, table

SOURCES = 6


def mixed_fleet(folder, seed):
    """Vans for acid, and two sizes of truck with short shifts. `Near` has room for only 9 t."""
    rng = random.Random(seed)
    names = [f"S{number}" for number in range(SOURCES)]
    places = {name: (rng.uniform(0, 40), rng.uniform(0, 40)) for name in names}
    supply = [(name, rng.randint(2, 4), "acid" if name < "S2" else "waste") for name in names]
    on_a_plain(
        folder,
        places | {"Near": (20, 20), "Far": (45, 20)},
        {},
        materials="material,haul_cost / waste,1 / acid,1",
        recipes="technology,input / burn,waste / burn,acid",
        supply=table("site,tonnes,material", supply),
        facilities="site,technology,status,capacity / Near,burn,open,9 / Far,burn,open,",
        vehicles="vehicle,capacity_t,km_cost,tour_cost,max_hours,stop_minutes,materials"
        " / van,8,1,5,,,acid / small,6,1,5,2.5,15,waste / large,12,1.3,9,2.5,15,waste",
    )
    no_legs = pd.DataFrame(columns=["vehicle"])
    return TourModel(read_study(folder), no_legs, {"Near", "Far"}, {"cost": 1}).instance


def by_trying_everything(instance, room_t):
    @functools.cache
    def cheapest(depot, stops):
        ways = itertools.product(
            range(len(instance.fleets)), [depot], itertools.permutations(stops)
        )
        return min(instance.priced(itertools.starmap(Tour, ways)).values(), default=math.inf)

    def best(left, room_t):
        if not left:
            return 0
        costs = [math.inf]
        for size, depot in itertools.product(range(len(left)), range(len(room_t))):
            for others in itertools.combinations(left[1:], size):
                stops = left[0], *others
                after_t = room_t - np.eye(len(room_t))[depot] * instance.size_t[list(stops)].sum()
                if after_t.min() >= 0 and cheapest(depot, stops) < math.inf:
                    later = best([stop for stop in left if stop not in stops], after_t)
                    costs.append(cheapest(depot, stops) + later)
        return min(costs)

    return best(list(range(SOURCES)), room_t)


@pytest.mark.parametrize("seed", range(3))
def test_annealing_finds_the_best_tours_within_every_limit(tmp_path, monkeypatch, seed):
    instance = mixed_fleet(tmp_path, seed)
    program = instance.problem.program
    prices = dual_prices(instance, Siting(*[program.upper[program.integer]] * 2))

    def search(start, moves):
        batch = annealing.BatchSearch(instance, np.arange(SOURCES), 1, prices, seed)
        tours, seen = batch.run(start, moves, math.inf)
        assert sorted(stop for tour in tours for stop in tour.visits) == list(range(SOURCES))
        assert all(map(instance.drive, [*tours, *seen]))
        return tours

    tours = search([], 5000)
    least = by_trying_everything(instance, prices.room_t)
    assert sum(instance.priced(tours).values()) == pytest.approx(least)
    assert search([], 5000) == tours
    # No stop is lost if a start is incomplete, or if a move runs out of slots for new tours.
    monkeypatch.setattr(annealing, "_SPARE_SLOTS", 1)
    search(tours[1:], 1000)
