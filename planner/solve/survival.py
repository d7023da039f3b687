"""What surviving outages costs, and which site is to blame if no plan survives."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from geodata.arrays import Ints
from geodata.errors import HazplanError
from geodata.messages import listing
from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.errors import NoPlanError
from planner.formatting import plain_figure
from planner.measures import Amounts, objective_of
from planner.milp.program import relative_gap
from planner.milp.search_data import MilpProblem
from planner.model.model import Model, build_model
from planner.results import Insurance, Plan
from planner.solve.goals import as_problem, goal_for
from planner.solve.jobs import Job, Jobs, close_gaps
from planner.solve.outage_cuts import NO_SITE
from planner.solve.plan_tables import read_plan
from planner.solve.survival_search import SurvivingProblem, unavoidable_failures
from planner.study import expand
from planner.study.frame import rows_of
from planner.study.study import Study

_NO_PLAN = "No plan survives the loss of any one site."
_WAY_ON = "Add a candidate at another site, allow more modules, or leave out `survive=`."
_NEEDS_STORAGE = (
    "Storage does not count in that test, and each period's waste must be dealt with in that period"
)
_MOST_LINES = 10


class InsurancePricing:
    """Searches for the best plan that need not survive, to set a surviving one beside it.

    The search may pause after its `effort`, and goes on once the surviving plans are found.
    """

    def __init__(self, jobs: Jobs, model: Model, problem: SurvivingProblem, effort: int) -> None:
        self._jobs, self._model, self._effort = jobs, model, effort
        self._problem = problem.without_outages()
        self._question: tuple[Amounts, Amounts] | None = None

    def start(self, weights: Amounts, limits: Amounts) -> None:
        """Begin the search beside the others, so that a time limit still leaves it a plan."""
        jobs, self._question = self._jobs, (weights, limits)
        goal = goal_for(weights, limits, jobs.options, ties=(), effort=self._effort)
        jobs.expected += 1
        self._job = jobs.start(Job("The best plan that need not survive", self._problem, goal))

    def price(self, plan: Plan) -> Insurance | None:
        """Return what surviving costs in this plan's objective, or None if time runs out first."""
        weights, limits, model = plan.weights, plan.limits, self._model
        if self._question != (weights, limits):
            self.start(weights, limits)
        self._jobs.run()
        close_gaps(self._jobs, [self._job])
        if (answer := self._job.answer).x is None:
            return None
        lean = read_plan(model, answer.x, weights, limits, gap=answer.gap, wanted_gap=0)
        if faults := plan_violations(StudyLookup(replace(model.study, must_survive=False)), lean):
            raise HazplanError(f"The solver's plan failed the plan check: {listing(faults)}.")
        # Within a loose gap, the surviving plan may be the better one.
        lean = min(lean, plan, key=lambda each: objective_of(each.totals, weights))
        unprotected = objective_of(lean.totals, weights)
        return Insurance(
            surviving=objective_of(plan.totals, weights),
            surviving_gap=plan.gap,
            surviving_cost=plan.totals["cost"],
            unprotected=unprotected,
            unprotected_gap=relative_gap(unprotected, answer.bound),
            unprotected_cost=lean.totals["cost"],
        )


def untested_room(study: Study, plans: Sequence[Plan]) -> Iterator[str]:
    """Yield a warning if surviving plans rely on landfills, whose room that test leaves out."""
    plants = expand.facilities(study)
    limited = set(rows_of(plants[np.isfinite(plants["lifetime_capacity"])], "site", "technology"))
    built = {key for plan in plans for key in rows_of(plan.facilities, "site", "technology")}
    if sites := sorted({site for site, _ in limited & built}):
        yield (
            "Surviving is tested without the limits on landfills' room (lifetime_capacity) at "
            f"{listing(_site_name(study, site) for site in sites)}. `hazplan outages` counts that "
            "room, and shows whether an outage strands waste once they are nearly full."
        )


def explain_no_survivor(jobs: Jobs, study: Study) -> NoPlanError | None:
    """Return the error that names the sites which cannot be spared, in a study without a survivor.

    Return None if the study has no plan at all.
    """
    problem = as_problem(build_model(study))
    assert isinstance(problem, SurvivingProblem)
    if _has_no_plan(jobs, problem.without_outages()):
        return None
    goal = goal_for({}, {}, jobs.options, ties=None)
    jobs.run(job := Job("Everything built", problem, goal, unavoidable_failures))
    if job.result:
        lines = list(_failure_lines(study, problem.outages.sites, job.result))
        more = [f"and {len(lines) - _MOST_LINES} more"] if len(lines) > _MOST_LINES else []
        bullets = (f"  - {line}" for line in (*lines[:_MOST_LINES], *more))
        heading = f"{_NO_PLAN} Even with every candidate built in full:"
        return NoPlanError("\n".join([heading, *bullets, _WAY_ON]))
    culprits = [problem.outages.sites[at] for at in _fewest_to_blame(jobs, problem)]
    if jobs.stopped:
        return NoPlanError(f"{_NO_PLAN} There was no time left to find out why.")
    names = listing(_site_name(study, site) for site in culprits)
    cause = f"{_NEEDS_STORAGE}. No plan does that"
    if len(culprits) == 1:
        cause = f"{names} cannot be spared"
    elif culprits:
        cause = f"No plan can spare each of {names}"
    limits = "rules on what is built, groups, max_technologies, min_throughput and lower bounds"
    return NoPlanError(
        f"{_NO_PLAN} {cause}. The candidates would be enough, but the study does not let them all "
        f"be built. Check its {limits}.\n{_WAY_ON}"
    )


def _failure_lines(
    study: Study, sites: tuple[str, ...], failures: list[tuple[int, str, int, float]]
) -> Iterator[str]:
    """Yield a sentence on each site's worst outage, the worst first."""
    told = set()
    for period, scenario, site, tonnes in sorted(failures, key=lambda failure: -failure[-1]):
        if site in told:
            continue
        told.add(site)
        left = f"{plain_figure(tonnes)} t are stranded"
        left += f" in {study.settings.when(period)}" if study.settings.periods > 1 else ""
        left += f" in the scenario '{scenario}'" if scenario else ""
        if site == NO_SITE:
            yield f"With no site out, {left}. {_NEEDS_STORAGE}."
        else:
            yield f"{_site_name(study, sites[site])} cannot be spared: without it, {left}."


def _fewest_to_blame(jobs: Jobs, problem: SurvivingProblem) -> Ints:
    """Return sites whose outages no plan survives, though one would if any of them were safe."""

    def is_fatal(sites: Ints) -> bool:
        return _has_no_plan(
            jobs, replace(problem, outages=replace(problem.outages, may_fail=sites))
        )

    sites = problem.outages.may_fail
    if is_fatal(sites[:0]):
        return sites[:0]
    for site in sites:
        if is_fatal(alone := np.array([site])):
            return alone
    for site in problem.outages.may_fail:
        sites = sites[sites != site] if is_fatal(sites[sites != site]) else sites
    return sites


def _has_no_plan(jobs: Jobs, problem: MilpProblem) -> bool:
    goal = goal_for({}, {}, jobs.options, ties=None, method="exact")
    return jobs.run(Job("Any plan", problem, goal))[0].status == "infeasible"


def _site_name(study: Study, site: str) -> str:
    name = dict(rows_of(study.sites, "site", "name"))[site]
    return f"{name} ('{site}')" if name and name != site else f"'{site}'"
