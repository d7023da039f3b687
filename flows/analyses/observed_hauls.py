"""Route and price the shipments that were really made, with the code that does so for a plan.

They are of one period, so they are compared with a plan's first period and its hauls alone.
"""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from flows.analyses.plan_choice import PlanChoice
from flows.project import Project
from flows.steps.run_ownership import RunOwnership
from flows.steps.stored_results import StoredPlan
from flows.steps.study_preparation import route_further_hauls, routed_study
from geodata.errors import HazplanError, InputError, Problem, first_problems
from geodata.roads.osm_tags import RAIL, ROAD
from planner.model.objective_coefficients import haul_measures
from planner.modes import MODE_COLUMNS
from planner.report import wording
from planner.report.reader_notes import PARTIAL_RECORDS
from planner.results import Plan
from planner.study import expand
from planner.study.columns import TABLES
from planner.study.frame import Frame, rows_of
from planner.study.reader import read_study
from planner.study.study import Study
from planner.study.variations import with_observations
from warehouse.queries.region_store import find_notes

_log = logging.getLogger("hazplan")
UNLIKE_TONNES = 0.05  # Tonnes that differ by more than this share make totals unlike.
ON_TODAYS_ROUTES = "On today's routes: "
_COUNTS = re.compile(r"[\d,]+ of [\d,]+|[\d,]+ more")
_PAIR = ["from", "to"]
_HAUL = [*_PAIR, "material"]
_SHIPMENT = [*_HAUL, "mode"]
_WITHIN_A_SITE = {c.name: c.default for c in TABLES["lanes"].columns if c.name in MODE_COLUMNS}
_FIRST_ROUTES = ("main", "shortest")  # what the first computed route is called, by `routing`


@dataclass(frozen=True, eq=False)
class ObservedHauls:
    """A study's shipments, each on its pair's first route by its mode.

    Attributes:
        project: The project on a snapshot that has their routes, as well as the plans'.
        study: The study with those routes as its lanes.
        hauls: Each `from`, `to` and `material`, with the columns that `priced` gives.
        warnings: What was found in routing the pairs that no plan could use.
    """

    project: Project
    study: Study
    hauls: pd.DataFrame
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, project: Project) -> Self:
        """Route and price the shipments of a refreshed project.

        Raises:
            InputError: if a shipment has no lane, or one of its sites cannot reach the roads.
        """
        shipments = expand.shipments(project.study)
        is_moved = shipments["from"] != shipments["to"]
        routed = _with_routes_for(project, shipments[is_moved])
        study = routed_study(routed)
        lanes = _first_lanes(study, shipments[is_moved])
        if problems := first_problems(_lane_problems(study, shipments[is_moved], lanes)):
            raise InputError(problems)
        hauls = Frame.concat(lanes, shipments[~is_moved].assign(route=""))
        hauls = hauls[[*_HAUL, "route", "tonnes"]]
        return cls(routed, study, priced(study, hauls), _new_warnings(project, routed))

    def first_period_of(self, plan: Plan) -> pd.DataFrame:
        """Return a plan's expected hauls in period 1, at the same prices as the shipments."""
        rows = in_first_period(self.study, plan.shipments, [*_HAUL, "route"])
        return priced(self.study, Frame.of(rows))

    def is_partial(self, plan: Plan) -> bool:
        """Return whether producers with no shipment send a notable share of a plan's waste."""
        rows = in_first_period(self.study, plan.shipments, ["from"])
        rows = rows[rows["from"].isin(self.study.supply["site"])]
        unrecorded_t = rows["tonnes"].sum() - self.of_same_senders(rows)["tonnes"].sum()
        return bool(len(self.hauls) and unrecorded_t > UNLIKE_TONNES * rows["tonnes"].sum())

    def of_same_senders(self, hauls: pd.DataFrame) -> pd.DataFrame:
        """Return those of a plan's hauls whose sender also has a shipment."""
        return hauls[hauls["from"].isin(self.hauls["from"])]

    def comparable_hauls(self, plan: Plan) -> pd.DataFrame:
        """Return a plan's hauls in period 1. Beside partial records, only their senders' count."""
        hauls = self.first_period_of(plan)
        return self.of_same_senders(hauls) if self.is_partial(plan) else hauls

    def unlike_tonnes(self, plan: Plan) -> Iterator[str]:
        """Yield warnings if a plan's hauls in period 1 and the shipments cover different waste."""
        if self.is_partial(plan):
            yield PARTIAL_RECORDS
        ratio = self.comparable_hauls(plan)["tonnes"].sum() / self.hauls["tonnes"].sum()
        if abs(ratio - 1) > UNLIKE_TONNES:
            yield (
                f"In {self.study.settings.when(1)} the plan hauls {wording.change(ratio, 1)} waste "
                "than the shipments record, so part of each change from today is due to that."
            )


def has_observations(study: Study) -> bool:
    """Return whether a study says what was really hauled, or what any facility received."""
    return bool(len(expand.shipments(study)) or study.facilities["received"].notna().any())


def with_current_observations(project: Project, choice: PlanChoice, stored: StoredPlan) -> Project:
    """Return a plan's project with the shipments and receipts of the study's files as they are now.

    A run of another study, or of one whose files cannot be read, keeps those that it stored.
    """
    if choice.follows_files(project) or not project.has_study_files:
        return stored.project
    if stored.run.id not in RunOwnership(project).runs():
        return stored.project
    try:
        now = read_study(project.path, downloads=project.downloads())
    except HazplanError:
        _log.warning(
            "The study's files cannot be read, so any shipments are those that run %d stored. "
            "`hazplan check` says what is wrong.",
            stored.run.id,
        )
        return stored.project
    return stored.project.with_study(with_observations(stored.project.study, now))


def in_first_period(study: Study, rows: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """Return the `tonnes` of a plan's table in period 1 by `key`, weighted over scenarios."""
    rows = rows[rows["period"] == 1].astype(dict.fromkeys(key, object))
    tonnes = rows["tonnes"] * rows["scenario"].map(expand.probabilities(study)).astype(float)
    return rows.assign(tonnes=tonnes).groupby(key, as_index=False)["tonnes"].sum()


def priced(study: Study, hauls: Frame) -> pd.DataFrame:
    """Return hauls with their lane's `km` and `people`, and `tonne_km`, `haul_cost`, `lane_risk`.

    They also get its `MODE_COLUMNS`. Material moves within a site for free. The scenarios' mean
    `haul_cost_factor` applies.
    """
    lanes = expand.lanes_for(study, hauls[_HAUL].distinct())
    per_tonne = haul_measures(study, lanes)
    scenarios = expand.scenarios(study)
    factor = scenarios["probability"] @ scenarios["haul_cost_factor"]
    lanes = lanes.assign(haul_cost=factor * per_tonne["cost"], lane_risk=per_tonne["risk"])
    lanes = lanes[lanes["from"] != lanes["to"]]
    km, people, cost, risk = (
        hauls.lookup(lanes, [*_HAUL, "route"], name, 0)
        for name in ("km", "people", "haul_cost", "lane_risk")
    )
    tonnes = hauls["tonnes"].astype(float)
    amounts = {"tonne_km": tonnes * km, "haul_cost": tonnes * cost, "lane_risk": tonnes * risk}
    key = [*_HAUL, "route"]
    modes = {name: hauls.lookup(lanes, key, name, blank) for name, blank in _WITHIN_A_SITE.items()}
    return hauls.assign(km=km, people=people, **modes, **amounts).to_pandas()


def _with_routes_for(project: Project, shipments: Frame) -> Project:
    """Return the project on a snapshot that also has the hauls for which a plan has no use."""
    study, keys = project.study, project.study.settings.region
    if keys is None:
        return project
    usual, routed = expand.hauls_to_route(study), [ROAD, *([RAIL] if expand.railway(study) else [])]
    further = shipments[~shipments.isin(study.written["lanes"], [*_PAIR, "mode"])]
    further = further[np.isin(further["mode"], routed) & ~further.isin(Frame.of(usual), _SHIPMENT)]
    if not len(further):
        return project
    # The plans' hauls are asked for too, so that each site joins the roads as it does for them.
    hauls = pd.concat([usual, further[_SHIPMENT].to_pandas().merge(study.materials)])
    return project.with_snapshot(route_further_hauls(project, keys, hauls.reset_index(drop=True)))


def _first_lanes(study: Study, shipments: Frame) -> Frame:
    """Return each shipment's lane, with its `tonnes`: the main route, or the first one listed."""
    lanes = expand.lanes_for(study, shipments[_HAUL].distinct())
    route = [*_PAIR, "route"]
    listed_at = lanes.lookup(study.written["lanes"].distinct(route), route, "row")
    rank = np.where(lanes["row"] > 0, listed_at, ~np.isin(lanes["route"], _FIRST_ROUTES))
    lanes = lanes[np.argsort(rank, kind="stable")].distinct(_SHIPMENT)
    return shipments[[*_SHIPMENT, "tonnes"]].merge(lanes)


def _lane_problems(study: Study, shipments: Frame, lanes: Frame) -> Iterator[Problem]:
    """Yield the shipments whose cost or risk would pass for 0, for want of a lane or its people."""
    names, listed = study.names, study.written["lanes"]
    lost = shipments[~shipments.isin(lanes, _SHIPMENT)]
    for row, start, end, material, mode in rows_of(lost, "row", *_SHIPMENT):
        way = f"from '{start}' to '{end}'" + ("" if mode == ROAD else f" by {mode}")
        message = f"No lane takes '{material}' {way}, so it cannot be priced."
        fix = f"Add that lane to {names.phrase('lanes')}, or correct the shipment."
        if mode == RAIL and study.settings.region:
            fix += " A computed one needs [rail], and a siding or a terminal at each end."
        yield names.problem("shipments", row, "to", message, fix)
    is_blank = np.isnan(listed["people"])
    if not is_blank.all():  # The lanes that a plan can use were checked with the study.
        unchecked = lanes[~lanes.isin(expand.hauls(study), _HAUL) & (lanes["hazard"] > 0)]
        message = "It is blank, so the shipments on this lane would seem to put nobody at risk."
        for row in listed["row"][is_blank & listed.isin(unchecked, ["row"])]:
            yield names.problem("lanes", row, "people", message, "Give it, even if it is 0.")


def _new_warnings(usual: Project, routed: Project) -> tuple[str, ...]:
    if not (usual.snapshot_id and routed.snapshot_id):
        return ()
    notes = find_notes(usual.results, routed.snapshot_id)
    known = [text for _, text in find_notes(usual.results, usual.snapshot_id)]
    return _unlike(known, [text for level, text in notes if level == "warning"])


def _unlike(known: list[str], warnings: list[str]) -> tuple[str, ...]:
    """Return the warnings that differ from the known ones in more than their counts of sites."""
    said = {_COUNTS.sub("", text) for text in known}
    return tuple(ON_TODAYS_ROUTES + text for text in warnings if _COUNTS.sub("", text) not in said)
