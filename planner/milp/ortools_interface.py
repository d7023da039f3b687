"""The interface to OR-Tools: one-off MILP solves, and linear programs that keep their basis.

MathOpt is driven through its protocol buffers, so that Python does nothing per variable.
"""

import contextlib
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from ortools.math_opt import (
    callback_pb2,
    model_parameters_pb2,
    model_pb2,
    model_update_pb2,
    parameters_pb2,
    result_pb2,
    solution_pb2,
)
from ortools.math_opt.core.python import solver as mathopt
from pybind11_abseil.status import StatusNotOk
from scipy import sparse

from geodata.arrays import Floats, Ints
from planner.milp.program import Basis, Program, Rows, SolverResult, Statuses, typical_size

_NO_CALLBACK = callback_pb2.CallbackRegistrationProto()
# Starting from a basis is counted as work, as the solver measures each row's edge anew.
_ROWS_PER_ITERATION = 25
# GLOP can cycle for ever. A sound solve takes a few iterations for each row and column at most.
_CYCLING_ITERATIONS = 100
_SOLVERS = {
    "highs": parameters_pb2.SOLVER_TYPE_HIGHS,
    "scip": parameters_pb2.SOLVER_TYPE_GSCIP,
    "glop": parameters_pb2.SOLVER_TYPE_GLOP,
}
# From this many rows on, presolve makes a first solve up to twice as fast.
_PRESOLVED_ROWS = 1000


def solve(
    program: Program,
    *,
    solver: str = "highs",
    gap: float = 0,
    deadline: float = np.inf,
    hint: Floats | None = None,
    on_log: Callable[[list[str]], None] | None = None,
    slow_nodes: bool = False,
    most_nodes: int | None = None,
) -> SolverResult:
    """Solve from scratch. `deadline` is on the clock of `time.time`.

    With `slow_nodes`, HiGHS tries each branch once before trusting it, and not eight times.
    """
    parameters = _parameters(deadline)
    if slow_nodes and solver == "highs":
        parameters.highs.int_options["mip_pscost_minreliable"] = 1
    if most_nodes is not None:
        parameters.node_limit = most_nodes
    if program.integer.any():
        parameters.relative_gap_tolerance = gap
        parameters.absolute_gap_tolerance = 1e-9
    by_model = model_parameters_pb2.ModelSolveParametersProto()
    if hint is not None:
        _fill(by_model.solution_hints.add().variable_values, np.arange(program.size), hint)
    start = (_model(program), _SOLVERS[solver], parameters_pb2.SolverInitializerProto())
    try:
        result = mathopt.solve(*start, parameters, by_model, on_log, _NO_CALLBACK, None, None)
    except StatusNotOk:
        return SolverResult("stopped")
    return _outcome(result, program.size, len(program.rows))


class Simplex:
    """GLOP, the one simplex solver in OR-Tools that keeps its basis from solve to solve."""

    def __init__(self, program: Program) -> None:
        self._columns, self._rows = program.size, len(program.rows)
        self._solver = mathopt.new(
            _SOLVERS["glop"], _model(program), parameters_pb2.SolverInitializerProto()
        )
        self._wanted = model_parameters_pb2.ModelSolveParametersProto()
        self._wanted.variable_values_filter.skip_zero_values = True
        self._wanted.dual_values_filter.skip_zero_values = True
        self._wanted.reduced_costs_filter.filter_by_ids = True
        self._basis: Any = None
        self._start: tuple[Statuses, Statuses] | None = None
        self.iterations = 0

    def statuses(self) -> tuple[Statuses, Statuses] | None:
        """Return the last solve's statuses of variables and rows, if it left a basis."""
        if self._basis is None:
            return None
        parts = self._basis.variable_status, self._basis.constraint_status
        by_column, by_row = (np.array(part.values[:], np.int8) for part in parts)
        return by_column, by_row

    def start_from(self, by_column: Statuses, by_row: Statuses) -> None:
        """Give the next solve this basis in place of the last."""
        self._start = by_column, by_row

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Change the bounds of some variables, given in ascending order."""
        update = model_update_pb2.ModelUpdateProto()
        _fill(update.variable_updates.lower_bounds, columns, lower)
        _fill(update.variable_updates.upper_bounds, columns, upper)
        self._update(update)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Change the bounds of some constraints, given in ascending order."""
        update = model_update_pb2.ModelUpdateProto()
        _fill(update.linear_constraint_updates.lower_bounds, rows, lower)
        _fill(update.linear_constraint_updates.upper_bounds, rows, upper)
        self._update(update)

    def set_cost(self, columns: Ints, cost: Floats) -> None:
        """Change the cost of some variables, given in ascending order."""
        update = model_update_pb2.ModelUpdateProto()
        _fill(update.objective_updates.linear_coefficients, columns, cost)
        self._update(update)

    def add_rows(self, rows: Rows) -> None:
        """Append constraints. The basis survives unless columns are added before the next solve."""
        update = model_update_pb2.ModelUpdateProto()
        _fill_bounds(update.new_linear_constraints, self._rows, rows.lower, rows.upper)
        _fill_matrix(update.linear_constraint_matrix_updates, rows.matrix, first_row=self._rows)
        self._rows += len(rows)
        self._update(update)

    def add_columns(self, cost: Floats, matrix: sparse.csr_array, upper: Floats) -> None:
        """Append variables that run from 0 to `upper`."""
        update = model_update_pb2.ModelUpdateProto()
        _fill_bounds(update.new_variables, self._columns, np.zeros(len(cost)), upper)
        update.new_variables.integers.extend([False] * len(cost))
        ids = np.arange(self._columns, self._columns + len(cost))
        _fill(update.objective_updates.linear_coefficients, ids, cost)
        _fill_matrix(update.linear_constraint_matrix_updates, matrix, first_column=self._columns)
        self._columns += len(cost)
        self._update(update)

    def solve(
        self,
        deadline: float,
        *,
        primal: bool = False,
        afresh: bool = False,
        iteration_limit: int | None = None,
        ceiling: float = np.inf,
    ) -> SolverResult:
        """Solve from the last basis, or else `afresh` with every numerical aid."""
        parameters = _parameters(deadline)
        glop = parameters.glop
        glop.use_preprocessing = glop.use_scaling = afresh
        glop.use_dual_simplex = not primal
        if not afresh:
            # The primal method would measure every edge anew, often for just a few steps.
            glop.feasibility_rule = glop.optimization_rule = glop.DEVEX
        if not (primal or afresh):
            glop.objective_upper_limit = ceiling
        if iteration_limit is None:
            iteration_limit = _CYCLING_ITERATIONS * (self._rows + self._columns)
        parameters.iteration_limit = iteration_limit
        self._wanted.ClearField("initial_basis")
        if self._start and not afresh:
            self._give_start(*self._start)
        self._basis = self._start = None
        try:
            result = self._solver.solve(parameters, self._wanted, None, _NO_CALLBACK, None, None)
        except StatusNotOk:
            return SolverResult("stopped")
        if result.solutions and result.solutions[0].HasField("basis"):
            self._basis = result.solutions[0].basis
        if afresh:  # The solver's own basis is that of the presolved program.
            self._start = self.statuses()
        self.iterations += result.solve_stats.simplex_iterations
        return _outcome(result, self._columns, self._rows)

    def _give_start(self, by_column: Statuses, by_row: Statuses) -> None:
        """Pass a basis on. Variables added since are at 0, and rows added since have slack."""
        self.iterations += self._rows // _ROWS_PER_ITERATION
        basis = self._wanted.initial_basis
        for vector, statuses, count, otherwise in (
            (basis.variable_status, by_column, self._columns, Basis.AT_LOWER),
            (basis.constraint_status, by_row, self._rows, Basis.BASIC),
        ):
            vector.ids.extend(range(count))
            vector.values.extend(statuses.tolist() + [otherwise] * (count - len(statuses)))

    def _update(self, update: Any) -> None:
        # After a failed solve the solver refuses everything, and each solve reports "stopped".
        with contextlib.suppress(StatusNotOk):
            self._solver.update(update)


class WarmLp:
    """A linear program that is changed a little at a time, and re-solved from its last basis.

    It is scaled here, as the solver's own scaling would discard the basis. `sizes` says how large
    each variable tends to be.
    """

    def __init__(self, program: Program, sizes: Floats | None = None) -> None:
        self._sizes = np.ones(program.size) if sizes is None else _power_of_two(sizes)
        self._factors, self._whole = np.empty(0), program.integer
        self._unit = typical_size(program.cost * self._sizes)
        rows = self._scaled(program.rows)
        self._simplex = Simplex(
            Program(
                program.cost * self._sizes / self._unit,
                rows,
                program.lower / self._sizes,
                program.upper / self._sizes,
                np.zeros(program.size, dtype=bool),
            )
        )
        self._feasible = self._widened = self._repriced = False
        self._cost = program.cost
        self._presolves = len(rows) >= _PRESOLVED_ROWS

    @property
    def iterations(self) -> int:
        return self._simplex.iterations

    def basis(self, columns: Ints, rows: Ints) -> Basis | None:
        """Return the last solve's basis, if any, given an id for each variable and row."""
        statuses = self._simplex.statuses()
        return statuses and Basis.of(columns, rows, statuses)

    def start_from(self, basis: Basis, columns: Ints, rows: Ints) -> None:
        """Return to a basis, given an id for each variable and row."""
        self._feasible = self._presolves = False
        self._simplex.start_from(*basis.statuses(columns, rows))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Change the bounds of some variables, given in ascending order."""
        sizes, self._feasible = self._sizes[columns], False
        self._simplex.set_bounds(columns, lower / sizes, upper / sizes)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Change the bounds of some constraints, given in ascending order."""
        self._simplex.set_row_bounds(rows, lower * self._factors[rows], upper * self._factors[rows])

    def set_cost(self, cost: Floats) -> None:
        """Replace the cost of the variables that the program began with."""
        changed = np.flatnonzero(cost != self._cost)
        self._simplex.set_cost(changed, cost[changed] * self._sizes[changed] / self._unit)
        self._cost, self._repriced = cost, True

    def add_rows(self, rows: Rows) -> None:
        """Append constraints."""
        self._simplex.add_rows(self._scaled(rows))

    def add_columns(
        self, cost: Floats, matrix: sparse.csr_array, upper: Floats, sizes: Floats
    ) -> None:
        """Append variables that run from 0 to `upper`."""
        sizes = _power_of_two(sizes)
        self._sizes = np.append(self._sizes, sizes)
        self._whole = np.append(self._whole, np.zeros(len(sizes), dtype=bool))
        self._simplex.add_columns(
            cost * sizes / self._unit, _times(matrix, self._factors, sizes), upper / sizes
        )
        self._widened = True

    def solve(
        self,
        deadline: float = np.inf,
        *,
        iteration_limit: int | None = None,
        ceiling: float = np.inf,
    ) -> SolverResult:
        """Solve. If infeasible, `duals` is a ray that proves it, where the solver has one."""
        if self._presolves:
            # Only its basis is kept, so that every answer has the same precision and its ray.
            self._simplex.solve(deadline, afresh=True, iteration_limit=iteration_limit)
            self._presolves = False
        # New columns and costs leave the basis primal feasible, and other changes dual feasible.
        primal, ceiling = self._repriced or (self._widened and self._feasible), ceiling / self._unit
        outcome = self._simplex.solve(
            deadline, primal=primal, iteration_limit=iteration_limit, ceiling=ceiling
        )
        if outcome.status == "stopped" and iteration_limit is None and not outcome.bound >= ceiling:
            return self.solve_afresh(deadline)
        return self._unscaled(outcome)

    def solve_afresh(self, deadline: float) -> SolverResult:
        """Solve slowly, with the solver's own presolve and scaling."""
        return self._unscaled(self._simplex.solve(deadline, afresh=True))

    def _unscaled(self, outcome: SolverResult) -> SolverResult:
        self._feasible, self._widened, self._repriced = outcome.status == "optimal", False, False
        return replace(
            outcome,
            x=None if outcome.x is None else outcome.x * self._sizes,
            value=outcome.value * self._unit,
            bound=outcome.bound * self._unit,
            duals=None if outcome.duals is None else outcome.duals * self._factors * self._unit,
        )

    def _scaled(self, rows: Rows) -> Rows:
        matrix = rows.matrix
        sized = np.abs(matrix.data) * self._sizes[matrix.indices]
        row = np.repeat(np.arange(len(rows)), np.diff(matrix.indptr))
        # A row is scaled for its flows. An integer's factor may be a stand-in for no limit.
        weight = np.where(self._whole[matrix.indices], 1e-6, 1.0) * (sized > 0)
        logs = np.bincount(row, weight * np.log2(sized + 1e-300), len(rows))
        factors = 2.0 ** -np.round(logs / np.maximum(np.bincount(row, weight, len(rows)), 1e-9))
        self._factors = np.append(self._factors, factors)
        return Rows(
            _times(matrix, factors, self._sizes), rows.lower * factors, rows.upper * factors
        )


def _parameters(deadline: float) -> Any:
    parameters = parameters_pb2.SolveParametersProto()
    if np.isfinite(deadline):
        parameters.time_limit.FromMilliseconds(max(1, int((deadline - time.time()) * 1000)))
    return parameters


def _fill(vector: Any, ids: Any, values: Any) -> None:
    vector.ids.extend(ids.tolist())
    vector.values.extend(values.tolist())


def _fill_bounds(target: Any, first: int, lower: Floats, upper: Floats) -> None:
    target.ids.extend(range(first, first + len(lower)))
    target.lower_bounds.extend(lower.tolist())
    target.upper_bounds.extend(upper.tolist())


def _fill_matrix(
    target: Any, matrix: sparse.csr_array, first_row: int = 0, first_column: int = 0
) -> None:
    entries = matrix.sorted_indices().tocoo()
    target.row_ids.extend((entries.row + first_row).tolist())
    target.column_ids.extend((entries.col + first_column).tolist())
    target.coefficients.extend(entries.data.tolist())


def _model(program: Program) -> Any:
    model = model_pb2.ModelProto()
    _fill_bounds(model.variables, 0, program.lower, program.upper)
    _fill_bounds(model.linear_constraints, 0, program.rows.lower, program.rows.upper)
    model.variables.integers.extend(program.integer.tolist())
    priced = np.flatnonzero(program.cost)
    _fill(model.objective.linear_coefficients, priced, program.cost[priced])
    _fill_matrix(model.linear_constraint_matrix, program.rows.matrix)
    return model


def _dense(vector: Any, size: int) -> Floats:
    values = np.zeros(size)
    values[np.array(vector.ids[:], dtype=int)] = vector.values[:]
    return values


def _outcome(result: Any, columns: int, rows: int) -> SolverResult:
    reason = result.termination.reason
    if reason == result_pb2.TERMINATION_REASON_INFEASIBLE:
        ray = _dense(result.dual_rays[0].dual_values, rows) if result.dual_rays else None
        return SolverResult("infeasible", bound=np.inf, duals=ray)
    if reason in (
        result_pb2.TERMINATION_REASON_UNBOUNDED,
        result_pb2.TERMINATION_REASON_INFEASIBLE_OR_UNBOUNDED,
    ):
        return SolverResult("unbounded")
    bound = result.termination.objective_bounds.dual_bound
    best = result.solutions[0] if result.solutions else solution_pb2.SolutionProto()
    if best.primal_solution.feasibility_status != solution_pb2.SOLUTION_STATUS_FEASIBLE:
        feasible = best.dual_solution.feasibility_status == solution_pb2.SOLUTION_STATUS_FEASIBLE
        duals = _dense(best.dual_solution.dual_values, rows) if feasible else None
        return SolverResult("stopped", bound=bound, duals=duals)
    return SolverResult(
        "optimal" if reason == result_pb2.TERMINATION_REASON_OPTIMAL else "stopped",
        _dense(best.primal_solution.variable_values, columns),
        best.primal_solution.objective_value,
        bound,
        _dense(best.dual_solution.dual_values, rows) if best.HasField("dual_solution") else None,
    )


def _power_of_two(sizes: Floats) -> Floats:
    """Round sizes to powers of two, since scaling by those loses no digit."""
    usable = np.where((sizes > 0) & np.isfinite(sizes), sizes, 1)
    return np.asarray(2.0 ** np.round(np.log2(usable)))


def _times(matrix: sparse.csr_array, rows: Floats, columns: Floats) -> sparse.csr_array:
    data = matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
