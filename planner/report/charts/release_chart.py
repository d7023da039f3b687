"""A plan's curve of releases on two logarithmic axes, in percent of a chart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from planner.report import wording
from planner.report.units import Units

_MOST_DECADES = 4


class Curve(NamedTuple):
    """Ticks are (percent, text), and `points` is for an SVG polyline."""

    x_ticks: Sequence[tuple[float, str]]
    y_ticks: Sequence[tuple[float, str]]
    points: str


def release_chart(own: pd.DataFrame, every: Sequence[pd.DataFrame], units: Units) -> Curve:
    """One of the curves, on axes that hold them all."""
    rows = pd.concat(every)
    # Round numbers of years, and not of releases over the whole study.
    per_tick = units.settings.periods * (units.period_days or 365.25) / 365.25
    widest = int(np.log10(rows["people"].max())) + 1
    decades = np.log10(rows["releases"].astype(float) / per_tick)
    top = int(np.floor(decades.max())) + 1
    bottom = max(int(np.floor(decades.min())), top - _MOST_DECADES)
    x = 100 * np.log10(own["people"].astype(float)) / widest
    y = 100 * (np.log10(own["releases"].astype(float) / per_tick) - bottom) / (top - bottom)
    return Curve(
        [(100 * n / widest, wording.roughly(10**n)) for n in range(widest + 1)],
        [
            (100 * (n - bottom) / (top - bottom), units.how_often(per_tick * 10.0**n))
            for n in range(bottom, top + 1)
        ],
        " ".join(f"{a:.1f},{-b:.1f}" for a, b in zip(x, y.clip(lower=0), strict=True)),
    )
