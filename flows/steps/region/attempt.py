"""One pass of a refresh: make a snapshot, put it to the gate, and store the outcome."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

import pandas as pd

from flows.steps.region.gate import Gate
from flows.steps.region.request import RegionRequest, inputs_hash
from geodata.errors import HazplanError, InputError, Note, Problem
from geodata.inputs.download_cache import DownloadCache
from geodata.region.sources import RegionSources
from warehouse.connection import writing
from warehouse.queries import refresh_log as log
from warehouse.queries.refresh_log import GateReason, Refresh, RefreshHistory, RefreshOutcome
from warehouse.queries.region_store import (
    Snapshot,
    find_notes,
    find_snapshot,
    is_storable,
    save_snapshot,
)


@dataclass(frozen=True)
class Made:
    """A snapshot with its notes. `new` is None if it is stored already."""

    snapshot_id: str
    notes: tuple[Note, ...]
    new: Snapshot | None


def find_or_build(request: RegionRequest, sources: RegionSources, results: Path) -> Made:
    """The stored snapshot that answers a request today, or else a new one, not yet stored."""
    if snapshot_id := find_snapshot(results, inputs_hash(request, sources), request.today):
        notes = find_notes(results, snapshot_id)
        return Made(snapshot_id, tuple(note for note in notes if note.level == "warning"), None)
    # Imported here so that a refresh with nothing to do loads no compiler and no GIS.
    from flows.steps.region.build import build_snapshot

    new = build_snapshot(request, sources, results)
    return Made(new.snapshot_id, new.notes, new)


@dataclass(frozen=True)
class Verdict:
    """The `current` snapshot from now on, that of the data that was `found`, and any reasons."""

    current: Made
    found: Made | None
    reasons: Sequence[GateReason] = ()
    is_held: bool = False
    still_waits: bool = False


@dataclass(frozen=True)
class Attempt:
    """A refresh is `explicit` if it was asked for, and not made in passing by another command."""

    request: RegionRequest
    results: Path
    sources: RegionSources
    cache: DownloadCache
    history: RefreshHistory | None
    explicit: bool
    accept: bool

    def judge(self) -> Verdict:
        """Compute what is missing, and decide. Nothing is stored."""
        if self.history is None:
            made = self._make(self.sources)
            return Verdict(made, made)
        gate = Gate.of(self.request.region, self.results, self.history, self.cache)
        sources = self.sources if self.explicit else gate.without_held(self.sources)
        waiting = self.history.waiting
        waived = gate.repeated(sources, waiting) if self.accept and waiting else set()
        try:
            made = (self._make if sources is self.sources else self._make_from_good)(sources)
        except InputError as error:
            if not (self._strands(error) and gate.changed(sources, "sites")):
                raise
            if "sites" in waived:
                message = "New data cannot be accepted while it cuts off a site."
                lanes = self.request.names.phrase("lanes")
                fix = f"List the site's lanes in {lanes}, or take it out of the study."
                raise InputError([Problem("accept", message, fix), *error.problems]) from None
            reasons = [gate.cut_off(sources, error, self.request.sites_in(error.problems))]
            if not self.explicit and gate.is_own_edit(sources, reasons):
                raise
            # If the last good data fails too, the fault is in the study, and that is the error.
            good = self._make_from_good(gate.restored(sources, gate.changed(sources)))
            return Verdict(good, None, self._road_loss(gate, sources) + reasons, is_held=True)
        reasons = gate.losses(sources, made.new or made.snapshot_id)
        reasons = [reason for reason in reasons if reason.loss not in waived]
        if reasons and (self.explicit or not gate.is_own_edit(sources, reasons)):
            good = self._make_from_good(gate.restored(sources, gate.changed(sources)))
            return Verdict(good, made, reasons, is_held=True)
        waits = not self.accept and gate.still_waits(self.sources, asked_again=self.explicit)
        return Verdict(made, made, reasons, still_waits=waits)

    def store(self, verdict: Verdict) -> RefreshHistory | None:
        """Store the snapshots and the outcome. None if another command has got in between."""
        past, current_id = self.history, verdict.current.snapshot_id
        if not (self.explicit or verdict.reasons or verdict.current.new):
            if past and (current_id, verdict.still_waits) == (past.current_id, bool(past.waiting)):
                return past
            if not os.access(self.results, os.W_OK):  # An archive can still be read.
                return RefreshHistory(self._entry(verdict, 0), None)
        with writing(self.results) as con:
            for made in filter(None, (verdict.current, verdict.found)):
                if not is_storable(con, made.new or made.snapshot_id):
                    return None
                if made.new:
                    save_snapshot(con, made.new)
            now = log.find_history(self.results, self.request.folder, self.request.sites)
            if now and now.latest.refresh_id != (past and past.latest.refresh_id):
                return None
            entry = self._entry(verdict, log.next_refresh_id(con))
            log.save_refresh(con, entry)
        waiting = past.waiting if past and verdict.still_waits else None
        return RefreshHistory(entry, entry if verdict.reasons else waiting)

    def _make(self, sources: RegionSources) -> Made:
        return find_or_build(self.request, sources, self.results)

    def _make_from_good(self, sources: RegionSources) -> Made:
        """The last good snapshot, or its data's for the sites and settings as they are now."""
        try:
            return self._make(sources)
        except (HazplanError, OSError) as error:
            is_gone = not all(s.path.exists() for kind in sources.by_kind for s in sources[kind])
            if self._strands(error) or not is_gone:
                raise
            message = (
                "New data is in doubt, and the study as it is now cannot be worked out from what "
                f"is stored of the last good data ({error})."
            )
            fix = "Put the last good files back, or undo the latest change to the study."
            raise InputError([Problem("study.toml", message, fix, column="region")]) from None

    def _strands(self, error: Exception) -> bool:
        """Whether sites that cannot reach the roads are all that is wrong."""
        problems = error.problems if isinstance(error, InputError) else ()
        return bool(problems) and all(self.request.sites_in(problems))

    def _road_loss(self, gate: Gate, sources: RegionSources) -> list[GateReason]:
        from flows.steps.region.layers import LayerLoader

        if not gate.changed(sources, "roads"):
            return []
        roads = LayerLoader(self.request.region, sources, self.results).roads()
        return gate.road_loss(sources, roads)

    def _entry(self, verdict: Verdict, number: int) -> Refresh:
        past, current_id = self.history, verdict.current.snapshot_id
        waiting_id = past.latest.waiting_id if past and verdict.still_waits else None
        outcome: RefreshOutcome = "unchanged" if past and past.current_id == current_id else "new"
        if verdict.reasons:
            outcome, waiting_id = "held back" if verdict.is_held else "taken", number
        elif self.accept:
            outcome = "accepted"
        return Refresh(
            refresh_id=number,
            history_id=past.latest.history_id if past else number,
            folder=log.folder_key(self.results, self.request.folder),
            study=self.request.name,
            created_at=datetime.now(UTC),
            version=metadata.version("hazplan"),
            outcome=outcome,
            made_id=verdict.found.snapshot_id if verdict.found else None,
            previous_id=past.current_id if past else None,
            current_id=current_id,
            waiting_id=waiting_id,
            sources=pd.DataFrame(
                [
                    (kind, source.name, source.sha256, source.date.replace(tzinfo=None))
                    for kind, of_kind in self.sources.by_kind.items()
                    for source in of_kind
                ],
                columns=["kind", "source", "sha256", "date"],
            ),
            reasons=tuple(verdict.reasons),
        )
