"""What an analysis of outages has found, in words for the terminal and for the report."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, repeat
from pathlib import PurePath
from string import ascii_uppercase
from typing import Any

from geodata.messages import counted
from planner.formatting import and_list, distance, exact, figure, percent, roughly
from planner.report.report_data import Records, records
from planner.report.wording import StudyUnits, nouns
from planner.results import Analysis
from planner.study.settings import Settings

Row = dict[str, Any]
_MOST_NAMED = 4
_LEAST_T = 1e-4


@dataclass(frozen=True, eq=False)
class Findings:
    """An analysis's outages in words. `label` names a site, and `tonnes` formats an amount."""

    analysis: Analysis
    settings: Settings
    label: Callable[[str], str]
    tonnes: Callable[[float], str]

    @cached_property
    def sites(self) -> Records:
        """The rows of `sites`, each with a `title`, and the worst with a letter as their `rank`."""
        rows = zip(self._rows("sites"), chain(ascii_uppercase, repeat("")), strict=False)
        return [row | {"title": self.label(row["site"]), "rank": rank} for row, rank in rows]

    @cached_property
    def roads(self) -> Records:
        """The rows of `roads`, each with a `title` and its `rank`."""
        return [
            row | {"title": _structure(row), "rank": rank}
            for rank, row in enumerate(self._rows("roads"), start=1)
        ]

    @cached_property
    def event(self) -> Row | None:
        """The row of `event` if there is one, with a `title`."""
        rows = self._rows("event")
        return rows[0] | {"title": PurePath(rows[0]["name"]).stem, "rank": ""} if rows else None

    @property
    def duration(self) -> str:
        """How long an outage lasts, such as `30 days` or `25% of a year`."""
        if days := self.analysis.options["days"]:
            return f"{exact(days)} day{'' if days == 1 else 's'}"
        share, period = self.analysis.options["share"], StudyUnits(self.settings).period
        part = "a whole" if share == 1 else f"{percent(share)} of one"
        return f"{part} {period.removesuffix('s')}"

    @property
    def headline(self) -> str:
        """The weakest site and the weakest road, or else what the event does."""
        if event := self.event:
            lost = [_named([*map(self.label, self.taken_out(event))]) or "no plant"]
            if self.settings.region:
                lost.append(distance(float(f"{1000 * event['closed_km']:.3g}")) + " of road")
            effect = self._effect(event)
            text = f"The event takes out {and_list(lost)}. Over {self.duration}, that {effect}."
            return f"{text} {self.added_elsewhere(event)}".rstrip()
        groups = (
            ("site", "", self.sites),
            ("bridge, tunnel or ferry", "bridges, tunnels and ferries", self.roads),
        )
        sentences = [f"Each outage lasts {self.duration}."]
        for noun, several, rows in (group for group in groups if group[2]):
            failing = sum(map(strands, rows))
            in_use = counted(len(rows), noun, several) + (" in use" if several else "")
            worst = f"losing {rows[0]['title']}, which {self._effect(rows[0])}"
            if len(rows) == 1:
                sentences.append(f"There is {in_use}. Losing it {self._effect(rows[0])}.")
            elif failing:
                sentences.append(f"Of {in_use}, {failing} cannot be spared. The worst is {worst}.")
            else:
                sentences.append(f"Any one of {in_use} can be spared. The worst is {worst}.")
            sentences.append(self.added_elsewhere(rows[0]))
        return " ".join(filter(None, sentences))

    def when(self, row: Row) -> str:
        """Return the period and the scenario of an outage, where the study has several."""
        period = self.settings.when(row["period"]) if self.settings.periods > 1 else ""
        return ", ".join(filter(None, [period, row["scenario"]]))

    def added_elsewhere(self, row: Row) -> str:
        """Say what an outage adds to a shortfall, if it adds more at another time than its own."""
        when = self.when({"period": row["added_period"], "scenario": row["added_scenario"]})
        if when == self.when(row):
            return ""
        return f"It adds most at another time ({when}): {self.tonnes(row['added_t'])} t."

    def of(self, row: Row, table: str) -> Records:
        """Return an outage's rows in one of the tables of details."""
        return self._details[table].get(row["outage"], [])

    def cut_off(self, row: Row) -> list[str]:
        """Return the sites that an outage's closed roads cut off, those with facilities first."""
        rows = *self.of(row, "intake"), *self.of(row, "stranded")
        return [*dict.fromkeys(r["site"] for r in rows if r["is_cut_off"])]

    def taken_out(self, row: Row) -> list[str]:
        """Return the sites whose facilities an outage takes."""
        return [*dict.fromkeys(r["site"] for r in self.of(row, "intake") if r["is_out"])]

    def story(self, row: Row) -> list[str]:
        """Say who is cut off, whose waste is left, where the rest goes, and who gets the trucks."""
        return [*self._whose(row), *self._where(row), *self._trucks(row)]

    def brief(self, row: Row) -> str:
        """Say in a line who is cut off, or else which streets get the most trucks."""
        if cut_off := self.cut_off(row):
            return f"Cuts off {_named([*map(self.label, cut_off)])}."
        streets = [*dict.fromkeys(r["name"] for r in self.of(row, "streets") if r["name"])]
        return f"Detour by {and_list(streets[:3])}." if streets else ""

    def notes(self) -> Iterator[str]:
        """Yield what a reader must know to read the figures."""
        is_worst = self.analysis.options["period"] is None and self.settings.periods > 1
        yield (
            "Stranded waste is the least that must be left while the outage lasts, after free "
            "storage is used. Other plants work at their usual capacity, and nothing is built."
            + (" Each outage is put in the period in which most is stranded." if is_worst else "")
        )
        weights = self.analysis.options["weights"]
        aim = nouns(weights) if len(weights) == 1 else f"blend of {nouns(weights)}"
        yield (
            "Each change is for the time of the outage, against the same time without it. In both, "
            f"the waste is sent for the least {aim}. Stranded waste adds no cost and no risk here, "
            "so a fall in either is no gain. How likely an outage is has not been estimated."
        )

    def _rows(self, table: str) -> Records:
        return records(self.analysis.tables[table])

    @cached_property
    def _details(self) -> dict[str, dict[int, Records]]:
        details: dict[str, dict[int, Records]] = {}
        for table in ("stranded", "intake", "detours", "streets"):
            details[table] = {}
            for row in self._rows(table):
                details[table].setdefault(row["outage"], []).append(row)
        return details

    def _effect(self, row: Row) -> str:
        when = f" ({self.when(row)})" if self.when(row) else ""
        if strands_then(row):
            usual_t = row["usual_shortfall_t"]
            anyway = f", where {self.tonnes(usual_t)} t would be left anyway" if usual_t else ""
            return f"strands {self.tonnes(row['stranded_t'])} t{when}{anyway}"
        effects = ["strands nothing"]
        if row["stranded_t"] > _LEAST_T:
            effects = [
                f"adds nothing to the {self.tonnes(row['stranded_t'])} t that are left anyway"
            ]
        if row["stored_t"] > _LEAST_T:
            effects.append(f"puts {self.tonnes(row['stored_t'])} t into storage")
        if change := row["cost_change"]:
            money = StudyUnits(self.settings).money(abs(change))
            effects.append(f"costs {money} {'more' if change > 0 else 'less'}")
        return and_list(effects) + when

    def _whose(self, row: Row) -> Iterator[str]:
        rows = self.of(row, "stranded")
        if cut_off := self.cut_off(row):
            yield f"Cut off: {_named([*map(self.label, cut_off)])}."
        for column, verb in (("stranded_t", "Stranded"), ("stored_t", "Stored")):
            if left := [r for r in rows if r[column] > 0]:
                parts = [
                    f"{self.tonnes(r[column])} t of {r['material']} at {self.label(r['site'])}"
                    for r in left
                ]
                is_fixed = column == "stored_t" or all(r["is_cut_off"] for r in left)
                others = "" if is_fixed else " The same total might be left at other sites instead."
                yield f"{verb}: {_named(parts)}.{others}"

    def _where(self, row: Row) -> Iterator[str]:
        parts = [
            f"{self.tonnes(r['change_t'])} t for {r['technology'] or 'sale'} "
            f"at {self.label(r['site'])}"
            for r in self.of(row, "intake")
            if r["change_t"] > _LEAST_T
        ]
        if parts:
            yield f"Sent elsewhere: {_named(parts)}."

    def _trucks(self, row: Row) -> Iterator[str]:
        sides = {r["trucks"]: r for r in self.of(row, "detours")}
        if not (more := sides.get("more")):
            return
        assert self.settings.region is not None
        band = distance(self.settings.region.band_m)
        text = (
            f"More trucks use {figure(more['km'], 2)} km of road, with "
            f"{roughly(more['residents'], 2)} residents within {band}."
        )
        if fewer := sides.get("fewer"):
            residents = roughly(fewer["residents"], 2)
            text += f" Fewer use {figure(fewer['km'], 2)} km, with {residents} residents."
        yield text
        streets = [
            f"{r['name'] or 'unnamed roads'}{_near(r)} ({_loads(r['loads'])})"
            for r in sorted(self.of(row, "streets"), key=lambda r: not r["name"])
        ]
        yield f"Most affected: {_named(streets)}."


def strands(row: Row) -> bool:
    """Return whether an outage strands more than would be left without it, in any period."""
    return bool(row["added_t"] > _LEAST_T)


def strands_then(row: Row) -> bool:
    """Return whether an outage strands more than would be left without it in its own period."""
    return bool(row["stranded_t"] > row["usual_shortfall_t"] + _LEAST_T)


def _structure(row: Row) -> str:
    is_told = row["kind"] in row["name"].casefold().split()
    return f"{row['name']}{'' if is_told else ' (' + row['kind'] + ')'}{_near(row)}"


def _near(row: Row) -> str:
    return f" near {row['place']}" if row["place"] else ""


def _loads(loads: float) -> str:
    if loads < 1:
        return "under one more load"
    return "one more load" if round(loads) == 1 else f"{roughly(round(loads), 2)} more loads"


def _named(names: list[str]) -> str:
    """List the first few names, and count the rest."""
    rest = len(names) - _MOST_NAMED
    return and_list([*names[:_MOST_NAMED], f"{rest} more"] if rest > 1 else names)
