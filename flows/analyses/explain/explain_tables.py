"""The tables of `explain`."""

from flows.analyses import case_ranges
from flows.analysis_registry import AnalysisKind
from warehouse.tables.table import Layouts, big_integer, boolean, layout, number, text

_LAYOUTS: Layouts = {
    "sites": layout(
        "The best plan without a chosen candidate, or with a rejected one.",
        case_ranges.CASE_ID,
        case_ranges.SITE,
        text("technology", "The technology. Empty for the whole site."),
        case_ranges.CHOSEN,
        case_ranges.EXISTING,
        number("tonnes", "Its input: in the plan if chosen, else when it is forced."),
        *case_ranges.CASE_RESULT,
        *case_ranges.CHANGE_FROM_PLAN,
    ),
    "alternatives": layout(
        "A next-best set of sites.",
        case_ranges.CASE_ID,
        big_integer("rank", "Its place. The plan's own is 1."),
        *case_ranges.CASE_RESULT,
        *case_ranges.CHANGE_FROM_PLAN,
    ),
    "delays": layout(
        "The best plan if a new site could only open a period later. Only with phases.",
        case_ranges.CASE_ID,
        case_ranges.SITE,
        text("technology", "The technology. Empty for the whole site."),
        big_integer("period", "The period in which the plan in question opens it."),
        *case_ranges.CASE_RESULT,
        *case_ranges.CHANGE_FROM_PLAN,
    ),
    "modes": layout(
        "The best plan without a mode other than the road, or without one terminal.",
        case_ranges.CASE_ID,
        text("mode", "The mode. Empty for a terminal."),
        text("site", "The terminal. Empty for a mode as a whole."),
        boolean("is_possible", "Whether any haul could use it."),
        number("tonnes", "What the plan in question sends that way."),
        *case_ranges.CASE_RESULT,
        *case_ranges.CHANGE_FROM_PLAN,
    ),
    "facilities": case_ranges.CASE_FACILITIES,
}
_PRICED = ("sites", "alternatives", "delays", "modes")

KIND = AnalysisKind(
    name="explain",
    position=40,
    layouts=_LAYOUTS,
    distinct_by=("only",),
    ranged=dict.fromkeys(_PRICED, "objective_change"),
    add_ranges=lambda analysis, load_run: case_ranges.with_changes_from_plan(
        analysis, load_run, *_PRICED
    ),
)
