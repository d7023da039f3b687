"""The plans of a run that have a name: the best in each objective, and the balanced one."""

import numpy as np

from planner.formatting import nearly_equal
from planner.results import Run
from planner.study.settings import Settings

# The names that `plan=` takes, and the measure of which each has least.
PLAN_NAMES = {"cheapest": "cost", "balanced": None, "safest": "risk"}


def objectives_of(run: Run, settings: Settings) -> tuple[str, ...]:
    """Return the measures that a run minimised."""
    if run.kind == "front":
        return settings.objectives[: run.options["points"]]
    return tuple(run.plans[0].weights)


def named_plans(run: Run, settings: Settings) -> dict[str, int]:
    """Return the number of the plan that each of the `PLAN_NAMES` stands for, if any does."""
    objectives = objectives_of(run, settings)
    if run.kind == "solve" and len(objectives) > 1:  # A weighted sum is best in no measure.
        return {}
    best, balanced = pick_plans(np.array([[p.totals[m] for m in objectives] for p in run.plans]))
    # Where all plans are alike in a measure, the first will do.
    rows = {measure: best.get(at, 0) for at, measure in enumerate(objectives)}
    picked = {
        name: rows.get(measure) if measure else balanced for name, measure in PLAN_NAMES.items()
    }
    return {name: row + 1 for name, row in picked.items() if row is not None}


def pick_plans(totals: np.ndarray) -> tuple[dict[int, int], int | None]:
    """Return the best row for each column that varies, and any balanced row among the others.

    Each column is scaled from 0 at its best to 1 at its worst. The balanced row is the nearest,
    in a straight line, to 0 in all.
    """
    low, high = totals.min(axis=0), totals.max(axis=0)
    varying = [at for at in range(len(low)) if not nearly_equal(low[at], high[at])]
    scaled = (totals - low)[:, varying] / (high - low)[varying]
    to_ideal = np.linalg.norm(scaled, axis=1)
    best = {
        column: int(np.lexsort((to_ideal, scaled[:, at].round(9)))[0])
        for at, column in enumerate(varying)
    }
    others = [row for row in range(len(totals)) if row not in best.values()] if best else []
    return best, min(others, key=lambda row: to_ideal[row], default=None)
