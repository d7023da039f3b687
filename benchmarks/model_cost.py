"""Time the building of a model, beside another installation of hazplan.

    python benchmarks/model_cost.py OTHER_PYTHON

A time covers the plain checks, the model and what the search is told of it. It is the least of
seven, and the two installations take turns.
"""

import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

from planner.model.model import build_model
from planner.solve.goals import as_problem
from planner.solve.infeasibility import precheck_feasibility
from planner.study.reader import read_study

_EXAMPLES = Path(__file__).resolve().parents[1] / "hazplan" / "examples"
_REPEATS = 7


def build_s(folder: Path) -> float:
    """The least time of this installation."""
    read, times = read_study(folder), []
    for _ in range(_REPEATS):
        study, started = replace(read), time.perf_counter()  # A copy has nothing worked out yet.
        precheck_feasibility(study)
        as_problem(build_model(study))
        times.append(time.perf_counter() - started)
    return min(times)


def main(other_python: str) -> None:
    """Print a table in Markdown."""
    print("| study | this | the other | ratio |\n| --- | --: | --: | --: |")
    for name in ("starter", "mixed", "yu-2016-draw1", "ortega-small"):
        own, other = (
            float(subprocess.check_output([python, __file__, "--study", _EXAMPLES / name]))
            for python in (sys.executable, other_python)
        )
        print(f"| `{name}` | {1000 * own:.0f} ms | {1000 * other:.0f} ms | {other / own:.1f} |")


if __name__ == "__main__":
    if sys.argv[1] == "--study":
        print(build_s(Path(sys.argv[2])))
    else:
        main(sys.argv[1])
