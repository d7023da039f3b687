"""Join each site to the nearest point of a road from which its partners can be reached."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from geodata import mercator
from geodata.arrays import Bools, Floats
from geodata.errors import InputError, Note, Problem
from geodata.roads import osm_tags
from geodata.roads.access import Access
from geodata.roads.osm_tags import COAST, LAKE, OBSTACLES, Tags, is_ferry, is_major
from geodata.roads.road_graph import components
from geodata.routing import snap_problems
from geodata.routing.search_graph import is_reachable
from geodata.routing.snap_problems import SHORE, WATERS, SnapDiagnosis
from geodata.routing.truck_network import LinkFinder, Network

# The line stops this short of its road, which may itself be a motorway or a bridge.
_CLEARANCE_M = 2

# How much nearer than any other road these must be for a site to join them, as they have no gates.
_MOTORWAY_HANDICAP_M = 2000.0
_BRIDGE_HANDICAP_M = 200.0
# A site this far from its road reaches it by local roads that the file lacks. From those, either
# carriageway can be entered.
_OFF_ROAD_M = 200
# In a file of main roads, how much farther a site's road may be for its line to cross nothing.
_WAY_ROUND_M = 1000
# In place of a closed road, a site may take one that is about as near: farther by at most these
# metres, and by this share of its way along the local roads.
_SPARE_M, _SPARE_SHARE = 15, 0.25
_ENDS = ("from", "to")
NO_JOINS = pd.DataFrame({"site": "", "stop": 0}, []).assign(
    lon=0.0, lat=0.0, at_m=0.0, distance_m=0.0
)
_Groups = list[pd.DataFrame]  # Each has the sites that hauls link to one another.


class Snapped(NamedTuple):
    """The stops at which hauls start and end, and where those join the roads.

    Attributes:
        joins: The `site`, `stop`, `lon`, `lat`, `at_m` and `distance_m` of one or two joins for
            each stop. A stop is named by what its routes depend on, so they outlive a renaming.
        hauls: Each with its `from_stop` and `to_stop`. One that `is_direct` takes no road.
        notes: Which joins are guesses.
    """

    joins: pd.DataFrame
    hauls: pd.DataFrame
    notes: list[Note]


class Snapper:
    """Joins `sites` to the roads, and has `diagnosis` explain those that cannot be joined.

    A site that has a `gateway` lies at that gateway, and joins the roads as it does.
    """

    def __init__(self, sites: pd.DataFrame, diagnosis: SnapDiagnosis) -> None:
        self.sites, self.diagnosis, self.max_snap_m = sites, diagnosis, diagnosis.max_snap_m

    def snap(self, network: Network, still_open: Network | None, hauls: pd.DataFrame) -> Snapped:
        """Join the sites of `hauls` to a network, of which closures may leave only a part open.

        The joins are chosen without the closures, so these change no haul that does not meet them.
        Stranded sites raise an `InputError` too, but `diagnosis` keeps their problems.
        """
        finder, groups = _JoinFinder(network, self.max_snap_m), _trading_groups(self.sites, hauls)
        joins, notes = self._joins(finder, groups)
        hauls = _with_ends(finder, joins, hauls)
        snapped = Snapped(joins, hauls, notes + snap_problems.distance_warnings(joins))
        if still_open is None:
            return snapped
        return self._past_closures(_JoinFinder(still_open, self.max_snap_m), groups, snapped)

    def snap_optional(
        self, network: Network, still_open: Network | None, known: pd.DataFrame, hauls: pd.DataFrame
    ) -> Snapped:
        """Join the sites of hauls that a study can do without, and keep the `known` joins.

        A haul that no road serves is left out.
        """
        finder, usable = _JoinFinder(network, self.max_snap_m), still_open or network
        sites = self.sites[self.sites["site"].isin({*hauls["from"], *hauls["to"]})]
        among = finder.best_component(sites[["lon", "lat"]].to_numpy(float))
        used = network.component[network.links.at(known["at_m"].to_numpy(float))]
        among |= np.isin(network.component, used[used >= 0])
        new, parts, notes = sites[~sites["site"].isin(known["site"]) & among.any()], [known], []
        if len(outside := new[new["gateway"].notna()]):
            parts.append(finder.gateway_stops(outside, among))
        if len(home := new[new["gateway"].isna()]):
            lonlat = home[["lon", "lat"]].to_numpy(float)
            nearest = finder.clear_of_obstacles(lonlat, finder.best_joins(lonlat, among), among)
            crossed, distance_m = finder.crossed(lonlat, nearest), nearest["distance_m"].to_numpy()
            is_wet = snap_problems.lacks_bridge(distance_m, crossed) & network.roads.has_local_roads
            if (kept := (distance_m <= self.max_snap_m) & ~is_wet).any():
                beside = finder.nearest(lonlat, finder.is_ordinary)
                parts.append(finder.as_stops(home, nearest[kept], among))
                notes += snap_problems.skipped_road_warnings(
                    home[kept], nearest[kept], beside[kept]
                )
                notes += snap_problems.obstacle_notes(network.roads, home[kept], crossed[kept])
                notes += snap_problems.distance_warnings(parts[-1])
        joins = pd.concat(parts, ignore_index=True)
        is_open = usable.links.holds(joins["at_m"].to_numpy())
        joins = joins[is_open & (joins["distance_m"] <= self.max_snap_m)]
        hauls = _with_ends(finder, joins, hauls[hauls[[*_ENDS]].isin({*joins["site"]}).all(axis=1)])
        return Snapped(joins, hauls[hauls["is_direct"] | is_reachable(usable, joins, hauls)], notes)

    def _joins(self, finder: "_JoinFinder", groups: _Groups) -> tuple[pd.DataFrame, list[Note]]:
        roads, joins, notes = finder.network.roads, [], []
        problems: list[Problem] = []
        is_stranded = False
        for whole in groups:
            group, outside = whole[whole["gateway"].isna()], whole[whole["gateway"].notna()]
            lonlat = (group if len(group) else outside)[["lon", "lat"]].to_numpy(float)
            among = finder.best_component(lonlat)
            if len(outside):
                joins.append(finder.gateway_stops(outside, among))
                if len(far := self._far_gateways(joins[-1])):
                    self.diagnosis.add_stranded(finder, far, among)
                    is_stranded = True
            if group.empty:
                continue
            nearest = finder.best_joins(lonlat, among)
            if (lost := (nearest["distance_m"] > self.max_snap_m).to_numpy()).any():
                far = group.assign(distance_m=nearest["distance_m"].to_numpy())[lost]
                self.diagnosis.add_stranded(finder, far, among)
                is_stranded = True
                continue
            beside = finder.nearest(lonlat, finder.is_ordinary)
            notes += snap_problems.skipped_road_warnings(group, nearest, beside)
            nearest = finder.clear_of_obstacles(lonlat, nearest, among)
            crossed = finder.crossed(lonlat, nearest)
            joined = group.assign(distance_m=nearest["distance_m"].to_numpy())
            if roads.has_local_roads:
                problems += self.diagnosis.water_problems(joined, crossed)
            notes += snap_problems.obstacle_notes(roads, group, crossed)
            notes += snap_problems.local_access_warnings(finder.network, group, nearest)
            joins.append(finder.as_stops(group, nearest, among))
        if problems or is_stranded:
            raise InputError(sorted(problems, key=lambda problem: problem.row or 0))
        return pd.concat(joins, ignore_index=True), notes

    def _far_gateways(self, joins: pd.DataFrame) -> pd.DataFrame:
        """Return the gateways of the joins that are out of reach, each with its `distance_m`."""
        gateway = joins["site"].map(self.sites.set_index("site")["gateway"])
        distance_m = self.sites["site"].map(joins["distance_m"].groupby(gateway).max())
        return self.sites.assign(distance_m=distance_m)[distance_m > self.max_snap_m]

    def _past_closures(self, finder: "_JoinFinder", groups: _Groups, snapped: Snapped) -> Snapped:
        """Give each haul that closures leave no way another join that is about as near, if any."""
        network, joins, hauls = finder.network, snapped.joins, snapped.hauls.copy()
        open_joins = joins[network.links.holds(joins["at_m"].to_numpy())]
        is_cut = ~(hauls["is_direct"] | is_reachable(network, open_joins, hauls))
        if not is_cut.any():
            return snapped._replace(joins=open_joins)
        usable, moved, has_road = _with_spares(finder, groups, joins, hauls[is_cut])
        sites = self.sites.assign(has_road=self.sites["site"].isin(has_road))
        if problems := list(
            self.diagnosis.closure_problems(sites, hauls[is_cut].drop(moved.index))
        ):
            raise InputError(problems)
        before, hauls.loc[moved.index] = hauls.loc[moved.index], moved
        is_moved = {end: moved[f"{end}_stop"] != before[f"{end}_stop"] for end in _ENDS}
        names = {site for end in _ENDS for site in moved[end][is_moved[end]]}
        return Snapped(usable, hauls, snapped.notes + snap_problems.moved_join_warnings(names))


def spare_stops(
    still_open: Network, sites: pd.DataFrame, max_snap_m: float, snapped: Snapped, cut: pd.DataFrame
) -> Snapped:
    """Return those of the `cut` hauls that a refresh would give other stops, with all the joins."""
    finder, groups = _JoinFinder(still_open, max_snap_m), _trading_groups(sites, snapped.hauls)
    joins, moved, _ = _with_spares(finder, groups, snapped.joins, cut)
    return Snapped(joins, moved, [])


def with_stops(sites: pd.DataFrame, nearest: pd.DataFrame) -> pd.DataFrame:
    """Return joins that are indexed by their place in `sites` as `Snapped` has them."""
    joins = sites.iloc[nearest.index][["site", "lon", "lat"]].reset_index(drop=True)
    joins[["at_m", "distance_m"]] = nearest[["at_m", "distance_m"]].to_numpy()
    facts = joins[["lon", "lat", "at_m"]].astype(float).round({"at_m": 2})
    hashes = pd.util.hash_pandas_object(facts, index=False) // 4  # Two add up to a BIGINT.
    return joins.assign(stop=hashes.astype(np.int64).groupby(joins["site"]).transform("sum"))


def _with_spares(
    finder: "_JoinFinder", groups: _Groups, joins: pd.DataFrame, cut: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, pd.Index]:
    """Return the usable joins, the `cut` hauls that spare ones mend, and the sites with a road."""
    network, distance_m = finder.network, joins.groupby("site")["distance_m"].min()
    spares = pd.concat(finder.as_near_as(group, distance_m) for group in groups)
    open_joins = joins[network.links.holds(joins["at_m"].to_numpy())]
    usable = pd.concat([open_joins, spares[~spares["stop"].isin(joins["stop"])]])
    spare_of, mended = spares.groupby("site")["stop"].first(), []
    for ends in (["from"], ["to"], list(_ENDS)):
        before = cut[cut[ends].isin({*spare_of.index}).all(axis=1)]
        stops = {f"{end}_stop": spare_of[before[end]].to_numpy() for end in ends}
        is_new = np.all([before[column] != stop for column, stop in stops.items()], axis=0)
        trial = before.assign(**stops)[is_new]
        mended.append(trial[is_reachable(network, usable, trial)])
        cut = cut.drop(mended[-1].index)
    return usable, pd.concat(mended), spare_of.index


@dataclass(frozen=True)
class _JoinFinder(LinkFinder):
    """Finds where sites may join a network. Each table of joins is indexed by place."""

    max_snap_m: float

    @cached_property
    def is_ordinary(self) -> Bools:
        """Whether each link is of a kind that a gate can open onto."""
        ordinary: Bools = (self._handicap_m == 0) & ~self.network.by_link(is_ferry)
        return ordinary

    @cached_property
    def _handicap_m(self) -> Floats:
        return self.network.by_link(_handicap_m)

    def best_component(self, lonlat: Floats) -> Bools:
        """Mark the links of the connected component that serves most places, and most closely."""
        component = self.network.component
        if not (connected := component >= 0).any():
            return connected
        largest = int(np.bincount(component[connected]).argmax())
        labels = list(dict.fromkeys([largest, *self.nearest_components(lonlat)]))

        def shortfall(label: int) -> tuple[int, float]:
            distance_m = self.nearest(lonlat, component == label)["distance_m"]
            served = distance_m <= self.max_snap_m
            # With a site left out, blame the one off the main network, not the other way round.
            return int((~served).sum()), distance_m.sum() if served.all() else 0

        best: Bools = component == (min(labels, key=shortfall) if len(labels) > 1 else largest)
        return best

    def best_joins(self, lonlat: Floats, among: Bools) -> pd.DataFrame:
        """Return each place's best join, or its nearest if none is within reach."""
        options = []
        for metres in np.union1d([0], self._handicap_m[among]):
            joins = self.nearest(lonlat, among & (self._handicap_m == metres))
            too_far = joins["distance_m"] > self.max_snap_m
            rank = joins["distance_m"] + metres * ~too_far
            options.append(joins.assign(too_far=too_far, rank=rank))
        return _first_of_each(pd.concat(options).sort_values(["too_far", "rank"], kind="stable"))

    def crossed(self, lonlat: Floats, joins: pd.DataFrame) -> np.ndarray:
        """Return the kind of obstacle between each place and its join, or else blank."""
        joined_at = self.network.roads.lines.locate(joins["at_m"].to_numpy())
        return self.obstacles_between(lonlat, joined_at)

    def obstacles_between(self, lonlat: Floats, other_lonlat: Floats) -> np.ndarray:
        """Return the kind of obstacle between each pair of places, water first, or blank."""
        start, end = mercator.project(lonlat), mercator.project(other_lonlat)
        share = 1 - _CLEARANCE_M / mercator.distance_m(start, end).clip(min=_CLEARANCE_M)
        lines = shapely.linestrings(np.stack([start, start + share[:, None] * (end - start)], 1))
        tree, kinds = self._obstacles
        place, obstacle = tree.query(lines, "crosses")
        # A site on a quay may lie just off the shore, so a line must go in and come out again.
        crossings = shapely.intersection(lines[place], tree.geometries[obstacle])
        is_shore = kinds[obstacle] == SHORE
        shores = np.bincount(place, shapely.get_num_geometries(crossings) * is_shore, len(lines))
        is_barred = ~is_shore | (shores[place] > 1)
        crossed = np.full(len(lonlat), "", dtype=object)
        order = np.argsort(np.isin(kinds[obstacle], WATERS)[is_barred], kind="stable")
        crossed[place[is_barred][order]] = kinds[obstacle][is_barred][order]
        return crossed

    @cached_property
    def _obstacles(self) -> tuple[shapely.STRtree, np.ndarray]:
        """The waters, railways and motorways that a site's line to its road should not cross."""
        roads = self.network.roads
        motorways = roads.table.loc[roads.by_road(_is_ground_motorway), ["geometry"]]
        others = roads.landmarks[roads.landmarks["kind"].isin([*OBSTACLES, COAST, LAKE])]
        rows = pd.concat([motorways.assign(kind="motorway"), others])
        shapes = shapely.transform(rows["geometry"].to_numpy(), mercator.project)
        lines = np.where(rows["kind"] == LAKE, shapely.boundary(shapes), shapes)
        return shapely.STRtree(lines), rows["kind"].replace([COAST, LAKE], SHORE).to_numpy(object)

    def clear_of_obstacles(self, lonlat: Floats, joins: pd.DataFrame, among: Bools) -> pd.DataFrame:
        """Replace each join that crosses an obstacle with the nearest that does not, if any."""
        among, crossed = among & self.is_ordinary, self.crossed
        blocked = joins[crossed(lonlat, joins) != ""]
        if blocked.empty or not among.any():
            return joins
        reach_m = np.full(len(blocked), float(self.max_snap_m))
        if not self.network.roads.has_local_roads:  # Then the line stands for a road with a bridge.
            reach_m = (blocked["distance_m"].to_numpy() + _WAY_ROUND_M).clip(max=reach_m)
        join, link = self.within(lonlat[blocked.index], reach_m, among)
        pair, options = self.onto_each_segment(lonlat[blocked.index[join]], link)
        options = options.set_axis(blocked.index[join[pair]])
        options = options[options["distance_m"] <= reach_m[join[pair]]]
        clear = options[crossed(lonlat[options.index], options) == ""]
        return _first_of_each(pd.concat([clear.sort_values(["distance_m", "link"]), joins]))

    def as_near_as(self, sites: pd.DataFrame, distance_m: pd.Series) -> pd.DataFrame:
        """Return a stop for each site that has a road about as near as its `distance_m`."""
        lonlat = sites[["lon", "lat"]].to_numpy(float)
        among = self.best_component(lonlat)
        if not among.any():
            return sites[:0].assign(stop=0)
        before_m = distance_m[sites["site"]].to_numpy()
        most_m = before_m + _SPARE_M + _SPARE_SHARE * (before_m - _OFF_ROAD_M).clip(min=0)
        joins = self.best_joins(lonlat, among)
        joins = joins[joins["distance_m"] <= most_m.clip(max=self.max_snap_m)]
        is_clear = self.crossed(lonlat[joins.index], joins) == ""
        return self.as_stops(sites, joins[is_clear], among)

    def as_stops(self, sites: pd.DataFrame, nearest: pd.DataFrame, among: Bools) -> pd.DataFrame:
        """Return the joins with their sites and stops, adding a second one on a divided road."""
        second = self._other_carriageways(sites[["lon", "lat"]].to_numpy(float), nearest, among)
        return with_stops(
            sites, pd.concat([nearest, second[second["distance_m"] <= self.max_snap_m]])
        )

    def gateway_stops(self, sites: pd.DataFrame, among: Bools) -> pd.DataFrame:
        """Join each gateway to the nearest road of any class that leads in, and that leads out."""
        lonlat = sites[["lon", "lat"]].to_numpy(float)
        ways = self.network.ways_in_and_out(among) if among.any() else (among, among)
        way_in, way_out = (self.nearest(lonlat, links) for links in ways)
        is_one = way_in["link"] == way_out["link"]
        second = self._other_carriageways(lonlat, way_in[is_one & (way_in["link"] >= 0)], among, -1)
        second = second[second["distance_m"] <= self.max_snap_m]
        return with_stops(sites, pd.concat([way_in, way_out[~is_one], second]))

    def _other_carriageways(
        self, lonlat: Floats, nearest: pd.DataFrame, among: Bools, beyond_m: float = _OFF_ROAD_M
    ) -> pd.DataFrame:
        """Return a join in the opposite direction for places `beyond_m` from their divided road."""
        network, lines = self.network, self.network.roads.lines
        is_closed = network.access[network.links.road] == Access.CLOSED
        divided = among & is_closed.any(axis=1) & network.by_link(is_major)
        first = nearest[divided[nearest["link"]] & (nearest["distance_m"] > beyond_m)]
        joined_at = lines.locate(first["at_m"].to_numpy())
        join, link = self.within(joined_at, osm_tags.CARRIAGEWAY_M, divided)
        second = self.onto(lonlat[first.index[join]], link).set_axis(first.index[join])

        def flow(joins: pd.DataFrame) -> Floats:
            heading = lines.heading(network.links.road[joins["link"]], joins["at_m"].to_numpy())
            return np.where(is_closed[joins["link"], :1], -heading, heading)

        is_opposed = (flow(first)[join] * flow(second)).sum(axis=1) < osm_tags.OPPOSED_COSINE
        return _first_of_each(second[is_opposed].sort_values(["distance_m", "link"]))


def _is_ground_motorway(tags: Tags) -> bool:
    return "motorway" in osm_tags.classes_of(tags) and not osm_tags.is_off_the_ground(tags)


def _with_ends(finder: _JoinFinder, joins: pd.DataFrame, hauls: pd.DataFrame) -> pd.DataFrame:
    """Return the hauls with their `from_stop` and `to_stop`, and whether each `is_direct`."""
    stop_of = joins.groupby("site")["stop"].first()
    hauls = hauls.assign(**{f"{end}_stop": hauls[end].map(stop_of) for end in _ENDS})
    return hauls.assign(is_direct=_are_neighbours(finder, joins, hauls))


def _are_neighbours(finder: _JoinFinder, joins: pd.DataFrame, hauls: pd.DataFrame) -> Bools:
    """Return whether each haul's sites are nearer to each other than to roads, and unobstructed.

    Off the roads, a line between them guesses at less road than their two lines to it would.
    """
    sites = joins.groupby("site")[["lon", "lat", "distance_m"]].min()
    start, end = (sites.loc[hauls[name]].to_numpy(float) for name in _ENDS)
    apart_m = mercator.distance_m(mercator.project(start[:, :2]), mercator.project(end[:, :2]))
    nearer_m, farther_m = np.sort([start[:, 2], end[:, 2]], axis=0)
    is_near: Bools = apart_m < nearer_m + farther_m * (farther_m > _OFF_ROAD_M)
    is_near[is_near] = finder.obstacles_between(start[is_near, :2], end[is_near, :2]) == ""
    return is_near


def _trading_groups(sites: pd.DataFrame, pairs: pd.DataFrame) -> _Groups:
    """Group the sites that hauls link. Separate groups may be on separate islands."""
    names = pd.Index(sites["site"])
    ends = names.get_indexer(pairs["from"]), names.get_indexer(pairs["to"])
    label = components(*ends, len(names))
    return [sites[label == group] for group in np.unique(label[ends[0]])]


def _first_of_each(joins: pd.DataFrame) -> pd.DataFrame:
    return joins[~joins.index.duplicated()].sort_index()


def _handicap_m(tags: Tags) -> float:
    if osm_tags.is_motorway(tags):
        return _MOTORWAY_HANDICAP_M
    return _BRIDGE_HANDICAP_M if osm_tags.is_off_the_ground(tags) else 0.0
