"""The section on collection tours."""

from functools import cached_property
from typing import Any

import numpy as np
import shapely

from geodata import mercator
from planner.report import tour_phrases
from planner.report.analyses.frame import svg_path
from planner.report.analyses.questions import Asked
from planner.report.analyses.sketch import LandFrame
from planner.report.map.basemap import ReferenceLayers
from planner.report.report_data import Records, records

# Okabe and Ito's, which colour-blind readers tell apart, less the yellow.
_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#17232d")
_ALONE = "#87929b"


class Rounds(Asked):
    """Tours with several stops come first."""

    @property
    def currency(self) -> str:
        return self.report.study.settings.currency

    @property
    def heading(self) -> str:
        is_free = self.analysis.options["choose_sites"]
        return (
            "Would collection rounds change the sites?"
            if is_free
            else "How would the waste be collected?"
        )

    @property
    def summary(self) -> str:
        choice = tour_phrases.choice(self.analysis, self.currency, self.names)
        return f"{choice} {tour_phrases.finding(self.analysis)}".strip()

    @cached_property
    def tours(self) -> Records:
        """Each with its `stops` and its `colour`."""
        stops = tour_phrases.stops_of(self.analysis)
        rows = sorted(
            records(self.analysis.tables["tours"]), key=lambda row: row["stop_count"] == 1
        )
        for at, row in enumerate(rows):
            colour = _COLOURS[at % len(_COLOURS)] if row["stop_count"] > 1 else _ALONE
            row |= {"stops": stops[row["tour"]], "colour": colour}
        return rows

    @cached_property
    def _lines(self) -> Any:
        return self.analysis.tables["tours"]["geometry"].dropna().to_numpy()

    @cached_property
    def frame(self) -> LandFrame | None:
        return LandFrame.around(shapely.get_coordinates(self._lines)) if len(self._lines) else None

    @property
    def backdrop(self) -> dict[str, str]:
        """The paths of the `sea` and the `roads`."""
        frame, geography = self.frame, self.report.geography
        assert frame is not None
        if geography is None:
            return {}
        lonlat = shapely.get_coordinates(self._lines)
        scenery = ReferenceLayers.of(
            self.report, mercator.bounds(lonlat, frame.unit * max(frame.width, frame.height) / 2)
        )
        sea = "".join(
            frame.area(water)
            for water in (scenery.water, scenery.rough_water)
            if not water.is_empty
        )
        return {"sea": sea, "roads": frame.roads(geography.streets)}

    @property
    def drawn(self) -> Records:
        """The tours that have a course, with its `path` and their stops as `dots`."""
        frame = self.frame
        assert frame is not None
        return [
            row
            | {"path": frame.line(row["geometry"])}
            | {
                "dots": "".join(
                    svg_path(np.array([xy, xy + np.array([1, 0])]))
                    for xy in self._placed(row["stops"])
                )
            }
            for row in reversed(self.tours)
            if row["geometry"] is not None
        ]

    @property
    def depots(self) -> Records:
        """Each with its `label`, `role`, `x` and `y` in per cent, and the `side` for its label."""
        frame, built = self.frame, self.analysis.tables["facilities"].query("modules > 0")
        assert frame is not None
        rows = built.merge(
            self.report.facilities[["site", "technology", "role", "label"]]
        ).drop_duplicates("site")
        rows = rows[
            rows["site"].isin(self.analysis.tables["tours"].dropna(subset="geometry")["site"])
        ]
        percent = frame.percent(self._placed(rows["site"].tolist()))
        sides = frame.label_sides(percent, rows["label"])
        return records(rows.assign(x=percent[:, 0], y=percent[:, 1], side=sides))

    def _placed(self, sites: list[str]) -> Any:
        assert self.frame is not None
        return self.frame.place(self.report.sites.loc[sites, ["lon", "lat"]].to_numpy(float))
