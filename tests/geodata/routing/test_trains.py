"""Which tracks a train takes, on networks that are drawn in metres."""

import pytest

from geodata.errors import InputError
from tests.geodata.toy import Toy
from warehouse.queries.region import read_lanes


@pytest.fixture
def toy(tmp_path):
    """A and B have sidings, and lie 10 km apart on a road. There is no track yet."""
    toy = Toy(tmp_path, sites={"A": (0, 0), "B": (10_000, 0)})
    toy.stations = {"A": "siding", "B": "siding"}
    toy.road((0, 0), (5000, -100), (10_000, 0))
    toy.haul("A", "B")
    return toy


@pytest.mark.slow
def test_a_train_goes_round_rather_than_turn_back_unless_that_is_farther_than_the_penalty(toy):
    # From the switch at 13 km, the branch leads back to B, which is 5 km away.
    toy.sites["B"] = (9000, 3000)
    toy.road((10_000, 0), (9000, 3000))
    toy.track((0, 0), (13_000, 0), (14_000, 0))
    toy.track((13_000, 0), (9000, 3000))
    toy.track((14_000, 0), (14_000, 3000), (9000, 3000))
    assert toy.rail_km() == {"AB": 14 + 3 + 5}
    toy.rail["reversal_km"] = 3.9
    assert toy.rail_km() == {"AB": 13 + 5}


@pytest.mark.parametrize(
    ("mark", "km"),
    [({}, {}), pytest.param({"railway": "switch"}, {"AB": 7}, marks=pytest.mark.slow)],
)
def test_a_train_does_not_change_lines_at_a_flat_crossing(toy, mark, km):
    toy.sites["B"] = (5000, 2000)
    toy.track((0, 0), (5000, 0), (10_000, 0))
    toy.track((5000, -2000), (5000, 0), (5000, 2000))
    toy.node_tags[5000, 0] = mark
    assert toy.rail_km(max_snap_m=3000) == km
    assert ("No train can run between A and B." in toy.notes()) == (not km)
    assert "main" in set(toy.read(read_lanes)["route"])


@pytest.mark.slow
def test_a_train_keeps_to_one_gauge_and_shares_track_that_has_two(toy):
    toy.track((0, 0), (5000, 0), gauge="1435")
    toy.track((5000, 0), (10_000, 0), gauge="1000")
    assert toy.rail_km() == {}
    toy.ways[-1][1]["gauge"] = "1000;1435"
    assert toy.rail_km() == {"AB": 10}


@pytest.mark.slow
def test_a_ban_on_dangerous_goods_leaves_the_track_to_other_loads(toy):
    toy.track((0, 0), (5000, 0))
    toy.track((5000, 0), (10_000, 0), hazmat="no")
    toy.haul("A", "B", "ash", dangerous=False)
    assert toy.rail_km() == {"AB ash": 10}


@pytest.mark.slow
def test_a_siding_off_the_track_is_named_and_one_out_of_reach_is_refused(toy):
    toy.track((0, 0), (8500, 0))
    assert toy.rail_km() == {"AB": 10}
    assert "a straight line stands for a spur that the file lacks: B (1,500 m)." in toy.notes()
    toy.rail["max_snap_m"] = 1000
    with pytest.raises(InputError) as error:
        toy.rail_km()
    assert str(error.value).startswith(
        "sites.csv, row 3, column rail: Site 'B' has a siding, but is 1,500 m from the nearest "
        "track for freight; max_snap_m is 1000."
    )


@pytest.mark.slow
def test_a_site_beside_a_broken_off_track_also_joins_the_line_next_to_it(toy):
    toy.track((0, 30), (10_000, 30))
    toy.track((-100, 0), (100, 0), service="yard")
    assert toy.rail_km() == {"AB": 10.06}
