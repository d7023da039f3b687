"""Time whole commands against the papers' formulations and pyaugmecon. Needs ../shared and Linux.

Run `python -m benchmarks.solver_speed [PART ...]` in the checkout. It stops if answers disagree.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import paper_draws, solver_studies
from benchmarks.region_studies import REGIONS

CASES = REGIONS.parent / "cases"
_HAZPLAN = [sys.executable, "-m", "hazplan"]
_PRINTED = [sys.executable, "-m", "benchmarks.printed"]
_BRIEF_S = 10
_PAIRS = 7
Totals = dict[str, float]


class Rivals(NamedTuple):
    """The Pythons that have pyaugmecon, and another installation of hazplan, if any do."""

    peer: str | None
    release: str | None


class Timed(NamedTuple):
    """A command's wall time, the memory and processor time of all its processes, and its output."""

    seconds: float
    gigabytes: float
    out: str
    processor_s: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def timed(*words: object) -> Timed:
    """Run a command."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        started, peak, used_s = time.perf_counter(), 0, _children_processor_s()
        process = subprocess.Popen(list(map(str, words)), stdout=out, stderr=err)
        (waiting := threading.Thread(target=process.wait)).start()
        while waiting.is_alive():
            peak = max(peak, _resident_bytes(process.pid))
            waiting.join(0.1)
        seconds = time.perf_counter() - started
        out.seek(0)
        err.seek(0)
        require(process.returncode == 0, f"{words} failed:\n{err.read()}")
        return Timed(seconds, peak / 1e9, out.read(), _children_processor_s() - used_s)


def _children_processor_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _resident_bytes(pid: int) -> int:
    try:
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        lists = [path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")]
    except OSError:
        return 0
    return pages * 4096 + sum(_resident_bytes(int(child)) for child in " ".join(lists).split())


def require(condition: bool, complaint: str) -> None:
    """Stop the benchmark on a wrong answer."""
    if not condition:
        raise SystemExit(complaint)


def hazplan(scratch: Path, gap: float, *words: object) -> tuple[Timed, list[dict[str, Any]]]:
    """Run a command of ours, and see that every plan met the gap. A brief one runs three times."""
    command = *_HAZPLAN, *words, "--gap", gap, "--json", "--results", scratch / "results"
    cost = timed(*command)
    if cost.seconds < _BRIEF_S:
        cost = sorted([cost, timed(*command), timed(*command)])[1]
    plans = json.loads(cost.out)["plans"]
    require(all(plan["gap"] <= gap * 1.001 for plan in plans), f"{words} missed its gap")
    return cost, plans


def _drawn(case: str, seed: int | None, scratch: Path) -> Path:
    draw = paper_draws.yu if case.startswith("yu") else paper_draws.aluminium
    return draw(CASES / case, scratch / case, seed) if seed else CASES / case


def front(case: str, scratch: Path, rivals: Rivals, seed: int | None = None) -> None:
    """21 points at 0.01%."""
    gap, study, out = 1e-4, _drawn(case, seed, scratch), scratch / "points.json"
    ours, plans = hazplan(scratch, gap, "front", study, "--points", 21)
    print(f"  hazplan: {ours}, {len(plans)} plans")
    others = {"as printed": (*_PRINTED, study)}
    if rivals.peer:
        timed(*_PRINTED, study, gap, 0, scratch / "model.npz")
        script = Path(__file__).parent / "printed" / "with_pyaugmecon.py"
        others["pyaugmecon"] = (rivals.peer, script, scratch / "model.npz")
    for name, command in others.items():
        theirs = timed(*command, gap, 21, out)
        _require_same_front([plan["totals"] for plan in plans], json.loads(out.read_text()), gap)
        print(f"  {name}: {theirs}: {theirs.seconds / ours.seconds:.1f} times ours", flush=True)


def _require_same_front(ours: list[Totals], theirs: list[Totals], gap: float) -> None:
    """The grids differ within the gap, so neither front may have a point that beats the other."""
    for one, other in ((ours, theirs), (theirs, ours)):
        for a, b in ((a, b) for a in one for b in other):
            beats = a["risk"] <= b["risk"] and a["cost"] < b["cost"] * (1 - 1.01 * gap)
            require(not beats, f"{a} beats {b}")
    for measure in ("cost", "risk"):
        least = [min(point[measure] for point in points) for points in (ours, theirs)]
        require(abs(least[0] / least[1] - 1) <= gap, f"The least {measure} differs: {least}")


def large(case: str, scratch: Path, rivals: Rivals, seed: int | None = None) -> None:
    """One solve at 0.1%, against the known optimum or range, or if redrawn against each other."""
    gap, study, out = 1e-3, _drawn(case, seed, scratch), scratch / "point.json"
    expected = json.loads((study / "expected.json").read_text())
    weights = expected.get("weighted", {}).get("weights", {"cost": 1})
    low, high = (
        expected.get("cost_between")
        or [
            expected["weighted"]["value"]
            if "weighted" in expected
            else expected["minimize"]["cost"]
        ]
        * 2
    )

    def value(totals: Totals, within: float) -> float:
        found = sum(weight * totals[name] for name, weight in weights.items())
        require(low * (1 - 1e-6) <= found <= high / (1 - within) * (1 + 1e-6), f"{found} is wrong")
        return found

    objective = ",".join(f"{name}={weight}" for name, weight in weights.items())
    solve = ("solve", study, "--weights", objective, "--no-scenario-values")
    ours, (plan,) = hazplan(scratch, gap, *solve)
    if seed:
        high = sum(weight * plan["totals"][name] for name, weight in weights.items())
        low = high * (1 - plan["gap"])
    print(f"  hazplan: {ours}, {value(plan['totals'], plan['gap']):,.0f}", flush=True)
    if rivals.release:
        print(f"  {_release_times(scratch, rivals.release, gap, ours, *solve)}", flush=True)
    if "weighted" in expected:
        genetic, (plan,) = hazplan(scratch, 0.01, *solve, "--method", "genetic")
        found = value(plan["totals"], plan["gap"])
        print(f"  genetic: {genetic}, {found:,.0f}, gap {plan['gap']:.2%}")
    theirs = timed(*_PRINTED, study, gap, 1, out)
    found = value(json.loads(out.read_text())[0], gap)
    print(f"  as printed: {theirs}, {found:,.0f}: {theirs.seconds / ours.seconds:.1f} times ours")


def phased(scratch: Path, _: Rivals) -> None:
    """`phased-large` at the default gap, beside plain HiGHS on the exported model."""
    study, model = CASES / "phased-large", scratch / "model.mps"
    low, high = json.loads((study / "expected.json").read_text())["cost_between"]
    ours, (plan,) = hazplan(scratch, 1e-4, "solve", study, "--mps", model)
    theirs = timed(sys.executable, "-m", "benchmarks.printed.from_mps", model, 1e-4)
    for found in (plan["totals"]["cost"], float(theirs.out.split()[-1])):
        require(low <= found <= high * (1 + 1e-4), f"{found} is wrong")
    print(f"  hazplan: {ours}\n  HiGHS: {theirs}: {theirs.seconds / ours.seconds:.1f} times ours")


def orlib(scratch: Path, _: Rivals, *, large: bool) -> None:
    """The published optima: of the 37 instances with 50 customers, or the 12 with 1,000."""
    for name, capacity, optimum in solver_studies.orlib_instances():
        if large != bool(capacity):
            continue
        study = solver_studies.orlib_study(scratch / f"{name}-{capacity}", name, capacity)
        cost, (plan,) = hazplan(study, 1e-7, "solve", study)
        found = plan["totals"]["cost"]
        print(f"  {name} {capacity or ''}: {cost}, {found:.3f} for {optimum:.3f}", flush=True)
        require(abs(found / optimum - 1) <= 1e-6, "That is not the published optimum.")
        shutil.rmtree(study)


def demo(scratch: Path, _: Rivals) -> None:
    """From nothing to the report, beside the same without Prefect."""
    timed(*_HAZPLAN, "init", study := scratch / "study", "--example", "demo")
    plain = [(*_HAZPLAN, command, study) for command in ("front", "report")]
    whole, parts = _in_turn(scratch, [(*_HAZPLAN, "demo")], plain)
    print(f"  {_medians(whole, parts)} times front and report")


def starter(scratch: Path, rivals: Rivals) -> None:
    """The smallest study, whose time is nearly all start-up, each time with a new warehouse."""
    timed(*_HAZPLAN, "init", study := scratch / "study")
    pythons = filter(None, (sys.executable, rivals.release))
    sides = ([(python, "-P", "-m", "hazplan", "solve", study)] for python in pythons)
    ours, *others = _in_turn(scratch, *sides)
    print(f"  hazplan: {statistics.median(ours):.2f} s")
    for theirs in others:
        print(f"  The release: {_medians(theirs, ours)} times ours")


def _in_turn(scratch: Path, *sides: Sequence[Sequence[object]]) -> list[list[float]]:
    """The seconds of each side's commands, several times over, from an empty results folder."""
    seconds: list[list[float]] = [[] for _ in sides]
    for _ in range(_PAIRS):
        for own, commands in zip(seconds, sides, strict=True):
            shutil.rmtree(results := scratch / "results", ignore_errors=True)
            own.append(sum(timed(*words, "--results", results).seconds for words in commands))
    return seconds


def _medians(one: list[float], other: list[float]) -> str:
    ratio = statistics.median(a / b for a, b in zip(one, other, strict=True))
    return f"{statistics.median(one):.2f} s against {statistics.median(other):.2f} s: {ratio:.2f}"


def region(name: str, asked: Sequence[tuple[str, float]], scratch: Path, rivals: Rivals) -> None:
    """Each command at its gap, with the routes ready."""
    study = REGIONS / name if "/" in name else REGIONS / name / "study"
    if name == "us-east":
        study = solver_studies.us_east_study(scratch / "study")
    print(f"  routes: {timed(*_HAZPLAN, 'refresh', study, '--results', scratch / 'results')}")
    if rivals.release:
        timed(rivals.release, "-P", "-m", "hazplan", "refresh", study, "--results", scratch / "old")
    for command, gap in asked:
        _beside_release(scratch, rivals.release, gap, command, study)


def _beside_release(scratch: Path, release: str | None, gap: float, *words: object) -> None:
    ours, plans = hazplan(scratch, gap, *words)
    said = f"  {words[0]} at {gap:.2%}: {ours}, {len(plans)} plans"
    if release:
        said += f". {_release_times(scratch, release, gap, ours, *words)}"
    print(said, flush=True)


def _release_times(scratch: Path, release: str, gap: float, ours: Timed, *words: object) -> str:
    flags = "--gap", gap, "--results", scratch / "old"
    theirs = timed(release, "-P", "-m", "hazplan", *words, *flags)
    return f"The release: {theirs}: {theirs.seconds / ours.seconds:.1f} times ours"


_BOTH = [("solve", 1e-4), ("front", 1e-4)]
_REGIONS = {
    **dict.fromkeys(("malta", "connecticut", "ohio/study-register", "ohio"), _BOTH),
    "us-east": [("solve", 0.01), ("front", 0.01)],
    "rhine-neckar": [("solve", 1e-4), ("front", 0.01), ("front", 1e-3)],
}
PARTS: dict[str, Callable[[Path, Rivals], None]] = {
    **{f"yu-2016-draw{n}": partial(front, f"yu-2016-draw{n}") for n in (1, 2, 3)},
    **{case: partial(large, case) for case in ("yu-2016-large", "aluminium-50", "ortega-78")},
    **{f"yu-redrawn-{n}": partial(front, "yu-2016-draw1", seed=n) for n in (1, 2, 3)},
    **{f"aluminium-redrawn-{n}": partial(large, "aluminium-50", seed=n) for n in (1, 2, 3)},
    "phased-large": phased,
    "orlib": partial(orlib, large=False),
    "orlib-large": partial(orlib, large=True),
    "starter": starter,
    "demo": demo,
    **{name: partial(region, name, asked) for name, asked in _REGIONS.items()},
}


def _peer_environment(python: str, folder: Path) -> str:
    """`highspy` and `ortools` clash in one process, and pyaugmecon needs Python 3.12."""
    subprocess.run([python, "-m", "venv", folder], check=True)
    peer = str(folder / "bin" / "python")
    subprocess.run([peer, "-m", "pip", "install", "-q", "pyaugmecon[highs]==2.0.1"], check=True)
    return peer


def main() -> None:
    """Run the named parts, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--peer-python", help="3.12 or later, to time pyaugmecon too")
    parser.add_argument("--release-python", help="that of another installation, to time it too")
    arguments = parser.parse_args()
    parts = arguments.parts or list(PARTS)
    with tempfile.TemporaryDirectory() as folder:
        peer = None
        if arguments.peer_python:
            peer = _peer_environment(arguments.peer_python, Path(folder) / "peer")
        for part in parts:
            print(part, flush=True)
            (scratch := Path(folder) / part.replace("/", "-")).mkdir()
            PARTS[part](scratch, Rivals(peer, arguments.release_python))


if __name__ == "__main__":
    main()
