"""Find the routes between pairs of stops, and measure them."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from geodata.arrays import Bools, Floats, Ints, starts
from geodata.population.dots import Dots
from geodata.population.exposure import bands
from geodata.progress import tracked
from geodata.routing import alternatives
from geodata.routing.arcs import Arcs
from geodata.routing.surroundings import Surroundings
from geodata.routing.trees import Search, Tree, add_up, count_people, share_roads
from geodata.tracks import Track

_MEASURES = ("length_m", "counted_m", "locality_m", "uncovered_m", "people")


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
    blends: Floats
    dots: Dots
    band_m: float


class _Root(NamedTuple):
    """A `node` to search from, and the `targets` at the other ends of its `pairs`."""

    pairs: Ints
    from_origin: bool
    node: int
    targets: Ints


class _Fan(NamedTuple):
    """The `pairs` that one search serves: from their origin, or else from their destination."""

    pairs: Ints
    blend: int
    from_origin: bool
    tree: Tree


class _Used(NamedTuple):
    """The lines that some path uses, and each arc's place among them."""

    shapes: Track
    shape: Ints


def find_routes(
    arcs: Arcs,
    surroundings: Surroundings,
    pairs: pd.DataFrame,
    most_routes: int,
    workers: Workers | None = None,
) -> pd.DataFrame:
    """The rows of the warehouse's `routes` table for pairs of `from_stop` and `to_stop`."""
    blends = alternatives.blends(most_routes)
    ground = _Ground(arcs, blends, surroundings.dots, surroundings.band_m)
    fans, used, crowds = _explore(ground, list(_roots(arcs, pairs)), workers)
    by_arc = _arc_measures(arcs, surroundings, used)
    found = np.empty((len(pairs), len(blends), len(_MEASURES)))
    for fan, crowd in zip(fans, crowds, strict=True):
        arc, parent, leaf = fan.tree
        found[fan.pairs, fan.blend] = np.column_stack([add_up(parent, arc, by_arc)[leaf], crowd])
    length_m, counted_m, locality_m, uncovered_m, people = np.moveaxis(found, -1, 0)
    locality = np.divide(locality_m, length_m, out=np.ones_like(length_m), where=length_m > 0.01)
    kept = alternatives.choose(counted_m, people * locality, most_routes)
    pair = np.nonzero(kept)[0]
    routes = pairs.iloc[pair].reset_index(drop=True)
    routes = routes.assign(
        route_id=routes.index,
        route=alternatives.names(counted_m, kept),
        km=(length_m[kept] / 1000).round(6),
        people=people[kept].round(2),
        locality=locality[kept].round(6),
        uncovered_km=uncovered_m[kept] / 1000,
    )
    route_id = np.cumsum(kept).reshape(kept.shape) - 1
    return routes.join(pd.concat([_paths(arcs, fan, kept, route_id) for fan in fans]))


def _roots(arcs: Arcs, pairs: pd.DataFrame) -> Iterator[_Root]:
    origin = arcs.departure[pairs["from_stop"]].to_numpy()
    destination = arcs.arrival[pairs["to_stop"]].to_numpy()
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
    arcs = ground.arcs
    for outward in sorted({root.from_origin for root in roots}):
        ends = (arcs.tail, arcs.head) if outward else (arcs.head, arcs.tail)
        for number, blend in enumerate(ground.blends):
            search = Search.of(*ends, arcs.weights(blend))
            for root in roots:
                if root.from_origin == outward:
                    yield _Fan(root.pairs, number, outward, search.tree(root.node, root.targets))


def _used(arcs: Arcs, fans: list[_Fan]) -> _Used:
    is_used = np.zeros(arcs.line.max() + 1, dtype=bool)
    for fan in fans:
        is_used[arcs.line[fan.tree.arc]] = True
    return _Used(
        arcs.shapes(np.flatnonzero(is_used)), (np.cumsum(is_used) - 1).clip(min=0)[arcs.line]
    )


def _count(ground: _Ground, fans: list[_Fan], used: _Used) -> list[Floats]:
    near = bands(ground.dots, used.shapes, ground.band_m)

    def count(fan: _Fan) -> Floats:
        arc, parent, leaf = fan.tree
        return count_people(parent, used.shape[arc], near, ground.dots.people_each)[leaf]

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        return list(tracked("Counting the people", pool.map(count, fans), len(fans)))


def _arc_measures(arcs: Arcs, surroundings: Surroundings, used: _Used) -> Floats:
    """The `_MEASURES` that add up along a path."""
    shapes, shape = used
    return np.column_stack(
        [
            shapes.length_m[shape],
            shapes.length_m[shape] * arcs.factor,
            surroundings.locality_m(shapes)[shape],
            surroundings.uncovered_m(shapes)[shape],
        ]
    )


def _paths(arcs: Arcs, fan: _Fan, kept: Bools, route_id: Ints) -> pd.DataFrame:
    """The roads of a fan's kept routes, in the shared form that the `routes` table describes."""
    arc, parent, leaves = fan.tree
    is_kept = kept[fan.pairs, fan.blend]
    leaves, ids = leaves[is_kept], route_id[fan.pairs[is_kept], fan.blend]
    # Stops cut a road into several arcs. It is listed at the one that enters it.
    is_road = arcs.line[arc] < arcs.link_count
    enters = is_road & (arcs.skipped_m(arc) == 0)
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
