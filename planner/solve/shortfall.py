"""The shortfall: the least tonnes that a given network must leave undealt with.

It comes from the study's own model, in which material may also be left where it arises or is made.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geodata.arrays import Ints
from geodata.deadline import TimeLimitError
from geodata.errors import HazplanError
from geodata.messages import listing
from planner.check.lookups import StudyLookup
from planner.check.plans import shortfall_violations
from planner.errors import NoPlanError
from planner.milp.lexicographic import LeastSums, least_sums
from planner.model.model import Model, build_model
from planner.model.variables import FACILITY, NODE
from planner.results import Plan
from planner.solve.bottlenecks import NEGLIGIBLE_T, facility_use, limits_on
from planner.solve.goals import goal_for
from planner.solve.jobs import Job, Jobs
from planner.solve.plan_tables import read_plan
from planner.study import expand
from planner.study.expand import WHEN
from planner.study.frame import Frame, rows_of
from planner.study.study import Study
from planner.study.variations import only_scenario, without_cap

_SHARE = [*WHEN, "material"]


@dataclass(frozen=True, eq=False)
class Shortfall:
    """What a network must leave undealt with. Each table has `period` and `scenario`.

    Attributes:
        unmet: The `tonnes` that are left, by `site` and `material`. Other sites might do as well.
        splits: The `least_t` and `most_t` of each `material` whose part of a period's total could
            be another.
        limits: What keeps each `material` from being dealt with. See `limits_on`.
        use: What each facility takes and could take. See `facility_use`.
        flows: By scenario, how the rest of the waste is dealt with.
    """

    unmet: pd.DataFrame
    splits: pd.DataFrame
    limits: pd.DataFrame
    use: pd.DataFrame
    flows: dict[str, Plan]


def find_shortfall(network: Study, jobs: Jobs) -> Shortfall:
    """Find and check the shortfall of each scenario, in a study that leaves nothing to be built.

    Period 1's total is made least first, then period 2's, and so on. Within those totals, the least
    is left of the material with the highest `hazard`, and so on down, with equals in the order of
    their names. Then the landfills keep as much room as they can.

    Args:
        network: A study with its lanes, from `existing_network` or `with_design`.
        jobs: The solver processes, and their deadline.

    Raises:
        NoPlanError: if the study breaks a rule even when all its waste is left.
        TimeLimitError: if the deadline comes first.
    """
    lifted = _lifted(network)
    futures = [only_scenario(lifted, name) for name in lifted.scenarios["scenario"]] or [lifted]
    goal, started = goal_for({}, {}, jobs.options, ties=None), []
    for future in futures:
        model = build_model(future, may_leave=True)
        shares = _shares(model)
        job = Job("The shortfall", model.program, goal, least_sums, _sums(model, shares))
        started.append((model, shares, jobs.start(job)))
    jobs.run()
    parts = [_checked(model, shares, _solution(jobs, job)) for model, shares, job in started]
    *tables, flows = zip(*parts, strict=True)
    unmet, splits, limits, use = (pd.concat(rows, ignore_index=True) for rows in tables)
    names = expand.scenarios(network)["scenario"]
    return Shortfall(unmet, splits, limits, use, dict(zip(names, flows, strict=True)))


def _lifted(study: Study) -> Study:
    """Return the study without lower bounds, limits on what is built, and alternative routes."""
    rules, stores = study.rules, study.storage
    rules = rules[(rules["what"] != "built") & np.isfinite(rules["max"])]
    plants = study.facilities[study.facilities["status"] == "open"]
    standing = set(rows_of(plants, *FACILITY))
    has_no_room = np.array(
        [bool(key[1]) and key not in standing for key in rows_of(stores, "site", "needs")], bool
    )
    return replace(
        without_cap(study),
        sites=study.sites.assign(max_technologies=np.inf),
        technologies=study.technologies.assign(group=""),
        facilities=plants.assign(min_throughput=0.0, group=""),
        lanes=study.lanes.drop_duplicates(["from", "to", "material", "mode"]),
        storage=stores.assign(
            capacity=stores["capacity"].mask(has_no_room, 0.0),
            needs=stores["needs"].mask(has_no_room, ""),
        ),
        markets=study.markets.assign(min=0.0),
        rules=rules.assign(min=np.nan),
    )


def _shares(model: Model) -> list[Frame]:
    """Return the unmet variables of each period and material, the most hazardous first."""
    unmet = model.variables.unmet
    hazard = unmet.lookup(model.study.written["materials"], ["material"], "hazard")
    order = np.lexsort([unmet["material"].astype(str), -hazard, unmet["period"]])
    return unmet[order].split(_SHARE)


def _sums(model: Model, shares: list[Frame]) -> tuple[list[Ints], ...]:
    """Return the columns of the periods' totals, of the `shares`, and of the last tie-breakers."""
    v = model.variables
    periods = range(1, model.study.settings.periods + 1)
    totals = [v.unmet["col"][v.unmet["period"] == period] for period in periods]
    landfills = v.facilities[np.isfinite(v.facilities["lifetime_capacity"])]
    landfills = landfills[landfills["role"] == "disposal"]
    buried = v.processing["col"][v.processing.isin(landfills, FACILITY)]
    # Without this, tonnes might be bought, stored or sent round a loop to no purpose.
    handled = Frame.concat(v.processing, v.stock, v.shortage, v.trades)["col"]
    return totals, [share["col"] for share in shares], [buried, handled]


def _solution(jobs: Jobs, job: Job) -> LeastSums:
    """Return what a job found, or raise the reason why it found nothing."""
    if isinstance(job.result, LeastSums):
        return job.result
    if jobs.interrupted:
        raise KeyboardInterrupt
    if jobs.stopped:
        fix = "Raise `time_limit_s=`, or leave it out."
        raise TimeLimitError(f"The shortfall was not found in time. {fix}")
    if job.result == "infeasible":
        raise NoPlanError(
            "No plan exists, even if all the waste is left where it arises. Check for a rule on "
            "what is handled whose max is below the initial stock."
        )
    raise HazplanError("The solver gave up. Check the study for extreme numbers.")


def _checked(model: Model, shares: list[Frame], found: LeastSums) -> tuple[Any, ...]:
    """Return the parts of one scenario's `Shortfall`, once its flows have passed the check."""
    x, v = found.x, model.variables
    flows = read_plan(model, x, {}, {}, gap=0, wanted_gap=0)
    unmet = v.unmet[NODE].assign(tonnes=x[v.unmet["col"]])
    left = unmet[unmet["tonnes"] > 0].to_pandas()
    if faults := shortfall_violations(StudyLookup(model.study), flows, left):
        raise HazplanError(f"The solver's shortfall failed the plan check: {listing(faults)}.")
    unmet = unmet[unmet["tonnes"] > NEGLIGIBLE_T]
    least_t, most_t = np.transpose(found.ranges)
    splits = Frame.concat(*(share[_SHARE][:1] for share in shares))
    splits = splits.assign(least_t=least_t, most_t=most_t)[most_t > least_t + NEGLIGIBLE_T]
    use = facility_use(model.study, flows)
    limits = limits_on(unmet, model, x, use)
    return unmet.to_pandas(), splits.to_pandas(), limits, use.to_pandas(), flows
