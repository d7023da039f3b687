"""The compiled moves of the search for tours: remove strings of stops, and insert them again.

This follows Christiaens and Vanden Berghe's slack induction by string removals. It adds several
depots and truck types, and it lets a tour or a depot exceed its limits at a price.

A node is a depot or a source, and the depots come first. A kind is a truck type at one depot.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from geodata.arrays import Bools, Floats, Ints
from geodata.compiled import compiled

# `per_t` and `per_hour` are the shares of a truck's limits that a tonne and an hour take.
KIND = np.dtype(
    [("fleet", int), ("depot", int), ("value", float), ("per_t", float), ("per_hour", float)]
)
# `excess` is the share by which a tour exceeds its truck's capacity, plus that for its hours.
TOTALS = np.dtype(
    [("kind", int), ("count", int), *((n, float) for n in ("value", "load_t", "hours", "excess"))]
)
# An overfilled depot costs `price` for each tonne too many, and for at least `least_t`. It earns
# `rent` on each tonne that it has room for, but only the `offered` part of that steers the moves.
DEPOT = np.dtype([(n, float) for n in ("room_t", "taken_t", "least_t", "price", "rent", "offered")])
_LEAST_EXCESS = 1e-3  # No price would deter a tour from exceeding its limits by next to nothing.
_MEAN_REMOVED = 10
_LONGEST_STRING = 10
_BLINK = 0.01  # the chance of overlooking a place for a stop
_SAME_TOUR = 0.3  # the chance that a move may take several strings from one tour
_NEW_TOUR = 0.03  # the chance that a move starts a tour, whatever that costs
_OTHER_KIND = 0.1  # the chance that a move tries other depots and trucks for its tours
_CLOSE = 0.05  # the least length, in typical legs, of the gaps at which a string may end


class Network(NamedTuple):
    """A routing problem, whose values are in units of a typical leg.

    Attributes:
        kinds: A `KIND` record for each kind, with the fixed value of a tour.
        values: The value of each leg, by kind, origin and destination.
        hours: The time of each leg, by truck type, origin and destination.
        joining: By node and kind, the value of taking its load there. It is infinite if barred.
        sizes_t: The load of each node.
        apart: The distance between each two nodes.
        nearest: For each source, all the sources in the order of their distance from it.
        orders: Rows of keys by node. Removed stops are inserted in the order of one such row.
        keys: A random number for each node, whose sum identifies the stops of a tour.
    """

    kinds: NDArray[np.void]
    values: Floats
    hours: Floats
    joining: Floats
    sizes_t: Floats
    apart: Floats
    nearest: Ints
    orders: Floats
    keys: Ints


class Routes(NamedTuple):
    """Slots for tours. Each has a `TOTALS` record, and a path from its depot to its depot."""

    totals: NDArray[np.void]
    paths: Ints


@compiled
def anneal(
    network: Network,
    work: Routes,
    accepted: Routes,
    best: Routes,
    seen: Routes,
    depots: NDArray[np.void],
    score: tuple[float, float],
    truck_price: float,
    temperature: float,
    moves: int,
    seed: int,
) -> tuple[tuple[float, float], tuple[int, int]]:
    """Complete the tours in `work`, and try `moves` on them at one temperature.

    `accepted` is a copy to fall back on. `best` takes any solution whose trucks keep their limits
    and that beats `score`, which is the tonnes by which depots are overfilled and then the value.
    `seen` takes the tours of accepted solutions, each in the slot that its stops select, so that
    it holds the latest ones.

    Returns:
        The best score, and after how many moves the trucks kept their limits, and the depots too.
    """
    np.random.seed(seed)  # noqa: NPY002
    slot_of, removed = np.full(len(network.keys), -1), np.full(len(network.keys), -1)
    is_changed = np.full(len(work.totals), True)
    for slot in range(len(work.totals)):
        _measure(network, work, slot)
        _locate(work, slot, slot_of)
    count = 0
    for node in range(len(depots), len(slot_of)):
        removed[count] = node
        count += slot_of[node] < 0
    current, trucks_fit, depots_fit, trucks_kept, depots_kept = np.inf, False, False, 0, 0
    for move in range(moves):
        if move:
            count = _ruin(network, work, slot_of, is_changed, removed)
        _sort(removed[:count], network.orders[int(_chance() * len(network.orders))])
        is_whole = _recreate(network, work, depots, truck_price, is_changed, removed[:count])
        for slot in range(len(work.totals) if _chance() < _OTHER_KIND else 0):
            if is_changed[slot] and work.totals[slot]["count"]:
                _choose_kind(network, work, depots, truck_price, slot)
        value, priced, excess, over_t = _evaluate(work, depots, truck_price)
        if is_whole and excess == 0 and (over_t, value) < score:
            score = over_t, value
            _copy_all(work, best)
        is_accepted = is_whole and priced < current - temperature * np.log(_chance())
        if is_accepted:
            current, trucks_fit, depots_fit = priced, excess == 0, over_t == 0
        trucks_kept += trucks_fit
        depots_kept += trucks_fit and depots_fit
        _settle(network, work, accepted, seen, slot_of, is_changed, is_accepted)
    return score, (trucks_kept, depots_kept)


@compiled
def _ruin(network: Network, work: Routes, slot_of: Ints, is_changed: Bools, removed: Ints) -> int:
    """Move strings of stops near a random source to `removed`, and return how many stops."""
    source_count, tour_count, count = len(network.nearest), 0, 0
    for totals in work.totals:
        tour_count += totals["count"] > 0
    longest = min(_LONGEST_STRING, source_count / tour_count)
    strings = 1 + int(_chance() * (4 * _MEAN_REMOVED / (1 + longest) - 1))
    may_repeat = _chance() < _SAME_TOUR
    # Moving a part of a cluster saves nothing, as the truck must still go there for the rest. So a
    # string grows until it meets a gap. Each scale of gap and of cluster gets a share of the moves.
    gap, most = _CLOSE / _chance(), _MEAN_REMOVED / _chance()
    for node in network.nearest[int(_chance() * source_count)]:
        slot = slot_of[node]
        if slot < 0 or (is_changed[slot] and not may_repeat):
            continue
        path, stops, at = work.paths[slot], work.totals[slot]["count"], 1
        while path[at] != node:
            at += 1
        length = min(1 + int(_chance() * min(longest, stops)), stops)
        earliest = max(at - length + 1, 1)
        first = earliest + int(_chance() * (min(at, stops - length + 1) - earliest + 1))
        end = first + length
        while count + end - first < most:
            if first > 1 and network.apart[path[first - 1], path[first]] < gap:
                first -= 1
            elif end <= stops and network.apart[path[end - 1], path[end]] < gap:
                end += 1
            else:
                break
        for at in range(first, end):
            removed[count], slot_of[path[at]] = path[at], -1
            count += 1
        for at in range(end, stops + 2):
            path[at - end + first] = path[at]
        work.totals[slot]["count"] -= end - first
        _measure(network, work, slot)
        is_changed[slot] = True
        strings -= 1
        if not strings:
            break
    return count


@compiled
def _recreate(
    network: Network,
    work: Routes,
    depots: NDArray[np.void],
    truck_price: float,
    is_changed: Bools,
    removed: Ints,
) -> bool:
    """Insert each removed stop where it adds least, and return whether there were slots enough."""
    _count_intake(network, work, depots)
    kinds, values, hours, paths = network.kinds, network.values, network.hours, work.paths
    entering, must_start = np.full(len(kinds), 0.0), _chance() < _NEW_TOUR
    free = 0
    for node in removed:
        size_t, least, new_kind = network.sizes_t[node], np.inf, 0
        while free < len(work.totals) and work.totals[free]["count"]:
            free += 1
        for number, kind in enumerate(kinds):
            home, fleet = kind["depot"], kind["fleet"]
            intake = _intake_value(depots[home], size_t) - _intake_value(depots[home], 0.0)
            entering[number] = network.joining[node, number] + intake
            added = kind["value"] + values[number, home, node] + values[number, node, home]
            alone_h = hours[fleet, home, node] + hours[fleet, node, home]
            added *= _chance() if must_start else 1.0
            added += entering[number] + truck_price * _excess(kind, size_t, alone_h)
            if added < least and free < len(work.totals):
                least, new_kind = added, number
        chosen, place = free, 0
        for slot in range(0 if must_start and least < np.inf else len(work.totals)):
            totals = work.totals[slot]
            number, load_t = totals["kind"], totals["load_t"] + size_t
            kind, before = kinds[number], entering[number] - truck_price * totals["excess"]
            floor = before + truck_price * _excess(kind, load_t, totals["hours"])
            if floor >= least or not totals["count"]:
                continue
            fleet = kind["fleet"]
            for at in range(totals["count"] + 1):
                a, b = paths[slot, at], paths[slot, at + 1]
                detour = values[number, a, node] + values[number, node, b] - values[number, a, b]
                if floor + detour < least:
                    longer = hours[fleet, a, node] + hours[fleet, node, b] - hours[fleet, a, b]
                    excess = _excess(kind, load_t, totals["hours"] + longer)
                    added = before + detour + truck_price * excess
                    if added < least and _chance() > _BLINK:
                        least, chosen, place = added, slot, at
        if least == np.inf:
            return False
        if not work.totals[chosen]["count"]:
            work.totals[chosen]["kind"] = new_kind
            paths[chosen, 0] = paths[chosen, 1] = kinds[new_kind]["depot"]
        _insert(network, work, chosen, place, node)
        depots[paths[chosen, 0]]["taken_t"] += size_t
        is_changed[chosen], must_start = True, False
    return True


@compiled
def _choose_kind(
    network: Network, work: Routes, depots: NDArray[np.void], truck_price: float, slot: int
) -> None:
    """Give a tour its best depot and truck, and the best stop to begin its ring of stops with."""
    totals, path = work.totals[slot], work.paths[slot]
    count, load_t, ring = totals["count"], totals["load_t"], path[: totals["count"] + 1].copy()
    depots[path[0]]["taken_t"] -= load_t
    ring[0], least, start = ring[count], np.inf, 0
    for number, kind in enumerate(network.kinds):
        home, values, hours = kind["depot"], network.values[number], network.hours[kind["fleet"]]
        value = _intake_value(depots[home], load_t) - _intake_value(depots[home], 0.0)
        ring_h = 0.0
        for at in range(count):
            value += values[ring[at], ring[at + 1]] + network.joining[ring[at + 1], number]
            ring_h += hours[ring[at], ring[at + 1]]
        for at in range(count):
            a, b = ring[at], ring[at + 1]
            excess = _excess(kind, load_t, ring_h + hours[a, home] + hours[home, b] - hours[a, b])
            opened = value + kind["value"] + values[a, home] + values[home, b] - values[a, b]
            if opened + truck_price * excess < least:
                least, totals["kind"], start = opened + truck_price * excess, number, at
    for at in range(count):
        path[at + 1] = ring[1 + (start + at) % count]
    path[0] = path[count + 1] = network.kinds[totals["kind"]]["depot"]
    depots[path[0]]["taken_t"] += load_t
    _measure(network, work, slot)


@compiled
def _sort(removed: Ints, order: Floats) -> None:
    """Sort the stops, with ties at random. NumPy's sort would take seconds to compile."""
    for last in range(len(removed)):
        other = int(_chance() * (last + 1))
        removed[last], removed[other] = removed[other], removed[last]
    for last in range(len(removed)):
        at = last
        while at and order[removed[at]] < order[removed[at - 1]]:
            removed[at], removed[at - 1] = removed[at - 1], removed[at]
            at -= 1


@compiled
def _insert(network: Network, work: Routes, slot: int, after: int, node: int) -> None:
    work.totals[slot]["count"] += 1
    for at in range(work.totals[slot]["count"], after, -1):
        work.paths[slot, at + 1] = work.paths[slot, at]
    work.paths[slot, after + 1] = node
    _measure(network, work, slot)


@compiled
def _evaluate(
    work: Routes, depots: NDArray[np.void], truck_price: float
) -> tuple[float, float, float, float]:
    """Return the value, the value at the moves' prices, the trucks' excess and the overfill."""
    value = excess = over_t = at_depots = earned = 0.0
    for totals in work.totals:
        value += totals["value"]
        excess += totals["excess"]
    for depot in depots:
        at_depots += _intake_value(depot, 0.0)
        over_t += max(depot["taken_t"] - depot["room_t"], 0.0)
        earned += depot["rent"] * min(depot["taken_t"], depot["room_t"])
    return value - earned, value + truck_price * excess + at_depots, excess, over_t


@compiled
def _settle(
    network: Network,
    work: Routes,
    accepted: Routes,
    seen: Routes,
    slot_of: Ints,
    is_changed: Bools,
    is_accepted: bool,
) -> None:
    """Keep the tours that a move has changed, or put them back as they were."""
    for slot in range(len(is_changed)):
        if is_changed[slot]:
            is_changed[slot] = False
            if is_accepted:
                _copy(work, slot, accepted, slot)
                _remember(network, work, slot, seen)
            else:
                _copy(accepted, slot, work, slot)
            _locate(work, slot, slot_of)


@compiled
def _locate(work: Routes, slot: int, slot_of: Ints) -> None:
    for at in range(1, work.totals[slot]["count"] + 1):
        slot_of[work.paths[slot, at]] = slot


@compiled
def _measure(network: Network, work: Routes, slot: int) -> None:
    """Work out a tour's totals from its kind and its path."""
    totals = work.totals[slot]
    number, value, load_t, hours = totals["kind"], 0.0, 0.0, 0.0
    kind = network.kinds[number]
    if totals["count"]:
        value = kind["value"]
        for at in range(totals["count"] + 1):
            a, b = work.paths[slot, at], work.paths[slot, at + 1]
            value += network.values[number, a, b] + network.joining[b, number]
            load_t += network.sizes_t[b]
            hours += network.hours[kind["fleet"], a, b]
    totals["value"], totals["load_t"], totals["hours"] = value, load_t, hours
    totals["excess"] = _excess(kind, load_t, hours)


@compiled
def _count_intake(network: Network, work: Routes, depots: NDArray[np.void]) -> None:
    for depot in depots:
        depot["taken_t"] = 0
    for totals in work.totals:
        depots[network.kinds[totals["kind"]]["depot"]]["taken_t"] += totals["load_t"]


@compiled
def _remember(network: Network, work: Routes, slot: int, seen: Routes) -> None:
    """Keep a tour that keeps its limits, unless `seen` has a better one with the same stops."""
    totals, key = work.totals[slot], 0
    if totals["count"] and not totals["excess"]:
        for at in range(totals["count"] + 1):
            key += network.keys[work.paths[slot, at]]
        other = seen.totals[key % len(seen.totals)]
        is_like = other["count"] == totals["count"] and other["load_t"] == totals["load_t"]
        if not is_like or totals["value"] < other["value"]:
            _copy(work, slot, seen, key % len(seen.totals))


@compiled
def _copy_all(origin: Routes, target: Routes) -> None:
    for totals in target.totals:
        totals["count"] = 0
    for slot in range(len(origin.totals)):
        _copy(origin, slot, target, slot)


@compiled
def _copy(origin: Routes, slot: int, target: Routes, to_slot: int) -> None:
    target.totals[to_slot] = origin.totals[slot]
    for at in range(origin.totals[slot]["count"] + 2):
        target.paths[to_slot, at] = origin.paths[slot, at]


@compiled
def _excess(kind: np.void, load_t: float, hours: float) -> float:
    excess = max(load_t * kind["per_t"] - 1, 0.0) + max(hours * kind["per_hour"] - 1, 0.0)
    return float(max(excess, _LEAST_EXCESS * (excess > 0)))


@compiled
def _intake_value(depot: np.void, more_t: float) -> float:
    """Return the price of a depot's overfill less the rent offered, with `more_t` taken in."""
    taken_t, room_t = depot["taken_t"] + more_t, depot["room_t"]
    over_t = max(taken_t - room_t, depot["least_t"]) if taken_t > room_t else 0.0
    return float(depot["price"] * over_t - depot["offered"] * min(taken_t, room_t))


@compiled
def _chance() -> float:
    return np.random.random()  # noqa: NPY002
