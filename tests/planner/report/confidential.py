"""A region whose producers have names and amounts that could be in a page for no other reason."""

import json
import re

import shapely

import hazplan
from tests.geodata.toy import layer, lonlat, osm_xml
from tests.planner.report.studies import write
from tests.screening import save

# Each has its id, name, metres east and north, material and tonnes.
PRODUCERS = (
    ("OHD9817", "Zyxorb Plating", (0, 0), "acid", 1357.91),
    ("A", "Quibbleton Dyes", (500, 700), "acid", 2468.13),
    ("12", "Vexmoor Clinic", (2000, 100), "acid", 863.7),
    ("road", "Wrenlow Tannery", (800, -300), "sludge", 4173.0),
    ("REG-4471", "Yarrowmere Resins", (3000, -2500), "acid", 739.4),
)
HOST = ("kiln", "Northgate Kiln", (9000, 0), "acid", 1593.3)
FORMER = ("GONE-77", "Jessop Galvanic", (1000, 1500), "acid", 6283.5)
FOLDER = "Client Umbrex/j doe"
_FACILITIES = {"near": ("Near Meadow", (6000, 0)), "tip": ("Old Tip", (12_000, 0))}
_SETTINGS = """\
currency = "EUR"
period_name = "year"
[[registers]]
file = '{data}/register.csv'
site = "id"
name = "firm"
lon = "lon"
lat = "lat"
amount = "amount"
unit = "tonne"
material = "acid"
where = {{ id = ["REG-4471"] }}
[region]
roads = '{data}/roads.osm'
population = '../{folder}/people.geojson'
population_column = "people"
max_snap_m = 3000
[districts]
file = '{data}/wards.geojson'
name_column = "name"
[screening]
technologies = ["burn"]
proposals = 1
[[screening.exclude]]
file = '{data}/pond.geojson'
setback_m = 100
credit = "The pond survey"
"""


def write_confidential(root, producers):
    data = root / FOLDER
    data.mkdir(parents=True, exist_ok=True)
    ways = [
        ([(0, 0), (1000, 0), (2000, 100), (5000, 0), (6000, 0), (9000, 0), (12_000, 0)], "High St"),
        ([(1000, 0), (1000, 3000), (5000, 3000), (5000, 0)], "Bypass"),
    ]
    clinic = {(2000, 100): {"amenity": "hospital", "name": "Vexmoor Clinic"}}
    roads = [(points, {"highway": "secondary", "name": name}) for points, name in ways]
    (data / "roads.osm").write_text(osm_xml(roads, clinic), "utf-8")
    zones = [shapely.box(-3000, -4000, 15_000, 5000), shapely.box(2500, -500, 4500, 500)]
    (data / "people.geojson").write_text(layer(zones, people=[3000, 20_000]).to_json(), "utf-8")
    wards = [shapely.box(x, -4000, x + 3500, 5000) for x in range(-3000, 11_000, 3500)]
    save(data / "wards.geojson", wards, name=["West", "Town", "Mid", "East"])
    save(data / "pond.geojson", [shapely.box(450, 650, 550, 750)])
    *listed, (site, name, place, _, tonnes) = producers
    (data / "register.csv").write_text(
        f"id,firm,lon,lat,amount\n{site},{name},{_at(place)},{tonnes}\nX,Y,{_at(place)},\n"
    )
    return write(
        root / "study",
        _SETTINGS.format(data=data, folder=FOLDER),
        sites=[
            "site,name,lon,lat",
            *(f"{site},{name},{_at(place)}" for site, name, place, *_ in listed),
            *(f"{site},{name},{_at(place)}" for site, (name, place) in _FACILITIES.items()),
        ],
        supply=["site,material,tonnes", *(f"{p[0]},{p[3]},{p[4]}" for p in listed)],
        materials=[
            "material,haul_cost,hazard,release_rate",
            "acid,1,3,50",
            "sludge,1,1,",
            "ash,1,1,",
        ],
        technologies=[
            "technology,role,fixed_cost,cost",
            "burn,treatment,5000,10",
            "pit,disposal,,2",
        ],
        facilities=[
            "site,technology,status,capacity",
            *("kiln,burn,open,3000", "near,burn,,", "A,burn,,", "tip,pit,open,"),
        ],
        recipes=[
            "technology,input,output,yield",
            "burn,acid,ash,0.25",
            "pit,ash,,",
            "pit,sludge,,",
        ],
        rules=[
            "rule,what,site,min",
            "ZX permit,shipped,OHD9817,1357.91",
            "As agreed with quibbleton dyes,processed,,1",
        ],
        vehicles=["vehicle,capacity_t,km_cost", "truck,20,1"],
    )


def ask_everything(root):
    """The study, whose run 2 is a front with every kind of analysis. Run 1 had another producer."""
    earlier = [(*p[:4], p[4] + 100) if p[0] == "12" else p for p in PRODUCERS]
    hazplan.solve(write_confidential(root, [FORMER, HOST, *earlier]))
    study = write_confidential(root, [HOST, *PRODUCERS])
    hazplan.screen(study)
    hazplan.front(study, points=3)
    hazplan.explain(study, alternatives=1)
    hazplan.baseline(study)
    hazplan.robustness(study, draws=2)
    hazplan.sweep(study, "supply.tonnes", values=[1000, 1357.91], where={"site": "OHD9817"})
    hazplan.sweep(study, "rules.min", factors=[0.5, 1], where={"rule": "ZX permit"})
    hazplan.sweep(study, "sites.fixed_cost", values=[0, 9], where={"name": "Wrenlow Tannery"})
    hazplan.compare(study, 1, 2)
    hazplan.burden(study)
    hazplan.tours(study, time_limit_s=20)
    return study


def set_key(study, line):
    """Put a line at the top of `study.toml`, in place of any with its key."""
    file, key = study / "study.toml", line.partition(" ")[0]
    text = re.sub(
        rf"\A(.*\n)*?{key} = .*\n",
        lambda m: m[0].rpartition(f"{key} =")[0],
        file.read_text("utf-8"),
    )
    file.write_text(f"{line}\n{text}", "utf-8")


def own_text(page):
    """A page without the libraries and the drawings' coordinates, whose numbers mean nothing."""
    page = re.sub(r"<script>.*?</script>|<style>.*?</style>", "", page, flags=re.DOTALL)
    page = re.sub(r' (d|points|style|viewBox)="[^"]*"', "", page)
    page = re.sub(r'"fragments":\[[\d,\[\]]*\]', '"fragments":[]', page)  # the pieces' numbers
    return re.sub(r'"lines":\[[-\d,\[\]]*\]', '"lines":[]', page)


def script_data(page):
    return json.loads(re.search(r'id="report-data">(.*?)</script>', page, re.DOTALL)[1])


def numbers_in(page):
    found = re.findall(r"(?<![\w.#-])\d+(?:,\d{3}(?!\d))*(?:\.\d+)?", own_text(page))
    return {float(text.replace(",", "")) for text in found}


def _at(place):
    return ",".join(map(str, lonlat(*place)))
