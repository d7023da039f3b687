"""Check routes by rail, and time a study with them: `python -m benchmarks.rail [REGION...]`.

On `columbus` and `rhine-neckar`, trains' km are compared with a plain search, and people with an
exact overlay. On `ohio`, a study is refreshed and solved with and without rail. Every siding and
terminal is assumed.
"""

import itertools
import json
import resource
import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import networkx as nx
import numpy as np
import osmium
import pandas as pd
import pyproj
import shapely

from benchmarks import region_reference as reference
from benchmarks.region_speed import refresh, timed
from benchmarks.region_studies import REGIONS, with_keys
from warehouse.connection import reading
from warehouse.queries import region
from warehouse.tables.region import SNAPSHOTS

TOLERANCE, MOST_SLOWDOWN = 0.02, 1.5
SAMPLED_LANES = 60
BAND_M, SITE_RADIUS_M, REVERSAL_KM = 800, 2000, 5
PRICES = {"haul_cost": 0.036, "transload_cost": 15.3, "payload_t": 80, "factor": 0.5}
TRACKS = {
    "columbus": REGIONS / "columbus/columbus.osm.pbf",
    "rhine-neckar": REGIONS / "rhine-neckar/rail.geojson",
    "ohio": REGIONS / "ohio/rail.geojson",
}


def raw_tracks(path: Path) -> list[shapely.LineString]:
    """The lines of a layer, or the ways of an OSM file that are tagged railway=rail."""
    if path.suffix != ".pbf":
        lines = gpd.read_file(path).geometry
        # A line may end on another between two of its vertices.
        return list(shapely.snap(lines, shapely.union_all(lines.boundary), 4e-6))
    ways = (way for way in osmium.FileProcessor(path).with_locations() if way.is_way())
    railways = (way for way in ways if way.tags.get("railway") == "rail")
    return [shapely.LineString([(node.lon, node.lat) for node in way.nodes]) for way in railways]


def with_rail(study: Path, copy: Path, tracks: Path, reach_m: float, terminals: int) -> Path:
    """A copy of a study whose sites near a track have sidings, or if far apart terminals."""
    sites = pd.read_csv(with_keys(study, copy) / "sites.csv")
    points = gpd.GeoSeries.from_xy(sites["lon"], sites["lat"], crs=4326)
    lines = gpd.GeoSeries(raw_tracks(tracks), crs=4326).to_crs(crs := points.estimate_utm_crs())
    points = points.to_crs(crs)
    near = points[points.distance(lines.union_all()) <= reach_m]
    chosen = [near.index[0]]
    while len(chosen) < terminals:
        chosen.append(near.distance(near[chosen].union_all()).idxmax())
    sites.loc[near.index, "rail"], sites.loc[chosen, "rail"] = "siding", "terminal"
    sites.to_csv(copy / "sites.csv", index=False)
    keys = "".join(
        f"{key} = {json.dumps(v)}\n" for key, v in {"file": str(tracks), **PRICES}.items()
    )
    with (copy / "study.toml").open("a", encoding="utf-8") as file:
        file.write(f"\n[rail]\n{keys}")
    print(f"  {len(near) - terminals} sidings and {terminals} terminals among {len(sites)} sites")
    return copy


class PlainSearch:
    """Dijkstra's search from vertex to vertex of the raw tracks, with or without their rules."""

    def __init__(self, lines: list[shapely.LineString]) -> None:
        self.graph = nx.Graph()
        for start, end in (pair for line in lines for pair in itertools.pairwise(line.coords)):
            if start != end:
                self.graph.add_edge(start, end, km=_km(start, end))

    def join(self, place: reference.Place) -> None:
        """Put a place on the nearest segment, which is cut there."""
        segments, stretch = list(self.graph.edges), [np.cos(np.radians(place[1])), 1]
        flat, point = shapely.linestrings(np.array(segments) * stretch), np.multiply(place, stretch)
        at = shapely.distance(flat, shapely.Point(point)).argmin()
        foot = tuple(
            np.divide(shapely.shortest_line(flat[at], shapely.Point(point)).coords[0], stretch)
        )
        ends = segments[at]
        foot = next((end for end in ends if _km(end, foot) < 1e-5), foot)
        if foot not in ends:
            self.graph.remove_edge(*ends)
            self.graph.add_edges_from((end, foot, {"km": _km(end, foot)}) for end in ends)
        self.graph.graph[place] = foot

    def km(
        self, pairs: list[tuple[reference.Place, reference.Place]], *, by_rules: bool
    ) -> list[float]:
        """The length between pairs of joined places, with their straight lines to the track."""
        moves, foot = nx.DiGraph(), self.graph.graph
        for node in self.graph:
            bearing = {other: reference.GEOD.inv(*node, *other)[0] for other in self.graph[node]}
            apart = {
                (a, b): abs((bearing[a] - bearing[b] + 180) % 360 - 180)
                for a, b in itertools.permutations(bearing, 2)
            }
            widest = {a: max((apart[a, b] for b in bearing if b != a), default=0) for a in bearing}
            is_crossing = (
                len(bearing) > 3 and min(widest.values()) > 155 and min(apart.values()) > 12
            )
            for (a, b), angle in apart.items():
                km = self.graph[node][b]["km"]
                penalty = REVERSAL_KM * (by_rules and len(bearing) > 2 and angle < 80)
                if not (by_rules and is_crossing and angle < widest[a]):
                    moves.add_edge((a, node), (node, b), km=km, effort=km + penalty)
        for place in {place for pair in pairs for place in pair}:
            spur = _km(place, foot[place])
            for other, edge in self.graph[foot[place]].items():
                km = spur + edge["km"]
                moves.add_edge(("from", place), (foot[place], other), km=km, effort=km)
                moves.add_edge((other, foot[place]), ("to", place), km=spur, effort=spur)
        paths = (nx.shortest_path(moves, ("from", a), ("to", b), "effort") for a, b in pairs)
        return [nx.path_weight(moves, path, "km") for path in paths]


def people_near_way(line: shapely.LineString, terminals: list, zones: gpd.GeoDataFrame) -> float:
    """Overlay the zones with a way's band and the circles round its terminals, as one area."""
    local = f"+proj=tmerc +lon_0={line.centroid.x} +lat_0={line.centroid.y} +ellps=WGS84"
    project = pyproj.Transformer.from_crs(4326, local, always_xy=True).transform
    shapes = shapely.transform([line, *map(shapely.Point, terminals)], project, interleaved=False)
    area = shapely.union_all(shapely.buffer(shapes, [BAND_M] + [SITE_RADIUS_M] * len(terminals)))
    near = zones.iloc[zones.sindex.query(line.envelope.buffer(0.05))].to_crs(local)
    flat = near.make_valid()
    return float((near["people"] * flat.intersection(area).area / flat.area).sum())


def compare(name: str, folder: Path) -> list[str]:
    """Print how a sample of the lanes by rail differs from the plain answers. Return any misses."""
    study = with_rail(REGIONS / name / "study", folder / name, TRACKS[name], 400, 4)
    print(f"  refresh: {refresh(study, study / 'results')}")
    with reading(study / "results") as con:
        (snapshot_id,) = SNAPSHOTS.select(con)["snapshot_id"]
        lanes = region.read_lanes(con, snapshot_id).query("mode == 'rail'")
        sample = lanes.sample(min(SAMPLED_LANES, len(lanes)), random_state=0)
        routes = region.read_route_book(con, snapshot_id, sample, all_roads=False)
        zones = gpd.GeoDataFrame(region.read_population(con, snapshot_id), crs=4326)
    places = dict(
        zip(routes.site_lonlat.index, map(tuple, routes.site_lonlat.to_numpy()), strict=True)
    )
    trains = routes.legs().query("mode == 'rail'")
    search = PlainSearch(raw_tracks(TRACKS[name]))
    for site in sorted({*trains["from"], *trains["to"]}):
        search.join(places[site])
    pairs = [(places[start], places[end]) for start, end in trains[["from", "to"]].to_numpy()]
    ends = sample[["from_terminal", "to_terminal"]].to_numpy()
    transloads = sample["transloads"].sum()
    people = [
        people_near_way(line, [places[site] for site in terminals if site], zones)
        for line, terminals in zip(routes.lines(len(sample)), ends, strict=True)
    ]
    print(f"  {len(sample)} of {len(lanes):,} lanes by rail, with {transloads} transloads:")
    _difference(
        "km, against a search without rules", trains["km"], search.km(pairs, by_rules=False)
    )
    worst = {
        "km": _difference(
            "km, against one with them", trains["km"], search.km(pairs, by_rules=True)
        ),
        "people": _difference("people, against an overlay", sample["people"], people),
    }
    return [
        f"{name}: {what} differ by {share:.1%}."
        for what, share in worst.items()
        if share > TOLERANCE
    ]


def time_ohio(folder: Path) -> list[str]:
    """Print the processor time of a refresh and a solve with and without rail. Return any miss."""
    study, seconds = REGIONS / "ohio/study-needs", []
    by_rail = with_rail(study, folder / "rail", TRACKS["ohio"], 2000, 6)
    for copy in (with_keys(study, folder / "road"), by_rail):
        each = [_processor_s(command, copy) for command in ("refresh", "solve")]
        print(f"  {copy.name}: refresh {each[0]:.1f} s, solve {each[1]:.1f} s")
        seconds.append(sum(each))
    print(f"  with rail it takes {seconds[1] / seconds[0]:.2f} times as long")
    print(f"  report: {_processor_s('report', by_rail):.1f} s")
    is_slow = seconds[1] > MOST_SLOWDOWN * seconds[0]
    return [f"ohio: it should take at most {MOST_SLOWDOWN} times as long."] if is_slow else []


def _km(start: reference.Place, end: reference.Place) -> float:
    return reference.GEOD.inv(*start, *end)[2] / 1000


def _difference(title: str, found: pd.Series, expected: list[float]) -> float:
    shares = np.abs(found.to_numpy() / expected - 1)
    within = f"{(shares <= TOLERANCE).sum()} within {TOLERANCE:.0%}"
    print(f"    {title}: median {np.median(shares):.3%}, worst {shares.max():.3%}, {within}")
    return float(shares.max())


def _processor_s(*words: str | Path) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    timed(*words)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main() -> None:
    """Run the regions that are named, or all three."""
    misses = []
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or TRACKS:
            print(name)
            misses += time_ohio(Path(folder)) if name == "ohio" else compare(name, Path(folder))
    if misses:
        raise SystemExit("\n".join(misses))


if __name__ == "__main__":
    main()
