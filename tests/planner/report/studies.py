"""Small studies for the report, solved for real."""

import shapely

import hazplan
from tests.geodata.toy import layer, lonlat, osm_xml
from warehouse.connection import reading

MARKUP, JINJA, SCRIPT, FORMULA = "Ñuñoa <b>& Sons</b>", "{{7*7}}", "${x}", "=1+1"
BREAKOUT = "</script><img src=x onerror=alert(1)>`\\"
NAMES = (MARKUP, JINJA, SCRIPT, FORMULA, BREAKOUT)
BYPASS = f"Bypass {MARKUP}"
NAMED = "disclose_producers = true\n"  # so that a page has the exact amounts
TOWN_PEOPLE = 20_000

# In metres. The works and the depot send their waste east, through the town or round it.
PLACES = {
    "works": (0, 0),
    "depot": (500, 100),
    "near": (6000, 0),
    "far": (9000, 0),
    "tip": (12_000, 0),
    "isle": (9000, -3000),
}
_ROADS = (
    ("West Road", [(0, 0), (1000, 0)]),
    ("High Street", [(1000, 0), (3000, 0), (5000, 0)]),
    (BYPASS, [(1000, 0), (1000, 3000), (5000, 3000), (5000, 0)]),
    ("East Road", [(5000, 0), (6000, 0), (9000, 0), (12_000, 0)]),
    ("Mill Lane", [(3000, 0), (3000, -4000)]),
    ("Mill Lane", [(12_000, 0), (12_000, 3000)]),
    ("Quay", [(3000, -4000), (9000, -4000), (9000, -3000)]),
)
ZONES = (
    (shapely.box(-5000, -7000, 17_000, 7000), 3080),
    (shapely.box(2000, -500, 4000, 500), TOWN_PEOPLE),
    (shapely.box(6900, 900, 7100, 1100), 3000),
)


def write(folder, settings, **tables):
    """Each table is a list of its lines."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "study.toml").write_text(f"format = 1\n{settings}", "utf-8")
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n", "utf-8")
    return folder


def valley(folder):
    """A region with two periods, two futures, a store, a rule, a ferry and awkward names."""
    names = dict(zip(PLACES, (MARKUP, "", JINJA, BREAKOUT, FORMULA, "{=2+2}"), strict=True))
    write(
        folder,
        f"name = '{MARKUP} {JINJA} {SCRIPT}'\nperiods = 2\n{NAMED}[region]\nroads = 'roads.osm'\n"
        f"roads_credit = 'Surveyed by {MARKUP}'\n"
        "population = 'people.geojson'\npopulation_column = 'people'\n",
        sites=[
            "site,name,lon,lat",
            *(f"{s},{names[s]},{','.join(map(str, lonlat(*xy)))}" for s, xy in PLACES.items()),
        ],
        materials=["material,haul_cost,hazard,payload_t", f"{SCRIPT},2,3,10", f"{FORMULA},1,1,25"],
        supply=[
            "site,material,period,tonnes",
            f"works,{SCRIPT},1,600",
            f"works,{SCRIPT},2,200",
            f"depot,{SCRIPT},,100",
            f"isle,{FORMULA},,50",
        ],
        technologies=[
            "technology,role,capacity,fixed_cost,cost",
            f"{JINJA},treatment,1000,5000,10",
            "<r>pit</r>,disposal,,1000,2",
        ],
        facilities=["site,technology", f"near,{JINJA}", f"far,{JINJA}", "tip,<r>pit</r>"],
        recipes=[
            "technology,input,output,yield",
            f"{JINJA},{SCRIPT},{FORMULA},0.25",
            f"<r>pit</r>,{FORMULA},,",
        ],
        lanes=["from,to,route,km,people", "isle,tip,ferry,5,40"],
        storage=["site,material,capacity,cost", f"works,{SCRIPT},500,4"],
        rules=["rule,what,technology,max", f"@limit {MARKUP},processed,{JINJA},750"],
        scenarios=["scenario,probability,supply_factor", "-calm,0.75,1", f"+{SCRIPT},0.25,1.2"],
    )
    ways = [(points, {"highway": "secondary", "name": name}) for name, points in _ROADS]
    (folder / "roads.osm").write_text(osm_xml(ways), "utf-8")
    shapes, people = zip(*ZONES, strict=True)
    (folder / "people.geojson").write_text(layer(shapes, people=people).to_json(), "utf-8")
    return folder


def market(folder):
    """Three objectives and no coordinates. Sales make its cost negative, and some come late."""
    return write(
        folder,
        f"{NAMED}objectives = ['cost', 'co2', 'nuisance']\nperiods = 2\n",
        sites=["site,neighbours", "yard,", "a,90", "b,10", "c,50", "d,30", "mill,"],
        materials=["material,haul_cost,haul_co2", "scrap,1,1", "metal,1,1"],
        supply=["site,material,tonnes", "yard,scrap,100"],
        technologies=["technology,role,nuisance,env_cost", "smelter,recycling,1,2"],
        facilities=[
            "site,technology,fixed_cost,co2",
            *(f"{s},smelter,{rest}" for s, rest in _SMELTERS.items()),
        ],
        recipes=["technology,input,output,yield", "smelter,scrap,metal,0.8"],
        lanes=["from,to,km", *(f"{p},2" for s in _SMELTERS for p in (f"yard,{s}", f"{s},mill"))],
        markets=[
            "site,material,direction,min,max,price",
            "mill,metal,sell,100,100,50",
            "mill,metal,buy,,5,1",
        ],
        storage=["site,material,shortage_cost", "mill,metal,3"],
    )


_SMELTERS = {"a": "100,9", "b": "900,8", "c": "800,1", "d": "400,4"}


def solved(study, **options):
    """The results folder of a study's front."""
    hazplan.front(study, **options)
    return study / "results"


def sql(results, query, *parameters):
    with reading(results) as con:
        return con.execute(query, parameters).fetchall()


def village(folder, *, land=None, twin=False, pupils=0):
    """A trunk road of 10 km passes a village of 700, and a lane of 16 km goes round it.

    With `twin`, the road ends as a byroad past another village, and there is no lane.
    """
    ends = {"works": (0, 0), "tip": (10_000, 0)}
    keys = "[[region.places]]\nfile = 'schools.csv'\nkind = 'school'\npeople_column = 'pupils'\n"
    write(
        folder,
        f"{NAMED}currency = 'EUR'\nperiod_name = 'year'\n[region]\nroads = 'roads.osm'\n"
        "population = 'people.geojson'\npopulation_column = 'people'\nsite_radius_m = 100\n"
        f"max_detour = 3\n{keys if pupils else ''}",
        sites=[
            "site,name,lon,lat",
            *(
                f"{site},{name},{','.join(map(str, lonlat(*xy)))}"
                for (site, xy), name in zip(ends.items(), ("Works", "Old Quarry"), strict=True)
            ),
        ],
        materials=[
            "material,haul_cost,payload_t,band_m,release_rate",
            "acid,1,10,,50",
            "ash,1,20,200,20",
        ],
        supply=["site,material,tonnes", "works,acid,1000", "works,ash,800"],
        technologies=["technology,role", "landfill,disposal"],
        facilities=["site,technology", "tip,landfill"],
        recipes=["technology,input", "landfill,acid", "landfill,ash"],
    )
    (folder / "schools.csv").write_text(
        f"lon,lat,pupils\n{','.join(map(str, lonlat(2000, 100)))},{pupils}\n"
    )
    main = {"highway": "trunk", "name": "Main Street"}
    marks = {
        (2000, 100): {"amenity": "school", "name": MARKUP},
        (2000, 9000): {"amenity": "school"},
        (5000, -600): {"amenity": "hospital", "name": "General"},
        (5000, 480): {"place": "city", "name": "Ayton"},
        (5200, 480): {"place": "city", "name": BREAKOUT},
    }
    ways = [
        ([(0, 0), (6500, 0)], main),
        ([(6500, 0), (10_000, 0)], main | ({"highway": "tertiary"} if twin else {})),
        ([(3000, -1000), (3000, 1000)], {"waterway": "river", "name": "Wye"}),
        ([(-9000, -1500), (19_000, -1500)], {"natural": "coastline"}),
        (list(marks), {"barrier": "fence"}),
        *[([(0, 0), (0, 3000), (10_000, 3000), (10_000, 0)], {"highway": "secondary"})]
        * (not twin),
    ]
    xml = osm_xml(ways, marks).replace("<node", '<meta osm_base="2018-08-27T20:14:02Z"/><node', 1)
    (folder / "roads.osm").write_text(xml, "utf-8")
    zones = [(land or shapely.box(-4000, -5000, 14_000, 7000), 0), (shapely.Point(5000, 480), 700)]
    shapes, people = zip(*zones, *[(shapely.Point(8500, 480), 700)] * twin, strict=True)
    (folder / "people.geojson").write_text(layer(shapes, people=people).to_json(), "utf-8")
    return folder
