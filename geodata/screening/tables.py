"""A whole screening, as the tables that are stored."""

import itertools
import logging
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geodata.arrays import Floats
from geodata.messages import counted
from geodata.screening.checks import check_sites, doubts_about, reasons_of
from geodata.screening.ground import Ground
from geodata.screening.homes import sparse_homes
from geodata.screening.land import as_one
from geodata.screening.proposals import propose
from geodata.screening.settings import AREA, BOUNDARY, ROAD

_log = logging.getLogger("hazplan")
_M2_PER_KM2 = 1e6
_RULE_COLUMNS = ["kind", "rule", "bound", "unit", "basis", "features", "excluded_km2", "geometry"]


def screen_ground(
    ground: Ground,
    candidates: pd.DataFrame,
    technologies: tuple[str, ...],
    existing: Floats,
    used_ids: Collection[str],
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Test the candidates and propose sites for the technologies. Also returns warnings.

    `candidates` has a `name` and the columns of `check_sites`. Such plants stand at `existing`.
    """
    _log.info("Testing %s", counted(len(candidates), "candidate"))
    checks = check_sites(ground, candidates)
    tested = _verdicts(candidates, checks)
    _log.info("Looking for new sites")
    taken = np.vstack([existing, tested.loc[tested["passed"], ["lon", "lat"]].to_numpy(float)])
    new = _named(propose(ground, frozenset(technologies), taken), used_ids)
    new = new.assign(technologies=[frozenset(technologies)] * len(new), by_road=True)
    new_checks = check_sites(ground, new)
    tables = {
        "candidates": tested,
        "proposals": _verdicts(new, new_checks),
        "facilities": pd.DataFrame(
            itertools.product(new["site"], technologies), columns=["site", "technology"]
        ),
        "checks": pd.concat([checks, new_checks], ignore_index=True),
        "rules": pd.DataFrame(_rules(ground), columns=_RULE_COLUMNS),
        "land": _land(ground),
    }
    return tables, list(_warnings(ground, tables))


def _named(lonlat: Floats, used_ids: Collection[str]) -> pd.DataFrame:
    used = {site.casefold() for site in used_ids}
    free = (number for number in itertools.count(1) if f"p{number}" not in used)
    rows = [(f"P{n}", f"Proposed site {n}", *at) for at, n in zip(lonlat, free, strict=False)]
    return pd.DataFrame(rows, columns=["site", "name", "lon", "lat"])


def _verdicts(sites: pd.DataFrame, checks: pd.DataFrame) -> pd.DataFrame:
    def measured(kind: str) -> pd.Series:
        return checks[checks["kind"] == kind].set_index("site")["measured"].reindex(sites["site"])

    broken = checks[~checks["passed"]]
    return sites[["site", "name", "lon", "lat"]].assign(
        technologies=["|".join(sorted(names)) for names in sites["technologies"]],
        passed=~sites["site"].isin(broken["site"]),
        area_ha=measured("area").to_numpy(),
        road_m=measured("road").to_numpy(),
        reasons=reasons_of(sites, checks),
    )


def _rules(ground: Ground) -> Iterator[tuple[Any, ...]]:
    land, rules = ground.land, ground.rules
    if ground.boundary:
        yield "boundary", BOUNDARY, 0.0, "m", "", len(ground.boundary), np.nan, None
    for rule, features, left in zip(rules.exclude, ground.layers, land.leaves, strict=True):
        zone = shapely.difference(land.searched, left)
        figures = len(features), zone.area / _M2_PER_KM2, land.sheet.on_earth(zone)
        yield "setback", rule.title, rule.setback_m, "m", rule.basis or "", *figures
    if rules.min_area_ha:
        small_km2 = shapely.area(land.patches[~ground.is_large]).sum() / _M2_PER_KM2
        yield "area", AREA, rules.min_area_ha, "ha", "", None, small_km2, None
    if ground.access:
        remote_km2 = ground.remote.area / _M2_PER_KM2
        yield "road", ROAD, ground.access.limit_m, "m", "", None, remote_km2, None


def _land(ground: Ground) -> pd.DataFrame:
    land = ground.land
    areas = {
        "searched": land.searched,
        "small": as_one(land.patches[~ground.is_large]),
        "remote": ground.remote,
        "left": ground.left,
    }
    return pd.DataFrame(
        [(k, area.area / _M2_PER_KM2, land.sheet.on_earth(area)) for k, area in areas.items()],
        columns=["land", "area_km2", "geometry"],
    )


def _warnings(ground: Ground, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    rules, found = ground.rules, len(tables["proposals"])
    excluded_km2 = tables["rules"].query("kind == 'setback'")["excluded_km2"]
    for rule, features, km2 in zip(rules.exclude, ground.layers, excluded_km2, strict=True):
        # Lines and points with no setback have a warning of their own.
        if km2 < 1e-6 and (rule.setback_m or len(features.areas) or not len(features)):
            doubt = "min_people_per_km2" if rule.population else "its file, its CRS and its filter"
            yield f"'{rule.title}' excludes none of the land searched. Check {doubt}."
    sites = pd.concat([tables["candidates"].query("passed"), tables["proposals"]])
    yield from doubts_about(ground, sites)
    if ground.left.is_empty:
        yield " ".join(["No land meets every rule, so no site is proposed.", *sparse_homes(rules)])
    elif found < rules.proposals:
        yield (
            f"Room was found for {found} of {counted(rules.proposals, 'new site')}, "
            f"{rules.spacing_m:,.10g} m from each other and from the sites that pass or stand. "
            "A smaller spacing_m may give more."
        )
