"""`tours`."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

from geodata.messages import listing
from hazplan._cli.grammar import Commands, Given, Group, add_json, add_subject, results_of
from planner.formatting import finite, in_ascii, json_rows, plain_figure, text_table
from planner.measures import MEASURES
from planner.report import tour_phrases
from planner.report.phrases import Names

if TYPE_CHECKING:
    from planner.results import Analysis

_MOST_TOURS = 15
_MOST_STOPS = 6
_JUDGED = ("objective", "bound", "same_sites", "saving", "saving_low", "saving_high")


def add_commands(commands: Commands) -> None:
    """Declare it."""
    text = "find collection rounds for a plan's facilities"
    parser = commands.add(Group.ASK, "tours", text, _show, solver_processes=2)
    add_subject(parser)
    add = parser.add_argument
    add(
        "--choose-sites",
        action="store_true",
        help="also choose the facilities, with tours priced in",
    )
    add("--time-limit", dest="time_limit_s", type=float, metavar="S", help="seconds, in all")
    add("--seed", type=int, metavar="N", help="of the search [0]")
    add_json(parser)


def _show(analysis: Analysis, given: Given) -> str:
    from flows.steps.stored_results import read_run, read_settings

    stops = tour_phrases.stops_of(analysis)
    if given.get("json"):
        return _as_json(analysis, stops)
    tours, currency = analysis.tables["tours"], read_settings(results_of(given), analysis).currency
    assert analysis.plan is not None
    plan = read_run(results_of(given), analysis.run_id).plans[analysis.plan - 1]
    (summary,) = analysis.tables["summary"].to_dict("records")
    measures = [name for name in MEASURES if name == "cost" or summary[name]]
    ways = [
        [
            *(plain_figure(row[name]) for name in ("trips", "km", "hours", *measures)),
            tour_phrases.fill(row["fill"]),
            tour_phrases.WAYS[row["way"]],
        ]
        for row in tour_phrases.ways(analysis)
    ]
    rounds = [
        [
            *(str(row.tour), str(row.times), *map(plain_figure, (row.tonnes, row.km, row.hours))),
            f"{row.vehicle} from {row.site}: {listing(stops[row.tour], most=_MOST_STOPS)}",
        ]
        for row in tours.sort_values("stop_count", ascending=False, kind="stable").itertuples()
    ]
    totals = ", ".join(f"{name} {plain_figure(summary[name])}" for name in measures)
    parts = [
        f"Run {analysis.run_id}, plan {analysis.plan}, with tours: {totals}",
        tour_phrases.choice(analysis, currency, Names()),
        text_table(["trips", "km", "hours", *measures, "fill", "the collection"], ways),
        tour_phrases.exhaust(analysis, plan),
        text_table(["tour", "times", "tonnes", "km", "hours", "stops"], rounds, _MOST_TOURS),
        f"{tour_phrases.aim(analysis, currency)} {tour_phrases.proof(analysis, currency)}",
        f"Stored as analysis {analysis.id}. `hazplan report --run {analysis.run_id}` maps it.",
    ]
    return in_ascii("\n\n".join(filter(None, parts)))


def _as_json(analysis: Analysis, stops: dict[int, list[str]]) -> str:
    tables = analysis.tables
    (summary,) = tables["summary"].to_dict("records")
    built = tables["facilities"].query("modules > 0")[["site", "technology", "modules"]]
    tours = [
        {"site": row["site"], "vehicle": row["vehicle"], "stops": stops[row["tour"]]}
        | {name: finite(row[name]) for name in ("times", "tonnes", "km", "hours")}
        for row in tables["tours"].to_dict("records")
    ]
    document = {
        "cost": summary["cost"],
        "facilities": json_rows(built),
        "tours": tours,
        "analysis": analysis.id,
        "run": analysis.run_id,
        "plan": analysis.plan,
        "complete": analysis.complete,
        "totals": {name: finite(summary[name]) for name in MEASURES},
        "weights": analysis.options["weights"],
        **{name: finite(summary[name]) for name in _JUDGED},
    }
    return json.dumps(document, allow_nan=False)
