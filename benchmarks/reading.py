"""Time the reading of a usual study beside one ten times its size, as CSV files and as a workbook.

    python benchmarks/reading.py

The studies are invented. Each time is the least processor time of three readings, taken in turns.
"""

import random
import tempfile
import time
from pathlib import Path

from hazplan._new_study import move_tables_to_workbook
from planner.study.reader import read_study

_USUAL_SOURCES = 250
_CANDIDATES = 20
_REPEATS = 3


def write_study(folder: Path, sources: int) -> None:
    """Sources of two wastes, with a lane to every candidate and a rule for every fifth."""
    rng = random.Random(0)
    towns = [f"source {at}" for at in range(sources)]
    works = [f"works {at}" for at in range(_CANDIDATES)]
    tables = {
        "sites": ["site,people", *(f"{site},{rng.randrange(9000)}" for site in towns + works)],
        "materials": ["material,haul_cost", "acid,2", "oil,3"],
        "supply": [
            "site,material,tonnes",
            *(f"{s},{waste},{rng.uniform(1, 900):.1f}" for s in towns for waste in ("acid", "oil")),
        ],
        "technologies": ["technology,role", "kiln,disposal"],
        "facilities": ["site,technology", *(f"{site},kiln" for site in works)],
        "recipes": ["technology,input", "kiln,acid", "kiln,oil"],
        "lanes": [
            "from,to,km,people",
            *(
                f"{a},{b},{rng.uniform(1, 300):.2f},{rng.randrange(90_000)}"
                for a in towns
                for b in works
            ),
        ],
        "rules": ["rule,what,site,max", *(f"{site},shipped,{site},2000" for site in towns[::5])],
    }
    folder.mkdir()
    (folder / "study.toml").write_text("format = 1\n", "utf-8")
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(rows), "utf-8")


def seconds(folder: Path) -> float:
    """The processor time of one reading."""
    start = time.process_time()
    read_study(folder)
    return time.process_time() - start


def main() -> None:
    """Print a row for each kind of file."""
    print("| tables in | usual | ten times | ratio |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, "usual"), Path(scratch, "large")]
        for folder, factor in zip(folders, (1, 10), strict=True):
            write_study(folder, factor * _USUAL_SOURCES)
        for kind in ("CSV files", "a workbook"):
            if kind == "a workbook":
                for folder in folders:
                    move_tables_to_workbook(folder)
            times = [list(map(seconds, folders)) for _ in range(_REPEATS)]
            usual, large = map(min, zip(*times, strict=True))
            print(f"| {kind} | {usual:.3f} s | {large:.2f} s | {large / usual:.1f} |")


if __name__ == "__main__":
    main()
