"""What changes from one plan of a run to another, for the page and for the Word file.

The page has every pair of plans written out, so that its script only has to show one of them.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from planner.designs import Build, Facility, design_of
from planner.formatting import and_list, exact, labelled, percentage
from planner.language import _, ngettext
from planner.report.plan_summary import PlanSummary, figure_labels
from planner.report.wording import is_countable, measured
from planner.study.frame import rows_of

_LEAST_LOADS = 1e-4
_MOST_ROADS = 6
_MARKUP = re.compile(r"((?:<[^>]+>\s*)+)")


class RoadChange(NamedTuple):
    """A road's truckloads in two plans, at the point where they differ most."""

    name: str
    before: float
    after: float


class Comparisons:
    """Compares any two plans of a run. Each method goes from the plan `before` to `after`."""

    def __init__(self, summaries: Sequence[PlanSummary]) -> None:
        self._report, stretches = summaries[0].report, summaries[0].stretches
        self._labels = figure_labels(self._report)
        self._designs = {summary: design_of(summary.plan) for summary in summaries}
        built = set().union(*self._designs.values())
        facilities = list(rows_of(self._report.facilities, "site", "technology"))
        site_label = self._report.sites["label"]
        self._names = {
            key: labelled(site_label[key[0]], key[1]) for key in facilities if key in built
        }
        today = np.broadcast_to(self._report.todays_modules, len(self._report.facilities))
        self._standing_today = set(compress(facilities, today))
        is_named = (stretches.titled["name"] != "").to_numpy(bool)
        self._road, self._road_names = pd.factorize(stretches.titled["name"].to_numpy()[is_named])
        self._km = stretches.table["km"].to_numpy(float)[is_named]
        self._loads = {each: stretches.truckloads(each.shipments)[is_named] for each in summaries}

    def figures(self, before: PlanSummary, after: PlanSummary) -> Iterator[tuple[str, str, str]]:
        """Yield each figure's label, its change, and that as a share."""
        for name, label in self._labels.items():
            old, new = before.figures[name], after.figures[name]
            change = new - old if abs(new - old) > 1e-9 * abs(old) else 0
            share = _share(change / old, name) if old > 0 and new >= 0 else "\N{EN DASH}"
            yield (
                label,
                "+" * (change >= 1e-9) + measured(change, name),
                share if change else _("the same"),
            )

    def facilities(self, before: PlanSummary, after: PlanSummary) -> list[tuple[int, str]]:
        """Return what happens to each facility that differs, as a kind and a text.

        The kinds count from 0: it opens, grows, closes, shrinks, or is built at other dates.
        """
        pairs = (
            (key, self._designs[before].get(key, Build()), self._designs[after].get(key, Build()))
            for key in self._names
        )
        changes = [
            (_kind_of_change(old, new), self._text(key, old, new))
            for key, old, new in pairs
            if old != new
        ]
        return sorted(changes, key=lambda change: change[0])

    def kept(self, before: PlanSummary, after: PlanSummary) -> int:
        """Return how many facilities are the same in both."""
        same = self._designs[before].items() & self._designs[after].items()
        return sum(build.modules > 0 for _facility, build in same)

    def roads(
        self, before: PlanSummary, after: PlanSummary, sign: int
    ) -> tuple[list[RoadChange], int]:
        """Return the named roads that gain (1) or lose (-1) most truck-km, and how many do."""
        old, new = self._loads[before], self._loads[after]
        change = sign * (new - old)
        changed = np.flatnonzero(change >= _LEAST_LOADS)
        road = self._road[changed]
        truck_km = np.bincount(road, change[changed] * self._km[changed])
        roads = pd.unique(road)
        rows = []
        for each in roads[np.argsort(-truck_km[roads], kind="stable")[:_MOST_ROADS]]:
            along = changed[road == each]
            most = along[change[along].argmax()]
            rows.append(RoadChange(self._road_names[each], float(old[most]), float(new[most])))
        return rows, len(roads)

    def _text(self, facility: Facility, old: Build, new: Build) -> str:
        name = self._names[facility]
        if old.modules == new.modules:
            when, formerly = self._when(new), self._when(old)
            return _(
                "{name}, {when} instead of {formerly}", name=name, when=when, formerly=formerly
            )
        if not new.modules and facility not in self._standing_today:
            return _("{name}, which would not be built", name=name)
        parts = [name]
        if old.modules and new.modules:
            parts.append(
                ngettext(
                    "from {before} to {n} unit",
                    "from {before} to {n} units",
                    new.modules,
                    before=old.modules,
                )
            )
        if new.added:
            parts.append(_("in {when}", when=self._when(new)))
        return ", ".join(parts)

    def _when(self, build: Build) -> str:
        return and_list(map(self._report.study.settings.when, dict.fromkeys(build.periods)))


def packed(fragments: Iterable[str]) -> dict[str, Any]:
    """Return fragments of HTML as lists of numbered pieces, most of which they have in common."""
    cut = [_MARKUP.split(fragment) for fragment in fragments]
    counts = Counter(piece for pieces in cut for piece in pieces)
    number = {piece: at for at, (piece, _count) in enumerate(counts.most_common())}
    return {"pieces": list(number), "fragments": [[number[p] for p in pieces] for pieces in cut]}


def _kind_of_change(old: Build, new: Build) -> int:
    grows = new.modules > old.modules
    return [not old.modules, grows, not new.modules, new.modules < old.modules, True].index(True)


def _share(share: float, name: str) -> str:
    points = abs(100 * share)
    size = percentage(float(f"{points:.2g}") if points < 10 else round(points), exact)
    if points < 0.01:
        size = _("under {amount}", amount=percentage(0.01))
    if share > 0:
        return _("{size} more", size=size)
    return _("{size} fewer", size=size) if is_countable(name) else _("{size} less", size=size)
