"""The world's coasts, rivers, borders and large towns, for a map whose road file has none.

They are from Natural Earth, at 1:10 million, so a line may be off by a kilometre or two.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import shapely

from geodata.plane import Bounds

FILE = Path(__file__).with_name("atlas.parquet")
STEPS_PER_DEGREE = 1000
CREDIT = "Natural Earth (public domain)"


def read_atlas(window: Bounds) -> pd.DataFrame:
    """The `kind`, `name` and `geometry` of what reaches into a box, as a road file's landmarks."""
    table = pq.ParquetFile(FILE).read()
    west, south, east, north = (
        table[side].to_numpy() for side in ("west", "south", "east", "north")
    )
    low, high = np.reshape(window, (2, 2)) * STEPS_PER_DEGREE
    is_near = (west <= high[0]) & (south <= high[1]) & (east >= low[0]) & (north >= low[1])
    found = []
    for row in table.filter(is_near).to_pylist():
        # Each vertex is a step from the one before, and the first from the south-west corner.
        steps = np.column_stack([row["x"], row["y"]]).cumsum(axis=0)
        lonlat = (steps + np.array([row["west"], row["south"]])) / STEPS_PER_DEGREE
        shape = shapely.LineString(lonlat) if len(lonlat) > 1 else shapely.Point(lonlat[0])
        found.append((row["kind"], row["name"], shape))
    return pd.DataFrame(found, columns=["kind", "name", "geometry"])
