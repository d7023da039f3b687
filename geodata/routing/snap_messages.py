"""What to tell the user about sites that join the roads badly, or not at all."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd

from geodata.errors import Note, Problem
from geodata.messages import listing
from geodata.roads.layer import Roads
from geodata.routing.network import Network
from geodata.routing.obstacles import WATERS

_BESIDE_M = 200
_FAR_M = 2000
_MOST_LISTED = 20


def passed_over(sites: pd.DataFrame, joins: pd.DataFrame, nearest: pd.DataFrame) -> list[Note]:
    """Sites whose join is well beyond the `nearest` ordinary road, usable or not."""
    beside_m = nearest["distance_m"]
    passes = (beside_m < _BESIDE_M) & (joins["distance_m"] > beside_m + _BESIDE_M)
    text = (
        "The road beside these sites is closed to the truck or cut off, so a straight line of "
        f"over {_BESIDE_M} m joins them to another"
    )
    return _naming(text, sites["site"][passes.to_numpy()])


def cut_off(
    sites: pd.DataFrame,
    hauls: pd.DataFrame,
    origin: Callable[[int], tuple[str, int]],
    lanes_table: str,
) -> Iterator[Problem]:
    """The sites to blame for hauls that closures leave no way: those that no longer `has_road`."""
    lost = hauls[["from", "to"]].isin({*sites["site"][~sites["has_road"]]})
    blamed = {*hauls["from"][lost["from"] | ~lost["to"]], *hauls["to"][lost["to"]]}
    fix = (
        "Shorten the closure, draw another access in extra_roads, or list its lanes in "
        f"{lanes_table}."
    )
    names = sites["site"][sites["site"].isin(blamed)]
    if len(names) > _MOST_LISTED:
        (file, row), *others = map(origin, names.index)
        message = f"The closures leave no way for {len(names):,} sites: {listing(names, most=10)}."
        yield Problem(file, message, fix, row, also_at=tuple(others))
        return
    for index, site in names.items():
        partners = dict.fromkeys(
            [*hauls["to"][hauls["from"] == site], *hauls["from"][hauls["to"] == site]]
        )
        message = f"Site '{site}' is cut off from {listing(partners)}: the closures leave no way."
        file, row = origin(index)
        yield Problem(file, message, fix, row)


def moved_by_closures(sites: Iterable[str]) -> list[Note]:
    """The sites that some hauls reach by another road than their nearest."""
    text = "Where closures leave no other way, these sites use a second road that is about as near"
    return _naming(text, pd.Series(sorted(sites)))


def over_water(
    roads: Roads, sites: pd.DataFrame, crossed: np.ndarray, origin: Callable[[int], tuple[str, int]]
) -> Iterator[Problem]:
    """Sites whose line of `distance_m` has `crossed` water where the file would have any bridge.

    A site right beside its road may well have a bridge of its own over a ditch or a moat.
    """
    fix = "Move it to its gate, draw its access road in extra_roads, or raise max_snap_m."
    for site, kind in zip(sites.itertuples(), crossed, strict=True):
        if kind in WATERS and roads.has_local_roads and site.distance_m > _BESIDE_M:
            file, row = origin(site.Index)
            message = f"Site '{site.site}' has a {kind} between it and its roads."
            yield Problem(file, message, fix, row)


def across(roads: Roads, sites: pd.DataFrame, crossed: np.ndarray) -> list[Note]:
    """Sites whose straight line to their road has `crossed` some kind of obstacle."""
    notes = []
    for kind in sorted(set(crossed) - {""}):
        names = listing(sites["site"][crossed == kind], most=10)
        text = f"The straight line from these sites to their road crosses a {kind}: {names}."
        if roads.has_local_roads:
            fix = "Move each to its gate, or draw its access road in extra_roads."
            notes.append(Note("warning", f"{text} {fix}"))
        else:
            notes.append(Note("info", f"{text} It stands for local roads that the file lacks."))
    return notes


def behind_local_roads(network: Network, sites: pd.DataFrame, joins: pd.DataFrame) -> list[Note]:
    """Sites on another through network than most."""
    through = network.through_network[network.links.start_node[joins["link"]]]
    main = np.bincount(through[through >= 0], minlength=1).argmax()
    text = (
        "These sites are in districts that only a destination-only road leads to or from, so "
        "their routes use it as part of their first or last stretch"
    )
    return _naming(text, sites["site"][(through >= 0) & (through != main)])


def far_from_roads(joins: pd.DataFrame) -> list[Note]:
    """How much of the routes is guessed."""
    distance_m = joins.groupby("site")["distance_m"].min()
    far = int((distance_m > _FAR_M).sum())
    text = (
        f"{far:,} of {len(distance_m):,} sites are over {_FAR_M / 1000:g} km from a usable road, "
        f"and {distance_m.idxmax()} is {distance_m.max() / 1000:,.1f} km. Their routes start or "
        "end with a straight line."
    )
    return [Note("warning", text)] if far else []


def _naming(text: str, names: pd.Series) -> list[Note]:
    return [Note("warning", f"{text}: {listing(names, most=10)}.")] if len(names) else []
