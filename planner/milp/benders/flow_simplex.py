"""A dual simplex method for the flows of a given design, which keeps the sources out of its basis.

Every variable is a lane, and every lane belongs to a bundle of a source. A source sends exactly its
`total`, and a bundle carries at most its `cap`. These generalised upper bounds are held implicitly,
so the working basis has a column only for each of the few other rows, such as plants' capacities.

Each round activates the sources' cheapest lanes, pivots on those, and then prices the others.
"""

from typing import NamedTuple

import numpy as np

from geodata.arrays import Floats, Ints
from geodata.compiled import compiled, compiled_helper
from planner.milp.benders.flow_basis import (
    BUNDLE,
    INFEASIBLE,
    LANE,
    OPTIMAL,
    POSITION,
    PRICE_TOLERANCE,
    SOURCE,
    STALLED,
    Indices,
    Matrix,
    Records,
    Simplex,
    pivot,
    set_key,
    settle,
)

_ACTIVE_TOTALS = 1.9  # The cheapest bundles that could take this many times the total are active.
_NEARLY_ALL = 1 - 1e-13
_MOST_ROUNDS = 200


class Network(NamedTuple):
    """The lanes in order of source and bundle, with what does not depend on the design.

    Attributes:
        columns: Each lane's entries in the rows.
        cost: Of a tonne on each lane.
        first_lane: Of each bundle, and then the number of lanes.
        first_bundle: Of each source, and then the number of bundles.
        gate: Of each bundle, whose cap is its `most` times how far that gate is open.
        most: The tonnes that each bundle can carry.
        block: Of each source, which says to which cut it contributes.
    """

    columns: Matrix
    cost: Floats
    first_lane: Indices
    first_bundle: Indices
    gate: Indices
    most: Floats
    block: Indices


class Outcome(NamedTuple):
    """How a solve ended, and the work that it took.

    `rents` is the sources' part of the dual objective, by block and gate. The last gate stands for
    a constant. If no flows are feasible, the rows' `ray` and its `ray_rents` prove that.
    """

    status: int
    rents: Floats
    ray: Floats
    ray_rents: Floats
    pivots: int
    rounds: int


def slack_start(network: Network, totals: Floats, slacks: Ints) -> Simplex:
    """Return the state in which each row's lane in `slacks` is basic, and nothing has a price."""
    lanes, rows = np.zeros(len(network.cost), LANE), len(slacks)
    lanes["bundle"] = np.repeat(np.arange(len(network.gate)), np.diff(network.first_lane))
    firsts = network.first_lane[network.first_bundle]
    lanes["source"] = np.repeat(np.arange(len(totals)), np.diff(firsts))
    lanes["position"] = lanes["key"] = -1
    lanes["position"][slacks] = np.arange(rows)
    lanes["is_basic"][slacks] = lanes["is_basic"][firsts[:-1]] = True
    sources, positions = np.zeros(len(totals), SOURCE), np.zeros(rows, POSITION)
    sources["total"], sources["key"] = totals, firsts[:-1]
    sources["positions"][lanes["source"][slacks]] = 1
    positions["lane"], positions["key"] = slacks, firsts[lanes["source"][slacks]]
    positions["weight"] = 1
    bundles, is_active = np.zeros(len(network.gate), BUNDLE), np.zeros(len(network.gate), bool)
    bundles["begin"], bundles["end"] = network.first_lane[:-1], network.first_lane[1:]
    is_active[lanes["bundle"][lanes["is_basic"]]] = True
    return Simplex(
        lanes=lanes,
        bundles=bundles,
        sources=sources,
        positions=positions,
        active=np.zeros(len(lanes), np.int32),
        is_active=is_active,
        least_price=np.minimum.reduceat(network.cost, network.first_lane[:-1]),
        inverse=np.eye(rows),
        duals=np.zeros(rows),
        residual=np.zeros(rows),
    )


def solve_flows(
    network: Network,
    simplex: Simplex,
    opened: Floats,
    required: Floats,
    tolerance_t: float,
    slack: float,
) -> Outcome:
    """Find the cheapest flows, starting from the `simplex`, which is left at the solution.

    Args:
        network: The lanes.
        simplex: The state of the method.
        opened: How far each gate is open.
        required: The right-hand side of each row.
        tolerance_t: By how much a bound may be missed.
        slack: The cost that the lanes which are not active may still be able to save.
    """
    sources, prices, ray = simplex.sources, simplex.least_price, np.zeros(len(required))
    rents, proof = np.zeros((2, network.block.max() + 1, len(opened)))
    pivots, status = 0, STALLED
    for rounds in range(1, _MOST_ROUNDS):
        refills = status != OPTIMAL
        starved = _activate(network, simplex, opened, required, tolerance_t, rounds > 1, refills)
        if starved >= 0:
            own, block = slice(*network.first_bundle[starved : starved + 2]), network.block[starved]
            np.subtract.at(proof[block], network.gate[own], network.most[own])
            proof[block, -1] += sources[starved]["total"]
            status, ray[:] = INFEASIBLE, 0
        else:
            status, count = pivot(network.columns, simplex, tolerance_t, ray)
            pivots += count
        if status == STALLED:
            break
        if status == INFEASIBLE and starved < 0:
            # If the lanes that are not active undo the proof, this activates them.
            _price(network, simplex, opened, ray, 0.0, np.empty_like(prices), proof)
        saving = _price(network, simplex, opened, simplex.duals, 1.0, prices, rents)
        if status == OPTIMAL and saving <= slack:
            return Outcome(OPTIMAL, rents, ray * 0, proof * 0, pivots, rounds)
        excess = ray @ required + proof.sum(axis=0) @ np.append(opened[:-1], 1)
        if status == INFEASIBLE and excess > tolerance_t / 4:
            return Outcome(INFEASIBLE, rents, ray, proof, pivots, rounds)
    return Outcome(STALLED, rents, ray, proof, pivots, rounds)


def reprice(network: Network, simplex: Simplex, opened: Floats) -> None:
    """Follow a change in the network's costs. Each of its bundles must have only one lane."""
    positions, rents = simplex.positions, np.empty((network.block.max() + 1, len(opened)))
    margins = network.cost[positions["lane"]] - network.cost[positions["key"]]
    simplex.duals[:] = simplex.inverse @ margins
    _price(network, simplex, opened, simplex.duals, 1.0, simplex.least_price, rents)


@compiled
def _activate(
    network: Network,
    simplex: Simplex,
    opened: Floats,
    required: Floats,
    tolerance_t: float,
    keeps_active: bool,
    refills: bool,
) -> int:
    """Choose the active lanes, and make the basis dual feasible for them under the new caps.

    With `refills`, every source without a position is filled anew. Return the number of a source
    whose open bundles cannot take its total, or -1.
    """
    lanes, bundles, sources, _, active, is_active, prices, _, duals, residual = simplex
    columns, cost, _, first_bundle, gate, most, _ = network
    starts, rows, values = columns
    ranked, end, starved = np.empty(len(prices), np.int32), 0, -1
    for at in range(0 if keeps_active else sources[-1].end):
        lane = lanes[active[at]]
        is_first = active[at] == bundles[lane.bundle].begin
        is_active[lane.bundle] = lane.is_basic or (is_active[lane.bundle] and not is_first)
    for row in range(len(required)):
        residual[row] = required[row]
    for number in range(len(sources)):
        source, own = sources[number], range(first_bundle[number], first_bundle[number + 1])
        count, room = _rank(own, gate, most, opened, prices, source, ranked), 0.0
        for at in range(count):
            is_active[ranked[at]] = True
            room += opened[gate[ranked[at]]] * most[ranked[at]]
        if room < source.total - tolerance_t / 2:
            starved = number
        source.begin = end
        for bundle in own:
            if is_active[bundle]:
                bundles[bundle].cap = opened[gate[bundle]] * most[bundle]
                for member in range(bundles[bundle].begin, bundles[bundle].end):
                    price, tonnes = cost[member], lanes[member].tonnes
                    for at in range(starts[member], starts[member + 1]):
                        price -= duals[rows[at]] * values[at]
                        residual[rows[at]] -= tonnes * values[at]
                    lanes[member].price, active[end] = price, member
                    end += 1
        source.end = end
        _fill(lanes, bundles, source, active, ranked, count, refills)
        settle(lanes, bundles, source, active, columns, residual)
    return starved


@compiled
def _price(
    network: Network,
    simplex: Simplex,
    opened: Floats,
    duals: Floats,
    cost_factor: float,
    prices: Floats,
    rents: Floats,
) -> float:
    """Find each bundle's least price and the `rents`, and return what inactive lanes could save.

    For a ray, which has no `cost_factor`, each source's cheapest bundles also become active.
    """
    lanes, sources, is_active = simplex.lanes, simplex.sources, simplex.is_active
    (starts, rows, values), cost, first_lane, first_bundle, gate, most, _ = network
    ranked, saving = np.empty(len(prices), np.int32), 0.0
    rents.fill(0)
    for number in range(len(sources)):
        source, own = sources[number], range(first_bundle[number], first_bundle[number + 1])
        for bundle in own:
            least = np.inf
            for lane in range(first_lane[bundle], first_lane[bundle + 1]):
                price = cost_factor * cost[lane]
                for at in range(starts[lane], starts[lane + 1]):
                    price -= duals[rows[at]] * values[at]
                least = min(least, price)
            prices[bundle] = least
        for at in range(_rank(own, gate, most, opened, prices, source, ranked)):
            bundle = ranked[at]
            if not is_active[bundle]:
                gain = _below(lanes[source.key].price) - prices[bundle]
                saving += max(gain, 0) * min(opened[gate[bundle]] * most[bundle], source.total)
                is_active[bundle] = not cost_factor
        level, block = source.level, network.block[number]
        rents[block, -1] += level * source.total
        for bundle in own:
            if prices[bundle] < level:
                rents[block, gate[bundle]] += (prices[bundle] - level) * most[bundle]
    return saving


@compiled_helper
def _rank(
    bundles: range,
    gate: Indices,
    most: Floats,
    opened: Floats,
    prices: Floats,
    source: Records,
    ranked: Indices,
) -> int:
    """List a source's cheapest open bundles in order, and return how many there are.

    The source's `level` becomes the price of the last one that it needs.
    """
    count, room, threshold = 0, 0.0, np.inf
    enough = _ACTIVE_TOTALS * source.total
    for bundle in bundles:
        if prices[bundle] < threshold and opened[gate[bundle]] * most[bundle] > 0:
            at = count
            while at and prices[bundle] < prices[ranked[at - 1]] - PRICE_TOLERANCE:
                ranked[at] = ranked[at - 1]
                at -= 1
            ranked[at] = bundle
            count += 1
            room += min(opened[gate[bundle]] * most[bundle], source.total)
            while room >= enough:
                last = ranked[count - 1]
                threshold = prices[last] - PRICE_TOLERANCE
                rest = room - min(opened[gate[last]] * most[last], source.total)
                if rest < enough or count == 1:
                    break
                count, room = count - 1, rest
    left = source.total * _NEARLY_ALL
    source.level = 0
    for at in range(count):
        source.level = prices[ranked[at]]
        left -= opened[gate[ranked[at]]] * most[ranked[at]]
        if left <= 0:
            break
    return count


@compiled_helper
def _fill(
    lanes: Records,
    bundles: Records,
    source: Records,
    active: Indices,
    ranked: Indices,
    count: int,
    refills: bool,
) -> None:
    """Fill the bundles that are cheaper than a source's key, or choose a key for them anew."""
    if refills and source.positions:
        _release(lanes, bundles, source, active)
    level = _below(lanes[source.key].price)
    for at in range(source.begin, source.end if source.positions or not refills else 0):
        if lanes[active[at]].price < level and lanes[active[at]].key < 0:
            bundle = bundles[lanes[active[at]].bundle]
            best, is_used = _cheapest_lane(lanes, bundle)
            if not is_used:
                lanes[best].is_basic = refills = True
                set_key(lanes, bundle, best)
    if refills and count and not source.positions:
        for at in range(source.begin, source.end):
            lanes[active[at]].is_basic, lanes[active[at]].key = False, -1
        left = source.total * _NEARLY_ALL
        for at in range(count):
            best, _ = _cheapest_lane(lanes, bundles[ranked[at]])
            lanes[best].is_basic = True
            left -= bundles[ranked[at]].cap
            if left <= 0 or at == count - 1:
                break
            set_key(lanes, bundles[ranked[at]], best)


@compiled_helper
def _release(lanes: Records, bundles: Records, source: Records, active: Indices) -> None:
    """Empty the bundles that a ratio test filled, if it found no step to make them worth it."""
    for at in range(source.begin, source.end):
        lane = lanes[active[at]]
        if lane.key == active[at]:
            bundle = bundles[lane.bundle]
            best = min(lanes[_cheapest_lane(lanes, bundle)[0]].price, lanes[source.key].price)
            is_dear = best < _below(lane.price)
            for other in range(bundle.begin, bundle.end):
                is_dear &= lanes[other].position < 0
            if is_dear:
                lane.is_basic = False
                set_key(lanes, bundle, -1)


@compiled_helper
def _cheapest_lane(lanes: Records, bundle: Records) -> tuple[int, bool]:
    """Return the cheapest of a bundle's lanes, and whether any of them is basic."""
    best, is_used = bundle.begin, False
    for lane in range(bundle.begin, bundle.end):
        best = lane if lanes[lane].price < lanes[best].price else best
        is_used |= lanes[lane].is_basic
    return best, is_used


@compiled_helper
def _below(price: float) -> float:
    """Return the price under which a lane is cheaper by more than rounding."""
    return price - PRICE_TOLERANCE * (1 + abs(price))
