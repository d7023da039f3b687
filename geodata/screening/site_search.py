"""Run a whole screening: test the candidates, propose new sites, and tabulate the results.

Proposals are spread over the suitable land, and checked exactly at the coordinates written.
"""

import itertools
import logging
import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geodata.arrays import Bools, Floats, Ints, Shapes
from geodata.messages import counted
from geodata.screening import site_checks
from geodata.screening.settings import AREA, BOUNDARY, ROAD, NoDataExclusion
from geodata.screening.site_checks import NO_DATA_FIX, check_sites
from geodata.screening.suitable_land import M2_PER_HA, ScreeningArea, multipolygon, polygons

DECIMALS = 6

_LATTICE_POINTS = 5000
_MOST_LATTICE_POINTS = 1_000_000
_MOST_PIECES = 600
_LEAST_PLOT_RADIUS_M = 50
# Room for another program's way of projecting, or of drawing an edge between two vertices.
_SPARE_M, _SPARE_SHARE = 1, 0.002
_CENTRING_ROUNDS = 10
_KEPT_SPREAD = 0.7

_log = logging.getLogger("hazplan")
_M2_PER_KM2 = 1e6
_RULE_COLUMNS = ["kind", "rule", "bound", "unit", "basis", "features", "excluded_km2", "geometry"]


def propose(area: ScreeningArea, technologies: frozenset[str], taken: Floats) -> Floats:
    """Return the longitude and latitude of new sites away from those `taken`, north to south."""
    if not area.rules.proposals or area.suitable.is_empty:
        return np.empty((0, 2))
    pieces = polygons(area.suitable)
    lonlat = area.projection.lonlat(_trial_points(pieces)).round(DECIMALS)
    if access := area.access:
        road_m = access.distance_m(lonlat, [technologies] * len(lonlat))
        lonlat = lonlat[road_m <= access.limit_m * (1 - _SPARE_SHARE)]
    xy = area.projection.xy(lonlat)
    is_open, is_good = _grade(area, xy)
    # Best of all, the whole plot is near a road, and it is known who lives around it.
    ample = multipolygon(pieces[shapely.area(pieces) >= area.rules.min_area_ha * M2_PER_HA])
    is_good &= shapely.contains_xy(ample, *xy.T) & area.is_covered(lonlat)
    spacing_m = area.rules.spacing_m * (1 + _SPARE_SHARE)
    while True:
        pools = np.flatnonzero(is_open & is_good), np.flatnonzero(is_open)
        chosen = _spread(xy, pools, area.projection.xy(taken), area.rules.proposals, spacing_m)
        failed = chosen[~_passes(area, lonlat[chosen], technologies)]
        if not len(failed):
            return lonlat[chosen[np.argsort(-lonlat[chosen, 1], kind="stable")]]
        is_open[failed] = False


def screen_sites(
    area: ScreeningArea,
    candidates: pd.DataFrame,
    technologies: tuple[str, ...],
    existing: Floats,
    used_ids: Collection[str],
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Test the candidates and propose sites. Return the tables to store, and warnings.

    `candidates` has a `name` and the columns that `check_sites` needs. `existing` has the positions
    of the plants that already have these technologies.
    """
    _log.info("Testing %s", counted(len(candidates), "candidate"))
    checks = check_sites(area, candidates)
    tested = _site_results(candidates, checks)
    _log.info("Looking for new sites")
    taken = np.vstack([existing, tested.loc[tested["passed"], ["lon", "lat"]].to_numpy(float)])
    new = _named(propose(area, frozenset(technologies), taken), used_ids)
    new = new.assign(technologies=[frozenset(technologies)] * len(new), by_road=True)
    new_checks = check_sites(area, new)
    facilities = itertools.product(new["site"], technologies)
    tables = {
        "candidates": tested,
        "proposals": _site_results(new, new_checks),
        "facilities": pd.DataFrame(facilities, columns=["site", "technology"]),
        "checks": pd.concat([checks, new_checks], ignore_index=True),
        "rules": pd.DataFrame(_rules(area), columns=_RULE_COLUMNS),
        "land": _land(area),
    }
    return tables, list(_warnings(area, tables))


def _trial_points(pieces: Shapes) -> Floats:
    """Return a lattice over the pieces of land, and the innermost point of the larger ones."""
    areas = shapely.area(pieces)
    west, south, east, north = shapely.total_bounds(pieces)
    frame_m2 = (east - west) * (north - south)
    step = math.sqrt(max(areas.sum() / _LATTICE_POINTS, frame_m2 / _MOST_LATTICE_POINTS))
    x, y = np.mgrid[west + step / 2 : east : step, south + step / 2 : north : step]
    inside = shapely.contains_xy(shapely.multipolygons(pieces), x, y)
    largest = np.argsort(-areas, kind="stable")[:_MOST_PIECES]
    breadth = areas[largest] / shapely.length(pieces[largest])
    radii = shapely.maximum_inscribed_circle(pieces[largest], np.maximum(breadth / 4, 0.5))
    return np.vstack([shapely.get_coordinates(radii)[::2], np.column_stack([x[inside], y[inside]])])


def _grade(area: ScreeningArea, xy: Floats) -> tuple[Bools, Bools]:
    """Return whether each point may be proposed, and whether it has room enough to be preferred.

    It has if a round plot of the least area fits about it, or its patch has little better to offer.
    """
    patches, points = area.land.patches[area.is_large], shapely.points(xy)
    patch, point = shapely.STRtree(points).query(patches, "contains")
    edges = shapely.boundary(patches)
    shapely.prepare(edges)
    room = pd.Series(shapely.length(shapely.shortest_line(edges[patch], points[point])))
    plot_m = max(math.sqrt(area.rules.min_area_ha * M2_PER_HA / math.pi), _LEAST_PLOT_RADIUS_M)
    wanted_m = (0.8 * room.groupby(patch).transform("max")).clip(plot_m / 3, plot_m)
    widest_m = max((rule.setback_m for rule in area.rules.exclude), default=0)
    least_m = _SPARE_M + 2 * _SPARE_SHARE * widest_m  # Nearer an edge, the exact check may fail.
    is_open, is_good = np.zeros((2, len(xy)), bool)
    is_open[point], is_good[point] = room >= least_m, room >= wanted_m
    return is_open, is_good


def _passes(area: ScreeningArea, lonlat: Floats, technologies: frozenset[str]) -> Bools:
    sites = pd.DataFrame(lonlat, columns=["lon", "lat"]).rename_axis("site").reset_index()
    sites = sites.assign(technologies=[technologies] * len(sites), by_road=True)
    checks = check_sites(area, sites)
    is_tight = checks["measured"] < checks["bound"] * (1 + _SPARE_SHARE) + _SPARE_M
    failed = checks["site"][~checks["passed"] | (checks["kind"].eq("setback") & is_tight)]
    passes: Bools = ~sites["site"].isin(failed).to_numpy()
    return passes


def _spread(
    xy: Floats, pools: tuple[Ints, ...], taken: Floats, count: int, spacing_m: float
) -> Ints:
    """Choose points by farthest-point sampling, from the first pool that still has room."""
    gap_m = KDTree(taken).query(xy)[0] if len(taken) else np.full(len(xy), np.inf)
    chosen: list[int] = []
    tightest_m = np.inf
    for pool in pools:
        while len(pool) and len(chosen) < count and gap_m[pool].max() >= spacing_m:
            chosen.append(int(pool[gap_m[pool].argmax()]))
            tightest_m = min(tightest_m, gap_m[chosen[-1]])
            gap_m = np.minimum(gap_m, np.hypot(*(xy - xy[chosen[-1]]).T))
    spacing_m = max(spacing_m, _KEPT_SPREAD * tightest_m)
    return _centred(xy, pools[0], taken, np.array(chosen, np.int64), spacing_m)


def _centred(xy: Floats, pool: Ints, taken: Floats, chosen: Ints, spacing_m: float) -> Ints:
    """Move each point from the corner that sampling favours to the middle of its nearest land."""
    for _ in range(_CENTRING_ROUNDS if len(pool) and len(chosen) else 0):
        nearest = KDTree(np.vstack([xy[chosen], taken])).query(xy[pool])[1]
        for at in range(len(chosen)):
            if not len(cell := pool[nearest == at]):
                continue
            middle, others = xy[cell].mean(axis=0), np.vstack([xy[np.delete(chosen, at)], taken])
            if len(others):
                cell = cell[KDTree(others).query(xy[cell])[0] >= spacing_m]
            if len(cell):
                chosen[at] = cell[np.hypot(*(xy[cell] - middle).T).argmin()]
    return chosen


def _named(lonlat: Floats, used_ids: Collection[str]) -> pd.DataFrame:
    used = {site.casefold() for site in used_ids}
    free = (number for number in itertools.count(1) if f"p{number}" not in used)
    rows = [(f"P{n}", f"Proposed site {n}", *at) for at, n in zip(lonlat, free, strict=False)]
    return pd.DataFrame(rows, columns=["site", "name", "lon", "lat"])


def _site_results(sites: pd.DataFrame, checks: pd.DataFrame) -> pd.DataFrame:
    def measured(kind: str) -> pd.Series:
        return checks[checks["kind"] == kind].set_index("site")["measured"].reindex(sites["site"])

    broken = checks[~checks["passed"]]
    return sites[["site", "name", "lon", "lat"]].assign(
        technologies=["|".join(sorted(names)) for names in sites["technologies"]],
        passed=~sites["site"].isin(broken["site"]),
        area_ha=measured("area").to_numpy(),
        road_m=measured("road").to_numpy(),
        reasons=site_checks.failure_reasons(sites, checks),
    )


def _rules(area: ScreeningArea) -> Iterator[tuple[Any, ...]]:
    land, rules = area.land, area.rules
    if area.boundary:
        yield "boundary", BOUNDARY, 0.0, "m", "", len(area.boundary), np.nan, None
    for rule, features, left in zip(rules.exclude, area.layers, land.clear_by_rule, strict=True):
        zone = shapely.difference(land.searched, left)
        count = None if isinstance(rule, NoDataExclusion) else len(features)
        figures = count, zone.area / _M2_PER_KM2, land.projection.unproject(zone)
        yield "setback", rule.title, rule.setback_m, "m", rule.basis or "", *figures
    if rules.min_area_ha:
        small_km2 = shapely.area(land.patches[~area.is_large]).sum() / _M2_PER_KM2
        yield "area", AREA, rules.min_area_ha, "ha", "", None, small_km2, None
    if area.access:
        remote_km2 = area.remote.area / _M2_PER_KM2
        yield "road", ROAD, area.access.limit_m, "m", "", None, remote_km2, None


def _land(area: ScreeningArea) -> pd.DataFrame:
    land = area.land
    areas = {
        "searched": land.searched,
        "small": multipolygon(land.patches[~area.is_large]),
        "remote": area.remote,
        "left": area.suitable,
    }
    unproject = land.projection.unproject
    rows = [(name, shape.area / _M2_PER_KM2, unproject(shape)) for name, shape in areas.items()]
    return pd.DataFrame(rows, columns=["land", "area_km2", "geometry"])


def _warnings(area: ScreeningArea, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    rules, proposed = area.rules, len(tables["proposals"])
    excluded_km2 = tables["rules"].query("kind == 'setback'")["excluded_km2"]
    for rule, features, km2 in zip(rules.exclude, area.layers, excluded_km2, strict=True):
        if isinstance(rule, NoDataExclusion):
            if km2 and area.suitable.is_empty:
                yield f"'{rule.title}' excludes {km2:,.2f} km2. {rule.basis} {NO_DATA_FIX}"
        # Lines and points with no setback have a warning of their own.
        elif km2 < 1e-6 and (rule.setback_m or len(features.areas) or not len(features)):
            doubt = "min_people_per_km2" if rule.population else "its file, its CRS and its filter"
            yield f"'{rule.title}' excludes none of the land searched. Check {doubt}."
    sites = pd.concat([tables["candidates"].query("passed"), tables["proposals"]])
    yield from site_checks.coverage_warnings(area, sites)
    if area.suitable.is_empty:
        message = "No land meets every rule, so no site is proposed."
        yield " ".join([message, *site_checks.sparse_homes_hint(rules)])
    elif proposed < rules.proposals:
        yield (
            f"Room was found for {proposed} of {counted(rules.proposals, 'new site')}, "
            f"{rules.spacing_m:,.10g} m from each other and from the sites that pass or stand. "
            "A smaller spacing_m may give more."
        )
