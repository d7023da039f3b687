"""Search for collection tours for a plan's facilities or the best ones, and check them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from flows.analyses.case_ranges import facility_use
from geodata.deadline import TimeLimitError
from geodata.errors import HazplanError, InputError
from geodata.messages import listing
from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.check.tours import BY_TOUR, tour_violations
from planner.designs import Build, design_of
from planner.errors import NoPlanError
from planner.formatting import finite
from planner.measures import MEASURES, objective_of
from planner.milp import heuristics
from planner.milp.program import relative_gap
from planner.proven_ranges import Estimate
from planner.results import Plan
from planner.solve.jobs import Jobs
from planner.solve.plan_tables import read_plan
from planner.solve.planning import find_plan
from planner.study import expand
from planner.study.expand import NODE
from planner.study.frame import Frame
from planner.study.study import Study
from planner.tours import pickups
from planner.tours.formulation import TourModel
from planner.tours.instance import TourSolution
from planner.tours.legs import NEEDED_COLUMNS
from planner.tours.result_tables import compare_ways, tour_tables
from planner.tours.search import TourSearch

_Tables = dict[str, pd.DataFrame]
_TIE_BREAK = 1e-4  # what cost weighs where the plan gives it no weight, beside the objective


def trade_off(jobs: Jobs, study: Study, plan: Plan, run_plans: Sequence[Plan]) -> dict[str, float]:
    """Return the plan's objective, with a price in place of each of its limits.

    Tours have other totals than direct hauls, so a limit cannot be carried over. Its price is what
    the plan gave up for each unit, against the nearest plan that is better in its objective.
    """
    weights, objective = dict(plan.weights), objective_of(plan.totals, plan.weights)
    better = [other for other in run_plans if objective_of(other.totals, weights) < objective]
    if plan.limits:
        if not better:
            free = find_plan(study, weights, limits={}, options=jobs, scenario_values=False)
            better += free.plans
        nearest = max(better, key=lambda other: objective_of(other.totals, plan.weights))
        paid = max(objective - objective_of(nearest.totals, plan.weights), 0)
        gains = {name: nearest.totals[name] - plan.totals[name] for name in plan.limits}
        gains = {name: gain for name, gain in gains.items() if gain > 1e-9 * abs(plan.totals[name])}
        for name, gain in gains.items():
            weights[name] = weights.get(name, 0) + paid / gain / len(gains)
    if not weights.get("cost"):
        weights["cost"] = _TIE_BREAK * (abs(objective) or 1) / (abs(plan.totals["cost"]) or 1)
    return {name: weight for name, weight in weights.items() if weight}


def find_tours(
    jobs: Jobs, model: TourModel, plan: Plan, *, choose_sites: bool
) -> tuple[_Tables, list[str]]:
    """Search for the tours, and return their tables and any warnings."""
    _require_costs(model.study)
    siting = model.siting(design_of(plan))
    search = TourSearch(jobs, model.instance, siting, choose_sites=choose_sites)
    search.run()
    if (best := search.best.best) is None:
        raise _failure(jobs, model, search, choose_sites=choose_sites)
    rest, tables = _checked(model, best, may_close=choose_sites)
    totals = _with_tours(rest, tables)
    value, for_plan = objective_of(totals, model.weights), search.planned.best
    kept = totals if for_plan else dict.fromkeys(MEASURES, math.nan)
    if for_plan and choose_sites:
        kept = _with_tours(*_checked(model, for_plan, may_close=False))
    bound, kept_value = min(search.bound, value), objective_of(kept, model.weights)
    saving = Estimate.of_search(0, 0)
    if choose_sites:
        with_own = Estimate(kept_value, min(search.planned_bound, kept_value), kept_value)
        saving = (with_own - Estimate(value, bound, value)).never_negative()
    (built, tonnes), planned = facility_use(rest, model.study), design_of(plan)
    summary = {
        **totals,
        "objective": value,
        "bound": bound if math.isfinite(bound) else math.nan,
        "gap": relative_gap(value, bound),
        "same_sites": built == planned,
        "saving": kept_value - value,
        "saving_low": finite(saving.low),
        "saving_high": finite(saving.high),
        **{f"{name}_change": totals[name] - kept[name] for name in MEASURES},
    }
    facilities = []
    for key in {**built, **planned}:
        modules = (design.get(key, Build()).modules for design in (built, planned))
        facilities.append((*key, *modules, tonnes.get(key, 0)))
    columns = ["site", "technology", "modules", "plan_modules", "tonnes"]
    hauls = rest.shipments[rest.shipments["route"] != BY_TOUR]
    return {
        "summary": pd.DataFrame([summary]),
        "ways": compare_ways(model, best, plan, tables["tours"]),
        **tables,
        "facilities": pd.DataFrame(facilities, columns=columns),
        "hauls": hauls,
    }, list(_doubts(model, best, hauls))


def _require_costs(study: Study) -> None:
    """Refuse trucks without costs. Tours replace the costs of hauls, so they would be free."""
    hauls = study.materials[["haul_cost", "hour_cost", "trip_cost"]], study.lanes[["haul_cost"]]
    has_costs = study.vehicles[["km_cost", "hour_cost", "tour_cost"]].any(axis=1)
    if any(rows.any(axis=None) for rows in hauls) and not has_costs.all():
        message = (
            "This truck has no cost, so its tours would be free, though the plan's hauls are not."
        )
        fix = "Give km_cost, hour_cost or tour_cost."
        rows = study.vehicles.index[~has_costs]
        raise InputError(
            study.names.problem("vehicles", row, "km_cost", message, fix) for row in rows
        )


def _checked(model: TourModel, solution: TourSolution, *, may_close: bool) -> tuple[Plan, _Tables]:
    """Return the rest of the plan, with the tours as free hauls, and the tours' checked tables."""
    problem, x = model.instance.problem, np.zeros(model.model.program.size)
    x[model.columns] = np.where(np.abs(solution.x) < 1e-9, 0, solution.x)
    plants = model.model.variables.facilities
    lower = np.where(problem.program.integer & (not may_close), solution.x, problem.program.lower)
    lower[np.searchsorted(model.columns, model.model.variables.sites["col"])] = 0
    program = replace(problem.program, lower=lower)
    idle = heuristics.drop_unused(program, problem.measures, solution.x)
    still_built = set(plants["site"][idle[model.instance.built] > 0])
    if still_built >= {model.depots[tour.depot] for tour in solution.times}:
        x[model.columns] = idle
    rest = read_plan(model.model, x, model.weights, {}, gap=math.inf, wanted_gap=0)
    tables = tour_tables(model, solution.times)
    lookups = {legs.vehicle["vehicle"]: StudyLookup(legs.study) for legs in model.legs}
    faults = plan_violations(StudyLookup(model.model.study), rest)
    if faults := faults + tour_violations(lookups, rest, tables):
        raise HazplanError(f"The tours failed their check and are withheld: {listing(faults)}.")
    return rest, tables


def _with_tours(rest: Plan, tables: _Tables) -> dict[str, float]:
    tours = tables["tours"]
    return {name: rest.totals[name] + float(tours["times"] @ tours[name]) for name in MEASURES}


def _doubts(model: TourModel, solution: TourSolution, hauls: pd.DataFrame) -> Iterator[str]:
    for figure, column in NEEDED_COLUMNS.items():
        rows = set()
        for tour in solution.times:
            legs, drive = model.trip(tour)
            rows.update(legs.blank_rows(column, legs.driven(drive)))
        # A study without any driving times has no use for them.
        if rows and not np.isnan(model.study.written["lanes"][column]).all():
            where = model.study.names.rows("lanes", sorted(rows))
            yield f"{where}: {column} is blank, so the tours there have no figure for {figure}."
    if untoured := sorted({site for site, _ in model.study.untoured}):
        yield (
            "No tour collects a waste of which the plan sends any by rail or another mode. It is "
            f"hauled and priced as in the plan. That is so at: {listing(untoured)}."
        )
    supply, accepting = expand.supply(model.study), pickups.accepting_facilities(model.study)
    supply = supply[(supply["tonnes"] > 0) & ~supply.isin(accepting, NODE)]
    sold = Frame.of(hauls).rename({"from": "site"})
    if len(sold := sold[sold.isin(supply, NODE)]):
        yield (
            f"Tours end at facilities, so what goes straight to a buyer is hauled and priced as in "
            f"the plan. That is so at: {listing(dict.fromkeys(sold['site']))}."
        )


def _failure(
    jobs: Jobs, model: TourModel, search: TourSearch, *, choose_sites: bool
) -> BaseException:
    if jobs.interrupted:
        return KeyboardInterrupt()
    if jobs.cut_short:
        fix = "Raise `time_limit_s=`, or leave it out."
        return TimeLimitError(f"No tours were found in time. {fix}")
    verdict = "No tours exist" if search.bound == math.inf else "No tours were found"
    served = {source for tour in search.planned.pool for source in tour.visits}
    if search.planned.pool and (lost := sorted(set(range(len(model.sources))) - served)):
        return NoPlanError(
            f"{verdict} that serve {listing(dict.fromkeys(model.sources['site'][lost]))}. "
            "Add lanes between there and a facility, both ways, or raise max_hours."
        )
    return NoPlanError(
        f"{verdict} that keep within the facilities' capacities and the study's rules. "
        "A tour cannot split a collection, or go further than its hours allow. Raise pickups, "
        f"max_hours or a capacity{'' if choose_sites else ', or add `choose_sites=`'}."
    )
