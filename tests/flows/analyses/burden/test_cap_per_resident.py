"""The cap on a district's risk per resident, alone and beside the cap on its total."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import hazplan
from flows.steps.solving import _cap_doubts
from geodata.districts.exposure_shares import ExposureShares
from geodata.districts.settings import Districts
from hazplan import InputError, NoPlanError, burden
from hazplan._cli.main import main
from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.study.input_diff import changed_model_inputs
from planner.study.variations import with_districts
from tests.flows.analyses.burden.town import set_districts
from tests.studies import best_plan, make_study


def burners(folder, total=None, per_resident=None, villagers=10):
    """A tonne to Near costs 30 and gives Town a risk of 8. To Far: 10, and Village 2.

    Town has 1,000 residents, and nobody lives on Moor.
    """
    study = make_study(folder, lanes="from,to,km,people / A,Near,30,8 / A,Far,10,2")
    matrix, names = sparse.csr_array(np.eye(2, 3)), pd.Index(["Town", "Village", "Moor"])
    residents = np.array([1000.0, villagers, 0])
    shares = ExposureShares(study.lanes, pd.Index([]), matrix, names, residents)
    keys = Districts(max_risk=total, max_risk_per_resident=per_resident)
    return with_districts(replace(study, district_shares=shares), keys)


@pytest.mark.parametrize(
    ("total", "per_resident", "villagers", "to_village"),
    [
        (400, None, 10, 100),
        (None, 2, 10, 10),
        (760, 2, 10, 10),
        (None, 2, 0.5, 0.5),
        (None, 30, 10, 100),
        (190, 30, 10, 95),
    ],
)
def test_a_cap_per_resident_spares_the_village_that_a_cap_on_totals_does_not(
    tmp_path, total, per_resident, villagers, to_village
):
    plan = best_plan(burners(tmp_path, total, per_resident, villagers))
    assert plan.totals["cost"] == pytest.approx(10 * to_village + 30 * (100 - to_village))


def test_a_small_district_is_not_left_out_for_having_the_smaller_shares(tmp_path):
    study = burners(tmp_path, per_resident=1)
    shares = replace(study.district_shares, matrix=sparse.csr_array([[1, 0, 0], [0.9, 0.1, 0]]))
    plan = best_plan(replace(study, district_shares=shares))
    assert plan.totals["cost"] == pytest.approx(50 * 10 + 50 * 30)


def test_the_plan_check_tests_the_cap_per_resident_by_itself(tmp_path):
    plan = best_plan(burners(tmp_path, per_resident=2))
    (breach,) = plan_violations(StudyLookup(burners(tmp_path, 800, 1.99)), plan)
    assert breach.startswith("max_risk_per_resident in 'Village'")
    assert len(plan_violations(StudyLookup(burners(tmp_path, 700, 0.7)), plan)) == 3


@pytest.mark.parametrize(
    ("total", "per_resident", "least", "words"),
    [
        # 0.008 x (100 - t) = 0.2 x t, where t tonnes pass the village.
        (None, 0, {"max_risk_per_resident": 10 / 13}, "which is reached in Town, Village"),
        (400, 2, {"max_risk_per_resident": 10}, "With the cap at 400, the least cap per resident"),
        (100, 18, {"max_risk": 160}, "risk within 100 and risk per resident within 18."),
        (100, 2, {"max_risk": 160, "max_risk_per_resident": 16}, "set max_risk_per_resident to 16"),
    ],
)
def test_caps_that_leave_no_plan_come_with_the_least_that_would(
    tmp_path, total, per_resident, least, words
):
    with pytest.raises(NoPlanError, match=words) as raised:
        best_plan(burners(tmp_path, total, per_resident))
    (remedy,) = raised.value.remedies
    found = {key.removeprefix("districts."): most for c in remedy for key, most in c.cells}
    assert found == pytest.approx(least, rel=2e-4)
    caps = {"max_risk": total, "max_risk_per_resident": per_resident} | found
    assert best_plan(burners(tmp_path, *caps.values())).status == "optimal"


def test_another_cap_per_resident_is_another_study(tmp_path):
    assert changed_model_inputs(burners(tmp_path, 9, 2), burners(tmp_path, 9, 3)) == ["study.toml"]


def test_a_district_of_a_few_houses_is_pointed_out(tmp_path):
    def warns(**keys):
        return any(
            "people live in Village, so" in w for w in _cap_doubts(burners(tmp_path, **keys))
        )

    assert warns(per_resident=2, villagers=9)
    assert not warns(per_resident=2, villagers=10)
    assert not warns(total=2, villagers=9)


@pytest.mark.slow
def test_a_trial_cap_per_resident_holds_is_priced_and_keeps_the_study_s_other_cap(study, capsys):
    worst = burden(study).tables["zones"]["risk_per_resident"].max()
    with pytest.raises(InputError, match="cap_per_resident"):
        burden(study, cap_per_resident=-1)
    with pytest.raises(NoPlanError, match="Raise the cap per resident: `cap_per_r") as raised:
        burden(study, cap_per_resident=0)
    ((_, least),) = raised.value.remedies[0][0].cells
    assert least < worst
    cap = (least + worst) / 2
    tables = burden(study, cap_per_resident=cap).tables
    zones = tables["zones"]
    assert zones["risk_per_resident"].max() == pytest.approx(cap, rel=1e-7)
    assert zones["binds"].tolist() == (zones["risk_per_resident"] > cap * (1 - 1e-6)).tolist()
    assert tables["price"].set_index("measure")["change"]["cost"] > 0

    set_districts(study, f"max_risk_per_resident = {cap}")
    assert main(["burden", str(study), "--cap", "1e9"]) == 0
    text = capsys.readouterr().out
    assert "The cap of 1,000,000,000 is reached nowhere." in text
    assert f"The cap per resident of {cap:,.10g} binds in" in text
    assert "</strong> per resident." in hazplan.report(study).read_text("utf-8")
    assert any("ties them together" in warning for warning in hazplan.solve(study).warnings)
