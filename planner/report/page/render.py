"""Renders the report from its templates, as one HTML page that needs no network."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path

import jinja2

from planner import formatting
from planner.language import speaking, spoken, term, upper_first
from planner.report import phrases, reader_notes, wording
from planner.report.chart_layout import front_charts
from planner.report.input_words import input_of
from planner.report.map import folium_map
from planner.report.map.still_map import StillMap
from planner.report.page.comparison import Comparisons, packed
from planner.report.page.overview import Overview, coverage_note, facility_counts, site_lists
from planner.report.page.plan_details import PlanDetails, rule_bound
from planner.report.page.script_data import page_data
from planner.report.page.template_messages import TEMPLATE_MESSAGES, script_language
from planner.report.plan_summary import figure_labels, summarise_plans
from planner.report.report_data import ROLES, ReportData
from planner.report.road_stretches import RoadStretches

_REPORT = Path(__file__).parents[1]
_STYLES = tuple(f"page/assets/{name}.css" for name in ("page", "controls", "tables", "charts"))
_MAP_STYLES = ("map/map.css", "map/sketch_maps.css")
_PAGE_TOPICS = ("common", "language", "layout", "traffic")
_SCRIPTS = tuple(f"page/assets/{topic}.js" for topic in _PAGE_TOPICS)
_MAP_TOPICS = ("routes", "distances", "sites", "rounds", "labels", "popups", "search")
_MAP_SCRIPTS = (*(f"map/map_{topic}.js" for topic in _MAP_TOPICS), "map/map.js")
# These are filters, and functions too, so that `quantity` can be told how to write its number.
_FORMATS = (
    *("figure", "fixed", "exact", "given", "roughly", "percent", "percentage", "gap_percent"),
    *("rough_count", "in_units", "quantity", "distance", "and_list", "first_few", "labelled"),
    *("day", "month"),
)
_COMPACT_JSON = {"separators": (",", ":"), "allow_nan": False, "ensure_ascii": False}


def render_report(
    report: ReportData, *, tiles: bool = False, inline: bool = False, for_word: bool = False
) -> str:
    """Return the report's HTML in the spoken language. The map and choosing a plan need scripts.

    Args:
        report: What to show. Anything that must be withheld has been taken out of it already.
        tiles: Whether to offer an online street map as a layer.
        inline: Whether to show only the front and the map, for a frame in a notebook.
        for_word: Whether to draw the map, and leave out what only the scripts need.
    """
    with speaking(replace(spoken(), is_terminal=False)):
        return _page(report, tiles=tiles, inline=inline, for_word=for_word)


def _page(report: ReportData, *, tiles: bool, inline: bool, for_word: bool) -> str:
    if not report.run.plans:
        return _rendered("planless_page.html", report, map=None)
    stretches = RoadStretches(report)
    summaries = summarise_plans(stretches)
    overview, labels = Overview(report, summaries), figure_labels(report)
    map_parts = folium_map.build_map(stretches, tiles=tiles) if report.has_map else None
    details = [PlanDetails(summary, summaries) for summary in summaries]
    scripts = _assets(*_SCRIPTS, *(_MAP_SCRIPTS if map_parts else ()), "page/assets/main.js")
    region = report.study.settings.region if report.geography else None
    comparisons = Comparisons(summaries)
    compared = partial(
        _environment(_section_roots(report)).get_template("comparison.html").render,
        comparisons=comparisons,
        region=region,
    )
    pairs = () if for_word else product(summaries, repeat=2)
    return _rendered(
        "page.html",
        report,
        region=region,
        warnings=reader_notes.warnings(report),
        overview=overview,
        labels=labels,
        summaries=summaries,
        charts=front_charts(report, summaries),
        details=details,
        has_straight_lines=not stretches.table["on_road"].all(),
        map=map_parts,
        inline=inline,
        still_map=StillMap(overview.shown, map_parts) if for_word and map_parts else None,
        comparisons=comparisons,
        for_word=for_word,
        script_data={
            **page_data(details, overview, map_parts),
            **script_language(scripts),
            "comparisons": packed(compared(before=old, after=new) for old, new in pairs),
        },
        scripts=scripts,
    )


def _rendered(template: str, report: ReportData, **content: object) -> str:
    """Fill in a page's template with its `content`, and with what every page and section needs."""
    section_styles = [
        *(file for root in _section_roots(report) for file in sorted(root.glob("*.css"))),
        *filter(Path.exists, (section.template.with_suffix(".css") for section in report.sections)),
    ]
    filled = _environment(_section_roots(report)).get_template(template)
    return filled.render(
        report=report,
        run=report.run,
        study=report.study,
        units=report.units,
        words=report.own_words,
        styles=_assets(*_STYLES, *_MAP_STYLES, *section_styles, "page/assets/print.css"),
        **content,
    )


def _section_roots(report: ReportData) -> tuple[Path, ...]:
    """Return the folders above the analyses' own, which hold the macros and styles they share."""
    return tuple(dict.fromkeys(section.template.parents[1] for section in report.sections))


@cache
def _environment(section_roots: tuple[Path, ...]) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([_REPORT / "page" / "templates", _REPORT, *section_roots]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = _COMPACT_JSON
    formats = {name: getattr(formatting, name) for name in _FORMATS}
    formats |= {"measured": wording.measured, "index": wording.index, "term": term}
    formats["measure_label"] = wording.measure_label
    # Without its context, Jinja would apply a filter to a constant once, in one report's language.
    environment.filters |= {name: _with_context(function) for name, function in formats.items()}
    environment.filters["upper_first"] = upper_first
    environment.globals |= {**formats, **TEMPLATE_MESSAGES}
    environment.filters["records"] = lambda table: table.to_dict("records")
    environment.tests["finite"] = math.isfinite
    helpers = (facility_counts, site_lists, coverage_note, rule_bound, input_of, enumerate, zip)
    environment.globals |= {function.__name__: function for function in helpers}
    environment.globals |= {"wording": wording, "phrases": phrases, "folium_map": folium_map}
    environment.globals |= {"reader_notes": reader_notes, "WORDS": wording.WORDS, "ROLES": ROLES}
    return environment


def _with_context(function: Callable[..., object]) -> Callable[..., object]:
    return jinja2.pass_context(lambda _context, *values, **named: function(*values, **named))


def _assets(*names: str | Path) -> str:
    return "\n".join((_REPORT / name).read_text(encoding="utf-8") for name in dict.fromkeys(names))
