"""The working basis of the flows' simplex method, and its pivots.

A source's *key* is the basic lane that takes up whatever its others leave, and a full bundle has a
key too. Each other basic lane has a *position* in the working basis, where it trades tonnes with
its key. A source without a position simply fills its cheapest bundles. One pivot can therefore move
thousands of sources, where a general simplex method would need a pivot for each.
"""

import heapq
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geodata.arrays import Bools, Floats
from geodata.compiled import compiled, compiled_helper

Indices = NDArray[np.int32]
Records = Any
OPTIMAL, INFEASIBLE, STALLED = range(3)
PRICE_TOLERANCE = 1e-9
_LEAST_PIVOT = 1e-9
_ZERO = 1e-11  # Smaller entries are rounding, which would fill the inverse and slow every pivot.
_wide: Callable[[Any], int] = np.int64  # type: ignore[assignment]  # One type compiles once.
# A lane's `price` is its cost less the rows' duals, and `slope` how that changes in a pivot.
LANE = np.dtype(
    [(name, "f8") for name in ("price", "slope", "tonnes")]
    + [(name, "i4") for name in ("bundle", "source", "key", "position")]  # -1 where there is none
    + [("is_basic", "?"), ("is_touched", "?")],
    align=True,
)
BUNDLE = np.dtype([("cap", "f8"), ("load", "f8"), ("begin", "i4"), ("end", "i4")], align=True)
SOURCE = np.dtype(
    [(name, "f8") for name in ("total", "level", "step")]
    + [(name, "i4") for name in ("key", "positions", "begin", "end", "mover")]
    + [("is_touched", "?")],
    align=True,
)
POSITION = np.dtype([("lane", "i4"), ("key", "i4"), ("weight", "f8"), ("score", "f8")], align=True)


class Matrix(NamedTuple):
    """A compressed sparse matrix."""

    starts: Indices
    indices: Indices
    values: Floats


class Simplex(NamedTuple):
    """The state of the method, from which the next solve starts.

    Attributes:
        lanes, bundles, sources, positions: A record for each.
        active: The lanes that pivots look at. Each source has the part from `begin` to `end`.
        is_active: Whether each bundle's lanes are among them.
        least_price: Of the lanes of each bundle.
        inverse: Of the working basis, by row and position.
        duals: Of the rows.
        residual: By how much the tonnes fall short of each row's right-hand side.
    """

    lanes: Records
    bundles: Records
    sources: Records
    positions: Records
    active: Indices
    is_active: Bools
    least_price: Floats
    inverse: Floats
    duals: Floats
    residual: Floats


@compiled
def pivot(columns: Matrix, simplex: Simplex, tolerance_t: float, ray: Floats) -> tuple[int, int]:
    """Pivot until the active lanes are feasible, and return the status and the number of pivots."""
    lanes, bundles, sources, positions, active, _, _, inverse, duals, residual = simplex
    size = len(duals)
    by_row = _by_row(columns, active[: sources[-1].end], size)
    column, nonzero = np.empty(size), np.empty(size, np.int32)
    touched = np.empty(len(lanes), np.int32)
    unplaced = -1  # the key of a source that has just lost its last position
    for pivots in range(1000 + 100 * size):
        _rebalance(lanes, bundles, positions, inverse, residual, tolerance_t, column)
        excess, leaving, is_cap = _leaving(lanes, bundles, positions, unplaced, tolerance_t)
        if excess <= tolerance_t:
            return OPTIMAL, pivots

        origin = sources[lanes[leaving].source]
        _charge(lanes, origin, active, leaving, is_cap, 1.0)
        count = _follow_ray(lanes, origin, active, inverse, by_row, ray, touched)
        sender, short = _wide(lanes[leaving].source), excess - tolerance_t / 2
        entering, step = _ratio_test(columns, simplex, touched[:count], sender, short)
        _charge(lanes, origin, active, leaving, is_cap, -1.0)
        for at in range(count):
            lane = lanes[touched[at]]
            lane.price, lane.slope, lane.is_touched = lane.price + step * lane.slope, 0.0, False
        if entering < 0:
            return INFEASIBLE, pivots
        for row in range(size):
            duals[row] += step * ray[row]

        _exchange(lanes, bundles, entering, leaving, is_cap)
        other = sources[lanes[entering].source]
        for source in (origin, other):
            settle(lanes, bundles, source, active, columns, residual)
            _vacate(lanes, source, active, positions)
        for source in (origin, other):
            if not _place(lanes, source, active, positions, inverse, columns, column, nonzero):
                return STALLED, pivots
        unplaced = -1 if origin.positions else origin.key
    return STALLED, pivots


@compiled_helper
def settle(
    lanes: Records,
    bundles: Records,
    source: Records,
    active: Indices,
    columns: Matrix,
    residual: Floats,
) -> None:
    """Make the first basic lanes the keys, and let them meet the source's total and its caps."""
    source.key, left, at = -1, source.total, source.begin
    while at < source.end:
        bundle, is_full, key = bundles[lanes[active[at]].bundle], lanes[active[at]].key >= 0, -1
        bundle.load, at = 0, at + bundle.end - bundle.begin
        for number in range(bundle.begin, bundle.end):
            lane = lanes[number]
            if not lane.is_basic and lane.tonnes:
                _add_tonnes(lane, number, -lane.tonnes, columns, residual)
            key = number if lane.is_basic and key < 0 else key
            bundle.load += lane.tonnes
        if is_full:
            set_key(lanes, bundle, key)
            _add_tonnes(lanes[key], key, bundle.cap - bundle.load, columns, residual)
            bundle.load = bundle.cap
        elif source.key < 0:
            source.key = key
        left -= bundle.load
    _add_tonnes(lanes[source.key], _wide(source.key), left, columns, residual)
    bundles[lanes[source.key].bundle].load += left


@compiled_helper
def set_key(lanes: Records, bundle: Records, key: int) -> None:
    """Make a bundle full with this key, or with -1 let it go."""
    for lane in range(bundle.begin, bundle.end):
        lanes[lane].key = key


@compiled
def _by_row(columns: Matrix, active: Indices, row_count: int) -> Matrix:
    """Return the entries of the active lanes by row."""
    starts, rows, values = columns
    ends = np.zeros(row_count + 2, np.int32)
    for lane in active:
        for at in range(starts[lane], starts[lane + 1]):
            ends[rows[at] + 2] += 1
    for row in range(row_count):
        ends[row + 2] += ends[row + 1]
    members, factors = np.empty(ends[-1], np.int32), np.empty(ends[-1])
    for lane in active:
        for at in range(starts[lane], starts[lane + 1]):
            members[ends[rows[at] + 1]], factors[ends[rows[at] + 1]] = lane, values[at]
            ends[rows[at] + 1] += 1
    return Matrix(ends, members, factors)


@compiled_helper
def _rebalance(
    lanes: Records,
    bundles: Records,
    positions: Records,
    inverse: Floats,
    residual: Floats,
    tolerance_t: float,
    steps: Floats,
) -> None:
    """Move the basic lanes so that they meet the rows, and score the positions that moved."""
    for place in range(len(steps)):
        steps[place] = 0
    for row in range(len(residual)):
        short = residual[row]
        if abs(short) > tolerance_t / 100:
            for place in range(len(steps)):
                steps[place] += short * inverse[row, place]
            residual[row] = 0
    for place in range(len(steps)):
        step = steps[place]
        if step:
            lane, key = lanes[positions[place].lane], lanes[positions[place].key]
            lane.tonnes += step
            key.tonnes -= step
            bundles[lane.bundle].load += step
            bundles[key.bundle].load -= step
    for place in range(len(steps)):
        position = positions[place]
        if steps[place] or position.score:
            _score(lanes, bundles, position, tolerance_t)


@compiled_helper
def _score(lanes: Records, bundles: Records, position: Records, tolerance_t: float) -> None:
    """Score a position's violation by dual steepest edge."""
    tonnes = _violation(lanes, bundles, position.lane, position.key)[0]
    position.score = tonnes**2 / max(position.weight, 1e-6) * (tonnes > tolerance_t)


@compiled_helper
def _leaving(
    lanes: Records, bundles: Records, positions: Records, unplaced: int, tolerance_t: float
) -> tuple[float, int, bool]:
    """Return the `_violation` to mend next. One at the key `unplaced` comes first."""
    found = _violation(lanes, bundles, max(unplaced, 0), max(unplaced, 0))
    if unplaced >= 0 and found[0] > tolerance_t:
        return found
    for rescores in range(2):  # A score is out of date if only another position moved its lanes.
        best, one, other = 0.0, 0, 0
        for place in range(len(positions)):
            position = positions[place]
            if rescores:
                _score(lanes, bundles, position, tolerance_t)
            if position.score > best:
                best, one, other = position.score, position.lane, position.key
        if best:
            return _violation(lanes, bundles, one, other)
    return 0.0, -1, False


@compiled_helper
def _follow_ray(
    lanes: Records,
    origin: Records,
    active: Indices,
    inverse: Floats,
    by_row: Matrix,
    ray: Floats,
    touched: Indices,
) -> int:
    """Find how the duals must move to keep the basic lanes tied, once a bound has been charged.

    That is the `ray`. List the lanes whose prices then have a slope, and return their number.
    """
    for row in range(len(ray)):
        ray[row] = 0
    count = 0
    for at in range(origin.begin, origin.end):
        lane = lanes[active[at]]
        sign = lane.slope - lanes[_key(lane, origin)].slope
        if lane.position >= 0 and sign:
            for row in range(len(ray)):
                ray[row] += sign * inverse[row, lane.position]
        if lane.slope:
            lane.is_touched, touched[count] = True, active[at]
            count += 1
    for row in range(len(ray)):
        if abs(ray[row]) > _ZERO:
            for at in range(by_row.starts[row], by_row.starts[row + 1]):
                lane = lanes[by_row.indices[at]]
                lane.slope -= ray[row] * by_row.values[at]
                if not lane.is_touched:
                    lane.is_touched, touched[count] = True, by_row.indices[at]
                    count += 1
    return count


@compiled_helper
def _exchange(lanes: Records, bundles: Records, entering: int, leaving: int, is_cap: bool) -> None:
    """Let one lane or its full bundle go, and hold another at 0 or its bundle at its cap."""
    if lanes[entering].is_basic:
        set_key(lanes, bundles[lanes[entering].bundle], _wide(-1))
    lanes[entering].is_basic = True
    if is_cap:
        set_key(lanes, bundles[lanes[leaving].bundle], leaving)
    else:
        lanes[leaving].is_basic = False


@compiled_helper
def _vacate(lanes: Records, source: Records, active: Indices, positions: Records) -> None:
    """Free the positions of a source's lanes that are no longer basic, or have another key."""
    for at in range(source.begin, source.end):
        lane = lanes[active[at]]
        if lane.position >= 0:
            position = positions[lane.position]
            if not lane.is_basic or _key(lane, source) != position.key:
                position.lane, lane.position = -1, -1
                source.positions -= 1


@compiled_helper
def _place(
    lanes: Records,
    source: Records,
    active: Indices,
    positions: Records,
    inverse: Floats,
    columns: Matrix,
    column: Floats,
    nonzero: Indices,
) -> bool:
    """Give a position to each basic lane of a source that needs one. Return whether all got one."""
    for at in range(source.begin, source.end):
        number, lane = _wide(active[at]), lanes[active[at]]
        key = _key(lane, source)
        if lane.is_basic and lane.position < 0 and key != number:
            lane.position = _replace(positions, inverse, columns, number, key, column, nonzero)
            if lane.position < 0:
                return False
            source.positions += 1
    return True


@compiled_helper
def _violation(lanes: Records, bundles: Records, one: int, other: int) -> tuple[float, int, bool]:
    """Return the worst violation on two lanes: its tonnes, the lane, and whether it is of a cap."""
    tonnes, worst, is_cap = 0.0, one, False
    for turn in range(2):
        number = other if turn else one
        lane = lanes[number]
        bundle = bundles[lane.bundle]
        if -lane.tonnes > tonnes:
            tonnes, worst, is_cap = -lane.tonnes, number, False
        if lane.key < 0 and bundle.load - bundle.cap > tonnes:
            tonnes, worst, is_cap = bundle.load - bundle.cap, number, True
    return tonnes, worst, is_cap


@compiled_helper
def _charge(
    lanes: Records, source: Records, active: Indices, violated: int, is_cap: bool, sign: float
) -> None:
    """Add a price on a violated bound to the slopes of the lanes that it bounds."""
    if not is_cap:
        lanes[violated].slope -= sign
    for at in range(source.begin, source.end if is_cap else 0):
        if lanes[active[at]].bundle == lanes[violated].bundle:
            lanes[active[at]].slope += sign


@compiled
def _ratio_test(
    columns: Matrix,
    simplex: Simplex,
    touched: Indices,
    origin: int,
    excess: float,
) -> tuple[int, float]:
    """Return the lane that enters the basis, or -1 if none does, and the dual step.

    As the step passes a lane, its source moves tonnes, unless that would change the working basis.
    It ends when those moves have removed the `excess` on the violated bound of the `origin`.
    """
    lanes, bundles, sources, _, active, _, _, _, _, residual = simplex
    queue = _first_movers(lanes, bundles, sources, active, touched)
    while queue:
        sender = heapq.heappop(queue)[1]
        source = sources[sender]
        mover = _wide(source.mover)
        lane = lanes[mover]
        price, rate = _margin(lanes, source, mover)
        giver, taker = (mover, _wide(source.key)) if lane.is_basic else (_key(lane, source), mover)
        gives, takes = bundles[lanes[giver].bundle], bundles[lanes[taker].bundle]
        is_within = lanes[giver].bundle == lanes[taker].bundle
        fills = not is_within and takes.cap - takes.load < lanes[giver].tonnes
        tonnes = takes.cap - takes.load if fills else lanes[giver].tonnes
        excess -= rate * tonnes
        is_held = False
        if source.positions or sender == origin:
            is_held = (taker if fills else giver) == source.key
            for other in range(bundles[lane.bundle].begin, bundles[lane.bundle].end):
                is_held |= lanes[other].position >= 0
        if is_held or excess <= 0:
            return mover, price / rate
        _add_tonnes(lanes[giver], giver, -tonnes, columns, residual)
        _add_tonnes(lanes[taker], taker, tonnes, columns, residual)
        gives.load -= tonnes
        takes.load += tonnes
        lanes[taker].is_basic, lanes[giver].is_basic = True, fills
        if lanes[giver].key >= 0:
            set_key(lanes, gives, taker if is_within else -1)
        if fills:
            set_key(lanes, takes, taker)
        if (taker if fills else giver) == source.key:
            source.key = giver if fills else taker
        source.step = np.inf
        _find_mover(lanes, source, active, _wide(source.begin), _wide(source.end))
        if source.step < np.inf:
            heapq.heappush(queue, (source.step, sender))
    return -1, 0.0


@compiled
def _first_movers(
    lanes: Records, bundles: Records, sources: Records, active: Indices, touched: Indices
) -> list[tuple[float, int]]:
    """Return a heap of the sources that the touched lanes could move, each after its step."""
    senders = [0][:0]
    for at in range(len(touched)):
        lane = lanes[touched[at]]
        source = sources[lane.source]
        if not source.is_touched:
            source.is_touched, source.step = True, np.inf
            senders.append(lane.source)
        # A slope on a key concerns every lane that trades with it.
        is_shared = (
            lane.key == touched[at] and bundles[lane.bundle].end > bundles[lane.bundle].begin + 1
        )
        if touched[at] == source.key or (is_shared and not lanes[source.key].is_touched):
            _find_mover(lanes, source, active, _wide(source.begin), _wide(source.end))
        elif not lanes[source.key].is_touched:
            _find_mover(lanes, source, touched, at, at + 1)
    queue = [(0.0, 0)][:0]
    for sender in senders:
        sources[sender].is_touched = False
        if sources[sender].step < np.inf:
            queue.append((sources[sender].step, sender))
    heapq.heapify(queue)
    return queue


@compiled_helper
def _find_mover(lanes: Records, source: Records, candidates: Indices, begin: int, end: int) -> None:
    """Lower a source's `step` to that at which one of some lanes would first move tonnes.

    That `mover` is a nonbasic lane that would take some, or the key of a full bundle that would
    give some up. The step allows for a tolerance, which favours large pivots.
    """
    for at in range(begin, end):
        price, rate = _margin(lanes, source, _wide(candidates[at]))
        if rate > _LEAST_PIVOT and price + PRICE_TOLERANCE < source.step * rate:
            source.step, source.mover = (price + PRICE_TOLERANCE) / rate, candidates[at]


@compiled_helper
def _margin(lanes: Records, source: Records, number: int) -> tuple[float, float]:
    """Return the reduced cost of letting a lane or its full bundle go, and how fast that falls."""
    lane = lanes[number]
    if not lane.is_basic:
        key = lanes[_key(lane, source)]
        return max(lane.price - key.price, 0.0), key.slope - lane.slope
    if lane.key == number:
        return max(lanes[source.key].price - lane.price, 0.0), lane.slope - lanes[source.key].slope
    return 0.0, 0.0


@compiled_helper
def _replace(
    positions: Records,
    inverse: Floats,
    columns: Matrix,
    lane: int,
    key: int,
    column: Floats,
    nonzero: Indices,
) -> int:
    """Pivot a lane into the best of the vacant positions. Return that, or -1 if none will do."""
    starts, rows, values = columns
    for place in range(len(column)):
        column[place] = 0
    for sign in range(-1, 2, 2):
        number = lane if sign > 0 else key
        for at in range(starts[number], starts[number + 1]):
            factor, row = sign * values[at], rows[at]
            for place in range(len(column)):
                column[place] += factor * inverse[row, place]
    count, best, largest = 0, -1, _LEAST_PIVOT / 10
    for place in range(len(column)):
        size = abs(column[place])
        if size > _ZERO:
            nonzero[count] = place
            count += 1
            if positions[place].lane < 0 and size > largest:
                best, largest = place, size
    if best < 0:
        return -1
    for row in range(len(column)):
        if inverse[row, best]:
            factor = inverse[row, best] / column[best]
            for at in range(count):
                place = nonzero[at]
                old = inverse[row, place]
                new = factor if place == best else old - factor * column[place]
                inverse[row, place] = new if abs(new) > _ZERO * (1 + 10 * abs(old)) else 0.0
                positions[place].weight += new * new - old * old
    positions[best].lane, positions[best].key, positions[best].score = lane, key, 1.0
    return best


@compiled_helper
def _key(lane: Records, source: Records) -> int:
    """Return the lane with which a lane trades tonnes."""
    return _wide(lane.key if lane.key >= 0 else source.key)


@compiled_helper
def _add_tonnes(
    lane: Records, number: int, tonnes: float, columns: Matrix, residual: Floats
) -> None:
    lane.tonnes += tonnes
    for at in range(columns.starts[number], columns.starts[number + 1]):
        residual[columns.indices[at]] -= tonnes * columns.values[at]
