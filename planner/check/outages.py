"""What a plan's facilities leave undealt with when a site is out, found anew from the study.

It is a linear program of its own, written from the format's wording and solved by SciPy.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from planner.check.lookups import Ledger, Record, StudyLookup

_Place = tuple[str, str]  # a site and a material


def stranded_tonnes(
    lookup: StudyLookup, plan: Ledger
) -> Iterator[tuple[str | None, int, str, float, float]]:
    """Yield each site that is out, the period, the scenario, the stranded tonnes and the supply.

    The site None stands for no outage. Storage and `lifetime_capacity` do not count.
    """
    supply: dict[tuple[int, str], dict[_Place, float]] = defaultdict(dict)
    for (site, material, period, scenario), tonnes in plan.tonnes["supply"].items():
        supply[period, scenario][site, material] = tonnes
    for period, scenario in list(supply):
        standing = {key: plan.standing(key, period) for key in sorted(plan.modules)}
        standing = {key: modules for key, modules in standing.items() if modules}
        # The plans of a front often build the same.
        case = period, scenario, tuple(standing.items())
        if case not in lookup.stranded_t:
            flows = _Flows(lookup, period, standing, supply[period, scenario])
            flows.limit_by_rules({p: supply[p, s] for p, s in supply if s == scenario})
            lookup.stranded_t[case] = flows.least_left([None, *sorted({s for s, _ in standing})])
        supply_t = sum(supply[period, scenario].values())
        for out, tonnes in lookup.stranded_t[case].items():
            yield out, period, scenario, tonnes, supply_t


class _Flows:
    """The ways in which one period's waste can move, and the limits on them."""

    def __init__(
        self,
        lookup: StudyLookup,
        period: int,
        standing: dict[tuple[str, str], int],
        supply: dict[_Place, float],
    ) -> None:
        self._lookup, self._period = lookup, period
        self._count = 0
        # Each is a variable's `factor` in `what` happens to a `material` at a `site`.
        self._amounts: list[Record] = []
        self._limits: list[tuple[list[tuple[int, float]], float]] = []
        for key, modules in standing.items():
            self._add_facility(*key, modules)
        takers: dict[str, set[str]] = defaultdict(set)
        for row in self._matching("processed"):
            takers[row["material"]].add(row["site"])
        outlets = sorted((key for key in lookup.market_keys() if key[2] == "sell"), key=str)
        for site, material, _ in outlets:
            takers[material] |= {site} if site else set()
        made = {(row["site"], row["material"]) for row in self._matching("produced")}
        ends = {
            place: tuple(self._ends(place, supply.get(place, 0), takers))
            for place in sorted({*supply, *made})
        }
        self._supply = self._pooled(supply, ends, made, takers)
        origins = sorted({*self._supply, *made})
        for start, material in origins:
            self._note("left", self._variable(), start, material)
            by_wagon: list[tuple[int, float]] = []
            for end, lacks_a_wagon in ends[start, material]:
                self._note("shipped", haul := self._variable(), start, material)
                self._note("handled", haul, end, material)
                by_wagon += [(haul, 1)] if lacks_a_wagon else []
            if by_wagon:  # Only what is made there can go that way.
                rows = self._matching("produced")
                own = (row for row in rows if (row["site"], row["material"]) == (start, material))
                self._limits.append((by_wagon + [(r["variable"], -r["factor"]) for r in own], 0))
        for site, material, _ in outlets:
            if market := lookup.market(site, material, "sell", period):
                sellers = [site] if site else [at for at, what in origins if what == material]
                sales = [self._note("sold", self._variable(), at, material) for at in sellers]
                self._limits.append(([(sale, 1) for sale in sales], market["max"]))

    def limit_by_rules(self, supply: dict[int, dict[_Place, float]]) -> None:
        """Add the upper limits of rules, given each period's supply. A total also limits a part."""
        for rule in self._lookup.rules:
            is_total = rule["period"].casefold() == "total"
            applies = is_total or not rule["period"] or float(rule["period"]) == self._period
            if not applies or rule["max"] == np.inf:
                continue
            most_t = rule["max"]
            if rule["share_of"]:
                spans = supply.values() if is_total else [supply[self._period]]
                most_t *= sum(t for s in spans for p, t in s.items() if p[1] == rule["share_of"])
            wanted = self._lookup.rule_filters(rule).items()
            rows = (r for r in self._matching(rule["what"]) if all(r[k] in v for k, v in wanted))
            self._limits.append(([(row["variable"], row["factor"]) for row in rows], most_t))

    def least_left(self, outages: list[str | None]) -> dict[str | None, float]:
        """Return the least tonnes that are left with each of these sites out."""
        from scipy.optimize import linprog  # It is slow to load, and few commands need it.

        balances: dict[_Place, list[tuple[int, float]]] = defaultdict(list)
        leaving: dict[_Place, list[tuple[int, float]]] = defaultdict(list)
        for row in self._amounts:
            place = row["site"], row["material"]
            sign = -1 if row["what"] in ("produced", "handled") else 1
            balances[place].append((row["variable"], sign * row["factor"]))
            if row["what"] in ("shipped", "left", "produced"):
                leaving[place].append((row["variable"], sign * row["factor"]))
        equal = [(terms, self._supply.get(place, 0)) for place, terms in balances.items()]
        relays = [(terms, self._supply.get(place, 0)) for place, terms in leaving.items()]
        at_most = [(terms, most) for terms, most in (*self._limits, *relays) if most < np.inf]
        cost, upper = np.zeros(self._count), np.full((len(outages), self._count), np.inf)
        cost[[row["variable"] for row in self._matching("left")]] = 1
        for row in self._matching("processed"):
            upper[outages.index(row["site"]), row["variable"]] = 0
        # The outages share nothing, so one program with a copy for each solves them all.
        result = linprog(
            np.tile(cost, len(outages)),
            *self._copies(at_most, len(outages)),
            *self._copies(equal, len(outages)),
            bounds=np.column_stack([np.zeros(upper.size), upper.ravel()]),
        )
        left = result.x.reshape(upper.shape) @ cost if result.success else [np.nan] * len(outages)
        return dict(zip(outages, left, strict=True))

    def _add_facility(self, site: str, technology: str, modules: int) -> None:
        lookup, inputs = self._lookup, []
        for material in lookup.materials:
            if not (recipe := lookup.recipe(site, technology, material)):
                continue
            inputs.append(fed := self._variable())
            self._note("processed", fed, site, material, technology)
            for row in (row for row in recipe if row["output"]):
                self._note("produced", fed, site, row["output"], technology, row["yield"])
                if row["rest"]:
                    lost = self._note("produced", self._variable(), site, row["rest"], technology)
                    self._note("produced", lost, site, row["output"], technology, -1)
                    most_lost = (1 - row["min_recovery"]) * row["yield"]
                    self._limits.append(([(lost, 1), (fed, -most_lost)], 0))
        capacity_t = lookup.facilities[site, technology]["capacity"] * modules
        self._limits.append(([(fed, 1) for fed in inputs], capacity_t))

    def _ends(
        self, place: _Place, supply_t: float, takers: dict[str, set[str]]
    ) -> Iterator[tuple[str, bool]]:
        """Yield each site that a place can send to, and whether its supply lacks a wagon for it."""
        start, material = place
        for end in sorted(takers[material]):
            if modes := self._lookup.modes(start, end, material):
                yield end, modes == {"rail"} and self._lookup.is_short_of_a_wagon(supply_t)

    def _pooled(
        self,
        supply: dict[_Place, float],
        ends: dict[_Place, tuple[tuple[str, bool], ...]],
        made: set[_Place],
        takers: dict[str, set[str]],
    ) -> dict[_Place, float]:
        """Return the supply, with that of mere producers who have the same outlets at one site."""
        filters = map(self._lookup.rule_filters, self._lookup.rules)
        ruled = {site for wanted in filters for site in wanted.get("site", ())}
        first: dict[Any, _Place] = {}
        pooled: dict[_Place, float] = defaultdict(float)
        for place, tonnes in sorted(supply.items()):
            site, material = place
            is_apart = place in made or site in ruled or site in takers[material]
            pooled[place if is_apart else first.setdefault((material, ends[place]), place)] += (
                tonnes
            )
        return pooled

    def _variable(self) -> int:
        self._count += 1
        return self._count - 1

    def _note(
        self,
        what: str,
        variable: int,
        site: str,
        material: str,
        technology: str = "",
        factor: float = 1,
    ) -> int:
        """Record that a variable counts in an amount, and return the variable."""
        labels = {"what": what, "site": site, "material": material, "technology": technology}
        self._amounts.append(labels | {"variable": variable, "factor": factor})
        return variable

    def _matching(self, what: str) -> list[Record]:
        return [row for row in self._amounts if row["what"] == what]

    def _copies(
        self, rows: list[tuple[list[tuple[int, float]], float]], count: int
    ) -> tuple[Any, Any]:
        """Return the matrix and the bounds of `count` separate copies of some rows."""
        entries = [(at, *term) for at, (terms, _) in enumerate(rows) for term in terms]
        at, variables, factors = zip(*entries, strict=True)
        matrix = sparse.coo_array((factors, (at, variables)), (len(rows), self._count), dtype=float)
        return sparse.block_diag([matrix] * count), np.tile([bound for _, bound in rows], count)
