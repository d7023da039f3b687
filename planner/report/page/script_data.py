"""The data with which the page's scripts draw plans, as compact JSON values.

Tables are given by column, and refer to each other's rows by number.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geodata.roads.osm_tags import RAIL
from planner.designs import Build
from planner.formatting import and_list
from planner.language import term
from planner.modes import TERMINALS, is_by_road, truck_legs
from planner.report.map import basemap
from planner.report.map.folium_map import MapParts, map_window
from planner.report.page.overview import Overview
from planner.report.page.plan_details import PlanDetails
from planner.report.reader_notes import screening_reasons
from planner.report.report_data import ReportData, records
from planner.report.road_stretches import RoadStretches, streets_along, with_titles
from planner.study.frame import rows_of

_PASSING = ("truckloads", "rail_t")
_STEPS_PER_DEGREE = 10**5
_MOST_ROUND_VERTICES = 150_000


def page_data(
    details: Sequence[PlanDetails], overview: Overview, map_parts: MapParts | None
) -> dict[str, Any]:
    """Return all that the scripts need to follow the reader's choice of plan and filters."""
    report, stretches = details[0].report, details[0].stretches
    settings = report.study.settings
    region, periods = settings.region, range(1, settings.periods + 1)
    materials = report.study.materials.assign(bandM=report.bands_m.to_numpy())
    roads = stretches.titled.round({"km": 3}).assign(lines=_lines(stretches.table["geometry"]))
    site = report.sites.index.get_indexer
    roads["isDriven"] = is_by_road(roads)
    terminals = np.column_stack([site(report.paths[end]) for end in TERMINALS])
    return {
        "shown": overview.shown.number - 1,
        "other": overview.other.number - 1,
        "otherModes": and_list(map(term, report.other_modes)),
        "isApproximate": report.withheld is not None,
        "bandM": float(report.bands_m.max()) if region else None,
        "periods": settings.periods,
        "periodLabels": list(map(settings.period_label, periods)),
        "periodTexts": list(map(settings.when, periods)),
        "periodDays": report.units.period_days,
        "periodName": report.units.period,
        "siteRadiusM": region.site_radius_m if region else None,
        "stepsPerDegree": _STEPS_PER_DEGREE,
        "probability": report.probability.tolist(),
        "materials": _columns(materials, "material", "payload_t", "bandM"),
        "sites": _sites(report),
        "facilities": _facilities(report),
        "paths": {
            "from": site(report.paths["from"]).tolist(),
            "to": site(report.paths["to"]).tolist(),
            "stretches": _passes(stretches),
            "isDriven": is_by_road(report.paths).tolist(),
            "truckLegs": truck_legs(report.paths).astype(int).tolist(),
            "terminals": [[at for at in ends if at >= 0] for ends in terminals.tolist()],
        },
        "stretches": _columns(roads, "name", "km", "schematic", "on_road", "isDriven", "lines"),
        "plans": list(map(_plan, details)),
        "today": _today(report),
        "todayIsPartial": any(report.todays_hauls.get("is_partial", ())),
        "streets": _streets(stretches),
        "rounds": _rounds(report),
        "towns": map_parts and _columns(map_parts.reference_layers.names),
        "bounds": map_window(stretches, 0.04) if report.has_map else None,
    }


def _columns(table: pd.DataFrame, *names: str) -> dict[str, list[Any]]:
    return {name: table[name].tolist() for name in names or table}


def _sites(report: ReportData) -> dict[str, list[Any]]:
    sites, supply = report.sites, report.supply
    hosts = report.withheld.hosts if report.withheld else ()
    senders = {*report.todays_hauls.get("from", ())} - {*report.facilities["site"]}
    sources = {*supply["site"][supply["tonnes"] > 0], *senders}
    places = zip(sites["lat"], sites["lon"], sites["located"], strict=True)
    return {
        "label": sites["label"].tolist(),
        "place": [[lat, lon] if located else None for lat, lon, located in places],
        # A producer that is named for its facility does not say what it sends.
        "hidesShipments": sites.index.isin(hosts).tolist(),
        "isSource": sites.index.isin(sources).tolist(),
        "isGateway": sites["gateway"].tolist(),
        "isTerminal": sites.index.isin(report.terminals).tolist(),
    }


def _facilities(report: ReportData) -> dict[str, list[Any]]:
    rows, ruled_out = report.facilities, report.study.ruled_out
    rows = rows.assign(
        site=report.sites.index.get_indexer(rows["site"]),
        today=report.todays_modules,
        isClosed=rows["status"] == "closed",
        screening=[
            screening_reasons(ruled_out.get(key, "")) for key in rows_of(rows, "site", "technology")
        ],
    )
    names = "site", "technology", "role", "last_period", "today", "isClosed", "screening"
    return _columns(rows, *names)


def _plan(details: PlanDetails) -> dict[str, Any]:
    report, summary, worst = details.report, details.summary, details.worst_stretches
    rows = summary.shipments
    rows = rows.assign(
        material=pd.Index(report.study.materials["material"]).get_indexer(rows["material"]),
        scenario=report.scenario_numbers(rows),
        tonnes=[float(f"{tonnes:.8g}") for tonnes in rows["tonnes"]],
    )
    return {
        "title": summary.title,
        "modules": dict(summary.built[["index", "modules"]].to_numpy(int).tolist()),
        "added": {
            row["index"]: Build.read(row["modules"], row["added"]).added
            for row in records(summary.built[summary.built["added"] != ""])
        },
        "idle": summary.built["index"][summary.built["is_idle"]].tolist(),
        "rejections": _rejections(report, summary.number),
        "shipments": _columns(rows, "path", "material", "period", "scenario", "tonnes"),
        "worst": [
            {"title": row["title"], "place": (row["lat"], row["lon"]), "lines": lines}
            for row, lines in zip(worst, _lines(summary.worst_stretches["geometry"]), strict=True)
        ],
        "places": [
            (row["lat"], row["lon"], row["title"], *(float(f"{row[c]:.4g}") for c in _PASSING))
            for row in details.passed
        ],
    }


def _rejections(report: ReportData, plan: int) -> dict[int, str]:
    """Return what the analyses hold against facilities in one plan, by each facility's row."""
    sections = [section for section in report.sections if section.analysis.plan in (None, plan)]
    texts = {key: text for section in sections for key, text in section.rejections.items()}
    found = (
        texts.get((site, technology)) or texts.get((site, ""))
        for site, technology in rows_of(report.facilities, "site", "technology")
    )
    return {at: text for at, text in enumerate(found) if text}


def _today(report: ReportData) -> dict[str, list[Any]] | None:
    if (rows := report.todays_hauls).empty:
        return None
    rows = rows.assign(
        path=report.path_numbers(rows),
        material=pd.Index(report.study.materials["material"]).get_indexer(rows["material"]),
    )
    # The order in which they were stored may be that of the senders' names.
    return _columns(rows.sort_values(["path", "material"]), "path", "material", "tonnes")


def _passes(stretches: RoadStretches) -> list[list[int]]:
    """Return each path's stretches, delta-encoded as the steps from one number to the next."""
    passes = stretches.passes.sorted_indices()
    return [
        np.diff(np.repeat(passes.indices[a:b], passes.data[a:b]), prepend=0).tolist()
        for a, b in pairwise(passes.indptr)
    ]


def _lines(shapes: pd.Series) -> list[list[list[int]]]:
    """Return each shape's lines, delta-encoded as steps in latitude and longitude."""
    simple = shapely.simplify(shapes.to_numpy("O"), basemap.finest_degrees(shapes.to_numpy("O")))
    parts, owner = shapely.get_parts(simple, return_index=True)
    steps = np.rint(shapely.get_coordinates(parts)[:, ::-1] * _STEPS_PER_DEGREE).astype(int)
    ends = np.cumsum(shapely.get_num_coordinates(parts))
    lines: list[list[list[int]]] = [[] for _ in shapes]
    for stretch, (a, b) in zip(owner, pairwise([0, *ends]), strict=True):
        lines[stretch].append(np.diff(steps[a:b], axis=0, prepend=0).ravel().tolist())
    return lines


def _streets(stretches: RoadStretches) -> dict[str, list[Any]] | None:
    if (layers := stretches.report.geography) is None:
        return None
    near = basemap.within(layers.streets, map_window(stretches, 0.25))
    driven = layers.route_roads[layers.route_roads["highway"] != RAIL]
    streets = with_titles(basemap.named_streets(driven, near))
    if streets.empty:
        return None
    return {"name": streets["name"].tolist(), "lines": _lines(streets["geometry"])}


def _rounds(report: ReportData) -> list[dict[str, Any]]:
    """Return each set of collection rounds, with the modules of each facility that it uses."""
    site, sets = report.sites.index.get_indexer, []
    for section in report.sections:
        if (found := section.rounds) is None:
            continue
        courses = found.tours["geometry"].to_numpy(object)
        courses = basemap.thinned(courses, _MOST_ROUND_VERTICES, keep_shape=False)
        tours = found.tours.assign(
            site=site(found.tours["site"]),
            stops=[site(stops).tolist() for stops in found.tours["stops"]],
            lines=_lines(pd.Series(courses)),
            streets=streets_along(report, found.tours["geometry"].to_numpy(object)),
        )
        modules = report.facilities[["site", "technology"]].merge(found.facilities, how="left")
        columns = ["tour", "site", "vehicle", "stops", "times", "km", "lines", "streets"]
        sets.append(
            {
                "analysis": section.analysis.id,
                "plan": (section.analysis.plan or 1) - 1,
                "title": section.question,
                "modules": modules["modules"].fillna(0).astype(int).tolist(),
                "tours": records(tours[columns]),
            }
        )
    return sets
