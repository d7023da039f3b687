"""Where plans lie on the front, in percent of a chart, so that its text never scales."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planner.report import wording
from planner.report.dossier import Dossier
from planner.report.profiles import Profile, figure_labels

_MARGIN = 0.07
_MOST_TICKS = 5
_MOST_NUMBERED = 24
# The chart's size on a phone, alone and beside others, as in charts.css.
_LEAST_WIDTH_PX, _HEIGHT_ALONE_PX, _HEIGHT_BESIDE_PX = 260, 352, 240
_DOT_PX = 24
_SCALES = ((1e12, "trillions"), (1e9, "billions"), (1e6, "millions"), (1e3, "thousands"))


@dataclass(frozen=True)
class Axis:
    """A measure's range, with round ticks given as (percent, text)."""

    measure: str
    title: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]

    def place(self, value: float) -> float:
        return round(100 * (value - self.low) / (self.high - self.low), 2)


@dataclass(frozen=True, eq=False)
class Dot:
    """A plan's true place, and that of its number, which steps aside where it would be hidden."""

    profile: Profile
    x: float
    y: float
    label_x: float
    label_y: float
    is_small: bool

    @property
    def is_moved(self) -> bool:
        return (self.x, self.y) != (self.label_x, self.label_y)


@dataclass(frozen=True, eq=False)
class Chart:
    """Plans by two objectives."""

    x: Axis
    y: Axis
    dots: Sequence[Dot]

    @property
    def has_moved_dots(self) -> bool:
        return any(dot.is_moved for dot in self.dots)


def front_charts(dossier: Dossier, profiles: Sequence[Profile]) -> list[Chart]:
    """Every pair of up to three objectives. Of more, the first against each other."""
    if len(profiles) < 2:
        return []
    axes = [_axis(dossier, name, profiles) for name in dossier.objectives]
    pairs = list(itertools.combinations(axes, 2))
    pairs = pairs if len(axes) <= 3 else pairs[: len(axes) - 1]
    height_px = _HEIGHT_BESIDE_PX if len(pairs) > 1 else _HEIGHT_ALONE_PX
    return [Chart(x, y, _dots(x, y, profiles, height_px)) for x, y in pairs]


def _dots(x: Axis, y: Axis, profiles: Sequence[Profile], height_px: float) -> list[Dot]:
    px = np.array([_LEAST_WIDTH_PX, height_px]) / 100
    turns = np.exp(1j * np.pi * np.arange(1, 9) / 4)
    steps = np.concatenate([[0], *(ring * _DOT_PX * turns for ring in (1.1, 1.6, 2.2, 3))])
    dots, taken = [], np.zeros((0, 2))
    for profile in sorted(profiles, key=lambda profile: not profile.tag):
        true = np.array([axis.place(_plotted(profile, axis.measure)) for axis in (x, y)])
        is_small = len(profiles) > _MOST_NUMBERED and not profile.tag
        places = true + np.column_stack([steps.real, steps.imag]) / px
        apart_px = np.linalg.norm((places[:, None] - taken) * px, axis=2)
        is_free = (apart_px >= _DOT_PX).all(axis=1) & (np.abs(places - 50) <= 49).all(axis=1)
        label = true if is_small else places[is_free.argmax()].round(2)
        taken = taken if is_small else np.vstack([taken, label])
        dots.append(Dot(profile, true[0], true[1], label[0], label[1], is_small))
    return sorted(dots, key=lambda dot: dot.profile.number)


def _plotted(profile: Profile, measure: str) -> float:
    if measure == "risk" and profile.relative_risk is not None:
        return 100 * profile.relative_risk
    return profile.figures[measure]


def _axis(dossier: Dossier, measure: str, profiles: Sequence[Profile]) -> Axis:
    label = figure_labels(dossier)[measure]
    if measure == "risk" and profiles[0].relative_risk is not None:
        label = f"Risk, in % of {dossier.yardstick}"
    return round_axis(measure, label, [_plotted(profile, measure) for profile in profiles])


def round_axis(measure: str, label: str, values: Sequence[float]) -> Axis:
    """An axis that holds the values with a margin."""
    low, high = min(values), max(values)
    span = max(abs(high), 1.0) if wording.same(low, high) else high - low
    low, high = low - _MARGIN * span, high + _MARGIN * span
    decade = 10.0 ** math.floor(math.log10((high - low) / _MOST_TICKS))
    step = next(decade * m for m in (1, 2, 5, 10) if (high - low) / (decade * m) <= _MOST_TICKS)
    size = max(-low, high)
    unit, word = next(((u, w) for u, w in _SCALES if size >= max(u, 1e4)), (1, ""))
    ticks = [
        (round(100 * (n * step - low) / (high - low), 2), wording.exact(n * step / unit))
        for n in range(math.ceil(low / step), math.floor(high / step) + 1)
    ]
    return Axis(measure, f"{label}, in {word}" if word else label, low, high, ticks)
