"""The section on screening. The run's sites need not be those that were screened."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from planner.report.analyses.sketch import LandFrame
from planner.report.report_data import Records, ReportData, records
from planner.results import Analysis

_TINTS = 6
_SAME_PLACE_DEGREES = 2e-5  # About 2 m, so that a site may be saved with five decimals.
_LONGEST_LABEL = 14
_SHORT_LIST = 12  # A longer one is folded, so the sites that matter go first.


@dataclass(frozen=True)
class Section:
    """Each site has its `standing` in the run, and the `plans` that build on it.

    `unscreened` names the run's candidates that the screening never saw where they now are.
    """

    km2: dict[str, float]
    rules: Records
    candidates: Records
    proposals: Records
    unscreened: list[str]
    frame: LandFrame
    areas: list[tuple[str, str]]
    roads: str
    marks: Records

    @property
    def rejected(self) -> Records:
        return [site for site in self.candidates if not site["passed"]]


def section(report: ReportData, analysis: Analysis) -> Section:
    """What the template shows."""
    tables, land = analysis.tables, analysis.tables["land"].set_index("land")
    broken = tables["checks"].query("not passed")
    candidates = [
        site
        | _in_run(report, site)
        | {"reasons": broken["reason"][broken["site"] == site["site"]].tolist()}
        | {"mark": "passed" if site["passed"] else "rejected"}
        for site in records(tables["candidates"])
    ]
    proposals = [
        site | _in_run(report, site) | {"mark": "proposed"} for site in records(tables["proposals"])
    ]
    if len(candidates) > _SHORT_LIST:
        candidates.sort(key=lambda site: (not site["plans"], not site["passed"]))
    seen = {pair for site in (*candidates, *proposals) for pair in site["facilities"]}
    wanted = report.study.facilities.query("status == 'candidate'")
    unseen = [
        report.sites["label"][row.site]
        for row in wanted.itertuples()
        if row.technology in analysis.options["technologies"]
        and (row.site, row.technology) not in seen
    ]
    rules = _rules(tables["rules"], tables["sources"])
    frame, marks = _place(land["geometry"]["searched"], [*proposals, *candidates])
    setbacks = sorted(
        (r for r in rules if r["kind"] == "setback"), key=lambda r: -r["excluded_km2"]
    )
    areas = [
        # What nothing is drawn over is too far from a road, which saves drawing its many holes.
        ("remote", land["geometry"]["searched"]),
        *((rule["tint"], rule["geometry"]) for rule in setbacks),
        *((name, land["geometry"][name]) for name in ("small", "left")),
        ("outline", land["geometry"]["searched"]),
    ]
    return Section(
        km2=land["area_km2"].to_dict(),
        rules=rules,
        candidates=candidates,
        proposals=proposals,
        unscreened=list(dict.fromkeys(unseen)),
        frame=frame,
        areas=[(name, frame.area(shape)) for name, shape in areas],
        roads=frame.roads(report.geography.streets) if report.geography else "",
        marks=marks,
    )


def _in_run(report: ReportData, site: dict[str, Any]) -> dict[str, Any]:
    """A site is known again by its place: it may have been renamed, or its id given to another."""
    offset = report.sites[["lon", "lat"]].to_numpy(float) - (site["lon"], site["lat"])
    here = report.sites.index[(np.abs(offset) <= _SAME_PLACE_DEGREES).all(axis=1)]
    here = [site["site"]] if site["site"] in here else here

    def own(rows: pd.DataFrame) -> pd.DataFrame:
        technologies = site["technologies"].split("|")
        return rows[rows["site"].isin(here) & rows["technology"].isin(technologies)]

    facilities = own(report.study.facilities)
    plans = [n for n, plan in enumerate(report.run.plans, start=1) if len(own(plan.facilities))]
    standing = "closed" if facilities["status"].eq("closed").all() else "offered"
    return {
        "standing": "built" if plans else standing if len(facilities) else "absent",
        "plans": plans,
        "facilities": list(zip(facilities["site"], facilities["technology"], strict=True)),
    }


def _rules(rules: pd.DataFrame, sources: pd.DataFrame) -> Records:
    tints = {"boundary": "outline", "area": "small", "road": "remote"}
    rows = records(rules)
    for number, rule in enumerate(row for row in rows if row["kind"] == "setback"):
        rule["tint"] = f"tint-{number % _TINTS}"
    for rule in rows:
        own = sources[(sources["kind"] == rule["kind"]) & (sources["rule"] == rule["rule"])]
        rule.update(sources=records(own), tint=rule.get("tint") or tints[rule["kind"]])
    return rows


def _place(searched: Any, sites: Records) -> tuple[LandFrame, Records]:
    """The frame, and the sites that are drawn. One far from the land must not shrink the map."""
    lonlat = np.array([(site["lon"], site["lat"]) for site in sites], float).reshape(-1, 2)
    corners = lonlat if searched.is_empty else shapely.bounds(searched).reshape(2, 2)
    reach = 0.3 * np.ptp(corners, axis=0).max()
    low, high = corners.min(axis=0) - reach, corners.max(axis=0) + reach
    near = ((low <= lonlat) & (lonlat <= high)).all(axis=1)
    frame = LandFrame.around(np.vstack([corners, lonlat[near]]))
    drawn = [site for site, is_near in zip(sites, near, strict=True) if is_near]
    percent = frame.percent(frame.place(lonlat[near]))
    labels = [site["site"][:_LONGEST_LABEL] for site in drawn]
    placed = zip(drawn, percent.tolist(), labels, frame.label_sides(percent, labels), strict=True)
    return frame, [
        site | {"x": x, "y": y, "label": label, "side": side}
        for site, (x, y), label, side in placed
    ]
