from dataclasses import replace

import numpy as np
import pytest

from planner.report import wording
from planner.report.chart_layout import round_axis
from planner.report.named_plans import pick_plans
from planner.report.phrases import Names
from planner.report.plain_text import run_text


@pytest.mark.parametrize(
    ("value", "base", "text"),
    [
        (54, 100, "46% less"),
        (5 + 1e-12, 5, "the same"),
        (-100, -300, "200 more"),
        (-50, 100, "150 less"),
        (7, 0, "7 more"),
    ],
)
def test_a_change_is_a_share_only_where_that_means_something(value, base, text):
    assert wording.change(value, base) == text


@pytest.mark.parametrize(
    ("totals", "best", "balanced"),
    [
        ([[10, 9e9], [11, 7e9], [13, 3e9], [20, 1e9]], {0: 0, 1: 3}, 2),
        ([[-5, 2], [5, 1]], {0: 0, 1: 1}, None),
        ([[1, 1]], {}, None),
        # On a front that bulges, the ends are nearer to the ideal than the plan between them.
        ([[0, 10], [9, 9], [10, 0]], {0: 0, 1: 2}, 1),
        ([[1, 9, 0], [2, 3, 0], [9, 1, 0]], {0: 0, 1: 2}, 1),
        ([[1, 9, 0], [2, 2, 0], [9, 1, 5]], {0: 0, 1: 2, 2: 1}, None),
    ],
)
def test_the_best_and_the_balanced_plans_are_picked(totals, best, balanced):
    assert pick_plans(np.array(totals, dtype=float)) == (best, balanced)


@pytest.mark.parametrize(
    "values", [(11.4e6, 16.9e6), (-232_917, 442_500), (0, 0), (5, 5), (1e9, 1e9 + 30), (0, 1e-4)]
)
def test_an_axis_holds_its_values_between_distinct_ticks(values):
    axis = round_axis("cost", "Cost", values)
    assert axis.low < min(values) <= max(values) < axis.high
    assert 2 <= len({text for _, text in axis.ticks}) == len(axis.ticks) <= 6


@pytest.mark.parametrize(
    ("cost", "gap", "is_mentioned"),
    [(2_260_159, 2.8e-8, False), (2_260_159, 1e-6, True), (2.26, 0.01, True)],
)
def test_a_gap_goes_unmentioned_only_if_it_is_under_one_unit_and_negligible(
    valley_data, cost, gap, is_mentioned
):
    plan = valley_data.run.plans[0]
    plan = replace(plan, totals={**plan.totals, "cost": cost}, gap=gap, weights={"cost": 1})
    text = run_text(replace(valley_data.run, plans=(plan,)), valley_data.study.settings, Names())
    assert ("The gap is worth" in text) == is_mentioned
