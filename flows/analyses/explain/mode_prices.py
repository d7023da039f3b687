"""Price each mode other than the road, and each terminal: the best plan that does without it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from flows.analyses.case_solving import Case, CaseModel, CaseResult
from flows.steps.stored_results import StoredPlan
from flows.steps.study_preparation import route_without_terminals
from geodata.arrays import Bools
from geodata.deadline import Deadline
from geodata.roads.osm_tags import RAIL, ROAD
from planner.modes import changes_at, terminals_of
from planner.solve.goals import warm_start_from
from planner.study import expand


@dataclass(frozen=True)
class Means:
    """A means of hauling: a `mode` as a whole, or else one `terminal`."""

    mode: str = ""
    terminal: str = ""

    @property
    def name(self) -> str:
        return self.mode or self.terminal

    def serves(self, rows: Any) -> Bools:
        """Mark the lanes or shipments that use it."""
        if self.terminal:
            return changes_at(rows, [self.terminal])
        is_used: Bools = rows["mode"] == self.mode
        return is_used

    def is_used_in(self, result: CaseResult) -> bool:
        return self.mode in result.modes or self.terminal in result.terminals

    def cells(self, stored: StoredPlan, base_model: CaseModel) -> dict[str, object]:
        """Return the cells that describe it and its part in the plan."""
        rows = stored.plan.shipments[self.serves(stored.plan.shipments)]
        chances = rows["scenario"].map(expand.probabilities(stored.study)).astype(float)
        return {
            "mode": self.mode,
            "site": self.terminal,
            "is_possible": bool(self.serves(base_model.model.variables.shipments).any()),
            "tonnes": float(rows["tonnes"] @ chances),
        }

    def case_without(self, stored: StoredPlan, base_model: CaseModel, start: CaseResult) -> Case:
        """Return the case in which it is lost. Hauls may then take other terminals."""
        study, floor = base_model.study, start.bound
        if self.terminal and expand.railway(study):
            # Running out of time here would lose what has been solved.
            unhurried = replace(stored.project, deadline=Deadline())
            project = route_without_terminals(unhurried, [self.terminal])
            # A dearer terminal may be safer, so the plan's bound does not hold.
            study, floor = replace(stored, project=project).solvable_study, -float("inf")
        model = CaseModel(replace(study, lanes=study.lanes[~self.serves(study.lanes)]))
        planned = warm_start_from(model.model, start.built)
        return Case(f"Without {self.name}", model, warm_starts=(planned,), floor=floor)


def means_to_price(stored: StoredPlan, only: Sequence[str]) -> list[Means]:
    """Return the study's modes and terminals that are named in `only`, or else all of them."""
    return [means for means in _all_means(stored) if not only or means.name in only]


def _all_means(stored: StoredPlan) -> Iterator[Means]:
    study = stored.study
    lanes, sites = expand.lanes(study), study.sites
    modes = {*lanes.distinct(["mode"])["mode"], *([RAIL] if study.settings.rail else [])} - {ROAD}
    yield from (Means(mode) for mode in sorted(modes))
    if modes:
        terminals = sites["site"].isin(terminals_of(lanes)) | (sites["rail"] == "terminal")
        yield from (Means(terminal=site) for site in sites["site"][terminals])
