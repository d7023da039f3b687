"""Find the routes between pairs of stops, and measure them."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from geodata.arrays import Bools, Floats, Ints, starts
from geodata.compiled import on_all_cores
from geodata.polylines import Polylines
from geodata.population.dots import Dots
from geodata.population.exposure import bands
from geodata.progress import tracked
from geodata.roads.turn_restrictions import TurnBans
from geodata.routing.search_graph import RoadArcs
from geodata.routing.shortest_paths import (
    AdjacencyList,
    PathTree,
    add_up,
    count_people,
    share_roads,
)
from geodata.routing.weights import EdgeWeights, RoadExposure, boardings

# A route must take this share off the first one's risk, and be this much better than a mix of
# the others, to be more than a copy of them.
_LEAST_GAIN = 0.005
# What an alternative may add: time beyond `max_detour`, and roads that are unfit for the truck.
_SPARE_HOURS = 10 / 60
_SPARE_UNFIT_M = 100


def exposure_blends(most_routes: int) -> Floats:
    """How much a metre past the average crowd weighs in each search, beside a metre of effort."""
    searches = 0 if most_routes == 1 else min(max(2 * most_routes - 2, 4), 16)
    # What heavier blends find is nearly always beyond a truck's `max_detour`.
    lightest, heaviest = 0.5, 16
    # The first only breaks ties, which a grid of streets has many of, towards fewer people.
    return np.concatenate([[1e-7], np.geomspace(lightest, heaviest, searches)])


def within_detour(hours: Floats, unfit_m: Floats, max_detour: float) -> Bools:
    """The first route, and those that a haulier could be asked to take instead.

    Here and below, the arrays have a row for each pair and a column for each blend.
    """
    is_fit = unfit_m <= unfit_m[:, :1] + _SPARE_UNFIT_M
    # An alternative may be quicker than the first route, by roads that have a penalty.
    quickest = np.where(is_fit, hours, np.inf).min(axis=1, keepdims=True)
    allowed: Bools = is_fit & ((hours - _SPARE_HOURS) / max_detour <= quickest)
    allowed[:, 0] = True
    return allowed


def choose_alternatives(
    length: Floats, risk: Floats, most_routes: int, allowed: Bools | None = None
) -> Bools:
    """Keep the shortest, then the least risky, then those that most improve on mixing these."""
    pairs = np.arange(len(length))
    kept = np.zeros(length.shape, dtype=bool)
    length = length.round(3)  # Sums of the same metres in another order.
    if allowed is not None:  # The others become copies of the first, which are never kept.
        length, risk = (np.where(allowed, values, values[:, :1]) for values in (length, risk))
    shortest = np.lexsort((risk, length))[:, 0]
    kept[pairs, shortest] = True
    least_gain = _LEAST_GAIN * risk[pairs, shortest] + 1e-9
    if most_routes > 1:
        safest = np.lexsort((length, risk.round(6)))[:, 0]
        kept[pairs, safest] |= risk[pairs, shortest] - risk[pairs, safest] > least_gain
    for _ in range(min(most_routes, length.shape[1]) - 2):
        gain = np.where(kept, 0, _risk_of_mixing(length, risk, kept) - risk)
        best = gain.argmax(axis=1)
        kept[pairs, best] |= gain[pairs, best] > least_gain
    return kept


def route_names(length: Floats, kept: Bools, first: str) -> np.ndarray:
    """A name for each kept route, in the order of `np.nonzero(kept)`."""
    rank = np.where(kept, length, np.inf).argsort(axis=1).argsort(axis=1)[kept]
    last = kept.sum(axis=1)[np.nonzero(kept)[0]] - 1
    middle = ["balanced", *(f"balanced {n}" for n in range(2, kept.shape[1]))]
    by_rank = np.array([first, *middle], dtype=object)[rank]
    return np.where((rank == last) & (rank > 0), "least exposed", by_rank)


def _risk_of_mixing(length: Floats, risk: Floats, kept: Bools) -> Floats:
    """The least risk of sharing tonnes between two kept routes, at each route's length; else 0."""
    mixed = np.full(length.shape, np.inf)
    for a, b in itertools.permutations(range(length.shape[1]), 2):
        rows = np.flatnonzero(kept[:, a] & kept[:, b] & (length[:, a] < length[:, b]))
        low, high = length[rows, a, None], length[rows, b, None]
        share = (length[rows] - low) / (high - low)
        chord = (1 - share) * risk[rows, a, None] + share * risk[rows, b, None]
        mixed[rows] = np.minimum(mixed[rows], np.where((share > 0) & (share < 1), chord, np.inf))
    return np.where(np.isinf(mixed), 0, mixed)


class Workers(Protocol):
    """Other processes, which have nothing but what they are sent."""

    def core_count(self) -> int:
        """How many calls they can work on at once."""

    def map(
        self, title: str, function: Callable[[Any, Any], Any], common: Any, items: Sequence[Any]
    ) -> list[Any]:
        """`function(common, item)` for each item, in order."""


class _SearchInputs(NamedTuple):
    """All that searching and counting need."""

    arcs: RoadArcs
    steps: EdgeWeights
    blends: Floats
    crowds: tuple[Dots, Dots]  # The counted people and the assumed ones.
    band_m: float


class _SearchRoot(NamedTuple):
    """A `vertex` to search from, and the `targets` at the other ends of its `pairs`."""

    pairs: Ints
    from_origin: bool
    vertex: int
    targets: Ints


class _SearchResult(NamedTuple):
    """The `pairs` that one search serves: from their origin, or else from their destination.

    `turning` has the effort of each pair's route, turns included, and its number of U-turns.
    """

    pairs: Ints
    blend: int
    from_origin: bool
    tree: PathTree
    turning: Floats


class _UsedLines(NamedTuple):
    """The lines that some path uses, each arc's place among them, and whether it has one."""

    shapes: Polylines
    shape: Ints
    is_used: Bools


def find_routes(
    arcs: RoadArcs,
    bans: TurnBans,
    surroundings: RoadExposure,
    pairs: pd.DataFrame,
    *,
    most_routes: int,
    workers: Workers | None = None,
) -> pd.DataFrame:
    """The rows of the warehouse's `routes` table for pairs of `from_stop` and `to_stop`."""
    blends, steps = exposure_blends(most_routes), EdgeWeights.of(arcs, bans, surroundings)
    ground = _SearchInputs(arcs, steps, blends, surroundings.crowds, surroundings.band_m)
    fans, used, crowds = _explore(ground, list(_roots(steps, pairs)), workers)
    by_arc = _arc_measures(arcs, surroundings, used)
    names = [*by_arc, "people", "assumed_people", "effort_m", "u_turns"]
    measures = np.column_stack([*by_arc.values()])
    sums = np.empty((len(names), len(pairs), len(blends)))
    for fan, crowd in zip(fans, crowds, strict=True):
        arc, parent, leaf = fan.tree
        along = add_up(parent, arc, measures)[leaf]
        sums[:, fan.pairs, fan.blend] = np.column_stack([along, crowd, fan.turning]).T
    routes, kept = _route_table(
        pairs, dict(zip(names, sums, strict=True)), surroundings, most_routes
    )
    route_id = np.cumsum(kept).reshape(kept.shape) - 1
    return routes.join(pd.concat([_paths(arcs, fan, kept, route_id) for fan in fans]))


def direct_routes(
    lines: Polylines, surroundings: RoadExposure, pairs: pd.DataFrame
) -> pd.DataFrame:
    """The same rows for pairs of neighbours, whose one route is their line and has no road."""
    ends_m, number = (lines.start_m, lines.end_m), np.arange(len(lines))
    found = dict.fromkeys(("fare", "back_street_m", "unfit_m", "u_turns"), np.zeros(len(lines)))
    found |= surroundings.weighted_m(lines, number, np.full(len(lines), ""), ends_m)
    found |= dict.fromkeys(("length_m", "effort_m"), lines.length_m)
    found["hours"] = lines.length_m / 1000 / surroundings.driving.kmh[-1, 0]
    found["uncovered_m"] = surroundings.uncovered_m(lines)
    for name, dots in zip(("people", "assumed_people"), surroundings.crowds, strict=True):
        near = bands(dots, lines, surroundings.band_m)
        found[name] = count_people(np.full(len(lines), -1), number, near, dots.people_each)
    routes, _ = _route_table(
        pairs, {name: own[:, None] for name, own in found.items()}, surroundings, 1
    )
    return routes.assign(
        first_road=0,
        roads=[np.zeros(0, np.int32)] * len(routes),
        shares_route=-1,
        shares_from=0,
        is_backwards=False,
        skipped_m=0.0,
        unused_m=0.0,
    )


def _route_table(
    pairs: pd.DataFrame, found: dict[str, Floats], surroundings: RoadExposure, most_routes: int
) -> tuple[pd.DataFrame, Bools]:
    """The routes worth keeping, and which they are. `found` has each measure by pair and blend."""
    driving, length_m = surroundings.driving, found["length_m"]
    by_length = _mean(found["factor_m"], length_m, 1)
    locality = _mean(found["crowd_factor_m"], found["crowd_m"], by_length)
    risk = (found["people"] + found["assumed_people"]) * locality
    allowed = within_detour(found["hours"], found["unfit_m"], driving.max_detour)
    kept = choose_alternatives(found["effort_m"], risk, most_routes, allowed)
    routes = pairs.iloc[np.nonzero(kept)[0]].reset_index(drop=True)
    routes = routes.assign(
        route_id=routes.index,
        route=route_names(found["effort_m"], kept, driving.first_route),
        km=(length_m[kept] / 1000).round(6),
        people=found["people"][kept].round(2),
        locality=locality[kept].round(6),
        uncovered_km=found["uncovered_m"][kept] / 1000,
        hours=found["hours"][kept].round(6),
        fare=found["fare"][kept],
        back_street_km=found["back_street_m"][kept] / 1000,
        u_turns=found["u_turns"][kept].astype(int),
        crash_rate=_mean(found["crash_m"], length_m, 0)[kept].round(6),
        band_m=float(surroundings.band_m),
        assumed_people=found["assumed_people"][kept].round(2),
    )
    return routes, kept


def _mean(total: Floats, weight: Floats, otherwise: Floats | float) -> Floats:
    return np.where(weight > 0.01, total / weight.clip(min=0.01), otherwise)


def _roots(steps: EdgeWeights, pairs: pd.DataFrame) -> Iterator[_SearchRoot]:
    origin, destination = steps.graph.ends(pairs)
    # Searching from whichever end has more partners needs the fewest searches.
    from_origin = np.bincount(origin)[origin] > np.bincount(destination)[destination]
    for outward in np.unique(from_origin):
        roots, targets = (origin, destination) if outward else (destination, origin)
        served = np.flatnonzero(from_origin == outward)
        for root, members in pd.Series(served).groupby(roots[served]).indices.items():
            yield _SearchRoot(served[members], bool(outward), int(root), targets[served[members]])


def _explore(
    ground: _SearchInputs, roots: list[_SearchRoot], workers: Workers | None
) -> tuple[list[_SearchResult], _UsedLines, list[Floats]]:
    """The fans, their lines, and the people along the path to each leaf.

    Trees and people do not depend on which roots are taken together. Lengths do, in their last
    bits, so those are never left to the workers.
    """
    if workers is None:
        searches = len(roots) * len(ground.blends)
        fans = list(tracked("Searching the roads", _search(ground, roots), searches))
        used = _used_lines(ground.arcs, fans)
        return fans, used, _count(ground, fans, used)
    count = min(workers.core_count(), len(roots))
    parts = workers.map("routes", _explore_part, ground, [roots[n::count] for n in range(count)])
    fans = [fan for some, _ in parts for fan in some]
    return fans, _used_lines(ground.arcs, fans), [crowd for _, some in parts for crowd in some]


def _explore_part(
    ground: _SearchInputs, roots: list[_SearchRoot]
) -> tuple[list[_SearchResult], list[Floats]]:
    fans, _, crowds = _explore(ground, roots, None)
    return fans, crowds


def _search(ground: _SearchInputs, roots: list[_SearchRoot]) -> Iterator[_SearchResult]:
    steps, graph = ground.steps, ground.steps.graph
    turning = np.column_stack([steps.effort_m, steps.is_u_turn])

    def fan(search: AdjacencyList, blend: int, root: _SearchRoot) -> _SearchResult:
        step, parent, leaf = search.paths(root.vertex, root.targets)
        vertex = (graph.head if root.from_origin else graph.tail)[step]
        tree = _without_stops(graph.arc[vertex], parent, leaf)
        return _SearchResult(
            root.pairs, blend, root.from_origin, tree, add_up(parent, step, turning)[leaf]
        )

    for outward in sorted({root.from_origin for root in roots}):
        ends = (graph.tail, graph.head) if outward else (graph.head, graph.tail)
        own = [root for root in roots if root.from_origin == outward]
        for number, blend in enumerate(ground.blends):
            search = AdjacencyList.of(*ends, steps.weights(blend), len(graph.arc))
            yield from on_all_cores(partial(fan, search, number), own)


def _without_stops(arc: Ints, parent: Ints, leaf: Ints) -> PathTree:
    """A tree of arcs alone. The last step of each path, into its stop, has none."""
    is_kept = arc >= 0
    number = np.append(np.cumsum(is_kept) - 1, -1)
    return PathTree(
        arc[is_kept].astype(np.int32),
        number[parent[is_kept]].astype(np.int32),
        number[parent[leaf]],
    )


def _used_lines(arcs: RoadArcs, fans: list[_SearchResult]) -> _UsedLines:
    is_used = np.zeros(arcs.line.max() + 1, dtype=bool)
    for fan in fans:
        is_used[arcs.line[fan.tree.arc]] = True
    shape = (np.cumsum(is_used) - 1).clip(min=0)[arcs.line]
    return _UsedLines(arcs.shapes(np.flatnonzero(is_used)), shape, is_used[arcs.line])


def _count(ground: _SearchInputs, fans: list[_SearchResult], used: _UsedLines) -> list[Floats]:
    near = [(bands(dots, used.shapes, ground.band_m), dots.people_each) for dots in ground.crowds]

    def count(fan: _SearchResult) -> Floats:
        arc, parent, leaf = fan.tree
        return np.column_stack([count_people(parent, used.shape[arc], *own)[leaf] for own in near])

    return list(tracked("Counting the people", on_all_cores(count, fans), len(fans)))


def _arc_measures(
    arcs: RoadArcs, surroundings: RoadExposure, used: _UsedLines
) -> dict[str, Floats]:
    """The measures that add up along a path."""
    (shapes, shape, is_used), driving = used, surroundings.driving
    length_m, boards = shapes.length_m[shape], boardings(arcs, driving)
    ashore, kmh = ~arcs.of_road(driving.is_ferry), arcs.of_direction(driving.kmh)
    return {
        **surroundings.weighted_arcs_m(arcs, is_used),
        "length_m": length_m,
        "uncovered_m": surroundings.uncovered_m(shapes)[shape] * ashore,
        "hours": length_m / 1000 / kmh + boards * driving.ferry_wait_hours,
        "fare": boards * float(driving.ferry_fare),
        "back_street_m": length_m * arcs.of_road(driving.is_back_street),
        "unfit_m": length_m * arcs.of_road(driving.is_unfit),
    }


def _paths(arcs: RoadArcs, fan: _SearchResult, kept: Bools, route_id: Ints) -> pd.DataFrame:
    """The roads of a fan's kept routes, in the shared form that the `routes` table describes."""
    arc, parent, leaves = fan.tree
    is_kept = kept[fan.pairs, fan.blend]
    leaves, ids = leaves[is_kept], route_id[fan.pairs[is_kept], fan.blend]
    is_road, enters = arcs.on_road[arc], arcs.enters[arc]
    roads, facts = share_roads(parent, arcs.road[arc] * enters, leaves)
    size, shared_with, shared_from, beside_root = facts.T
    beside_leaf = parent[leaves]
    # Where both stops join at one place there is no road arc, and the join stands in for both.
    beside_root = np.where(is_road[beside_leaf], beside_root, beside_leaf)
    first, last = (beside_root, beside_leaf) if fan.from_origin else (beside_leaf, beside_root)
    return pd.DataFrame(
        {
            "first_road": np.where(enters[first], 0, arcs.road[arc[first]]),
            "roads": np.split(roads.astype(np.int32), starts(size)[1:])[:-1],
            "shares_route": np.where(shared_with < 0, -1, ids[shared_with]),
            "shares_from": shared_from,
            "is_backwards": fan.from_origin,
            "skipped_m": arcs.skipped_m(arc[first]),
            "unused_m": arcs.unused_m(arc[last]),
        },
        index=ids,
    )
