"""Numbers and tables as text."""

import math

import numpy as np
import pytest

from planner.formatting import figure, gap_percent, plain_figure, roughly, text_table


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
    ("value", "text"),
    [
        (-1234.6, "-1,235"),
        (123.456, "123.5"),
        (100, "100"),
        (0.000012345678, "0.00001235"),
        (-1e-13, "0"),
        (math.nan, "-"),
    ],
)
def test_a_terminal_gets_four_digits_in_ascii(value, text):
    assert plain_figure(value) == text


def test_a_table_aligns_numbers_right_and_text_left_and_counts_what_it_hides():
    rows = [["1", "a"], ["1,000", "bcd"], ["7", "e"]]
    assert text_table(["t", "id"], rows, 2) == "    t  id\n    1  a\n1,000  bcd\nand 1 more"
    assert (
        text_table(["t", "id"], rows[:2], text_columns=[0]) == "t       id\n1        a\n1,000  bcd"
    )
