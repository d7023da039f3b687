"""Plain look-ups in a study and in a plan, written from the format's wording alone."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import pandas as pd

from geodata.districts.exposure_shares import ExposureShares
from planner.results import Plan
from planner.study.study import Study

Record = dict[str, Any]
Node = tuple[str, str, int, str]


def records(table: pd.DataFrame) -> list[Record]:
    """Return a table's rows as dictionaries."""
    names = list(table.columns)
    return [dict(zip(names, row, strict=True)) for row in table.to_numpy(object).tolist()]


def is_blank(value: object) -> bool:
    """Whether a cell was left empty."""
    return value == "" or (isinstance(value, float) and math.isnan(value))


class StudyLookup:
    """Looks up what a study says about any one site, lane, period or scenario."""

    def __init__(self, study: Study) -> None:
        self._study, self.settings = study, study.settings
        self.periods = range(1, study.settings.periods + 1)
        self.sites = {row["site"]: row for row in records(study.sites)}
        self.materials = {row["material"]: row for row in records(study.materials)}
        certain = {"probability": 1.0, "supply_factor": 1.0, "haul_cost_factor": 1.0}
        self.scenarios = {row["scenario"]: row for row in records(study.scenarios)} or {"": certain}
        kinds = {row["technology"]: row for row in records(study.technologies)}
        self.facilities = {
            (row["site"], row["technology"]): kinds[row["technology"]]
            | {"last_period": study.settings.periods}
            | {name: value for name, value in row.items() if not is_blank(value)}
            for row in records(study.facilities)
        }
        self.rules = records(study.rules)
        self.vehicles = {row["vehicle"]: row for row in records(study.vehicles)}
        self._supply = _keyed(study.supply, "site", "material", "period", "scenario")
        self._storage = _keyed(study.storage, "site", "material", "period")
        self._markets = _keyed(study.markets, "site", "material", "direction", "period")
        self._lanes = {name: study.lanes[name].to_numpy() for name in study.lanes}
        keys = (study.lanes[name].tolist() for name in ("from", "to", "route", "material"))
        self._lane_at = {key: at for at, key in enumerate(zip(*keys, strict=True))}
        self._lanes_read: dict[tuple[int, str], Record] = {}
        self._recipes: dict[Any, dict[str, dict[str, Record]]] = {}
        by_owner = defaultdict(list)
        for row in records(study.recipes):
            by_owner[row["site"], row["technology"]].append(row)
        for site, technology in self.facilities:
            inputs = self._recipes[site, technology] = {}
            for row in by_owner["", technology] + by_owner[site, technology]:
                inputs.setdefault(row["input"], {})[row["output"]] = row
        self.producers, self.takers = self._places()
        self.must_survive, self.untoured = study.must_survive, study.untoured
        self.stranded_t: dict[Any, dict[str | None, float]] = {}  # the outages solved so far

    def recipe(self, site: str, technology: str, material: str) -> list[Record]:
        """Return the rows for one input at one facility, or none if it is not accepted."""
        return list(self._recipes.get((site, technology), {}).get(material, {}).values())

    def lane(self, start: str, end: str, route: str, material: str) -> Record | None:
        """Return the lane's row, with the railway's or the material's values where it has none."""
        at = self._lane_at.get((start, end, route, material))
        at = self._lane_at.get((start, end, route, "")) if at is None else at
        if at is None:
            return None
        if (at, material) not in self._lanes_read:
            written = {name: cells[at] for name, cells in self._lanes.items()}
            rail = self.settings.rail if written["mode"] == "rail" else None
            rates = {"haul_cost", "haul_co2", "haul_env_cost"}
            self._lanes_read[at, material] = (
                {"people": 0, "hours": 0, "crash_rate": 0}
                | {"transload_cost": rail.transload_cost if rail else 0}
                | self.materials[material]
                | (rail.model_dump(include=rates, exclude_none=True) if rail else {})
                | {name: value for name, value in written.items() if not is_blank(value)}
            )
        return self._lanes_read[at, material]

    def modes(self, start: str, end: str, material: str) -> set[str]:
        """Return the modes by which a material can be hauled from one site to another."""
        found = (self._modes.get((start, end, name), ()) for name in (material, ""))
        return set().union(*found) if start != end else set()

    @cached_property
    def _modes(self) -> dict[tuple[str, str, str], set[str]]:
        modes = defaultdict(set)
        for (start, end, _, material), at in self._lane_at.items():
            modes[start, end, material].add(self._lanes["mode"][at])
        return modes

    def is_short_of_a_wagon(self, tonnes: float) -> bool:
        """Whether a source that has these tonnes in a period may send none of them by rail."""
        rail = self.settings.rail
        return rail is not None and 0 < tonnes < rail.payload_t * (1 - 1e-9)

    def rule_filters(self, rule: Record) -> dict[str, set[str]]:
        """Return the names that pass each of a rule's filters, where it has one."""
        wanted = {
            name: {rule[name], *map(str.strip, rule[name].split("|"))}
            for name in ("site", "material", "technology")
            if rule[name]
        }
        for name, known in (("site", self.sites), ("material", self.materials)):
            if rule[name] in known:
                wanted[name] = {rule[name]}
        return wanted

    @cached_property
    def shares(self) -> ExposureShares:
        """Each district's share of the people near each lane and site."""
        assert self._study.district_shares is not None, "A cap needs the districts' shares."
        return self._study.district_shares

    def districts_near(self, row: Record) -> Iterator[tuple[int, float]]:
        """Yield each district's share of the people whom a shipment or an input exposes."""
        places, matrix = self._share_rows, self.shares.matrix
        if "site" in row:
            at = places.get(row["site"])
        else:
            route = row["from"], row["to"], row["route"]
            at = places.get((*route, row["material"]), places.get((*route, "")))
        if at is not None:
            span = slice(matrix.indptr[at], matrix.indptr[at + 1])
            yield from zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)

    @cached_property
    def _share_rows(self) -> dict[Any, int]:
        keys = (self.shares.lanes[name].tolist() for name in ("from", "to", "route", "material"))
        places = [*zip(*keys, strict=True), *self.shares.sites]
        return {place: at for at, place in enumerate(places)}

    def store(self, site: str, material: str, period: int) -> Record | None:
        """Return the storage row that applies in a period."""
        rows = self._storage
        return rows.get((site, material, period)) or rows.get((site, material, None))

    def initial(self, site: str, material: str) -> float:
        """Return the stock before period 1."""
        row = self.store(site, material, 1)
        return row["initial"] if row else 0.0

    def stored_places(self) -> set[tuple[str, str]]:
        """Return each site and material that has a storage row."""
        return {key[:2] for key in self._storage}

    def market(self, site: str | None, material: str, direction: str, period: int) -> Record | None:
        """Return the market row that applies in a period."""
        key = (site, material, direction)
        return self._markets.get((*key, period)) or self._markets.get((*key, None))

    def market_keys(self) -> set[tuple[str | None, str, str]]:
        """Return each site, material and direction that has a market row."""
        return {key[:3] for key in self._markets}

    def supplies(self) -> Iterator[tuple[tuple[str, str, int, str], float]]:
        """Yield the tonnes supplied at each site, material, period and scenario."""
        for site, material in {key[:2] for key in self._supply}:
            for period in self.periods:
                for name, scenario in self.scenarios.items():
                    keys = ((period, name), (None, name), (period, None), (None, None))
                    rows = (self._supply.get((site, material, *key)) for key in keys)
                    if row := next(filter(None, rows), None):
                        factor = 1 if row["scenario"] else scenario["supply_factor"]
                        rate = self.settings.growth if is_blank(row["growth"]) else row["growth"]
                        if is_blank(row["period"]):
                            factor *= (1 + rate) ** max(period - row["base_period"], 0)
                        yield (site, material, period, name), row["tonnes"] * factor

    def pickups(self) -> dict[tuple[str, str], int]:
        """Return the least collections by site and material, for a study of one period."""
        rows = sorted(self._supply.values(), key=lambda row: not is_blank(row["period"]))
        return {(row["site"], row["material"]): row["pickups"] for row in rows}

    @cached_property
    def collected(self) -> set[str]:
        """The materials that are supplied, other than by sources that tours leave alone."""
        toured = (at for at, tonnes in self.supplies() if tonnes > 0)
        return {at[1] for at in toured if at[:2] not in self.untoured}

    def is_processed(self, site: str, material: str, built: Iterable[tuple[str, str]]) -> bool:
        """Whether any of some facilities is at this site, and accepts this material."""
        return any(key[0] == site and self.recipe(*key, material) for key in built)

    def _places(self) -> tuple[set[tuple[str, str]], set[tuple[str, str]]]:
        producers = {key[:2] for key in self._supply}
        takers: set[tuple[str, str]] = set()
        for site, material, direction in self.market_keys():
            if site is not None:
                (producers if direction == "buy" else takers).add((site, material))
        for (site, _), inputs in self._recipes.items():
            for material, rows in inputs.items():
                takers.add((site, material))
                producers |= {(site, row[k]) for row in rows.values() for k in ("output", "rest")}
        return producers, takers


def node(row: Record, site: str = "site") -> Node:
    """Return the site, material, period and scenario of a row's tonnes."""
    return row[site], row["material"], row["period"], row["scenario"]


class Ledger:
    """A plan's rows, and its tonnes added up as `tonnes[what][node]`. Missing entries are 0."""

    def __init__(self, lookup: StudyLookup, plan: Plan) -> None:
        self.modules = {
            (r["site"], r["technology"]): r["modules"] for r in records(plan.facilities)
        }
        self._lookup = lookup
        self.added: dict[Any, list[tuple[int, int]]] = defaultdict(list)  # period and modules
        for row in records(plan.additions):
            self.added[row["site"], row["technology"]].append((row["period"], row["modules"]))
        if not self.added:
            self.added.update({key: [(1, modules)] for key, modules in self.modules.items()})
        self.shipments = records(plan.shipments)
        self.processing = records(plan.processing)
        self.production = records(plan.production)
        self.stock = records(plan.stock)
        self.trades = records(plan.trades)
        self.tonnes: dict[str, dict[Node, float]] = defaultdict(lambda: defaultdict(float))
        self.tonnes["supply"].update(lookup.supplies())
        entries: list[tuple[str, Any, float]] = [
            *(("shipped", node(row, "from"), row["tonnes"]) for row in self.shipments),
            *(("arrived", node(row, "to"), row["tonnes"]) for row in self.shipments),
            *(("processed", node(row), row["tonnes"]) for row in self.processing),
            *(("produced", node(row), row["tonnes"]) for row in self.production),
        ]
        for row in self.trades:
            what = "sold" if row["direction"] == "sell" else "bought"
            entries.append((what, node(row), row["tonnes"]))
        for row in self.stock:
            entries.append(("stored", node(row), row["tonnes"]))
            entries.append(("owed", node(row), row["shortage_tonnes"]))
            if row["period"] + 1 in lookup.periods:
                later = node(row | {"period": row["period"] + 1})
                entries.append(("opening", later, row["tonnes"]))
                entries.append(("owed_before", later, row["shortage_tonnes"]))
        for place in lookup.stored_places():
            entries += [
                ("opening", (*place, 1, s), lookup.initial(*place)) for s in lookup.scenarios
            ]
        self.least_entry = min((tonnes for _, _, tonnes in entries), default=0.0)
        for what, where, tonnes in entries:
            self.tonnes[what][where] += tonnes

    def standing(self, key: tuple[str, str], period: int) -> int:
        """Return how many modules a facility has in a period."""
        facility = self._lookup.facilities.get(key)
        if not facility or not facility["first_period"] <= period <= facility["last_period"]:
            return 0
        return sum(modules for when, modules in self.added.get(key, ()) if when <= period)

    def total(self, where: Node, *whats: str) -> float:
        """Return the sum of some amounts at a node."""
        return sum(self.tonnes[what].get(where, 0.0) for what in whats)


def _keyed(table: pd.DataFrame, *key: str) -> dict[Any, Record]:
    return {tuple(None if is_blank(r[k]) else r[k] for k in key): r for r in records(table)}
