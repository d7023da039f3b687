import pandas as pd
import pyogrio
import pytest

import hazplan
from geodata.errors import InputError
from tests.studies import write_study


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Run 1 is a front of three plans and run 2 is one plan. The study's tables are gone."""
    folder = hazplan.init(tmp_path_factory.mktemp("reporting") / "study")
    hazplan.front(folder, points=3)
    hazplan.solve(folder)
    for table in folder.glob("*.csv"):
        table.unlink()
    return folder


def test_a_report_needs_only_the_warehouse_and_prints_nothing(study, tmp_path, capfd):
    assert "Run 2, made by hazplan" in hazplan.report(study).read_text("utf-8")
    out = hazplan.report(study, tmp_path / "new folder" / "first.html", run_id=1)
    assert "Run 1, made by hazplan" in out.read_text("utf-8")
    assert capfd.readouterr().out == ""


def test_an_export_replaces_only_its_own_layers(study, tmp_path):
    out = hazplan.export(study, tmp_path / "plans.gpkg", run_id=1)
    pyogrio.write_dataframe(pd.DataFrame({"a": [1]}), out, layer="mine")
    hazplan.export(study, out)
    assert "mine" in pyogrio.list_layers(out)
    assert len(pyogrio.read_dataframe(out, layer="plans")) == 1


@pytest.mark.parametrize(
    ("command", "name", "options", "message"),
    [
        (hazplan.report, "a.pdf", {}, "End the name with .html"),
        (hazplan.report, "", {}, "This is a folder. Name a file"),
        (hazplan.report, "kept.csv/a.html", {}, "cannot be written .* choose another place"),
        (hazplan.report, "x" * 300 + ".html", {}, "cannot be written .* choose another place"),
        (hazplan.report, "a.html", {"run_id": 9}, "no run 9"),
        (hazplan.export, "a.shp", {}, "one of: .gpkg, .geojson, .xlsx, .csv"),
        (hazplan.export, "kept.csv/a.gpkg", {}, "cannot be written"),
        (hazplan.export, "kept.csv", {"plan": 0}, "Run 2 has no plan 0. Give 1, or"),
        (hazplan.export, "kept.csv", {"plan": 4, "run_id": 1}, "no plan 4. Give 1 to 3"),
    ],
)
def test_a_mistake_names_its_fix_and_changes_no_file(
    study, tmp_path, command, name, options, message
):
    (tmp_path / "kept.csv").write_text("kept")
    with pytest.raises(InputError, match=message):
        command(study, tmp_path / name, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


def test_the_results_folder_stands_for_its_only_study(tmp_path):
    results, first, second = (tmp_path / name for name in ("out", "first", "second"))
    write_study(first, toml="disclose_producers = true")
    hazplan.solve(first, results=results)
    page = hazplan.report(results)
    assert page == results / "report.html"
    assert (
        page.read_bytes()
        == hazplan.report(first, tmp_path / "a.html", results=results).read_bytes()
    )
    with pytest.raises(InputError, match="study"):
        hazplan.export(results, first / "supply.csv")
    write_study(second)
    hazplan.solve(second, results=results)
    with pytest.raises(InputError, match="This is a results folder"):
        hazplan.report(results)
