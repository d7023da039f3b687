"""How often each site is chosen, along the front and under random tonnages and costs."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from flows.analyses.case_solving import CaseResult, CaseSolver, RegretSolver, Variation
from planner.results import Plan
from planner.settling import shares_of
from planner.study import expand
from planner.study.study import Study

# Trying each draw's facilities in all others triples the time, and could gain no more than this.
_SETTLED_GAP = 1e-4


def robustness(
    trials: CaseSolver,
    front: Sequence[Plan],
    *,
    existing: Collection[str],
    draws: int,
    seed: int,
    tonnes: float,
    costs: float,
) -> dict[str, pd.DataFrame]:
    """Solve `draws` studies whose tonnages and costs are off by up to these shares."""
    study = trials.study
    drawn = [draw_factors(study, seed, n, tonnes, costs) for n in range(1, draws + 1)]
    contests = RegretSolver(trials, _SETTLED_GAP)
    contests.solve(
        {
            number: Variation(
                f"Draw {number}", partial(with_factors, study, factors), trials.limits
            )
            for number, factors in enumerate(drawn, start=1)
        }
    )
    contests.challenge_plan()
    found, along = contests.found.values(), [CaseResult.of(plan, study) for plan in front]
    trials.offer(along)
    best = [contest.best for contest in found]
    rows = [{"case_id": n, **own.figures(trials)} for n, own in enumerate(found, start=1)]
    return {
        "sites": _sites(trials, along, existing),
        "draws": pd.DataFrame(rows),
        "factors": pd.concat(own.assign(case_id=n) for n, own in enumerate(drawn, start=1)),
        "facilities": trials.facilities(best),
    }


def draw_factors(study: Study, seed: int, draw: int, tonnes: float, costs: float) -> pd.DataFrame:
    """One draw. It does not depend on how many there are, or on the order of the study's rows.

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
        shared, own = random.uniform(-1, 1), random.uniform(-1, 1, len(names))
        factors = 1 + spread * ((shared + own) / 2 if len(names) > 1 else own)
        rows += [(kind, name, factor) for name, factor in zip(names, factors, strict=True)]
    return pd.DataFrame(rows, columns=["kind", "name", "factor"])


def with_factors(study: Study, factors: pd.DataFrame) -> Study:
    """The study of one draw."""

    def scaled(rows: pd.DataFrame, kind: str, key: str, *columns: str) -> pd.DataFrame:
        by_name = factors[factors["kind"] == kind].set_index("name")["factor"]
        each = rows[key].map(by_name).astype(float).fillna(1).to_numpy() if key else by_name[""]
        return rows.assign(**{column: rows[column] * each for column in columns})

    running = "processing", "technology", "cost", "period_cost"
    plants = study.facilities.assign(fixed_cost=expand.facilities(study)["fixed_cost"])
    return replace(
        study,
        supply=scaled(study.supply, "tonnes", "site", "tonnes"),
        sites=scaled(study.sites, "building", "site", "fixed_cost"),
        facilities=scaled(scaled(plants, "building", "site", "fixed_cost"), *running),
        technologies=scaled(study.technologies, *running),
        recipes=scaled(study.recipes, "processing", "technology", "cost"),
        materials=scaled(study.materials, "haulage", "", "haul_cost", "hour_cost", "trip_cost"),
        lanes=scaled(study.lanes, "haulage", "", "haul_cost", "fare"),
    )


def _sites(
    trials: CaseSolver, front: Sequence[CaseResult], existing: Collection[str]
) -> pd.DataFrame:
    plants = trials.study.facilities
    sites = pd.Series(plants["site"][plants["status"] != "closed"].unique(), dtype=object)
    proven = [own.sites for own in front if own.status == "optimal"]
    counts = [sum(site in used for used in proven) for site in sites]
    return pd.DataFrame(
        {"site": sites, "chosen": sites.isin(trials.base.sites), "existing": sites.isin(existing)}
        | shares_of("front", counts, len(proven), len(front) - len(proven))
    )
