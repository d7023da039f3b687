"""Time every command on a small and a large study, each at one and ten times the size. Needs Linux.

Run `python -m benchmarks.commands [PART ...]` in the checkout. A part is a study or a command.
`demo` and `serve` are left out, as they do what `run` does.
"""

import argparse
import shlex
import sys
import tempfile
from collections.abc import Callable, Collection
from pathlib import Path

import pandas as pd

from benchmarks.region_studies import grid_city
from benchmarks.solver_speed import Timed, timed
from benchmarks.tour_studies import split_demo_study, write_table

_SEARCH_LIMIT = "--time-limit 20"
# In the order in which they run. The study's folder follows the first word. {out} is a scratch one.
_COMMANDS = {
    "init": "init --producers {out}/producers.csv --plots {out}/plots.csv --unit tonne {region}",
    "check": "check",
    "refresh": "refresh",
    "refresh, unchanged": "refresh",
    "routes .csv": "routes --out {out}/routes.csv",
    "routes .gpkg": "routes --out {out}/routes.gpkg",
    "screen": "screen --homes-m 200 --min-people-per-km2 2000",
    "needs": f"needs {_SEARCH_LIMIT}",
    "solve": f"solve --gap 0.01 {_SEARCH_LIMIT}",
    "rerun": f"rerun {_SEARCH_LIMIT}",
    "front": f"front --points 5 --gap 0.01 {_SEARCH_LIMIT}",
    "baseline": f"baseline {_SEARCH_LIMIT}",
    "burden": "burden",
    "compare": "compare 1 1",
    "explain": f"explain --alternatives 1 {_SEARCH_LIMIT}",
    "robustness": f"robustness --draws 4 {_SEARCH_LIMIT}",
    "sweep": f"sweep supply.tonnes --factors 0.8,1.2 --refine 0 {_SEARCH_LIMIT}",
    "tours": "tours --time-limit 60",
    "report": "report",
    "export .xlsx": "export --out {out}/plans.xlsx",
    "export .gpkg": "export --out {out}/plans.gpkg",
    "sql": "sql 'SELECT count(*) FROM current_lanes'",
    "runs": "runs",
    "run": f"run --points 5 --gap 0.01 {_SEARCH_LIMIT}",
    "refresh, one site moved": "refresh",
    "accept": "accept",
    "changes": f"changes {_SEARCH_LIMIT}",
    "snapshots": "snapshots",
    "prune": "prune --keep-last 1",
}
_ALWAYS = ("refresh", "front")  # The others need their results.
_HEADER = "command", "wall s", "processor s", "GB", "ratio of processor time", "ratio of memory"


def _small(folder: Path, size: int) -> Path:
    """The demo's region, with its producers as they are or split."""
    return split_demo_study(folder, size, scatter_m=200, seed=0)


def _large(folder: Path, size: int) -> Path:
    """A made-up city with 10,000 junctions and 100 producers for each unit of size."""
    grid_city(folder, round(100 * size**0.5), sources=100 * size, candidates=10)
    supply = pd.read_csv(folder / "supply.csv").assign(tonnes=10, pickups=4)
    supply.to_csv(folder / "supply.csv", index=False)
    write_table(folder / "vehicles.csv", "vehicle,capacity_t,km_cost", [("truck", 25, 1)])
    return folder


_STUDIES: dict[str, tuple[Callable[[Path, int], Path], str]] = {
    "small": (_small, "--population {study}/population.geojson --column population=population"),
    "large": (_large, "--population {study}/people.gpkg --column population=people"),
}


def time_commands(name: str, size: int, wanted: Collection[str], out: Path) -> dict[str, Timed]:
    """Write a study, and time the wanted commands on it in turn."""
    write, population = _STUDIES[name]
    study = write(out / "study", size)
    _prepare(study, out)
    region = f"--roads {{study}}/roads.osm.pbf {population}".format(study=study)
    costs = {}
    for title in _chosen(wanted):
        command, *words = shlex.split(_COMMANDS[title].format(out=out, region=region))
        if title == "refresh, one site moved":
            _move_a_site(study)
        folder = out / "new" if command == "init" else study
        outcome: Timed | SystemExit
        try:
            outcome = costs[title] = timed(sys.executable, "-m", "hazplan", command, folder, *words)
        except SystemExit as failure:  # As when a search finds nothing within its limit.
            outcome = failure
        print(f"{name} x{size}, {title}: {outcome}", file=sys.stderr)
    return costs


def _chosen(wanted: Collection[str]) -> list[str]:
    return [t for t, line in _COMMANDS.items() if line.split()[0] in wanted or t in _ALWAYS]


def _prepare(study: Path, out: Path) -> None:
    """Open one plant of each technology, and write the raw files from which `init` starts."""
    sites, plants, supply = (
        pd.read_csv(study / f"{t}.csv") for t in ("sites", "facilities", "supply")
    )
    is_open = ~plants["technology"].duplicated()
    plants["status"] = is_open.map({True: "open", False: "candidate"})
    plants.to_csv(study / "facilities.csv", index=False)
    places = sites[["site", "lon", "lat"]]
    places.merge(supply[["site", "material", "tonnes"]]).to_csv(out / "producers.csv", index=False)
    places[places["site"].isin(plants["site"])].to_csv(out / "plots.csv", index=False)


def _move_a_site(study: Path) -> None:
    sites = pd.read_csv(study / "sites.csv")
    sites.loc[len(sites) - 1, "lon"] += 0.0005
    sites.to_csv(study / "sites.csv", index=False)


def _row(title: str, one: Timed, ten: Timed) -> tuple[str, ...]:
    return (
        title,
        f"{one.seconds:.1f}, {ten.seconds:.1f}",
        f"{one.processor_s:.1f}, {ten.processor_s:.1f}",
        f"{one.gigabytes:.2f}, {ten.gigabytes:.2f}",
        f"{ten.processor_s / one.processor_s:.1f}",
        f"{ten.gigabytes / one.gigabytes:.1f}",
    )


def main() -> None:
    """Print a table for each study that is named, or for both, with the named commands or all."""
    commands = list(dict.fromkeys(line.split()[0] for line in _COMMANDS.values()))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join([*_STUDIES, *commands]))
    parts = set(parser.parse_args().parts)
    if unknown := parts - {*_STUDIES, *commands}:
        parser.error(f"There is no part called {', '.join(sorted(unknown))}.")
    wanted = parts.intersection(commands) or set(commands)
    if "changes" in wanted:
        wanted.add("refresh")  # It makes the second snapshot.
    with tempfile.TemporaryDirectory() as folder:
        # The first command that needs a Numba function compiles it, once and for all.
        time_commands("small", 1, wanted & {"burden", "tours"}, Path(folder))
    for name in [name for name in _STUDIES if name in parts] or _STUDIES:
        with tempfile.TemporaryDirectory() as folder:
            one, ten = (time_commands(name, n, wanted, Path(folder, str(n))) for n in (1, 10))
        print(f"\nThe {name} study, at one and at ten times the size\n")
        rows = [_row(title, one[title], ten[title]) for title in one if title in ten]
        for row in (_HEADER, ["---"] * len(_HEADER), *rows):
            print(f"| {' | '.join(row)} |", flush=True)
        if failed := [title for title in _chosen(wanted) if title not in one.keys() & ten.keys()]:
            print(f"\nThese failed, as told above: {'; '.join(failed)}.")


if __name__ == "__main__":
    main()
