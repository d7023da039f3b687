"""Which lines of a file are track for freight, and where they meet."""

import pytest
import shapely

from geodata.errors import InputError
from geodata.inputs.sources import local_source
from geodata.inputs.toml_sections import MapLayer
from geodata.roads.road_graph import Links, components
from geodata.roads.tracks import read_tracks
from tests.geodata.toy import layer, osm_xml

RAIL = {"railway": "rail"}


def from_osm(folder, ways, marks=None, **keys):
    (folder / "rail.osm").write_text(osm_xml(ways, marks), "utf-8")
    return read_tracks(local_source(folder, "rail.osm", "rail.file"), MapLayer(**keys))


def from_layer(folder, lines, keys=None, **columns):
    (folder / "rail.json").write_text(layer(map(shapely.LineString, lines), **columns).to_json())
    keys = MapLayer(**{"file": "rail.json"} | (keys or {}))
    return read_tracks(local_source(folder, "rail.json", "rail.file"), keys)


def in_a_row(count):
    return [[(1000 * at, 0), (1000 * (at + 1), 0)] for at in range(count)]


def networks(tracks):
    links = Links.of(tracks)
    return components(links.start_node, links.end_node, links.node_count).max() + 1


def test_only_track_that_freight_trains_use_is_read(tmp_path):
    used = [{}, {"service": "spur"}, {"railway:traffic_mode": "mixed"}, {"railway": "narrow_gauge"}]
    others = [
        *({"railway": kind} for kind in ("tram", "subway", "light_rail", "disused", "platform")),
        *({key: "yes"} for key in ("disused", "railway:preserved")),
        {"railway:traffic_mode": "passenger"},
        {"usage": "tourism"},
    ]
    tags = [RAIL | each for each in used + others]
    tracks = from_osm(tmp_path, list(zip(in_a_row(len(tags)), tags, strict=True)))
    assert list(tracks.table["osm_id"]) == [1, 2, 3, 4]
    assert "4.0 km of track for freight" in tracks.notes[-1].text
    assert "railway=tram (1)" in tracks.notes[-1].text


@pytest.mark.parametrize(
    "columns",
    [
        {"railway": ["rail", "tram", None]},
        {"other_tags": ['"railway"=>"rail"', '"railway"=>"rail","disused"=>"yes"', None]},
        {"fclass": ["rail", "subway", "light_rail"]},
        {"STATUS": ["In service", "Out of service", "Abandoned"]},
        {"Traffic": ["Passenger and freight", "Passenger", "Passenger only"]},
        {"usage": ["Closed to passengers", "Closed", "Passengers, no freight"]},
        {"type": ["River bridge", "River", "Road"]},
        {"NET": ["M", "A", "Z"], "RROWNER1": ["NS", None, None]},
    ],
)
def test_a_layers_columns_tell_which_lines_are_left_out(tmp_path, columns):
    tracks = from_layer(tmp_path, in_a_row(3), **columns)
    assert tracks.lines.length_m.round().tolist() == [1000]


def test_a_filter_selects_lines_by_any_column_or_tag(tmp_path):
    where = {"where": {"operator": "NS"}}
    assert len(from_layer(tmp_path, in_a_row(3), where, OPERATOR=["NS", "CSX", "NS"]).table) == 2
    ways = zip(in_a_row(2), (RAIL | {"operator": "NS"}, RAIL), strict=True)
    assert len(from_osm(tmp_path, list(ways), **where).table) == 1


def test_a_feature_without_a_line_is_named(tmp_path):
    warning, _ = from_layer(tmp_path, [*in_a_row(1), []]).notes
    assert warning == ("warning", "rail.json: 1 feature without a line left out (rows 2).")


def test_a_road_file_without_railways_is_not_taken_for_track(tmp_path):
    with pytest.raises(InputError, match=r"holds no railway track\. Set file in \[rail\]"):
        from_layer(tmp_path, in_a_row(2), {"file": None}, name=["High Street", "Low Street"])
    with pytest.raises(InputError, match="holds no railway track"):
        from_osm(tmp_path, [(in_a_row(1)[0], {"highway": "primary"})])
    with pytest.raises(InputError, match=r"can use any of its lines: highway=primary \(1\)"):
        from_layer(tmp_path, in_a_row(1), highway=["primary"])


@pytest.mark.parametrize(
    ("gauges", "tracks", "count"),
    [
        (["1435", "1,435 mm", "standard"], 3, 1),
        (["1520", None, "1524"], 3, 1),
        (["1435", None, "1000"], 4, 2),
        (["1435", "1435;1000", "1000"], 4, 2),
    ],
)
def test_each_gauge_is_a_network_of_its_own(tmp_path, gauges, tracks, count):
    read = from_layer(tmp_path, in_a_row(3), gauge=gauges)
    assert (len(read.table), networks(read)) == (tracks, count)


def test_a_narrow_line_is_apart_even_where_no_gauge_is_stated(tmp_path):
    ways = zip(in_a_row(2), (RAIL, {"railway": "narrow_gauge", "gauge": "1000"}), strict=True)
    assert networks(from_osm(tmp_path, list(ways))) == 2


@pytest.mark.parametrize(
    ("north", "mark", "last_arm", "banned"),
    [
        (1000, {}, RAIL, 8),
        (100, {}, RAIL, 0),  # So shallow a meeting is a slip.
        (100, {"railway": "railway_crossing"}, RAIL, 8),
        (1000, {}, {"railway": "disused"}, 4),
    ],
)
def test_each_change_of_line_at_a_flat_crossing_is_banned(tmp_path, north, mark, last_arm, banned):
    ways = [
        ([(-1000, 0), (0, 0), (1000, 0)], RAIL),
        ([(-1000, -north), (0, 0)], RAIL),
        ([(0, 0), (1000, north)], last_arm),
    ]
    turns = from_osm(tmp_path, ways, {(0, 0): mark}).turns["roads"].tolist()
    assert len(turns) == banned
    assert [1, 2] not in turns
    assert ([3, 2] in turns) == bool(banned)
