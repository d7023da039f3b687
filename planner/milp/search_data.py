"""The inputs and results of a search, which are pickled between processes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
from scipy import sparse

from geodata.arrays import Floats, Ints
from planner.milp.program import Basis, Program, Rows, relative_gap, typical_size, widened
from planner.search_defaults import Method, Solver

Status = Literal["done", "paused", "stopped", "infeasible", "unbounded"]
Box = tuple[Floats, Floats]  # the integers' lower and upper bounds


@dataclass(frozen=True, eq=False)
class Structure:
    """Facts about a network-design program that its matrix holds only implicitly.

    `gate`, `bundle`, `source` and `stage` have an entry per variable, or -1 if none applies.

    Attributes:
        gates: Each row marks some 0-1 variables.
        gate: A variable is 0 whenever all the variables of its gate are.
        bundle: Variables of one bundle have the same gate, and differ only in their measures.
        bundle_most: The most that each bundle can sum to.
        source: Variables with the same source are alternative ways out of one place.
        stage: Variables of the same period and scenario have the same number.
        counts: Each row marks integers whose sum is worth branching on.
        implied: The numbers of rows that follow from the others.
        lazy: The numbers of dense rows `<= upper` that seldom bind. They come after `implied`.
    """

    gates: sparse.csr_array
    gate: Ints
    bundle: Ints
    bundle_most: Floats
    source: Ints
    stage: Ints
    counts: sparse.csr_array
    implied: Ints
    lazy: Ints

    @classmethod
    def none(cls, size: int) -> Self:
        """Return the structure of a program of which nothing is known."""
        nothing, no_rows = np.full(size, -1), sparse.csr_array((0, size))
        none = nothing[:0]
        return cls(no_rows, nothing, nothing, np.empty(0), nothing, nothing, no_rows, none, none)

    def widened(self, extra: int) -> Self:
        """Return the structure with `extra` more variables, of which nothing is known."""
        nothing = np.full(extra, -1)
        return replace(
            self,
            gates=widened(self.gates, extra),
            gate=np.append(self.gate, nothing),
            bundle=np.append(self.bundle, nothing),
            source=np.append(self.source, nothing),
            stage=np.append(self.stage, nothing),
            counts=widened(self.counts, extra),
        )

    def of(self, columns: Ints) -> Self:
        """Return the structure of only these variables, which include all the integers."""
        bundle = self.bundle[columns]
        kept, renumbered = np.unique(bundle[bundle >= 0], return_inverse=True)
        bundle[bundle >= 0] = renumbered
        return replace(
            self,
            gates=self.gates[:, columns],
            gate=self.gate[columns],
            bundle=bundle,
            bundle_most=self.bundle_most[kept],
            source=self.source[columns],
            stage=self.stage[columns],
            counts=self.counts[:, columns],
        )


@dataclass(frozen=True, eq=False)
class MilpProblem:
    """A program with several measures (one column each) in place of one cost."""

    program: Program
    measures: Floats
    structure: Structure

    def posed(self, weights: Floats, limits: list[tuple[Floats, float]]) -> tuple[Program, float]:
        """Return the program for weighted measures and limits, and its objective's unit."""
        rows = self.program.rows
        for factors, most in limits:
            row = self.measures @ factors
            unit = typical_size(row)
            rows += Rows.of(row[None, :] / unit, upper=most / unit)
        cost = self.measures @ weights
        unit = typical_size(cost)
        base = self.program
        return Program(cost / unit, rows, base.lower, base.upper, base.integer), unit

    def of(self, columns: Ints) -> "MilpProblem":
        """Return the problem with only these variables, which include all the integers."""
        return MilpProblem(
            self.program.of(columns), self.measures[columns], self.structure.of(columns)
        )

    def with_switches(self, count: int) -> "MilpProblem":
        """Return the problem with more 0-1 variables, which count in no measure."""
        return MilpProblem(
            self.program.with_integers(np.zeros(count), np.ones(count)),
            np.vstack([self.measures, np.zeros((count, self.measures.shape[1]))]),
            self.structure.widened(count),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Memory:
    """What a relaxation has learnt, from which another can start.

    A `Relaxation` has lanes and links. A decomposition has a centre, and cuts that hold only for
    the same goal.
    """

    lanes: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    links: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    centre: Floats | None = None
    cuts: Floats | None = None

    @classmethod
    def union(cls, parts: Sequence["Memory"]) -> "Memory":
        """Return all that several relaxations have learnt, with the mean of their centres."""
        parts = [cls(), *parts]
        centres = [part.centre for part in parts if part.centre is not None]
        centres = [centre for centre in centres if len(centre) == len(centres[0])]
        pools = [part.cuts for part in parts if part.cuts is not None]
        cuts = None
        if pools:  # The most recently used stay last, and those that they share come once.
            ages = np.concatenate([np.arange(-len(pool), 0) for pool in pools])
            cuts = np.vstack(pools)[np.argsort(ages, kind="stable")]
            cuts = cuts[sorted({row.tobytes(): at for at, row in enumerate(cuts)}.values())]
        return cls(
            lanes=np.unique(np.concatenate([part.lanes for part in parts])),
            links=np.unique(np.concatenate([part.links for part in parts])),
            centre=np.mean(centres, axis=0) if centres else None,
            cuts=cuts,
        )


@dataclass(frozen=True, eq=False)
class WarmStart:
    """A solution from which a similar search can start."""

    design: Floats | None  # the integers of its solution
    memory: Memory = field(default_factory=Memory)


@dataclass(frozen=True, eq=False)
class RootStart:
    """A root node's basis and pseudocosts, for the same objective under other limits."""

    basis: Basis | None
    row_count: int  # The basis fits only a program with as many.
    memory: Memory
    gains: Floats  # of branching, in the objective's own unit


@dataclass(frozen=True, eq=False)
class TreeNode:
    """A branch-and-bound node: its bound, its integers' box, and its parent's basis."""

    bound: float
    box: Box
    start: Basis | None = None
    move: tuple[int, int, float] | None = None  # the integer, 0 down or 1 up, and how far


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The state from which a paused search resumes. Bounds are in the objective's unit."""

    nodes: list[TreeNode]  # the lowest bound first
    closed_bound: float  # on the parts of the search that have ended
    pseudocosts: Floats  # as in `Branching`
    node_count: int
    review: tuple[int, float]  # the node count of the next review, and the gap at the last
    memory: Memory


@dataclass(frozen=True, eq=False, kw_only=True)
class Goal:
    """Minimise `weights` on the measures, with each at most its limit, then break the ties.

    Attributes:
        ties: Measures to minimise in turn among equally good solutions.
        firm_tie: The one of them that must be searched to `gap` like the objective itself.
        floor: A known lower bound on the objective.
        effort: The simplex iterations after which a search that has a solution may pause.
        checkpoint: Where a search for the same goal paused.
        aim: When to settle for the best solution so far, on the clock of `time.time`.
        deadline: When to give up even without one.
    """

    weights: Floats
    limits: Floats
    gap: float
    ties: tuple[int, ...] = ()
    firm_tie: int | None = None
    warm_starts: tuple[WarmStart, ...] = ()
    roots: tuple[RootStart, ...] = ()
    floor: float = -np.inf
    effort: int | None = None
    checkpoint: Checkpoint | None = None
    solver: Solver = "auto"
    method: Method = "exact"
    seed: int = 0
    aim: float = np.inf
    deadline: float = np.inf

    def limit_rows(self) -> list[tuple[Floats, float]]:
        """Return the finite limits, as `MilpProblem.posed` takes them."""
        unit = np.eye(len(self.limits))
        return [(unit[at], most) for at, most in enumerate(self.limits) if np.isfinite(most)]


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchResult:
    """The incumbent and the bound of a search, while it runs or at its end.

    Only a "done" search has met its goal. A "stopped" one may still have an `x`. A "paused" one has
    an `x`, and a `checkpoint` to resume from.
    """

    status: Status = "stopped"
    x: Floats | None = None
    totals: Floats = field(default_factory=lambda: np.empty(0))
    value: float = np.inf
    bound: float = -np.inf
    tie_gap: float = 0.0  # of the firm tie
    warm_start: WarmStart | None = None
    root: RootStart | None = None
    checkpoint: Checkpoint | None = None

    @property
    def gap(self) -> float:
        return max(relative_gap(self.value, self.bound), self.tie_gap)

    @property
    def is_unfinished(self) -> bool:
        return self.status in ("paused", "stopped")
