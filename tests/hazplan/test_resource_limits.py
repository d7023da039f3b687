"""Oversized input is refused with a message, by a process that may use only 2 GB."""

import bz2
import gzip
import subprocess
import sys
import zipfile

import pytest
import rasterio

from hazplan import init
from tests.studies import ROOT, write_study

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces a cap on memory."),
]
MB = 10**6
CAPPED = (
    "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30));"
    "from hazplan._cli.main import main; sys.exit(main(sys.argv[1:]))"
)


def region(folder, roads="r.osm", population="p.csv"):
    keys = f'[region]\nroads = "{roads}"\npopulation = "{population}"\npopulation_column = "n"'
    write_study(
        folder, keys, sites="site,lon,lat / A,8,49 / Near,8.01,49 / Far,8,49.01", lanes=None
    )
    nodes = '<node id="1" lon="8" lat="49"/><node id="2" lon="8.01" lat="49.01"/>'
    way = '<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="trunk"/></way>'
    (folder / "r.osm").write_text(f'<osm version="0.6">{nodes}{way}</osm>')
    (folder / "p.csv").write_text("lon,lat,n\n8,49,5\n")
    return folder


def numbered(header, row, count):
    return " / ".join([header, *(row.format(at) for at in range(count))])


def sparse(path, size):
    with path.open("wb") as file:
        file.truncate(size)


def swell(path, part, start, piece, megabytes):
    """Rewrite a zip file so that one part is very long."""
    with zipfile.ZipFile(path, "a") as archive:
        parts = {name: archive.read(name) for name in archive.namelist() if name != part}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
        with archive.open(part, "w") as stream:
            stream.write(start)
            for _ in range(megabytes):
                stream.write(piece * (MB // len(piece)))


def gzip_bomb(folder):
    (region(folder, population="p.csv.gz") / "p.csv.gz").write_bytes(
        gzip.compress(b"0" * 10 * MB) * 1000
    )


def bzip2_bomb(folder):
    bomb = bz2.compress(b"<osm>") + bz2.compress(b" " * 10 * MB) * 1000
    (region(folder, roads="r.osm.bz2") / "r.osm.bz2").write_bytes(bomb)


def zip_bomb(folder):
    swell(region(folder, population="p.zip") / "p.zip", "p.csv", b"", b"0", 200)


def workbook_bomb(part, piece, megabytes):
    return lambda folder: swell(
        init(folder, workbook=True) / "study.xlsx", part, b"<a>", piece, megabytes
    )


def huge_raster(folder):
    place = rasterio.Affine(1e-6, 0, 7.9, 0, -1e-6, 49.1)
    options = {
        "tiled": True,
        "blockxsize": 4096,
        "blockysize": 4096,
        "sparse_ok": True,
        "dtype": "uint8",
    }
    path = region(folder, population="p.tif") / "p.tif"
    rasterio.open(path, "w", "GTiff", 200_000, 200_000, 1, "EPSG:4326", place, **options).close()
    return "refresh"


def all_to_all(folder):
    write_study(
        folder,
        sites=numbered("site", "s{}", 9000),
        supply=numbered("site,material,tonnes", "s{},waste,1", 9000),
        facilities=numbered("site,technology", "s{},burn", 9000),
        lanes="from,to,km / s1,s2,1",
    )


def table(name, data):
    return lambda folder: (write_study(folder) / name).write_bytes(data()) and None


CASES = {
    "gzip bomb": (gzip_bomb, "p.csv.gz: It is too large: it unpacks to more than"),
    "bzip2 bomb": (bzip2_bomb, "r.osm.bz2: It is too large: it unpacks to more than"),
    "zip bomb": (zip_bomb, "p.zip: It is too large: it unpacks to 200 MB"),
    "workbook of 300 MB": (workbook_bomb("xl/sharedStrings.xml", b" ", 300), "workbook's tables, unpacked, is 250 MB"),
    "workbook of many cells": (workbook_bomb("xl/worksheets/sheet2.xml", b'<c r="A1"/>', 60), "is 3,000,000 cells"),
    "workbook of one long row": (workbook_bomb("xl/worksheets/sheet2.xml", b"<c/>", 40), "too large for any real workbook"),
    "huge table": (lambda f: sparse(write_study(f) / "lanes.csv", 3000 * MB), "lanes.csv: It is too large, at 3 GB"),
    "huge map file": (lambda f: sparse(region(f) / "r.osm", 50_000 * MB), "r.osm: It is too large, at 50 GB"),
    "huge line": (table("sites.csv", lambda: b"site\n" + b"x," * 30 * MB), "sites.csv, row 2: The line is too long"),
    "many rows": (table("sites.csv", lambda: b"site\n" + b"x\n" * 20 * MB), "at 20,000,000 rows"),
    "huge settings": (table("study.toml", lambda: b"a." * MB), "study.toml: It is too large"),
    "huge raster": (huge_raster, "raster near the roads is 400,000,000 cells"),
    "every site to every other": (all_to_all, "in 80,991,000 ways"),
    "periods x scenarios x lanes": (
        lambda f: write_study(f, "periods = 1000", scenarios=numbered("scenario,probability", "s{},0.01", 100), lanes=numbered("from,to,route,km", "A,Near,r{},1", 5000)) and None,
        "1,000 periods x 100 scenarios x 5,004 in each, of which 5,000 are for lanes",
    ),
    "too much for 2 GB": (
        lambda f: write_study(f, "periods = 2000", lanes=numbered("from,to,route,km", "A,Near,r{},1", 5000)) and None,
        "the limit on this machine is 2.1 GB",
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_oversized_input_is_refused(tmp_path, case):
    write, words = CASES[case]
    command = [sys.executable, "-c", CAPPED, write(tmp_path) or "check", tmp_path]
    done = subprocess.run(
        command, cwd=ROOT, capture_output=True, text=True, timeout=120, check=False
    )
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    assert words in done.stderr
