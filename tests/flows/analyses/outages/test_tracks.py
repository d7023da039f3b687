"""The loss of track, and of roads on truck legs, on paper and against a refresh without them."""

import pytest
import shapely

import hazplan
from flows.analyses.outages.outages_report import terminal_text
from flows.project import Project
from tests import railway
from tests.flows.analyses.outages.test_roads import rows, zone
from tests.geodata.toy import in_metres, layer, lonlat

pytestmark = pytest.mark.slow


def track(*points, **tags):
    return points, {"railway": "rail", "name": "North Line"} | tags


# The line of `railway.mapped`. A tonne costs 6.5 through W, 10.4 through E, and 13 by road.
LINE = [
    track((-1000, 3000), (-1000, 5000), (1000, 5000), (3000, 5000)),
    track((4000, 5000), (5000, 5000), (6000, 5000), (6000, 3000), (7000, 3000)),
    track((8000, 3000), (10_000, 3000)),
]
BRIDGE = [
    track((3000, 5000), (3500, 5000), bridge="yes"),
    track((3500, 5000), (4000, 5000), bridge="yes"),
]
TUNNEL = [track((7000, 3000), (8000, 3000), tunnel="yes", name="")]
SECOND_TRACK = [
    track((1000, 5000), (2900, 5005), (3000, 5005)),
    track((3000, 5005), (4000, 5005), bridge="yes"),
    track((4000, 5005), (4100, 5005), (5000, 5000)),
]
# It adds 30 km, and passes 300 people who live far beyond the roads.
LOOP = [track((1000, 5000), (1000, 20_000), (5000, 20_000), (5000, 5000))]
HOMES = [((3000, 20_100), 300)]


def study(folder, *tracks, homes=HOMES, **keys):
    folder.mkdir()
    return railway.mapped(folder, tracks=[*LINE, *tracks], homes=homes, **keys)


def sites(**moved):
    places = (railway.SITES | moved).items()
    lines = ("{},{:.7f},{:.7f},{}".format(n, *lonlat(x, y), rail) for n, (x, y, rail) in places)
    return " / ".join(["site,lon,lat,rail", *lines])


def assert_as_the_slow_way(row, usual, without):
    before, after = (hazplan.solve(folder).plans[0].totals for folder in (usual, without))
    changes = [after[name] - before[name] for name in ("cost", "risk")]
    assert [row["cost_change"], row["risk_change"]] == pytest.approx(changes, rel=1e-3, abs=0.01)


def test_a_train_goes_round_a_bridge_and_trucks_take_over_from_a_tunnel(tmp_path):
    usual = study(tmp_path / "usual", *BRIDGE, *TUNNEL, *LOOP)
    found = hazplan.outages(usual, share=1)
    assert rows(found, "roads", "name", "kind", "tonnes", "cost_change") == [
        ["Unnamed railway tunnel", "railway tunnel", 100, 650],
        ["North Line", "railway bridge", 100, 300],
        ["West Road", "bridge", 100, 200],
    ]
    tunnel, bridge, _ = found.tables["roads"].to_dict("records")
    # 100 t pass 300 people in place of 500, at the railway's factor.
    assert bridge["risk_change"] == pytest.approx(100 * (300 - 500) * 0.5, rel=0.01)
    tracks = found.tables["tracks"].query(f"outage == {bridge['outage']}")
    assert tracks[["trains", "km", "residents"]].round().to_numpy().tolist() == [
        ["fewer", 4, 500],
        ["more", 34, 300],
    ]
    assert bridge["outage"] not in {*found.tables["detours"]["outage"]}

    text = terminal_text(Project.at(usual), found)
    assert "North Line (railway bridge)" in text
    assert "Less waste goes by train on 15 km of track" in text
    page = hazplan.report(usual).read_text("utf-8")
    assert "Trains take other track." in page
    assert "More trucks use Main Road." in page
    assert page.count('<path class="more trains"') == 1
    assert_as_the_slow_way(tunnel, usual, study(tmp_path / "no tunnel", *BRIDGE, *LOOP))
    assert_as_the_slow_way(bridge, usual, study(tmp_path / "no bridge", *TUNNEL, *LOOP))


def test_both_tracks_of_a_bridge_go_together_and_the_haul_changes_its_terminal(tmp_path):
    usual = study(tmp_path / "usual", *BRIDGE, *TUNNEL, *SECOND_TRACK)
    found = hazplan.outages(usual, share=1).tables["roads"]
    (bridge,) = found.query("kind == 'railway bridge'").to_dict("records")
    assert bridge["cost_change"] == pytest.approx(390, abs=0.5)
    without = study(tmp_path / "without", *TUNNEL, *SECOND_TRACK[::2])
    assert_as_the_slow_way(bridge, usual, without)


@pytest.mark.parametrize(("loop", "cost"), [(LOOP, 300), ([], 390)])
def test_a_flood_sends_the_train_by_other_track_or_from_another_terminal(tmp_path, loop, cost):
    usual = study(tmp_path / "usual", *BRIDGE, *TUNNEL, *loop)
    found = hazplan.outages(
        usual, share=1, event=zone(tmp_path, shapely.box(3000, 4900, 4000, 5100))
    )
    assert rows(found, "event", "closed_km", "closed_track_km", "tonnes", "cost_change") == [
        [0, 1, 100, cost]
    ]
    assert not found.warnings
    assert "1 km of railway track" in terminal_text(Project.at(usual), found)
    without = study(tmp_path / "without", *TUNNEL, *loop)
    assert_as_the_slow_way(found.tables["event"].iloc[0], usual, without)


def test_a_flood_may_take_all_the_track_or_a_terminal_that_is_not_in_use(tmp_path):
    usual = railway.mapped(tmp_path)
    for shapes, terminals, cost in (
        ([shapely.Point(6000, 3000)], 1, 0),
        ([shapely.Point(6000, 3000), shapely.Point(-1000, 3000)], 2, 650),
        ([shapely.box(-2000, 2900, 9900, 6000), shapely.box(9000, 2990, 9999.9, 3010)], 2, 650),
    ):
        found = hazplan.outages(usual, share=1, event=zone(tmp_path, *shapes))
        assert rows(found, "event", "terminals", "cost_change") == [[terminals, cost]]


def test_a_siding_takes_another_track_that_is_about_as_near(tmp_path):
    # It leaves the line before the tunnel, and ends 30 m from B.
    spur = track((6000, 3000), (6500, 3030), (10_000, 3030))
    usual = study(tmp_path / "usual", *BRIDGE, *TUNNEL, spur)
    found = hazplan.outages(usual, share=1).tables["roads"]
    (tunnel,) = found.query("kind == 'railway tunnel'").to_dict("records")
    assert tunnel["cost_change"] == pytest.approx(0.3, abs=0.02)
    assert_as_the_slow_way(tunnel, usual, study(tmp_path / "without", *BRIDGE, spur))


def test_someone_near_a_truck_leg_s_detour_and_the_terminal_counts_once(tmp_path):
    # Both are near the bypass alone of all roads, and the first is near the terminal too.
    homes = [((500, 2300), 1000), ((600, 1000), 40)]
    usual, closed = (
        study(tmp_path / n, *BRIDGE, *TUNNEL, homes=homes) for n in ("usual", "closed")
    )
    (bridge,) = (
        hazplan.outages(usual, share=1).tables["roads"].query("kind == 'bridge'").to_dict("records")
    )
    (closed / "closed.geojson").write_text(layer([in_metres(bridge["geometry"])]).to_json())
    toml = closed / "study.toml"
    toml.write_text(toml.read_text().replace("[region]", '[region]\nclosures = "closed.geojson"'))
    assert_as_the_slow_way(bridge, usual, closed)


def test_a_producer_beside_a_terminal_keeps_its_straight_leg(tmp_path):
    keys = {"sites": sites(A=(-1180, 3000, ""), W=(-1150, 3000, "terminal"))}
    usual = study(tmp_path / "usual", *BRIDGE, *TUNNEL, *LOOP, **keys)
    bridge = (
        hazplan.outages(usual, share=1).tables["roads"].query("kind == 'railway bridge'").iloc[0]
    )
    assert bridge["cost_change"] == pytest.approx(300, abs=0.5)
    assert_as_the_slow_way(bridge, usual, study(tmp_path / "without", *TUNNEL, *LOOP, **keys))
    shipments = hazplan.solve(usual).plans[0].shipments
    assert shipments["truck_km"].max() == pytest.approx(0.03, abs=0.001)


def test_without_terminals_a_lost_tunnel_leaves_only_the_road(tmp_path):
    places = sites(A=(-1000, 3000, "siding"), W=(-1000, 2500, ""), E=(6000, 3000, ""))
    found = hazplan.outages(
        study(tmp_path / "usual", *BRIDGE, *TUNNEL, sites=places), share=1, today=True
    )
    # A tonne goes 17 km by road at 1, in place of 15 km by train at 0.1.
    assert rows(found, "roads", "tonnes", "cost_change") == [[100, 1550]] * 2
