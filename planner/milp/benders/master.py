"""The master problem of a decomposition: few variables, and a pool of dense cuts.

It is solved by the dual simplex method on a dense tableau, which holds only the cuts that were
binding lately. At this size a pivot takes microseconds, far less than a call to a sparse solver.
"""

from typing import NamedTuple

import numpy as np

from geodata.arrays import Floats, Ints
from geodata.compiled import compiled, compiled_helper
from planner.milp.program import Program
from planner.milp.relaxation import INFEASIBLE, LpSolution

_POOL_CUTS = 1000
_POOL_CUTS_PER_BLOCK = 60
_BATCH = 15  # This many violated cuts join the tableau at once, and one more for each block.
_IDLE_SOLVES = 3
_TOLERANCE = 1e-8  # Variables and rows are scaled to about 1.
_PRICE_TOLERANCE = 1e-9
_LEAST_PIVOT = 1e-6  # of the largest entry in its row, or of 1
_ZERO = 1e-13
_DRIFT = 1e-6  # the error in the tableau from which it is built again


class _Tableau(NamedTuple):
    """Each variable and each held cut, as a sum of the nonbasic ones among them.

    Attributes:
        table: A row for each variable, and then one for each slot that can hold a cut.
        value, lower, upper: Of each row.
        nonbasic: The row for which each column stands.
        prices: The reduced cost of each column.
        held: The number in the pool of each slot's cut, or -1.
        cuts: Each slot's cut, in terms of the variables.
    """

    table: Floats
    value: Floats
    lower: Floats
    upper: Floats
    nonbasic: Ints
    prices: Floats
    held: Ints
    cuts: Floats


class _Pool(NamedTuple):
    """The cuts `factors.T @ x >= least`.

    Attributes:
        last_used: The solve in which each was last binding.
        per_cost: By how much each is violated if it would add 1 to the objective.
    """

    factors: Floats
    least: Floats
    last_used: Floats
    per_cost: Floats


class _Goal(NamedTuple):
    """What to minimise, and when to stop."""

    cost: Floats
    cutoff: float
    slack: float
    most_pivots: int


class Master:
    """Minimises a program's cost subject to its rows, and to the cuts in a pool.

    The program has finite bounds, and its integers come first. `blocks` is the number of cuts that
    a design gets, and `cuts` are those of an earlier master for the same program.

    Attributes:
        work: So far, in about the time of an iteration of a general simplex method.
    """

    def __init__(self, program: Program, blocks: int, cuts: Floats | None) -> None:
        self._program, self._batch, self.work = program, _BATCH + blocks, 0.0
        # The tableau leaves out what is fixed from the start, and rows that cannot be broken.
        self._free = free = np.flatnonzero(program.lower < program.upper)
        self._fixed = np.append(np.where(program.lower < program.upper, 0, program.lower), 1)
        self._unit = float(np.abs(program.cost[free]).max(initial=0)) or 1.0
        self._cost = program.cost[free] / self._unit
        self._sums = np.flatnonzero(~program.integer[free] & (self._cost > 0))
        dense, ends = program.rows.matrix.toarray(), np.array([program.lower, program.upper])
        limits = np.append(-program.rows.lower, program.rows.upper)
        rows = np.column_stack([np.vstack([dense, -dense]), limits])
        rows = rows[rows[:, :-1].clip(0) @ ends[0] + rows[:, :-1].clip(max=0) @ ends[1] < -limits]
        self._own_rows = rows[~rows[:, :-1][:, ~program.integer].any(axis=1)]
        room = _POOL_CUTS + _POOL_CUTS_PER_BLOCK * blocks
        self._pool = _Pool(
            np.zeros((len(free), len(rows) + room)), *np.zeros((3, len(rows) + room))
        )
        self._solves = self._count = 0
        self._tableau = self._new_tableau()
        self.add(rows)
        self._lasting, self._pool.per_cost[:] = self._count, 0
        if cuts is not None:
            self._store(cuts[-room:])

    @property
    def cuts(self) -> Floats:
        """The cuts in the pool, with the most recently used last."""
        factors, least, last_used, _ = self._pool
        order = self._lasting + np.argsort(last_used[self._lasting : self._count], kind="stable")
        return np.column_stack([factors.T[order], -least[order]])

    def allows(self, y: Floats, tolerance: float) -> bool:
        """Return whether a design keeps to the rows among the integers."""
        return bool((self._own_rows[:, : len(y)] @ y + self._own_rows[:, -1] >= -tolerance).all())

    def add(self, rows: Floats) -> None:
        """Add the cuts `rows @ (x, 1) >= 0`. Those that were idle longest make way for them."""
        rows = np.column_stack([rows[:, self._free], rows @ self._fixed])
        sizes = np.abs(rows[:, :-1]).max(axis=1, initial=0)
        is_needed = (sizes > 0) | (rows[:, -1] < -_DRIFT)
        self._store((rows / np.where(sizes > 0, sizes, 1)[:, None])[is_needed])

    def solve(
        self, lower: Floats, upper: Floats, cutoff: float, slack: float, trial_pivots: int
    ) -> LpSolution:
        """Solve for some bounds on the integers, or stop once the bound reaches `cutoff`.

        A cut that would add less than `slack` to the objective may stay violated. A trial stops
        after its `trial_pivots`, and leaves the basis as it was.

        The bound is worked out from the cuts themselves, so rounding in the tableau cannot make it
        false, only weak. If it has, the solve is repeated on a new tableau.
        """
        program, free, size = self._program, self._free, len(self._free)
        x, most = np.append(lower, program.lower[len(lower) :]), program.upper.copy()
        most[: len(upper)], reduced = upper, np.empty(size)
        offset, limit = float(program.cost @ self._fixed[:-1]), trial_pivots or 1000 + 20 * size
        self._solves += 1
        for _ in range(2):
            tableau = self._tableau
            if trial_pivots:
                tableau = _Tableau._make(part.copy() for part in tableau)
            tableau.lower[:size], tableau.upper[:size] = x[free], most[free]
            goal = _Goal(self._cost, (cutoff - offset) / self._unit, slack / self._unit, limit)
            pivots, bound, error = _solve(
                tableau, self._pool, self._count, goal, self._batch, self._solves, reduced
            )
            self.work += 1 + pivots * (0.03 + size**2 / 1e6)
            if trial_pivots or (error <= _DRIFT and pivots < limit):
                break
            self._tableau = self._new_tableau()
        if bound == np.inf:
            return INFEASIBLE
        if trial_pivots:  # Its duals may be unfinished, and it need only give an estimate.
            bound = float(self._cost @ tableau.value[:size])
        prices, bound = np.zeros(program.size), bound * self._unit + offset
        x[free], prices[free] = np.clip(tableau.value[:size], x[free], most[free]), reduced
        return LpSolution(x[: len(lower)], prices[: len(lower)] * self._unit, bound, bound)

    def _store(self, rows: Floats) -> None:
        factors, least, last_used, per_cost = self._pool
        places = self._count + np.arange(len(rows))
        if self._count + len(rows) > len(least):
            age, held = last_used.copy(), self._tableau.held
            age[self._count :] = -1
            age[: self._lasting] = age[held[held >= 0]] = np.inf
            places = np.argsort(age, kind="stable")[: len(rows)]
        factors[:, places], least[places] = rows[:, :-1].T, -rows[:, -1]
        last_used[places], self._count = self._solves, min(self._count + len(rows), len(least))
        per_cost[places] = rows[:, self._sums].sum(axis=1) / (self._cost[self._sums].sum() or 1)

    def _new_tableau(self) -> _Tableau:
        size = len(self._cost)
        slots = size + 2 * self._batch
        return _Tableau(
            table=np.eye(size + slots, size),
            value=np.zeros(size + slots),
            lower=np.full(size + slots, -np.inf),
            upper=np.full(size + slots, np.inf),
            nonbasic=np.arange(size),
            prices=self._cost.copy(),
            held=np.full(slots, -1),
            cuts=np.zeros((slots, size)),
        )


@compiled
def _solve(
    tableau: _Tableau, pool: _Pool, count: int, goal: _Goal, batch: int, now: int, reduced: Floats
) -> tuple[int, float, float]:
    """Return the number of pivots, the bound, and the error of the tableau.

    The pool has `count` cuts. `reduced` receives the reduced costs.
    """
    table, value, lower, upper, nonbasic, prices, held, _ = tableau
    cost, cutoff, slack, most_pivots = goal
    size = len(cost)
    basic, sides, ratios = np.empty(len(value), np.int64), np.empty(size), np.empty(size)
    basics = _drop_cuts(tableau, pool, float(now - _IDLE_SOLVES), basic)
    _to_better_bounds(tableau, basic[:basics], sides)
    edges = np.zeros((len(value), 2))
    is_infeasible, pivots, error, leaving, sign = False, 0, 0.0, -1, 0.0
    while pivots < most_pivots:
        total = 0.0
        for row in range(size):
            total += cost[row] * value[row]
        if total > cutoff + _TOLERANCE * abs(total):
            break
        place = _leaving(tableau, basic[:basics], sides, edges, pivots)
        if place < 0:
            since = np.inf if basics + batch > len(held) else -np.inf
            basics = _drop_cuts(tableau, pool, since, basic)
            before = basics
            basics, error = _hold_violated(tableau, pool, count, batch, now, basic, basics, slack)
            if basics == before:
                break
            continue

        leaving = basic[place]
        sign = 1.0 if value[leaving] < lower[leaving] else -1.0
        target = lower[leaving] if sign > 0 else upper[leaving]
        entering = _entering(tableau, basic[:basics], sides, ratios, leaving, target)
        if entering < 0:
            if sign * (target - value[leaving]) < _DRIFT:
                value[leaving] = target
                continue
            is_infeasible = True
            break
        step = (target - value[leaving]) / table[leaving, entering]
        _shift(tableau, basic[:basics], entering, step)
        value[leaving], basic[place] = target, nonbasic[entering]
        nonbasic[entering], sides[entering] = leaving, sign * (lower[leaving] < upper[leaving])
        _eliminate(table, prices, basic[:basics], leaving, entering)
        pivots += 1

    if is_infeasible and _is_proof(tableau, leaving, sign, ratios, reduced):
        return pivots, np.inf, 0.0
    error = np.inf if is_infeasible else error
    for column in range(size):
        reduced[column] = cost[column]
        if nonbasic[column] >= size:
            pool.last_used[held[nonbasic[column] - size]] = now
    bound = _dual_bound(tableau, prices, reduced, 0.0)
    return pivots, bound, max(error, abs(total - bound) / (1 + abs(total)))


@compiled_helper
def _to_better_bounds(tableau: _Tableau, basic: Ints, sides: Floats) -> None:
    """Put each column at the bound that its price asks for. `sides` says which way it can move."""
    value, lower, upper = tableau.value, tableau.lower, tableau.upper
    for column in range(len(sides)):
        row, price = tableau.nonbasic[column], tableau.prices[column]
        is_low = price > 0 if abs(price) > _PRICE_TOLERANCE else value[row] < upper[row]
        is_low |= row >= len(sides)
        sides[column] = (1 if is_low else -1) * (lower[row] < upper[row])
        _shift(tableau, basic, column, (lower[row] if is_low else upper[row]) - value[row])


@compiled_helper
def _entering(
    tableau: _Tableau, basic: Ints, sides: Floats, ratios: Floats, leaving: int, target: float
) -> int:
    """Return the column that takes a row to its `target`, or -1 if none can.

    Cheaper columns first go to their other bounds, for as long as that leaves the row violated.
    """
    table, value, lower, upper, nonbasic, prices, _, _ = tableau
    sign, least_rate = 1.0 if value[leaving] < target else -1.0, _LEAST_PIVOT
    for column in range(len(sides)):
        least_rate = max(least_rate, _LEAST_PIVOT * abs(sides[column] * table[leaving, column]))
    for column in range(len(sides)):
        rate = sign * sides[column] * table[leaving, column]
        price = max(sides[column] * prices[column], 0) + _PRICE_TOLERANCE
        ratios[column] = price / rate if rate > least_rate else np.inf
    while True:
        best = 0
        for column in range(len(sides)):
            best = column if ratios[column] < ratios[best] else best
        if not len(sides) or ratios[best] == np.inf:
            return -1
        span = upper[nonbasic[best]] - lower[nonbasic[best]]
        if sign * (target - value[leaving]) - abs(table[leaving, best]) * span <= _TOLERANCE:
            return best
        _shift(tableau, basic, best, sides[best] * span)
        sides[best], ratios[best] = -sides[best], np.inf


@compiled_helper
def _is_proof(tableau: _Tableau, row: int, sign: float, ray: Floats, reduced: Floats) -> bool:
    """Return whether the cuts themselves confirm that a violated row cannot be mended."""
    size = len(ray)
    for column in range(size):
        ray[column] = -sign * tableau.table[row, column]
        reduced[column] = -tableau.cuts[row - size, column] if row >= size else 0
    return _dual_bound(tableau, ray, reduced, tableau.lower[row] if row >= size else 0.0) > 0


@compiled_helper
def _leaving(tableau: _Tableau, basic: Ints, sides: Floats, edges: Floats, pivots: int) -> int:
    """Return the place in `basic` of the row with the steepest edge, or -1 if none is violated.

    `edges` has each row's squared length, and when that was measured. Only the row that seems best
    is measured again.
    """
    table, value, lower, upper = tableau.table, tableau.value, tableau.lower, tableau.upper
    while True:
        place, best = -1, 0.0
        for at in range(len(basic)):
            row = basic[at]
            excess = max(lower[row] - value[row], value[row] - upper[row])
            if excess > _TOLERANCE and excess**2 >= best * edges[row, 0]:
                place, best = at, excess**2 / (edges[row, 0] + 1e-12)
        if place < 0 or edges[basic[place], 1] > pivots:
            return place
        row, edge = basic[place], 0.0
        for column in range(len(sides)):
            edge += (table[row, column] * sides[column]) ** 2
        edges[row, 0], edges[row, 1] = edge, pivots + 1


@compiled_helper
def _dual_bound(tableau: _Tableau, prices: Floats, reduced: Floats, bound: float) -> float:
    """Take the binding cuts at their prices off `reduced`, and return the Lagrangian bound."""
    size, lower, upper, cuts = len(prices), tableau.lower, tableau.upper, tableau.cuts
    for column in range(size):
        row, price = tableau.nonbasic[column], prices[column]
        if row >= size and price > 0:
            bound += price * lower[row]
            for at in range(size):
                reduced[at] -= price * cuts[row - size, at]
    for at in range(size):
        bound += reduced[at] * (lower[at] if reduced[at] > 0 else upper[at])
    return bound


@compiled_helper
def _shift(tableau: _Tableau, basic: Ints, column: int, step: float) -> None:
    """Move a nonbasic row, and the basic ones with it."""
    table, value = tableau.table, tableau.value
    if step:
        value[tableau.nonbasic[column]] += step
        for row in basic:
            value[row] += step * table[row, column]


@compiled_helper
def _eliminate(table: Floats, prices: Floats, basic: Ints, leaving: int, entering: int) -> None:
    """Rewrite the basic rows and the prices in terms of `leaving`, in the column `entering`."""
    old = table[leaving]
    pivot = old[entering]
    for row in basic:
        factor = table[row, entering] / pivot if abs(table[row, entering]) > _ZERO else 0.0
        if factor:
            new = table[row]
            for column in range(len(old)):
                new[column] -= factor * old[column]
        table[row, entering] = factor
    factor = prices[entering] / pivot
    for column in range(len(old)):
        prices[column] -= factor * old[column]
        old[column] = column == entering
    prices[entering] = factor


@compiled
def _drop_cuts(tableau: _Tableau, pool: _Pool, since: float, basic: Ints) -> int:
    """Free the slots of slack cuts that were not used `since`. List and count the basic rows."""
    size, held, basics = len(tableau.prices), tableau.held, 0
    is_nonbasic = np.zeros(len(basic), np.bool_)
    for row in tableau.nonbasic:
        is_nonbasic[row] = True
    for row in range(len(basic)):
        if is_nonbasic[row] or (row >= size and held[row - size] < 0):
            continue
        if row >= size and pool.last_used[held[row - size]] < since:
            held[row - size] = -1
        else:
            basic[basics] = row
            basics += 1
    return basics


@compiled
def _hold_violated(
    tableau: _Tableau,
    pool: _Pool,
    count: int,
    batch: int,
    now: int,
    basic: Ints,
    basics: int,
    slack: float,
) -> tuple[int, float]:
    """Give slots to the most violated cuts. Return the number of basic rows, and the error."""
    table, value, lower, _, _, _, held, cuts = tableau
    size, factors, short, error = table.shape[1], pool.factors, pool.least[:count].copy(), 0.0
    for column in range(size):
        amount = value[column]
        if amount:
            for cut in range(count):
                short[cut] -= amount * factors[column, cut]
    for slot in range(len(held)):
        if held[slot] >= 0:
            error = max(error, abs(lower[size + slot] - value[size + slot] - short[held[slot]]))
            short[held[slot]] = 0
    violated = [cut for cut in range(count) if short[cut] > _TOLERANCE + slack * pool.per_cost[cut]]
    slot = 0
    for _ in range(min(batch, len(violated))):
        worst = violated[0]
        for cut in violated:
            worst = cut if short[cut] > short[worst] else worst
        while held[slot] >= 0:
            slot += 1
        row = basic[basics] = size + slot
        held[slot], lower[row], pool.last_used[worst] = worst, pool.least[worst], now
        value[row], short[worst], basics = lower[row] - short[worst], 0, basics + 1
        for column in range(size):
            cuts[slot, column] = factors[column, worst]
        _express(table, tableau.nonbasic, basic[:basics], cuts[slot], table[row])
    return basics, error


@compiled_helper
def _express(table: Floats, nonbasic: Ints, basic: Ints, cut: Floats, new: Floats) -> None:
    """Write a cut in terms of the nonbasic rows."""
    for column in range(len(cut)):
        new[column] = cut[nonbasic[column]] if nonbasic[column] < len(cut) else 0.0
    for row in basic:
        factor = cut[row] if row < len(cut) else 0.0
        if factor:
            for column in range(len(cut)):
                new[column] += factor * table[row, column]
