"""The tables of `explain`."""

from flows.analyses.case_tables import (
    CASE_FACILITIES,
    CASE_ID,
    CASE_RESULT,
    CHANGE_FROM_PLAN,
    CHOSEN,
    EXISTING,
    SITE,
    with_changes_from_plan,
)
from flows.analysis_registry import AnalysisKind
from warehouse.tables.table import Layouts, big_integer, layout, number, text

_LAYOUTS: Layouts = {
    "sites": layout(
        "The best plan without a chosen candidate, or with a rejected one.",
        CASE_ID,
        SITE,
        text("technology", "The technology. Empty for the whole site."),
        CHOSEN,
        EXISTING,
        number("tonnes", "Its input: in the plan if chosen, else when it is forced."),
        *CASE_RESULT,
        *CHANGE_FROM_PLAN,
    ),
    "alternatives": layout(
        "A next-best set of sites.",
        CASE_ID,
        big_integer("rank", "Its place. The plan's own is 1."),
        *CASE_RESULT,
        *CHANGE_FROM_PLAN,
    ),
    "delays": layout(
        "The best plan if a new site could only open a period later. Only with phases.",
        CASE_ID,
        SITE,
        text("technology", "The technology. Empty for the whole site."),
        big_integer("period", "The period in which the plan in question opens it."),
        *CASE_RESULT,
        *CHANGE_FROM_PLAN,
    ),
    "facilities": CASE_FACILITIES,
}
_PRICED = ("sites", "alternatives", "delays")

KIND = AnalysisKind(
    name="explain",
    position=40,
    layouts=_LAYOUTS,
    distinct_by=("only",),
    ranged=dict.fromkeys(_PRICED, "objective_change"),
    add_ranges=lambda analysis, load_run: with_changes_from_plan(analysis, load_run, *_PRICED),
)
