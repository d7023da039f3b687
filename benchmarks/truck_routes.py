"""Truck routes beside Valhalla's, an audit of them, and their cost beside another installation's.

Run `python -m benchmarks.truck_routes --peer-python PYTHON`, where that has `pyvalhalla`.
"""

import argparse
import json
import subprocess
import tempfile
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
import osmium
import pandas as pd
import shapely

from benchmarks import region_reference as reference
from benchmarks.region_speed import Cost, refresh
from benchmarks.region_studies import REGIONS, US_EAST, us_east_plants, with_keys, write_study
from warehouse.connection import reading
from warehouse.queries.region import read_lanes, read_route_lines, read_site_places
from warehouse.tables.region import SNAPSHOTS

SAMPLED_HAULS = 240
# The two ways of snapping matter more than the route on a shorter haul.
LEAST_KM = 2
# Valhalla has followed a line if it finds it this near to its length.
MATCH_TOLERANCE = 0.03


def read_routes(results: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The lanes with each one's `line`, and the sites' places."""
    with reading(results) as con:
        (snapshot_id,) = SNAPSHOTS.select(con)["snapshot_id"]
        lanes = read_lanes(con, snapshot_id)
        lanes["line"] = read_route_lines(con, snapshot_id, lanes)
        return lanes, read_site_places(con, snapshot_id).set_index("site")


def audit(roads: Path, lanes: pd.DataFrame) -> None:
    """What the raw file says of every route."""
    raw, turns = reference.RawRoads(roads), reference.RawTurns(roads)
    found: Counter[str | None] = Counter()
    for part in np.array_split(lanes["line"].to_numpy(), 1 + len(lanes) // 2000):
        found.update(raw.audit(part))
    driven, turning = found.total(), turns.audit(lanes["line"].to_numpy())
    print(
        f"  {len(lanes):,} routes, {driven:,} segments: {found['no']} banned, "
        f"{found['wrong way']} against a one-way; {turning['met']:,} approaches to a restriction: "
        f"{turning['banned']} banned turns; {turning['U-turn']} U-turns"
    )
    is_first = lanes["route"].isin(["main", "shortest"])
    for name, own in (("first routes", lanes[is_first]), ("alternatives", lanes[~is_first])):
        share = raw.back_street_km(own["line"].to_numpy()) / own["km"].sum()
        print(f"  {name}: {share:.1%} of their km on back streets")
    ends = lanes.groupby(["from", "to", "material"])[["hours", "people"]]
    hours, people = (ends.last() / ends.first()).query("people < 1").median()
    print(f"  the least exposed, median: {hours - 1:+.0%} hours, {people - 1:+.0%} people")


def beside_valhalla(
    python: str, roads: Path, lanes: pd.DataFrame, places: pd.DataFrame, scratch: Path
) -> None:
    """A sample of first routes, each from where it joins the roads to where it leaves them."""
    first = lanes[(lanes["route"] == "main") & (lanes["km"] > LEAST_KM)]
    sample = first.sample(min(SAMPLED_HAULS, len(first)), random_state=0)
    lines = [_on_the_road(line) for line in sample["line"]]
    answer = ask_valhalla(python, roads, scratch, places, lanes, lines)
    hauls = pd.DataFrame(answer["hauls"]).assign(line_km=list(map(reference.km_of, lines)))
    errors = hauls["km"] / hauls["line_km"] - 1, hauls["their_km"] / hauls["their_route_km"] - 1
    hauls = hauls[(np.abs(errors) < MATCH_TOLERANCE).all(axis=0)]
    ratio, total = hauls["seconds"] / hauls["their_seconds"], hauls.sum()
    hours = sample["hours"].to_numpy()[hauls.index] * 3600 / hauls["seconds"]
    print(
        f"  {len(hauls)} of {len(lines)} hauls that Valhalla could follow: back streets "
        f"{total['back_km'] / total['km']:.1%}, its own "
        f"{total['their_back_km'] / total['their_km']:.1%}; by its clock {ratio.median():.3f} "
        f"times as long, {ratio.quantile(0.9):.3f} for nine in ten; our hours are "
        f"{hours.median():.2f} times its own\n"
        f"  Valhalla: tiles {answer['tiles_s']:.1f} s, and {answer['matrix_s']:.1f} s for the "
        f"{answer['pairs']:,} pairs"
    )


def ask_valhalla(
    python: str, roads: Path, scratch: Path, places: pd.DataFrame, lanes: pd.DataFrame, lines: list
) -> dict:
    """Let Valhalla route each pair of `places` that has a lane, and follow the `lines`."""
    targets = lanes.groupby("from")["to"].agg(lambda sites: tuple(sorted(set(sites))))
    matrices = [
        [places.loc[list(sites)].to_numpy().tolist() for sites in (sources.index, ends)]
        for ends, sources in targets.groupby(targets)
    ]
    asked = {"lines": [shapely.get_coordinates(x).tolist() for x in lines], "matrices": matrices}
    (scratch / "asked.json").write_text(json.dumps(asked), encoding="utf-8")
    peer = Path(__file__).with_name("with_valhalla.py")
    subprocess.run([python, peer, _in_order(roads, scratch), scratch], check=True)
    answer = json.loads((scratch / "answer.json").read_text(encoding="utf-8"))
    return answer | {"pairs": targets.map(len).sum()}


def _in_order(roads: Path, scratch: Path) -> Path:
    """Valhalla refuses a file that is not sorted by id."""
    reader = osmium.MergeInputReader()
    reader.add_file(str(roads))
    with osmium.SimpleWriter(scratch / "sorted.osm.pbf") as writer:
        reader.apply(writer)
    return scratch / "sorted.osm.pbf"


def _on_the_road(line: shapely.LineString) -> shapely.LineString:
    return shapely.LineString(line.coords[1:-1])


def beside_release(python: str, scratch: Path) -> None:
    """Cold refreshes with the default settings of each installation, in three alternating pairs."""
    us_east = write_study(scratch / "us-east", US_EAST, us_east_plants()[:2050], 50)
    studies = {name: REGIONS / name / "study" for name in ("rhine-neckar", "ohio")}
    for name, study in (studies | {"us-east": us_east}).items():
        pairs = []
        for _ in range(3):
            with tempfile.TemporaryDirectory(dir=scratch) as results:
                other = refresh(study, Path(results, "other"), python)
                pairs.append((refresh(study, Path(results, "own")), other))
        ours, theirs = (Cost(*side) for side in np.median(pairs, axis=0))
        seconds, memory = np.median([np.divide(*pair) for pair in pairs], axis=0)
        print(f"{name}: {ours} against {theirs} ({seconds:.2f} and {memory:.2f} times)", flush=True)


def with_two_bands(scratch: Path) -> None:
    """Every other material gets a band of its own, so that most pairs are routed twice."""
    for name in ("malta", "rhine-neckar"):
        seconds = {}
        for band_m in (800, 300, 1600):
            study = with_keys(REGIONS / name / "study", scratch / f"{name}{band_m}")
            materials = pd.read_csv(study / "materials.csv")
            materials["band_m"] = np.where(materials.index % 2, band_m, 800)
            materials.to_csv(study / "materials.csv", index=False)
            runs = [refresh(study, Path(tempfile.mkdtemp(dir=scratch))) for _ in range(2)]
            seconds[band_m] = min(runs)[0]
            ratio = seconds[band_m] / seconds[800]
            print(f"{name}, 800 and {band_m} m: {min(runs)} ({ratio:.2f} times)")


def main() -> None:
    """Run the named regions, or the usual three."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("regions", nargs="*", default=["malta", "rhine-neckar", "columbus"])
    parser.add_argument("--peer-python", help="a Python that has pyvalhalla")
    parser.add_argument("--release-python", help="only time refreshes, beside this installation's")
    parser.add_argument("--bands", action="store_true", help="only time refreshes with two bands")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if flags.bands:
            with_two_bands(Path(folder))
            return
        if flags.release_python:
            beside_release(flags.release_python, Path(folder))
            return
        for name in flags.regions:
            scratch = Path(folder, name)
            study = with_keys(REGIONS / name / "study", scratch / "study")
            roads = Path(
                tomllib.loads((study / "study.toml").read_text("utf-8"))["region"]["roads"]
            )
            print(f"{name}: a cold refresh takes {refresh(study, scratch / 'results')}", flush=True)
            lanes, places = read_routes(scratch / "results")
            audit(roads, lanes)
            if flags.peer_python:
                beside_valhalla(flags.peer_python, roads, lanes, places, scratch)


if __name__ == "__main__":
    main()
