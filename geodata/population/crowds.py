"""Find more people than the land could hold."""

import numpy as np
import pandas as pd
import shapely

from geodata.arrays import Floats
from geodata.errors import InputError, Note, Problem, counted, listing, raise_some
from geodata.plane import km2
from geodata.population.doubts import Doubt

# So many people, as in one tower or prison, plus so many for each km2.
_DOUBTFUL = (5_000, 200_000)
_IMPOSSIBLE = (20_000, 1_000_000)
# Whole cities are thinner than their densest quarters.
_DOUBTFUL_THROUGHOUT = (200_000, 50_000)
_IMPOSSIBLE_THROUGHOUT = (2_000_000, 200_000)
_LARGEST_CITY = 40e6
_FIX = "If that is a code for no data, list it in population_no_data. If it is a density, set "
_FIX += "population_unit. Else check the column and the CRS."


def crowded_zones(values: pd.Series, people: Floats, area: Floats, file: str) -> list[Note]:
    """Refuse or doubt the file's `values` that put `people` on too few km2. A point has none."""
    raise_some(
        Problem(file, _crowd(values.iloc[at], area[at], "impossible"), _FIX, int(values.index[at]))
        for at in np.flatnonzero((area > 0) & _exceeds(people, area, _IMPOSSIBLE))
    )
    doubtful = np.where(area > 0, _exceeds(people, area, _DOUBTFUL), people > _LARGEST_CITY)
    if not len(at := np.flatnonzero(doubtful)):
        return []
    crowd = _crowd(values.iloc[at[0]], area[at[0]], "unlikely")
    return [Note("warning", f"{file}, rows {listing(values.index[at])}: {crowd} {_FIX}")]


def crowded_cells(values: Floats, people_each: float, area: float, file: str) -> list[Note]:
    """The same for a raster's cells of one area, in which a value of 1 is `people_each`."""
    if not len(dense := values[_exceeds(values * people_each, area, _DOUBTFUL)]):
        return []
    most = dense.max()
    place = f"It is in {counted(int((dense == most).sum()), 'cell')}."
    if _exceeds(most * people_each, area, _IMPOSSIBLE):
        raise InputError([Problem(file, f"{_crowd(most, area, 'impossible')} {place}", _FIX)])
    return [Note("warning", f"{file}: {_crowd(most, area, 'unlikely')} {place} {_FIX}")]


def crowded_layer(zones: pd.DataFrame, file: str) -> list[Note]:
    """The same for the box around all zones, which is how an unnamed density shows."""
    box = shapely.box(*shapely.total_bounds(zones["geometry"].to_numpy()))
    people, area = zones["people"].sum(), km2(np.array([box]))[0]
    # A few points say nothing of the land that they stand for.
    is_judged = len(zones) > 100 or shapely.area(zones["geometry"].to_numpy()).all()
    if not (is_judged and area > 0 and _exceeds(people, area, _DOUBTFUL_THROUGHOUT)):
        return []
    message = f"It has {people:,.0f} people on {area:,.4g} km2, which is denser than any city."
    fix = "If its values are a density, set population_unit. Else check the column and the CRS."
    if _exceeds(people, area, _IMPOSSIBLE_THROUGHOUT):
        raise InputError([Problem(file, message, fix)])
    return [Doubt("warning", f"{file}: {message} {fix}")]


def _exceeds(people: Floats, area: Floats | float, limit: tuple[int, int]) -> np.ndarray:
    return people > limit[0] + limit[1] * area


def _crowd(value: float, area: float, verdict: str) -> str:
    place = f"on {area:.3g} km2" if area else "at one point"
    return f"A value of {value:.10g} {place} is an {verdict} crowd: too many people for the place."
