"""The loss of a site: what is stranded and whose it is, where the rest goes, and what that costs."""

import itertools
import json
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest

import hazplan
from flows.analyses.outages.outage_flows import (
    Network,
    Outage,
    PeriodModel,
    usual_outcomes,
    worst_outcomes,
)
from geodata.errors import InputError
from hazplan._cli.main import main
from planner.designs import Build
from planner.solve.jobs import Jobs, SearchOptions
from planner.solve.shortfall import find_shortfall
from planner.study import expand
from planner.study.frame import rows_of
from planner.study.reader import read_study
from tests.random_studies import on_random_studies, write_tables
from tests.studies import ROOT, write_study

CASE = ROOT / "tests" / "cases" / "outages"
# A's 100 t a year go to Near at 10 a tonne. Far could take 60 t of them, at 30 a tonne.
LEAN = {
    "toml": 'objectives = ["cost"]\nperiod_name = "year"',
    "sites": "site,name / A,Secret Works / Near,<b>Old</b> kiln / Far,",
    "facilities": "site,technology,status,capacity / Near,burn,open,200 / Far,burn,open,60",
}


def rows(analysis, table, *columns):
    return analysis.tables[table][list(columns)].round(6).to_numpy().tolist()


def test_the_case_strands_its_expected_tonnes(tmp_path, capfd):
    expected = json.loads(CASE.with_suffix(".json").read_text())["stranded_t_in_73_days"]
    assert main(["outages", str(CASE), "--days", "73", "--results", str(tmp_path), "--json"]) == 0
    answer = json.loads(capfd.readouterr().out)
    stranded_t = {row["site"]: row["stranded_t"] for row in answer["sites"]}
    assert stranded_t == pytest.approx(expected, abs=0.05)
    assert (list(stranded_t), answer["roads"]) == (["t0", "w0", "t1", "w1", "w2"], [])


@pytest.mark.slow
def test_a_plan_that_survives_strands_nothing(tmp_path):
    hazplan.solve(CASE, survive=True, results=tmp_path)
    sites = hazplan.outages(CASE, share=1, results=tmp_path).tables["sites"]
    assert len(sites) > 5
    assert not sites["stranded_t"].any()


def test_free_storage_is_used_before_anything_is_stranded(tmp_path):
    study = write_study(tmp_path, **LEAN, storage="site,material,capacity / A,waste,4")
    found = hazplan.outages(study, share=0.25, today=True)
    # Of 25 t, Far takes 15 for 450, where Near took all for 250.
    figures = "site", "tonnes", "stranded_t", "stored_t", "cost_change"
    assert rows(found, "sites", *figures) == [["Near", 25, 6, 4, 200], ["Far", 0, 0, 0, 0]]
    assert rows(found, "stranded", "site", "stranded_t", "stored_t") == [["A", 6, 4]]
    assert rows(found, "intake", "site", "change_t")[:2] == [["Far", 15], ["Near", -25]]
    assert found.run_id is None


def test_an_outage_is_put_where_it_hurts_most_unless_a_period_is_named(tmp_path):
    tables = {
        "toml": 'objectives = ["cost"]\nperiods = 3\nperiod_labels = 2030',
        "supply": "site,material,period,tonnes / A,waste,,70 / A,waste,2,100",
        "scenarios": "scenario,probability,supply_factor / calm,0.5,1 / boom,0.5,1.5",
    }
    study, figures = write_study(tmp_path, **LEAN | tables), ("period", "scenario", "stranded_t")
    assert rows(hazplan.outages(study, share=0.5), "sites", *figures)[0] == [2, "boom", 45]
    named = hazplan.outages(study, share=0.5, period="2032")
    assert rows(named, "sites", *figures)[0] == [3, "boom", 22.5]


def test_todays_landfill_has_only_the_room_that_earlier_periods_leave(tmp_path):
    facilities = "site,technology,status,capacity,lifetime_capacity"
    facilities += " / Near,burn,open,60, / Far,burn,open,,110"
    study = write_study(tmp_path, toml="periods = 2", facilities=facilities)
    # Far must take 40 t in period 1, which leaves it room for 70 of period 2's 100.
    found = hazplan.outages(study, share=1, today=True, period=2)
    assert rows(found, "sites", "site", "stranded_t") == [["Far", 40], ["Near", 30]]


def test_a_shortfall_that_there_is_anyway_does_not_hide_a_weak_point(tmp_path):
    facilities = "site,technology,status,lifetime_capacity / Near,burn,open,100"
    supply = "site,material,period,tonnes / A,waste,1,100 / A,waste,2,300"
    study = write_study(tmp_path, toml="periods = 2", facilities=facilities, supply=supply)
    # In period 2 the tip is full, so its loss changes nothing.
    found = hazplan.outages(study, share=1, today=True)
    figures = "period", "stranded_t", "usual_shortfall_t", "added_period", "added_t"
    assert rows(found, "sites", *figures) == [[2, 300, 300, 1, 100]]
    assert "It adds most at another time" in hazplan.report(study).read_text("utf-8")


def test_a_longer_outage_is_not_moved_to_a_period_that_strands_less(tmp_path):
    study = write_study(
        tmp_path,
        toml="periods = 2",
        facilities="site,technology,status,lifetime_capacity / Near,burn,open,130",
        supply="site,material,period,tonnes / A,waste,1,100 / A,waste,2,330",
        storage="site,material,period,capacity / A,waste,1,50 / A,waste,2,0",
    )
    # A short outage adds most in period 2, and a long one, which fills the store, in period 1.
    found = [hazplan.outages(study, share=share, today=True) for share in (0.5, 1)]
    figures = [rows(analysis, "sites", "stranded_t", "added_period")[0] for analysis in found]
    assert figures == [[165, 2], [330, 1]]


@pytest.mark.parametrize(("room_t", "stranded_t"), [(100, 0), (70, 15)])
def test_a_surviving_plan_that_lacks_room_in_a_landfill_says_so(tmp_path, room_t, stranded_t):
    facilities = "site,technology,fixed_cost,lifetime_capacity"
    study = write_study(tmp_path, facilities=f"{facilities} / Near,burn,1, / Far,burn,1,{room_t}")
    run = hazplan.solve(study, survive=True)
    assert any("(lifetime_capacity) at 'Far'." in warning for warning in run.warnings)
    found = hazplan.outages(study, share=0.5)
    assert rows(found, "sites", "site", "stranded_t")[0] == ["Near", stranded_t]
    cause = "which surviving does not test. It runs out at: Far."
    assert [cause in warning for warning in found.warnings] == [True] * bool(stranded_t)
    restated = "because room runs out at Far."
    assert (restated in hazplan.report(study).read_text("utf-8")) == bool(stranded_t)


def test_a_plan_under_a_limit_on_risk_keeps_to_its_safe_routes(tmp_path):
    lanes = "from,to,route,km,people / A,Near,town,10,50 / A,Near,bypass,12,5"
    lanes += " / A,Far,town,30,50 / A,Far,bypass,31,5"
    materials = "material,haul_cost,hazard / waste,1,1"
    facilities = "site,technology,status / Near,burn,open / Far,burn,open"
    study = write_study(tmp_path, lanes=lanes, materials=materials, facilities=facilities)
    hazplan.solve(study, limits={"risk": 500})
    found = hazplan.outages(study, share=1)
    assert rows(found, "sites", "site", "cost_change", "risk_change")[0] == ["Near", 1900, 0]


@pytest.mark.slow
@on_random_studies(8, timed=True)
def test_a_longer_outage_never_strands_less(tables):
    """Each figure is also the shortfall of the study that defines the outage."""
    with TemporaryDirectory() as folder:
        study = read_study(write_tables(Path(folder), tables))
    design = dict.fromkeys(rows_of(study.facilities, "site", "technology"), Build(1))
    network, period = Network(study, design, {}), study.settings.periods
    scenario, sites = expand.scenarios(study)["scenario"][-1], sorted({s for s, _ in design})
    before_t = [0] * len(sites)
    with Jobs(SearchOptions()) as jobs:
        for share in (0.05, 0.3, 1):
            model = PeriodModel(network, period, scenario, share, {"cost": 1})
            outcomes = list(model.solve(jobs, [Outage((site,)) for site in sites]))
            stranded_t = [outcome.total_t(model.variables.unmet) for outcome in outcomes]
            assert all(a >= b - 1e-5 for a, b in zip(stranded_t, before_t, strict=True))
            for site, tonnes in zip(sites, stranded_t, strict=True):
                unmet = find_shortfall(model.study([site]), jobs).unmet
                assert tonnes == pytest.approx(share * unmet["tonnes"].sum(), abs=1e-4)
            before_t = stranded_t


@pytest.mark.slow
@on_random_studies(8, timed=True)
def test_a_longer_outage_never_strands_less_in_its_worst_period(tables):
    with TemporaryDirectory() as folder:
        study = read_study(write_tables(Path(folder), tables))
    design = dict.fromkeys(rows_of(study.facilities, "site", "technology"), Build(1))
    network, by_share = Network(study, design, {}), []
    periods, scenarios = range(1, study.settings.periods + 1), expand.scenarios(study)["scenario"]
    with Jobs(SearchOptions()) as jobs:
        for share in (0.05, 0.3, 0.35, 1):
            models = [
                PeriodModel(network, *when, share, {"cost": 1})
                for when in itertools.product(periods, scenarios)
            ]
            sites = sorted({site for m in models for site in m.variables.facilities["site"]})
            outages = [Outage((site,)) for site in sites]
            found = worst_outcomes(jobs, usual_outcomes(jobs, models), outages)
            by_share.append([worst.effects()["stranded_t"] for worst in found])
    assert (np.diff(by_share, axis=0) > -1e-4).all()


@pytest.mark.parametrize(
    ("toml", "arguments", "message"),
    [
        ("", {"days": 30}, "length of a period is not known, because the study has no period_name"),
        ('period_name = "phase"', {"days": 30}, "because period_name is 'phase'"),
        ('period_name = "week"', {"days": 8}, "an outage lies within one week"),
        ("", {}, "Exactly one of them"),
        ("", {"share": 25}, "above 0 and at most 1"),
        ("", {"share": 1, "period": 2}, "There is no period 2"),
        ("", {"share": 1, "today": True}, "no network today"),
        ("", {"share": 1, "event": "lost.gpkg"}, "^`event=`: 'lost.gpkg' cannot be opened"),
    ],
)
def test_a_question_that_cannot_be_answered_says_why(tmp_path, toml, arguments, message):
    with pytest.raises(InputError, match=message):
        hazplan.outages(write_study(tmp_path, toml=toml), **arguments)


def test_a_missing_event_is_blamed_on_its_flag(tmp_path, capfd):
    assert (
        main(["outages", str(write_study(tmp_path)), "--share", "1", "--event", "lost.gpkg"]) == 2
    )
    message = capfd.readouterr().err
    assert "--event: 'lost.gpkg' cannot be opened" in message
    assert "study.toml" not in message


def test_a_public_report_withholds_whose_waste_is_stranded(tmp_path):
    study = write_study(tmp_path, **LEAN, supply="site,material,tonnes / A,waste,137")
    hazplan.outages(study, days=365, today=True)
    page = hazplan.report(study).read_text("utf-8")
    text = " ".join(re.sub(r"(?s)<(style|script).*?</\1>|<[^>]*>", " ", page).split())
    assert "Stranded: 80 t of waste at Producer 1." in text
    assert "&lt;b&gt;Old&lt;/b&gt; kiln" in text
    assert not re.search(r"Secret|\b(77|137|430)\b", text)
