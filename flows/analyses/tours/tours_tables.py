"""The tables of `tours`."""

from flows.analysis_registry import AnalysisKind
from planner.measures import MEASURES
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

_TOUR = big_integer("tour", "The tour's number in its analysis, from 1.")
_ENDS = (
    text("from", "The site it leaves."),
    text("to", "The site it reaches."),
    text("route", "Which of the pair's routes."),
)
_MATERIAL = text("material", "The material.")


def _measures(doc: str, names: tuple[str, ...] = MEASURES) -> tuple[SqlColumn, ...]:
    return tuple(number(name, doc) for name in names)


_LAYOUTS: Layouts = {
    "summary": layout(
        "The whole plan with its tours.",
        *_measures("The total: tours, facilities and all other hauls."),
        number("objective", "Those totals times the `weights` in the analysis's options."),
        number("bound", "No tours on the same legs have a lower objective. Null if unknown."),
        number("gap", "The objective less the bound, as a share of it."),
        boolean("same_sites", "Whether the facilities are those of the plan."),
        number(
            "saving", "In the objective, against tours for the plan's facilities. Null if none."
        ),
        number("saving_low", "The least that the best tours can save, by the bounds."),
        number("saving_high", "The most that they can. Null if unknown."),
        *(number(f"{name}_change", "The total less that with those tours.") for name in MEASURES),
        text("legs_snapshot_id", "The snapshot with the legs' routes. Its materials are vehicles."),
    ),
    "ways": layout(
        "One way to collect the supply.",
        text(
            "way", "`tours`; `alone`, with a trip for each collection; or the `plan`'s full loads."
        ),
        number("trips", "How many in the period."),
        number("tonnes", "What they carry."),
        number("km", "What they drive, laden or empty."),
        number("hours", "How long they take, stops included. Null for the plan."),
        number("fill", "Their tonnes as a share of their trucks' capacity."),
        *_measures("What they add to the total. Null if some leg is missing."),
    ),
    "tours": layout(
        "A tour. Its amounts are those of one trip.",
        _TOUR,
        text("site", "Where it starts and ends."),
        text("vehicle", "The kind of truck."),
        big_integer("times", "How often it is driven in the period."),
        big_integer("stop_count", "Its number of stops."),
        number("tonnes", "What it brings back."),
        number("capacity_t", "What it could."),
        number("km", "Its length."),
        number("hours", "Its time, stops included. Null if a leg's is blank."),
        number("fares", "The part of its cost that is fares. Null if they were left out."),
        *_measures("What one trip adds to the total. Null if a leg lacks a figure for it."),
        SqlColumn("geometry", GEOMETRY, "Its course. A listed lane is straight."),
    ),
    "stops": layout(
        "A collection on a tour.",
        _TOUR,
        big_integer("stop", "From 1. Several materials may have one."),
        text("site", "The source."),
        _MATERIAL,
        number("tonnes", "What is collected on each trip."),
    ),
    "legs": layout(
        "A leg of a tour.",
        _TOUR,
        big_integer("leg", "From 1."),
        *_ENDS,
        number("km", "Its length."),
        number("hours", "Its driving time. Null if its lane has none."),
        number("load_t", "The tonnes on board."),
    ),
    "facilities": layout(
        "A facility that is built with the tours, or in the plan.",
        text("site", "The site's id."),
        text("technology", "The technology."),
        big_integer("modules", "Its modules with the tours."),
        big_integer("plan_modules", "Its modules in the plan."),
        number("tonnes", "Its input with the tours."),
    ),
    "hauls": layout(
        "Tonnes that go direct, such as residues.",
        *_ENDS,
        _MATERIAL,
        number("km", "The lane's length."),
        number("tonnes", "Tonnes in the period."),
        *_measures("What they add to the total.", ("cost", "risk", "co2", "env_cost", "crashes")),
    ),
}


KIND = AnalysisKind(name="tours", position=70, layouts=_LAYOUTS, distinct_by=("choose_sites",))
