"""Which trucks can fetch each source from which depots, and the message if none can."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from geodata.arrays import Bools, Floats
from geodata.errors import listing
from planner.errors import NoPlanError
from planner.study.frame import Frame
from planner.study.network import NODE
from planner.study.study import Study
from planner.tours import pickups
from planner.tours.ground import ROUNDING
from planner.tours.legs import Legs

_MOST_NAMED = 20


def trucks_that_serve(
    study: Study, fleets: Sequence[Legs], sites: pd.Index, depots: pd.Index, is_taken: Bools
) -> Bools:
    """By truck, source and depot. `is_taken` says, by the last two, where a source is accepted."""
    rows = pickups.sources(study)
    hours = np.where(
        is_taken, [_least_hours(own, rows, sites, len(depots)) for own in fleets], np.inf
    )
    limits = study.vehicles["max_hours"].to_numpy()[:, None, None]
    serves: Bools = np.isfinite(hours) & (hours <= limits * ROUNDING)
    # What can be dealt with where it is, or sold, need not be reached.
    markets = study.written["markets"]
    is_sold = np.isin(rows["material"], markets["material"][markets["direction"] == "sell"])
    may_stay = is_sold | rows.isin(pickups.takers(study), NODE)
    is_lost = is_taken.any(axis=1) & ~serves.any(axis=(0, 2)) & ~may_stay
    if faults := list(_faults(study, rows[is_lost], hours[:, is_lost], depots)):
        more = [f"and {len(faults) - _MOST_NAMED} more"] if faults[_MOST_NAMED:] else []
        raise NoPlanError("\n  - ".join(["No tours exist.", *faults[:_MOST_NAMED], *more]))
    return serves


def _least_hours(legs: Legs, rows: Frame, sites: pd.Index, depot_count: int) -> Floats:
    fleet, places = legs.fleet, sites.get_indexer(rows["site"])
    driving = np.where(np.isfinite(fleet.values), fleet.hours, np.inf)
    hours = legs.there_and_back(driving, np.arange(depot_count), places) + fleet.stop_hours
    return np.where(fleet.carries[rows["kind"], None], hours, np.inf)


def _faults(study: Study, rows: Frame, hours: Floats, depots: pd.Index) -> Iterator[str]:
    names, is_cut_off = study.names, np.isfinite(hours).sum(axis=(0, 2)) == 0
    if is_cut_off.any():
        sites = listing(dict.fromkeys(rows["site"][is_cut_off]), most=10)
        yield (
            f"No lanes lead from a facility to {sites} and back. "
            f"Tours need them both ways: add the missing legs to {names.phrase('lanes')}."
        )
    for at, row in enumerate(rows.records()):
        if np.isfinite(least := hours[:, at].min()):
            truck, depot = np.argwhere(hours[:, at] == least)[0]
            vehicle, needed = study.vehicles.iloc[truck], np.ceil(least * 100 - 1e-6) / 100
            yield (
                f"No truck can fetch '{row['material']}' from '{row['site']}' "
                f"({names.rows('supply', [row['row']])}) within its hours: from '{depots[depot]}' "
                f"and back takes {needed:g}. Raise max_hours of '{vehicle['vehicle']}' "
                f"({names.rows('vehicles', [vehicle.name])}), or use a nearer facility."
            )
