import pandas as pd
import pytest
import shapely

from tests.geodata.toy import bypass, in_metres, lonlat
from warehouse.queries import region

NAME = 'O\'Brien "&" Sons; --'


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    toy = bypass(tmp_path_factory.mktemp("region"), hazmat="no", name="High Street")
    toy.sites |= {NAME: (500, 0), "C": (1000, 900), "D": (5000, 900)}
    toy.haul("A", "B", "rubble", dangerous=False)
    for start, end in [(NAME, "B"), ("C", "B"), ("D", "A"), ("D", NAME), ("D", "C")]:
        toy.haul(start, end)
    toy.refresh()
    return toy


def test_a_line_is_the_material_s_own_or_else_the_pair_s_or_else_none(toy):
    lanes = pd.DataFrame(
        [
            ("A", "B", "main", "rubble"),
            ("A", "B", "ferry", "acid"),
            (NAME, "B", "main", "acid"),
            ("A", "B", "main", "acid"),
            ("B", "A", "main", ""),
        ],
        columns=["from", "to", "route", "material"],
        index=[7, 7, 3, 9, 1],
    )
    lines = toy.read(lambda con, snapshot_id: region.read_route_lines(con, snapshot_id, lanes))
    assert lines.index.equals(lanes.index)
    assert [line and round(in_metres(line).length) for line in lines] == [
        6000,
        None,
        9500,
        10_000,
        None,
    ]


def test_the_roads_come_once_each_with_their_class_and_name(toy):
    roads = toy.read(region.read_roads)
    assert roads["name"].tolist() == ["", "High Street", "", "Bypass"]
    assert set(roads["highway"]) == {"secondary"}
    assert [round(in_metres(line).length) for line in roads["geometry"]] == [1000, 4000, 1000, 8000]


def test_the_sources_are_listed(toy):
    sources = toy.read(region.read_sources)
    assert list(sources) == ["kind", "source", "sha256", "date", "credit", "as_of"]
    assert sources[["kind", "source"]].to_numpy().tolist() == [
        ["roads", "roads.osm"],
        ["population", "people.geojson"],
    ]


@pytest.mark.parametrize(
    ("start", "end", "material", "roads"),
    [
        ("A", "B", "acid", [1, 4, 3]),
        ("A", "B", "rubble", [1, 2, 3]),
        (NAME, "B", "acid", [1, 4, 3]),
        ("C", "B", "", [4, 3]),
        ("D", NAME, "", [-4, -1]),
        ("D", "C", "", [-4]),
        ("B", "A", "", []),
    ],
)
def test_analysts_can_spell_out_any_route_in_sql(toy, start, end, material, roads):
    query = "SELECT if(is_against, -road_id, road_id) FROM route_roads(?, ?, load := ?)"
    assert [road for (road,) in toy.sql(query, start, end, material)] == roads


def test_each_lane_is_drawn_alike_from_its_own_roads_and_from_all(toy):
    def draw(con, snapshot_id):
        lanes = region.read_lanes(con, snapshot_id)
        whole = region.read_route_book(con, snapshot_id, lanes)
        own = [
            region.read_route_book(con, snapshot_id, lanes[at : at + 1], all_roads=False)
            for at in range(len(lanes))
        ]
        return whole.lines(len(lanes)), [book.lines(1)[0] for book in own], whole, own

    from_all, from_own, whole, own = toy.read(draw)
    assert shapely.equals_exact(from_all, from_own, 1e-10).all()
    assert min(len(book.roads) for book in own) < len(whole.roads)


def test_roads_are_grouped_by_whether_they_reach_into_a_window(toy):
    def names_near(con, snapshot_id):
        window = (*lonlat(2000, 1500), *lonlat(3000, 2500))
        (ids,) = region.read_road_groups(con, snapshot_id, window).query("is_near")["ids"]
        return region.read_roads(con, snapshot_id, ids)["name"].tolist()

    assert toy.read(names_near) == ["Bypass"]
