"""Measure how well zone centres stand in for boundaries: `python -m benchmarks.zone_centres`.

It counts the people within 800 m of random places in Columbus from the block groups'
shapes, and compares the counts from their centres, spread and as points. It needs ../shared.
"""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from benchmarks.region_studies import REGIONS
from geodata.population.dasymetric import spread_centres

_PLACES, _BAND_M, _OHIO_SOUTH_M = 1000, 800, 32123


def people_in(discs: np.ndarray, shapes: np.ndarray, people: np.ndarray) -> np.ndarray:
    """The people in each disc, where each shape is evenly peopled or a point."""
    disc, zone = shapely.STRtree(shapes).query(discs, "intersects")
    areas, inside = shapely.area(shapes[zone]), shapely.intersection(discs[disc], shapes[zone])
    shares = np.divide(shapely.area(inside), areas, out=np.ones(len(zone)), where=areas > 0)
    return np.bincount(disc, shares * people[zone], len(discs))


def main() -> None:
    """Print the median error of each way of counting."""
    zones = gpd.read_file(REGIONS / "columbus" / "blockgrps_pop_franklin_2_prj.shp")
    shapes, people = zones.geometry.to_crs(_OHIO_SOUTH_M).make_valid(), zones["Total"].to_numpy()
    centres = pd.DataFrame({"geometry": shapes.centroid.to_crs(4326).to_numpy(), "people": people})
    cells = gpd.GeoSeries(spread_centres(centres, "centres", "")[0]["geometry"], crs=4326)
    county = gpd.GeoSeries([shapes[people > 0].union_all()])
    discs = shapely.buffer(county.sample_points(_PLACES, rng=0).explode().to_numpy(), _BAND_M)
    exact = people_in(discs, shapes.to_numpy(), people)
    for name, own in (("Spread", cells.to_crs(_OHIO_SOUTH_M)), ("As points", shapes.centroid)):
        errors = people_in(discs, shapely.make_valid(own.to_numpy()), people) / exact - 1
        print(f"{name}: off by {np.median(np.abs(errors)):.0%} (median)")


if __name__ == "__main__":
    main()
