"""The lanes of a program, by source and by bundle, and the links that tie them to their gates."""

import numpy as np
from scipy import sparse

from planner.milp.program import Floats, Indices, Program, Rows
from planner.milp.structure import Structure

_LINK_TOLERANCE = 0.01
_AJAR = 0.01


class Lanes:
    """Answers questions about lanes. It keeps no record of which are in use."""

    def __init__(self, program: Program, structure: Structure) -> None:
        self._structure = structure
        self.optional = (structure.source >= 0) & (program.lower == 0)
        lanes = np.flatnonzero(structure.bundle >= 0)
        bundle, count = structure.bundle[lanes], len(structure.bundle_most)
        self._members = sparse.csr_array(
            (np.ones(len(lanes)), (bundle, lanes)), (count, program.size)
        )
        self._gates_by_column = structure.gates.T
        self._gate = np.full(count, -1)
        self._gate[bundle] = structure.gate[lanes]
        self._linkable = (self._gate >= 0) & np.isfinite(structure.bundle_most)
        # The most that each lane can carry, which is also the most that its source can send.
        self.most: Floats = np.append(structure.bundle_most, np.inf)[structure.bundle]
        # Sizes follow what must move. An upper bound may be a stand-in for no limit at all.
        needed = program.rows.lower[abs(program.rows.matrix) @ ~program.integer > 0]
        typical = float(np.median(needed[needed > 0])) if (needed > 0).any() else 1.0
        flow_sizes = np.where(structure.bundle < 0, typical, np.minimum(self.most, 30 * typical))
        self.sizes: Floats = np.where(program.integer, 1.0, flow_sizes)
        self._by_cost = self.best(np.flatnonzero(self.optional), program.cost, count)

    def best(self, lanes: Indices, score: Floats, count: int) -> Indices:
        """The `count` lowest-scoring lanes of each source, with one route of a bundle at most."""
        lanes = lanes[np.argsort(score[lanes], kind="stable")]
        lanes = lanes[np.sort(np.unique(self._structure.bundle[lanes], return_index=True)[1])]
        lanes = lanes[np.argsort(self._structure.source[lanes], kind="stable")]
        sources = self._structure.source[lanes]
        return lanes[np.arange(len(lanes)) - np.searchsorted(sources, sources) < count]

    def openings(self, upper: Floats) -> Floats:
        """How far each variable's gate can open under these upper bounds, from 0 to 1."""
        by_gate: Floats = np.append(np.minimum(self._structure.gates @ upper, 1), 1)
        return by_gate[self._structure.gate]

    def ways_out(self, waiting: np.ndarray, openings: Floats) -> Indices:
        """Two cheap open lanes for each source whose lanes in use are all shut."""
        source, lanes = self._structure.source, self._by_cost
        held = lanes[~waiting[lanes] & (openings[lanes] > 0)]
        served = np.bincount(source[held], minlength=source.max(initial=0) + 1) > 0
        lanes = lanes[(openings[lanes] > 0) & ~served[source[lanes]]]
        return lanes[np.arange(len(lanes)) - np.searchsorted(source[lanes], source[lanes]) < 2]

    def enough_ways_out(self, waiting: np.ndarray, opened: Floats) -> Indices:
        """Cheap lanes for each source that its lanes in use, so far `opened`, cannot empty."""
        source, gate, lanes = self._structure.source, self._structure.gate, self._by_cost
        lanes = lanes[opened[gate[lanes]] >= _AJAR]
        held = lanes[~waiting[lanes]]
        ways = np.bincount(source[held], opened[gate[held]], source.max(initial=0) + 1)
        lanes = lanes[waiting[lanes] & (ways[source[lanes]] < 1 - _AJAR)]
        before = np.cumsum(opened[gate[lanes]]) - opened[gate[lanes]]
        before -= before[np.searchsorted(source[lanes], source[lanes])]
        return np.asarray(lanes[ways[source[lanes]] + before < 1.2])

    def violated_links(self, x: Floats) -> Indices:
        """The bundles that carry a larger share of their most than their gates are open."""
        sent = self._members @ x
        bundles = np.flatnonzero(self._linkable & (sent > 0))
        opened = (self._structure.gates @ x)[self._gate[bundles]]
        allowed = self._structure.bundle_most[bundles] * (opened + _LINK_TOLERANCE)
        return np.asarray(bundles[sent[bundles] > allowed])

    def link_rows(self, bundles: Indices) -> Rows:
        """Bundle <= most x gate."""
        most = sparse.diags_array(self._structure.bundle_most[bundles])
        gates = self._structure.gates[self._gate[bundles]]
        return Rows.of(self._members[bundles] - most @ gates, upper=0)

    def link_prices(self, bundles: Indices, duals: Floats) -> Floats:
        """`duals @ link_rows(bundles).matrix`, without building the rows."""
        by_bundle, gates = np.zeros(len(self._gate) + 1), self._structure.gates
        by_bundle[bundles] = duals
        rents = duals * self._structure.bundle_most[bundles]
        by_gate = np.bincount(self._gate[bundles], rents, gates.shape[0])
        return np.asarray(by_bundle[self._structure.bundle] - self._gates_by_column @ by_gate)
