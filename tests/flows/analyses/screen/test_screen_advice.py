"""What `screen` tells a user who must act on it."""

import openpyxl
import pytest

from flows.analyses.screen.screen_report import _km2
from hazplan import screen
from hazplan._cli.main import main
from hazplan._new_study import move_tables_to_workbook
from planner.study.reader import read_study
from tests.geodata.toy import osm_xml
from tests.screening import write_plain
from tests.test_docs import blocks


@pytest.mark.slow
def test_the_steps_for_a_workbook_can_be_followed(tmp_path, capsys):
    study = write_plain(tmp_path / "s", "max_road_m = 100\nproposals = 1")
    move_tables_to_workbook(study)
    sites = read_study(study).sites
    book = openpyxl.load_workbook(study / "study.xlsx")
    del book["sites"]
    sheet = book.create_sheet("Sites")
    for row in (["Ours"], [None, "Latitude", "City", "Site", "Longitude"]):
        sheet.append(row)
    for site in sites.itertuples():
        sheet.append([None, site.lat, "Town", site.site, site.lon])
    book.save(study / "study.xlsx")
    before = (study / "study.xlsx").read_bytes()

    assert main(["screen", str(study), "--update", "--out", str(tmp_path / "new.csv")]) == 0
    out, err = capsys.readouterr()
    assert (study / "study.xlsx").read_bytes() == before
    assert "not updated" in err
    assert "--update" not in out
    assert "Set status to closed in sheet facilities of study.xlsx, row 2 (C)." in out
    pasted = {}
    for name in ("Sites", "facilities"):
        pasted[name] = out.split(f"sheet {name} of study.xlsx, from column A:\n")[1].split("\n")[0]
        book[name].append([cell or None for cell in pasted[name].split("\t")])
    book.save(study / "study.xlsx")
    after = read_study(study)
    assert after.sites.iloc[-1][["site", "lon", "lat"]].tolist() == [
        "P1",
        pytest.approx(8.57, abs=0.08),
        pytest.approx(49.5, abs=0.01),
    ]
    assert after.facilities["site"].tolist() == ["C", "P1"]
    written = (tmp_path / "new.csv").read_text().splitlines()
    assert written == [",Latitude,City,Site,Longitude", pasted["Sites"].replace("\t", ",")]


def test_rules_that_are_laxer_than_they_look_are_warned_of(tmp_path):
    study = write_plain(tmp_path, "proposals = 0")
    toml = study / "study.toml"
    toml.write_text(toml.read_text().replace("[region]", "[region]\nmax_snap_m = 6000"))
    warnings = " ".join(screen(study, homes_m=10).warnings)
    assert "Homes are the only exclusion" in warnings
    assert "6,000 m from a road, only because max_snap_m" in warnings
    assert "only because" not in " ".join(screen(study, max_road_m=500).warnings)


def test_the_manual_s_airports_and_water_from_an_unsorted_osm_file(tmp_path, capsys):
    def square(x):
        return [(x, 100), (x + 500, 100), (x + 500, 600), (x, 600), (x, 100)]

    rules = blocks("docs/questions/screening.md", "toml")[1].replace(".osm.pbf", ".osm")
    places = {"runway": (2200, 300), "lake": (8200, 300), "field": (6000, 300)}
    study = write_plain(tmp_path, f"proposals = 0\n{rules}", places)
    ways = [(square(2000), {"aeroway": "aerodrome"}), (square(8000), {"natural": "water"})]
    lines = osm_xml(ways).split("\n")
    lines[2:10] = lines[2:10][::-1]
    (study / "region.osm").write_text("\n".join(lines))
    assert main(["screen", str(study)]) == 0
    out, err = capsys.readouterr()
    assert "1 of 3: field." in out
    assert "runway fails screening.\n  Airports: inside;" in out
    assert "lake fails screening.\n  Water: inside;" in out
    assert "only exclusion" not in err


def test_a_sliver_is_no_land():
    assert [_km2(km2) for km2 in (2.797e-06, 0.126, 1234.5678)] == ["0", "0.13", "1,235"]
