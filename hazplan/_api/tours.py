"""Collection tours."""

from pathlib import Path

from flows.analyses.plan_choice import Asking
from hazplan._api.notebook import shown_analysis
from planner.results import Analysis


def tours(
    study: str | Path,
    *,
    run_id: int | None = None,
    plan: int | str | None = None,
    choose_sites: bool = False,
    time_limit_s: float | None = None,
    seed: int = 0,
    results: str | Path | None = None,
) -> Analysis:
    """Find the rounds on which the study's `vehicles` collect its supply for a plan's facilities.

    The tables are `summary`, `ways`, `tours`, `stops`, `legs`, `facilities` and `hauls`.

    Args:
        study: The study's folder.
        run_id: The run. By default the study's latest, or else a new solve.
        plan: The plan of that run, as for `explain`.
        choose_sites: Also choose the facilities anew, with the tours priced in.
        time_limit_s: The time for everything. The search goes on until then while it still gains.
        seed: Of the search. Without a time limit, the same seed gives the same tours.
        results: The warehouse's folder. By default, `results` in the study's folder.

    Raises:
        InputError: if the study or an argument is wrong, or has what tours cannot allow for.
        NoPlanError: if no tours are found, with the sources that cannot be served.
        TimeLimitError: if the time runs out before any are found.
    """
    from flows.analyses.tours.tours_analysis import tours as find  # PyVRP is slow to load.

    asked = Asking(study, results, run_id, plan, None, time_limit_s, "auto")
    return shown_analysis(find(asked, choose_sites=choose_sites, seed=seed))
