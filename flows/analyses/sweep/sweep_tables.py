"""The tables of `sweep`."""

from flows.analyses import case_ranges
from flows.analysis_registry import AnalysisKind, LoadRun, Tables
from planner.results import Analysis
from warehouse.tables.table import Layouts, big_integer, boolean, layout, number

_LAYOUTS: Layouts = {
    "steps": layout(
        "The best plan at one value of the input.",
        case_ranges.CASE_ID,
        number("value", "The value, or the factor."),
        boolean("asked", "False if it was added to narrow down a turn."),
        *case_ranges.CASE_RESULT,
        *case_ranges.REGRET,
        number("rail_share", "The share of its plan's tonne-km that goes by train."),
    ),
    "turns": layout(
        "Two values, with no settled one between, whose best plans have other facilities.",
        number("below", "The lower value."),
        number("above", "The higher value."),
        big_integer("case_below", "The lower value's case."),
        big_integer("case_above", "The higher value's case."),
        boolean("tie", "Whether both sets of facilities are proven to tie at both values."),
    ),
    "facilities": case_ranges.CASE_FACILITIES,
}


def _add_ranges(analysis: Analysis, load_run: LoadRun) -> Tables:
    """Add the regrets, and keep only the turns between two searches that ran to their end."""
    tables = case_ranges.with_regrets(analysis, load_run, "steps")
    steps, turns = tables["steps"], tables["turns"]
    ended = steps["case_id"][steps["status"].isin(case_ranges.FINISHED)].tolist()
    is_proven = turns[["case_below", "case_above"]].isin(ended).all(axis=1)
    return {**tables, "turns": turns[is_proven].reset_index(drop=True)}


KIND = AnalysisKind(
    name="sweep",
    position=60,
    layouts=_LAYOUTS,
    distinct_by=("name", "where"),
    ranged={"steps": "regret"},
    add_ranges=_add_ranges,
)
