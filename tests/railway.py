"""Two studies with a railway that are small enough to work out on paper."""

import shapely

from tests.geodata.toy import layer, lonlat, osm_xml
from tests.studies import write_study

RAIL = "[rail]\nhaul_cost = 0.1\ntransload_cost = 1\npayload_t = 80\nfactor = 0.5\n"
SITES = {
    "A": (0, 0, ""),
    "Small": (3000, 0, ""),
    "B": (10_000, 3000, "siding"),
    "W": (-1000, 3000, "terminal"),
    "E": (6000, 3000, "terminal"),
}
TABLES = {
    "materials": "material,haul_cost,payload_t,release_rate / waste,1,10,5",
    "supply": "site,material,tonnes / A,waste,100 / Small,waste,10",
    "facilities": "site,technology,status / B,burn,open",
}


def listed(folder, toml=RAIL, **tables):
    """A tonne from A costs 13 by road, 6.5 through the terminal W, and 10.4 through E.

    Small cannot fill a wagon, so its 10 t go 10 km by road. The plan costs 750.
    """
    lanes = [
        "from,to,route,mode,km,truck_km,transloads,from_terminal",
        "A,B,,,13,,,",
        "A,B,west,rail,19,4,1,W",
        "A,B,east,rail,13,9,1,E",
        "Small,B,,,10,,,",
        "Small,B,,rail,10,,,",
    ]
    places = ("{},{:.7f},{:.7f},{}".format(n, *lonlat(x, y), r) for n, (x, y, r) in SITES.items())
    usual = {"sites": " / ".join(["site,lon,lat,rail", *places]), "lanes": " / ".join(lanes)}
    return write_study(folder, f'objectives = ["cost"]\n{toml}', **TABLES | usual | tables)


def mapped(folder, *, has_bypass=True, top="", tracks=None, homes=(), **tables):
    """The same on a map. The road to W has a bridge, and a bypass that is 2 km longer.

    500 people live beside the track alone, by a school, and 70 live near W but by no route.
    `tracks` replace the one line, and `homes` are further places and people.
    """
    road = {"highway": "secondary"}
    ways = [
        ([(0, 0), (-1000, 0), (-1000, 1000)], road | {"name": "West Road"}),
        ([(-1000, 1000), (-1000, 2000)], road | {"name": "West Road", "bridge": "yes"}),
        ([(-1000, 2000), (-1000, 3000)], road | {"name": "West Road"}),
        ([(0, 0), (6000, 0), (10_000, 0), (10_000, 3000)], road | {"name": "Main Road"}),
        ([(6000, 0), (6000, 3000)], road),
    ]
    line = [(-1000, 3000), (-1000, 5000), (6000, 5000), (6000, 3000), (10_000, 3000)]
    ways += tracks or [(line, {"railway": "rail", "name": "North Line"})]
    if has_bypass:
        ways.append(([(-1000, 1000), (0, 1000), (0, 2000), (-1000, 2000)], road | {"name": "Loop"}))
    region = """
[region]
roads = "roads.osm"
population = "people.geojson"
population_column = "people"
population_points = "addresses"
outside_people_per_km2 = 0
[[region.places]]
file = "schools.geojson"
kind = "school"
"""
    listed(folder, top + RAIL + region, lanes=None, **tables)
    (folder / "roads.osm").write_text(osm_xml(ways))
    places, people = zip(((2000, 5100), 500), ((-2500, 3000), 70), *homes, strict=True)
    (folder / "people.geojson").write_text(layer(shapely.points(places), people=people).to_json())
    schools = [shapely.Point(2000, 5200), shapely.Point(-500, -300), shapely.Point(-2500, 3100)]
    names = ["Trackside", "Roadside", "Yardside"]
    (folder / "schools.geojson").write_text(layer(schools, name=names).to_json())
    return folder
