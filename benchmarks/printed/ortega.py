"""Ortega-Mier and Garcia-Sanchez 2009: cost function 1 and constraints 4 to 18."""

from collections import defaultdict
from itertools import product

from benchmarks.printed.algebra import Algebra, Sum, total
from planner.check.lookups import StudyLookup
from planner.study.study import Study


def formulate(study: Study) -> Algebra:
    """Cost."""
    model = _Ortega(study)
    for scenario in model.facts.scenarios:
        model.add_scenario(scenario)
    return model.m


class _Ortega:
    def __init__(self, study: Study) -> None:
        self.facts, self.m = facts, m = StudyLookup(study), Algebra("cost")
        self.supply = dict(sorted(facts.supplies()))
        self.towns, self.wastes = (
            list(study.supply[name].unique()) for name in ("site", "material")
        )
        self.centres, self.plants, self.tips = (
            list(
                dict.fromkeys(s for (s, _), row in facts.facilities.items() if row["role"] == role)
            )
            for role in ("transfer", "recycling", "disposal")
        )
        self.used = {
            site: m.variable(1, cost=facts.sites[site]["fixed_cost"])
            for site in (*self.centres, *self.plants, *self.tips)
        }
        self.room: dict[tuple[str, str], Sum] = defaultdict(list)
        self.chosen: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
        for (site, technology), row in facts.facilities.items():
            for waste in (w for w in self.wastes if facts.recipe(site, technology, w)):
                modules = m.variable(row["max_modules"], cost=row["fixed_cost"])
                self.room[site, waste].append((modules, -row["capacity"]))
                on = self.chosen[site, waste][technology] = modules
                if site in self.plants:
                    on = self.chosen[site, waste][technology] = m.variable(1)
                    m.at_most([(modules, 1), (on, -row["max_modules"])])  # 15
        for (site, _), options in self.chosen.items():
            m.at_most([*total(options.values()), (self.used[site], -1)])  # 12, 14
        burners = [site for site, technology in facts.facilities if technology == "incinerator"]
        m.at_most(total(self.used[site] for site in burners), 1)  # 17

    def add_scenario(self, scenario: str) -> None:
        facts, m = self.facts, self.m
        future = facts.scenarios[scenario]

        def haul(start: str, end: str, kind: str, fee: float = 0) -> int:
            lane = facts.lane(start, end, "", kind)
            cost = lane["km"] * lane["haul_cost"] * future["haul_cost_factor"] + fee
            return m.variable(cost=future["probability"] * cost)

        arising = {w: sum(self.supply[t, w, 1, scenario] for t in self.towns) for w in self.wastes}
        left: dict[str, Sum] = defaultdict(list)
        for waste in self.wastes:
            ends = self.centres + self.plants
            raw = {(t, end): haul(t, end, waste) for t, end in product(self.towns, ends)}
            packed = {
                pair: haul(*pair, f"{waste} compacted")
                for pair in product(self.centres, self.plants)
            }
            for town in self.towns:
                m.equal(
                    total(raw[town, end] for end in ends), self.supply[town, waste, 1, scenario]
                )  # 4
            coming = {end: total(raw[town, end] for town in self.towns) for end in ends}
            for centre in self.centres:
                m.equal(coming[centre] + total((packed[centre, p] for p in self.plants), -1))  # 5
            for plant in self.plants:
                coming[plant] += total(packed[centre, plant] for centre in self.centres)
                left[plant] += coming[plant]
            for end in ends:
                m.at_most(coming[end] + self.room[end, waste])  # 9, 13
            self._add_recovery(waste, arising[waste], future["probability"], coming, left)
        for plant in self.plants:
            for (tip, _), row in facts.facilities.items():
                if tip in self.tips:
                    flow = haul(plant, tip, "residue", row["cost"])
                    left[plant].append((flow, -1))
                    m.at_most([(flow, 1), (self.used[tip], -sum(arising.values()))])  # 16, 18
            m.equal(left[plant])  # 8

    def _add_recovery(
        self, waste: str, tonnes: float, chance: float, coming: dict[str, Sum], left: dict[str, Sum]
    ) -> None:
        facts, m = self.facts, self.m
        recovered = []
        for plant in self.plants:
            for technology, on in self.chosen[plant, waste].items():
                (row,) = (row for row in facts.recipe(plant, technology, waste) if row["rest"])
                market = facts.market(None, row["output"], "sell", 1)
                recovered.append(flow := m.variable(cost=-chance * market["price"]))
                m.at_most([(flow, 1), *((x, -row["yield"]) for x, _ in coming[plant])])  # 6
                m.at_most([(flow, 1), (on, -tonnes)])  # 7
                left[plant].append((flow, -1))
        (target,) = (rule["min"] for rule in facts.rules if rule["share_of"] == waste)
        m.at_least(total(recovered), target * tonnes)  # 10
        m.at_most(total(recovered), market["max"])  # 11
