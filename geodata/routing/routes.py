"""Find and measure the routes between pairs of stops, and choose the alternatives worth keeping.

Each pair is searched once for each blend, which is the weight of exposure beside driving effort.
The functions that choose take arrays with a row for each pair and a column for each blend.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from geodata.arrays import Bools, Floats, Ints, starts
from geodata.compiled import on_all_cores
from geodata.linear_referencing import Polylines
from geodata.population.exposure import bands, beyond
from geodata.progress import tracked
from geodata.roads.road_classes import BACK_STREETS
from geodata.roads.turn_restrictions import TurnBans
from geodata.routing import shortest_paths
from geodata.routing.core_graph import CoreGraph, CoreSearch
from geodata.routing.search_graph import RoadArcs
from geodata.routing.shortest_paths import PathTree, add_up, count_people
from geodata.routing.weights import EdgeWeights, RoadExposure, boardings

# A route must take this share off the first one's risk, and be this much better than a mix of
# the others, to be more than a copy of them.
_LEAST_GAIN = 0.005
# What an alternative may add: time beyond `max_detour`, and roads that are unfit for the truck.
_SPARE_HOURS = 10 / 60
_SPARE_UNFIT_M = 100
# From this penalty on, a road is only for reaching a site.
_UNFIT_PENALTY = 2


class Workers(Protocol):
    """A pool of other processes, which know only what they are sent."""

    def core_count(self) -> int:
        """Return how many calls the pool can work on at once."""

    def map(
        self, title: str, function: Callable[[Any, Any], Any], common: Any, items: Sequence[Any]
    ) -> list[Any]:
        """Return `function(common, item)` for each item, in order."""


class SearchInputs(NamedTuple):
    """All that a worker needs to search the roads."""

    steps: EdgeWeights
    core: CoreGraph
    blends: Floats

    def searches(self, *, outward: bool) -> Iterator[CoreSearch]:
        """Yield the core as it is searched for each blend, from origins or towards destinations."""
        for share in np.interp(self.blends, self.blends[[0, -1]], (0, 1)):
            yield self.core.search(share, outward=outward)

    def search_from(self, search: CoreSearch, blend: int, root: "SearchRoot") -> "SearchResult":
        """Find a root's paths. The result's root has only the pairs that have one."""
        steps, graph = self.steps, self.steps.graph
        step, parent, leaf = search.paths(root.vertex, root.targets)
        root, leaf = root.where(leaf >= 0), leaf[leaf >= 0]
        vertex = (graph.head if root.from_origin else graph.tail)[step]
        tree = _without_stops(graph.arc[vertex], parent, leaf)
        turning = np.column_stack([steps.effort_m[step], steps.is_u_turn[step]])
        return SearchResult(root, blend, tree, add_up(parent, np.arange(len(step)), turning)[leaf])


class SearchRoot(NamedTuple):
    """A `vertex` to search from, and the `targets` at the other ends of its `pairs`."""

    pairs: Ints
    from_origin: bool
    vertex: int
    targets: Ints

    def where(self, kept: Bools | Ints) -> "SearchRoot":
        return self._replace(pairs=self.pairs[kept], targets=self.targets[kept])


class SearchResult(NamedTuple):
    """The shortest paths of one search, which serves all the pairs that share its `root`.

    `turning` has the effort of each pair's route, turns included, and its number of U-turns.
    """

    root: SearchRoot
    blend: int
    tree: PathTree
    turning: Floats


def find_routes(
    arcs: RoadArcs,
    bans: TurnBans,
    exposure: RoadExposure,
    pairs: pd.DataFrame,
    *,
    most_routes: int,
    workers: Workers | None = None,
) -> pd.DataFrame:
    """Return the warehouse's `routes` rows: up to `most_routes` for each pair of stops.

    `pairs` has `from_stop` and `to_stop`. The `workers` share the searches, or else threads do.
    """
    # The graph and its core are freed before the people are counted.
    results = _search_all(*prepare_search(arcs, bans, exposure, pairs, most_routes), workers)
    counted = tracked("Counting the people", people_along(arcs, exposure, results), len(results))
    shape = len(pairs), len(exposure_blends(most_routes))
    measures = measure_routes(arcs, exposure, results, list(counted), shape)
    assert not np.isnan(measures["length_m"]).any(), "snapping keeps sites on connected roads"
    routes, kept = route_table(pairs, measures, exposure, most_routes)
    route_id = np.cumsum(kept).reshape(kept.shape) - 1
    return routes.join(pd.concat([_paths(arcs, result, kept, route_id) for result in results]))


def prepare_search(
    arcs: RoadArcs, bans: TurnBans, exposure: RoadExposure, pairs: pd.DataFrame, most_routes: int
) -> tuple[SearchInputs, list[SearchRoot]]:
    """Return the contracted graph with all that a search needs, and the roots to search from."""
    blends, steps = exposure_blends(most_routes), EdgeWeights.of(arcs, bans, exposure)
    roots = list(_roots(steps, pairs))
    core = steps.core(blends[0], blends[-1], len(roots) * len(blends))
    return SearchInputs(steps, core, blends), roots


def explore(inputs: SearchInputs, roots: list[SearchRoot]) -> list[SearchResult]:
    """Run the searches, whose trees do not depend on which roots are taken together."""
    searches = len(roots) * len(inputs.blends)
    return list(tracked("Searching the roads", _search(inputs, roots), searches))


def people_along(
    arcs: RoadArcs, exposure: RoadExposure, results: list[SearchResult]
) -> Iterator[Floats]:
    """Yield the counted and the assumed people along each search's paths.

    Most of those near a line were near the one before it. The rest are found once for each move
    from one line to another, which many paths make.
    """
    shapes, shape, _ = _used_lines(arcs, results)
    stride = len(shapes) + 1

    def moves_of(tree: PathTree) -> Ints:
        line = shape[tree.arc]
        moves: Ints = line * stride + np.append(line + 1, 0)[tree.parent]
        return moves

    moves = np.sort(pd.unique(np.concatenate([moves_of(result.tree) for result in results])))
    line, before = moves // stride, moves % stride - 1
    layers = [
        (beyond(dots, bands(dots, shapes, exposure.band_m), line, before), dots.people_each)
        for dots in exposure.dot_layers
    ]

    def count(tree: PathTree) -> Floats:
        move = moves.searchsorted(moves_of(tree))
        people = [count_people(tree.parent, move, *layer)[tree.leaf] for layer in layers]
        return np.column_stack(people)

    return on_all_cores(count, [result.tree for result in results])


def measure_routes(
    arcs: RoadArcs,
    exposure: RoadExposure,
    results: list[SearchResult],
    people: list[Floats],
    shape: tuple[int, int],
) -> dict[str, Floats]:
    """Return each measure in a `shape` of pairs by blends. It is NaN where no path was found."""
    by_arc = _arc_measures(arcs, exposure, results)
    names = [*by_arc, "people", "assumed_people", "effort_m", "u_turns"]
    measures = np.column_stack([*by_arc.values()])
    sums = np.full((len(names), *shape), np.nan)
    for (root, blend, (arc, parent, leaf), turning), counts in zip(results, people, strict=True):
        along = add_up(parent, arc, measures)[leaf]
        sums[:, root.pairs, blend] = np.column_stack([along, counts, turning]).T
    return dict(zip(names, sums, strict=True))


def direct_routes(lines: Polylines, exposure: RoadExposure, pairs: pd.DataFrame) -> pd.DataFrame:
    """Return `routes` rows for neighbours, whose one route is a straight line with no road."""
    ends_m, number = (lines.start_m, lines.end_m), np.arange(len(lines))
    measures = dict.fromkeys(("fare", "back_street_m", "unfit_m", "u_turns"), np.zeros(len(lines)))
    measures |= exposure.weighted_m(lines, number, np.full(len(lines), ""), ends_m)
    measures |= dict.fromkeys(("length_m", "effort_m"), lines.length_m)
    measures["hours"] = lines.length_m / 1000 / exposure.driving.kmh[-1, 0]
    measures["uncovered_m"] = exposure.uncovered_m(lines)
    for name, dots in zip(("people", "assumed_people"), exposure.dot_layers, strict=True):
        near = bands(dots, lines, exposure.band_m)
        measures[name] = count_people(np.full(len(lines), -1), number, near, dots.people_each)
    one_blend = {name: values[:, None] for name, values in measures.items()}
    routes, _ = route_table(pairs, one_blend, exposure, 1)
    return routes.assign(
        first_road=0,
        roads=[np.zeros(0, np.int32)] * len(routes),
        shares_route=-1,
        shares_from=0,
        is_backwards=False,
        skipped_m=0.0,
        unused_m=0.0,
    )


def exposure_blends(most_routes: int) -> Floats:
    """Return, for each search, the weight of a metre of average exposure beside one of effort."""
    searches = 0 if most_routes == 1 else min(max(2 * most_routes - 2, 4), 16)
    # What heavier blends find is nearly always beyond a truck's `max_detour`.
    lightest, heaviest = 0.5, 16
    # The first only breaks ties, which a grid of streets has many of, towards fewer people.
    return np.concatenate([[1e-7], np.geomspace(lightest, heaviest, searches)])


def within_detour(hours: Floats, unfit_m: Floats, max_detour: float) -> Bools:
    """Mark each pair's first route, and those that a haulier could be asked to take instead."""
    is_fit = unfit_m <= unfit_m[:, :1] + _SPARE_UNFIT_M
    # An alternative may be quicker than the first route, by roads that have a penalty.
    quickest = np.where(is_fit, hours, np.inf).min(axis=1, keepdims=True)
    allowed: Bools = is_fit & ((hours - _SPARE_HOURS) / max_detour <= quickest)
    allowed[:, 0] = True
    return allowed


def choose_alternatives(
    length: Floats, risk: Floats, most_routes: int, allowed: Bools | None = None
) -> Bools:
    """Mark the shortest route, the least risky, and then those that most beat a mix of these."""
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
    """Return a name for each kept route, in the order of `np.nonzero(kept)`."""
    rank = np.where(kept, length, np.inf).argsort(axis=1).argsort(axis=1)[kept]
    last = kept.sum(axis=1)[np.nonzero(kept)[0]] - 1
    middle = ["balanced", *(f"balanced {n}" for n in range(2, kept.shape[1]))]
    by_rank = np.array([first, *middle], dtype=object)[rank]
    return np.where((rank == last) & (rank > 0), "least exposed", by_rank)


def _risk_of_mixing(length: Floats, risk: Floats, kept: Bools) -> Floats:
    """Return the least risk of a mix of two kept routes that has each route's length, or 0."""
    mixed = np.full(length.shape, np.inf)
    for a, b in itertools.permutations(range(length.shape[1]), 2):
        rows = np.flatnonzero(kept[:, a] & kept[:, b] & (length[:, a] < length[:, b]))
        low, high = length[rows, a, None], length[rows, b, None]
        share = (length[rows] - low) / (high - low)
        chord = (1 - share) * risk[rows, a, None] + share * risk[rows, b, None]
        mixed[rows] = np.minimum(mixed[rows], np.where((share > 0) & (share < 1), chord, np.inf))
    return np.where(np.isinf(mixed), 0, mixed)


def route_table(
    pairs: pd.DataFrame, measures: dict[str, Floats], exposure: RoadExposure, most_routes: int
) -> tuple[pd.DataFrame, Bools]:
    """Return the routes worth keeping and their mask, given each measure by pair and blend."""
    driving, length_m = exposure.driving, measures["length_m"]
    locality = weighted_locality(measures)
    risk = (measures["people"] + measures["assumed_people"]) * locality
    allowed = within_detour(measures["hours"], measures["unfit_m"], driving.max_detour)
    kept = choose_alternatives(measures["effort_m"], risk, most_routes, allowed)
    routes = pairs.iloc[np.nonzero(kept)[0]].reset_index(drop=True)
    routes = routes.assign(
        route_id=routes.index,
        route=route_names(measures["effort_m"], kept, "main" if driving.by_time else "shortest"),
        km=(length_m[kept] / 1000).round(6),
        people=measures["people"][kept].round(2),
        locality=locality[kept].round(6),
        uncovered_km=measures["uncovered_m"][kept] / 1000,
        hours=measures["hours"][kept].round(6),
        fare=measures["fare"][kept],
        back_street_km=measures["back_street_m"][kept] / 1000,
        u_turns=measures["u_turns"][kept].astype(int),
        crash_rate=_mean(measures["crash_m"], length_m, 0)[kept].round(6),
        band_m=float(exposure.band_m),
        assumed_people=measures["assumed_people"][kept].round(2),
    )
    return routes, kept


def weighted_locality(measures: dict[str, Floats]) -> Floats:
    """Return routes' mean accident factor by the people along them, or by length if none are."""
    by_length = _mean(measures["factor_m"], measures["length_m"], 1)
    return _mean(measures["crowd_factor_m"], measures["crowd_m"], by_length)


def _mean(total: Floats, weight: Floats, otherwise: Floats | float) -> Floats:
    return np.where(weight > 0.01, total / weight.clip(min=0.01), otherwise)


def _roots(steps: EdgeWeights, pairs: pd.DataFrame) -> Iterator[SearchRoot]:
    origin, destination = steps.graph.ends(pairs)
    # Searching from whichever end has more partners needs the fewest searches.
    from_origin = np.bincount(origin)[origin] > np.bincount(destination)[destination]
    for outward in np.unique(from_origin):
        roots, targets = (origin, destination) if outward else (destination, origin)
        served = np.flatnonzero(from_origin == outward)
        for root, members in pd.Series(served).groupby(roots[served]).indices.items():
            yield SearchRoot(served[members], bool(outward), int(root), targets[served[members]])


def _search_all(
    inputs: SearchInputs, roots: list[SearchRoot], workers: Workers | None
) -> list[SearchResult]:
    """Search from all the roots, here or on workers."""
    if workers is None:
        return explore(inputs, roots)
    count = min(workers.core_count(), len(roots))
    parts = workers.map("routes", explore, inputs, [roots[n::count] for n in range(count)])
    return list(itertools.chain(*parts))


def _search(inputs: SearchInputs, roots: list[SearchRoot]) -> Iterator[SearchResult]:
    for outward in sorted({root.from_origin for root in roots}):
        same_way = [root for root in roots if root.from_origin == outward]
        for blend, search in enumerate(inputs.searches(outward=outward)):
            yield from on_all_cores(partial(inputs.search_from, search, blend), same_way)


def _without_stops(arc: Ints, parent: Ints, leaf: Ints) -> PathTree:
    """Return a tree of arcs alone, without each path's last step into its stop."""
    is_kept = arc >= 0
    number = np.append(np.cumsum(is_kept) - 1, -1)
    arc, kept_parent = arc[is_kept].astype(np.int32), number[parent[is_kept]].astype(np.int32)
    return PathTree(arc, kept_parent, number[parent[leaf]])


def _used_lines(arcs: RoadArcs, results: list[SearchResult]) -> tuple[Polylines, Ints, Bools]:
    """Return the shapes that paths use, each arc's index among them, and whether it has one."""
    is_used = np.zeros(arcs.line.max() + 1, dtype=bool)
    for result in results:
        is_used[arcs.line[result.tree.arc]] = True
    shape = (np.cumsum(is_used) - 1).clip(min=0)[arcs.line]
    return arcs.shapes(np.flatnonzero(is_used)), shape, is_used[arcs.line]


def _arc_measures(
    arcs: RoadArcs, exposure: RoadExposure, results: list[SearchResult]
) -> dict[str, Floats]:
    """Return, for each arc, the measures that add up along a path."""
    (shapes, shape, is_used), driving = _used_lines(arcs, results), exposure.driving
    length_m, boards = shapes.length_m[shape], boardings(arcs, driving)
    on_land, kmh = ~arcs.of_road(driving.is_ferry), arcs.of_direction(driving.kmh)
    return {
        **exposure.weighted_arcs_m(arcs, is_used),
        "length_m": length_m,
        "uncovered_m": exposure.uncovered_m(shapes)[shape] * on_land,
        "hours": length_m / 1000 / kmh + boards * driving.ferry_wait_hours,
        "fare": boards * float(driving.ferry_fare),
        "back_street_m": length_m * arcs.of_road(np.isin(driving.kind, BACK_STREETS)),
        "unfit_m": length_m * arcs.of_road(driving.penalty >= _UNFIT_PENALTY),
    }


def _paths(arcs: RoadArcs, result: SearchResult, kept: Bools, route_id: Ints) -> pd.DataFrame:
    """Return the roads of a search's kept routes, in the `routes` table's shared form."""
    (arc, parent, leaves), (pairs, from_origin, *_) = result.tree, result.root
    is_kept = kept[pairs, result.blend]
    leaves, ids = leaves[is_kept], route_id[pairs[is_kept], result.blend]
    is_road, enters = arcs.on_road[arc], arcs.enters[arc]
    roads, facts = shortest_paths.share_roads(parent, arcs.road[arc] * enters, leaves)
    size, shared_with, shared_from, beside_root = facts.T
    beside_leaf = parent[leaves]
    # Where both stops join at one place there is no road arc, and the join stands in for both.
    beside_root = np.where(is_road[beside_leaf], beside_root, beside_leaf)
    first, last = (beside_root, beside_leaf) if from_origin else (beside_leaf, beside_root)
    columns = {
        "first_road": np.where(enters[first], 0, arcs.road[arc[first]]),
        "roads": np.split(roads.astype(np.int32), starts(size)[1:])[:-1],
        "shares_route": np.where(shared_with < 0, -1, ids[shared_with]),
        "shares_from": shared_from,
        "is_backwards": from_origin,
        "skipped_m": arcs.unused_m[0, arc[first]],
        "unused_m": arcs.unused_m[1, arc[last]],
    }
    return pd.DataFrame(columns, index=ids)
