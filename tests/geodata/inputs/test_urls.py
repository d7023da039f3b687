"""A secret in a URL's path is neither shown nor stored, and two URLs are still told apart."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flows.steps.region.refresh import HeldBackError
from geodata.errors import DownloadError
from geodata.inputs.downloads import DownloadCache
from geodata.inputs.url_redaction import public_url, publishable_name, redact, redact_settings
from tests.geodata.loopback import Reply, serving
from tests.geodata.toy import bypass, osm_xml
from warehouse.connection import writing

KEY = "x7Kq2mZ9pL4w"


@pytest.fixture
def server():
    with serving() as server:
        yield server


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("/s/s3cret/download/roads.pbf", "roads.pbf"),
        ("/s/s3cret/download", "download"),
        ("/files/s3cret", "download"),
        ("/s3cret/", "download"),
        ("/s3cret/api/interpreter", "interpreter"),
        ("/roads.osm.pbf;jsessionid=s3cret", "roads.osm.pbf"),
        (f"/s3cret{KEY}.osm.pbf", "download.osm.pbf"),
        ("/s3cret-0a1b2c3d-0000-4000-8000-aaaabbbbcccc.zip", "download.zip"),
        ("/eyJhbGciOiJIUzI1NiJ9.s3cret.SflKxwRJSMeKKF2QT4", "download"),
        ("/s3cret/CenPop2020_Mean_BG39.txt?a=s3cret#s3cret", "CenPop2020_Mean_BG39.txt"),
        ("/s3cret/GHS_POP_E2020_R2023A_54009.zip", "GHS_POP_E2020_R2023A_54009.zip"),
        (f"/s3cret/mlt_pd_2020_{KEY}.tif", "mlt_pd_2020.tif"),
        ("/s3cret/PopulationDensityPerKm2.tif", "PopulationDensityPerKm2.tif"),
        ("/s3cret/Bev%C3%B6lkerung%202022.geojson", "Bevölkerung 2022.geojson"),
    ],
)
def test_of_a_path_only_the_file_name_is_shown(path, name):
    url = f"https://ann:s3cret@host:8443{path}"
    assert public_url(url).startswith("https://host:8443/hidden-")
    assert "s3cret" not in public_url(url) + redact(f"It failed ({url}).")
    assert publishable_name(url) == publishable_name(public_url(url)) == name


@pytest.mark.parametrize(
    "path", ["/home/ann/client/a.gpkg", r"C:\Users\ann\a.gpkg", r"\\nas\ann\a.gpkg", "../a.gpkg"]
)
def test_a_local_path_is_published_as_its_file_name_on_any_system(path):
    assert publishable_name(path) == "a.gpkg"


PARTS = st.sampled_from(["", "s", "api", "a.pbf", "b.pbf", "download", KEY, f"{KEY}.zip", "a.c;v"])
PATHS = st.lists(PARTS, max_size=4).map("/".join)


@given(PATHS, PATHS)
def test_different_paths_stay_different_and_a_public_form_stays_as_it_is(one, other):
    shown = [public_url(f"https://host/{path}") for path in (one, other)]
    assert (shown[0] == shown[1]) == (one == other)
    assert public_url(shown[0]) == redact(shown[0]) == shown[0]


def test_a_credit_keeps_its_links_unless_they_hold_a_key():
    licence = "https://creativecommons.org/licenses/by/4.0/"
    keys = {"roads_credit": licence, "land": {"credit": f"From https://host/s/{KEY}/a.zip."}}
    stored = redact_settings(keys)
    assert stored["roads_credit"] == licence
    assert KEY not in json.dumps(stored)
    assert redact_settings(stored) == stored


@pytest.mark.parametrize("path", ["/s/s3cret/download/roads.osm", "/files/s3cret"])
def test_a_secret_in_a_path_reaches_no_log_message_or_file(tmp_path, server, caplog, path):
    caplog.set_level("DEBUG")
    toy = bypass(tmp_path)
    server.replies[path] = [Reply(osm_xml(toy.ways).encode()), Reply(status=403)]
    assert toy.km(roads=server.url + path) == {"AB": 6}
    with pytest.raises(DownloadError) as error:
        toy.refresh(roads=server.url + path, download=True)
    files = [(str(file), file.is_file() and file.read_bytes()) for file in toy.results.rglob("*")]
    stored = [toy.sql(f"FROM {table}") for (table,) in toy.sql("SHOW TABLES")]
    ours = [record.getMessage() for record in caplog.records]
    assert "s3cret" not in f"{ours} {error.value} {files[1:]} {stored}".replace(str(tmp_path), "")


@pytest.mark.parametrize("stored_in_full", [False, True])
def test_the_gate_knows_a_url_again_and_tells_another_from_it(tmp_path, server, stored_in_full):
    toy = bypass(tmp_path)
    whole, part = (Reply(osm_xml(ways).encode()) for ways in (toy.ways, toy.ways[:3]))
    server.replies = {"/s/one/roads.osm": [whole, part], "/s/two/roads.osm": [part]}
    url = f"{server.url}/s/one/roads.osm"
    toy.refresh(roads=url)
    if stored_in_full:  # As version 0.2.0 stored it.
        with writing(toy.results) as con:
            con.execute(
                "UPDATE snapshots SET settings = replace(settings, ?, ?)", [public_url(url), url]
            )
    with pytest.raises(HeldBackError, match="has lost"):
        toy.refresh(roads=url, download=True)
    assert toy.km(roads=f"{server.url}/s/two/roads.osm", download=True) == {"AB": 6}


def test_a_copy_that_was_saved_under_a_secret_is_renamed_and_not_fetched_again(tmp_path, server):
    server.replies["/files/s3cret"] = [Reply(b"roads")]
    cache = DownloadCache(tmp_path, ask_again=False)
    saved = cache.url(f"{server.url}/files/s3cret").path
    cache.commit()
    saved.rename(saved.with_name("s3cret"))
    assert cache.url(f"{server.url}/files/s3cret").path.read_bytes() == b"roads"
    assert (len(server.requests), list(tmp_path.rglob("s3cret"))) == (1, [])
