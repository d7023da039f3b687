"""Stating the outages that a study's plans must survive as small linear programs."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import sparse

from planner.designs import Build
from planner.milp.program import Rows
from planner.model.model import Model, build_model
from planner.model.variables import FACILITY, NODE
from planner.solve.outage_cuts import Outages, OutageTest
from planner.study import expand
from planner.study.columns import split_names
from planner.study.expand import WHEN
from planner.study.frame import Frame, rows_of
from planner.study.outage import outage_study
from planner.study.study import Study

# Where recipes form a loop, a plant without a capacity can take this many times all the supply.
_ENDLESS = 1000


def outages_of(model: Model) -> Outages:
    """Return the tests that the model's plans must pass, in each period and scenario."""
    stages = model.variables.stages
    stages = stages[stages["status"] != "closed"]
    stages = stages.assign(number=stages.groups(["site"]))
    sites = tuple(stages.distinct(["site"])["site"])
    network = _reduced(model.study)
    tests = (
        _test(network, stages[stages["period"] == period], period, scenario)
        for period, scenario in _hardest_times(network, model.variables.when, stages)
    )
    return Outages(tuple(tests), sites, np.arange(len(sites)))


def _reduced(study: Study) -> Study:
    """Return a study that strands just as much, with few lanes, no purchases and no capacities.

    Prices do not matter here, so producers that reach the same sites with a material become one.
    """
    supply, markets = expand.supply(study), study.markets
    known = frozenset(study.sites["site"])
    named = {site for cell in study.rules["site"] for site in split_names(cell, known)}
    special = {*named, *study.facilities["site"], *markets["site"], *_rail_bound(study)}
    lanes = study.lanes.drop_duplicates(["from", "to", "material", "mode"])
    reach = defaultdict(set)
    for start, end, material in rows_of(expand.lanes(study), "from", "to", "material"):
        reach[start, material].add(end)
    alike: dict[tuple[str, frozenset[str]], str] = {}
    stand_in = {
        (site, material): alike.setdefault((material, frozenset(reach[site, material])), site)
        for site, material in rows_of(supply.distinct(expand.NODE), *expand.NODE)
        if site not in special
    }
    sites = [stand_in.get(node, node[0]) for node in rows_of(supply, *expand.NODE)]
    supply = supply.assign(site=np.array(sites, dtype=object))
    supply = supply.assign(tonnes=supply.totals(NODE, supply["tonnes"])).distinct(NODE)
    table = supply.to_pandas(supply["row"])[study.supply.columns].astype(study.supply.dtypes)
    return replace(
        study,
        supply=table,
        lanes=lanes[lanes["from"].isin({*special, *alike.values()})],
        facilities=study.facilities.assign(capacity=np.inf),
        markets=markets.assign(max=markets["max"].mask(markets["direction"] == "buy", 0.0)),
    )


def _rail_bound(study: Study) -> set[str]:
    """Return the sites that reach some outlet only by rail. With less waste, they may lose it."""
    lanes = expand.lanes(study)
    by_rail = expand.needs_wagons(study, lanes)
    others, lanes = lanes[~by_rail], lanes[by_rail]
    return set(lanes["from"][~lanes.isin(others, ["from", "to", "material"])].tolist())


def _hardest_times(study: Study, when: Frame, stages: Frame) -> list[tuple[int, str]]:
    """Return the periods and scenarios, less each that only has less waste than another."""
    times, rules, supply = list(rows_of(when, *WHEN)), study.rules, expand.supply(study)
    limits = rules[np.isfinite(rules["max"])]
    if (limits["share_of"] != "").any() or _rail_bound(study):
        return times
    is_dated = study.markets["period"].notna().any() or limits["period"].str.match(r"\d").any()
    outlets = [
        (is_dated and period, stages["modules_col"][stages["period"] == period].tobytes())
        for period, _ in times
    ]
    nodes = supply.groups(expand.NODE)
    tonnes = np.zeros((len(times), nodes.max(initial=-1) + 1))
    tonnes[supply.find(when, WHEN), nodes] = supply["tonnes"]
    kept: list[int] = []
    for at in np.argsort(-tonnes.sum(axis=1), kind="stable").tolist():
        if not any(outlets[at] == outlets[k] and (tonnes[at] <= tonnes[k]).all() for k in kept):
            kept.append(at)
    return [times[at] for at in sorted(kept)]


def _test(network: Study, plants: Frame, period: int, scenario: str) -> OutageTest:
    """Return the shortfall of the `plants` that may stand then, with a row for each one's input."""
    everything = dict.fromkeys(rows_of(plants, *FACILITY), Build(1))
    model = build_model(outage_study(network, everything, period, scenario), may_leave=True)
    v, program = model.variables, model.program
    entries = np.ones(len(v.processing)), (v.processing.find(plants, FACILITY), v.processing["col"])
    inputs = Rows.of(sparse.csr_array(entries, shape=(len(plants), program.size)), upper=0)
    cost = np.zeros(program.size)
    cost[v.unmet["col"]] = 1
    supply_t = float(v.supply["tonnes"].sum())
    most_t = plants.lookup(v.operation, FACILITY, "most_tonnes")
    most_t = np.where(np.isfinite(most_t), most_t, _ENDLESS * supply_t)
    kinds = [*v.processing.split(["material"]), *v.processing.split(["technology"])]
    marks = {(mark := plants.isin(kind, FACILITY)).tobytes(): mark for kind in kinds}
    return OutageTest(
        period=period,
        scenario=scenario,
        program=replace(program, cost=cost, rows=program.rows + inputs),
        supply_t=supply_t,
        site=plants["number"],
        module_t=np.minimum(plants["capacity"], most_t),
        built_col=plants["col"],
        modules_col=plants["modules_col"],
        least=np.where(plants["status"] == "open", plants["least_modules"], 0.0),
        most=plants["most_modules"].astype(float),
        kinds=tuple(marks.values()),
    )
