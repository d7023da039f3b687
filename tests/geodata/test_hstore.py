import pyogrio
import pytest

from geodata.inputs.osm_features import parse_tags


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
