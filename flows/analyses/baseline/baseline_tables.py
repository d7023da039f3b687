"""The tables of `baseline`."""

from flows.analyses.case_tables import (
    CASE_FACILITIES,
    CASE_ID,
    CASE_RESULT,
    CHANGE_FROM_PLAN,
    with_changes_from_plan,
)
from flows.analysis_registry import AnalysisKind
from warehouse.tables.table import Layouts, big_integer, layout, text

_LAYOUTS: Layouts = {
    "plans": layout(
        "A way to run the existing network.",
        CASE_ID,
        text("least", "The measure minimised, with no limits. Empty: the plan's question."),
        *CASE_RESULT,
        *CHANGE_FROM_PLAN,
        text("reason", "Why it has no plan, if it has none."),
        big_integer("fails_in", "The first period that it cannot cope with, of several."),
    ),
    "facilities": CASE_FACILITIES,
}

KIND = AnalysisKind(
    name="baseline",
    position=30,
    layouts=_LAYOUTS,
    ranged={"plans": "objective_change"},
    add_ranges=lambda analysis, load_run: with_changes_from_plan(analysis, load_run, "plans"),
)
