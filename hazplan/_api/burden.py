"""Who bears a plan's risk."""

from collections.abc import Iterable
from pathlib import Path

from flows.analyses.burden.burden_analysis import Flags, analyse, columns
from flows.analyses.plan_choice import Asking
from hazplan._api.notebook import shown_analysis
from planner.milp.problem import Solver
from planner.results import Analysis


def burden(
    study: str | Path,
    out: str | Path | None = None,
    *,
    run_id: int | None = None,
    plan: int | str | None = None,
    districts: str | Path | None = None,
    layer: str | None = None,
    crs: str | None = None,
    id_column: str | Iterable[str] = (),
    name_column: str | None = None,
    groups: str | Iterable[str] = (),
    groups_total: str | None = None,
    categories: str | Iterable[str] = (),
    cap: float | None = None,
    gap: float | None = None,
    time_limit_s: float | None = None,
    solver: Solver = "auto",
    results: str | Path | None = None,
) -> Analysis:
    """Share a plan's lane and site risk among districts and groups, and price a cap on it.

    The tables are `summary`, `zones`, `unplaced`, `groups`, `price` and `facilities`.

    Args:
        study: The study's folder.
        out: Also write the tables to this `.gpkg` or `.xlsx`, or the zones to this `.csv`.
        run_id: The run. By default the study's latest, or else a new solve.
        plan: The plan of that run, as for `explain`.
        districts: A layer of polygons, in place of the study's `[districts]`. Without either,
            the zones of the population layer.
        layer: The layer or archive member, if that file holds several.
        crs: Its CRS, if it names none or errs.
        id_column: One or more columns. Rows that agree on them are one district.
        name_column: The districts' names. Without `id_column`, rows of one name are joined.
        groups: Columns that each count the people of a group.
        groups_total: The column of all people, if the groups are counted in another census.
        categories: Columns that each put a zone in a class.
        cap: Solve again with this `max_risk`. That is a new run, and the result is about its plan.
        gap: The gap of any solve. By default that of the run.
        time_limit_s: The time for all solves together.
        solver: As for `solve`.
        results: The warehouse's folder. By default, `results` in the study's folder.

    Raises:
        InputError: if the study, the layer or an argument is wrong.
        NoPlanError: if no plan meets the cap, with the least cap that would work.
        TimeLimitError: if the time runs out before any plan is found.
    """
    flags = Flags(
        file=None if districts is None else str(districts),
        layer=layer,
        crs=crs,
        id_column=columns(id_column),
        name_column=name_column,
        groups=columns(groups),
        groups_total=groups_total,
        categories=columns(categories),
        max_risk=cap,
    )
    asked = Asking(study, results, run_id, plan, gap, time_limit_s, solver)
    return shown_analysis(analyse(asked, flags, out))
