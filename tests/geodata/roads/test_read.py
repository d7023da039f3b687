import bz2
import gzip

import geopandas as gpd
import networkx as nx
import osmium
import osmnx
import pytest
import shapely

from geodata.errors import InputError
from geodata.inputs.sources import local_source
from geodata.region.settings import Region
from geodata.roads.read import check_roads, read_roads
from geodata.roads.road_graph import Links
from geodata.roads.truck import Truck
from geodata.routing.truck_network import network_for
from tests.geodata.toy import in_metres, layer, osm_xml

STREET = {"highway": "residential"}
# A two-way street, and from its middle a one-way street that leads north.
TEE = [
    ([(0, 0), (100, 0), (200, 0)], STREET | {"name": "Ñandú Street"}),
    ([(100, 0), (100, 50), (100, 100)], STREET | {"oneway": "yes"}),
]
TEE_MOVES = {
    ((0, 0), (100, 0)), ((100, 0), (0, 0)), ((100, 0), (200, 0)), ((200, 0), (100, 0)),
    ((100, 0), (100, 100)),
}  # fmt: skip


def read(folder, file, **keys):
    region = Region(roads=file, population="people.gpkg", **keys)
    return read_roads(local_source(folder, file, "roads"), region.roads_layer, region.oneway_column)


def moves(roads):
    """The ends of each road, in each direction that the default truck may drive."""
    network, _ = network_for(roads, Links.of(roads), Truck(), prefer_designated=False)
    ends = [
        tuple((round(x), round(y)) for x, y in shapely.get_coordinates(in_metres(line))[[0, -1]])
        for line in roads.table["geometry"]
    ]
    along, against = network.access.T > 0
    forward = {pair for pair, ok in zip(ends, along, strict=True) if ok}
    return forward | {pair[::-1] for pair, ok in zip(ends, against, strict=True) if ok}


def node_count(roads):
    return Links.of(roads).node_count


def as_pbf(folder, xml):
    (folder / "source.osm").write_text(xml, encoding="utf-8")
    with osmium.SimpleWriter(folder / "source.osm.pbf") as writer:
        for item in osmium.FileProcessor(folder / "source.osm"):
            writer.add(item)
    return (folder / "source.osm.pbf").read_bytes()


@pytest.mark.parametrize("kind", ["osm", "osm.gz", "osm.bz2", "osm.pbf", "negative ids"])
def test_osm_is_read_whatever_the_file_is_called(tmp_path, kind):
    xml = osm_xml(
        [*TEE, ([(0, 0), (0, 90)], {"highway": "footway"})], first_id=-99 if " " in kind else 1
    )
    data = as_pbf(tmp_path, xml) if kind == "osm.pbf" else xml.encode()
    packer = {"osm.gz": gzip.compress, "osm.bz2": bz2.compress}.get(kind, bytes)
    (tmp_path / "download").write_bytes(packer(data))
    roads = read(tmp_path, "download")
    assert moves(roads) == TEE_MOVES
    assert roads.table["name"].tolist() == ["Ñandú Street", "Ñandú Street", ""]
    assert "footway (1)" in roads.notes[0].text


def test_a_node_off_the_globe_leaves_a_gap(tmp_path):
    nodes = "".join(
        f'<node id="{number}" lon="{number / 1000}" lat="{lat}"/>'
        for number, lat in enumerate([1, 1, 95, 1, 1], start=1)
    )
    refs = "".join(f'<nd ref="{number}"/>' for number in range(1, 6))
    way = f'<way id="1">{refs}<tag k="highway" v="primary"/></way>'
    (tmp_path / "roads.osm").write_text(f'<osm version="0.6">{nodes}{way}</osm>', encoding="utf-8")
    roads = read(tmp_path, "roads.osm")
    assert shapely.get_coordinates(roads.table["geometry"])[:, 0].tolist() == [
        1e-3,
        2e-3,
        4e-3,
        5e-3,
    ]
    assert "lacks 1 node" in roads.notes[0].text


def test_a_missing_node_leaves_a_gap_and_not_a_shortcut(tmp_path):
    lines = osm_xml([([(x, 0) for x in range(0, 500, 100)], STREET)]).splitlines()
    (tmp_path / "r.osm").write_text("\n".join(x for x in lines if not x.startswith('<node id="3"')))
    roads = read(tmp_path, "r.osm")
    assert roads.lines.length_m == pytest.approx([100, 100], abs=0.1)
    assert "lacks 1 node" in roads.notes[0].text


@pytest.mark.parametrize(
    ("side_road", "left_open"),
    [("residential", set()), ("service", {((0, 0), (100, 0)), ((100, 0), (200, 0))})],
)
def test_a_bollard_closes_the_segments_beside_it_but_no_road_past_a_drive(
    tmp_path, side_road, left_open
):
    ways = [
        ([(x, 0) for x in range(0, 600, 100)], STREET),
        ([(100, 0), (100, 99)], {"highway": side_road}),
    ]
    bollards = {(x, 0): {"barrier": "bollard"} for x in (100, 300, 500)}
    (tmp_path / "r.osm").write_text(osm_xml(ways, bollards))
    eastward = {move for move in moves(read(tmp_path, "r.osm")) if move[0] < move[1]}
    assert eastward == {((400, 0), (500, 0)), *left_open}


@pytest.mark.parametrize("mark", ['action="delete"', 'visible="false"'])
def test_a_deleted_way_is_no_road(tmp_path, mark):
    xml = osm_xml([*TEE, ([(0, 0), (100, 100)], STREET)])
    (tmp_path / "r.osm").write_text(xml.replace('<way id="3"', f'<way id="3" {mark}'), "utf-8")
    assert moves(read(tmp_path, "r.osm")) == TEE_MOVES


@pytest.mark.parametrize(
    "text",
    [
        osm_xml(TEE).replace("</osm>", "<remark> runtime error: Query timed out </remark></osm>"),
        '{"elements": [], "remark": "runtime error: Query timed out"}',
    ],
    ids=["xml", "json"],
)
def test_a_reply_that_overpass_did_not_finish_is_refused(tmp_path, text):
    (tmp_path / "roads").write_text(text, "utf-8")
    with pytest.raises(InputError, match=r"reports an error in it.*Query timed out"):
        read(tmp_path, "roads")


def test_roads_across_the_180th_meridian_are_refused(tmp_path):
    line = shapely.LineString([(179.99, -16.8), (-179.99, -16.8)])
    gpd.GeoDataFrame(geometry=[line], crs=4326).to_file(tmp_path / "r.gpkg")
    with pytest.raises(InputError, match="both sides of the 180th meridian"):
        read(tmp_path, "r.gpkg")


@pytest.mark.parametrize("kind", ["osm", "pbf", "gz", "graphml", "text"])
def test_a_cut_off_file_is_an_error(tmp_path, kind):
    xml = osm_xml(TEE)
    data = {
        "osm": xml.encode(),
        "pbf": as_pbf(tmp_path, xml),
        "gz": gzip.compress(xml.encode()),
        "graphml": b"<graphml><graph><node id='1'/><node id='2'/></graph></graphml>",
        "text": b"These are not the roads that you are looking for.",
    }[kind]
    (tmp_path / "roads").write_bytes(data[:-12])
    with pytest.raises(InputError, match="roads: The file cannot be read"):
        read(tmp_path, "roads")


def osmnx_graph(folder, ways, monkeypatch, **options):
    keys = [*osmnx.settings.useful_tags_way, "hazmat", "hgv:backward"]
    monkeypatch.setattr(osmnx.settings, "useful_tags_way", keys)
    (folder / "source.osm").write_text(osm_xml(ways), encoding="utf-8")
    return osmnx.graph_from_xml(folder / "source.osm", **options)


@pytest.mark.parametrize(
    "change", [lambda graph: graph, osmnx.project_graph, osmnx.convert.to_undirected]
)
def test_graphml_gives_each_two_way_road_once(tmp_path, monkeypatch, change):
    osmnx.save_graphml(change(osmnx_graph(tmp_path, TEE, monkeypatch)), tmp_path / "r.graphml.gz")
    roads = read(tmp_path, "r.graphml.gz")
    assert (moves(roads), len(roads.table), node_count(roads)) == (TEE_MOVES, 3, 4)
    assert "has a tag for hazmat, hgv, maxweight, maxheight" in roads.notes[0].text


def test_a_ban_on_part_of_a_merged_edge_holds_for_all_of_it(tmp_path, monkeypatch):
    ways = [
        ([(0, 0), (100, 0)], STREET | {"hazmat": "designated"}),
        ([(100, 0), (200, 0)], STREET | {"hazmat": "no"}),
    ]
    osmnx.save_graphml(osmnx_graph(tmp_path, ways, monkeypatch), tmp_path / "r.graphml")
    assert moves(read(tmp_path, "r.graphml")) == set()


def test_a_one_sided_ban_in_graphml_keeps_its_side(tmp_path, monkeypatch):
    graph = osmnx_graph(
        tmp_path, [([(0, 0), (100, 0)], STREET | {"hgv:backward": "no"})], monkeypatch
    )
    for order in (list, reversed):
        shuffled = nx.MultiDiGraph(**graph.graph)
        shuffled.add_nodes_from(order(list(graph.nodes(data=True))))
        shuffled.add_edges_from(graph.edges(data=True))
        osmnx.save_graphml(shuffled, tmp_path / "r.graphml")
        assert moves(read(tmp_path, "r.graphml")) == {((0, 0), (100, 0))}


def write_lines(path, lines, crs=4326, **columns):
    layer(map(shapely.LineString, lines), **columns).to_crs(crs).to_file(path)


@pytest.mark.parametrize(
    ("file", "crs", "directions"),
    [
        ("r.gpkg", 25832, [False, True]),
        ("r.shp", 4326, ["B", "F"]),
        ("r.geojson", 4326, [None, "FT"]),
        ("r.gpkg", 3035, [0, 1]),
    ],
)
def test_a_line_that_ends_on_another_joins_it(tmp_path, file, crs, directions):
    write_lines(
        tmp_path / file, [[(0, 0), (200, 0)], [(100, 0.3), (100, 100)]], crs, DIR=directions
    )
    roads = read(tmp_path, file, oneway_column="dir")
    assert (moves(roads), node_count(roads)) == (TEE_MOVES, 4)


def test_lines_that_cross_meet_only_at_a_shared_vertex(tmp_path):
    ends = [[(-2000, 0), (2000, 0)], [(0, -2000), (0, 2000)]]
    write_lines(tmp_path / "bridge.gpkg", ends, 25832)
    write_lines(tmp_path / "crossroads.gpkg", [[a, (0, 0), b] for a, b in ends], 25832)
    assert node_count(read(tmp_path, "bridge.gpkg")) == 4
    assert node_count(read(tmp_path, "crossroads.gpkg")) == 5


CROSS = [[(-90, 0), (0, 0)], [(0, 0), (90, 0)], [(0, -90), (0, 0)], [(0, 0), (0, 90)]]


@pytest.mark.parametrize(
    ("columns", "nodes"),
    [
        ({"F_ZLEV": [0, 0, 0, 1], "T_ZLEV": [0, 0, 1, 0]}, 6),
        ({"F_ELEV": [0, 1, 0, 1], "T_ELEV": [1, 0, 1, 0]}, 5),
        ({"layer": [0, 0, 1, 1]}, 6),
        ({"tunnel": ["no", "no", "yes", "yes"]}, 6),
        ({"bridge": ["no", "no", "no", "yes"]}, 5),
    ],
)
def test_lines_meet_only_on_the_same_level(tmp_path, columns, nodes):
    write_lines(tmp_path / "r.gpkg", CROSS, 25832, **columns)
    assert node_count(read(tmp_path, "r.gpkg")) == nodes


@pytest.mark.parametrize(("height_m", "nodes"), [(0.4, 5), (6, 6)])
def test_heights_keep_an_overpass_apart(tmp_path, height_m, nodes):
    lines = [
        [(*point, 50 + height_m * (at > 1)) for point in line] for at, line in enumerate(CROSS)
    ]
    write_lines(tmp_path / "r.gpkg", lines, 25832)
    assert node_count(read(tmp_path, "r.gpkg")) == nodes


def test_gaps_and_crossings_with_no_junction_are_counted(tmp_path):
    lines = [
        [(0, 0), (100, 0)], [(101, 0), (300, 0)], [(50, 3), (50, 99)], [(20, 9), (20, 99)],
        [(200, -50), (200, 50)], [(250, -50), (250, 50)], [(300, 0), (302, 0)],
    ]  # fmt: skip
    write_lines(tmp_path / "r.gpkg", lines, bridge=[*"nnnnnyn"], oneway=["no"] * 7)
    gaps, crossings, _ = (note.text for note in read(tmp_path, "r.gpkg").notes)
    assert gaps.startswith("r.gpkg has 2 gaps where a line ends within 5 m")
    assert crossings.startswith("r.gpkg has 1 place where lines cross with no junction")


@pytest.mark.parametrize(
    ("columns", "count"),
    [
        ({"highway": ["primary", "motorway"], "oneway": ["no", None]}, 3),
        ({"highway": ["primary", None], "oneway": ["no", "no"]}, 2),
        ({"railway": [None, "rail"], "oneway": ["no", "no"]}, 2),
        ({"oneway": ["B", None]}, 2),
        ({"oneway": ["FT", None]}, 3),
    ],
)
def test_what_a_blank_cell_means_depends_on_the_other_lines(tmp_path, columns, count):
    write_lines(tmp_path / "r.gpkg", [[(0, y), (90, y)] for y in (0, 90)], **columns)
    assert len(moves(read(tmp_path, "r.gpkg"))) == count


def test_columns_named_as_osm_keys_restrict_a_line(tmp_path):
    columns = {
        "Highway": ["US 23", "footway", "primary", "primary"],
        "MAXWEIGHT": [0, 0, 7.5, 44],
        "oneway": ["yes", "yes", "yes", "-1"],
    }
    write_lines(tmp_path / "r.shp", [[(0, y), (9, y)] for y in (0, 10, 20, 30)], **columns)
    assert moves(read(tmp_path, "r.shp")) == {((0, 0), (9, 0)), ((9, 30), (0, 30))}


def test_a_direction_that_is_unknown_or_ambiguous_is_refused(tmp_path):
    write_lines(tmp_path / "r.gpkg", [[(0, y), (9, y)] for y in (0, 9)], oneway=["no", "T"])
    with pytest.raises(InputError, match=r"r.gpkg, row 2, column oneway: 'T' is not a direction"):
        read(tmp_path, "r.gpkg")
    with pytest.raises(InputError, match="Did you mean 'oneway'"):
        check_roads(local_source(tmp_path, "r.gpkg", "roads"), None, "onway")


def test_a_layer_of_polygons_holds_no_roads(tmp_path):
    layer([shapely.box(0, 0, 9, 9)]).to_file(tmp_path / "r.gpkg")
    with pytest.raises(InputError, match="holds no roads"):
        read(tmp_path, "r.gpkg")
