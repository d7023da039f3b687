"""Make `geodata/atlas.parquet` from Natural Earth's 1:10m shapefiles, which are public domain.

    python docs/make_atlas.py FOLDER

Any `ne_10m_lakes.shp` in the folder is cut out of the land.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import shapely

from geodata.coastlines import ATLAS_FILE, STEPS_PER_DEGREE

SIMPLIFIED_DEGREES = 0.004
MOST_VERTICES = 200


def features(folder: Path) -> Iterator[tuple[str, str, np.ndarray]]:
    """The kind, name and vertices of each. A coast has the land on its left."""

    def read(name: str) -> pd.DataFrame:
        return pyogrio.read_dataframe(folder / f"ne_10m_{name}.shp")

    land = shapely.union_all(shapely.make_valid(read("land").geometry.to_numpy()))
    if (folder / "ne_10m_lakes.shp").exists():
        land = land.difference(read("lakes").make_valid().union_all())
    areas = shapely.simplify(shapely.get_parts(land), SIMPLIFIED_DEGREES)
    borders = ("admin_0_boundary_lines_land", "admin_1_states_provinces_lines")
    lines = {
        "coast": shapely.get_rings(shapely.orient_polygons(areas)),
        "river": thinned(read("rivers_lake_centerlines").query("featurecla == 'River'")),
        "border": np.concatenate([thinned(read(name)) for name in borders]),
    }
    for kind, own in lines.items():
        for line in own:
            xy = shapely.get_coordinates(line)
            for start in range(0, len(xy) - 1, MOST_VERTICES):
                yield kind, "", xy[start : start + MOST_VERTICES + 1]
    for town in read("populated_places_simple").sort_values("pop_max")[::-1].itertuples():
        kind = "city" if town.pop_max >= 100_000 else "town"
        yield kind, town.name, shapely.get_coordinates(town.geometry)


def thinned(layer: pd.DataFrame) -> np.ndarray:
    """A layer's single lines, simplified."""
    return shapely.simplify(shapely.get_parts(layer.geometry.to_numpy()), SIMPLIFIED_DEGREES)


def main() -> None:
    """Write the file."""
    rows = []
    for kind, name, xy in features(Path(sys.argv[1])):
        x, y = np.rint(xy * STEPS_PER_DEGREE).astype(np.int32).T
        box = {"west": x.min(), "south": y.min(), "east": x.max(), "north": y.max()}
        steps = {"x": np.diff(x, prepend=x.min()), "y": np.diff(y, prepend=y.min())}
        rows.append({"kind": kind, "name": name, **box, **steps})
    table = pa.Table.from_pylist(rows)
    split = ["x.list.element", "y.list.element"]
    options = {"use_dictionary": ["kind"], "use_byte_stream_split": split}
    pq.write_table(table, ATLAS_FILE, compression="zstd", compression_level=22, **options)


if __name__ == "__main__":
    main()
