"""What a needs assessment found, as the sentences and tables that report and terminal share."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import pandas as pd

from planner.formatting import and_list, first_few, fixed, in_units, quantity, sentences
from planner.language import N_, _, ngettext
from planner.report.phrases import at_site
from planner.results import Analysis
from planner.study.frame import rows_of
from planner.study.period_words import per_period, period_noun
from planner.study.settings import Settings

# Each is filled in with the places or the rules that it is about.
_LIMITS = {
    "residue": N_("it is a residue with nowhere to go, made by {names}"),
    "no technology": N_("no plant of today's network takes it"),
    "no lane": N_("no lane leads from {names} to a site that takes it"),
    "capacity": N_("there is no spare capacity for {names}"),
    "full": N_("there is no room left for {names}"),
    "output": N_("{names} could take it, but the residue would have nowhere to go"),
    "market": N_("the market takes no more ({names})"),
    "rule": N_("no more is allowed by the rule {names}"),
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
        figure: Formats an amount in the reader's unit of mass, which it does not name.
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
        periods = len(self.total_t)
        if short.empty:
            text = N_("Today's network can deal with all the waste up to the end of {when}.")
            text = text if periods > 1 else N_("Today's network can deal with all the waste.")
            return _(text, when=when(periods))
        first, peak = short.index[0], short.round(3).idxmax()
        at_first, at_peak = self._tonnes(short[first]), self._tonnes(short[peak])
        if periods == 1:
            return _("Today's network falls short by {amount}.", amount=at_first)
        text = N_("Today's network copes up to {last}, and falls short by {amount} in {when}.")
        text = text if first > 1 else N_("Today's network falls short by {amount} in {when}.")
        text = _(text, last=when(max(first - 1, 1)), amount=at_first, when=when(first))
        worst = _(
            "The shortfall is greatest in {when}, at {amount}.", when=when(peak), amount=at_peak
        )
        return sentences(text, worst if at_peak != at_first else "")

    @property
    def causes(self) -> list[str]:
        """A sentence for each material and span of periods in which the same things limit it."""
        causes = []
        for material, rows in self._rows("limits").groupby("material", sort=False):
            texts = ((period, self._limits(limits)) for period, limits in rows.groupby("period"))
            # Within a span, a period's number less its place in the list stays the same.
            keyed = [((period - at, text), period) for at, (period, text) in enumerate(texts)]
            for (_offset, text), span in itertools.groupby(keyed, itemgetter(0)):
                during = self._during([period for _key, period in span])
                cause = N_("Shortfall of {material}{during}: {limits}.")
                causes.append(_(cause, material=material, during=during, limits=text))
        return causes

    @property
    def split_note(self) -> str:
        """Say that the split among materials is a choice, where it is one."""
        if (rows := self._rows("splits")).empty:
            return ""
        first = rows[rows["period"] == rows["period"].min()]
        ranges = (
            _(
                "{low} to {high} of {material}",
                low=self._bare(least),
                high=self._tonnes(most),
                material=material,
            )
            for material, least, most in rows_of(first, "material", "least_t", "most_t")
        )
        return _(
            "The totals could be split among the materials in other ways. The split shown leaves "
            "the least of the most hazardous ones, and takes equals in the order of their names. "
            "The shortfall{during} could include {ranges}.",
            during=self._during(first["period"].tolist()[:1]),
            ranges=and_list(ranges),
        )

    @property
    def additions(self) -> list[str]:
        """A sentence for each thing that the plan adds to today's network."""
        additions = []
        for row in self.analysis.tables["additions"].itertuples():
            capacity, room = (quantity(t, "t", fixed) for t in (row.capacity_t, row.room_t))
            sizes = (
                (row.capacity_t, per_period(self.settings.period_name, capacity)),
                (row.room_t, _("{amount} of room", amount=room)),
            )
            size = and_list(text for tonnes, text in sizes if math.isfinite(tonnes))
            text = N_("It adds {modules} of {facility}{during}, with {size}.")
            addition = _(
                text if size else N_("It adds {modules} of {facility}{during}."),
                modules=ngettext("{n} module", "{n} modules", row.modules),
                facility=at_site(row.technology, self.site_name(row.site)),
                during=self._during([row.period]),
                size=size,
            )
            additions.append(addition)
        return additions

    def tables(self) -> Iterator[Table]:
        """Yield the balance, the shortfall by material, and each network's capacity."""
        home, imported = self.arisings_t["home_t"], self.arisings_t["imported_t"]
        columns = (
            {_("home"): home, _("imported"): imported} if imported.any() else {_("arises"): home}
        )
        columns[_("shortfall")] = self.total_t
        for network, title in (("today", _("landfill room")), ("plan", _("room with the plan"))):
            if not (room_t := self.by_technology("room_t", network)).empty:
                columns[title] = room_t.sum(axis=1)
        frames = {
            _("Waste, shortfall and landfill room left, in {tonnes}"): pd.DataFrame(columns),
            _("Shortfall by material, in {tonnes}"): self.shortfall_t,
            _("What today's network can take, in {tonnes}"): self.by_technology("capacity_t"),
            _("What the plan's network can take, in {tonnes}"): self.by_technology(
                "capacity_t", "plan"
            ),
        }
        for title, frame in frames.items():
            if not frame.empty:
                rows = [
                    [self.settings.period_label(period), *map(self._bare, cells)]
                    for period, *cells in frame.itertuples(name=None)
                ]
                yield Table(title, [period_noun(self.settings.period_name), *frame], rows)

    def _bare(self, tonnes: float) -> str:
        return self.figure(in_units(tonnes, "t"))

    def _tonnes(self, tonnes: float) -> str:
        return quantity(tonnes, "t", self.figure)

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
        span = _("from {first} to {last}", first=first, last=last)
        return " " + (_("in {when}", when=first) if first == last else span)

    def _limits(self, rows: pd.DataFrame) -> str:
        """Return a clause for each kind of limit among some rows of `limits`."""
        named = {limit: first_few([*self._subjects(of)], 5) for limit, of in rows.groupby("limit")}
        return "; ".join(_(text, names=named[key]) for key, text in _LIMITS.items() if key in named)

    def _subjects(self, rows: pd.DataFrame) -> Iterator[str]:
        for (technology, rule), alike in rows.groupby(["technology", "rule"]):
            sites = sorted(self.site_name(site) for site in alike["site"] if site)
            if technology and sites:
                many = ngettext("{n} site", "{n} sites", len(sites))
                yield at_site(technology, and_list(sites) if len(sites) <= 2 else many)
            else:
                yield from sites or [technology or (f"'{rule}'" if rule else _("at any site"))]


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
        return sentences(worst.headline, _("That holds in every scenario."))
    count = _(
        "There is a shortfall in {count} of {total} scenarios, and '{scenario}' has the greatest.",
        count=short,
        total=len(findings),
        scenario=worst.scenario,
    )
    return sentences(count, worst.headline)


def plan_verdict(findings: list[Findings], name: str) -> str:
    """Return the sentence that leads what a plan, called `name`, adds."""
    if findings[0].total_t.any():
        return _("{Plan} closes the gap, and deals with all the waste.", plan=name)
    if findings[0].additions:
        return _("{Plan} has no gap to close, but builds for other reasons.", plan=name)
    return _("{Plan} has no gap to close, and adds nothing.", plan=name)
