"""Tonnes and hours as the whole numbers that PyVRP takes."""

import numpy as np
from numpy.typing import ArrayLike

from planner.milp.program import Floats, Indices
from planner.tours.ground import ROUNDING, Fleet

_FINER = 10_000
_NOISE = 1e-6  # of a unit
_MOST = 1e15


class Units:
    """Amounts are rounded up and limits down, so a tour that PyVRP accepts can be driven.

    Round figures are counted exactly, in seconds and in at most a 100,000th of a truck. Others
    take units that are `fineness` times smaller, so that a thousand stops lose next to nothing.
    """

    def __init__(self, fleets: tuple[Fleet, ...], sizes_t: Floats, hours: list[Floats]) -> None:
        capacities_t = np.array([fleet.capacity_t for fleet in fleets])
        shifts_h = np.array([fleet.max_hours for fleet in fleets])
        per_t, per_h = 10.0 ** np.ceil(np.log10(1e5 / capacities_t.min())), 3600.0
        figures = [own * per_t for own in (sizes_t, capacities_t)]
        figures += [own * per_h for own in (*hours, shifts_h[np.isfinite(shifts_h)])]
        is_round = all(np.allclose(own, own.round(), rtol=0, atol=_NOISE) for own in figures)
        self.fineness, self._allowance = (1, 1.0) if is_round else (_FINER, ROUNDING)
        self.per_t, self.per_h = per_t * self.fineness, per_h * self.fineness

    def loads(self, tonnes: Floats) -> Indices:
        """What collections take of a truck's capacity."""
        return _rounded_up(tonnes * self.per_t)

    def durations(self, hours: Floats) -> Indices:
        """What legs take of a truck's shift."""
        return _rounded_up(hours * self.per_h)

    def capacity(self, fleet: Fleet) -> int:
        """The most load that a truck carries."""
        return int(self.intake(fleet.capacity_t * self._allowance))

    def shift(self, fleet: Fleet) -> int:
        """The longest duration of a truck's tour."""
        return int(min(fleet.max_hours * self._allowance * self.per_h + _NOISE, 1e12))

    def intake(self, tonnes: ArrayLike) -> Indices:
        """A depot's room, or what collections take of it.

        That limit has no allowance, so thirds that just fill a depot must not be rounded up.
        """
        units = np.multiply(tonnes, self.per_t) + _NOISE
        return np.asarray(units.clip(0, _MOST), dtype=np.int64)


def _rounded_up(units: Floats) -> Indices:
    return np.ceil(units - _NOISE).astype(np.int64)
