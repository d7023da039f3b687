"""Tampered plans. The tests of the constraint families show that it sees each missing limit."""

from dataclasses import replace

import pytest

from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.study.reader import read_study
from tests.studies import EXAMPLES, best_plan


@pytest.fixture(scope="module")
def mixed():
    study = read_study(EXAMPLES / "mixed")
    return StudyLookup(study), best_plan(study)


def first_row(table, **cells):
    def tamper(plan):
        rows = getattr(plan, table).copy()
        for column, value in cells.items():
            rows.loc[0, column] = value(rows.loc[0, column]) if callable(value) else value
        return replace(plan, **{table: rows})

    return tamper


@pytest.mark.parametrize(
    ("complaint", "tamper"),
    [
        ("balance", first_row("shipments", tonnes=lambda t: t + 0.01)),
        ("balance", first_row("shipments", tonnes=float("nan"))),
        ("no lane", first_row("shipments", route="secret")),
        ("compatibility", first_row("processing", material="A")),
        ("yield", first_row("production", tonnes=lambda t: t * 1.01)),
        ("modules", first_row("facilities", modules=3)),
        ("cost of scenario", first_row("parts", cost=lambda c: c + 5)),
        (
            "total risk",
            lambda p: replace(p, totals=p.totals | {"risk": p.totals["risk"] * 0.99999}),
        ),
        ("limit on cost", lambda p: replace(p, limits={"cost": p.totals["cost"] - 100})),
    ],
)
def test_tampering_is_seen(mixed, complaint, tamper):
    facts, plan = mixed
    assert plan_violations(facts, plan) == []
    assert complaint in " ".join(plan_violations(facts, tamper(plan)))
