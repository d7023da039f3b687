"""Whatever a tag or a file holds, the parsers give a result or an `InputError`, and soon."""

import math
import random
from contextlib import suppress

import pytest
import shapely

from geodata.errors import InputError
from geodata.inputs.sources import local_source
from geodata.population.read import read_population
from geodata.region.settings import Region
from geodata.region.sources import local_sources
from geodata.roads import tag_values
from geodata.roads.access import Access, truck_access
from geodata.roads.read import read_roads
from geodata.roads.tags import merged_values
from geodata.roads.truck import Truck
from tests.fuzzing import ROUNDS, mutated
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


@pytest.mark.parametrize("file", ["r.osm", "r.graphml", "r.geojson"])
def test_damaged_road_files(tmp_path, file):
    ways = [([(0, 0), (100, 0), (200, 0)], STREET), ([(100, 0), (100, 90)], STREET)]
    whole = {
        "r.osm": osm_xml(ways, {(200, 0): {"barrier": "bollard"}}),
        "r.graphml": GRAPHML,
        "r.geojson": layer(
            [shapely.LineString(way) for way, _ in ways], oneway=["yes", "no"]
        ).to_json(),
    }[file].encode()
    rng, read = random.Random(4), 0
    for _ in range(25 * ROUNDS):
        (tmp_path / file).write_bytes(mutated(rng, whole, WORDS))
        with suppress(InputError):
            roads = read_roads(local_source(tmp_path, file, "roads"), None, None)
            read += len(roads.table) > 0
    assert read < 25 * ROUNDS


def test_damaged_population_tables(tmp_path):
    whole = (
        b'Census\nid;lon;lat;POP\n007;-83,01;40,5;"1.200"\nNA;-83,02;40,6;35\nx;-83,03;40,7;N/A\n'
    )
    region = Region(place="Ohio", population="p.csv", population_column="POP")
    rng, read = random.Random(5), 0
    for _ in range(25 * ROUNDS):
        (tmp_path / "p.csv").write_bytes(mutated(rng, whole, WORDS))
        with suppress(InputError):
            zones = read_population(
                local_sources(tmp_path, region, []), region, (-84, 39, -82, 41)
            ).zones
            assert zones["people"].between(0, 2e9).all()
            read += 1
    assert 0 < read < 25 * ROUNDS
