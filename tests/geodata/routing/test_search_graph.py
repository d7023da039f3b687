"""Routes round turn restrictions, in both settings of `routing`."""

import pytest

from geodata.errors import InputError
from tests.geodata.toy import Toy, bypass

JUNCTION = (1000, 0)


@pytest.fixture(params=["shortest", "truck"])
def routing(request):
    return request.param


def corner(folder):
    """From A, B is 2 km by a left turn, or 6 km straight on and round the block."""
    toy = Toy(folder, sites={"A": (0, 0), "B": (1000, 1000)})
    toy.road((0, 0), JUNCTION)
    toy.road(JUNCTION, (1000, 1000), (1000, 2000))
    toy.road(JUNCTION, (1100, 0))
    toy.road((1100, 0), (2000, 0), (2000, 2000), (1000, 2000))
    toy.road((1100, 0), (1100, -50))
    toy.haul("A", "B")
    toy.haul("B", "A")
    return toy


@pytest.mark.parametrize(("exit_", "word"), [(2, "no_left_turn"), (3, "only_straight_on")])
def test_a_banned_turn_is_not_dodged_by_a_u_turn(tmp_path, routing, exit_, word):
    toy = corner(tmp_path)
    toy.restrict(1, JUNCTION, exit_, restriction=word)
    assert toy.km(routing=routing) == {"AB": 6, "BA": 2}
    assert not toy.notes()


def test_a_restriction_binds_only_the_loads_that_it_names(tmp_path):
    toy = corner(tmp_path)
    toy.restrict(1, JUNCTION, 2, restriction__hazmat="no_left_turn")
    toy.haul("A", "B", "glass", dangerous=False)
    assert toy.km() == {"AB acid": 6, "AB glass": 2, "BA": 2}


def test_a_restriction_via_a_way_binds_only_those_who_drive_all_of_it(tmp_path, routing):
    toy = bypass(tmp_path)
    toy.restrict(1, 2, 3, restriction="no_straight_on")
    toy.sites |= {"M": (3000, 0), "N": (2000, 0)}
    for haul in ("AM", "NB", "BA"):
        toy.haul(*haul)
    assert toy.km(routing=routing) == {"AB": 10, "AM": 3, "NB": 4, "BA": 6}


def test_a_route_may_come_back_along_a_road_after_a_loop(tmp_path):
    toy = Toy(tmp_path, sites={"A": (0, 0), "B": (1000, 1000)})
    toy.road((0, 0), JUNCTION)
    toy.road(JUNCTION, (1000, 1000))
    toy.road(JUNCTION, (2000, 0))
    toy.road((2000, 0), (2100, 0), (2100, 100), (2000, 100), (2000, 0), junction="roundabout")
    toy.restrict(1, JUNCTION, 2, restriction="no_left_turn")
    toy.haul("A", "B")
    (lane,) = toy.refresh().itertuples()
    assert lane.km == pytest.approx(4.4, abs=0.01)
    assert lane.line.length == pytest.approx(4400, abs=5)
    assert not toy.notes()


def test_a_u_turn_is_the_last_resort_and_is_named(tmp_path, routing):
    toy = corner(tmp_path)
    toy.ways[3][1]["hgv"] = "no"
    toy.restrict(1, JUNCTION, 2, restriction="no_left_turn")
    assert toy.km(routing=routing) == {"AB": 2.2, "BA": 2}
    assert "no way but a U-turn, which the truck may be unable to make: A to B." in toy.notes()


def test_a_site_that_only_a_banned_turn_leads_to_is_an_error(tmp_path):
    toy = corner(tmp_path)
    toy.ways[3][1]["hgv"] = "no"
    toy.restrict(1, JUNCTION, 2, restriction="no_left_turn")
    toy.restrict(3, JUNCTION, 2, restriction="no_right_turn")
    with pytest.raises(InputError, match=r"Site 'B' is on an island.*a ban"):
        toy.km(max_snap_m=500)


def test_a_truck_goes_round_the_block_and_not_round_the_end_of_a_divider(tmp_path):
    toy = Toy(tmp_path, sites={"A": (0, 0), "B": (0, 20)})
    toy.road((-500, 10), (0, 0), (900, 0), (1000, 10), oneway="yes")
    toy.road((1000, 10), (900, 20), (0, 20), (-500, 10), oneway="yes")
    toy.road((1000, 10), (1200, 10))
    toy.road((1200, 10), (1300, 10), (1300, 110), (1200, 110), (1200, 10), junction="roundabout")
    toy.haul("A", "B")
    assert (toy.km(routing="shortest"), toy.km()) == ({"AB": 2}, {"AB": 2.8})
