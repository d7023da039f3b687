"""Who bears the risk: the figures of the section."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from geodata.districts.settings import NO_CATEGORY, Districts
from geodata.messages import counted
from planner.formatting import figure, percent
from planner.report.analyses import burden_map
from planner.report.analyses.burden_map import DistrictFrame
from planner.report.phrases import UNPLACED
from planner.report.report_data import Records, ReportData, records
from planner.results import Analysis, Plan

_SHOWN = 10
_LISTED = 50
_NEAR_DEGREES = 0.015
_WIDEST_DEGREES = 0.15  # One street says nothing of where a whole county is.
_NAMELESS = re.compile(r"((Zone|District) )?(?=\S*\d)\S+( \(.*\))?")
_CODE = re.compile(r"(?=.*\d)[\w/.-]{1,24}")  # Short enough to stay on one line of a phone.


class View(NamedTuple):
    """One way to shade the map. `letter` is its name in the style sheet."""

    letter: str
    title: str
    column: str
    limits: list[float]

    @property
    def legend(self) -> list[tuple[int, str]]:
        return burden_map.legend(self.limits)


@dataclass(frozen=True, eq=False)
class Section:
    """What the template shows of one analysis."""

    report: ReportData
    analysis: Analysis

    @cached_property
    def summary(self) -> dict[str, Any]:
        return records(self.analysis.tables["summary"])[0]

    @cached_property
    def zones(self) -> pd.DataFrame:
        zones = self.analysis.tables["zones"]
        return zones.assign(rank=np.arange(1, len(zones) + 1))

    @property
    def is_capped(self) -> bool:
        return bool(pd.notna(self.summary["max_risk"]))

    @cached_property
    def bearing(self) -> pd.DataFrame:
        return self.zones[self.zones["risk"] > 0]

    @property
    def average(self) -> float:
        return float(self.zones["risk"].sum() / self.summary["residents"])

    @cached_property
    def hardest_hit(self) -> dict[str, Any]:
        """The zone with most risk for each resident."""
        return dict(self.bearing.loc[self.bearing["risk_per_resident"].idxmax()])

    @cached_property
    def half(self) -> tuple[int, float]:
        """In how many zones the people live who bear the worse half, and their share of all."""
        zones = self.bearing.sort_values("risk_per_resident", ascending=False)
        risk, people = (np.cumsum([0, *zones[name]]) for name in ("risk", "residents"))
        share = np.interp(risk[-1] / 2, risk, people) / self.summary["residents"]
        return int(np.searchsorted(risk, risk[-1] / 2)), float(share)

    @cached_property
    def listed(self) -> Records:
        """The zones with most risk."""
        rows = records(self.bearing[:_LISTED])
        return [row | {"is_code": bool(_CODE.fullmatch(row["name"]))} for row in rows]

    @property
    def in_brief(self) -> str:
        if not self.listed:
            return (
                "None of it can be placed on the map." if self.summary["risk"] else "It has none."
            )
        top = self.listed[0]
        near = f" (near {street})" if (street := self.street(top)) else ""
        return f"{top['name']}{near} bears most: {percent(top['share'])} of it."

    def street(self, zone: Mapping[str, Any]) -> str:
        """A street by which to place a zone that has only a number or a code for a name."""
        if not _NAMELESS.fullmatch(zone["name"]) or self._streets is None:
            return ""
        west, south, east, north = shapely.bounds(zone["geometry"])
        if self.summary["noun"] != "zone" and max(east - west, north - south) > _WIDEST_DEGREES:
            return ""
        tree, names = self._streets
        middle = shapely.point_on_surface(zone["geometry"])
        reach = max(_NEAR_DEGREES, min(east - west, north - south) / 2)
        return next(iter(names[tree.query_nearest(middle, max_distance=reach)]), "")

    @cached_property
    def _streets(self) -> tuple[shapely.STRtree, np.ndarray] | None:
        if (geography := self.report.geography) is None:
            return None
        roads = geography.roads[geography.roads["name"].fillna("") != ""]
        return shapely.STRtree(roads["geometry"].to_numpy()), roads["name"].to_numpy()

    @cached_property
    def _labelled(self) -> pd.DataFrame:
        keys = self.report.study.settings.districts
        labels = {**(keys.labels if keys else {}), **self.analysis.options.get("labels", {})}
        rows, label = self.analysis.tables["groups"], Districts(labels=labels).label
        return rows.assign(column=rows["column"].map(label), group=rows["group"].map(label))

    @property
    def ranked_groups(self) -> Records:
        """The groups, from the one whose people bear most."""
        rows = self._labelled.dropna(subset="times_average")
        rows = rows[rows["group"] != NO_CATEGORY].sort_values("times_average", ascending=False)
        return [
            row | {"label": ": ".join(dict.fromkeys([row["column"], row["group"]]))}
            for row in records(rows)
        ]

    @property
    def shown(self) -> int:
        return _SHOWN if len(self.listed) > _SHOWN + 2 else len(self.listed)

    @property
    def rest(self) -> Records:
        """The lines that bring the table up to the plan's total."""
        rows = self.analysis.tables["unplaced"]
        rest = records(rows.assign(name=rows["part"].map(UNPLACED)))
        if len(others := self.zones[self.shown :]):
            name = counted(len(others), f"other {self.summary['noun']}")
            sums = others[["residents", "site_risk", "risk", "share"]].sum()
            rest.insert(0, {**sums, "name": name})
        return rest

    @property
    def groups(self) -> list[tuple[str, Records]]:
        """The columns of counts as one table, and a table for each column of categories."""
        rows = self._labelled
        widest = max(rows["times_average"].fillna(0).max(), 1) if len(rows) else 1
        rows = rows.assign(width=100 * rows["times_average"].fillna(0) / widest, mark=100 / widest)
        heading = rows["column"].mask(rows["column"] == rows["group"], "Group")
        return [(str(name), records(own)) for name, own in rows.groupby(heading, sort=False)]

    @property
    def binding(self) -> list[str]:
        return list(self.zones["name"][self.zones["binds"]])

    @property
    def over_without_cap(self) -> Records:
        over = self.zones[self.zones["uncapped_risk"] > self.summary["max_risk"] * (1 + 1e-6)]
        return records(over.sort_values("uncapped_risk", ascending=False))

    @property
    def most_added(self) -> dict[str, Any] | None:
        """Where the cap moves most risk to."""
        added = (self.zones["risk"] - self.zones["uncapped_risk"]).fillna(0)
        is_notable = added.max() > 1e-3 * self.summary["max_risk"] and added.max() > 0
        return dict(self.zones.loc[added.idxmax()]) if is_notable else None

    @property
    def facilities(self) -> Records:
        rows = self.analysis.tables["facilities"]
        return records(rows.assign(label=rows["site"].map(self.report.sites["label"])))

    @cached_property
    def views(self) -> list[View]:
        limits = burden_map.class_limits
        totals = limits(self.zones[["risk", "uncapped_risk"]].max(axis=1).to_numpy(float))
        each = limits(self.zones["risk_per_resident"].fillna(0).to_numpy(float))
        views = [
            View("r", "Risk", "risk", totals),
            View("p", "Per resident", "risk_per_resident", each),
        ]
        if self.zones["uncapped_risk"].notna().any():
            views.append(View("u", "Risk without the cap", "uncapped_risk", totals))
        return views

    @cached_property
    def map(self) -> dict[str, Any]:
        """The drawing, and what stands on it at so many percent from the left and the top."""
        report, zones = self.report, self.zones
        lines = report.route_lines[report.shipments(self._plan)["path"].unique()]
        lines = lines[~shapely.is_missing(lines)]
        built = report.built(self._plan).query("not is_idle").drop_duplicates("site")
        places = report.sites.loc[built["site"], ["lon", "lat"]].to_numpy(float)
        frame = self._frame(lines, places)
        shapes = frame.shapes(zones["geometry"].to_numpy())
        shades = {
            view.letter: burden_map.shade(zones[view.column].fillna(0).to_numpy(float), view.limits)
            for view in self.views
        }
        titles = [f"{name}: {figure(risk)}" for name, risk in zones[["name", "risk"]].to_numpy()]
        ranked = np.flatnonzero(~shapely.is_empty(shapes[: self.shown]))
        targets = shapely.get_coordinates(shapely.point_on_surface(shapes[ranked]))
        pins = frame.place(places)
        pins_percent = frame.percent(pins).tolist()
        numbers, leaders = burden_map.call_out(frame, targets, pins)
        return {
            "size": (frame.width, frame.height),
            "zones": burden_map.draw_zones(shapes, shades, titles),
            "binding": burden_map.outline(shapes[zones["binds"].to_numpy(bool)]),
            "routes": burden_map.draw_lines(frame.shapes(lines)),
            "facilities": list(zip(built["role"], built["label"], pins_percent, strict=True)),
            "leaders": leaders,
            "ranks": list(zip(ranked + 1, frame.percent(numbers).tolist(), strict=True)),
            "scale": frame.scale_bar(0.2),
        }

    @property
    def _plan(self) -> Plan:
        return self.report.run.plans[(self.analysis.plan or 1) - 1]

    def _frame(self, lines: np.ndarray, places: np.ndarray) -> DistrictFrame:
        """Round the plan, and round what would bear risk without the cap."""
        region = self.report.study.settings.region
        assert region is not None
        zones = self.zones[(self.zones["risk"] > 0) | (self.zones["uncapped_risk"] > 0)]
        middles = shapely.point_on_surface(zones["geometry"].to_numpy())
        lonlat = np.vstack([shapely.get_coordinates(np.append(lines, middles)), places])
        return DistrictFrame.around(lonlat, max(*self.report.bands_m, region.site_radius_m))
