"""Compare two versions of a region's roads, people, lanes and sites."""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely

from geodata import mercator
from geodata.arrays import Floats
from geodata.linear_referencing import Polylines
from geodata.roads.osm_tags import FERRY, NODE_PREFIX, SEASONAL_KEYS, SPEED_ZONE_KEYS
from geodata.roads.road_graph import encode_tags

LANE = ["from", "to", "route", "material"]
ROAD_COLUMNS = ["road", "change", "km", "tags"]

# Less than this is the rounding of coordinates, not a change.
_LANE_NOISE = {"km": 0.002, "people": 0.5, "locality": 1e-4, "assumed_people": 0.5}
_SITE_NOISE = {"lon": 1e-6, "lat": 1e-6, "people": 0.5, "neighbours": 0.5, "assumed_people": 0.5}
_SIDES = ("_before", "_after")
# A raster is always stored at least this far out.
_AROUND_M = 5000
# The tags that each method of routing was the first to read, by how their keys start.
_READ_SINCE = {
    2: ("maxwidth", "maxlength", "maxaxleload", "maxspeed", "surface", "width", "hov", "locked",
        "impassable", "smoothness", "status", "construction", "proposed", "covered", "kerb",
        "merged", FERRY),
    # Ferries are here again, since they now have the tags of their relations.
    3: (*SEASONAL_KEYS, *SPEED_ZONE_KEYS, "opening_hours", "maxspeed:forward", "maxspeed:backward",
        "maxspeed:both_ways", "maxspeed:lanes", "maxspeed:conditional", "maxspeed:destination",
        "maxspeed:delivery", "maxspeed:goods", "maxspeed:hgv:", "maxspeed:hgv_", FERRY),
}  # fmt: skip


def road_km(roads: pd.DataFrame) -> float:
    """Return the total length of a layer of roads."""
    if roads.empty:
        return 0.0
    return float(Polylines.of_shapes(roads["geometry"].to_numpy()).length_m.sum() / 1000)


def window(roads: pd.DataFrame, site_lonlat: Floats) -> mercator.Bounds:
    """Return the box within which residents count as in or around a region."""
    corners = shapely.total_bounds(roads["geometry"].to_numpy()).reshape(2, 2)
    return mercator.bounds(np.concatenate([corners, site_lonlat]), _AROUND_M)


def people_in_windows(zones: pd.DataFrame, windows: Sequence[mercator.Bounds]) -> float:
    """Count the residents of the zones that reach into every window.

    A national layer's total would hide the loss of one region, and a raster is stored only as far
    as its roads reach.
    """
    inside = [mercator.overlaps_box(zones, box) for box in windows]
    return float(zones["people"][np.all(inside, axis=0)].sum())


def as_read_by(method: int, roads: pd.DataFrame) -> pd.DataFrame:
    """Drop the tags that an older routing `method` did not read, which are no real change."""
    unread = tuple(key for since, keys in _READ_SINCE.items() if since > method for key in keys)

    def as_then(text: str) -> str:
        tags = json.loads(text).items()
        read = {k: v for k, v in tags if not k.replace(NODE_PREFIX, "").startswith(unread)}
        return encode_tags(read)

    roads = roads[(roads["highway"] != FERRY) | (FERRY not in unread)]
    return roads.assign(tags=roads["tags"].map({t: as_then(t) for t in roads["tags"].unique()}))


def road_changes(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """Return the `km` of each `road` that were removed, added or retagged, and the `tags`.

    Roads are matched segment by segment, because ids may change from file to file, and removing
    one road joins or splits its neighbours.
    """
    old, new = _segments(before), _segments(after)
    # Two ways may share a segment, so those that stay as they were are set aside first.
    old, new = old[~old["state"].isin(new["state"])], new[~new["state"].isin(old["state"])]
    both = old.drop_duplicates("place").merge(
        new.drop_duplicates("place"), how="outer", on="place", suffixes=_SIDES, indicator="side"
    )
    changes = {"left_only": "removed", "right_only": "added", "both": "retagged"}
    both["change"] = both["side"].astype(str).map(changes)
    both["road"] = both["road_after"].fillna(both["road_before"])
    both["km"] = both["km_after"].fillna(both["km_before"])
    both["tags"] = list(map(_retagging, both["tags_before"], both["tags_after"]))
    summed = both.groupby(["road", "change", "tags"], as_index=False)["km"].sum()
    return summed.sort_values("km", ascending=False, ignore_index=True)[ROAD_COLUMNS]


def lane_changes(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """Return each lane that is `gone`, `new` or `changed`, with its figures before and after."""
    named = pd.concat([before, after]).query("material != ''")[["from", "to", "material"]]
    named = named.drop_duplicates()
    sides = (_by_material(lanes, named) for lanes in (before, after))
    return _compared(*sides, key=LANE, noise=_LANE_NOISE)


def site_changes(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """Return each site that is `gone`, `new`, `moved`, or `changed` in the people around it."""
    sites = _compared(before, after, key=["site"], noise=_SITE_NOISE)
    moved = _differs(sites, {axis: _SITE_NOISE[axis] for axis in ("lon", "lat")})
    sites["change"] = sites["change"].mask(moved, "moved")
    return sites.drop(columns=[axis + side for axis in ("lon", "lat") for side in _SIDES])


def _segments(roads: pd.DataFrame) -> pd.DataFrame:
    lonlat, row = shapely.get_coordinates(roads["geometry"].to_numpy(), return_index=True)
    start = np.flatnonzero(row[1:] == row[:-1])
    lon, lat = np.round(lonlat * 1e7).astype(np.int64).T
    vertex, xy = pd.util.hash_array(lon * 2**32 + lat), mercator.project(lonlat)
    ends, row = np.column_stack([vertex[start], vertex[start + 1]]), row[start]
    place = pd.util.hash_pandas_object(pd.DataFrame(np.sort(ends)), index=False).to_numpy()
    # A one-way road that is drawn the other way round has changed.
    is_one_way = roads["tags"].str.contains(r'"oneway": "(?!no")').to_numpy(bool)
    turned = is_one_way[row] & (ends[:, 0] > ends[:, 1])
    tags = pd.util.hash_pandas_object(roads["tags"], index=False).to_numpy()
    way = ("way " + roads["osm_id"].astype("Int64").astype("string")).fillna("unnamed roads")
    names = roads["name"].mask(roads["name"] == "", way)
    texts = pd.DataFrame({"road": names, "tags": roads["tags"]}, dtype=object)
    km = mercator.distance_m(xy[start], xy[start + 1]) / 1000
    return texts.iloc[row].assign(place=place, state=place + tags[row] + turned, km=km)


def _retagging(before: object, after: object) -> str:
    if not (isinstance(before, str) and isinstance(after, str)):
        return ""
    old, new = json.loads(before), json.loads(after)
    changed = [f"{key}={value}" for key, value in new.items() if old.get(key) != value]
    dropped = [f"{key}={old[key]} dropped" for key in old if key not in new]
    return ", ".join(changed + dropped) or "direction reversed"


def _by_material(lanes: pd.DataFrame, named: pd.DataFrame) -> pd.DataFrame:
    """Repeat a lane for all materials once for each one that either version names for its pair."""
    general = lanes[lanes["material"] == ""].drop(columns="material")
    spelt = general.merge(named, how="left").fillna({"material": ""})
    return pd.concat([lanes[lanes["material"] != ""], spelt])


def _compared(
    before: pd.DataFrame, after: pd.DataFrame, *, key: list[str], noise: dict[str, float]
) -> pd.DataFrame:
    both = before.merge(after, how="outer", on=key, suffixes=_SIDES, indicator="change")
    changes = {"left_only": "gone", "right_only": "new", "both": "changed"}
    both["change"] = both["change"].astype(str).map(changes)
    both = both[(both["change"] != "changed") | _differs(both, noise)]
    figures = [name + side for name in noise for side in _SIDES]
    return both[[*key, "change", *figures]].reset_index(drop=True)


def _differs(both: pd.DataFrame, noise: dict[str, float]) -> pd.Series:
    gaps = {name: both[f"{name}_after"] - both[f"{name}_before"] for name in noise}
    return (pd.DataFrame(gaps).abs() > pd.Series(noise)).any(axis=1)
