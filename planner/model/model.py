"""The model of a study, and the network structure that the search exploits."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geodata.arrays import Floats, Ints
from geodata.districts.settings import Cap
from planner.measures import MEASURES
from planner.milp.program import Program
from planner.milp.search_data import Structure
from planner.model import constraints
from planner.model.builder import Block, Builder
from planner.model.constraints import CAP_FAMILIES, FAMILIES
from planner.model.objective_coefficients import unit_measures
from planner.model.variables import FACILITY, NODE, STAGE, Variables, add_variables
from planner.study import expand
from planner.study.expand import WHEN
from planner.study.frame import Frame, rows_of
from planner.study.study import Study

_PLACE = expand.NODE
_GATED = [*_PLACE, "period"]


@dataclass(frozen=True, eq=False)
class Model:
    """Exactly what the study says, as a program. What only speeds the search is added later.

    Attributes:
        variable_blocks: The labels of the program's columns, by family.
        constraint_blocks: The labels of its rows, by family.
        program: The bounds and the constraints, with no objective.
    """

    study: Study
    variables: Variables
    variable_blocks: dict[str, Block]
    constraint_blocks: dict[str, Block]
    program: Program
    units: Floats  # variables x measures, within the variable's own scenario
    scenario: Ints  # of each variable; -1 where it is common to all
    expected_units: Floats  # the same, weighted by probability

    @property
    def cap_blocks(self) -> dict[Cap, Block]:
        """The rows of each cap on districts that some district could pass. They come last."""
        blocks = self.constraint_blocks
        return {cap: blocks[name] for cap, name in CAP_FAMILIES.items() if name in blocks}


@np.errstate(divide="ignore", invalid="ignore")  # A limit may be 0 or infinite.
def build_model(study: Study, *, headroom: float = 1, may_leave: bool = False) -> Model:
    """Build the model of a study whose lanes are all listed or computed.

    The variables' bounds allow for `headroom` times the most that can be bought. With `may_leave`,
    any material may be left undealt with where it arises or is made, which counts in no measure.
    """
    builder = Builder()
    variables = add_variables(builder, study, headroom=headroom, may_leave=may_leave)
    amounts = variables.amounts()
    for family in FAMILIES:
        family(builder, variables, amounts)
    program = builder.program()
    units, scenario = unit_measures(variables, program.size)
    probability = np.append(expand.scenarios(study)["probability"], 1.0)
    expected = units * probability[scenario, None] if (probability != 1).any() else units
    blocks = dict(builder.constraints)
    # These rows are made of prices, and have too many terms to be joined by label.
    for cap, name in CAP_FAMILIES.items():
        if capped := constraints.district_risk(variables, expected[:, MEASURES.index("risk")], cap):
            labels, rows = capped
            blocks[name] = Block(labels, ["district"], len(program.rows))
            program = replace(program, rows=program.rows + rows)
    return Model(study, variables, builder.variables, blocks, program, units, scenario, expected)


def find_structure(model: Model) -> Structure:
    """Return the gates, bundles and counts of a model. They change no optimum."""
    v, size = model.variables, model.program.size
    keepers, gate_of_place = _gates(v)
    lanes = v.shipments
    gate = np.full(size, -1)
    gate[lanes["col"]] = lanes.rename({"to": "site"}).lookup(gate_of_place, _GATED, "gate", -1)
    single = {cols: at for at, cols in enumerate(keepers)}
    for held in (v.stock.rename({"needs": "technology"}), v.processing):
        keeper = held.lookup(v.stages, STAGE, "col", -1)
        gates = [single.setdefault((col,), len(single)) for col in keeper[keeper >= 0].tolist()]
        gate[held["col"][keeper >= 0]] = gates

    # Routes between two sites share what the first site can send.
    bundled = ["from", "to", "material", *WHEN]
    bundle, source = np.full(size, -1), np.full(size, -1)
    bundle[lanes["col"]] = lanes.groups(bundled)
    source[lanes["col"]] = lanes.groups(["from", "material", *WHEN])
    starts = lanes[bundled].distinct().rename({"from": "site"})
    stage = np.full(size, -1)
    for block in model.variable_blocks.values():
        if set(WHEN) <= set(block.key):
            stage[block.span] = block.labels.find(v.when, WHEN)
    row_count = len(model.program.rows)
    first_cap = min((block.start for block in model.cap_blocks.values()), default=row_count)
    return Structure(
        gates=_incidence(list(single), size),
        gate=gate,
        bundle=bundle,
        bundle_most=starts.lookup(v.on_hand, NODE, "tonnes"),
        source=source,
        stage=stage,
        counts=_incidence(_counts(v), size),
        implied=_implied_rows(model),
        lazy=np.arange(first_cap, row_count),
    )


def _implied_rows(model: Model) -> Ints:
    """Return the `only_if_built` rows that a smaller capacity already implies."""
    if (block := model.constraint_blocks.get("only_if_built")) is None:
        return np.empty(0, dtype=int)
    rows = block.labels
    return block.start + np.flatnonzero(rows["capacity"] * rows["most_modules"] < rows["most"])


def _gates(v: Variables) -> tuple[list[tuple[int, ...]], Frame]:
    """Find, for each place and period, the facilities without which no material can arrive."""
    uses = Frame.concat(v.processing, v.stock.rename({"needs": "technology"}))
    uses = uses[[*_PLACE, "technology"]].distinct()
    sales = v.trades[v.trades["direction"] == "sell"]
    uses = uses[~uses.isin(Frame.concat(sales, uses[~uses.isin(v.facilities, FACILITY)]), _PLACE)]
    places = uses[_PLACE].distinct().merge(expand.periods(v.study))
    standing = uses.merge(v.stages[[*STAGE, "col"]])
    standing = standing.assign(place=standing.find(places, _GATED))
    keepers: list[list[int]] = [[] for _ in range(len(places))]
    for place, col in rows_of(standing, "place", "col"):
        keepers[place].append(col)
    gates: dict[tuple[int, ...], int] = {}
    numbers = [gates.setdefault(tuple(sorted(cols)), len(gates)) for cols in keepers]
    return list(gates), places.assign(gate=np.array(numbers, dtype=int))


def _counts(v: Variables) -> list[tuple[int, ...]]:
    """Return sets of facilities that can replace one another, so that their number matters."""
    changes = [1, *v.facilities["first_period"], *(v.facilities["last_period"] + 1)]
    plants = v.stages[np.isin(v.stages["period"], changes) | v.study.settings.phased]
    accepting = v.processing[[*FACILITY, "material"]].distinct().merge(plants)
    sets = accepting.split(["material", "period"]) + plants.split(["technology", "period"])
    sums = [tuple(sorted(rows[col])) for col in ("modules_col", "col") for rows in sets]
    hosts = (*plants.split(["period"]), *sets)
    sums += [tuple(v.sites["col"][v.sites.isin(rows, v.dated(["site"]))]) for rows in hosts]
    return [cols for cols in dict.fromkeys(sums) if len(cols) > 1]


def _incidence(sets: list[tuple[int, ...]], size: int) -> sparse.csr_array:
    starts: Ints = np.cumsum([0, *map(len, sets)])
    members = np.fromiter(itertools.chain.from_iterable(sets), dtype=int)
    return sparse.csr_array((np.ones(len(members)), members, starts), shape=(len(sets), size))
