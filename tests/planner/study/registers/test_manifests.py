"""Registers that list shipments, and registers that give facilities."""

import re
import tomllib

import pandas as pd
import pytest

import hazplan
from geodata.errors import InputError
from planner.study import expand
from planner.study.input_diff import changed_model_inputs
from planner.study.reader import read_study
from tests.studies import ROOT, make_study, write_study

OHIO = ROOT.parent / "shared" / "regions" / "ohio"
MANIFESTS = """\
From,X,Y,To,ToX,ToY,Tonnes,Method,Year
Acme,8.5,49.5,PLANT00017,8.7,49.5,10,D10,2030
Acme,8.5,49.5,PLANT00017,8.7,49.5,5,D10,2030
Acme,8.5,49.9,PLANT00017,8.9,49.5,4,D10,2030
Bolt,8.6,49.5,DUMP000555,8.8,49.6,20,D1,2030
PLANT00017,8.7,49.5,DUMP000555,8.8,49.6,3,D1,2030
"""
SHIPPED = """
[[registers]]
file = "list.csv"
site = "From"
lon = "X"
lat = "Y"
to = "To"
to_lon = "ToX"
to_lat = "ToY"
amount = "Tonnes"
unit = "tonne"
material = "waste"
"""
BY_METHOD = """technology_column = "Method"
technologies = { D10 = "burn", D1 = "bury" }
capacity_factor = 2
"""
PLANTS = "Id,In,Most\nP,100,150\nQ,40,\nNew,0,80\nA,0,\n"
LISTED = """
[[registers]]
file = "list.csv"
site = "Id"
amount = "In"
unit = "tonne"
technology = "burn"
capacity = "Most"
"""
FACTOR = "capacity_factor = 1.5\n"


def study_of(folder, toml, text, **tables):
    usual = {
        "technologies": "technology,role,fixed_cost,max_modules / burn,disposal,9,3 / bury,disposal,9,3",
        "recipes": "technology,input / burn,waste / bury,waste",
        **dict.fromkeys(("sites", "supply", "facilities", "lanes")),
    }
    write_study(folder, toml, **usual | tables)
    (folder / "list.csv").write_text(text, "utf-8")
    return read_study(folder)


def listed_plants(folder, toml=LISTED + FACTOR, **tables):
    return study_of(
        folder, toml, PLANTS, sites="site / A", supply="site,material,tonnes / A,waste,1", **tables
    )


def cells(rows, *columns):
    return sorted(map(tuple, rows[list(columns)].fillna(-1).to_numpy().tolist()))


def test_typed_shipments_add_up_and_change_no_plan(tmp_path):
    before = make_study(tmp_path)
    study = make_study(
        tmp_path, shipments="from,to,material,tonnes / A,Far,waste,3 / A,Far,waste,4"
    )
    assert cells(expand.shipments(study).to_pandas(), "to", "tonnes") == [("Far", 7)]
    assert changed_model_inputs(before, study) == []


def test_manifests_give_shipments_supply_and_plants(tmp_path):
    study = study_of(tmp_path, SHIPPED + BY_METHOD, MANIFESTS)
    south, north = "Acme (49.500, 8.500)", "Acme (49.900, 8.500)"
    assert cells(study.shipments, "from", "to", "tonnes") == [
        (south, "PLANT00017", 15),
        (north, "PLANT00017", 4),
        ("Bolt", "DUMP000555", 20),
        ("PLANT00017", "DUMP000555", 3),
    ]
    assert cells(study.supply, "site", "tonnes") == [(south, 15), (north, 4), ("Bolt", 20)]
    assert cells(study.facilities, "site", "technology", "status", "capacity") == [
        ("DUMP000555", "bury", "open", 46),
        ("PLANT00017", "burn", "open", 38),
    ]
    assert study.sites.set_index("site").at["PLANT00017", "lon"] == 8.7
    assert "'PLANT00017' (1 row, up to 14.5 km away)" in " ".join(study.warnings)
    assert "3.0 t are no supply" in " ".join(study.accounts)


def test_a_receiver_without_an_id_keeps_its_tonnes_but_is_no_plant(tmp_path):
    study = study_of(tmp_path, SHIPPED + BY_METHOD, MANIFESTS + "Bolt,0,0,,9,49,2,D1,2030\n")
    assert ("Bolt", "unknown (49.000, 9.000)", 2) in cells(study.shipments, "from", "to", "tonnes")
    assert len(study.facilities) == 2


def test_a_candidate_does_not_take_away_its_sites_waste(tmp_path):
    facilities = "site,technology / Bolt,burn / PLANT00017,burn"
    study = study_of(tmp_path, SHIPPED, MANIFESTS, facilities=facilities)
    assert study.supply["tonnes"].sum() == 39


def test_the_shipments_are_those_of_the_latest_period(tmp_path):
    text = MANIFESTS + "Bolt,8.6,49.5,DUMP000555,8.8,49.6,7,D1,2031\n"
    with pytest.raises(InputError, match="years 2030, 2031"):
        study_of(tmp_path, SHIPPED + BY_METHOD, text)
    toml = f'periods = 2\n{SHIPPED}{BY_METHOD}period = "Year"\nfirst_year = 2030'
    assert cells(study_of(tmp_path, toml, text).shipments, "from", "tonnes") == [("Bolt", 7)]


def test_a_mistyped_id_does_not_become_a_plant(tmp_path):
    text = MANIFESTS + "Bolt,8.6,49.5,PLANT0O017,8.71,49.5,1,D10,2030\n"
    with pytest.raises(InputError, match="look mistyped") as error:
        study_of(tmp_path, SHIPPED + BY_METHOD, text)
    correction = re.search(r"ids = {.*}", str(error.value))[0]
    study = study_of(tmp_path, SHIPPED + BY_METHOD + correction, text)
    assert cells(study.facilities, "site", "capacity") == [("DUMP000555", 46), ("PLANT00017", 40)]


def test_waste_in_two_registers_is_not_counted_twice(tmp_path):
    (tmp_path / "made.csv").write_text("Id,Made\nBolt,21\n")
    made = '[[registers]]\nfile = "made.csv"\nsite = "Id"\namount = "Made"\nunit = "tonne"\nmaterial = "waste"'
    with pytest.raises(InputError, match="have other supply too: 'Bolt'"):
        study_of(tmp_path, made + SHIPPED + BY_METHOD, MANIFESTS)
    study = study_of(tmp_path, f'{made}{SHIPPED}{BY_METHOD}supply = "where missing"', MANIFESTS)
    assert study.supply["tonnes"].sum() == 21 + 19


def test_a_list_of_plants_gives_open_facilities_that_are_paid_for(tmp_path):
    rows = listed_plants(tmp_path).facilities
    assert cells(rows, "site", "capacity", "received") == [
        ("New", 80, 0),
        ("P", 150, 100),
        ("Q", 60, 40),
    ]
    assert set(cells(rows, "status", "fixed_cost", "max_modules")) == {("open", 0, 1)}
    with pytest.raises(InputError, match="'Q' has no capacity"):
        listed_plants(tmp_path, LISTED)


def test_the_studys_own_rows_amend_single_plants(tmp_path):
    own = "site,technology,status,capacity / P,burn,,500 / Q,bury,open, / New,bury,candidate, / A,bury,,"
    rows = listed_plants(tmp_path, facilities=own).facilities
    assert cells(rows, "site", "technology", "status", "capacity", "received", "fixed_cost") == [
        ("A", "bury", "candidate", -1, -1, -1),
        ("New", "burn", "open", 80, 0, 0),
        ("New", "bury", "candidate", -1, -1, -1),
        ("P", "burn", "open", 500, 100, 0),
        ("Q", "bury", "open", 60, 40, 0),
    ]
    with pytest.raises(InputError, match="Write open if this is what stands there instead"):
        listed_plants(tmp_path, facilities="site,technology / Q,bury")


def from_the_manual(file):
    """The manual's section for one of Ohio's files, with that file's path."""
    blocks = re.findall(
        r"```toml\n(.*?)```", (ROOT / "docs/input/shipments.md").read_text(), re.DOTALL
    )
    block = next(block for block in blocks if file in block)
    return block.replace(f'"{file}"', f'"{(OHIO / file).as_posix()}"')


OHIO_TABLES = {
    "materials": "material,haul_cost / hazardous waste,1",
    "technologies": "technology,role / treatment,disposal",
    "recipes": "technology,input / treatment,hazardous waste",
    "supply": None,
    "lanes": None,
}
needs_ohio = pytest.mark.skipif(not OHIO.exists(), reason="The shared regions are not here.")


@pytest.mark.shared
@needs_ohio
def test_ohios_receivers_are_read_from_its_register(tmp_path):
    toml = from_the_manual("rcra_biennial_2023.csv")
    study = read_study(write_study(tmp_path, toml, **OHIO_TABLES, sites=None, facilities=None))
    received = pd.read_csv(OHIO / "rcra_biennial_2023.csv")["BR_RECEIVE_TONS"]
    assert study.facilities["status"].tolist() == ["open"] * 22
    assert study.facilities["received"].sum() == pytest.approx(received.sum() * 0.90718474)


@pytest.mark.shared
@needs_ohio
def test_ohios_import_manifests_come_through_gateways(tmp_path):
    register = from_the_manual("import_manifests.csv")
    region = f"""
[region]
roads = "{OHIO.as_posix()}/roads.graphml.gz"
population = "{OHIO.as_posix()}/blockgroup_centres_2020.csv"
population_column = "POPULATION"
max_snap_m = 60000
routes = 1
"""
    sites = "site,lon,lat,gateway / Toledo,-83.52,41.73,true / Conneaut,-80.52,41.93,true"
    facilities = "site,technology,status / OHD042319244,treatment,open"
    write_study(tmp_path, register + region, **OHIO_TABLES, sites=sites, facilities=facilities)
    study, rows = read_study(tmp_path), pd.read_csv(OHIO / "import_manifests.csv")
    each = tomllib.loads(register)["registers"][0]["units"]
    each |= {"P - Pounds": 0.00045359237, "K - Kilograms": 0.001}
    plain_t = (rows["QUANTITY"] * rows["UNIT"].map(each)).sum() / 5
    assert study.shipments["tonnes"].sum() == pytest.approx(plain_t)
    assert study.supply["tonnes"].sum() == pytest.approx(plain_t)
    assert re.search(r"of 1,512 rows .* kept 1,502 rows .* Left out 10 rows", study.accounts[0])
    warnings = " ".join(hazplan.check(tmp_path))
    for site in ("0HD005048947", "ODH042319244", "OHD005043947", "OHD04319244", "OHD00816629"):
        assert f"'{site}'" in warnings
    hazplan.refresh(tmp_path)
    outside = hazplan.sql(tmp_path, "SELECT site FROM snapshot_sites WHERE gateway != site")
    assert set(outside["site"]) == set(study.shipments["from"])


def test_a_remedy_for_a_register_s_plant_is_a_row_in_the_study_s_own_table(tmp_path):
    tables = {
        "sites": "site / A",
        "supply": "site,material,tonnes / A,waste,200",
        "lanes": "from,to,km / A,P,1",
    }
    study_of(tmp_path, LISTED + FACTOR, PLANTS, **tables)
    with pytest.raises(hazplan.NoPlanError) as error:
        hazplan.solve(tmp_path)
    assert "in facilities.csv, add a row for 'P' and 'burn' (list.csv, row 2)" in str(error.value)
    (change,) = error.value.remedies[0]
    columns, values = zip(*change.cells, strict=True)
    facilities = f"{','.join(columns)} / {','.join(map(str, values))}"
    study_of(tmp_path, LISTED + FACTOR, PLANTS, **tables, facilities=facilities)
    assert hazplan.solve(tmp_path).plans[0].shipments["tonnes"].sum() == pytest.approx(200)


def test_rows_that_are_left_out_show_which_id_is_mistyped(tmp_path):
    text = MANIFESTS + "Bolt,x,999,,,,1,D10,2030\nBolt,8.6,49.5,PLANT0O017,8.71,49.5,1,D10,2031\n"
    study = study_of(
        tmp_path, SHIPPED + "where = { Year = 2031 }", text, facilities="site,technology"
    )
    assert '"PLANT0O017" = "PLANT00017"' in " ".join(study.warnings)


def test_an_id_in_full_width_letters_is_the_same_site(tmp_path):
    wide = "".join(chr(ord(letter) + 0xFEE0) for letter in "DUMP")
    text = MANIFESTS + f"Bolt,8.6,49.5,{wide}000555,8.8,49.6,1,D1,2030\n"
    study = study_of(tmp_path, SHIPPED + BY_METHOD, text)
    assert cells(study.facilities, "site", "capacity") == [("DUMP000555", 48), ("PLANT00017", 38)]


@pytest.mark.shared
@needs_ohio
def test_one_year_of_ohios_manifests_shows_its_mistyped_id(tmp_path):
    toml = from_the_manual("import_manifests.csv")
    toml = toml.replace("periods_covered = 5", "where = { YEAR = 2012 }")
    write_study(tmp_path, toml, **OHIO_TABLES, sites=None, facilities="site,technology")
    assert '"OHD005043947" = "OHD005048947"' in " ".join(read_study(tmp_path).warnings)


def test_the_table_of_shipments_takes_no_supply_from_a_register(tmp_path):
    study = study_of(
        tmp_path,
        SHIPPED,
        MANIFESTS,
        facilities="site,technology / Bolt,burn",
        shipments="from,to,material,tonnes / PLANT00017,Bolt,waste,1",
    )
    assert ("Bolt", 20) in cells(study.supply, "site", "tonnes")
