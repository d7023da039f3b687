"""Yu and Solvang 2016, equations 1 to 32. Their products of two binaries become two rows."""

from functools import partial
from itertools import product

from benchmarks.printed.algebra import Algebra, total
from planner.check.lookups import StudyLookup
from planner.study.study import Study


def _haul(facts: StudyLookup, m: Algebra, start: str, end: str, kind: str) -> int:
    lane = facts.lane(start, end, "", kind)
    if lane is None:
        return m.variable()
    risk = lane["people"] * lane["locality"] * lane["hazard"]
    return m.variable(cost=lane["km"] * lane["haul_cost"], risk=risk)


def formulate(study: Study) -> Algebra:
    """Cost and compensated risk."""
    facts, m = StudyLookup(study), Algebra("cost", "risk")
    waste = {(site, kind): tonnes for (site, kind, _, _), tonnes in facts.supplies()}
    big = sum(waste.values())
    plants, recyclers, landfills = (
        [key for key, row in facts.facilities.items() if row["role"] == role]
        for role in ("treatment", "recycling", "disposal")
    )

    haul = partial(_haul, facts, m)
    built, fed = {}, {}
    for key, row in facts.facilities.items():
        people = study.sites.set_index("site")["people"].fillna(0)[key[0]]
        built[key] = m.variable(1, cost=row["fixed_cost"])
        fed[key] = m.variable(cost=row["cost"], risk=people * row["hazard"])
        m.at_most([(fed[key], 1), (built[key], -row["capacity"])])  # 22 to 24
    arriving: dict[tuple[str, str], list[int]] = {key: [] for key in built}
    for (site, kind), tonnes in sorted(waste.items()):
        flows = {key: haul(site, key[0], kind) for key in plants + recyclers}
        m.equal(total(flows.values()), tonnes)  # 14
        for key, flow in flows.items():
            arriving[key].append(flow)
            m.at_most([(flow, 1), (built[key], -big * bool(facts.recipe(*key, kind)))])  # 28, 29
    for key in plants + recyclers:
        rows = next(filter(None, (facts.recipe(*key, kind) for kind in facts.materials)))
        leaving = []
        for row in rows:
            ends = recyclers if row["rest"] else landfills
            flows = {end: haul(key[0], end[0], row["output"]) for end in ends}
            leaving += flows.values()
            if row["rest"]:
                m.at_most([*total(flows.values()), (fed[key], -row["yield"])])  # 26
                m.at_least(
                    [*total(flows.values()), (fed[key], -row["yield"] * row["min_recovery"])]
                )
            for end, gate in product(ends, (0, 1)):
                m.at_most([(flows[end], 1), (built[(key, end)[gate]], -big)])  # 30 to 32
            for end in ends:
                arriving[end].append(flows[end])
        m.equal([*total(leaving), (fed[key], -sum(row["yield"] for row in rows))])  # 16, 20
    for key, flows_in in arriving.items():
        m.equal([*total(flows_in), (fed[key], -1)])  # 15, 19, 21
    for site in dict.fromkeys(site for site, _ in plants):
        here = (built[key] for key in plants if key[0] == site)
        m.at_most(total(here), facts.sites[site]["max_technologies"])  # 27
    return m
