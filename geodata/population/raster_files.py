"""Tell a raster from a layer of zones, and open it with nothing but its own files."""

import re
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from geodata.errors import InputError, Problem, listing, suggest
from geodata.inputs.files.archives import magic_bytes, unpacked
from geodata.inputs.files.mosaics import mosaic_parts
from geodata.inputs.files.sources import RASTER_SUFFIXES, Source
from geodata.region.settings import Region

if TYPE_CHECKING:
    import rasterio

_TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_START = re.compile(rb"CDF[\1\2\5]|\x89HDF|EHFA_|DS[ABR][AB]\W|\s*(?i:ncols\s+\d|north:\s)")
# GDAL's other drivers read pictures, or follow a file to other files and to servers.
_DRIVERS = [
    "GTiff", "AAIGrid", "GRASSASCIIGrid", "AIG", "EHdr", "ENVI", "HFA", "netCDF", "HDF5",
    "HDF5Image", "GPKG", "GSAG", "GSBG", "GS7BG", "RRASTER", "RST", "SAGA", "PCRaster", "XYZ",
    "JP2OpenJPEG", "GRIB",
]  # fmt: skip
_UNIT_TAG = re.compile(r"(?i)unit")
_TITLE_TAG = re.compile(r"(?i)description|name|title|variable")
_AS_GEOTIFF = "Save it as one GeoTIFF, as gdal_translate does."


class Band(NamedTuple):
    """An open raster's band, with the `units` that it states and the `titles` that it has."""

    raster: "rasterio.DatasetReader"
    number: int
    units: list[str]
    titles: list[str]


@contextmanager
def population_file(source: Source, region: Region) -> Iterator[Path]:
    """The file, unpacked. Only a raster can do without `population_column`."""
    wants_raster = not (region.population_column or region.us_census)
    layer = region.population_layer
    with unpacked(source, layer, "population_layer", rasters_first=wants_raster) as path:
        yield path


def is_raster(path: Path, region: Region) -> bool:
    """Whether the population is in cells. A GeoPackage may hold both cells and zones."""
    if path.is_dir():
        return (path / "hdr.adf").exists()
    with path.open("rb") as stream:
        head = stream.read(64)
    if head.startswith(b"SQLite"):
        tables = _geopackage_tables(path)
        if region.population_layer in tables:
            return tables[region.population_layer]
        return any(tables.values()) and (all(tables.values()) or not region.population_column)
    suffix = path.suffix.lower()
    has_header = suffix in ("", ".dat", ".bin", ".raw") and path.with_suffix(".hdr").exists()
    is_known = head.startswith(_TIFF_MAGIC) or bool(_START.match(head))
    return is_known or has_header or suffix in RASTER_SUFFIXES


@contextmanager
def open_band(source: Source, path: Path, region: Region) -> Iterator[Band]:
    """The band that the keys choose."""
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    with (
        source.reading(RasterioError, ValueError),
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        rasterio.Env(),
        ExitStack() as stack,
    ):
        is_mosaic = path.suffix.lower() == ".vrt"
        units, titles = _check_mosaic(source, path) if is_mosaic else ([], [])
        raster = stack.enter_context(_open(path, ["VRT"] if is_mosaic else _DRIVERS))
        wanted = region.population_layer
        if wanted and Path(wanted).stem == path.stem and wanted not in _grids(raster):
            wanted = wanted if wanted in raster.descriptions else None  # An archive's member.
        if grids := _grids(raster):
            name = wanted if wanted in grids else region.population_column or wanted
            if name not in grids:
                fix = f"Name one in population_layer. {suggest(name or '', grids)}"
                raise InputError([Problem(source.name, f"It holds {listing(grids)}.", fix)])
            raster = stack.enter_context(rasterio.DatasetReader(grids[name], driver=_DRIVERS))
            titles, wanted = [name], None if wanted == name else wanted
        number = _band_number(raster, source.name, wanted)
        own_units, own_titles = _labels(raster, number)
        yield Band(raster, number, own_units + units, own_titles + titles)


def _geopackage_tables(path: Path) -> dict[str, bool]:
    """Whether each table of cells or of shapes is one of cells."""
    address = f"{path.resolve().as_uri()}?immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as con:
        rows = con.execute("SELECT table_name, data_type FROM gpkg_contents")
        return {name: kind != "features" for name, kind in rows if kind != "attributes"}
    return {}


def _open(path: Path, drivers: list[str]) -> "rasterio.DatasetReader":
    import rasterio

    for suffix in (".msk", ".MSK", ".ovr", ".OVR"):  # GDAL opens these with any driver.
        beside = path.with_name(path.name + suffix)
        if beside.exists() and magic_bytes(beside) not in _TIFF_MAGIC:
            raise ValueError(f"{beside.name} is not a TIFF file")
    return rasterio.DatasetReader(str(path.absolute()), driver=drivers)


def _check_mosaic(source: Source, path: Path) -> tuple[list[str], list[str]]:
    """Refuse a VRT with a part that its checksum misses. A VRT drops its parts' labels."""
    try:
        parts = mosaic_parts(path)
    except ValueError as error:
        raise InputError([Problem(source.name, str(error), _AS_GEOTIFF)]) from None
    is_copy = source.downloaded or path != source.path
    labels: tuple[list[str], list[str]] = [], []
    for part in parts:
        with part.open("rb") as stream:
            is_nested = re.search(rb"(?i)<(VRTDataset|GDAL_?(WM|Tile)|WCS_)", stream.read(1024))
        if is_nested or (is_copy and not part.resolve().is_relative_to(path.parent.resolve())):
            fault = "refers to further data" if is_nested else "does not come with it"
            raise InputError([Problem(source.name, f"Its part {part.name} {fault}.", _AS_GEOTIFF)])
        with _open(part, _DRIVERS) as raster:
            if raster.count == 1:
                labels = _labels(raster, 1)
    return labels


def _grids(raster: "rasterio.DatasetReader") -> dict[str, str]:
    """GDAL's address of each variable or table, in a file that has several."""
    listed = {} if raster.count else raster.tags(ns="SUBDATASETS")
    addresses = [address for key, address in listed.items() if key.endswith("_NAME")]
    return {address.rpartition(":")[2].strip('/"'): address for address in addresses}


def _band_number(raster: "rasterio.DatasetReader", file: str, wanted: str | None) -> int:
    names = {str(band): band for band in raster.indexes}
    names |= {name: band for band, name in enumerate(raster.descriptions, start=1) if name}
    if wanted in names:
        return int(names[wanted])
    if raster.count == 1:
        own = (raster.tags(1).get("NETCDF_VARNAME"), raster.tags().get("IDENTIFIER"))
        if wanted is None or wanted in own:
            return 1
    message = f"There is no band '{wanted}'." if wanted else f"It has {raster.count} bands."
    fix = f"Name one in population_layer. {suggest(wanted or '', names)}"
    raise InputError([Problem(file, message, fix)])


def _labels(raster: "rasterio.DatasetReader", band: int) -> tuple[list[str], list[str]]:
    # A netCDF file repeats the attributes of its other variables, as `variable#attribute`.
    shared = {key.removeprefix("NC_GLOBAL#"): text for key, text in raster.tags().items()}
    tags = [*raster.tags(band).items(), *(shared.items() if raster.count == 1 else ())]
    tags += [(key, text) for key, text in shared.items() if _UNIT_TAG.search(key)]
    tags = [(key, text) for key, text in tags if "#" not in key and "RESOLUTION" not in key]
    units = [raster.units[band - 1], *(text for key, text in tags if _UNIT_TAG.search(key))]
    titles = [raster.descriptions[band - 1], *(text for k, text in tags if _TITLE_TAG.search(k))]
    return list(filter(None, units)), list(filter(None, titles))
