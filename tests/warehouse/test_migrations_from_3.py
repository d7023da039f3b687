"""A warehouse of schema 3 keeps its results, and the defaults that they were computed with."""

import json

import pytest

import hazplan
from flows.steps.stored_results import load_stored_plan
from hazplan._cli.result_output import analysis_json, run_json
from tests.studies import project_in
from tests.warehouse.layout import layout, new_layout, part_like, unpack_release

STUDY_OF_RUN = {1: "town", 2: "town", 3: "rounds", 4: "blank"}


@pytest.fixture(params=["as written", "migrated"])
def town(tmp_path, request):
    town = unpack_release(tmp_path, 3)
    if request.param == "migrated":
        with project_in(town / "results").writing():
            pass
        assert layout(town / "results") == new_layout(tmp_path / "new")
    return town


def test_every_run_and_every_kind_of_analysis_comes_back(town):
    results, kinds = town / "results", set()
    for document in json.loads((town / "printed.json").read_text()):
        study = town.with_name(STUDY_OF_RUN[document["run"] or 1])
        if "analysis" not in document:
            run = hazplan.load_run(study, run_id=document["run"], results=results)
            assert part_like(json.loads(run_json(run)), document) == document
            continue
        analysis = hazplan.load_analysis(study, analysis_id=document["analysis"], results=results)
        kinds.add(analysis.kind)
        if analysis.kind == "tours":
            assert analysis.tables["summary"]["cost"].tolist() == [document["cost"]]
            assert analysis.tables["tours"]["km"].tolist() == [t["km"] for t in document["tours"]]
        else:
            assert part_like(json.loads(analysis_json(analysis)), document) == document
    about_town = {"screen", "explain", "robustness", "baseline", "sweep", "compare", "burden"}
    assert kinds == {*about_town, "tours"}
    page = hazplan.report(town, run_id=2).read_text("utf-8")
    assert all(f'id="{kind}' in page for kind in about_town)
    page = hazplan.report(town.with_name("rounds"), run_id=3, results=results).read_text("utf-8")
    assert 'id="tours' in page


def test_a_run_keeps_the_defaults_of_its_release(town):
    settings = load_stored_plan(project_in(town / "results"), 2).study.settings
    assert (settings.empty_return, settings.region.routing) == (0, "shortest")


@pytest.mark.parametrize("run_id", [1, 3, 4])
def test_a_rerun_gives_what_the_release_gave(tmp_path, run_id):
    results, study = unpack_release(tmp_path, 3) / "results", tmp_path / STUDY_OF_RUN[run_id]
    (old,) = hazplan.load_run(study, run_id=run_id, results=results).plans
    (again,) = hazplan.rerun(study, run_id=run_id, results=results).plans
    assert again.totals == pytest.approx(old.totals)
    assert again.facilities.to_dict("records") == old.facilities.to_dict("records")


def test_the_same_files_are_a_new_study_with_the_new_defaults(tmp_path):
    results = unpack_release(tmp_path, 3) / "results"
    run = hazplan.solve(tmp_path / "rounds", results=results)
    new, old = (
        load_stored_plan(project_in(results), number).study.settings for number in (run.id, 3)
    )
    assert (new.empty_return, new.region.routing) == (1, "truck")
    assert (old.empty_return, old.region.routing) == (0, "shortest")
