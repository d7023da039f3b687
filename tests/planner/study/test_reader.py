"""Reading a study: the same result however it was saved, or a message that names the cause."""

import pytest

from geodata.errors import InputError
from planner.study.reader import read_study
from planner.study.settings import parse_settings
from tests.studies import make_study, write_study

REGION = '[region]\nroads = "r.osm"\npopulation = "p.gpkg"\npopulation_column = "n"'


def problems(folder, **tables):
    with pytest.raises(InputError) as raised:
        make_study(folder, **tables)
    return raised.value.problems


def test_every_problem_is_reported_at_once_and_only_once(tmp_path):
    found = problems(
        tmp_path,
        toml='objectives = ["cots"]\nperiod = 2',
        supply="site,material,tonnes / A,wsate,100 / A,waste,-5 / Near,waste,",
        technologies="technology,role,capcity / burn,dispose,1",
        lanes="from,to,km / A,Near,ten / A,Far,1 / A,Far,2",
    )
    assert [(p.file, p.row, p.column) for p in found] == [
        ("study.toml", 2, "objectives"),
        ("study.toml", 3, "period"),
        ("supply.csv", 2, "material"),
        ("supply.csv", 3, "tonnes"),
        ("supply.csv", 4, "tonnes"),
        ("technologies.csv", 1, "capcity"),
        ("technologies.csv", 2, "role"),
        ("lanes.csv", 2, "km"),
        ("lanes.csv", 4, "from"),
    ]
    assert all(problem.fix for problem in found)
    text = " ".join(map(str, found))
    for meant in ("cost", "periods", "waste", "capacity", "disposal"):
        assert f"Did you mean '{meant}'?" in text


@pytest.mark.parametrize(
    ("words", "tables"),
    [
        ("lane.csv: A study has no such table. Did you mean 'lanes.csv'?", {"lanes": None, "lane": "from,to,km"}),
        ("Did you mean 'rules.csv'?", {"rulse": "rule,what,max"}),
        ("matches nothing", {"supply": "site,material,tonnes / A,waste,x", "rules": "rule,what,max / r,sold,1"}),
        ("recipes.csv: The table is missing", {"recipes": None}),
        ("supply.csv, row 1, column tonnes: This required column", {"supply": "site,material / A,waste"}),
        ("It belongs in technologies, facilities, storage", {"sites": "site,capacity / A,1 / Near, / Far,"}),
        ("Two columns have this name", {"lanes": "from,to,km,KM / A,Near,1,2"}),
        ("Another column already gives lon", {"sites": "site,lon,lng,lat / A,1,1,1 / Near,,, / Far,,,"}),
        ("row 2: The row has 4 cells", {"supply": "site,material,tonnes / A,waste,1,234"}),
        ("row 2: The row cannot be split", {"sites": 'site,name / A,"Open / Near,x / Far,y'}),
        ("'1,234' is ambiguous", {"supply": "site;material;tonnes / A;waste;1,234"}),
        ("'1.234' is ambiguous", {"supply": "site;material;tonnes / A;waste;1.234"}),
        ("'nan' is not a number", {"supply": "site,material,tonnes / A,waste,nan"}),
        ("inf is not finite", {"supply": "site,material,tonnes / A,waste,inf"}),
        ("1e30 is too large. Write inf", {"technologies": "technology,role,capacity / burn,disposal,1e30"}),
        ("1.5 is not a whole number", {"technologies": "technology,role,max_modules / burn,disposal,1.5"}),
        ("column lat: 95 is out of range", {"sites": "site,lon,lat / A,1,95 / Near,, / Far,,"}),
        ("row 2, column lon: The coordinate is missing", {"toml": REGION}),
        ("lanes.csv, row 2, column people", {"toml": REGION}),
        ("key band_m: There is no such key. Move it below [region]", {"toml": "band_m = 5"}),
        ("key region.periods: There is no such key. Move it above", {"toml": REGION + "\nperiods = 2"}),
        ("study.toml, row 2: This is not TOML", {"toml": "discount_rate = 0,05"}),
        ("The study has 1 period.", {"supply": "site,material,period,tonnes / A,waste,2,1"}),
        ("both apply in period 1 of scenario 'x'", {
            "scenarios": "scenario,probability / x,1",
            "supply": "site,material,period,scenario,tonnes / A,waste,1,,1 / A,waste,,x,2",
        }),
        ("sum to 0.9", {"scenarios": "scenario,probability / x,0.5 / y,0.4"}),
        ("An output needs a yield", {"recipes": "technology,input,output / burn,waste,waste"}),
        ("Buying needs a site", {"markets": "material,direction,price / waste,buy,1"}),
        ("min exceeds max", {"rules": "rule,what,min,max / r,shipped,2,1"}),
        ("technology goes only with", {"rules": "rule,what,technology,max / r,shipped,burn,1"}),
        ("material does not go with built", {"rules": "rule,what,material,max / r,built,waste,1"}),
        ("'all' is not a period", {"rules": "rule,what,period,max / r,shipped,all,1"}),
        ("'Farr' is not in sites.csv", {"rules": "rule,what,site,max / r,processed,Near|Farr,1"}),
        ("The rule 'r' matches nothing", {"rules": "rule,what,site,max / r,shipped,Near,1"}),
        ("is not open", {"storage": "site,material,initial,needs / Near,waste,5,burn"}),
        ("facilities.csv has no 'burn' at 'A'", {"storage": "site,material,needs / A,waste,burn"}),
    ],
)  # fmt: skip
def test_a_fault_is_named(tmp_path, words, tables):
    assert words in "\n".join(map(str, problems(tmp_path, **tables)))


CLEAN = "site,material,tonnes\nÑuñoa,waste,1250.5\n007,waste,2000\nNA,waste,3\n"
SITES = "site / Ñuñoa / 007 / NA / A / Near / Far"


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("Ñ", "N\u0303").encode(),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(",", "\t").encode(),
        ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ",")).encode(),
        CLEAN.replace(",", ";").replace("1250.5", "1.250,5").replace("2000", "2.000").encode(),
        CLEAN.replace("1250.5", '"1,250.5"').replace("2000", '"2,000"').encode(),
        CLEAN.replace("1250.5", "1\u00a0250.5").encode(),
        CLEAN.replace("site,material,tonnes", 'Site , " MATERIAL" ,Tonnes').encode(),
        ("Supply for 2030, by site,\n\n" + CLEAN + ",,\n\n").encode(),
        CLEAN.replace("\n", ",,\n").encode(),
        CLEAN.replace("tonnes", "tonnes,Notes").replace("2000", '2000,"a, b\nc"').encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, saved):
    (write_study(tmp_path, sites=SITES) / "supply.csv").write_bytes(saved)
    supply = read_study(tmp_path).supply
    assert supply[["site", "tonnes"]].to_numpy().tolist() == [
        ["Ñuñoa", 1250.5],
        ["007", 2000],
        ["NA", 3],
    ]


def test_rows_are_numbered_as_in_the_file(tmp_path):
    (problem,) = problems(tmp_path, supply="A title /  / site,material,tonnes /  / A,waste,x")
    assert problem.row == 5


@pytest.mark.parametrize(
    ("words", "tables"),
    [
        ("budget.csv is not one of a study's tables", {"budget": "a,b"}),
        ("plans.csv is not one of", {"lanes": None, "plans": "plan,from,to,km"}),
        ("the input vanishes", {"technologies": "technology,role / burn,treatment"}),
        ("lanes.csv, row 3: unused", {"lanes": "from,to,km / A,Near,1 / Near,A,1"}),
        ("accepts nothing", {"recipes": "technology,input,site / burn,waste,Near"}),
    ],
)
def test_doubtful_rows_get_a_warning(tmp_path, words, tables):
    assert words in "\n".join(make_study(tmp_path, **tables).warnings)


def test_a_clean_study_gets_no_warning(tmp_path):
    assert make_study(tmp_path).warnings == ()


def test_empty_settings_are_an_error(tmp_path):
    toml = write_study(tmp_path) / "study.toml"
    toml.write_bytes(b"")
    with pytest.raises(InputError, match="empty"):
        read_study(tmp_path)


@pytest.mark.parametrize(
    ("line", "key"),
    [("band_m = true", "region.band_m"), ("population_no_data = [false]", "region.population_no_data")],
)  # fmt: skip
def test_true_or_false_is_not_taken_for_a_number(line, key):
    with pytest.raises(InputError, match="It should be a number") as raised:
        parse_settings(f"format = 1\n{REGION}\n{line}")
    assert [(problem.row, problem.column) for problem in raised.value.problems] == [(6, key)]
