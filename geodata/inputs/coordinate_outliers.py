"""Find places that lie far from the others, and the typing error that would explain it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from geodata.arrays import Floats

_EARTH_KM = 6371.0
# A study may well send its waste to a plant some hundreds of km away. Within _FAR_KM, a place is
# an outlier only if a typo explains it.
_NEAR_KM = 100
_FAR_KM = 1000
_TIMES_THE_USUAL = 5


class CoordinateTypo(NamedTuple):
    """A likely error in a coordinate pair: what it `seems` to be, and the corrected position."""

    seems: str
    lon: float
    lat: float

    @property
    def fix(self) -> str:
        return f"Write lon {self.lon:.10g} and lat {self.lat:.10g}."


class Outlier(NamedTuple):
    """A place, at the index `at`, that is `km` from the nearest of the ordinary places."""

    at: int
    km: float
    typo: CoordinateTypo | None


def find_outliers(lonlat: Floats) -> Iterator[Outlier]:
    """Yield the places that are far from most others. It takes at least three to tell."""
    if len(lonlat) < 3:
        return
    points = on_sphere(lonlat)
    middle = points[np.linalg.norm(points - np.median(points, axis=0), axis=1).argmin()]
    km = great_circle_km(points, middle)
    is_usual = km <= max(_NEAR_KM, _TIMES_THE_USUAL * float(np.median(km)))
    rest, radius_km = lonlat[is_usual], float(km[is_usual].max())
    rest = rest[:: 1 + len(rest) // 2000]  # A sample tells as much, and keeps this linear.
    for at in np.flatnonzero(~is_usual).tolist():
        away_km = float(great_circle_km(on_sphere(rest), points[at]).min())
        typo = likely_typo(lonlat[at, 0], lonlat[at, 1], rest)
        if away_km > max(_FAR_KM, radius_km) or (typo and away_km > _NEAR_KM):
            yield Outlier(at, away_km, typo)


def likely_typo(lon: float, lat: float, others: Floats) -> CoordinateTypo | None:
    """Return the swap or change of sign that brings a place far nearer to the `others`."""
    swapped = "to have its lon and lat swapped"
    typos = [
        CoordinateTypo("to have the wrong sign on its lon", -lon, lat),
        CoordinateTypo("to have the wrong sign on its lat", lon, -lat),
        CoordinateTypo(swapped, lat, lon),
        CoordinateTypo("to have the wrong sign on its lon and lat", -lon, -lat),
        CoordinateTypo(f"{swapped}, and a wrong sign", -lat, lon),
        CoordinateTypo(f"{swapped}, and a wrong sign", lat, -lon),
        CoordinateTypo(f"{swapped}, and a wrong sign", -lat, -lon),
    ]
    typos = [typo for typo in typos if abs(typo.lat) <= 90]
    places, points = np.array([(lon, lat), *(typo[1:] for typo in typos)]), on_sphere(others)
    typed_km, *corrected_km = (great_circle_km(points, at).min() for at in on_sphere(places))
    best = int(np.argmin(corrected_km))
    return typos[best] if corrected_km[best] < min(typed_km / 20, _FAR_KM / 2) else None


def may_be_mistyped(lon: float, lat: float, others: Floats, box: Sequence[float]) -> bool:
    """Whether a place is 0, 0, or a slip away from the `box` around the `others`.

    A slip is a swap, a wrong sign, or for a distant place a misplaced decimal point.
    """
    meant = [typo[1:]] if (typo := likely_typo(lon, lat, others)) else []
    if great_circle_km(on_sphere(others), on_sphere(np.array([[lon, lat]]))[0]).min() > _FAR_KM:
        meant += [(lon * x, lat * y) for x in (0.1, 1, 10) for y in (0.1, 1, 10)]
    west, south, east, north = box
    return lon == lat == 0 or any(west <= x <= east and south <= y <= north for x, y in meant)


def on_sphere(lonlat: Floats) -> Floats:
    """Convert rows of longitude and latitude to points on the unit sphere."""
    lon, lat = np.radians(lonlat).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def great_circle_km(points: Floats, point: Floats) -> Floats:
    """Return the distance on the Earth from each of the points on the unit sphere to another."""
    km: Floats = _EARTH_KM * np.arccos((points @ point).clip(-1, 1))
    return km
