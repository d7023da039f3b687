"""Search again for the routes that a closure affects, and find the traffic on each road.

The roads are contracted once for all closures. A closure's routes are those that a refresh would
find with it, since every path that does not meet it is still the best for its blend.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from geodata.arrays import Bools, Floats, Ints, ranges
from geodata.compiled import on_all_cores
from geodata.linear_referencing import Polylines
from geodata.progress import tracked
from geodata.roads.road_graph import TOLERANCE_M
from geodata.roads.turn_restrictions import TurnBans
from geodata.routing.core_graph import CoreSearch
from geodata.routing.routes import (
    SearchResult,
    SearchRoot,
    explore,
    measure_routes,
    people_along,
    prepare_search,
    route_table,
)
from geodata.routing.search_graph import RoadArcs
from geodata.routing.weights import RoadExposure

OPEN = -1  # stands for the closure of nothing
# Paths are measured in batches of about so many steps, which bounds the memory.
_BATCH_STEPS = 4_000_000


class Rerouter:
    """The routes between some pairs of stops, as they are and with each of many closures.

    A table of routes has the measures of the warehouse's `routes`. Each route is known by its
    `closure`, its `pair`, which is a row of `pairs`, and its `blend`.
    """

    def __init__(
        self,
        arcs: RoadArcs,
        bans: TurnBans,
        exposure: RoadExposure,
        pairs: pd.DataFrame,
        most_routes: int,
    ) -> None:
        self._exposure, self._most_routes, self._pair_count = exposure, most_routes, len(pairs)
        self._inputs, roots = prepare_search(arcs, bans, exposure, pairs, most_routes)
        self._arcs, self._results = arcs, explore(self._inputs, roots)
        self._measures = self._measure(self._results, len(pairs))
        self._searches: dict[bool, list[CoreSearch]] = {}
        self._closed_edges: dict[int, Ints] = {}
        self._closed_routes: dict[int, Ints] = {}

    def routes(self) -> pd.DataFrame:
        """Return the routes while all roads are open."""
        pairs = pd.DataFrame({"closure": OPEN, "pair": np.arange(self._pair_count)})
        return self._route_table(pairs, self._measures)

    def detours(self, stretches: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """Yield in batches each `closure` and `pair` that it affects, and their routes, if any.

        `stretches` has the `closure`, `start_m` and `end_m` of all that is closed.
        """
        closed = self._closed_arcs(stretches)
        hits = pd.concat([self._hits(n, closed) for n in range(len(self._results))])
        if hits.empty:
            return
        self._contract(closed, hits.groupby(["closure", "result"]).ngroups)
        by_closure = hits.groupby("closure")
        batch: list[tuple[int, SearchRoot, SearchResult]] = []
        steps = 0
        for closure, rows in tracked("Finding detours", by_closure, by_closure.ngroups):
            wanted = list(self._parts(rows["result"].to_numpy(), rows["target"].to_numpy()))
            met = [blend * self._pair_count + root.pairs for root, blend in wanted]
            self._closed_routes[closure] = np.concatenate(met)
            for (root, _), result in zip(wanted, self._search(closure, wanted), strict=True):
                batch.append((closure, root, result))
                steps += len(result.tree.arc)
            if steps > _BATCH_STEPS:
                yield self._measured(batch)
                batch, steps = [], 0
        if batch:
            yield self._measured(batch)

    def are_closed(self, closure: int, pair: Ints, blend: Ints) -> Bools:
        """Mark the usual routes that meet one of the closures whose detours have been found."""
        return np.isin(blend * self._pair_count + pair, self._closed_routes.get(closure, ()))

    def traffic(self, closure: int, pair: Ints, blend: Ints, loads: Floats) -> pd.DataFrame:
        """Return the `road`, `start_m`, `end_m` and `loads` of each arc that some routes take."""
        by_route = np.zeros((self._pair_count, len(self._inputs.blends)))
        np.add.at(by_route, (pair, blend), loads)
        results = self._trees(closure, by_route != 0)
        arcs = self._arcs
        arc = np.concatenate([np.empty(0, int), *(result.tree.arc for result in results)])
        parts = (tree.carried(by_route[root.pairs, n]) for root, n, tree, _ in results)
        carried = np.concatenate([np.empty(0), *parts])
        is_loaded = (carried != 0) & arcs.on_road[arc]
        arc = arc[is_loaded]
        start_m, end_m = np.sort([arcs.from_m[arc], arcs.to_m[arc]], axis=0)
        stretches = {"road": np.abs(arcs.road[arc]) - 1, "start_m": start_m, "end_m": end_m}
        return pd.DataFrame({**stretches, "loads": carried[is_loaded]})

    def lines(self, routes: pd.DataFrame) -> tuple[Polylines, np.ndarray, list[np.ndarray]]:
        """Return the distinct lines of some routes, their classes, and each route's list."""
        arcs, paths = self._arcs, {}
        for closure, rows in routes.groupby("closure"):
            is_wanted = np.zeros((self._pair_count, len(self._inputs.blends)), dtype=bool)
            is_wanted[rows["pair"], rows["blend"]] = True
            for root, blend, tree, _ in self._trees(closure, is_wanted):
                targets = np.flatnonzero(is_wanted[root.pairs, blend])
                for pair, path in zip(root.pairs[targets], tree.paths(targets), strict=True):
                    paths[closure, pair, blend] = arcs.line[path]
        used = np.unique(np.concatenate([*paths.values()]))
        kinds = np.empty(arcs.line.max() + 1, dtype=object)
        kinds[arcs.line] = arcs.of_road(self._exposure.driving.kind)
        lists = {key: used.searchsorted(path).astype(np.int32) for key, path in paths.items()}
        keys = routes[["closure", "pair", "blend"]].itertuples(index=False)
        return arcs.shapes(used), kinds[used], [lists[key] for key in keys]

    def _trees(self, closure: int, is_wanted: Bools) -> list[SearchResult]:
        """Return searches that hold a closure's routes, which are marked by pair and blend."""
        masks = [is_wanted[root.pairs, blend] for root, blend, *_ in self._results]
        used = [(r, mask) for r, mask in zip(self._results, masks, strict=True) if mask.any()]
        if closure in self._closed_edges:
            return self._search(closure, [(r.root.where(mask), r.blend) for r, mask in used])
        return [result for result, _ in used]

    def _closed_arcs(self, stretches: pd.DataFrame) -> pd.DataFrame:
        """Return each `closure` with each `arc` that runs through one of its stretches."""
        arcs = self._arcs
        low_m, high_m = np.sort([arcs.from_m, arcs.to_m], axis=0)
        arc = np.flatnonzero(arcs.on_road)
        arc = arc[np.lexsort([high_m[arc], low_m[arc]])]
        first = high_m[arc].searchsorted(stretches["start_m"].to_numpy() + TOLERANCE_M)
        last = low_m[arc].searchsorted(stretches["end_m"].to_numpy() - TOLERANCE_M)
        stretch, place = ranges(first, np.maximum(first, last))
        closed = {"closure": stretches["closure"].to_numpy()[stretch], "arc": arc[place]}
        return pd.DataFrame(closed).drop_duplicates(ignore_index=True)

    def _hits(self, result: int, closed: pd.DataFrame) -> pd.DataFrame:
        """Return each `closure` with each `target` of a `result` whose path meets it."""
        tree = self._results[result].tree
        met = pd.DataFrame({"arc": tree.arc, "step": np.arange(len(tree.arc))}).merge(closed)
        # In depth-first order, the leaves beyond a step follow it without a gap.
        order, step = np.argsort(tree.leaf), met["step"].to_numpy()
        first = tree.leaf[order].searchsorted(step)
        count = tree.carried(np.ones(len(order)))[step].astype(np.int64)
        row, place = ranges(first, first + count)
        hits = {"closure": met["closure"].to_numpy()[row], "result": result, "target": order[place]}
        return pd.DataFrame(hits).drop_duplicates()

    def _contract(self, closed: pd.DataFrame, searches: int) -> None:
        """Contract the roads anew, leaving the turns into each closure as they are."""
        steps, blends, graph = self._inputs.steps, self._inputs.blends, self._inputs.steps.graph
        edge = np.flatnonzero(np.isin(graph.arc[graph.head], closed["arc"]))
        before, into = graph.arc[graph.tail[edge]], graph.arc[graph.head[edge]]
        turns = pd.DataFrame({"edge": edge, "before": before, "arc": into}).merge(closed)
        is_within = pd.MultiIndex.from_frame(turns[["closure", "before"]]).isin(
            pd.MultiIndex.from_frame(closed)
        )
        entries = turns[~is_within]
        core = steps.core(blends[0], blends[-1], searches, np.unique(entries["edge"]))
        self._inputs = self._inputs._replace(core=core)
        self._closed_edges = {n: edge.to_numpy() for n, edge in entries.groupby("closure")["edge"]}
        ways = {result.root.from_origin for result in self._results}
        self._searches = {way: list(self._inputs.searches(outward=way)) for way in ways}

    def _parts(self, result: Ints, target: Ints) -> Iterator[tuple[SearchRoot, int]]:
        """Yield the root and the blend of each of these results, with only these of its targets."""
        for number in np.unique(result):
            root, blend, *_ = self._results[number]
            yield root.where(target[result == number]), blend

    def _search(self, closure: int, wanted: Sequence[tuple[SearchRoot, int]]) -> list[SearchResult]:
        edges = self._closed_edges[closure]
        kinds = {(root.from_origin, blend) for root, blend in wanted}
        searches = {(way, blend): self._searches[way][blend].without(edges) for way, blend in kinds}

        def search(root_and_blend: tuple[SearchRoot, int]) -> SearchResult:
            root, blend = root_and_blend
            return self._inputs.search_from(searches[root.from_origin, blend], blend, root)

        return list(on_all_cores(search, wanted))

    def _measured(
        self, batch: list[tuple[int, SearchRoot, SearchResult]]
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the pairs and routes of some searches, each with its closure and all it sought."""
        count = self._pair_count
        keys = np.unique(np.concatenate([n * count + root.pairs for n, root, _ in batch]))
        pairs = pd.DataFrame({"closure": keys // count, "pair": keys % count})
        is_joined, results = np.zeros(len(keys), dtype=bool), []
        for closure, _, result in batch:
            if len(rows := keys.searchsorted(closure * count + result.root.pairs)):
                is_joined[rows] = True
                results.append(result._replace(root=result.root._replace(pairs=rows)))
        measures = {name: old[keys % count] for name, old in self._measures.items()}
        if results:
            new = self._measure(results, len(keys))
            measures = {n: np.where(np.isnan(new[n]), old, new[n]) for n, old in measures.items()}
        measures = {name: values[is_joined] for name, values in measures.items()}
        return pairs, self._route_table(pairs[is_joined], measures)

    def _measure(self, results: list[SearchResult], pair_count: int) -> dict[str, Floats]:
        people = list(people_along(self._arcs, self._exposure, results))
        shape = pair_count, len(self._inputs.blends)
        return measure_routes(self._arcs, self._exposure, results, people, shape)

    def _route_table(self, pairs: pd.DataFrame, measures: dict[str, Floats]) -> pd.DataFrame:
        routes, kept = route_table(pairs, measures, self._exposure, self._most_routes)
        return routes.assign(blend=np.nonzero(kept)[1])
