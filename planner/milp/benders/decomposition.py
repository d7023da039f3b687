"""The relaxation of a large program, by Benders decomposition.

A small master problem chooses the design, and the subproblems answer with cuts. With the design
given, a link is only a bound on a bundle of lanes, so the subproblems hold every link for free.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from geodata.arrays import Floats
from planner.milp.benders.master import Master
from planner.milp.benders.subproblems import Subproblems
from planner.milp.presolve import BoundPropagator
from planner.milp.program import INTEGRALITY_TOLERANCE, NEAR_TIE, Basis, Program
from planner.milp.relaxation import DIVE_SLACK, INFEASIBLE, LpSolution, SimplexStalledError
from planner.milp.search_data import Box, Memory, Structure

# A cut is taken this share of the way to the centre. Of all the cuts that are tight at a design,
# that gives the one which says most about the others, and about what the design leaves shut.
_PERTURBATION = 1e-4
_LEAST_CENTRE = 0.01
_STEP = 0.4  # of the way from the centre to the master's design
_ROOT_GAP = 3e-4
_MOST_PRICINGS = 12
_ROOT_ROUNDS = 1000
_ROOT_PATIENCE = 20  # rounds in which a root that is nearly bounded must gain that gap
_NODE_ROUNDS = 2
_DIVE_ROUNDS = 1
# A node is cut until its bound is this share of the way to the cutoff from its design's value.
_CLOSE = 0.15
_FAR = 0.01  # of the bound; a cutoff that is further away counts as this far
_SLACK = 1e-5  # the share of the bound by which a cut at a fractional design may be loose
_DRIFT = 1e-9  # the share of a design's cost by which its flows and its duals may disagree


class Decomposition:
    """A stand-in for a `Relaxation`, whose bounds are valid but converge only by degrees.

    The *centre* is a good fractional design. Cuts are taken near it, as the master's own designs
    oscillate. A bound holds for the solutions that are no worse than `best_met`.

    Raises:
        UnsuitedError: if the program cannot be decomposed.
    """

    is_rough, may_give_up = True, False
    most_iterations: int | None = None

    def __init__(
        self, program: Program, structure: Structure, memory: Memory, deadline: float
    ) -> None:
        self.program, self.integers = program, np.flatnonzero(program.integer)
        self.rows, self.best_met, self._deadline = program.rows, INFEASIBLE, deadline
        box = program.lower[self.integers], program.upper[self.integers]
        self._box = BoundPropagator(program).narrowed(*box) or box
        self._subproblems = Subproblems(program.within(*self._box), structure)
        self._master = Master(self._subproblems.master, self._subproblems.block_count, memory.cuts)
        self._centre, self._slack = self._box[1], 0.0
        if memory.centre is not None and len(memory.centre) == len(self.integers):
            self._centre = np.clip(memory.centre, *self._box)

    @property
    def iterations(self) -> int:
        return int(self._master.work + self._subproblems.work)

    def memory(self) -> Memory:
        """Return the centre and the cuts."""
        return Memory(centre=self._centre, cuts=self._master.cuts)

    def memory_of(self, start: Floats | Basis | None) -> Memory:
        """Return the centre, which is all that helps with another program."""
        return Memory(centre=self._centre)

    def root_bounds(self, gap: float) -> Iterator[float]:
        """Gather the root's cuts until its bound is within `gap`, and yield the rising bound."""
        gap = max(gap, _ROOT_GAP)
        value = self._separate(self._perturbed(self._centre), reprices=False)
        if not self._subproblems.has_price:
            yield from self._close_in(value, gap)
            return
        # A limit's price stays put for many rounds, as the cuts then converge far sooner.
        missing = _FAR * 3
        for _ in range(_MOST_PRICINGS):
            yield from self._close_in(value, max(gap, missing / 10))
            value = self._separate(self._perturbed(self._centre))
            yield (bound := self._bound(self._box).bound)
            if not value - bound > 2 * gap * abs(bound):
                return
            missing = min((value - bound) / (abs(bound) or 1), _FAR * 3)

    def _close_in(self, value: float, gap: float) -> Iterator[float]:
        """Cut between the centre, with this value, and the master's design until they meet."""
        least_seen = value if self._master.allows(self._centre, _ROOT_GAP) else np.inf
        point, bounds = self._bound(self._box), [-np.inf] * _ROOT_PATIENCE
        for _ in range(_ROOT_ROUNDS):
            yield point.bound
            room, size = least_seen - point.bound, abs(point.bound)
            if room < _FAR * size:
                room = min(room, point.bound - bounds[-_ROOT_PATIENCE])
            if point.bound == np.inf or room <= gap * size:
                return
            bounds.append(point.bound)
            y = self._perturbed(self._centre + _STEP * (point.design - self._centre))
            value, last, point = self._separate(y, reprices=False), point, self._bound(self._box)
            if not self._master.allows(y, _ROOT_GAP):
                self._centre = y
            elif value < least_seen or np.array_equal(last.design, point.design):
                self._centre, least_seen = y, min(value, least_seen)

    def basis(self) -> None:
        """Return None, since the master drops rows and so keeps no basis."""

    def return_to(self, basis: Basis | None) -> None:
        """Do nothing, since the master goes on from where it is."""

    def solve(self, box: Box, *, slack: float, cutoff: float = np.inf) -> LpSolution:
        """Bound the box after a few more rounds of cuts. A single design also gets its flows."""
        if (box[0] == box[1]).all():
            return self._evaluate(box[0], cutoff)
        is_node, values = slack < DIVE_SLACK, dict[bytes, float]()
        rounds = _NODE_ROUNDS if is_node else _DIVE_ROUNDS
        while (point := self._bound(box, cutoff, is_exact=bool(values))).bound < cutoff:
            y, whole = point.design, np.round(point.design) + 0.0
            if np.abs(y - whole).max() < INTEGRALITY_TOLERANCE:
                # A whole design ends a branch, so the master must know its true cost.
                if (value := values.get(whole.tobytes())) is None:
                    self._separate(self._perturbed(whole))
                    values[whole.tobytes()] = self._evaluate(whole, cutoff).bound
                elif is_node and value == np.inf and np.array_equal(y, whole):
                    raise SimplexStalledError  # Its cut is too slight for the master.
                else:
                    break
            elif rounds:
                reach = min(cutoff - point.bound, _FAR * abs(point.bound))
                is_close = self._separate(self._perturbed(y)) - point.bound < _CLOSE * reach
                rounds = 0 if is_close else rounds - 1
            else:
                break
        return point

    def estimate(self, box: Box, iterations: int, ceiling: float) -> float:
        """Estimate the value in another box from the cuts so far."""
        return self._bound(box, ceiling, trial_pivots=iterations).bound

    def _bound(
        self, box: Box, cutoff: float = np.inf, *, is_exact: bool = False, trial_pivots: int = 0
    ) -> LpSolution:
        """Solve the master problem."""
        if time.time() > self._deadline or self.iterations > (self.most_iterations or np.inf):
            raise SimplexStalledError
        lower, upper = np.maximum(box[0], self._box[0]), np.minimum(box[1], self._box[1])
        if (lower > upper).any():
            return INFEASIBLE
        point = self._master.solve(lower, upper, cutoff, self._slack * (not is_exact), trial_pivots)
        if point.bound < cutoff and not (is_exact or trial_pivots):
            self._slack = _SLACK * abs(point.bound)
        return point

    def _perturbed(self, y: Floats) -> Floats:
        centre = np.maximum(self._centre, _LEAST_CENTRE)
        return np.minimum(y + _PERTURBATION * (centre - y), self._box[1])

    def _separate(self, y: Floats, *, is_exact: bool = False, reprices: bool = True) -> float:
        """Give the master the cuts at a design, and return the design's value."""
        flows = self._subproblems
        cuts = (
            flows.exact_cuts(y) if is_exact else flows.rough_cuts(y, self._slack, reprices=reprices)
        )
        self._master.add(cuts.rows)
        return float(self.program.cost[self.integers] @ y + cuts.cost)

    def _evaluate(self, y: Floats, cutoff: float) -> LpSolution:
        """Return the flows of a whole design, or else a bound beyond `cutoff`."""
        if np.array_equal(y, self.best_met.design):
            return self.best_met
        if (point := self._bound((y, y), cutoff, is_exact=True)).bound >= cutoff:
            return replace(point, value=np.inf)
        for _ in range(2):
            if (bound := self._separate(y, is_exact=True)) == np.inf:
                return INFEASIBLE
            if bound >= cutoff:
                return replace(point, value=np.inf, bound=bound)
            x, duals = self._subproblems.solution(y)
            value, size = float(x @ self.program.cost), float(x @ np.abs(self.program.cost))
            if abs(value - bound) <= _DRIFT * (size + 1):
                point = LpSolution(y, np.zeros(len(y)), value, min(bound, value), x, duals)
                if value < self.best_met.value:
                    self.best_met = point
                    self._rule_out()
                return point
            self._subproblems.restart()
        raise SimplexStalledError

    def _rule_out(self) -> None:
        """Shut for good what is dearer than the best design, so that no subproblem opens it."""
        value = self.best_met.value
        if len((root := self._bound(self._box)).design):
            is_dear = root.bound + root.design_prices > value + NEAR_TIE * (abs(value) + 1)
            self._box = self._box[0], np.where(is_dear & (root.design_prices > 0), *self._box)
