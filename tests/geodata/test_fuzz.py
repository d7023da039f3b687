"""Damaged tags and files give a result or an `InputError`. Restyled files give the same result."""

import math
import random
from contextlib import suppress

import pandas as pd
import pytest
import shapely

from geodata.errors import InputError
from geodata.inputs.sources import local_source
from geodata.population.read import read_population
from geodata.region.settings import Region
from geodata.region.sources import local_sources
from geodata.roads import tag_values
from geodata.roads.access import Access, truck_access
from geodata.roads.osm_tags import merged_values
from geodata.roads.read import read_roads
from geodata.roads.truck import Truck
from tests.fuzzing import ROUNDS, mutated, restyled_csv, restyled_json, restyled_xml
from tests.geodata.toy import layer, osm_xml

KEYS = (
    "hazmat",
    "hazmat:B",
    "hazmat:tunnel_cat",
    "hgv",
    "access",
    "maxweight",
    "maxheight",
    "oneway",
    "node:barrier",
)
QUALIFIERS = ("", "", ":conditional", ":lanes", ":forward", ":", ":conditional:lanes")
PIECES = (
    "no", "yes", "destination", "@", " @ ", ";", "|", " & ", "(", ")", " ", "weight>", "height >=", " and ", "7.5", "13'", '6"',
    "t", "lbs", "ft", ",", ".", "-", "9" * 400, "\u0663", "\u00b2", "\0", "[", "]", "'", "\\ud800", "\\x", "1e9", "\n",
)  # fmt: skip


def test_any_tag_gets_a_verdict():
    rng = random.Random(3)
    for _ in range(3000 * ROUNDS):
        text = "".join(rng.choices(PIECES, k=rng.randint(0, 8)))
        verdict = truck_access(
            {rng.choice(KEYS) + rng.choice(QUALIFIERS): text}, Truck(), "forward"
        )
        assert verdict.access == Access.CLOSED or not verdict.unreadable
        for size in (tag_values.parse_tonnes(text), tag_values.parse_metres(text)):
            assert (
                size is None
                or 0 <= size < 1e40
                or (size == math.inf and not any(map(str.isdigit, text)))
            )
        assert all(
            value.encode() is not None
            for value in merged_values(f"['{text}']") + merged_values(f"[{text}]")
        )


@pytest.mark.parametrize("piece", [" ", "(", "9", "9 ", "@", "[", "-", "a ", "no@("])
def test_a_long_tag_does_not_stall_a_parser(piece):
    """With patterns that backtrack, some of these would take years."""
    run = piece * 20_000
    for text in (f"x{run}x", f"no @ (weight > 1{run}(", f"x{run}'1"):
        for key in ("hgv:conditional", "maxheight", "maxweight"):
            assert truck_access({key: text}, Truck(), "forward").access in (
                Access.CLOSED,
                Access.OPEN,
            )
        assert truck_access({"maxheight": text}, Truck(), "forward").unreadable
    assert merged_values(f"[{run}]")


STREET = {"highway": "residential", "maxweight": "7.5"}
GRAPHML = """<?xml version="1.0" encoding="utf-8"?><graphml>
<key id="x" attr.name="x"/><key id="y" attr.name="y"/><key id="g" attr.name="geometry"/><key id="c" attr.name="crs"/>
<key id="o" attr.name="osmid"/><key id="h" attr.name="highway"/><graph edgedefault="directed"><data key="c">epsg:4326</data>
<node id="1"><data key="x">8.1</data><data key="y">49.1</data></node><node id="2"><data key="x">8.2</data><data key="y">49.2</data></node>
<edge source="1" target="2"><data key="o">[5, 6]</data><data key="h">trunk</data><data key="g">LINESTRING (8.1 49.1, 8.2 49.2)</data></edge>
<edge source="2" target="1"><data key="o">7</data></edge></graph></graphml>"""
WORDS = (
    "nan",
    "inf",
    "1e999",
    "-1",
    "0",
    "9" * 30,
    "POINT",
    "EMPTY",
    "null",
    "[]",
    "undirected",
    "1,234",
    "N/A",
    "lat",
)


WAYS = [([(0, 0), (100, 0), (200, 0)], STREET), ([(100, 0), (100, 90)], STREET)]
LINES = layer([shapely.LineString(way) for way, _ in WAYS], oneway=["yes", "no"])
ROAD_FILES = {
    "r.osm": osm_xml(WAYS, {(200, 0): {"barrier": "bollard"}}).encode(),
    "r.graphml": GRAPHML.encode(),
    "r.geojson": LINES.to_json().encode(),
}
CENSUS = b'Census\nid;lon;lat;POP\n007;-83,01;40,5;"1.200"\nNA;-83,02;40,6;35\nx;-83,03;40,7;N/A\n'


def roads_in(folder, file, data):
    (folder / file).write_bytes(data)
    return read_roads(local_source(folder, file, "roads"), None, None).table


def zones_in(folder, data):
    (folder / "p.csv").write_bytes(data)
    region = Region(place="Ohio", population="p.csv", population_column="POP")
    return read_population(local_sources(folder, region, []), region, (-84, 39, -82, 41)).zones


@pytest.mark.parametrize("file", ROAD_FILES)
def test_a_restyled_road_file_gives_the_same_roads(tmp_path, file):
    rng, restyled = random.Random(6), restyled_json if "json" in file else restyled_xml
    clean = roads_in(tmp_path, file, ROAD_FILES[file])
    assert len(clean)
    for _ in range(8 * ROUNDS):
        roads = roads_in(tmp_path, file, restyled(rng, ROAD_FILES[file]))
        pd.testing.assert_frame_equal(roads, clean)


@pytest.mark.parametrize("file", ROAD_FILES)
def test_damaged_road_files(tmp_path, file):
    rng, read, rounds = random.Random(4), 0, 50 * ROUNDS
    for _ in range(rounds):
        with suppress(InputError):
            roads = roads_in(tmp_path, file, mutated(rng, ROAD_FILES[file], WORDS))
            assert (abs(shapely.get_coordinates(roads["geometry"].to_numpy())) <= (180, 90)).all()
            read += len(roads) > 0
    assert 0.05 < read / rounds < 0.9


def test_a_restyled_population_table_gives_the_same_people(tmp_path):
    rng, clean = random.Random(7), zones_in(tmp_path, CENSUS)
    assert clean["people"].tolist() == [1200, 35, 0]
    for _ in range(12 * ROUNDS):
        pd.testing.assert_frame_equal(zones_in(tmp_path, restyled_csv(rng, CENSUS, ";")), clean)


def test_damaged_population_tables(tmp_path):
    rng, read, rounds = random.Random(5), 0, 25 * ROUNDS
    for _ in range(rounds):
        with suppress(InputError):
            assert zones_in(tmp_path, mutated(rng, CENSUS, WORDS))["people"].between(0, 2e9).all()
            read += 1
    assert 0.1 < read / rounds < 0.9
