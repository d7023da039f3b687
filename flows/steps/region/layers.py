"""The layers of a refresh: from the warehouse if their files are unchanged, else read anew."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from flows.steps.region.request import METHOD_VERSION
from flows.steps.region.workers import read_sources
from geodata.inputs.files.sources import Source, fingerprint
from geodata.inputs.problems import Note
from geodata.plane import Bounds
from geodata.population.read import read_population
from geodata.region.settings import Region
from geodata.region.sources import RegionSources
from geodata.roads.read import read_roads
from geodata.routing.local_knowledge import read_closures, read_locality
from warehouse.queries.region_store import Layer, find_layer

_log = logging.getLogger("hazplan")
_POPULATION_KEYS = {
    "us_census", "population_column", "population_layer", "population_crs", "population_id",
    "population_table_id", "population_no_data",
}  # fmt: skip
# A raster is cropped to whole steps of this many degrees, so that a new site seldom moves the crop.
_CROP_STEP = 0.1


@dataclass(frozen=True)
class LayerLoader:
    """Names each layer by its files and by the keys that say how to read them."""

    region: Region
    sources: RegionSources
    results: Path

    def roads(self) -> Layer:
        (source,) = self.sources["roads"]
        read = partial(read_sources, _read_roads, self.sources, self.region, "roads")
        return self._load("roads", source, {"roads_layer", "oneway_column"}, read)

    def population(self, window: Bounds) -> Layer:
        low, high = np.reshape(window, (2, 2)) / _CROP_STEP
        west, south, east, north = np.concatenate([np.floor(low), np.ceil(high)]) * _CROP_STEP
        checksums = self.sources.checksums("population", "population_table")
        whole_id = self._layer_id("population", checksums, _POPULATION_KEYS)
        cropped_id = fingerprint(whole_id, west, south, east, north)
        if stored := find_layer(self.results, whole_id) or find_layer(self.results, cropped_id):
            return stored
        _log.info("Reading %s", self.sources["population"][0].name)
        reader = partial(read_population, window=(west, south, east, north))
        read = read_sources(reader, self.sources, self.region, "population", "population_table")
        return Layer(
            cropped_id if read.is_cropped else whole_id, "population", read.zones, read.notes
        )

    def closures(self, source: Source) -> Layer:
        return self._load("closures", source, set(), lambda: (read_closures(source), ()))

    def locality(self, source: Source) -> Layer:
        column = self.region.locality_column
        return self._load(
            "locality", source, {"locality_column"}, lambda: (read_locality(source, column), ())
        )

    def _load(
        self,
        kind: str,
        source: Source,
        keys: set[str],
        read: Callable[[], tuple[pd.DataFrame, tuple[Note, ...]]],
    ) -> Layer:
        layer_id = self._layer_id(kind, source.sha256, keys)
        if stored := find_layer(self.results, layer_id):
            return stored
        _log.info("Reading %s", source.name)
        return Layer(layer_id, kind, *read())

    def _layer_id(self, kind: str, checksums: object, keys: set[str]) -> str:
        settings = self.region.model_dump(mode="json", include=keys, exclude_defaults=True)
        return fingerprint(METHOD_VERSION, kind, checksums, settings)


def _read_roads(sources: RegionSources, region: Region) -> tuple[pd.DataFrame, tuple[Note, ...]]:
    roads = read_roads(sources["roads"][0], region.roads_layer, region.oneway_column)
    return roads.table.set_axis(pd.RangeIndex(1, len(roads.table) + 1)), roads.notes
