"""Test sites against each screening rule, and record what was measured."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import shapely

from geodata import mercator
from geodata.arrays import Floats
from geodata.inputs.features import Features
from geodata.messages import counted, listing
from geodata.screening import suitable_land
from geodata.screening.settings import AREA, BOUNDARY, ROAD, Exclusion, NoDataExclusion, Screening
from geodata.screening.suitable_land import M2_PER_HA, LocalProjection, RoadAccess, ScreeningArea

_COLUMNS = ["site", "kind", "rule", "measured", "bound", "unit", "feature_row", "passed", "reason"]
NO_ROW = -1  # The row of a shape that is in no file.
NO_DATA_FIX = (
    "Use a population layer that covers that land. If you know how few live there, write "
    "outside_people_per_km2 under [region]."
)


def check_sites(
    area: ScreeningArea, sites: pd.DataFrame, *, measure_area: bool = True
) -> pd.DataFrame:
    """Return a row for each site and rule, with the measured value and whether it passed.

    `sites` has `site`, `lon`, `lat`, `technologies` and `by_road`. A site within a setback or
    outside the boundary has no clear land to measure. Measuring it is the slow part, and decides
    nothing unless the rules have a least area.
    """
    sites = sites.reset_index(drop=True)
    parts = list(_check_position(area, sites))
    barred = [site for part in parts for site in part["site"][~part["passed"]]]
    if measure_area or not parts:
        parts.append(_check_area(area, sites[~sites["site"].isin(barred)]))
    if area.access:
        parts.append(_check_road(area.access, sites[sites["by_road"]]))
    checks = pd.concat(parts).sort_index(kind="stable").reindex(columns=_COLUMNS)
    checks["unit"] = np.where(checks["kind"] == "area", "ha", "m")
    checks = checks.astype({"passed": bool, "measured": float, "feature_row": "Int64"})
    return checks.assign(reason=checks["reason"].mask(checks["passed"], "")).reset_index(drop=True)


def failure_reasons(sites: pd.DataFrame, checks: pd.DataFrame) -> list[str]:
    """Return, for each site, the reasons of all the checks that it fails, as one text."""
    broken = checks[~checks["passed"]].groupby("site")["reason"].agg(" ".join)
    return [broken.get(site, "") for site in sites["site"]]


def coverage_warnings(area: ScreeningArea, passing: pd.DataFrame) -> Iterator[str]:
    """Yield warnings that the `passing` sites were tested against less than was meant."""
    for rule, features in zip(area.rules.exclude, area.layers, strict=True):
        if not rule.setback_m and len(flat := np.setdiff1d(features.rows, features.areas.rows)):
            yield (
                f"'{rule.title}' has {counted(len(flat), 'feature')} with no area, which a "
                "setback of 0 m does not keep a site away from."
            )
    if len(unknown := passing["site"][~area.is_covered(_lonlat(passing))]):
        yield (
            f"The population layer does not cover {listing(unknown, most=10)}, so people who live "
            "there are not known."
        )


def home_zones(zones: pd.DataFrame, rule: Exclusion, file: str) -> tuple[Features, list[str]]:
    """Return the population zones that count as homes for an exclusion, and warnings."""
    zones = zones[zones["people"] > 0]
    shapes = zones["geometry"].to_numpy()
    area = mercator.km2(shapes)
    # A zone may have a row for each sex or age.
    people = zones["people"].groupby([area, *shapely.bounds(shapes).T]).transform("sum")
    is_home = people.to_numpy() >= rule.min_people_per_km2 * area
    warnings = []
    if rule.min_people_per_km2 and (area == 0).any():
        warnings.append(
            f"{file} places people at points, to which min_people_per_km2 does not apply. "
            f"The setback from '{rule.title}' is measured to every one of them."
        )
    return Features.of(shapes[is_home], zones.index.to_numpy(np.int64)[is_home]), warnings


def sparse_homes_hint(rules: Screening) -> list[str]:
    """Return a hint for when nothing passes, if even the emptiest zone counts as homes."""
    hint = (
        "Every inhabited zone counts as homes all over: "
        "min_people_per_km2 leaves out the sparse ones."
    )
    return [hint] if any(r.population and not r.min_people_per_km2 for r in rules.exclude) else []


def _lonlat(sites: pd.DataFrame) -> Floats:
    lonlat: Floats = sites[["lon", "lat"]].to_numpy(float)
    return lonlat


def _check_position(area: ScreeningArea, sites: pd.DataFrame) -> Iterator[pd.DataFrame]:
    if area.boundary:
        metres, _ = area.boundary.nearest(_lonlat(sites))
        reasons = [f"{BOUNDARY}: {math.ceil(m):,} m outside." for m in metres]
        checks = sites.assign(kind="boundary", rule=BOUNDARY, bound=0.0)
        yield checks.assign(measured=metres, passed=metres == 0, reason=reasons)
    for rule, features in zip(area.rules.exclude, area.layers, strict=True):
        metres, rows = features.nearest(_lonlat(sites))
        needs = f"; the setback is {rule.setback_m:,.10g} m" if rule.setback_m else ""
        # Rounded against the site, so that no figure seems to meet the rule that it breaks.
        places = ["inside" if m == 0 else f"{np.floor(m):,.0f} m away" for m in metres]
        if isinstance(rule, NoDataExclusion):
            land = "land on which the population layer has no data"
            places = [
                f"{place} {'from ' if m else ''}{land}"
                for place, m in zip(places, metres, strict=True)
            ]
            needs += f". {NO_DATA_FIX.removesuffix('.')}"
        yield sites.assign(kind="setback", rule=rule.title, bound=rule.setback_m).assign(
            measured=metres,
            feature_row=pd.Series(rows, sites.index).where(np.isfinite(metres) & (rows != NO_ROW)),
            passed=(metres >= rule.setback_m) & (metres > 0),
            reason=[f"{rule.title}: {place}{needs}." for place in places],
        )


def _check_area(area: ScreeningArea, sites: pd.DataFrame) -> pd.DataFrame:
    lonlat, least_ha = _lonlat(sites), area.rules.min_area_ha
    hectares = area.land.patch_ha(lonlat)
    if not area.boundary:
        # The edge of the search is no rule of the user's, so it must reject nothing.
        for at in np.flatnonzero(hectares < least_ha):
            hectares[at] = max(hectares[at], _patch_nearby_ha(area, lonlat[at : at + 1]))
    reasons = [
        f"{AREA}: {math.floor(ha * 10) / 10:,.10g} ha of clear land; {least_ha:,.10g} ha is needed."
        for ha in hectares
    ]
    measured = np.where((hectares > 0) | (least_ha > 0), hectares, np.nan)
    checks = sites.assign(kind="area", rule=AREA, bound=least_ha)
    return checks.assign(measured=measured, passed=hectares >= least_ha, reason=reasons)


def _patch_nearby_ha(area: ScreeningArea, lonlat: Floats) -> float:
    around = shapely.Point(0, 0).buffer(5 * math.sqrt(area.rules.min_area_ha * M2_PER_HA))
    projection = LocalProjection.about(mercator.bounds(lonlat, 0))
    return float(area.land_in(projection, suitable_land.multipolygon(around)).patch_ha(lonlat)[0])


def _check_road(access: RoadAccess, sites: pd.DataFrame) -> pd.DataFrame:
    limit_m = access.limit_m
    metres = access.distance_m(_lonlat(sites), sites["technologies"])
    reasons = [f"{ROAD}: {math.ceil(m):,} m away; the most is {limit_m:,.10g} m." for m in metres]
    checks = sites.assign(kind="road", rule=ROAD, bound=limit_m)
    return checks.assign(measured=metres, passed=metres <= limit_m, reason=reasons)
