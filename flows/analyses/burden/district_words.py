"""What a report calls districts: their names, a place by which to find one, and their counts."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geodata import coastlines
from geodata.districts.us_counties import county_names
from geodata.roads.osm_tags import SETTLEMENTS
from planner.language import N_, NN_, _, ngettext
from planner.report.report_data import Geography

_NEAR_DEGREES = 0.015
_WIDEST_DEGREES = 0.15  # One street says nothing of where a whole county is.
_NAMELESS = re.compile(r"((Zone|District) )?(?=\S*\d)\S+( \(.*\))?")
_NOWHERE = N_("In no district")
_NUMBERED = {"Zone": N_("Zone {number}"), "District": N_("District {number}")}
_COUNTS = {
    N_("zone"): (NN_("{n} zone", "{n} zones"), NN_("{n} other zone", "{n} other zones")),
    N_("district"): (
        NN_("{n} district", "{n} districts"),
        NN_("{n} other district", "{n} other districts"),
    ),
}


def count_of(noun: str, count: int, *, others: bool = False) -> str:
    """Count zones or districts, as in `3 zones` or `1 other district`."""
    return ngettext(*_COUNTS[noun][others], count)


def with_names(rows: pd.DataFrame, id_columns: Sequence[str]) -> pd.DataFrame:
    """Return stored districts with a reader's `name`, and whether that `is_nameless` even so.

    An earlier release stored a county by its code.
    """
    stored = rows["name"].astype(str)
    counties = county_names(rows["district"], id_columns).astype(object)
    names = stored.mask(stored.str.fullmatch(_NAMELESS), counties.fillna(stored))
    return rows.assign(name=names.map(_name), is_nameless=names.str.fullmatch(_NAMELESS))


def _name(stored: str) -> str:
    noun, _space, number = stored.partition(" ")
    if noun in _NUMBERED and _NAMELESS.fullmatch(stored):
        stored = _(_NUMBERED[noun], number=number)
    return _(_NOWHERE) if stored == _NOWHERE else re.sub(r"\(row (\d+)\)$", r"(\1)", stored)


class Bearings:
    """Finds a street or a town by which a reader can place a district that has no name."""

    def __init__(self, geography: Geography, noun: str) -> None:
        self._geography, self._noun = geography, noun

    def of(self, zone: Mapping[str, Any]) -> str:
        """Return words such as `near High Street`, or a blank if none are needed or found."""
        if not zone["is_nameless"]:
            return ""
        west, south, east, north = bounds = shapely.bounds(zone["geometry"])
        if self._noun != "zone" and max(east - west, north - south) > _WIDEST_DEGREES:
            town = self._town(zone["geometry"], tuple(bounds))
            return town and _("around {place}", place=town)
        tree, names = self._streets
        middle = shapely.point_on_surface(zone["geometry"])
        reach = max(_NEAR_DEGREES, min(east - west, north - south) / 2)
        street = next(iter(names[tree.query_nearest(middle, max_distance=reach)]), "")
        return street and _("near {place}", place=street)

    def _town(self, shape: Any, bounds: Any) -> str:
        """Return the foremost town in a shape, from the study's files or else from the atlas."""
        places = pd.concat([self._geography.features, coastlines.read_atlas(bounds)])
        towns = places[places["kind"].isin(SETTLEMENTS) & (places["name"] != "")]
        towns = towns[shapely.intersects(shape, towns["geometry"].to_numpy(object))]
        ranked = towns.sort_values("kind", key=lambda k: k.map(SETTLEMENTS.index), kind="stable")
        return next(iter(ranked["name"]), "")

    @cached_property
    def _streets(self) -> tuple[shapely.STRtree, np.ndarray]:
        roads = self._geography.roads
        roads = roads[roads["name"].fillna("") != ""]
        return shapely.STRtree(roads["geometry"].to_numpy()), roads["name"].to_numpy()
