"""Routes for the legs of tours, on the roads and people of a stored snapshot."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from flows.steps.region.attempt import find_or_build
from flows.steps.region.gate import stored_sources
from flows.steps.region.request import HAUL_COLUMNS, RegionRequest
from geodata.errors import HazplanError
from geodata.inputs.download_cache import DownloadCache
from geodata.region.sources import RegionSources, local_sources
from planner.study.study import Study
from warehouse.connection import reading, writing
from warehouse.queries import region, region_store


def store_legs(
    study: Study, results: Path, snapshot_id: str, legs: pd.DataFrame, most_routes: int
) -> str:
    """The id of a snapshot of their own, which never becomes the study's current one.

    `legs` has the `HAUL_COLUMNS`, with a vehicle's name as each `material`.
    """
    assert study.settings.region is not None
    keys = study.settings.region.model_copy(update={"routes": most_routes})
    request = RegionRequest(
        study.folder, keys, study.sites[["site", "lon", "lat"]], study.names, legs[HAUL_COLUMNS]
    )
    stored = stored_sources(
        results, snapshot_id, DownloadCache(results / "downloads", ask_again=False)
    )
    # Their layers are stored. Only a raster that must be cropped anew needs its file.
    at_hand = local_sources(study.folder, keys, []).by_kind.values()
    paths = {source.sha256: source.path for of_kind in at_hand for source in of_kind}
    sources = RegionSources(
        {
            kind: tuple(replace(own, path=paths.get(own.sha256, own.path)) for own in of_kind)
            for kind, of_kind in stored.by_kind.items()
        }
    )
    made = find_or_build(request, sources, results)
    if made.new:
        with writing(results) as con:
            if not region_store.is_storable(con, made.new):
                raise HazplanError("Some routes were pruned meanwhile. Run the command again.")
            region_store.save_snapshot(con, made.new)
    return made.snapshot_id


def read_legs(results: Path, legs_id: str, legs: pd.DataFrame) -> pd.DataFrame:
    """Their routes as lanes, each with its `vehicle`."""
    with reading(results) as con:
        lanes = region.read_lanes(con, legs_id)
    # A blank material stands only for the vehicles that the pair was routed for.
    lanes = legs[["from", "to"]].assign(vehicle=legs["material"]).merge(lanes)
    return lanes[(lanes["material"] == "") | (lanes["material"] == lanes["vehicle"])]
