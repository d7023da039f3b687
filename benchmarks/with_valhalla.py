"""Valhalla's side of `truck_routes`, in its own environment. It takes a PBF and a folder."""

import json
import subprocess
import sys
import time
from pathlib import Path

import valhalla
from valhalla import Actor, get_config

TRUCK = {"weight": 40, "height": 4, "width": 2.55, "length": 16.5, "axle_load": 10, "hazmat": True}
COSTING = {"costing": "truck", "costing_options": {"truck": TRUCK}}
BACK_STREETS = ("residential", "service_other")


def build(roads: str, scratch: Path) -> Actor:
    """Build the tiles, and open them with no limit on a request's size."""
    (scratch / "tiles").mkdir()
    config = get_config(tile_extract="", tile_dir=scratch / "tiles")
    config["service_limits"]["truck"]["max_matrix_location_pairs"] = 10**7
    config["service_limits"]["trace"]["max_shape"] = 10**6
    (scratch / "valhalla.json").write_text(json.dumps(config), encoding="utf-8")
    builder = Path(valhalla.__file__).parent / "bin" / "valhalla_build_tiles"
    subprocess.run(
        [builder, "-c", scratch / "valhalla.json", roads], check=True, capture_output=True
    )
    return Actor(config)


def trace(actor: Actor, line: dict[str, object]) -> dict[str, float]:
    """Valhalla's own seconds for a line, its km, and its km on back streets."""
    edges = actor.trace_attributes(COSTING | line | {"shape_match": "map_snap"})["edges"]
    back = (edge for edge in edges if edge["road_class"] in BACK_STREETS and edge["use"] != "ferry")
    return {
        "seconds": edges[-1]["end_node"]["elapsed_time"],
        "km": sum(edge["length"] for edge in edges),
        "back_km": sum(edge["length"] for edge in back),
    }


def compare(actor: Actor, line: list[list[float]]) -> dict[str, float]:
    """Our line beside Valhalla's between the same ends. Empty if it can find or follow none."""
    points = _places(line)
    try:
        trip = actor.route(COSTING | {"locations": [points[0], points[-1]]})["trip"]
        theirs = trace(actor, {"encoded_polyline": trip["legs"][0]["shape"]})
        ours = trace(actor, {"shape": points})
    except RuntimeError:
        return {}
    their_row = {f"their_{name}": value for name, value in theirs.items()}
    return ours | their_row | {"their_route_km": trip["summary"]["length"]}


def _places(lonlat: list[list[float]]) -> list[dict[str, float]]:
    return [{"lon": lon, "lat": lat} for lon, lat in lonlat]


def main() -> None:
    """Answer `asked.json` with `answer.json`."""
    roads, scratch = sys.argv[1], Path(sys.argv[2])
    asked = json.loads((scratch / "asked.json").read_text(encoding="utf-8"))
    started = time.perf_counter()
    actor = build(roads, scratch)
    built = time.perf_counter()
    for sources, targets in asked["matrices"]:
        actor.matrix(COSTING | {"sources": _places(sources), "targets": _places(targets)})
    times = {"tiles_s": built - started, "matrix_s": time.perf_counter() - built}
    answer = times | {"hauls": [compare(actor, line) for line in asked["lines"]]}
    (scratch / "answer.json").write_text(json.dumps(answer), encoding="utf-8")


if __name__ == "__main__":
    main()
