"""How one period as it really was is described beside the model, in the terminal and the report."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd

from flows.analyses.baseline.baseline_tables import HAUL_TOTALS, NETWORKS
from flows.analysis_registry import Tables
from planner.formatting import and_list, plain_figure, quantity, sentences, text_table
from planner.language import N_, _, term
from planner.report import wording
from planner.report.reader_notes import PARTIAL_RECORDS
from planner.report.report_data import Records, records
from planner.study.settings import Settings

_MOST_NAMED = 3
_MINOR = 0.05  # A plant with less than this share of the largest one's tonnes is named last.
_MOST_ROWS = 25
_TITLES = {
    "observed": N_("today as it is"),
    "best": N_("today's plants at best"),
    "plan": N_("the plan"),
}
_TONNES = [f"{name}_t" for name in NETWORKS]
_FLOWS = [N_("home"), N_("imported"), N_("exported"), N_("transit")]
# What each assumption means for a site that really took more than in the model, and less.
_MEANINGS = {
    "status": (N_("That points to its status: the study has no open facility there."), ""),
    "capacity": (
        N_("That points to its capacity, which leaves the model no room to send more."),
        "",
    ),
    "recipe": (
        N_("That points to its recipes: it took a material that the study does not let it take."),
        N_("That points to its recipes: the model sends it a material that it never got."),
    ),
    "records": (
        "",
        N_("That points to missing records: the model sends it waste that no shipment records."),
    ),
    "supply": (
        N_("That points to the supply: the plants together took more than the model has for them."),
        N_(
            "That points to the supply, or to missing records: the plants together took less than "
            "in the model."
        ),
    ),
    "price": (
        N_(
            "That points to its price, or to a contract: it has room, but the model prefers other "
            "plants."
        ),
        N_(
            "That points to its price, or to a contract: the model favours it more than its "
            "customers do."
        ),
    ),
}
_CHANGES = {
    "haul_cost_change": wording.Comparatives(
        N_("{size} more haul cost"), N_("{size} less haul cost"), N_("the same haul cost")
    ),
    "lane_risk_change": wording.Comparatives(
        N_("{size} more lane risk"), N_("{size} less lane risk"), N_("the same lane risk")
    ),
}
_EFFECTS = {
    "best": N_("At their best, today's plants would give {changes}."),
    "plan": N_("The plan gives {changes}."),
}


@dataclass(frozen=True, eq=False)
class FirstPeriod:
    """The tables of a baseline that are about one period, as sentences and rows to show."""

    tables: Tables
    settings: Settings
    label: Callable[[str], str]

    @property
    def networks(self) -> Records:
        """The totals of each network that is known, with its `title`."""
        rows = self.tables["networks"]
        return records(rows.assign(title=rows["network"].map(_TITLES).map(term)))

    @property
    def titles(self) -> dict[str, str]:
        """The heading of each column of tonnes that has figures."""
        known = {*self.tables["networks"]["network"], "observed"}
        return {f"{name}_t": term(_TITLES[name]) for name in NETWORKS if name in known}

    @property
    def finding(self) -> str:
        """How the other networks' hauls compare with the shipments. Blank without shipments."""
        totals = {row["network"]: row for row in self.networks}
        if (seen := totals.pop("observed", None)) is None:
            return ""
        text = N_("Today {amount} are hauled.")
        if seen["is_partial"]:
            text = N_("Today's records cover only some of the producers, and {amount}.")
        parts = [_(text, amount=quantity(seen["tonnes"], "t"))]
        for name, row in totals.items():
            changes = and_list(
                wording.compare(1 + row[column], 1, words)
                for column, words in _CHANGES.items()
                if math.isfinite(row[column])
            )
            if changes and seen["is_partial"]:
                changes = _("{changes} for their waste", changes=changes)
            if changes and row["per_tonne"]:
                amount = quantity(row["tonnes"], "t")
                changes = _("{changes} per {tonne}, for {amount}", changes=changes, amount=amount)
            parts.append(changes and _(_EFFECTS[name], changes=changes))
        return sentences(*parts)

    @property
    def basis(self) -> str:
        """What the comparison covers."""
        notes = {
            N_(
                "These figures are of hauls alone, since shipments have no processing or fixed "
                "costs."
            ): True,
            N_("The model's are those of {when}."): self.settings.periods > 1,
            PARTIAL_RECORDS: self.tables["networks"]["is_partial"].any(),
            N_(
                "No way was found for today's plants alone to deal with that period's waste."
            ): "best_t" not in self.titles,
        }
        return " ".join(_(text, when=self.settings.when(1)) for text in notes if notes[text])

    @property
    def differences(self) -> Iterator[str]:
        """A sentence on each of the largest differences, with unlike assumptions preferred."""
        rows = self.tables["receipts"].query("points_to != ''")
        size_t = rows[["observed_t", "best_t"]].max(axis=1)
        comes_later = rows["points_to"].duplicated() | (size_t < _MINOR * size_t.max())
        named = comes_later.sort_values(kind="stable").index[:_MOST_NAMED]
        for row in records(rows[rows.index.isin(named)]):
            text = N_("{site} took {amount}, against {model} in the model.")
            took = _(
                N_("{site} took {amount}.") if math.isnan(row["best_t"]) else text,
                site=self.label(row["site"]),
                amount=quantity(row["observed_t"], "t"),
                model=quantity(row["best_t"], "t"),
            )
            yield sentences(took, _(_MEANINGS[row["points_to"]][bool(row["difference_t"] < 0)]))

    @property
    def flows(self) -> pd.DataFrame:
        """The tonnes by `flow`. It is empty if nothing crosses the region's border."""
        rows = self.tables.get("public_flows", self.tables["origins"])
        sums = rows.groupby("flow")[_TONNES].sum(min_count=1)
        sums = sums.reindex([flow for flow in _FLOWS if flow in sums.index]).reset_index()
        return sums if (sums["flow"] != "home").any() else sums[:0]

    @property
    def crossings(self) -> pd.DataFrame:
        """The senders whose waste crosses the region's border, the largest first."""
        rows = self.tables["origins"].query("flow != 'home'")
        return rows.sort_values([*_TONNES, "site"], ascending=False)

    def paragraphs(self) -> Iterator[str]:
        """Yield the text for a terminal."""
        if self.networks:
            lines = [
                [*(plain_figure(row[name]) for name in HAUL_TOTALS), row["title"]]
                for row in self.networks
            ]
            yield text_table(["tonnes", "tonne-km", "haul cost", "lane risk", "hauls of"], lines)
        yield "\n".join(filter(None, [self.finding, self.basis]))
        receipts = self.tables["receipts"]
        if receipts["observed_t"].notna().any():
            names = receipts["site"].map(self.label)
            yield self._tonnes_table(receipts, names, "tonnes received by", capacity_t="capacity")
            yield "\n".join(self.differences)
        if len(flows := self.flows):
            yield self._tonnes_table(flows, flows["flow"], "tonnes")
            rows = self.crossings
            names = rows["flow"] + ": " + rows["site"].map(self.label)
            yield self._tonnes_table(rows, names, "tonnes by sender")

    def _tonnes_table(self, rows: pd.DataFrame, names: pd.Series, heading: str, **more: str) -> str:
        titles = self.titles | more
        lines = [
            [*(plain_figure(row[column]) for column in titles), name]
            for row, name in zip(records(rows), names, strict=True)
        ]
        return text_table([*titles.values(), heading], lines, _MOST_ROWS)
