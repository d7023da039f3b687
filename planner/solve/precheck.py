"""Causes of infeasibility that are evident without solving. None refuses a feasible study."""

from collections.abc import Iterator

import numpy as np

from geodata.arrays import Bools
from geodata.messages import listing
from planner.errors import Change
from planner.solve.remedies import add_lane, add_outlet, set_cell
from planner.study import expand
from planner.study.frame import Column, Frame
from planner.study.study import Study

Cause = tuple[str, list[Change]]


def evident_causes(study: Study, *, lanes_known: bool = True) -> list[Cause]:
    """Return each evident cause of infeasibility, with the changes that would remove it."""
    supply = expand.supply(study)
    supply = supply[supply["tonnes"] > 0]
    first = supply[np.argsort(supply["period"], kind="stable")].distinct(expand.NODE)
    supply = supply.distinct(expand.NODE)
    supply = supply.assign(period=supply.lookup(first, expand.NODE, "period", 0))
    lanes = expand.lanes(study) if lanes_known else expand.hauls(study)
    stranded = list(_without_outlet(study, supply))
    return [*(stranded or _without_lane(study, supply, lanes)), *_without_source(study, lanes)]


def _kept_or_sold(study: Study) -> Frame:
    trades, stores = expand.trades(study), expand.storage(study)
    sales = trades[trades["direction"] == "sell"]
    last = stores[(stores["period"] == study.settings.periods) & (stores["final_max"] > 0)]
    return expand.nodes(sales, last)


def _without_outlet(study: Study, supply: Frame) -> Iterator[Cause]:
    plants = expand.facilities(study)[["site", "technology", "status"]]
    recipes = expand.recipes(study).merge(plants)
    usable = recipes[recipes["status"] != "closed"]
    leaving = set(_kept_or_sold(study)["material"]) | {""}
    disposable = set(study.materials["material"]) | {""}
    while True:
        avoidable = (usable["rest"] != "") & (usable["min_recovery"] == 0)
        has_outlet = _among(usable["output"], disposable) | (
            avoidable & _among(usable["rest"], disposable)
        )
        has_outlet |= ~(usable["yield"] > 0)
        works = usable.totals(["site", "technology", "input"], ~has_outlet) == 0
        if (remaining := leaving | set(usable["input"][works])) == disposable:
            break
        disposable = remaining
    for rows in supply[~_among(supply["material"], disposable)].split(["material"]):
        material, sites, row = rows["material"][0], listing(rows["site"]), rows["row"][0]
        since = _since(study, rows["period"].min())
        where = f"'{material}' arises at {sites}{since} ({study.names.rows('supply', [row])})"
        yield from _dead_ends(study, where, material, recipes, usable[~has_outlet])


def _dead_ends(
    study: Study, subject: str, material: str, recipes: Frame, blocked: Frame
) -> Iterator[Cause]:
    """Follow the first blocked recipe down to the material that has nowhere to go."""
    seen = {material}
    while len(onward := blocked[(blocked["input"] == material) & ~_among(blocked["output"], seen)]):
        material = onward["output"][0]
        subject += f", and '{onward['technology'][0]}' makes '{material}' of it"
        seen.add(material)
    closed = recipes[(recipes["input"] == material) & (recipes["status"] == "closed")]
    if not len(closed):
        text = f"{subject}, but no facility accepts '{material}' and no market takes it."
    else:
        names = listing(closed["site"] + ":" + closed["technology"])
        text = f"{subject}, but every facility that accepts '{material}' is closed ({names})."
        if study.ruled_out.keys().isdisjoint(
            zip(closed["site"], closed["technology"], strict=True)
        ):
            text += " Make one a candidate."
        else:
            text += " Relax [screening], or add a site that passes it."
    if len(stores := study.storage.index[study.storage["material"] == material]):
        where = f"{study.names.label('storage')}, row {stores[0]}"
        text += f" Its stores must end empty: see final_max in {where}."
    yield text, [add_outlet(study, material)]


def _without_lane(study: Study, supply: Frame, lanes: Frame) -> Iterator[Cause]:
    takers = expand.destinations(study)
    served = Frame.concat(takers, lanes.rename({"from": "site"}), _kept_or_sold(study))
    for row in supply[~supply.isin(served, expand.NODE)].records():
        site, material = row["site"], row["material"]
        sites = takers["site"][takers["material"] == material]
        where = study.names.rows("supply", [row["row"]])
        text = (
            f"'{material}' arises at '{site}'{_since(study, row['period'])} ({where}), but no lane"
        )
        if not len(sites):
            yield f"{text} or store there takes it.", [add_outlet(study, material)]
        else:
            change = add_lane(study, site, sites[0], material)
            yield f"{text} leads from there to a site that takes it ({listing(sites)}).", [change]


def _without_source(study: Study, lanes: Frame) -> Iterator[Cause]:
    origins, stores = expand.origins(study), study.written["storage"]
    late = stores[~np.isnan(stores["shortage_cost"])]
    reached = Frame.concat(origins, lanes.rename({"to": "site"}), late)
    rows = expand.markets(study)
    rows = rows[(rows["direction"] == "sell") & (rows["min"] > 0) & (rows["site"] != "")]
    for row in rows[~rows.isin(reached, expand.NODE)].distinct(["row"]).records():
        site, material = row["site"], row["material"]
        where = f"{study.names.label('markets')}, row {row['row']}"
        text = f"'{site}' needs '{material}' ({where}), but "
        sites = origins["site"][origins["material"] == material]
        if not len(sites):
            change = set_cell(study, "markets", row["row"], "min", 0, "Drop the demand")
            yield text + "nothing supplies, makes or sells it.", [change]
        else:
            change = add_lane(study, sites[0], site, material)
            yield text + f"no lane brings it from {listing(sites)}.", [change]


def _since(study: Study, period: int) -> str:
    return f" from period {period}" if study.settings.periods > 1 else ""


def _among(cells: Column, names: set[str]) -> Bools:
    return np.array([cell in names for cell in cells], dtype=bool)
