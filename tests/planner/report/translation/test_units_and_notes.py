"""US units, periods in words, and what a reader is told of a run's warnings."""

import ast
import re
from dataclasses import replace

import pandas as pd
import pytest
import shapely

import hazplan
from docs.update_catalogues import ROOT
from flows.analyses.burden.district_words import Bearings, with_names
from geodata.districts.us_counties import county_names
from geodata.errors import InputError
from planner.formatting import distance, exact, given, labelled, quantity
from planner.language import PLACEHOLDER, Language, speaking
from planner.report import reader_notes, wording
from planner.report.chart_layout import round_axis
from planner.report.disclosure.anonymise import anonymised
from planner.report.translation.catalogue_files import read_language
from planner.study.settings import Settings
from tests.planner.report.page.test_render import with_run, words
from tests.studies import write_study

US = Language(has_us_units=True)


def test_amounts_prices_and_axes_in_us_units():
    # A short ton is 0.90718474 t, a mile 1.609344 km and a foot 0.3048 m.
    with speaking(US):
        assert [quantity(t, "t", exact) for t in (40, 0.90718474)] == ["44.09 short tons", "1 short ton"]  # fmt: skip
        texts = [distance(m).replace("\u00a0", " ") for m in (800, 1609.344, 5000)]
        assert texts == ["2,625 ft", "1 mile", "3.11 miles"]
        assert [given(2, per="t km"), given(100, per="t")] == ["2.92", "90.72"]
        assert wording.weighted_sum({"cost": 1, "co2": 2}).replace("\u00d7", "x") == "1 x cost + 0.9072 x CO₂"  # fmt: skip
        axis = round_axis("tonnes", "Waste", [0, 907.18474])
    assert [text for _, text in axis.ticks] == ["0", "500", "1,000"]
    assert axis.place(907.18474) == axis.ticks[-1][0]


def test_french_has_its_own_singular_and_colon(tmp_path):
    with speaking(replace(read_language("fr", tmp_path), has_us_units=True)):
        texts = [distance(m).replace("\u00a0", " ") for m in (2000, 3218, 5000)]
        assert texts == ["1,24 mile", "2 miles", "3,11 miles"]
        assert labelled("Coût", "12") == "Coût\u00a0: 12"
    with speaking(replace(read_language("es", tmp_path), has_us_units=True)):
        assert distance(2000) == "1,24\u00a0millas"


def test_a_page_in_us_units(village_data):
    with speaking(US):
        text = words(village_data)
    for sentence in (
        "About 1,980 short tons of waste",  # 1,800 t
        "acid 1,102 100 6.21",  # 1,000 t in 100 loads over 10 km
        "Main Street 2.7 a week 140 in all 6.2",
        "a truck of 44.09 short tons that is 13.12 ft high",
        "Cost per short ton-mile Short tons per truck Own reach in feet",
        "ash 1 1 1.46 22.05 656.2 32.19",  # 1 a tonne-km, 20 t, 200 m, 20 in 100 million km
    ):
        assert sentence in text


@pytest.mark.parametrize(
    ("name", "code", "texts"),
    [
        ("mes", "es", "un mes|12 meses|el mes 5"),
        ("mes", "en", "one month|12 months|month 5"),
        ("Years", "de", "ein Jahr|12 Jahre|Jahr 5"),
        ("mois", "fr", "un mois|12 mois|mois 5"),
        ("campañas", "es", "un período (campañas)|12 períodos (campañas)|campañas 5"),
    ],
)
def test_a_period_s_name_is_never_inflected_by_english_rules(tmp_path, name, code, texts):
    units = wording.StudyUnits(Settings(period_name=name, periods=12))
    with speaking(read_language(code, tmp_path)):
        assert "|".join([units.duration(1), units.horizon, units.settings.when(5)]) == texts


@pytest.mark.slow
def test_the_study_can_choose_and_the_command_overrules_it_without_a_new_run(tmp_path):
    study = write_study(tmp_path, toml="disclose_producers = true")
    run = hazplan.solve(study)
    with (study / "study.toml").open("a") as file:
        file.write('\n[report]\nlanguage = "de"\nunits = "us"\n')
    page = hazplan.report(study).read_text("utf-8")
    assert '<html lang="de">' in page
    assert "Etwa 110 US-Tonnen Abfall" in page
    assert "von einem Sprachmodell" in page
    page = hazplan.report(study, language="en", units="metric").read_text("utf-8")
    assert "About 100 tonnes of waste" in page
    assert "language model" not in page
    assert hazplan.needs(study).run_id == run.id
    with pytest.raises(InputError, match="Write metric or us"):
        hazplan.report(study, units="imperial")


def test_warnings_are_restated_or_counted_and_never_quoted(valley_data):
    stored = (
        "The population layer does not cover all the land around 12 sites: depot, tip and 10 more. Use a wider layer.",
        "3 of 1,200 sites are over 2 km from a usable road, and depot is 4.0 km. Their routes start with a line.",
        "What-if: tip:pit fails the study's screening, but this run was told to open it. "
        "St. Ann's: 200 m away; the setback is 300 m. Least area: 1.5 ha of clear land; 2.5 ha is needed.",
        "facilities.csv, row 4: set lifetime_capacity.",
        "sites.csv, column x: not read. Run `hazplan check`.",
    )  # fmt: skip
    with speaking(US):
        assert reader_notes.warnings(with_run(valley_data, warnings=stored)) == [
            "The population data does not cover all the land around depot, =1+1 and 10 more, so people are assumed there.",
            "Sites over 1.243 miles from a usable road: 3 of 1,200. Their routes start or end with a straight line.",
            "What-if: =1+1 (pit) fails the study\u2019s screening, but is used here all the same. "
            "St. Ann's: 656.2 ft away; the setback is 984.3 ft. Least area: 3.707 acres of clear land; 6.178 acres is needed.",
            "The study\u2019s author was given 2 technical notes, which are not repeated here.",
        ]  # fmt: skip


def test_a_warning_outlives_the_withholding_of_its_sentence(market_data):
    stored = "3 of 7 sites are over 2 km from a usable road, and yard is 4.0 km."
    public = anonymised(with_run(market_data, warnings=(stored,)))
    assert "yard" not in public.run.warnings[0]
    assert reader_notes.warnings(public)[0].startswith(
        "Sites over 2 km from a usable road: 3 of 7."
    )


@pytest.mark.slow
def test_each_phrase_by_which_a_warning_is_known_is_still_in_the_source():
    files = (f for top in ("geodata", "planner", "flows") for f in (ROOT / top).rglob("*.py"))
    trees = (ast.parse(f.read_text("utf-8")) for f in files if f.name != "reader_notes.py")
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    source = "\n".join(str(node.value) for node in nodes)
    shared = (
        reader_notes.WITHHELD,
        f"{reader_notes.BETTER_PLAN_FOUND} by",
        reader_notes.PARTIAL_RECORDS,
    )
    phrases = [*reader_notes._NOTES.keys() - reader_notes._EARLIER_NOTES, *reader_notes._VERDICTS]
    # What varies in a warning may split a phrase, so its last words stand for it.
    endings = {p: max(PLACEHOLDER.split(p)[::2], key=len).strip()[-22:] for p in phrases}
    assert [p for p, text in endings.items() if text not in "\n".join([source, *shared])] == []


def test_a_risk_index_has_four_digits_in_a_report_and_all_in_the_terminal(valley_data):
    plans = valley_data.run.plans
    large = tuple(replace(p, totals={**p.totals, "risk": 2_345_678_901_234}) for p in plans[:1])
    text = words(with_run(valley_data, plans=large))
    assert "Risk index 2.346 trillion" in text
    assert not re.search(r"\d,\d{3},\d{3}", text.partition("Where the risk arises")[2][:200])
    assert wording.measured(2_345_678_901_234, "risk") == "2,345,678,901,234"


@pytest.mark.parametrize(
    ("ids", "columns", "names"),
    [
        ("39/061 39/49 39/998", ["STATEFP", "COUNTYFP"], ["Hamilton County", "Franklin County", ""]),
        ("39061 1001", ["county_fips"], ["Hamilton County, OH", "Autauga County, AL"]),
        ("39061", ["GEOID20"], [""]),  # It may be a ZIP code.
        ("39/061", ["REGION", "COMUNA"], [""]),
    ],
)  # fmt: skip
def test_us_counties_are_named_from_their_codes(ids, columns, names):
    assert county_names(pd.Series(ids.split()), columns).fillna("").tolist() == names


def test_a_stored_code_gets_its_county_or_else_its_foremost_town(tmp_path, village_data):
    stored = ["District 39/061", "District 39/998", "Border"]
    rows = pd.DataFrame({"district": ["39/061", "39/998", "39/001"], "name": stored})
    rows["geometry"] = shapely.box(-84.8, 39.0, -84.3, 39.3)
    with speaking(read_language("es", tmp_path)):
        zones = with_names(rows, ["STATEFP", "COUNTYFP"]).to_dict("records")
        bearings = Bearings(village_data.geography, "district")
        assert [(zone["name"], bearings.of(zone)) for zone in zones] == [
            ("Hamilton County", ""),
            ("Distrito 39/998", "en torno a Cincinnati"),
            ("Border", ""),
        ]
