"""Places that lie far from their fellows, and the slip of the hand that would explain it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geodata.arrays import Floats

_EARTH_KM = 6371.0
# A study may well send its waste to a plant some hundreds of km away. Within _FAR_KM, a place is
# doubted only if a slip explains it.
_NEAR_KM = 100
_FAR_KM = 1000
_TIMES_THE_USUAL = 5


class CoordinateTypo(NamedTuple):
    """What a place `seems` to have wrong, and where it would be without that."""

    seems: str
    lon: float
    lat: float

    @property
    def fix(self) -> str:
        return f"Write lon {self.lon:.10g} and lat {self.lat:.10g}."


class Outlier(NamedTuple):
    """The place `at` some position is `km` from the nearest of the rest."""

    at: int
    km: float
    slip: CoordinateTypo | None


def find_outliers(lonlat: Floats) -> Iterator[Outlier]:
    """The places that are far from most. Of two, neither can be said to be the wrong one."""
    if len(lonlat) < 3:
        return
    points = _on_sphere(lonlat)
    middle = points[np.linalg.norm(points - np.median(points, axis=0), axis=1).argmin()]
    km = _km(points, middle)
    is_usual = km <= max(_NEAR_KM, _TIMES_THE_USUAL * float(np.median(km)))
    rest, radius_km = lonlat[is_usual], float(km[is_usual].max())
    rest = rest[:: 1 + len(rest) // 2000]  # A sample tells as much, and keeps this linear.
    for at in np.flatnonzero(~is_usual).tolist():
        away_km = float(_km(_on_sphere(rest), points[at]).min())
        slip = likely_typo(lonlat[at, 0], lonlat[at, 1], rest)
        if away_km > max(_FAR_KM, radius_km) or (slip and away_km > _NEAR_KM):
            yield Outlier(at, away_km, slip)


def likely_typo(lon: float, lat: float, others: Floats) -> CoordinateTypo | None:
    """The swap or the sign that would bring a place many times nearer to the `others`."""
    swapped = "to have its lon and lat swapped"
    slips = [
        CoordinateTypo("to have the wrong sign on its lon", -lon, lat),
        CoordinateTypo("to have the wrong sign on its lat", lon, -lat),
        CoordinateTypo(swapped, lat, lon),
        CoordinateTypo("to have the wrong sign on its lon and lat", -lon, -lat),
        *(
            CoordinateTypo(f"{swapped}, and a wrong sign", east * lat, north * lon)
            for east, north in ((-1, 1), (1, -1), (-1, -1))
        ),
    ]
    slips = [slip for slip in slips if abs(slip.lat) <= 90]
    places, points = np.array([(lon, lat), *(slip[1:] for slip in slips)]), _on_sphere(others)
    now, *then = (float(_km(points, place).min()) for place in _on_sphere(places))
    best = int(np.argmin(then))
    return slips[best] if then[best] < min(now / 20, _FAR_KM / 2) else None


def _on_sphere(lonlat: Floats) -> Floats:
    lon, lat = np.radians(lonlat).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _km(points: Floats, point: Floats) -> Floats:
    km: Floats = _EARTH_KM * np.arccos((points @ point).clip(-1, 1))
    return km
