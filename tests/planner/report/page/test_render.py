"""What the page says for each kind of run, as a viewer without scripts shows it."""

import html
import math
import re
from dataclasses import replace

import hazplan
from flows.steps.reporting import read_report_data
from planner.report.page.render import render_report
from planner.results import Uncertainty
from tests.planner.report import studies
from tests.studies import project_in, write_study


def words(data):
    page = re.sub(r"<(script|style|template).*?</\1>", "", render_report(data), flags=re.DOTALL)
    text = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())
    assert not re.search(r"\b(nan|inf|None\b(?![ .]))\b", text)
    return text.replace("\N{MINUS SIGN}", "-")


def with_run(data, **changes):
    return replace(data, run=replace(data.run, **changes))


def test_the_answer_comes_first(valley_data):
    opening = words(valley_data).partition("Plan 3 · Balanced It uses")[0]
    for sentence in (
        "Paying 27% more than the cheapest plan buys 65% less risk.",
        "About 1,160 tonnes of waste from 3 places must be dealt with in 2 periods",
        f"Cheapest Plan 1 New: {studies.JINJA} and {studies.FORMULA} (<r>pit</r>). Cost 31,900",
        "It costs 8,590 more than the cheapest, with 65% less risk.",
        "It costs 18,100 more than the cheapest, with 97% less risk.",
        "People living within 800 m of a truck route: about 20,",
        "Each is counted once",
        "The balanced plan is picked by arithmetic",
    ):
        assert sentence in opening


def test_it_says_why_it_can_be_trusted(valley_data):
    text = words(with_run(valley_data, warnings=("Mind the <gap>.",)))
    for sentence in (
        f"Surveyed by {studies.MARKUP} roads.osm · file saved",
        "It is not a count of accidents or casualties",
        "An untagged road is not an approved one",
        "A plan that fails is never shown",
        "4 Least risk Passed 0%",
        "Warnings The study’s author was given 1 technical note, which is not repeated here.",
        "for a truck of 40 t that is 4 m high",
        "at most 750 t processed 1 t 1",
        "value of the stochastic solution",
    ):
        assert sentence in text


def test_three_objectives_with_a_negative_cost(market_data):
    text = words(market_data)
    for sentence in (
        "Paying 300 more than the cheapest plan buys 40% less CO₂ and 67% less nuisance.",
        "It earns 9,040 more than it spends.",
        "At the end it leaves 30 tonnes undelivered.",
        "Least CO₂ Plan 3",
        "metal sold or handed on 200 10,000 0",
        "Deliveries overdue",
    ):
        assert sentence in text
    assert "Risk index" not in text


def test_a_search_that_was_cut_short_claims_no_more_than_it_knows(valley_data):
    plan = valley_data.run.plans[0]
    unpriced = plan.binding_rules.assign(saving=math.nan)
    plan = replace(plan, gap=math.inf, status="feasible", binding_rules=unpriced)
    worth = Uncertainty(stochastic=9, average_design=None, perfect_information=7, gap=math.inf)
    text = words(with_run(valley_data, plans=(plan,), complete=False, uncertainty=worth))
    for sentence in (
        "The search was cut short.",
        "The search for the least cost and risk gave one plan.",
        "Passed not known stopped early",
        "could not be priced",
        "too rough to say what is saved",
        "too rough to say what would be saved",
    ):
        assert sentence in text


def test_the_price_of_safety_is_a_range_where_the_gaps_leave_it_open(valley_data):
    rough = tuple(replace(plan, gap=0.1, status="feasible") for plan in valley_data.run.plans)
    text = words(with_run(valley_data, plans=rough))
    assert "Among the plans found, paying 27% more than the cheapest plan found buys" in text
    assert re.search(r"The true extra cost is 4,5\d0 to 11,800\.", text)
    assert "Cheapest found" in text


def test_a_saving_within_the_gap_is_called_doubtful(valley_data):
    worth = Uncertainty(
        stochastic=1000, average_design=1005, perfect_information=900, gap=0.01, average_gap=0
    )
    text = words(with_run(valley_data, uncertainty=worth))
    assert "5 to 15 is saved" in text
    assert "90 to 109 would be saved" in text


def test_one_plan_says_what_it_was_asked(tmp_path):
    hazplan.solve(
        studies.market(tmp_path),
        weights={"cost": 0.5, "co2": 2},
        normalize=True,
        limits={"co2": 2000},
        opened=["c:smelter"],
        closed=["a"],
    )
    text = words(read_report_data(project_in(tmp_path / "results")))
    for sentence in (
        "The plan uses 1 facility and earns 8,340 more than it spends.",
        "cost + 2",
        "each measure first divided by its range",
        "CO₂ is at most 2,000, c (smelter) is used and a is not used.",
    ):
        assert sentence in text
    assert "Two plans compared" not in text


def test_five_objectives_get_a_chart_each_against_the_first(market_data):
    study = market_data.study
    five = {"objectives": ("nuisance", "risk", "co2", "env_cost", "cost")}
    study = replace(study, settings=study.settings.model_copy(update=five))
    assert render_report(replace(market_data, study=study)).count('class="chart"') == 4


def test_the_demo_is_small_and_keeps_its_credit(tmp_path):
    hazplan.front(hazplan.init(tmp_path / "s", example="coquimbo"), points=2, gap=0.05)
    data = read_report_data(project_in(tmp_path / "s" / "results"))
    page = render_report(with_run(data, plans=(data.run.plans * 11)[:11]))
    assert len(page.encode()) < 3e6
    assert "AequilibraE" in page
    assert "OpenStreetMap contributors" in page
    assert "census" not in page.lower()


def existing_plants(folder):
    """Two plants stand. One is too far to get any waste, and a nearer one may be built."""
    return write_study(
        folder,
        toml='currency = "€"\nperiod_name = "quarter"',
        sites="site,name / A, / Near,Burn site 4 / Far,Old Works / Off,Back Lot",
        facilities="site,technology,status,fixed_cost / Near,burn,,2500 / Far,burn,open, / Off,burn,open,",
        lanes="from,to,km,people / A,Near,10,100 / A,Far,30,400 / A,Off,90,900",
    )


def test_the_opening_names_new_sites_apart_from_existing_and_idle_ones(tmp_path):
    hazplan.front(existing_plants(tmp_path), points=2)
    text = words(read_report_data(project_in(tmp_path / "results")))
    for sentence in (
        "must be dealt with in one quarter",
        "Cheapest Plan 1 New: none. Existing: Old Works. Gets no waste: Back Lot. Cost €3,000",
        "New: Burn site 4. Gets no waste: Old Works and Back Lot. It costs €500 more",
        "Risk, against the cheapest plan\N{RIGHT SINGLE QUOTATION MARK}s 25%",
        "It uses 1 facility at 1 site",
        "Truckloads 5 20 a year",
    ):
        assert sentence in text
    assert "40,000" not in text.partition("The trade-off")[0]


def test_risk_is_set_against_todays_and_the_report_opens_on_the_plan_asked_about(tmp_path):
    hazplan.front(existing_plants(tmp_path), points=2)
    hazplan.baseline(tmp_path, plan=2)
    data = read_report_data(project_in(tmp_path / "results"))
    assert "Risk, against today\N{RIGHT SINGLE QUOTATION MARK}s 25%" in words(data)
    assert "Against today, the safest plan has 17% more cost and 75% less risk." in words(data)
    assert '<section id="figures" data-number="2">' in render_report(data).partition("<template")[0]


def test_a_gap_that_could_swallow_the_choice_is_given_in_money_beside_the_headline(tmp_path):
    hazplan.front(existing_plants(tmp_path), points=2)
    data = read_report_data(project_in(tmp_path / "results"))
    assert "too rough" not in words(data)
    text = words(with_run(data, plans=tuple(replace(p, gap=0.1) for p in data.run.plans)))
    assert "too rough to tell these plans well apart" in text.partition("must be dealt with")[0]
    assert "within 10% of the best possible, which is up to €350." in text
