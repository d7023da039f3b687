"""Time `hazplan check` on registers of up to a million rows: `python -m benchmarks.registers`."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.region_speed import timed

SETTINGS = """\
format = 1
[[registers]]
file = "register.csv"
site = "id"
name = "name"
lon = "lon"
lat = "lat"
amount = "amount"
unit_column = "unit"
material_column = "code"
where = { received = { max = 0 } }
[registers.materials]
"""
CODES = [f"D{number:03}" for number in range(40)]
TABLES = {
    "materials": "material\nsolvents\nacids",
    "markets": "material,direction,price\nsolvents,sell,-1\nacids,sell,-1",
}


def write_study(folder: Path, rows: int) -> Path:
    """A register with twenty rows for each producer, and twenty columns that are not needed."""
    random = np.random.default_rng(0)
    site, places = random.integers(rows // 20, size=rows), random.uniform(0, 5, (rows // 20, 2))
    columns = {
        "id": [f"OH{number:010}" for number in site],
        "name": [f"Producer {number}" for number in site],
        "lon": (places[site, 0] - 85).round(6),
        "lat": (places[site, 1] + 38).round(6),
        "amount": random.lognormal(3, 2, rows).round(4),
        "unit": random.choice(["lbs", "kg", "short tons"], rows),
        "code": random.choice(CODES, rows),
        "received": random.choice([0, 0, 0, 12.5], rows),
    }
    columns |= {f"other_{number}": random.integers(999, size=rows) for number in range(20)}
    folder.mkdir()
    pd.DataFrame(columns).to_csv(folder / "register.csv", index=False)
    codes = (f'{code} = "{("solvents", "acids")[at % 2]}"\n' for at, code in enumerate(CODES))
    (folder / "study.toml").write_text(SETTINGS + "".join(codes), encoding="utf-8")
    for name, text in TABLES.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def main() -> None:
    """The smallest register shows the time to start, which is left out of the ratio."""
    with tempfile.TemporaryDirectory() as scratch:
        sizes = (100, 100_000, 1_000_000)
        costs = [timed("check", write_study(Path(scratch, str(rows)), rows)) for rows in sizes]
    for rows, cost in zip(sizes, costs, strict=True):
        print(f"{rows:,} rows: {cost}")
    start_s, small_s, large_s = (cost.seconds for cost in costs)
    print(f"ten times the rows: {(large_s - start_s) / (small_s - start_s):.1f} times as long")


if __name__ == "__main__":
    main()
