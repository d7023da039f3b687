"""A service's reply that is one page of a layer, or an error, is not read as the layer."""

import gzip
import json

import pytest

from geodata.errors import InputError
from geodata.inputs.sources import local_source
from geodata.inputs.vector_files import read_all_layers

CAPPED = {"exceededTransferLimit": True}
NEXT = {"links": [{"rel": "self"}, {"rel": "next"}]}
TIMED_OUT = "runtime error: Query timed out"


def geojson(before=None, after=None, count=2, **columns):
    point = {"type": "Point", "coordinates": [8.5, 49.5]}
    features = [
        {"type": "Feature", "geometry": point, "bbox": [8, 49, 9, 50], "properties": columns}
    ] * count
    return json.dumps(
        {"type": "FeatureCollection", **(before or {}), "features": features, **(after or {})}
    )


def esri(**members):
    fields = [{"name": "n", "type": "esriFieldTypeInteger"}]
    features = [{"attributes": {"n": 1}, "geometry": {"x": 8.5, "y": 49.5}}] * 2
    head = {
        "geometryType": "esriGeometryPoint",
        "spatialReference": {"wkid": 4326},
        "fields": fields,
    }
    return json.dumps(head | members | {"features": features}, indent=2)


def gml(attributes, end=""):
    point = '<gml:Point srsName="EPSG:4326"><gml:pos>8.5 49.5</gml:pos></gml:Point>'
    member = f"<wfs:member><a:well><a:shape>{point}</a:shape></a:well></wfs:member>"
    spaces = 'xmlns:wfs="http://www.opengis.net/wfs/2.0" xmlns:gml="http://www.opengis.net/gml/3.2" xmlns:a="a"'
    return f'<?xml version="1.0"?><!-- <a> --><wfs:FeatureCollection {spaces} {attributes}>{member * 2}{end}</wfs:FeatureCollection>'


def osm(end=""):
    nodes = (
        f'<node id="{n}" lon="8.5" lat="49.5"><tag k="remark" v="a"/><tag k="name" v="b"/></node>'
        for n in (1, 2)
    )
    return f'<?xml version="1.0"?>\n<osm version="0.6"><note>ODbL</note>{"".join(nodes)}{end}</osm>'


def read(folder, name, text):
    (folder / name).write_bytes(
        gzip.compress(text.encode()) if name.endswith(".gz") else text.encode()
    )
    return read_all_layers(local_source(folder, name, "region.closures"))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.geojson", geojson(CAPPED), "only one page"),
        ("a.geojson", geojson({"properties": CAPPED}), "only one page"),
        ("a.geojson.gz", geojson(after=CAPPED), "only one page"),
        ("query", geojson(after={"bbox": [8, 49, 9, 50], "properties": CAPPED}, count=40_000), "only one page"),
        ("a.json", "\ufeff" + esri(**CAPPED), "only one page"),
        ("a.json", geojson({"numberMatched": 3}, {"numberReturned": 2}), "only one page"),
        ("a.json", geojson({"totalFeatures": 37}), "only one page"),
        ("a.json", geojson(after={"totalFeatures": 3}), "only one page"),
        ("a.json", geojson(after={"totalFeatures": 3, "numberMatched": "unknown", "numberReturned": 2}), "only one page"),
        ("a.json", geojson({"numberMatched": 3}), "only one page"),
        ("a.gml", gml('numberMatched="3"'), "only one page"),
        ("a.json", geojson(after=NEXT), "only one page"),
        ("a.gml", gml('numberMatched="3" numberReturned="2"'), "only one page"),
        ("a.gml", gml('numberMatched="unknown" numberReturned="2" next="more"'), "only one page"),
        ("a.gml", gml("", "<wfs:truncatedResponse/>"), "only one page"),
        ("a.json", '{"error": {"code": 400, "message": "Invalid query", "details": []}}', "Invalid query"),
        ("a.gml", "<ows:ExceptionReport><ows:ExceptionText>No such type</ows:ExceptionText></ows:ExceptionReport>", "No such type"),
        ("a.osm", osm(f"<remark> {TIMED_OUT} </remark>"), TIMED_OUT),
        ("a.json", json.dumps({"elements": [], "remark": TIMED_OUT}), TIMED_OUT),
    ],
    ids=lambda value: value[:12],
)  # fmt: skip
def test_a_part_or_an_error_is_refused(tmp_path, name, text, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read(tmp_path, name, text)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.geojson", geojson(**CAPPED, error={"code": 1}, remark=TIMED_OUT, numberMatched=3, numberReturned=2)),
        ("a.geojson", geojson({"remark": "Drawn in 2020", "properties": None})),
        ("a.json", esri(exceededTransferLimit=False)),
        ("a.json", geojson({"totalFeatures": 2}, totalFeatures=9)),
        ("a.json", geojson(after={"totalFeatures": "unknown"})),
        ("a.json", geojson(after={"numberMatched": 2, "numberReturned": 2} | NEXT)),
        ("a.gml", gml('numberMatched="2" numberReturned="2"')),
        ("a.gml", gml('numberMatched="unknown" numberReturned="2"')),
        ("a.osm", osm()),
    ],
    ids=lambda value: value[:12],
)  # fmt: skip
def test_a_whole_reply_is_read_whatever_its_columns_are_called(tmp_path, name, text):
    assert [len(layer) for layer in read(tmp_path, name, text)] == [2]
