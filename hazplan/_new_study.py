"""A first study for a place, with its user's facts left blank and every sample marked as one."""

import json
import re
import unicodedata
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from geodata.errors import InputError, Problem
from geodata.inputs.csv_files import read_text_table
from geodata.messages import listing, suggest
from geodata.region.settings import state_code
from hazplan._examples import EXAMPLES_FOLDER, example_names
from planner.study import sample_figures
from planner.study.columns import TABLES
from planner.study.settings import FILE_NAME
from planner.study.table_files import WORKBOOK
from planner.study.table_parsing import header_keys
from planner.study.workbook_template import write_workbook

_SETTINGS = """\
# A siting study. Units: tonnes, km, one currency, kg CO2; amounts are per year.
#
# To do. `hazplan check FOLDER` lists what is left of the first three, and needs no network.
#   1. Say below where people live.
#   2. sites.csv: give each site its lon and lat. Add or remove rows as you need.
#   3. supply.csv: give the tonnes of waste that arise at each source.
#   4. materials.csv, technologies.csv and recipes.csv hold invented SAMPLE figures, so that you can
#      try the study at once. Every result says so until you replace them with your own, or confirm
#      them in sample-figures.toml. facilities.csv says which technology may stand at which site.
# Then `hazplan run FOLDER` finds the plans and writes FOLDER/results/report.html.

format = 1
name = {place}
objectives = ["cost", "risk"]  # in order; of: cost, risk, co2, env_cost, nuisance, crashes
period_name = "year"  # what the tonnes in supply.csv are per
# currency = "EUR"
# The report withholds producers' names and exact tonnes. If you may publish them, remove this #:
# disclose_producers = true

[region]
# The first run looks this name up in OpenStreetMap and downloads its roads. It has not been looked
# up yet. It must have an outline there, as a town, county or state has, and hold all your sites.
place = {place}
# In place of `place`, a file works without a network: roads = "roads.osm.pbf"
# For a whole state, main roads are far quicker. Raise max_snap_m below to reach them.
# road_filter = '["highway"~"motorway|trunk|primary"]'

# People: a file or URL of polygons or points (GeoPackage, shapefile, GeoJSON, CSV with lon and
# lat), and its column with the number of people. A raster of people per cell needs no column.
population = "FILL IN a population file, or use us_census"
population_column = "FILL IN"
# In the United States, delete those two lines and use the census, which is downloaded.
# "block_group_centres" is small and coarse; "blocks" is exact, and can be hundreds of MB.
# us_census = {{ state = "{state}", year = 2020, level = "block_group_centres" }}

# ferries = true   # if a site is on an island

# These are hazplan's defaults, not regulations. Remove a # to change one.
# band_m = 800            # people this far from a route are exposed
# site_radius_m = 2000    # people this far from a site are exposed
# max_snap_m = 2000       # a site farther than this from a usable road is an error
# vehicle_weight_t = 40   # roads with a lower limit are closed to the truck

# Where could a new site go? With these rules, `hazplan screen FOLDER` tests the candidates and
# proposes others. The figures are SAMPLES: take yours from the regulations that apply.
# [screening]
# technologies = ["landfill"]
# min_area_ha = 20
# max_road_m = 1000
#
# [[screening.exclude]]
# name = "Homes"
# population = true
# min_people_per_km2 = 200
# setback_m = 500
#
# [[screening.exclude]]
# name = "Water"
# file = "water.gpkg"
# setback_m = 300
"""
_TABLES = {
    "sites.csv": """\
site,name,lon,lat,notes
source 1,,,,FILL IN where waste arises: WGS84 degrees with west and south negative
source 2,,,,FILL IN where waste arises
candidate 1,,,,FILL IN where a plant could be built
candidate 2,,,,FILL IN where a plant could be built
""",
    "supply.csv": """\
site,material,tonnes,notes
source 1,waste,,FILL IN the tonnes a year
source 2,waste,,FILL IN the tonnes a year
""",
    "materials.csv": """\
material,hazard,haul_cost,notes
waste,4,6,SAMPLE figures. hazard weighs the risk on the road; haul_cost is per tonne-km
residue,1,3,SAMPLE figures
""",
    "technologies.csv": """\
technology,role,capacity,fixed_cost,cost,hazard,notes
treatment,treatment,,500000,500,3,SAMPLE figures. fixed_cost is paid once; cost is per tonne
landfill,disposal,,250000,150,1,SAMPLE figures. capacity is tonnes a year; blank is no limit
""",
    "recipes.csv": """\
technology,input,output,yield,notes
treatment,waste,residue,0.25,SAMPLE figure. yield is tonnes of output per tonne of input
landfill,residue,,,With no output the input stays here
""",
    "facilities.csv": """\
site,technology,status,notes
candidate 1,treatment,candidate,Write open for a plant that stands already
candidate 1,landfill,candidate,
candidate 2,treatment,candidate,
candidate 2,landfill,candidate,
""",
}


def write_place_study(folder: Path, place: str) -> Path:
    """Write a commented study of a place into `folder`. Nothing is downloaded or overwritten."""
    place = unicodedata.normalize("NFC", " ".join(place.split()))
    if not place or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in place):
        fix = 'Name a town, county or state, such as "Franklin County, Ohio, USA".'
        raise InputError([Problem("--place", f"{place!r} is not a place's name.", fix)])
    settings = _SETTINGS.format(place=_quoted(place), state=_us_state(place))
    files = {"study.toml": settings, **_TABLES}
    return write_new_files(Path(folder), {name: text.encode() for name, text in files.items()})


def _quoted(text: str) -> str:
    """Without control characters, a JSON string is also a TOML one."""
    return json.dumps(text, ensure_ascii=False)


def _us_state(place: str) -> str:
    """The state of a place such as `Columbus, Ohio, USA`, where the name leaves no doubt."""
    *parts, country = (part.strip() for part in place.split(","))
    if parts and country.replace(".", "").casefold() in ("us", "usa", "united states"):
        with suppress(ValueError):
            return state_code(parts[-1])
    return "FILL IN"


def require_no_tables(folder: Path) -> None:
    """Refuse a folder with a workbook or tables of the user's own, before anything is written."""
    example_names = {WORKBOOK, *(f"{name}.csv" for name in TABLES)}
    if taken := sorted(
        file.name for file in folder.glob("*") if file.name.casefold() in example_names
    ):
        message = f"It already holds {listing(taken)}."
        raise InputError([Problem(str(folder), message, "Name a new or an empty folder.")])


def move_tables_to_workbook(folder: Path) -> None:
    """Write the workbook, remove the CSV files, and mend the comments that name them."""
    files = {name: file for name in TABLES if (file := folder / f"{name}.csv").exists()}
    tables = {
        name: read_text_table(file.read_bytes(), file.name, header_keys(TABLES[name]))
        for name, file in files.items()
    }
    write_workbook(folder / WORKBOOK, tables)
    for file in files.values():
        file.unlink()
    text = f"# The tables are the sheets of {WORKBOOK}.\n"
    for line in (folder / FILE_NAME).read_text("utf-8").splitlines(keepends=True):
        for name in TABLES if line.startswith("#") else ():
            line = line.replace(f"{name}.csv", f"sheet {name}")
        text += line
    (folder / FILE_NAME).write_text(text, "utf-8", newline="\n")


_SHORT_NAMES = {
    "demo": "coquimbo",
    "yu-2016": "yu-2016-draw1",
    "hu-2002": "hu-2002-case1",
    "aluminium": "aluminium-small",
    "ortega-2009": "ortega-small",
}


# A path in `study.toml` to a file of another example, which the package holds only once.
_BORROWED = re.compile(rb'"\.\./([\w-]+)/([\w.-]+)"')


def write_example(name: str, folder: Path) -> Path:
    """Copy an example into `folder`, unless it holds a study or any file of the same name."""
    name = _SHORT_NAMES.get(name, name)
    if name not in example_names():
        message = f"There is no example '{name}'."
        raise InputError(
            [Problem("--example", message, suggest(name, [*example_names(), *_SHORT_NAMES]))]
        )
    files = {
        file.name: file.read_bytes()
        for file in (EXAMPLES_FOLDER / name).iterdir()
        if file.is_file()
    }
    for example, file in _BORROWED.findall(files["study.toml"]):
        files[file.decode()] = (EXAMPLES_FOLDER / example.decode() / file.decode()).read_bytes()
    files["study.toml"] = _BORROWED.sub(rb'"\2"', files["study.toml"])
    return write_new_files(folder, files)


def write_new_files(folder: Path, files: Mapping[str, bytes]) -> Path:
    """Write a study's files with the list of their sample figures, or none if any name is taken."""
    files = {**files, sample_figures.FILE_NAME: sample_figures.list_of_samples(files).encode()}
    present = {path.name.casefold() for path in folder.iterdir()} if folder.exists() else set()
    if taken := sorted(name for name in files if name.casefold() in present):
        message = f"It already holds {listing(taken)}."
        raise InputError([Problem(str(folder), message, "Name a new or an empty folder.")])
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as undo:  # Half a study would stand in the way of a second try.
        for name, data in files.items():
            with (folder / name).open("xb") as file:
                undo.callback((folder / name).unlink)
                file.write(data)
        undo.pop_all()
    return folder
