"""The MPS file, read back by OR-Tools, is the program that was written."""

import numpy as np
from ortools.math_opt.io.python import mps_converter

from planner.milp.program import Program, Rows
from planner.model.mps import _lines


def test_every_kind_of_row_and_bound_comes_back_to_the_last_digit():
    inf, third = np.inf, 1 / 3
    matrix = [[third, 0, 1e-7, 0, 0], [0, 2, 0, 0, 0], [1, 1, 0, 0, 1], [0, 0, 0, 0, 12345.678901]]
    rows = Rows.of(matrix, [third, -inf, 0.25, -third], [third, 1e15 + 1, 7.5, inf])
    lower, upper = [0, -inf, 0, third, -inf], [inf, inf, inf, third, -2]
    integer, cost = [False, False, True, False, True], [third, 0, -1e-12, 0, 5]
    program = Program(np.array(cost), rows, np.array(lower), np.array(upper), np.array(integer))
    model = mps_converter.mps_to_model_proto("\n".join(_lines(program, [*"abcde"], [*"pqrs"])))
    variables, limits, entries = (
        model.variables,
        model.linear_constraints,
        model.linear_constraint_matrix,
    )
    assert (variables.lower_bounds, variables.upper_bounds, variables.integers) == (
        lower,
        upper,
        integer,
    )
    assert (limits.lower_bounds, limits.upper_bounds) == (list(rows.lower), list(rows.upper))
    assert model.objective.linear_coefficients.values == [value for value in cost if value]
    read = np.zeros((4, 5))
    read[list(entries.row_ids), list(entries.column_ids)] = list(entries.coefficients)
    assert read.tolist() == matrix
