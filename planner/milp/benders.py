"""The relaxation by Benders decomposition, for programs with too many link cuts.

A small master chooses the design. Each independent block of flows, such as a scenario, is a
subproblem that answers with a cut. With the design given, a link is only a bound on a lane, so the
subproblems stay small.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geodata.arrays import Floats, Ints
from planner.milp.ortools_interface import WarmLp
from planner.milp.processes import core_count
from planner.milp.program import INTEGRALITY_TOLERANCE, Basis, Program, Rows, SolverResult, widened
from planner.milp.relaxation import INFEASIBLE, LaneIndex, LpSolution, SimplexStalledError
from planner.milp.search_data import Box, Structure

_LANES_PER_ROUND = 4
_IDLE_SOLVES = 10
_NOISE = 1e-8
_MOST_ROWS = 300
_ROWS_KEPT = 130
_CUTS_PER_ROUND = 25
_MOST_BLOCKS = 32
# A shut facility that is opened this far gets the steepest slope that is true of it.
_PERTURBATION = 1e-3
_STEP = 0.3  # of the way from the best design so far to the master's
_ROOT_ROUNDS = 400
_ROOT_GAP = 2e-3
_ROOT_SLACK = 1e-4
DIVE_SLACK = 0.005  # A slack from which a solve is only a guide for a dive, and may close no node.


@dataclass(frozen=True, eq=False)
class BendersCut:
    """A cut: for any design `y`, `constant + slopes @ y` is at most a subproblem's cost.

    Without `flows` it is a feasibility cut, which is at most 0 for every feasible design.
    """

    constant: float
    slopes: Floats
    flows: Floats | None


class Subproblem:
    """The best flows of one block for a design, which may be fractional.

    The program's integers come first, and cost nothing here.
    """

    def __init__(self, program: Program, structure: Structure, deadline: float) -> None:
        self._program, self._structure, self._deadline = program, structure, deadline
        self._lanes = lanes = LaneIndex(program, structure)
        self._size = int(program.integer.sum())
        self._gates = structure.gates[:, : self._size]
        self._gates_of = self._gates.T.tocsr()
        self._bounded = lanes.optional & np.isfinite(lanes.most)
        self._plain = np.flatnonzero(~self._bounded & ~program.integer)
        self._waiting = lanes.optional.copy()
        cheapest = lanes.best(np.flatnonzero(self._waiting), program.cost, _LANES_PER_ROUND)
        self._waiting[cheapest] = False
        self._by_column = program.rows.matrix.T.tocsr()
        self._last_used = np.zeros(program.size, dtype=int)
        self._solves = self._spent = 0
        self._start()

    @property
    def iterations(self) -> int:
        return self._spent + self._lp.iterations

    def solve(self, y: Floats, slack: float) -> BendersCut:
        """Return the cut at `y`, which is within the share `slack` of the cost there."""
        program, lanes = self._program, self._lanes
        opened = np.append(self._gates @ y, np.inf)
        self._drop_idle_lanes()
        self._restrict(y, opened)
        while True:
            outcome = self._lp.solve(self._deadline)
            if outcome.duals is None or outcome.status == "stopped":
                raise SimplexStalledError
            dual_value, reduced = self._prices(outcome)
            gaining = np.flatnonzero(reduced < -_NOISE)
            promising = gaining[self._waiting[gaining]]
            promising = promising[self._most(promising, opened) > 0]
            share = np.minimum(opened[self._structure.gate[promising]], 1)
            share[~self._bounded[promising]] = 1
            loss = -reduced[promising] @ (share * lanes.most[promising])
            if outcome.x is not None and (not loss or loss <= slack * abs(outcome.value)):
                x = np.zeros(program.size)
                x[self._columns] = outcome.x
                self._last_used[self._columns[outcome.x > 0]] = self._solves
                return BendersCut(*self._cut(dual_value, reduced, gaining), x[self._size :])
            if outcome.x is None:
                constant, slopes = self._cut(dual_value, reduced, gaining)
                if constant + slopes @ y > 1e-7 * abs(dual_value):
                    return BendersCut(constant, slopes, None)
                if not len(promising):
                    raise SimplexStalledError
            # Lanes that can carry little are many, and most of them hardly matter.
            score = np.zeros(program.size)
            score[promising] = reduced[promising] * share
            if outcome.x is None:
                score[promising] = program.cost[promising] / -score[promising]
            self._add(lanes.best(promising, score, _LANES_PER_ROUND), opened)

    def _start(self) -> None:
        self._columns = np.flatnonzero(~self._waiting)
        self._upper = self._program.upper[self._columns]
        self._lp = WarmLp(self._program.of(self._columns), self._lanes.sizes[self._columns])

    def _drop_idle_lanes(self) -> None:
        """Start again without the lanes that have long been idle, once they are most of all."""
        self._solves += 1
        idle = self._last_used[self._columns] < self._solves - _IDLE_SOLVES
        idle &= self._lanes.optional[self._columns]
        if idle.mean() > 0.5:
            self._waiting[self._columns[idle]] = True
            self._spent += self._lp.iterations
            self._start()

    def _most(self, columns: Ints, opened: Floats) -> Floats:
        """Return each variable's upper bound, given how far the gates are `opened`."""
        share, upper = opened[self._structure.gate[columns]], self._program.upper[columns]
        linked = self._bounded[columns] & np.isfinite(share)
        upper[linked] = np.minimum(upper[linked], share[linked] * self._lanes.most[columns[linked]])
        return upper

    def _restrict(self, y: Floats, opened: Floats) -> None:
        lower, upper = self._program.lower[self._columns], self._most(self._columns, opened)
        lower[: self._size] = upper[: self._size] = y
        changed = upper != self._upper
        changed[: self._size] = True
        self._lp.set_bounds(np.flatnonzero(changed), lower[changed], upper[changed])
        self._upper = upper
        # The solver would find these too, but a few at a time and slowly.
        self._add(self._lanes.enough_ways_out(self._waiting, np.minimum(opened, 1)), opened)

    def _prices(self, outcome: SolverResult) -> tuple[float, Floats]:
        """Return the rows' bounds valued at the duals, and each variable's reduced cost."""
        assert outcome.duals is not None
        rows = self._program.rows
        side = np.where(outcome.duals > 0, rows.lower, rows.upper)
        duals = np.where(np.isfinite(side), outcome.duals, 0)
        if outcome.x is None:
            duals /= max(np.abs(duals).max(), 1e-300)
        cost = 0 if outcome.x is None else self._program.cost
        return float(duals @ np.where(duals == 0, 0, side)), cost - self._by_column @ duals

    def _cut(self, dual_value: float, reduced: Floats, gaining: Ints) -> tuple[float, Floats]:
        """Return the cut with each variable at its better bound, valid for any duals."""
        program, structure, plain = self._program, self._structure, self._plain
        ends = np.where(reduced[plain] > 0, program.lower[plain], program.upper[plain])
        endless = np.isinf(ends)
        if (reduced[plain[endless]] < -100 * _NOISE).any():
            raise SimplexStalledError
        lanes = gaining[self._bounded[gaining]]
        best, gate = np.zeros(len(structure.bundle_most)), np.zeros(len(structure.bundle_most), int)
        np.minimum.at(best, structure.bundle[lanes], reduced[lanes] * self._lanes.most[lanes])
        gate[structure.bundle[lanes]] = structure.gate[lanes] + 1
        by_gate = np.bincount(gate, best, self._gates.shape[0] + 1)
        constant = dual_value + float(reduced[plain] @ np.where(endless, 0, ends) + by_gate[0])
        return constant, reduced[: self._size] + self._gates_of @ by_gate[1:]

    def _add(self, lanes: Ints, opened: Floats) -> None:
        if len(lanes):
            upper, matrix = self._most(lanes, opened), self._by_column[lanes].T.tocsr()
            self._lp.add_columns(self._program.cost[lanes], matrix, upper, self._lanes.sizes[lanes])
            self._columns = np.append(self._columns, lanes)
            self._upper = np.append(self._upper, upper)
            self._waiting[lanes], self._last_used[lanes] = False, self._solves


class Decomposition:
    """A stand-in for a `Relaxation`, whose bounds are valid but converge only by degrees.

    The first cuts come from the design with everything built. If that is infeasible, as under a
    limit on cost, they come from `find_design`, which is several times as fast as not decomposing.

    Raises:
        SimplexStalledError: if neither design is feasible.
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
        self._subproblems = [self._subproblem(flows, structure, deadline) for flows in self._flows]
        among_integers = program.rows[abs(program.rows.matrix) @ ~program.integer == 0]
        self._design = replace(program, rows=among_integers).of(self.integers)
        self._first_design = self._design.upper
        first = self._cuts(self._first_design, _PERTURBATION)
        if any(cut.flows is None for cut in first) and (other := find_design()) is not None:
            self._first_design, first = other, self._cuts(other, _PERTURBATION)
        solved = [cut.flows for cut in first if cut.flows is not None]
        if len(solved) < len(first):
            raise SimplexStalledError
        spent = [
            abs(program.cost[columns]) @ x for columns, x in zip(self._flows, solved, strict=True)
        ]
        sizes = np.array(spent) + 1e-3 * (sum(spent) + np.abs(self._design.cost).max()) + 1e-9
        self._master = BendersMaster(self._design, first, sizes, deadline)

    @property
    def iterations(self) -> int:
        return self._master.iterations + sum(
            subproblem.iterations for subproblem in self._subproblems
        )

    def root_bounds(self) -> Iterator[float]:
        """Gather the root's cuts, and yield the bound after each round.

        Cuts are taken near the best design so far, as the master's own designs oscillate.
        """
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
            cuts = self._cuts(self._perturbed(y), _ROOT_SLACK)
            self._master.add(cuts)
            if any(cut.flows is None for cut in cuts):
                continue
            if design.rows.violation(y).max(initial=0) > _ROOT_GAP:
                centre = y
            elif (cost := self._cost(y, cuts)) < least_seen:
                centre, least_seen = y, cost

    def basis(self) -> None:
        """Return None, since the master drops rows and so keeps no basis."""

    def return_to(self, basis: Basis | None) -> None:
        """Do nothing, since the master goes on from where it is."""

    def solve(self, box: Box, *, slack: float, cutoff: float = np.inf) -> LpSolution:
        """Bound the box after one more round of cuts. A single design also gets its flows."""
        if (box[0] == box[1]).all():
            return self._evaluate(box[0], slack, cutoff)
        point = self._bound(box, cutoff, max(slack / 4, 1e-9))
        if slack < DIVE_SLACK and point.bound < cutoff and not self._is_whole(point):
            self._master.add(self._cuts(self._perturbed(point.x[self.integers]), 2 * slack))
            point = self._bound(box, cutoff, max(slack / 4, 1e-9))
        # A whole design ends a branch, so the master must know its true cost.
        judged: set[bytes] = set()
        while slack < DIVE_SLACK and point.bound < cutoff and self._is_whole(point):
            y = np.round(point.x[self.integers]) + 0.0
            if y.tobytes() in judged:
                if self._evaluate(y, slack, np.inf).value > point.bound + DIVE_SLACK * abs(
                    point.bound
                ):
                    raise SimplexStalledError
                break
            judged.add(y.tobytes())
            self._master.add(self._cuts(y, slack))
            point = self._bound(box, cutoff, 1e-10)
        return point

    def estimate(self, box: Box, iterations: int, ceiling: float) -> float:
        """Estimate the value in another box from the cuts in use."""
        return self._master.solve(box, cutoff=-np.inf).value

    def _is_whole(self, point: LpSolution) -> bool:
        y = point.x[self.integers]
        return bool(np.abs(y - np.round(y)).max() < INTEGRALITY_TOLERANCE)

    def _bound(self, box: Box, cutoff: float, tolerance: float) -> LpSolution:
        outcome = self._master.solve(box, cutoff=cutoff, tolerance=tolerance)
        if outcome.x is None:
            return INFEASIBLE
        x, reduced = np.zeros((2, self.program.size))
        x[self.integers] = np.clip(outcome.x[: self._design.size], *box)
        reduced[self.integers] = self._master.reduced_costs(outcome)
        return LpSolution(x, outcome.value, outcome.value, reduced, np.empty(0))

    def _evaluate(self, y: Floats, slack: float, cutoff: float) -> LpSolution:
        point = self._bound((y, y), cutoff, 1e-9)
        if point.bound >= cutoff:
            return replace(point, value=np.inf)
        cuts = self._cuts(y, slack)
        self._master.add(cuts)
        for flows, cut in zip(self._flows, cuts, strict=True):
            if cut.flows is None:
                return INFEASIBLE
            point.x[flows] = cut.flows
        return replace(point, value=float(point.x @ self.program.cost), bound=self._cost(y, cuts))

    def _cost(self, y: Floats, cuts: list[BendersCut]) -> float:
        return float(self._design.cost @ y + sum(cut.constant + cut.slopes @ y for cut in cuts))

    def _cuts(self, y: Floats, slack: float) -> list[BendersCut]:
        """Return each subproblem's cut. They share nothing, so threads change no result."""
        if len(self._subproblems) == 1:
            return [self._subproblems[0].solve(y, slack)]
        with ThreadPoolExecutor(min(core_count(), len(self._subproblems))) as threads:
            solves = [
                threads.submit(subproblem.solve, y, slack) for subproblem in self._subproblems
            ]
        return [solve.result() for solve in solves]

    def _perturbed(self, y: Floats) -> Floats:
        return y + _PERTURBATION * (self._design.upper - y)

    def _subproblem(self, flows: Ints, structure: Structure, deadline: float) -> Subproblem:
        program, columns = self.program, np.concatenate([self.integers, flows])
        rows = program.rows[np.diff(program.rows.matrix[:, flows].indptr) > 0]
        subprogram = replace(program, rows=rows, cost=np.where(program.integer, 0, program.cost))
        return Subproblem(subprogram.of(columns), structure.of(columns), deadline)


class BendersMaster:
    """The master problem: the design, and for each subproblem a cost that its cuts bound.

    Every cut stays in a cut pool, and the solver holds only those that were binding lately.
    `design` has the integers and the rows among them. `sizes` are the subproblems' typical costs.
    """

    def __init__(
        self, design: Program, first: Sequence[BendersCut], sizes: Floats, deadline: float
    ) -> None:
        blocks, free = len(first), np.full(len(first), np.inf)
        self._size, self._block_sizes, self._deadline = design.size, sizes, deadline
        self._program = Program(
            np.append(design.cost, np.ones(blocks)),
            replace(design.rows, matrix=widened(design.rows.matrix, blocks)),
            np.append(design.lower, -free),
            np.append(design.upper, free),
            np.append(design.integer, np.zeros(blocks, dtype=bool)),
        )
        self._pool, self._least = np.empty((0, self._program.size)), np.empty(0)
        self._last_used = np.empty(0, dtype=int)
        self._solves = self._spent = 0
        self.add(first)
        # The first cuts stay for good, so that no block's cost is ever unbounded.
        self._held = np.arange(blocks)
        self._lp = self._new_lp()

    @property
    def iterations(self) -> int:
        return self._spent + self._lp.iterations

    def add(self, cuts: Sequence[BendersCut]) -> None:
        """Add one cut from each subproblem to the pool."""
        feasible = np.array([cut.flows is not None for cut in cuts])
        slopes = np.array([cut.slopes for cut in cuts])
        sizes = np.where(feasible, self._block_sizes, np.abs(slopes).max(axis=1) + 1e-12)
        rows = np.hstack([-slopes, np.diag(feasible)]) / sizes[:, None]
        self._pool = np.vstack([self._pool, rows])
        self._least = np.append(self._least, np.array([cut.constant for cut in cuts]) / sizes)
        self._last_used = np.append(self._last_used, np.full(len(cuts), self._solves))

    def solve(self, box: Box, *, cutoff: float = np.inf, tolerance: float = 1e-9) -> SolverResult:
        """Solve until no cut is broken by the share `tolerance`, or the value reaches `cutoff`."""
        self._drop_idle_cuts()
        self._lp.set_bounds(np.arange(self._size), *box)
        self._solves += 1
        while True:
            outcome = self._lp.solve(self._deadline)
            if outcome.status == "infeasible":
                return outcome
            if outcome.status != "optimal" or outcome.x is None or outcome.duals is None:
                raise SimplexStalledError
            self._last_used[self._held[outcome.duals[len(self._program.rows) :] != 0]] = (
                self._solves
            )
            short = self._least - self._pool @ outcome.x
            short[self._held] = 0
            worst = np.argsort(-short, kind="stable")[:_CUTS_PER_ROUND]
            worst = worst[short[worst] > tolerance]
            if outcome.value >= cutoff or not len(worst):
                return outcome
            self._lp.add_rows(Rows.of(self._pool[worst], self._least[worst]))
            self._held = np.append(self._held, worst)
            self._last_used[worst] = self._solves

    def reduced_costs(self, outcome: SolverResult) -> Floats:
        """Return the integers' reduced costs in the outcome of the last solve."""
        assert outcome.duals is not None
        design_duals, cut_duals = np.split(outcome.duals, [len(self._program.rows)])
        paid = design_duals @ self._program.rows.matrix + cut_duals @ self._pool[self._held]
        return np.asarray((self._program.cost - paid)[: self._size])

    def _drop_idle_cuts(self) -> None:
        blocks = len(self._block_sizes)
        if len(self._held) > _MOST_ROWS + 3 * blocks:
            later = self._held[blocks:]
            recent = np.argsort(-self._last_used[later], kind="stable")[: _ROWS_KEPT + blocks]
            self._held = np.append(self._held[:blocks], np.sort(later[recent]))
            self._spent += self._lp.iterations
            self._lp = self._new_lp()

    def _new_lp(self) -> WarmLp:
        rows = self._program.rows + Rows.of(self._pool[self._held], self._least[self._held])
        sizes = np.append(np.ones(self._size), self._block_sizes / 16)
        return WarmLp(replace(self._program, rows=rows), sizes)


def _independent_flows(program: Program) -> list[Ints]:
    """Split the continuous variables into groups that share no row."""
    from scipy.sparse import csgraph  # It is slow to load, and most searches never come here.

    flows = np.flatnonzero(~program.integer)
    touches = abs(program.rows.matrix[:, flows])
    graph = sparse.block_array([[None, touches.T], [touches, None]])
    labels = csgraph.connected_components(graph, directed=False)[1][: len(flows)]
    groups = np.unique(labels, return_inverse=True)[1] % _MOST_BLOCKS
    return [flows[groups == group] for group in np.unique(groups)]
