"""New cases of the papers' sizes, with every random figure drawn anew from their intervals."""

import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

# Yu and Solvang 2016, table A1: the intervals of the fixed cost and of the cost per tonne.
_YU_COSTS = {
    "incineration": ((500e3, 700e3), (500, 800)),
    "chemical": ((400e3, 550e3), (400, 500)),
    "recycling": ((200e3, 300e3), (300, 500)),
    "landfill": ((200e3, 300e3), (100, 200)),
}
_YU_NEIGHBOURS = {"P": (2000, 10_000), "U": (500, 1000)}
# The paper divides unnamed multipliers by the cost per tonne. These are the shared cases' own.
_YU_HAZARD = {"incineration": 20_000, "chemical": 20_000, "landfill": 4000}
_YU_RECYCLABLE = 100
_YU_CONVERSION = {"incineration": 0.7, "chemical": 0.4}


def yu(case: Path, folder: Path, seed: int) -> Path:
    """The sites and the technologies of a Yu and Solvang case, with new figures."""
    tables = _copy(case, folder, "sites", "supply", "facilities", "recipes", "lanes")
    sites, supply, facilities, recipes, _ = tables.values()
    between = np.random.default_rng(seed).uniform
    for letter, interval in _YU_NEIGHBOURS.items():
        own = sites["site"].str[0] == letter
        sites.loc[own, "people"] = between(*interval, own.sum()).round()
    residents = {site: between(30_000, 100_000) for site in supply["site"].unique()}
    supply["tonnes"] = (supply["site"].map(residents) * between(0.0015, 0.003, len(supply))).round(
        1
    )
    costs = [[between(*span) for span in _YU_COSTS[kind]] for kind in facilities["technology"]]
    facilities[["fixed_cost", "cost"]] = np.round(costs)
    facilities["hazard"] = (facilities["technology"].map(_YU_HAZARD) / facilities["cost"]).round(2)

    cost = recipes.merge(facilities, "left", ["site", "technology"])["cost"]
    converted = recipes["technology"].map(_YU_CONVERSION)
    recyclable = (converted * _YU_RECYCLABLE / cost).round(4)
    treated = recyclable.where(recipes["output"] == "recyclable", converted - recyclable)
    recipes["yield"] = treated.round(4).fillna(recipes["yield"])
    tables["lanes"] = _yu_lanes(sites["site"], np.random.default_rng([seed, 1]))
    return _write(folder, tables)


def _yu_lanes(sites: pd.Series, random: np.random.Generator) -> pd.DataFrame:
    """Collection points (C), treatment plants (P), recyclers (R) and landfills (U)."""
    between, lanes = random.uniform, []
    for start, end in product(sites, sites):
        if (link := start[0] + end[0]) not in ("CP", "CR", "PR", "PU", "RU"):
            continue
        km, haul_cost = between(10, 50), between(*((4, 8) if link[0] == "C" else (2, 5)))
        lane = {"from": start, "to": end, "km": km, "haul_cost": haul_cost}
        exposed = lane | {"people": round(km * between(100, 300))}
        if link == "CP":
            lanes += [exposed | {"material": m, "locality": km * between(2, 5)} for m in "BCD"]
        else:
            lanes.append(exposed | {"locality": km * between(1, 3)} if link == "PU" else lane)
    return pd.DataFrame(lanes).round(2)


def aluminium(case: Path, folder: Path, seed: int) -> Path:
    """The same for Pourmohammadi et al.: distances of 5 to 90, supplies and demands to 5,000."""
    tables = _copy(case, folder, "supply", "markets", "lanes")
    supply, markets, lanes = tables.values()
    random = np.random.default_rng(seed)
    supply["tonnes"] = random.integers(5000, size=len(supply))
    sold = markets["direction"] == "sell"
    markets.loc[sold, "min"] = markets.loc[sold, "max"] = random.integers(5000, size=sold.sum())
    pair, pairs = pd.factorize(lanes[["from", "to"]].apply(frozenset, axis=1))
    lanes["km"] = random.uniform(5, 90, len(pairs)).round(1)[pair]  # the same both ways
    return _write(folder, tables)


def _copy(case: Path, folder: Path, *names: str) -> dict[str, pd.DataFrame]:
    shutil.copytree(case, folder, copy_function=shutil.copyfile)
    return {name: pd.read_csv(folder / f"{name}.csv") for name in names}


def _write(folder: Path, tables: dict[str, pd.DataFrame]) -> Path:
    for name, rows in tables.items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    return folder
