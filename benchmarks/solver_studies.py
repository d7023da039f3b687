"""Studies generated for the solver's benchmark."""

import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.region_studies import REGIONS, US_EAST, us_east_plants, with_keys, write_study

ORLIB = REGIONS.parent / "benchmarks" / "orlib-cap"
AVELLA = REGIONS.parent / "benchmarks" / "avella-boccia"


def orlib_instances() -> Iterator[tuple[str, float | None, float]]:
    """Each published name, capacity (where the file leaves it open) and optimum."""
    name = ""
    for line in (ORLIB / "capopt.txt").read_text().splitlines():
        if found := re.fullmatch(r"(cap\w+)?\s+([\d.]+)(?: \(capacity (\d+)\))?\s*", line):
            name = found[1] or name
            yield name, found[3] and float(found[3]), float(found[2])


def orlib_study(folder: Path, name: str, capacity: float | None) -> Path:
    """One of OR-Library's problems, whose listed costs are for a customer's whole demand."""
    numbers = (ORLIB / f"{name}.txt").read_text().replace("capacity", str(capacity)).split()
    count = int(numbers[0])
    capacities, fixed_costs = np.array(numbers[2 : 2 + 2 * count], float).reshape(-1, 2).T
    customers = np.array(numbers[2 + 2 * count :], float).reshape(-1, count + 1)
    demands, unit_costs = customers[:, 0], customers[:, 1:] / customers[:, :1]
    return location_study(folder, demands, capacities, fixed_costs, unit_costs)


def avella_optima() -> dict[str, float]:
    """The published optimum of each of Avella and Boccia's problems."""
    return dict(pd.read_csv(AVELLA / "optima.csv").to_numpy().tolist())


def avella_study(folder: Path, name: str) -> Path:
    """One of Avella and Boccia's problems."""
    numbers = np.array((AVELLA / f"{name}.plc").read_text().split(), float)
    sites, customers = numbers[:2].astype(int)
    *columns, unit_costs = np.split(numbers[2:], np.cumsum([customers, sites, sites]))
    return location_study(folder, *columns, unit_costs.reshape(sites, customers).T)


def location_study(
    folder: Path,
    demands: np.ndarray,
    capacities: np.ndarray,
    fixed_costs: np.ndarray,
    unit_costs: np.ndarray,
) -> Path:
    """A location problem in which a customer's demand is waste, and a warehouse is a landfill."""
    tips, towns = [f"W{i}" for i in range(len(capacities))], [f"C{i}" for i in range(len(demands))]
    tables = {
        "sites": {"site": tips + towns},
        "materials": {"material": ["waste"], "haul_cost": 1},
        "supply": {"site": towns, "material": "waste", "tonnes": demands},
        "technologies": {"technology": ["store"], "role": "disposal"},
        "facilities": {"site": tips, "technology": "store"}
        | {"capacity": capacities, "fixed_cost": fixed_costs},
        "recipes": {"technology": ["store"], "input": "waste"},
        "lanes": {"from": np.repeat(towns, len(tips)), "to": tips * len(towns)}
        | {"km": unit_costs.ravel()},
    }
    folder.mkdir(parents=True)
    (folder / "study.toml").write_text('objectives = ["cost"]\n')
    for table, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{table}.csv", index=False)
    return folder


def phased_register_study(folder: Path, periods: int = 20) -> Path:
    """Ohio's register over some years of growth, with four scenarios of its tonnes."""
    with_keys(REGIONS / "ohio" / "study-register", folder)
    keys = f"periods = {periods}\ngrowth = 0.02\ndiscount_rate = 0.04\nphased = true\n\n[region]"
    settings = folder / "study.toml"
    settings.write_text(settings.read_text().replace("[region]", keys))
    futures = {"scenario": ["low", "flat", "high", "boom"], "probability": [0.2, 0.4, 0.3, 0.1]}
    futures["supply_factor"] = [0.8, 1, 1.15, 1.3]
    pd.DataFrame(futures).to_csv(folder / "scenarios.csv", index=False)
    return folder


def us_east_study(folder: Path) -> Path:
    """2,000 sources and 50 candidate sites, with the wastes and technologies of `ohio`."""
    write_study(folder, US_EAST, us_east_plants()[:2050], 50)
    ohio, random = REGIONS / "ohio" / "study", np.random.default_rng(0)
    for table in ("materials", "recipes"):
        shutil.copyfile(ohio / f"{table}.csv", folder / f"{table}.csv")
    supply, kinds = (pd.read_csv(ohio / f"{table}.csv") for table in ("supply", "technologies"))
    wastes = [rows for _, rows in supply.groupby("site")]
    drawn = random.integers(len(wastes), size=2000)
    grown = pd.concat(wastes[at].assign(site=f"S{50 + n}") for n, at in enumerate(drawn))
    grown.to_csv(folder / "supply.csv", index=False)
    kinds["capacity"] = (kinds["capacity"] * grown["tonnes"].sum() / supply["tonnes"].sum()).round()
    kinds.to_csv(folder / "technologies.csv", index=False)
    stands = [["incineration", "chemical treatment"]] * 26 + [["recycling"], ["landfill"]] * 12
    facilities = [(f"S{n}", kind) for n, names in enumerate(stands) for kind in names]
    pd.DataFrame(facilities, columns=["site", "technology"]).to_csv(
        folder / "facilities.csv", index=False
    )
    return folder
