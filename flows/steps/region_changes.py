"""What a refresh changed: roads, people, lanes, and the standing of the last chosen plan."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from flows.steps.plan_outlook import PlanOutlook, assess_plan
from flows.steps.run_ownership import RunOwnership
from flows.steps.stored_results import check_plan_name, plan_number, read_run
from geodata.errors import InputError, Problem
from geodata.region import differences
from planner.designs import design_of
from planner.formatting import fixed, plain_figure, text_table
from planner.measures import MEASURES
from planner.report.plain_text import facility_list
from planner.results import Run
from planner.study.study import Study
from warehouse.connection import FILE_NAME, reading
from warehouse.queries import refresh_log, region, runs
from warehouse.queries.refresh_log import RefreshHistory, RefreshOutcome
from warehouse.queries.region_store import find_snapshot_layer, read_method, read_settings

TIME_LIMIT_S = 120.0


@dataclass(frozen=True, eq=False, kw_only=True)
class RegionChanges:
    """The differences between two snapshots of a study's region.

    Attributes:
        outcome: That of the refresh: "new", "unchanged", "held back", "taken" or "accepted".
        refreshed: When it ended, in UTC.
        before: The older snapshot. None after a study's first refresh.
        after: The newer one. None if it was held back because it cuts off a site.
        earlier: The snapshot that the study had before its latest change, if any.
        reasons: The quality gate's objections.
        settings: Each `[region]` key that differs, with both values. None is its default.
            `method` is among them if another version of hazplan found the routes.
        sources: The files of the newer one that the older one does not have.
        totals: `road_km` and `people` in and around the region, each before and after.
        roads: The km of each road that were removed, added or retagged.
        sites: Sites that are gone, new, moved, or changed in the people around them.
        lanes: Lanes that are gone, new or changed. `in_plan` marks those that the plan uses.
        plan: How the last chosen plan fares. None if no run is older, or nothing changed.
    """

    outcome: RefreshOutcome
    refreshed: datetime
    before: str | None
    after: str | None
    earlier: str | None
    reasons: tuple[str, ...] = ()
    settings: Mapping[str, tuple[object, object]] = field(default_factory=dict)
    sources: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    totals: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    roads: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    sites: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    lanes: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    plan: PlanOutlook | None = None


def find_changes(
    results: Path,
    folder: Path,
    past: RefreshHistory,
    study: Study | None,
    *,
    since: str | None = None,
    run_id: int | None = None,
    plan: int | str | None = None,
    time_limit_s: float | None = TIME_LIMIT_S,
) -> RegionChanges:
    """The changes of the refresh that is held back, or else the latest, of the study in `folder`.

    They are counted from the snapshot `since`, or else from that of `run_id`, if either is given.
    """
    check_plan_name(plan)
    is_held = past.waiting and past.waiting.outcome == "held back"
    refresh = past.waiting if past.waiting and is_held else past.latest
    before = refresh.current_id if is_held else refresh.previous_id
    after = refresh.made_id if is_held else refresh.current_id
    run = None if run_id is None else read_run(results, run_id)
    with reading(results) as con:
        if since is not None:
            before = _snapshot_named(results, since)
        elif run and not (before := runs.load_inputs(con, run.id).snapshot_id):
            message = f"Run {run.id} is of a study without a [region]."
            raise InputError([Problem("--run", message, "Choose another.")])
        earlier = refresh_log.previous_snapshot(con, past.latest.history_id)
        older = region.read_sources(con, before or "")["sha256"]
        newer = region.read_sources(con, after).drop(columns="credit") if after else refresh.sources
    changes = RegionChanges(
        outcome=refresh.outcome,
        refreshed=refresh.created_at,
        before=before,
        after=after,
        earlier=earlier,
        reasons=tuple(text for _, text in past.waiting.reasons) if past.waiting else (),
        sources=newer[~newer["sha256"].isin(older)].reset_index(drop=True),
    )
    if before is None or after is None or before == after:
        return changes
    changes = _with_differences(changes, results, before, after)
    if (run := run or _last_chosen(results, folder, study, after)) is None:
        return changes
    number = plan_number(results, run, plan)
    lanes = _marked(changes.lanes, run.plans[number - 1].shipments)
    return replace(
        changes, lanes=lanes, plan=assess_plan(results, study, run, number, after, time_limit_s)
    )


def _with_differences(
    changes: RegionChanges, results: Path, before: str, after: str
) -> RegionChanges:
    both = before, after
    with reading(results) as con:
        old, new = (json.loads(read_settings(con, one)) for one in both)
        methods = [read_method(con, one) for one in both]
        lanes = [region.read_lanes(con, one) for one in both]
        sites = [
            region.read_site_places(con, one).merge(region.read_site_counts(con, one))
            for one in both
        ]
    roads, zones = (
        [find_snapshot_layer(results, one, kind).features for one in both]
        for kind in ("roads", "population")
    )
    if methods[0] != methods[1]:
        old["method"], new["method"] = methods
        roads = [differences.as_read_by(min(methods), layer) for layer in roads]
    lonlat = sites[0][["lon", "lat"]].to_numpy(float)
    windows = [differences.window(layer, lonlat) for layer in roads]
    people = [differences.people_in_windows(layer, windows) for layer in zones]
    settings = {key: (old.get(key), new.get(key)) for key in sorted({*old, *new})}
    return replace(
        changes,
        settings={key: values for key, values in settings.items() if values[0] != values[1]},
        totals={
            "road_km": (differences.road_km(roads[0]), differences.road_km(roads[1])),
            "people": (people[0], people[1]),
        },
        roads=differences.road_changes(*roads),
        sites=differences.site_changes(*sites),
        lanes=_marked(differences.lane_changes(*lanes), None),
    )


def _marked(lanes: pd.DataFrame, shipments: pd.DataFrame | None) -> pd.DataFrame:
    """The lanes with `in_plan`: those first, and then those that changed most."""
    used = set() if shipments is None else set(shipments[differences.LANE].itertuples(False, None))
    used |= {(*lane[:3], "") for lane in used}
    lanes = lanes.assign(
        in_plan=pd.Series(
            [lane in used for lane in lanes[differences.LANE].itertuples(False, None)],
            lanes.index,
            dtype=bool,
        ),
        detour=(lanes["km_after"] - lanes["km_before"]).abs().round(2),
        crowd=(lanes["people_after"] - lanes["people_before"]).abs(),
    )
    lanes = lanes.sort_values(["in_plan", "detour", "crowd"], ascending=False, ignore_index=True)
    return lanes.drop(columns=["detour", "crowd"])


def _last_chosen(results: Path, folder: Path, study: Study | None, after: str) -> Run | None:
    """The study's latest run on other data than the newer snapshot's."""
    with reading(results) as con:
        for run_id in RunOwnership(results, folder, study).runs():
            if runs.load_inputs(con, run_id).snapshot_id not in (None, after):
                return runs.load_run(con, run_id)
    return None


def _snapshot_named(results: Path, start: str) -> str:
    with reading(results) as con:
        known = refresh_log.list_snapshots(con)["snapshot_id"]
    matches = [name for name in known if name.startswith(start.strip().lower())]
    if len(matches) != 1:
        message = (
            f"{'Several snapshots start' if matches else 'No snapshot starts'} with '{start}'."
        )
        fix = f"`hazplan snapshots` lists those in {results / FILE_NAME}."
        raise InputError([Problem("--since", message, fix)])
    return str(matches[0])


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
