"""The tables of `tours`."""

from flows.analysis_registry import AnalysisKind
from planner.measures import MEASURES
from warehouse.tables.runs import HAUL_MODE
from warehouse.tables.table import big_integer, boolean, geometry, layout, number, text

_TOUR = big_integer("tour", "The tour's number in its analysis, from 1.")
_ENDS = (
    text("from", "The site it leaves."),
    text("to", "The site it reaches."),
    text("route", "Which of the pair's routes."),
)
_HAUL_MEASURES = ("cost", "risk", "co2", "env_cost", "crashes")
_WAYS = "`tours`; `alone`, with a trip for each collection; or the `plan`'s full loads."
_MATERIAL = text("material", "The material.")


_LAYOUTS = {
    "summary": layout(
        "The whole plan with its tours.",
        *(number(name, "The total: tours, facilities and all other hauls.") for name in MEASURES),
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
        text("way", _WAYS),
        number("trips", "How many in the period."),
        number("tonnes", "What they carry."),
        number("km", "What they drive, laden or empty."),
        number("hours", "How long they take, stops included. Null for the plan."),
        number("fill", "Their tonnes as a share of their trucks' capacity."),
        *(
            number(name, "What they add to the total. Null if some leg is missing.")
            for name in MEASURES
        ),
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
        *(
            number(name, "What one trip adds to the total. Null if a leg lacks a figure for it.")
            for name in MEASURES
        ),
        geometry("Its course. A listed lane is straight."),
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
        *HAUL_MODE,
        number("tonnes", "Tonnes in the period."),
        *(number(name, "What they add to the total.") for name in _HAUL_MEASURES),
    ),
}


KIND = AnalysisKind(name="tours", position=70, layouts=_LAYOUTS, distinct_by=("choose_sites",))
