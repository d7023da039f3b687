"""The main map of one plan as a drawing that needs no script, for the Word file."""

from collections.abc import Iterator
from functools import cached_property
from itertools import count, product
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from geodata import mercator
from planner.formatting import figure, in_units
from planner.modes import is_by_road
from planner.report.map import basemap
from planner.report.map.folium_map import MapParts, map_window
from planner.report.map.sketch_maps import LandFrame, round_down
from planner.report.plan_summary import PlanSummary
from planner.report.report_data import Records, records

_ACROSS_PX = 640  # the width of the Word file's text
_THINNEST_PX, _WIDEST_PX = 1.25, 8  # as in map_routes.js
_CORE_PX = 1.5  # the white middle of a double line, which is not by road
_MOST_TOWNS = 24
_TOWNS_APART_PERCENT = 10
_FEW_SOURCES = 100


class RouteLine(NamedTuple):
    """The stretches that look alike, as one SVG path. `kind` is its class in the style sheet."""

    kind: str
    width_px: float
    course: str


class StillMap:
    """What `still_map.html` draws: paths in the units of its `frame`, and pins in percent of it."""

    def __init__(self, summary: PlanSummary, parts: MapParts) -> None:
        self._summary, self._parts = summary, parts
        self._report, self._stretches = summary.report, summary.stretches
        self._tonnes = self._stretches.load(summary.shipments, "expected_tonnes")
        region, corners = self._report.study.settings.region, map_window(self._stretches, 0)
        reach_m = max(*self._report.bands_m, region.site_radius_m) if region else 0
        window = mercator.bounds(np.reshape(corners, (2, 2)), 0.6 * reach_m)
        self.frame = LandFrame.around(np.reshape(window, (2, 2)), narrowest=1.05)

    @property
    def residents(self) -> Iterator[tuple[int, str]]:
        """Each shade of the population, with the path of its areas or its dots."""
        shading, frame = self._parts.shading, self.frame
        for shade, _text, shape in shading.classes if shading else ():
            if shading and shading.is_points:
                yield shade, frame.dots(shapely.get_coordinates(shape))
            else:
                # Merged, since a city's densest zones would each be too small to be drawn.
                unit_degrees = frame.unit / mercator.METRES_PER_DEGREE
                grown = shapely.buffer(shapely.get_parts(shape), unit_degrees / 2, quad_segs=1)
                yield shade, frame.area(shapely.union_all(grown))

    @property
    def backdrop(self) -> dict[str, str]:
        """The paths that lie over the residents and under the plan, by their class."""
        frame, layers, geography = self.frame, self._parts.reference_layers, self._report.geography
        streets = basemap.within(geography.streets, frame.window) if geography else ()
        ranked = basemap.rank_roads(streets) if len(streets) else {}
        return {
            "sea": frame.area(layers.water),
            "rivers": frame.lines(layers.rivers),
            "borders": frame.lines(layers.borders) + frame.lines(layers.districts),
            **{f"roads rank-{rank}": frame.lines(shape) for rank, shape in ranked.items()},
            **dict.fromkeys(("railways", "railways ties"), frame.lines(layers.railways)),
            "plots": frame.area(basemap.areas(self._report.plots["geometry"].to_numpy(object))),
            "bands": self.bands,
        }

    @cached_property
    def bands(self) -> str:
        """The land within reach of the plan, or a blank at a scale at which the routes hide it."""
        band_px = 2 * self._report.bands_m.max() / self.frame.across_m * _ACROSS_PX
        if band_px <= _WIDEST_PX / 2 or self._report.geography is None:
            return ""
        return self.frame.area(shapely.union_all(self._summary.exposure_bands))

    @property
    def routes(self) -> Iterator[RouteLine]:
        """The stretches that the plan uses, the lightest first."""
        table = self._stretches.table.assign(width_px=self._width_px(self._tonnes))
        table = table.assign(kind=np.where(table["on_road"], "route", "route straight"))
        table["kind"] += np.where(is_by_road(table), "", " carried")
        cores = []
        for (width_px, kind), alike in table[self._tonnes > 0].groupby(["width_px", "kind"]):
            lines = shapely.get_parts(alike["geometry"].dropna().to_numpy(object))
            course, core_px = "".join(map(self.frame.line, lines)), _CORE_PX * ("carried" in kind)
            yield RouteLine(kind, width_px + core_px, course)
            cores += [RouteLine("route core", core_px, course)] if core_px else []
        yield from cores

    @property
    def width_keys(self) -> list[tuple[str, float]]:
        """Some round amounts for the legend, each with the width of its line."""
        most, per_tonne = in_units(float(self._tonnes.max(initial=0)), "t"), in_units(1.0, "t")
        amounts = [round_down(most / part) for part in (25, 4, 1)] if most else []
        return [(figure(amount), self._width_px(amount / per_tonne)) for amount in amounts]

    @property
    def worst(self) -> str:
        """The worst stretches for a release."""
        lines = shapely.get_parts(self._summary.worst_stretches["geometry"].to_numpy(object))
        return "".join(map(self.frame.line, lines))

    @property
    def sources(self) -> tuple[str, bool]:
        """A dot for each source of waste, and whether they are few enough to be large."""
        sites = self._report.sites.query("located")
        supply = self._report.supply.query("tonnes > 0")
        lonlat = sites.loc[sites.index.isin(supply["site"]), ["lon", "lat"]].to_numpy(float)
        return self.frame.dots(lonlat), len(lonlat) <= _FEW_SOURCES

    @cached_property
    def pins(self) -> Records:
        """Each mark's `kind`, `label`, `x` and `y`, and the `side` on which its label has room.

        A facility whose `name` has no room has a letter as its label, for the legend to explain.
        """
        sites = self._report.sites.query("located")
        gateways = sites.query("gateway")[["lon", "lat", "label"]]
        facilities = self._facilities()
        is_built = facilities["kind"] != "unbuilt"
        terminals = sites.loc[sites.index.isin(self._report.terminals), ["lon", "lat", "label"]]
        marks = [facilities[is_built], gateways.assign(kind="gateway"), self._worst_pins()]
        marks.append(terminals.assign(kind="terminal"))
        named = pd.concat(marks, ignore_index=True)
        named.loc[named["label"].duplicated(), "label"] = ""  # A site may have several marks.
        others = [self._towns(), facilities[~is_built].assign(label="")]
        pins = pd.concat([named, *others], ignore_index=True).assign(name="")
        percent = self.frame.percent(self.frame.place(pins[["lon", "lat"]].to_numpy(float)))
        marked = len(named)
        letters = (
            "".join(each) for size in count(1) for each in product(ascii_uppercase, repeat=size)
        )
        sides = pd.Series(self.frame.label_sides(percent, pins["label"], _ACROSS_PX, marked))
        for at in np.flatnonzero(sides[: is_built.sum()] == ""):
            pins.loc[at, ["name", "label"]] = pins.loc[at, "label"], next(letters)
        sides = pd.Series(self.frame.label_sides(percent, pins["label"], _ACROSS_PX, marked))
        sides = sides.mask((sides == "") & (pins.index < is_built.sum()), "above")
        return records(pins.assign(x=percent[:, 0], y=percent[:, 1], side=sides))

    def _width_px(self, tonnes: Any) -> Any:
        share = tonnes / (self._tonnes.max(initial=0) or 1)
        return np.round(2 * (_THINNEST_PX + (_WIDEST_PX - _THINNEST_PX) * share**0.6)) / 2

    def _facilities(self) -> pd.DataFrame:
        """Return each site that has or could have a facility, with the `roles` to draw there."""
        built, every = self._summary.built, self._report.facilities
        rows = pd.concat([built, every[~every["site"].isin(built["site"])]])
        sites = rows.groupby("site").agg(roles=("role", "unique"))
        is_working = sites.index.isin(built["site"][~built["is_idle"]])
        kind = np.select(
            [is_working, sites.index.isin(built["site"])], ["built", "idle"], "unbuilt"
        )
        located = self._report.sites.query("located")[["lon", "lat", "label"]]
        return sites.assign(kind=kind).join(located, how="inner")

    def _worst_pins(self) -> pd.DataFrame:
        lines = self._summary.worst_stretches["geometry"].to_numpy(object)
        pins = pd.DataFrame(
            shapely.get_coordinates(shapely.point_on_surface(lines)), columns=["lon", "lat"]
        )
        return pins.assign(kind="worst", label="", number=pins.index + 1)

    def _towns(self) -> pd.DataFrame:
        """Return the foremost towns on the map, no two of which are close together."""
        towns = self._parts.reference_layers.names
        percent = self.frame.percent(self.frame.place(towns[["lon", "lat"]].to_numpy(float)))
        chosen: list[int] = []
        for at in np.flatnonzero((np.abs(percent - 50) < 49).all(axis=1)):
            if (np.hypot(*(percent[chosen] - percent[at]).T) > _TOWNS_APART_PERCENT).all():
                chosen.append(int(at))
        return (
            towns.iloc[chosen[:_MOST_TOWNS]].rename(columns={"name": "label"}).assign(kind="town")
        )
