"""Branch and bound on a warm-started relaxation."""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from geodata.arrays import Floats
from planner.milp.heuristics import PrimalHeuristics
from planner.milp.presolve import BoundPropagator
from planner.milp.program import INTEGRALITY_TOLERANCE, NEAR_TIE, Basis
from planner.milp.relaxation import DIVE_SLACK, INFEASIBLE, AnyRelaxation, LpSolution
from planner.milp.search_data import Box, TreeNode

_PROBE_ITERATIONS = 100
_TRIAL_ITERATIONS = 100
_LEAST_GAIN_CAP = 0.01  # of the bound, for objectives that put no price on the integers
_JUMP = 0.02  # A decomposition whose bound rises by this share is paying for unmet tonnes.
_PLUNGE = 0.2  # how far towards the cutoff a child is still followed
_NODE_SLACK = 0.05  # of the gap


class BranchAndBound:
    """A search for the best integer solution within `gap`, which can be read at any time."""

    def __init__(
        self,
        relaxation: AnyRelaxation,
        counts: sparse.csr_array,
        prices: Floats,
        *,
        gap: float,
        floor: float,
        on_progress: Callable[[bool], None],
    ) -> None:
        self._lp, self._on_progress = relaxation, on_progress
        self.heuristics = PrimalHeuristics(
            relaxation, counts, prices, gap=gap, on_better=lambda: on_progress(True)
        )
        self.branching, self._split = self.heuristics.branching, self.heuristics.propagator.split
        self._order = itertools.count()
        self._open: list[tuple[float, int, TreeNode]] = []
        self._next: TreeNode | None = TreeNode(floor, self.heuristics.box)
        self.closed_bound = self.closed_elsewhere = np.inf
        self._closed_near: list[TreeNode] = []
        self.root: LpSolution | None = None
        self.root_basis: Basis | None = None
        self.nodes = 0

    @property
    def best(self) -> LpSolution | None:
        return self.heuristics.best

    @property
    def value(self) -> float:
        return self.heuristics.value

    @property
    def bound(self) -> float:
        """The lower bound on every solution."""
        waiting = self._open[0][0] if self._open else np.inf
        return min(
            waiting, self._next.bound if self._next else np.inf, self.closed_bound, self.value
        )

    @property
    def finished(self) -> bool:
        return self._next is None

    @property
    def within_gap(self) -> bool:
        return self.bound >= self._cutoff

    def raise_floor(self, bound: float) -> None:
        """Take a bound on the next node, which at first is the whole program."""
        assert self._next is not None
        self._next = replace(self._next, bound=max(bound, self._next.bound))

    def start_from(self, basis: Basis) -> None:
        """Solve the root from the basis of a similar one."""
        assert self._next is not None
        self._next = replace(self._next, start=basis)

    @property
    def _cutoff(self) -> float:
        return self.heuristics.cutoff

    def reopen(self) -> None:
        """Set the gap to 0, and reopen the nodes that it pruned and that may be better."""
        again = [node for node in self._closed_near if node.bound < self.value]
        self._closed_near = [node for node in self._closed_near if node.bound >= self.value]
        self.heuristics.gap, self.closed_bound = 0, self.closed_elsewhere
        self._queue([*again, self._next])

    def open_nodes(self) -> list[TreeNode]:
        """Return the nodes that may still beat or equal the incumbent, lowest bound first."""
        near = [node for node in self._closed_near if self._may_tie(node.bound)]
        return sorted(self._unsearched() + near, key=lambda node: node.bound)

    def _unsearched(self) -> list[TreeNode]:
        return [node for node in (self._next, *(entry[2] for entry in sorted(self._open))) if node]

    def resume(self, nodes: list[TreeNode], closed_bound: float) -> None:
        """Search only some of an earlier tree's `open_nodes`, given a bound on those that ended."""
        self.closed_bound = self.closed_elsewhere = closed_bound
        self._queue([*nodes])

    def _queue(self, nodes: list[TreeNode | None]) -> None:
        for node in filter(None, nodes):
            heapq.heappush(self._open, (node.bound, next(self._order), node))
        self._next = heapq.heappop(self._open)[2] if self._open else None

    def hull(self, *, with_ties: bool = False) -> Box:
        """Return the box round the incumbent and the nodes that may beat it, or tie."""
        nodes = self.open_nodes() if with_ties else self._unsearched()
        boxes = [node.box for node in nodes]
        if self.best:
            boxes.append((self.heuristics.best_design,) * 2)
        return np.min([box[0] for box in boxes], axis=0), np.max([box[1] for box in boxes], axis=0)

    def solve_root(self, slack: float) -> tuple[Box, LpSolution]:
        """Return the narrowest box that holds every solution, and its relaxation."""

        def solve(box: Box) -> LpSolution:
            point = self._lp.solve(box, cutoff=self._cutoff, slack=slack)
            self.raise_floor(point.bound)
            return point

        heuristics = self.heuristics
        box, point = raise_counts(
            self._lp, heuristics.propagator, heuristics.size, heuristics.box, solve, self._cutoff
        )
        if len(point.design):
            self.root = point
            heuristics.box, heuristics.relaxed = box, point.design
        return box, point

    def sketch(self) -> None:
        """Find a first design and a first bound quickly, with no links and no pricing."""
        assert self._next is not None
        box = self._next.box
        point = self._lp.solve(box, slack=np.inf)
        self.raise_floor(point.bound)
        if len(point.design):
            y = np.clip(point.design, *box)
            self.heuristics.dive(y, box, in_haste=True)
            if self.best is None:  # It may have built more than a limit on cost allows.
                self.heuristics.dive(y, self.heuristics.capped(box, y), in_haste=True)

    def step(self) -> None:
        """Search one node."""
        assert self._next is not None
        children = self._expand(self._next)
        self._next = None
        for child in children:
            least = min(child.bound, self._open[0][0] if self._open else np.inf)
            # Going on from the last node spares a return to another basis.
            reach = _PLUNGE * min(self._cutoff - least, 0.02 * abs(least))
            if self._next is None and child.bound <= least + reach:
                self._next = child
            else:
                heapq.heappush(self._open, (child.bound, next(self._order), child))
        if self._next is None and self._open:
            self._next = heapq.heappop(self._open)[2]
        self._on_progress(False)

    def _may_tie(self, bound: float) -> bool:
        return bound < self.value + NEAR_TIE * (abs(self.value) + 1)

    def _close(self, bound: float, node: TreeNode) -> list[TreeNode]:
        self.closed_bound = min(self.closed_bound, bound)
        if self._may_tie(bound):
            self._closed_near.append(replace(node, bound=bound, move=None))
        return []

    def _expand(self, node: TreeNode) -> list[TreeNode]:
        if node.bound >= self._cutoff:
            return self._close(node.bound, node)
        self.nodes += 1
        slack = min(self.heuristics.gap * _NODE_SLACK, DIVE_SLACK / 2)
        self._lp.return_to(node.start)
        if self.nodes == 1:
            box, point = self.solve_root(slack)
            node = replace(node, box=box)
        else:
            point = self._lp.solve(node.box, cutoff=self._cutoff, slack=slack)
        bound = max(point.bound, node.bound)
        self.heuristics.offer(self._lp.best_met)
        if node.move and np.isfinite(bound):
            self.branching.learn(*node.move, bound - node.bound)
        if bound >= self._cutoff:
            return self._close(bound, node)
        # A stop in the middle of this node must not lose its bound.
        self.raise_floor(bound)
        y = np.clip(point.design, *node.box)
        node = replace(node, start=self._lp.basis())
        if self.nodes == 1:
            self.root_basis = node.start
        off, dived = np.abs(y - np.round(y)), self.heuristics.iterations
        if off.max(initial=0) < INTEGRALITY_TOLERANCE:
            self.heuristics.try_design(y)
        else:
            is_root, is_lowest = self.nodes == 1, bound <= self.bound
            self.heuristics.seek(y, node.box, bound, is_root=is_root, is_lowest=is_lowest)
        if bound >= self._cutoff or not off.any():
            return self._close(bound, node)
        box = self._fix_by_reduced_cost(node, point, y)
        # Not before each trial, as that costs more than it saves.
        self._lp.return_to(node.start)
        value = point.value
        if self.heuristics.iterations > dived:  # The trials have the lanes and links of the dives.
            value = min(self._lp.estimate(node.box, _TRIAL_ITERATIONS, np.inf), self._cutoff)
        return self._branch(TreeNode(bound, box, node.start), y, value)

    def _branch(self, node: TreeNode, y: Floats, value: float) -> list[TreeNode]:
        """Return the children of a node of this value, the more promising first."""
        size, split = abs(node.bound), self._split
        most_gain = 4 * self.branching.worth.max() + _LEAST_GAIN_CAP * size
        most_gain = min(most_gain, self._cutoff - node.bound)

        def trial(at: int, side: int) -> float:
            child = split(node.box, at, y[at], side)
            guess = self._lp.estimate(child, _TRIAL_ITERATIONS, self.value) if child else np.inf
            return float(np.clip(guess - value, 0, most_gain))

        at, first = self.branching.choose(y, trial, 1e-7 * size + 1e-12)
        distances = y[at] - np.floor(y[at]), np.ceil(y[at]) - y[at]
        return [
            replace(node, box=child, move=(at, side, distances[side]))
            for side in (first, 1 - first)
            if (child := split(node.box, at, y[at], side))
        ]

    def _fix_by_reduced_cost(self, node: TreeNode, point: LpSolution, y: Floats) -> Box:
        """Fix each integer at its bound if its reduced cost alone would pass the cutoff."""
        lower, upper = node.box
        price = point.design_prices
        # A closed gate's lanes were not priced, but its integers are fixed already.
        dear = (point.bound + np.abs(price) >= self._cutoff) & (lower < upper)
        low, high = dear & (price > 1e-6) & (y == lower), dear & (price < -1e-6) & (y == upper)
        self._close(point.bound + np.abs(price[low | high]).min(initial=np.inf), node)
        return np.where(high, upper, lower), np.where(low, lower, upper)


def raise_counts(
    lp: AnyRelaxation,
    propagator: BoundPropagator,
    first_count: int,
    box: Box,
    solve: Callable[[Box], LpSolution],
    cutoff: float,
) -> tuple[Box, LpSolution]:
    """Round each count up where less is infeasible, and return the box and its solution.

    The tree would otherwise find that out again in every branch. The counts are the integers from
    `first_count` on.
    """
    tried: set[tuple[int, float]] = set()
    while (point := solve(box)).bound < cutoff:
        y, start, raised = np.clip(point.design, *box), lp.basis(), box
        for at in range(first_count, len(y)):
            is_open = abs(y[at] - round(y[at])) >= INTEGRALITY_TOLERANCE and raised[0][at] < y[at]
            if not is_open or (at, y[at] // 1) in tried:
                continue
            tried.add((at, y[at] // 1))
            if _is_impossible(lp, propagator.split(raised, at, y[at], 0), point.bound):
                if not (more := propagator.split(raised, at, y[at], 1)):
                    return box, INFEASIBLE
                raised = more
        lp.return_to(start)
        if raised is box:
            break
        box = raised
        if lp.is_rough:  # Its new cuts may show what the last round missed.
            tried.clear()
    return box, point


def _is_impossible(lp: AnyRelaxation, box: Box | None, bound: float) -> bool:
    if box is None:
        return True
    # A quick look settles most cases, and only an infeasible one needs proof.
    ceiling = bound + _JUMP * abs(bound) if lp.is_rough else np.inf
    seems_so = lp.estimate(box, _PROBE_ITERATIONS, ceiling) >= ceiling
    return seems_so and lp.solve(box, slack=1).bound == np.inf
