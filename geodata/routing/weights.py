"""What a route's every step weighs in the search, and what it adds to the route's measures."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from geodata.arrays import Bools, Floats, Ints
from geodata.roads.access import Access
from geodata.routing.arcs import Arcs
from geodata.routing.driving import Driving
from geodata.routing.surroundings import Surroundings
from geodata.routing.turns import Bans, Turns

# With `prefer_designated`, a kilometre off the signed routes counts as this many on them.
_UNDESIGNATED_FACTOR = 3
# To the search for alternatives, each point of a road's penalty is as bad as this many times the
# average crowd. Otherwise every empty lane would look safe.
_CROWDS_PER_PENALTY = 5


@dataclass(frozen=True)
class TurnGraph:
    """The graph that is searched: the turns, then the steps out of and into each stop.

    Each vertex has the `arc` that is driven there. The stops' vertices come last, with the arc -1,
    and `departure` and `arrival` give them by stop.
    """

    arc: Ints
    tail: Ints
    head: Ints
    departure: pd.Series
    arrival: pd.Series

    @classmethod
    def of(cls, arcs: Arcs, bans: Bans) -> Self:
        turns = Turns.of(arcs.tail, arcs.head, arcs.road * arcs.on_road, arcs.enters, bans)
        first_node = int(arcs.departure.min())
        leaving, coming = (np.flatnonzero(node >= first_node) for node in (arcs.tail, arcs.head))
        shift = len(turns.arc) - first_node
        return cls(
            arc=np.append(turns.arc, np.full(arcs.node_count - first_node, -1)),
            tail=np.concatenate([turns.tail, arcs.tail[leaving] + shift, coming]),
            head=np.concatenate([turns.head, leaving, arcs.head[coming] + shift]),
            departure=arcs.departure + shift,
            arrival=arcs.arrival + shift,
        )

    def ends(self, pairs: pd.DataFrame) -> tuple[Ints, Ints]:
        """The vertices of each pair's `from_stop` and `to_stop`."""
        origin, destination = self.departure[pairs["from_stop"]], self.arrival[pairs["to_stop"]]
        return origin.to_numpy(), destination.to_numpy()


@dataclass(frozen=True)
class Steps:
    """What each edge of a `graph` weighs: the turn, and the arc that it leads into."""

    graph: TurnGraph
    effort_m: Floats
    exposure_m: Floats
    is_u_turn: Bools
    enters_local: Bools

    @classmethod
    def of(cls, arcs: Arcs, bans: Bans, surroundings: Surroundings) -> Self:
        graph, driving = TurnGraph.of(arcs, bans), surroundings.driving
        before, into = graph.arc[graph.tail], graph.arc[graph.head]
        is_turn, into = (before >= 0) & (into >= 0), into[into >= 0]
        before, onward = before[is_turn], into[: is_turn.sum()]
        turn_m = driving.turn_effort_m(arcs.turn_degrees(before, onward))
        effort_m, exposure_m = _burdens(arcs, driving, surroundings)
        road, is_local = arcs.road * arcs.on_road, arcs.access == Access.LOCAL
        is_open = arcs.on_road & ~is_local

        def padded(values: np.ndarray) -> np.ndarray:
            return np.pad(values, (0, len(graph.tail) - len(values)))

        return cls(
            graph=graph,
            effort_m=padded(effort_m[into]) + padded(turn_m),
            exposure_m=padded(exposure_m[into]) + padded(turn_m),
            is_u_turn=padded((road[onward] == -road[before]) & arcs.on_road[onward]),
            enters_local=padded(
                is_local[onward] & (is_open[before] | arcs.leaves_through_road[onward])
            ),
        )

    def weights(self, blend: float) -> Floats:
        """Effort plus `blend` times exposure, for one search."""
        weight: Floats = self.effort_m + blend * self.exposure_m
        # These outweigh any detour, so a route takes them only when it must. Turning from an
        # open road into a destination-only one, or crossing into one, is for where the route ends.
        last_resort = weight.sum() + 1
        weight[self.is_u_turn] += last_resort
        weight[self.enters_local] += 4 * last_resort
        return weight


def boardings(arcs: Arcs, driving: Driving) -> Bools:
    """The arcs on which a ferry leaves a berth."""
    afloat = arcs.of_road(driving.is_ferry)
    boards: Bools = afloat & np.isin(arcs.tail, arcs.head[~afloat])
    return boards


def _burdens(arcs: Arcs, driving: Driving, surroundings: Surroundings) -> tuple[Floats, Floats]:
    """The effort of each arc, and its exposure as metres past the average crowd."""
    effort_m = arcs.length_m * arcs.of_direction(driving.effort_per_m)
    effort_m += boardings(arcs, driving) * driving.ferry_wait_hours * driving.effort_per_hour
    exposure_m = surroundings.exposure_m(*np.sort([arcs.from_m, arcs.to_m], axis=0))
    exposure_m += arcs.length_m * (arcs.of_road(driving.penalty) - 1) * _CROWDS_PER_PENALTY
    is_signed = arcs.access == Access.DESIGNATED
    factor = np.where(is_signed.any() & ~is_signed & arcs.on_road, _UNDESIGNATED_FACTOR, 1)
    return effort_m * factor, exposure_m * factor
