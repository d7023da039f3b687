"""A `burden` analysis as the command line prints it."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from flows.terminal.layout import figure, table
from geodata.inputs.notes import counted
from geodata.inputs.problems import listing
from planner.report.phrases import UNPLACED
from planner.results import Analysis

_MOST_ZONES = 15
_MOST_GROUPS = 40


def as_text(analysis: Analysis) -> str:
    """The districts with most risk, the groups, and the price of any cap."""
    tables = analysis.tables
    (summary,) = tables["summary"].itertuples()
    parts = [
        f"Run {analysis.run_id}, plan {analysis.plan}: risk {figure(summary.risk)}, by the "
        f"{counted(len(tables['zones']), summary.noun)} of {summary.source}",
        _zones(tables["zones"], tables["unplaced"], summary),
    ]
    if (tables["zones"]["name"] == "Zone " + tables["zones"]["district"]).all():
        parts.append("A zone's number is its row in the file. --name and --id take its columns.")
    if len(tables["groups"]):
        parts.append(_groups(tables["groups"]))
    if pd.notna(summary.max_risk):
        parts += _cap(analysis, summary)
    return "\n\n".join(parts)


def _zones(zones: pd.DataFrame, unplaced: pd.DataFrame, summary: Any) -> str:
    amounts = ["residents", "lane_risk", "site_risk", "risk"]

    def line(row: Any, name: str) -> list[str]:
        each = row["risk"] / row["residents"] if row["residents"] > 0 else float("nan")
        share = f"{row['risk'] / summary.risk:.1%}" if summary.risk else "-"
        return [*(figure(row[column]) for column in amounts), share, figure(each), name]

    rows = [
        line(row, row["name"] + (" (at the cap)" if row["binds"] else ""))
        for row in zones[:_MOST_ZONES].to_dict("records")
    ]
    if len(rest := zones[_MOST_ZONES:]):
        rows.append(line(rest[amounts].sum(), counted(len(rest), f"other {summary.noun}")))
    rows += [line(row, UNPLACED[row["part"]]) for row in unplaced.to_dict("records")]
    header = ["residents", "lane risk", "site risk", "risk", "share", "per resident", summary.noun]
    return table(header, rows)


def _groups(groups: pd.DataFrame) -> str:
    rows = [
        [
            *map(figure, (row.residents, row.risk, row.risk_per_resident)),
            f"{row.times_average:.2f}" if pd.notna(row.times_average) else "-",
            row.group if row.group == row.column else f"{row.column}: {row.group}",
        ]
        for row in groups.itertuples()
    ]
    header = ["residents", "risk", "per resident", "times the average", "group"]
    return table(header, rows, most=_MOST_GROUPS)


def _cap(analysis: Analysis, summary: Any) -> Iterator[str]:
    zones, prices, changed = (analysis.tables[name] for name in ("zones", "price", "facilities"))
    binding = zones["name"][zones["binds"]]
    where = f"binds in {listing(binding, most=8)}" if len(binding) else "is reached nowhere"
    text = f"The cap of {summary.max_risk:,.10g} {where}."
    if prices.empty:
        yield text
        return
    worst = zones.loc[zones["uncapped_risk"].idxmax()]
    yield f"{text} Without it, {worst['name']} bears most: {figure(worst['uncapped_risk'])}."
    rows = [
        [figure(row.uncapped), figure(row.capped), _change(row), row.measure]
        for row in prices.itertuples()
    ]
    rows.append([f"{summary.uncapped_gap:.3%}", f"{summary.gap:.3%}", "", "gap"])
    yield table(["uncapped", "capped", "change", "measure"], rows)
    if len(changed):
        rows = [
            [str(row.uncapped_modules), str(row.capped_modules), f"{row.site}:{row.technology}"]
            for row in changed.itertuples()
        ]
        yield table(["uncapped", "capped", "modules of"], rows)


def _change(row: Any) -> str:
    if row.tie:
        return "tie"
    share = f" ({row.change / row.uncapped:+.2%})" if row.uncapped > 0 else ""
    return f"{'+' if row.change > 0 else ''}{figure(row.change)}{share}"
