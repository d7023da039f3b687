"""`init` with a user's own producers, plots, roads and population."""

import geopandas as gpd
import pytest
import shapely

import hazplan
from geodata.errors import InputError
from hazplan._cli.main import main
from planner.study import sample_figures
from planner.study.reader import read_study
from tests.screening import save, write_plain


@pytest.fixture
def start(tmp_path):
    data = write_plain(tmp_path / "data")
    lon, lat = read_study(data).sites[["lon", "lat"]].iloc[0]
    plots = [shapely.box(x, 100, x + 200, 300) for x in (2000, 5000)]
    save(data / "plots.gpkg", plots, ID=[1, 2], Name=["Marsh", "Heath"])

    def init(header="Tonnes", cells="120", **options):
        text = f"Id,Longitude,Latitude,{header}\n1,{lon},{lat},{cells}\n"
        (data / "list.csv").write_text(text, "utf-8")
        files = {"producers": "list.csv", "plots": "plots.gpkg", "roads": "roads.osm"}
        files["population"] = "people.geojson"
        paths = {role: data / name for role, name in files.items()}
        return hazplan.init(tmp_path / "new", **paths, **options)

    return init


@pytest.mark.parametrize(
    ("header", "cells", "options", "tonnes"),
    [
        ("Amount (kg/month)", "500", {}, 6),
        ("Tons", "1000", {"unit": "short ton", "workbook": True}, 907.18474),
        ("Quantity,Unit", "500,kg", {}, 0.5),
        ("Tonnes,Amount", "1,2", {"columns": {"amount": "Tonnes"}}, 1),
    ],
)
def test_the_amounts_are_read_in_their_stated_unit(start, header, cells, options, tonnes):
    study = read_study(start(header, cells, **options))
    assert study.supply["tonnes"].tolist() == pytest.approx([tonnes])
    assert study.facilities["site"].tolist() == ["plot-1", "plot-2"] * 2
    assert [text.partition(",")[0] for text in study.warnings] == [sample_figures.WARNING]


@pytest.mark.parametrize(
    ("header", "cells", "words"),
    [
        ("Tons", "1", "`unit=`"),
        ("Amount (1000 tonnes)", "1", "`unit=`"),
        ("Quantity,Unit", "1,T", "`unit=`"),
        ("Tonnes,Amount", "1,2", "`columns=amount=COLUMN`"),
        ("Tonnes", "-1", "not an amount"),
    ],
)
def test_nothing_is_written_while_anything_is_in_doubt(start, tmp_path, header, cells, words):
    with pytest.raises(InputError, match=words):
        start(header, cells)
    assert not (tmp_path / "new").exists()


@pytest.mark.slow
def test_the_study_runs_and_its_plots_keep_their_names_and_outlines(start, tmp_path, capfd):
    study = start()
    assert main(["solve", str(study)]) == 0
    assert "Marsh (plot-1:treatment)" in capfd.readouterr().out
    (study / "sites.gpkg").unlink()
    assert "plot-outline" in hazplan.report(study).read_text("utf-8")
    hazplan.export(study, out=tmp_path / "plans.gpkg")
    plots = gpd.read_file(tmp_path / "plans.gpkg", layer="plots")
    assert plots["name"].tolist() == ["Marsh", "Heath"]
    assert plots.to_crs(plots.estimate_utm_crs()).area.tolist() == pytest.approx(
        [4e4] * 2, rel=0.02
    )
