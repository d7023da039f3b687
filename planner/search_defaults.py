"""The choices and defaults of a search. The command line reads them, so nothing heavy is loaded."""

from typing import Literal

Solver = Literal["auto", "highs", "scip"]
Method = Literal["exact", "genetic"]

DEFAULT_GAP = 1e-4  # Searches that are proven this closely always give a settled figure.
DEFAULT_POINTS = 11  # the most plans on a front
CHANGES_LIMIT_S = 120.0  # for the solves that test a stored plan on refreshed data
