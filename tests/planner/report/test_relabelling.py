"""A report and an export follow edits to a study's words, but only while they are true of the run."""

import html

import pandas as pd
import pytest

import hazplan
from tests.planner.report import studies
from tests.planner.report.confidential import set_key
from tests.studies import write_study
from tests.warehouse.layout import unpack_release

OLD = 'name = "Draft"\ncurrency = "USD"\nperiod_name = "month"\nperiods = 2\nobjectives = ["cost"]'


def page_of(study, **options):
    text = html.unescape(hazplan.report(study, **options).read_text("utf-8"))
    return text.replace("\N{NO-BREAK SPACE}", " ")


def export_of(study):
    return pd.read_csv(hazplan.export(study, study / "results" / "plans.csv"), dtype=str)


def reword(study):
    for line in (
        'name = "Final"',
        'currency = "EUR"',
        'period_name = "year"',
        "period_labels = 2031",
    ):
        set_key(study, line)
    (study / "sites.csv").write_text("site,name\nA,\nNear,Near Meadow\nFar,\n")


def test_new_words_need_no_new_solve(tmp_path):
    hazplan.solve(write_study(tmp_path, OLD))
    reword(tmp_path)
    page, export = page_of(tmp_path), export_of(tmp_path).to_string()
    assert all(
        text in page for text in ("<h1>Final", "costs EUR 2,000", "2031 to 2032", "Near Meadow")
    )
    assert all(text in export for text in ("Final", "EUR", "2 years", "Near Meadow"))
    assert not any(text in page + export for text in ("Draft", "USD", "2 months"))


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [("materials.csv", "waste,1", "waste,0.9"), ("vehicles.csv", "van,5,1", "van,5,0.9")],
)
def test_old_money_is_never_put_under_the_currency_of_converted_prices(
    tmp_path, caplog, file, old, new
):
    hazplan.solve(write_study(tmp_path, OLD, vehicles="vehicle,capacity_t,km_cost / van,5,1"))
    reword(tmp_path)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    assert "costs USD 2,000" in page_of(tmp_path)
    assert "EUR" not in export_of(tmp_path).to_string()
    assert f"the study's figures have changed since ({file})" in caplog.text


def test_the_key_counts_even_when_the_figures_have_changed_or_cannot_be_read(tmp_path):
    sites = "site,name / A,Zyxorb / Near, / Far,"
    hazplan.solve(write_study(tmp_path, "disclose_producers = true", sites=sites))
    (tmp_path / "supply.csv").write_text("nonsense")
    assert "Zyxorb" in page_of(tmp_path)
    set_key(tmp_path, "disclose_producers = false")
    assert "Zyxorb" not in page_of(tmp_path)
    (tmp_path / "study.toml").unlink()
    assert "Zyxorb" not in page_of(tmp_path)


@pytest.mark.slow
def test_run_reuses_its_front_and_follows_the_key_both_ways(tmp_path):
    write_study(tmp_path, sites="site,name / A,Zyxorb / Near, / Far,")
    for is_allowed in (True, False):
        set_key(tmp_path, f"disclose_producers = {str(is_allowed).lower()}")
        assert hazplan.run(tmp_path).id == 1
        assert ("Zyxorb" in (tmp_path / "results/report.html").read_text("utf-8")) == is_allowed


def test_a_credit_follows_only_while_its_file_is_the_one_that_was_used(tmp_path):
    hazplan.solve(studies.village(tmp_path))
    with (tmp_path / "study.toml").open("a") as file:
        file.write("population_credit = 'The census office'\n")
    assert "The census office" in page_of(tmp_path)
    assert "The census office" in export_of(tmp_path).to_string()
    with (tmp_path / "people.geojson").open("a") as file:
        file.write("\n")
    assert "The census office" not in page_of(tmp_path)


@pytest.mark.parametrize(("file", "more"), [("study.toml", "band_m = 50"), ("roads.osm", " ")])
def test_a_run_on_other_roads_or_region_keys_keeps_its_title(tmp_path, file, more):
    hazplan.solve(studies.village(tmp_path))
    set_key(tmp_path, 'name = "With the bypass"')
    with (tmp_path / file).open("a") as edited:
        edited.write(more)
    assert "With the bypass" not in page_of(tmp_path)


def test_a_run_of_a_release_takes_new_words_and_keeps_its_settings(tmp_path):
    town = unpack_release(tmp_path, 3)
    set_key(town, 'currency = "CHF"')
    page = page_of(town, run_id=2)
    assert "CHF" in page
    assert "Trucks that drive back empty are not counted" in page


def test_a_discounted_cost_is_called_a_present_value(tmp_path):
    hazplan.solve(write_study(tmp_path, f"{OLD}\ndiscount_rate = 0.25"))
    hazplan.sweep(tmp_path, "materials.haul_cost", factors=[1, 2])
    page, export = page_of(tmp_path), export_of(tmp_path)
    assert "costs USD 1,800 (present value at 25% a month)." in page
    assert "Cost, present value at 25% a month (USD)" in page
    assert 'class="n">Cost</th>' not in page
    assert export["cost_basis"].dropna().tolist() == ["present value at 25% a month"]
    assert "Every cost, in every table, is a present value at 25% a month." in set(export["text"])


def test_a_cost_of_one_period_is_not_called_a_present_value(tmp_path):
    hazplan.solve(write_study(tmp_path, "discount_rate = 0.25"))
    assert "present value" not in page_of(tmp_path) + export_of(tmp_path).to_string()
