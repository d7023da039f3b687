"""Location-routing instances, and the demo's region with many small sources, as studies."""

import csv
import itertools
import math
import re
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import shapely

import hazplan
from benchmarks.region_studies import REGIONS
from hazplan._examples import DEMO

LRP = REGIONS.parent / "benchmarks" / "lrp"
_VEHICLE = "vehicle,capacity_t,km_cost,hour_cost,tour_cost,max_hours,stop_minutes"
_TOWN_TRUCK = "truck", 10, 1.2, 35, 40, 8, 15
_M_PER_DEGREE = 111_200


def write_table(path: Path, header: str, rows: Iterable[Sequence[object]]) -> None:
    """A CSV file."""
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(","), *rows])


def lrp_instances() -> list[tuple[str, str, float]]:
    """Each one's set, file and best known cost."""
    with (LRP / "best_known.csv").open(encoding="utf-8") as file:
        return [(r["set"], r["instance"], float(r["best_known"])) for r in csv.DictReader(file)]


def lrp_study(folder: Path, group: str, name: str) -> Path:
    """A km costs 1. A plan's direct hauls are priced as shares of full trucks there and back."""
    numbers = map(float, (LRP / group / name).read_text().split())

    def take(count: int) -> list[float]:
        return list(itertools.islice(numbers, count))

    customers, depots = map(int, take(2))
    sites = [f"D{n}" for n in range(depots)] + [f"C{n}" for n in range(customers)]
    places = {site: take(2) for site in sites}
    (truck_t,), room_t, tonnes = take(1), take(depots), take(customers)
    opening, (tour_cost,) = take(depots), take(1)

    def km(start: str, end: str) -> float:
        straight = math.dist(places[start], places[end])
        return math.ceil(100 * straight) if group == "prodhon" else straight

    folder.mkdir(parents=True)
    (folder / "study.toml").write_text('format = 1\nobjectives = ["cost"]\n')
    tables: dict[str, tuple[str, Iterable[Sequence[object]]]] = {
        "sites": ("site", zip(sites)),
        "materials": ("material,haul_cost", [("waste", 2 / truck_t)]),
        "supply": (
            "site,material,tonnes",
            ((s, "waste", t) for s, t in zip(sites[depots:], tonnes, strict=True)),
        ),
        "technologies": ("technology,role", [("depot", "disposal")]),
        "facilities": (
            "site,technology,capacity,fixed_cost",
            ((sites[n], "depot", room_t[n], opening[n]) for n in range(depots)),
        ),
        "recipes": ("technology,input", [("depot", "waste")]),
        "lanes": (
            "from,to,km",
            ((a, b, km(a, b)) for a, b in itertools.permutations(sites, 2) if "C" in a + b),
        ),
        "vehicles": ("vehicle,capacity_t,km_cost,tour_cost", [("truck", truck_t, 1, tour_cost)]),
    }
    for table, (header, rows) in tables.items():
        write_table(folder / f"{table}.csv", header, rows)
    return folder


def ohio_study(folder: Path) -> Path:
    """The register's sources with four pickups, and one kind of truck."""
    shutil.copytree(REGIONS / "ohio" / "study-register", folder, copy_function=shutil.copyfile)
    toml = folder / "study.toml"
    toml.write_text(toml.read_text().replace('"../', f'"{(REGIONS / "ohio").as_posix()}/'))
    pd.read_csv(folder / "supply.csv").assign(pickups=4).to_csv(folder / "supply.csv", index=False)
    write_table(folder / "vehicles.csv", _VEHICLE, [("truck", 20, 1.5, 60, 100, 11, 30)])
    return folder


def small_sources(count: int, seed: int) -> pd.DataFrame:
    """The `site`, `lon` and `lat` of points on the demo's lesser main roads, where people live."""
    roads = pyogrio.read_dataframe(DEMO / "roads.osm.pbf", layer="lines")
    roads = roads[roads["highway"].isin(["secondary", "tertiary", "residential"])]
    zones = pyogrio.read_dataframe(DEMO / "population.geojson")
    random = np.random.default_rng(seed)
    spots = shapely.line_interpolate_point(roads.geometry.to_numpy(), 0.5, normalized=True)
    spot, zone = zones.sindex.query(spots, "within")
    people = zones["population"].to_numpy(float)[zone] / np.bincount(zone)[zone]
    chosen = random.choice(spot, count, replace=False, p=people / people.sum())
    lon, lat = shapely.get_coordinates(spots[chosen]).round(5).T
    return pd.DataFrame({"site": [f"S{n + 1:02}" for n in range(count)], "lon": lon, "lat": lat})


def many_sources_study(folder: Path, count: int) -> Path:
    """The demo, with its waste spread over many small sources."""
    hazplan.init(folder, example="coquimbo")
    sites, random = pd.read_csv(folder / "sites.csv"), np.random.default_rng(1)
    sources = small_sources(count, 1)
    pd.concat([sites[~sites["site"].str.startswith("G")], sources]).to_csv(
        folder / "sites.csv", index=False
    )
    materials = random.choice(["solvents", "acids", "oily sludge", "batteries"], count)
    tonnes = random.lognormal(1, 0.8, count).round(2)
    supply = sources[["site"]].assign(material=materials, tonnes=tonnes, pickups=4)
    supply.to_csv(folder / "supply.csv", index=False)
    write_table(folder / "vehicles.csv", _VEHICLE, [_TOWN_TRUCK])
    return folder


def split_demo_study(folder: Path, parts: int, scatter_m: float, seed: int) -> Path:
    """The demo with a truck and four pickups, and each producer split into equal `parts`.

    The first part keeps the address, and the others lie at random within `scatter_m` of it. With
    one part, it is the demo itself.
    """
    hazplan.init(folder, example="coquimbo")
    # The settings are written so that version 0.2 reads them, and means the same by them.
    toml = folder / "study.toml"
    settings = re.sub("disclose_producers.*", "empty_return = 1", toml.read_text("utf-8"))
    toml.write_text(settings + 'routing = "truck"\n', "utf-8")
    sites, supply = (pd.read_csv(folder / f"{table}.csv") for table in ("sites", "supply"))
    is_producer, numbers = sites["site"].isin(supply["site"]), pd.DataFrame({"part": range(parts)})
    producers, supply = (rows.merge(numbers, "cross") for rows in (sites[is_producer], supply))
    area, turn = np.random.default_rng(seed).random((2, len(producers)))
    degrees = (producers["part"] > 0) * scatter_m * np.sqrt(area) / _M_PER_DEGREE
    producers["lon"] += degrees * np.cos(math.tau * turn) / np.cos(np.radians(producers["lat"]))
    producers["lat"] += degrees * np.sin(math.tau * turn)
    for rows in (producers, supply):
        rows["site"] += "-" + rows.pop("part").astype(str)
    pd.concat([sites[~is_producer], producers]).round(5).to_csv(folder / "sites.csv", index=False)
    supply = supply.assign(tonnes=supply["tonnes"] / parts, pickups=4)
    supply.round(5).to_csv(folder / "supply.csv", index=False)
    write_table(folder / "vehicles.csv", _VEHICLE, [_TOWN_TRUCK])
    return folder
