"""Detect a map service's reply that looks like a whole layer, but is one page or an error."""

import json
import re
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from geodata.errors import DownloadError, InputError, Problem
from geodata.inputs import url_redaction
from geodata.inputs.archives import magic_bytes
from geodata.inputs.sources import Source

# A service says so before or after its features, which need not be read.
_HEAD_BYTES, _TAIL_BYTES = 1 << 22, 1 << 16
_XML_FAULT = re.compile(
    r"<(?:\w+:)?(?:remark|ExceptionText|ServiceException)(?:\s[^>]*)?>\s*(?:<!\[CDATA\[)?([^<\]]*)"
)


def require_whole_reply(source: Source, path: Path) -> None:
    """Refuse what ArcGIS, a WFS, an OGC API or Overpass has marked as cut short or as failed."""
    head = magic_bytes(path, _HEAD_BYTES).lstrip(b"\xef\xbb\xbf \t\r\n")
    if not (status_of := {b"{": _json_status, b"<": _xml_status}.get(head[:1])):
        return
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        tail = stream.read()
    fault, is_page = status_of(head.decode(errors="replace"), tail.decode(errors="replace"), path)
    if fault:
        reason = url_redaction.redact(f"({' '.join(fault.split()).rstrip('.')})", keep_links=True)
        message = f"The service reports an error in it {reason}."
        if source.downloaded:
            raise DownloadError(f"{source.name}: {message} Check the address, or try later.")
        raise InputError([Problem(source.name, message, "Download it again.")])
    if is_page:
        message = "It is only one page of the layer: the service says that there are more features."
        fix = "Give the whole layer as a file, such as the portal's GeoPackage or shapefile."
        raise InputError([Problem(source.name, message, fix)])


def _json_status(head: str, tail: str, path: Path) -> tuple[str, bool]:
    """Return the error that a JSON reply reports, if any, and whether it is only one page."""
    reply = _outer_members(head, tail)
    error, remark = reply.get("error"), str(reply.get("remark", ""))
    if isinstance(error, dict):
        return str(error.get("message") or error.get("code") or "no reason given"), False
    if remark and ("elements" in reply or remark.startswith("runtime error")):
        return remark, False
    places = (part for part in (reply, reply.get("properties")) if isinstance(part, dict))
    links = reply["links"] if isinstance(reply.get("links"), list) else []
    has_next = any(isinstance(link, dict) and link.get("rel") == "next" for link in links)
    is_capped = any(part.get("exceededTransferLimit") is True for part in places)
    return "", is_capped or _has_more(reply, has_next, path)


def _xml_status(head: str, tail: str, path: Path) -> tuple[str, bool]:
    root = re.search(r"<(?:\w+:)?(\w+)([^>]*)>", re.sub(r"(?s)<!--.*?(-->|\Z)", "", head))
    if root is None:
        return "", False
    if root[1] == "osm" or root[1].endswith("ExceptionReport"):
        fault = _XML_FAULT.search(tail)
        return (fault[1] if fault else ""), False
    reply = dict(re.findall(r"""\b(\w+)\s*=\s*["']([^"']*)""", root[2]))
    is_cut = re.search(r"<(\w+:)?truncatedResponse\b", tail) is not None
    return "", is_cut or _has_more(reply, "next" in reply, path)


def _has_more(reply: dict[str, Any], has_next: bool, path: Path) -> bool:
    """Return whether features are missing. Counts come first, as a next page may be empty."""
    import pyogrio

    counts = {key: int(value) for key, value in reply.items() if str(value).isdecimal()}
    # GeoServer's replies to WFS 1 have only the second.
    if (total := counts.get("numberMatched", counts.get("totalFeatures"))) is None:
        return has_next
    if "numberReturned" in counts:
        return total > counts["numberReturned"]
    layers = (name for name, _ in pyogrio.list_layers(path))
    summaries = (pyogrio.read_info(path, name, force_feature_count=True) for name in layers)
    return bool(total > sum(summary["features"] for summary in summaries))


def _outer_members(head: str, tail: str) -> dict[str, Any]:
    """Parse a JSON object's members other than its features, from its start and its end."""
    opening = islice(re.finditer(r'"(features|elements)"\s*:\s*\[', head), 10)
    before = [*(head[: match.end()] + "]}" for match in opening), head]
    after = ("{" + tail[match.end() :] for match in re.finditer(r'\]\s*,(?=\s*")', tail))
    members: dict[str, Any] = {}
    for texts in (before, after):
        for text in texts:
            with suppress(ValueError, RecursionError):
                members |= json.loads(text)
                break
    return members
