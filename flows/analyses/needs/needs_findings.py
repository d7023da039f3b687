"""What a needs assessment found, as the sentences and tables that report and terminal share."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import pandas as pd

from geodata.messages import counted, listing
from planner.formatting import and_list
from planner.results import Analysis
from planner.study.frame import rows_of
from planner.study.settings import Settings

# Each is filled in with the places or the rules that it is about.
_LIMITS = {
    "residue": "it is a residue with nowhere to go, made by {}",
    "no technology": "no plant of today's network takes it",
    "no lane": "no lane leads from {} to a site that takes it",
    "capacity": "there is no spare capacity for {}",
    "full": "there is no room left for {}",
    "output": "{} could take it, but the residue would have nowhere to go",
    "market": "the market takes no more ({})",
    "rule": "no more is allowed by the rule {}",
}


class Table(NamedTuple):
    """A table of text whose first column names the row."""

    title: str
    header: list[str]
    rows: list[list[str]]


@dataclass(frozen=True, eq=False)
class Findings:
    """The findings of one scenario. Each series and frame has a row for every period.

    Attributes:
        site_name: Gives a site's name from its id.
        figure: Formats tonnes, without their unit.
    """

    analysis: Analysis
    settings: Settings
    scenario: str
    site_name: Callable[[str], str]
    figure: Callable[[float], str]

    @cached_property
    def arisings_t(self) -> pd.DataFrame:
        """The waste of all materials together, as `home_t` and `imported_t`."""
        totals = self._rows("arisings").groupby("period")[["home_t", "imported_t"]].sum()
        return totals.reindex(range(1, self.settings.periods + 1)).astype(float).fillna(0)

    @cached_property
    def shortfall_t(self) -> pd.DataFrame:
        """The shortfall, with a column for each material."""
        return self._by_period(self._rows("shortfall"), "material", "tonnes")

    @cached_property
    def total_t(self) -> pd.Series:
        """The shortfall of all materials together."""
        return self.shortfall_t.sum(axis=1)

    def by_technology(self, column: str, network: str = "today") -> pd.DataFrame:
        """Return a column of the table `capacity`, with a column for each technology."""
        rows = self._rows("capacity").dropna(subset=column)
        return self._by_period(rows[rows["network"] == network], "technology", column)

    @property
    def headline(self) -> str:
        """Say when today's network first falls short, and by how much at the worst."""
        short, when = self.total_t[self.total_t > 0], self.settings.when
        if short.empty:
            until = f" up to the end of {when(len(self.total_t))}" if len(self.total_t) > 1 else ""
            return f"Today's network can deal with all the waste{until}."
        first, peak = short.index[0], short.round(3).idxmax()
        if len(self.total_t) == 1:
            return f"Today's network falls short by {self.figure(short[first])} t."
        copes = f"copes up to {when(first - 1)}, and " if first > 1 else ""
        at_first, at_peak = self.figure(short[first]), self.figure(short[peak])
        text = f"Today's network {copes}falls short by {at_first} t in {when(first)}."
        if at_peak != at_first:
            text += f" The shortfall is greatest in {when(peak)}, at {at_peak} t."
        return text

    @property
    def causes(self) -> list[str]:
        """A sentence for each material and span of periods in which the same things limit it."""
        sentences = []
        for material, rows in self._rows("limits").groupby("material", sort=False):
            texts = ((period, self._limits(limits)) for period, limits in rows.groupby("period"))
            # Within a span, a period's number less its place in the list stays the same.
            keyed = [((period - at, text), period) for at, (period, text) in enumerate(texts)]
            for (_, text), span in itertools.groupby(keyed, itemgetter(0)):
                periods = [period for _, period in span]
                sentences.append(f"Shortfall of {material}{self._during(periods)}: {text}.")
        return sentences

    @property
    def split_note(self) -> str:
        """Say that the split among materials is a choice, where it is one."""
        if (rows := self._rows("splits")).empty:
            return ""
        first = rows[rows["period"] == rows["period"].min()]
        ranges = (
            f"{self.figure(least)} to {self.figure(most)} t of {material}"
            for material, least, most in rows_of(first, "material", "least_t", "most_t")
        )
        return (
            "The totals could be split among the materials in other ways. The split shown leaves "
            "the least of the most hazardous ones, and takes equals in the order of their names. "
            f"The shortfall{self._during(first['period'].tolist()[:1])} could include "
            f"{and_list(ranges)}."
        )

    @property
    def additions(self) -> list[str]:
        """A sentence for each thing that the plan adds to today's network."""
        sentences = []
        for row in self.analysis.tables["additions"].itertuples():
            each = f"a {self.settings.period_name.removesuffix('s') or 'period'}"
            sizes = ((row.capacity_t, each), (row.room_t, "of room"))
            size = and_list(f"{t:,.0f} t {unit}" for t, unit in sizes if math.isfinite(t))
            plant = f"{row.technology} at {self.site_name(row.site)}"
            what = f"{counted(row.modules, 'module')} of {plant}"
            size = f", with {size}" if size else ""
            sentences.append(f"It adds {what}{self._during([row.period])}{size}.")
        return sentences

    def tables(self) -> Iterator[Table]:
        """Yield the balance, the shortfall by material, and each network's capacity."""
        home, imported = self.arisings_t["home_t"], self.arisings_t["imported_t"]
        columns = {"home": home, "imported": imported} if imported.any() else {"arises": home}
        columns["shortfall"] = self.total_t
        for network, title in (("today", "landfill room"), ("plan", "room with the plan")):
            if not (room_t := self.by_technology("room_t", network)).empty:
                columns[title] = room_t.sum(axis=1)
        frames = {
            "Waste, shortfall and landfill room left": pd.DataFrame(columns),
            "Shortfall by material": self.shortfall_t,
            "What today's network can take": self.by_technology("capacity_t"),
            "What the plan's network can take": self.by_technology("capacity_t", "plan"),
        }
        for title, frame in frames.items():
            if not frame.empty:
                rows = [
                    [self.settings.period_label(period), *map(self.figure, cells)]
                    for period, *cells in frame.itertuples(name=None)
                ]
                header = [self.settings.period_name or "period", *frame]
                yield Table(f"{title}, in tonnes", header, rows)

    def _rows(self, table: str) -> pd.DataFrame:
        rows = self.analysis.tables[table]
        return rows[rows["scenario"] == self.scenario]

    def _by_period(self, rows: pd.DataFrame, across: str, column: str) -> pd.DataFrame:
        table = rows.groupby(["period", across])[column].sum().unstack()
        return table.reindex(range(1, self.settings.periods + 1)).astype(float).fillna(0)

    def _during(self, periods: list[int]) -> str:
        first, last = (self.settings.when(periods[at]) for at in (0, -1))
        if self.settings.periods == 1:
            return ""
        return f" in {first}" if first == last else f" from {first} to {last}"

    def _limits(self, rows: pd.DataFrame) -> str:
        """Return a clause for each kind of limit among some rows of `limits`."""
        named = {limit: listing(self._subjects(of)) for limit, of in rows.groupby("limit")}
        return "; ".join(text.format(named[key]) for key, text in _LIMITS.items() if key in named)

    def _subjects(self, rows: pd.DataFrame) -> Iterator[str]:
        for (technology, rule), alike in rows.groupby(["technology", "rule"]):
            sites = sorted(self.site_name(site) for site in alike["site"] if site)
            if technology and sites:
                where = and_list(sites) if len(sites) <= 2 else counted(len(sites), "site")
                yield f"{technology} at {where}"
            else:
                yield from sites or [technology or (f"'{rule}'" if rule else "at any site")]


def findings_by_scenario(
    analysis: Analysis,
    settings: Settings,
    site_name: Callable[[str], str],
    figure: Callable[[float], str],
) -> list[Findings]:
    """Return the findings of each scenario, the one with the greatest shortfall first."""
    tables = (analysis.tables[name] for name in ("arisings", "capacity", "shortfall"))
    scenarios = dict.fromkeys(name for rows in tables for name in rows["scenario"]) or [""]
    findings = (Findings(analysis, settings, name, site_name, figure) for name in scenarios)
    return sorted(findings, key=lambda found: -found.total_t.sum())


def conclusion(findings: list[Findings]) -> str:
    """Return the answer in a sentence or two, for all the scenarios."""
    worst, short = findings[0], sum(bool(found.total_t.any()) for found in findings)
    if len(findings) == 1:
        return worst.headline
    if not short:
        return f"{worst.headline} That holds in every scenario."
    count = f"There is a shortfall in {short} of {len(findings)} scenarios"
    return f"{count}, and '{worst.scenario}' has the greatest. {worst.headline}"


def plan_verdict(findings: list[Findings], name: str) -> str:
    """Return the sentence that leads what a plan, called `name`, adds."""
    if findings[0].total_t.any():
        return f"{name} closes the gap, and deals with all the waste."
    ending = ", but builds for other reasons." if findings[0].additions else ", and adds nothing."
    return f"{name} has no gap to close{ending}"
