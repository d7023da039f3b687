"""Text that is written for a spreadsheet."""

import pytest

from geodata.inputs.csv_files import escape_formula


@pytest.mark.parametrize("cell", ["=1+1", "@A1", "+A1", "-2+3", "-E1", "+e2", "\t=1"])
def test_a_formula_is_made_text(cell):
    assert escape_formula(cell) == f" {cell}"


@pytest.mark.parametrize("cell", ["\N{FULLWIDTH EQUALS SIGN}1", "\n=1", " @A1"])
def test_both_kinds_of_file_know_the_same_formulas(cell):
    assert (escape_formula(cell), escape_formula(cell, read_back=False)) == (f" {cell}", f"'{cell}")


@pytest.mark.parametrize("cell", ["-82.99", "-82,99", "-1,234.5", "+5", "-1e-5", "007", "a=b", ""])
def test_a_number_or_a_name_stays_as_it_is(cell):
    assert escape_formula(cell) == cell
