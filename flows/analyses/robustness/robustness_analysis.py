"""Count how often each site is chosen, along the front and under random tonnages and costs."""

import logging
import numbers
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from flows.analyses.case_solving import CaseResult, CaseSolver, RegretSolver, Variation, solve_cases
from flows.analyses.plan_choice import PlanChoice, choose_plan, raise_problems, whole_number_problem
from flows.analyses.robustness.robustness_tables import KIND, shares_of
from flows.analysis_registry import Tables
from flows.project import Project
from flows.steps.stored_results import StoredPlan
from geodata.deadline import TimeLimitError
from geodata.errors import Problem
from planner.errors import NoPlanError
from planner.results import Analysis, Plan, Run
from planner.search_defaults import DEFAULT_POINTS
from planner.solve.planning import find_front
from planner.study import expand
from planner.study.study import Study

_log = logging.getLogger("hazplan")


def robustness(
    project: Project, choice: PlanChoice, *, draws: int, seed: int, tonnes: float, costs: float
) -> Analysis:
    """Solve `draws` studies with tonnages and costs off by up to these shares, and store it."""
    raise_problems(
        whole_number_problem("`draws=`", draws, 1, 10_000),
        whole_number_problem("`seed=`", seed, 0, 2**63 - 1),
        _share_problem("`tonnes=`", tonnes),
        _share_problem("`costs=`", costs),
    )
    stored = choose_plan(project, choice, front=True)
    drawn = [draw_factors(stored.study, seed, n, tonnes, costs) for n in range(1, draws + 1)]
    options = {"draws": int(draws), "seed": int(seed), "tonnes": tonnes, "costs": costs}
    return solve_cases(stored, choice, KIND, partial(_tables, stored, drawn), **options)


def draw_factors(study: Study, seed: int, draw: int, tonnes: float, costs: float) -> pd.DataFrame:
    """Return one draw, which depends neither on how many there are nor on the order of rows.

    Half of each spread is shared by all of a kind, or else many small errors would only cancel.
    """
    kinds = (
        ("tonnes", study.supply["site"], tonnes),
        ("building", study.facilities["site"], costs),
        ("processing", study.technologies["technology"], costs),
        ("haulage", [""], costs),
    )
    rows = []
    for number, (kind, members, spread) in enumerate(kinds):
        names, random = sorted(set(members)), np.random.default_rng([seed, draw, number])
        shared, separate = random.uniform(-1, 1), random.uniform(-1, 1, len(names))
        factors = 1 + spread * ((shared + separate) / 2 if len(names) > 1 else separate)
        rows += [(kind, name, factor) for name, factor in zip(names, factors, strict=True)]
    return pd.DataFrame(rows, columns=["kind", "name", "factor"])


def with_factors(study: Study, factors: pd.DataFrame) -> Study:
    """Return the study with the factors of one draw applied."""

    def scaled(rows: pd.DataFrame, kind: str, key: str, *columns: str) -> pd.DataFrame:
        by_name = factors[factors["kind"] == kind].set_index("name")["factor"]
        factor = rows[key].map(by_name).astype(float).fillna(1).to_numpy() if key else by_name[""]
        return rows.assign(**{column: rows[column] * factor for column in columns})

    running = "processing", "technology", "cost", "period_cost"
    plants = study.facilities.assign(fixed_cost=expand.facilities(study)["fixed_cost"])
    settings, haulage = study.settings, factors.query("kind == 'haulage'")["factor"].item()
    if rail := settings.rail:
        prices = {key: getattr(rail, key) * haulage for key in ("haul_cost", "transload_cost")}
        settings = settings.model_copy(update={"rail": rail.model_copy(update=prices)})
    return replace(
        study,
        settings=settings,
        supply=scaled(study.supply, "tonnes", "site", "tonnes"),
        sites=scaled(study.sites, "building", "site", "fixed_cost"),
        facilities=scaled(scaled(plants, "building", "site", "fixed_cost"), *running),
        technologies=scaled(study.technologies, *running),
        recipes=scaled(study.recipes, "processing", "technology", "cost"),
        materials=scaled(study.materials, "haulage", "", "haul_cost", "hour_cost", "trip_cost"),
        lanes=scaled(study.lanes, "haulage", "", "haul_cost", "fare"),
    )


def _tables(stored: StoredPlan, drawn: Sequence[pd.DataFrame], solver: CaseSolver) -> Tables:
    study, by_number = solver.study, dict(enumerate(drawn, start=1))
    front = [CaseResult.of(plan, study) for plan in _front(stored.run, solver)]
    draws = RegretSolver(solver)
    studies = {n: partial(with_factors, study, factors) for n, factors in by_number.items()}
    draws.solve({n: Variation(f"Draw {n}", studies[n], solver.limits) for n in studies})
    draws.challenge_plan()
    solver.offer(front)
    existing = stored.project.study.facilities.query("status == 'open' and first_period == 1")
    rows = [{"case_id": n, **regret.figures(solver)} for n, regret in draws.regrets.items()]
    return {
        "sites": _sites(solver, front, set(existing["site"])),
        "draws": pd.DataFrame(rows),
        "factors": pd.concat(factors.assign(case_id=n) for n, factors in by_number.items()),
        "facilities": solver.facilities([regret.best for regret in draws.regrets.values()]),
    }


def _front(run: Run, solver: CaseSolver) -> Sequence[Plan]:
    """Return the run's own front, or else find one now, which is not stored as a run."""
    if run.kind == "front":
        return run.plans
    _log.info("The run is not a front, so one is found first.")
    study, jobs, whole = solver.study, solver.jobs, solver.jobs.options
    jobs.options = whole.halved()
    try:
        front = find_front(study, DEFAULT_POINTS, limits={}, options=jobs, scenario_values=False)
        return front.plans
    except (NoPlanError, TimeLimitError, KeyboardInterrupt):
        solver.warnings.append("No front was found, so sites are counted in the draws only.")
        return ()
    finally:
        jobs.options = whole


def _sites(
    solver: CaseSolver, front: Sequence[CaseResult], existing: Collection[str]
) -> pd.DataFrame:
    plants = solver.study.facilities
    sites = pd.Series(plants["site"][plants["status"] != "closed"].unique(), dtype=object)
    proven = [result.sites for result in front if result.status == "optimal"]
    counts = [sum(site in used for used in proven) for site in sites]
    return pd.DataFrame(
        {"site": sites, "chosen": sites.isin(solver.base.sites), "existing": sites.isin(existing)}
        | shares_of("front", counts, len(proven), len(front) - len(proven))
    )


def _share_problem(argument: str, value: float) -> Problem | None:
    if isinstance(value, numbers.Real) and 0 <= value <= 1:
        return None
    return Problem(argument, f"It is {value}.", "Give a share from 0 to 1: 0.2 is 20%.")
