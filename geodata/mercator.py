"""The projection in which distances are measured: Mercator on the WGS84 ellipsoid.

It is conformal, so a circle on the ground is a circle here, `scale` times as large. With that
factor applied locally, one plane serves a town or half a continent to within 0.01%.
"""

import numpy as np
import pandas as pd
import shapely

from geodata.arrays import Bools, Floats

Bounds = tuple[float, float, float, float]

METRES_PER_DEGREE = 111_000  # Roughly, for tolerances and not for distances.
STEP_DEGREES = 0.1

_RADIUS_M = 6_378_137.0
_ECCENTRICITY = 0.0818191908426215
_MAX_LATITUDE = 89.0
_KM2_PER_SQUARE_DEGREE_AT_EQUATOR = 110.574 * 111.320


def project(lonlat: Floats) -> Floats:
    """Convert rows of longitude and latitude to rows of Mercator x and y."""
    sine = np.sin(np.radians(lonlat[:, 1].clip(-_MAX_LATITUDE, _MAX_LATITUDE)))
    y = np.arctanh(sine) - _ECCENTRICITY * np.arctanh(_ECCENTRICITY * sine)
    return np.column_stack([_RADIUS_M * np.radians(lonlat[:, 0]), _RADIUS_M * y])


def unproject(xy: Floats) -> Floats:
    """Convert rows of Mercator x and y to rows of longitude and latitude."""
    isometric, sine = xy[:, 1] / _RADIUS_M, np.zeros(len(xy))
    for _ in range(5):  # Each round gains over two digits.
        sine = np.tanh(isometric + _ECCENTRICITY * np.arctanh(_ECCENTRICITY * sine))
    return np.column_stack([np.degrees(xy[:, 0] / _RADIUS_M), np.degrees(np.arcsin(sine))])


def scale(y: Floats) -> Floats:
    """Return the Mercator units per metre on the ground at each `y`."""
    conformal = np.arctan(np.sinh(y / _RADIUS_M))
    latitude = conformal + _ECCENTRICITY**2 / 2 * np.sin(2 * conformal)
    factor: Floats = np.sqrt(1 - (_ECCENTRICITY * np.sin(latitude)) ** 2) / np.cos(latitude)
    return factor


def distance_m(xy: Floats, other_xy: Floats) -> Floats:
    """Return the distance on the ground between projected points that are near each other."""
    metres: Floats = np.hypot(*(other_xy - xy).T) / scale((xy[:, 1] + other_xy[:, 1]) / 2)
    return metres


def bounds(lonlat: Floats, margin_m: float) -> Bounds:
    """Return the west, south, east and north of a box that reaches `margin_m` past the points."""
    (west, south), (east, north) = lonlat.min(axis=0), lonlat.max(axis=0)
    rise = margin_m / 110_000
    run = rise / np.cos(np.radians(min(max(-south, north) + rise, _MAX_LATITUDE)))
    west, east = max(west - run, -180), min(east + run, 180)
    return west, max(south - rise, -90), east, min(north + rise, 90)


def rounded_out(box: Bounds) -> Bounds:
    """Widen a box to whole grid steps, so that a new site within it seldom changes it."""
    low, high = np.reshape(box, (2, 2)) / STEP_DEGREES
    west, south, east, north = np.concatenate([np.floor(low), np.ceil(high)]) * STEP_DEGREES
    return west, south, east, north


def overlaps_box(layer: pd.DataFrame, box: Bounds) -> Bools:
    """Return whether the bounds of each `geometry` in a layer meet a box."""
    extents = shapely.bounds(layer["geometry"].to_numpy()).reshape(-1, 4)
    meets: Bools = ((extents[:, :2] <= box[2:]) & (extents[:, 2:] >= box[:2])).all(axis=1)
    return meets


def km2(shapes: np.ndarray) -> Floats:
    """Return the area on the ground of each WGS84 shape."""
    angle = np.radians(shapely.bounds(shapes)[:, 1::2].mean(axis=1))
    stretch = np.cos(angle) / (1 - 0.00669438 * np.sin(angle) ** 2) ** 2
    area: Floats = shapely.area(shapes) * stretch * _KM2_PER_SQUARE_DEGREE_AT_EQUATOR
    return area


def describe_box(box: Bounds) -> str:
    """Describe a box by its longitudes and latitudes, for a message."""
    return "lon {0:.3f} to {2:.3f} and lat {1:.3f} to {3:.3f}".format(*box)
