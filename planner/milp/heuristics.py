"""Primal heuristics: dives and swaps that improve the incumbent, and polishing its flows."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geodata.arrays import Floats
from planner.milp.branching import Branching
from planner.milp.ortools_interface import WarmLp
from planner.milp.presolve import BoundPropagator
from planner.milp.program import INTEGRALITY_TOLERANCE, Basis, Program, Rows, typical_size
from planner.milp.relaxation import AnyRelaxation, LpSolution
from planner.milp.search_data import Box

_SHARE = 0.1  # the share of the search's iterations that heuristics may take
_SLACK = 0.01
_MOVE_SHARE = 0.5  # the same while moves are left, which are cheap and often pay
_MOST_MOVES = 12  # the places to which one facility is moved
_POOR = 0.02  # A design this far above the root is sooner replaced by a dive than mended by swaps.
# Within this many gaps of the cutoff, a second dive and swaps end a search sooner than branching.
_NEARLY = 2
_HOPELESS = 0.05  # From this gap, a decomposition only dives, and with this share:
_DIVE_SHARE = 0.2
_PAYS = 0.01  # the share of the gap that a swap must gain to count as paying
_PATIENCE = 2  # simplex iterations for each row, since the last swap that paid
_NOTHING = -1
_PRICED = 1e-7
_NOISE = 1e-9


class _Fork(NamedTuple):
    """Where a dive first rounded up an integer that was nearer to the number below."""

    y: Floats
    box: Box
    start: Basis | None


class PrimalHeuristics:
    """Keeps the incumbent in `best`, and looks for better ones by dives and swaps.

    A design is the plain integers. The `counts` of them follow from it. `prices` says what each
    variable costs.
    """

    def __init__(
        self,
        relaxation: AnyRelaxation,
        counts: sparse.csr_array,
        prices: Floats,
        *,
        gap: float,
        on_better: Callable[[], None],
    ) -> None:
        self._lp, self.gap, self._on_better = relaxation, gap, on_better
        program, integers = relaxation.program, relaxation.integers
        self.size = len(integers) - counts.shape[0]
        plain = integers[: self.size]
        self._counts = counts[:, plain]
        self.branching = Branching(prices[plain], self._counts)
        self.propagator = BoundPropagator(program)
        self._widest = program.lower[plain], program.upper[plain]
        self._is_dear = prices[plain] > 0
        self._tried: dict[bytes, float] = {}
        self._to_replace: list[int] = []
        self._to_move: list[int] = []
        self._moved_at = np.zeros(self.size + 1)
        # The root's, once that is solved.
        self.box: Box = program.lower[integers], program.upper[integers]
        self.relaxed = self.box[1]
        self.iterations = self._iterations_that_paid = 0
        self.best: LpSolution | None = None

    @property
    def value(self) -> float:
        return self.best.value if self.best else np.inf

    @property
    def cutoff(self) -> float:
        """The bound from which a node is pruned, because the gap is met there."""
        if self.best is None:
            return np.inf
        return self.value - max(self.gap * (1 - 1e-4), 1e-10) * abs(self.value) - 1e-10

    @property
    def best_design(self) -> Floats:
        """The integers of the best solution, once there is one."""
        assert self.best is not None
        return np.round(self.best.design)

    @property
    def has_swaps(self) -> bool:
        """Whether the best design has something that `swap` has not tried to do without."""
        return bool(self._to_replace)

    def try_design(self, design: Floats, cutoff: float | None = None) -> float:
        """Solve a design's flows, and return their value or a bound beyond `cutoff`."""
        # A design from another search may break bounds, which the solve below would not see.
        design = np.clip(np.round(design[: self.size]), *self._widest) + 0.0
        if (key := design.tobytes()) not in self._tried:
            whole = np.append(design, self._counts @ design)
            cutoff = self.value if cutoff is None else cutoff
            point = self._lp.solve((whole, whole), cutoff=cutoff, slack=self.gap / 100)
            self._tried[key] = point.bound
            self.offer(point)
        return self._tried[key]

    def offer(self, point: LpSolution) -> None:
        """Make a whole design with its flows the incumbent, if it is better."""
        if point.value < self.value:
            self.best = point
            paid_for = (self.best_design[: self.size] > self._widest[0]) & self._is_dear
            self._to_replace = np.flatnonzero(paid_for).tolist()
            # Only a decomposition values designs quickly enough to try so many.
            self._to_move = [*self._to_replace, _NOTHING] if self._lp.is_rough else []
            self._on_better()

    def forget_swaps(self) -> None:
        """Try no more swaps or moves, until there is a better design."""
        self._to_replace, self._to_move = [], []

    def seek(self, y: Floats, box: Box, bound: float, *, is_root: bool, is_lowest: bool) -> None:
        """Run whichever heuristics are due at a node whose relaxation is `y`."""
        is_hopeless = self._lp.is_rough and self.value - bound > _HOPELESS * abs(bound)
        share = _DIVE_SHARE if is_hopeless else _MOVE_SHARE if self._to_move else _SHARE
        if is_root and not self.value - bound < _POOR * abs(bound):
            fork = self.dive(y, box)
            if fork and self._is_near(bound):
                self._lp.return_to(fork.start)
                self.dive(fork.y, fork.box, up_from=0.5)
            self._iterations_that_paid = self.iterations
        elif self.iterations <= share * self._lp.iterations and not self._is_near(bound):
            if self.has_swaps and not is_hopeless:
                self.swap()
            elif is_hopeless or not self.branching.is_count[self.branching.candidates(y)].all():
                self.dive(y, box)
        while is_lowest and self.has_swaps and self._is_near(bound) and self._is_patient:
            self.swap()

    def _is_near(self, bound: float) -> bool:
        """Whether a slightly better design would meet the gap, which is the cheap way to end."""
        return 0 < self.cutoff - bound < _NEARLY * self.gap * abs(bound)

    @property
    def _is_patient(self) -> bool:
        most = max(_SHARE * self._lp.iterations, _PATIENCE * len(self._lp.program.rows))
        return self.iterations - self._iterations_that_paid <= most

    def swap(self) -> None:
        """Drop one thing that the incumbent pays for, and let anything take its place."""
        if self._to_move:
            self._move()
            return
        design = self.best_design
        # First what the relaxation has least use for.
        at = min(self._to_replace, key=lambda column: self.relaxed[column] - design[column])
        self._to_replace.remove(at)
        if box := self._keeping_all_but(at):
            value, spent, before = self.value, self.iterations, self._lp.iterations
            point = self._lp.solve(box, cutoff=value, slack=_SLACK)
            if point.bound < value:
                y = np.clip(point.design, *box)
                if (y[: self.size] % 1).max() < 0.5:  # Perhaps nothing need take its place.
                    self.try_design(y)
                if self.value == value:
                    self.dive(y, box)
            self.iterations = spent + self._lp.iterations - before  # with those of the dive
            if value - self.value > _PAYS * self.gap * abs(value):
                self._iterations_that_paid = self.iterations

    def _move(self) -> None:
        """Drop one thing, or none, and try each of the likeliest things of its kind instead."""
        value, before, design = self.value, self._lp.iterations, self.best_design
        at = min(self._to_move, key=self._moved_at.__getitem__)
        self._to_move.remove(at)
        self._moved_at[at] = before
        if box := (design, self.box[1]) if at == _NOTHING else self._keeping_all_but(at):
            lower = np.where(self.branching.is_count, self.box[0], box[0])
            is_like = ((box[0] == design) & (box[0] < box[1]))[: self.size] & self._is_dear
            if at != _NOTHING and len(kinds := self._counts[:, [at]].nonzero()[0]):
                narrowest = kinds[self._counts[kinds].sum(axis=1).argmin()]
                is_like &= self._counts[[narrowest]].toarray()[0] > 0
            centre, others = self._lp.memory_of(None).centre, np.flatnonzero(is_like)
            assert centre is not None
            likely = others[np.argsort((lower - centre)[others], kind="stable")].tolist()[
                :_MOST_MOVES
            ]
            trials = (self.propagator.split((lower, box[1]), j, lower[j] + 0.5, 1) for j in likely)
            for trial in filter(None, [(lower, box[1]), *trials]):
                self.try_design(trial[0])
        self.iterations += self._lp.iterations - before
        if value - self.value > _PAYS * self.gap * abs(value):
            self._iterations_that_paid = self.iterations

    def _keeping_all_but(self, at: int) -> Box | None:
        """Return the box that keeps what the incumbent pays for, but has one less of an integer."""
        design, whole = self.best_design, self.box
        having = self.propagator.split(whole, at, design[at] - 0.5, 1)
        without = self.propagator.split(whole, at, design[at] - 0.5, 0)
        if not (having and without):
            return None
        is_kept = np.zeros(len(design), dtype=bool)
        is_kept[: self.size] = self._is_dear
        is_kept &= having[0] == whole[0]  # A site goes with its last facility.
        lower = np.where(is_kept, np.minimum(design, without[1]), without[0])
        return self.propagator.narrowed(np.maximum(lower, without[0]), without[1])

    def capped(self, box: Box, y: Floats) -> Box:
        """Return the box with each count at most its value in `y`, rounded up.

        Without this cap, a dive makes a whole facility of each small fraction in `y`.
        """
        most = np.minimum(box[1], np.ceil(y - INTEGRALITY_TOLERANCE))
        return box[0], np.where(self.branching.is_count, most, box[1])

    def dive(
        self, y: Floats, box: Box, *, in_haste: bool = False, up_from: float = 0
    ) -> _Fork | None:
        """Round the integer with the most invested in it, re-solve, and so on to a design."""
        before, is_count, fork = self._lp.iterations, self.branching.is_count, None
        most, slack = box[1], np.inf if in_haste else _SLACK
        if is_capped := not in_haste:  # A cap would call for more lanes, which takes time.
            box = self.capped(box, y)
        while (is_open := (np.abs(y - np.round(y)) >= INTEGRALITY_TOLERANCE) & ~is_count).any():
            at = int(np.where(is_open, (y - np.floor(y)) * self.branching.worth, -1).argmax())
            if fork is None and up_from <= y[at] % 1 < 0.5:
                fork = _Fork(y, box, self._lp.basis())
            sides = (1, 0) if y[at] % 1 >= up_from else (0, 1)
            children = (self.propagator.split(box, at, y[at], side) for side in sides)
            for child in filter(None, children):
                point = self._lp.solve(child, cutoff=self.value, slack=slack)
                if point.bound < self.value:
                    box, y = child, np.clip(point.design, *child)
                    break
            else:
                if not is_capped or (self.best and not self._lp.is_rough):
                    break
                # Any design is better than none, and rough bounds may set the caps too low.
                box, is_capped = (box[0], most), False
        else:
            self.try_design(y)
        self.offer(self._lp.best_met)
        self.iterations += self._lp.iterations - before
        return fork


def break_ties(program: Program, rows: Rows, point: LpSolution, costs: Sequence[Floats]) -> Floats:
    """Minimise each of `costs` in turn, among the flows that are as good as `point`.

    Whatever has a price stays where it is. That keeps the earlier objectives exact, where a
    row with some slack would scatter crumbs of flow.
    """
    x = point.x.copy()
    free = np.flatnonzero(~program.integer)
    reduced, duals = (program.cost - point.duals @ rows.matrix)[free], point.duals
    for cost in costs:
        free = free[np.abs(reduced) <= _PRICED]
        activity = rows.matrix @ x
        tight = np.abs(duals) > _PRICED
        lower, upper = np.where(tight, activity, rows.lower), np.where(tight, activity, rows.upper)
        rows = Rows(rows.matrix, np.minimum(lower, activity), np.maximum(upper, activity))
        matrix = rows.matrix[:, free]
        settled = activity - matrix @ x[free]
        unit_cost = cost[free] / typical_size(cost[free])
        outcome = WarmLp(
            Program(
                unit_cost,
                Rows(matrix, rows.lower - settled, rows.upper - settled),
                program.lower[free],
                program.upper[free],
                program.integer[free],
            )
        ).solve()
        if outcome.x is None or outcome.duals is None:
            break
        x[free] = outcome.x
        reduced, duals = unit_cost - outcome.duals @ matrix, outcome.duals
    return x


def drop_unused(program: Program, measures: Floats, x: Floats) -> Floats:
    """Clear rounding noise, and lower each integer that can fall with no row or measure worse."""
    x = np.where(program.integer, np.round(x), np.where(np.abs(x) < _NOISE, 0, x)) + 0.0
    rows = program.rows
    activity = rows.matrix @ x
    lowerable = np.flatnonzero(program.integer & (x > program.lower))
    lowerable = lowerable[(measures[lowerable] >= 0).all(axis=1)]
    entries = rows.matrix[:, lowerable].tocoo()
    is_design_row = np.diff(rows.matrix[:, program.integer].indptr) == np.diff(rows.matrix.indptr)
    # What the flows need stays, which leaves few columns and rows to look at.
    after = activity[entries.row] - entries.data
    is_broken = (
        np.maximum(rows.lower[entries.row] - after, after - rows.upper[entries.row]) > _NOISE
    )
    lowerable = np.delete(lowerable, entries.col[is_broken & ~is_design_row[entries.row]])
    touched = np.unique(entries.row)
    rows, activity = rows[touched], activity[touched]
    columns = rows.matrix[:, lowerable].toarray().T
    shared = (columns[:, is_design_row[touched]] != 0).astype(float)
    neighbours = np.triu(shared @ shared.T, 1)

    def lower(which: list[int]) -> bool:
        changed, chosen = activity - columns[which].sum(axis=0), lowerable[which]
        outside = np.maximum(rows.lower - changed, changed - rows.upper)[changed != activity]
        if (outside > _NOISE).any() or (x[chosen] <= program.lower[chosen]).any():
            return False
        activity[:], x[chosen] = changed, x[chosen] - 1
        return True

    # A facility and its last module can only go together.
    partners = (np.flatnonzero(row).tolist() for row in neighbours)
    moves = [[[at], *([at, other] for other in own)] for at, own in enumerate(partners)]
    while sum(any(map(lower, own)) for own in moves):
        pass
    return x
