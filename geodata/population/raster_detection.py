"""Unpack a population file and tell whether it is a raster, without loading a raster library."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from geodata.inputs.archives import TIFF_MAGIC, magic_bytes, unpacked
from geodata.inputs.sources import RASTER_SUFFIXES, Source
from geodata.region.settings import Region

_RASTER_START = re.compile(rb"CDF[\1\2\5]|\x89HDF|EHFA_|DS[ABR][AB]\W|\s*(?i:ncols\s+\d|north:\s)")


@contextmanager
def population_file(source: Source, region: Region) -> Iterator[Path]:
    """Yield the unpacked file. Without `population_column`, a raster in an archive is preferred."""
    wants_raster = not (region.population_column or region.us_census)
    layer = region.population_layer
    with unpacked(source, layer, "population_layer", rasters_first=wants_raster) as path:
        yield path


def is_raster(path: Path, region: Region) -> bool:
    """Return whether the population is a raster. A GeoPackage may hold both cells and zones."""
    if path.is_dir():
        return (path / "hdr.adf").exists()
    head = magic_bytes(path, 64)
    if head.startswith(b"SQLite"):
        tables = _geopackage_tables(path)
        if region.population_layer in tables:
            return tables[region.population_layer]
        return any(tables.values()) and (all(tables.values()) or not region.population_column)
    suffix = path.suffix.lower()
    has_header = suffix in ("", ".dat", ".bin", ".raw") and path.with_suffix(".hdr").exists()
    is_known = head.startswith(TIFF_MAGIC) or bool(_RASTER_START.match(head))
    return is_known or has_header or suffix in RASTER_SUFFIXES


def _geopackage_tables(path: Path) -> dict[str, bool]:
    """Return the raster and vector tables of a GeoPackage, with True for each raster."""
    address = f"{path.resolve().as_uri()}?immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as con:
        rows = con.execute("SELECT table_name, data_type FROM gpkg_contents")
        return {name: kind != "features" for name, kind in rows if kind != "attributes"}
    return {}
