"""Ferries in the road file, and the lines that a study adds to it."""

import pytest
import shapely

from flows.steps.region.refresh import refresh
from geodata.errors import InputError
from geodata.roads import tag_values
from tests.geodata.toy import Toy, bypass, layer
from tests.studies import project_in
from warehouse.queries import region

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
     ("P0DT0H30M", 0.5), ("P0Y0M1DT2H", 26), ("P1D", 24), ("PT0.5H", 0.5), ("PT90S", 0.025),
     ("1h30", 1.5), ("1 h 15 min", 1.25), ("1,5 hours", 1.5), ("2 hrs", 2), ("1:30 h", 1.5),
     ("20-30", 0.5), ("2-3 h", 3), ("00:20;00:45", 0.75), ("1.30", None), ("P1M", None),
     ("-5", None), ("", None), ("0", None), ("PT", None), ("a while", None)],
)  # fmt: skip
def test_durations(text, hours):
    assert tag_values.parse_hours(text) == pytest.approx(hours)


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
        ({"hgv": "yes", "seasonal": "summer"}, True, "for this truck: it has seasonal=summer"),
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


def port(folder, lane, gate=None, **ferry):
    """From A to B it is 10 km by a ferry whose queues have the tags `lane`, or 70 km by land."""
    toy = Toy(folder, sites={"A": (0, 0), "B": (10_000, 0)})
    toy.road((0, 0), (1800, 0), (1800, 30_000), (8200, 30_000), (8200, 0), (10_000, 0))
    toy.road((1800, 0), (1900, 0), CROSSING[0], highway="service", **lane)
    toy.road(CROSSING[1], (8200, 0), highway="service", **lane)
    toy.node_tags[1900, 0] = gate or {}
    toy.way(*CROSSING, route="ferry", **(ferry or {"hgv": "yes"}))
    toy.haul("A", "B")
    return toy


@pytest.mark.parametrize(
    ("lane", "gate", "ferry", "km"),
    [
        ({"access": "customers"}, {}, {}, 10),
        ({"access": "no", "motor_vehicle": "customers"}, {}, {}, 10),
        ({}, {"barrier": "lift_gate", "access": "customers"}, {}, 10),
        ({}, {}, {"motor_vehicle": "customers"}, 10),
        ({"access": "private"}, {}, {}, 70),
        ({"access": "customers", "hazmat": "no"}, {}, {}, 70),
        ({"access": "customers", "maxheight": "3"}, {}, {}, 70),
    ],
)
def test_a_truck_is_a_customer_of_its_ferry(tmp_path, lane, gate, ferry, km):
    assert port(tmp_path, lane, gate, **ferry).km(ferries=True) == {"AB": km}


def test_other_roads_for_customers_stay_closed(tmp_path):
    toy = port(tmp_path, {})
    toy.ways[1] = ([(1800, 0), (1800, -500), (2000, -500), CROSSING[0]], {"highway": "service"})
    toy.road((1800, 0), CROSSING[0], access="customers")
    toy.road((1800, 0), (5000, 100), (8200, 0), access="customers")
    assert toy.km(ferries=True) == {"AB": 11}


def test_a_small_island_is_reached_through_its_queue(tmp_path):
    toy = Toy(tmp_path, sites={"A": (0, 0), "B": (10_000, 0)})
    for east in range(0, 2000, 50):
        toy.road((east, 0), (east + 50, 0))
    toy.way(*CROSSING, route="ferry", hgv="yes")
    toy.road(CROSSING[1], (8200, 0), highway="service", access="customers")
    toy.road((8200, 0), (10_000, 0))
    toy.haul("A", "B")
    toy.haul("B", "A")
    assert toy.km(ferries=True) == {"AB": 10, "BA": 10}


def with_lines(toy, *lines):
    """The lanes, where each of the ferry's relations is a list of way ids and its tags."""
    request = toy.request(ferries=True)
    relations = "".join(
        f'<relation id="{number}">'
        + "".join(f'<member type="way" ref="{way}" role=""/>' for way in ways)
        + "".join(f'<tag k="{k}" v="{v}"/>' for k, v in (tags | {"route": "ferry"}).items())
        + "</relation>"
        for number, (ways, tags) in enumerate(lines, start=1)
    )
    file = toy.folder / "roads.osm"
    file.write_text(file.read_text().replace("</osm>", f"{relations}</osm>"))
    toy.snapshot_id = refresh(project_in(toy.results), request)
    return toy.read(region.read_lanes)


@pytest.mark.parametrize("own", [{}, {"route": "ferry"}])
def test_a_ferry_has_the_tags_and_the_duration_of_its_relation(tmp_path, own):
    toy = strait(tmp_path)
    ways = [toy.way(CROSSING[0], (3000, 0), **own), toy.way((3000, 0), CROSSING[1], **own)]
    on_foot = ways, {"motor_vehicle": "no", "duration": "0:10"}
    by_car = [1, *ways], {"motor_vehicle": "yes", "duration": "P0DT1H30M"}
    (lane,) = with_lines(toy, on_foot, by_car).itertuples()
    assert (lane.km, lane.hours) == pytest.approx((10, 4 / 50 + 1.5), rel=1e-3)


@pytest.mark.parametrize("ban", [{"hazmat": "no"}, {"maxweight": "12"}, {"seasonal": "summer"}])
def test_a_ban_on_a_ferry_s_relation_holds(tmp_path, ban):
    toy = strait(tmp_path, motor_vehicle="yes")
    with pytest.raises(InputError, match=f"it has {'='.join(*ban.items())}"):
        with_lines(toy, ([4], ban))


def test_the_duration_of_a_line_that_leaves_the_file_is_not_that_of_one_way(tmp_path):
    (lane,) = with_lines(strait(tmp_path, hgv="yes"), ([4, 99], {"duration": "3:00"})).itertuples()
    assert lane.hours == pytest.approx(4 / 50 + 6 / 20, rel=1e-3)


@pytest.mark.parametrize("duration", ["a while", "45:00"])
def test_a_duration_that_makes_no_sense_is_named(tmp_path, duration):
    toy = strait(tmp_path, hgv="yes", duration=duration)
    assert toy.refresh(ferries=True)["hours"][0] == pytest.approx(4 / 50 + 6 / 20, rel=1e-3)
    assert f"{duration} (way 4)" in toy.notes()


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
