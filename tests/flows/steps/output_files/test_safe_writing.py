"""No output loses a row or a layer that hazplan did not write.

`outputs-0.2.0.tar.xz` has a study, its results, and one of each output, all written by that version.
"""

import json
import shutil
import sqlite3
import stat
import sys
import tarfile
from contextlib import closing, suppress
from pathlib import Path

import geopandas as gpd
import openpyxl
import pandas as pd
import pyogrio
import pytest
import shapely

import hazplan
from flows.steps.output_files import geopackages
from flows.steps.output_files.safe_writing import replacing
from geodata.errors import InputError
from hazplan._cli.main import main
from planner.report.export import write_geopackage

OURS = {
    **{f"export.{kind}": hazplan.export for kind in ("gpkg", "geojson", "xlsx", "csv")},
    **{f"routes.{kind}": hazplan.routes for kind in ("gpkg", "csv")},
    **{f"burden.{kind}": hazplan.burden for kind in ("gpkg", "xlsx", "csv")},
    "report.html": hazplan.report,
    "model.mps": lambda study, out, results: hazplan.solve(study, mps=out, results=results),
    "sites.csv": lambda study, out, results: screen(study, results, out=out),
    "facilities.csv": lambda study, out, results: screen(study, results, facilities_out=out),
    "screen.gpkg": lambda study, out, results: screen(study, results, map_out=out),
}
MINE = "my own work"


def screen(study, results, **files):
    hazplan.screen(study, homes_m=10, min_people_per_km2=1000, results=results, **files)


def write(folder, name, out=None, results="results"):
    out = out or folder / "out" / name
    OURS[name](folder / "study", out, results=folder / results)
    return out


def unpacked(folder):
    with tarfile.open(Path(__file__).with_name("outputs-0.2.0.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def rewritten(tmp_path_factory):
    """Every output of version 0.2.0, written over by this one."""
    folder = unpacked(tmp_path_factory.mktemp("rewritten"))
    for name in OURS:
        write(folder, name)
    return folder


@pytest.fixture
def work(rewritten, tmp_path):
    return shutil.copytree(rewritten, tmp_path / "work")


def points(*names):
    shapes = [shapely.Point(8, 49 + at) for at in range(len(names))]
    return gpd.GeoDataFrame({"name": names}, geometry=shapes, crs=4326)


def layers(file):
    return sorted(pyogrio.list_layers(file)[:, 0])


def add_row(file):
    """Add a row that holds `MINE`, as a GIS, a spreadsheet or an editor would."""
    if file.suffix == ".gpkg":
        layer = min(layers(file), key=lambda name: name not in ("routes", "zones", "proposals"))
        row = pyogrio.read_dataframe(file, layer=layer).tail(1)
        column = next(name for name in ("name", "route") if name in row)
        pyogrio.write_dataframe(row.assign(**{column: MINE}), file, layer=layer, append=True)
    elif file.suffix == ".xlsx":
        book = openpyxl.load_workbook(file)
        book.worksheets[0].append([MINE])
        book.save(file)
    elif file.suffix == ".geojson":
        document = json.loads(file.read_bytes())
        document["features"].append({**document["features"][0], "properties": {"name": MINE}})
        file.write_text(json.dumps(document))
    elif file.suffix == ".mps":
        file.write_text(file.read_text().replace("COLUMNS", f" L  {MINE}\nCOLUMNS"))
    else:
        last = file.read_bytes().splitlines(keepends=True)[-1]
        file.write_bytes(file.read_bytes() + MINE.encode() + last[last.find(b",") :])


def assert_refused(folder, name, out=None, match="not overwritten|Nothing was written"):
    out = out or folder / "out" / name
    before = out.read_bytes()
    with pytest.raises(InputError, match=match):
        write(folder, name, out)
    assert out.read_bytes() == before
    assert not list(folder.rglob(".hazplan-*"))


@pytest.mark.parametrize("name", OURS)
def test_an_untouched_output_is_replaced_and_one_with_an_added_row_is_not(work, name):
    kept = set(work.glob("results/replaced/*"))
    add_row(write(work, name))
    assert set(work.glob("results/replaced/*")) == kept
    assert_refused(work, name)


@pytest.mark.parametrize("name", OURS)
def test_a_row_added_to_an_output_of_the_last_release_is_kept(tmp_path, name):
    add_row(unpacked(tmp_path) / "out" / name)
    assert_refused(tmp_path, name)


def test_what_only_seems_untouched_is_kept_in_the_results(rewritten, tmp_path):
    kept = {file.name.partition("-")[2]: file for file in rewritten.glob("results/replaced/*")}
    # The copy of an export is spared if this version writes the very same bytes.
    unproven = {name for name in OURS if name.endswith((".gpkg", ".html"))}
    assert kept.keys() - {"export.csv", "export.geojson"} == unproven
    before = (unpacked(tmp_path) / "out" / "report.html").read_bytes()
    assert kept["report.html"].read_bytes() == before
    assert layers(kept["export.gpkg"]) == layers(tmp_path / "out/export.gpkg")


@pytest.mark.parametrize("name", OURS)
def test_a_file_of_the_users_own_is_never_lost(work, name):
    out = write(work, name)
    ours = layers(out) if out.suffix == ".gpkg" else []
    header = out.read_bytes().splitlines(keepends=True)[0]
    out.unlink()
    out = out.with_stem("mine")
    if out.suffix == ".gpkg":
        points(MINE).to_file(out, layer="parcels")
        write(work, name, out)
        assert layers(out) == sorted([*ours, "parcels"])
        assert list(gpd.read_file(out, layer="parcels")["name"]) == [MINE]
        out.unlink()
        points(MINE).to_file(out, layer=ours[0].upper())
    elif out.suffix == ".geojson":
        points(MINE).to_file(out)
    elif out.suffix == ".xlsx":
        with pd.ExcelWriter(out, engine="xlsxwriter") as book:
            for sheet in ("plans", "about", "zones", "summary"):
                pd.DataFrame({"name": [MINE]}).to_excel(book, sheet_name=sheet)
    else:
        out.write_bytes(header + MINE.encode() + b",1" * header.count(b",") + b"\n")
    assert_refused(work, name, out)


@pytest.mark.parametrize("name", ["export.csv", "export.geojson", "report.html", "routes.csv"])
def test_a_change_of_one_character_is_noticed(work, name):
    out = write(work, name)
    head, _, tail = out.read_bytes().partition(b"5")
    out.write_bytes(head + b"6" + tail)
    assert_refused(work, name, match="has been changed since")


@pytest.mark.parametrize("name", ["export.geojson", "report.html"])
def test_an_edited_file_is_refused_before_the_work_starts(work, name, caplog):
    add_row(work / "out" / name)
    with caplog.at_level("INFO", "hazplan"):
        assert_refused(work, name)
    assert "Writing" not in caplog.text


@pytest.mark.parametrize("name", OURS)
def test_an_output_is_known_again_after_the_results_were_deleted(work, name):
    shutil.rmtree(work / "results")
    hazplan.solve(work / "study", results=work / "results")
    write(work, name)


def test_a_csv_file_is_known_again_after_its_snapshot_was_pruned(work):
    sites = work / "study" / "sites.csv"
    sites.write_text(sites.read_text().replace("\nA,", "\nB,"))
    supply = work / "study" / "supply.csv"
    supply.write_text(supply.read_text().replace("\nA,", "\nB,"))
    (work / "results" / "warehouse.duckdb").unlink()
    assert list(pd.read_csv(write(work, "routes.csv"))["from"].unique()) == ["B"]


def test_results_that_keep_no_list_need_no_copy_of_the_same_export(work):
    write(work, "export.csv")
    (work / "results" / ".outputs").unlink()
    shutil.rmtree(work / "results" / "replaced")
    write(work, "export.csv")
    assert not (work / "results" / "replaced").exists()


def test_an_update_keeps_every_row_and_column_of_the_users_tables(work):
    sites = work / "study" / "sites.csv"
    rows = pd.read_csv(sites, dtype=str).assign(note_why=['a "quoted", long\nnote', "é; 007"])
    rows.to_csv(sites, index=False)
    screen(work / "study", work / "results", update=True)
    after = pd.read_csv(sites, dtype=str)
    assert len(after) > len(rows)
    pd.testing.assert_frame_equal(after[: len(rows)][list(rows)], rows)


def test_the_command_line_refuses_with_code_2_and_a_fix(work, capsys):
    out = work / "notes.csv"
    out.write_text("a,b\n1,2\n")
    arguments = ["export", work / "study", "--out", out, "--results", work / "results"]
    assert main(list(map(str, arguments))) == 2
    assert "Choose another name, or delete the file" in capsys.readouterr().err


def test_marked_files_are_still_valid_in_their_formats(rewritten):
    assert len(gpd.read_file(rewritten / "out" / "export.geojson")) >= 3
    assert len(json.loads((rewritten / "out" / "export.geojson").read_bytes())["plans"]) == 1
    with closing(sqlite3.connect(rewritten / "out" / "export.gpkg")) as con:
        assert con.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert con.execute("PRAGMA foreign_key_check").fetchall() == []


def export_layers(out, *names, command="export"):
    with replacing(out, None, command) as draft:
        write_geopackage({name: pd.DataFrame(points(f"{name} by us")) for name in names}, draft)


def test_a_geopackage_keeps_styles_projects_and_views_and_loses_only_stale_layers(tmp_path, caplog):
    out = tmp_path / "project.gpkg"
    points(MINE).to_file(out, layer="parcels", dataset_options={"VERSION": "1.2"})
    export_layers(out, "sites", "stale", "edited", "viewed")
    export_layers(out, "zones", command="burden")
    pyogrio.write_dataframe(points(MINE), out, layer="edited", append=True)
    styles = pd.DataFrame({"f_table_name": ["sites"], "styleQML": [MINE]})
    pyogrio.write_dataframe(styles, out, layer="layer_styles")
    with closing(sqlite3.connect(out)) as con:
        con.executescript(f"""
            CREATE TABLE qgis_projects AS SELECT '{MINE}' AS content;
            CREATE VIEW mine AS SELECT name FROM viewed
        """)
    export_layers(out, "sites", "spots")
    assert layers(out) == ["edited", "layer_styles", "parcels", "sites", "spots", "viewed", "zones"]
    assert "keeps edited, viewed from an earlier `hazplan export`" in caplog.text
    assert b"stale by us" not in out.read_bytes()
    with closing(sqlite3.connect(out)) as con:
        query = "SELECT * FROM qgis_projects, mine, (SELECT styleQML FROM layer_styles)"
        assert con.execute(query).fetchall() == [(MINE, "viewed by us", MINE)]
    # The spatial index and the count of features must follow later edits in a GIS.
    pyogrio.write_dataframe(points("a", "b"), out, layer="spots", append=True)
    assert list(gpd.read_file(out, layer="spots", bbox=(7, 49.5, 9, 51))["name"]) == ["b"]
    assert pyogrio.read_info(out, layer="spots")["features"] == 3


@pytest.mark.parametrize("edit", ["ALTER TABLE about ADD note", "UPDATE about SET text = 'mine'"])
def test_a_new_column_or_a_changed_cell_keeps_a_layer(work, edit):
    with closing(sqlite3.connect(work / "out" / "export.gpkg")) as con:
        con.executescript(edit)
    assert_refused(work, "export.gpkg", match="The name about is taken")


def test_a_geopackage_that_is_open_elsewhere_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(geopackages, "_LOCK_WAIT_S", 0.01)
    export_layers(out := tmp_path / "project.gpkg", "sites")
    with closing(sqlite3.connect(out, isolation_level=None)) as gis:
        gis.executescript(
            "PRAGMA journal_mode = WAL; CREATE TABLE notes AS SELECT CAST(1 AS INT) AS note"
        )
        export_layers(out, "spots")
        gis.executescript("BEGIN; INSERT INTO notes VALUES (2)")
        with pytest.raises(InputError, match=r"locked.*Close it"):
            export_layers(out, "places")
        gis.execute("COMMIT")
        assert gis.execute("SELECT name FROM spots").fetchall() == [("spots by us",)]
    with closing(sqlite3.connect(out)) as con:
        assert con.execute("SELECT * FROM notes").fetchall() == [(1,), (2,)]
    assert layers(out) == ["notes", "spots"]


def test_a_new_geopackage_is_not_put_under_the_log_of_a_deleted_one(tmp_path):
    (tmp_path / "project.gpkg-wal").write_bytes(b"frames")
    with pytest.raises(InputError, match=r"project\.gpkg-wal"):
        export_layers(tmp_path / "project.gpkg", "sites")


@pytest.mark.parametrize("is_database", [False, True])
def test_a_file_that_is_only_named_like_a_geopackage_is_kept(work, is_database):
    out = work / "mine.gpkg"
    if is_database:
        with closing(sqlite3.connect(out)) as con:
            con.execute("CREATE TABLE notes (note)")
    else:
        out.write_text(MINE * 100)
    assert_refused(work, "export.gpkg", out, match="no GeoPackage")


@pytest.mark.skipif(sys.platform == "win32", reason="Links and modes need a Unix.")
def test_a_link_stays_a_link_and_a_private_file_stays_private(work):
    target, link = work / "out" / "export.csv", work / "latest.csv"
    target.chmod(0o600)
    link.symlink_to(target)
    write(work, "export.csv", link)
    assert (link.is_symlink(), stat.S_IMODE(target.stat().st_mode)) == (True, 0o600)


def cost(work):
    return hazplan.solve(work / "study", results=work / "results").plans[0].totals


def test_routes_keeps_the_lanes_that_a_user_listed(work):
    lanes = work / "study" / "lanes.csv"
    lanes.write_text("from,to,km,people,hours,crash_rate\nA,C,1,0,0.1,1\n")
    assert_refused(work, "routes.csv", lanes)


def test_routes_may_write_the_studys_lanes_again_and_again_and_the_plan_stays(work, caplog):
    before, lanes = cost(work), work / "study" / "lanes.csv"
    first = write(work, "routes.csv", lanes).read_bytes()
    assert "The study now reads its lanes from" in caplog.text
    assert cost(work) == pytest.approx(before, rel=1e-3)
    assert write(work, "routes.csv", lanes).read_bytes() == first
    add_row(lanes)
    with suppress(InputError):
        write(work, "routes.csv", lanes)
    assert MINE in lanes.read_text()


@pytest.mark.parametrize(
    ("name", "out"),
    [
        ("export.csv", "study/lanes.csv"),
        ("export.xlsx", "study/study.xlsx"),
        ("export.geojson", "study/sites.geojson"),
        ("burden.csv", "study/Rules.csv"),
        ("routes.csv", "study/markets.csv"),
        ("routes.csv", "other/lanes.csv"),
        ("screen.gpkg", "other/sites.gpkg"),
        ("model.mps", "study/storage.csv"),
    ],
)
def test_no_output_becomes_a_table_of_a_study(work, name, out):
    shutil.copytree(work / "study", work / "other")
    with pytest.raises(InputError, match="would read a file of this name"):
        write(work, name, work / out)
    assert not (work / out).exists()


def test_an_input_in_another_folder_gains_no_layers(work):
    gpd.read_file(work / "study" / "people.geojson").to_file(work / "census.gpkg")
    settings = work / "study" / "study.toml"
    settings.write_text(settings.read_text().replace("people.geojson", "../census.gpkg"))
    assert_refused(work, "export.gpkg", work / "census.gpkg", match="The study is read from")
