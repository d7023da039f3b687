"""Ferries: the way to their berths, and which of them would serve an island."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from geodata.arrays import Floats
from geodata.inputs.problems import listing
from geodata.roads.access import Access, judge
from geodata.roads.tags import is_ferry
from geodata.routing.nearest import LinkFinder
from geodata.routing.network import Network

# A ferry that ends this near to an island's roads is worth naming.
_BERTH_M = 500


def with_open_berths(network: Network) -> Network:
    """Open the shortest way from the through roads to each berth, and back.

    A port's roads are mostly for access only, and access to the ferry is what they are for.
    """
    links, afloat = network.links, network.by_link(is_ferry)
    if not (sails := afloat & network.usable).any():
        return network
    ashore = replace(network, links=links.where(~afloat))
    through = np.flatnonzero(ashore.through_network >= 0)
    if not len(through):
        return network
    link, against, tail, head = ashore.arcs()
    road, length_m = ashore.links.road[link], (ashore.links.end_m - ashore.links.start_m)[link]
    access = network.access.copy()
    for start, end in ((tail, head), (head, tail)):
        graph = csr_array((length_m + 1e-6, (start, end)), shape=(links.node_count,) * 2)
        before = dijkstra(graph, indices=through, min_only=True, return_predecessors=True)[1]
        is_passed = np.zeros(links.node_count, dtype=bool)
        for node in {*links.start_node[sails], *links.end_node[sails]}:
            while before[node] >= 0:
                is_passed[node], node = True, before[node]
        used = is_passed[end] & (before[end] == start)
        np.maximum.at(access, (road[used], against[used]), Access.OPEN)
    return replace(network, access=access)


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
    for road in ferries:
        takes_it = judge(tag_sets[tag_set[road]], aboard, "forward").access > Access.CLOSED
        name = roads.table["name"].iloc[road]
        names[takes_it][f"'{name}'" if name else "without a name"] = None
    if names[True] and not network.truck.takes_ferries:
        return f"The ferry {listing(names[True])} calls there: add ferries = true to [region]."
    if names[True]:
        return (
            f"The ferry {listing(names[True])} calls there, but no usable road joins both berths."
        )
    if names[False]:
        return f"The ferry {listing(names[False])} calls there, but is not tagged for this truck."
    return ""
