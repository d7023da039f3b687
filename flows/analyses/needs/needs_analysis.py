"""Set the waste of each period against today's network, and against a plan if there is one."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from flows.analyses.needs.needs_tables import KIND
from flows.analyses.plan_choice import PlanChoice, choose_plan
from flows.project import Project
from flows.steps.stored_results import StoredPlan, latest_valid_run, store_analysis
from flows.steps.study_preparation import open_study, refresh_study, store_inputs, with_routes
from geodata.deadline import Reserve
from geodata.errors import InputError, Problem
from planner.designs import design_of
from planner.results import Analysis, Plan
from planner.solve.bottlenecks import facility_use
from planner.solve.jobs import Jobs, SearchOptions
from planner.solve.shortfall import find_shortfall
from planner.study import expand
from planner.study.expand import WHEN
from planner.study.gateways import outside_sites
from planner.study.study import Study
from planner.study.variations import existing_network
from warehouse.queries.runs import InputIds

_MUCH_MORE = 1.1


def needs(project: Project, choice: PlanChoice) -> Analysis:
    """Find the shortfall of today's network, and store the analysis. No plan is ever solved."""
    project, about = _subject(project, choice)
    # What a run forced open does not exist today, and what it closed does.
    study, _ = with_routes(project)
    with Jobs(SearchOptions(deadline=project.deadline.end(Reserve.STORING))) as jobs:
        shortfall = find_shortfall(existing_network(study), jobs)
    capacity, added = [_by_technology(shortfall.use, "today")], []
    if isinstance(about, StoredPlan):
        capacity.append(_by_technology(facility_use(study, about.plan).to_pandas(), "plan"))
        added = sorted(_additions(study, about.plan))
    by_material = shortfall.unmet.groupby([*WHEN, "material"], as_index=False)["tonnes"].sum()
    tables = {
        "shortfall": by_material.round({"tonnes": 6}),
        "splits": shortfall.splits.round(6),
        "limits": shortfall.limits,
        "arisings": _arisings(study),
        "capacity": pd.concat(capacity),
        "additions": pd.DataFrame(added, columns=[c.name for c in KIND.layouts["additions"][1]]),
    }
    warnings = _missing_waste(study, pd.concat([shortfall.use, shortfall.unmet]))
    return store_analysis(project, KIND, about, tables, options={}, warnings=list(warnings))


def _missing_waste(study: Study, demand: pd.DataFrame) -> Iterator[str]:
    """Yield a warning if the plants really received much more than any scenario starts with."""
    demand_t = demand[demand["period"] == 1].groupby("scenario")["tonnes"].sum().max()
    if demand_t > 0 and (times := study.facilities["received"].sum() / demand_t) >= _MUCH_MORE:
        yield (
            f"Today's plants really received about {times:.1f} times the waste that the study has "
            f"for them in {study.settings.when(1)}. If the rest keeps coming, as from outside the "
            "region, capacity runs out sooner than is shown here."
        )


def _subject(project: Project, choice: PlanChoice) -> tuple[Project, StoredPlan | InputIds]:
    """Return the project with its study and routes, and the plan or else the stored inputs."""
    if choice.follows_files(project) or not (choice.run_id or project.warehouse_file.exists()):
        project = refresh_study(open_study(project))
        inputs = store_inputs(project)
        if latest_valid_run(project) is None:
            if choice.plan is None:
                return project, inputs
            fix = "Solve it first, name an earlier run with `run_id=`, or leave `plan=` out."
            raise InputError([Problem("`plan=`", "The study has no run as it is now.", fix)])
    stored = choose_plan(project, choice)
    return stored.project, stored


def _arisings(study: Study) -> pd.DataFrame:
    rows = expand.supply(study).to_pandas()
    imported_t = rows["tonnes"].where(rows["site"].isin(outside_sites(study)), 0)
    rows = rows.assign(home_t=rows["tonnes"] - imported_t, imported_t=imported_t)
    return rows.groupby([*WHEN, "material"], as_index=False)[["home_t", "imported_t"]].sum()


def _by_technology(use: pd.DataFrame, network: str) -> pd.DataFrame:
    """Add up a network's facilities. Only landfills with a lifetime capacity have room."""
    room_t = use["room_t"].where((use["role"] == "disposal") & np.isfinite(use["room_t"]))
    groups = use.assign(room_t=room_t).groupby([*WHEN, "technology"], as_index=False)
    return groups[["capacity_t", "tonnes", "room_t"]].sum(min_count=1).assign(network=network)


def _additions(study: Study, plan: Plan) -> Iterator[tuple[int, str, str, int, float, float]]:
    """Yield the rows of `additions`: a plan's modules beyond those that stand today."""
    design = design_of(plan)
    for plant in expand.facilities(study).records():
        if build := design.get(key := (plant["site"], plant["technology"])):
            new = build.periods[int(plant["modules_today"]) if plant["status"] == "open" else 0 :]
            for period in dict.fromkeys(new):
                count, sizes = new.count(period), (plant["capacity"], plant["lifetime_capacity"])
                yield period, *key, count, count * sizes[0], count * sizes[1]
