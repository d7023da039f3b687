"""A program's flows as subproblems, which answer any design with cuts for the master problem.

Flows that share no row form separate subproblems. Each has one or more *blocks*, such as periods,
which share only a few *linking* inequalities, such as a limit on risk. A subproblem's blocks are
solved together, but each gives a cut of its own. That tells the master far more than their sum.

The master's variables are the integers, and then the *sums*: each block's cost, and its part of
each linking row.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geodata.arrays import Floats, Ints
from planner.milp.benders import flow_simplex
from planner.milp.benders.flow_basis import INFEASIBLE, STALLED, Indices, Matrix, Simplex
from planner.milp.benders.flow_simplex import Network, Outcome
from planner.milp.benders.flows import LOOSE, Flows, flows_of, hash_weights
from planner.milp.benders.priced_limit import PricedLimit
from planner.milp.program import Program, Rows, widened
from planner.milp.relaxation import SimplexStalledError, UnsuitedError
from planner.milp.search_data import Structure

# A subproblem's working basis has a dense inverse, and the master a dense tableau.
_MOST_ROWS = 4500
_MOST_SUMS = 600
_MOST_INTEGERS = 3000
_TOLERANCE = 1e-12  # of all the tonnes in a subproblem
# A tonne that is left unmet costs this many times the dearest lane and its share of all that can be
# built. The cuts of a design that is short then show every shortage, where a ray shows only one.
_PENALTY = 30
_MOST_PRICES = 6  # that are tried for a limit at one design
_PRICE_SLACKS = 10
_SPARE, _SLACK = -1, -2  # in place of the numbers of lanes that are no flows of the program


class Cuts(NamedTuple):
    """The cuts `rows @ (master's variables, 1) >= 0` at a design, and the cost of its flows.

    That cost is infinite if no flows are feasible.
    """

    rows: Floats
    cost: float


class Subproblems:
    """All the flows of a program.

    Attributes:
        master: The master problem without its cuts. Its variables are scaled to about 1.
        block_count: How many cuts a feasible design gets.

    Raises:
        UnsuitedError: if the flows have no bounds, or the dense matrices would be too large.
    """

    def __init__(self, program: Program, structure: Structure) -> None:
        self._program, self._flows = program, flows_of(program, structure)
        self._gates, flows = structure.gates[:, program.integer], self._flows
        part, row_part = flows.components(np.ones(len(flows.rows), dtype=bool))
        limit = PricedLimit.of(flows)
        wanted = np.union1d(np.flatnonzero(flows.is_linking), [limit.row] if limit else [])
        for linking in (wanted.astype(int), flows.rows[:0]):
            block, row_block = flows.components(~np.isin(np.arange(len(flows.rows)), linking))
            if len((sums := _Sums(flows, linking, block)).block) <= _MOST_SUMS:
                break
        is_large = len(sums.block) > _MOST_SUMS or flows.design.size > _MOST_INTEGERS
        if is_large or np.bincount(row_part).max(initial=0) > _MOST_ROWS:
            raise UnsuitedError
        self.block_count, self._linking = sums.block_count, linking
        row_block[linking] = self.block_count  # Their terms go into a cut that is thrown away.
        self.master = _master(flows, sums, linking)
        self._terms = _CutTerms(flows, sums, linking, row_block, self._gates)
        parts, blocks = np.append(part, row_part), np.append(block, row_block)
        self._parts = list(_subproblems(flows, parts, blocks, self._gates.shape[0]))
        self._rounding_t = max(part.tolerance_t for part in self._parts) / 10

        # Fractional designs have bases of their own, which are far from those of whole ones.
        self._limit = limit if len(linking) else None
        if self._limit is None:
            self._fractional = [replace(part) for part in self._parts]
        else:
            fewer, row = self._limit.flows, self._limit.row
            parts = np.concatenate(fewer.components(np.ones(len(fewer.widths), dtype=bool)))
            blocks = np.append(block, np.delete(row_block, row))
            self._fractional = list(_subproblems(fewer, parts, blocks, self._gates.shape[0]))
            for subproblem in self._fractional:
                subproblem.rows = subproblem.rows + (subproblem.rows >= row)

    @property
    def has_price(self) -> bool:
        """Whether rough cuts have a price in place of a limit."""
        return self._limit is not None

    @property
    def work(self) -> float:
        """The work so far, in about the time of an iteration of a general simplex method."""
        return sum(part.work for part in (*self._parts, *self._fractional))

    def exact_cuts(self, y: Floats) -> Cuts:
        """Find the cheapest flows of a design, and return its cuts."""
        return self._cuts(self._parts, y, self._opened(y, may_fall_short=False), 0)

    def rough_cuts(self, y: Floats, slack: float, *, reprices: bool) -> Cuts:
        """Return cuts at a fractional design, which are within about the cost `slack` of the best.

        Tonnes may be left unmet for a penalty, which the cost then includes. Unless it `reprices`,
        a limit keeps the price that it has, and the cost may be far too low.
        """
        opened, limit = self._opened(y, may_fall_short=True), self._limit
        for part, whole in zip(self._fractional, self._parts, strict=False):
            if whole.work and not (part.work or limit):
                part.simplex = Simplex._make(array.copy() for array in whole.simplex)
        found, trials = (
            [self._cuts(self._fractional, y, opened, slack)],
            list[tuple[float, float]](),
        )
        while limit and reprices and len(trials) < _MOST_PRICES and found[-1].cost < np.inf:
            used = sum(part.total(limit.terms) for part in self._fractional)
            trials.append((limit.price, used - self._required(y)[limit.row]))
            if not limit.improve(trials, used, _PRICE_SLACKS * slack):
                break
            for part in self._fractional:
                part.reprice(limit.cost, opened)
            found.append(self._cuts(self._fractional, y, opened, slack))
        cost = max(cuts.cost for cuts in found)
        if any(part.is_short for part in self._fractional):
            found.append(
                self._cuts(self._fractional, y, self._opened(y, may_fall_short=False), slack)
            )
        return Cuts(np.vstack([cuts.rows for cuts in found]), cost)

    def solution(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the variables and the rows' duals for the design that `exact_cuts` last solved."""
        program, flows = self._program, self._flows
        x, duals = np.zeros(program.size), np.zeros(len(program.rows) + len(flows.columns))
        x[program.integer] = y
        for part in self._parts:
            lanes, sources, is_flow = part.simplex.lanes, part.simplex.sources, part.flow >= 0
            is_used = is_flow & (lanes["tonnes"] > part.tolerance_t)
            x[flows.columns[part.flow[is_used]]] = lanes["tonnes"][is_used]
            is_row = part.sources < len(flows.source_rows)
            duals[flows.source_rows[part.sources[is_row]]] = sources["level"][is_row]
            duals[flows.rows[part.rows]] = part.simplex.duals * flows.scale[part.rows]
        return x, duals[: len(program.rows)]

    def restart(self) -> None:
        """Forget the bases, and the rounding errors that have gathered in them."""
        for part in self._parts:
            part.simplex = part.slack_start()

    def _opened(self, y: Floats, *, may_fall_short: bool) -> Floats:
        opened = np.append(self._gates @ y, [may_fall_short, 1])
        return np.where(opened >= 1, LOOSE, opened)

    def _required(self, y: Floats) -> Floats:
        return np.asarray(self._flows.limits - self._flows.by_integer @ y)

    def _cuts(self, parts: list["_Subproblem"], y: Floats, opened: Floats, slack: float) -> Cuts:
        required = self._required(y)
        duals = np.zeros((2, len(required)))
        if self._limit:
            duals[0, self._limit.row] = -self._limit.price
        rents = np.zeros((2, self.block_count + 1, len(opened)))
        is_infeasible = np.zeros(self.block_count + 1, dtype=bool)
        for part in parts:
            outcome = part.solve(opened, required, slack / len(parts))
            duals[:, part.rows] = part.simplex.duals, outcome.ray
            rents[:, part.blocks] += outcome.rents, outcome.ray_rents
            is_infeasible[part.blocks] |= outcome.status == INFEASIBLE
        rows = self._terms.rows(duals[0], rents[0])
        cost = duals[0, self._linking] @ required[self._linking]
        cost -= (rows[:, : len(y)] @ y + rows[:, -1]).sum()
        rows += self._terms.own_costs
        if not is_infeasible.any():
            return Cuts(rows, float(cost))
        proofs = self._terms.rows(duals[1], rents[1])[is_infeasible[:-1]]
        proofs[:, -1] += self._rounding_t * np.abs(duals[1]).max(initial=1)
        return Cuts(np.vstack([rows, proofs]), np.inf)


@dataclass(eq=False)
class _Subproblem:
    """Flows that share no row with others, and the state of the simplex method on them.

    Attributes:
        flow: Each lane's number among the `Flows`, or `_SPARE` or `_SLACK`.
        sources, rows, blocks: The numbers that these have outside it.
        totals: Of its sources.
        unmet: The spares of the sources that must send their totals.
    """

    network: Network
    flow: Ints
    sources: Ints
    rows: Ints
    blocks: Ints
    totals: Floats
    unmet: Ints
    tolerance_t: float
    work: float = 0

    def __post_init__(self) -> None:
        self.simplex = self.slack_start()
        self._penalty = self.network.cost[self.unmet].max(initial=0)

    @property
    def is_short(self) -> bool:
        """Whether the last solve left any tonnes unmet."""
        return bool((self.simplex.lanes["tonnes"][self.unmet] > self.tolerance_t).any())

    def total(self, terms: Floats) -> float:
        """Return the sum of some terms of the flows, in the last solve."""
        active = self.simplex.active[: self.simplex.sources[-1]["end"]]
        active = active[self.flow[active] >= 0]
        return float(self.simplex.lanes["tonnes"][active] @ terms[self.flow[active]])

    def reprice(self, cost: Floats, opened: Floats) -> None:
        """Give the flows other costs."""
        costs, is_flow = self.network.cost, self.flow >= 0
        costs[is_flow] = cost[self.flow[is_flow]]
        costs[self.unmet] = max(self._penalty, _PENALTY * np.abs(cost).max())
        flow_simplex.reprice(self.network, self.simplex, opened)
        self.work += len(self.flow) / 2000

    def slack_start(self) -> Simplex:
        """Return the basis of the rows' slacks."""
        slacks = np.flatnonzero(self.flow == _SLACK)
        return flow_simplex.slack_start(self.network, self.totals, slacks)

    def solve(self, opened: Floats, required: Floats, slack: float) -> Outcome:
        """Solve for some openings of the gates, and the right-hand sides of all rows."""
        for _ in range(2):
            outcome = flow_simplex.solve_flows(
                self.network, self.simplex, opened, required[self.rows], self.tolerance_t, slack
            )
            self.work += outcome.pivots * (0.2 + self.simplex.sources[-1]["end"] / 20_000)
            self.work += outcome.rounds * (1 + len(self.flow) / 4000)
            if outcome.status != STALLED:
                return outcome
            self.simplex = self.slack_start()
        raise SimplexStalledError


class _Sums:
    """The distinct parts that the blocks have in the cost and in the linking rows.

    Attributes:
        block, lower, upper: Of each sum, in a unit in which it is about 1.
        terms: The cost and then each linking row, as a sum of these sums.
    """

    def __init__(self, flows: Flows, linking: Ints, block: Ints) -> None:
        entries = sparse.vstack([sparse.csr_array(flows.cost[None]), flows.matrix[linking]], "coo")
        count, weights = int(block.max()) + 1, hash_weights(len(flows.cost))[entries.col]
        names = entries.row.astype(int) * count + block[flows.source[entries.col]]
        parts, part = np.unique(names, return_inverse=True)
        marks = np.bincount(part, entries.data * weights)
        _, firsts, number = np.unique(marks, return_index=True, return_inverse=True)
        self.block_count, self.block = count, parts[firsts] % count
        fixed = len(flows.source_rows)
        supplies = np.bincount(block[:fixed], flows.totals[:fixed], count)
        supplies[supplies == 0] = supplies.max() or 1
        means = np.bincount(part, np.abs(entries.data)) / np.bincount(part)
        sizes, reach = means[firsts] * supplies[self.block], entries.data * flows.most[entries.col]
        self.lower = np.bincount(part, reach.clip(max=0))[firsts] / sizes
        self.upper = np.bincount(part, reach.clip(min=0))[firsts] / sizes
        shape = entries.shape[0], len(firsts)
        self.terms = sparse.csr_array((sizes[number], (parts // count, number)), shape)


class _CutTerms:
    """Turns the rows' duals and the sources' rents into a cut for each block.

    Attributes:
        own_costs: Each block's cost, as a row of a cut.
    """

    def __init__(
        self, flows: Flows, sums: _Sums, linking: Ints, row_block: Ints, gates: sparse.csr_array
    ) -> None:
        self._gates_of, self._size = gates.T.tocsr(), flows.design.size + len(sums.block) + 1
        by_integer, costs, parts = (
            flows.by_integer.tocoo(),
            sums.terms[[0]].tocoo(),
            sums.terms[1:].tocoo(),
        )
        self.own_costs = np.zeros((sums.block_count, self._size))
        self.own_costs[sums.block[costs.col], flows.design.size + costs.col] = costs.data
        rows, constant = np.arange(len(row_block)), np.full(len(row_block), self._size - 1)
        self._row = np.concatenate([by_integer.row, rows, linking[parts.row]])
        self._factor = np.concatenate([by_integer.data, -flows.limits, -parts.data])
        blocks = np.concatenate([row_block[by_integer.row], row_block, sums.block[parts.col]])
        columns = np.concatenate([by_integer.col, constant, flows.design.size + parts.col])
        self._place = blocks * self._size + columns

    def rows(self, duals: Floats, rents: Floats) -> Floats:
        """Return each block's cut, without the term for its own cost."""
        terms = duals[self._row] * self._factor
        rows = np.bincount(self._place, terms, len(rents) * self._size).astype(float)
        rows = rows.reshape(-1, self._size)
        rows[:, : self._gates_of.shape[0]] -= (self._gates_of @ rents[:, :-2].T).T
        rows[:, -1] -= rents[:, -1]
        return rows[:-1]


def _master(flows: Flows, sums: _Sums, linking: Ints) -> Program:
    """Return the master problem, with the rows among integers and the linking rows."""
    design, count = flows.design, len(sums.block)
    terms = sparse.hstack([flows.by_integer[linking], sums.terms[1:]])
    rows = replace(design.rows, matrix=widened(design.rows.matrix, count))
    return Program(
        np.append(design.cost, sums.terms[[0]].toarray()),
        rows + Rows.of(terms, upper=flows.limits[linking]),
        np.append(design.lower, sums.lower),
        np.append(design.upper, sums.upper),
        np.append(design.integer, np.zeros(count, dtype=bool)),
    )


def _subproblems(flows: Flows, part: Ints, block: Ints, gate_count: int) -> Iterator[_Subproblem]:
    """Yield the subproblems, given the `part` and `block` of each source and then of each row.

    Each row's slack is a source of its own. Each source also gets a *spare* lane, which takes what
    its others leave. Two more gates follow the program's: one for unmet tonnes, and an open one.
    """
    count, rows, fixed = len(flows.cost), len(flows.widths), len(flows.source_rows)
    totals, added = np.append(flows.totals, flows.widths), rows + len(part)
    flow = np.concatenate([np.arange(count), np.full(rows, _SLACK), np.full(len(part), _SPARE)])
    source = np.concatenate(
        [flows.source, len(flows.totals) + np.arange(rows), np.arange(len(part))]
    )
    cost = np.append(flows.cost, np.zeros(added))
    is_unmet = (flow == _SPARE) & (source < fixed)
    building = np.abs(flows.design.cost) @ flows.design.upper / (totals[:fixed].sum() or 1)
    cost[is_unmet] = _PENALTY * (np.abs(cost).max() + building or 1)
    gate, most = np.append(flows.gate, np.full(added, -1)), np.append(flows.most, np.zeros(added))
    most, gate = np.where(gate < 0, totals[source], most), np.where(gate < 0, gate_count + 1, gate)
    gate[is_unmet] = gate_count

    # A source's bundles go from the cheapest on, but a spare that costs nothing comes first.
    bundle = np.append(flows.bundle, np.full(added, -1))
    bundle = np.where(bundle < 0, bundle.max() + 1 + np.arange(len(bundle)), bundle)
    least = np.full(bundle.max() + 1, np.inf)
    np.minimum.at(least, bundle, np.where((flow == _SPARE) & ~is_unmet, -np.inf, cost))
    order = np.lexsort((bundle, least[bundle], part[source] * len(part) + source))
    row_part = part[len(flows.totals) :]
    row_order = np.argsort(row_part, kind="stable")
    columns = sparse.hstack([flows.matrix, sparse.eye_array(rows, added)], "csr")[row_order].tocsc()
    numbers = np.arange(part.max() + 2)
    row_ends = np.searchsorted(row_part[row_order], numbers)
    for at, own in enumerate(np.split(order, np.searchsorted(part[source[order]], numbers[1:-1]))):
        is_new = np.diff(source[own], prepend=-1) != 0
        firsts = np.flatnonzero(is_new | (np.diff(bundle[own], prepend=-1) != 0))
        entries, sources = columns[:, own], source[own[is_new]]
        blocks, own_block = np.unique(block[sources], return_inverse=True)
        network = Network(
            Matrix(_int32(entries.indptr), _int32(entries.indices - row_ends[at]), entries.data),
            cost=cost[own],
            first_lane=_int32(np.append(firsts, len(own))),
            first_bundle=_int32(np.append(np.flatnonzero(is_new[firsts]), len(firsts))),
            gate=_int32(gate[own[firsts]]),
            most=most[own[firsts]],
            block=_int32(own_block),
        )
        tonnes = totals[sources[sources < fixed]].sum() or totals[sources].max() or 1
        yield _Subproblem(
            network=network,
            flow=flow[own],
            sources=sources,
            rows=row_order[row_ends[at] : row_ends[at + 1]],
            blocks=blocks,
            totals=totals[sources],
            unmet=np.flatnonzero(is_unmet[own]),
            tolerance_t=_TOLERANCE * tonnes,
        )


def _int32(numbers: Ints) -> Indices:
    return numbers.astype(np.int32)
