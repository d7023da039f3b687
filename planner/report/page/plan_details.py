"""The tables and charts of one plan. Amounts cover all periods, weighted over scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geodata.messages import counted
from geodata.roads.road_classes import BACK_STREETS
from geodata.roads.tags import SETTLEMENTS, VULNERABLE
from planner.formatting import and_list, exact
from planner.report.chart_layout import (
    PeriodSeries,
    ReleaseChart,
    UtilisationStrip,
    period_series,
    release_chart,
    utilisation_strips,
)
from planner.report.exposure import CROSSING
from planner.report.plan_summary import PlanSummary, scenario_totals
from planner.report.report_data import ROLES, Records, ReportData, records
from planner.report.road_stretches import LISTED_LANE, SITE_ACCESS, RoadStretches
from planner.report.sankey import MaterialFlow, SankeyDiagram, material_flows, sankey_layout

_MOST_PLACES = 120
_NEAR_DEGREES = 0.03
_WATER = "river or canal"


@dataclass(frozen=True, eq=False)
class AccidentDetails:
    """What the template asks for. All `summaries` share the axes of a chart."""

    report: ReportData
    summary: PlanSummary
    summaries: Sequence[PlanSummary]

    @property
    def unrated(self) -> list[str]:
        """The hauled materials that have no rate of release."""
        hauled = self.summary.shipments["material"].unique()
        return [name for name in hauled if name not in self.summary.releases.rates]

    @property
    def release_chart(self) -> ReleaseChart | None:
        own, every = self.summary.release_curve, [each.release_curve for each in self.summaries]
        return release_chart(own, every, self.report.units) if len(own) else None

    @property
    def release_levels(self) -> Records:
        """The curve at 1, 3, 10, 30 people and so on, and at its end."""
        curve = self.summary.release_curve
        is_round = curve["people"].astype(str).str.fullmatch("[13]0*")
        return records(curve[is_round | (curve["people"] == curve["people"].max())])

    @cached_property
    def worst_stretches(self) -> Records:
        rows = self._located(self.summary.worst_stretches)
        return [row | {"title": row["name"] or _unnamed(row["road_class"])} for row in rows]

    @cached_property
    def passed(self) -> Records:
        """Those with a name come first, as a reader knows them."""
        if self.report.geography is None:
            return []
        rows = self.summary.passed.sort_values("name", key=lambda name: name == "", kind="stable")
        return self._located(rows[:_MOST_PLACES])

    @property
    def passed_text(self) -> str:
        """`Its trucks pass within 800 m of 12 of 146 schools and 1 of 2 hospitals`, and so on."""
        known = self.summary.passing.places["kind"].value_counts()
        found = self.summary.passed["kind"].value_counts()
        near = [
            f"{found.get(kind, 0) or 'none'} of the {counted(number, kind)}"
            for kind, number in known.drop(CROSSING, errors="ignore").items()
        ]
        parts = [f"pass within {self.report.band_text} of {and_list(near)}"] if near else []
        if _WATER not in self.unrecorded:
            times = counted(found.get(CROSSING, 0), "place") if CROSSING in found else ""
            parts.append(f"cross a river or canal at {times}" if times else f"cross no {_WATER}")
        return f"The trucks {', and '.join(parts)}." if parts else ""

    @property
    def unrecorded(self) -> list[str]:
        """The kinds of place of which the region's files have none."""
        assert self.report.geography is not None
        kinds = set(self.report.geography.scenery["kind"].replace(["river", "canal"], _WATER))
        return [kind for kind in (*VULNERABLE, _WATER) if kind not in kinds]

    def _located(self, rows: pd.DataFrame) -> Records:
        """With the `lat` and `lon` of a point on each, and the town that it is `near`, if any."""
        if self.report.geography is None or rows.empty:
            return []
        scenery = self.report.geography.scenery
        towns = scenery[scenery["kind"].isin(SETTLEMENTS) & (scenery["name"] != "")]
        spots = shapely.point_on_surface(rows["geometry"].to_numpy(object))
        tree, near = (
            shapely.STRtree(towns["geometry"].to_numpy(object)),
            np.full(len(rows), "", "O"),
        )
        spot, town = tree.query_nearest(spots, _NEAR_DEGREES, all_matches=False)
        near[spot] = " near " + towns["name"].to_numpy(object)[town]
        lon, lat = shapely.get_coordinates(spots).round(5).T
        return records(rows.assign(lon=lon, lat=lat, near=near))


def _unnamed(road_class: str) -> str:
    special = {"ferry": "The ferry", SITE_ACCESS: "The way to a site"}
    return special.get(road_class, "An unnamed road")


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
class PlanDetails:
    """What the plan's template asks for."""

    report: ReportData
    stretches: RoadStretches
    summary: PlanSummary
    others: Sequence[PlanSummary] = ()  # the run's plans, whose charts share their axes

    @cached_property
    def accidents(self) -> AccidentDetails:
        return AccidentDetails(self.report, self.summary, [self.summary, *self.others])

    @cached_property
    def facilities(self) -> Records:
        rows = records(self.summary.utilisation.use())
        return sorted(rows, key=lambda row: ROLES.index(row["role"]))

    @cached_property
    def links(self) -> list[MaterialFlow]:
        return material_flows(self.report, self.summary)

    @property
    def diagram(self) -> SankeyDiagram | None:
        return sankey_layout(self.links)

    @property
    def timeline(self) -> list[PeriodSeries]:
        return period_series(self.report, self.summary)

    @property
    def strips(self) -> list[UtilisationStrip]:
        return utilisation_strips(self.report, self.summary)

    @property
    def landfill_room(self) -> PeriodSeries | None:
        if (tonnes := self.summary.utilisation.landfill_room_t) is None:
            return None
        return PeriodSeries(self.report, "Landfill room left", tonnes, is_stock=True)

    def parts(self, measure: str) -> Records:
        """Each part's `value`, with the `left` and `width` of its bar in percent."""
        parts = self.summary.plan.parts
        values = self.report.expected(parts, measure).groupby(parts["part"], sort=False).sum()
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
    def loads(self) -> Records:
        """Each material's `tonnes`, `truckloads` and `mean_km`."""
        rows = self.summary.shipments
        tonnes, truckloads = rows["expected_tonnes"], rows["expected_truckloads"]
        amounts = {"tonnes": tonnes, "truckloads": truckloads, "tonne_km": tonnes * rows["km"]}
        sums = pd.DataFrame(amounts).groupby(rows["material"]).sum().query("tonnes > 0")
        sums["mean_km"] = sums["tonne_km"] / sums["tonnes"]
        return records(sums.sort_values("tonnes", ascending=False).reset_index())

    @property
    def busiest_roads(self) -> Records:
        """The named roads with the most `truckloads` at one point, and the `km` used of each."""
        loads = self.stretches.load(self.summary.shipments, "expected_truckloads")
        table = self.stretches.titled.assign(truckloads=loads)
        named = table[(table["truckloads"] > 0) & (table["name"] != "")]
        roads = named.groupby("name").agg({"truckloads": "max", "km": "sum"})
        return records(roads.astype(float).nlargest(_MOST_ROADS, "truckloads").reset_index())

    @property
    def road_classes(self) -> Records:
        """The `truck_km` and their `share` on each kind of road."""
        if self.report.geography is None:
            return []
        km = self.stretches.truck_km(self.summary.shipments)
        km = km.groupby(lambda name: _ROAD_CLASSES.get(name, _ROAD_CLASSES["road"])).sum()
        return [
            {"label": label, "truck_km": km[label], "share": km[label] / km.sum()}
            for label in dict.fromkeys(_ROAD_CLASSES.values())
            if label in km
        ]

    @property
    def trades(self) -> Records:
        """`tonnes` and `cost` by direction and material."""
        rows = self.summary.plan.trades
        if rows.empty:
            return []
        rows = rows.assign(**{c: self.report.expected(rows, c) for c in ("tonnes", "cost")})
        sums = rows.groupby(["direction", "material"], as_index=False)[["tonnes", "cost"]].sum()
        return records(sums.sort_values(["direction", "tonnes"], ascending=False))

    @property
    def left_at_end(self) -> Records:
        """By site and material: the `tonnes` in store and `owed`, and the `most_*` of each."""
        rows = self.summary.plan.left_at_end
        amounts = {
            "tonnes": self.report.expected(rows),
            "owed": self.report.expected(rows, "shortage_tonnes"),
            "most_tonnes": rows["tonnes"],
            "most_owed": rows["shortage_tonnes"],
        }
        rows = rows.assign(label=rows["site"].map(self.report.sites["label"]), **amounts)
        how = {name: "max" if name.startswith("most") else "sum" for name in amounts}
        left = records(rows.groupby(["label", "material"], as_index=False).agg(how))
        return sorted(left, key=lambda row: -row["tonnes"] - row["owed"])

    @property
    def scenarios(self) -> Records:
        """Each scenario's own totals, where there are several."""
        if not self.report.has_scenarios:
            return []
        return records(scenario_totals(self.report, self.summary))

    @property
    def binding_rules(self) -> Records:
        """Each with its `bound` and the `step` by which it was loosened, in words."""
        rules = self.report.study.rules.drop_duplicates("rule").set_index("rule")
        binding = self.summary.plan.binding_rules
        found = records(binding.sort_values("saving", ascending=False, kind="stable"))
        for row in found:
            rule = rules.loc[row["rule"]]
            side = "at least" if row["side"] == "min" else "at most"
            row["bound"] = f"{side} {rule_amount(rule, row['bound'])}"
            row["is_count"] = rule["what"] == "built"
            points = f"{exact(100 * row['step'])} percentage point"
            row["step"] = points if rule["share_of"] else f"{exact(row['step'])} t"
        return found


def rule_amount(rule: Any, bound: float) -> str:
    """A rule's bound with its unit: `40 t shipped`, `2 built`, `30% of the solvents sold`."""
    if rule["share_of"]:
        return f"{exact(100 * bound)}% of the supply of {rule['share_of']} {rule['what']}"
    return f"{exact(bound)}{'' if rule['what'] == 'built' else ' t'} {rule['what']}"
