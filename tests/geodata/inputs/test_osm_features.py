import gzip

import osmium
import pyogrio
import pytest
import shapely

from geodata.errors import InputError
from geodata.inputs.features import read_layer
from geodata.inputs.osm_features import parse_tags
from geodata.inputs.sources import local_source
from geodata.inputs.toml_sections import MapLayer

RING, OPEN = (1, 2, 3, 1), (1, 2)
NODES = {4: {"amenity": "school;kindergarten", "ele": "120"}, 5: {"ele": "high", "addr:city": "X"}}
WAYS = [
    (RING, {"natural": "coastline", "place": "island"}),
    (OPEN, {"natural": "coastline"}),
    (RING, {"amenity": "school", "barrier": "fence"}),
    (RING, {"power": "plant"}),
    (RING, {"highway": "primary", "name": "Ring"}),
]


@pytest.fixture
def folder(tmp_path):
    def tags(own):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in own.items())

    text = '<osm version="0.6">'
    for n in range(1, 6):
        text += f'<node id="{n}" lon="8.0{n}" lat="50.0{n % 2}">{tags(NODES.get(n, {}))}</node>'
    for n, (nodes, own) in enumerate(WAYS, start=1):
        refs = "".join(f'<nd ref="{node}"/>' for node in nodes)
        text += f'<way id="{n}">{refs}{tags(own)}</way>'
    park = tags({"type": "multipolygon", "leisure": "park"})
    text += f'<relation id="1"><member type="way" ref="1" role="outer"/>{park}</relation></osm>'
    (tmp_path / "a.osm").write_text(text)
    (tmp_path / "a.osm.gz").write_bytes(gzip.compress(text.encode()))
    with osmium.SimpleWriter(str(tmp_path / "a.osm.pbf")) as writer:
        osmium.apply(str(tmp_path / "a.osm"), writer)
    return tmp_path


def dimensions(folder, where, layer=None, file="a.osm"):
    keys = MapLayer(file=file, where=where, layer=layer)
    features, _ = read_layer(local_source(folder, file, "file"), keys)
    return sorted(shapely.get_dimensions(features.shapes))


@pytest.mark.parametrize(
    ("where", "layer", "found"),
    [
        ({"natural": "coastline"}, None, [1, 1]),
        ({"natural": "coastline"}, "lines", [1, 1]),
        ({"place": "island"}, None, [2]),
        ({"Amenity": "School"}, None, [0, 2]),
        ({"amenity": "school"}, "points", [0]),
        ({"amenity": "school"}, "multipolygons", [2]),
        ({"barrier": "fence"}, None, [1]),
        ({"power": "plant"}, "areas", [2]),
        ({"name": "Ring"}, None, [1]),
        ({"leisure": "park"}, None, [2]),
        ({"ele": {"min": 100}}, None, [0]),
        ({"addr:city": "X"}, None, [0]),
        ({"osm_way_id": 4}, "multipolygons", [2]),
    ],
)
def test_any_tag_finds_its_points_lines_and_areas(folder, where, layer, found):
    assert dimensions(folder, where, layer) == found


@pytest.mark.parametrize("file", ["a.osm.gz", "a.osm.pbf", "a.gpkg"])
def test_other_forms_of_the_same_data(folder, file):
    points = pyogrio.read_dataframe(folder / "a.osm", layer="points")
    points.to_file(folder / "a.gpkg")
    assert dimensions(folder, {"amenity": "kindergarten", "osm_id": 4}, file=file) == [0]


@pytest.mark.parametrize(
    ("where", "layer", "message"),
    [
        ({"natrual": "coastline"}, None, "has the tag 'natrual'. Did you mean 'natural'"),
        ({"natural": "coast"}, None, "Did you mean 'coastline'"),
        ({"natural": "coastline"}, "line", "Did you mean 'lines'"),
        (None, None, "Choose by tag"),
    ],
)
def test_a_filter_that_finds_nothing_says_why(folder, where, layer, message):
    with pytest.raises(InputError, match=message):
        dimensions(folder, where, layer)


def test_tags_come_back_as_they_were_before_gdal_packed_them(tmp_path):
    tags = {"hazmat:water": "no", "inscription": 'a "b"=>"c", d\\', "name:pl": "Łódź"}
    xml = "".join(f"<tag k='{key}' v='{value}'/>" for key, value in tags.items())
    path = tmp_path / "a.osm"
    path.write_text(f"<osm version='0.6'><node id='1' lon='8' lat='50'>{xml}</node></osm>", "utf-8")
    (text,) = pyogrio.read_dataframe(path, layer="points")["other_tags"]
    assert parse_tags(text) == tags


@pytest.mark.parametrize(
    ("text", "tags"),
    [
        ("", {}),
        (r'"a"=>"say \"b\"=>\"c\", d\\", "e" => ""', {"a": 'say "b"=>"c", d\\', "e": ""}),
        ('"a"=>NULL,"b"=>"1","maxweight"=>"7', {"b": "1"}),
    ],
)
def test_escapes_nulls_and_a_cut_off_end(text, tags):
    assert parse_tags(text) == tags
