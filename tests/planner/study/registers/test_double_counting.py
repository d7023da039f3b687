"""Years, units, ids, totals and waste codes as real registers have them."""

from dataclasses import replace

import pytest

import hazplan
from geodata.errors import InputError
from planner.study import expand
from planner.study.reader import read_study
from tests.studies import write_study

TONNES = 'unit = "tonne"\nmaterial = "waste"\n'
BY_UNIT = 'unit_column = "u"\nmaterial = "waste"\n'
BY_CODE = 'unit = "tonne"\nmaterial_column = "code"\n'
PLACED = f'{TONNES}lon = "lon"\nlat = "lat"\n'
BY_YEAR = f'{TONNES}period = "year"\nfirst_year = 2021\n'
MONTHS = 'periods = 2\nperiod_name = "month"'


def study_of(folder, text, keys=TONNES, toml="", *, second=None, **tables):
    """A study with a register, and perhaps a `second` with its text and keys."""
    registers = {"a.csv": (text, keys)} | ({"b.csv": second} if second else {})
    for file, (_, own) in registers.items():
        site = "" if "site =" in own else 'site = "id"'
        toml += f'\n[[registers]]\nfile = "{file}"\n{site}\namount = "n"\n{own}'
    usual = {"sites": "site / Near / Far", "materials": "material,haul_cost / waste,1 / oil,1"}
    write_study(folder, toml, **usual | {"supply": None, "lanes": None} | tables)
    for file, (own, _) in registers.items():
        (folder / file).write_text(own.replace(" / ", "\n"), "utf-8")
    return read_study(folder)


def tonnes(study, by="site"):
    sums = expand.supply(study).to_pandas().groupby(by)["tonnes"].sum()
    return pytest.approx(sums.tolist() if by == "period" else sums.to_dict())


@pytest.mark.parametrize(
    "text",
    [
        "id,reportingYear,n / P,2022,1 / P,2023,2",
        "id,year,n / P,2022,1 / Q,2023,2",
        "id,REPORT CYCLE,n / P,2021,1 / P,2023,2",
        "id,gads,n / P,2022,1 / P,2023,2",
        "id,fiscal year,n / P,2021/22,1 / P,2022/23,2",
        "id,shipped,n / P,2021-03-01 10:00,1 / P,2023-01-05 09:00,2",
        "id,Datum,n / P,13.01.2022,1 / P,20.12.2023,2",
        "id,date,n / P,1/13/22,1 / P,12/20/23,2",
    ],
)
def test_several_years_are_not_added_into_one(tmp_path, text):
    with pytest.raises(InputError, match="would be added up into one period"):
        study_of(tmp_path, text)
    assert tonnes(study_of(tmp_path, text, f"{TONNES}periods_covered = 2"), "period") == [1.5]


@pytest.mark.parametrize(
    "text",
    [
        "id,year,n / P,2023,1 / P,2023,2",
        "id,year_built,n / P,2001,1 / P,2002,2",
        "id,last_year,n / P,2022,1 / Q,2023,2",
        "id,un,n / P,1992,1 / P,1993,2",
        "id,drums,n / P,2000,1 / P,2050,2",
        "id,date,n / P,01/07/2022,1 / P,30/06/2023,2",
        "id,year,date,n / P,2023,2021-01-01,1 / P,2023,2024-01-01,2",
    ],
)
def test_what_is_one_year_passes(tmp_path, text):
    assert tonnes(study_of(tmp_path, text), "period") == [3]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("P,2021,10 / P,2022,20 / Gone,2021,5 / New,2022,10", [15, 30, 33, 36.3]),
        ("P,2021,10 / P,2023,20", [10, 11, 20, 22]),
        ("P,2018,70 / P,2019,100", [121, 133.1, 146.41, 161.051]),
        ("P,2020,9 / P,2021,1 / P,2022,2 / P,2023,3 / P,2024,4 / P,2025,9", [1, 2, 3, 4]),
        ("P,2021-02-03,4 / P,2021-12-01,6 / P,2022-05-05,10", [10, 10, 11, 12.1]),
    ],
)
def test_a_year_goes_on_with_the_growth_until_the_next(tmp_path, rows, expected):
    study = study_of(tmp_path, f"id,year,n / {rows}", BY_YEAR, "periods = 4\ngrowth = 0.1")
    assert tonnes(study, "period") == expected


def test_later_years_are_solved_and_follow_a_change_of_growth_or_periods(tmp_path):
    text, toml = "id,year,n / P,2021,10 / P,2022,20", "periods = 3\ngrowth = 0.1"
    study = study_of(tmp_path, text, BY_YEAR, toml, lanes="from,to,km / P,Near,1")
    assert "a.csv has no rows for 2023." in study.accounts[1]
    assert hazplan.solve(tmp_path).plans[0].totals["cost"] == pytest.approx(52)
    other = study.settings.model_copy(update={"growth": 0.5, "periods": 4})
    assert tonnes(replace(study, settings=other), "period") == [10, 20, 30, 45]


def test_a_file_for_each_year(tmp_path):
    one, other = "id,year,n / P,2021,10", "id,year,n / P,2022,20"
    study = study_of(tmp_path, one, BY_YEAR, "periods = 3", second=(other, BY_YEAR))
    assert tonnes(study, "period") == [10, 20, 20]
    with pytest.raises(InputError, match="Both years would be added up"):
        study_of(tmp_path, one, second=(other, TONNES))


@pytest.mark.parametrize(
    ("text", "keys", "toml", "message"),
    [
        ("id,year,n / P,2022,1", BY_YEAR, "periods = 2", "It starts in 2022"),
        ("id,year,n / P,2021,1", BY_YEAR, MONTHS, "each year is one period"),
        ("id,year,n / P,2021,1", TONNES, MONTHS, "Write periods_covered = 12"),
        ("id,n,u / P,1,t/yr", BY_UNIT, "periods = 12", "not clear how many periods"),
        ("id,n,u / P,1,t/d", BY_UNIT, MONTHS, "not clear how many periods"),
        (
            "id,year,n / P0,2022,1" + "".join(f" / P{n},2021,1" for n in range(10)),
            BY_YEAR,
            "periods = 3",
            "2022, seems incomplete",
        ),
    ],
)
def test_time_that_is_in_doubt_is_refused(tmp_path, text, keys, toml, message):
    with pytest.raises(InputError, match=message):
        study_of(tmp_path, text, keys, toml)


@pytest.mark.parametrize(
    ("unit", "toml", "each"),
    [
        ("t/yr", MONTHS, 2),
        ("tonnes per annum", 'period_name = "Quarters"', 6),
        ("kg/month", 'period_name = "year"', 0.288),
        ("t/a", "", 24),
        ("t/a", "periods = 2\nperiod_labels = 2030", 24),
        ("t", MONTHS, 24),
    ],
)
def test_a_rate_is_converted_to_the_period(tmp_path, unit, toml, each):
    for keys in (BY_UNIT, TONNES.replace("tonne", unit)):
        study = study_of(tmp_path, f"id,n,u / P,24,{unit}", keys, toml)
        assert study.supply["tonnes"].item() == pytest.approx(each)


@pytest.mark.parametrize("unit", ["lts", "Lt", "St", "T", "Mt/a", "MT", "Mg", "G", "t/m3", ""])
def test_a_unit_with_two_meanings_must_be_explained(tmp_path, unit):
    text = f"id,n,u / P,1000,kg / P,2,{unit}"
    with pytest.raises(InputError, match=f"units are unknown: '{unit}'"):
        study_of(tmp_path, text, BY_UNIT)
    assert tonnes(study_of(tmp_path, text, f'{BY_UNIT}units = {{ "{unit}" = 0.5 }}')) == {"P": 2}


def test_t_is_no_tonne_beside_pounds(tmp_path):
    text, keys = "id,n,u / P,0,p / P,2,t", BY_UNIT + 'units = { p = "lb" }'
    with pytest.raises(InputError, match="'t' is ambiguous"):
        study_of(tmp_path, text, keys)
    assert tonnes(study_of(tmp_path, text, keys.replace("}", ', t = "t" }'))) == {"P": 2}


def test_one_unit_does_not_override_a_column_of_them(tmp_path):
    with pytest.raises(InputError, match='Write unit_column = "unit"'):
        study_of(tmp_path, "id,n,unit / P,1,t / Q,900,kg")
    assert tonnes(study_of(tmp_path, "id,n,unit / P,1,T / Q,9,T")) == {"P": 1, "Q": 9}


HERE, THERE = "id,lon,lat,n / 1,8,50,100", "id,lon,lat,n / 1,8.3,50,900"


def test_two_registers_that_number_their_producers_alike(tmp_path):
    for sites in ("site / Near / Far", "site,lon,lat / Near,, / Far,, / 1,8.01,50"):
        with pytest.raises(
            InputError, match=r"b.csv, row 2: The producer '1' lies 21.5 km.*prefix"
        ):
            study_of(tmp_path, HERE, PLACED, second=(THERE, PLACED), sites=sites)
    study = study_of(tmp_path, HERE, PLACED, second=(THERE, f'{PLACED}id_prefix = "s"'))
    assert tonnes(study) == {"1": 100, "s1": 900}
    assert tonnes(study_of(tmp_path, HERE, PLACED, second=(HERE, PLACED))) == {"1": 200}


def test_one_id_at_two_places_is_split_or_placed_by_the_user(tmp_path):
    text = "id,works,lon,lat,n / 1,a,,,5 / 1,a,8,50,95 / 1,b,8.3,50,900"
    with pytest.raises(InputError, match=r"row 4: The producer '1' lies .* row 3"):
        study_of(tmp_path, text, PLACED)
    split = study_of(tmp_path, text, f'{PLACED}site = ["id", "works"]')
    assert tonnes(split) == {"1-a": 100, "1-b": 900}
    placed = study_of(tmp_path, text, PLACED, sites="site,lon,lat / Near,, / Far,, / 1,8,50")
    assert tonnes(placed) == {"1": 1000}


@pytest.mark.parametrize(
    ("text", "keys", "tables", "message"),
    [
        ("id,n / OH01,1", TONNES, {"sites": "site / Near / Far / oh01"}, "'oh01' is nearly"),
        ("id,n / 007,1", TONNES, {"sites": "site / Near / Far / 7"}, "'7' is nearly the id '007'"),
        ("id,n / OH 01,1 / OH-01,2", TONNES, {}, "'OH-01' is nearly the id 'OH 01'"),
        ("id,n / n/a,1", TONNES, {}, "'n/a' is no id"),
        ("id,n / 1.10004E+11,1", TONNES, {}, "is no id"),
        ("id,f,n / 1,Acme Ltd,1 / 1,Bolt Ltd,2", f'{TONNES}name = "f"', {}, "is 'Bolt Ltd' here"),
        (
            HERE,
            PLACED,
            {"sites": "site,lon,lat / 1,9,50", "facilities": "site,technology / 1,burn"},
            "sites.csv, row 2, column site: '1' is also the id of a producer elsewhere",
        ),
    ],
)
def test_ids_that_may_not_match_one_to_one_are_refused(tmp_path, text, keys, tables, message):
    with pytest.raises(InputError, match=message):
        study_of(tmp_path, text, keys, **tables)


def test_places_settle_whether_two_spellings_are_one_producer(tmp_path):
    text = (
        "id,lon,lat,n / A1,8,50,1 / a1,8,50,2 / B1,8,51,4 / b1,8,52,8 / 1-11,8,50,1 / 11-1,8,50,1"
    )
    expected = {"A1": 3, "B1": 4, "b1": 8, "1-11": 1, "11-1": 1}
    assert tonnes(study_of(tmp_path, text, PLACED)) == expected


@pytest.mark.parametrize(
    "totals",
    [
        "P,Total,30 / Q,TOTAL:,5",
        "P,Yhteensä,30.1",
        "P Total,,30 / Q Total,,5 / Grand Total,,35",
        "Summe,,35",
    ],
)
def test_totals_are_not_counted_again(tmp_path, totals):
    text = f"id,code,n / P,a,10 / P,b,20 / Q,a,5 / {totals}"
    for keys in (TONNES, BY_CODE + 'materials = { "*" = "waste" }'):
        study = study_of(tmp_path, text, keys)
        assert tonnes(study) == {"P": 30, "Q": 5}
        assert "as totals of other rows" in study.accounts[0]


@pytest.mark.parametrize("row", ["P,Total,45", "P,All codes,30", "P,,30"])
def test_a_doubtful_total_is_refused_with_a_fix_that_works(tmp_path, row):
    text, keys = f"id,code,n / P,a,10 / P,b,20 / {row}", BY_CODE + 'materials = { "*" = "waste" }\n'
    with pytest.raises(InputError, match="seems to mark a total") as error:
        study_of(tmp_path, text, keys)
    where = error.value.problems[0].fix.partition("with ")[2].partition(". If")[0]
    assert tonnes(study_of(tmp_path, text, keys + where)) == {"P": 30}


def test_what_is_only_called_total_is_kept(tmp_path):
    text = 'id,code,n / P,a,10 / P,"Chromium, total",10 / Q,Total,5 / Total,a,1'
    assert tonnes(study_of(tmp_path, text)) == {"P": 20, "Q": 5, "Total": 1}


CODES = """
[registers.materials]
"13*" = "oil"
"13 05*" = { oil = 0.25, waste = 0.5, "" = 0.25 }
"13 05 07*" = ""
"06*" = "oil"
"D*" = "oil"
"*" = "waste"
"""


@pytest.mark.parametrize(
    ("code", "oil", "waste"),
    [("13 02 05*", 8, 0), ("130502", 2, 4), ("130507", 0, 0), ("60101", 8, 0), ("d001", 8, 0),
     ("D001; D002", 8, 0), ("K061", 0, 8), ("", 0, 8), ("oil", 8, 0)],
)  # fmt: skip
def test_a_code_takes_its_longest_entry(tmp_path, code, oil, waste):
    study = study_of(tmp_path, f"id,code,n / P,{code},8 / Q,130205,1 / Q,9x,1", BY_CODE + CODES)
    assert tonnes(study, "material") == {"oil": oil + 1, "waste": waste + 1}
    assert 'The entry "*" took' in study.accounts[0]


@pytest.mark.parametrize("cell", ["D001; F003", "D001F003", "D001 F003"])
def test_a_cell_with_codes_of_two_materials(tmp_path, cell):
    text = f"id,code,n / P,{cell},8"
    with pytest.raises(InputError, match="set first_code_decides"):
        study_of(tmp_path, text, BY_CODE + CODES)
    study = study_of(tmp_path, text, f"{BY_CODE}first_code_decides = true{CODES}")
    assert tonnes(study, "material") == {"oil": 8}


def test_a_blank_code_can_be_given_a_material(tmp_path):
    with pytest.raises(InputError, match='"" is a blank code'):
        study_of(tmp_path, "id,code,n / P,,8", BY_CODE)
    study = study_of(tmp_path, "id,code,n / P,,8", BY_CODE + 'materials = { "" = "oil" }')
    assert tonnes(study, "material") == {"oil": 8}


def test_a_whole_register_is_split_by_shares_that_sum_to_one(tmp_path):
    keys = 'unit = "t"\nmaterial = {{ oil = {}, waste = {} }}'
    with pytest.raises(InputError, match="The shares sum to 100"):
        study_of(tmp_path, "id,n / P,10", keys.format(60, 40))
    sells = "material,direction,price / oil,sell,-1 / waste,sell,-10"
    study_of(tmp_path, "id,n / P,10", keys.format(0.6, 0.4), markets=sells)
    assert hazplan.solve(tmp_path).plans[0].totals["cost"] == pytest.approx(46)
