"""Slips that are made in a first study, and what is said of each."""

import numpy as np
import pytest

from geodata.errors import InputError, Problem
from geodata.inputs.coordinate_outliers import find_outliers, likely_typo
from geodata.messages import suggest_column
from hazplan._cli.main import build_parser, main, problem_list
from planner.study.settings import Settings
from tests.screening import write_plain
from tests.studies import make_study, write_study

COLUMBUS = "site,lon,lat / A,-83,40 / Near,-82.9,39.95 / Far,-83.1,40.05"


def refusal(folder, **tables):
    with pytest.raises(InputError) as caught:
        make_study(folder, **tables)
    return caught.value


def test_a_lost_sign_and_a_swap_are_warned_of_with_the_right_pair(tmp_path):
    sites = f"{COLUMBUS} / B,-83,40.1 / E,82.86,39.995 / S,39.83,-82.95 / Z,0,0 / U,,"
    sign, swap, zero = make_study(tmp_path, sites=sites).warnings
    assert sign.startswith("sites.csv, row 6: site 'E' is 10,994 km")
    assert "wrong sign on its lon. Write lon -82.86 and lat 39.995 to put it among" in sign
    assert "swapped. Write lon -82.95 and lat 39.83" in swap
    assert zero.endswith("km from the other sites. Check its lon and lat.")


@pytest.mark.parametrize(
    ("places", "far"),
    [
        ([(-83, 40), (-83.1, 40), (-83, 40.1), (-87.6, 41.9)], []),  # A plant in the next state.
        ([(-122, 37), (-74, 41), (-87, 42), (-95, 30), (-80, 26)], []),
        ([(179.9, -17), (-179.9, -17), (178.4, -18)], []),
        ([(-0.1, 51.5), (0.1, 51.5), (-0.2, 51.4)], []),
        ([(-1.5, 53.8), (-1.6, 53.8), (-1.4, 53.7), (1.5, 53.8)], [3]),
        ([(-83, 40), (83, 40)], []),
    ],
)
def test_only_strays_are_doubted(places, far):
    assert [stray.at for stray in find_outliers(np.array(places, float))] == far


def test_a_swap_is_named_even_if_it_ends_beside_the_roads():
    roads = np.array([(-83.2, 39.87), (-82.8, 40.1)])
    assert likely_typo(39.83, -82.95, roads)[1:] == (-82.95, 39.83)
    assert likely_typo(-84, 39, roads) is None


def test_check_says_what_it_leaves_to_refresh(tmp_path, capsys):
    assert main(["check", str(write_plain(tmp_path / "a"))]) == 0
    assert "Distances to roads are tested by: hazplan refresh" in capsys.readouterr().out
    assert main(["check", str(write_study(tmp_path / "b"))]) == 0
    assert capsys.readouterr().out == "The study is valid.\n"


@pytest.mark.parametrize(("yields", "meant"), [((4, 2), ["0.04, 0.02?"]), ((2.5, 0.5), [])])
def test_yields_typed_as_percentages(tmp_path, yields, meant):
    recipes = "technology,input,output,yield / burn,waste,ash,{} / burn,waste,slag,{}"
    materials = "material / waste / ash / slag"
    study = make_study(tmp_path, materials=materials, recipes=recipes.format(*yields))
    assert [text.partition("Did you mean ")[2] for text in study.warnings] == meant


@pytest.mark.parametrize(
    ("table", "text", "fix"),
    [
        ("sites", "State,Works,FID,FacilityID,lon / OH,a,1,A,1 / OH,b,2,B,2", "If 'facilityid' is"),
        ("sites", "State,Works,lon / OH,a,1 / OH,b,2", "If 'works' is"),
        ("sites", "State,lon / OH,1 / OH,2", "Add it"),
        ("supply", "State,FacilityID,material,tonnes / OH,A,waste,1", "If 'facilityid' is"),
    ],
)
def test_a_key_is_sought_among_columns_that_could_be_one(tmp_path, table, text, fix):
    (problem,) = refusal(tmp_path, **{table: text}).problems
    assert (problem.column, problem.fix[: len(fix)]) == ("site", fix)


def test_names_that_reports_would_not_show(tmp_path):
    sites = "site,CountyName,{} / A,Knox,a / Near,Knox,b / Far,Knox,c"
    (warning,) = make_study(tmp_path, sites=sites.format("FacilityName")).warnings
    assert "column facilityname: not read. Rename it to name" in warning
    assert not make_study(tmp_path, sites=sites.format("note_name")).warnings


def test_one_problem_in_many_rows_is_one_line(tmp_path):
    blanks = [Problem("a.csv", "Blank.", "Fill it in.", row, "km") for row in (2, 3, 4, 7, 8)]
    error = InputError([*blanks, Problem("a.csv", "Odd.", "", 9, "km")])
    assert problem_list(error).splitlines() == [
        "a.csv, rows 2 to 4, 7, 8, column km: Blank. Fill it in.",
        "a.csv, row 9, column km: Odd.",
        "6 problems.",
    ]
    many = InputError(Problem("a.csv", f"{row} is odd.", "", row, "km") for row in range(2, 32))
    assert "a.csv, column km: 5 more, from row 27 on." in problem_list(many)


def test_lanes_of_another_study_may_be_left_over(tmp_path):
    assert "can be emptied" in refusal(tmp_path, lanes="from,to,km / X,Y,1").problems[0].fix
    assert "emptied" not in str(refusal(tmp_path, lanes="from,to,km / A,Y,1"))


def test_a_layer_s_columns_are_listed_up_to_forty():
    assert suggest_column("people", [f"c{n}" for n in range(41)]).endswith("c39 and 1 more.")


def test_a_gap_may_be_a_percentage():
    assert build_parser().parse_args(["solve", "study", "--gap", "1%"]).gap == 0.01


@pytest.mark.parametrize(
    ("toml", "said"),
    [
        ("discount_rate = 7", "row 2, key discount_rate: 7 is 700% a period. For 7%, write 0.07."),
        ("discount_rate = 1", "For 1%, write 0.01."),
        ("growth = -1", "For -1%, write -0.01."),
        ('growth = 0.5\nperiods = 10\nperiod_name = "year"', "For 0.5%, write 0.005."),
    ],
)
def test_a_rate_typed_as_a_percentage_is_refused(tmp_path, toml, said):
    assert said in str(refusal(tmp_path, toml=toml))


def test_a_rate_may_have_its_sign_and_a_stored_one_is_kept(tmp_path):
    settings = make_study(tmp_path, toml='discount_rate = "700%"\ngrowth = "-1.5 %"').settings
    assert (settings.discount_rate, settings.growth) == (7, -0.015)
    register = '{"file": "r.csv", "site": "a", "amount": "b", "unit": "mt", "material": "w"}'
    stored = Settings.model_validate_json(f'{{"discount_rate": 7.0, "registers": [{register}]}}')
    assert (stored.discount_rate, stored.registers[0].unit) == (7, "mt")


@pytest.mark.parametrize(
    ("table", "text", "bare"),
    [
        ("recipes", "technology,input,output,yield / burn,waste,ash,{}", 25),
        ("recipes", "technology,input,output,yield / burn,waste,ash,{}", 60),
        ("scenarios", "scenario,probability,supply_factor / high,1,{}", 120),
        ("scenarios", "scenario,probability,haul_cost_factor / low,1,{}", 80),
        ("rules", "rule,what,max,share_of / most,processed,{},waste", 30),
        ("supply", "site,material,tonnes,growth / A,waste,5,{}", 1),
    ],
)
def test_a_share_typed_as_a_percentage_needs_its_sign(tmp_path, table, text, bare):
    tables = {"materials": "material / waste / ash"}
    (problem,) = refusal(tmp_path, **tables, **{table: text.format(bare)}).problems
    assert problem.message == f"{bare} may be meant as a percentage."
    make_study(tmp_path, **tables, **{table: text.format(f"{bare}%")})


@pytest.mark.parametrize("markets", [None, "material,direction,price / waste,sell,-1"])
def test_a_study_without_waste_is_refused(tmp_path, markets):
    (problem,) = refusal(tmp_path, supply="site,material,tonnes", markets=markets).problems
    assert str(problem).startswith("supply.csv: The table has no rows")


@pytest.mark.parametrize(
    ("toml", "table", "text"),
    [
        ('period_name = "month"', "supply", "site,material,tonnes,unit / A,waste,12,t/yr"),
        ("", "supply", "site,material,tonnes,unit / A,waste,12,tons"),
        ("", "supply", "site,material,tonnes,unit / A,waste,12,Mt/a"),
        ("", "lanes", "from,to,km,unit / A,Near,10,miles"),
        ("", "technologies", "technology,role,capacity,unit / burn,disposal,300,t/day"),
    ],
)
def test_a_column_of_other_units_is_refused(tmp_path, toml, table, text):
    assert "but they are read as tonnes" in str(refusal(tmp_path, toml=toml, **{table: text}))
