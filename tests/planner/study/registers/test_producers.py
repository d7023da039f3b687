"""A register of producers in place of rows of `sites` and `supply`."""

import json
import logging

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import hazplan
from geodata.errors import InputError
from planner.study import expand
from planner.study.reader import read_study
from planner.study.units import tonnes_per
from tests.geodata.grid_town import grid_town
from tests.geodata.loopback import Reply, serving
from tests.geodata.toy import lonlat
from tests.studies import write_study

REGISTER = """\
Yearly returns, as published
ID,Firm,X,Y,Amount,Unit,Code,Received,Year
007,Acme,8.5,49.5,2000,kg,D001,0,2030
007,Acme,8.5,49.5,3,Tonnes,F003,0,2030
B,Bolt,8.6,49.5,10000,lbs,D001,0,2030
C,Coil,8.7,49.5,0,,D001,0,2030
D,Depot,,,500,t,K999,40,2030
"""
KEYS = {
    "file": "returns.csv", "site": "ID", "name": "Firm", "lon": "X", "lat": "Y", "amount": "Amount",
    "unit_column": "Unit", "material": "waste",
}  # fmt: skip
WHERE = "where = { Received = { max = 0 } }"
BOLT_T = 4.5359237


def section(more=WHERE, **keys):
    lines = (f"{key} = {json.dumps(value)}" for key, value in (KEYS | keys).items() if value)
    return "\n".join(["[[registers]]", *lines, more, ""])


def with_register(folder, toml=None, text=REGISTER, **tables):
    tables = {"sites": "site / Near / Far", "supply": None, "lanes": None} | tables
    write_study(folder, toml or section(), **tables)
    (folder / "returns.csv").write_text(text, "utf-8")
    return read_study(folder)


def tonnes(study):
    return study.supply.groupby("site")["tonnes"].sum().to_dict()


@pytest.mark.parametrize(
    ("unit", "each"),
    [("Metric Tons", 1), ("t/yr", 1), ("KG", 0.001), ("lbs.", 0.00045359237), ("short_tons", 0.90718474),
     ("U.S. tons", 0.90718474), ("long ton", 1.0160469088), ("tons", None), ("gallons", None)],
)  # fmt: skip
def test_units_are_read_in_their_usual_spellings(unit, each):
    assert tonnes_per(unit) == pytest.approx(each)


def test_rows_are_filtered_converted_and_added_up_and_check_says_so(tmp_path, caplog):
    study = with_register(tmp_path, lanes="from,to,km / 007,Near,1 / B,Near,1")
    assert tonnes(study) == pytest.approx({"007": 5, "B": BOLT_T})
    assert study.sites.set_index("site").loc["B", ["name", "lon"]].tolist() == ["Bolt", 8.6]
    assert study.sites["site"].tolist() == ["Near", "Far", "007", "B"]
    with caplog.at_level(logging.INFO, "hazplan"):
        assert hazplan.check(tmp_path) == ()
    assert caplog.messages == [
        "returns.csv: of 5 rows (509.5 t), kept 3 rows (9.5 t) at 2 sites. Added up 2 rows (5.0 t) "
        "into 1. Left out 1 row (500.0 t) by where, 1 row (0.0 t) with no waste."
    ]


def test_both_tables_add_to_it(tmp_path):
    study = with_register(
        tmp_path,
        f"periods = 2\n{section()}",
        sites="site,name,lon,lat,people / Near,,,, / Far,,,, / 007,,,,50 / B,Gate,8.61,49.5,",
        supply="site,material,period,tonnes / 007,waste,2,100 / Far,waste,,7",
    )
    sites = study.sites.set_index("site")[["name", "lon", "people"]].fillna(0)
    assert sites.loc[["007", "B"]].to_numpy().tolist() == [["Acme", 8.5, 50], ["Gate", 8.61, 0]]
    supply = expand.supply(study).to_pandas().groupby("site")["tonnes"].agg(sorted).to_dict()
    assert supply == {"007": [5, 105], "B": pytest.approx([BOLT_T] * 2), "Far": [7, 7]}


def test_codes_and_years_become_materials_and_periods(tmp_path):
    more = 'first_year = 2030\nmaterials = { D001 = "waste", F003 = "ash", K999 = "" }'
    keys = {"material": None, "material_column": "Code", "period": "Year"}
    toml = f"periods = 2\n{section(more, **keys)}"
    text = REGISTER.replace("F003,0,2030", "F003,0,2031")
    study = with_register(tmp_path, toml, text, materials="material / waste / ash")
    supply = expand.supply(study).to_pandas().query("tonnes > 0")
    rows = supply[["site", "material", "period"]].to_numpy().tolist()
    assert rows == [["007", "waste", 1], ["007", "ash", 2], ["B", "waste", 1]]
    assert "Left out 1 row (500.0 t) by their waste code" in study.accounts[0]


@pytest.mark.parametrize(
    ("keys", "edit", "message"),
    [
        (
            {},
            ("kg", "tons"),
            r"row 3, column unit: These units are unknown: 'tons' \(1 row\). 'tons' is ambiguous",
        ),
        ({"material": None, "material_column": "Code"}, (), r"'D001' \(2 rows\), 'F003' \(1 row\)"),
        ({"period": "Year"}, (), "periods are unknown: '2030'.*first_year"),
        ({"material": "wast"}, (), "key registers.material: .*Did you mean 'waste'"),
        ({"amount": "Amont"}, (), "returns.csv: There is no column 'Amont'. Did you mean"),
        ({"unit": "ton", "unit_column": None}, (), "'ton' is ambiguous"),
        ({"unit": "kg"}, (), "exactly one of unit and unit_column"),
        ({"amonut": "A"}, (), "no such key. Did you mean 'amount'"),
        ({"file": "return.csv"}, (), "key registers.file: .*Did you mean 'returns.csv'"),
        ({}, ("10000", "-1"), "row 5, column amount: -1 is not an amount"),
        ({}, ("B,Bolt", ",Bolt"), "row 5, column id: The id is blank"),
        ({}, ("8.5,49.5,3", "8.6,49.5,3"), "row 4: The producer '007' lies 7.2 km from .* row 3"),
        ({}, ("8.6,", "468000,"), "row 5, column x: 468000 is out of range.*set crs"),
    ],
)
def test_what_cannot_be_read_is_an_error(tmp_path, keys, edit, message):
    with pytest.raises(InputError, match=message):
        with_register(tmp_path, section(**keys), REGISTER.replace(*edit) if edit else REGISTER)


def test_a_blank_amount_is_warned_of(tmp_path):
    (blank,) = with_register(tmp_path, text=REGISTER.replace("10000", "n/a")).warnings
    assert "no amount in 1 row (5)" in blank


@pytest.mark.parametrize("file", ["r.xlsx", "r.gpkg", "r.csv"])
def test_a_register_may_be_a_workbook_or_a_layer_or_have_projected_places(tmp_path, file):
    rows = pd.DataFrame({"ID": [41, 41], "Amount": [1.5, 2.5], "E": 500_000, "N": 0})
    keys = dict.fromkeys(("name", "lon", "lat", "unit_column")) | {"unit": "tonnes", "file": file}
    if file == "r.gpkg":
        points = shapely.points(rows[["E", "N"]])
        gpd.GeoDataFrame(rows, geometry=points, crs=32632).to_file(tmp_path / file)
    else:
        (rows.to_csv if file == "r.csv" else rows.to_excel)(tmp_path / file, index=False)
        keys |= {"x": "E", "y": "N", "crs": "EPSG:32632"}
    study = with_register(tmp_path, section("", **keys))
    assert (tonnes(study), study.sites[["lon", "lat"]].iloc[-1].tolist()) == ({"41": 4}, [9, 0])


def test_a_refresh_picks_up_the_next_year_and_names_the_row_of_a_stray_producer(tmp_path):
    def year(amount, at=(0, 1000)):
        return [Reply("ID,X,Y,Amount\nP,{},{},{}\n".format(*lonlat(*at), amount).encode())]

    town, results = grid_town(tmp_path / "town"), tmp_path / "results"
    with serving() as server, (town / "study.toml").open("a", encoding="utf-8") as toml:
        url = f"{server.url}/r.csv"
        toml.write(section("", file=f"{url}?key=secret", name=None, unit_column=None, unit="t"))
        toml.flush()
        server.replies["/r.csv"] = year(10)
        assert hazplan.solve(town, results=results).plans[0].totals["cost"] == pytest.approx(
            1590, 1e-3
        )
        server.replies["/r.csv"] = year(20)
        assert hazplan.solve(town, results=results).plans[0].totals["cost"] == pytest.approx(
            1590, 1e-3
        )
        hazplan.refresh(town, results=results)
        assert hazplan.solve(town, results=results).plans[0].totals["cost"] == pytest.approx(
            1630, 1e-3
        )
        assert len(server.requests) == 2
        server.replies["/r.csv"] = year(20, at=(0, 30_000))
        with pytest.raises(InputError, match=f"{url}, row 2: Site 'P' is outside the roads"):
            hazplan.refresh(town, results=results)
    page = hazplan.report(town, results=results).read_text("utf-8")
    assert ("r.csv" in page, "secret" in page, (town / "results").exists()) == (True, False, False)


def test_a_register_with_only_a_header_is_not_blamed_on_a_filter(tmp_path):
    with pytest.raises(InputError, match="None of its rows has any waste"):
        with_register(tmp_path, section(""), "ID,Firm,X,Y,Amount,Unit\n")
