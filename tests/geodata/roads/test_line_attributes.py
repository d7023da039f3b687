"""Lines that are no roads, roads that are not there all year, and tags that a release lacked."""

import pandas as pd
import pytest
import shapely

from geodata.errors import InputError
from geodata.region.differences import as_read_by, road_changes
from geodata.roads.access import Access, truck_access
from geodata.roads.truck import Truck
from tests.geodata.roads.test_read import moves, read
from tests.geodata.toy import layer, osm_xml


def lines(folder, file="r.geojson", **columns):
    """A layer of parallel lines, 100 m apart, with one for each value of the columns."""
    count = len(next(iter(columns.values())))
    shapes = [shapely.LineString([(0, 100 * n), (500, 100 * n)]) for n in range(count)]
    save = "to_parquet" if file.endswith("parquet") else "to_file"
    getattr(layer(shapes, **columns), save)(folder / file)
    return read(folder, file)


def driven(roads):
    return sorted({start[1] // 100 for start, _ in moves(roads)})


@pytest.mark.parametrize(
    ("column", "road", "others"),
    [
        ("class", "primary", ["standard_gauge", "footway", "cycleway", "steps", "track"]),
        ("TYPE", "A Road", ["Railway", "Multi Track Railway", "Canal", "Footpath", "Ferry Route"]),
        ("FEAT_TYPE", "Road over railway", ["Rail road", "River", "Shared-use path", "Trail"]),
        ("formOfWay", "Single Track Road", ["walkway", "pedestrianZone", "Pedestrian street"]),
        ("highway", "I-70", ["railway", "rail", "river", "footpath"]),
        ("MTFCC", "S1400", ["R1011", "H3010", "S1710", "S1820", "L4020", "P0001"]),
        ("Objektart", "Straße", ["Eisenbahn", "Fußweg", "Fähre"]),
        ("what", "road", ["railway", "waterway", "footpath"]),
    ],
)
def test_no_truck_drives_on_what_a_layer_calls_something_else(tmp_path, column, road, others):
    assert driven(lines(tmp_path, **{column: [road, *others]})) == [0]


@pytest.mark.parametrize(
    "columns",
    [
        {"name": ["Canal", "Road"]},
        {"street": ["River", "Service"]},
        {"type": ["Ave", "Trail"]},
        {"crosses": ["railway", "road"]},
        {"bike_class": ["cycle path", "none"]},
        {"class": ["Metro arterial", "Street with cycle lane"]},
        {"osm_id": ["1", "2"], "highway": ["primary"] * 2, "type": ["rail", ""]},
    ],
)
def test_names_and_things_beside_a_road_leave_it_a_road(tmp_path, columns):
    assert driven(lines(tmp_path, **columns)) == [0, 1]


def test_a_layer_s_railways_and_rivers_are_obstacles(tmp_path):
    roads = lines(tmp_path, kind=["road", "railway", "river", "footpath"])
    assert roads.landmarks["kind"].tolist() == ["railway", "river"]
    assert any("3 lines left out" in text for _, text in roads.notes)


def test_a_graph_of_railways_holds_no_roads(tmp_path):
    keys = "".join(f'<key id="{key}" attr.name="{key}"/>' for key in ("x", "y", "railway"))
    nodes = "".join(
        f'<node id="{n}"><data key="x">8.{n}</data><data key="y">49</data></node>' for n in (1, 2)
    )
    edge = '<edge source="1" target="2"><data key="railway">rail</data></edge>'
    (tmp_path / "r.graphml").write_text(f"<graphml>{keys}<graph>{nodes}{edge}</graph></graphml>")
    with pytest.raises(InputError, match="holds no roads"):
        read(tmp_path, "r.graphml")


@pytest.mark.parametrize(
    ("file", "columns"),
    [
        ("r.parquet", {"connectors": [[{"connector_id": "c", "at": 0.0}]] * 2}),
        ("r.shp", {"access_res": ["", '[{"access_type": "denied"}]']}),
        ("r.geojson", {"subtype": ["road", "rail"]}),
    ],
)
def test_overture_s_segments_are_refused_by_name(tmp_path, file, columns):
    with pytest.raises(InputError, match=r"Overture's segments.*\.osm\.pbf"):
        lines(tmp_path, file, **{"class": ["primary", "unknown"]}, **columns)


@pytest.mark.parametrize(
    ("key", "shut", "all_year"),
    [
        ("ice_road", ["yes", "no & yes"], ["no"]),
        ("winter_road", ["yes"], ["N"]),
        ("dry_weather_only", ["yes"], ["no"]),
        ("surface", ["ice", "snow"], ["gravel"]),
        ("seasonal", ["yes", "winter", "dry_season"], ["no", "spring;summer;fall;winter"]),
        ("seasonal:winter", ["no"], ["yes"]),
        (
            "opening_hours",
            ["May-Oct", "Apr 15-Oct 31 08:00-18:00", "24/7; Nov 01-Mar 31 off", "Jan,Feb off"],
            [
                "Mo-Su 07:00-23:00",
                "Apr-Oct 06:00-22:00; Nov-Mar 07:00-18:00",
                "Mo-Fr 07:00-19:00, Jun-Aug Sa 08:00-12:00",
                "24/7; Dec 24-Jan 01 off; Nov-Mar Su off",
                "Jan 01,May 01,Dec 25 off",
                '"on market days"',
            ],
        ),
    ],
)
def test_a_road_that_is_shut_for_a_season_is_closed(key, shut, all_year):
    closed = [
        value
        for value in (*shut, *all_year)
        if truck_access({"highway": "primary", key: value}, Truck(), "forward")
        == (Access.CLOSED, key, 0)
    ]
    assert closed == shut


def test_tags_that_a_release_did_not_read_are_no_retagging(tmp_path):
    def roads(**tags):
        way = [(0, 0), (100, 0), (200, 0)], {"highway": "primary"} | tags
        gate = {"barrier": "gate"} | {key: tags[key] for key in tags.keys() & {"seasonal"}}
        (tmp_path / "r.osm").write_text(osm_xml([way], {(100, 0): gate}))
        return pd.DataFrame(read(tmp_path, "r.osm").table).assign(highway="primary")

    new = ["seasonal", "ice_road", "opening_hours", "maxspeed:forward", "maxspeed:hgv:backward"]
    new += ["maxspeed:type", "source:maxspeed", "zone:traffic", "maxspeed:conditional"]
    before, after = roads(), roads(**dict.fromkeys(new, "30"))
    assert len(road_changes(before, after))
    assert road_changes(as_read_by(2, before), as_read_by(2, after)).empty
    assert len(road_changes(before, as_read_by(2, roads(**{"maxspeed:hgv": "30"}))))
