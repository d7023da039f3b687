"""The papers' cases against optima that were computed from the papers' own equations."""

import itertools
import json

import pytest

from planner.solve.jobs import SearchOptions
from planner.solve.planning import find_plan
from planner.study.reader import read_study
from tests.studies import EXAMPLES, ROOT, best_plan, front_plans

CASES = ROOT / "tests" / "cases"
EXPECTED = {path.stem: json.loads(path.read_text()) for path in sorted(CASES.glob("*.json"))}
TIGHT = SearchOptions(gap=1e-7)


def load(name):
    return read_study(CASES / name if (CASES / name).exists() else EXAMPLES / name)


@pytest.mark.parametrize("name", EXPECTED)
def test_optima(name):
    study, expected = load(name), EXPECTED[name]
    for measure, value in expected["minimize"].items():
        plan = best_plan(study, measure, options=TIGHT)
        assert plan.totals[measure] == pytest.approx(value, rel=1e-6)
        assert plan.status == "optimal"
    if weighted := expected.get("weighted"):
        (plan,) = find_plan(study, weighted["weights"], limits={}, options=TIGHT).plans
        value = sum(weight * plan.totals[name] for name, weight in weighted["weights"].items())
        assert value == pytest.approx(weighted["value"], rel=1e-6)


@pytest.mark.parametrize("name", [name for name in EXPECTED if "front" in EXPECTED[name]])
def test_fronts(name):
    study, points = load(name), EXPECTED[name]["front"]
    plans = front_plans(study, len(points), TIGHT)
    for point in points[:-1]:
        within = [p for p in plans if p.totals["risk"] <= point["risk_at_most"] * (1 + 1e-6)]
        assert within[0].totals["cost"] == pytest.approx(point["cost"], rel=1e-6)
    # The last limit is rounded, and cost is so steep there that the rounding shows.
    assert plans[-1].totals["risk"] == pytest.approx(points[-1]["risk_at_most"], rel=1e-6)
    assert plans[-1].totals["cost"] == pytest.approx(points[-1]["cost"], rel=1e-5)
    last = best_plan(study, limits={"risk": points[-1]["risk_at_most"]}, options=TIGHT)
    assert (
        last.totals["cost"]
        <= points[-1]["cost"] * (1 + 1e-6)
        <= plans[-1].totals["cost"] * (1 + 2e-6)
    )
    for cheaper, safer in itertools.pairwise(plans):
        assert cheaper.totals["cost"] < safer.totals["cost"]
        assert cheaper.totals["risk"] > safer.totals["risk"]
    assert {plan.status for plan in plans} == {"optimal"}
