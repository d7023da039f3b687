"""The tables and charts of one plan. Amounts cover all periods, weighted over scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from geodata.roads.road_classes import BACK_STREETS
from planner.report import wording
from planner.report.charts.flow_diagram import Diagram, lay_out
from planner.report.charts.flow_links import Flow, flow_links
from planner.report.charts.timeline import Series, Strip, landfill_room, strips, timeline
from planner.report.dossier import ROLES, Dossier, Rows, records
from planner.report.page.accidents import Accidents
from planner.report.profiles import Profile, scenario_totals
from planner.report.stretches import LISTED_LANE, SITE_ACCESS, Stretches

_MOST_ROADS = 8
_PARTS = {
    "sites": "Opening sites",
    "facilities": "Facilities",
    "processing": "Processing",
    "haulage": "Transport",
    "stock": "Storage",
    "shortage": "Late deliveries",
    "sales": "Sales and gate fees",
    "purchases": "Purchases",
}
# From the largest to the smallest.
_ROAD_CLASSES = {
    "motorway": "Motorways",
    "trunk": "Trunk roads",
    "primary": "Primary roads",
    "secondary": "Secondary roads",
    "tertiary": "Tertiary roads",
    "unclassified": "Minor roads",
    **dict.fromkeys(BACK_STREETS, "Back streets"),
    "road": "Roads of unknown class",
    "ferry": "On a ferry",
    SITE_ACCESS: "Between a site and its road",
    LISTED_LANE: "Links with no mapped route",
}


@dataclass(frozen=True, eq=False)
class Details:
    """What the plan's template asks for."""

    dossier: Dossier
    stretches: Stretches
    profile: Profile
    others: Sequence[Profile] = ()  # the run's plans, whose charts share their axes

    @cached_property
    def accidents(self) -> Accidents:
        return Accidents(self.dossier, self.profile, [self.profile, *self.others])

    @cached_property
    def facilities(self) -> Rows:
        rows = records(self.profile.lives.use())
        return sorted(rows, key=lambda row: ROLES.index(row["role"]))

    @cached_property
    def links(self) -> list[Flow]:
        return flow_links(self.dossier, self.profile)

    @property
    def diagram(self) -> Diagram | None:
        return lay_out(self.links)

    @property
    def timeline(self) -> list[Series]:
        return timeline(self.dossier, self.profile)

    @property
    def strips(self) -> list[Strip]:
        return strips(self.dossier, self.profile)

    @property
    def landfill_room(self) -> Series | None:
        return landfill_room(self.dossier, self.profile)

    def parts(self, measure: str) -> Rows:
        """Each part's `value`, with the `left` and `width` of its bar in percent."""
        parts = self.profile.plan.parts
        values = self.dossier.expected(parts, measure).groupby(parts["part"], sort=False).sum()
        values = values[values.abs() > 1e-9]
        low, high = min(values.min(), 0), max(values.max(), 0)
        return [
            {
                "label": _PARTS.get(part, part),
                "value": value,
                "left": round(100 * (min(value, 0) - low) / (high - low), 1),
                "width": round(100 * abs(value) / (high - low), 1),
            }
            for part, value in values.items()
        ]

    @property
    def loads(self) -> Rows:
        """Each material's `tonnes`, `truckloads` and `mean_km`."""
        rows = self.profile.shipments
        tonnes, truckloads = rows["expected_tonnes"], rows["expected_truckloads"]
        amounts = {"tonnes": tonnes, "truckloads": truckloads, "tonne_km": tonnes * rows["km"]}
        sums = pd.DataFrame(amounts).groupby(rows["material"]).sum().query("tonnes > 0")
        sums["mean_km"] = sums["tonne_km"] / sums["tonnes"]
        return records(sums.sort_values("tonnes", ascending=False).reset_index())

    @property
    def busiest_roads(self) -> Rows:
        """The named roads with the most `truckloads` at one point, and the `km` used of each."""
        loads = self.stretches.load(self.profile.shipments, "expected_truckloads")
        table = self.stretches.titled.assign(truckloads=loads)
        named = table[(table["truckloads"] > 0) & (table["name"] != "")]
        roads = named.groupby("name").agg({"truckloads": "max", "km": "sum"})
        return records(roads.astype(float).nlargest(_MOST_ROADS, "truckloads").reset_index())

    @property
    def road_classes(self) -> Rows:
        """The `truck_km` and their `share` on each kind of road."""
        if self.dossier.geography is None:
            return []
        km = self.stretches.truck_km(self.profile.shipments)
        km = km.groupby(lambda name: _ROAD_CLASSES.get(name, _ROAD_CLASSES["road"])).sum()
        return [
            {"label": label, "truck_km": km[label], "share": km[label] / km.sum()}
            for label in dict.fromkeys(_ROAD_CLASSES.values())
            if label in km
        ]

    @property
    def trades(self) -> Rows:
        """`tonnes` and `cost` by direction and material."""
        rows = self.profile.plan.trades
        if rows.empty:
            return []
        rows = rows.assign(**{c: self.dossier.expected(rows, c) for c in ("tonnes", "cost")})
        sums = rows.groupby(["direction", "material"], as_index=False)[["tonnes", "cost"]].sum()
        return records(sums.sort_values(["direction", "tonnes"], ascending=False))

    @property
    def left_at_end(self) -> Rows:
        """By site and material: the `tonnes` in store and `owed`, and the `most_*` of each."""
        rows = self.profile.plan.left_at_end
        amounts = {
            "tonnes": self.dossier.expected(rows),
            "owed": self.dossier.expected(rows, "shortage_tonnes"),
            "most_tonnes": rows["tonnes"],
            "most_owed": rows["shortage_tonnes"],
        }
        rows = rows.assign(label=rows["site"].map(self.dossier.sites["label"]), **amounts)
        how = {name: "max" if name.startswith("most") else "sum" for name in amounts}
        left = records(rows.groupby(["label", "material"], as_index=False).agg(how))
        return sorted(left, key=lambda row: -row["tonnes"] - row["owed"])

    @property
    def scenarios(self) -> Rows:
        """Each scenario's own totals, where there are several."""
        if not self.dossier.has_futures:
            return []
        return records(scenario_totals(self.dossier, self.profile))

    @property
    def binding_rules(self) -> Rows:
        """Each with its `bound` and the `step` by which it was loosened, in words."""
        rules = self.dossier.study.rules.drop_duplicates("rule").set_index("rule")
        binding = self.profile.plan.binding_rules
        found = records(binding.sort_values("saving", ascending=False, kind="stable"))
        for row in found:
            rule = rules.loc[row["rule"]]
            side = "at least" if row["side"] == "min" else "at most"
            row["bound"] = f"{side} {rule_amount(rule, row['bound'])}"
            row["is_count"] = rule["what"] == "built"
            points = f"{wording.exact(100 * row['step'])} percentage point"
            row["step"] = points if rule["share_of"] else f"{wording.exact(row['step'])} t"
        return found


def rule_amount(rule: Any, bound: float) -> str:
    """A rule's bound with its unit: `40 t shipped`, `2 built`, `30% of the solvents sold`."""
    if rule["share_of"]:
        return f"{wording.exact(100 * bound)}% of the supply of {rule['share_of']} {rule['what']}"
    return f"{wording.exact(bound)}{'' if rule['what'] == 'built' else ' t'} {rule['what']}"
