"""The figures that `init` writes are flagged until they are replaced or confirmed."""

import re

import openpyxl
import pytest

import hazplan
from hazplan._cli.main import main
from hazplan._examples import example_names
from planner.study import sample_figures
from planner.study.reader import read_settings
from tests.hazplan.test_new_study import edit


def flagged(study):
    return "".join(text for text in hazplan.check(study) if text.startswith(sample_figures.WARNING))


def headline(study):
    return re.search("<header.*</header>", hazplan.report(study).read_text("utf-8"), re.DOTALL)[0]


@pytest.mark.parametrize("example", ["starter", "mixed", "hu-2002", "ortega-2009"])
def test_a_copy_of_an_example_is_flagged_until_the_list_is_deleted(tmp_path, example):
    hazplan.init(tmp_path, example=example)
    assert "tonnes (supply.csv" in flagged(tmp_path)
    (tmp_path / sample_figures.FILE_NAME).unlink()
    assert not flagged(tmp_path)


def test_each_figure_counts_until_it_is_replaced_even_under_another_name(tmp_path):
    hazplan.init(tmp_path)
    edit(tmp_path / "technologies.csv", ("2000,600000,650,3,1100", "2100,250000,700,2,900"))
    assert "capacity, fixed_cost, cost, co2 (technologies.csv, row 3)" in flagged(tmp_path)
    for table in ("technologies", "facilities", "recipes"):
        edit(tmp_path / f"{table}.csv", ("landfill", "tip"))
    edit(tmp_path / "technologies.csv", ("5000,250000,150,1,20", "9000,250000,140,1,25"))
    assert "; fixed_cost (technologies.csv, row 3)" in flagged(tmp_path)
    edit(tmp_path / sample_figures.FILE_NAME, ("^fixed_cost.*", ""))
    assert "technologies" not in flagged(tmp_path)


def test_a_workbook_is_flagged_by_its_sheets(tmp_path):
    hazplan.init(tmp_path, workbook=True)
    assert "tonnes (study.xlsx, sheet supply" in flagged(tmp_path)
    book = openpyxl.load_workbook(tmp_path / "study.xlsx")
    for cell in (cell for row in book["supply"] for cell in row if cell.value in (900, 600)):
        cell.value += 1
    book.save(tmp_path / "study.xlsx")
    assert "supply" not in flagged(tmp_path)


def test_every_solve_and_the_headline_say_so_until_the_figures_are_confirmed(tmp_path, capfd):
    hazplan.init(tmp_path)
    for _ in range(2):
        main(["solve", str(tmp_path)])
        assert "fixed_cost" in capfd.readouterr().err
    assert "rest on sample figures" in headline(tmp_path)
    (tmp_path / sample_figures.FILE_NAME).unlink()
    assert "sample" not in headline(tmp_path)


def test_a_run_on_samples_still_says_so_after_they_are_replaced(tmp_path):
    hazplan.solve(hazplan.init(tmp_path))
    (tmp_path / sample_figures.FILE_NAME).unlink()
    edit(tmp_path / "technologies.csv", ("600000", "900000"))
    assert "rest on sample figures" in headline(tmp_path)


@pytest.mark.parametrize("text", ["[broken", "supply = 1", "[nothing]\na = 1", "[supply]\nx = {}"])
def test_a_list_that_cannot_be_read_confirms_nothing(tmp_path, text):
    (hazplan.init(tmp_path) / sample_figures.FILE_NAME).write_text(text)
    assert "cannot be read" in flagged(tmp_path)


def test_only_the_studies_that_become_real_ones_keep_their_producers_private(tmp_path):
    starts = {name: hazplan.init(tmp_path / name, example=name) for name in example_names()}
    starts["place"] = hazplan.init(tmp_path / "place", place="Ulm")
    private = {
        name for name, study in starts.items() if not read_settings(study).disclose_producers
    }
    assert private == {"starter", "place"}
    for name in private:
        assert "# disclose_producers = true" in (starts[name] / "study.toml").read_text("utf-8")
