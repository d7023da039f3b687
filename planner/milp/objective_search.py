"""Minimising one objective: by branch and bound, and by HiGHS or SCIP where that stalls."""

import contextlib
import re
import time
import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from geodata.arrays import Floats, Ints
from planner.milp import heuristics, ortools_interface
from planner.milp.genetic import GeneticSearch
from planner.milp.presolve import tighten
from planner.milp.program import Program, SolverResult, relative_gap
from planner.milp.relaxation import (
    AnyRelaxation,
    Relaxation,
    SimplexStalledError,
    TooManyCutsError,
    UnsuitedError,
)
from planner.milp.search_data import (
    Box,
    Checkpoint,
    Goal,
    Memory,
    MilpProblem,
    RootStart,
    Status,
    Structure,
    WarmStart,
)
from planner.milp.tree import BranchAndBound

if TYPE_CHECKING:
    from planner.milp.benders.decomposition import Decomposition

# A tree whose gap does not shrink as it doubles needs the general cuts that HiGHS has.
_FIRST_REVIEW_NODES = 100
_SHRINKAGE = 0.7
_PATIENT_SHRINKAGE = 0.9  # On a large program, HiGHS takes minutes just to catch up.
_CHEAPER_NODES = 10  # A decomposition's tree gets this many times as long between its reviews.
# A decomposition is faster from the start if the program is large, and most rows are of sources.
# So it is if the program is slow, and has several periods or scenarios.
_MANY_VARIABLES = 8000
_MOSTLY_SOURCES = 0.75
_DEARER_PAUSES = 8  # Resuming a decomposition takes longer, so it works this much longer first.
_ROOT_SHARE = 0.05  # of the gap, within which a decomposition bounds its root
_FAR_GAPS = 3
_NODES_BEFORE_HANDOVER = 5
# Above this, a rough plan comes before the slow root, so that Ctrl-C or a time limit keeps one.
_SLOW_VARIABLES = 50_000
# Once the gap is met, this share of the work so far goes into closing it further.
_SPARE_SHARE = 0.05
_LEAST_SPARE_ITERATIONS = 300
# Above this remaining gap, the untried swaps give cheaper plans and a faster front.
_WORTH_SWAPS = 1e-3
_SWAP_SPARES = 6
_PRICED = 1e-6
_REPORT_EVERY_S = 1.0
_HIGHS_BOUND = re.compile(r"%\s+(-?[\d.]+(?:e[+-]?\d+)?)\s+\S+\s+\S+(?:\s+\d+){4}\s+[\d.]+s")


class ObjectiveSearch:
    """The search for one objective, which chooses between tree, decomposition and solver.

    After `run`, `x`, `value` and `bound` hold the result, in the objective's own unit.
    """

    def __init__(
        self,
        problem: MilpProblem,
        goal: Goal,
        weights: Floats,
        limits: list[tuple[Floats, float]],
        report: Callable[[Floats | None, float, float], None],
        within: Box | None = None,
    ) -> None:
        self._goal, self._report, self._size = goal, report, problem.program.size
        posed, self._unit = problem.posed(weights, limits)
        self._program, self._structure = tighten(posed, problem.structure)
        if within:
            self._program = self._program.within(*within)
        self._counts = problem.structure.counts
        # What the objective builds for free may still count against a limit.
        self._prices = posed.cost
        if not posed.cost[posed.integer].any():
            self._prices = posed.rows.matrix[len(problem.program.rows) :].sum(axis=0)
        starts: Sequence[WarmStart | RootStart | Checkpoint] = [
            *goal.warm_starts,
            *goal.roots,
            *filter(None, [goal.checkpoint]),
        ]
        memory = Memory.union([start.memory for start in starts])
        is_suited = memory.cuts is not None or _suits_decomposition(self._program, self._structure)
        self._decomposed = self._decomposition(memory) if is_suited else None
        self._lp: AnyRelaxation = self._decomposed or Relaxation(
            self._program, self._structure, memory, goal.deadline
        )
        self._tree = self._new_tree(goal.floor / self._unit)
        self._reported = time.time()
        self._review_at, self._reviewed_gap = _FIRST_REVIEW_NODES, np.inf
        for root in goal.roots:  # A neighbour's root about halves the time of a front.
            self._tree.branching.adopt(root.gains / self._unit)
            if root.basis and root.row_count == len(self._program.rows):
                self._tree.start_from(root.basis)
        if checkpoint := goal.checkpoint:
            nodes = [replace(node, bound=node.bound / self._unit) for node in checkpoint.nodes]
            self._tree.resume(nodes, checkpoint.closed_bound / self._unit)
            self._tree.nodes, self._tree.branching.pseudocosts[:] = (
                checkpoint.node_count,
                checkpoint.pseudocosts,
            )
            self._review_at, self._reviewed_gap = checkpoint.review
        self.status: Status = "stopped"
        self.x: Floats | None = None
        self.value, self.bound = np.inf, -np.inf

    def run(self) -> None:
        """Search until the gap is met or time is up."""
        with contextlib.suppress(SimplexStalledError):
            try:
                # A decomposition starts afresh, which costs nothing before the first node.
                self._search(may_give_up=not self._tree.nodes)
            except TooManyCutsError:
                self._decompose()
                self._search(may_give_up=False)
        self._read_tree()
        if self.status == "done" and self._goal.method == "exact":
            self._try_to_finish()
        elif self.status == "stopped" and self._should_pause:
            self.status = "paused"
        elif self.status == "stopped" and not self._out_of_time():
            self._hand_over()

    def run_briefly(self, iterations: int) -> None:
        """Search with no more than some simplex iterations."""
        with contextlib.suppress(SimplexStalledError):
            self._try_warm_starts()
            self._spend(iterations, self._tree.step, lambda: not self._tree.finished)
        self._read_tree()

    @property
    def iterations(self) -> int:
        return self._lp.iterations

    def checkpoint(self) -> Checkpoint:
        """Return the state from which this search can be resumed."""
        nodes = [replace(node, bound=node.bound * self._unit) for node in self._tree.open_nodes()]
        return Checkpoint(
            nodes=nodes,
            closed_bound=self._tree.closed_elsewhere * self._unit,
            pseudocosts=self._tree.branching.pseudocosts,
            node_count=self._tree.nodes,
            review=(self._review_at, self._reviewed_gap),
            memory=self._lp.memory(),
        )

    def tie_box(self) -> Box:
        """Return bounds on the integers that hold every solution as good as `x`."""
        return self._tree.hull(with_ties=True)

    def tie_columns(self) -> Ints:
        """Return the variables that a solution as good as `x` can use.

        If some duals prove that the relaxation is no better than `x`, no lane with a price is among
        them.
        """
        tree, program = self._tree, self._program
        point = self._lp.best_met if self._lp.is_rough else tree.root
        if point is None or not len(point.x) or relative_gap(tree.value, point.bound):
            return np.arange(self._size)
        reduced = program.cost - point.duals @ self._lp.rows.matrix[: len(point.duals)]
        could_gain = np.where(reduced > 0, point.x > program.lower, point.x < program.upper)
        if self._lp.is_rough and (could_gain & (np.abs(reduced) > _PRICED)).any():
            return np.arange(self._size)
        is_unused = (self._structure.source >= 0) & (program.lower == 0) & (reduced > _PRICED)
        return np.flatnonzero(~is_unused[: self._size])

    def polished(self, x: Floats, tie_costs: Sequence[Floats]) -> Floats:
        """Return the best flows for the design in `x`, with ties broken."""
        design = np.round(x[self._lp.integers]) + 0.0
        try:
            point = self._lp.solve((design, design), slack=0)
        except SimplexStalledError:
            return x
        if not len(point.x):
            return x
        padded = [np.append(cost, np.zeros(self._program.size - len(cost))) for cost in tie_costs]
        return heuristics.break_ties(self._program, self._lp.rows, point, padded)

    def warm_start(self, x: Floats) -> WarmStart:
        """Return a warm start for a similar search from the solution `x`."""
        return WarmStart(x[self._program.integer[: self._size]], self._lp.memory_of(x))

    def root(self) -> RootStart | None:
        """Return the root's basis and pseudocosts, for a search with the same objective."""
        basis = self._tree.root_basis
        if not (basis or self._lp.is_rough):
            return None
        gains = self._tree.branching.mean_gains * self._unit
        return RootStart(basis, len(self._program.rows), self._lp.memory_of(basis), gains)

    def _new_tree(self, floor: float) -> BranchAndBound:
        # With a circle of references, a finished search would go on holding its memory.
        progress = partial(ObjectiveSearch._progress, weakref.proxy(self))
        return BranchAndBound(
            self._lp,
            self._counts,
            self._prices,
            gap=self._goal.gap,
            floor=floor,
            on_progress=progress,
        )

    def _try_warm_starts(self) -> None:
        for warm_start in self._goal.warm_starts:
            if warm_start.design is not None:
                self._tree.heuristics.try_design(warm_start.design)

    def _try_to_finish(self) -> None:
        """Spend a little more work, which often finds a better plan or closes the gap."""
        if not (gap := relative_gap(self.value, self.bound)):
            return
        tree, spare = self._tree, spare_iterations(self.iterations)
        if gap > _WORTH_SWAPS:
            self._spend(
                _SWAP_SPARES * spare, tree.heuristics.swap, lambda: tree.heuristics.has_swaps
            )
            spare = _LEAST_SPARE_ITERATIONS  # A share would not close so wide a gap.
        tree.reopen()
        self._spend(spare, tree.step, lambda: not tree.finished)
        self._read_tree()

    def _spend(self, iterations: int, step: Callable[[], None], can: Callable[[], bool]) -> None:
        """Take steps for some simplex iterations. A step that needs none counts as one."""
        self._lp.most_iterations = most = self.iterations + iterations
        with contextlib.suppress(SimplexStalledError):
            while can() and self.iterations < most and not self._out_of_time():
                step()
                most -= 1
        self._lp.most_iterations = None

    def _search(self, *, may_give_up: bool) -> None:
        goal, tree = self._goal, self._tree
        self._try_warm_starts()
        if self._decomposed and tree.nodes:  # It was resumed, and has tried those on this plan.
            tree.heuristics.forget_swaps()
        if self._decomposed and not tree.nodes:
            tree.heuristics.try_design(tree.heuristics.box[1])
            for bound in self._decomposed.root_bounds(_ROOT_SHARE * goal.gap):
                tree.raise_floor(bound)
                self._progress(False)
                if self._out_of_time() or tree.within_gap:
                    break
        elif tree.best is None and self._size > _SLOW_VARIABLES:
            tree.sketch()
        self._lp.may_give_up = may_give_up
        try:
            if goal.method == "genetic":
                GeneticSearch(self._lp, tree, gap=goal.gap, seed=goal.seed).run(self._out_of_time)
            self._grow(self._should_stop_tree)
        finally:
            self._lp.may_give_up = False

    def _decomposition(self, memory: Memory) -> "Decomposition | None":
        from planner.milp.benders.decomposition import Decomposition  # It loads Numba.

        try:
            return Decomposition(self._program, self._structure, memory, self._goal.deadline)
        except UnsuitedError:
            return None

    def _decompose(self) -> None:
        """Start again on a decomposition, with the plan and the bound found so far."""
        self._decomposed = self._decomposition(Memory())
        if self._decomposed:
            earlier, self._lp = self._tree, self._decomposed
            self._tree = self._new_tree(earlier.bound)
            self._tree.heuristics.best = earlier.best
            self._review_at = _FIRST_REVIEW_NODES

    def _grow(self, enough: Callable[[], bool]) -> None:
        while not (self._tree.finished or self._out_of_time() or enough()):
            self._tree.step()

    def _read_tree(self) -> None:
        tree = self._tree
        if tree.best is not None:
            self.x, self.value = tree.best.x, tree.value * self._unit
        self.bound = min(max(self.bound, tree.bound * self._unit), self.value)
        met = relative_gap(self.value, self.bound) <= self._goal.gap
        if met or (self._evolved and not self._out_of_time()):
            self.status = "done"
        elif tree.finished and self.x is None:
            self.status = "infeasible"

    def _out_of_time(self) -> bool:
        return time.time() > (self._goal.aim if self._tree.best else self._goal.deadline)

    @property
    def _evolved(self) -> bool:
        """Whether the genetic method has found a design. If it finds none, the tree goes on."""
        return self._goal.method == "genetic" and self._tree.best is not None

    @property
    def _should_pause(self) -> bool:
        goal, tree = self._goal, self._tree
        if goal.effort is None or goal.solver != "auto" or goal.method != "exact":
            return False
        is_far = _FAR_GAPS * goal.gap < relative_gap(tree.value, tree.bound) < np.inf
        can = tree.best is not None and not tree.finished
        effort = goal.effort * (_DEARER_PAUSES if self._lp.is_rough else 1)
        return can and ((is_far and self.iterations >= effort) or self._out_of_time())

    def _should_stop_tree(self) -> bool:
        if self._evolved or self._should_pause:
            return True
        if self._goal.solver != "auto":
            return self._tree.nodes >= _NODES_BEFORE_HANDOVER and self._tree.best is not None
        # On a large program that has to be decomposed, HiGHS would never catch up.
        is_large = self._size > _SLOW_VARIABLES
        due = self._review_at * (_CHEAPER_NODES if self._lp.is_rough else 1)
        if self._tree.nodes < due or (is_large and self._lp.is_rough):
            return False
        before, self._reviewed_gap = self._reviewed_gap, self._tree.value - self._tree.bound
        self._review_at *= 2
        is_large |= self._lp.is_rough
        return not self._reviewed_gap < (_PATIENT_SHRINKAGE if is_large else _SHRINKAGE) * before

    def _progress(self, improved: bool) -> None:
        tree = self._tree
        if improved or time.time() > self._reported + _REPORT_EVERY_S:
            x = tree.best.x if improved and tree.best else None
            self._report(x, tree.value * self._unit, tree.bound * self._unit)
            self._reported = time.time()

    def _hand_over(self) -> None:
        """Give a general solver all lanes, what the tree has ruled out, and the links in use."""
        tree = self._tree
        program, ruled_out = self._program, np.inf
        if not tree.finished:
            program, ruled_out = program.within(*tree.hull()), tree.closed_bound
        outcome = self._general_solve(replace(program, rows=self._lp.rows), ruled_out)
        if outcome.status == "unbounded" or (outcome.status == "infeasible" and self.x is None):
            self.status, self.x = outcome.status, None
            return
        if outcome.status != "infeasible":
            self.bound = max(self.bound, min(outcome.bound, ruled_out) * self._unit)
        try:
            # Its tolerances let some flow through unbuilt facilities, so only its design counts.
            if outcome.x is not None:
                tree.heuristics.try_design(outcome.x[self._lp.integers])
            self._read_tree()
            self._grow(lambda: self.status != "stopped")
            self._read_tree()
        except SimplexStalledError:
            if outcome.x is not None and outcome.value * self._unit < self.value:
                self.x, self.value = outcome.x, outcome.value * self._unit
            self.bound = min(self.bound, self.value)
            self.status = "done" if outcome.status == "optimal" else "stopped"

    def _general_solve(self, program: Program, ruled_out: float) -> SolverResult:
        def relay(lines: list[str]) -> None:
            for match in filter(None, map(_HIGHS_BOUND.search, lines)):
                self._report(
                    None, self.value, max(self.bound, min(float(match[1]), ruled_out) * self._unit)
                )

        goal = self._goal
        return ortools_interface.solve(
            program,
            solver="scip" if goal.solver == "scip" else "highs",
            gap=goal.gap * (1 - 1e-3),
            deadline=goal.deadline if self.x is None else goal.aim,
            hint=self.x if program.integer.any() else None,
            on_log=relay,
            slow_nodes=self._lp.is_rough,
        )


def _suits_decomposition(program: Program, structure: Structure) -> bool:
    """Return whether a program is likely to be solved sooner by decomposition."""
    if program.size > _SLOW_VARIABLES and structure.stage.max() > 0:
        return True
    rows = np.count_nonzero(abs(program.rows.matrix) @ ~program.integer)
    sources = structure.source.max(initial=-1) + 1
    return bool(program.size >= _MANY_VARIABLES and sources >= _MOSTLY_SOURCES * rows)


def spare_iterations(spent: int) -> int:
    """Return a number of iterations that is hardly noticed beside those already `spent`."""
    return max(_LEAST_SPARE_ITERATIONS, int(_SPARE_SHARE * spent))
