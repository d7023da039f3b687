import functools
import hashlib
import io
import json
import socket
import ssl
import subprocess
import sys
import tempfile
import threading
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from types import SimpleNamespace
from urllib.parse import unquote_plus

import osmium
import osmnx
import pyproj
import pytest
import shapely
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from geodata.errors import DownloadError, InputError
from geodata.inputs import downloads, temp_files
from geodata.roads import osm_ways
from tests.geodata.loopback import Reply, serving
from tests.geodata.toy import bypass, layer, lonlat, osm_xml
from tests.studies import ROOT
from warehouse.queries.region import read_population, read_sources

BBOX = [*lonlat(-100, -100), *lonlat(6100, 2100)]
# OSMnx looks up the same zone four times in each download, and each takes a tenth of a second.
UTM_ZONES = functools.cache(pyproj.database.query_utm_crs_info)


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(pyproj.database, "query_utm_crs_info", UTM_ZONES)
    with serving() as server:
        monkeypatch.setenv("HAZPLAN_OVERPASS_URL", f"{server.url}/api")
        monkeypatch.setenv("HAZPLAN_NOMINATIM_URL", server.url)
        monkeypatch.setenv("HAZPLAN_CENSUS_URL", server.url)
        yield server


@pytest.fixture(autouse=True)
def waits(monkeypatch, tmp_path_factory):
    """The pauses between tries, which are noted and not taken, nor left for a later test."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("temp")))
    waits = []
    monkeypatch.setattr(downloads, "time", SimpleNamespace(time=time.time, sleep=waits.append))
    return waits


@pytest.fixture
def toy(tmp_path):
    return bypass(tmp_path)


def roads_file(toy, **headers):
    return Reply(osm_xml(toy.ways).encode(), headers=headers)


def overpass(ways, **extra):
    points = list(dict.fromkeys(point for points, _ in ways for point in points))
    nodes = [
        {"type": "node", "id": number, "lon": lonlat(*point)[0], "lat": lonlat(*point)[1]}
        for number, point in enumerate(points, start=1)
    ]
    elements = [
        {"type": "way", "id": number, "nodes": [points.index(p) + 1 for p in way], "tags": tags}
        for number, (way, tags) in enumerate(ways, start=1)
    ]
    stamp = {"timestamp_osm_base": datetime.now(UTC).isoformat()}
    return Reply(json.dumps({"osm3s": stamp, "elements": nodes + elements} | extra).encode())


def nominatim():
    outline = shapely.geometry.mapping(shapely.box(*BBOX))
    place = {"geojson": outline, "importance": 1, "boundingbox": [0, 0, 0, 0], "lat": 0, "lon": 0}
    return Reply(json.dumps([place]).encode())


def test_a_url_is_fetched_once_and_asked_again_only_on_request(toy, server, tmp_path):
    url = f"{server.url}/roads.osm"
    server.replies["/roads.osm"] = [roads_file(toy, ETag='"v1"'), Reply(status=304)]
    assert toy.km(roads=url) == toy.km(roads=url) == {"AB": 6}
    first = toy.snapshot_id
    assert len(server.requests) == 1
    toy.refresh(roads=url, download=True)
    assert (toy.snapshot_id, server.requests[1].headers["If-None-Match"]) == (first, '"v1"')
    server.replies["/roads.osm"] = [roads_file(bypass(tmp_path, hazmat="no"))]
    assert toy.km(roads=url, download=True) == toy.km(roads=url) == {"AB": 10}
    assert len(list(toy.results.rglob("roads.osm"))) == 1


def test_a_damaged_copy_is_fetched_again(toy, server):
    server.replies["/roads.osm"] = [roads_file(toy)]
    toy.refresh(roads=f"{server.url}/roads.osm")
    next(toy.results.rglob("roads.osm")).write_text("<osm/>")
    assert toy.km(roads=f"{server.url}/roads.osm") == {"AB": 6}
    assert len(server.requests) == 2


def test_a_bad_download_never_replaces_a_good_one(toy, server):
    url, good = f"{server.url}/roads.osm", roads_file(toy)
    server.replies["/roads.osm"] = [good]
    toy.refresh(roads=url)
    first = toy.snapshot_id
    for bad, message in [
        (Reply(good.body[:300], headers={"Content-Length": len(good.body)}), "was cut off"),
        (Reply(good.body[:300]), "may have been cut off"),
        (Reply(b"<!DOCTYPE html><p>Sign in"), "sent a web page"),
        (Reply(status=404), "answered 404"),
        (Reply(status=429, headers={"Retry-After": 86400}), "asks for a pause of 86,400 s"),
    ]:
        server.replies["/roads.osm"] = [bad]
        with pytest.raises(DownloadError, match=message):
            toy.refresh(roads=url, download=True)
    toy.refresh(roads=url)
    assert toy.sql("SELECT snapshot_id FROM snapshots") == [(first,)] == [(toy.snapshot_id,)]


def test_retries_wait_as_long_as_the_server_asks(server, waits, tmp_path):
    soon = format_datetime(datetime.now(UTC) + timedelta(seconds=100), usegmt=True)
    server.replies["/f"] = [
        Reply(status=429, headers={"Retry-After": 17}),
        Reply(status=504),
        Reply(status=503, headers={"Retry-After": soon}),
        Reply(b"whole"),
    ]
    downloads.download(f"{server.url}/f", tmp_path / "f", {})
    assert (tmp_path / "f").read_text() == "whole"
    assert waits[:2] == [17, 8]
    assert 30 < waits[2] <= 100


def test_retries_end(server, tmp_path):
    server.replies["/f"] = [Reply(status=504)]
    with pytest.raises(DownloadError, match=r"answered 504 .* Gave up after 5 tries"):
        downloads.download(f"{server.url}/f", tmp_path / "f", {})
    assert len(server.requests) == 5


def test_a_checksum_pins_a_file(toy, server):
    server.replies["/roads.osm"] = [roads_file(toy)]
    url, sha256 = f"{server.url}/roads.osm", hashlib.sha256(roads_file(toy).body).hexdigest()
    with pytest.raises(InputError, match=f"roads_sha256: {url} has the checksum {sha256}"):
        toy.refresh(roads=url, roads_sha256="0" * 64)
    toy.refresh(roads=url, roads_sha256=sha256)
    assert toy.read(read_sources)["sha256"][0] == sha256


def test_mending_a_site_costs_no_second_download(toy, server):
    server.replies["/roads.osm"] = [roads_file(toy)]
    toy.sites["B"] = (50_000, 0)
    with pytest.raises(InputError, match="outside the roads"):
        toy.refresh(roads=f"{server.url}/roads.osm")
    toy.sites["B"] = (6000, 0)
    assert toy.km(roads=f"{server.url}/roads.osm") == {"AB": 6}
    assert len(server.requests) == 1


def test_secrets_in_a_url_reach_no_log_message_or_file(toy, server, caplog):
    caplog.set_level("INFO", "hazplan")
    url = server.url.replace("//", "//ann:s3cret@") + "/roads.osm?token=s3cret"
    server.replies["/roads.osm"] = [Reply(status=504), roads_file(toy), Reply(status=403)]
    toy.refresh(roads=url)
    with pytest.raises(DownloadError) as error:
        toy.refresh(roads=url, download=True)
    assert toy.read(read_sources)["source"][0] == f"{server.url}/roads.osm"
    assert "Authorization" in server.requests[0].headers
    written = [path.read_bytes() for path in toy.results.rglob("*") if path.is_file()]
    assert "s3cret" not in f"{caplog.text} {error.value} {toy.sql('FROM snapshots')} {written}"


def test_a_place_comes_through_osmnx_with_its_bans(server, tmp_path):
    toy = bypass(tmp_path, hazmat__conditional="no @ wet")
    server.replies["/search"] = [nominatim()]
    server.replies["/api/interpreter"] = [Reply(status=429), lambda _: overpass(toy.ways)]
    before = dict(vars(osmnx.settings)), socket.getaddrinfo
    assert toy.km(place="Toytown") == {"AB": 10}
    assert "|service|" in unquote_plus(server.requests[-2].body.decode())
    assert "OpenStreetMap contributors" in toy.read(read_sources)["credit"][0]
    assert (vars(osmnx.settings), socket.getaddrinfo) == before


def test_the_same_roads_downloaded_again_are_the_same_snapshot(toy, server):
    server.replies["/api/interpreter"] = [lambda _: overpass(toy.ways)]
    for _ in range(2):
        toy.refresh(bbox=BBOX, road_filter='["highway"="secondary"]', download=True)
    assert toy.sql("SELECT count(*) FROM snapshots") == [(1,)]
    assert 'way["highway"="secondary"]' in unquote_plus(server.requests[2].body.decode())


def test_turn_restrictions_come_with_downloaded_roads(toy, server):
    members = [("way", 1, "from"), ("node", 2, "via"), ("way", 2, "to")]
    relation = {
        "type": "relation",
        "id": 1,
        "members": [dict(zip(("type", "ref", "role"), member, strict=True)) for member in members],
        "tags": {"type": "restriction", "restriction": "no_straight_on"},
    }

    def answer(request):
        if 'relation["type"~"^restriction"]' in unquote_plus(request.body.decode()):
            return overpass([], elements=[relation])
        return overpass(toy.ways)

    server.replies["/api/interpreter"] = [answer]
    assert toy.km(bbox=BBOX) == {"AB": 10}


def test_part_of_a_network_is_never_accepted(toy, server, monkeypatch):
    monkeypatch.setattr(downloads, "RETRY_WAITS_S", (1,))
    whole = overpass(toy.ways).body
    without_nodes = {"elements": [e for e in json.loads(whole)["elements"] if e["type"] == "way"]}
    for reply, message in [
        (overpass(toy.ways[:3], remark="runtime error: Query timed out"), "Query timed out"),
        (Reply(whole[:-40]), "cut off"),
        (Reply(json.dumps(without_nodes).encode()), "without their nodes"),
        (Reply(status=504), "Gave up after 2 tries"),
    ]:
        server.replies["/api/interpreter"] = [reply]
        with pytest.raises(DownloadError, match=message):
            toy.refresh(bbox=BBOX)
    assert not [path for path in toy.results.rglob("*") if path.is_file()]


def test_an_area_that_is_unknown_or_has_no_roads_is_the_study_s_fault(toy, server):
    server.replies = {"/search": [Reply(b"[]")], "/api/interpreter": [overpass([])]}
    with pytest.raises(InputError, match=r"region.place: Nominatim knows no area called 'Oz'"):
        toy.refresh(place="Oz")
    with pytest.raises(InputError, match=r"region.bbox: No roads were found there"):
        toy.refresh(bbox=BBOX)


@pytest.mark.parametrize(
    ("year", "column", "path"),
    [
        (2020, "POP20", "/geo/tiger/TIGER2020/TABBLOCK20/tl_2020_{}_tabblock20.zip"),
        (2010, "POP10", "/geo/tiger/TIGER2010BLKPOPHU/tabblock2010_{}_pophu.zip"),
    ],
)
def test_the_census_shortcut_fetches_each_state_s_blocks(toy, server, year, column, path):
    for fips, people in (("09", 70), ("39", 5)):
        blocks = layer([shapely.box(0, 0, 500, 500)], **{column: [people]})
        blocks.to_crs(4269).to_file(toy.folder / "blocks.shp")
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for part in toy.folder.glob("blocks.*"):
                archive.write(part, part.name)
        server.replies[path.format(fips)] = [Reply(packed.getvalue())]
    lanes = toy.refresh(us_census={"state": ["Ohio", "CT"], "year": year})
    assert lanes["people"].tolist() == [75]
    assert toy.read(read_sources)["credit"][1] == f"US Census Bureau, {year} Census"


def test_the_census_shortcut_offers_block_group_centres(toy, server):
    text = "\ufeffSTATEFP,POPULATION,LATITUDE,LONGITUDE\r\n39,1267,+49.500000,+008.500000\r\n"
    path = "/geo/docs/reference/cenpop2020/blkgrp/CenPop2020_Mean_BG39.txt"
    server.replies[path] = [Reply(text.encode())]
    toy.refresh(us_census={"state": "OH", "year": 2020, "level": "block_group_centres"})
    assert toy.read(read_population).to_numpy().tolist() == [[1267, shapely.Point(8.5, 49.5)]]


def test_a_census_outage_fails_only_without_an_intact_copy(toy, server, waits, caplog):
    census = {"state": "PR", "year": 2010, "level": "block_group_centres"}
    path = "/geo/docs/reference/cenpop2010/blkgrp/CenPop2010_Mean_BG72.txt"
    server.replies[path] = [Reply(b"POPULATION,LATITUDE,LONGITUDE\n1267,49.5,8.5\n")]
    toy.refresh(us_census=census)
    for outage in (Reply(status=503), Reply(status=403), Reply(b"<html>Down for maintenance")):
        server.replies[path] = [outage]
        toy.refresh(us_census=census, download=True)
    assert toy.sql("SELECT count(*) FROM snapshots") == [(1,)]
    assert (caplog.text.count("The copy at hand is used"), waits) == (3, [])
    with pytest.raises(DownloadError):  # Any other file may have changed.
        toy.refresh(population=server.url + path, population_column="POPULATION", download=True)
    next(toy.results.rglob("CenPop*")).write_text("damaged")
    with pytest.raises(DownloadError):
        toy.refresh(us_census=census, download=True)


def test_nominatim_is_asked_once_even_if_overpass_fails(toy, server):
    server.replies = {"/search": [nominatim()], "/api/interpreter": [Reply(status=403)]}
    with pytest.raises(DownloadError):
        toy.refresh(place="Toytown")
    server.replies["/api/interpreter"] = [overpass(toy.ways)]
    assert toy.km(place="Toytown") == toy.km(place="Toytown", download=True) == {"AB": 6}
    assert [request.command for request in server.requests] == ["GET"] + ["POST"] * 5


def test_overpass_gets_30_s_or_more_after_a_refusal(toy, server, waits):
    server.replies["/api/interpreter"] = [
        Reply(status=429),
        Reply(status=429, headers={"Retry-After": 5}),
        Reply(status=429, headers={"Retry-After": 45}),
        Reply(status=406),
        overpass(toy.ways),
    ]
    toy.refresh(bbox=BBOX)
    assert waits == [30, 30, 45, 30]


def test_a_pause_that_overpass_asks_for_binds_the_next_study_too(toy, server, tmp_path):
    server.replies["/api/interpreter"] = [Reply(status=429, headers={"Retry-After": 86400})]
    with pytest.raises(DownloadError, match="asks for a pause"):
        downloads.download(f"{server.url}/api/interpreter?data=way", tmp_path / "f", {})
    with pytest.raises(DownloadError, match=r"refused an earlier request. It asks for a pause"):
        toy.refresh(bbox=BBOX)
    assert len(server.requests) == 1


def test_overpass_is_not_asked_while_another_process_waits_for_it(toy, server, caplog, monkeypatch):
    caplog.set_level("INFO", "hazplan")
    monkeypatch.setenv("TMPDIR", tempfile.gettempdir())
    asked, answer = threading.Event(), threading.Event()

    def slowly(_):
        asked.set()
        answer.wait(60)
        return overpass(toy.ways)

    server.replies["/api/interpreter"] = [slowly, overpass(toy.ways)]
    code = "import sys, pathlib, geodata.inputs.downloads as d; d.download(sys.argv[1], pathlib.Path(sys.argv[2]), {})"
    words = [sys.executable, "-c", code, f"{server.url}/api/interpreter", toy.folder / "other"]
    with subprocess.Popen(words, cwd=ROOT) as other, ThreadPoolExecutor() as pool:
        assert asked.wait(60)
        ours = pool.submit(toy.km, bbox=BBOX)
        while "Waiting for another download" not in caplog.text and not ours.done():
            answer.wait(0.01)
        answer.wait(0.3)
        meanwhile = len(server.requests)
        answer.set()
    assert (meanwhile, ours.result(), other.returncode) == (1, {"AB": 6}, 0)


@contextmanager
def greeting(greet):
    """An https URL whose server does `greet` with each connection."""

    def work():
        with suppress(OSError):
            while True:
                with listener.accept()[0] as connection, suppress(OSError):
                    greet(connection)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=work, daemon=True).start()
        yield f"https://127.0.0.1:{listener.getsockname()[1]}/certificates.csv"


def test_a_dropped_handshake_is_tried_again(tmp_path):
    with (
        greeting(lambda connection: connection.recv(65536)) as url,
        pytest.raises(DownloadError, match=r"broke off. Gave up after 5 tries"),
    ):
        downloads.download(url, tmp_path / "f", {})


def test_a_bad_certificate_is_not_tried_again(tmp_path, waits):
    key, name, now = (
        ec.generate_private_key(ec.SECP256R1()),
        x509.Name.from_rfc4514_string("CN=toy"),
        datetime.now(UTC),
    )
    unsigned = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + timedelta(1))
    pem = serialization.Encoding.PEM
    (tmp_path / "own.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        + unsigned.sign(key, hashes.SHA256()).public_bytes(pem)
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "own.pem")
    with (
        greeting(lambda connection: context.wrap_socket(connection, server_side=True)) as url,
        pytest.raises(DownloadError, match="has no valid TLS certificate"),
    ):
        downloads.download(url, tmp_path / "f", {})
    assert waits == []


def test_a_reply_that_is_one_page_or_an_error_never_replaces_the_layer(toy, server):
    whole = json.loads(layer([shapely.box(0, 0, 500, 500)], people=[70]).to_json())
    keys = {"population": f"{server.url}/0/query?f=geojson", "population_column": "people"}
    server.replies["/0/query"] = [Reply(json.dumps(whole).encode())]
    toy.refresh(**keys)
    for reply, error, message in [
        (whole | {"properties": {"exceededTransferLimit": True}}, InputError, "only one page"),
        ({"error": {"code": 499, "message": "Token Required"}}, DownloadError, "Token Required"),
    ]:
        server.replies["/0/query"] = [Reply(json.dumps(reply).encode())]
        with pytest.raises(error, match=f"/query: .*{message}"):
            toy.refresh(**keys, download=True)
        assert toy.refresh(**keys)["people"].tolist() == [70]


def test_osmium_writes_roads_under_an_ascii_name_on_windows(server, tmp_path, monkeypatch):
    (tmp_path / "Łódź").mkdir()
    toy, names, writer, file = bypass(tmp_path / "Łódź"), [], osmium.SimpleWriter, osmium.io.File
    monkeypatch.setattr(osm_ways, "scratch_folder", lambda: nullcontext(tmp_path / "Łódź"))
    naming = {"File": lambda name, kind: names.append(name) or file(name, kind)}
    monkeypatch.setattr(osmium, "io", SimpleNamespace(**vars(osmium.io) | naming))
    monkeypatch.setattr(temp_files, "_ASCII_ONLY", True)
    monkeypatch.setattr(
        osmium, "SimpleWriter", lambda name, **keys: names.append(name) or writer(name, **keys)
    )
    server.replies["/api/interpreter"] = [overpass(toy.ways)]
    assert toy.km(bbox=BBOX) == {"AB": 6}
    assert [name.isascii() for name in names if isinstance(name, str)] == [True] * 3
    with temp_files.ascii_path(path := next(toy.results.rglob("roads.osm.pbf"))) as name:
        assert name.isascii()
        assert len(list(osmium.FileProcessor(name, osmium.osm.WAY))) == len(toy.ways)
    assert path.exists()
