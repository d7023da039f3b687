"""What a refresh changed in the roads, people and lanes, as tables and as plain text."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import pandas as pd

from flows.project import Project
from flows.steps.plan_revalidation import PlanOutlook, assess_plan
from flows.steps.run_ownership import RunOwnership
from flows.steps.stored_results import check_plan_name, load_run, plan_number
from geodata.errors import InputError, Problem
from geodata.region import differences
from planner.designs import design_of
from planner.formatting import fixed, plain_figure, text_table
from planner.measures import MEASURES
from planner.report.plain_text import facility_list
from planner.results import Run
from warehouse.queries import refresh_log, region, runs
from warehouse.queries.refresh_log import RefreshHistory, RefreshOutcome
from warehouse.queries.region_store import find_snapshot_layer, read_settings, read_track_features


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
        settings: Each `[region]` key that differs, with both values. None is its default. Those
            of `[rail]` that shape routes start with `rail.`.
            `method` is among them if another version of hazplan found the routes.
        sources: The files of the newer one that the older one does not have.
        totals: `road_km` and `people` in and around the region, each before and after. Where
            either has a railway, also `track_km`.
        roads: The km of each road that were removed, added or retagged.
        tracks: The same of the railway's tracks.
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
    tracks: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    sites: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    lanes: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    plan: PlanOutlook | None = None


def find_changes(
    project: Project,
    history: RefreshHistory,
    *,
    since: str | None = None,
    run_id: int | None = None,
    plan: int | str | None = None,
) -> RegionChanges:
    """Return the changes of the study's refresh that is held back, or else of its latest.

    They are counted from the snapshot `since`, or else from that of `run_id`, if either is given.
    """
    check_plan_name(plan)
    waiting = history.waiting
    is_held = waiting and waiting.outcome == "held back"
    refresh = waiting if waiting and is_held else history.latest
    before = refresh.current_id if is_held else refresh.previous_id
    after = refresh.made_id if is_held else refresh.current_id
    run = None if run_id is None else load_run(project, run_id)
    with project.reading() as con:
        if since is not None:
            before = _snapshot_named(project, since)
        elif run and not (before := runs.load_inputs(con, run.id).snapshot_id):
            message = f"Run {run.id} is of a study without a [region]."
            raise InputError([Problem("`run_id=`", message, "Choose another.")])
        earlier = refresh_log.previous_snapshot(con, history.latest.history_id)
        older = region.read_sources(con, before or "")["sha256"]
        newer = region.read_sources(con, after).drop(columns="credit") if after else refresh.sources
    changes = RegionChanges(
        outcome=refresh.outcome,
        refreshed=refresh.created_at,
        before=before,
        after=after,
        earlier=earlier,
        reasons=tuple(text for _, text in waiting.reasons) if waiting else (),
        sources=newer[~newer["sha256"].isin(older)].reset_index(drop=True),
    )
    if before is None or after is None or before == after:
        return changes
    changes = _with_differences(changes, project, before, after)
    if (run := run or _last_run_before(project, after)) is None:
        return changes
    number = plan_number(project, run, plan)
    lanes = _marked(changes.lanes, run.plans[number - 1].shipments)
    outlook = assess_plan(project.with_snapshot(after), run, number)
    return replace(changes, lanes=lanes, plan=outlook)


def changes_text(changes: RegionChanges, most: int | None = None) -> str:
    """Return the changes as plain text, with no more than `most` rows in any table."""
    parts = ["\n".join(_heading_text(changes))]
    if changes.totals:
        parts.append(_lines_text("road", changes.totals["road_km"], changes.roads, most))
        if "track_km" in changes.totals:
            parts.append(_lines_text("track", changes.totals["track_km"], changes.tracks, most))
        parts += [_people_text(changes, most), _lanes_text(changes.lanes, most)]
        parts.append(_plan_text(changes.plan) if changes.plan else "No earlier plan is stored.")
    return "\n\n".join(parts)


def _with_differences(changes: RegionChanges, project: Project, *both: str) -> RegionChanges:
    """Add the differences between `both` snapshots, of which the older comes first."""
    with project.reading() as con:
        old, new = (json.loads(read_settings(con, snapshot_id)) for snapshot_id in both)
        methods = [region.read_method(con, snapshot_id) for snapshot_id in both]
        lanes = [region.read_lanes(con, snapshot_id) for snapshot_id in both]
        places = (region.read_site_places(con, snapshot_id) for snapshot_id in both)
        counts = (region.read_site_counts(con, snapshot_id) for snapshot_id in both)
        sites = list(map(pd.merge, places, counts))
        tracks = [read_track_features(con, snapshot_id) for snapshot_id in both]
    roads, zones = (
        [find_snapshot_layer(project.results, snapshot_id, kind).features for snapshot_id in both]
        for kind in ("roads", "population")
    )
    if methods[0] != methods[1]:
        old["method"], new["method"] = methods
        roads = [differences.as_read_by(min(methods), layer) for layer in roads]
    lonlat = sites[0][["lon", "lat"]].to_numpy(float)
    windows = [differences.window(layer, lonlat) for layer in roads]
    people = [differences.people_in_windows(layer, windows) for layer in zones]
    settings = {key: (old.get(key), new.get(key)) for key in sorted({*old, *new})}
    totals = {"road_km": tuple(map(differences.road_km, roads)), "people": tuple(people)}
    if any(map(len, tracks)):
        totals["track_km"] = tuple(map(differences.road_km, tracks))
        changes = replace(changes, tracks=differences.road_changes(*tracks))
    return replace(
        changes,
        settings={key: values for key, values in settings.items() if values[0] != values[1]},
        totals={name: (before, after) for name, (before, after) in totals.items()},
        roads=differences.road_changes(*roads),
        sites=differences.site_changes(*sites),
        lanes=_marked(differences.lane_changes(*lanes), None),
    )


def _marked(lanes: pd.DataFrame, shipments: pd.DataFrame | None) -> pd.DataFrame:
    """Return the lanes with the column `in_plan`: those first, then those that changed most."""
    used = set() if shipments is None else set(shipments[differences.LANE].itertuples(False, None))
    used |= {(*lane[:3], "") for lane in used}
    keys = lanes[differences.LANE].itertuples(False, None)
    lanes = lanes.assign(
        in_plan=pd.Series([lane in used for lane in keys], lanes.index, dtype=bool),
        detour=(lanes["km_after"] - lanes["km_before"]).abs().round(2),
        crowd=(lanes["people_after"] - lanes["people_before"]).abs(),
    )
    lanes = lanes.sort_values(["in_plan", "detour", "crowd"], ascending=False, ignore_index=True)
    return lanes.drop(columns=["detour", "crowd"])


def _last_run_before(project: Project, after: str) -> Run | None:
    """Return the study's latest run on other data than that of the snapshot `after`."""
    with project.reading() as con:
        for run_id in RunOwnership(project).runs():
            if runs.load_inputs(con, run_id).snapshot_id not in (None, after):
                return runs.load_run(con, run_id)
    return None


def _snapshot_named(project: Project, start: str) -> str:
    known = project.query(refresh_log.list_snapshots)["snapshot_id"]
    matches = [name for name in known if name.startswith(start.strip().lower())]
    if len(matches) != 1:
        subject = "Several snapshots start" if matches else "No snapshot starts"
        fix = f"`hazplan snapshots` lists those in {project.warehouse_file}."
        raise InputError([Problem("`since=`", f"{subject} with '{start}'.", fix)])
    return str(matches[0])


def _heading_text(changes: RegionChanges) -> Iterator[str]:
    before, after = changes.before, changes.after
    refresh = f"refresh of {changes.refreshed:%Y-%m-%d %H:%M} UTC"
    if changes.outcome == "held back":
        yield f"The {refresh} is held back until `hazplan accept`."
    elif before is None:
        yield f"The {refresh} made the first snapshot, {after}."
    elif before == after:
        yield f"Nothing changed: snapshot {after} is still current after the {refresh}."
        if changes.earlier:
            yield f"For the last change, add `since={changes.earlier}` to `hazplan changes`."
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


def _lines_text(kind: str, km: tuple[float, float], roads: pd.DataFrame, most: int | None) -> str:
    (before, after), title = km, f"{kind.capitalize()}s"
    if roads.empty:
        return f"{title}: no change in their {after:,.1f} km."
    sums = ", ".join(f"{km:,.2f} km {c}" for c, km in roads.groupby("change")["km"].sum().items())
    rows = [
        [f"{r.km:,.2f}", r.change, r.road + (f" ({r.tags})" if r.tags else "")]
        for r in roads.itertuples()
    ]
    heading = f"{title}: {before:,.1f} km before, {after:,.1f} km now ({sums})."
    return f"{heading}\n{text_table(['km', 'change', kind], rows, most)}"


def _people_text(changes: RegionChanges, most: int | None) -> str:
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


def _lanes_text(lanes: pd.DataFrame, most: int | None) -> str:
    if lanes.empty:
        return "Lanes: no change."
    counts = ", ".join(f"{n:,} {change}" for change, n in lanes["change"].value_counts().items())
    rows = []
    for r in lanes.to_dict("records"):
        km = fixed(r["km_before"], 2), fixed(r["km_after"], 2)
        rows.append([*km, fixed(r["people_before"]), fixed(r["people_after"]), _lane_name(r)])
    header = ["km before", "now", "people before", "now", "lane"]
    return f"Lanes: {counts}.\n{text_table(header, rows, most)}"


def _lane_name(lane: Mapping[str, Any]) -> str:
    details = [lane["route"], lane["material"], "in the plan" if lane["in_plan"] else ""]
    if abs(lane["locality_after"] - lane["locality_before"]) >= 0.005:
        details.append(f"locality {lane['locality_before']:.2f} to {lane['locality_after']:.2f}")
    return f"{lane['from']} to {lane['to']} ({', '.join(filter(None, details))})"


def _plan_text(outlook: PlanOutlook) -> str:
    verdict = {
        (True, True): "is still usable, and still the best",
        (True, False): "is still usable, but no longer the best",
        (True, None): "is still usable. Whether it is still the best could not be settled",
        (False, False): "is no longer usable: its facilities cannot deal with everything",
    }.get((outlook.is_usable, outlook.is_best), "could not be tried on the new data")  # type: ignore[arg-type]
    best = outlook.best
    is_tied = outlook.is_best and best and design_of(best) != design_of(outlook.stored)
    if is_tied:
        verdict = "is still usable, and ties with the best"
    cases = [
        (
            outlook.stored.totals,
            f"as planned: {facility_list(outlook.stored, outlook.names, most=12)}",
        )
    ]
    if outlook.kept_totals:
        cases.append((outlook.kept_totals, "the same facilities now, with the best hauls"))
    if outlook.best and (is_tied or not outlook.is_best):
        label = "the best now" if outlook.best.status == "optimal" else "the best found, not proven"
        cases.append(
            (outlook.best.totals, f"{label}: {facility_list(outlook.best, outlook.names, most=12)}")
        )
    measures = [m for m in MEASURES if m == "cost" or any(totals[m] for totals, _ in cases)]
    rows = [[*(plain_figure(totals[m]) for m in measures), label] for totals, label in cases]
    heading = f"Plan {outlook.plan} of run {outlook.run_id} {verdict}."
    return "\n".join([heading, *outlook.notes, text_table([*measures, "plan"], rows)])
