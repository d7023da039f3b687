"""Studies generated for the solver's benchmark."""

import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.region_studies import REGIONS, US_EAST, us_east_plants, write_study

ORLIB = REGIONS.parent / "benchmarks" / "orlib-cap"


def orlib_instances() -> Iterator[tuple[str, float | None, float]]:
    """Each published name, capacity (where the file leaves it open) and optimum."""
    name = ""
    for line in (ORLIB / "capopt.txt").read_text().splitlines():
        if found := re.fullmatch(r"(cap\w+)?\s+([\d.]+)(?: \(capacity (\d+)\))?\s*", line):
            name = found[1] or name
            yield name, found[3] and float(found[3]), float(found[2])


def orlib_study(folder: Path, name: str, capacity: float | None) -> Path:
    """A customer's demand is waste, and a warehouse is a landfill."""
    numbers = (ORLIB / f"{name}.txt").read_text().replace("capacity", str(capacity)).split()
    count = int(numbers[0])
    capacities, fixed_costs = np.array(numbers[2 : 2 + 2 * count], float).reshape(-1, 2).T
    customers = np.array(numbers[2 + 2 * count :], float).reshape(-1, count + 1)
    tips, towns = [f"W{i}" for i in range(count)], [f"C{i}" for i in range(len(customers))]
    tables = {
        "sites": {"site": tips + towns},
        "materials": {"material": ["waste"], "haul_cost": 1},
        "supply": {"site": towns, "material": "waste", "tonnes": customers[:, 0]},
        "technologies": {"technology": ["store"], "role": "disposal"},
        "facilities": {"site": tips, "technology": "store"}
        | {"capacity": capacities, "fixed_cost": fixed_costs},
        "recipes": {"technology": ["store"], "input": "waste"},
        "lanes": {"from": np.repeat(towns, count), "to": tips * len(towns)}
        | {"km": (customers[:, 1:] / customers[:, :1]).ravel()},
    }
    folder.mkdir(parents=True)
    (folder / "study.toml").write_text('objectives = ["cost"]\n')
    for table, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{table}.csv", index=False)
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
