"""A plan's tonnes, added up by site, material, period and scenario."""

from collections import defaultdict
from typing import Any

from planner.check.facts import Facts, Record, records
from planner.results import Plan

Node = tuple[str, str, int, str]


def node(row: Record, site: str = "site") -> Node:
    """Where and when a row's tonnes are."""
    return row[site], row["material"], row["period"], row["scenario"]


class Ledger:
    """The plan's rows, and `tonnes[what][node]`. Missing entries are 0."""

    def __init__(self, facts: Facts, plan: Plan) -> None:
        self.modules = {
            (r["site"], r["technology"]): r["modules"] for r in records(plan.facilities)
        }
        self._facts = facts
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
        self.tonnes["supply"].update(facts.supplies())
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
            if row["period"] + 1 in facts.periods:
                later = node(row | {"period": row["period"] + 1})
                entries.append(("opening", later, row["tonnes"]))
                entries.append(("owed_before", later, row["shortage_tonnes"]))
        for place in facts.stored_places():
            entries += [("opening", (*place, 1, s), facts.initial(*place)) for s in facts.scenarios]
        self.least_entry = min((tonnes for _, _, tonnes in entries), default=0.0)
        for what, where, tonnes in entries:
            self.tonnes[what][where] += tonnes

    def standing(self, key: tuple[str, str], period: int) -> int:
        """A facility's modules in a period."""
        facility = self._facts.facilities.get(key)
        if not facility or not facility["first_period"] <= period <= facility["last_period"]:
            return 0
        return sum(modules for when, modules in self.added.get(key, ()) if when <= period)

    def total(self, where: Node, *whats: str) -> float:
        """The sum of some amounts at a node."""
        return sum(self.tonnes[what].get(where, 0.0) for what in whats)
