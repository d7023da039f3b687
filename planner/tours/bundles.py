"""PyVRP's problem with the stops that a tour makes in turn within one crowd as a single client."""

from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyvrp
from pyvrp.constants import MAX_VALUE

from planner.milp.program import Indices


class Bundles(NamedTuple):
    """`members` has the sources of each bundle in the order of their visits, by client number."""

    members: list[list[int]]
    depot_count: int

    @classmethod
    def along(cls, tours: list[list[int]], crowd: Indices, depot_count: int) -> "Bundles":
        """Each unbroken run of stops in one crowd."""
        runs = [list(run) for tour in tours for _, run in groupby(tour, crowd.__getitem__)]
        return cls(runs, depot_count)

    def between(self, matrix: Indices) -> Indices:
        """A matrix of depots and sources, as one of depots and bundles: last stop to first."""
        depots = np.arange(self.depot_count)
        lasts, firsts = (
            np.append(depots, [self.depot_count + own[end] for own in self.members])
            for end in (-1, 0)
        )
        return np.asarray(matrix[np.ix_(lasts, firsts)])

    def problem(self, data: pyvrp.ProblemData) -> pyvrp.ProblemData:
        """The problem in which each solution has just the value, loads and hours of its stops."""
        loads = np.array([client.delivery[0] for client in data.clients()])
        services = np.array([client.service_duration for client in data.clients()])
        clients = [
            pyvrp.Client(at, [loads[own].sum()], service_duration=services[own].sum())
            for at, own in enumerate(self.members, start=self.depot_count)
        ]
        return data.replace(
            locations=data.locations()[: self.depot_count + len(clients)],
            clients=clients,
            distance_matrices=[*map(self._through, data.distance_matrices())],
            duration_matrices=[*map(self._through, data.duration_matrices())],
        )

    def _through(self, matrix: Any) -> Any:
        """Reaching a bundle includes the legs within it."""
        legs = matrix[self.depot_count :, self.depot_count :]
        within = [legs[own[:-1], own[1:]].sum() for own in self.members]
        through = self.between(matrix) + np.append(np.zeros(self.depot_count, dtype=int), within)
        np.fill_diagonal(through, 0)
        return np.asarray(through.clip(max=MAX_VALUE))
