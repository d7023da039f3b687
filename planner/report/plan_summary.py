"""Each plan's title, and the figures by which the plans of a run are compared."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from geodata.arrays import Shapes
from planner.formatting import and_list, distance
from planner.report import wording
from planner.report.exposure import Releases, SensitiveReceptors, count_residents, exposure_bands
from planner.report.named_plans import pick_plans
from planner.report.report_data import ReportData
from planner.report.road_stretches import RoadStretches
from planner.report.utilisation import Utilisation

_WORST_STRETCHES = 5


class PlanSummary:
    """A plan, with the figures that the page and the exports derive from it.

    Attributes:
        number: Its number in the run, which counts from 1.
        best_in: The objectives of which no plan has less.
        is_balanced: Whether it is the plan nearest to the best of every objective.
        shipments: The rows that `ReportData.shipments` returns for it.
        residents: Its counts from `count_residents`, or none if the study has no region.
    """

    def __init__(self, number: int, releases: Releases, receptors: SensitiveReceptors) -> None:
        self.number, self.releases, self.receptors = number, releases, receptors
        self.report, self.stretches = releases.report, releases.stretches
        plans, objectives = self.report.run.plans, self.report.objectives
        best, balanced = pick_plans(np.array([[p.totals[m] for m in objectives] for p in plans]))
        self.best_in = tuple(objectives[at] for at, row in best.items() if row == number - 1)
        self.plan, self.is_balanced = plans[number - 1], balanced == number - 1
        self.shipments = self.report.shipments(self.plan)
        self.utilisation = Utilisation(self.report, self.plan)
        self.built = self.utilisation.built
        self.residents: Mapping[str, float] = {}

    @cached_property
    def figures(self) -> dict[str, float]:
        """Return the plan's totals, and the other amounts that `figure_labels` names."""
        rows, loads = self.shipments, self.shipments["expected_truckloads"]
        total, truck_km = float(loads.sum()), float((loads * rows["km"]).sum())
        figures = {**self.plan.totals, **self.residents, "truckloads": total, "truck_km": truck_km}
        figures["people_passed"] = float((loads * rows["people"]).sum()) / total if total else 0.0
        if self.report.geography:
            uncounted_km = float(loads @ self.report.uncovered_km[rows["path"]])
            figures["uncounted_share"] = uncounted_km / truck_km if truck_km else 0.0
        if len(self.releases.rates):
            figures["releases"] = self.releases.expected(rows)
        return figures

    @property
    def relative_risk(self) -> float | None:
        """Return the risk as a share of that of `ReportData.risk_reference`, if there is one."""
        plans = self.report.run.plans
        cheapest = min(plans, key=lambda plan: plan.totals["cost"]).totals["risk"]
        reference = self.report.baseline_risk or (cheapest if len(plans) > 1 else 0)
        return self.plan.totals["risk"] / reference if reference > 0 else None

    @cached_property
    def release_curve(self) -> pd.DataFrame:
        return self.releases.curve(self.shipments)

    @cached_property
    def worst_stretches(self) -> pd.DataFrame:
        return self.releases.worst(self.shipments, _WORST_STRETCHES)

    @property
    def exposure_bands(self) -> Shapes:
        return exposure_bands(self.stretches, self.shipments, self.built)

    @cached_property
    def receptors_passed(self) -> pd.DataFrame:
        return self.receptors.passed(self.shipments)

    @property
    def scenario_totals(self) -> pd.DataFrame:
        """Return each scenario's `probability` and its totals."""
        totals = self.plan.scenario_totals
        totals.insert(1, "probability", totals["scenario"].map(self.report.probability))
        return totals

    @property
    def tag(self) -> str:
        """Return what sets the plan apart, such as `Balanced` or `Cheapest found`, or a blank."""
        bests = [wording.WORDS[name].best for name in self.best_in]
        later = [best[0].lower() + best[1:] for best in bests[1:]]
        hedge = " found" if bests and self.plan.status != "optimal" else ""
        return "Balanced" if self.is_balanced else and_list([*bests[:1], *later]) + hedge

    @property
    def title(self) -> str:
        return f"Plan {self.number}" + (f" · {self.tag}" if self.tag else "")

    @property
    def name(self) -> str:
        """Return what a sentence calls the plan, such as `the safest plan` or `plan 4`."""
        if self.is_balanced or self.best_in in (("cost",), ("risk",)):
            quality, space, hedge = self.tag.lower().partition(" ")
            return f"the {quality} plan{space}{hedge}"
        return f"plan {self.number}"


def summarise_plans(stretches: RoadStretches) -> list[PlanSummary]:
    """Return a summary of each plan of the run whose roads the stretches are."""
    report, shared = stretches.report, (Releases(stretches), SensitiveReceptors(stretches))
    summaries = [PlanSummary(at + 1, *shared) for at in range(len(report.run.plans))]
    if report.geography:  # Counting is far quicker for all plans at once.
        counts = count_residents(stretches, [summary.shipments for summary in summaries])
        for summary, residents in zip(summaries, counts, strict=True):
            summary.residents = residents
    return summaries


def figure_labels(report: ReportData) -> dict[str, str]:
    """Return the heading of each figure that means something in this study, by its name."""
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
