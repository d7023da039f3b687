"""`burden`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from geodata.messages import counted, listing
from hazplan._cli.grammar import Commands, Given, Group, add_search, add_subject, results_of
from hazplan._cli.json_text import analysis_json
from planner.estimates import Estimate
from planner.formatting import in_ascii, plain_figure, plain_gap, text_table
from planner.report import phrases
from planner.report.plain_text import discounting_note

if TYPE_CHECKING:
    import pandas as pd

    from planner.results import Analysis

_MOST_ZONES = 15
_MOST_GROUPS = 40


def add_commands(commands: Commands) -> None:
    """Declare it."""
    text = "show who bears a plan's risk, and price a cap on it"
    parser = commands.add(Group.ASK, "burden", text, _show)
    add_subject(parser)
    add = parser.add_argument
    several: dict[str, Any] = {"action": "extend", "type": _names, "metavar": "COLUMN,..."}
    add("--districts", metavar="FILE", help="polygons [the study's, or the population's zones]")
    add("--layer", metavar="NAME", help="the layer, if that file holds several")
    add("--crs", metavar="CRS", help="its CRS, if it names none or errs")
    add("--id", dest="id_column", **several, help="rows that agree on these are one district")
    add("--name", dest="name_column", metavar="COLUMN", help="the districts' names")
    add("--groups", **several, help="counts of people by group")
    add("--groups-total", metavar="COLUMN", help="all people, in the census of those counts")
    add("--categories", **several, help="columns that put each zone in a class")
    add("--cap", type=float, metavar="RISK", help="solve again, with no district above this")
    add("--out", metavar="FILE", help="also write every district to .gpkg, .xlsx or .csv")
    add_search(parser, gap="the run's")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _show(analysis: Analysis, given: Given) -> str:
    from flows.steps.stored_results import read_settings

    if given.get("json"):
        return analysis_json(analysis)
    wrote = f"Wrote {given['out']}. " if "out" in given else ""
    where = f"The map is in the report: hazplan report {given['study']} --run {analysis.run_id}"
    results = f" --results {given['results']}" if "results" in given else ""
    has_costs = len(analysis.tables["price"]) > 0
    note = discounting_note(read_settings(results_of(given), analysis)) if has_costs else ""
    return "\n\n".join(filter(None, [_as_text(analysis), note, f"{wrote}{where}{results}"]))


def _as_text(analysis: Analysis) -> str:
    """The districts with most risk, the groups, and the price of any cap."""
    tables = analysis.tables
    (summary,) = tables["summary"].itertuples()
    parts = [
        f"Run {analysis.run_id}, plan {analysis.plan}: risk {plain_figure(summary.risk)}, by the "
        f"{counted(len(tables['zones']), summary.noun)} of {summary.source}",
        _zones(tables["zones"], tables["unplaced"], summary),
    ]
    if (tables["zones"]["name"] == "Zone " + tables["zones"]["district"]).all():
        parts.append("A zone's number is its row in the file. --name and --id take its columns.")
    if len(tables["groups"]):
        parts.append(_groups(tables["groups"], analysis.options.get("labels", {})))
    if not math.isnan(summary.max_risk):
        parts += _cap(analysis, summary)
    return "\n\n".join(parts)


def _zones(zones: pd.DataFrame, unplaced: pd.DataFrame, summary: Any) -> str:
    amounts = ["residents", "lane_risk", "site_risk", "risk"]

    def line(row: Any, name: str) -> list[str]:
        each = row["risk"] / row["residents"] if row["residents"] > 0 else float("nan")
        share = f"{row['risk'] / summary.risk:.1%}" if summary.risk else "-"
        return [*(plain_figure(row[column]) for column in amounts), share, plain_figure(each), name]

    rows = [
        line(row, row["name"] + (" (at the cap)" if row["binds"] else ""))
        for row in zones[:_MOST_ZONES].to_dict("records")
    ]
    if len(rest := zones[_MOST_ZONES:]):
        rows.append(line(rest[amounts].sum(), counted(len(rest), f"other {summary.noun}")))
    rows += [line(row, phrases.UNPLACED[row["part"]]) for row in unplaced.to_dict("records")]
    header = ["residents", "lane risk", "site risk", "risk", "share", "per resident", summary.noun]
    return text_table(header, rows)


def _groups(groups: pd.DataFrame, labels: dict[str, str]) -> str:
    from geodata.districts.settings import Districts

    label = Districts(labels=labels).label
    rows = [
        [
            *map(plain_figure, (row.residents, row.risk, row.risk_per_resident)),
            f"{row.times_average:.2f}" if not math.isnan(row.times_average) else "-",
            ": ".join(map(label, dict.fromkeys([row.column, row.group]))),
        ]
        for row in groups.itertuples()
    ]
    header = ["residents", "risk", "per resident", "times the average", "group"]
    return text_table(header, rows, most=_MOST_GROUPS)


def _cap(analysis: Analysis, summary: Any) -> Iterator[str]:
    zones, prices, changed = (analysis.tables[name] for name in ("zones", "price", "facilities"))
    binding = zones["name"][zones["binds"]]
    where = f"binds in {listing(binding, most=8)}" if len(binding) else "is reached nowhere"
    text = f"The cap of {summary.max_risk:,.10g} {where}."
    if prices.empty:
        yield text
        return
    worst = zones.loc[zones["uncapped_risk"].idxmax()]
    is_rough = prices["change"].isna().iloc[0]
    without = "In the best plan that was found without it" if is_rough else "Without it"
    yield f"{text} {without}, {worst['name']} bears most: {plain_figure(worst['uncapped_risk'])}."
    rows = [
        [plain_figure(row["uncapped"]), plain_figure(row["capped"]), _change(row), row["measure"]]
        for row in prices.to_dict("records")
    ]
    rows.append([plain_gap(summary.uncapped_gap), plain_gap(summary.gap), "", "gap"])
    yield text_table(["uncapped", "capped", "change", "measure"], rows)
    if len(changed):
        rows = [
            [str(row.uncapped_modules), str(row.capped_modules), f"{row.site}:{row.technology}"]
            for row in changed.itertuples()
        ]
        yield text_table(["uncapped", "capped", "modules of"], rows)


def _change(row: Any) -> str:
    if row["tie"]:
        return "tie"
    change = Estimate.read(row, "change")
    amount = phrases.ranged(change, lambda end: f"{'+' if end > 0 else ''}{plain_figure(end)}")
    has_share = row["uncapped"] > 0 and amount != phrases.NOT_SETTLED
    return in_ascii(f"{amount} ({phrases.compared(row, row['uncapped'])})" if has_share else amount)
