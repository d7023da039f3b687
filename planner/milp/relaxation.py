"""The linear relaxation of a program, with column generation for lanes and cuts for links.

A lane joins when its reduced cost is negative, and a link (`bundle <= most x gate`) when it is
violated. Every bound holds for the whole program, as it allows for the lanes still left out.
"""

import time
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from scipy import sparse

from geodata.arrays import Bools, Floats, Ints
from planner.milp.ortools_interface import WarmLp
from planner.milp.program import Basis, Program, Rows, SolverResult
from planner.milp.search_data import Box, Memory, Structure

_LINK_TOLERANCE = 0.01
_LANES_AT_START = 6
_LANES_PER_ROUND = 4
_CEILING_MARGIN = 0.002
_PRICE_TOLERANCE = 1e-7
_HELP_MARGIN = 2  # far more than the error of a ray
_MANY_LINKS = 3000  # from which a decomposition is faster
_LINK_GROWTH = 0.2  # the share by which they must still grow in one round
DIVE_SLACK = 0.005  # A slack from which a solve is only a guide for a dive, and may close no node.


@dataclass(frozen=True, eq=False)
class LpSolution:
    """A solved relaxation. Where it is infeasible, `bound` is infinite and the arrays are empty.

    `design` and `design_prices` are the integers' values and reduced costs. A decomposition gives
    all variables in `x`, and the rows' `duals`, only for a single whole design.
    """

    design: Floats
    design_prices: Floats
    value: float
    bound: float
    x: Floats = field(default_factory=lambda: np.empty(0))
    duals: Floats = field(default_factory=lambda: np.empty(0))


INFEASIBLE = LpSolution(np.empty(0), np.empty(0), np.inf, np.inf)


class AnyRelaxation(Protocol):
    """What a search needs of a `Relaxation`, or of the decomposition that stands in for one."""

    program: Program
    integers: Ints
    best_met: LpSolution  # the best whole design that it has come across by itself
    is_rough: bool  # whether its bounds are weaker than those of the full relaxation
    may_give_up: bool  # whether it may raise `TooManyCutsError`
    most_iterations: int | None  # after which it raises `SimplexStalledError`

    @property
    def rows(self) -> Rows: ...  # with any cuts

    @property
    def iterations(self) -> int: ...

    def memory(self) -> Memory: ...

    def memory_of(self, start: Floats | Basis | None) -> Memory: ...

    def basis(self) -> Basis | None: ...

    def return_to(self, basis: Basis | None) -> None: ...

    def solve(self, box: Box, *, slack: float, cutoff: float = np.inf) -> LpSolution: ...

    def estimate(self, box: Box, iterations: int, ceiling: float) -> float: ...


class Relaxation:
    """The relaxation, re-solved for any bounds on the integers from the previous basis."""

    is_rough, best_met = False, INFEASIBLE
    may_give_up = False
    most_iterations: int | None = None

    def __init__(
        self, program: Program, structure: Structure, memory: Memory, deadline: float
    ) -> None:
        self.program, self._bundle, self._deadline = program, structure.bundle, deadline
        self._lanes = LaneIndex(program, structure)
        self.integers = np.flatnonzero(program.integer)
        self._gate, self._gates = structure.gate, structure.gates[:, self.integers]
        self._waiting = self._lanes.optional.copy()
        cheapest = self._lanes.best(np.flatnonzero(self._waiting), program.cost, _LANES_AT_START)
        self._waiting[memory.lanes] = self._waiting[cheapest] = False
        # Integers come first, so that their places in the solver never change.
        flows = np.flatnonzero(~self._waiting & ~program.integer)
        self.columns = np.concatenate([self.integers, flows])
        self._guarded = np.flatnonzero(
            (structure.gate >= 0)[self.columns] & (self._bundle < 0)[self.columns]
        )
        self.links = memory.links
        self._link_rows = self._lanes.link_rows(self.links)
        self._by_column = program.rows.matrix.T.tocsr()
        self._lower, self._upper = program.lower[self.columns], program.upper[self.columns]
        self._sizes = self._lanes.sizes
        self._lp = WarmLp(
            replace(program, rows=self.rows).of(self.columns), self._sizes[self.columns]
        )
        self._here: Basis | None = None

    @property
    def rows(self) -> Rows:
        return self.program.rows + self._link_rows

    @property
    def iterations(self) -> int:
        return self._lp.iterations

    def basis(self) -> Basis | None:
        """Return the basis from which the next solve will start, if it is known."""
        self._here = self._here or self._lp.basis(self.columns, self._row_ids())
        return self._here

    def return_to(self, basis: Basis | None) -> None:
        """Start the next solve from a basis, whose lanes and links must all be held."""
        if basis and basis is not self._here:
            self._lp.start_from(basis, self.columns, self._row_ids())
            self._here = basis

    def solve(self, box: Box, *, slack: float, cutoff: float = np.inf) -> LpSolution:
        """Solve to within the share `slack`, or until the bound reaches `cutoff`."""
        is_open = self._restrict(box)
        # The solver would find these too, but a few at a time and slowly.
        if len(lanes := self._lanes.ways_out(self.columns, is_open)):
            self._add_lanes(lanes)
        # The simplex method may stop a little above the cutoff, which leaves room for pricing.
        ceiling = cutoff + _CEILING_MARGIN * abs(cutoff) + 1e-6
        settled = -np.inf
        while True:
            outcome = self._simplex(ceiling)
            if outcome.status == "infeasible":
                if not self._price_for_feasibility(outcome.duals, is_open):
                    return INFEASIBLE
                continue
            point, entering = self._priced(outcome, is_open)
            tolerance = slack * abs(point.value) if slack < np.inf else slack
            if point.bound >= cutoff:
                return point
            if outcome.x is None:
                ceiling = cutoff + 10 * (outcome.bound - point.bound + ceiling - cutoff)
            elif point.value - point.bound > tolerance and len(entering):
                self._add_lanes(entering)
            elif point.value - settled > tolerance and len(links := self._new_links(point.x)):
                settled = point.value
                self._add_links(links)
            else:
                return point

    def estimate(self, box: Box, iterations: int, ceiling: float) -> float:
        """Estimate the value in another box from a few iterations. This is not a bound."""
        if self.most_iterations and self.iterations >= self.most_iterations:
            raise SimplexStalledError
        self._restrict(box)
        return self._lp.solve(self._deadline, iteration_limit=iterations, ceiling=ceiling).bound

    def memory(self) -> Memory:
        """Return all the lanes and links that are held."""
        return Memory(lanes=self.columns[self._lanes.optional[self.columns]], links=self.links)

    def memory_of(self, start: Floats | Basis | None) -> Memory:
        """Return the lanes and links that a basis needs, or else those that a solution uses."""
        if start is None:
            return Memory()
        if isinstance(start, Basis):
            links = start.rows.astype(int) - len(self.program.rows)
            lanes = start.columns[self._lanes.optional[start.columns]]
            return Memory(lanes=lanes, links=links[links >= 0])
        lanes = np.flatnonzero(self._lanes.optional[: len(start)] & (start > 0))
        return Memory(lanes=lanes, links=np.intersect1d(self.links, self._bundle[lanes]))

    def _row_ids(self) -> Ints:
        count = len(self.program.rows)
        return np.append(np.arange(count), count + self.links)

    def _restrict(self, box: Box) -> Bools:
        """Set the bounds, and return whether each gate can then open. The last stands for none."""
        self._here = None
        is_open = np.append(self._gates @ box[1] > 0, True)
        lower, upper = self._lower.copy(), self._upper.copy()
        lower[: len(self.integers)], upper[: len(self.integers)] = box
        # A row with a huge factor would let tonnes leak through a gate within the tolerance.
        guarded = self.columns[self._guarded]
        most = self.program.upper[guarded]
        upper[self._guarded] = np.where(is_open[self._gate[guarded]], most, lower[self._guarded])
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper))
        if len(changed):
            self._lp.set_bounds(changed, lower[changed], upper[changed])
            self._lower, self._upper = lower, upper
        return is_open

    def _simplex(self, ceiling: float) -> SolverResult:
        left = self.most_iterations and max(self.most_iterations - self.iterations, 1)
        outcome = self._lp.solve(self._deadline, iteration_limit=left, ceiling=ceiling)
        is_unproven = outcome.status == "infeasible" and self._shortfall(outcome.duals) <= 0
        if is_unproven or outcome.status == "unbounded":
            outcome = self._lp.solve_afresh(self._deadline)
        passed = outcome.duals is not None and outcome.bound >= ceiling
        if (
            not (passed or outcome.status in ("optimal", "infeasible"))
            or time.time() > self._deadline
        ):
            raise SimplexStalledError
        return outcome

    def _shortfall(self, ray: Floats | None) -> float:
        """Return by how much a dual ray proves infeasibility, in unscaled units.

        The solver's own proof may overlook tiny coefficients beside a huge one.
        """
        if ray is None:
            return 0
        rows = self.program.rows, self._link_rows
        lower, upper = np.hstack([[part.lower, part.upper] for part in rows])
        side = np.where(ray > 0, lower, upper)
        ray = np.where(np.isfinite(side), ray, 0)
        required = ray * np.where(np.isfinite(side), side, 0)
        paid = self._paid(ray)[self.columns]
        ends = np.where(
            paid > 0, self.program.upper[self.columns], self.program.lower[self.columns]
        )
        ends[: len(self._lower)] = np.where(paid[: len(self._lower)] > 0, self._upper, self._lower)
        noise = np.abs(paid) * self._sizes[self.columns] <= 1e-9 * np.abs(required).max(initial=0)
        given = paid * np.where(np.isinf(ends) & noise | (paid == 0), 0, ends)
        return float(required.sum() - given.sum() - 1e-12 * np.abs(required).sum())

    def _paid(self, duals: Floats) -> Floats:
        """Return what the rows, links included, pay for one unit of each variable."""
        count = len(self.program.rows)
        return np.asarray(
            self._by_column @ duals[:count] + self._link_rows.matrix.T @ duals[count:]
        )

    def _priced(self, outcome: SolverResult, is_open: Bools) -> tuple[LpSolution, Ints]:
        assert outcome.duals is not None
        x = np.zeros(self.program.size)
        x[self.columns] = 0 if outcome.x is None else outcome.x
        reduced = self.program.cost - self._paid(outcome.duals)
        promising = np.flatnonzero(reduced < -_PRICE_TOLERANCE)
        promising = promising[self._waiting[promising] & is_open[self._gate[promising]]]
        bound = min(outcome.bound, outcome.value)
        if len(promising):
            # At best, each source would send all it has down its most promising lane.
            best = self._lanes.best(promising, reduced, 1)
            bound += float(reduced[best] @ self._lanes.most[best])
            promising = self._lanes.best(promising, reduced, _LANES_PER_ROUND)
        design, prices = x[self.integers], reduced[self.integers]
        return LpSolution(design, prices, outcome.value, bound, x, outcome.duals), promising

    def _price_for_feasibility(self, ray: Floats | None, is_open: Bools) -> bool:
        """Add lanes that break the proof of infeasibility, and return whether there were any."""
        waiting = np.flatnonzero(self._waiting & is_open[self._gate])
        if ray is not None and len(waiting):
            ray = ray / np.abs(ray).max()
            help_given = self._paid(ray)
            waiting = waiting[help_given[waiting] > 1e-12]
            # At best, each source would send all it has down its most helpful lane.
            best = self._lanes.best(waiting, -help_given, 1)
            if _HELP_MARGIN * help_given[best] @ self._lanes.most[best] < self._shortfall(ray):
                return False
            worth = self.program.cost / (np.abs(help_given) + 1e-12)
            waiting = np.union1d(best, self._lanes.best(waiting, worth, _LANES_PER_ROUND))
        if len(waiting):
            self._add_lanes(waiting)
        return bool(len(waiting))

    def _add_lanes(self, lanes: Ints) -> None:
        matrix = sparse.vstack([self._by_column[lanes].T, self._link_rows.matrix[:, lanes]], "csr")
        self._lp.add_columns(
            self.program.cost[lanes], matrix, self.program.upper[lanes], self._sizes[lanes]
        )
        self.columns = np.append(self.columns, lanes)
        self._waiting[lanes] = False

    def _new_links(self, x: Floats) -> Ints:
        return np.setdiff1d(
            self._lanes.violated_links(x, self.columns), self.links, assume_unique=True
        )

    def _add_links(self, bundles: Ints) -> None:
        held = len(self.links)
        if self.may_give_up and held >= _MANY_LINKS and len(bundles) > _LINK_GROWTH * held:
            self.may_give_up = False
            raise TooManyCutsError
        rows = self._lanes.link_rows(bundles)
        self._lp.add_rows(replace(rows, matrix=rows.matrix[:, self.columns]))
        self._link_rows += rows
        self.links = np.append(self.links, bundles)


class LaneIndex:
    """A program's lanes by source and by bundle. It does not record which are in use."""

    def __init__(self, program: Program, structure: Structure) -> None:
        self._structure = structure
        self.optional = (structure.source >= 0) & (program.lower == 0)
        lanes = np.flatnonzero(structure.bundle >= 0)
        bundle, count = structure.bundle[lanes], len(structure.bundle_most)
        self._members = sparse.csr_array(
            (np.ones(len(lanes)), (bundle, lanes)), (count, program.size)
        )
        self._gate = np.full(count, -1)
        self._gate[bundle] = structure.gate[lanes]
        self._linkable = (self._gate >= 0) & np.isfinite(structure.bundle_most)
        # The most that each lane can carry, which is also the most that its source can send.
        self.most: Floats = np.append(structure.bundle_most, np.inf)[structure.bundle]
        # Sizes follow what must move. An upper bound may be a stand-in for no limit at all.
        needed = program.rows.lower[abs(program.rows.matrix) @ ~program.integer > 0]
        typical = float(np.median(needed[needed > 0])) if (needed > 0).any() else 1.0
        flow_sizes = np.where(structure.bundle < 0, typical, np.minimum(self.most, 30 * typical))
        self.sizes: Floats = np.where(program.integer, 1.0, flow_sizes)
        self._by_cost = self.best(np.flatnonzero(self.optional), program.cost, count)
        sources = np.arange(structure.source.max(initial=0) + 2)
        self._firsts = np.searchsorted(structure.source[self._by_cost], sources)

    def best(self, lanes: Ints, score: Floats, count: int) -> Ints:
        """Return each source's `count` lowest-scoring lanes, one per bundle at most."""
        lanes = lanes[np.argsort(score[lanes], kind="stable")]
        lanes = lanes[np.sort(np.unique(self._structure.bundle[lanes], return_index=True)[1])]
        lanes = lanes[np.argsort(self._structure.source[lanes], kind="stable")]
        sources = self._structure.source[lanes]
        return lanes[np.arange(len(lanes)) - np.searchsorted(sources, sources) < count]

    def ways_out(self, held: Ints, is_open: Bools) -> Ints:
        """Return two cheap open lanes for each source whose `held` lanes are all shut."""
        source, gate = self._structure.source, self._structure.gate
        held = held[self.optional[held] & is_open[gate[held]]]
        is_served = np.bincount(source[held], minlength=len(self._firsts) - 1) > 0
        starts, ends = self._firsts[:-1][~is_served], self._firsts[1:][~is_served]
        sizes = ends - starts
        lanes = self._by_cost[np.arange(sizes.sum()) + np.repeat(ends - sizes.cumsum(), sizes)]
        lanes = lanes[is_open[gate[lanes]]]
        ranks = np.arange(len(lanes)) - np.searchsorted(source[lanes], source[lanes])
        return np.asarray(lanes[ranks < 2])

    def violated_links(self, x: Floats, held: Ints) -> Ints:
        """Return the bundles that carry a larger share of their most than their gates allow."""
        used = held[(x[held] > 0) & (self._structure.bundle[held] >= 0)]
        bundles, members = np.unique(self._structure.bundle[used], return_inverse=True)
        sent = np.bincount(members, x[used])[self._linkable[bundles]]
        bundles = bundles[self._linkable[bundles]]
        opened = (self._structure.gates @ x)[self._gate[bundles]]
        return np.asarray(
            bundles[sent > self._structure.bundle_most[bundles] * (opened + _LINK_TOLERANCE)]
        )

    def link_rows(self, bundles: Ints) -> Rows:
        """Return the cuts `bundle <= most x gate` for these bundles."""
        most = sparse.diags_array(self._structure.bundle_most[bundles])
        gates = self._structure.gates[self._gate[bundles]]
        return Rows.of(self._members[bundles] - most @ gates, upper=0)


class SimplexStalledError(Exception):
    """The simplex method ran out of time, of iterations or of precision."""


class TooManyCutsError(Exception):
    """The link cuts are so many, and growing so fast, that each solve would take seconds."""


class UnsuitedError(Exception):
    """A program cannot be decomposed."""
