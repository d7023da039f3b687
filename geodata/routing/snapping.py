"""Join each site to the nearest point of a road from which its partners can be reached."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from geodata import plane
from geodata.arrays import Bools, Floats
from geodata.inputs.problems import InputError, Note, Problem
from geodata.roads.access import Access
from geodata.roads.tags import Tags, classes_of, is_ferry, is_motorway, is_off_the_ground
from geodata.routing import snap_messages
from geodata.routing.nearest import LinkFinder
from geodata.routing.network import Network
from geodata.routing.obstacles import Obstacles

# How much nearer than any other road these must be for a site to join them, as they have no gates.
_MOTORWAY_HANDICAP_M = 2000.0
_BRIDGE_HANDICAP_M = 200.0
# A site this far from a divided road reaches it by local roads that the file lacks, and from
# those either carriageway can be entered. It also bounds how far apart the two may lie.
_CARRIAGEWAY_M = 200
_OPPOSED_COSINE = -0.7
_DIVIDED_ROADS = {"motorway", "trunk"}
# How much farther a site's road may be, for the line to it to cross no river or the like.
_WAY_ROUND_M = 1000
_RIVAL_COMPONENTS = 3


def snap(
    network: Network,
    sites: pd.DataFrame,
    pairs: pd.DataFrame,
    *,
    max_snap_m: float,
    avoid_obstacles: bool,
    origin: Callable[[int], tuple[str, int]],
    lanes_table: str,
) -> tuple[pd.DataFrame, list[Note]]:
    """The `site`, `at_m` and `distance_m` of one or two joins for every site in `pairs`.

    `origin` gives the file and the row of each index of `sites`.
    """
    finder, handicap_m = LinkFinder(network), network.by_link(_handicap_m)
    is_one_way = (network.access[network.links.road] == Access.CLOSED).any(axis=1)
    is_divided = is_one_way & network.by_link(_is_major)
    obstacles, is_ordinary = (
        Obstacles(network.roads),
        (handicap_m == 0) & ~network.by_link(is_ferry),
    )
    joins, notes = [], []
    problems: list[Problem] = []
    for group in _trading_groups(sites, pairs):
        lonlat = group[["lon", "lat"]].to_numpy(float)
        among = _best_component(finder, lonlat, max_snap_m)
        found = _join(finder, lonlat, among, handicap_m, max_snap_m)
        lost = (found["distance_m"] > max_snap_m).to_numpy()
        if lost.any():
            stranded = group.assign(distance_m=found["distance_m"].to_numpy())[lost]
            problems += snap_messages.stranded(finder, stranded, max_snap_m, origin, lanes_table)
            continue
        notes += snap_messages.passed_over(group, found, finder.nearest(lonlat, is_ordinary))
        if avoid_obstacles:
            found = _clear_of(obstacles, finder, lonlat, found, among & is_ordinary, max_snap_m)
        crossed = obstacles.crossed(lonlat, found["at_m"].to_numpy())
        notes += snap_messages.across(network.roads, group, crossed)
        notes += snap_messages.behind_local_roads(network, group, found)
        second = _other_carriageways(finder, lonlat, found, among & is_divided)
        found = pd.concat([found, second[second["distance_m"] <= max_snap_m]])
        joins.append(found.assign(site=group["site"].to_numpy()[found.index]))
    if problems:
        raise InputError(sorted(problems, key=lambda problem: problem.row or 0))
    table = pd.concat(joins, ignore_index=True)[["site", "at_m", "distance_m"]]
    return table, notes + snap_messages.far_from_roads(table)


def _trading_groups(sites: pd.DataFrame, pairs: pd.DataFrame) -> list[pd.DataFrame]:
    """Sites that are linked by hauls. Separate groups may be on separate islands."""
    names = pd.Index(sites["site"])
    ends = names.get_indexer(pairs["from"]), names.get_indexer(pairs["to"])
    graph = coo_array((np.ones(len(pairs)), ends), shape=(len(names),) * 2)
    label = connected_components(graph, directed=False)[1]
    return [sites[label == group] for group in np.unique(label[ends[0]])]


def _best_component(finder: LinkFinder, lonlat: Floats, max_snap_m: float) -> Bools:
    """The links of the connected network that serves most of the places, and most closely."""
    component = finder.network.component
    connected = component >= 0
    if not connected.any():
        return connected
    nearest = pd.Series(component[finder.nearest(lonlat, connected)["link"]])
    largest = int(np.bincount(component[connected]).argmax())
    rivals = list(dict.fromkeys([largest, *nearest.value_counts().index[:_RIVAL_COMPONENTS]]))

    def shortfall(label: int) -> tuple[int, float]:
        distance_m = finder.nearest(lonlat, component == label)["distance_m"]
        served = distance_m <= max_snap_m
        # With a site left out, blame the one off the main network, not the other way round.
        return int((~served).sum()), distance_m.sum() if served.all() else 0

    best: Bools = component == (min(rivals, key=shortfall) if len(rivals) > 1 else largest)
    return best


def _join(
    finder: LinkFinder, lonlat: Floats, among: Bools, handicap_m: Floats, max_snap_m: float
) -> pd.DataFrame:
    """The best join of each place, or its nearest if none is within reach."""
    options = []
    for metres in np.union1d([0], handicap_m[among]):
        found = finder.nearest(lonlat, among & (handicap_m == metres))
        too_far = found["distance_m"] > max_snap_m
        options.append(found.assign(too_far=too_far, rank=found["distance_m"] + metres * ~too_far))
    return _first_of_each(pd.concat(options).sort_values(["too_far", "rank"], kind="stable"))


def _clear_of(
    obstacles: Obstacles,
    finder: LinkFinder,
    lonlat: Floats,
    found: pd.DataFrame,
    among: Bools,
    max_snap_m: float,
) -> pd.DataFrame:
    """The joins, with the nearest one that crosses nothing in place of each that does."""
    blocked = found[obstacles.crossed(lonlat, found["at_m"].to_numpy()) != ""]
    if blocked.empty or not among.any():
        return found
    reach_m = (blocked["distance_m"].to_numpy() + _WAY_ROUND_M).clip(max=max_snap_m)
    join, link = finder.within(lonlat[blocked.index], reach_m, among)
    pair, options = finder.onto_each_segment(lonlat[blocked.index[join]], link)
    join, place = join[pair], blocked.index[join[pair]]
    options = options.set_axis(place)
    is_clear = obstacles.crossed(lonlat[place], options["at_m"].to_numpy()) == ""
    clear = options[is_clear & (options["distance_m"] <= reach_m[join])]
    return _first_of_each(pd.concat([clear.sort_values(["distance_m", "link"]), found]))


def _other_carriageways(
    finder: LinkFinder, lonlat: Floats, found: pd.DataFrame, divided: Bools
) -> pd.DataFrame:
    """A second join, in the opposite direction, for places that are far from a divided road."""
    first = found[divided[found["link"]] & (found["distance_m"] > _CARRIAGEWAY_M)]
    joined_at = finder.network.roads.track.locate(first["at_m"].to_numpy())
    join, link = finder.within(joined_at, _CARRIAGEWAY_M, divided)
    place = first.index[join]
    second = finder.onto(lonlat[place], link).set_axis(place)
    cosine = (_heading(finder.network, first)[join] * _heading(finder.network, second)).sum(axis=1)
    return _first_of_each(second[cosine < _OPPOSED_COSINE].sort_values(["distance_m", "link"]))


def _heading(network: Network, joins: pd.DataFrame) -> Floats:
    """The unit vector in which traffic passes each join on a one-way road."""
    links, link, at_m = network.links, joins["link"].to_numpy(), joins["at_m"].to_numpy()
    behind, ahead = (
        plane.project(network.roads.track.locate(near.clip(links.start_m[link], links.end_m[link])))
        for near in (at_m - 20, at_m + 20)
    )
    sense = np.where(network.access[links.road[link], 0] > Access.CLOSED, 1, -1)
    step = (ahead - behind) * sense[:, None]
    heading: Floats = step / np.hypot(*step.T).clip(min=1e-9)[:, None]
    return heading


def _first_of_each(joins: pd.DataFrame) -> pd.DataFrame:
    return joins[~joins.index.duplicated()].sort_index()


def _is_major(tags: Tags) -> bool:
    return not _DIVIDED_ROADS.isdisjoint(classes_of(tags))


def _handicap_m(tags: Tags) -> float:
    if is_motorway(tags):
        return _MOTORWAY_HANDICAP_M
    return _BRIDGE_HANDICAP_M if is_off_the_ground(tags) else 0.0
