"""Put a haul's route by rail together from its legs, and measure the whole way.

A leg runs `from` one site `to` another, by truck or by train, with one `material`. Where a site has
no siding of its own, a truck leg links it to a terminal. `stations` gives `siding` or `terminal`
for each site that has either.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from geodata.roads.osm_tags import FERRY, RAIL
from geodata.routing.courses import Courses
from geodata.routing.routes import weighted_locality
from geodata.routing.weights import RoadExposure

HAUL = ["from", "to", "material"]
# What a tonne on a truck costs for each km and each hour, and for each unit of a truck's fare.
TRUCK_PRICES = {"km": "km_price", "hours": "hour_price", "fare": "fare_price"}
# Between ways that cost the same, a km by truck weighs as much as this many by train.
_TIE_BREAK, _TRUCK_WEIGHT = 1e-9, 5


def possible_train_legs(hauls: pd.DataFrame, stations: pd.Series) -> pd.DataFrame:
    """Return each train leg that one of the hauls could take."""
    terminals, legs = list(stations.index[stations == "terminal"]), hauls[HAUL]
    for end in ("from", "to"):
        legs = legs.assign(**{end: legs[end].where(legs[end].isin(stations.index), "")})
    for end in ("from", "to"):
        legs = legs.drop_duplicates()
        options = pd.Series(
            [[site] if site else terminals for site in legs[end]], legs.index, object
        )
        legs = legs.assign(**{end: options}).explode(end, ignore_index=True).dropna()
    return legs[legs["from"] != legs["to"]].drop_duplicates().astype(hauls[HAUL].dtypes)


def possible_truck_legs(
    hauls: pd.DataFrame, stations: pd.Series, trains: pd.DataFrame
) -> pd.DataFrame:
    """Return each truck leg between a site without a siding and a terminal that `trains` serve."""
    parts = []
    for end, other in (("from", "to"), ("to", "from")):
        sites = hauls.loc[~hauls[end].isin(stations.index), [end, "material"]].drop_duplicates()
        served = trains.loc[trains[end].map(stations) == "terminal", [end, "material"]]
        parts.append(sites.merge(served.drop_duplicates().rename(columns={end: other})))
    return pd.concat(parts, ignore_index=True)[HAUL]


def cheapest_legs(
    hauls: pd.DataFrame, stations: pd.Series, legs: pd.DataFrame, train_price: float
) -> pd.DataFrame:
    """Return the `legs` of each haul's cheapest way by rail, if it has one.

    `hauls` have their material's `TRUCK_PRICES`, and `legs` have a `mode` and those measures. Each
    row of the result has its `haul`, which is an index of `hauls`, and its place `leg` from 0.
    """
    prices = hauls.drop_duplicates("material").set_index("material").reindex(legs["material"])
    by_truck = sum(legs[name] * prices[price].to_numpy() for name, price in TRUCK_PRICES.items())
    by_train, is_train = legs["km"] * train_price, legs["mode"] == RAIL
    # Were trucks the cheaper, the best way by rail would have as little rail as possible.
    cost = by_train.where(is_train, np.maximum(by_truck, by_train))
    cost += _TIE_BREAK * legs["km"] * np.where(is_train, 1, _TRUCK_WEIGHT)
    priced = legs[HAUL].assign(cost=cost, row=np.arange(len(legs)))
    # A site with its own siding has a leg to itself, which is free and is then dropped.
    own = pd.DataFrame({"from": stations.index, "to": stations.index, "cost": 0.0, "row": -1})
    own = own.merge(hauls[["material"]].drop_duplicates(), how="cross")
    ends = pd.concat([priced[~is_train], own])
    first = ends[ends["to"].isin(stations.index)].rename(columns={"to": "start", "row": "first"})
    last = ends[ends["from"].isin(stations.index)].rename(columns={"from": "end", "row": "last"})
    trains = priced[is_train].rename(columns={"from": "start", "to": "end", "row": "train"})
    onward = _cheapest(trains.merge(last, on=["end", "material"]), ["start", "to", "material"])
    ways = hauls[HAUL].assign(haul=hauls.index).merge(first)
    ways = _cheapest(ways.merge(onward, on=["start", "to", "material"]), ["haul"])
    ways = ways.sort_values("haul")
    rows = ways[["first", "train", "last"]].to_numpy(np.int64)
    way, _ = np.nonzero(rows >= 0)
    chosen = legs.iloc[rows[rows >= 0]].reset_index(drop=True)
    chosen["haul"] = ways["haul"].to_numpy()[way]
    return chosen.assign(leg=chosen.groupby("haul").cumcount())


def add_up_legs(legs: pd.DataFrame) -> pd.DataFrame:
    """Return for each `haul` the figures that its legs give: its length, and what trucks do."""
    trucks, trains = legs[legs["mode"] != RAIL], legs[legs["mode"] == RAIL].set_index("haul")
    trucks = trucks.assign(truck_km=trucks["km"], transloads=1)
    trucks["crash_rate"] *= trucks["km"]
    summed = ["truck_km", "transloads", "hours", "fare", "back_street_km", "crash_rate"]
    sums = trucks.groupby("haul")[summed].sum().reindex(trains.index, fill_value=0)
    return sums.assign(
        km=sums["truck_km"] + trains["km"],
        crash_rate=(sums["crash_rate"] / sums["truck_km"]).fillna(0),
        from_terminal=trains["from"].where(trains["leg"] > 0, ""),
        to_terminal=trains["to"].where(sums["transloads"] > trains["leg"], ""),
    ).round(6)


def count_whole_ways(courses: Courses, exposure: RoadExposure) -> pd.DataFrame:
    """Return the people and the locality of each lane in turn, over all of its legs."""
    lines, radius_m = courses.polylines, exposure.roadside.region.site_radius_m
    ends_m = lines.start_m, lines.end_m
    by_line = exposure.weighted_m(lines, np.arange(len(lines)), courses.kinds, ends_m)
    by_line["length_m"] = lines.length_m
    by_line["uncovered_m"] = exposure.uncovered_m(lines) * (courses.kinds != FERRY)
    passes: sparse.csr_array = courses.passes()
    sums = {name: passes @ values for name, values in by_line.items()}
    people, assumed = (
        courses.count(dots, np.zeros(len(dots.key), np.int64), 1, exposure.band_m, radius_m)
        for dots in exposure.dot_layers
    )
    figures = {
        "people": people.sum(axis=1).round(2),
        "assumed_people": assumed.sum(axis=1).round(2),
        "locality": weighted_locality(sums).round(6),
        "uncovered_km": sums["uncovered_m"] / 1000,
    }
    return pd.DataFrame(figures)


def _cheapest(joined: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """Add up the two costs of merged tables, and keep the least for each key."""
    joined["cost"] = joined.pop("cost_x") + joined.pop("cost_y")
    return joined.sort_values(["cost", "start", "end"]).drop_duplicates(key)
