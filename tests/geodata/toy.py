"""Tiny regions drawn in metres east and north of one spot, and saved as real files."""

import itertools
from dataclasses import dataclass, field
from pathlib import Path
from xml.sax.saxutils import quoteattr

import geopandas as gpd
import pandas as pd
import pyproj
import shapely

from flows.steps.region.refresh import refresh
from flows.steps.region.request import HAUL_COLUMNS, RailRequest, RegionRequest
from geodata.region.settings import Rail, Region
from planner.study.study import TableNames
from tests.studies import project_in
from warehouse.connection import reading
from warehouse.queries import region

METRES = "+proj=aeqd +lon_0=8.5 +lat_0=49.5 +ellps=WGS84"
lonlat = pyproj.Transformer.from_crs(METRES, 4326, always_xy=True).transform
_metres = pyproj.Transformer.from_crs(4326, METRES, always_xy=True).transform


def in_metres(shape):
    return shapely.transform(shape, _metres, interleaved=False)


def layer(shapes, **columns):
    """Shapes in metres as a WGS84 layer."""
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs=METRES).to_crs(4326)


def osm_xml(ways, node_tags=None, *, first_id=1, restrictions=()):
    """Ways, each a list of points and a dict of tags. They meet where they share a point.

    A restriction is a list of members from first to last, each a way's id or a point, and its tags.
    """

    def tags_xml(tags):
        return "".join(f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in tags.items())

    points = dict.fromkeys(point for points, _ in ways for point in points)
    ids = dict(zip(points, itertools.count(first_id)))
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">']
    for point, number in ids.items():
        lon, lat = lonlat(*point)
        tags = tags_xml((node_tags or {}).get(point, {}))
        lines.append(f'<node id="{number}" lon="{lon:.7f}" lat="{lat:.7f}">{tags}</node>')
    for number, (points, tags) in enumerate(ways, start=first_id):
        nodes = "".join(f'<nd ref="{ids[point]}"/>' for point in points)
        lines.append(f'<way id="{number}">{nodes}{tags_xml(tags)}</way>')
    for number, (members, tags) in enumerate(restrictions, start=1):
        roles = ["from", *["via"] * (len(members) - 2), "to"]
        refs = (f'"node" ref="{ids[m]}"' if m in ids else f'"way" ref="{m}"' for m in members)
        listed = "".join(f'<member type={m} role="{r}"/>' for m, r in zip(refs, roles, strict=True))
        lines.append(f'<relation id="{number}">{listed}{tags_xml(tags)}</relation>')
    return "\n".join([*lines, "</osm>"])


def _with_colons(tags):
    """In a tag's name, `__` stands for a colon."""
    return {key.replace("__", ":"): value for key, value in tags.items()}


@dataclass
class Toy:
    """A study's region. Until `town` is called, one person lives on each km² of it."""

    folder: Path
    ways: list = field(default_factory=list)
    restrictions: list = field(default_factory=list)
    node_tags: dict = field(default_factory=dict)
    zones: list = field(default_factory=lambda: [(shapely.box(-5e3, -5e3, 15e3, 5e3), 200)])
    sites: dict = field(default_factory=dict)
    hauls: list = field(default_factory=list)
    stations: dict = field(default_factory=dict)
    rail: dict = field(default_factory=lambda: {"haul_cost": 0.04, "payload_t": 80, "factor": 0.5})
    snapshot_id: str = ""

    @property
    def results(self):
        return self.folder / "results"

    def road(self, *points, **tags):
        """Add a road, and return its id."""
        return self.way(*points, **{"highway": "secondary"} | tags)

    def track(self, *points, **tags):
        return self.way(*points, **{"railway": "rail"} | tags)

    def way(self, *points, **tags):
        self.ways.append((points, _with_colons(tags)))
        return len(self.ways)

    def restrict(self, *members, **tags):
        self.restrictions.append((members, {"type": "restriction"} | _with_colons(tags)))

    def town(self, west, south, east, north, people):
        town = shapely.box(west, south, east, north)
        if self.zones and self.zones[0][0].contains(town):
            self.zones[0] = self.zones[0][0].difference(town), self.zones[0][1]
        self.zones.append((town, people))

    def haul(
        self, start, end, material="acid", dangerous=True, tunnel_code="", load="", band_m=None
    ):
        self.hauls.append((start, end, material, dangerous, tunnel_code, load, band_m))

    def request(self, **keys):
        xml = osm_xml(self.ways, self.node_tags, restrictions=self.restrictions)
        (self.folder / "roads.osm").write_text(xml, "utf-8")
        shapes, people = zip(*self.zones, strict=True)
        (self.folder / "people.geojson").write_text(layer(shapes, people=people).to_json())
        if not keys.keys() & {"place", "bbox"}:
            keys = {"roads": "roads.osm"} | keys
        if "us_census" not in keys:
            keys = {"population": "people.geojson", "population_column": "people"} | keys
        sites = pd.DataFrame(
            [(name, *lonlat(*point)) for name, point in self.sites.items()],
            columns=["site", "lon", "lat"],
            index=range(2, len(self.sites) + 2),
        )
        hauls = pd.DataFrame(self.hauls, columns=HAUL_COLUMNS)
        priced = hauls.assign(km_price=0.2, hour_price=0.0, fare_price=0.0)
        rail = RailRequest(Rail(**self.rail), self.stations, priced) if self.stations else None
        return RegionRequest(self.folder, Region(**keys), sites, TableNames(), hauls, rail=rail)

    def refresh(self, *, download=False, **keys):
        """The lanes, with each one's `line` in metres."""
        self.snapshot_id = refresh(
            project_in(self.results), self.request(**keys), download=download
        )
        with reading(self.results) as con:
            lanes = region.read_lanes(con, self.snapshot_id)
            lines = region.read_route_lines(con, self.snapshot_id, lanes)
        return lanes.assign(line=lines.map(in_metres))

    def km(self, *, download=False, **keys):
        """The first route's length for each pair, such as `AB`, and any material after it."""
        self.snapshot_id = refresh(
            project_in(self.results), self.request(**keys), download=download
        )
        lanes = self.read(region.read_lanes).query("route in ['shortest', 'main']")
        names = (lanes["from"] + lanes["to"] + " " + lanes["material"]).str.strip()
        return dict(zip(names, lanes["km"].round(2), strict=True))

    def rail_km(self, **keys):
        """The length by rail of each pair that has such a route, named as by `km`."""
        self.km(**keys)
        lanes = self.read(region.read_lanes).query("mode == 'rail'")
        names = (lanes["from"] + lanes["to"] + " " + lanes["material"]).str.strip()
        return dict(zip(names, lanes["km"].round(2), strict=True))

    def read(self, reader):
        with reading(self.results) as con:
            return reader(con, self.snapshot_id)

    def notes(self, level="warning"):
        notes = self.read(region.read_notes)
        return "\n".join(notes["text"][notes["level"] == level])

    def sql(self, query, *parameters):
        with reading(self.results) as con:
            return con.execute(query, parameters).fetchall()


def bypass(folder, **direct_tags):
    """From A to B it is 6 km through the middle road, which has the tags, or 10 km round it."""
    toy = Toy(folder, sites={"A": (0, 0), "B": (6000, 0)})
    toy.road((0, 0), (1000, 0))
    toy.road((1000, 0), (3000, 0), (5000, 0), **direct_tags)
    toy.road((5000, 0), (6000, 0))
    toy.road((1000, 0), (1000, 2000), (5000, 2000), (5000, 0), name="Bypass")
    toy.haul("A", "B")
    return toy
