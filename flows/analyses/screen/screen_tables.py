"""The tables of `screen`."""

from collections.abc import Iterable, Iterator

import pandas as pd

from flows.analyses.case_ranges import SITE, TECHNOLOGY
from flows.analysis_registry import AnalysisKind
from planner.results import Analysis
from warehouse.tables.table import big_integer, boolean, geometry, layout, number, text

_PLACE = (
    SITE,
    text("name", "Its name."),
    number("lon", "WGS84 longitude."),
    number("lat", "WGS84 latitude."),
    text("technologies", "What it was screened for, joined by `|`."),
    number("area_ha", "The clear land around it, in one piece. Null where it stands on none."),
    number("road_m", "The distance to a usable road. Null without a region."),
)
_RULE = (text("kind", "boundary, setback, area or road."), text("rule", "The rule's name."))
_BOUND = (
    number("bound", "The setback, the least area, or the greatest distance."),
    text("unit", "m or ha."),
)

_LAYOUTS = {
    "candidates": layout(
        "A candidate site that was tested.",
        *_PLACE,
        boolean("passed", "Whether it meets every rule."),
        text("reasons", "Every reason for its rejection."),
    ),
    "proposals": layout("A new site that meets every rule.", *_PLACE),
    "facilities": layout("A row of `facilities` for a proposed site.", SITE, TECHNOLOGY),
    "checks": layout(
        "One rule applied to one candidate or proposed site.",
        SITE,
        *_RULE,
        number("measured", "The distance or the area. 0 inside a feature or the boundary."),
        *_BOUND,
        big_integer("feature_row", "The nearest feature's row in its file."),
        boolean("passed", "Whether the site meets the rule."),
        text("reason", "Why it does not."),
    ),
    "rules": layout(
        "A rule as it was applied.",
        *_RULE,
        *_BOUND,
        text("basis", "The regulation or the reason that the study gives."),
        big_integer("features", "The layer's features, after any filter."),
        number(
            "excluded_km2",
            "The land that a setback excludes, whatever the others do. For the area and the "
            "road: what they exclude after the rules before them.",
        ),
        geometry("The land within a setback."),
    ),
    "land": layout(
        "The land searched, or a part of what is clear of the setbacks.",
        text("land", "searched; small (under the least area); remote (from roads); or left."),
        number("area_km2", "Its area."),
        geometry("Its polygons."),
    ),
    "sources": layout(
        "A file that a rule was applied to.",
        *_RULE,
        text("source", "Its path or URL, without credentials."),
        text("sha256", "Its checksum."),
        text("credit", "Whom to credit for it."),
    ),
}


def map_layers(analysis: Analysis, names: Iterable[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the name and the rows of some of a screening's tables, as layers of a GeoPackage."""
    for name in names:
        rows = analysis.tables[name]
        drawn = rows[rows["geometry"].notna()] if "geometry" in rows else rows
        yield "setbacks" if name == "rules" else name, drawn


KIND = AnalysisKind(
    name="screen",
    position=10,
    layouts=_LAYOUTS,
    written_layers=lambda analysis: map_layers(analysis, analysis.tables),
)
