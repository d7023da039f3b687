"""Changes as plain text, for the command line and for a flow's summary."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from flows.steps.history.changes import RegionChanges
from flows.steps.history.outlook import PlanOutlook
from planner.designs import design_of
from planner.formatting import fixed, plain_figure, text_table
from planner.measures import MEASURES
from planner.report.plain_text import facility_list


def changes_text(changes: RegionChanges, most: int | None = None) -> str:
    """The changes, with no more than `most` rows in any table."""
    parts = ["\n".join(_heading(changes))]
    if changes.totals:
        parts += [_roads(changes, most), _people(changes, most), _lanes(changes.lanes, most)]
        parts.append(_plan(changes.plan) if changes.plan else "No earlier plan is stored.")
    return "\n\n".join(parts)


def _heading(changes: RegionChanges) -> Iterator[str]:
    before, after = changes.before, changes.after
    refresh = f"refresh of {changes.refreshed:%Y-%m-%d %H:%M} UTC"
    if changes.outcome == "held back":
        yield f"The {refresh} is held back until `hazplan accept`."
    elif before is None:
        yield f"The {refresh} made the first snapshot, {after}."
    elif before == after:
        yield f"Nothing changed: snapshot {after} is still current after the {refresh}."
        if changes.earlier:
            yield f"For the last change, add --since {changes.earlier} to `hazplan changes`."
    else:
        yield f"Snapshot {after} is current after the {refresh}."
    yield from (f"  - {reason}" for reason in changes.reasons)
    if before and after and before != after:
        yield f"From snapshot {before} to {after}:"
    for row in changes.sources.itertuples():
        yield f"  {row.kind}: {row.source} is new, of {row.date:%Y-%m-%d} ({row.sha256[:12]})"
    for key, values in changes.settings.items():
        old, new = ("its default" if value is None else json.dumps(value) for value in values)
        why = " (a new version of hazplan has found the routes anew)" if key == "method" else ""
        yield f"  {key}: was {old}, is {new}{why}"


def _roads(changes: RegionChanges, most: int | None) -> str:
    (before, after), roads = changes.totals["road_km"], changes.roads
    if roads.empty:
        return f"Roads: no change in their {after:,.1f} km."
    sums = ", ".join(f"{km:,.2f} km {c}" for c, km in roads.groupby("change")["km"].sum().items())
    rows = [
        [f"{r.km:,.2f}", r.change, r.road + (f" ({r.tags})" if r.tags else "")]
        for r in roads.itertuples()
    ]
    heading = f"Roads: {before:,.1f} km before, {after:,.1f} km now ({sums})."
    return f"{heading}\n{text_table(['km', 'change', 'road'], rows, most)}"


def _people(changes: RegionChanges, most: int | None) -> str:
    before, after = changes.totals["people"]
    heading = f"People: {before:,.0f} before, {after:,.0f} now."
    if round(before) == round(after):
        heading = f"People: {after:,.0f}, as before."
    rows = [
        [fixed(r.people_before), fixed(r.people_after), r.change, r.site]
        for r in changes.sites.itertuples()
    ]
    header = ["people before", "now", "change", "site"]
    return f"{heading}\n{text_table(header, rows, most)}" if rows else heading


def _lanes(lanes: pd.DataFrame, most: int | None) -> str:
    if lanes.empty:
        return "Lanes: no change."
    counts = ", ".join(f"{n:,} {change}" for change, n in lanes["change"].value_counts().items())
    rows = [
        [
            *(fixed(r[f"km_{side}"], 2) for side in ("before", "after")),
            *(fixed(r[f"people_{side}"]) for side in ("before", "after")),
            _lane_name(r),
        ]
        for r in lanes.to_dict("records")
    ]
    header = ["km before", "now", "people before", "now", "lane"]
    return f"Lanes: {counts}.\n{text_table(header, rows, most)}"


def _lane_name(lane: Mapping[str, Any]) -> str:
    details = [lane["route"], lane["material"], "in the plan" if lane["in_plan"] else ""]
    if abs(lane["locality_after"] - lane["locality_before"]) >= 0.005:
        details.append(f"locality {lane['locality_before']:.2f} to {lane['locality_after']:.2f}")
    return f"{lane['from']} to {lane['to']} ({', '.join(filter(None, details))})"


def _plan(found: PlanOutlook) -> str:
    standing = {
        (True, True): "is still usable, and still the best",
        (True, False): "is still usable, but no longer the best",
        (True, None): "is still usable. Whether it is still the best could not be settled",
        (False, False): "is no longer usable: its facilities cannot deal with everything",
    }.get((found.is_usable, found.is_best), "could not be tried on the new data")  # type: ignore[arg-type]
    is_tied = found.is_best and found.best and design_of(found.best) != design_of(found.stored)
    if is_tied:
        standing = "is still usable, and ties with the best"
    cases = [(found.stored.totals, f"as planned: {facility_list(found.stored, most=12)}")]
    if found.kept_totals:
        cases.append((found.kept_totals, "the same facilities now, with the best hauls"))
    if found.best and (is_tied or not found.is_best):
        label = "the best now" if found.best.status == "optimal" else "the best found, not proven"
        cases.append((found.best.totals, f"{label}: {facility_list(found.best, most=12)}"))
    measures = [m for m in MEASURES if m == "cost" or any(totals[m] for totals, _ in cases)]
    rows = [[*(plain_figure(totals[m]) for m in measures), label] for totals, label in cases]
    heading = f"Plan {found.plan} of run {found.run_id} {standing}."
    return "\n".join([heading, *found.notes, text_table([*measures, "plan"], rows)])
