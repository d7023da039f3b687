"""`burden`: who bears a plan's risk, and what would a cap on it cost?"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Flag, Given, Group, command, open_project
from hazplan._cli.result_output import show_analysis

if TYPE_CHECKING:
    from planner.results import Analysis

_COLUMNS: dict[str, Any] = {
    "action": "extend",
    "type": lambda text: [name.strip() for name in text.split(",")],
}
_Columns = Annotated[str | Iterable[str], Flag("COLUMN,...", **_COLUMNS)]


def _show(analysis: "Analysis", given: Given) -> str:
    wrote = f"Wrote {given['out']}. " if "out" in given else ""
    where = f"The map is in the report: hazplan report {given['study']} --run {analysis.run_id}"
    results = f" --results {given['results']}" if "results" in given else ""
    return show_analysis(analysis, given, footer=f"{wrote}{where}{results}")


@command(Group.ASK, _show)
def burden(
    study: shared.StudyPath,
    out: shared.OptionalFile = None,
    *,
    run_id: shared.AnalysedRunId = None,
    plan: shared.PlanName = None,
    districts: shared.OptionalFile = None,
    layer: Annotated[str | None, Flag("NAME")] = None,
    crs: Annotated[str | None, Flag("CRS")] = None,
    id_column: Annotated[str | Iterable[str], Flag("COLUMN,...", "--id", **_COLUMNS)] = (),
    name_column: Annotated[str | None, Flag("COLUMN", "--name")] = None,
    groups: _Columns = (),
    groups_total: Annotated[str | None, Flag("COLUMN")] = None,
    categories: _Columns = (),
    cap: Annotated[float | None, Flag("RISK")] = None,
    cap_per_resident: Annotated[float | None, Flag("RISK")] = None,
    gap: shared.AnalysisGap = None,
    time_limit_s: shared.TimeLimit = None,
    solver: shared.SolverName = "auto",
    results: shared.Results = None,
) -> "Analysis":
    """Share a plan's lane and site risk among districts and groups, and price a cap on it.

    The tables are `summary`, `zones`, `unplaced`, `groups`, `today`, `price` and `facilities`.

    Args:
        out: Also write the tables to this `.gpkg` or `.xlsx`, or the zones to this `.csv`.
        districts: A layer of polygons, in place of the study's `[districts]`. Without either,
            the zones of the population layer.
        layer: The layer or archive member, if that file holds several.
        crs: Its CRS, if it names none or the wrong one.
        id_column: One or more columns. Rows that agree on them are one district.
        name_column: The districts' names. Without id columns, rows of one name are joined.
        groups: Columns that each count the people of a group.
        groups_total: The column of all people, if the groups are counted in another census.
        categories: Columns that each put a zone in a class.
        cap: Solve again with no district above this risk, as a new run, and show that plan.
        cap_per_resident: The same for a district's risk divided by its residents.

    Raises:
        InputError: if the study, the layer or an argument is wrong.
        NoPlanError: if no plan meets the cap, with the least cap that would work.
        TimeLimitError: if the time runs out before any plan is found.
    """
    project = open_project(study, results, time_limit_s)
    from flows.analyses.burden import burden_analysis
    from flows.analyses.plan_choice import PlanChoice

    def columns(names: str | Iterable[str]) -> tuple[str, ...]:
        return tuple(filter(None, map(str, shared.as_names(names))))

    arguments = burden_analysis.DistrictArguments(
        file=None if districts is None else str(districts),
        layer=layer,
        crs=crs,
        id_column=columns(id_column),
        name_column=name_column,
        groups=columns(groups),
        groups_total=groups_total,
        categories=columns(categories),
        max_risk=cap,
        max_risk_per_resident=cap_per_resident,
    )
    return burden_analysis.burden(project, PlanChoice(run_id, plan, gap, solver), arguments, out)
