"""The tables and charts in the part of the page that follows the chosen plan."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geodata.roads.osm_tags import SETTLEMENTS, VULNERABLE
from geodata.roads.road_classes import BACK_STREETS
from planner.formatting import and_list, exact, percentage, quantity, sentences
from planner.language import N_, NN_, _, ngettext, term
from planner.modes import TERMINALS, km_by_truck, truck_legs
from planner.report import chart_layout
from planner.report.chart_layout import PeriodSeries, ReleaseChart
from planner.report.exposure import CROSSING
from planner.report.plan_summary import PlanSummary
from planner.report.report_data import ROLES, Records, records
from planner.report.road_stretches import LISTED_LANE, SITE_ACCESS
from planner.report.sankey import material_flows, sankey_layout

_MOST_PLACES = 120
_NEAR_DEGREES = 0.03
_WATER = "river or canal"
_NONE_OF = {
    "school": N_("no school"),
    "hospital": N_("no hospital"),
    "care home": N_("no care home"),
    _WATER: N_("no river or canal"),
}
# How many there are of each kind of place that the road data has.
_PLACE_COUNTS = {
    N_("school"): NN_("{n} school", "{n} schools"),
    N_("hospital"): NN_("{n} hospital", "{n} hospitals"),
    N_("care home"): NN_("{n} care home", "{n} care homes"),
}
_OTHER_PLACES = NN_("{n} place of the kind “{kind}”", "{n} places of the kind “{kind}”")
# What a rule counts.
_RULE_AMOUNTS = {
    "built": N_("{amount} built"),
    "handled": N_("{amount} handled"),
    "processed": N_("{amount} processed"),
    "produced": N_("{amount} produced"),
    "shipped": N_("{amount} shipped"),
    "sold": N_("{amount} sold"),
    "bought": N_("{amount} bought"),
    "stored": N_("{amount} stored"),
}
# By whether trains pass any place.
_PASSING = {
    False: (
        N_("The trucks pass within {distance} of {places}."),
        NN_(
            "The trucks cross a river or canal at {n} place.",
            "The trucks cross a river or canal at {n} places.",
        ),
        N_("The trucks cross no river or canal."),
    ),
    True: (
        N_("Trucks and trains pass within {distance} of {places}, or near them at a terminal."),
        NN_(
            "Trucks and trains cross a river or canal at {n} place.",
            "Trucks and trains cross a river or canal at {n} places.",
        ),
        N_("No truck or train crosses a river or canal."),
    ),
}
_MOST_ROADS = 8
_PARTS = {
    "sites": N_("Opening sites"),
    "facilities": N_("Facilities"),
    "processing": N_("Processing"),
    "haulage": N_("Transport"),
    "stock": N_("Storage"),
    "shortage": N_("Late deliveries"),
    "sales": N_("Sales and gate fees"),
    "purchases": N_("Purchases"),
    "residual_value": N_("Residual value of facilities"),
}
# From the largest to the smallest.
_ROAD_CLASSES = {
    "motorway": N_("Motorways"),
    "trunk": N_("Trunk roads"),
    "primary": N_("Primary roads"),
    "secondary": N_("Secondary roads"),
    "tertiary": N_("Tertiary roads"),
    "unclassified": N_("Minor roads"),
    **dict.fromkeys(BACK_STREETS, N_("Back streets")),
    "road": N_("Roads of unknown class"),
    "ferry": N_("On a ferry"),
    SITE_ACCESS: N_("Between a site and its road"),
    LISTED_LANE: N_("Links with no mapped route"),
}


class PlanDetails:
    """The tables and charts that the templates show of one plan.

    Amounts cover all periods, and are weighted over scenarios. `all_plans` share a chart's axes.
    """

    def __init__(self, summary: PlanSummary, all_plans: Sequence[PlanSummary] = ()) -> None:
        self.summary, self._all_plans = summary, [summary, *all_plans]
        self.report, self.stretches = summary.report, summary.stretches
        facilities = records(summary.utilisation.by_facility())
        self.facilities = sorted(facilities, key=lambda row: ROLES.index(row["role"]))
        self.flows = material_flows(summary)
        self.sankey = sankey_layout(self.flows)
        self.timeline = chart_layout.period_series(summary)
        self.strips = chart_layout.utilisation_strips(summary)

    @property
    def landfill_room(self) -> PeriodSeries | None:
        if (tonnes := self.summary.utilisation.landfill_room_t) is None:
            return None
        return PeriodSeries(self.report, _("Landfill room left"), tonnes, is_stock=True)

    def parts(self, measure: str) -> Records:
        """Return each part of a measure's total, with its bar's `left` and `width` in percent."""
        parts = self.summary.plan.parts
        values = self.report.expected(parts, measure).groupby(parts["part"], sort=False).sum()
        values = values[values.abs() > 1e-9]
        low, high = min(values.min(), 0), max(values.max(), 0)
        rows = values.rename(_PARTS).rename(term).rename_axis("label").reset_index(name="value")
        rows["left"] = [round(100 * (min(value, 0) - low) / (high - low), 1) for value in values]
        rows["width"] = [round(100 * abs(value) / (high - low), 1) for value in values]
        return records(rows)

    @property
    def loads(self) -> Records:
        """Return the `tonnes`, `truckloads` and `mean_km` of each material that trucks haul."""
        rows = self.summary.shipments[truck_legs(self.summary.shipments) > 0]
        tonnes, truckloads = rows["expected_tonnes"], rows["expected_truckloads"]
        truck_km = rows["expected_loads"] * km_by_truck(rows)
        amounts = {"tonnes": tonnes, "truckloads": truckloads, "truck_km": truck_km}
        sums = pd.DataFrame(amounts).groupby(rows["material"]).sum().query("tonnes > 0")
        sums["mean_km"] = sums["truck_km"] / sums["truckloads"]
        return records(sums.sort_values("tonnes", ascending=False).reset_index())

    @property
    def terminals(self) -> Records:
        """Return the `label` of each terminal in use, and the `tonnes` that change mode there."""
        rows = self.summary.shipments.melt("expected_tonnes", TERMINALS).query("value != ''")
        tonnes = rows.groupby("value")["expected_tonnes"].sum().sort_values(ascending=False)
        return records(self.report.sites.loc[tonnes.index, ["label"]].assign(tonnes=tonnes))

    @property
    def busiest_roads(self) -> Records:
        """Return the named roads with most `truckloads` at one point, and the `km` used of each."""
        loads = self.stretches.truckloads(self.summary.shipments)
        table = self.stretches.titled.assign(truckloads=loads)
        named = table[(table["truckloads"] > 0) & (table["name"] != "")]
        roads = named.groupby("name").agg({"truckloads": "max", "km": "sum"})
        return records(roads.astype(float).nlargest(_MOST_ROADS, "truckloads").reset_index())

    @property
    def road_classes(self) -> Records:
        """Return the `truck_km` on each class of road, and their `share` of all."""
        if self.report.geography is None:
            return []
        km = self.stretches.truck_km(self.summary.shipments)
        km = km.groupby(lambda name: _ROAD_CLASSES.get(name, _ROAD_CLASSES["road"])).sum()
        km = km[[label for label in dict.fromkeys(_ROAD_CLASSES.values()) if label in km]]
        rows = pd.DataFrame({"truck_km": km, "share": km / km.sum()})
        return records(rows.rename(term).reset_index(names="label"))

    @property
    def trades(self) -> Records:
        """Return the `tonnes` and `cost` of sales and purchases, by direction and material."""
        rows = self.summary.plan.trades
        if rows.empty:
            return []
        rows = rows.assign(**{c: self.report.expected(rows, c) for c in ("tonnes", "cost")})
        sums = rows.groupby(["direction", "material"], as_index=False)[["tonnes", "cost"]].sum()
        return records(sums.sort_values(["direction", "tonnes"], ascending=False))

    @property
    def left_at_end(self) -> Records:
        """Return the `tonnes` in store and `owed` by site and material, and each one's `most_*`."""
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
    def binding_rules(self) -> Records:
        """Return the rules that bind, with the `bound` and the `step` that loosened it in words."""
        rules = self.report.study.rules.drop_duplicates("rule").set_index("rule")
        binding = self.summary.plan.binding_rules
        rows = records(binding.sort_values("saving", ascending=False, kind="stable"))
        for row in rows:
            rule = rules.loc[row["rule"]]
            row["bound"] = rule_bound(rule, row["side"], row["bound"])
            row["is_count"] = rule["what"] == "built"
            count = round(100 * row["step"], 9)
            points = ngettext("{n} percentage point", "{n} percentage points", count)
            row["step"] = points if rule["share_of"] else quantity(row["step"], "t", exact)
        return rows

    @property
    def materials_without_rate(self) -> list[str]:
        """Return the hauled materials for which the study gives no rate of release."""
        hauled = self.summary.shipments.query("truckloads > 0")["material"].unique()
        return [name for name in hauled if name not in self.summary.releases.rates]

    @property
    def release_chart(self) -> ReleaseChart | None:
        curve, curves = self.summary.release_curve, [p.release_curve for p in self._all_plans]
        return chart_layout.release_chart(curve, curves, self.report.units) if len(curve) else None

    @property
    def release_levels(self) -> Records:
        """Return the rows of the F-N curve at 1, 3, 10, 30 people and so on, and at its end."""
        curve = self.summary.release_curve
        is_round = curve["people"].astype(str).str.fullmatch("[13]0*")
        return records(curve[is_round | (curve["people"] == curve["people"].max())])

    @cached_property
    def worst_stretches(self) -> Records:
        rows = self._located(self.summary.worst_stretches)
        unnamed = {"ferry": _("The ferry"), SITE_ACCESS: _("The way to a site")}
        for row in rows:
            row["title"] = row["name"] or unnamed.get(row["road_class"], _("An unnamed road"))
        return rows

    @cached_property
    def passed(self) -> Records:
        """Return the receptors that the trucks pass, named ones first as a reader knows those."""
        if self.report.geography is None:
            return []
        rows = self.summary.receptors_passed
        rows = rows.sort_values("name", key=lambda name: name == "", kind="stable")
        places = self._located(rows[:_MOST_PLACES])
        for row in places:
            row["title"] = row["name"] or _("Unnamed {kind}", kind=term(row["kind"]))
        return places

    @property
    def passed_text(self) -> str:
        """Say how many receptors of each kind the trucks and any trains pass."""
        known = self.summary.receptors.places["kind"].value_counts()
        passed = self.summary.receptors_passed["kind"].value_counts()
        near = and_list(
            _(
                N_("{some} of the {places}") if kind in passed else N_("none of the {places}"),
                some=passed.get(kind),
                places=ngettext(*_PLACE_COUNTS.get(kind, _OTHER_PLACES), number, kind=term(kind)),
            )
            for kind, number in known.drop(CROSSING, errors="ignore").items()
        )
        band = self.report.band_text
        passing, crossing, not_crossing = _PASSING[
            bool(self.summary.receptors_passed["rail_t"].any())
        ]
        near = near and _(passing, distance=band, places=near)
        if CROSSING in passed:
            return sentences(near, ngettext(*crossing, passed[CROSSING]))
        is_known = _(_NONE_OF[_WATER]) not in self.missing_receptor_kinds
        return sentences(near, _(not_crossing) if is_known else "")

    @property
    def missing_receptor_kinds(self) -> list[str]:
        """Return words such as `no school` for each kind of which the region's files have none."""
        kinds = set(self.report.layers.features["kind"].replace(["river", "canal"], _WATER))
        return [_(_NONE_OF[kind]) for kind in (*VULNERABLE, _WATER) if kind not in kinds]

    def _located(self, rows: pd.DataFrame) -> Records:
        """Add to each row the `lat` and `lon` of a point on it, and any town that it is `near`."""
        if self.report.geography is None or rows.empty:
            return []
        scenery = self.report.layers.features
        towns = scenery[scenery["kind"].isin(SETTLEMENTS) & (scenery["name"] != "")]
        spots = shapely.point_on_surface(rows["geometry"].to_numpy(object))
        tree, near = shapely.STRtree(towns["geometry"].to_numpy("O")), np.full(len(rows), "", "O")
        spot, town = tree.query_nearest(spots, _NEAR_DEGREES, all_matches=False)
        near[spot] = [_("near {place}", place=name) for name in towns["name"].iloc[town]]
        lon, lat = shapely.get_coordinates(spots).round(5).T
        return records(rows.assign(lon=lon, lat=lat, near=near))


def rule_bound(rule: Any, side: str, bound: float) -> str:
    """Describe a rule's `min` or `max`, such as `at most 40 t shipped` or `at least 2 built`."""
    amount = exact(bound) if rule["what"] == "built" else quantity(bound, "t", exact)
    if material := rule["share_of"]:
        share = percentage(100 * bound)
        amount = _("{share} of the supply of {material}", share=share, material=material)
    text = N_("at least {amount}") if side == "min" else N_("at most {amount}")
    return _(text, amount=_(_RULE_AMOUNTS[rule["what"]], amount=amount))
