"""A town with twelve zones and several ways through it, and its risk by plain overlay."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from flows.steps.stored_results import load_stored_plan
from tests.geodata.toy import METRES, in_metres, layer, lonlat, osm_xml
from tests.planner.report.studies import BREAKOUT, JINJA, write
from tests.studies import project_in
from warehouse.connection import reading
from warehouse.queries import region

BAND_M, RADIUS_M = 600, 1200
EVEN = "{ country_crash_rate = 0.684, town_crash_rate = 0.684 }"
SLIPPERY = shapely.box(500, -300, 1500, 300)
PLACES = {
    "works": (150, 40),
    "depot": (30, 2700),
    "near": (5600, 50),
    "far": (7300, 4040),
    "tip": (7400, 3960),
    "isle": (4000, -1500),
}
ZONES = gpd.GeoDataFrame(
    {
        "people": [2000, 3000, 1500, 30_000, 4000, 2500, 9000, 6000, 1000, 2000, 5000, 7000],
        "old": [200, 900, 0, 15_000, 400, 500, 900, 600, 500, 100, 2500, 700],
        "old_pct": [10, 30, 0, 50, 10, 20, 10, 10, 50, 5, 50, 10],
        "decile": [10, 9, 1] * 4,
        "ward": ["West"] * 3 + ["Centre"] * 6 + ["East"] * 3,
    },
    geometry=[
        shapely.box(x, y, x + 2700, y + 2400)
        for x in range(-1400, 9400, 2700)
        for y in range(-1700, 5500, 2400)
    ],
    crs=METRES,
)
# The village lies within the first, the second has two parts, and the north-east is in none.
DISTRICTS = gpd.GeoDataFrame(
    {
        "code": ["01", "02", "03", "04"],
        "title": [BREAKOUT, "Twin", "Twin", JINJA],
        "census": [1000, 4000, 4000, 500],
        "poor": [100, 2000, 1000, 500],
    },
    geometry=[
        shapely.Polygon([(-2000, -2000), (4500, -2000), (3000, 6000), (-2000, 6000)]),
        shapely.Polygon([(4500, -2000), (10_000, -2000), (10_000, 1500), (3843.75, 1500)]),
        shapely.box(4000, 3000, 6500, 6000),
        shapely.Point(2300, 200).buffer(700),
    ],
    crs=METRES,
)


def town(folder, districts=None, *, region_keys="population = 'people.gpkg'", **tables):
    """Two periods, two futures, a ferry, a store, a market, a locality layer and given people."""
    given = {"far": "900,2"}
    defaults = {
        "sites": [
            "site,lon,lat,people,locality",
            *(
                f"{s},{','.join(map(str, lonlat(*xy)))},{given.get(s, ',')}"
                for s, xy in PLACES.items()
            ),
        ],
        "materials": ["material,haul_cost,hazard", "acid,2,3", "ash,1,1", "oil,1,2"],
        "supply": [
            "site,material,period,tonnes",
            *(
                "works,acid,1,600",
                "works,acid,2,200",
                "depot,acid,,100",
                "isle,ash,,50",
                "depot,oil,,9",
            ),
        ],
        "technologies": [
            "technology,role,capacity,fixed_cost,cost",
            *("burn,treatment,300,500,10", "pit,disposal,,100,2"),
        ],
        "facilities": ["site,technology,max_modules", "near,burn,3", "far,burn,3", "tip,pit,"],
        "recipes": ["technology,input,output,yield", "burn,acid,ash,0.25", "pit,ash,,"],
        "lanes": ["from,to,route,km,people", "isle,tip,ferry,5,40"],
        "storage": ["site,material,cost,risk", "works,acid,0.1,7"],
        "markets": ["site,material,direction,price,risk", "depot,oil,sell,1,5"],
        "scenarios": ["scenario,probability,supply_factor", "calm,0.75,1", "busy,0.25,1.2"],
    }
    settings = (
        f"periods = 2\nroad_probability = 0.5\n[region]\nroads = 'roads.osm'\n{region_keys}\n"
        f"band_m = {BAND_M}\nsite_radius_m = {RADIUS_M}\nlocality = 'locality.geojson'\n"
        f"road_classes = {{ secondary = {EVEN}, unclassified = {EVEN} }}\n"
    )
    if "people.tif" not in region_keys:
        settings += "population_column = 'people'\n"
    write(folder, settings, **(defaults | tables))
    xs, ys = range(0, 8001, 2000), range(0, 4001, 2000)
    streets = [[(x, y) for x in xs] for y in ys] + [[(x, y) for y in ys] for x in xs]
    ways = [
        (points, {"highway": "secondary", "name": f"Street {n}"})
        for n, points in enumerate(streets)
    ]
    (folder / "roads.osm").write_text(osm_xml(ways), "utf-8")
    slippery = layer([SLIPPERY], locality=[1.5])
    (folder / "locality.geojson").write_text(slippery.to_json(), "utf-8")
    ZONES.to_crs(3035).to_file(folder / "people.gpkg")
    DISTRICTS.to_crs(25832).to_file(folder / "districts.gpkg")
    return set_districts(folder, districts)


def set_districts(folder, keys):
    path = folder / "study.toml"
    text = path.read_text("utf-8").partition("[districts]")[0]
    path.write_text(text if keys is None else f"{text}[districts]\n{keys}\n", "utf-8")
    return folder


def town_factors(points, residents):
    """Every road of the town is as safe as a country motorway, but one stretch is slippery."""
    return np.where(shapely.contains(SLIPPERY, points), 1.5, 1)


def overlay(results, run_id, districts, zones=ZONES, *, metres=in_metres, factors=town_factors):
    """The `lane_risk`, `site_risk` and `residents` of each of some shapes, by exact circles."""
    stored = load_stored_plan(project_in(results), run_id)
    (plan,), settings = stored.run.plans, stored.study.settings.region
    chance = dict(
        zip(stored.study.scenarios["scenario"], stored.study.scenarios["probability"], strict=True)
    )
    shapes, people = zones.geometry.to_numpy(), zones["people"].to_numpy(float)
    is_points = not shapely.area(shapes).any()
    size = (lambda g: 1.0 * ~shapely.is_empty(g)) if is_points else shapely.area
    density = people / size(shapes)
    district, zone = shapely.STRtree(shapes).query(np.array(districts), "intersects")
    cells = shapely.intersection(np.array(districts)[district], shapes[zone])

    def people_in(pieces, per_size, points, radius_m):
        """Every point, piece and the people of the one within the radius of the other."""
        discs = shapely.buffer(points, radius_m * 1.0008, quad_segs=16)  # Of a circle's area
        point, piece = shapely.STRtree(pieces).query(discs, "intersects")
        return (
            point,
            piece,
            size(shapely.intersection(discs[point], pieces[piece])) * per_size[piece],
        )

    def spread(points, weights, radius_m, risk):
        point, _, everyone = people_in(shapes, density, points, radius_m)
        total = everyone @ weights[point]
        point, cell, near = people_in(cells, density[zone], points, radius_m)
        return (
            risk * np.bincount(district[cell], near * weights[point], len(districts)) / (total or 1)
        )

    def along(line, risk):
        count = int(line.length / 50) + 1
        points = shapely.line_interpolate_point(
            line, (np.arange(count) + 0.5) / count, normalized=True
        )
        point, _, residents = people_in(shapes, density, points, 800)
        return spread(
            points, factors(points, np.bincount(point, residents, count)), settings.band_m, risk
        )

    def expected(rows, *key):
        risk = rows["risk"] * rows["scenario"].map(chance).fillna(1).astype(float)
        return risk.groupby([rows[name] for name in key]).sum().rename("risk").reset_index()

    hauls = expected(plan.shipments, "from", "to", "route", "material")
    with reading(results) as con:
        hauls["line"] = region.read_route_lines(con, stored.inputs.snapshot_id, hauls)
    places = stored.study.sites.set_index("site")[["lon", "lat"]]
    return pd.DataFrame(
        {
            "residents": np.bincount(district, size(cells) * density[zone], len(districts)),
            "lane_risk": sum(
                along(metres(row.line), row.risk) for row in hauls.dropna().itertuples()
            ),
            "site_risk": sum(
                spread(
                    metres(shapely.points([places.loc[site]])),
                    np.ones(1),
                    settings.site_radius_m,
                    risk,
                )
                for site, risk in expected(plan.processing, "site").to_numpy()
            ),
        }
    )
