"""The quantities by which plans are compared."""

from collections.abc import Mapping
from typing import Literal, get_args

Measure = Literal["cost", "risk", "co2", "env_cost", "nuisance", "crashes"]
MEASURES: tuple[str, ...] = get_args(Measure)
Amounts = Mapping[str, float]  # by measure: totals, weights or limits
# A rate of crashes or of releases is per this many truck-km.
RATE_KM = 1e8


def objective_of(totals: Amounts, weights: Amounts) -> float:
    """Return the weighted sum of a plan's totals."""
    return sum(weight * totals[name] for name, weight in weights.items())
