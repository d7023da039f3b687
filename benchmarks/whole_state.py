"""Time whole commands on the largest studies, beside another installation of hazplan and Valhalla.

Run `python -m benchmarks.whole_state [CASE ...]` in the checkout. It needs ../shared and Linux, and
about an hour for all cases beside both. It stops if a published optimum is missed.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks import solver_studies, tour_studies
from benchmarks.region_studies import REGIONS
from benchmarks.solver_speed import Timed, require, timed

NEEDS = REGIONS / "ohio" / "study-needs"


class Row(NamedTuple):
    """What a case took, and a few words on its answer."""

    cost: Timed
    answer: str = ""


@dataclass(frozen=True)
class Side:
    """An installation of hazplan. `studies` is the same for all, and `folder` has its results."""

    python: str
    studies: Path
    folder: Path

    def run(self, command: str, study: Path, *words: object) -> Timed:
        """Time a command."""
        results = "--results", self.folder / study.parent.name / study.name
        return timed(self.python, "-P", "-m", "hazplan", command, study, *results, *words)

    def solve(self, command: str, study: Path, *words: object) -> tuple[Row, list[dict]]:
        """Time a search with its routes ready, and return its plans too."""
        if "[region]" in (study / "study.toml").read_text():
            self.run("refresh", study)
        cost = self.run(command, study, "--json", *words)
        plans = json.loads(cost.out)["plans"]
        gaps = " ".join(f"{plan['gap']:.3%}" for plan in plans)
        return Row(cost, f"cost {plans[0]['totals']['cost']:,.0f}, gaps {gaps}"), plans

    def study(self, name: str, write: Callable[[Path], object]) -> Path:
        """Return a generated study, which is written once."""
        if not (folder := self.studies / name).exists():
            write(folder)
        return folder

    def state(self) -> Path:
        """Return the tiled state."""
        make = REGIONS / "tiled-state" / "make"
        return self.study("state", lambda folder: timed(sys.executable, make, folder))

    def warm_up(self) -> None:
        """Let Numba compile the routes, the decomposition and the tours, which it does once."""
        self.solve("solve", REGIONS / "connecticut" / "study")
        self.run("tours", self.split_demo(1))

    def split_demo(self, parts: int) -> Path:
        """Return the demo with each producer split into parts, a few streets apart."""
        return self.study(
            f"demo-{parts}", lambda f: tour_studies.split_demo_study(f, parts, 300, 0)
        )


def state_refresh(side: Side) -> Row:
    """From an empty results folder."""
    shutil.rmtree(side.folder / side.studies.name / "state", ignore_errors=True)
    return Row(side.run("refresh", side.state()))


def state_front(side: Side) -> Row:
    """Eleven plans within 1%, in at most 10 minutes."""
    return side.solve("front", side.state(), "--gap", 0.01, "--time-limit", 600)[0]


def state_report(side: Side) -> Row:
    """Of a rough front."""
    _, plans = side.solve("front", side.state(), "--gap", 0.2, "--time-limit", 120)
    cost = side.run("report", side.state(), "--out", out := side.folder / "state.html")
    return Row(cost, f"{len(plans)} plans, {out.stat().st_size / 1e6:.1f} MB")


def needs_explain(side: Side) -> Row:
    """All sites of the least-cost plan, each at the default gap."""
    side.solve("solve", NEEDS)
    cost = side.run("explain", NEEDS, "--json")
    tables = [rows for rows in json.loads(cost.out).values() if isinstance(rows, list)]
    cases = [row for rows in tables for row in rows if isinstance(row, dict) and "status" in row]
    return Row(cost, str(pd.Series([case["status"] for case in cases]).value_counts().to_dict()))


def ohio_limit(side: Side) -> Row:
    """The least risk for 0.2% more than the least cost, in at most a minute."""
    _, (plan,) = side.solve("solve", study := REGIONS / "ohio" / "study")
    limit = "--limit", f"cost={1.002 * plan['totals']['cost']}", "--time-limit", 60
    return side.solve("solve", study, "--minimize", "risk", *limit)[0]


def tours(side: Side) -> Row:
    """The demo with each producer split into ten, beside the demo. Both start without results."""
    shutil.rmtree(side.folder / side.studies.name / "demo-1", ignore_errors=True)
    plain, split = (side.run("tours", side.split_demo(parts), "--json") for parts in (1, 10))
    times, cost = split.seconds / plain.seconds, json.loads(split.out)["cost"]
    return Row(split, f"cost {cost:,.0f}, {times:.1f} times the demo's {plain.seconds:.1f} s")


def sweep(side: Side) -> Row:
    """Five factors on the tonnes."""
    side.solve("solve", study := REGIONS / "connecticut" / "study")
    return Row(side.run("sweep", study, "supply.tonnes"))


def published(side: Side, optima: dict[Path, float]) -> Row:
    """Solve each at the default gap, and add up their times."""
    costs = []
    for study, optimum in optima.items():
        row, (plan,) = side.solve("solve", study)
        cost, bound = plan["totals"]["cost"], plan["totals"]["cost"] * (1 - plan["gap"])
        is_right = bound * (1 - 1e-6) <= optimum <= cost * (1 + 1e-6) and plan["gap"] <= 1e-4
        require(is_right, f"{study.name}: {row.answer} does not fit the optimum {optimum}")
        costs.append(row.cost)
    seconds, gigabytes, _, processor_s = zip(*costs, strict=True)
    each = " ".join(f"{time:.1f}" for time in seconds)
    return Row(Timed(sum(seconds), max(gigabytes), "", sum(processor_s)), f"each: {each}")


def orlib(side: Side) -> Row:
    """The twelve problems with 1,000 customers."""
    optima = {
        side.study(
            f"{name}-{size}", lambda f, n=name, s=size: solver_studies.orlib_study(f, n, s)
        ): best
        for name, size, best in solver_studies.orlib_instances()
        if size
    }
    return published(side, optima)


def avella(side: Side) -> Row:
    """The eight problems with 300 or 500 sites."""
    optima = {
        side.study(name, lambda f, n=name: solver_studies.avella_study(f, n)): best
        for name, best in solver_studies.avella_optima().items()
    }
    return published(side, optima)


def valhalla(python: str, side: Side) -> str:
    """Time Valhalla on the state's tiles, and on one route for each pair that hazplan routes."""
    from benchmarks.truck_routes import ask_valhalla  # It loads the whole of hazplan.

    side.run("routes", side.state(), "--out", out := side.folder / "lanes.csv")
    sites = pd.read_csv(side.state() / "sites.csv").set_index("site")[["lon", "lat"]]
    before = os.times()
    answer = ask_valhalla(
        python, side.state() / "roads.osm.pbf", side.folder, sites, pd.read_csv(out), []
    )
    processor_s = sum(os.times()[2:4]) - sum(before[2:4])
    return f"{answer['tiles_s']:.0f} + {answer['matrix_s']:.0f} s, {processor_s:.0f} s of processor"


CASES: dict[str, Callable[[Side], Row]] = {
    "state-refresh": state_refresh,
    "state-front": state_front,
    "state-report": state_report,
    "needs-solve": lambda side: side.solve("solve", NEEDS)[0],
    "needs-front": lambda side: side.solve("front", NEEDS, "--time-limit", 300)[0],
    "needs-explain": needs_explain,
    "phased": lambda s: s.solve("solve", s.study("phased", solver_studies.phased_register_study))[
        0
    ],
    "ohio-limit": ohio_limit,
    "tours": tours,
    "sweep": sweep,
    "orlib": orlib,
    "avella": avella,
}


def cells(row: Row) -> str:
    """Return a row's time, memory and answer as cells of a table."""
    return f"{row.cost}, {row.cost.processor_s:.0f} s of processor | {row.answer}"


def main() -> None:
    """Print a table with a row for each named case, or for all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--release-python", help="that of another installation, to time it too")
    parser.add_argument("--peer-python", help="one that has pyvalhalla, to time it too")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        pythons = enumerate(filter(None, (sys.executable, arguments.release_python)))
        sides = [
            Side(python, Path(scratch, "studies"), Path(scratch, str(n))) for n, python in pythons
        ]
        for side in sides:
            side.warm_up()
        for name in arguments.cases or CASES:
            ours, *others = (CASES[name](side) for side in sides)
            theirs = (
                f"{cells(r)} | {r.cost.seconds / ours.cost.seconds:.1f} times" for r in others
            )
            print("|", " | ".join([name, cells(ours), *theirs]), "|", flush=True)
            if name == "state-refresh" and arguments.peer_python:
                print(f"| Valhalla | {valhalla(arguments.peer_python, sides[0])} |", flush=True)


if __name__ == "__main__":
    main()
