"""What makes a map recognisable: water, rivers, borders and the names of towns."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from geodata import coastlines, mercator
from geodata.arrays import Shapes
from geodata.coastlines import land_within, sea_around
from geodata.roads.tags import COAST, LAKE, LAND, SETTLEMENTS
from planner.report.dossier import Dossier
from planner.report.map.backdrop import thinned, within

_MOST_VERTICES = 12_000
_MOST_NAMES = 1500
_SHORE_DEGREES = 0.002
# A layer that leaves more of the roads off it has the built-up areas, and not the land.
_MOST_OFF_LAND = 0.03


@dataclass(frozen=True, kw_only=True)
class Scenery:
    """Shapes in WGS84, any of which may be empty.

    Attributes:
        water: From the study's own files, and exact.
        rough_water: From the atlas.
        names: The `name`, `rank`, `lon` and `lat` of towns and districts, the foremost first.
        uses_atlas: Whether to credit it.
    """

    water: Any
    rough_water: Any
    rivers: Any
    borders: Any
    districts: Any
    names: pd.DataFrame
    uses_atlas: bool

    @classmethod
    def of(cls, dossier: Dossier, window: mercator.Bounds) -> Self:
        world, geography = coastlines.read_atlas(window), dossier.geography
        own = within(geography.scenery, window) if geography else world[:0]
        districts = within(geography.districts, window) if geography else world[:0]
        roads = within(geography.streets, window) if geography else world[:0]
        sites = dossier.sites[dossier.sites["located"]][["lon", "lat"]].to_numpy(float)
        ashore = np.append(roads["geometry"].to_numpy(), shapely.points(sites))
        sea, known = _own_sea(own, ashore)
        rough_water = _rough_water(_of(world, COAST), shapely.box(*window), known, ashore)
        rivers, towns = _of(own, "river", "canal"), own[own["kind"].isin(SETTLEMENTS)]
        rough_rivers = _of(world, "river")[: 0 if len(rivers) else None]
        rough_towns = world[world["kind"].isin(SETTLEMENTS)][: 0 if len(towns) else None]
        borders = _of(world, "border")[: 0 if len(districts) else None]
        borrowed = len(rough_rivers) + len(rough_towns) + len(borders)
        return cls(
            water=_areas(np.append(_of(own, LAKE), sea)),
            rough_water=_areas(np.array([rough_water])),
            rivers=_lines(np.append(rivers, rough_rivers), window),
            borders=_lines(borders, window),
            districts=_lines(shapely.boundary(districts["geometry"].to_numpy()), window),
            names=_names(pd.concat([towns, rough_towns, districts.assign(kind="district")])),
            uses_atlas=bool(borrowed) or not rough_water.is_empty,
        )


def _of(landmarks: pd.DataFrame, *kinds: str) -> Shapes:
    shapes: Shapes = landmarks["geometry"][landmarks["kind"].isin(kinds)].to_numpy(object)
    return shapes


def _own_sea(own: pd.DataFrame, ashore: Shapes) -> tuple[Any, Any]:
    """The sea by the study's land or its road file's coast, and the area that this holds for."""
    land = shapely.union_all(_of(own, LAND))
    shapely.prepare(land)
    if shapely.intersects(land, ashore).mean() >= 1 - _MOST_OFF_LAND:
        # A layer of land may well end at a border, so the atlas is asked what lies beyond it.
        return shapely.Polygon(), land
    return sea_around(_of(own, COAST), ashore)


def _rough_water(coast: Shapes, frame: Any, known: Any, ashore: Shapes) -> Any:
    """The atlas's, but never where the study knows better or has a road."""
    if not len(coast):
        return shapely.Polygon()
    water = frame.difference(shapely.make_valid(land_within(coast, frame))).difference(
        known.buffer(-_SHORE_DEGREES)
    )
    shapely.prepare(water)
    awash = shapely.envelope(ashore[shapely.intersects(water, ashore)])
    dry = shapely.union_all(shapely.buffer(awash, 3 * _SHORE_DEGREES, quad_segs=2))
    return water.difference(dry.buffer(-2 * _SHORE_DEGREES))


def _areas(shapes: Shapes) -> Any:
    parts = shapely.get_parts(shapely.get_parts(shapes))
    parts = parts[shapely.area(parts) > 0]
    largest = parts[np.argsort(-shapely.area(parts), kind="stable")[: _MOST_VERTICES // 12]]
    return shapely.multipolygons(thinned(largest, _MOST_VERTICES, keep_shape=True))


def _lines(shapes: Shapes, window: mercator.Bounds) -> Any:
    """Cut to the window, with what two shapes share drawn once."""
    merged = shapely.line_merge(shapely.union_all(shapely.clip_by_rect(shapes, *window)))
    parts = shapely.get_parts(merged)
    longest = parts[np.argsort(-shapely.length(parts), kind="stable")[: _MOST_VERTICES // 3]]
    return shapely.multilinestrings(thinned(longest, _MOST_VERTICES, keep_shape=False))


def _names(places: pd.DataFrame) -> pd.DataFrame:
    """A district is named only where no town has its name, and never by a mere code."""
    places = places[~places["name"].astype(str).str.fullmatch(r"(\w+ )?[\w/.-]*\d[\w/.-]*|")]
    rank = places["kind"].map({kind: at for at, kind in enumerate((*SETTLEMENTS, "district"))})
    lonlat = shapely.get_coordinates(shapely.point_on_surface(places["geometry"].to_numpy()))
    lon, lat = lonlat.round(5).T
    names = places[["name"]].assign(rank=rank.to_numpy(int), lon=lon, lat=lat)
    names = names.sort_values("rank", kind="stable")
    is_repeat = names["name"].duplicated() & (names["rank"] == len(SETTLEMENTS))
    return names[~is_repeat][:_MOST_NAMES]
