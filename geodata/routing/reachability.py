"""Which stops a truck can reach from which, on roads that closures have cut."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from geodata.arrays import Bools
from geodata.routing.arcs import Arcs
from geodata.routing.network import Network
from geodata.routing.weights import TurnGraph


def has_way(network: Network, joins: pd.DataFrame, pairs: pd.DataFrame) -> Bools:
    """Whether a route leads from each `from_stop` to its `to_stop`. A stop may have no `joins`."""
    found = np.zeros(len(pairs), dtype=bool)
    joined = np.flatnonzero(pairs[["from_stop", "to_stop"]].isin({*joins["stop"]}).all(axis=1))
    if not len(joined):
        return found
    graph = TurnGraph.of(Arcs.of(network, joins), network.bans)
    edges = coo_array((np.ones(len(graph.tail)), (graph.tail, graph.head)), (len(graph.arc),) * 2)
    # Nearly all roads lead to each other, so the graph of such groups is small.
    groups, group = connected_components(edges, connection="strong")
    between = coo_array((edges.data, (group[graph.tail], group[graph.head])), (groups,) * 2).tocsr()
    origin, destination = (group[ends] for ends in graph.ends(pairs.iloc[joined]))
    for start, members in pd.Series(origin).groupby(origin).indices.items():
        reached = breadth_first_order(between, start, return_predecessors=False)
        found[joined[members]] = np.isin(destination[members], reached)
    return found
