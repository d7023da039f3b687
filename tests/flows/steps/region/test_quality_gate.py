"""Bad data never replaces good data, until a user says that it is good."""

import pickle
import shutil
import time
from types import SimpleNamespace

import pytest

import hazplan
from flows.project import Project
from flows.steps.region.refresh import HeldBackError
from flows.steps.stored_results import with_routes
from flows.steps.study_preparation import open_study, refresh_study
from geodata.errors import DownloadError
from geodata.inputs import downloads, url_redaction
from hazplan import accept, changes, snapshots
from tests.geodata import grid_town as grid
from tests.geodata.loopback import Reply, serving


@pytest.fixture
def town(tmp_path):
    return grid.solved_town(tmp_path / "town")


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(downloads, "time", SimpleNamespace(time=time.time, sleep=lambda _: None))
    with serving() as server:
        server.replies["/roads.osm"] = [Reply(grid.roads())]
        yield server


def in_passing(town, results=None):
    """The snapshot that `solve` would use, and the warnings that it would store."""
    project = refresh_study(open_study(Project.at(town, results)))
    return project.snapshot_id, " ".join(with_routes(project)[1])


def held(town, match, **options):
    with pytest.raises(HeldBackError, match=match) as caught:
        hazplan.refresh(town, **options)
    return caught.value


def test_a_bad_source_never_changes_the_current_snapshot(town, server):
    grid.write_settings(town, roads=f"{server.url}/roads.osm")
    good, whole = in_passing(town)[0], grid.roads()
    for reply, error, message in [
        (Reply(status=429), DownloadError, "answered 429"),
        (Reply(status=504), DownloadError, "answered 504"),
        (Reply(whole[:900], headers={"Content-Length": len(whole)}), DownloadError, "was cut off"),
        (Reply(whole[:900]), DownloadError, "may have been cut off"),
        (Reply(grid.roads(rows=3)), HeldBackError, r"(?s)lost 55% of the roads.*1 site: Far"),
        (Reply(grid.roads(rows=4)), HeldBackError, "lost 37% of the roads: it has 38.0 km of 60.0"),
    ]:
        server.replies["/roads.osm"] = [reply]
        with pytest.raises(error, match=message):
            hazplan.refresh(town)
        assert grid.ask(town, "SELECT snapshot_id FROM current_snapshots") == [[good]]
    asked = len(server.requests)
    snapshot_id, warning = in_passing(town)
    assert (snapshot_id, "was held back" in warning) == (good, True)
    cached = {path.read_bytes() for path in town.glob("results/downloads/*/*/roads.osm")}
    assert cached == {whole, grid.roads(rows=4)}

    accepted = accept(town)
    assert accepted != good
    assert in_passing(town) == (accepted, "")
    assert len(server.requests) == asked


@pytest.mark.slow
def test_a_hold_ends_when_the_source_is_mended_and_outlives_the_cache(town, server):
    grid.write_settings(town, roads=f"{server.url}/roads.osm")
    good = in_passing(town)[0]
    server.replies["/roads.osm"] = [Reply(grid.roads(rows=4))]
    shutil.rmtree(town / "results" / "downloads")
    snapshot_id, warning = in_passing(town)
    assert (snapshot_id, "lost 37% of the roads" in warning) == (good, True)
    server.replies["/roads.osm"] = [Reply(grid.roads())]
    hazplan.refresh(town)
    assert in_passing(town) == (good, "")
    assert accept(town) is None


@pytest.mark.slow
def test_a_held_back_file_stays_out_of_runs_until_it_is_accepted(town):
    good = in_passing(town)[0]
    (town / "people.geojson").write_bytes(grid.people(500, beyond=2000))
    error = held(town, r"(?s)lost 50% of the people: it has 2,000 of 4,000.*hazplan accept")
    assert error.current_id == good == pickle.loads(pickle.dumps(error)).current_id
    assert snapshots(town)["state"].tolist() == ["current", "held back"]
    assert changes(town).totals["people"] == (4000, 2000)
    first, second = hazplan.load_run(town), hazplan.solve(town)
    assert second.plans[0].totals == first.plans[0].totals
    assert "was held back" in hazplan.load_run(town).warnings[-1]
    accept(town)
    third = hazplan.solve(town)
    before, after = (run.plans[0].shipments["people"].sum() for run in (first, third))
    assert after == pytest.approx(before / 2, 1e-3)
    assert third.warnings == ()


@pytest.mark.slow
def test_a_site_that_moves_during_a_hold_gets_lanes_from_the_last_good_data(town):
    (town / "roads.osm").write_bytes(grid.roads(rows=4))
    held(town, "lost 37%")
    grid.write_sites(town, Far=(0, 5000))
    assert "held back" in in_passing(town)[1]
    query = """SELECT round(km) FROM current_lanes WHERE "from" = 'A' AND "to" = 'Far'"""
    assert grid.ask(town, query) == [[5]]
    (town / "roads.osm").write_bytes(grid.roads())
    assert in_passing(town)[1] == ""


@pytest.mark.slow
def test_a_command_takes_a_local_edit_with_a_warning_unless_it_was_held_back_before(town):
    good = in_passing(town)[0]
    (town / "roads.osm").write_bytes(grid.roads(rows=4))
    taken, warning = in_passing(town)
    assert taken != good
    assert "lost 37% of the roads" in warning
    assert "used all the same" in warning
    assert accept(town) == taken
    assert in_passing(town) == (taken, "")

    (town / "people.geojson").write_bytes(grid.people(1))
    held(town, "of the people")
    (town / "people.geojson").write_bytes(grid.people())
    assert in_passing(town) == (taken, "")
    (town / "people.geojson").write_bytes(grid.people(1))
    assert in_passing(town)[0] == taken


@pytest.mark.slow
def test_a_site_that_is_cut_off_is_held_back_until_the_study_does_without_it(town):
    good = in_passing(town)[0]
    (town / "roads.osm").write_bytes(grid.roads(closed=["Row 0", "Column 0"]))
    with pytest.raises(hazplan.InputError, match="Site 'A'"):
        in_passing(town)
    held(town, "cuts off 1 site: A")
    assert in_passing(town)[0] == good
    with pytest.raises(hazplan.InputError, match="cannot be accepted while it cuts off a site"):
        accept(town)
    (town / "lanes.csv").write_text("from,to,km,people\nA,Near,9,0\nA,Far,9,0\n")
    assert "was held back" in in_passing(town)[1]
    accepted = accept(town)
    assert in_passing(town) == (accepted, "")


@pytest.mark.slow
def test_what_a_user_asks_for_is_no_loss(town):
    (town / "few.osm").write_bytes(grid.roads(rows=4))
    grid.write_settings(town, roads="few.osm")
    hazplan.refresh(town)
    (town / "people.geojson").write_bytes(grid.people(800))
    grid.write_settings(town, roads="few.osm", band_m=100)
    held(town, "lost 20% of the people")
    grid.write_settings(town, roads="few.osm", band_m=100, max_people_loss=0.25)
    hazplan.refresh(town)
    assert grid.ask(town, "SELECT is_waiting FROM current_snapshots") == [[False]]
    (town / "few.osm").write_bytes(grid.roads(rows=5))
    grid.write_sites(town, Far=(2000, 9000))
    with pytest.raises(hazplan.InputError, match="Site 'Far' is outside the roads"):
        hazplan.refresh(town)


@pytest.mark.slow
def test_studies_that_share_a_results_folder_are_judged_apart_even_after_a_move(tmp_path):
    large, small, results = grid.grid_town(tmp_path / "a"), grid.grid_town(tmp_path / "b"), tmp_path
    (small / "roads.osm").write_bytes(grid.roads(rows=4))
    for study in (large, small):
        hazplan.refresh(study, results=results)
    moved = large.rename(tmp_path / "c")
    shutil.copy(small / "roads.osm", moved)
    held(moved, "lost 37%", results=results)
    assert in_passing(small, results)[1] == ""
    assert "held back" in in_passing(moved, results)[1]


def test_a_download_has_a_size_limit(server, tmp_path, monkeypatch):
    monkeypatch.setenv("HAZPLAN_MAX_DOWNLOAD_GB", "1e-6")
    for headers in ({}, {"Content-Length": "unknown"}):
        server.replies["/f"] = [Reply(b"x" * 1001, headers=headers), Reply(b"x" * 1000)]
        with pytest.raises(DownloadError, match=r"more than 1e-06 GB.*HAZPLAN_MAX_DOWNLOAD_GB"):
            downloads.download(f"{server.url}/f", tmp_path / "f", {})
    downloads.download(f"{server.url}/f", tmp_path / "f", {})
    monkeypatch.setenv("HAZPLAN_MAX_DOWNLOAD_GB", "lots")
    with pytest.raises(hazplan.InputError, match="Give a number above 0"):
        downloads.download(f"{server.url}/f", tmp_path / "f", {})


@pytest.mark.parametrize("password", ["s3cret", "s3/cret", "s3#cret", "s3?cret", "s3@cret"])
def test_no_password_is_shown_however_it_is_written(password):
    url = f"https://ann:{password}@example.org/roads.osm?key=s3cret#s3cret"
    assert url_redaction.public_url(url) == "https://example.org/roads.osm"
    told = url_redaction.redact_settings({"credit": [f"The county ({url})."]})
    assert told == {"credit": ["The county (https://example.org/roads.osm)."]}


@pytest.mark.slow
def test_credentials_reach_no_table_report_log_or_file(town, server, caplog):
    caplog.set_level("DEBUG")
    url = server.url.replace("//", "//ann:s3cret@") + "/roads.osm?token=s3cret"
    grid.write_settings(town, roads=url, roads_credit=f"From {url}")
    hazplan.refresh(town)
    server.replies["/roads.osm"] = [Reply(status=504), Reply(grid.roads(rows=4))]
    error = held(town, f"{server.url}/roads.osm has lost")
    hazplan.solve(town)
    page = hazplan.report(town, town / "results" / "report.html").read_text("utf-8")
    assert f"From {server.url}/roads.osm" in page
    # The file compresses its text, so its tables are searched too.
    tables = grid.ask(town, "SELECT table_name FROM duckdb_tables()")
    every_row = " UNION ALL ".join(f"SELECT t::VARCHAR FROM {name} AS t" for (name,) in tables)
    files = [(p, p.is_file() and p.read_bytes()) for p in (town / "results").rglob("*")]
    assert "s3cret" not in f"{caplog.text} {error} {grid.ask(town, every_row)} {files}"
