"""How many people live near a plan's routes or facilities, each counted once."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geodata.arrays import Bits, Bools, Floats, ranges
from geodata.polylines import Polylines
from geodata.population.dots import Dots
from geodata.population.exposure import bands
from planner.report.dossier import Dossier, records
from planner.report.stretches import Stretches


def count_residents(
    dossier: Dossier, stretches: Stretches, shipments: Sequence[pd.DataFrame]
) -> list[dict[str, float]]:
    """For each plan, its `route_people` and its `site_people`.

    Where some land has no population data, `assumed_people` are those assumed near either.
    """
    assert dossier.geography is not None
    dots = dossier.roadside.dots(residents_only=True)
    on_routes, at_sites = _reached(dots, dossier, stretches, shipments)
    people = {"route_people": _people(dots, on_routes), "site_people": _people(dots, at_sites)}
    if dossier.geography.assumed["people"].any():
        dots = dossier.roadside.assumed_dots()
        on_routes, at_sites = _reached(dots, dossier, stretches, shipments)
        people["assumed_people"] = _people(dots, on_routes | at_sites)
    return records(pd.DataFrame(people).round().astype(int))


def _people(dots: Dots, reached: Bits) -> Floats:
    people: Floats = np.bitwise_count(reached) @ dots.people_each
    return people


def _reached(
    dots: Dots, dossier: Dossier, stretches: Stretches, shipments: Sequence[pd.DataFrame]
) -> tuple[Bits, Bits]:
    """For each plan, the dots within the band of a road it uses, and those near a working plant."""
    region, plans = dossier.study.settings.region, dossier.run.plans
    assert region is not None
    lonlat, (lines, stretch) = dossier.sites[["lon", "lat"]].to_numpy(float), stretches.lines
    on_routes = np.zeros((len(plans), len(dots.bits)), np.uint64)
    for band_m in dossier.bands_m.unique() if len(lines) else ():
        own = (rows[rows["material"].map(dossier.bands_m) == band_m] for rows in shipments)
        used = [stretches.load(rows, "expected_tonnes")[stretch] > 0 for rows in own]
        on_routes |= _near(dots, Polylines.of_shapes(lines), band_m, used)
    working = (dossier.built(plan).query("not is_idle")["site"] for plan in plans)
    built = [dossier.sites.index.isin(sites) for sites in working]
    return on_routes, _near(dots, Polylines.straight(lonlat, lonlat), region.site_radius_m, built)


def _near(dots: Dots, track: Polylines, reach_m: float, choices: list[Bools]) -> Bits:
    """The dots within reach of at least one chosen line, in a row for each choice of lines."""
    near, reached = bands(dots, track, reach_m), np.zeros((len(choices), len(dots.bits)), np.uint64)
    for row, chosen in zip(reached, choices, strict=True):
        _, entries = ranges(near.first[:-1][chosen], near.first[1:][chosen])
        np.bitwise_or.at(row, near.block[entries], near.mask[entries])
    return reached
