"""Each plan's title, and the figures by which the plans of a run are compared."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from geodata.arrays import Shapes
from planner.formatting import and_list, distance, roughly
from planner.language import N_, _, term, upper_first
from planner.modes import is_by_road, km_by_truck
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
        rows, loads = self.shipments, self.shipments["expected_loads"]
        figures = {**self.plan.totals, **self.residents}
        figures["truckloads"] = float(rows["expected_truckloads"].sum())
        figures["truck_km"] = float((loads * km_by_truck(rows)).sum())
        total, whole_km = float(loads.sum()), float((loads * rows["km"]).sum())
        figures["people_passed"] = float((loads * rows["people"]).sum()) / total if total else 0.0
        if self.report.other_modes:
            figures["other_modes_t"] = float(rows["expected_tonnes"][~is_by_road(rows)].sum())
        if self.report.geography:
            uncounted_km = float(loads @ self.report.uncovered_km[rows["path"]])
            figures["uncounted_share"] = uncounted_km / whole_km if whole_km else 0.0
        if len(self.releases.rates):
            figures["releases"] = self.releases.expected(rows)
        return figures

    @property
    def relative_risk(self) -> float | None:
        """Return the risk as a share of today's or else of the cheapest plan's, if there is one."""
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
        bests = [_(wording.WORDS[name].best) for name in self.best_in]
        tag = and_list([*bests[:1], *(best[0].lower() + best[1:] for best in bests[1:])])
        if self.is_balanced:
            return _("Balanced")
        return _("{best} found", best=tag) if tag and self.plan.status != "optimal" else tag

    @property
    def title(self) -> str:
        return " · ".join(filter(None, [_("Plan {number}", number=self.number), self.tag]))

    @property
    def task(self) -> str:
        """Return what it was solved for, such as `Least cost with risk up to 5,000`."""
        aim = wording.least(self.plan.weights)
        limits = and_list(
            _(
                "{measure} up to {amount}",
                measure=wording.noun(m),
                amount=wording.measured(most, m, roughly),
            )
            for m, most in self.plan.limits.items()
            if np.isfinite(most)
        )
        return _("{Aim} with {limits}", aim=aim, limits=limits) if limits else upper_first(aim)

    @property
    def name(self) -> str:
        """Return what a sentence calls the plan, such as `the safest plan` or `plan 4`."""
        names: dict[tuple[str, ...], tuple[str, str]] = {
            ("cost",): (N_("the cheapest plan"), N_("the cheapest plan found")),
            ("risk",): (N_("the safest plan"), N_("the safest plan found")),
        }
        if self.best_in in names:
            return _(names[self.best_in][self.plan.status != "optimal"])
        return (
            _("the balanced plan") if self.is_balanced else _("plan {number}", number=self.number)
        )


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
        labels["releases"] = _("Releases expected")
        if len(rated) < len(materials):
            labels["releases"] = _(
                "Releases expected ({materials} only)", materials=and_list(rated)
            )
    if report.geography and (region := report.study.settings.region):
        labels["route_people"] = _("People within {distance} of a route", distance=report.band_text)
        if report.bands_m.nunique() > 1:
            labels["route_people"] = _("People within reach of a route")
        radius = distance(region.site_radius_m)
        labels["site_people"] = _("People within {distance} of a facility", distance=radius)
    if report.counts_people_on_lanes:
        labels["people_passed"] = _("People passed by an average load")
    if len(report.paths):
        labels |= {"truckloads": _("Truckloads"), "truck_km": _("Loaded {truck_km}")}
    if modes := and_list(map(term, report.other_modes)):
        labels["other_modes_t"] = _("{Tonnes} by {modes}", modes=modes)
    return labels
