"""Find the routes between pairs of stops, and measure them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from geodata.arrays import Bools, Floats, Ints, starts
from geodata.compiled import on_all_cores
from geodata.population.dots import Dots
from geodata.population.exposure import bands
from geodata.progress import tracked
from geodata.routing import alternatives
from geodata.routing.arcs import Arcs
from geodata.routing.surroundings import Surroundings
from geodata.routing.trees import Search, Tree, add_up, count_people, share_roads
from geodata.routing.turns import Bans
from geodata.routing.weights import Steps, boardings
from geodata.tracks import Track


class Workers(Protocol):
    """Other processes, which have nothing but what they are sent."""

    def core_count(self) -> int:
        """How many calls they can work on at once."""

    def map(
        self, title: str, function: Callable[[Any, Any], Any], common: Any, items: Sequence[Any]
    ) -> list[Any]:
        """`function(common, item)` for each item, in order."""


class _Ground(NamedTuple):
    """All that searching and counting need."""

    arcs: Arcs
    steps: Steps
    blends: Floats
    crowds: tuple[Dots, Dots]  # The counted people and the assumed ones.
    band_m: float


class _Root(NamedTuple):
    """A `vertex` to search from, and the `targets` at the other ends of its `pairs`."""

    pairs: Ints
    from_origin: bool
    vertex: int
    targets: Ints


class _Fan(NamedTuple):
    """The `pairs` that one search serves: from their origin, or else from their destination.

    `turning` has the effort of each pair's route, turns included, and its number of U-turns.
    """

    pairs: Ints
    blend: int
    from_origin: bool
    tree: Tree
    turning: Floats


class _Used(NamedTuple):
    """The lines that some path uses, each arc's place among them, and whether it has one."""

    shapes: Track
    shape: Ints
    is_used: Bools


def find_routes(
    arcs: Arcs,
    bans: Bans,
    surroundings: Surroundings,
    pairs: pd.DataFrame,
    *,
    most_routes: int,
    workers: Workers | None = None,
) -> pd.DataFrame:
    """The rows of the warehouse's `routes` table for pairs of `from_stop` and `to_stop`."""
    blends, steps = alternatives.blends(most_routes), Steps.of(arcs, bans, surroundings)
    ground = _Ground(arcs, steps, blends, surroundings.crowds, surroundings.band_m)
    fans, used, crowds = _explore(ground, list(_roots(steps, pairs)), workers)
    by_arc = _arc_measures(arcs, surroundings, used)
    names = [*by_arc, "people", "assumed_people", "effort_m", "u_turns"]
    measures = np.column_stack([*by_arc.values()])
    sums = np.empty((len(names), len(pairs), len(blends)))
    for fan, crowd in zip(fans, crowds, strict=True):
        arc, parent, leaf = fan.tree
        along = add_up(parent, arc, measures)[leaf]
        sums[:, fan.pairs, fan.blend] = np.column_stack([along, crowd, fan.turning]).T
    routes, kept = _chosen(pairs, dict(zip(names, sums, strict=True)), surroundings, most_routes)
    route_id = np.cumsum(kept).reshape(kept.shape) - 1
    return routes.join(pd.concat([_paths(arcs, fan, kept, route_id) for fan in fans]))


def direct_routes(lines: Track, surroundings: Surroundings, pairs: pd.DataFrame) -> pd.DataFrame:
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
    routes, _ = _chosen(pairs, {name: own[:, None] for name, own in found.items()}, surroundings, 1)
    return routes.assign(
        first_road=0,
        roads=[np.zeros(0, np.int32)] * len(routes),
        shares_route=-1,
        shares_from=0,
        is_backwards=False,
        skipped_m=0.0,
        unused_m=0.0,
    )


def _chosen(
    pairs: pd.DataFrame, found: dict[str, Floats], surroundings: Surroundings, most_routes: int
) -> tuple[pd.DataFrame, Bools]:
    """The routes worth keeping, and which they are. `found` has each measure by pair and blend."""
    driving, length_m = surroundings.driving, found["length_m"]
    by_length = _mean(found["factor_m"], length_m, 1)
    locality = _mean(found["crowd_factor_m"], found["crowd_m"], by_length)
    risk = (found["people"] + found["assumed_people"]) * locality
    allowed = alternatives.drivable(found["hours"], found["unfit_m"], driving.max_detour)
    kept = alternatives.choose(found["effort_m"], risk, most_routes, allowed)
    routes = pairs.iloc[np.nonzero(kept)[0]].reset_index(drop=True)
    routes = routes.assign(
        route_id=routes.index,
        route=alternatives.names(found["effort_m"], kept, driving.first_route),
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


def _roots(steps: Steps, pairs: pd.DataFrame) -> Iterator[_Root]:
    origin, destination = steps.graph.ends(pairs)
    # Searching from whichever end has more partners needs the fewest searches.
    from_origin = np.bincount(origin)[origin] > np.bincount(destination)[destination]
    for outward in np.unique(from_origin):
        roots, targets = (origin, destination) if outward else (destination, origin)
        served = np.flatnonzero(from_origin == outward)
        for root, members in pd.Series(served).groupby(roots[served]).indices.items():
            yield _Root(served[members], bool(outward), int(root), targets[served[members]])


def _explore(
    ground: _Ground, roots: list[_Root], workers: Workers | None
) -> tuple[list[_Fan], _Used, list[Floats]]:
    """The fans, their lines, and the people along the path to each leaf.

    Trees and people do not depend on which roots are taken together. Lengths do, in their last
    bits, so those are never left to the workers.
    """
    if workers is None:
        searches = len(roots) * len(ground.blends)
        fans = list(tracked("Searching the roads", _search(ground, roots), searches))
        used = _used(ground.arcs, fans)
        return fans, used, _count(ground, fans, used)
    count = min(workers.core_count(), len(roots))
    parts = workers.map("routes", _explore_part, ground, [roots[n::count] for n in range(count)])
    fans = [fan for some, _ in parts for fan in some]
    return fans, _used(ground.arcs, fans), [crowd for _, some in parts for crowd in some]


def _explore_part(ground: _Ground, roots: list[_Root]) -> tuple[list[_Fan], list[Floats]]:
    fans, _, crowds = _explore(ground, roots, None)
    return fans, crowds


def _search(ground: _Ground, roots: list[_Root]) -> Iterator[_Fan]:
    steps, graph = ground.steps, ground.steps.graph
    turning = np.column_stack([steps.effort_m, steps.is_u_turn])

    def fan(search: Search, blend: int, root: _Root) -> _Fan:
        step, parent, leaf = search.paths(root.vertex, root.targets)
        vertex = (graph.head if root.from_origin else graph.tail)[step]
        tree = _without_stops(graph.arc[vertex], parent, leaf)
        return _Fan(root.pairs, blend, root.from_origin, tree, add_up(parent, step, turning)[leaf])

    for outward in sorted({root.from_origin for root in roots}):
        ends = (graph.tail, graph.head) if outward else (graph.head, graph.tail)
        own = [root for root in roots if root.from_origin == outward]
        for number, blend in enumerate(ground.blends):
            search = Search.of(*ends, steps.weights(blend), len(graph.arc))
            yield from on_all_cores(partial(fan, search, number), own)


def _without_stops(arc: Ints, parent: Ints, leaf: Ints) -> Tree:
    """A tree of arcs alone. The last step of each path, into its stop, has none."""
    is_kept = arc >= 0
    number = np.append(np.cumsum(is_kept) - 1, -1)
    return Tree(
        arc[is_kept].astype(np.int32),
        number[parent[is_kept]].astype(np.int32),
        number[parent[leaf]],
    )


def _used(arcs: Arcs, fans: list[_Fan]) -> _Used:
    is_used = np.zeros(arcs.line.max() + 1, dtype=bool)
    for fan in fans:
        is_used[arcs.line[fan.tree.arc]] = True
    shape = (np.cumsum(is_used) - 1).clip(min=0)[arcs.line]
    return _Used(arcs.shapes(np.flatnonzero(is_used)), shape, is_used[arcs.line])


def _count(ground: _Ground, fans: list[_Fan], used: _Used) -> list[Floats]:
    near = [(bands(dots, used.shapes, ground.band_m), dots.people_each) for dots in ground.crowds]

    def count(fan: _Fan) -> Floats:
        arc, parent, leaf = fan.tree
        return np.column_stack([count_people(parent, used.shape[arc], *own)[leaf] for own in near])

    return list(tracked("Counting the people", on_all_cores(count, fans), len(fans)))


def _arc_measures(arcs: Arcs, surroundings: Surroundings, used: _Used) -> dict[str, Floats]:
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


def _paths(arcs: Arcs, fan: _Fan, kept: Bools, route_id: Ints) -> pd.DataFrame:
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
