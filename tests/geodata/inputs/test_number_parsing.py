"""Coordinates, money, codes and encodings as people and their programs write them."""

import pytest

from geodata.errors import InputError
from geodata.inputs.number_parsing import parse_angle
from tests.studies import TWO_BURNERS, make_study


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("8°03'36\"E", 8.06), ("8° 3\u2032 36\u2033 W", -8.06), ("W 8 03 36", -8.06),
        ("8º03,6'", 8.06), ("-0°30'", -0.5), ("8d03m36sE", 8.06), ("8:03:36", 8.06),
        ("8.06°W", -8.06), ("8.06E", 8.06), ("8°03'36''", 8.06),
        ("8°03'36\"N", None), ("-8°03'W", None), ("8°61'", None), ("8.5°03'", None), ("8°O", None),
    ],
)  # fmt: skip
def test_longitudes(text, degrees):
    assert parse_angle(text, "lon") == pytest.approx(degrees)


def test_degrees_and_minutes_in_the_wrong_column_are_refused(tmp_path):
    sites = "site,lon,lat / A,50°30'N,8°15'E / Near,, / Far,,"
    with pytest.raises(InputError, match=r"row 2, column lon: .* on the other axis. Swap"):
        make_study(tmp_path, sites=sites)
    study = make_study(tmp_path, sites=sites.replace("lon,lat", "lat,lon"))
    assert study.sites[["lon", "lat"]].iloc[0].tolist() == [8.25, 50.5]


def test_eastings_and_northings_need_their_crs(tmp_path):
    sites = "site,Easting,Northing,lon,lat / A,500000,0,, / Near,,,9.1,0.1 / Far,,,,"
    study = make_study(tmp_path, toml='crs = "EPSG:32632"', sites=sites)
    assert study.sites[["lon", "lat"]][:2].to_numpy().tolist() == [[9, 0], [9.1, 0.1]]
    region = '[region]\nroads = "r"\npopulation = "p"'
    for toml, message in ((region, "but not their CRS"), ('crs = "UTM"', "not a known CRS")):
        with pytest.raises(InputError, match=message):
            make_study(tmp_path, toml=toml, sites="site,x,y / A,500000,0 / Near,1,1 / Far,2,2")


@pytest.mark.parametrize(
    ("cell", "money"),
    [('"600,000"', 6e5), ('"$1,200.50"', 1200.5), ("12.5 €", 12.5), ("-£5", -5), ("(US$ 7)", -7),
     (" $ - ", 0), ('"$1,200"', 1200)],
)  # fmt: skip
def test_money(tmp_path, cell, money):
    study = make_study(tmp_path, technologies=f"technology,role,cost / burn,disposal,{cell}")
    assert (study.technologies["cost"].item(), study.warnings) == (money, ())


def test_two_currencies_are_refused_and_tonnes_have_none(tmp_path):
    tables = {
        "materials": "material,haul_cost / waste,€1",
        "supply": "site,material,tonnes / A,waste,€100",
        "technologies": "technology,role,cost / burn,disposal,$5",
    }
    with pytest.raises(InputError) as error:
        make_study(tmp_path, **tables)
    tonnes, money = (problem.message for problem in error.value.problems)
    assert tonnes == "'€100' is not a number."
    assert money == "This is in $, but materials.csv, row 2, is in €."


def test_a_stated_decimal_mark_settles_what_the_file_does_not(tmp_path):
    supply, comma = 'site,material,tonnes / A,waste,"1,234"', 'decimal_mark = ","'
    assumed = make_study(tmp_path, supply=supply)
    assert assumed.supply["tonnes"].item() == 1234
    assert "1,234 was read as 1234. If the comma is a decimal mark" in assumed.warnings[0]
    lanes = "from,to,km / A,Near,10.25 / A,Far,1.234"
    stated = make_study(tmp_path, toml=comma, supply=supply, lanes=lanes)
    assert (stated.supply["tonnes"].item(), stated.warnings) == (1.234, ())
    assert stated.lanes["km"].tolist() == [10.25, 1.234]


@pytest.mark.parametrize(
    ("cell", "code"), [("D/E", "D"), ("(c/d)", "C"), ("B1000C", "B"), ("(E)", "E"), ("(-)", "none")]
)
def test_a_tunnel_code_as_a_transport_document_prints_it(tmp_path, cell, code):
    study = make_study(tmp_path, materials=f"material,adr_tunnel_code / waste,{cell}")
    assert study.materials["adr_tunnel_code"].item() == code


@pytest.mark.parametrize("column", ["unit of measure / Pounds", "measured in / kg", "UOM / G"])
def test_amounts_in_another_unit_are_refused(tmp_path, column):
    header, unit = column.split(" / ")
    with pytest.raises(InputError, match=f"amounts in {unit}, but they are read as tonnes"):
        make_study(tmp_path, supply=f"site,material,tonnes,{header} / A,waste,100,{unit}")
    assert not make_study(tmp_path, supply=f"site,material,tonnes,{header} / A,waste,9,t").warnings


def test_the_advice_on_repeated_supply_loses_no_tonnes(tmp_path):
    with pytest.raises(InputError, match=r"row 3.*Add their tonnes up"):
        make_study(tmp_path, supply=TWO_BURNERS["supply"] + " / A,waste,100")
