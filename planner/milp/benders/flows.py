"""A program's flows in the form that subproblems need: sources, and the rows that couple them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from geodata.arrays import Bools, Floats, Ints
from planner.milp.program import Program, Rows
from planner.milp.relaxation import UnsuitedError
from planner.milp.search_data import Structure

LOOSE = 2  # A bound that follows from the rows is multiplied by this, so that it never binds.
_BOUND_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class Flows:
    """Continuous variables that each belong to a source, whose flows add up to its total at most.

    The first sources stand for `source_rows`, and must send exactly their totals. Every other row
    with flows is a coupling row `matrix @ flows + slack = limits - by_integer @ design`, with a
    slack from 0 to its `width`.

    Attributes:
        columns: Each flow's place in the program. Routes that only cost more are left out.
        cost, most, source: Of each flow.
        bundle, gate: Of each flow, or -1 if it is no lane with a bound.
        totals: Of each source.
        source_rows, rows: The numbers in the program of the two kinds of row.
        scale: What each coupling row was multiplied by, so that its entries are about 1.
        is_one_sided: Marks the coupling rows that have only one finite bound.
        is_linking: Marks the coupling inequalities that span several periods or scenarios.
        design: The integers, with the rows that have no flows.
    """

    columns: Ints
    cost: Floats
    most: Floats
    source: Ints
    bundle: Ints
    gate: Ints
    totals: Floats
    source_rows: Ints
    rows: Ints
    scale: Floats
    matrix: sparse.csr_array
    by_integer: sparse.csr_array
    limits: Floats
    widths: Floats
    is_one_sided: Bools
    is_linking: Bools
    design: Program

    def components(self, joins: Bools) -> tuple[Ints, Ints]:
        """Number the sets of sources that some rows join, and return the sets of both."""
        count, senders = len(self.totals), self.source[self.matrix.indices]
        firsts, sizes = senders[self.matrix.indptr[:-1]], np.diff(self.matrix.indptr)
        is_edge = np.repeat(joins, sizes)
        edges = np.repeat(firsts, sizes)[is_edge], senders[is_edge]
        graph = sparse.coo_array((np.ones(len(edges[0]), dtype=bool), edges), (count, count))
        labels = csgraph.connected_components(graph, directed=False)[1].astype(int)
        # Sources that no row joins would each be a set of their own.
        is_joined = np.bincount(labels[firsts], minlength=count) > 0
        labels = np.unique(np.where(is_joined[labels], labels, -1), return_inverse=True)[1]
        return labels, labels[firsts]


def flows_of(program: Program, structure: Structure) -> Flows:
    """Bring a program's continuous variables into that form.

    Raises:
        UnsuitedError: if a flow has no bound, or either kind of row is missing.
    """
    columns, integers = _undominated(program, structure), np.flatnonzero(program.integer)
    structure, rows = structure.of(columns), _with_bounds(program, columns)
    matrix, rows = rows.matrix[:, columns], replace(rows, matrix=rows.matrix[:, integers])
    is_coupling = np.diff(matrix.indptr) > 0
    design = replace(program.of(integers), rows=rows[~is_coupling])
    most = np.append(structure.bundle_most, np.inf)[structure.bundle]
    is_lane = np.isfinite(most)
    most = _implied_bounds(most, matrix, rows, design.upper)
    source_rows, source = _source_rows(matrix, rows)
    if np.isinf(most).any() or not 0 < len(source_rows) < is_coupling.sum():
        raise UnsuitedError

    # The other lanes out of one place share a source, and any other flow has its own.
    rest = np.flatnonzero(source < 0)
    names = np.where(is_lane[rest], structure.source[rest], -1 - rest)
    _, firsts, numbers = np.unique(names, return_index=True, return_inverse=True)
    source[rest] = len(source_rows) + numbers
    totals = np.append(rows.lower[source_rows], LOOSE * most[rest[firsts]])

    is_coupling[source_rows] = False
    rows, matrix = rows[is_coupling], matrix[is_coupling]
    scale = np.where(rows.upper < np.inf, 1, -1) * np.diff(matrix.indptr) / abs(matrix).sum(axis=1)
    matrix, by_integer = (sparse.diags_array(scale) @ part for part in (matrix, rows.matrix))
    limits = scale * np.where(scale > 0, rows.upper, rows.lower)
    room = limits - matrix.minimum(0) @ most - by_integer.minimum(0) @ design.upper
    stages, starts = structure.stage[matrix.indices], matrix.indptr[:-1]
    spans = np.minimum.reduceat(stages, starts) != np.maximum.reduceat(stages, starts)
    return Flows(
        columns=columns,
        cost=program.cost[columns],
        most=most,
        source=source,
        bundle=np.where(is_lane, structure.bundle, -1),
        gate=np.where(is_lane, structure.gate, -1),
        totals=totals,
        source_rows=source_rows,
        rows=np.flatnonzero(is_coupling),
        scale=scale,
        matrix=matrix,
        by_integer=by_integer,
        limits=limits,
        widths=np.minimum((rows.upper - rows.lower) * np.abs(scale), LOOSE * room.clip(0)),
        is_one_sided=np.isinf(rows.upper - rows.lower),
        is_linking=spans & (rows.lower < rows.upper),
        design=design,
    )


def hash_weights(count: int) -> Floats:
    """Return weights with which different vectors are all but certain to have different sums."""
    return 1 + np.random.default_rng(0).random(count)


def _undominated(program: Program, structure: Structure) -> Ints:
    """Return the continuous variables, less the routes that differ only by costing more."""
    lanes = np.flatnonzero((structure.bundle >= 0) & (program.lower == 0) & np.isinf(program.upper))
    bundle, cost, count = structure.bundle[lanes], program.cost[lanes], len(structure.bundle_most)
    least, best = np.full(count, np.inf), np.zeros(count, dtype=int)
    np.minimum.at(least, bundle, cost)
    best[bundle[cost == least[bundle]]] = lanes[cost == least[bundle]]
    marks, is_kept = hash_weights(len(program.rows)) @ program.rows.matrix, ~program.integer
    is_kept[lanes] = (lanes == best[bundle]) | (marks[lanes] != marks[best[bundle]])
    return np.flatnonzero(is_kept)


def _with_bounds(program: Program, columns: Ints) -> Rows:
    """Return the rows, and one more for each of these variables that has bounds of its own."""
    held = columns[(program.lower[columns] != 0) | np.isfinite(program.upper[columns])]
    if not len(held):
        return program.rows
    entries = np.ones(len(held)), held, np.arange(len(held) + 1)
    least = np.where(program.lower[held] == 0, -np.inf, program.lower[held])
    matrix = sparse.csr_array(entries, (len(held), program.size))
    return program.rows + Rows(matrix, least, program.upper[held])


def _implied_bounds(most: Floats, matrix: sparse.csr_array, rows: Rows, built: Floats) -> Floats:
    """Fill in the flows' infinite bounds from the others. `rows` has the terms of the integers."""
    others, known = np.flatnonzero(np.isinf(most)), np.where(np.isinf(most), 0, most)
    # Each row is taken as two of the form `terms <= room`.
    room = np.append(
        rows.upper - matrix.minimum(0) @ known - rows.matrix.minimum(0) @ built,
        matrix.maximum(0) @ known + rows.matrix.maximum(0) @ built - rows.lower,
    )
    both = sparse.vstack([terms := matrix[:, others], -terms], "csr")
    rising, falling, bounds = both.maximum(0).tocoo(), both.minimum(0), most[others]
    for _ in range(_BOUND_ROUNDS):
        np.minimum.at(bounds, rising.col, (room - falling @ bounds)[rising.row] / rising.data)
        bounds = bounds.clip(0)
    known[others] = bounds
    return known


def _source_rows(matrix: sparse.csr_array, rows: Rows) -> tuple[Ints, Ints]:
    """Return rows that fix the sums of separate sets of flows, and each flow's set or -1."""
    sizes = np.diff(matrix.indptr)
    is_plain = ((matrix == 1).sum(axis=1) == sizes) & (np.diff(rows.matrix.indptr) == 0)
    plain = np.flatnonzero(is_plain & (sizes > 0) & (rows.lower == rows.upper) & (rows.lower >= 0))
    entries, first = matrix[plain].tocoo(), np.full(matrix.shape[1], len(plain))
    np.minimum.at(first, entries.col, entries.row)
    is_whole = np.bincount(first, minlength=len(plain) + 1)[:-1] == sizes[plain]
    return plain[is_whole], np.append(np.where(is_whole, is_whole.cumsum() - 1, -1), -1)[first]
