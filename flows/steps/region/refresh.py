"""Bring a region's roads, people and routes in the warehouse up to date."""

import logging
from pathlib import Path

from flows.steps.region.attempt import Attempt
from flows.steps.region.messages import held_back, warning_of
from flows.steps.region.request import RegionRequest
from geodata.inputs.files.cache import DownloadCache
from geodata.inputs.problems import HazplanError, InputError
from geodata.progress import standing
from geodata.region.sources import all_sources
from warehouse.queries.history import history_of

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
    past = history_of(results, request.folder, request.sites)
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
        past = history_of(results, request.folder, request.sites)
    if verdict.is_held and attempt.explicit:
        raise HeldBackError(held_back(now.latest, request.names), now.current_id)
    if not (verdict.current.new or now.waiting):
        _log.info("Roads, people and routes are up to date.")
    for level, text in verdict.current.notes:
        if level == "warning":
            _log.warning("%s", text, extra=standing("refresh"))
        else:
            _log.info("%s", text)
    if now.waiting:
        _log.warning("%s", warning_of(now.waiting, request.names))
    return now.current_id
