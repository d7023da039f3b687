"""A whole study on a grid of streets, 1 km apart, whose files a test can change."""

import json
import shutil
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import hazplan
from hazplan import sql
from tests.geodata.toy import lonlat, osm_xml
from tests.studies import write_study

SIZE = 6
SITES = {"A": (0, 0), "B": (0, 2000), "Near": (3000, 0), "Far": (2000, 3000)}


def streets(*, rows=SIZE, closed=()):
    """`Row 0` and `Column 0` meet at A. The streets named in `closed` ban dangerous goods."""
    lines = {f"Row {y}": [(x * 1000, y * 1000) for x in range(SIZE)] for y in range(rows)}
    lines |= {f"Column {x}": [(x * 1000, y * 1000) for y in range(rows)] for x in range(SIZE)}
    return [
        (points, {"highway": "secondary", "name": name} | ({"hazmat": "no"} if name in closed else {}))
        for name, points in lines.items()
    ]  # fmt: skip


def roads(**changes):
    return osm_xml(streets(**changes)).encode()


def people(each=1000, *, beyond=0):
    """Four zones that cover the grid, and one far away with the people `beyond`."""
    zones = [(x, y, each) for x in (-1000, 2500) for y in (-1000, 2500)] + [(90_000, 0, beyond)]
    corners = [(0, 0), (3500, 0), (3500, 3500), (0, 3500), (0, 0)]
    features = [
        {
            "type": "Feature",
            "properties": {"people": count},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[lonlat(x + east, y + north) for east, north in corners]],
            },
        }
        for x, y, count in zones
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def write_settings(folder, name="Grid town", **keys):
    files = {"roads": "roads.osm", "population": "people.geojson", "population_column": "people"}
    region = files | {"max_snap_m": 500, "routes": 1} | keys
    lines = [f"{key} = {json.dumps(value)}" for key, value in region.items()]
    text = "\n".join(["format = 1", f'name = "{name}"', "[region]", *lines, ""])
    (folder / "study.toml").write_text(text, "utf-8")


def write_sites(folder, **moved):
    rows = ["{},{:.7f},{:.7f}".format(name, *lonlat(*at)) for name, at in (SITES | moved).items()]
    (folder / "sites.csv").write_text("\n".join(["site,lon,lat", *rows, ""]), "utf-8")


def grid_town(folder, **keys):
    """With one burner, hauls cost 100 x 3 + 50 x 5 = 550 to Near, or 100 x 5 + 50 x 3 = 650 to Far."""
    write_study(
        folder,
        supply="site,material,tonnes / A,waste,100 / B,waste,50",
        technologies="technology,role,fixed_cost / burn,disposal,1000",
        lanes=None,
    )
    write_settings(folder, **keys)
    write_sites(folder)
    (folder / "roads.osm").write_bytes(roads())
    (folder / "people.geojson").write_bytes(people())
    return folder


@cache
def _solved_once():
    scratch = TemporaryDirectory()
    hazplan.solve(grid_town(Path(scratch.name)))
    return scratch


def solved_town(folder):
    """The study with its first snapshot, and run 1, which builds at Near."""
    return shutil.copytree(_solved_once().name, folder, dirs_exist_ok=True)


def ask(town, query, **options):
    return sql(town, query, **options).to_numpy().tolist()
