"""Ways in batches, against what osmium gives for each way in Python."""

import numpy as np
import osmium
from osmium.osm.mutable import Node, Way

from geodata.roads import osm_ways
from geodata.roads.osm_ways import Ways, parse_tags, way_batches

AWKWARD = ["a b,c=d", "100%", "%20%", "line\nbreak\r\u2028", 'Ñ "道" 😀', "n1x2y3", "@", ""]


def test_batches_hold_the_same_tags_names_and_nodes(tmp_path, monkeypatch):
    monkeypatch.setattr(osm_ways, "_VERTICES_AT_ONCE", 7)
    places = {1: (-179.9999999, -0.0000001), 2: (0, 89.1234567), 2**40: (8.5, 49)}
    nodes = [[], [1], [1, 2, 2**40], [2, -5, 9, 1]] * 3
    tags = [{"name": text, "ref": "B 3", text: text, "note": "x"} for text in AWKWARD]
    tags += [{}, {"note": "x"}, {"name": "Mill Lane"}, {"ref": ""}]
    with osmium.SimpleWriter(tmp_path / "ways.osm.pbf") as writer:
        for number, place in places.items():
            writer.add_node(Node(id=number, location=place))
        for number, (refs, own) in enumerate(zip(nodes, tags, strict=True), start=-3):
            writer.add_way(Way(id=number, nodes=refs, tags=own))
    reader = osmium.FileProcessor(tmp_path / "ways.osm.pbf").with_locations()
    batches = list(
        way_batches(filter(lambda item: item.is_way(), reader), lambda key: key != "note")
    )
    table, first, node, lonlat = Ways.joined(batches)
    assert len(batches) > 2
    assert table["osm_id"].tolist() == list(range(-3, 9))
    assert table["name"].tolist() == [own.get("name") or own.get("ref", "") for own in tags]
    wanted = [{key: text for key, text in own.items() if key != "note"} for own in tags]
    assert list(map(parse_tags, table["tags"])) == wanted
    assert [part.tolist() for part in np.split(node, first[1:-1])] == nodes
    np.testing.assert_array_equal(lonlat, [places.get(at, (np.nan, np.nan)) for at in node])
