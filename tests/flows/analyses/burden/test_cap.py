"""The cap on a district's risk: in the model, the plan check, the diagnosis and the warehouse."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import hazplan
from flows.analyses.burden.burden_shares import price
from flows.project import Project
from flows.steps import solving
from flows.steps.solving import SolveRequest
from flows.steps.stored_results import load_stored_plan
from flows.steps.study_preparation import open_study
from geodata.districts.exposure_shares import ExposureShares
from geodata.districts.settings import TOTAL_CAP, Districts
from hazplan import burden
from hazplan._cli.declaration import as_flags
from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.errors import NoPlanError
from planner.model import constraints
from planner.model.model import build_model
from planner.study.variations import average_scenario, only_scenario, with_districts
from tests.flows.analyses.burden.town import DISTRICTS, ZONES, overlay, set_districts
from tests.studies import best_plan, make_study, project_in
from warehouse.connection import reading
from warehouse.queries import runs
from warehouse.queries.studies import load_study

CAP = 4e6


def burners(folder, cap, **tables):
    """Each tonne to Near costs 10 and gives Hill a risk of 8. To Far: 30, and Dale 2."""
    lanes = "from,to,km,people / A,Near,10,10 / A,Far,30,2"
    study = make_study(folder, lanes=lanes, **tables)
    matrix = sparse.csr_array([[0.8, 0, 0.1], [0, 1, 0]])
    shares = ExposureShares(study.lanes, pd.Index([]), matrix, pd.Index(["Hill", "Dale", "Hamlet"]))
    return with_districts(replace(study, district_shares=shares), Districts(max_risk=cap))


def test_a_cap_sends_just_enough_the_dear_way(tmp_path):
    study = burners(tmp_path, 320)
    assert best_plan(study).totals["cost"] == pytest.approx(40 * 10 + 60 * 30)
    # Hamlet never bears more than Hill, and Dale at most 200.
    assert build_model(study).constraint_blocks["district_risk"].labels["district"].tolist() == [
        "Hill"
    ]


def test_the_cap_is_on_expected_risk_over_all_periods(tmp_path):
    scenarios = "scenario,probability,haul_cost_factor / cheap,0.5,1 / dear,0.5,2"
    study = burners(tmp_path, 800, toml="periods = 2", scenarios=scenarios)
    assert best_plan(study).totals["cost"] == pytest.approx(0.5 * 200 * 30 + 0.5 * 2 * 200 * 10)
    assert best_plan(only_scenario(study, "cheap")).totals["cost"] == pytest.approx(4000)
    assert best_plan(average_scenario(study)).totals["cost"] == pytest.approx(6000)


def test_the_plan_check_tests_the_cap_by_itself(tmp_path):
    plan = best_plan(burners(tmp_path, 320))
    assert plan_violations(StudyLookup(burners(tmp_path, 320)), plan) == []
    (breach,) = plan_violations(StudyLookup(burners(tmp_path, 319.99)), plan)
    assert breach.startswith("max_risk in 'Hill'")
    assert len(plan_violations(StudyLookup(burners(tmp_path, 39)), plan)) == 3


@pytest.mark.parametrize(
    ("cap", "limits", "tables", "words", "first_change"),
    [
        (100, {}, {}, "which is reached in Hill, Dale", 160),
        (0, {}, {}, "least cap that would work", 160),
        (100, {}, {"rules": "rule,what,max / one,built,1"}, "reached in Dale.", 200),
        (100, {"cost": 2000}, {}, "allows for the limit on cost", 400),
        (100, {"cost": 900}, {}, "Leave out the limit on cost", 160),
        (320, {"cost": 2000}, {}, "--limit cost=2200", 400),
        (320, {"cost": 900}, {}, "none within the limit on cost", 2200),
        (320, {}, {"rules": "rule,what,max / few,shipped,70"}, "the rule 'few'", 100),
    ],
)
def test_a_cap_that_leaves_no_plan_comes_with_the_least_that_would(
    tmp_path, cap, limits, tables, words, first_change
):
    with pytest.raises(NoPlanError) as raised:
        best_plan(burners(tmp_path, cap, **tables), limits=limits)
    assert words in as_flags(str(raised.value))
    assert raised.value.remedies[0][0].cells[0][1] == pytest.approx(first_change, rel=2e-4)


@pytest.mark.parametrize("seed", range(5))
def test_no_district_that_is_left_out_can_bear_most(seed):
    random = np.random.default_rng(seed)
    dense = random.integers(0, 4, (30, 6)) * (random.random((30, 6)) < 0.6)
    dense = np.hstack(
        [
            dense,
            *(
                dense * (random.random(dense.shape) < 0.9) + (random.random(dense.shape) < 0.02)
                for _ in range(8)
            ),
        ]
    )
    shares = ExposureShares(
        pd.DataFrame(), pd.Index([]), sparse.csr_array(dense * 1.0), pd.RangeIndex(54)
    )
    kept = dense[:, shares.undominated]
    assert kept.shape[1] < 54
    assert all((column[:, None] <= kept).all(axis=0).any() for column in dense.T)


def test_the_price_of_a_cap_is_a_tie_or_a_figure_only_where_the_bounds_prove_it(tmp_path):
    loose, tight = (best_plan(burners(tmp_path, cap)) for cap in (800, 796))
    exact = price(loose, tight, ["cost"], 0)
    assert exact["change"].tolist() == pytest.approx([10, -4])
    assert exact["tie"].tolist() == [False, False]
    assert price(loose, tight, ["cost"], 0.0051)["tie"].tolist() == [False, True]

    cost, _ = price(loose, replace(tight, gap=0.005), ["cost"], 0.005).to_dict("records")
    assert np.isnan(cost["change"])
    least = 10 - 0.005 * tight.totals["cost"]
    assert (cost["change_low"], cost["change_high"]) == pytest.approx((least, 10))

    unproven = price(replace(loose, gap=np.inf, status="feasible"), tight, ["cost"], 0.5)
    assert not unproven["tie"].any()
    assert unproven[["change", "change_high"]].isna().all(axis=None)
    assert unproven["change_low"][0] == pytest.approx(10)


@pytest.mark.slow
def test_a_trial_cap_holds_by_overlay_and_equals_a_plain_solve(study, monkeypatch):
    trial = burden(study, cap=CAP)
    zones, prices = trial.tables["zones"], trial.tables["price"].set_index("measure")
    assert zones["uncapped_risk"].max() > 1.2 * CAP
    assert zones["risk"].max() == pytest.approx(CAP, rel=1e-7)
    exact = overlay(study / "results", trial.run_id, list(ZONES.geometry))
    exact = (exact["lane_risk"] + exact["site_risk"]).set_axis((ZONES.index + 1).astype(str))
    assert set(exact.index[exact > 0.99 * CAP]) == set(zones["district"][zones["binds"]])
    assert exact.max() < 1.01 * CAP
    assert prices["uncapped"]["cost"] == hazplan.load_run(study, run_id=1).plans[0].totals["cost"]
    assert prices["change"]["cost"] > 0

    monkeypatch.setattr(ExposureShares, "undominated", property(lambda s: np.arange(len(s.names))))
    monkeypatch.setattr(constraints, "_most_risk", lambda m, _: np.full(m.shape[0], np.inf))
    run = hazplan.solve(set_districts(study, f"max_risk = {CAP}"), gap=0)
    assert run.plans[0].totals["cost"] == pytest.approx(prices["capped"]["cost"], rel=1e-9)
    assert any("the cap on districts ties them" in warning for warning in run.warnings)
    assert any("listed lanes (rows 2)" in warning for warning in run.warnings)
    own = burden(study)
    assert (own.run_id, hazplan.load_run(study).id) == (run.id, run.id)
    pd.testing.assert_frame_equal(own.tables["price"], trial.tables["price"], rtol=1e-7)


@pytest.mark.slow
def test_the_least_cap_works_and_one_just_below_does_not(study):
    with pytest.raises(NoPlanError, match="Raise the cap: `cap=") as raised:
        burden(study, cap=1)
    ((_, least),) = raised.value.remedies[0][0].cells
    with pytest.raises(NoPlanError, match="set max_risk"):
        hazplan.solve(set_districts(study, f"max_risk = {least * 0.999}"))
    assert burden(study, cap=least).tables["zones"]["risk"].max() <= least * (1 + 1e-7)


@pytest.mark.slow
def test_a_capped_run_outlives_its_files_and_a_changed_layer_is_another_study(study, tmp_path):
    set_districts(
        study, "file = 'districts.gpkg'\nid_column = 'code'\ngroups = 'old'\nmax_risk = 6e6"
    )
    results, question = study / "results", SolveRequest(kind="solve", scenario_values=False)
    run = hazplan.solve(study, scenario_values=False)
    snapshot_id = load_stored_plan(project_in(results), run.id).inputs.snapshot_id
    project = Project.at(study, snapshot_id=snapshot_id)
    assert solving.find_same_run(open_study(project), question).id == run.id
    DISTRICTS[:3].to_crs(25832).to_file(study / "districts.gpkg")
    assert solving.find_same_run(open_study(project), question) is None

    kept = shutil.move(results, tmp_path / "kept")
    shutil.rmtree(study)
    with reading(kept) as con:
        used = runs.load_inputs(con, run.id)
        stored = load_study(con, used.study_id)
    assert stored.fingerprint() == used.study_id
    again = solving.solve_and_store(replace(project, results=kept, loaded_study=stored), question)
    assert again.plans[0].totals == pytest.approx(run.plans[0].totals)
    analysis = burden(study, run_id=run.id, results=kept)
    assert (len(analysis.tables["zones"]), len(analysis.tables["groups"])) == (4, 1)
    assert analysis.tables["zones"]["binds"].any()

    # Twice the hazards under twice the cap ask for the same plan.
    located = load_stored_plan(project_in(kept), run.id).solvable_study
    materials = located.materials.assign(hazard=located.materials["hazard"] * 2, site_hazard=2.0)
    doubled = with_districts(
        replace(located, materials=materials), located.settings.districts.capped({TOTAL_CAP: 12e6})
    )
    assert best_plan(doubled).totals["cost"] == pytest.approx(run.plans[0].totals["cost"], rel=1e-4)


def test_a_study_without_a_cap_counts_nothing(study):
    located = load_stored_plan(project_in(study / "results"), 1).solvable_study
    assert "district_risk" not in build_model(located).constraint_blocks
    assert located.district_shares is None
    assert "districts" not in located.settings.public_json()
