"""What an analysis of outages has found, in words for the terminal and for the report."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, repeat
from pathlib import PurePath
from string import ascii_uppercase
from typing import Any

from planner.formatting import (
    and_list,
    distance,
    figure,
    first_few,
    in_units,
    percent,
    quantity,
    rough_count,
    sentences,
)
from planner.language import N_, NN_, _, ngettext, term
from planner.report.report_data import Records, records
from planner.report.wording import StudyUnits, least, nouns
from planner.results import Analysis
from planner.study.period_words import duration
from planner.study.settings import Settings

Row = dict[str, Any]
_MOST_NAMED = 4
_LEAST_T = 1e-4
_SITES = NN_("{n} site", "{n} sites")
_ROADS = NN_("{n} bridge, tunnel or ferry in use", "{n} bridges, tunnels and ferries in use")
_KINDS = (N_("bridge"), N_("tunnel"), N_("ferry"), N_("railway bridge"), N_("railway tunnel"))


@dataclass(frozen=True, eq=False)
class Findings:
    """An analysis's outages in words.

    `label` names a site, and `figure` formats an amount in the reader's unit of mass.
    """

    analysis: Analysis
    settings: Settings
    label: Callable[[str], str]
    figure: Callable[[float], str]

    def tonnes(self, amount_t: float) -> str:
        """Format an amount with its unit."""
        return quantity(amount_t, "t", self.figure)

    def cell(self, amount_t: float) -> str:
        """Format an amount for a column whose heading has its unit."""
        return self.figure(in_units(amount_t, "t"))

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
            return ngettext("{n} day", "{n} days", days)
        share, name = self.analysis.options["share"], self.settings.period_name
        part = _("{share} of {period}", share=percent(share), period=duration(name, 1))
        return duration(name, 1) if share == 1 else part

    @property
    def headline(self) -> str:
        """The weakest site and the weakest road, or else what the event does."""
        if event := self.event:
            lost = [_named([*map(self.label, self.taken_out(event))]) or _("no plant")]
            if count := event["terminals"]:
                lost.append(ngettext("{n} terminal", "{n} terminals", count))
            if self.settings.region:
                lost.append(_("{length} of road", length=_length(event["closed_km"])))
            if track_km := event["closed_track_km"]:
                lost.append(_("{length} of railway track", length=_length(track_km)))
            text = _(
                "The event takes out {losses}. Over {duration}, that {effect}.",
                losses=and_list(lost),
                duration=self.duration,
                effect=self._effect(event),
            )
            return sentences(text, self.added_elsewhere(event))
        parts = [_("Each outage lasts {duration}.", duration=self.duration)]
        for forms, rows in ((_SITES, self.sites), (_ROADS, self.roads)):
            if rows:
                parts += [*self._weakest(ngettext(*forms, len(rows)), rows)]
        return sentences(*parts)

    def _weakest(self, in_use: str, rows: Records) -> Iterator[str]:
        failing, effect = sum(map(strands, rows)), self._effect(rows[0])
        if len(rows) == 1:
            yield _("There is {places}. Losing it {effect}.", places=in_use, effect=effect)
        elif failing:
            forms = NN_("Of {places}, {n} cannot be spared.", "Of {places}, {n} cannot be spared.")
            yield ngettext(*forms, failing, places=in_use)
        else:
            yield _("Any one of {places} can be spared.", places=in_use)
        if len(rows) > 1:
            worst = rows[0]["title"]
            yield _("The worst is losing {place}, which {effect}.", place=worst, effect=effect)
        yield self.added_elsewhere(rows[0])

    def when(self, row: Row) -> str:
        """Return the period and the scenario of an outage, where the study has several."""
        period = self.settings.when(row["period"]) if self.settings.periods > 1 else ""
        return ", ".join(filter(None, [period, row["scenario"]]))

    def added_elsewhere(self, row: Row) -> str:
        """Say what an outage adds to a shortfall, if it adds more at another time than its own."""
        when = self.when({"period": row["added_period"], "scenario": row["added_scenario"]})
        if when == self.when(row):
            return ""
        amount = self.tonnes(row["added_t"])
        return _("It adds most at another time ({when}): {amount}.", when=when, amount=amount)

    def of(self, row: Row, table: str) -> Records:
        """Return an outage's rows in one of the tables of details."""
        return self._details[table].get(row["outage"], [])

    def cut_off(self, row: Row) -> list[str]:
        """Return the sites that an outage's closures cut off, those with facilities first."""
        rows = *self.of(row, "intake"), *self.of(row, "stranded")
        return [*dict.fromkeys(r["site"] for r in rows if r["is_cut_off"])]

    @property
    def has_railway_structures(self) -> bool:
        """Whether any of the bridges and tunnels is a railway's."""
        return any(map(_is_railway, self.roads))

    def taken_out(self, row: Row) -> list[str]:
        """Return the sites whose facilities an outage takes."""
        return [*dict.fromkeys(r["site"] for r in self.of(row, "intake") if r["is_out"])]

    def story(self, row: Row) -> list[str]:
        """Say who is cut off, whose waste is left, and where the rest goes, by what way."""
        return [*self._whose(row), *self._where(row), *self._trains(row), *self._trucks(row)]

    def brief(self, row: Row) -> str:
        """Say in a line who is cut off, or else where the trains and most trucks go."""
        if cut_off := self.cut_off(row):
            return _("Cuts off {sites}.", sites=_named([*map(self.label, cut_off)]))
        by_train = any(side["trains"] == "more" for side in self.of(row, "tracks"))
        streets = [*dict.fromkeys(r["name"] for r in self.of(row, "streets") if r["name"])]
        text = N_("More trucks use {streets}.") if _is_railway(row) else N_("Detour by {streets}.")
        return sentences(
            _("Trains take other track.") if by_train else "",
            _(text, streets=and_list(streets[:3])) if streets else "",
        )

    def notes(self) -> Iterator[str]:
        """Yield what a reader must know to read the figures."""
        is_worst = self.analysis.options["period"] is None and self.settings.periods > 1
        meaning = _(
            "Stranded waste is the least that must be left while the outage lasts, after free "
            "storage is used. Other plants work at their usual capacity, and nothing is built."
        )
        timing = _("Each outage is put in the period in which most is stranded.")
        yield sentences(meaning, timing if is_worst else "")
        weights = self.analysis.options["weights"]
        blend = _("least blend of {measures}", measures=nouns(weights))
        yield _(
            "Each change is for the time of the outage, against the same time without it. In both, "
            "the waste is sent for the {aim}. Stranded waste adds no cost and no risk here, so a "
            "fall in either is no gain. How likely an outage is has not been estimated.",
            aim=least(dict.fromkeys(weights, 1)) if len(weights) == 1 else blend,
        )

    def _rows(self, table: str) -> Records:
        return records(self.analysis.tables[table])

    @cached_property
    def _details(self) -> dict[str, dict[int, Records]]:
        details: dict[str, dict[int, Records]] = {}
        for table in ("stranded", "intake", "detours", "tracks", "streets"):
            details[table] = {}
            for row in self._rows(table):
                details[table].setdefault(row["outage"], []).append(row)
        return details

    def _effect(self, row: Row) -> str:
        when = f" ({self.when(row)})" if self.when(row) else ""
        stranded, usual_t = self.tonnes(row["stranded_t"]), row["usual_shortfall_t"]
        if strands_then(row):
            text = N_("strands {amount}{when}, where {usual} would be left anyway")
            text = text if usual_t else N_("strands {amount}{when}")
            return _(text, amount=stranded, when=when, usual=self.tonnes(usual_t))
        effects = [_("strands nothing")]
        if row["stranded_t"] > _LEAST_T:
            effects = [_("adds nothing to the {amount} that are left anyway", amount=stranded)]
        if row["stored_t"] > _LEAST_T:
            effects.append(_("puts {amount} into storage", amount=self.tonnes(row["stored_t"])))
        if change := row["cost_change"]:
            text = N_("costs {amount} more") if change > 0 else N_("costs {amount} less")
            effects.append(_(text, amount=StudyUnits(self.settings).money(abs(change))))
        return and_list(effects) + when

    def _whose(self, row: Row) -> Iterator[str]:
        rows = self.of(row, "stranded")
        if cut_off := self.cut_off(row):
            yield _("Cut off: {sites}.", sites=_named([*map(self.label, cut_off)]))
        texts = {"stranded_t": N_("Stranded: {amounts}."), "stored_t": N_("Stored: {amounts}.")}
        for column, text in texts.items():
            if left := [r for r in rows if r[column] > 0]:
                parts = [
                    _(
                        "{amount} of {material} at {site}",
                        amount=self.tonnes(r[column]),
                        material=r["material"],
                        site=self.label(r["site"]),
                    )
                    for r in left
                ]
                is_fixed = column == "stored_t" or all(r["is_cut_off"] for r in left)
                others = _("The same total might be left at other sites instead.")
                yield sentences(_(text, amounts=_named(parts)), "" if is_fixed else others)

    def _where(self, row: Row) -> Iterator[str]:
        parts = [
            _(
                "{amount} for {use} at {site}",
                amount=self.tonnes(r["change_t"]),
                use=r["technology"] or _("sale"),
                site=self.label(r["site"]),
            )
            for r in self.of(row, "intake")
            if r["change_t"] > _LEAST_T
        ]
        if parts:
            yield _("Sent elsewhere: {amounts}.", amounts=_named(parts))

    def _trains(self, row: Row) -> Iterator[str]:
        if sides := {r["trains"]: r for r in self.of(row, "tracks")}:
            yield self._shift(
                sides,
                more=N_(
                    "More waste goes by train on {length} of track, with {people} residents "
                    "within {band}."
                ),
                fewer=N_(
                    "Less waste goes by train on {length} of track, with {people} residents "
                    "within {band}."
                ),
            )

    def _shift(self, sides: dict[str, Row], **texts: str) -> str:
        """Fill in the text for the ways that get `more` traffic, and for those that get `fewer`."""
        assert self.settings.region is not None
        return " ".join(
            _(
                text,
                length=quantity(sides[side]["km"], "km", partial(figure, digits=2)),
                people=rough_count(sides[side]["residents"], 2),
                band=distance(self.settings.region.band_m),
            )
            for side, text in texts.items()
            if side in sides
        )

    def _trucks(self, row: Row) -> Iterator[str]:
        sides = {r["trucks"]: r for r in self.of(row, "detours")}
        if "more" not in sides:
            return
        yield self._shift(
            sides,
            more=N_("More trucks use {length} of road, with {people} residents within {band}."),
            fewer=N_("Fewer use {length}, with {people} residents."),
        )
        streets = [
            (r["name"] or _("unnamed roads")) + f"{_near(r)} ({_loads(r['loads'])})"
            for r in sorted(self.of(row, "streets"), key=lambda r: not r["name"])
        ]
        yield _("Most affected: {streets}.", streets=_named(streets))


def strands(row: Row) -> bool:
    """Return whether an outage strands more than would be left without it, in any period."""
    return bool(row["added_t"] > _LEAST_T)


def strands_then(row: Row) -> bool:
    """Return whether an outage strands more than would be left without it in its own period."""
    return bool(row["stranded_t"] > row["usual_shortfall_t"] + _LEAST_T)


def _structure(row: Row) -> str:
    kind = term(row["kind"])
    if row["name"] == f"Unnamed {row['kind']}":
        return _("Unnamed {kind}", kind=kind) + _near(row)
    is_told = f" {kind} ".casefold() in f" {row['name']} ".casefold()
    return f"{row['name']}{'' if is_told else f' ({kind})'}{_near(row)}"


def _is_railway(row: Row) -> bool:
    return bool(row["kind"].startswith("railway"))


def _length(km: float) -> str:
    return distance(float(f"{1000 * km:.3g}"))


def _near(row: Row) -> str:
    return " " + _("near {place}", place=row["place"]) if row["place"] else ""


def _loads(loads: float) -> str:
    if loads < 1:
        return _("under one more load")
    return ngettext("one more load", "{n} more loads", round(loads), n=rough_count(round(loads), 2))


def _named(names: list[str]) -> str:
    return first_few(names, _MOST_NAMED)
