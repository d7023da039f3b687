"""What the search may know of a model beyond its matrix. Nothing here changes an optimum."""

import itertools

import numpy as np
from scipy import sparse

from planner.milp.program import Indices
from planner.milp.structure import Structure
from planner.model import districts
from planner.model.model import Model
from planner.model.variables import FACILITY, NODE, Variables
from planner.study import network
from planner.study.expand import WHEN
from planner.study.frame import Frame

_PLACE = network.NODE


def find_structure(model: Model) -> Structure:
    """The gates, bundles and counts of a model."""
    v, size = model.variables, model.program.size
    keepers, gate_of_place = _gates(v)
    lanes = v.shipments
    gate = np.full(size, -1)
    gate[lanes["col"]] = lanes.rename({"to": "site"}).lookup(gate_of_place, _PLACE, "gate", -1)
    single = {cols: at for at, cols in enumerate(keepers)}
    for held in (v.stock.rename({"needs": "technology"}), v.processing):
        keeper = held.lookup(v.facilities, FACILITY, "col", -1)
        gates = [single.setdefault((col,), len(single)) for col in keeper[keeper >= 0].tolist()]
        gate[held["col"][keeper >= 0]] = gates

    # Routes between two sites share what the first site can send.
    bundled = ["from", "to", "material", *WHEN]
    bundle, source = np.full(size, -1), np.full(size, -1)
    bundle[lanes["col"]] = lanes.groups(bundled)
    source[lanes["col"]] = lanes.groups(["from", "material", *WHEN])
    starts = lanes[bundled].distinct().rename({"from": "site"})
    capped = model.constraint_blocks.get(districts.FAMILY)
    return Structure(
        gates=_incidence(list(single), size),
        gate=gate,
        bundle=bundle,
        bundle_most=starts.lookup(v.on_hand, NODE, "tonnes"),
        source=source,
        counts=_incidence(_counts(v), size),
        implied=_implied_rows(model),
        lazy=np.r_[capped.span] if capped else np.empty(0, dtype=int),
    )


def _implied_rows(model: Model) -> Indices:
    """A capacity that is less than all there is already keeps an unbuilt facility empty."""
    if (block := model.constraint_blocks.get("only_if_built")) is None:
        return np.empty(0, dtype=int)
    rows = block.labels
    return block.start + np.flatnonzero(rows["capacity"] * rows["most_modules"] < rows["most"])


def _gates(v: Variables) -> tuple[list[tuple[int, ...]], Frame]:
    """For each place, the facilities without which nothing of a material can arrive there."""
    uses = Frame.concat(v.processing, v.stock.rename({"needs": "technology"}))
    uses = uses[[*_PLACE, "technology"]].distinct()
    uses = uses.assign(col=uses.lookup(v.facilities, FACILITY, "col", -1))
    free = Frame.concat(v.trades[v.trades["direction"] == "sell"], uses[uses["col"] < 0])
    uses = uses[~uses.isin(free, _PLACE)]
    keepers = [tuple(sorted(own["col"].tolist())) for own in uses[[*_PLACE, "col"]].split(_PLACE)]
    gates = {cols: at for at, cols in enumerate(dict.fromkeys(keepers))}
    numbers = np.array([gates[cols] for cols in keepers], dtype=int)
    return list(gates), uses.distinct(_PLACE).assign(gate=numbers)


def _counts(v: Variables) -> list[tuple[int, ...]]:
    """Sets of facilities that can stand in for one another, so that their number matters."""
    plants = v.facilities
    accepting = v.processing[[*FACILITY, "material"]].distinct().merge(plants)
    sets = accepting.split(["material"]) + plants.split(["technology"])
    sums = [tuple(sorted(rows[col])) for col in ("modules_col", "col") for rows in sets]
    sums.append(tuple(v.sites["col"]))
    sums += [tuple(v.sites["col"][v.sites.isin(rows, ["site"])]) for rows in sets]
    return [cols for cols in dict.fromkeys(sums) if len(cols) > 1]


def _incidence(sets: list[tuple[int, ...]], size: int) -> sparse.csr_array:
    starts: Indices = np.cumsum([0, *map(len, sets)])
    members = np.fromiter(itertools.chain.from_iterable(sets), dtype=int)
    return sparse.csr_array((np.ones(len(members)), members, starts), shape=(len(sets), size))
