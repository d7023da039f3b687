"""What must hold for any study. Every plan returned has also passed the plan check."""

import copy
import itertools
import random
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume

from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.errors import NoPlanError
from planner.measures import MEASURES
from planner.milp import ortools_interface
from planner.model.model import build_model
from planner.solve.jobs import SearchOptions
from planner.solve.planning import find_front
from planner.study.reader import read_study
from tests.random_studies import on_random_studies, write_tables
from tests.studies import EXACT, best_plan


@pytest.fixture(autouse=True, scope="module")
def _no_diagnosis():
    """Here it only matters that there is no plan, and finding out why takes many solves."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("planner.solve.infeasibility.explain_failure", lambda *_: NoPlanError("none"))
        yield


def load(tables):
    with tempfile.TemporaryDirectory() as folder:
        return read_study(write_tables(Path(folder), tables))


def least(tables, measure="cost"):
    try:
        return best_plan(load(tables), measure).totals
    except NoPlanError:
        return dict.fromkeys(MEASURES, np.inf)


def by_enumeration(study, measure="cost", risk_limit=np.inf):
    """The plain model, with no cut and no pruning, solved for every set of facilities."""
    model = build_model(study)
    program = replace(model.program, cost=model.expected_units[:, MEASURES.index(measure)])
    risk = model.expected_units[None, :, MEASURES.index("risk")]
    program = replace(program, rows=program.rows + program.rows.of(risk, upper=risk_limit))
    plants, sites = model.variables.facilities.to_pandas(), model.variables.sites.to_pandas()
    best = np.inf
    for modules in itertools.product(*(range(int(m) + 1) for m in plants["most_modules"])):
        x = np.zeros(program.size)
        x[plants["modules_col"]] = modules
        x[plants["col"]] = np.array(modules) > 0
        x[sites["col"]] = sites["site"].isin(plants["site"][np.array(modules) > 0])
        best = min(best, ortools_interface.solve(program.fixing_integers(x)).value)
    return best


@pytest.mark.slow
@on_random_studies(6)
def test_the_optimum_is_that_of_trying_every_set_of_facilities(tables):
    assert least(tables)["cost"] == pytest.approx(by_enumeration(load(tables)), rel=1e-7)


@pytest.mark.slow
@on_random_studies(4)
def test_every_plan_of_a_front_passes_the_check_and_has_a_true_gap(tables):
    study = load(tables)
    try:
        solution = find_front(
            study, 4, limits={}, options=SearchOptions(gap=0.03), scenario_values=False
        )
    except NoPlanError:
        assume(False)
    assert not solution.warnings
    for plan in solution.plans:
        assert plan_violations(StudyLookup(study), plan) == []
        (measure,) = plan.weights
        best = by_enumeration(study, measure, plan.limits.get("risk", np.inf))
        value = plan.totals[measure]
        assert value - plan.gap * abs(value) <= best + 1e-7 * abs(best)
        assert plan.gap <= 0.03
    for cheaper, safer in itertools.pairwise(solution.plans):
        assert cheaper.totals["cost"] < safer.totals["cost"]
        assert cheaper.totals["risk"] > safer.totals["risk"]


@pytest.mark.slow
@on_random_studies(4)
def test_a_looser_rule_never_costs_more(tables):
    looser = copy.deepcopy(tables)
    for rule in looser["rules"]:
        rule.update({"max": rule["max"] * 1.5} if "max" in rule else {"min": rule["min"] / 2})
    strict = least(tables)["cost"]
    assert least(looser)["cost"] <= strict + 1e-7 * abs(strict)


@pytest.mark.slow
@on_random_studies(4)
def test_renaming_and_reordering_change_no_total(tables):
    columns = {"sites": "site", "materials": "material", "technologies": "technology"}
    names = [row[column] for table, column in columns.items() for row in tables[table]]
    new = {name: f"{len(names) - at:03}, ñ" for at, name in enumerate(names)}
    other = {"settings": tables["settings"]}
    for table in tables.keys() - {"settings"}:
        other[table] = [
            {
                column: "|".join(new.get(part, part) for part in str(cell).split("|"))
                for column, cell in reversed(row.items())
            }
            for row in random.Random(1).sample(tables[table], len(tables[table]))
        ]
    assert least(other) == pytest.approx(least(tables), rel=1e-6)


@pytest.mark.slow
@on_random_studies(4)
def test_identical_scenarios_equal_one(tables):
    same = [
        {"scenario": name, "probability": p} for name, p in zip("abc", (0.2, 0.3, 0.5), strict=True)
    ]
    one, three = tables | {"scenarios": []}, tables | {"scenarios": same}
    assert least(three) == pytest.approx(least(one), rel=1e-6)


@pytest.mark.slow
@on_random_studies(3)
def test_all_solvers_agree(tables):
    study = load(tables)
    assume(np.isfinite(least(tables)["cost"]))
    risks = [
        best_plan(study, "risk", options=replace(EXACT, solver=s))
        for s in ("auto", "highs", "scip")
    ]
    assert [plan.totals["risk"] for plan in risks] == pytest.approx(
        [by_enumeration(study, "risk")] * 3
    )
    assert [plan.totals["cost"] for plan in risks] == pytest.approx([risks[0].totals["cost"]] * 3)
