"""The questions that are put to a plan."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from flows.analyses.compare import compare_analysis
from flows.analyses.plan_choice import Asking, chosen_analysis, read_analysis
from flows.steps.analyses import asking
from flows.steps.solving import as_names
from hazplan._api.notebook import shown_analysis
from planner.milp.problem import Solver
from planner.results import Analysis
from planner.study.folders import results_folder
from warehouse.connection import reading
from warehouse.queries.runs import list_runs


def explain(
    study: str | Path,
    *,
    only: Iterable[str] = (),
    alternatives: int = 3,
    run_id: int | None = None,
    plan: int | str | None = None,
    gap: float | None = None,
    time_limit_s: float | None = None,
    solver: Solver = "auto",
    results: str | Path | None = None,
) -> Analysis:
    """Price each candidate: the best plan without each chosen site, and with each rejected one.

    The tables are `sites`, `alternatives` and `facilities`. A price is `objective_change`, and is
    proven to lie from `objective_change_low` to `objective_change_high`. It is NaN if the searches
    stopped too early to settle it.

    Args:
        study: The study's folder.
        only: The candidates to price, each `SITE` or `SITE:TECHNOLOGY`. By default, every site.
        alternatives: How many next-best sets of sites to find.
        run_id: The run. By default the latest of the study as it is now, or else a new one.
        plan: The plan of that run: its number from 1, "cheapest", "balanced" or "safest". Its
            objective and its limits hold in every search.
        gap: The gap of each search. By default, the run's.
        time_limit_s: Stop after this long, with what is known so far.
        solver: As for `solve`.
        results: The warehouse's folder. By default, `results` in the study's folder.
    """
    asked = Asking(study, results, run_id, plan, gap, time_limit_s, solver)
    return shown_analysis(asking.explain(asked, as_names(only), alternatives))


def robustness(
    study: str | Path,
    *,
    draws: int = 20,
    seed: int = 0,
    tonnes: float = 0.2,
    costs: float = 0.2,
    run_id: int | None = None,
    plan: int | str | None = None,
    gap: float | None = None,
    time_limit_s: float | None = None,
    solver: Solver = "auto",
    results: str | Path | None = None,
) -> Analysis:
    """Count how often each site is chosen, along the front and under random changes.

    In each of the `draws`, tonnages are off by up to the share `tonnes` and costs by up to
    `costs`. The tables are `sites`, `draws` (with the plan's regret), `factors` and `facilities`.
    The other arguments are those of `explain`.
    """
    asked = Asking(study, results, run_id, plan, gap, time_limit_s, solver)
    return shown_analysis(
        asking.robustness(asked, draws=draws, seed=seed, tonnes=tonnes, costs=costs)
    )


def baseline(
    study: str | Path,
    *,
    run_id: int | None = None,
    plan: int | str | None = None,
    gap: float | None = None,
    time_limit_s: float | None = None,
    solver: Solver = "auto",
    results: str | Path | None = None,
) -> Analysis:
    """Set the existing network, the facilities whose status is open, beside a plan.

    The tables are `plans` and `facilities`. The arguments are those of `explain`.
    """
    return shown_analysis(
        asking.baseline(Asking(study, results, run_id, plan, gap, time_limit_s, solver))
    )


def sweep(
    study: str | Path,
    name: str,
    *,
    values: Sequence[float] | None = None,
    factors: Sequence[float] | None = None,
    where: Mapping[str, str] | None = None,
    refine: int = 3,
    run_id: int | None = None,
    plan: int | str | None = None,
    gap: float | None = None,
    time_limit_s: float | None = None,
    solver: Solver = "auto",
    results: str | Path | None = None,
) -> Analysis:
    """Vary one input, and find where the best plan's facilities change.

    `name` is a setting such as "discount_rate", a column such as "supply.tonnes" or "rules.max",
    or a limit such as "limit.risk". It is set to each of `values`, or multiplied by each of
    `factors` (by default 0.5 to 1.5), in the rows whose cells are as in `where`. An interval in
    which the facilities change is halved `refine` times. The tables are `steps`, `turns` and
    `facilities`. The other arguments are those of `explain`.
    """
    asked = Asking(study, results, run_id, plan, gap, time_limit_s, solver)
    return shown_analysis(asking.sweep(asked, name, values, factors, dict(where or {}), refine))


def runs(study: str | Path, *, results: str | Path | None = None) -> pd.DataFrame:
    """Every stored run, with what was asked, its best totals, and the analyses of it."""
    with reading(results_folder(study, results)) as con:
        return list_runs(con)


def compare(
    study: str | Path, a: int | str, b: int | str, *, results: str | Path | None = None
) -> Analysis:
    """What changes from plan `a` to plan `b`, and in the inputs behind them.

    Each is a run's id, for its first plan, or "RUN:PLAN". The tables are `totals`, `facilities`
    and `inputs`. The report of b's run shows it.
    """
    return shown_analysis(
        compare_analysis.compare_plans(results_folder(study, results), str(a), str(b))
    )


def load_analysis(
    study: str | Path, *, analysis_id: int | None = None, results: str | Path | None = None
) -> Analysis:
    """A stored analysis, or the study's latest."""
    folder = results_folder(study, results)
    return shown_analysis(read_analysis(folder, chosen_analysis(study, folder, analysis_id)))
