"""Load a region's layers: from the warehouse if their files are unchanged, else from the files."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from flows.project import Project
from flows.steps.region.remote_workers import read_sources
from flows.steps.region.request import digest
from geodata import mercator
from geodata.arrays import Shapes
from geodata.deadline import check_deadline
from geodata.errors import InputError, Note, Problem, collecting
from geodata.inputs.sources import Source, fingerprint
from geodata.mercator import Bounds
from geodata.population.dasymetric import clip_to_land, read_land
from geodata.population.read import check_population, read_places, read_population
from geodata.region.settings import Places, Rail, Region
from geodata.region.sources import RegionSources, local_sources
from geodata.roads.line_layers import read_extra_roads, with_extra_roads
from geodata.roads.osm_tags import COAST, LAND
from geodata.roads.read import QUICK_BYTES, check_roads, read_roads
from geodata.roads.road_graph import Roads
from geodata.roads.tracks import read_tracks
from geodata.routing.closures_and_accident_factors import read_closures, read_locality
from warehouse.queries.region_store import StoredLayer, find_layer

_log = logging.getLogger("hazplan")
# Part of a layer's id. Raise one, and METHOD_VERSION, when its files would be read otherwise.
_READER_VERSIONS = {
    "roads": 3,
    "population": 4,
    "closures": 1,
    "locality": 1,
    "places": 2,
    "rail": 1,
}
_POPULATION_KEYS = {
    "us_census", "population_column", "population_layer", "population_crs", "population_id",
    "population_table_id", "population_no_data", "population_where", "population_sum_over",
    "population_unit", "population_points", "population_checked", "land", "population_table_layer",
}  # fmt: skip
_ROADS_CAVEAT = "some of its restrictions are not checked"
_POPULATION_CAVEAT = (
    "unlike a new reading, it is not checked for repeated zones or spread over the land"
)


@dataclass(frozen=True)
class LayerLoader:
    """Loads each layer under an id made from its files and the keys that say how to read them."""

    project: Project
    region: Region
    sources: RegionSources

    @cached_property
    def roads(self) -> StoredLayer:
        files = _road_files(self.sources, self.region)
        layer_id, stored = self._look_up("roads", files, "roads_layer", "oneway_column")
        if stored:
            return stored
        roads = read_sources(_read_roads, self.sources, self.region, "roads", "extra_roads")
        return StoredLayer.of_roads(layer_id, roads)

    def population(self, window: Bounds) -> StoredLayer:
        crop, coast = mercator.rounded_out(window), self._coast()
        checksums = self.sources.checksums("population", "population_table")
        land_files = (self.sources["land"] or self.sources["roads"]) if self.region.land else ()
        checksums += [[source.sha256] for source in land_files]
        ids = self._layer_ids("population", checksums, _POPULATION_KEYS, self.region.encoding)
        ids[0] = fingerprint(ids[0], digest(pd.DataFrame({"coast": shapely.to_wkb(coast)})))
        (whole_id, cropped_id), *older = ((base_id, fingerprint(base_id, *crop)) for base_id in ids)
        sources = (*self.sources["population"], *self.sources["population_table"])
        older_ids = [layer_id for pair in older for layer_id in pair]
        if stored := self._find(sources, [whole_id, cropped_id], older_ids, _POPULATION_CAVEAT):
            return stored
        reader = partial(read_population, window=crop)
        read = read_sources(reader, self.sources, self.region, "population", "population_table")
        layer_id = cropped_id if read.is_cropped else whole_id
        (source,), shapes, warnings = land_files or self.sources["roads"], coast, list[Note]()
        if self.region.land:
            _log.info("Reading the land in %s", source.name)
            shapes, warnings = read_land(source, self.region.land, read.zones)
        elif not (len(coast) and shapely.area(read.zones["geometry"].to_numpy()).any()):
            return StoredLayer(layer_id, "population", read.zones, read.notes)
        zones, extents, notes = clip_to_land(read.zones, shapes, source.name)
        land = pd.DataFrame({"name": "", "geometry": shapes})
        land = land.assign(kind=np.where(shapely.get_dimensions(shapes) == 2, LAND, COAST))
        is_drawn = mercator.overlaps_box(land, window) & bool(self.sources["land"])
        parts = {"extents": extents, "land": land[is_drawn]}
        return StoredLayer(layer_id, "population", zones, (*read.notes, *warnings, *notes), parts)

    def places(self, source: Source, keys: Places) -> StoredLayer:
        checksum = source.sha256 + keys.model_dump_json(exclude={"file", "credit", "encoding"})
        as_read = replace(source, sha256=checksum, encoding=keys.encoding)
        layer_id, stored = self._look_up("places", [as_read])
        return stored or StoredLayer(layer_id, "places", *read_places(source, keys))

    def tracks(self, keys: Rail) -> StoredLayer:
        (source,) = self.sources["rail"]
        source, keys = _as_tracks(source, self.region, keys)
        reading = keys.model_dump_json(include={"layer", "crs", "where"}) + str(bool(keys.file))
        layer_id, stored = self._look_up("rail", [replace(source, sha256=source.sha256 + reading)])
        return stored or StoredLayer.of_roads(layer_id, read_tracks(source, keys), "rail")

    def closures(self, source: Source) -> StoredLayer:
        source = source.saved_in(self.region.encoding)
        layer_id, stored = self._look_up("closures", [source])
        return stored or StoredLayer(layer_id, "closures", read_closures(source))

    def locality(self, source: Source) -> StoredLayer:
        source, column = source.saved_in(self.region.encoding), self.region.locality_column
        layer_id, stored = self._look_up("locality", [source], "locality_column")
        return stored or StoredLayer(layer_id, "locality", read_locality(source, column))

    def _coast(self) -> Shapes:
        """Return the road file's coastlines, unless the study names its own land."""
        # A fault in the roads is reported by whoever asks for them.
        with suppress(InputError):
            if not self.region.land:
                landmarks = self.roads.parts["landmarks"]
                return np.asarray(landmarks["geometry"][landmarks["kind"] == COAST], dtype=object)
        return np.array([], dtype=object)

    def _look_up(
        self, kind: str, sources: Sequence[Source], *keys: str
    ) -> tuple[str, StoredLayer | None]:
        """Return a layer's id under today's reader, and the layer if it is stored."""
        checksums = "".join(source.sha256 for source in sources)
        layer_id, *older_ids = self._layer_ids(kind, checksums, set(keys), sources[0].encoding)
        return layer_id, self._find(sources, [layer_id], older_ids, _ROADS_CAVEAT)

    def _find(
        self, sources: Sequence[Source], ids: list[str], older_ids: list[str], caveat: str
    ) -> StoredLayer | None:
        """Return the first layer that is stored, or else announce that the files will be read.

        An older reader's layer serves only if the files, those of the last good data, are gone.
        """
        are_gone = not all(source.path.exists() for source in sources)
        text = f"{sources[0].name} is used as an earlier version of hazplan read it, so {caveat}."
        for layer_id in ids + older_ids if are_gone else ids:
            if stored := find_layer(self.project.results, layer_id):
                warnings = () if layer_id in ids else (Note("warning", text),)
                return replace(stored, notes=(*stored.notes, *warnings))
        check_deadline()
        _log.info("Reading %s", sources[0].name)
        return None

    def _layer_ids(
        self, kind: str, checksums: object, keys: set[str], encoding: str | None
    ) -> list[str]:
        """Return the layer's id under each version of the reader, from today's back."""
        settings = self.region.model_dump(mode="json", include=keys, exclude_defaults=True)
        versions = range(_READER_VERSIONS[kind], 0, -1)
        today, *older = (fingerprint(version, kind, checksums, settings) for version in versions)
        # The earlier readers were never told an encoding.
        return [fingerprint(today, encoding) if encoding else today, *older]


def _road_files(sources: RegionSources, region: Region) -> list[Source]:
    return [s.saved_in(region.encoding) for s in (*sources["roads"], *sources["extra_roads"])]


def _as_tracks(source: Source, region: Region, keys: Rail) -> tuple[Source, Rail]:
    """Return the railway's source and keys. In the road file, they default to the roads'."""
    if keys.file:
        return source.saved_in(keys.encoding), keys
    layer = keys.layer or region.roads_layer
    return source.saved_in(region.encoding), keys.model_copy(update={"layer": layer})


def _read_roads(sources: RegionSources, region: Region) -> Roads:
    main, *extras = _road_files(sources, region)
    roads = read_roads(main, region.roads_layer, region.oneway_column)
    for source in extras:
        roads = with_extra_roads(roads, source)
    return replace(roads)  # Without what it has cached, which a worker would send along.


def check_region(folder: Path, region: Region, rail: Rail | None = None) -> list[Problem]:
    """Return the problems that show without a network, and without reading large files whole."""
    problems: list[Problem] = []
    sources = local_sources(folder, region, problems, rail=rail)

    def check_each(kind: str, read: Callable[..., object], *settings: object) -> None:
        for source in sources[kind]:
            with collecting(problems):
                read(source.saved_in(region.encoding), *settings)

    check_each("roads", check_roads, region.roads_layer, region.oneway_column)
    check_each("extra_roads", read_extra_roads)
    problems += check_population(sources, region)
    check_each("closures", read_closures)
    check_each("locality", read_locality, region.locality_column)
    for source in sources["rail"]:
        with collecting(problems):
            if rail and source.path.stat().st_size < QUICK_BYTES:
                read_tracks(*_as_tracks(source, region, rail))
    for source in sources["land"]:
        assert region.land is not None
        with collecting(problems):
            read_land(source, region.land)
    named = {source.name: source for source in sources["places"]}
    for keys in region.places:
        with collecting(problems):
            if keys.file in named:
                read_places(named[keys.file], keys)
    return problems
