"""The graph that is searched: stretches of road between nodes, which can be cut anywhere."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from geodata.arrays import Bools, Floats, Ints
from geodata.roads.layer import Roads

# Places nearer to each other than this along a road are the same place.
TOLERANCE_M = 0.01


@dataclass(frozen=True)
class Links:
    """Stretches of `road` (its row) between two odometer readings, in the odometer's order."""

    road: Ints
    start_m: Floats
    end_m: Floats
    start_node: Ints
    end_node: Ints

    @classmethod
    def of(cls, roads: Roads) -> Self:
        """One link for each whole road."""
        ends = (roads.table[name].to_numpy(np.int64) for name in ("from_node", "to_node"))
        return cls(np.arange(len(roads.table)), roads.track.start_m, roads.track.end_m, *ends)

    def __len__(self) -> int:
        return len(self.road)

    @property
    def node_count(self) -> int:
        return int(max(self.start_node.max(initial=-1), self.end_node.max(initial=-1))) + 1

    def where(self, kept: Bools) -> Self:
        return type(self)(*(getattr(self, field.name)[kept] for field in fields(self)))

    def at(self, at_m: Floats) -> Ints:
        """The link on which each reading lies."""
        return np.searchsorted(self.start_m, at_m + TOLERANCE_M, side="right") - 1

    def holds(self, at_m: Floats) -> Bools:
        """Whether each reading lies on a link, and not in a closed stretch between them."""
        holds: Bools = at_m <= np.append(self.end_m, -np.inf)[self.at(at_m)] + TOLERANCE_M
        return holds

    def cut(self, at_m: Floats) -> Self:
        """These links with a node at each of the readings, which must lie on them."""
        at_m = np.unique(at_m)
        link = self.at(at_m)
        inside = np.minimum(at_m - self.start_m[link], self.end_m[link] - at_m) > TOLERANCE_M
        inside &= np.diff(at_m, prepend=-np.inf) > TOLERANCE_M
        at_m, link = at_m[inside], link[inside]
        node = self.node_count + np.arange(len(at_m))
        return type(self)(
            np.insert(self.road, link, self.road[link]),
            np.insert(self.start_m, link + 1, at_m),
            np.insert(self.end_m, link, at_m),
            np.insert(self.start_node, link + 1, node),
            np.insert(self.end_node, link, node),
        )

    def node_at(self, at_m: Floats) -> Ints:
        """The node at each reading at which the links have been cut."""
        link = self.at(at_m)
        at_start = at_m - self.start_m[link] <= self.end_m[link] - at_m
        return np.where(at_start, self.start_node[link], self.end_node[link])
