"""The report: one HTML page that needs no network."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from planner.report import phrases, tour_phrases, wording
from planner.report.analyses.sections import SECTIONS, brief
from planner.report.charts.front_chart import front_charts
from planner.report.dossier import ROLES, Dossier
from planner.report.map import folium_map
from planner.report.page.answer import write_answer
from planner.report.page.cautions import uncounted
from planner.report.page.details import Details, rule_amount
from planner.report.page.script_data import page_data
from planner.report.page.sites import builds
from planner.report.profiles import figure_labels, profile_plans
from planner.report.stretches import find_stretches

_REPORT = Path(__file__).parents[1]
_STYLES = (
    *(f"page/assets/{name}.css" for name in ("page", "controls", "tables")),
    "charts/charts.css",
    "map/map.css",
    *(f"analyses/{name}.css" for name in ("questions", "screen", "tours", "burden")),
    "page/assets/print.css",
)
_SCRIPTS = tuple(f"page/assets/{name}.js" for name in ("common", "traffic", "compare"))
_MAP_SCRIPTS = tuple(
    f"map/{name}.js" for name in ("map_routes", "map_sites", "map_labels", "map_details", "map")
)


def render_report(dossier: Dossier, *, tiles: bool = False, inline: bool = False) -> str:
    """The page. All but the map and the comparison can be read where scripts do not run.

    `inline` shows only the front and the map, for a frame in a notebook.
    """
    stretches = find_stretches(dossier)
    profiles = profile_plans(dossier, stretches)
    answer, labels = write_answer(dossier, profiles), figure_labels(dossier)
    asked = [(each, SECTIONS[each.kind](dossier, each)) for each in dossier.analyses]
    chart = folium_map.build_map(dossier, stretches, tiles=tiles) if dossier.has_map else None
    details = [Details(dossier, stretches, profile, profiles) for profile in profiles]
    return (
        _environment(wording.measure_label("cost", dossier.study.settings))
        .get_template("page.html")
        .render(
            dossier=dossier,
            run=dossier.run,
            study=dossier.study,
            region=dossier.study.settings.region if dossier.geography else None,
            # The candidates that fail the screening have a table of their own.
            warnings=[
                w for w in dossier.run.warnings if not w.startswith("The screening rules out")
            ],
            answer=answer,
            labels=labels,
            units=dossier.units,
            profiles=profiles,
            charts=front_charts(dossier, profiles),
            details=details,
            has_straight_lines=not stretches.table["on_road"].all(),
            sections=asked,
            briefs=[brief(*each) for each in asked],
            map=chart,
            inline=inline,
            data=page_data(dossier, stretches, details, answer, labels, chart),
            styles=_assets(*_STYLES),
            scripts=_assets(*_SCRIPTS, *(_MAP_SCRIPTS if chart else ()), "page/assets/main.js"),
        )
    )


@cache
def _environment(cost_label: str) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([_REPORT / "page" / "templates", _REPORT]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {
        "separators": (",", ":"),
        "allow_nan": False,
        "ensure_ascii": False,
    }
    filters = ("figure", "exact", "roughly", "percent", "distance", "count", "series", "gap")
    environment.filters |= {name: getattr(wording, name) for name in filters}
    environment.filters["upper_first"] = lambda text: text[:1].upper() + text[1:]
    environment.filters["records"] = lambda table: table.to_dict("records")
    environment.filters["measure_label"] = lambda name: (
        cost_label if name == "cost" else wording.WORDS[name].label
    )
    environment.tests["finite"] = math.isfinite
    names: dict[str, Any] = {
        "wording": wording,
        "phrases": phrases,
        "tour_phrases": tour_phrases,
        "WORDS": wording.WORDS,
        "ROLES": ROLES,
        "builds": builds,
        "uncounted": uncounted,
        "enumerate": enumerate,
        "zip": zip,
        "rule_amount": rule_amount,
        "folium_map": folium_map,
    }
    environment.globals |= names
    return environment


def _assets(*names: str) -> str:
    return "\n".join((_REPORT / name).read_text(encoding="utf-8") for name in names)
