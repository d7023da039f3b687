"""The senders and receivers in a list of shipments, whose ids and places are often mistyped."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from geodata import mercator
from geodata.arrays import Floats
from geodata.messages import counted, listing

# Rows that lie farther apart than this do not mean the same place.
APART_M = 500
# A number that any list may have given out, unlike a permit's.
SERIAL = re.compile(r"\D{0,2}\d{1,5}")
_PERMIT = re.compile(r"\S*\d\S*")
_LONG_ID = 8  # Among shorter ids, many differ by one character.
_SAME_TOWN_M = 10_000
_SAME_SPOT_M = 10
_TIMES_THE_ROWS = 20
_USUAL_SHARE = 2 / 3
_PLACE = ["lon", "lat"]


def told_apart(ends: pd.DataFrame, placed: Collection[str]) -> tuple[pd.DataFrame, list[str]]:
    """Give a site of its own to each place of a firm, and to each place that has no id.

    Args:
        ends: The `site`, `name`, `lon` and `lat` of each row's sender and receiver.
        placed: The ids that the study gives one place itself.

    Returns:
        The same rows with their new ids, and sentences on those.
    """
    ends, notes = ends.copy(), []
    is_firm = ~(are_permits(ends["site"]) | ends["site"].str.fullmatch(SERIAL.pattern))
    for firm, rows in ends[is_firm & ~ends["site"].isin(placed)].groupby("site", sort=False):
        if not (heads := _main_places(rows)):
            continue
        xy = mercator.project(rows[_PLACE].fillna(dict(zip(_PLACE, heads[0], strict=True))).values)
        metres = [mercator.distance_m(xy, mercator.project(np.array([head]))) for head in heads]
        lonlat = np.array(heads)[np.argmin(metres, axis=0)]
        ends.loc[rows.index, _PLACE] = lonlat
        if len(heads) > 1 or not firm:
            ids = [f"{firm or 'unknown'} ({lat:.3f}, {lon:.3f})" for lon, lat in lonlat]
            ends.loc[rows.index, "site"] = ids
            notes.append(f"'{firm}' ({len(heads)})" if firm else f"a blank id ({len(heads)})")
    text = f" Each place became a site of its own for {listing(notes, most=10)}."
    return ends, [text] if notes else []


def at_one_place(listed: pd.DataFrame, placed: Collection[str]) -> tuple[pd.DataFrame, list[str]]:
    """Keep one place for each permit's id in manifests, and warn if they give it others.

    `listed` has the `site`, `lon` and `lat` that registers give, and the number of `manifests` that
    do so. Another register is believed first, and then most manifests. The ids in `placed` have
    their place in `sites`.
    """
    is_loose = (listed["manifests"] > 0) & are_permits(listed["site"])
    if not is_loose.any():
        return listed, []
    votes = listed.assign(manifests=listed["manifests"].mask(listed["manifests"] == 0, np.inf))
    votes = votes.groupby(["site", *_PLACE], as_index=False, sort=False)["manifests"].sum()
    votes = votes.sort_values("manifests", ascending=False, kind="stable")
    best = votes.drop_duplicates("site").set_index("site").reindex(listed["site"][is_loose])
    loose = listed[is_loose].assign(metres=_metres(listed[is_loose], best))
    listed = listed.copy()
    listed.loc[is_loose, _PLACE] = best[_PLACE].to_numpy()
    strays = loose[(loose["metres"] > APART_M) & ~loose["site"].isin(placed)].groupby("site")
    found = [
        f"'{site}' ({counted(rows['manifests'].sum(), 'row')}, "
        f"up to {rows['metres'].max() / 1000:,.1f} km away)"
        for site, rows in strays
    ]
    text = (
        f"Some shipments put an id at another place than usual: {listing(found, most=10)}. Its "
        "place in another register was taken, or else that of most rows. To settle it, give its "
        "place in the table sites."
    )
    return listed, [text] if found else []


def mistyped_ids(listed: pd.DataFrame, known: Collection[str]) -> dict[str, str]:
    """Map each id of manifests that looks mistyped to the id that it seems to mean.

    `listed` is as for `at_one_place`, with each row's `name` and whether it `receives`. The `known`
    ids are taken to be right.
    """
    ids = listed.groupby("site", sort=False).agg(rows=("manifests", "sum"))
    length = ids.index.str.len()
    ids["is_usual"] = length == _usual_length(listed["site"])
    ids["is_known"] = ids.index.isin(known)
    ids = ids.sort_values(["is_known", "is_usual", "rows"], ascending=False, kind="stable")
    rank = pd.Series(np.arange(len(ids)), ids.index)
    places = listed.assign(
        rank=listed["site"].map(rank),
        rows=listed["site"].map(ids["rows"]),
        name=listed["name"].replace("", None),
        pattern=listed["site"]
        .str.replace(r"\d", "9", regex=True)
        .str.replace(r"[^9]", "A", regex=True),
    )
    pairs = pd.concat([_spelt_alike(places), _at_one_spot(places[places["receives"]])])
    pairs = pairs[(pairs["rank"] > pairs["rank_meant"]) & ~pairs["site"].isin(known)]
    pairs = pairs.sort_values("rank_meant", kind="stable").drop_duplicates("site")
    meant: dict[str, str] = dict(zip(pairs["site"], pairs["site_meant"], strict=True))
    return {site: meant.get(other, other) for site, other in meant.items()}


def odd_ids(ids: pd.Series) -> list[str]:
    """List the permits' ids that are one character longer or shorter than most others."""
    permits, usual = ids[are_permits(ids)].unique(), _usual_length(ids)
    return [site for site in permits if usual >= _LONG_ID and abs(len(site) - usual) == 1]


def are_permits(ids: pd.Series) -> pd.Series:
    """Mark the ids that stand for one site, unlike a firm's name or a list's own numbers."""
    return ids.isin([s for s in ids.unique() if _PERMIT.fullmatch(s) and not SERIAL.fullmatch(s)])


def _usual_length(ids: pd.Series) -> int:
    shares = ids[are_permits(ids)].drop_duplicates().str.len().value_counts(normalize=True)
    return int(shares.index[0]) if len(shares) and shares.iloc[0] >= _USUAL_SHARE else 0


def _main_places(rows: pd.DataFrame) -> list[tuple[float, float]]:
    """List the rows' places, the commonest first, but not those beside an earlier one."""
    heads: list[tuple[float, float]] = []
    for place in rows.value_counts(_PLACE).index:
        xy = mercator.project(np.array([place, *heads]))
        if (mercator.distance_m(xy[1:], xy[:1]) > APART_M).all():
            heads.append(place)
    return heads


def _metres(rows: pd.DataFrame, others: pd.DataFrame) -> Floats:
    return mercator.distance_m(
        *(mercator.project(s[_PLACE].to_numpy(float)) for s in (rows, others))
    )


def _paired(places: pd.DataFrame, key: str | list[str]) -> pd.DataFrame:
    """Pair the rows that share a key, where the second's columns end in `_meant`."""
    pairs = places.merge(places, on=key, suffixes=("", "_meant"))
    return pairs[pairs["site"] != pairs["site_meant"]]


def _spelt_alike(places: pd.DataFrame) -> pd.DataFrame:
    """Pair the ids that are one slip apart, if their places and names suggest one site."""
    places = places[are_permits(places["site"]) & (places["site"].str.len() >= _LONG_ID)]
    # Two ids are one slip apart if they are the same once each has lost at most one character.
    stems = [{site[:at] + site[at + 1 :] for at in range(len(site) + 1)} for site in places["site"]]
    pairs = _paired(places.assign(stem=list(map(list, stems))).explode("stem"), "stem")
    metres = _metres(pairs, pairs[["lon_meant", "lat_meant"]].set_axis(_PLACE, axis=1))
    is_unnamed = pairs["name"].isna() | pairs["name_meant"].isna()
    # Neighbours may have consecutive numbers, but those have one pattern and unlike names.
    is_telling = (pairs["name"] == pairs["name_meant"]) | (
        pairs["pattern"] != pairs["pattern_meant"]
    )
    return pairs[(is_telling & ~(metres > _SAME_TOWN_M)) | (is_unnamed & (metres <= _SAME_SPOT_M))]


def _at_one_spot(places: pd.DataFrame) -> pd.DataFrame:
    """Pair each rare id with a common one whose usual coordinates are the same."""
    places = places.dropna(subset=_PLACE).sort_values("manifests", ascending=False, kind="stable")
    pairs = _paired(places.drop_duplicates("site").round(dict.fromkeys(_PLACE, 4)), _PLACE)
    return pairs[pairs["rows"] * _TIMES_THE_ROWS <= pairs["rows_meant"]]
