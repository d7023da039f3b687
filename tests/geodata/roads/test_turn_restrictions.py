"""Turn restrictions, from the relations in a file to the turns that a truck may make."""

import functools
import heapq
import itertools
import random

import numpy as np
import pytest

from geodata.roads.osm import read_osm
from geodata.roads.truck import Truck
from geodata.roads.turn_restrictions import TurnBans, Turns, turn_rulings
from geodata.routing.core_graph import CoreGraph
from tests.geodata.toy import osm_xml

LEFT = "no_left_turn"


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({"restriction": LEFT}, "no"),
        ({"restriction": "only_straight_on"}, "only"),
        ({"restriction": "no_entry"}, "no"),
        ({"restriction": "no_right_turn_on_red"}, ""),
        ({"restriction": "give_way"}, ""),
        ({"restriction:hgv": LEFT}, "no"),
        ({"restriction:hazmat": LEFT, "except": "hgv"}, "no"),
        ({"restriction:motorcar": LEFT}, "no"),
        ({"restriction:bus": LEFT}, ""),
        ({"type": "restriction:hgv", "restriction": LEFT}, "no"),
        ({"type": "restriction:bicycle", "restriction": LEFT}, ""),
        ({"restriction": LEFT, "restriction:hgv": "none"}, ""),
        ({"restriction": LEFT, "restriction:hgv": "only_left_turn"}, "only"),
        ({"restriction": LEFT, "except": "psv; hgv"}, ""),
        ({"restriction": LEFT, "except": "psv;bicycle;motorcar"}, "no"),
        ({"restriction:conditional": f"{LEFT} @ (Mo-Fr 07:00-09:00; Sa)"}, "no"),
        ({"restriction:hgv:conditional": "only_left_turn @ (22:00-06:00)"}, "only"),
        ({"restriction:conditional": f"{LEFT} @ (length > 10)"}, "no"),
        ({"restriction:conditional": f"{LEFT} @ (length > 18)"}, ""),
        ({"restriction": LEFT, "restriction:conditional": "none @ Su"}, "no"),
    ],
)
def test_what_a_restriction_means_for_the_default_truck(tags, expected):
    assert turn_rulings(tags, Truck()) == set(expected.split())


def test_a_van_with_harmless_goods_is_bound_by_less():
    van = Truck(weight_t=3, dangerous_goods=False)
    assert not turn_rulings({"restriction:hgv": LEFT, "restriction:hazmat": LEFT}, van)
    assert turn_rulings({"restriction": LEFT, "except": "hgv"}, van) == {"no"}


def placed(folder, members, word):
    """Two ways that cross unsplit: roads 1 and 2 run east, and roads 3 and 4 north."""
    ways = [[(-100, 0), (0, 0), (100, 0)], [(0, -100), (0, 0), (0, 100)], [(500, 0), (600, 0)]]
    relation = members, {"type": "restriction", "restriction": word}
    xml = osm_xml([(way, {"highway": "primary"}) for way in ways], restrictions=[relation])
    (folder / "roads.osm").write_text(xml)
    roads = read_osm(folder / "roads.osm", "osm")
    return sorted(roads.turns["roads"]), roads.notes[-1].text


@pytest.mark.parametrize(
    ("members", "word", "paths"),
    [
        ([1, (0, 0), 2], LEFT, [[-2, -3], [1, 4]]),
        ([1, (0, 0), 2], "only_right_turn", [[-2, 4], [1, -3]]),
        ([1, (0, 0), 1], "no_u_turn", [[-2, 2], [1, -1]]),
        ([1, 2], LEFT, [[-2, -3], [1, 4]]),
    ],
)
def test_the_words_tell_which_turns_are_meant_where_ways_are_not_split(
    tmp_path, members, word, paths
):
    assert placed(tmp_path, members, word)[0] == paths


def test_a_restriction_whose_roads_do_not_meet_is_named(tmp_path):
    paths, note = placed(tmp_path, [3, (0, 0), 2], LEFT)
    assert not paths
    assert "left out: see the OSM relations 1." in note


def breaks(route, rulings):
    """Whether a route's last road breaks a restriction, straight from their definitions."""
    for ruling, _, path in rulings:
        for size in range(2, len(path) + 1):
            tail = route[-size:]
            if ruling == "no" and size == len(path) and tail == path:
                return True
            if ruling == "only" and tail[:-1] == path[: size - 1] and tail != path[:size]:
                return True
    return False


def plain_distances(onward, length, is_banned, start):
    """Dijkstra over the last four roads driven, which is as far back as any restriction looks."""
    best, seen, queue = {}, set(), [(0, (start,))]
    while queue:
        distance, route = heapq.heappop(queue)
        if route not in seen:
            seen.add(route)
            best.setdefault(route[-1], distance)
            for road in onward[route[-1]]:
                if not is_banned((*route, road)):
                    heapq.heappush(queue, (distance + length[road], (*route, road)[-4:]))
    return best


@pytest.mark.parametrize("seed", range(25))
def test_overlapping_restrictions_leave_the_routes_that_a_plain_search_finds(seed):
    rng = random.Random(seed)
    pairs = rng.sample(list(itertools.combinations(range(7), 2)), 11)
    ends = {sign * n: pair[::sign] for n, pair in enumerate(pairs, start=1) for sign in (1, -1)}
    onward = {road: [r for r in ends if ends[r][0] == ends[road][1]] for road in ends}
    length, roads, rulings = {road: rng.randint(1, 50) for road in ends}, list(ends), []
    for number in range(30):
        path = (rng.choice(roads),)
        for _ in range(rng.randint(1, 4)):
            path = (*path, rng.choice(onward[path[-1]]))
        rulings.append(("only" if number < 3 else "no", number, path))
    start, end = np.array(list(ends.values())).T
    turns = Turns.of(start, end, np.array(roads), np.ones(len(roads), bool), TurnBans.of(rulings))
    # A last vertex for each road gathers its copies.
    count = len(turns.arc)
    tail, head = np.append(turns.tail, np.arange(count)), np.append(turns.head, count + turns.arc)
    weight = np.pad([float(length[roads[arc]]) for arc in turns.arc[turns.head]], (0, count))
    vertex = np.arange(count + len(roads))
    is_stop = (vertex < len(roads)) | (vertex >= count)
    core = CoreGraph.of(tail, head, np.array([weight] * 2), is_stop, searches=100)
    search = core.search(0, outward=True)
    is_banned = functools.cache(functools.partial(breaks, rulings=rulings))
    for root, road in enumerate(roads):
        expected = plain_distances(onward, length, is_banned, road)
        targets = count + np.array([roads.index(reached) for reached in expected])
        step, parent, leaf = search.paths(root, targets)
        sums = np.zeros(len(step) + 1)
        for at in range(len(step)):
            sums[at] = sums[parent[at]] + weight[step[at]]
        assert sums[leaf].tolist() == list(expected.values())
