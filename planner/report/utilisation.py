"""Facility utilisation: what stands in each period of a plan, and how full it runs."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from geodata.arrays import Floats, Ints
from planner.designs import Build
from planner.language import _, ngettext
from planner.report.report_data import ReportData, records
from planner.results import Plan
from planner.study.frame import rows_of

_FULL_TOLERANCE = 1e-6  # the share of its room that is only the solver's rounding


class Utilisation:
    """A plan's use of its facilities. Arrays run by row of `built`, period and scenario."""

    def __init__(self, report: ReportData, plan: Plan) -> None:
        self._report, self._plan = report, plan
        self._settings, self._probability = report.study.settings, report.probability.to_numpy()
        self.built = report.built(plan)

    @cached_property
    def modules(self) -> Ints:
        """Return the number of modules that each facility has in each period."""
        counts = np.zeros((len(self.built), self._settings.periods), dtype=int)
        rows = rows_of(self.built, "modules", "added", "last_period")
        for at, (modules, added, last) in enumerate(rows):
            build = Build.read(modules, added)
            counts[at, :last] = [build.by(period) for period in range(1, last + 1)]
        return counts

    @cached_property
    def cells(self) -> tuple[Ints, Ints, Ints]:
        """Return the facility, period and scenario index of each row of the plan's `processing`."""
        rows = self._plan.processing
        number = {key: at for at, key in enumerate(rows_of(self.built, "site", "technology"))}
        facility = np.array([number[key] for key in rows_of(rows, "site", "technology")], int)
        return facility, rows["period"].to_numpy(int) - 1, self._report.scenario_numbers(rows)

    @cached_property
    def tonnes(self) -> Floats:
        """Return the tonnes that each facility takes in."""
        tonnes = np.zeros((*self.modules.shape, len(self._probability)))
        np.add.at(tonnes, self.cells, self._plan.processing["tonnes"].to_numpy(float))
        return tonnes

    def limit_t(self, column: str) -> Floats:
        """Return `capacity` or `lifetime_capacity` times the modules, or NaN for no limit."""
        unit_t = self.built[column].to_numpy(float)[:, None]
        return np.where(np.isfinite(unit_t) & (unit_t > 0), unit_t, np.nan) * self.modules

    @cached_property
    def room_t(self) -> Floats:
        """Return the lifetime capacity left at the end of each period, which is 0 once closed."""
        most = self.limit_t("lifetime_capacity")[:, :, None]
        room = most - self.tonnes.cumsum(axis=1)
        return np.where(room <= _FULL_TOLERANCE * most, 0, room)

    @property
    def landfill_room_t(self) -> Floats | None:
        """Return all landfills' room by period and scenario, or None if none has a limit."""
        is_landfill = (self.built["role"] == "disposal").to_numpy()
        limited = is_landfill & ~np.isnan(self.room_t[:, 0, 0])
        return self.room_t[limited].sum(axis=0) if limited.any() else None

    @property
    def has_timeline(self) -> bool:
        """Return whether any facility can open, grow, fill or close during the study."""
        changes = self._report.is_timed or self.landfill_room_t is not None
        return changes and self._settings.periods > 1 and len(self.built) > 0

    def by_facility(self) -> pd.DataFrame:
        """Return what is built, with its `tonnes` of input and the share of its capacity in use.

        `use` is the mean while it stands, and `peak_use` the most in any period and scenario.
        `lifetime_use` is the most in any scenario. Each is NaN where there is no such limit.
        """
        capacity, lifetime = self.limit_t("capacity"), self.limit_t("lifetime_capacity")
        expected = self.tonnes.sum(axis=1) @ self._probability
        peaks = self.tonnes.max(axis=2) / np.where(self.modules > 0, capacity, np.inf)
        return self.built.assign(
            tonnes=expected,
            capacity_t=capacity.max(axis=1),
            use=expected / capacity.sum(axis=1),
            peak_use=peaks.max(axis=1),
            lifetime_use=self.tonnes.sum(axis=1).max(axis=1) / lifetime.max(axis=1),
        )

    def by_period(self) -> pd.DataFrame:
        """Return a row for each facility and period in which it stands, weighted over scenarios."""
        facility, at = np.nonzero(self.modules * self.has_timeline)
        rows = self.built[["site", "technology"]].iloc[facility].reset_index(drop=True)
        return rows.assign(
            period=at + 1,
            label=[self._settings.period_label(period) for period in (at + 1).tolist()],
            modules=self.modules[facility, at],
            added=np.diff(self.modules, prepend=0)[facility, at],
            tonnes=(self.tonnes @ self._probability)[facility, at],
            capacity_t=self.limit_t("capacity")[facility, at],
            room_t=(self.room_t @ self._probability)[facility, at],
        )

    def events(self) -> list[tuple[int, list[str]]]:
        """Return each period in which facilities change, with a sentence for each change."""
        sentences = defaultdict(list)
        for at, row in enumerate(records(self.built)):
            is_in_label = row["technology"].casefold() in row["label"].casefold()
            name = row["label"] if is_in_label else f"{row['label']} ({row['technology']})"
            for period, sentence in self._events(at, name, is_new=row["is_new"]):
                sentences[period].append(sentence)
        return sorted(sentences.items())

    def _events(self, at: int, name: str, *, is_new: bool) -> Iterator[tuple[int, str]]:
        modules = self.modules[at]
        first, last = np.flatnonzero(modules)[[0, -1]].tolist()
        for now in np.flatnonzero(np.diff(modules, prepend=0) > 0).tolist():
            units = modules[now]
            if now > first:
                yield (
                    now + 1,
                    ngettext(
                        "{name} grows to {n} unit.", "{name} grows to {n} units.", units, name=name
                    ),
                )
            elif is_new:
                yield (
                    now + 1,
                    ngettext("{name} opens.", "{name} opens with {n} units.", units, name=name),
                )
        is_full = self.room_t[at, first : last + 1] == 0
        stays_full = np.logical_and.accumulate(is_full[::-1])[::-1]
        in_some, in_all = stays_full.any(axis=1), stays_full.all(axis=1)
        if in_some.any() and in_all.sum() < in_some.sum():
            yield (
                first + int(in_some.argmax()) + 1,
                _("{name} fills up in some futures.", name=name),
            )
        if in_all.any():
            yield first + int(in_all.argmax()) + 1, _("{name} fills up.", name=name)
        if last + 1 < self._settings.periods:
            period = self._report.units.period
            yield last + 1, _("{name} closes at the end of the {period}.", name=name, period=period)
