"""Location-routing instances, and the demo's region with many small sources, as studies."""

import csv
import itertools
import math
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
    write_table(folder / "vehicles.csv", _VEHICLE, [("truck", 10, 1.2, 35, 40, 8, 15)])
    return folder
