"""Bring a region's roads, people and routes in the warehouse up to date, and say how that went."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import metadata

from flows.project import Project
from flows.steps.region.quality_gate import QualityGate
from flows.steps.region.request import RegionRequest, source_table
from geodata.errors import HazplanError, InputError, Note, Problem
from geodata.progress import persistent_warning
from geodata.region.sources import RegionSources, all_sources
from planner.study.study import TableNames
from warehouse.queries import refresh_log, region_store
from warehouse.queries.refresh_log import GateReason, Refresh, RefreshHistory, find_history

_log = logging.getLogger("hazplan")


@dataclass(frozen=True)
class SnapshotHandle:
    """A snapshot with its notes. `new` is None if it is stored already."""

    snapshot_id: str
    notes: tuple[Note, ...]
    new: region_store.Snapshot | None = None


def find_or_build(
    project: Project, request: RegionRequest, sources: RegionSources
) -> SnapshotHandle:
    """Return the stored snapshot that answers a request today, or else build one, unstored."""
    inputs_hash = request.inputs_hash(sources)
    if stored := region_store.find_snapshot(project.results, inputs_hash, request.today):
        snapshot_id, notes = stored
        return SnapshotHandle(snapshot_id, tuple(n for n in notes if n.level == "warning"))
    # Imported here so that a refresh with nothing to do loads no compiler and no GIS.
    from flows.steps.region.snapshot_builder import build_snapshot

    new = build_snapshot(project, request, sources)
    return SnapshotHandle(new.snapshot_id, new.notes, new)


@dataclass(frozen=True)
class GateDecision:
    """The snapshot that is `current` from now on, and the `candidate` made from the new data.

    `reasons` are the quality gate's objections, and `is_held` says whether they hold the data back.
    `still_waits` says whether data from an earlier refresh has yet to be accepted.
    """

    current: SnapshotHandle
    candidate: SnapshotHandle | None
    reasons: Sequence[GateReason] = ()
    is_held: bool = False
    still_waits: bool = False


@dataclass(frozen=True)
class RefreshAttempt:
    """One pass of a refresh, which makes a snapshot, puts it to the gate and stores the outcome.

    It is `explicit` if it was asked for, and not made in passing by another command.
    """

    project: Project
    request: RegionRequest
    sources: RegionSources
    history: RefreshHistory | None
    explicit: bool
    accept: bool

    def judge(self) -> GateDecision:
        """Compute what is missing, and decide. Nothing is stored."""
        if self.history is None:
            snapshot = find_or_build(self.project, self.request, self.sources)
            return GateDecision(snapshot, snapshot)
        gate = QualityGate.of(self.project, self.request, self.history)
        sources = self.sources if self.explicit else gate.without_held(self.sources)
        waiting = self.history.waiting
        waived = gate.repeated(sources, waiting) if self.accept and waiting else set()
        try:
            snapshot = self._make(sources)
        except InputError as error:
            if not (self._is_only_stranding(error) and gate.changed(sources, "sites")):
                raise
            if "sites" in waived:
                message = "New data cannot be accepted while it cuts off a site."
                lanes = self.request.names.phrase("lanes")
                fix = f"List the site's lanes in {lanes}, or take it out of the study."
                raise InputError([Problem("accept", message, fix), *error.problems]) from None
            reasons = [gate.cut_off(sources, error, self.request.sites_in(error.problems))]
            if not self.explicit and gate.is_local_edit(sources, reasons):
                raise
            # If the last good data fails too, the fault is in the study, and that is the error.
            good = self._make(gate.restored(sources, gate.changed(sources)))
            return GateDecision(good, None, self._road_loss(gate, sources) + reasons, is_held=True)
        reasons = gate.losses(sources, snapshot.new or snapshot.snapshot_id)
        reasons = [reason for reason in reasons if reason.loss not in waived]
        if reasons and (self.explicit or not gate.is_local_edit(sources, reasons)):
            good = self._make(gate.restored(sources, gate.changed(sources)))
            return GateDecision(good, snapshot, reasons, is_held=True)
        waits = not self.accept and gate.still_waits(self.sources, asked_again=self.explicit)
        return GateDecision(snapshot, snapshot, reasons, still_waits=waits)

    def store(self, decision: GateDecision) -> RefreshHistory | None:
        """Store the snapshots and the outcome. None if another command has got in between."""
        history, results = self.history, self.project.results
        if not (self.explicit or decision.reasons or decision.current.new):
            is_same = history and history.current_id == decision.current.snapshot_id
            if history and is_same and decision.still_waits == bool(history.waiting):
                return history
            if not os.access(results, os.W_OK):  # An archive can still be read.
                return RefreshHistory(self._log_entry(decision, 0), None)
        with self.project.writing() as con:
            for snapshot in filter(None, (decision.current, decision.candidate)):
                if not region_store.is_storable(con, snapshot.new or snapshot.snapshot_id):
                    return None
                if snapshot.new:
                    region_store.save_snapshot(con, snapshot.new)
            now = find_history(results, self.request.folder, self.request.sites)
            if now and now.latest.refresh_id != (history and history.latest.refresh_id):
                return None
            entry = self._log_entry(decision, refresh_log.next_refresh_id(con))
            refresh_log.save_refresh(con, entry)
        waiting = history.waiting if history and decision.still_waits else None
        return RefreshHistory(entry, entry if decision.reasons else waiting)

    def _make(self, sources: RegionSources) -> SnapshotHandle:
        """Return the snapshot of the new or the last good data, for today's sites and settings."""
        try:
            return find_or_build(self.project, self.request, sources)
        except (HazplanError, OSError) as error:
            is_gone = not all(s.path.exists() for kind in sources.by_kind for s in sources[kind])
            if sources is self.sources or self._is_only_stranding(error) or not is_gone:
                raise
            message = (
                "New data is in doubt, and the study as it is now cannot be worked out from what "
                f"is stored of the last good data ({error})."
            )
            fix = "Put the last good files back, or undo the latest change to the study."
            raise InputError([Problem("study.toml", message, fix, column="region")]) from None

    def _is_only_stranding(self, error: Exception) -> bool:
        """Return whether sites that cannot reach the roads are all that is wrong."""
        problems = error.problems if isinstance(error, InputError) else ()
        return bool(problems) and all(self.request.sites_in(problems))

    def _road_loss(self, gate: QualityGate, sources: RegionSources) -> list[GateReason]:
        from flows.steps.region.layer_loader import LayerLoader

        if not gate.changed(sources, "roads"):
            return []
        roads = LayerLoader(self.project, self.request.region, sources).roads
        return gate.road_loss(sources, roads.features)

    def _log_entry(self, decision: GateDecision, number: int) -> Refresh:
        history, current_id = self.history, decision.current.snapshot_id
        waiting_id = history.latest.waiting_id if history and decision.still_waits else None
        previous_id = history.current_id if history else None
        outcome: refresh_log.RefreshOutcome = "unchanged" if previous_id == current_id else "new"
        by_kind = self.sources.by_kind
        if decision.reasons:
            outcome, waiting_id = "held back" if decision.is_held else "taken", number
        elif self.accept:
            outcome = "accepted"
        return Refresh(
            refresh_id=number,
            history_id=history.latest.history_id if history else number,
            folder=refresh_log.folder_key(self.project.results, self.request.folder),
            study=self.request.name,
            created_at=datetime.now(UTC),
            version=metadata.version("hazplan"),
            outcome=outcome,
            made_id=decision.candidate.snapshot_id if decision.candidate else None,
            previous_id=previous_id,
            current_id=current_id,
            waiting_id=waiting_id,
            sources=source_table((kind, source) for kind in by_kind for source in by_kind[kind]),
            reasons=tuple(decision.reasons),
        )


class HeldBackError(HazplanError):
    """The quality gate held new data back. `current_id` is the snapshot that stays in use."""

    def __init__(self, message: str, current_id: str) -> None:
        super().__init__(message, current_id)
        self.current_id = current_id

    def __str__(self) -> str:
        return str(self.args[0])


def refresh(
    project: Project, request: RegionRequest, *, download: bool = False, accept: bool = False
) -> str:
    """Compute whatever has changed and return the current snapshot's id.

    With `download`, remote sources are asked again; without it, only if they are missing. With
    `accept`, what was held back passes the gate. A failure leaves the current snapshot as it is.

    Raises:
        HeldBackError: with `download` or `accept`, if the gate holds the new data back.
    """
    history = find_history(project.results, request.folder, request.sites)
    cache = project.downloads(ask_again=download or accept)
    if accept and history and history.waiting:
        held_dates = history.waiting.sources.set_index("sha256")["date"]
        cache.accepted = held_dates.dt.tz_localize("UTC").to_dict()
    rail = request.rail.keys if request.rail else None
    sources = all_sources(request.folder, request.region, cache, rail)
    while True:
        attempt = RefreshAttempt(project, request, sources, history, download or accept, accept)
        try:
            decision = attempt.judge()
        except InputError:
            cache.hold()  # Mending a site should not cost a second download.
            raise
        # The cache goes first. Left behind by a crash, it would lead back to the older data.
        (cache.hold if decision.is_held else cache.commit)()
        if now := attempt.store(decision):
            break
        history = find_history(project.results, request.folder, request.sites)
    if decision.is_held and attempt.explicit:
        heading = f"The refresh is held back, and snapshot {now.current_id} stays current."
        reasons = (f"  - {text}" for _, text in now.latest.reasons)
        message = "\n".join([heading, *reasons, _next_steps(now.latest, request.names)])
        raise HeldBackError(message, now.current_id)
    if not (decision.current.new or now.waiting):
        _log.info("Roads, people and routes are up to date.")
    for level, text in decision.current.notes:
        if level == "warning":
            _log.warning("%s", text, extra=persistent_warning("refresh"))
        else:
            _log.info("%s", text)
    if now.waiting:
        _log.warning("%s", waiting_data_warning(now.waiting, request.names))
    return now.current_id


def waiting_data_warning(waiting: Refresh, names: TableNames) -> str:
    """Return the warning that every result carries until the data is accepted or mended."""
    reasons = " ".join(text for _, text in waiting.reasons)
    if waiting.outcome == "taken":
        return f"{reasons} It is used all the same. If that is right, run `hazplan accept`."
    return (
        f"The refresh of {waiting.created_at:%Y-%m-%d} was held back, so the last good roads and "
        f"people are used. {reasons} {_next_steps(waiting, names)}"
    )


def refresh_summary(project: Project) -> str:
    """Return a sentence on the study's latest refresh, or "" if it has had none."""
    history = project.refresh_history()
    folder = refresh_log.folder_key(project.results, project.folder)
    if not history or (latest := history.latest).folder != folder:
        return ""
    if latest.previous_id is None:
        return f"Its first snapshot is {latest.current_id}."
    if latest.previous_id == latest.current_id:
        return f"Nothing changed since snapshot {latest.current_id}."
    return f"Snapshot {latest.current_id} is new: `hazplan changes` says what changed."


def _next_steps(held: Refresh, names: TableNames) -> str:
    if held.made_id is None:
        return (
            "Mend the data. Or, if it is right, list the lanes of what is cut off in "
            f"{names.phrase('lanes')} or take it out of the study, and then run `hazplan accept`."
        )
    return "See `hazplan changes`. If the new data is right, run `hazplan accept`."
