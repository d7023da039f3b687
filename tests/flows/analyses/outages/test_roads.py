"""The loss of bridges, tunnels and ferries, and of all that an event touches."""

import re

import pyogrio
import pytest
import shapely

import hazplan
from flows.analyses.outages.outages_report import OutagesSection
from geodata.errors import InputError
from tests.geodata.grid_town import people, write_settings
from tests.geodata.toy import in_metres, layer, lonlat, osm_xml
from tests.studies import write_study

SITES = {"A": (0, 0), "B": (0, 4000), "Near": (4000, 0), "Far": (4000, 4000)}


def road(*points, **tags):
    return points, {"highway": "secondary"} | tags


# A is 4 km from Near over a bridge, and 6 km by the bypass. The short cut bans its load.
# B's only road is a tunnel to Far, which is 4 km from Near.
ROADS = [
    road((0, 0), (1000, 0)),
    road((1000, 0), (2000, 0), bridge="yes", name="High Street"),
    road((2000, 0), (3000, 0), bridge="viaduct", name="High Street"),
    road((3000, 0), (4000, 0), (4000, 4000)),
    road((1000, 0), (1000, 1000), (3000, 1000), (3000, 0), name="<i>Bypass</i>"),
    road((1000, 0), (1000, -200), (3000, -200), (3000, 0), name="Short cut", hazmat="no"),
    road((0, 4000), (1000, 4000)),
    road((1000, 4000), (3000, 4000), tunnel="yes"),
    road((3000, 4000), (4000, 4000)),
]


def valley(folder, roads=ROADS, sites=SITES, **keys):
    places = ("{},{:.7f},{:.7f}".format(name, *lonlat(*at)) for name, at in sites.items())
    write_study(
        folder,
        sites=" / ".join(["site,lon,lat", *places]),
        materials="material,haul_cost,payload_t / waste,1,10",
        supply="site,material,tonnes / A,waste,100 / B,waste,50",
        facilities="site,technology,status / Near,burn,open / Far,burn,open",
        lanes=None,
    )
    write_settings(folder, **keys)
    (folder / "roads.osm").write_text(osm_xml(roads))
    (folder / "people.geojson").write_bytes(people())
    return folder


def zone(folder, *shapes):
    (folder / "flood.geojson").write_text(layer(shapes).to_json())
    return folder / "flood.geojson"


def rows(analysis, table, *columns):
    return analysis.tables[table][list(columns)].round(0).to_numpy().tolist()


@pytest.mark.slow
def test_a_tunnel_cuts_a_producer_off_and_a_bridge_sends_trucks_round(tmp_path):
    found = hazplan.outages(valley(tmp_path), share=0.5)
    assert rows(
        found, "roads", "outage", "name", "kind", "tonnes", "stranded_t", "cost_change"
    ) == [
        [3, "Unnamed tunnel", "tunnel", 25, 25, -100],
        [4, "High Street", "bridge", 50, 0, 100],
    ]
    assert rows(found, "stranded", "outage", "site", "is_cut_off") == [[3, "B", True]]
    assert rows(found, "streets", "outage", "name", "km", "loads")[-1] == [4, "<i>Bypass</i>", 4, 5]
    fewer, more = found.tables["detours"].query("outage == 4").itertuples()
    assert in_metres(more.geometry).bounds == pytest.approx((1000, 0, 3000, 1000), abs=1)
    # The band covers 8.14 km², at 1,000 people to 12.25 km².
    assert (fewer.km, more.residents) == pytest.approx((2, 664), rel=0.01)

    page = hazplan.report(tmp_path).read_text("utf-8")
    section = re.search(r'(?s)id="outages-1".*?</section>', page)[0]
    assert "Cut off: Producer" in section
    assert "Detour by &lt;i&gt;Bypass&lt;/i&gt;." in section
    assert section.count('<path class="more"') == 3


@pytest.mark.slow
def test_the_report_draws_and_exports_the_lesser_detours_too(tmp_path, monkeypatch):
    monkeypatch.setattr(OutagesSection, "most_mapped", 1)
    hazplan.outages(valley(tmp_path), share=0.5)
    others = hazplan.report(tmp_path).read_text("utf-8").partition("The other detours")[2]
    assert re.search(r'(?s)no. 2, High Street.*<path class="more"', others)
    assert '<path class="roads"' not in others
    exported = hazplan.export(tmp_path, tmp_path.parent / f"{tmp_path.name}.gpkg")
    _, _, lines, _ = pyogrio.raw.read(exported, layer="outages_detours", where="outage = 4")
    assert shapely.length(shapely.from_wkb(lines)).astype(bool).tolist() == [True, True]


@pytest.mark.slow
def test_a_bridge_beside_a_plant_is_not_hidden_on_the_map_of_weak_points(tmp_path):
    gate = road((3900, 0), (3980, 0), bridge="yes")
    roads = [*ROADS[:3], road((3000, 0), (3900, 0)), gate, road((3980, 0), (4000, 0), (4000, 4000))]
    hazplan.outages(valley(tmp_path, [*roads, *ROADS[4:]]), share=0.5)
    page = hazplan.report(tmp_path).read_text("utf-8")
    overview = re.search(r'(?s)id="outages-1".*?</figure>', page)[0]
    spots = re.findall(r"left:([\d.]+)%;top:([\d.]+)%", overview)
    marks = shapely.points([(float(x), float(y)) for x, y in spots])
    assert len(marks) == 5
    assert sorted(shapely.distance(marks[:, None], marks).ravel())[5] > 2


def test_both_carriageways_are_one_outage_even_above_another_road(tmp_path):
    divided = {"highway": "trunk", "oneway": "yes"}
    roads = [
        *ROADS[:1],
        *ROADS[3:],
        road((1000, 0), (1500, -20), **divided),
        road((1500, -20), (2500, -20), bridge="yes", **divided),
        road((2500, -20), (3000, 0), (2500, 20), **divided),
        road((2500, 20), (1500, 20), bridge="yes", **divided),
        road((1500, 20), (1000, 0), **divided),
        road((2000, -100), (2000, 100)),
    ]
    # A's waste goes east and B's goes west.
    sites = SITES | {"B": (3500, 0), "Far": (500, 0)}
    study = valley(tmp_path, roads, sites)
    (study / "materials.csv").write_text("material,haul_cost\nwaste,1\nacid,1\n")
    (study / "supply.csv").write_text("site,material,tonnes\nA,waste,100\nB,acid,50\n")
    (study / "recipes.csv").write_text("site,technology,input\nNear,burn,waste\nFar,burn,acid\n")
    found = hazplan.outages(study, share=1, today=True)
    assert rows(found, "roads", "tonnes", "cost_change") == [[150, 300]]
    (point,) = in_metres(found.tables["roads"]["geometry"].to_numpy())
    assert abs(point.x - 2000) > 50


def test_a_site_with_another_road_as_near_is_not_cut_off(tmp_path):
    # B is 100 m from the tunnel's road, and 110 m from one that leads to A.
    roads = [*ROADS, road((0, 3790), (0, 0))]
    study = valley(
        tmp_path, [*roads[:6], road((0, 4000), (1000, 4000)), *roads[7:]], SITES | {"B": (0, 3900)}
    )
    found = hazplan.outages(study, share=1, today=True).tables["roads"].query("kind == 'tunnel'")
    # Its 50 t go 7.9 km to Near, and not 4.1 km to Far.
    assert [*found["stranded_t"], *found["cost_change"]] == pytest.approx([0, 190], abs=0.5)


@pytest.mark.slow
def test_an_event_takes_its_sites_and_roads_at_once(tmp_path):
    study = valley(tmp_path)
    flood = zone(tmp_path, shapely.box(1900, -100, 2100, 100), shapely.box(3900, 3900, 4100, 4100))
    found = hazplan.outages(study, share=1, event=flood)
    # B can reach nothing, and A goes 2 km further.
    assert rows(found, "event", "name", "tonnes", "stranded_t", "cost_change") == [
        ["flood.geojson", 150, 50, 0]
    ]
    assert found.tables["event"]["closed_km"][0] == pytest.approx(0.4, abs=0.001)
    assert rows(found, "intake", "site", "is_out") == [["Far", True]]
    assert "The event takes out Far and 400" in hazplan.report(study).read_text("utf-8")

    unused = hazplan.outages(study, share=1, event=zone(tmp_path, shapely.Point(2000, -200)))
    assert rows(unused, "event", "stranded_t", "cost_change") == [[0, 0]]
    with pytest.raises(InputError, match="touches no site at which a facility stands and no road"):
        hazplan.outages(study, share=1, event=zone(tmp_path, shapely.box(500, 2000, 900, 2500)))
