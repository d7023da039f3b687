"""Time `hazplan tours`. Needs ../shared and Linux.

Run `python -m benchmarks.tours [PART ...]` in the checkout. A part is `prodhon`, `barreto`, one of
their instances such as `100-10-1b`, `ohio` or `many`.
"""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks import tour_studies
from benchmarks.solver_speed import require, timed

_TOURS = [sys.executable, "-m", "hazplan", "tours"]


def location_routing(scratch: Path, parts: list[str]) -> None:
    """The gap to the best known cost, with 60 s for each whole command."""
    gaps: dict[str, list[float]] = {}
    for group, file, best in tour_studies.lrp_instances():
        name = file.removeprefix("coord").removesuffix(".dat")
        if group in parts or name in parts:
            study = tour_studies.lrp_study(scratch / name, group, file)
            run = timed(*_TOURS, study, "--choose-sites", "--time-limit", 60, "--json")
            found = json.loads(run.out)
            require(found["bound"] <= best * 1.0001, f"{name}: {found['bound']} is no bound")
            gaps.setdefault(group, []).append(gap := found["cost"] / best - 1)
            print(f"  {name}: {found['cost']:.1f}, {gap:.2%}, {run}", flush=True)
    for group, own in gaps.items():
        print(f"{group}: mean {statistics.mean(own):.2%}, worst {max(own):.2%} of {len(own)}")


def region(study: Path) -> None:
    """From nothing to checked tours, with no time limit."""
    run = timed(*_TOURS, study, "--json")
    found = json.loads(run.out)
    trips = sum(tour["times"] for tour in found["tours"])
    print(f"{study.name}: {run}, {len(found['tours'])} tours, {trips} trips, {found['cost']:,.0f}")


def main() -> None:
    """Run the named parts, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parts = parser.parse_args().parts or ["prodhon", "barreto", "ohio", "many"]
    with tempfile.TemporaryDirectory() as folder:
        location_routing(Path(folder), parts)
        if "ohio" in parts:
            region(tour_studies.ohio_study(Path(folder) / "ohio"))
        if "many" in parts:
            region(tour_studies.many_sources_study(Path(folder) / "many", 1000))


if __name__ == "__main__":
    main()
