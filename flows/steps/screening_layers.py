"""Read the layers, roads and people of a screening. No route is sought, and no site is snapped."""

import logging
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import shapely

from flows.project import Project
from flows.steps import screening_rules
from flows.steps.region.layer_loader import LayerLoader
from flows.steps.region.quality_gate import stored_sources
from geodata import mercator
from geodata.arrays import Floats, Shapes
from geodata.coastlines import sea_around
from geodata.errors import InputError, Problem, collecting
from geodata.inputs import features as layers
from geodata.inputs.features import Features
from geodata.inputs.sources import STUDY_FILE, Source
from geodata.inputs.toml_sections import MapLayer
from geodata.inputs.url_redaction import redact
from geodata.messages import counted, listing
from geodata.population.coverage import Coverage, land_with_unknown_homes, whole_zones
from geodata.population.read import zones_in
from geodata.region.sources import RegionSources, all_sources
from geodata.roads.osm_tags import COAST, is_ferry
from geodata.roads.road_graph import Roads
from geodata.roads.truck import Truck
from geodata.routing.closures_and_accident_factors import open_links
from geodata.screening import site_checks
from geodata.screening.settings import BOUNDARY, ROAD, Exclusion, NoDataExclusion, Screening
from geodata.screening.site_checks import NO_ROW, coverage_warnings, home_zones, sparse_homes_hint
from geodata.screening.suitable_land import RoadAccess, ScreeningArea, polygons
from planner.designs import Facility
from planner.study import expand
from planner.study.study import Study
from warehouse.queries.region import read_gateways
from warehouse.queries.region_store import StoredLayer

_log = logging.getLogger("hazplan")
_COVERAGE_MARGIN_M = 5000
_LayersByRule = dict[tuple[str, str], Features]  # by the rule's kind and title


@dataclass
class ScreeningReader:
    """Reads a screening's files, and keeps their provenance and the warnings about them.

    If the project has a snapshot, its roads and people are used even if newer data is held back.
    With `ask_again`, a layer at a URL is asked for even if there is a copy.
    """

    project: Project
    rules: Screening
    ask_again: bool = True
    warnings: list[str] = field(default_factory=list)
    _sources: list[tuple[str, str, Source]] = field(default_factory=list)

    @property
    def sources(self) -> pd.DataFrame:
        rows = [(kind, rule, s.name, s.sha256, s.credit) for kind, rule, s in self._sources]
        return pd.DataFrame(rows, columns=["kind", "rule", "source", "sha256", "credit"])

    def read_area(self) -> ScreeningArea:
        """Return the land to screen, or raise every problem with the layers at once."""
        rules, region = self.rules, self.project.study.settings.region
        problems = list(screening_rules.rule_problems(self.project.study, rules))
        by_rule: _LayersByRule = {}
        for kind, title, keys in screening_rules.layer_files(rules):
            with collecting(problems), screening_rules.about_rule(title):
                by_rule[kind, title] = self._read(kind, title, keys)
        if problems:
            raise InputError(problems)
        boundary = by_rule.get(("boundary", BOUNDARY))
        if region:
            access, coverage, extent, sea = self._region(by_rule)
        else:
            access, coverage, extent = None, None, self._site_extent(boundary)
            sea = np.empty(0, object)
        self._require_near(by_rule, mercator.bounds(extent, 0))
        of_no_data = [NoDataExclusion.beside(rule) for rule in rules.exclude if rule.population]
        applied = [
            rule for rule in (*rules.exclude, *of_no_data) if ("setback", rule.title) in by_rule
        ]
        exclusions = tuple(by_rule["setback", rule.title] for rule in applied)
        rules = rules.model_copy(update={"exclude": tuple(applied)})
        return ScreeningArea(rules, exclusions, boundary, access, coverage, extent, sea)

    def _read(self, kind: str, title: str, keys: MapLayer) -> Features:
        source = screening_rules.layer_source(self.project, kind, keys, ask_again=self.ask_again)
        _log.info("Reading %s", source.name)
        features, warnings = layers.read_layer(source, keys)
        if kind == "boundary" and not (features := features.areas):
            fix = "Give the boundary as polygons."
            raise InputError([Problem(source.name, "It has only lines or points.", fix)])
        self.warnings += [screening_rules.naming_rule(title, text) for text in warnings]
        credit = redact(keys.credit or "", keep_links=True)
        self._sources.append((kind, title, replace(source, credit=credit)))
        return features

    def _region(self, by_rule: _LayersByRule) -> tuple[RoadAccess, Coverage, Floats, Shapes]:
        """Return the road access, the population's coverage, the roads' extent and the sea.

        The zones that count as homes, and the land that may hold some, are added to `by_rule`.
        """
        study, rules, region = self.project.study, self.rules, self.project.study.settings.region
        assert region is not None
        cache = self.project.downloads()
        sources = all_sources(study.folder, region, cache)
        if self.project.snapshot_id:
            kept = stored_sources(self.project, self.project.snapshot_id)
            held = {k: kept[k] for k in kept.by_kind if kept.checksums(k) != sources.checksums(k)}
            sources = RegionSources({**sources.by_kind, **held})
        loader = LayerLoader(self.project, region, sources)
        roads = loader.roads.as_roads()
        closures = [(s.name, loader.closures(s).features) for s in sources["closures"]]
        self._sources += [("road", ROAD, s) for s in (*sources["roads"], *sources["closures"])]
        technologies = screening_rules.technologies_of(study, rules)
        candidates = screening_rules.sites_with(study, technologies, "candidate")
        hauls = expand.unlisted_hauls(study)
        ids = {*hauls["from"], *hauls["to"], *study.supply["site"]} - set(candidates["site"])
        if self.project.snapshot_id:
            ids -= self.project.query(read_gateways, self.project.snapshot_id).keys()
        links, trucks = open_links(roads, closures)[0], _trucks(study, technologies)
        partners = study.sites.loc[study.sites["site"].isin(ids), ["lon", "lat"]].to_numpy(float)
        access = RoadAccess.of(roads, links, trucks, partners, rules, region.max_snap_m)
        extent = np.reshape(mercator.bounds(roads.land_lonlat, 0), (2, 2))
        of_homes = [rule for rule in rules.exclude if rule.population]
        reach_m = access.limit_m + max((rule.setback_m for rule in of_homes), default=0)
        # A raster is read only in this window, which a stray candidate must not make huge.
        corners = [extent, candidates[["lon", "lat"]].to_numpy(float)]
        if boundary := by_rule.get(("boundary", BOUNDARY)):
            corners.append(shapely.total_bounds(boundary.shapes).reshape(2, 2))
        near = np.reshape(mercator.bounds(extent, layers.NEAR_M), (2, 2))
        window = mercator.bounds(np.vstack(corners).clip(*near), reach_m + _COVERAGE_MARGIN_M)
        population, file = loader.population(window), sources["population"][0].name
        zones = _zones_near(window, population, file)
        coverage = Coverage.of(zones["geometry"].to_numpy())
        cache.commit(replace=False)
        for rule in of_homes:
            by_rule["setback", rule.title], warnings = home_zones(population.features, rule, file)
            doubts = [note.text for note in population.notes if note.level != "info"]
            self.warnings += [
                *warnings,
                *(screening_rules.naming_rule(rule.title, text) for text in doubts),
            ]
            used = (*sources["population"], *sources["population_table"])
            self._sources += [("setback", rule.title, source) for source in used]
        if unsure := [r for r in of_homes if _may_be_homes(region.outside_people_per_km2, r)]:
            land = [land_with_unknown_homes(zones, coverage, roads, window)]
            places = candidates[["lon", "lat"]].to_numpy(float)
            for stray in places[(places != places.clip(*near)).any(axis=1)]:
                box = mercator.bounds(stray[None], reach_m + _COVERAGE_MARGIN_M)
                land.append(_unknown_land_in(box, population, roads))
            shapes = np.concatenate(land)
            for rule in unsure if len(shapes) else ():
                title = NoDataExclusion.beside(rule).title
                by_rule["setback", title] = Features(shapes, np.full(len(shapes), NO_ROW))
        return access, coverage, extent, self._sea(roads, candidates)

    def _sea(self, roads: Roads, candidates: pd.DataFrame) -> Shapes:
        coast = roads.landmarks["geometry"][roads.landmarks["kind"] == COAST].to_numpy(object)
        sea, _ = sea_around(coast, roads.table["geometry"].to_numpy()[~roads.by_road(is_ferry)])
        is_afloat = shapely.contains_xy(sea, candidates[["lon", "lat"]].to_numpy(float))
        if is_afloat.any():
            names = listing(candidates["site"][is_afloat])
            self.warnings.append(f"By the road file's coastline, these lie in the sea: {names}.")
        return polygons(sea)

    def _site_extent(self, boundary: Features | None) -> Floats:
        extent: Floats = self.project.study.sites[["lon", "lat"]].dropna().to_numpy(float)
        if not len(extent) and boundary:
            extent = shapely.total_bounds(boundary.shapes).reshape(2, 2)
        if not len(extent):
            message = "Nothing says where the study is: it has no [region] and no site a position."
            raise InputError([Problem(STUDY_FILE, message, "Add either, or a screening boundary.")])
        return extent

    def _require_near(self, by_rule: _LayersByRule, region: mercator.Bounds) -> None:
        problems: list[Problem] = []
        names = {(kind, title): source.name for kind, title, source in self._sources}
        for kind, title, keys in screening_rules.layer_files(self.rules):
            with collecting(problems), screening_rules.about_rule(title):
                setback_m = getattr(keys, "setback_m", 0)
                layers.require_near(by_rule[kind, title], region, names[kind, title], setback_m)
        if problems:
            raise InputError(problems)


def screen_candidates(
    project: Project, rules: Screening, candidates: pd.DataFrame
) -> tuple[dict[Facility, str], tuple[str, ...]]:
    """Return why each candidate facility fails, or "", and the warnings about the layers."""
    _log.info("Screening %s", counted(len(candidates), "candidate"))
    reader = ScreeningReader(project, rules, ask_again=False)
    area = reader.read_area()
    checks = site_checks.check_sites(area, candidates, measure_area=rules.min_area_ha > 0)
    tested = candidates.assign(reasons=site_checks.failure_reasons(candidates, checks))
    reasons = {
        (row.site, technology): row.reasons
        for row in tested.itertuples()
        for technology in sorted(row.technologies)
    }
    passing = tested[tested["reasons"] == ""]
    doubts = coverage_warnings(area, passing) if len(passing) else sparse_homes_hint(rules)
    return reasons, tuple(dict.fromkeys([*reader.warnings, *doubts]))


def _may_be_homes(stated_per_km2: float | None, rule: Exclusion) -> bool:
    """Return whether land without data may hold homes. Only the study's own density says no."""
    return stated_per_km2 is None or 0 < stated_per_km2 >= rule.min_people_per_km2


def _zones_near(window: mercator.Bounds, population: StoredLayer, file: str) -> pd.DataFrame:
    zones = zones_in(window, population.features, file)
    return whole_zones(zones, population.parts.get("extents", zones[:0]), window)


def _unknown_land_in(box: mercator.Bounds, population: StoredLayer, roads: Roads) -> Shapes:
    """Return the land that may hold homes in a box far from the roads, which may have no zone."""
    with suppress(InputError):
        zones = _zones_near(box, population, "")
        return land_with_unknown_homes(zones, Coverage.of(zones["geometry"].to_numpy()), roads, box)
    return np.array([shapely.box(*box)])


def _trucks(study: Study, technologies: tuple[str, ...]) -> dict[Truck, set[str]]:
    """Return the technologies that each kind of truck would drive to or from."""
    region, taken = study.settings.region, set(expand.destinations(study)["material"])
    assert region is not None
    trucks = defaultdict(set)
    for technology in technologies:
        recipes = study.recipes[study.recipes["technology"] == technology]
        hauled = {*recipes["input"], *({*recipes["output"], *recipes["rest"]} & taken)}
        loads = [
            region.truck(row.dangerous_goods, row.adr_tunnel_code, row.hazmat_load)
            for row in study.materials[study.materials["material"].isin(hauled)].itertuples()
        ]
        for truck in loads or [region.truck()]:
            trucks[truck].add(technology)
    return trucks
