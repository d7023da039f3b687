"""Tours do not depend on the unit of money, on crowded addresses, or on a figure's last digit."""

import itertools
import math
import os
import random

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import hazplan
from flows.analyses.tours import tours_search as question
from planner.check.tours import tour_violations
from planner.tours import colocated_sources, pickups
from tests.geodata import grid_town as grid
from tests.geodata.toy import lonlat
from tests.studies import write_study


def table(head, rows):
    return " / ".join([head, *(",".join(map(str, row)) for row in rows)])


def on_a_plain(folder, places, tonnes, *, money=1, truck=(1000, 1, "", 0), **tables):
    """Straight lanes at 50 km/h. `truck` has capacity_t, km_cost, max_hours and stop_minutes."""
    pairs = itertools.permutations(places, 2)
    lanes = ((a, b, km := math.dist(places[a], places[b]), km / 50) for a, b in pairs)
    capacity_t, km_cost, *times = truck
    defaults = {
        "sites": table("site", zip(places)),
        "materials": f"material,haul_cost / waste,{money}",
        "supply": table("site,tonnes,material", ((*row, "waste") for row in tonnes.items())),
        "facilities": "site,technology,status / Near,burn,open",
        "lanes": table("from,to,km,hours", lanes),
        "vehicles": table(
            "vehicle,capacity_t,km_cost,max_hours,stop_minutes",
            [("truck", capacity_t, km_cost * money, *times)],
        ),
    }
    return write_study(folder, **defaults | tables)


def cost_of(study):
    return hazplan.tours(study).tables["summary"]["cost"][0]


def split(towns, tonnes, counts, apart_km=0):
    """The places and tonnes with each town's producer split into so many equal ones."""
    names = [(town, number) for town, count in counts.items() for number in range(count)]
    places = {f"{t}-{n}": (towns[t][0] + n * apart_km, towns[t][1]) for t, n in names}
    return places | {"Near": towns["Near"]}, {f"{t}-{n}": tonnes[t] / counts[t] for t, n in names}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3 * int(os.environ.get("HAZPLAN_EXAMPLES", "1"))))
def test_tours_cost_the_same_in_any_money_and_with_producers_split_at_their_address(tmp_path, seed):
    rng = random.Random(seed)
    tonnes = {f"T{number}": rng.randint(1, 6) for number in range(rng.randint(7, 10))}
    towns = {name: (rng.uniform(0, 100), rng.uniform(0, 100)) for name in tonnes}
    towns["Near"] = 50, 50
    counts = {name: rng.choice([1, 4, 5]) for name in tonnes} | {"T0": 22, "T1": 23}
    limit = ("nothing", "hours", "capacity")[seed % 3]
    truck = 12 if limit == "capacity" else 1000, 1, 3.5 if limit == "hours" else "", 0
    whole = cost_of(on_a_plain(tmp_path / "whole", towns, tonnes, truck=truck))
    parts = split(towns, tonnes, counts)
    for money, (places, loads) in itertools.product((1e-6, 1e6), ((towns, tonnes), parts)):
        folder = tmp_path / f"{money}-{len(places)}"
        cost = cost_of(on_a_plain(folder, places, loads, money=money, truck=truck)) / money
        if limit == "capacity" and loads is not tonnes:  # Parts may fill trucks better.
            assert cost <= 1.01 * whole
        else:
            assert cost == pytest.approx(whole, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "apart_km", "money"), [(4, 0, 1500), (12, 0.001, 1)])
def test_crowded_towns_on_a_ring_get_the_round_of_that_ring(tmp_path, count, apart_km, money):
    names = ["Near", "C", "F", "A", "H", "D", "B", "G", "E"]
    turn = 2 * math.pi / len(names)
    towns = {t: (80 * math.cos(n * turn), 80 * math.sin(n * turn)) for n, t in enumerate(names)}
    counts = dict.fromkeys(sorted(names[1:]), count)
    study = on_a_plain(tmp_path, *split(towns, counts, counts, apart_km), money=money)
    ring_km = len(names) * math.dist(towns["Near"], towns["C"])
    assert cost_of(study) == pytest.approx(money * ring_km, rel=1e-3)


def test_crowds_are_found_within_crowds_and_not_among_evenly_spread_sources():
    def sizes(xs):
        xy = np.column_stack([xs, np.zeros(len(xs))])
        levels = colocated_sources.find_clusters(cdist(xy, xy))
        return [np.bincount(crowd)[crowd].tolist() for crowd in levels]

    assert sizes([0, 1, 2.5, 3, 4, 5, 6.5, 8]) == []
    assert sizes([7] * 5) == [[5] * 5]
    assert sizes([0, 0, 0, 0, 1, 2, 100, 200]) == [[4, 4, 4, 4, 1, 1, 1, 1], [6] * 6 + [1, 1]]


def at_one_address(folder, count, tonnes, truck, **tables):
    names = [f"S{number}" for number in range(count)]
    places = {"Near": (0, 0), "Far": (90, 0)} | dict.fromkeys(names, (10, 0))
    return on_a_plain(folder, places, dict.fromkeys(names, tonnes), truck=truck, **tables)


@pytest.mark.parametrize(
    ("count", "tonnes", "truck", "trips"),
    [
        (18, 1.666667, (10, 1, "", 0), 3),
        (18, 1.66667, (10, 1, "", 0), 3),
        (18, 1.66669, (10, 1, "", 0), 4),  # Six are 140 g too much, which no rounding explains.
        (18, 1, (5.999999, 1, "", 0), 3),
        (1, 30.000001, (10, 1, "", 0), 3),
        # The drive takes 24 minutes, and seven stops take an hour.
        (21, 1, (99, 1, 1.4, 8.571429), 3),
        (21, 1, (99, 1, 1.4, 8.572), 4),
    ],
)
def test_a_last_digit_costs_no_trip_and_a_real_excess_does(tmp_path, count, tonnes, truck, trips):
    tours = hazplan.tours(at_one_address(tmp_path, count, tonnes, truck)).tables["tours"]
    assert tours["times"].sum() == trips


@pytest.mark.parametrize(("tonnes", "trips"), [(10 / 3, 2), (3.3333334, 1), (3.333334, 1)])
def test_a_facility_is_filled_to_its_capacity_and_never_beyond(tmp_path, tonnes, trips):
    plants = "site,technology,status,capacity / Near,burn,open,20 / Far,burn,open,"
    study = at_one_address(tmp_path, 9, tonnes, (10, 1, "", 0), facilities=plants)
    tables = hazplan.tours(study).tables
    assert tables["summary"]["cost"][0] == pytest.approx(trips * 20 + (3 - trips) * 160)
    assert tables["facilities"].set_index("site")["tonnes"]["Near"] <= 20 + 1e-9


def checks_of(study, monkeypatch):
    """The tours' tables, and what their check was given."""
    calls = []
    monkeypatch.setattr(
        question, "tour_violations", lambda *given: calls.append(given) or tour_violations(*given)
    )
    return hazplan.tours(study).tables, calls[0]


def test_the_check_allows_no_more_than_the_search(tmp_path, monkeypatch):
    study = at_one_address(tmp_path, 6, 1.66667, (10, 1, "", 0))
    _, (facts, plan, tables) = checks_of(study, monkeypatch)
    heavier = tables["stops"].assign(tonnes=1.66669)
    assert "is over capacity_t" in " ".join(
        tour_violations(facts, plan, tables | {"stops": heavier})
    )


def in_town(folder):
    """Eight producers at each of three corners of the grid."""
    corners = {f"{at}{n}": grid.SITES[at] for at in ("A", "B", "Far") for n in range(8)}
    sites = corners | {"Near": grid.SITES["Near"]}
    write_study(
        folder,
        sites=table("site,lon,lat", ((name, *lonlat(*xy)) for name, xy in sites.items())),
        supply=table("site,material,tonnes", ((name, "waste", 0.1) for name in corners)),
        facilities="site,technology / Near,burn",
        vehicles="vehicle,capacity_t,km_cost,hour_cost,stop_minutes / truck,9,1,10,6",
        lanes=None,
    )
    grid.write_settings(folder)
    (folder / "roads.osm").write_bytes(grid.roads())
    (folder / "people.geojson").write_bytes(grid.people())
    return folder


@pytest.mark.slow
def test_a_tour_leaves_an_address_that_has_all_the_nearest_of_its_sources(tmp_path, monkeypatch):
    figures = ["stop_count", "km", "hours", "cost"]
    (with_all_pairs,) = hazplan.tours(in_town(tmp_path / "all")).tables["tours"][figures].to_numpy()
    monkeypatch.setattr(pickups, "_PAIRS", 1)
    monkeypatch.setattr(pickups, "_LEAST_NEIGHBOURS", 3)
    found, (facts, plan, tables) = checks_of(in_town(tmp_path / "near"), monkeypatch)
    assert found["tours"][figures].to_numpy().tolist() == [pytest.approx(with_all_pairs)]
    assert len(found["legs"]) > 25
    for wrong in (tables["legs"].drop(index=5), tables["legs"][:-1]):
        assert "do not join" in tour_violations(facts, plan, tables | {"legs": wrong})[0]


def test_a_producer_at_a_plant_s_own_address_is_collected_for_nothing(tmp_path):
    places = {"Near": (0, 0), "Yard": (0, 0), "Town": (10, 0)}
    study = on_a_plain(tmp_path, places, {"Yard": 3, "Town": 10}, truck=(10, 1, "", 0))
    assert cost_of(study) == pytest.approx(20)
