import numpy as np
import pytest

from geodata.routing.routes import choose_alternatives, route_names


def offered(candidates, most_routes):
    km, people = np.array([candidates], dtype=float).transpose(2, 0, 1)
    kept = choose_alternatives(km, people, most_routes)
    return dict(zip(route_names(km, kept, "shortest"), km[kept], strict=True))


@pytest.mark.parametrize(
    ("most_routes", "expected"),
    [
        (1, {"shortest": 10}),
        (2, {"shortest": 10, "least exposed": 20}),
        (3, {"shortest": 10, "balanced": 12, "least exposed": 20}),
        (9, {"shortest": 10, "balanced": 12, "balanced 2": 16, "least exposed": 20}),
    ],
)
def test_the_ends_come_first_and_then_the_knees(most_routes, expected):
    assert offered([(10, 1000), (16, 200), (12, 400), (20, 100)], most_routes) == expected


@pytest.mark.parametrize(
    "candidate",
    [(10, 1000), (21, 150), (15, 1000), (15, 600)],
    ids=["a copy", "longer and worse", "longer for nothing", "no better than a mix"],
)
def test_a_route_that_no_plan_would_use_is_dropped(candidate):
    assert offered([(10, 1000), candidate, (20, 100)], 3) == {"shortest": 10, "least exposed": 20}


def test_a_long_way_round_for_a_trifle_is_dropped():
    assert offered([(10, 1000), (30, 999)], 3) == {"shortest": 10}
