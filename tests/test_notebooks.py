"""The notebooks run, and results show themselves in them."""

import pickle
import shutil

import nbformat
import pytest
from nbclient import NotebookClient

import hazplan
from tests.studies import ROOT, write_study

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
# Text that each must show, with the figures that the manual and the cases have too.
SHOWN = {
    "1-first-study": ["11,510,398", "<iframe"],
    "2-siting-study": ["49,210,149", "<iframe"],
    "3-papers": ["24,353,475", "-232,917", "11,157,297"],
    "4-sql": ["people_ratio", "roads.osm.pbf"],
}


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs(path, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "Clear the outputs."
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": path.parent}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    pages = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    assert [text for text in SHOWN[path.stem] if text not in pages] == []


def test_plans_and_fronts_show_as_tables_and_maps(tmp_path):
    sites = "site,name,lon,lat / A,,8.5,49.5 / Near,<b>Near</b>,8.6,49.5 / Far,,8.9,49.5"
    lanes = "from,to,km,people / A,Near,10,90 / A,Far,30,10"
    run = hazplan.front(write_study(tmp_path, toml="", sites=sites, lanes=lanes), points=2)
    front, plan = run._repr_html_(), pickle.loads(pickle.dumps(run.plans[1]))._repr_html_()
    table, _, frame = front.partition("<iframe")
    assert all(text in table for text in ("1,000", "3,000", "&lt;b&gt;Near"))
    assert "<b>Near" not in front
    assert "map-panel" in frame
    assert "plan 2: least risk" in plan
    assert "9,000" not in plan.partition("<iframe")[0]
    compared = hazplan.compare(tmp_path, 1, "1:2")._repr_html_()
    assert "<td>2,000</td>" in compared
    shutil.rmtree(tmp_path / "results")
    assert run._repr_html_() is None
