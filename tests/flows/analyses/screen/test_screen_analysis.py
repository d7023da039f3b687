"""`screen` on a plain where every figure can be worked out on paper."""

import hashlib
import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import pdist
from shapely import LineString, Point, box

from flows.analyses.screen.screen_output_files import ScreeningOutputs, edited_csv
from flows.steps.screening_rules import screening_problems
from geodata.errors import InputError
from hazplan import refresh, screen
from hazplan._cli.main import main
from planner.study.reader import read_study
from tests.geodata.loopback import Reply, serving
from tests.geodata.toy import in_metres, layer, lonlat
from tests.screening import exclusion, geodesic_m, plain, save, write_plain
from tests.studies import ROOT, write_study

RIVER = LineString([(3000, -9000), (3000, 9000)])


def rows(analysis, table):
    return analysis.tables[table].set_index("site")


def proposed_xy(analysis):
    return shapely.get_coordinates(
        in_metres(shapely.points(analysis.tables["proposals"][["lon", "lat"]]))
    )


def test_every_reason_is_given_with_what_was_measured(tmp_path):
    ring = box(6000, -400, 7000, 600) - box(6400, 0, 6602, 200)
    save(tmp_path / "river.shp", [RIVER], 25832)
    save(
        tmp_path / "marsh.gpkg",
        [box(0, 3000, 1, 3001), ring],
        "+proj=tmerc +lon_0=9 +ellps=WGS84 +units=us-ft",
    )
    save(tmp_path / "county.geojson", [box(-1000, -2000, 9000, 2000)])
    rules = 'min_area_ha = 5\nmax_road_m = 1000\nboundary = "county.geojson"'
    rules += exclusion("river.shp", 500) + exclusion("marsh.gpkg", 0)
    places = {
        "fine": (1000, 300),
        "just": (3500.3, 0),
        "nearly": (3499.7, 0),
        "twice": (2799.5, 1500),
    }
    places |= {"wet": (6100, 0), "isle": (6500.5, 100), "beyond": (9250.5, 0)}
    found = screen(write_plain(tmp_path, rules, places))
    assert rows(found, "candidates")["reasons"].to_dict() == {
        "fine": "",
        "just": "",
        "nearly": "river: 499 m away; the setback is 500 m.",
        "twice": "river: 200 m away; the setback is 500 m. Usable road: 1,501 m away; the most is 1,000 m.",
        "wet": "marsh: inside.",
        "isle": "Least area: 4 ha of clear land; 5 ha is needed.",
        "beyond": "Boundary: 251 m outside.",
    }
    assert rows(found, "candidates")["area_ha"]["fine"] == pytest.approx(350 * 4, rel=1e-3)
    assert rows(found, "checks").query("rule == 'marsh'")["feature_row"]["wet"] == 2
    km2 = found.tables["land"].set_index("land")["area_km2"].to_dict()
    assert km2 == pytest.approx(
        {"searched": 40, "small": 0.0404, "remote": 20 - np.pi / 2, "left": 15 + np.pi / 2},
        rel=2e-3,
    )
    digest = hashlib.sha256((tmp_path / "marsh.gpkg").read_bytes()).hexdigest()
    assert found.tables["sources"].set_index("rule")["sha256"]["marsh"] == digest


@pytest.mark.slow
def test_proposals_are_spread_and_pass_when_written_and_refreshed(tmp_path):
    study = write_plain(tmp_path / "s", exclusion("river.gpkg", 900), {"P1": (5000, 300)})
    save(study / "river.gpkg", [RIVER], 3857)
    before = sorted(study.iterdir())
    found = screen(study, tmp_path / "new.csv", proposals=6, max_road_m=400, results=tmp_path / "r")
    assert sorted(study.iterdir()) == before
    written = np.loadtxt(tmp_path / "new.csv", delimiter=",", skiprows=1, usecols=(2, 3))
    assert geodesic_m(written, gpd.read_file(study / "river.gpkg"), 2).min() > 900
    assert pdist([*proposed_xy(found), (5000, 300)]).min() >= 1000
    assert np.abs(proposed_xy(found)[:, 1]).max() <= 400
    assert found.tables["facilities"].to_numpy().tolist() == [
        [f"P{n}", "burn"] for n in range(2, 8)
    ]
    screen(study, study / "sites.csv", facilities_out=study / "facilities.csv", update=True)
    refresh(study)
    assert screen(study, proposals=0).tables["candidates"]["passed"].tolist() == [True] * 6


def test_only_a_connected_road_that_the_load_may_use_counts(tmp_path):
    toy = plain()
    toy.road((5000, 0), (5000, 3000), hazmat="no")
    toy.road((8000, 3000), (9000, 3000))
    toy.road((0, 0), (0, -3000), highway="motorway", oneway="no")
    places = {"banned": (5000, 3000), "island": (8500, 3000), "motorway": (0, -1500)}
    study = write_plain(tmp_path / "a", "", places, toy)
    found = screen(study, proposals=20)
    assert rows(found, "candidates")["road_m"].tolist() == pytest.approx([3000, 3000, 0], abs=1)
    assert proposed_xy(found)[:, 1].max() <= 2000
    assert any("No route can be found to banned, island" in text for text in found.warnings)
    harmless = "material,dangerous_goods / waste,false"
    found = screen(
        write_plain(tmp_path / "b", "motorways = false", places, toy, materials=harmless)
    )
    assert rows(found, "candidates")["road_m"].tolist() == pytest.approx([0, 3000, 1500], abs=1)


def test_technologies_choose_the_candidates_and_standing_plants_are_not_tested(tmp_path):
    study = write_plain(
        tmp_path,
        candidates={"B": (2000, 0), "L": (4000, 0), "old": (6000, 0)},
        technologies="technology,role / burn,disposal / bury,disposal",
        recipes="technology,input / burn,waste / bury,waste",
        facilities="site,technology,status,cost / B,burn,, / L,bury,,3 / old,bury,open,",
    )
    found = screen(study, technologies=["bury"], proposals=1)
    assert found.tables["candidates"]["site"].tolist() == ["L"]
    assert found.tables["facilities"].to_numpy().tolist() == [["P1", "bury"]]
    assert any("have their own cost" in text for text in found.warnings)


def test_homes_are_the_dense_zones_of_the_population_layer(tmp_path):
    toy = plain()
    toy.town(4000, 1000, 5000, 2000, 501)
    toy.town(7000, 1000, 8000, 2000, 499)
    study = write_plain(tmp_path, "", {"near": (4500, 199.5), "far": (7500, 200)}, toy)
    found = screen(study, homes_m=1000, min_people_per_km2=500)
    assert rows(found, "candidates")["reasons"].tolist() == [
        "Homes: 800 m away; the setback is 1,000 m.",
        "",
    ]
    found = screen(study, homes_m=1000)
    assert found.tables["proposals"].empty
    assert any(
        "No land meets every rule" in text and "min_people" in text for text in found.warnings
    )


def test_a_filter_keeps_rows_and_says_what_it_did_not_find(tmp_path):
    wells = [
        (5000, 400, "Well", 9),
        (5000, 500, "spring", 9),
        (5000, 350, "well", 1),
        (5000, 310, "pond", 9),
    ]
    lines = [
        "{2};{0:.8f};{1:.8f};{3}".format(*lonlat(x, y), *rest).replace(".", ",")
        for x, y, *rest in wells
    ]
    (tmp_path / "water.csv").write_text(
        "\n".join(["Kind;Longitude;Latitude;Depth", *lines, "well;;;9"]), "utf-16"
    )
    where = 'where = { kind = ["well", "sprung"], depth = { min = 5 } }'
    found = screen(write_plain(tmp_path, exclusion("water.csv", 200, where)), proposals=0)
    (check,) = found.tables["checks"].query("kind == 'setback'").itertuples()
    assert (check.measured, check.feature_row) == (pytest.approx(100, abs=0.01), 2)
    assert any(
        "No row has kind 'sprung'. Did you mean 'spring'?" in text for text in found.warnings
    )
    assert any("no position for 1 feature" in text and "rows 6" in text for text in found.warnings)


def test_errors_and_warnings_name_their_rule(tmp_path):
    save(tmp_path / "river.gpkg", [RIVER], kind=["river"])
    first = exclusion("river.gpkg", 5, 'name = "Banks"\nwhere = { kind = ["river", "canal"] }')
    warnings = screen(write_plain(tmp_path, first), proposals=0).warnings
    assert any("'canal'" in text and "Rule 'Banks'" in text for text in warnings)
    others = exclusion("river.gpkg", 5, 'name = "Wells"\nwhere = { depth = 1 }')
    others += exclusion("gone.gpkg", 5, 'name = "Parks"')
    with pytest.raises(InputError, match=r"'depth'.*Rule 'Wells'.*\n.*gone.gpkg.*Rule 'Parks'"):
        screen(write_plain(tmp_path, first + others))


def test_the_edge_of_the_search_rejects_nothing(tmp_path):
    toy = plain()
    toy.zones = [(box(-100, -100, 10_100, 100), 50)]
    found = screen(write_plain(tmp_path, "min_area_ha = 400", {"C": (5000, 1500)}, toy))
    assert found.tables["candidates"]["passed"].all()
    assert any("does not cover C" in text for text in found.warnings)


def test_a_boundary_may_have_cracks_and_lands_overseas(tmp_path):
    halves = [box(4000, -500, 5100, 500), box(5100.2, -500, 6000, 500)]
    overseas = gpd.GeoDataFrame(geometry=[box(-172, -50, -171, -49)], crs=4326)
    pd.concat([layer(halves), overseas]).to_file(tmp_path / "realm.gpkg")
    found = screen(write_plain(tmp_path), boundary="realm.gpkg", min_area_ha=150, proposals=0)
    assert found.tables["candidates"]["area_ha"].tolist() == pytest.approx([200], rel=1e-3)


def test_a_layer_that_excludes_nothing_is_warned_of(tmp_path):
    save(tmp_path / "aside.gpkg", [Point(0, 30_000)])
    save(tmp_path / "river.gpkg", [RIVER])
    found = screen(write_plain(tmp_path, exclusion("aside.gpkg", 50) + exclusion("river.gpkg", 0)))
    assert found.warnings[0].startswith("'aside' excludes none of the land")
    assert found.warnings[1].startswith("'river' has 1 feature with no area")


@pytest.mark.slow
def test_a_study_without_a_region_and_a_layer_from_a_url(tmp_path):
    save(tmp_path / "river.geojson", [RIVER])
    sites = "site,lon,lat / A,, / Near,{},{} / Far,{},{}".format(*lonlat(2900, 0), *lonlat(0, 0))
    with serving() as server:
        server.replies["/river.geojson"] = [Reply((tmp_path / "river.geojson").read_bytes())]
        url = f"{server.url}/river.geojson?key=secret"
        found = screen(write_study(tmp_path / "s", sites=sites), exclude={url: 200})
    assert rows(found, "candidates")["passed"].to_dict() == {"Near": False, "Far": True}
    assert len(found.tables["proposals"]) == 5
    assert "secret" not in json.dumps(found.options) + found.tables["sources"].to_csv()


@pytest.mark.parametrize(
    ("rules", "flags", "words"),
    [
        (
            exclusion("river.gpkg", 5, 'crs = "EPSG:32719"'),
            [],
            "river.gpkg: Its features lie nowhere near",
        ),
        (exclusion("swapped.geojson", 5), [], "seem to be swapped"),
        (exclusion("river.gpkg", 5, 'crs = "EPSG:0"'), [], "cannot be placed"),
        (exclusion("rivr.gpkg", 5), [], "key screening.exclude: 'rivr.gpkg' cannot be opened"),
        (exclusion("river.gpkg", 5, 'where = { kind = "rivr" }'), [], "Did you mean 'river'?"),
        (exclusion("river.gpkg", 5, 'where = { sort = "a" }'), [], "no column 'sort'"),
        (
            exclusion("river.gpkg", 5, "where = { kind = { least = 1 } }"),
            [],
            "This is not a filter",
        ),
        (exclusion("river.gpkg", 5, "setbak = 1"), [], "Did you mean 'setback_m'?"),
        (exclusion("river.gpkg", 5) * 2, [], "Two exclusions are called 'river'"),
        (exclusion("nan.geojson", 5), [], "nan.geojson, row 1: A coordinate is not a number"),
        (exclusion("study.toml", 5), [], "cannot be read"),
        (exclusion("supply.csv", 5), [], "one pair of coordinate columns"),
        ('boundary = "river.gpkg"', [], "only lines or points"),
        ("", ["--exclude", "lake.gpkg=5"], "--exclude: 'lake.gpkg' cannot be opened"),
        (
            "",
            ["--technology", "born"],
            "--technology: There is no technology 'born'. Did you mean 'burn'?",
        ),
        ("", ["--min-area-ha", "-1"], "--min-area-ha: -1.0 will not do"),
        ("", ["--homes-m", "nan"], "nan will not do"),
        ("", ["--setback", "river=5"], "There is no exclusion 'river'"),
        ("", ["--out", "sites.csv"], "is one of the study's tables"),
        ("", ["--out", "new.txt"], "ends in .csv"),
        ("", ["--out", "new.csv", "--update"], "the rows go to the study's own table"),
        (exclusion("river.gpkg", 5), ["--map-out", "river.gpkg"], "is one of the study's inputs"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(
    tmp_path, monkeypatch, capsys, rules, flags, words
):
    monkeypatch.chdir(write_plain(tmp_path, rules))
    save(tmp_path / "river.gpkg", [RIVER], 25832, kind=["river"])
    (tmp_path / "swapped.geojson").write_text(shapely.to_geojson(Point(49.5, 8.5)))
    line = {"type": "LineString", "coordinates": [[8.5, 49.5], [8.6, np.nan], [8.7, 49.5]]}
    (tmp_path / "nan.geojson").write_text(json.dumps(line))
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert main(["screen", ".", *flags]) == 2
    assert words in capsys.readouterr().err
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_check_can_name_a_missing_layer_and_an_unknown_technology(tmp_path):
    study = read_study(write_plain(tmp_path, 'technologies = "bury"' + exclusion("lake.gpkg", 5)))
    assert [p.column for p in screening_problems(study)] == [
        "screening.technologies",
        "screening.exclude",
    ]


def test_the_command_prints_text_or_json_and_writes_a_map(tmp_path, capsys):
    study = write_plain(tmp_path, exclusion("river.gpkg", 100))
    save(tmp_path / "river.gpkg", [RIVER])
    assert (
        main(
            ["screen", str(study), "--setback", "River=2500", "--map-out", str(tmp_path / "m.gpkg")]
        )
        == 0
    )
    assert "C fails screening.\n  river: " in capsys.readouterr().out
    assert len(gpd.read_file(tmp_path / "m.gpkg", layer="proposals")) == 5
    assert (
        gpd.read_file(tmp_path / "m.gpkg", layer="setbacks").covers(Point(lonlat(5000, 300))).all()
    )
    assert (
        main(
            [
                "screen",
                str(study),
                "--json",
                "--proposals",
                "0",
                "--map-out",
                str(tmp_path / "m.gpkg"),
            ]
        )
        == 0
    )
    document = json.loads(capsys.readouterr().out)
    assert (document["analysis"], document["run"], document["proposals"]) == (2, None, [])
    assert document["candidates"][0]["passed"] is True


def test_an_update_adds_the_proposals_and_closes_the_rejected(tmp_path):
    study = write_plain(tmp_path, exclusion("river.gpkg", 2500))
    save(tmp_path / "river.gpkg", [RIVER])
    found = screen(study, update=True, proposals=1)
    after, columns = read_study(study), ["site", "lon", "lat"]
    assert (
        after.sites[columns].iloc[-1].tolist() == found.tables["proposals"].loc[0, columns].tolist()
    )
    assert after.facilities["status"].tolist() == ["closed", "candidate"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_update_keeps_a_spreadsheet_s_ways(encoding):
    old = [
        "Our sites",
        "Latitude;Longitude;Site;Notes",
        '49,5;-8,5;A;"Grün; alt"',
        "",
        "49,5;8,56;C; =1+1",
        "",
    ]
    new = pd.DataFrame({"site": ["P1"], "name": ["New"], "lon": ["-8.25"], "lat": ["49.75"]})
    assert edited_csv("\r\n".join(old).encode(encoding), "sites", new, set(), "cp1252").decode(
        encoding
    ).split("\r\n") == [
        "Our sites",
        "Latitude;Longitude;Site;Notes;name",
        '49,5;-8,5;A;"Grün; alt";',
        ";;;;",
        "49,5;8,56;C; =1+1;",
        "49,75;-8,25;P1;;New",
        "",
    ]


@pytest.mark.slow
def test_an_update_that_would_break_the_study_is_undone(tmp_path):
    study = write_plain(tmp_path)
    files = {name: study / f"{name}.csv" for name in ("sites", "facilities")}
    destinations, found = ScreeningOutputs(read_study(study), files, update=True), screen(study)
    files["sites"].write_text(files["sites"].read_text() + "P1,8.5,49.5\n")  # Saved meanwhile.
    before = [file.read_bytes() for file in files.values()]
    with pytest.raises(InputError, match="left as it was"):
        destinations.write(found)
    assert [file.read_bytes() for file in files.values()] == before


@pytest.mark.slow
def test_sites_may_come_from_a_layer(tmp_path, capsys):
    study = write_plain(tmp_path, sites=None)
    save(study / "sites.gpkg", [Point(0, 0), Point(5000, 2500)], 25832, site=["A", "C"])
    assert screen(study, proposals=0).tables["candidates"]["road_m"].round().tolist() == [2500]
    before = (study / "facilities.csv").read_bytes()
    assert main(["screen", str(study), "--update", "--proposals", "1"]) == 0
    out = capsys.readouterr().out
    assert "1. Add these points to sites.gpkg" in out
    assert "below the last of facilities.csv:\nP1,burn\n" in out
    assert "Add a column headed status, and set status to closed in facilities.csv, row 2" in out
    assert (study / "facilities.csv").read_bytes() == before


@pytest.mark.shared
@pytest.mark.parametrize(
    ("region", "setback_m", "step"), [("ohio", 3000, 1), ("rhine-neckar", 400, 10)]
)
def test_proposals_in_a_real_region_keep_their_setback(tmp_path, region, setback_m, step):
    folder = ROOT.parent / "shared" / "regions" / region
    if not folder.exists():
        pytest.skip(f"{folder} is absent")
    study = folder / "study"
    if region == "ohio":  # Spread over their zones, its centres would leave no land at all.
        text = (study / "study.toml").read_text("utf-8").replace('"../', f'"{folder.as_posix()}/')
        study = tmp_path / "study"
        study.mkdir()
        for table in (folder / "study").glob("*.csv"):
            (study / table.name).write_bytes(table.read_bytes())
        text = text.replace("[region]", '[region]\npopulation_points = "addresses"')
        (study / "study.toml").write_text(text, "utf-8")
    found = screen(study, homes_m=setback_m, min_area_ha=20, max_road_m=800, results=tmp_path)
    if region == "ohio":
        table = gpd.read_file(folder / "blockgroup_centres_2020.csv").query("POPULATION != '0'")
        homes = gpd.GeoSeries.from_xy(
            table["LONGITUDE"].astype(float), table["LATITUDE"].astype(float), crs=4326
        )
    else:
        homes = gpd.read_file(folder / "population_2021_1km.gpkg").query("population > 0")
    places = found.tables["proposals"][["lon", "lat"]].to_numpy()
    assert len(places) == 5
    assert geodesic_m(places, homes, step).min() > setback_m
