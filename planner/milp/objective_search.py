"""Minimising one objective: by branch and bound, and by HiGHS or SCIP where that stalls."""

import contextlib
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from geodata.arrays import Floats, Ints
from planner.milp import heuristics, ortools_interface
from planner.milp.benders import Decomposition
from planner.milp.genetic import GeneticSearch
from planner.milp.presolve import tighten
from planner.milp.program import Program, SolverResult, relative_gap
from planner.milp.relaxation import Relaxation, SimplexStalledError, TooManyCutsError
from planner.milp.search_data import (
    Box,
    Checkpoint,
    Goal,
    MilpProblem,
    RootStart,
    Status,
    WarmStart,
)
from planner.milp.tree import BranchAndBound

# A tree whose gap does not shrink as it doubles needs the general cuts that HiGHS has.
_FIRST_REVIEW_NODES = 100
_SHRINKAGE = 0.7
_PATIENT_SHRINKAGE = 0.9  # On a large program, HiGHS takes minutes just to catch up.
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
        starts: Sequence[WarmStart | RootStart | Checkpoint] = [
            *goal.warm_starts,
            *goal.roots,
            *filter(None, [goal.checkpoint]),
        ]
        lanes, links = _union([s.lanes for s in starts]), _union([s.links for s in starts])
        self._lp = Relaxation(self._program, self._structure, lanes, links, goal.deadline)
        # A decomposition starts afresh, which costs nothing before the first node.
        self._lp.may_give_up = goal.checkpoint is None or not goal.checkpoint.node_count
        self._bounding_lp: Relaxation | Decomposition = self._lp
        self._tree = self._new_tree(goal.floor / self._unit)
        self._reported = time.time()
        self._review_at, self._reviewed_gap = _FIRST_REVIEW_NODES, np.inf
        for root in goal.roots:  # A neighbour's root about halves the time of a front.
            self._tree.branching.adopt(root.gains / self._unit)
            if root.row_count == len(self._program.rows):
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
                self._search()
            except TooManyCutsError:
                self._decompose()
                self._search()
        self._lp.may_give_up = False
        self._read_tree()
        if self.status == "done" and self._goal.method == "exact":
            self._try_to_finish()
        elif self.status == "stopped" and self._should_pause:
            self.status = "paused"
        elif self.status == "stopped" and not self._out_of_time():
            self._hand_over()

    def run_briefly(self, iterations: int) -> None:
        """Search with no more than some simplex iterations."""
        self._lp.may_give_up = False
        with contextlib.suppress(SimplexStalledError):
            self._try_warm_starts()
            self._spend(iterations, self._tree.step, lambda: not self._tree.finished)
        self._read_tree()

    @property
    def iterations(self) -> int:
        return self._bounding_lp.iterations

    def checkpoint(self) -> Checkpoint:
        """Return the state from which this search can be resumed."""
        nodes = [replace(node, bound=node.bound * self._unit) for node in self._tree.open_nodes()]
        lanes = self._lp.columns[self._structure.source[self._lp.columns] >= 0]
        return Checkpoint(
            nodes=nodes,
            closed_bound=self._tree.closed_elsewhere * self._unit,
            pseudocosts=self._tree.branching.pseudocosts,
            node_count=self._tree.nodes,
            review=(self._review_at, self._reviewed_gap),
            lanes=lanes,
            links=self._lp.links,
        )

    def tie_box(self) -> Box:
        """Return bounds on the integers that hold every solution as good as `x`."""
        return self._tree.hull(with_ties=True)

    def tie_columns(self) -> Ints:
        """Return the variables that a solution as good as `x` can use.

        Where the root's relaxation is no better than `x`, no lane with a price there is among them.
        """
        root, is_lane = self._tree.root, self._structure.source[: self._size] >= 0
        if root is None or self._bounding_lp.is_rough or relative_gap(self._tree.value, root.bound):
            return np.arange(self._size)
        is_unused = (self._program.lower == 0) & (root.reduced_costs > _PRICED)
        return np.flatnonzero(~(is_lane & is_unused[: self._size]))

    def polished(self, x: Floats, tie_costs: Sequence[Floats]) -> Floats:
        """Return the best flows for the design in `x`, with ties broken."""
        design = np.round(x[self._lp.integers]) + 0.0
        if self._bounding_lp.is_rough:
            # The relaxation that was given up is slow, and lacks this plan's lanes.
            lanes, _ = self._lp.in_use(x)
            self._lp = Relaxation(
                self._program, self._structure, lanes, lanes[:0], self._goal.deadline
            )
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
        return WarmStart(x[self._program.integer[: self._size]], *self._lp.in_use(x))

    def root(self) -> RootStart | None:
        """Return the root's basis and pseudocosts, for a search with the same objective."""
        if (basis := self._tree.root_basis) is None:
            return None
        gains = self._tree.branching.mean_gains * self._unit
        return RootStart(basis, len(self._program.rows), *self._lp.held_by(basis), gains)

    def _new_tree(self, floor: float) -> BranchAndBound:
        gap = self._goal.gap
        return BranchAndBound(
            self._bounding_lp, self._counts, gap=gap, floor=floor, on_progress=self._progress
        )

    def _try_warm_starts(self) -> None:
        for warm_start in self._goal.warm_starts:
            if warm_start.design is not None:
                self._tree.heuristics.try_design(warm_start.design)

    def _try_to_finish(self) -> None:
        """Spend a little more work, which often finds a better plan or closes the gap."""
        if self._bounding_lp.is_rough or not (gap := relative_gap(self.value, self.bound)):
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

    def _search(self) -> None:
        goal, tree = self._goal, self._tree
        self._try_warm_starts()
        if tree.best is None and self._size > _SLOW_VARIABLES:
            tree.sketch()
        if goal.method == "genetic":
            GeneticSearch(self._bounding_lp, tree, gap=goal.gap, seed=goal.seed).run(
                self._out_of_time
            )
        self._grow(self._should_stop_tree)

    def _decompose(self) -> None:
        """Start again on a decomposition, with the plan and the bound found so far."""
        try:
            decomposition = Decomposition(
                self._program, self._structure, self._goal.deadline, self._any_design
            )
        except SimplexStalledError:
            return
        earlier, self._bounding_lp = self._tree, decomposition
        self._tree = tree = self._new_tree(earlier.bound)
        tree.heuristics.best = earlier.best
        for bound in decomposition.root_bounds():
            tree.raise_floor(bound)
            self._progress(False)
            if self._out_of_time() or tree.within_gap:
                return

    def _any_design(self) -> Floats | None:
        if self._tree.best is None and self._size <= _SLOW_VARIABLES:  # A larger one has tried.
            self._tree.sketch()
        return self._tree.heuristics.best_design if self._tree.best else None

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
        can = tree.best is not None and not (tree.finished or self._bounding_lp.is_rough)
        return can and ((is_far and self.iterations >= goal.effort) or self._out_of_time())

    def _should_stop_tree(self) -> bool:
        if self._evolved or self._should_pause:
            return True
        if self._goal.solver != "auto":
            return self._tree.nodes >= _NODES_BEFORE_HANDOVER and self._tree.best is not None
        if self._tree.nodes < self._review_at:
            return False
        before, self._reviewed_gap = self._reviewed_gap, self._tree.value - self._tree.bound
        self._review_at *= 2
        is_large = self._bounding_lp.is_rough or self._size > _SLOW_VARIABLES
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
        rows = self._program.rows if self._bounding_lp.is_rough else self._lp.rows
        outcome = self._general_solve(replace(program, rows=rows), ruled_out)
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
            slow_nodes=self._bounding_lp.is_rough,
        )


def spare_iterations(spent: int) -> int:
    """Return a number of iterations that is hardly noticed beside those already `spent`."""
    return max(_LEAST_SPARE_ITERATIONS, int(_SPARE_SHARE * spent))


def _union(parts: list[Ints]) -> Ints:
    return np.unique(np.concatenate([np.empty(0, dtype=int), *parts]))
