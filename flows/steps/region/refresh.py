"""Bring a region's roads, people and routes in the warehouse up to date, and say how that went."""

import logging
from pathlib import Path

from flows.steps.region.attempt import Attempt
from flows.steps.region.request import RegionRequest
from geodata.errors import HazplanError, InputError
from geodata.inputs.download_cache import DownloadCache
from geodata.progress import persistent_warning
from geodata.region.sources import all_sources
from planner.study.study import TableNames
from warehouse.queries.refresh_log import Refresh, find_history, folder_key

_log = logging.getLogger("hazplan")


class HeldBackError(HazplanError):
    """The quality gate held new data back. `current_id` is the snapshot that stays in use."""

    def __init__(self, message: str, current_id: str) -> None:
        super().__init__(message, current_id)
        self.current_id = current_id

    def __str__(self) -> str:
        return str(self.args[0])


def refresh(
    request: RegionRequest, results: Path, *, download: bool = False, accept: bool = False
) -> str:
    """Compute whatever has changed and return the current snapshot's id.

    With `download`, remote sources are asked again; without it, only if they are missing. With
    `accept`, what was held back passes the gate. A failure leaves the current snapshot as it is.

    Raises:
        HeldBackError: with `download` or `accept`, if the gate holds the new data back.
    """
    past = find_history(results, request.folder, request.sites)
    cache = DownloadCache(results / "downloads", ask_again=download or accept)
    if accept and past and past.waiting:
        found = past.waiting.sources
        cache.accepted = dict(
            zip(found["sha256"], found["date"].dt.tz_localize("UTC"), strict=True)
        )
    sources = all_sources(request.folder, request.region, cache)
    while True:
        attempt = Attempt(request, results, sources, cache, past, download or accept, accept)
        try:
            verdict = attempt.judge()
        except InputError:
            cache.hold()  # Mending a site should not cost a second download.
            raise
        # The cache goes first. Left behind by a crash, it would lead back to the older data.
        (cache.hold if verdict.is_held else cache.commit)()
        if now := attempt.store(verdict):
            break
        past = find_history(results, request.folder, request.sites)
    if verdict.is_held and attempt.explicit:
        raise HeldBackError(_held_back(now.latest, request.names), now.current_id)
    if not (verdict.current.new or now.waiting):
        _log.info("Roads, people and routes are up to date.")
    for level, text in verdict.current.notes:
        if level == "warning":
            _log.warning("%s", text, extra=persistent_warning("refresh"))
        else:
            _log.info("%s", text)
    if now.waiting:
        _log.warning("%s", warning_of(now.waiting, request.names))
    return now.current_id


def _held_back(held: Refresh, names: TableNames) -> str:
    """The message of a refresh that the gate stops."""
    heading = f"The refresh is held back, and snapshot {held.current_id} stays current."
    return "\n".join([heading, *(f"  - {text}" for _, text in held.reasons), _way_on(held, names)])


def warning_of(waiting: Refresh, names: TableNames) -> str:
    """What every result says until the data is accepted or mended."""
    reasons = " ".join(text for _, text in waiting.reasons)
    if waiting.outcome == "taken":
        return f"{reasons} It is used all the same. If that is right, run `hazplan accept`."
    return (
        f"The refresh of {waiting.created_at:%Y-%m-%d} was held back, so the last good roads and "
        f"people are used. {reasons} {_way_on(waiting, names)}"
    )


def news_of(results: Path, folder: Path) -> str:
    """A sentence on the latest refresh of the study in `folder`, if it has had one."""
    past = find_history(results, folder)
    if past is None or (latest := past.latest).folder != folder_key(results, folder):
        return ""
    if latest.previous_id is None:
        return f"Its first snapshot is {latest.current_id}."
    if latest.previous_id == latest.current_id:
        return f"Nothing changed since snapshot {latest.current_id}."
    return f"Snapshot {latest.current_id} is new: `hazplan changes` says what changed."


def _way_on(held: Refresh, names: TableNames) -> str:
    if held.made_id is None:
        return (
            "Mend the data. Or, if it is right, list the lanes of what is cut off in "
            f"{names.phrase('lanes')} or take it out of the study, and then run `hazplan accept`."
        )
    return "See `hazplan changes`. If the new data is right, run `hazplan accept`."
