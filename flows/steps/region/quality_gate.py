"""The quality gate: what new data loses against the study's current snapshot."""

import json
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import pandas as pd

from flows.project import Project
from flows.steps.region.request import RegionRequest
from geodata.errors import InputError
from geodata.inputs.sources import Source
from geodata.messages import counted, listing
from geodata.region.differences import people_in_windows, road_km, window
from geodata.region.settings import Region
from geodata.region.sources import RegionSources
from warehouse.queries import refresh_log
from warehouse.queries.refresh_log import GateReason, Loss, Refresh, RefreshHistory
from warehouse.queries.region import read_site_places, read_sources
from warehouse.queries.region_store import Snapshot, find_snapshot_layer, read_settings

_PEOPLE_KEYS = (
    "population", "us_census", "population_column", "population_layer", "population_crs",
    "population_table", "population_id", "population_table_id", "population_no_data",
    "population_sha256", "population_where", "population_sum_over", "population_unit",
    "population_table_layer",
)  # fmt: skip
_ROAD_KEYS = (
    "roads", "place", "bbox", "road_filter", "roads_layer", "oneway_column", "roads_sha256",
)  # fmt: skip
# A user who changes one of a kind's keys has asked for other data, so that is no loss.
_KEYS = {
    "roads": _ROAD_KEYS,
    "rail": (*_ROAD_KEYS, "rail.file", "rail.layer", "rail.crs", "rail.where"),
    "population": _PEOPLE_KEYS,
    "population_table": _PEOPLE_KEYS,
    "extra_roads": ("extra_roads",),
    "closures": ("closures",),
    "land": ("land",),
    "places": ("places",),
    "locality": ("locality", "locality_column"),
}  # fmt: skip
_SUSPECTS: dict[Loss, frozenset[str]] = {
    "roads": frozenset({"roads"}),
    "people": frozenset({"population", "population_table"}),
    "track": frozenset({"rail"}),
    "sites": frozenset({"roads", "extra_roads", "closures", "rail"}),
}


def stored_sources(project: Project, snapshot_id: str) -> RegionSources:
    """Return a snapshot's sources. Their layers are stored, so their files are seldom needed."""
    rows, cache = project.query(read_sources, snapshot_id), project.downloads()
    rows["date"] = rows["date"].dt.tz_localize("UTC")
    by_kind: dict[str, tuple[Source, ...]] = {}
    for row in rows.itertuples():
        path = cache.path_of(row.sha256)
        source = Source(row.source, path, row.sha256, row.date, credit=row.credit)
        by_kind[row.kind] = (*by_kind.get(row.kind, ()), source)
    return RegionSources(by_kind)


@dataclass(frozen=True)
class QualityGate:
    """Compares new sources with the current snapshot's, for the kinds whose keys are unchanged."""

    project: Project
    region: Region
    history: RefreshHistory
    last_good: RegionSources

    @classmethod
    def of(cls, project: Project, request: RegionRequest, history: RefreshHistory) -> "QualityGate":
        with project.reading() as con:
            before = json.loads(read_settings(con, history.current_id))
            stored = stored_sources(project, history.current_id)
        now = json.loads(request.settings_json())
        last_good = {
            kind: stored[kind]
            for kind, keys in _KEYS.items()
            if all(before.get(key) == now.get(key) for key in keys)
        }
        return cls(project, request.region, history, RegionSources(last_good))

    def changed(self, sources: RegionSources, loss: Loss | None = None) -> set[str]:
        """Return the kinds of data that changed by themselves, or those that can cause `loss`."""
        kinds = self.last_good.by_kind.keys() & (_SUSPECTS[loss] if loss else _KEYS)
        return {k for k in kinds if sources.checksums(k) != self.last_good.checksums(k)}

    def restored(self, sources: RegionSources, kinds: Iterable[str]) -> RegionSources:
        """Return the sources with some kinds put back to the last good ones."""
        return RegionSources({**sources.by_kind, **{k: self.last_good[k] for k in kinds}})

    def without_held(self, sources: RegionSources) -> RegionSources:
        """Return the sources with the last good data in place of any that is held back."""
        held = self.history.waiting
        if not (held and held.outcome == "held back" and self.repeated(sources, held)):
            return sources
        return self.restored(sources, self.changed(sources) & _same_kinds(sources, held))

    def repeated(self, sources: RegionSources, earlier: Refresh) -> set[Loss]:
        """Return the losses of an earlier refresh whose causes the sources still have."""
        alike = _same_kinds(sources, earlier) & self.last_good.by_kind.keys()
        return {loss for loss, _ in earlier.reasons if _causes(loss, earlier) <= alike}

    def still_waits(self, sources: RegionSources, *, asked_again: bool) -> bool:
        """Return whether the data that waits to be accepted is still on disk or on a server."""
        if (waiting := self.history.waiting) is None:
            return False
        if waiting.outcome == "taken":
            return bool(self.repeated(sources, waiting))
        if asked_again:
            return False
        unseen = {k for k in self.last_good.by_kind if any(s.downloaded for s in sources[k])}
        there = unseen | (_same_kinds(sources, waiting) & self.last_good.by_kind.keys())
        return any(_causes(loss, waiting) <= there for loss, _ in waiting.reasons)

    def is_local_edit(self, sources: RegionSources, reasons: Collection[GateReason]) -> bool:
        """Return whether the losses come only from local files that were never held back."""
        losses = {loss for loss, _ in reasons}
        kinds = {kind for loss in losses for kind in self.changed(sources, loss)}
        if any(source.downloaded for kind in kinds for source in sources[kind]):
            return False
        held = self.project.query(refresh_log.held_back_refreshes, self.history.latest.history_id)
        return not any(losses & self.repeated(sources, refresh) for refresh in held)

    def losses(self, sources: RegionSources, made: Snapshot | str) -> list[GateReason]:
        """Return the objections to a new snapshot, or to a stored one that is named by its id."""
        reasons = []
        if self.changed(sources, "roads"):
            reasons += self.road_loss(sources, self._features(made, "roads"))
        if self.changed(sources, "track"):
            km = (road_km(self._features(s, "rail")) for s in (self.history.current_id, made))
            reasons += self._shortfall("track", sources, *km)
        if self.changed(sources, "people"):
            both = self.history.current_id, made
            sites = self.project.query(read_site_places, self.history.current_id)
            lonlat = sites[["lon", "lat"]].to_numpy(float)
            windows = [window(self._features(s, "roads"), lonlat) for s in both]
            people = (people_in_windows(self._features(s, "population"), windows) for s in both)
            reasons += self._shortfall("people", sources, *people)
        return reasons

    def road_loss(self, sources: RegionSources, roads: pd.DataFrame) -> list[GateReason]:
        """Return the objection to a layer of roads that has lost too many km, if it has."""
        before = road_km(self._features(self.history.current_id, "roads"))
        return self._shortfall("roads", sources, before, road_km(roads))

    def cut_off(
        self, sources: RegionSources, error: InputError, sites: list[str | None]
    ) -> GateReason:
        """Return the objection to roads on which the `error` finds the `sites` stranded."""
        names = dict.fromkeys(sites)
        text = (
            f"{self._names(sources, 'sites')} cuts off {counted(len(names), 'site')}: "
            f"{listing(names, most=10)}. {error.problems[0].message}"
        )
        return GateReason("sites", text)

    def _shortfall(
        self, loss: Loss, sources: RegionSources, before: float, now: float
    ) -> list[GateReason]:
        key = "max_people_loss" if loss == "people" else "max_road_loss"
        if now >= before * (1 - (most := getattr(self.region, key))):
            return []
        amounts = f"{now:,.0f} of {before:,.0f} in and around the region"
        if loss != "people":
            amounts = f"{now:,.1f} km of {before:,.1f} km"
        text = (
            f"{self._names(sources, loss)} has lost {1 - now / before:.0%} of the {loss}: it has "
            f"{amounts}, and {key} is {most:g}."
        )
        return [GateReason(loss, text)]

    def _names(self, sources: RegionSources, loss: Loss) -> str:
        kinds = sorted(self.changed(sources, loss), reverse=True)
        return "The new data in " + listing({s.name: None for k in kinds for s in sources[k]})

    def _features(self, snapshot: Snapshot | str, kind: str) -> pd.DataFrame:
        if isinstance(snapshot, str):
            return find_snapshot_layer(self.project.results, snapshot, kind).features
        return next(layer.features for layer in snapshot.layers if layer.kind == kind)


def _same_kinds(sources: RegionSources, refresh: Refresh) -> set[str]:
    """Return the kinds of data whose files are still those that a refresh found."""
    files = refresh.sources
    return {k for k in _KEYS if sources.checksums(k) == [list(files["sha256"][files["kind"] == k])]}


def _causes(loss: Loss, refresh: Refresh) -> frozenset[str]:
    """Return the kinds of data that could cause a loss, of those that a refresh had files of."""
    return _SUSPECTS[loss].intersection(refresh.sources["kind"])
