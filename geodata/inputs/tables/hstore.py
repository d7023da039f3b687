"""The text in which GDAL packs the OpenStreetMap tags that have no column: `other_tags`."""

import re

_QUOTED = r'"((?:[^"\\]|\\.)*)"'
_PAIR = re.compile(rf"{_QUOTED}\s*=>\s*{_QUOTED}", re.DOTALL)
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)


def parse_tags(text: str) -> dict[str, str]:
    """The tags in `"key"=>"value","key"=>"value"`.

    A last pair that is cut off, as in a shapefile's 254 characters, is left out.
    """
    pairs = _PAIR.findall(text)
    if "\\" in text:
        return {_ESCAPE.sub(r"\1", key): _ESCAPE.sub(r"\1", value) for key, value in pairs}
    return dict(pairs)
