"""The `[region]` and `[rail]` settings: where a study's roads, tracks and people come from."""

import json
import math
import re
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from geodata.inputs import toml_sections
from geodata.inputs.toml_sections import ONE_OR_SEVERAL, STRICT, Encoding, MapLayer, Where
from geodata.inputs.url_redaction import redact_settings
from geodata.messages import closest, suggest
from geodata.roads.road_classes import RoadClass, packaged_classes
from geodata.roads.truck import Truck

_STATE_TABLE = """
01 AL Alabama; 02 AK Alaska; 04 AZ Arizona; 05 AR Arkansas; 06 CA California; 08 CO Colorado;
09 CT Connecticut; 10 DE Delaware; 11 DC District of Columbia; 12 FL Florida; 13 GA Georgia;
15 HI Hawaii; 16 ID Idaho; 17 IL Illinois; 18 IN Indiana; 19 IA Iowa; 20 KS Kansas;
21 KY Kentucky; 22 LA Louisiana; 23 ME Maine; 24 MD Maryland; 25 MA Massachusetts; 26 MI Michigan;
27 MN Minnesota; 28 MS Mississippi; 29 MO Missouri; 30 MT Montana; 31 NE Nebraska; 32 NV Nevada;
33 NH New Hampshire; 34 NJ New Jersey; 35 NM New Mexico; 36 NY New York; 37 NC North Carolina;
38 ND North Dakota; 39 OH Ohio; 40 OK Oklahoma; 41 OR Oregon; 42 PA Pennsylvania;
44 RI Rhode Island; 45 SC South Carolina; 46 SD South Dakota; 47 TN Tennessee; 48 TX Texas;
49 UT Utah; 50 VT Vermont; 51 VA Virginia; 53 WA Washington; 54 WV West Virginia; 55 WI Wisconsin;
56 WY Wyoming; 72 PR Puerto Rico
"""
_ISLAND_TABLE = """
60 AS American Samoa; 66 GU Guam; 69 MP Northern Mariana Islands; 78 VI US Virgin Islands;
78 VI Virgin Islands
"""
_STATES = [entry.strip().split(maxsplit=2) for entry in _STATE_TABLE.split(";")]
_ISLANDS = [entry.strip().split(maxsplit=2) for entry in _ISLAND_TABLE.split(";")]
FIPS_CODES = {postal: fips for fips, postal, _ in _STATES}

_OVERPASS_FILTER = re.compile(r'(\[(?:"(?:[^"\\]|\\.)*"|[^\]"])+\])+')
# A key on the left means nothing without the key on the right.
_NEEDS = {
    **dict.fromkeys(("roads_layer", "roads_sha256", "roads_credit", "oneway_column"), "roads"),
    **dict.fromkeys(("population_column", "population_layer", "population_crs"), "population"),
    **dict.fromkeys(("population_sha256", "population_where"), "population"),
    **dict.fromkeys(("population_sum_over", "population_unit"), "population"),
    "population_table": "population_id",
    "population_id": "population_table",
    "population_table_id": "population_table",
    "population_table_layer": "population_table",
    "locality_column": "locality",
    **dict.fromkeys(("ferry_fare", "ferry_wait_minutes"), "ferries"),
}


class UsCensus(BaseModel):
    """The decennial census of one or more states, downloaded from the US Census Bureau."""

    model_config = STRICT | ConfigDict(coerce_numbers_to_str=True)

    state: Annotated[tuple[str, ...], ONE_OR_SEVERAL] = Field(
        min_length=1, description="A state's name, postal code or FIPS code, or a list of them."
    )
    year: Literal[2010, 2020] = Field(description="The year of the census.")
    level: Literal["blocks", "block_group_centres"] = Field(
        "blocks", description="Block polygons, or one point per block group: small but coarse."
    )

    @field_validator("state")
    @classmethod
    def _as_postal_codes(cls, states: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted({state_code(state) for state in states}))

    @model_validator(mode="after")
    def _is_published(self) -> Self:
        if "PR" in self.state and (self.year, self.level) == (2010, "blocks"):
            raise ValueError(
                "The Census Bureau has no file of Puerto Rico's 2010 blocks with their people. "
                'Set year = 2020, or level = "block_group_centres".'
            )
        return self


class Places(MapLayer):
    """Places where people gather. They replace those of the same `kind` in the road file."""

    file: str = Field(description="A file or URL: a map layer, or a table with coordinates.")
    kind: str = Field(description="What one is, such as `school`, `hospital` or `care home`.")
    name_column: str | None = Field(None, description="Their names, if not in a column `name`.")
    people_column: str | None = Field(
        None, description="A head count, such as pupils, which is added to the people exposed."
    )


class Rail(MapLayer):
    """The railway of a study, and what hauling on it costs."""

    file: str | None = Field(
        None, description="A file or URL: OSM data, or a layer of lines. Blank: the road file."
    )
    haul_cost: float = Field(
        strict=True, description="Money per tonne-km by train, in place of the material's."
    )
    haul_co2: float | None = Field(
        None, strict=True, description="kg CO2 per tonne-km by train. Blank: the material's."
    )
    haul_env_cost: float | None = Field(
        None,
        strict=True,
        description="Environmental cost per tonne-km by train. Blank: the material's.",
    )
    transload_cost: float = Field(
        0, strict=True, description="Money per tonne, at each change between truck and wagon."
    )
    payload_t: float = Field(
        gt=0,
        strict=True,
        description="A wagon's load. A source with less in a period sends nothing by rail.",
    )
    factor: float = Field(
        ge=0, strict=True, description="The accident factor, where a country motorway has 1."
    )
    reversal_km: float = Field(
        5,
        ge=0,
        strict=True,
        description="The longest detour that a train takes to avoid turning back at a switch.",
    )
    max_snap_m: float | None = Field(
        None,
        gt=0,
        description="The farthest a siding or terminal may be from a track. Blank: the region's.",
    )


class Region(BaseModel):
    """Where roads and people come from. Paths stay as written, relative to the study's folder."""

    model_config = STRICT

    roads: str | None = Field(
        None, description="A road file or URL: OSM PBF or XML, GraphML, or a layer of lines."
    )
    place: str | None = Field(None, description="A place whose roads OSMnx downloads.")
    bbox: tuple[float, float, float, float] | None = Field(
        None, description="West, south, east and north of the roads that OSMnx downloads."
    )
    road_filter: str | None = Field(
        None, description="The Overpass filter for `place` or `bbox`. Without it: all motor roads."
    )
    roads_layer: str | None = Field(None, description="The layer, if `roads` holds several.")
    oneway_column: str | None = Field(
        None, description="The one-way column of a layer of lines, if it is not named `oneway`."
    )
    roads_sha256: str | None = Field(None, description="The checksum that `roads` must have.")
    roads_credit: str | None = Field(None, description="Whom reports credit for `roads`.")
    extra_roads: Annotated[tuple[str, ...], ONE_OR_SEVERAL] = Field(
        (), description="Files or URLs of lines to add, such as a planned road or a crossing."
    )

    population: str | None = Field(
        None, description="A population file or URL: polygons, points, CSV or a raster."
    )
    us_census: UsCensus | None = Field(
        None, description="A state and a year, in place of `population`."
    )
    population_column: str | None = Field(
        None, description="The column that holds the number of people. A raster needs none."
    )
    population_layer: str | None = Field(
        None, description="The layer, sheet, member, variable or band, if `population` has several."
    )
    population_crs: str | None = Field(
        None, description="The CRS of `population`, such as `EPSG:3035`, if it names none or errs."
    )
    population_table: str | None = Field(
        None, description="A table that holds `population_column`, joined to `population` by id."
    )
    population_table_layer: str | None = Field(
        None, description="The sheet, layer or member, if `population_table` holds several."
    )
    population_id: str | None = Field(None, description="The id column of `population`.")
    population_table_id: str | None = Field(
        None, description="The id column of `population_table`, if it is named otherwise."
    )
    population_where: Where = Field(
        None, description="For each column: the value, the values, or the `min` and `max` to keep."
    )
    population_sum_over: Annotated[tuple[str, ...], ONE_OR_SEVERAL] = Field(
        (), description="Columns, such as sex or age, over which one zone's rows are added up."
    )
    population_unit: Literal["people", "per_km2", "per_ha", "per_sq_mile", "per_m2"] | None = Field(
        None, description="What the values are. Blank: people, unless the file names a density."
    )
    population_points: Literal["centres", "addresses"] | None = Field(
        None,
        description="What its points are. The people of `centres` are spread over the land that "
        "is nearest to each. Blank: told from the points' people and spacing.",
    )
    outside_people_per_km2: float | None = Field(
        None,
        ge=0,
        le=100_000,
        strict=True,
        description="The density assumed on land beyond the layer's outer edge, and in its zones "
        "without data. Blank: the layer's mean.",
    )
    population_no_data: Annotated[tuple[float, ...], ONE_OR_SEVERAL] = Field(
        (), description="Numbers that stand for no data. Negative ones always do."
    )
    population_checked: bool = Field(
        False,
        description="Use the layer as it is, although some counts look like codes or like repeats.",
    )
    population_sha256: str | None = Field(
        None, description="The checksum that `population` must have."
    )
    population_credit: str | None = Field(None, description="Whom reports credit for the people.")
    land: Annotated[MapLayer | None, toml_sections.FILE_OR_LAYER] = Field(
        None,
        description="Where in its zone anyone can live: the land, or the built-up areas. Without "
        "`file` it is in the OSM file of the roads. Blank: within that file's coastline, if any.",
    )
    places: Annotated[tuple[Places, ...], ONE_OR_SEVERAL] = Field(
        (), description="Schools, workplaces and the like, each under its own `[[region.places]]`."
    )

    encoding: Encoding = Field(
        None, description="That of the region's tables and shapefiles, if it is not the study's."
    )

    routing: Literal["shortest", "truck"] = Field(
        "truck", description="By driving time and class of road, or with `shortest` by length."
    )
    max_detour: float = Field(
        1.75,
        ge=1,
        strict=True,
        description="An alternative takes at most this times the first route's hours, plus 10 "
        "minutes.",
    )
    road_classes: dict[str, RoadClass] = Field(
        {}, description="Changes to the speed, penalty and crash rates of classes of road."
    )
    town_people_per_km2: float = Field(
        400,
        gt=0,
        strict=True,
        description="With this density within 800 m, a road's crash rate is halfway from the "
        "country's to the town's.",
    )
    ferries: bool = Field(False, description="Whether ferries that carry the truck may be used.")
    ferry_fare: float = Field(0, ge=0, strict=True, description="Money per truck and crossing.")
    ferry_wait_minutes: float = Field(
        0, ge=0, strict=True, description="The time to wait and board, on top of the crossing's."
    )
    vehicle_weight_t: float = Field(40, gt=0, le=200, description="The laden truck's weight.")
    vehicle_rating_t: float | None = Field(
        None, gt=0, le=200, description="Its permitted weight, if that is above `vehicle_weight_t`."
    )
    vehicle_height_m: float = Field(4, gt=0, le=10, description="The truck's height.")
    vehicle_width_m: float = Field(2.55, gt=0, le=10, description="The truck's width.")
    vehicle_length_m: float = Field(16.5, gt=0, le=60, description="The truck's length.")
    axle_load_t: float = Field(10, gt=0, le=50, description="The load on its heaviest axle.")
    prefer_designated: bool = Field(
        False, description="Keep dangerous goods to signed hazmat routes where that is reasonable."
    )
    closures: Annotated[tuple[str, ...], ONE_OR_SEVERAL] = Field(
        (), description="Files or URLs of closed areas, roads and points."
    )
    locality: str | None = Field(
        None, description="A file or URL of areas or roads with a factor on the accident rate."
    )
    locality_column: str | None = Field(
        None, description="The column of that factor, if it is not named `locality`."
    )

    band_m: float = Field(800, gt=0, description="People this far from a route are exposed.")
    site_radius_m: float = Field(2000, gt=0, description="People this far from a site are exposed.")
    nuisance_radius_m: float = Field(5000, gt=0, description="How far a plant's nuisance reaches.")
    max_snap_m: float = Field(2000, gt=0, description="The farthest a site may be from a road.")
    routes: int = Field(3, ge=1, description="The most alternatives kept per pair of sites.")

    max_road_loss: float = Field(
        0.2,
        ge=0,
        le=1,
        description="A refresh that loses a larger share of road or track is held back.",
    )
    max_people_loss: float = Field(
        0.1, ge=0, le=1, description="A refresh that loses a larger share of people is held back."
    )

    def data_json(self) -> str:
        """Return the keys that shape a snapshot as JSON. Defaults are left out to keep old ids."""
        gate = {"max_road_loss", "max_people_loss"}
        given = self.model_dump(mode="json", exclude_defaults=True, exclude=gate)
        given["routing"] = self.routing  # Its default has changed.
        return json.dumps(redact_settings(given), sort_keys=True)

    def truck(self, dangerous_goods: bool = True, tunnel_code: str = "", load: str = "") -> Truck:
        """Return the study's vehicle with a given load."""
        return Truck(
            weight_t=self.vehicle_weight_t,
            rating_t=self.vehicle_rating_t or 0,
            height_m=self.vehicle_height_m,
            width_m=self.vehicle_width_m,
            length_m=self.vehicle_length_m,
            axle_load_t=self.axle_load_t,
            takes_ferries=self.ferries,
            dangerous_goods=bool(dangerous_goods),
            tunnel_code=tunnel_code,
            load=load,
        )

    @field_validator("road_classes")
    @classmethod
    def _are_classes(cls, classes: dict[str, RoadClass]) -> dict[str, RoadClass]:
        known = packaged_classes()
        if faults := [
            f"'{name}' is not a class of road. {suggest(name, known, most=len(known))}"
            for name in classes
            if name not in known
        ]:
            raise ValueError(" ".join(faults))
        for name, changes in classes.items():
            rates = changes.town_crash_rate, changes.country_crash_rate
            if rates != (None, None) and math.isnan(known[name].town_crash_rate):
                raise ValueError(f"'{name}' has the crash rates of its road. Give them there.")
            if name == "motorway" and changes.country_crash_rate == 0:
                raise ValueError("Other roads are measured by a country motorway. Give it a rate.")
        return classes

    @field_validator("bbox")
    @classmethod
    def _is_a_box(cls, bbox: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if bbox and not (-180 <= bbox[0] < bbox[2] <= 180 and -90 <= bbox[1] < bbox[3] <= 90):
            raise ValueError("This is not a box. Write [west, south, east, north] in degrees.")
        return bbox

    @field_validator("roads_sha256", "population_sha256")
    @classmethod
    def _is_a_checksum(cls, text: str | None) -> str | None:
        if text and not re.fullmatch("[0-9a-fA-F]{64}", text):
            raise ValueError("This is not a SHA-256 checksum. Write its 64 hexadecimal digits.")
        return text

    @field_validator("road_filter")
    @classmethod
    def _is_a_filter(cls, text: str | None) -> str | None:
        if text and not _OVERPASS_FILTER.fullmatch(text):
            example = """'["highway"~"motorway|trunk"]'"""
            raise ValueError(f"This is not an Overpass filter. Write it like {example}.")
        return text

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        faults = [
            f"Give exactly one of {', '.join(keys[:-1])} and {keys[-1]}."
            for keys in (("roads", "place", "bbox"), ("population", "us_census"))
            if sum(getattr(self, key) is not None for key in keys) != 1
        ]
        faults += toml_sections.unmet_needs(self, _NEEDS)
        if (self.vehicle_rating_t or self.vehicle_weight_t) < self.vehicle_weight_t:
            faults.append("vehicle_rating_t is below vehicle_weight_t. Lower that too.")
        if self.road_filter and self.roads:
            faults.append("road_filter applies only to place or bbox. Remove it.")
        if self.population_table and not self.population:
            faults.append("population_table needs the boundaries in population. Add them.")
        if faults:
            raise ValueError(" ".join(faults))
        return self


def state_code(text: str) -> str:
    """Return the postal code of a US state that is given by name, postal code or FIPS code."""
    wanted = text.strip().casefold().zfill(2)
    for fips, postal, name in (*_STATES, *_ISLANDS):
        if wanted in (fips, postal.casefold(), name.casefold()):
            if postal in FIPS_CODES:
                return postal
            raise ValueError(
                f"us_census covers the states, DC and Puerto Rico, but not {name}. "
                "Give a layer or a raster as population instead."
            )
    match = closest(text, [name for *_, name in _STATES])
    fix = f"Did you mean '{match}'?" if match else "Write a postal code such as 'OH'."
    raise ValueError(f"'{text}' is not a US state. {fix}")
