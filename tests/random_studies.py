"""Random small studies that use every table of the format."""

import csv
import os
import random

from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st


def on_random_studies(examples, **size):
    """Give a test seeded `tables`. HAZPLAN_EXAMPLES multiplies their number."""
    return lambda test: settings(
        max_examples=examples * int(os.environ.get("HAZPLAN_EXAMPLES", "1")),
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )(given(tables=st.integers(0, 2**32).map(lambda seed: random_tables(seed, **size)))(test))


def random_tables(seed, *, sources=3, plants=3, timed=False):
    rng = random.Random(seed)

    def maybe(value, chance=0.3):
        return value if rng.random() < chance else ""

    def n(low, high):
        return round(rng.uniform(low, high), 2)

    periods = rng.randint(1, 3) + 2 * timed
    futures = rng.choice([[], [], ["low", "high"]])
    towns = [f"town{i}" for i in range(sources)]
    works = [f"works{i}" for i in range(plants)]
    sites = [*towns, *works, "tip"]
    tables = {
        "settings": {"periods": periods, "discount_rate": rng.choice([0, 0.1])},
        "sites": [
            {"site": site, "people": n(0, 900), "neighbours": n(0, 500), "locality": n(0.5, 2)}
            | {"fixed_cost": maybe(n(0, 2000), 0.2), "max_technologies": maybe(1)}
            for site in sites
        ],
        "materials": [
            {"material": name, "hazard": n(0, 3), "site_hazard": n(0, 2), "haul_cost": n(0.2, 2)}
            | {"haul_co2": n(0, 1), "haul_env_cost": n(0, 1)}
            for name in ("acid", "oil", "metal", "ash")
        ],
        "supply": [
            {"site": site, "material": name, "tonnes": n(5, 60)}
            for site in [*towns, *works[: rng.randint(0, 1)]]
            for name in ("acid", "oil")
        ]
        + [{"site": towns[0], "material": "acid", "period": periods, "tonnes": n(0, 120)}],
        "technologies": [
            {"technology": name, "role": "treatment", "capacity": maybe(n(25, 90) * sources, 0.8)}
            | {"fixed_cost": n(0, 4000), "period_cost": maybe(n(0, 300)), "cost": n(0, 30)}
            | {"max_modules": rng.choice([1, 1, 2]), "min_throughput": maybe(n(0, 30))}
            | {"lifetime_capacity": maybe(n(150, 500), 0.2), "group": maybe("plant", 0.6)}
            | {"hazard": n(0, 2), "nuisance": n(0, 2), "co2": n(-5, 40)}
            for name in ("burn", "wash")
        ]
        + [{"technology": "bury", "role": "disposal", "cost": n(0, 20), "fixed_cost": n(0, 900)}],
        "facilities": [
            {"site": site, "technology": name, "cost": maybe(n(0, 30))}
            | {"status": maybe(rng.choice(["open", "closed"]), 0.08)}
            for at, site in enumerate(works)
            for name in ("burn", "wash")
            if at == 0 or rng.random() < 0.5
        ]
        + [{"site": "tip", "technology": "bury"}],
        "recipes": [
            {"technology": "burn", "input": "acid", "output": "ash", "yield": n(0.1, 0.5)},
            {"technology": "burn", "input": "oil", "output": "ash", "yield": n(0.1, 1.3)},
            {"technology": "wash", "input": "acid", "output": "metal", "yield": n(0.1, 0.6)}
            | {"rest": "ash", "min_recovery": maybe(n(0, 1)), "cost": n(0, 9)},
            {"technology": "burn", "input": "oil", "output": "ash", "yield": 0.2, "site": works[0]},
            {"technology": "bury", "input": "ash"},
        ],
        "lanes": [
            {"from": start, "to": end, "route": route, "km": n(1, 40), "people": n(0, 3000)}
            for start in sites
            for end in [*works, "tip", towns[0]]
            for route in rng.choice([["a"], ["a"], ["a", "b"]])
            if start != end and (end == "tip" or rng.random() < 0.9)
        ],
        "storage": [
            {"site": site, "material": name, "capacity": maybe(n(5, 80), 0.7), "cost": n(0, 4)}
            | {"risk": n(0, 90), "final_max": maybe(n(0, 20))}
            | ({"needs": maybe("burn", 0.5)} if site == works[0] else {"initial": maybe(n(0, 5))})
            for site, name in ((towns[1], "oil"), (works[0], "acid"))
            if rng.random() < 0.5
        ],
        "markets": [
            {"material": "metal", "direction": "sell", "price": n(-5, 40), "max": maybe(n(20, 90))},
            *(
                {"material": name, "direction": "sell", "price": -n(60, 300), "risk": n(0, 9000)}
                for name in ("acid", "oil")
                if rng.random() < 0.6
            ),
        ],
        "rules": [
            {"rule": "quota", "what": rng.choice(["processed", "handled"]), "site": works[0]}
            | {"max": n(40, 200), "period": rng.choice(["", "", 1, "total"])},
            {"rule": "target", "what": "produced", "material": "metal", "share_of": "acid"}
            | {"min": n(0, 0.1), "period": rng.choice(["", "total"])},
            {"rule": "few", "what": "built", "technology": "burn|wash", "max": rng.randint(2, 3)},
        ][: rng.randint(1, 3)],
        "scenarios": [
            {"scenario": name, "probability": share, "supply_factor": n(0.6, 1.4)}
            | {"haul_cost_factor": n(0.7, 1.4)}
            for name, share in zip(futures, (0.3, 0.7), strict=False)
        ],
    }
    if rng.random() < 0.4:
        demand = n(1, 15)
        tables["markets"] += [
            {"site": towns[0], "material": "metal", "direction": "sell", "price": n(0, 60)}
            | {"min": demand, "max": demand},
            {"site": "tip", "material": "metal", "direction": "buy", "price": n(45, 90)},
        ]
        tables["storage"].append({"site": towns[0], "material": "metal", "shortage_cost": n(5, 90)})
    if timed:
        tables["settings"] |= {
            "phased": rng.choice(["true"] * 3 + ["false"]),
            "growth": n(-0.1, 0.3),
        }
        for row in tables["facilities"][1:-1]:
            first, last = sorted(rng.randint(1, periods) for _ in range(2))
            row |= {"first_period": maybe(first), "last_period": maybe(last)}
        tables["technologies"][-1] |= {"lifetime_capacity": n(20, 60) * sources, "max_modules": 9}
    return tables


def times(tables, factor, **columns):
    """The tables with the numbers in some columns, given by table, multiplied."""

    def changed(row, names):
        return row | {name: row[name] * factor for name in names if row.get(name, "") != ""}

    return tables | {
        table: [changed(row, names.split()) for row in tables[table]]
        for table, names in columns.items()
    }


def in_other_units(tables, tonnes, money):
    """The same study, whose risk is `tonnes` times as much, and its cost `money` times that."""
    fixed = {"sites": "fixed_cost", "technologies": "fixed_cost period_cost"}
    tables = times(tables, tonnes * money, **fixed)
    tables = times(
        tables,
        money,
        **dict.fromkeys(("technologies", "facilities", "recipes"), "cost"),
        materials="haul_cost haul_env_cost",
        storage="cost shortage_cost",
        markets="price",
    )
    tables = times(
        tables,
        tonnes,
        supply="tonnes",
        technologies="capacity min_throughput lifetime_capacity",
        storage="capacity final_max initial",
        markets="min max",
    )
    quota, *others = tables["rules"]
    return tables | {"rules": [quota | {"max": quota["max"] * tonnes}, *others]}


def write_tables(folder, tables):
    folder.mkdir(parents=True, exist_ok=True)
    keys = "".join(f"{key} = {value}\n" for key, value in tables["settings"].items())
    (folder / "study.toml").write_text(keys)
    for name, rows in tables.items():
        if name != "settings" and rows:
            with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                writer = csv.DictWriter(file, list(dict.fromkeys(k for row in rows for k in row)))
                writer.writeheader()
                writer.writerows(rows)
    return folder
