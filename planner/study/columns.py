"""The tables of a study, declared once. The reader, the warehouse and the manual follow them."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from geodata.roads.osm_tags import ROAD

NO_LIMIT = math.inf
LARGEST = 1e15  # Beyond this the solver's tolerances swallow whole tonnes.
UNSET = math.nan  # stays blank: inherited from another table, counted, or without effect
FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "1"), True),
    **dict.fromkeys(("false", "no", "n", "0"), False),
}


@dataclass(frozen=True)
class StudyColumn:
    """The declaration of a study table's column: its meaning and the values that it takes."""

    name: str
    doc: str
    kind: Literal["text", "number", "count", "flag"] = "text"
    required: bool = False
    default: float | str = ""
    least: float = 0
    most: float = math.inf
    may_be_infinite: bool = False
    choices: tuple[str, ...] = ()
    names_from: str = ""  # the table whose key this column names
    may_be_blank: bool = False  # a required column whose header is all that is required
    several: bool = False  # names may be joined by |
    is_word: bool = False  # text whose case means nothing, and that has a default
    is_recent: bool = False  # a study that leaves it blank keeps the id that it had without it


@dataclass(frozen=True)
class StudyTable:
    """The declaration of a study's table. Its first `key_length` columns are its key."""

    name: str
    doc: str
    columns: tuple[StudyColumn, ...]
    key_length: int = 1
    is_recent: bool = False  # as for a column
    adds_up: bool = False  # rows may share a key, and are then added up

    @property
    def key(self) -> tuple[str, ...]:
        """The columns in which no two of its rows are the same, unless it `adds_up`."""
        return tuple(column.name for column in self.columns[: self.key_length])

    @property
    def numeric(self) -> list[str]:
        return [column.name for column in self.columns if column.kind in ("number", "count")]


def _name(name: str, table: str, doc: str, *, required: bool = True) -> StudyColumn:
    return StudyColumn(name, doc, required=required, names_from=table)


def _names(name: str, table: str, doc: str) -> StudyColumn:
    return StudyColumn(name, doc, names_from=table, several=True)


def _choice(name: str, doc: str, choices: tuple[str, ...], default: str = "") -> StudyColumn:
    return StudyColumn(name, doc, required=not default, default=default, choices=choices)


def _number(name: str, doc: str, default: float = 0, *, required: bool = False) -> StudyColumn:
    return StudyColumn(name, doc, "number", required, default)


def _signed(name: str, doc: str, default: float = 0, *, required: bool = False) -> StudyColumn:
    return StudyColumn(name, doc, "number", required, default, least=-math.inf)


def _between(name: str, doc: str, least: float, most: float, default: float = UNSET) -> StudyColumn:
    return StudyColumn(name, doc, "number", default=default, least=least, most=most)


def _count(name: str, doc: str, least: float = 1, most: float = math.inf) -> StudyColumn:
    return StudyColumn(name, doc, "count", default=1, least=least, most=most)


def _limit(name: str, doc: str, default: float = NO_LIMIT) -> StudyColumn:
    return StudyColumn(name, doc, "number", default=default, may_be_infinite=True)


def _recent(*columns: StudyColumn) -> tuple[StudyColumn, ...]:
    return tuple(replace(column, is_recent=True) for column in columns)


def _override(column: StudyColumn, of: str) -> StudyColumn:
    blank = "" if column.kind == "text" else UNSET
    return replace(column, doc=f"Overrides the {of}'s.", required=False, default=blank)


_SITE = _name("site", "sites", "The site.")
_MATERIAL = _name("material", "materials", "The material.")
_TECHNOLOGY = _name("technology", "technologies", "The technology.")
_PERIOD = StudyColumn(
    "period", "The period, from 1. Blank means all.", "count", default=UNSET, least=1
)
_ASSUMED_PEOPLE = _number(
    "assumed_people",
    "People assumed where the population layer has no data. They count as `people` do.",
)
_MODE = StudyColumn(
    "mode", "`road`, `rail`, `water` or any other word.", default=ROAD, is_word=True, is_recent=True
)
_ON_THE_ROAD = (
    _number("hazard", "Consequence factor on the road.", 1),
    _signed("haul_cost", "Money per tonne-km."),
    _signed("haul_co2", "kg CO2 per tonne-km."),
    _signed("haul_env_cost", "Environmental cost per tonne-km."),
)
PLANT_COLUMNS = (
    _choice("role", "What the plant is for.", ("treatment", "recycling", "disposal", "transfer")),
    _limit("capacity", "Tonnes of input per module and period."),
    _limit("lifetime_capacity", "Tonnes of input per module over all periods."),
    _number("fixed_cost", "Paid once per module."),
    _number("period_cost", "Paid per module in every period in which it stands."),
    *_recent(
        _between(
            "life_periods",
            "The periods over which a module's `fixed_cost` is spent. What is unspent at the "
            "study's end is earned back. Blank: nothing is.",
            1,
            math.inf,
        )
    ),
    replace(_limit("max_modules", "The most modules at one site.", 1), kind="count", least=1),
    _number("min_throughput", "The least tonnes of input in each period, if built."),
    _number("hazard", "Consequence factor of the technology.", 1),
    _number("probability", "Accident factor of the technology.", 1),
    _signed("nuisance", "Nuisance per neighbour, if built."),
    StudyColumn("group", "At one site, at most one technology of a group is built."),
    _signed("cost", "Money per tonne of input."),
    _signed("co2", "kg CO2 per tonne of input."),
    _signed("env_cost", "Environmental cost per tonne of input."),
)

_SITES = (
    StudyColumn("site", "The site's id.", required=True),
    StudyColumn("name", "Its name in reports."),
    _between("lon", "WGS84 longitude.", -180, 180),
    _between("lat", "WGS84 latitude.", -90, 90),
    _number(
        "people",
        "People exposed. Blank: counted within `site_radius_m`, or 0 if its rivals have no figure.",
        UNSET,
    ),
    _number(
        "neighbours",
        "People troubled. Blank: counted by distance, or 0 if its rivals have no figure.",
        UNSET,
    ),
    _number("locality", "Local accident factor.", 1),
    _number("fixed_cost", "Paid once if anything is built here."),
    replace(_limit("max_technologies", "The most technologies built here."), kind="count"),
    *_recent(
        _ASSUMED_PEOPLE,
        StudyColumn("gateway", "Whether waste enters or leaves here.", "flag", default=False),
        StudyColumn(
            "rail",
            "Whether it has its own siding, or is a terminal where any load may change to rail.",
            choices=("siding", "terminal"),
        ),
    ),
)
_MATERIALS = (
    StudyColumn("material", "The material's name.", required=True),
    *_ON_THE_ROAD,
    _number("site_hazard", "Consequence factor at a facility.", 1),
    StudyColumn("dangerous_goods", "Whether hazmat bans apply.", "flag", default=True),
    StudyColumn(
        "adr_tunnel_code",
        "The load's ADR tunnel code, where `D/E` is D. Blank counts as the strictest.",
        choices=("B", "C", "D", "E", "none"),
    ),
    StudyColumn(
        "hazmat_load",
        "The kinds of load that some roads ban: `water` pollutes water, and `explosive` is "
        "explosive or readily flammable, as most solvents are. Blank counts as both.",
        choices=("water", "explosive", "none"),
        several=True,
    ),
    replace(_number("payload_t", "Tonnes per truck, which gives the loads.", 20), least=0.001),
    *_recent(
        _number("hour_cost", "Money per truck-hour on the road."),
        _number("trip_cost", "Money per load."),
        _between(
            "band_m",
            "How far from a computed route its accidents reach. Blank: the region's.",
            1,
            50_000,
        ),
        _number(
            "release_rate",
            "Releases per 100 million laden truck-km of country motorway. Blank: not estimated.",
            UNSET,
        ),
    ),
)
_SUPPLY = (
    _SITE,
    _MATERIAL,
    _PERIOD,
    _name("scenario", "scenarios", "The scenario. Blank means all.", required=False),
    _number("tonnes", "Tonnes per period. With growth, those of `base_period`.", required=True),
    *_recent(
        _between(
            "growth",
            "The share by which a row for all periods grows in each. Blank: the study's.",
            -1,
            1,
        ),
        _count(
            "pickups",
            "For `tours`: the least number of equal collections in a period.",
            most=100_000,
        ),
        _count(
            "base_period",
            "The period after which a row for all periods grows. 0 is the one before the first.",
            -10_000,
            10_000,
        ),
    ),
)
_TECHNOLOGIES = (StudyColumn("technology", "The technology's name.", required=True), *PLANT_COLUMNS)
_STATUSES = ("candidate", "open", "closed")
_FACILITIES = (
    replace(_SITE, doc="The site. Blank means every candidate plot.", may_be_blank=True),
    _TECHNOLOGY,
    _choice("status", "`open` forces it and `closed` forbids it.", _STATUSES, "candidate"),
    *(_override(column, "technology") for column in PLANT_COLUMNS),
    *_recent(
        _count("first_period", "The first period in which it may stand."),
        replace(_PERIOD, name="last_period", doc="The last such period. Blank: the study's last."),
        _count("modules_today", "The modules that an `open` one already has."),
        _number("received", "The tonnes that it really took in, where no shipments say so.", UNSET),
    ),
)
_RECIPES = (
    _TECHNOLOGY,
    _name("input", "materials", "A material that it accepts."),
    _name("output", "materials", "What it makes. Blank consumes the input.", required=False),
    _name("site", "sites", "Where the row applies. Blank means all.", required=False),
    _number("yield", "Tonnes of output per tonne of input. Required with `output`.", UNSET),
    _name("rest", "materials", "What unrecovered output becomes.", required=False),
    replace(_number("min_recovery", "The least share of `yield` that is recovered."), most=1),
    _signed("cost", "Money per tonne of this input, added to the technology's."),
    _signed("co2", "kg CO2 per tonne of this input, added to the technology's."),
    _signed("env_cost", "Environmental cost per tonne of this input, added to the technology's."),
)
_LANES = (
    _name("from", "sites", "Where it starts."),
    _name("to", "sites", "Where it ends."),
    StudyColumn("route", "Tells alternatives apart. Blank: its `mode`, unless that is road."),
    _name("material", "materials", "What it carries. Blank means all.", required=False),
    _number("km", "Its length.", required=True),
    _number(
        "people", "People exposed. Required with a region, or if a rival lane has a figure.", UNSET
    ),
    _number("locality", "Local accident factor.", 1),
    *(_override(column, "material") for column in _ON_THE_ROAD),
    *_recent(
        _number("hours", "Driving time one way.", UNSET),
        _number("fare", "Fares and tolls per truck, one way."),
        _number("crash_rate", "Fatal crashes per 100 million truck-km.", UNSET),
        _ASSUMED_PEOPLE,
        _MODE,
        _number("truck_km", "Of a lane that is not by road: the part of `km` that trucks drive."),
        StudyColumn("transloads", "Its changes to or from a truck.", "count", default=0, most=2),
        _name("from_terminal", "sites", "Where its load leaves a truck.", required=False),
        _name("to_terminal", "sites", "Where its load is put on a truck again.", required=False),
    ),
)
_STORAGE = (
    _SITE,
    _MATERIAL,
    _PERIOD,
    _limit("capacity", "The most closing stock, in tonnes."),
    _number("initial", "Stock before period 1."),
    _limit("final_max", "The most stock after the last period. Blank: `initial`.", UNSET),
    _signed("cost", "Money per tonne of closing stock."),
    _number("risk", "Risk per tonne of closing stock."),
    _number("hazard", "Risk per tonne of closing stock and person at the site."),
    _signed("shortage_cost", "Money per tonne and period of late delivery. Blank: none.", UNSET),
    _name("needs", "technologies", "Must be built here to hold stock.", required=False),
)
_MARKETS = (
    _name("site", "sites", "Blank sells wherever it is supplied, made or bought.", required=False),
    _MATERIAL,
    _choice("direction", "Whether it is an outlet or a source.", ("sell", "buy")),
    _PERIOD,
    _number("min", "The least tonnes per period."),
    _limit("max", "The most tonnes per period."),
    _signed("price", "Earned per tonne sold, or paid per tonne bought.", required=True),
    _number("risk", "Risk per tonne."),
    _signed("co2", "kg CO2 per tonne."),
    _signed("env_cost", "Environmental cost per tonne."),
)
_SUMS = ("shipped", "handled", "processed", "produced", "stored", "sold", "bought", "built")
_RULES = (
    StudyColumn("rule", "The rule's name.", required=True),
    _choice("what", "What is added up.", _SUMS),
    _names("site", "sites", "Only these sites."),
    _names("material", "materials", "Only these materials."),
    _names("technology", "technologies", "Only these technologies."),
    StudyColumn("period", "A period, `total` for the sum of all, or blank for each."),
    _number("min", "The least sum. Blank: no bound.", UNSET),
    _limit("max", "The greatest sum."),
    _name("share_of", "materials", "Bounds are shares of this one's supply.", required=False),
)
# The columns that narrow a rule to some names, and the table of those names.
RULE_FILTERS = {column.name: column.names_from for column in _RULES if column.several}
_SCENARIOS = (
    StudyColumn("scenario", "The scenario's name.", required=True),
    replace(_number("probability", "All of them sum to 1.", required=True), most=1),
    _number("supply_factor", "Scales the supply rows that name no scenario.", 1),
    _number("haul_cost_factor", "Scales every cost of hauling.", 1),
)
_VEHICLES = (
    StudyColumn("vehicle", "The kind's name.", required=True),
    replace(_number("capacity_t", "The most tonnes on one tour.", required=True), least=0.001),
    _names(
        "materials", "materials", "Those that it carries, which may share a load. Blank means all."
    ),
    _number("km_cost", "Money per km, laden or empty."),
    _number("hour_cost", "Money per hour of a tour, stops included."),
    _number("tour_cost", "Money per tour."),
    _limit("max_hours", "The longest tour, stops included."),
    _number("stop_minutes", "The time at each source."),
    *_recent(
        _number("km_co2", "kg CO2 per km, laden or empty. Blank: as the plan's trucks.", UNSET)
    ),
)
_SHIPMENTS = (
    _name("from", "sites", "The sender."),
    _name("to", "sites", "The receiver."),
    _MATERIAL,
    _MODE,
    _number("tonnes", "The tonnes hauled. Rows of one key add up.", required=True),
)

_OBSERVED = "What was really hauled in one recent period. No plan depends on it."
_FLEET = "A kind of collection truck, in any number. Only `tours` uses it."
TABLES = {
    table.name: table
    for table in (
        StudyTable("sites", "A place.", _SITES),
        StudyTable("materials", "A waste, residue or product.", _MATERIALS),
        StudyTable("supply", "Waste that arises and must be dealt with.", _SUPPLY, key_length=4),
        StudyTable("technologies", "A kind of plant.", _TECHNOLOGIES),
        StudyTable(
            "facilities", "A technology that may stand at a site.", _FACILITIES, key_length=2
        ),
        StudyTable("recipes", "What a technology accepts and makes.", _RECIPES, key_length=4),
        StudyTable("lanes", "A one-way connection.", _LANES, key_length=4),
        StudyTable("storage", "Room for stock.", _STORAGE, key_length=3),
        StudyTable("markets", "An outlet or an outside source.", _MARKETS, key_length=4),
        StudyTable("rules", "A regulation or a policy.", _RULES),
        StudyTable("scenarios", "One possible future.", _SCENARIOS),
        StudyTable("vehicles", _FLEET, _VEHICLES, is_recent=True),
        StudyTable("shipments", _OBSERVED, _SHIPMENTS, key_length=4, is_recent=True, adds_up=True),
    )
}


def split_names(cell: str, known: frozenset[str] = frozenset()) -> list[str]:
    """Split a cell that may join several names by `|`. A known name is never split."""
    return [cell] if cell in known else [name.strip() for name in cell.split("|") if cell]
