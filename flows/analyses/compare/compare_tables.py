"""The tables of `compare`. Its options name the first plan, and it is stored with the second."""

from flows.analyses import case_ranges
from flows.analysis_registry import AnalysisKind, LoadRun, Tables
from planner.results import Analysis
from warehouse.tables.table import Layouts, big_integer, layout, number, text

_LAYOUTS: Layouts = {
    "totals": layout(
        "A measure in two plans, A and B.",
        text("measure", "The measure."),
        number("a", "A's total."),
        number("b", "B's total."),
        *case_ranges.ranged("change", "B's less A's."),
        case_ranges.TIE,
    ),
    "facilities": layout(
        "A facility that either plan builds.",
        case_ranges.SITE,
        case_ranges.TECHNOLOGY,
        *(big_integer(f"modules_{side}", f"Its modules in {side.upper()}.") for side in "ab"),
        *(number(f"tonnes_{side}", f"Its input in {side.upper()}.") for side in "ab"),
        *(case_ranges.added_periods(f"added_{side}", side.upper()) for side in "ab"),
    ),
    "inputs": layout(
        "A difference in what was asked, or in the studies.",
        text("source", "`question`, `study.toml`, `region` or a table's name."),
        text("key", "The key of a table's row."),
        text("field", "The option, setting or column. Empty for a whole row."),
        text("a", "Its value for A."),
        text("b", "Its value for B."),
    ),
}


def _add_ranges(analysis: Analysis, load_run: LoadRun) -> Tables:
    second, gap = case_ranges.plan_and_gap(analysis, load_run)
    run = load_run(analysis.options["run"])
    first = run.plans[analysis.options["plan"] - 1]
    changes = case_ranges.measure_changes(first, second, max(gap, run.options["gap"]))
    return {
        **analysis.tables,
        "totals": case_ranges.with_new_changes(analysis.tables["totals"], changes),
    }


KIND = AnalysisKind(
    name="compare",
    position=20,
    layouts=_LAYOUTS,
    distinct_by=("run", "plan"),
    ranged={"totals": "change"},
    add_ranges=_add_ranges,
)
