"""Pourmohammadi, Rahimi and Dessouky: the model of their case study, without collection centres."""

from collections import defaultdict
from itertools import product

from benchmarks.printed.algebra import Algebra, Sum, total
from planner.check.lookups import StudyLookup
from planner.study.study import Study

_BIG = 100_000  # their table 4


def formulate(study: Study) -> Algebra:
    """Operating and environmental cost."""
    facts, m = StudyLookup(study), Algebra("cost", "env_cost")
    scrap_of = dict(zip(study.recipes["output"], study.recipes["input"], strict=True))
    plants = list(study.supply["site"].unique())
    centres = {site: row for (site, _), row in facts.facilities.items()}
    (market,) = study.markets["site"][study.markets["direction"] == "buy"].unique()
    supply = {key[:3]: tonnes for key, tonnes in facts.supplies()}
    room = {(rule["site"], rule["material"].split("|")[1]): rule["max"] for rule in facts.rules}

    def haul(start: str, end: str, kind: str, cost: float = 0, env_cost: float = 0) -> int:
        lane = facts.lane(start, end, "", kind)
        cost += lane["km"] * lane["haul_cost"]
        return m.variable(cost=cost, env_cost=env_cost + lane["km"] * lane["haul_env_cost"])

    built = {site: m.variable(1, cost=row["fixed_cost"]) for site, row in centres.items()}
    carried: dict[tuple[str, str], Sum] = defaultdict(list)
    for period, (metal, scrap) in product(facts.periods, scrap_of.items()):
        pairs = list(product(plants, centres))
        sent = {
            (p, j): haul(p, j, scrap, centres[j]["cost"], centres[j]["env_cost"]) for p, j in pairs
        }
        back = {(p, j): haul(j, p, metal) for p, j in pairs}
        for site in [*plants, *centres]:
            store = facts.store(site, metal, period)
            stock = [(m.variable(cost=store["cost"]), 1.0)]
            if site in centres:
                coming = total(sent[p, site] for p in plants)
                going, demand = total((back[p, site] for p in plants), -1), 0
                m.at_most([*coming, (built[site], -_BIG)])  # 6
                m.at_most(coming + carried[site, metal], room[site, metal])  # 9
            else:
                stock.append((m.variable(cost=store["shortage_cost"]), -1.0))
                virgin = facts.market(market, metal, "buy", period)
                bought = haul(market, site, metal, virgin["price"], virgin["env_cost"])
                coming = total([bought, *(back[site, j] for j in centres)])
                going, demand = [], facts.market(site, metal, "sell", period)["min"]
                m.equal(total(sent[site, j] for j in centres), supply[site, scrap, period])  # 1
            kept = [(variable, -sign) for variable, sign in stock]
            m.equal(coming + carried[site, metal] + going + kept, demand)  # 3, 4
            carried[site, metal] = stock
    return m
