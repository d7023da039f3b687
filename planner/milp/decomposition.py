"""The relaxation by Benders decomposition, for programs whose links would swamp the solver.

A small master chooses the design. Each block of flows, such as a scenario, answers with a cut.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from scipy import sparse

from planner.milp.basis import Basis
from planner.milp.block import Block, Cut
from planner.milp.branching import WHOLE
from planner.milp.implications import Box
from planner.milp.master import Master
from planner.milp.processes import core_count
from planner.milp.program import Floats, Indices, Program
from planner.milp.relaxation import NOWHERE, Point, Stalled
from planner.milp.structure import Structure

_MOST_BLOCKS = 32
# A shut facility that is opened this far gets the steepest slope that is true of it.
_AJAR = 1e-3
_STEP = 0.3  # of the way from the best design so far to the master's
_ROOT_ROUNDS = 400
_ROOT_GAP = 2e-3
_ROOT_SLACK = 1e-4
LOOSE = 0.005  # A slack from which a solve is only a guide for a dive, and may close no node.


class Decomposition:
    """Stands in for a `Relaxation`. Its bounds are true, but reach that one's only by degrees.

    The first cuts come from the fullest design, or from that of `find_design` if it has no flows,
    as under a limit on cost.

    Raises:
        Stalled: if neither has flows.
    """

    is_rough = True

    def __init__(
        self,
        program: Program,
        structure: Structure,
        deadline: float,
        find_design: Callable[[], Floats | None],
    ) -> None:
        self.program, self.integers = program, np.flatnonzero(program.integer)
        self._flows = _independent_flows(program)
        self._blocks = [self._block(flows, structure, deadline) for flows in self._flows]
        among_integers = program.rows[abs(program.rows.matrix) @ ~program.integer == 0]
        self._design = replace(program, rows=among_integers).of(self.integers)
        self._first_design = self._design.upper
        first = self._cuts(self._first_design, _AJAR)
        if any(cut.flows is None for cut in first) and (other := find_design()) is not None:
            self._first_design, first = other, self._cuts(other, _AJAR)
        found = [cut.flows for cut in first if cut.flows is not None]
        if len(found) < len(first):
            raise Stalled
        spent = [abs(program.cost[own]) @ x for own, x in zip(self._flows, found, strict=True)]
        sizes = np.array(spent) + 1e-3 * (sum(spent) + np.abs(self._design.cost).max()) + 1e-9
        self._master = Master(self._design, first, sizes, deadline)

    @property
    def iterations(self) -> int:
        return self._master.iterations + sum(block.iterations for block in self._blocks)

    def root_bounds(self) -> Iterator[float]:
        """Gather the root's cuts, near the best design so far: the master's own swing too far."""
        design = self._design
        centre, least_seen = self._first_design, np.inf
        for _ in range(_ROOT_ROUNDS):
            outcome = self._master.solve((design.lower, design.upper))
            if outcome.x is None:
                return
            yield outcome.value
            if least_seen - outcome.value <= _ROOT_GAP * abs(outcome.value):
                return
            y = centre + _STEP * (outcome.x[: design.size] - centre)
            cuts = self._cuts(self._ajar(y), _ROOT_SLACK)
            self._master.add(cuts)
            if any(cut.flows is None for cut in cuts):
                continue
            if design.rows.violation(y).max(initial=0) > _ROOT_GAP:
                centre = y
            elif (cost := self._cost(y, cuts)) < least_seen:
                centre, least_seen = y, cost

    def basis(self) -> None:
        """None is kept, as the master sheds its rows."""

    def return_to(self, basis: Basis | None) -> None:
        """The master goes on from where it is."""

    def solve(self, box: Box, *, slack: float, cutoff: float = np.inf) -> Point:
        """A bound for the box, after one more round of cuts. A single design gets its flows."""
        if (box[0] == box[1]).all():
            return self._evaluate(box[0], slack, cutoff)
        point = self._bound(box, cutoff, max(slack / 4, 1e-9))
        if slack < LOOSE and point.bound < cutoff and not self._is_whole(point):
            self._master.add(self._cuts(self._ajar(point.x[self.integers]), 2 * slack))
            point = self._bound(box, cutoff, max(slack / 4, 1e-9))
        # A whole design ends a branch, so the master must know its true cost.
        judged: set[bytes] = set()
        while slack < LOOSE and point.bound < cutoff and self._is_whole(point):
            y = np.round(point.x[self.integers]) + 0.0
            if y.tobytes() in judged:
                if self._evaluate(y, slack, np.inf).value > point.bound + LOOSE * abs(point.bound):
                    raise Stalled
                break
            judged.add(y.tobytes())
            self._master.add(self._cuts(y, slack))
            point = self._bound(box, cutoff, 1e-10)
        return point

    def estimate(self, box: Box, iterations: int, ceiling: float) -> float:
        """A guess at the value in another box, from the cuts in use."""
        return self._master.solve(box, cutoff=-np.inf).value

    def _is_whole(self, point: Point) -> bool:
        y = point.x[self.integers]
        return bool(np.abs(y - np.round(y)).max() < WHOLE)

    def _bound(self, box: Box, cutoff: float, tolerance: float) -> Point:
        outcome = self._master.solve(box, cutoff=cutoff, tolerance=tolerance)
        if outcome.x is None:
            return NOWHERE
        x, reduced = np.zeros((2, self.program.size))
        x[self.integers] = np.clip(outcome.x[: self._design.size], *box)
        reduced[self.integers] = self._master.reduced_costs(outcome)
        return Point(x, outcome.value, outcome.value, reduced, np.empty(0))

    def _evaluate(self, y: Floats, slack: float, cutoff: float) -> Point:
        point = self._bound((y, y), cutoff, 1e-9)
        if point.bound >= cutoff:
            return replace(point, value=np.inf)
        cuts = self._cuts(y, slack)
        self._master.add(cuts)
        for flows, cut in zip(self._flows, cuts, strict=True):
            if cut.flows is None:
                return NOWHERE
            point.x[flows] = cut.flows
        return replace(point, value=float(point.x @ self.program.cost), bound=self._cost(y, cuts))

    def _cost(self, y: Floats, cuts: list[Cut]) -> float:
        return float(self._design.cost @ y + sum(cut.constant + cut.slopes @ y for cut in cuts))

    def _cuts(self, y: Floats, slack: float) -> list[Cut]:
        """The blocks share nothing, so the order in which they end changes no cut."""
        if len(self._blocks) == 1:
            return [self._blocks[0].solve(y, slack)]
        with ThreadPoolExecutor(min(core_count(), len(self._blocks))) as threads:
            solves = [threads.submit(block.solve, y, slack) for block in self._blocks]
        return [solve.result() for solve in solves]

    def _ajar(self, y: Floats) -> Floats:
        return y + _AJAR * (self._design.upper - y)

    def _block(self, flows: Indices, structure: Structure, deadline: float) -> Block:
        program, columns = self.program, np.concatenate([self.integers, flows])
        rows = program.rows[np.diff(program.rows.matrix[:, flows].indptr) > 0]
        own = replace(program, rows=rows, cost=np.where(program.integer, 0, program.cost))
        return Block(own.of(columns), structure.of(columns), deadline)


def _independent_flows(program: Program) -> list[Indices]:
    """The continuous variables in groups that share no row."""
    from scipy.sparse import csgraph  # It is slow to load, and most searches never come here.

    flows = np.flatnonzero(~program.integer)
    touches = abs(program.rows.matrix[:, flows])
    graph = sparse.block_array([[None, touches.T], [touches, None]])
    labels = csgraph.connected_components(graph, directed=False)[1][: len(flows)]
    groups = np.unique(labels, return_inverse=True)[1] % _MOST_BLOCKS
    return [flows[groups == group] for group in np.unique(groups)]
