"""How one period as it really was is described beside the model, in the terminal and the report."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd

from flows.analyses.baseline.baseline_tables import HAUL_TOTALS, NETWORKS
from flows.analyses.observed_hauls import PARTIAL_RECORDS
from flows.analysis_registry import Tables
from planner.formatting import and_list, figure, plain_figure, text_table
from planner.report import wording
from planner.report.report_data import Records, records
from planner.study.settings import Settings

_MOST_NAMED = 3
_MINOR = 0.05  # A plant with less than this share of the largest one's tonnes is named last.
_MOST_ROWS = 25
_TITLES = {"observed": "today as it is", "best": "today's plants at best", "plan": "the plan"}
_TONNES = [f"{name}_t" for name in NETWORKS]
_FLOWS = ["home", "imported", "exported", "transit"]
# What each assumption means for a site that really took more than in the model, and less.
_MEANINGS = {
    "status": ("its status: the study has no open facility there", ""),
    "capacity": ("its capacity, which leaves the model no room to send more", ""),
    "recipe": (
        "its recipes: it took a material that the study does not let it take",
        "its recipes: the model sends it a material that it never got",
    ),
    "records": ("", "missing records: the model sends it waste that no shipment records"),
    "supply": (
        "the supply: the plants together took more than the model has for them",
        "the supply, or to missing records: the plants together took less than in the model",
    ),
    "price": (
        "its price, or to a contract: it has room, but the model prefers other plants",
        "its price, or to a contract: the model favours it more than its customers do",
    ),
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
        return records(rows.assign(title=rows["network"].map(_TITLES)))

    @property
    def titles(self) -> dict[str, str]:
        """The heading of each column of tonnes that has figures."""
        known = {*self.tables["networks"]["network"], "observed"}
        return {f"{name}_t": _TITLES[name] for name in NETWORKS if name in known}

    @property
    def finding(self) -> str:
        """How the other networks' hauls compare with the shipments. Blank without shipments."""
        totals = {row["network"]: row for row in self.networks}
        if (seen := totals.pop("observed", None)) is None:
            return ""
        sentences = [f"Today {figure(seen['tonnes'])} t are hauled."]
        if seen["is_partial"]:
            sentences = [
                f"Today's records cover only some of the producers, and {figure(seen['tonnes'])} t."
            ]
        scope = " for their waste" if seen["is_partial"] else ""
        verbs = {"best": "At their best, today's plants would give", "plan": "The plan gives"}
        for name, row in totals.items():
            per_tonne = f" per tonne, for {figure(row['tonnes'])} t" if row["per_tonne"] else ""
            changes = (
                f"{wording.change(1 + share, 1)} {column.replace('_', ' ')}"
                for column in ("haul_cost", "lane_risk")
                if math.isfinite(share := row[f"{column}_change"])
            )
            if effects := and_list(changes):
                sentences.append(f"{verbs[name]} {effects}{scope}{per_tonne}.")
        return " ".join(sentences)

    @property
    def basis(self) -> str:
        """What the comparison covers."""
        text = (
            "These figures are of hauls alone, since shipments have no processing or fixed costs."
        )
        if self.settings.periods > 1:
            text += f" The model's are those of {self.settings.when(1)}."
        if self.tables["networks"]["is_partial"].any():
            text += f" {PARTIAL_RECORDS}"
        if "best_t" not in self.titles:
            text += " No way was found for today's plants alone to deal with that period's waste."
        return text

    @property
    def differences(self) -> Iterator[str]:
        """A sentence on each of the largest differences, with unlike assumptions preferred."""
        rows = self.tables["receipts"].query("points_to != ''")
        size_t = rows[["observed_t", "best_t"]].max(axis=1)
        comes_later = rows["points_to"].duplicated() | (size_t < _MINOR * size_t.max())
        named = comes_later.sort_values(kind="stable").index[:_MOST_NAMED]
        for row in records(rows[rows.index.isin(named)]):
            model_t = row["best_t"]
            against = "" if math.isnan(model_t) else f", against {figure(model_t)} t in the model"
            meaning = _MEANINGS[row["points_to"]][bool(row["difference_t"] < 0)]
            took = f"{self.label(row['site'])} took {figure(row['observed_t'])} t"
            yield f"{took}{against}. That points to {meaning}."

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
