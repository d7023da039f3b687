"""A facility without a site stands at every candidate plot."""

import pandas as pd
import pytest
import shapely

from flows.analyses.screen.screen_output_files import edited_csv
from geodata.errors import InputError
from hazplan import screen
from planner.solve.remedies import set_cell
from planner.study.reader import read_study
from planner.study.variations import with_changes
from tests.screening import exclusion, save, write_plain
from tests.studies import best_plan, built, make_study, write_study


def test_only_free_sites_are_plots_and_a_named_row_wins_whole(tmp_path):
    study = make_study(
        tmp_path,
        sites="site,gateway / A, / Near, / Far, / Old, / Buyer, / Border,true",
        markets="site,material,direction,price / Buyer,waste,sell,0",
        facilities="site,technology,status,capacity / ,burn,,70 / Far,burn,closed, / Old,burn,open,5",
    )
    rows = study.facilities[["site", "status", "capacity"]].fillna(0).to_numpy().tolist()
    assert rows == [["Near", "candidate", 70], ["Far", "closed", 0], ["Old", "open", 5]]


def test_each_plot_has_the_row_s_capacity(tmp_path):
    plan = best_plan(make_study(tmp_path, facilities="site,technology,capacity / ,burn,70"))
    assert built(plan) == {"Near:burn": 1, "Far:burn": 1}
    assert plan.totals["cost"] == pytest.approx(70 * 10 + 30 * 30)


@pytest.mark.parametrize(
    ("tables", "row", "words"),
    [
        ({"facilities": "site,technology / ,brun"}, 2, "'brun' is not in"),
        ({"facilities": "site,technology / ,burn / ,burn"}, 3, "Row 2 has the same"),
        ({"facilities": "site,technology,status / ,burn,open"}, 2, "cannot all be open"),
        (
            {"facilities": "site,technology / ,burn", "sites": "site / A", "lanes": None},
            2,
            "each site",
        ),
        ({"facilities": "technology / burn"}, 1, "required column"),
    ],
)
def test_a_fault_is_reported_once_at_the_file_s_row(tmp_path, tables, row, words):
    with pytest.raises(InputError, match=words) as error:
        make_study(tmp_path, **tables)
    assert [(p.file, p.row) for p in error.value.problems] == [("facilities.csv", row)]


def test_a_remedy_changes_one_plot(tmp_path):
    study = make_study(tmp_path, facilities="site,technology,capacity / ,burn,40")
    change = set_cell(study, "facilities", study.facilities.index[1], "capacity", 60, "Raise it")
    assert "copy row 2 for the site 'Far', and set capacity to 60" in change.text
    assert with_changes(study, [change]).facilities["capacity"].tolist() == [40, 60]


def test_a_plot_that_fails_screening_gets_a_closed_copy_of_the_row():
    before = b"site,technology,capacity\n,burn,70\n"
    after = edited_csv(before, "facilities", pd.DataFrame(), {("Far", "burn")})
    assert after == b"site,technology,capacity,status\n,burn,70,\nFar,burn,70,closed\n"


@pytest.mark.slow
def test_an_update_closes_the_plot_that_fails_and_adds_no_row_for_a_proposal(tmp_path):
    plots = {"wet": (5000, 300), "dry": (2000, 300)}
    rules = "proposals = 1" + exclusion("lake.gpkg", 100)
    folder = write_plain(tmp_path, rules, plots, facilities="site,technology,capacity / ,burn,500")
    save(folder / "lake.gpkg", [shapely.box(4900, 200, 5100, 400)])
    screen(folder, update=True)
    assert len((folder / "facilities.csv").read_text("utf-8").splitlines()) == 3
    assert read_study(folder).facilities[["site", "status", "capacity"]].to_numpy().tolist() == [
        ["dry", "candidate", 500],
        ["P1", "candidate", 500],
        ["wet", "closed", 500],
    ]


def test_observed_shipments_do_not_change_which_sites_are_plots(tmp_path):
    shipments = "from,to,material,tonnes / A,Near,waste,1"
    write_study(tmp_path, facilities="site,technology / ,burn", shipments=shipments)
    assert read_study(tmp_path).facilities["site"].tolist() == ["Near", "Far"]
