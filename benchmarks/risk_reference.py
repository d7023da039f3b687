"""Crash rates, factors and releases worked out plainly from the lines that hazplan writes.

It imports nothing of hazplan's. People are put on a 10 m raster, and counted by convolution.
"""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from rasterio import features, transform
from scipy import signal

CELL_M, STEP_M = 10, 10
TOWN_PEOPLE = 400 * np.pi * 0.8**2
# Fatal crashes per 100 million miles, in the country and in town.
PER_MILE = {"motorway": (1.1, 1.2), "trunk": (2.0, 1.8), "primary": (2.0, 1.8), "ferry": (0, 0)}
OTHER_PER_MILE, KM_PER_MILE = (4.7, 1.8), 1.609344


class Reference:
    """`zones` has the `people` of each polygon."""

    def __init__(self, osm_file: Path, zones: gpd.GeoDataFrame) -> None:
        self._crs = zones.estimate_utm_crs()
        where = 'highway IS NOT NULL OR other_tags LIKE \'%"route"=>"ferry"%\''
        # GDAL's own index needs the nodes in the order of their ids.
        roads = gpd.read_file(osm_file, layer="lines", where=where, USE_CUSTOM_INDEXING="NO")
        roads = roads.to_crs(self._crs)
        self._roads = shapely.STRtree(roads.geometry.to_numpy())
        self._kinds = roads["highway"].fillna("ferry").str.removesuffix("_link").to_numpy()
        zones = zones.to_crs(self._crs)
        west, south, east, north = zones.total_bounds + np.array([-1, -1, 1, 1]) * 5000
        self._grid = transform.from_origin(west, north, CELL_M, CELL_M)
        size = int((north - south) / CELL_M), int((east - west) / CELL_M)
        each = zones["people"] / zones.area * CELL_M**2
        shapes = zip(zones.geometry, each, strict=True)
        self._people = features.rasterize(shapes, size, transform=self._grid, dtype="float32")
        self._within: dict[float, np.ndarray] = {}

    def samples(self, line: shapely.LineString, band_m: float) -> pd.DataFrame:
        """The `km`, `rate`, `factor` and `crowd` of each short piece of a WGS84 line."""
        line = gpd.GeoSeries([line], crs=4326).to_crs(self._crs).iloc[0]
        count = int(line.length / STEP_M) + 1
        points = shapely.line_interpolate_point(
            line, (np.arange(count) + 0.5) / count, normalized=True
        )
        rate, factor = self.rates(points, self._near(points, 800))
        return pd.DataFrame(
            {
                "km": line.length / count / 1000,
                "rate": rate,
                "factor": factor,
                "crowd": self._near(points, band_m),
            }
        )

    def rates(self, points: np.ndarray, residents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The crash rate and the factor at projected points with so many residents within 800 m."""
        kinds = np.full(len(points), "", object)
        point, road = self._roads.query_nearest(points, 0.5, all_matches=False)
        kinds[point] = self._kinds[road]
        country, town = np.array([PER_MILE.get(kind, OTHER_PER_MILE) for kind in kinds]).T
        rate = town + (country - town) * TOWN_PEOPLE / (TOWN_PEOPLE + residents)
        return rate / KM_PER_MILE, np.where(kinds == "ferry", 1, rate / PER_MILE["motorway"][0])

    def _near(self, points: np.ndarray, radius_m: float) -> np.ndarray:
        if radius_m not in self._within:
            steps = np.arange(-radius_m, radius_m + 1, CELL_M)
            disc = (np.hypot(*np.meshgrid(steps, steps)) <= radius_m).astype("float32")
            self._within[radius_m] = signal.oaconvolve(self._people, disc, "same").clip(min=0)
        rows, columns = transform.rowcol(self._grid, *shapely.get_coordinates(points).T)
        return self._within[radius_m][rows, columns]
