"""Modes of transport: the part that trucks have in a haul, and the totals of each mode.

The functions take rows of lanes or of shipments, which have `km` and the `MODE_COLUMNS`.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from geodata.arrays import Bools, Floats
from geodata.roads.osm_tags import ROAD

TERMINALS = ["from_terminal", "to_terminal"]
MODE_COLUMNS = ["mode", "truck_km", "transloads", *TERMINALS]
_Rows = Any  # a DataFrame or a Frame


def is_by_road(rows: _Rows) -> Bools:
    """Mark the rows on which a truck goes the whole way."""
    return np.asarray(rows["mode"] == ROAD, bool)


def truck_legs(rows: _Rows) -> Floats:
    """Return how often each row's load is put on a truck: once by road, else at each transload."""
    return np.asarray(np.where(is_by_road(rows), 1, rows["transloads"]), float)


def km_by_truck(rows: _Rows) -> Floats:
    """Return the km that each row's load rides on trucks."""
    return np.asarray(np.where(is_by_road(rows), rows["km"], rows["truck_km"]), float)


def terminals_of(rows: _Rows) -> set[str]:
    """Return the terminals at which the load of any row changes mode."""
    return {site for end in TERMINALS for site in rows[end].tolist()} - {""}


def changes_at(rows: _Rows, terminals: Collection[str]) -> Bools:
    """Mark the rows whose load changes mode at any of some terminals."""
    first, last = (pd.Index(rows[end], dtype=object).isin(terminals) for end in TERMINALS)
    return np.asarray(first | last)


def mode_totals(hauls: pd.DataFrame, tonnes: Floats) -> pd.DataFrame:
    """Return the `tonnes` and `tonne_km` of each `mode` that carries any, with the road first.

    A haul's tonnes count once, for its own mode. The tonne-km of its truck legs are the road's.
    """
    modes, driven_km = hauls["mode"].to_numpy(object), km_by_truck(hauls)
    other_km = hauls["km"].to_numpy(float) - driven_km
    rows = [(ROAD, tonnes[modes == ROAD].sum(), tonnes @ driven_km)]
    for mode in sorted({*modes} - {ROAD}):
        own = modes == mode
        rows.append((mode, tonnes[own].sum(), tonnes[own] @ other_km[own]))
    used = [row for row in rows if any(row[1:])]
    table = pd.DataFrame(used, columns=["mode", "tonnes", "tonne_km"])
    return table.astype({"tonnes": float, "tonne_km": float})
