"""The zones of a population layer as an exclusion layer."""

import numpy as np
import pandas as pd
import shapely

from geodata.inputs.features import Features
from geodata.plane import km2
from geodata.screening.settings import Exclusion, Screening


def homes(zones: pd.DataFrame, rule: Exclusion, file: str) -> tuple[Features, list[str]]:
    """The zones of a population layer that count as homes, and warnings."""
    zones = zones[zones["people"] > 0]
    shapes = zones["geometry"].to_numpy()
    area = km2(shapes)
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


def sparse_homes(rules: Screening) -> list[str]:
    """A hint for when nothing passes, if the rules take even the emptiest zone for homes."""
    hint = (
        "Every inhabited zone counts as homes all over: "
        "min_people_per_km2 leaves out the sparse ones."
    )
    return [hint] if any(r.population and not r.min_people_per_km2 for r in rules.exclude) else []
