"""Each plan in brief: its title and the figures by which it is compared."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from planner.formatting import and_list, distance
from planner.report import wording
from planner.report.exposure import Releases, SensitiveReceptors
from planner.report.named_plans import pick_plans
from planner.report.report_data import ReportData
from planner.report.road_stretches import RoadStretches
from planner.report.utilisation import Utilisation
from planner.results import Plan

_WORST_STRETCHES = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanSummary:
    """A plan and what is worked out from it once.

    Attributes:
        number: From 1, as in the warehouse.
        best_in: The objectives of which no plan has less.
        is_balanced: Whether it is the plan nearest to the best of every objective.
        figures: Its measures, then the amounts named in `figure_labels`.
        relative_risk: Its risk as a share of today's, or else of the cheapest plan's, if any.
    """

    plan: Plan
    number: int
    best_in: tuple[str, ...]
    is_balanced: bool
    utilisation: Utilisation
    shipments: pd.DataFrame
    figures: Mapping[str, float]
    relative_risk: float | None
    releases: Releases
    passing: SensitiveReceptors

    @property
    def built(self) -> pd.DataFrame:
        return self.utilisation.built

    @cached_property
    def release_curve(self) -> pd.DataFrame:
        return self.releases.curve(self.shipments)

    @cached_property
    def worst_stretches(self) -> pd.DataFrame:
        return self.releases.worst(self.shipments, _WORST_STRETCHES)

    @cached_property
    def passed(self) -> pd.DataFrame:
        return self.passing.passed(self.shipments)

    @property
    def tag(self) -> str:
        """`Cheapest`, `Safest and least CO₂`, `Cheapest found`, `Balanced`, or nothing."""
        bests = [wording.WORDS[name].best for name in self.best_in]
        later = [best[0].lower() + best[1:] for best in bests[1:]]
        found = " found" if bests and self.plan.status != "optimal" else ""
        return "Balanced" if self.is_balanced else and_list([*bests[:1], *later]) + found

    @property
    def title(self) -> str:
        return f"Plan {self.number}" + (f" · {self.tag}" if self.tag else "")


def figure_labels(report: ReportData) -> dict[str, str]:
    """The heading of each figure that means something in this study."""
    settings = report.study.settings
    labels = {name: wording.measure_label(name, settings) for name in report.measures}
    if currency := settings.currency:
        labels["cost"] += f" ({currency})"
    materials = report.study.materials
    if len(rated := materials["material"][materials["release_rate"].notna()]):
        only = f" ({and_list(rated)} only)" if len(rated) < len(materials) else ""
        labels["releases"] = f"Releases expected{only}"
    if report.geography and (region := report.study.settings.region):
        reach = "reach" if report.bands_m.nunique() > 1 else report.band_text
        labels["route_people"] = f"People within {reach} of a route"
        radius = distance(region.site_radius_m)
        labels["site_people"] = f"People within {radius} of a facility"
    if report.counts_people_on_lanes:
        labels["people_passed"] = "People passed by an average load"
    if len(report.paths):
        labels |= {"truckloads": "Truckloads", "truck_km": "Loaded truck-km"}
    return labels


def summarise_plans(report: ReportData, stretches: RoadStretches) -> list[PlanSummary]:
    """A summary of each plan, in order."""
    plans = report.run.plans
    totals = np.array([[plan.totals[name] for name in report.objectives] for plan in plans])
    best, balanced = pick_plans(totals)
    shipments = [report.shipments(plan) for plan in plans]
    residents: list[dict[str, float]] = [{} for _ in plans]
    if report.geography:
        from planner.report.exposure import count_residents  # Numba is slow to load.

        residents = count_residents(report, stretches, shipments)
    releases, passing = Releases(report, stretches), SensitiveReceptors(report, stretches)
    cheapest = min(plans, key=lambda plan: plan.totals["cost"]).totals["risk"]
    risk_reference = report.baseline_risk or (cheapest if len(plans) > 1 else 0)
    return [
        PlanSummary(
            plan=plan,
            number=index + 1,
            best_in=tuple(report.objectives[at] for at, won in best.items() if won == index),
            is_balanced=index == balanced,
            utilisation=Utilisation(report, plan),
            shipments=shipments[index],
            figures={
                **plan.totals,
                **residents[index],
                **_traffic(report, shipments[index], releases),
            },
            relative_risk=plan.totals["risk"] / risk_reference if risk_reference > 0 else None,
            releases=releases,
            passing=passing,
        )
        for index, plan in enumerate(plans)
    ]


def _traffic(report: ReportData, shipments: pd.DataFrame, releases: Releases) -> dict[str, float]:
    loads = shipments["expected_truckloads"]
    total, truck_km = float(loads.sum()), float((loads * shipments["km"]).sum())
    figures = {
        "truckloads": total,
        "truck_km": truck_km,
        "people_passed": float((loads * shipments["people"]).sum()) / total if total else 0.0,
    }
    if report.geography:
        uncounted_km = float(loads @ report.uncovered_km[shipments["path"]])
        figures["uncounted_share"] = uncounted_km / truck_km if truck_km else 0.0
    if len(releases.rates):
        figures["releases"] = releases.expected(shipments)
    return figures


def scenario_totals(report: ReportData, summary: PlanSummary) -> pd.DataFrame:
    """Each scenario's `probability` and its own totals."""
    totals = summary.plan.scenario_totals
    totals.insert(1, "probability", totals["scenario"].map(report.probability))
    return totals
