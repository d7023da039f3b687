"""Causes of infeasibility that show without solving. None of them can refuse a feasible study."""

from collections.abc import Iterator

import pandas as pd

from geodata.inputs.problems import listing
from planner.solve.diagnosis.changes import add_lane, add_outlet, set_cell
from planner.solve.errors import Change
from planner.study import expand, network
from planner.study.study import Study, derived

Cause = tuple[str, list[Change]]


def plain_causes(study: Study, *, lanes_known: bool = True) -> list[Cause]:
    """Each cause in words, with the changes that would remove it."""
    supply = expand.supply(study).loc[lambda rows: rows["tonnes"] > 0].drop_duplicates(network.NODE)
    hauls = network.hauls(study)
    lanes = expand.lanes(study, hauls) if lanes_known else hauls
    stranded = list(_without_outlet(study, supply))
    return [*(stranded or _without_lane(study, supply, lanes)), *_without_source(study, lanes)]


@derived
def _kept_or_sold(study: Study) -> pd.DataFrame:
    trades, stores = network.trades(study), expand.storage(study)
    sales = trades[trades["direction"] == "sell"]
    last = stores[(stores["period"] == study.settings.periods) & (stores["final_max"] > 0)]
    return pd.concat([sales[network.NODE], last[network.NODE]])


def _without_outlet(study: Study, supply: pd.DataFrame) -> Iterator[Cause]:
    recipes = expand.recipes(study).merge(study.facilities[["site", "technology", "status"]])
    usable = recipes[recipes["status"] != "closed"]
    leaving = set(_kept_or_sold(study)["material"]) | {""}
    alive = set(study.materials["material"]) | {""}
    while True:
        avoidable = (usable["rest"] != "") & (usable["min_recovery"] == 0)
        fine = usable["output"].isin(alive) | (avoidable & usable["rest"].isin(alive))
        fine |= ~(usable["yield"] > 0)
        works = fine.groupby([usable[k] for k in ("site", "technology", "input")]).transform("all")
        if (still := leaving | set(usable["input"][works.astype(bool)])) == alive:
            break
        alive = still
    for material, rows in supply[~supply["material"].isin(alive)].groupby("material", sort=False):
        sites, row = listing(rows["site"]), rows["row"].iloc[0]
        where = f"'{material}' arises at {sites} ({study.names.label('supply')}, row {row})"
        yield from _dead_ends(study, where, material, recipes, usable[~fine])


def _dead_ends(
    study: Study, subject: str, material: str, recipes: pd.DataFrame, blocked: pd.DataFrame
) -> Iterator[Cause]:
    """Follow the first blocked recipe down to the material that has nowhere to go."""
    seen = {material}
    while not (
        onward := blocked[(blocked["input"] == material) & ~blocked["output"].isin(seen)]
    ).empty:
        material = onward["output"].iloc[0]
        subject += f", and '{onward['technology'].iloc[0]}' makes '{material}' of it"
        seen.add(material)
    closed = recipes[(recipes["input"] == material) & (recipes["status"] == "closed")]
    if closed.empty:
        text = f"{subject}, but no facility accepts '{material}' and no market takes it."
    else:
        names = listing(closed["site"] + ":" + closed["technology"])
        text = f"{subject}, but every facility that accepts '{material}' is closed ({names})."
        text += " Make one a candidate."
    if len(stores := study.storage.index[study.storage["material"] == material]):
        where = f"{study.names.label('storage')}, row {stores[0]}"
        text += f" Its stores must end empty: see final_max in {where}."
    yield text, [add_outlet(study, material)]


def _without_lane(study: Study, supply: pd.DataFrame, lanes: pd.DataFrame) -> Iterator[Cause]:
    takers = network.destinations(study)
    senders = lanes[["from", "material"]].set_axis(network.NODE, axis=1)
    served = pd.concat([takers, senders, _kept_or_sold(study)]).drop_duplicates()
    rows = supply.merge(served, how="left", indicator=True).query("_merge == 'left_only'")
    for row in rows.itertuples():
        sites = takers["site"][takers["material"] == row.material]
        where = f"{study.names.label('supply')}, row {row.row}"
        text = f"'{row.material}' arises at '{row.site}' ({where}), but no lane"
        if sites.empty:
            yield f"{text} or store there takes it.", [add_outlet(study, row.material)]
        else:
            change = add_lane(study, row.site, sites.iloc[0], row.material)
            yield f"{text} leads from there to a site that takes it ({listing(sites)}).", [change]


def _without_source(study: Study, lanes: pd.DataFrame) -> Iterator[Cause]:
    if study.markets.empty:
        return
    origins = network.origins(study)
    receivers = lanes[["to", "material"]].set_axis(network.NODE, axis=1)
    late = study.storage.loc[study.storage["shortage_cost"].notna(), network.NODE]
    reached = set(pd.concat([origins, receivers, late]).itertuples(index=False, name=None))
    demands = expand.markets(study).query("direction == 'sell' and min > 0 and site != ''")
    for row in demands.drop_duplicates("row").itertuples():
        if (row.site, row.material) in reached:
            continue
        where = f"{study.names.label('markets')}, row {row.row}"
        text = f"'{row.site}' needs '{row.material}' ({where}), but "
        sites = origins["site"][origins["material"] == row.material]
        if sites.empty:
            change = set_cell(study, "markets", row.row, "min", 0, "Drop the demand")
            yield text + "nothing supplies, makes or sells it.", [change]
        else:
            change = add_lane(study, sites.iloc[0], row.site, row.material)
            yield text + f"no lane brings it from {listing(sites)}.", [change]
