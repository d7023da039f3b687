"""Each plan in brief: its title and the figures by which it is compared."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from planner.report import wording
from planner.report.dossier import Dossier
from planner.report.lives import Lives
from planner.report.passing import Passing
from planner.report.picks import pick_plans
from planner.report.releases import Releases
from planner.report.stretches import Stretches
from planner.results import Plan

_WORST_STRETCHES = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class Profile:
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
    lives: Lives
    shipments: pd.DataFrame
    figures: Mapping[str, float]
    relative_risk: float | None
    releases: Releases
    passing: Passing

    @property
    def built(self) -> pd.DataFrame:
        return self.lives.built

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
        return "Balanced" if self.is_balanced else wording.series([*bests[:1], *later]) + found

    @property
    def title(self) -> str:
        return f"Plan {self.number}" + (f" · {self.tag}" if self.tag else "")


def figure_labels(dossier: Dossier) -> dict[str, str]:
    """The heading of each figure that means something in this study."""
    settings = dossier.study.settings
    labels = {name: wording.measure_label(name, settings) for name in dossier.measures}
    if currency := settings.currency:
        labels["cost"] += f" ({currency})"
    materials = dossier.study.materials
    if len(rated := materials["material"][materials["release_rate"].notna()]):
        only = f" ({wording.series(rated)} only)" if len(rated) < len(materials) else ""
        labels["releases"] = f"Releases expected{only}"
    if dossier.geography and (region := dossier.study.settings.region):
        reach = "reach" if dossier.bands_m.nunique() > 1 else dossier.band_text
        labels["route_people"] = f"People within {reach} of a route"
        radius = wording.distance(region.site_radius_m)
        labels["site_people"] = f"People within {radius} of a facility"
    if dossier.counts_people_on_lanes:
        labels["people_passed"] = "People passed by an average load"
    if len(dossier.paths):
        labels |= {"truckloads": "Truckloads", "truck_km": "Loaded truck-km"}
    return labels


def profile_plans(dossier: Dossier, stretches: Stretches) -> list[Profile]:
    """A profile of each plan, in order."""
    plans = dossier.run.plans
    totals = np.array([[plan.totals[name] for name in dossier.objectives] for plan in plans])
    best, balanced = pick_plans(totals)
    shipments = [dossier.shipments(plan) for plan in plans]
    residents: list[dict[str, float]] = [{} for _ in plans]
    if dossier.geography:
        from planner.report.residents import count_residents  # Numba is slow to load.

        residents = count_residents(dossier, stretches, shipments)
    releases, passing = Releases(dossier, stretches), Passing(dossier, stretches)
    cheapest = min(plans, key=lambda plan: plan.totals["cost"]).totals["risk"]
    yardstick = dossier.todays_risk or (cheapest if len(plans) > 1 else 0)
    return [
        Profile(
            plan=plan,
            number=index + 1,
            best_in=tuple(dossier.objectives[at] for at, won in best.items() if won == index),
            is_balanced=index == balanced,
            lives=Lives(dossier, plan),
            shipments=shipments[index],
            figures={
                **plan.totals,
                **residents[index],
                **_traffic(dossier, shipments[index], releases),
            },
            relative_risk=plan.totals["risk"] / yardstick if yardstick > 0 else None,
            releases=releases,
            passing=passing,
        )
        for index, plan in enumerate(plans)
    ]


def _traffic(dossier: Dossier, shipments: pd.DataFrame, releases: Releases) -> dict[str, float]:
    loads = shipments["expected_truckloads"]
    total, truck_km = float(loads.sum()), float((loads * shipments["km"]).sum())
    figures = {
        "truckloads": total,
        "truck_km": truck_km,
        "people_passed": float((loads * shipments["people"]).sum()) / total if total else 0.0,
    }
    if dossier.geography:
        uncounted_km = float(loads @ dossier.uncovered_km[shipments["path"]])
        figures["uncounted_share"] = uncounted_km / truck_km if truck_km else 0.0
    if len(releases.rates):
        figures["releases"] = releases.expected(shipments)
    return figures


def scenario_totals(dossier: Dossier, profile: Profile) -> pd.DataFrame:
    """Each scenario's `probability` and its own totals."""
    totals = profile.plan.scenario_totals
    totals.insert(1, "probability", totals["scenario"].map(dossier.probability))
    return totals
