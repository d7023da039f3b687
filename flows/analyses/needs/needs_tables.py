"""The tables of `needs`."""

from flows.analysis_registry import AnalysisKind
from warehouse.tables.table import Layouts, big_integer, layout, number, text

_PERIOD = big_integer("period", "The period, from 1.")
_WHEN = (_PERIOD, text("scenario", "The scenario. Empty if the study has none."))
_MATERIAL = text("material", "The material.")
_TECHNOLOGY = text("technology", "The technology.")

_LAYOUTS: Layouts = {
    "shortfall": layout(
        "A material that today's network must leave undealt with in a period.",
        *_WHEN,
        _MATERIAL,
        number("tonnes", "The tonnes that are left."),
    ),
    "splits": layout(
        "A material whose part of a period's shortfall could be another, with the same totals.",
        *_WHEN,
        _MATERIAL,
        number("least_t", "The least that its part could be."),
        number("most_t", "The most that its part could be."),
    ),
    "limits": layout(
        "One thing that keeps a material in the shortfall from being dealt with.",
        *_WHEN,
        _MATERIAL,
        text("limit", "capacity, full, market, rule, output, residue, no lane or no technology."),
        text("site", "The site of the facility or market, or the site that has no lane."),
        text("technology", "The facility's technology."),
        text("rule", "The rule's name."),
    ),
    "arisings": layout(
        "The supply of a material in a period.",
        *_WHEN,
        _MATERIAL,
        number("home_t", "The tonnes that arise in the region."),
        number("imported_t", "The tonnes that come in through gateways."),
    ),
    "capacity": layout(
        "A technology's facilities in a period, in today's network or in the plan.",
        *_WHEN,
        text("network", "today or plan."),
        _TECHNOLOGY,
        number("capacity_t", "The most that they can take, given their room. It may be infinite."),
        number("tonnes", "What they take. For today, this is one way to leave only the shortfall."),
        number("room_t", "The landfill room left at the period's end. Null if none has a limit."),
    ),
    "additions": layout(
        "Modules that the plan adds to today's network in a period.",
        _PERIOD,
        text("site", "The site."),
        _TECHNOLOGY,
        big_integer("modules", "How many are added."),
        number("capacity_t", "Their capacity in each period. It may be infinite."),
        number("room_t", "Their lifetime capacity. It may be infinite."),
    ),
}

KIND = AnalysisKind(name="needs", position=5, layouts=_LAYOUTS, stands_alone=True)
