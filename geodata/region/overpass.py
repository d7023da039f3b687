"""Download the roads of a place or a box through OSMnx, and save them as an OSM file."""

import json
import logging
import math
import socket
import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import osmnx
import shapely
from osmnx import _overpass
from osmnx._errors import CacheOnlyInterruptError, InsufficientResponseError
from requests import Response

from geodata.deadline import bounded_wait_s
from geodata.errors import DownloadError, InputError, Problem
from geodata.inputs import downloads, url_redaction
from geodata.inputs.downloads import DownloadCache, TransientError
from geodata.inputs.sources import STUDY_FILE
from geodata.region.settings import Region
from geodata.roads.osm_tags import LANDMARKS, MOTOR_ROADS, PLACE_TAGS, SETTLEMENTS
from geodata.roads.osm_to_pbf import write_pbf

# Unlike OSMnx's `drive`, this keeps service roads and leaves access to be judged per truck.
_MOTOR_ROAD_FILTER = f'["highway"~"^({"|".join(MOTOR_ROADS)})$"]'
_EXTRA_ELEMENTS = (
    'relation["type"~"^restriction"]',
    'way["route"="ferry"]',
    *(f'way["{key}"~"^({"|".join(values)})$"]' for key, values in LANDMARKS.items()),
    'way["natural"="coastline"]',
    f'node["place"~"^({"|".join(SETTLEMENTS)})$"]',
)
# OSMnx takes the roads from this far around an area.
_MARGIN_M = 500
_log = logging.getLogger("hazplan")
_settings_lock = threading.Lock()


def download_roads(
    region: Region, target: Path, cache_folder: Path, overpass_url: str, nominatim_url: str
) -> None:
    """Write a PBF file that is byte for byte the same as long as the roads are.

    OSMnx finds the place, divides it and asks for each part. Its graph would drop tags and
    smear them over merged edges, so the replies are taken from its cache instead.
    The outline of a place stays among the downloads in `cache_folder`.
    """
    replies = target.parent / "replies"
    road_filter = region.road_filter or _MOTOR_ROAD_FILTER

    def attempt() -> None:
        area = _area(region, cache_folder, nominatim_url)
        with downloads.network_errors(overpass_url):
            with suppress(CacheOnlyInterruptError):
                osmnx.graph_from_polygon(area, custom_filter=road_filter)
            wider = osmnx.utils_geo.buffer_geometry(area, _MARGIN_M)
            for corners in _overpass._make_overpass_polygon_coord_strs(wider):
                _overpass._overpass_request(OrderedDict(data=_extra_elements_query(corners)))

    _log.info("Downloading roads from %s", url_redaction.public_url(overpass_url))
    with (
        downloads.overpass_lock(f"{overpass_url}/interpreter"),
        _osmnx_settings(
            overpass_url=overpass_url,
            nominatim_url=nominatim_url,
            use_cache=True,
            cache_folder=replies,
            cache_only_mode=True,
            doh_url_template=None,
            requests_timeout=math.ceil(bounded_wait_s(osmnx.settings.requests_timeout)),
            # Its wait for a free slot never ends on a server that has no rate limit.
            overpass_rate_limit=False,
            http_user_agent=downloads.USER_AGENT,
            requests_kwargs={
                "hooks": {"response": _require_whole_reply},
                "proxies": downloads.proxy_exceptions(overpass_url, nominatim_url),
            },
        ),
    ):
        downloads.with_retries(attempt, progress=lambda: len(list(replies.glob("*.json"))))
    saved = (json.loads(path.read_bytes()) for path in sorted(replies.glob("*.json")))
    elements = [each for reply in saved if isinstance(reply, dict) for each in reply["elements"]]
    nodes = {element["id"] for element in elements if element["type"] == "node"}
    ways = [element for element in elements if element["type"] == "way"]
    if not any("highway" in way.get("tags", {}) for way in ways):
        key = "region.place" if region.place else "region.bbox"
        fix = "Check the area and road_filter."
        raise InputError([Problem(STUDY_FILE, "No roads were found there.", fix, column=key)])
    if any(node not in nodes for way in ways for node in way["nodes"]):
        raise DownloadError(
            f"{url_redaction.public_url(overpass_url)} sent roads without their nodes."
        )
    write_pbf(elements, target)


def _extra_elements_query(corners: str) -> str:
    """Build the query for restrictions, ferries and landmarks. OSMnx's would get whole rivers."""
    kinds = "".join(f"{kind}(poly:{corners!r});" for kind in _EXTRA_ELEMENTS)
    places = "".join(f'nwr["{key}"="{value}"](poly:{corners!r});' for key, value in PLACE_TAGS)
    selection = f"({places})->.places;({kinds}.places;way(r.places););"
    return f"{_overpass._make_overpass_settings()};{selection}(._;node(w););out;"


def _area(region: Region, cache_folder: Path, nominatim_url: str) -> Any:
    if region.bbox:
        return osmnx.utils_geo.bbox_to_poly(region.bbox)
    place = region.place or ""

    def fetch(target: Path, _: object) -> dict[str, str]:
        try:
            with downloads.network_errors(nominatim_url):
                target.write_bytes(osmnx.geocode_to_gdf(place).union_all().wkb)
        except (InsufficientResponseError, TypeError):
            message = f"Nominatim knows no area called '{place}'."
            fix = "Name a town, county or state with its country, or give a bbox."
            raise InputError([Problem(STUDY_FILE, message, fix, column="region.place")]) from None
        return {}

    # Nominatim's terms ask for a cache, so this is kept even if Overpass then fails.
    cache = DownloadCache(cache_folder, ask_again=False)
    outline = cache.get(("outline", place), place, "outline.wkb", fetch)
    cache.commit()
    return shapely.from_wkb(outline.path.read_bytes())


def _require_whole_reply(response: Response, **_: object) -> None:
    """Raise for a bad reply, before OSMnx can retry for ever or accept part of a network."""
    server, is_overpass = url_redaction.public_url(response.url), response.request.method == "POST"
    if response.status_code == 400 and is_overpass:
        fix = "Check road_filter against the Overpass QL manual."
        message = f"{server} rejects the query."
        raise InputError([Problem(STUDY_FILE, message, fix, column="region.road_filter")])
    downloads.require_success(response)
    if response.is_redirect:
        return
    # The body has not been read yet. OSMnx finds it where `requests` keeps it.
    response._content = b"".join(downloads.read_limited(response))
    try:
        reply = json.loads(response.content)
    except ValueError:
        raise TransientError(f"The reply from {server} was cut off, or is not JSON.", 1) from None
    if isinstance(reply, dict) and "remark" in reply:
        # Asking again at once would only hold the server for as long a second time.
        fix = "Try later, narrow road_filter, or give an .osm.pbf extract as roads."
        raise DownloadError(f"{server} did not finish the query ({reply['remark']}). {fix}")
    if not ("elements" in reply if is_overpass else isinstance(reply, list)):
        raise DownloadError(f"{server} does not answer as that service does. Check the address.")


@contextmanager
def _osmnx_settings(**settings: object) -> Iterator[None]:
    """Change OSMnx's global settings for a block, and undo its patch of `socket` afterwards."""
    with _settings_lock:
        before = {name: getattr(osmnx.settings, name) for name in settings}
        resolver = socket.getaddrinfo
        vars(osmnx.settings).update(settings)
        try:
            yield
        finally:
            vars(osmnx.settings).update(before)
            socket.getaddrinfo = resolver
