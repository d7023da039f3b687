"""Generated studies that load the geography: every source can send its waste to every candidate."""

import json
import shutil
import tomllib
from pathlib import Path

import geopandas as gpd
import numpy as np
import osmium
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geodata import mercator
from geodata.roads.osm import read_osm
from geodata.roads.road_graph import Links
from geodata.roads.truck import Truck
from geodata.routing.truck_network import network_for

REGIONS = Path(__file__).resolve().parents[2] / "shared" / "regions"
US_EAST = {
    "roads": str(REGIONS / "us-east/us-east-motorway-trunk-2026.osm.pbf"),
    "population": str(REGIONS / "us-east/blockgroup_centres_2020.csv.gz"),
    "population_column": "POPULATION",
    "max_snap_m": 25_000,
}
_BLOCK_DEGREES = 0.002


def write_study(
    folder: Path, region: dict[str, object], lonlat: np.ndarray, candidates: int
) -> Path:
    """A study whose first places are candidate landfills, and whose others are sources."""
    folder.mkdir(parents=True, exist_ok=True)
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in region.items())
    settings = (
        f'format = 1\nname = "{folder.name}"\nobjectives = ["cost", "risk"]\n[region]\n{keys}'
    )
    (folder / "study.toml").write_text(settings, encoding="utf-8")
    sites = [f"S{number}" for number in range(len(lonlat))]
    tables = {
        "sites": {"site": sites, "lon": lonlat[:, 0], "lat": lonlat[:, 1]},
        "materials": {"material": ["waste"], "haul_cost": 1},
        "supply": {"site": sites[candidates:], "material": "waste", "tonnes": 100},
        "technologies": {"technology": ["landfill"], "role": "disposal", "fixed_cost": 1e6},
        "facilities": {"site": sites[:candidates], "technology": "landfill"},
        "recipes": {"technology": ["landfill"], "input": "waste"},
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    return folder


def with_keys(study: Path, copy: Path, **keys: object) -> Path:
    """A copy of a study, whose last section is `[region]`, with more keys there."""
    shutil.copytree(study, copy, copy_function=shutil.copyfile)
    copy.chmod(0o755)
    text = (study / "study.toml").read_text(encoding="utf-8")
    region = tomllib.loads(text)["region"]
    for key in ("roads", "population"):
        text = text.replace(region[key], (study / region[key]).resolve().as_posix())
    added = "".join(f"{key} = {json.dumps(keys[key])}\n" for key in keys.keys() - region.keys())
    (copy / "study.toml").write_text(f"{text}\n{added}", encoding="utf-8")
    return copy


def us_east_plants() -> np.ndarray:
    """The TRI locations within about 10 km of the largest connected network, in a random order."""
    roads = read_osm(Path(str(US_EAST["roads"])), "pbf")
    network, _ = network_for(roads, Links.of(roads), Truck(), prefer_designated=False)
    is_main = network.component == np.bincount(network.component[network.component >= 0]).argmax()
    junctions = KDTree(roads.lines.xy[roads.lines.first[:-1][is_main]])
    plants = pd.read_csv(REGIONS / "us-east/tri_2018_facilities.csv")[["Longitude", "Latitude"]]
    plants = plants.dropna().drop_duplicates().sample(frac=1, random_state=0).to_numpy()
    return plants[junctions.query(mercator.project(plants))[0] < 12_500]


def grid_city(folder: Path, streets: int, sources: int, candidates: int) -> Path:
    """A study of a made-up city of `streets` by `streets` crooked streets, about 200 m apart."""
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(0)
    corners = np.indices((streets, streets)).reshape(2, -1).T
    lonlat = (corners + random.uniform(-0.3, 0.3, corners.shape)) * _BLOCK_DEGREES + (10, 20)
    node = np.arange(1, len(lonlat) + 1).reshape(streets, streets)
    with osmium.SimpleWriter(folder / "roads.osm.pbf", overwrite=True) as writer:
        for number, place in enumerate(lonlat.tolist(), start=1):
            writer.add_node(osmium.osm.mutable.Node(id=number, location=place))
        for number, street in enumerate([*node.tolist(), *node.T.tolist()], start=1):
            tags = {"highway": "residential"}
            writer.add_way(osmium.osm.mutable.Way(id=number, nodes=street, tags=tags))
    low = (corners[(corners % 4 == 0).all(axis=1)] - 0.5) * _BLOCK_DEGREES + (10, 20)
    zones = shapely.box(*low.T, *(low + 4 * _BLOCK_DEGREES).T)
    people = random.lognormal(5.5, 1.2, len(zones)).round()
    gpd.GeoDataFrame({"people": people}, geometry=zones, crs=4326).to_file(folder / "people.gpkg")
    region = {"roads": "roads.osm.pbf", "population": "people.gpkg", "population_column": "people"}
    places = lonlat[random.choice(len(lonlat), sources + candidates, replace=False)]
    return write_study(folder, dict(region), places, candidates)
