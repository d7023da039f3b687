"""Time `hazplan refresh` as a whole command, and check what it computed. Needs ../shared and Unix.

Run `python -m benchmarks.region_speed [PART ...]` in the checkout. See `--help` for the parts.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import shapely

from benchmarks import region_reference as reference
from benchmarks.region_studies import (
    REGIONS,
    US_EAST,
    grid_city,
    us_east_plants,
    with_keys,
    write_study,
)
from warehouse.connection import reading
from warehouse.queries.region import read_lanes, read_population, read_route_book, read_route_lines
from warehouse.tables.region import SNAPSHOTS

SAMPLED_ROUTES = 200
# A small process of its own starts the command, whose peak memory would otherwise include ours.
_METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    """Wall time and peak resident memory."""

    seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def refresh(study: Path, results: Path, python: str = sys.executable, **environment: str) -> Cost:
    """The cost of `hazplan refresh`."""
    return timed("refresh", study, "--results", results, python=python, **environment)


def timed(*words: str | Path, python: str = sys.executable, **environment: str) -> Cost:
    """Run a command of the installation that `python` belongs to."""
    command = [Path(python).with_name("hazplan"), *words]
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _METER, *command],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(time.perf_counter() - started, int(done.stdout) * unit / 1e9)


def measure(study: Path, scratch: Path) -> tuple[Cost, pd.DataFrame]:
    """Refresh from nothing, again, and with one more source. Returns the first cost and lanes."""
    results = scratch / "results"
    cold = refresh(study, results)
    with reading(results) as con:
        (snapshot_id,) = SNAPSHOTS.select(con)["snapshot_id"]
        lanes = read_lanes(con, snapshot_id)
        # Short routes past few people are the hardest to count, so half the sample is those.
        half = SAMPLED_ROUTES // 2
        sample = pd.concat([lanes.sample(half, random_state=0), lanes.nsmallest(half, "people")])
        sample = sample.assign(line=read_route_lines(con, snapshot_id, sample).to_numpy())
        zones = gpd.GeoDataFrame(read_population(con, snapshot_id), crs=4326)
    print(f"  {len(lanes):,} routes from cold: {cold}")
    print(f"  nothing changed: {refresh(study, results)}")
    print(f"  one more source: {refresh(_with_new_source(study, scratch), results)}")
    exact = sample["line"].map(lambda line: reference.people_near(line, zones, 800))
    used = (sample["people"] - exact).abs() / np.maximum(0.02 * exact, 40)
    km_error = (sample["line"].map(reference.km_of) - sample["km"]).abs() / sample["km"]
    print(
        f"  {len(sample)} routes against an exact overlay: {(used > 1).sum()} beyond 2% or 40 "
        f"people, the worst at {used.max():.0%} of that; km off by {km_error.max():.3%} at most"
    )
    return cold, lanes.assign(snapshot_id=snapshot_id, line=sample["line"].iloc[:half])


def _with_new_source(study: Path, scratch: Path) -> Path:
    copy = with_keys(study, scratch / "changed")
    source = pd.read_csv(copy / "supply.csv")["site"][0]
    for name in ("sites.csv", "supply.csv"):
        table = pd.read_csv(copy / name)
        new = table[table["site"] == source].assign(site="new")
        if "lon" in new:
            new["lon"] += 0.001
        pd.concat([table, new]).to_csv(copy / name, index=False)
    return copy


def audit(roads: Path, results: Path, lanes: pd.DataFrame) -> None:
    """Look up the raw tags under every route."""
    raw = reference.RawRoads(roads)
    with reading(results) as con:
        book = read_route_book(con, lanes["snapshot_id"][0], lanes)
    found: Counter[str | None] = Counter()
    for _, lines in book.draw():
        found.update(raw.audit(lines))
    print(
        f"  raw tags under {found.total():,} driven segments: {found['no']} banned, "
        f"{found['wrong way']} against a one-way, {found['destination']:,} destination-only"
    )


def plain_seconds(region: Path, lanes: pd.DataFrame) -> tuple[float, float]:
    """NetworkX's time for one tree per destination, and Shapely's for one overlay."""
    graph = nx.DiGraph()
    for a, b, _ in reference.raw_segments(region / "rnv.osm.pbf"):
        graph.add_edge(b, a, length=reference.GEOD.inv(*a, *b)[2])
    roots = list(itertools.islice(max(nx.strongly_connected_components(graph), key=len), 5))
    started = time.perf_counter()
    for root in roots:
        nx.dijkstra_predecessor_and_distance(graph, root, weight="length")
    trees_s = (time.perf_counter() - started) / len(roots) * lanes["to"].nunique()
    zones = gpd.read_file(region / "population_2021_1km.gpkg")
    shapes, density = zones.geometry.to_numpy(), (zones["population"] / zones.area).to_numpy()
    tree = shapely.STRtree(shapes)
    lines = gpd.GeoSeries(lanes["line"].dropna(), crs=4326).to_crs(zones.crs)
    started = time.perf_counter()
    for band in lines.buffer(800):
        near = tree.query(band, "intersects")
        density[near] @ shapely.area(shapely.intersection(shapes[near], band))
    return trees_s, (time.perf_counter() - started) / len(lines)


def rhine_neckar(scratch: Path) -> None:
    """Also the first run after installing, which compiles, and the plain method side by side."""
    region = REGIONS / "rhine-neckar"
    first = refresh(region / "study", scratch / "first", NUMBA_CACHE_DIR=str(scratch / "numba"))
    print(f"  from cold, and compiling: {first}")
    cold, lanes = measure(region / "study", scratch)
    trees_s, overlay_s = plain_seconds(region, lanes)
    plain_s = trees_s + overlay_s * len(lanes)
    print(
        f"  NetworkX trees {trees_s:.0f} s + {1000 * overlay_s:.1f} ms an overlay = "
        f"{plain_s:.0f} s: {plain_s / cold.seconds:.0f} times as long "
        f"({plain_s / first.seconds:.0f} times with compiling)"
    )
    audit(region / "rnv.osm.pbf", scratch / "results", lanes)


def ohio(scratch: Path) -> None:
    """Also the audit of its hazmat bans."""
    _, lanes = measure(REGIONS / "ohio/study", scratch)
    audit(REGIONS / "ohio/roads.graphml.gz", scratch / "results", lanes)


def us_east(scratch: Path) -> None:
    """2,000 sources and 50 candidates."""
    measure(write_study(scratch / "study", US_EAST, us_east_plants()[:2050], 50), scratch)


def scaling(scratch: Path) -> None:
    """A made-up city, then ten times its sources, its sites of both kinds, and its roads."""
    base = refresh(grid_city(scratch / "base", 150, 200, 10), scratch / "base/results")
    print(f"  44,700 roads, 200 sources, 10 candidates: {base}")
    larger = {"sources": (150, 2000, 10), "sites": (150, 2000, 100), "roads": (474, 200, 10)}
    for name, sizes in larger.items():
        cost = refresh(grid_city(scratch / name, *sizes), scratch / name / "results")
        seconds, memory = np.divide(cost, base)
        print(f"  ten times the {name}: {cost} ({seconds:.1f} and {memory:.1f} times)")


def main() -> None:
    """Run the named parts, or all."""
    special = {"rhine-neckar": rhine_neckar, "ohio": ohio, "us-east": us_east, "scaling": scaling}
    parts = ["coquimbo", "columbus", "connecticut", *special]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    for part in parser.parse_args().parts or parts:
        print(part, flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            if part in special:
                special[part](Path(scratch))
            else:
                measure(REGIONS / part / "study", Path(scratch))


if __name__ == "__main__":
    main()
