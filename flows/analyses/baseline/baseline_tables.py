"""The tables of `baseline`."""

from flows.analyses import case_ranges
from flows.analysis_registry import AnalysisKind
from planner.results import Analysis
from warehouse.tables.runs import HAUL_MODE
from warehouse.tables.table import Layouts, big_integer, boolean, layout, number, text

NETWORKS = ("observed", "best", "plan")
_AMOUNTS = (
    number("tonnes", "The tonnes hauled."),
    number("tonne_km", "Those tonnes times their km."),
    number("haul_cost", "The cost of hauling them, with trucks' hours, trips and fares."),
    number("lane_risk", "The risk of hauling them."),
)
HAUL_TOTALS = [column.name for column in _AMOUNTS]
_NAME = text("name", "The site's name.")
_SIDE_BY_SIDE = (
    number("observed_t", "Its tonnes as they really were. Null if the study does not say."),
    number("best_t", "Those of today's network at its best, in period 1. Null if it cannot cope."),
    number("plan_t", "Those of the plan in question, in period 1. Null without a plan."),
)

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
    "networks": layout(
        "The hauls of one period, in all. A plan's are of period 1, weighted over scenarios.",
        text("network", "`observed`, today's network at its `best`, or the `plan` in question."),
        *_AMOUNTS,
        number("haul_cost_change", "The share by which its cost exceeds the observed one."),
        number("lane_risk_change", "The same for its risk."),
        boolean("per_tonne", "Whether those shares are per tonne, because the tonnes differ."),
        boolean("is_partial", "Whether only the shipments' senders count, as others have none."),
        text("routes_snapshot_id", "The snapshot that has their routes. Null without a region."),
    ),
    "hauls": layout(
        "The observed shipments of one material between two sites, by one mode.",
        text("from", "The sender."),
        text("to", "The receiver."),
        text("material", "The material."),
        text("route", "The pair's first route by the shipments' mode."),
        number("km", "Its length. 0 within a site."),
        number("people", "The people whom it exposes."),
        *HAUL_MODE,
        *_AMOUNTS,
    ),
    "receipts": layout(
        "What a site takes in during one period. The largest differences come first.",
        case_ranges.SITE,
        _NAME,
        *_SIDE_BY_SIDE,
        number("capacity_t", "What its open facilities can take. Null without any, or a limit."),
        number("difference_t", "`observed_t` less `best_t`."),
        text(
            "points_to",
            "The assumption to check: `status`, `recipe`, `capacity`, `records`, `supply` or "
            "`price`. Empty if the difference is small or unknown.",
        ),
    ),
    "origins": layout(
        "What a site sends in one period, by whether it crosses the region's border.",
        text("flow", "`home`, `imported`, `exported`, or `transit` from outside to outside."),
        case_ranges.SITE,
        _NAME,
        *_SIDE_BY_SIDE,
    ),
}


def _observed_json(analysis: Analysis) -> dict[str, object]:
    rows = analysis.tables["networks"].query("network == 'observed'")
    return {"observed": rows[HAUL_TOTALS].iloc[0].to_dict()} if len(rows) else {}


KIND = AnalysisKind(
    name="baseline",
    position=30,
    layouts=_LAYOUTS,
    ranged={"plans": "objective_change"},
    add_ranges=lambda analysis, load_run: case_ranges.with_changes_from_plan(
        analysis, load_run, "plans"
    ),
    stands_alone=True,
    json_keys=_observed_json,
)
