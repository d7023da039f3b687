"""Ferries in the road file, and the lines that a study adds to it."""

import pytest
import shapely

from geodata.inputs.problems import InputError
from geodata.roads import measures
from tests.geodata.toy import Toy, bypass, layer

CROSSING = (2000, 0), (8000, 0)


def strait(folder, **ferry):
    """A and B are each 2 km from a berth, and the berths 6 km apart."""
    toy = Toy(folder, sites={"A": (0, 0), "B": (10_000, 0)})
    toy.road((0, 0), (1000, 0), CROSSING[0])
    toy.road(CROSSING[1], (10_000, 0))
    toy.road((1000, 0), (1000, 100))
    if ferry:
        toy.way(*CROSSING, route="ferry", name="Strait Line", **ferry)
    toy.haul("A", "B")
    return toy


def draw(toy, *lines, **columns):
    shapes = map(shapely.LineString, lines)
    (toy.folder / "extra.geojson").write_text(layer(shapes, **columns).to_json())
    return {"extra_roads": "extra.geojson"}


@pytest.mark.parametrize(
    ("text", "hours"),
    [("1:45", 1.75), ("00:30:00", 0.5), ("300", 5), ("45 min", 0.75), ("PT1H30M", 1.5),
     ("", None), ("0", None), ("PT", None), ("a while", None)],
)  # fmt: skip
def test_durations(text, hours):
    assert measures.hours(text) == pytest.approx(hours)


@pytest.mark.parametrize("routing", ["shortest", "truck"])
def test_a_crossing_has_its_time_and_its_fare(tmp_path, routing):
    toy = strait(tmp_path, motor_vehicle="yes", duration="0:45")
    toy.town(9000, 100, 9500, 500, 3000)
    keys = {"ferries": True, "ferry_fare": 120, "ferry_wait_minutes": 30}
    (lane,) = toy.refresh(routing=routing, **keys).itertuples()
    assert (lane.km, lane.hours, lane.fare) == pytest.approx((10, 4 / 50 + 0.75 + 0.5, 120), 1e-3)
    assert lane.people == pytest.approx(3000, rel=0.02)
    assert lane.line.length == pytest.approx(10_000, abs=5)
    assert not toy.notes()


@pytest.mark.parametrize(
    ("tags", "ferries", "fix"),
    [
        ({"hgv": "yes"}, False, "'Strait Line' calls there: add ferries = true"),
        ({"foot": "yes"}, True, "'Strait Line' calls there, but is not tagged for this truck"),
        ({"hgv": "yes", "hazmat": "no"}, True, "not tagged for this truck"),
        ({"motorcar": "yes", "maxweight": "12"}, True, "not tagged for this truck"),
    ],
)
def test_the_message_about_an_island_names_its_ferry(tmp_path, tags, ferries, fix):
    with pytest.raises(InputError, match=f"Site 'B' is on an island.*{fix}"):
        strait(tmp_path, **tags).refresh(ferries=ferries)


def test_no_site_joins_a_ferry_at_sea(tmp_path):
    toy = strait(tmp_path, hgv="yes")
    toy.sites["B"] = (7000, 10)
    assert toy.km(ferries=True) == {"AB": 9}


def test_a_ferry_is_taken_through_the_roads_of_its_port(tmp_path):
    toy = Toy(tmp_path, sites={"A": (0, 0), "B": (10_000, 0)})
    toy.road((0, 0), (1900, 0), (1900, 30_000), (8100, 30_000), (8100, 0), (10_000, 0))
    toy.road((1900, 0), CROSSING[0], highway="service")
    toy.road(CROSSING[1], (8100, 0), highway="service")
    toy.way(*CROSSING, route="ferry", hgv="yes")
    toy.haul("A", "B")
    assert (toy.km(), toy.km(ferries=True)) == ({"AB": 70}, {"AB": 10})


def test_a_study_can_draw_a_crossing(tmp_path):
    toy = strait(tmp_path)
    keys = draw(toy, [(2030, 0), (7990, 0)], route=["ferry"], duration=[90], name=["Barge"])
    with pytest.raises(InputError, match="'Barge' calls there: add ferries = true"):
        toy.refresh(**keys)
    (lane,) = toy.refresh(ferries=True, **keys).itertuples()
    assert (lane.km, lane.hours) == pytest.approx((10, 4 / 50 + 1.5), rel=0.01)


def test_a_planned_road_joins_midway_and_leaves_turn_restrictions_in_force(tmp_path):
    toy = bypass(tmp_path)
    toy.restrict(1, 2, 3, restriction="no_straight_on")
    toy.sites["C"] = (2000, -3000)
    toy.haul("A", "C")
    toy.haul("C", "B")
    keys = draw(toy, [(2000, -3000), (2000, -20)])
    assert toy.km(**keys) == {"AB": 10, "AC": 5, "CB": 7}
    assert "extra.geojson adds 2.98 km to the roads" in toy.notes("info")
    draw(toy, [(2000, -3000), (4000, -3000), (4000, 0)])
    assert toy.km(**keys) == {"AB": 10, "AC": 9, "CB": 7}


@pytest.mark.parametrize(
    ("line", "columns", "message"),
    [
        ([(2000, -3000), (2000, -400)], {}, "The nearest end is 400 m from one. Draw each line"),
        (CROSSING, {"route": ["ferry"], "duration": ["soon"]}, "row 1, column duration: 'soon'"),
    ],
)
def test_a_line_that_cannot_be_used_is_an_error(tmp_path, line, columns, message):
    toy = bypass(tmp_path)
    with pytest.raises(InputError, match=f"extra.geojson.*{message}"):
        toy.refresh(**draw(toy, line, **columns))
