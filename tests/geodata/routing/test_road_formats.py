"""Random towns: every format gives the routes of a plain search, or names what it has lost."""

import itertools
import json
import random
import re
from xml.etree import ElementTree

import geopandas as gpd
import networkx as nx
import numpy as np
import osmnx
import pandas as pd
import pytest
import shapely

from geodata.population.coverage import Coverage
from geodata.region.settings import Region
from geodata.roads.road_graph import Links
from geodata.routing.roadside import Roadside
from geodata.routing.routes import find_routes
from geodata.routing.search_graph import RoadArcs
from geodata.routing.truck_network import network_for
from geodata.routing.weights import DrivingCosts, RoadExposure
from tests.geodata.roads.test_read import as_pbf, read
from tests.geodata.toy import layer, lonlat, osm_xml

SIZE = 6
ZONES = layer([shapely.box(-999, -999, 4000, 4000)], people=[50.0])
COVERAGE = Coverage.of(ZONES.geometry.to_numpy())
REGION = Region(roads="r", population="p", routing="shortest")
ROADSIDE = Roadside(REGION, pd.DataFrame(ZONES), ZONES[:0], pd.DataFrame())
# Each set of tags, and who may drive it as drawn and against that.
KINDS = [
    *[({}, "all", "all")] * 5,
    *[({"oneway": "yes"}, "all", "")] * 2,
    ({"oneway": "-1"}, "", "all"),
    ({"junction": "roundabout"}, "all", ""),
    ({"hgv:backward": "no"}, "all", ""),
    ({"maxweight": "7.5"}, "", ""),
    ({"hazmat": "no"}, "", ""),
    ({"highway": "footway"}, "", ""),
    ({"hazmat": "destination"}, "local", "local"),
    ({"motor_vehicle": "destination", "oneway": "yes"}, "local", ""),
    ({"highway": "service"}, "local", "local"),
]
# What some formats cannot hold, and the words by which their warning must name it.
LOSSES = {"gate": "gates", "turn": "turn restrictions", "motorway": "motorways with no oneway"}


class Town:
    """A crooked grid, with a through road all round it, and perhaps one thing that can be lost."""

    def __init__(self, seed, loss=None):
        rng = random.Random(seed)
        cells = itertools.product(range(SIZE), repeat=2)
        at = {c: tuple(500 * n + rng.randint(-150, 150) for n in c) for c in cells}
        self.ways, self.node_tags, self.restrictions, self.graph = [], {}, [], nx.DiGraph()
        for a, b in nx.grid_2d_graph(SIZE, SIZE).edges:
            is_rim = any(a[n] == b[n] in (0, SIZE - 1) for n in (0, 1))
            tags, *users = KINDS[0] if is_rim else rng.choice(KINDS)
            ends = at[a], at[b]
            middle = tuple(np.mean(ends, axis=0).tolist())
            self.ways.append(([ends[0], middle, ends[1]], {"highway": "primary"} | tags))
            for pair, user in zip((ends, ends[::-1]), users, strict=True):
                if user == "all":
                    self.graph.add_edge(*pair, km=np.hypot(*np.subtract(*pair)) / 1000)
        through = max(nx.strongly_connected_components(self.graph), key=len)
        self.sites = rng.sample(sorted(through), 8)
        if loss == "gate":
            self.node_tags[self.ways[0][0][1]] = {"barrier": "gate", "locked": "yes"}
        elif loss == "motorway":
            self.ways[0][1]["highway"] = "motorway"
        elif loss == "turn":
            turn = {"type": "restriction", "restriction": "no_left_turn"}
            self.restrictions.append(([1, at[0, 0], 2], turn))
        self.xml = osm_xml(self.ways, self.node_tags, restrictions=self.restrictions)

    def km(self, roads):
        """Between all sites, each of which stands on a junction."""
        network, _ = network_for(roads, Links.of(roads), REGION.truck(), prefer_designated=False)
        track, usable = roads.lines, np.flatnonzero(network.usable)
        places = np.array([lonlat(*site) for site in self.sites])
        points, lines = shapely.points(places), roads.table["geometry"].to_numpy()
        road = usable[shapely.STRtree(lines[usable]).nearest(points)]
        share = shapely.line_locate_point(lines[road], points, normalized=True)
        at_m = track.start_m[road] + share * track.length_m[road]
        joins = pd.DataFrame(places, columns=["lon", "lat"]).assign(at_m=at_m, stop=range(8))
        pairs = pd.DataFrame(itertools.permutations(range(8), 2), columns=["from_stop", "to_stop"])
        found = find_routes(
            RoadArcs.of(network, joins),
            network.bans,
            RoadExposure(roads, DrivingCosts.of(roads, REGION), ROADSIDE, COVERAGE, 100),
            pairs,
            most_routes=1,
        )
        return found["km"].tolist()


def elements(xml):
    for item in ElementTree.fromstring(xml):
        yield {
            "type": item.tag,
            "id": int(item.get("id")),
            **{axis: float(item.get(axis)) for axis in ("lon", "lat") if item.get(axis)},
            "nodes": [int(point.get("ref")) for point in item.iter("nd")],
            "members": [m.attrib | {"ref": int(m.get("ref"))} for m in item.iter("member")],
            "tags": {tag.get("k"): tag.get("v") for tag in item.iter("tag")},
        }


def out_geom(xml):
    places = dict(re.findall(r'<node id="(\d+)" ([^>]*)>', xml))
    xml = re.sub(r"<node .*\n", "", xml)
    return re.sub(r'<nd ref="(\d+)"', lambda nd: f"{nd[0]} {places[nd[1]]}", xml)


def saved(town, folder, monkeypatch):
    """The town in each format but plain XML, by the file's name."""
    (folder / "r.osm.pbf").write_bytes(as_pbf(folder, town.xml))
    (folder / "r.json").write_text(json.dumps({"elements": list(elements(town.xml))}))
    (folder / "geom.osm").write_text(out_geom(town.xml))
    gpd.read_file(folder / "source.osm", layer="lines").to_file(folder / "r.geojson")
    keys = {"highway", *(key for tags, *_ in KINDS for key in tags)}
    monkeypatch.setattr(osmnx.settings, "useful_tags_way", sorted(keys))
    for name, all_oneway in (("r.graphml", False), ("all_oneway.graphml", True)):
        monkeypatch.setattr(osmnx.settings, "all_oneway", all_oneway)
        graph = osmnx.graph_from_xml(folder / "source.osm", simplify=False, retain_all=True)
        osmnx.save_graphml(graph, folder / name)
    return ["r.osm.pbf", "r.json", "geom.osm", "r.geojson", "r.graphml", "all_oneway.graphml"]


@pytest.mark.parametrize("seed", range(12))
def test_no_route_passes_through_a_destination_only_road(tmp_path, seed):
    town = Town(seed)
    (tmp_path / "r.osm").write_text(town.xml)
    plain = [
        nx.dijkstra_path_length(town.graph, *pair, weight="km")
        for pair in itertools.permutations(town.sites, 2)
    ]
    assert town.km(read(tmp_path, "r.osm")) == pytest.approx(plain, abs=0.002)


@pytest.mark.filterwarnings("ignore:.*all_oneway", "ignore:.*OSM")
@pytest.mark.parametrize(("seed", "loss"), list(enumerate([None, None, *LOSSES])))
def test_every_format_gives_the_same_routes_or_names_its_loss(tmp_path, monkeypatch, seed, loss):
    town = Town(seed, loss)
    town.sites[:2] = town.ways[0][0][-1], town.ways[1][0][-1]  # On both sides of that corner
    files = saved(town, tmp_path, monkeypatch)
    expected, lossy = town.km(read(tmp_path, "source.osm")), set()
    for file in files:
        roads = read(tmp_path, file)
        if town.km(roads) != pytest.approx(expected, abs=0.002):
            lossy.add(file)
            assert any(level == "warning" and LOSSES[loss] in text for level, text in roads.notes)
    assert bool(lossy) == bool(loss)
    assert lossy.isdisjoint({"r.osm.pbf", "r.json"})
