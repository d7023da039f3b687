"""Count a snapshot's people by district. Files are read once, and then the warehouse is enough."""

import logging
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from flows.project import Project
from geodata import mercator
from geodata.arrays import Ints
from geodata.districts import exposed_residents as counting
from geodata.districts.district_layer import DistrictLayer, ZoneColumns, plain_zones, read_layer
from geodata.districts.exposed_residents import ASSUMED, VISITORS, Residents
from geodata.districts.exposure_shares import LANE, ExposureShares
from geodata.districts.settings import Districts
from geodata.errors import InputError, Problem, collecting
from geodata.inputs.sources import STUDY_FILE, Source, fingerprint, local_source
from geodata.inputs.url_redaction import is_url
from geodata.population.dots import coarseness
from geodata.region.settings import Region
from geodata.region.sources import all_sources, local_sources
from geodata.routing.courses import count_around_sites
from geodata.routing.roadside import Roadside
from geodata.routing.route_geometry import StoredRoutes
from planner.study.study import Study
from warehouse.queries import region, region_store

# Part of every layer's id. Raise it when the same files would be read otherwise than before.
METHOD_VERSION = 2
_MARGIN_M = 5000

_log = logging.getLogger("hazplan")


class DistrictCounter:
    """Counts who lives near the lanes and sites of a project's snapshot, for any `[districts]`."""

    def __init__(self, project: Project) -> None:
        assert project.study.settings.region is not None
        assert project.snapshot_id is not None
        self._project, self._snapshot_id = project, project.snapshot_id
        self._region = project.study.settings.region
        self._bands_m = project.study.materials["band_m"].fillna(self._region.band_m)

    def store_layer(self, keys: Districts) -> str | None:
        """Store the layer unless that is done, and return its id."""
        if not (keys.file or keys.columns):
            return None
        named = keys.capped({}).model_dump_json(exclude_defaults=True, exclude={"credit", "labels"})
        layer_id = fingerprint(METHOD_VERSION, named, self._population_layer_id)
        if self._project.query(region_store.has_district_layer, layer_id):
            return layer_id
        checksums = list(self._population["sha256"])
        source = _district_source(self._project.folder, self._region, keys, checksums)
        _log.info("Reading %s", keys.file or "the population layer's columns")
        columns = partial(self._zone_columns, keys)
        layer = read_layer(keys, source, columns, lambda: self._roadside.zones["geometry"])
        with self._project.writing() as con:
            region_store.save_district_layer(con, layer_id, named, layer)
        return layer_id

    def layer(self, keys: Districts) -> DistrictLayer:
        """Return the districts as they were read, storing them first if need be."""
        if (layer_id := self.store_layer(keys)) is None:
            return plain_zones()
        return self._project.query(region_store.load_district_layer, layer_id)

    def joined_rows(self, keys: Districts) -> set[frozenset[int]]:
        """Return the rows of the layer that make up each district of more than one row."""
        districts = self.layer(keys).features.groupby("district").groups.values()
        return {frozenset(rows) for rows in districts if len(rows) > 1}

    def source(self, keys: Districts) -> str:
        """Return the name of the file that the districts come from."""
        return keys.file or str(self._population["source"].iloc[0])

    def shares(self, keys: Districts) -> ExposureShares:
        """Return each district's share of the people exposed by every lane and site."""
        lanes = self._project.query(region.read_lanes, self._snapshot_id)
        _log.info("Counting each district's people along %s routes", f"{len(lanes):,}")
        layer = self.layer(keys)
        routes, residents = self._prepare(keys, layer, lanes)
        names = pd.Index(residents.districts["name"])
        district = residents.pieces["district"].to_numpy()[residents.piece]
        label = np.where(district >= 0, district, len(names))
        whole = self._count(routes, lanes, residents, label, pd.RangeIndex(len(names) + 1))
        warnings = [text for level, text in (*layer.notes, *residents.notes) if level == "warning"]
        if whole.matrix[:, -1:].nnz:
            warnings.append(
                f"Some people near the routes or sites live in no district of {self.source(keys)}"
                f"{', or only work or stay there' if len(self._roadside.gatherings) else ''}"
                f"{', or are only assumed' if len(self._roadside.assumed) else ''}. "
                "The cap does not protect them."
            )
        pieces = residents.pieces[residents.pieces["district"] >= 0]
        living = np.bincount(pieces["district"], pieces["residents"], len(names))
        return replace(
            whole,
            matrix=whole.matrix[:, :-1],
            names=names,
            residents=living.astype(float),
            warnings=tuple(warnings),
        )

    def pieces(
        self, keys: Districts, layer: DistrictLayer, lanes: pd.DataFrame
    ) -> tuple[Residents, ExposureShares]:
        """Return the residents, and the shares of some lanes by overlap of zone and district."""
        lanes = lanes[LANE].drop_duplicates()
        routes, residents = self._prepare(keys, layer, lanes)
        shares = self._count(routes, lanes, residents, residents.piece, residents.pieces.index)
        return residents, shares

    def _prepare(
        self, keys: Districts, layer: DistrictLayer, lanes: pd.DataFrame
    ) -> tuple[StoredRoutes, Residents]:
        routes = self._project.query(region.read_route_book, self._snapshot_id, lanes)
        settings, zones = self._region, self._roadside.zones
        others = {VISITORS: self._roadside.gatherings, ASSUMED: self._roadside.assumed}
        corners = shapely.total_bounds(routes.road_lines).reshape(2, 2)
        reach_m = max(*self._bands_m, settings.site_radius_m, settings.nuisance_radius_m)
        window = mercator.bounds(np.vstack([corners, routes.site_lonlat]), reach_m + _MARGIN_M)
        # The dots that the refresh counted, so that a lane's shares are of its very `people`.
        per_dot = coarseness(min(self._bands_m))
        file = self.source(keys)
        return routes, Residents.of(zones, others, layer, window, people_per_dot=per_dot, file=file)

    def _count(
        self,
        routes: StoredRoutes,
        lanes: pd.DataFrame,
        people: Residents,
        label: Ints,
        names: pd.Index,
    ) -> ExposureShares:
        dots, sites = (people.dots, label, len(names)), routes.site_lonlat
        # An older method left the road's factor out of the risk of the shortest routes.
        is_even = self._roadside.has_town_step and self._region.routing == "shortest"
        roadside = None if is_even else self._roadside
        by_band = list(routes.lanes.groupby(routes.lanes["band_m"].fillna(self._region.band_m)))
        around = count_around_sites(sites.to_numpy(), *dots, self._region.site_radius_m)
        if outside := self._project.query(region.read_gateways, self._snapshot_id):
            # Those who live at a gateway are not the neighbours of a plant beyond it.
            around = sparse.diags_array(1.0 - sites.index.isin(list(outside))) @ around
        parts = [
            counting.count_along_routes(replace(routes, lanes=of_band), *dots, band_m, roadside)
            for band_m, of_band in by_band
        ]
        matrix = sparse.vstack([*parts, around], format="csr")
        matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
        positions = [at for _, of_band in by_band for at in of_band["position"].unique()]
        return ExposureShares(lanes.iloc[positions][LANE], sites.index, matrix, names)

    @cached_property
    def _roadside(self) -> Roadside:
        layer_id, rail = self._population_layer_id, self._project.study.settings.rail
        with self._project.reading() as con:
            return Roadside(
                self._region,
                region_store.read_zones(con, layer_id),
                region.read_places(con, self._snapshot_id),
                region.read_locality(con, self._snapshot_id),
                region.read_assumed(con, self._snapshot_id),
                region.has_town_step(con, self._snapshot_id),
                rail.factor if rail else 1,
            )

    @cached_property
    def _population(self) -> pd.DataFrame:
        return self._project.query(region_store.population_sources, self._snapshot_id)

    @cached_property
    def _population_layer_id(self) -> str:
        return str(self._population["layer_id"].iloc[0])

    def _zone_columns(self, keys: Districts) -> ZoneColumns:
        settings, kinds = self._region, ("population", "population_table")
        named = (settings.population or "", settings.population_table or "")
        if settings.us_census or any(map(is_url, named)):
            cache = self._project.downloads()
            sources = all_sources(self._project.folder, settings, cache)
        else:
            sources = local_sources(self._project.folder, settings, [])
        checksums = sorted(source.sha256 for kind in kinds for source in sources[kind])
        if checksums != sorted(self._population["sha256"]):
            message = "It is gone or has changed since this run, so its columns cannot be read."
            fix = "Put it back, or leave `run_id=` out to use the study as it is now."
            raise InputError([Problem(self.source(Districts()), message, fix)])
        return ZoneColumns.read(sources, settings, keys.columns)


def check_districts(study: Study) -> list[Problem]:
    """Return the problems in the layer and the columns of `[districts]`, without a network."""
    keys, settings = study.settings.districts, study.settings.region
    problems: list[Problem] = []
    if keys is None or settings is None or not (keys.file or keys.columns):
        return problems
    sources = local_sources(study.folder, settings, [])
    with collecting(problems):
        checksums = [source.sha256 for source in sources["population"]]
        source = _district_source(study.folder, settings, keys, checksums)
        has_its_table = bool(sources["population_table"]) == bool(settings.population_table)
        if sources["population"] and has_its_table:
            read_layer(keys, source, lambda: ZoneColumns.read(sources, settings, keys.columns))
    return problems


def _district_source(
    folder: Path, settings: Region, keys: Districts, population_sha256: list[str]
) -> Source | None:
    """Return the districts' file, unless it is the population layer, which may be of points."""
    if keys.file is None:
        return None
    source = local_source(folder, keys.file, "districts.file")
    if source.sha256 != keys.checksum:
        message = f"{keys.file} has changed since the study was read."
        raise InputError([Problem(STUDY_FILE, message, "Try again.", column="districts.file")])
    is_same_file = source.sha256 in population_sha256 and not settings.us_census
    is_same_layer = keys.layer in (None, settings.population_layer) and not keys.crs
    return None if is_same_file and is_same_layer else source
