"""The files that a GDAL virtual raster (VRT) is made of."""

from pathlib import Path
from xml.etree import ElementTree

# Anything else computes or warps cells, or names its input in some other way.
_PLAIN_CLASSES = (None, "VRTSourcedRasterBand")
_NAMING = {"sourcefilename", "sourcedataset"}


def mosaic_parts(path: Path) -> list[Path]:
    """The local files that it lays side by side. If it does anything else, a ValueError says so."""
    try:
        root = ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, LookupError) as error:
        raise ValueError(f"It is not whole XML ({error}).") from None
    parts = []
    for element in root.iter():
        # GDAL ignores case, and takes an attribute for an element of the same name.
        stated = {key.lower(): value for key, value in element.items()}
        if stated.get("subclass") not in _PLAIN_CLASSES or _NAMING & stated.keys():
            raise ValueError("It is more than a plain mosaic of files.")
        if _size(element, "SrcRect") != _size(element, "DstRect"):
            raise ValueError("It resamples its parts, which changes their total.")
        if element.tag.rpartition("}")[2].lower() in _NAMING:
            parts.append(_part(path.parent, element.text or "", stated.get("relativetovrt") == "1"))
    if not parts:
        raise ValueError("It is not a mosaic of rasters.")
    return list(dict.fromkeys(parts))


def _size(source: ElementTree.Element, name: str) -> list[float] | None:
    rectangle = source.find(name)
    if rectangle is None:
        return None
    return [round(float(rectangle.get(side, 0)), 1) for side in ("xSize", "ySize")]


def _part(folder: Path, name: str, is_relative: bool) -> Path:
    written = name.replace("\\", "/")
    # GDAL takes these for a server or a driver's own syntax, even if a file has the name.
    is_path = not written.startswith(("/vsi", "//")) and not {":", "<"} & set(written[2:])
    if not is_path:
        raise ValueError("One of its parts is not a plain file on this machine.")
    if not ((is_relative or Path(name).is_absolute()) and (folder / name).is_file()):
        raise ValueError(f"Its part '{name}' is not found from its folder.")
    return folder / name
