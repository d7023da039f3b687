"""The tables of `baseline`."""

from flows.analyses import case_ranges
from flows.analysis_registry import AnalysisKind
from warehouse.tables.table import Layouts, big_integer, layout, text

_LAYOUTS: Layouts = {
    "plans": layout(
        "A way to run the existing network.",
        case_ranges.CASE_ID,
        text("least", "The measure minimised, with no limits. Empty: the plan's question."),
        *case_ranges.CASE_RESULT,
        *case_ranges.CHANGE_FROM_PLAN,
        text("reason", "Why it has no plan, if it has none."),
        big_integer("fails_in", "The first period that it cannot cope with, of several."),
    ),
    "facilities": case_ranges.CASE_FACILITIES,
}

KIND = AnalysisKind(
    name="baseline",
    position=30,
    layouts=_LAYOUTS,
    ranged={"plans": "objective_change"},
    add_ranges=lambda analysis, load_run: case_ranges.with_changes_from_plan(
        analysis, load_run, "plans"
    ),
)
