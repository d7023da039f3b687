"""Ferries: the way to their berths, and which of them would serve an island."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from geodata.arrays import Floats, Ints
from geodata.messages import listing
from geodata.roads.access import Access, judge
from geodata.roads.tags import DIRECTIONS, FERRY, Tags, for_customers, is_ferry
from geodata.routing.nearest import LinkFinder
from geodata.routing.network import Network

# A ferry that ends this near to an island's roads is worth naming.
_BERTH_M = 500


def with_open_berths(network: Network) -> Network:
    """Open the shortest way from the through roads to each berth, and back.

    A port's roads are mostly for access or for customers only, and the ferry is what they are for.
    A road for customers is taken only where no other leads to the berth.
    """
    links, afloat = network.links, network.by_link(is_ferry)
    if not (sails := afloat & network.usable).any():
        return network
    ashore = replace(network, links=links.where(~afloat))
    as_customer = replace(ashore, access=np.maximum(network.access, _for_customers(network)))
    link, against, tail, head = as_customer.arcs()
    road, cost_m = ashore.links.road[link], (ashore.links.end_m - ashore.links.start_m)[link] + 1e-6
    cost_m += (network.access[road, against] == Access.CLOSED) * cost_m.sum()
    # Of two roads between the same nodes, a sparse matrix would add up the costs.
    arcs = pd.DataFrame({"tail": tail, "head": head, "cost_m": cost_m}).sort_values("cost_m")
    best = arcs.drop_duplicates(["tail", "head"]).index.to_numpy()
    road, against, tail, head, cost_m = (own[best] for own in (road, against, tail, head, cost_m))
    graph = csr_array((cost_m, (tail, head)), shape=(links.node_count,) * 2)
    access, inland = network.access.copy(), _inland_nodes(ashore, graph)
    for searched, start, end in ((graph, tail, head), (graph.T, head, tail)):
        before = dijkstra(searched, indices=inland, min_only=True, return_predecessors=True)[1]
        is_passed = np.zeros(links.node_count, dtype=bool)
        for node in {*links.start_node[sails], *links.end_node[sails]}:
            while before[node] >= 0:
                is_passed[node], node = True, before[node]
        used = is_passed[end] & (before[end] == start)
        np.maximum.at(access, (road[used], against[used]), Access.OPEN)
    return replace(network, access=access)


def _for_customers(network: Network) -> np.ndarray:
    """The access to each road that is reserved for customers, as it is for one of them."""

    def access(tags: Tags) -> list[Access]:
        if (own := for_customers(tags)) == tags:
            return [Access.CLOSED] * 2
        return [min(judge(own, network.truck, to).access, Access.LOCAL) for to in DIRECTIONS]

    return network.roads.by_road(access).astype(network.access.dtype)


def _inland_nodes(ashore: Network, graph: csr_array) -> Ints:
    """The nodes of the through roads. On an island with none, those of its longest network."""
    land, links = connected_components(graph, directed=False)[1], ashore.links
    through = np.flatnonzero(ashore.through_network >= 0)
    roads = pd.DataFrame(
        {"node": links.start_node, "end": links.end_node, "land": land[links.start_node]}
    ).assign(component=ashore.component, length_m=links.end_m - links.start_m)
    roads = roads[(roads["component"] >= 0) & ~roads["land"].isin(land[through])]
    length_m = roads.groupby("component")["length_m"].transform("sum")
    longest = roads[length_m == length_m.groupby(roads["land"]).transform("max")]
    return np.union1d(through, longest[["node", "end"]].to_numpy())


def advice(finder: LinkFinder, lonlat: Floats) -> str:
    """A sentence on the ferries that call where a stranded place is, if any do."""
    network, roads = finder.network, finder.network.roads
    afloat = roads.by_road(is_ferry)
    island = network.component[finder.nearest(lonlat[None], network.component >= 0)["link"][0]]
    ferries = np.flatnonzero(afloat)
    ends = roads.track.locate(np.append(roads.track.start_m[ferries], roads.track.end_m[ferries]))
    if island < 0 or not len(ferries):
        return ""
    is_near = finder.nearest(ends, network.component == island)["distance_m"] <= _BERTH_M
    ferries = ferries[is_near.to_numpy().reshape(2, -1).any(axis=0)]
    aboard = replace(network.truck, takes_ferries=True)
    tag_set, tag_sets = roads.tag_sets
    names: dict[bool, dict[str, None]] = {True: {}, False: {}}
    bans: dict[str, None] = {}
    for road in ferries:
        tags, name = tag_sets[tag_set[road]], roads.table["name"].iloc[road]
        verdict = judge(tags, aboard, "forward")
        names[verdict.access > Access.CLOSED][f"'{name}'" if name else "without a name"] = None
        if verdict.key != FERRY:
            bans[f"{verdict.key}={tags.get(verdict.key, '')}"] = None
    if names[True] and not network.truck.takes_ferries:
        return f"The ferry {listing(names[True])} calls there: add ferries = true to [region]."
    if names[True]:
        return (
            f"The ferry {listing(names[True])} calls there, but no usable road joins both berths."
        )
    if names[False]:
        why = f": it has {listing(bans)}" if bans else ""
        return (
            f"The ferry {listing(names[False])} calls there, but is not tagged for this truck{why}."
        )
    return ""
