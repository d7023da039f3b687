"""`survive=` from the command to the stored run, its report and the questions about it."""

import json

import pytest

import hazplan
from hazplan._cli.main import main
from tests.studies import write_study


@pytest.fixture
def town(tmp_path):
    """Near alone costs 1,100. Its reserve adds 200 at Far, or 900 at Dear."""
    return write_study(
        tmp_path,
        sites="site / A / Near / Far / Dear",
        facilities="site,technology,fixed_cost / Near,burn,100 / Far,burn,200 / Dear,burn,900",
        lanes="from,to,km / A,Near,10 / A,Far,30 / A,Dear,30",
    )


def test_the_price_is_printed_stored_reported_and_found_again(town, capsys):
    assert main(["solve", str(town), "--survive"]) == 0
    assert "That insurance costs 200 (+18%)" in capsys.readouterr().out
    assert main(["rerun", str(town), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["insurance"]["price"] == pytest.approx(200)
    assert hazplan.load_run(town, run_id=1).insurance.unprotected == pytest.approx(1100)
    page = hazplan.report(town, town / "report.html").read_text("utf-8")
    assert "The plan survives the loss of any one site. That insurance costs" in page


def test_questions_about_the_run_compare_only_plans_that_survive(town):
    hazplan.solve(town, survive=True)
    explained = hazplan.explain(town, alternatives=1)
    costs = explained.tables["sites"].set_index("site")["cost"].to_dict()
    assert costs == pytest.approx({"Near": 4100, "Far": 2000, "Dear": 2000})
    assert list(explained.tables["alternatives"]["cost"]) == pytest.approx([2000])
    swept = hazplan.sweep(town, "supply.tonnes", factors=[2])
    assert list(swept.tables["steps"]["cost"]) == pytest.approx([2300])
    assert not explained.warnings + swept.warnings


def test_a_run_without_it_stores_the_options_that_it_always_did(town):
    run = hazplan.solve(town)
    assert ("survive" in run.options, run.insurance) == (False, None)


def test_a_model_file_is_refused_since_it_would_lack_the_outages(town):
    with pytest.raises(hazplan.InputError, match="only during the search"):
        hazplan.solve(town, survive=True, mps=town.parent / "model.mps")


def test_today_is_compared_as_it_is_and_need_not_survive(town):
    (town / "facilities.csv").write_text("site,technology,status\nNear,burn,open\nFar,burn,\n")
    assert len(hazplan.solve(town, survive=True).plans[0].facilities) == 2
    assert list(hazplan.baseline(town).tables["plans"]["cost"]) == pytest.approx([1000])


@pytest.mark.slow
def test_tours_keep_the_reserve_and_may_not_choose_other_sites(town):
    (town / "vehicles.csv").write_text("vehicle,capacity_t,km_cost\ntruck,100,1\n")
    with (town / "lanes.csv").open("a") as lanes:
        lanes.write("\nNear,A,10\nFar,A,30\nDear,A,30\n")
    hazplan.solve(town, survive=True)
    assert hazplan.tours(town).tables["facilities"]["modules"].tolist() == [1, 1]
    with pytest.raises(hazplan.InputError, match="must survive outages"):
        hazplan.tours(town, choose_sites=True)
