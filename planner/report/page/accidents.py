"""What could happen on one plan's roads, and to whom."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from geodata.roads.tags import SETTLEMENTS, VULNERABLE
from planner.report import wording
from planner.report.charts.release_chart import Curve, release_chart
from planner.report.dossier import Dossier, Rows, records
from planner.report.passing import CROSSING
from planner.report.profiles import Profile
from planner.report.stretches import SITE_ACCESS

_MOST_PLACES = 120
_NEAR_DEGREES = 0.03
_WATER = "river or canal"


@dataclass(frozen=True, eq=False)
class Accidents:
    """What the template asks for. All `profiles` share the axes of a chart."""

    dossier: Dossier
    profile: Profile
    profiles: Sequence[Profile]

    @property
    def unrated(self) -> list[str]:
        """The hauled materials that have no rate of release."""
        hauled = self.profile.shipments["material"].unique()
        return [name for name in hauled if name not in self.profile.releases.rates]

    @property
    def release_chart(self) -> Curve | None:
        own, every = self.profile.release_curve, [each.release_curve for each in self.profiles]
        return release_chart(own, every, self.dossier.units) if len(own) else None

    @property
    def release_levels(self) -> Rows:
        """The curve at 1, 3, 10, 30 people and so on, and at its end."""
        curve = self.profile.release_curve
        is_round = curve["people"].astype(str).str.fullmatch("[13]0*")
        return records(curve[is_round | (curve["people"] == curve["people"].max())])

    @cached_property
    def worst_stretches(self) -> Rows:
        rows = self._located(self.profile.worst_stretches)
        return [row | {"title": row["name"] or _unnamed(row["road_class"])} for row in rows]

    @cached_property
    def passed(self) -> Rows:
        """Those with a name come first, as a reader knows them."""
        if self.dossier.geography is None:
            return []
        rows = self.profile.passed.sort_values("name", key=lambda name: name == "", kind="stable")
        return self._located(rows[:_MOST_PLACES])

    @property
    def passed_text(self) -> str:
        """`Its trucks pass within 800 m of 12 of 146 schools and 1 of 2 hospitals`, and so on."""
        known = self.profile.passing.places["kind"].value_counts()
        found = self.profile.passed["kind"].value_counts()
        near = [
            f"{found.get(kind, 0) or 'none'} of the {wording.count(number, kind)}"
            for kind, number in known.drop(CROSSING, errors="ignore").items()
        ]
        parts = [f"pass within {self.dossier.band_text} of {wording.series(near)}"] if near else []
        if _WATER not in self.unrecorded:
            times = wording.count(found.get(CROSSING, 0), "place") if CROSSING in found else ""
            parts.append(f"cross a river or canal at {times}" if times else f"cross no {_WATER}")
        return f"The trucks {', and '.join(parts)}." if parts else ""

    @property
    def unrecorded(self) -> list[str]:
        """The kinds of place of which the region's files have none."""
        assert self.dossier.geography is not None
        kinds = set(self.dossier.geography.scenery["kind"].replace(["river", "canal"], _WATER))
        return [kind for kind in (*VULNERABLE, _WATER) if kind not in kinds]

    def _located(self, rows: pd.DataFrame) -> Rows:
        """With the `lat` and `lon` of a point on each, and the town that it is `near`, if any."""
        if self.dossier.geography is None or rows.empty:
            return []
        scenery = self.dossier.geography.scenery
        towns = scenery[scenery["kind"].isin(SETTLEMENTS) & (scenery["name"] != "")]
        spots = shapely.point_on_surface(rows["geometry"].to_numpy(object))
        tree, near = (
            shapely.STRtree(towns["geometry"].to_numpy(object)),
            np.full(len(rows), "", "O"),
        )
        spot, town = tree.query_nearest(spots, _NEAR_DEGREES, all_matches=False)
        near[spot] = " near " + towns["name"].to_numpy(object)[town]
        lon, lat = shapely.get_coordinates(spots).round(5).T
        return records(rows.assign(lon=lon, lat=lat, near=near))


def _unnamed(road_class: str) -> str:
    special = {"ferry": "The ferry", SITE_ACCESS: "The way to a site"}
    return special.get(road_class, "An unnamed road")
