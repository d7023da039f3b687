"""The tables of `hazplan burden`. Risk is summed over periods and weighted over scenarios."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from flows.analyses.case_ranges import TIE, measure_changes, plan_and_gap, ranged, with_new_changes
from flows.analysis_registry import AnalysisKind, LoadRun, Tables
from planner.measures import MEASURES
from planner.results import Analysis
from warehouse.tables.table import (
    GEOMETRY,
    Layouts,
    SqlColumn,
    big_integer,
    boolean,
    layout,
    number,
    text,
)

_LANE_RISK = number("lane_risk", "Its risk from hauls.")
_SITE_RISK = number("site_risk", "Its risk from processing.")
_PER_RESIDENT = number("risk_per_resident", "`risk` over `residents`. Null if it has none.")

_LAYOUTS: Layouts = {
    "summary": layout(
        "The plan's risk in all. One row.",
        text("source", "The file that the districts come from."),
        text("noun", "`zone` for the rows of the population layer, else `district`."),
        number("residents", "Those of all districts in and around the region."),
        _LANE_RISK,
        _SITE_RISK,
        number("risk", "Its total: the sum over `burden_zones` and `burden_unplaced`."),
        number("max_risk", "The cap under which the plan was found. Null without one."),
        number("max_risk_per_resident", "The same for the cap per resident."),
        number("gap", "The plan's gap."),
        number("uncapped_gap", "The gap of the plan without the cap."),
    ),
    "zones": layout(
        "A district, or a zone of the population layer. Those with most risk come first.",
        text("district", "Its id, else its name, else its row in the file."),
        text("name", "What to call it. No other has the same."),
        number("residents", "The population layer's people in it."),
        _LANE_RISK,
        _SITE_RISK,
        number("risk", "Their sum."),
        number("share", "Its share of the plan's total risk."),
        _PER_RESIDENT,
        number("worst_scenario_risk", "Its risk in the scenario that is worst for it."),
        number("uncapped_risk", "Its risk in the plan without the cap. Null without a cap."),
        boolean("binds", "Whether its risk is at either cap."),
        SqlColumn("geometry", GEOMETRY, "Its shape."),
    ),
    "unplaced": layout(
        "Risk that falls on no district.",
        text(
            "part",
            "`outside` every district, head counts at `places`, people `assumed` where the "
            "population layer has no data, `listed_lanes`, "
            "`uncounted` (sites with given `people` "
            "and nobody around them), `stock` or `markets`.",
        ),
        number("residents", "Those who live outside. Null for the other parts."),
        _LANE_RISK,
        _SITE_RISK,
        number("risk", "All its risk."),
        number("share", "Its share of the plan's total risk."),
    ),
    "groups": layout(
        "The people of a column of counts, or of one class of a column of categories.",
        text("column", "The layer's column."),
        text("group", "The column again if it counts people, or else the class."),
        number("residents", "Its people."),
        number("risk", "Their lane and site risk."),
        _PER_RESIDENT,
        number("times_average", "That over the same for everyone in the column's layer."),
    ),
    "today": layout(
        "A district's risk from hauls, today and in the plan's first period. It needs shipments. "
        "The largest rise comes first.",
        text("district", "As in `burden_zones`. Empty for the risk that falls on no district."),
        text("name", "What to call it."),
        number("observed_lane_risk", "Its risk from the observed shipments."),
        number("plan_lane_risk", "That from the plan's hauls in period 1."),
        number("change", "The second less the first."),
    ),
    "price": layout(
        "A measure with and without the cap.",
        text("measure", "The measure."),
        number("uncapped", "Its total in the best plan without the cap."),
        number("capped", "Its total under the cap."),
        *ranged("change", "The second less the first."),
        TIE,
    ),
    "facilities": layout(
        "A facility that the cap changes.",
        text("site", "The site's id."),
        text("technology", "The technology."),
        big_integer("uncapped_modules", "Its modules without the cap."),
        big_integer("capped_modules", "Its modules under the cap."),
    ),
}


def _add_ranges(analysis: Analysis, load_run: LoadRun) -> Tables:
    """Work out the cap's price from the totals and the gap of the plan without it."""
    (capped, gap), prices = plan_and_gap(analysis, load_run), analysis.tables["price"]
    uncapped_gap = analysis.tables["summary"]["uncapped_gap"].iloc[0]
    uncapped = replace(
        capped,
        totals=dict.fromkeys(MEASURES, 0.0) | dict(prices[["measure", "uncapped"]].to_numpy()),
        gap=uncapped_gap,
        status="optimal" if uncapped_gap <= gap else "feasible",
    )
    prices = with_new_changes(prices, measure_changes(uncapped, capped, gap))
    return {**analysis.tables, "price": prices}


def _written_layers(analysis: Analysis) -> Iterator[tuple[str, pd.DataFrame]]:
    yield from analysis.tables.items()
    in_csv = {name: analysis.tables[name] for name in ("zones", "unplaced")}
    yield "", pd.concat(in_csv, names=["table", None]).reset_index("table")


KIND = AnalysisKind(
    name="burden",
    position=80,
    layouts=_LAYOUTS,
    ranged={"price": "change"},
    add_ranges=_add_ranges,
    written_layers=_written_layers,
)
