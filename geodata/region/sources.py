"""Find or download the files that the keys of `[region]` and `[rail]` name."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from geodata.errors import InputError, Problem, collecting
from geodata.inputs import url_redaction
from geodata.inputs.downloads import DownloadCache
from geodata.inputs.sources import STUDY_FILE, Source, local_source
from geodata.region.settings import FIPS_CODES, Rail, Region, UsCensus

OSM_CREDIT = "© OpenStreetMap contributors, ODbL"

_SERVERS = {
    "HAZPLAN_OVERPASS_URL": "https://overpass-api.de/api",
    "HAZPLAN_NOMINATIM_URL": "https://nominatim.openstreetmap.org",
    "HAZPLAN_CENSUS_URL": "https://www2.census.gov",
}
# The Census Bureau's blocks with their column of people, and its centres of block groups.
_BLOCKS = {
    2010: ("geo/tiger/TIGER2010BLKPOPHU/tabblock2010_{fips}_pophu.zip", "POP10"),
    2020: ("geo/tiger/TIGER2020/TABBLOCK20/tl_2020_{fips}_tabblock20.zip", "POP20"),
}
_CENTRES = "geo/docs/reference/cenpop{year}/blkgrp/CenPop{year}_Mean_BG{fips}.txt"


@dataclass(frozen=True)
class RegionSources:
    """The input files of a region by their key, such as `roads`, `population` or `closures`."""

    by_kind: Mapping[str, tuple[Source, ...]]

    def __getitem__(self, kind: str) -> tuple[Source, ...]:
        return self.by_kind.get(kind, ())

    def checksums(self, *kinds: str) -> list[list[str]]:
        return [[source.sha256 for source in self[kind]] for kind in kinds]


def local_sources(
    folder: Path,
    region: Region,
    problems: list[Problem],
    cache: DownloadCache | None = None,
    rail: Rail | None = None,
) -> RegionSources:
    """Return the sources on disk, and any URLs through a `cache`. Faults go to `problems`."""
    by_kind: dict[str, tuple[Source, ...]] = {}
    for kind, locations in _locations(region, rail).items():
        for number, location in enumerate(locations):
            with collecting(problems):
                if not url_redaction.is_url(location):
                    key = "rail.file" if kind == "rail" else f"region.{kind}"
                    source = local_source(folder, location, key)
                elif cache:
                    is_census = kind == "population" and region.us_census is not None
                    source = cache.url(location, fixed=is_census)
                else:
                    continue
                _require_checksum(source, kind, getattr(region, f"{kind}_sha256", None))
                source = replace(source, credit=_credit(kind, number, source, region, rail))
                by_kind[kind] = (*by_kind.get(kind, ()), source)
    return _with_rail(by_kind, rail)


def all_sources(
    folder: Path, region: Region, cache: DownloadCache, rail: Rail | None = None
) -> RegionSources:
    """Return every source. Nothing is downloaded until the local ones are in order."""
    problems: list[Problem] = []
    sources = local_sources(folder, region, problems, rail=rail)
    locations = chain(*_locations(region, rail).values())
    if any(map(url_redaction.is_url, locations)) and not problems:
        sources = local_sources(folder, region, problems, cache, rail)
    if problems:
        raise InputError(problems)
    if region.roads:
        return sources
    return _with_rail({"roads": (_downloaded_roads(region, cache),), **sources.by_kind}, rail)


def census_file(census: UsCensus) -> tuple[str, str]:
    """Return the path pattern of the Census Bureau's file, and its column of people."""
    return _BLOCKS[census.year] if census.level == "blocks" else (_CENTRES, "POPULATION")


def _with_rail(by_kind: dict[str, tuple[Source, ...]], rail: Rail | None) -> RegionSources:
    """Return the sources, with the road file for a railway that names no file of its own."""
    shares_file = rail and not rail.file and "roads" in by_kind
    return RegionSources(by_kind | {"rail": by_kind["roads"]} if shares_file else by_kind)


def _locations(region: Region, rail: Rail | None) -> dict[str, list[str]]:
    single = ("roads", "population", "population_table", "locality")
    locations = {kind: [getattr(region, kind)] for kind in single if getattr(region, kind)}
    if census := region.us_census:
        pattern = f"{_server('HAZPLAN_CENSUS_URL')}/{census_file(census)[0]}"
        locations["population"] = [
            pattern.format(year=census.year, fips=FIPS_CODES[state]) for state in census.state
        ]
    return locations | {
        "closures": list(region.closures),
        "extra_roads": list(region.extra_roads),
        "land": [region.land.file] if region.land and region.land.file else [],
        "places": [places.file for places in region.places],
        "rail": [rail.file] if rail and rail.file else [],
    }


def _require_checksum(source: Source, kind: str, expected: str | None) -> None:
    if expected and expected.lower() != source.sha256:
        message = f"{source.name} has the checksum {source.sha256}."
        fix = "If the file was meant to change, put that here."
        raise InputError([Problem(STUDY_FILE, message, fix, column=f"region.{kind}_sha256")])


def _credit(kind: str, number: int, source: Source, region: Region, rail: Rail | None) -> str:
    stated: str | None = getattr(region, f"{kind}_credit", None)
    layers = {"land": region.land, "rail": rail}
    if layer := region.places[number] if kind == "places" else layers.get(kind):
        stated = layer.credit
    if stated:
        return url_redaction.redact(stated, keep_links=True)
    if kind == "population" and region.us_census:
        return f"US Census Bureau, {region.us_census.year} Census"
    is_osm = {".osm", ".pbf", ".graphml"}.intersection(Path(source.path.name.lower()).suffixes)
    return OSM_CREDIT if kind in ("roads", "land", "places", "rail") and is_osm else ""


def _downloaded_roads(region: Region, cache: DownloadCache) -> Source:
    overpass_url = _server("HAZPLAN_OVERPASS_URL").removesuffix("/interpreter")

    def fetch(target: Path, _: object) -> dict[str, str]:
        from geodata.region.overpass import download_roads

        download_roads(region, target, cache.folder, overpass_url, _server("HAZPLAN_NOMINATIM_URL"))
        return {}

    area = region.place or f"the box {list(region.bbox or ())}"
    request = (region.place, region.bbox, region.road_filter)
    source = cache.get(request, f"OpenStreetMap roads of {area}", "roads.osm.pbf", fetch)
    return replace(source, credit=OSM_CREDIT)


def _server(variable: str) -> str:
    return (os.environ.get(variable) or _SERVERS[variable]).rstrip("/")
