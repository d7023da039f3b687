import math

import numpy as np
import pytest

from planner.formatting import figure, gap_percent, roughly
from planner.report import wording
from planner.report.chart_layout import round_axis
from planner.report.plan_summary import pick_plans


def plain(text):
    return text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-")


@pytest.mark.parametrize(
    ("value", "in_a_table", "in_a_sentence"),
    [
        (11_467_303.38, "11,467,303", "11.5 million"),
        (999_999.7, "1,000,000", "1 million"),
        (-232_917.2, "-232,917", "-233,000"),
        (100, "100", "100"),
        (99.96, "100", "100"),
        (np.float64(28.94), "28.9", "28.9"),
        (0.000012345, "0.0000123", "0.0000123"),
        (-1e-13, "0", "0"),
    ],
)
def test_numbers_are_rounded_for_their_place(value, in_a_table, in_a_sentence):
    assert plain(figure(value)) == in_a_table
    assert plain(roughly(value)) == in_a_sentence


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0, "0%"),
        (9e-5, "under 0.01%"),
        (0.0812, "8.1%"),
        (0.998, "99.8%"),
        (0.99999, "over 99.9%"),
        (1 - 1e-12, "100%"),
        (math.inf, "not known"),
    ],
)
def test_a_share_is_not_rounded_to_nothing_or_everything(share, text):
    assert gap_percent(share) == text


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
