"""What a report calls the study's inputs, and their units, for readers who never see its files."""

from typing import NamedTuple

from planner.formatting import given, in_units
from planner.language import N_, _, spoken, term
from planner.report import wording


class Input(NamedTuple):
    """A column or a key: its message, and the metric `unit` that it is in or is a rate `per`.

    One that has no message is called by its `key`.
    """

    message: str
    unit: str = ""
    per: str = ""
    key: str = ""

    @property
    def name(self) -> str:
        """Its name in a sentence."""
        if not self.message:
            return self.key.replace("_", " ")
        return _(self.message, measure=self.key and wording.noun(self.key))

    @property
    def title(self) -> str:
        """Its name beside its values, with their unit. That of a rate is in the name."""
        unit = self.unit and not self.per and spoken().unit_word(self.unit)
        return f"{self.name} ({unit})" if unit else self.name

    @property
    def factor(self) -> float:
        """What converts it to the reader's units."""
        return float(in_units(1.0, self.unit, per=self.per))

    def text(self, value: float) -> str:
        """Format a value that the study gave, in the reader's units."""
        return given(value, self.unit, per=self.per)


_TABLES = {
    "sites": N_("sites"),
    "materials": N_("materials"),
    "supply": N_("waste arising"),
    "technologies": N_("technologies"),
    "facilities": N_("facilities"),
    "recipes": N_("processes"),
    "lanes": N_("links"),
    "storage": N_("storage"),
    "markets": N_("markets"),
    "rules": N_("rules"),
    "scenarios": N_("possible futures"),
    "vehicles": N_("vehicles"),
    "shipments": N_("shipments"),
    "study.toml": N_("settings"),
    "region": N_("region"),
    "question": N_("what was asked"),
}
# By column or key, or by table and column where one name has several meanings.
_INPUTS = {
    "": Input(N_("entry")),
    "assumed_people": Input(N_("number of people assumed")),
    "axle_load_t": Input(N_("axle load"), "t"),
    "band_m": Input(N_("width of the exposed band"), "m"),
    "capacity": Input(N_("capacity"), "t"),
    "capacity_t": Input(N_("capacity"), "t"),
    "closed": Input(N_("sites forced shut")),
    "co2": Input(N_("CO₂ ({kg} per {tonne})"), "kg", "t"),
    "cost": Input(N_("cost per {tonne}"), per="t"),
    "crash_rate": Input(N_("rate of fatal crashes"), per="km"),
    "currency": Input(N_("currency")),
    "discount_rate": Input(N_("discount rate")),
    "empty_return": Input(N_("share of trucks that return empty")),
    "env_cost": Input(N_("environmental cost per {tonne}"), per="t"),
    "fare": Input(N_("fare")),
    "ferry_fare": Input(N_("fare")),
    "final_max": Input(N_("most stock at the end"), "t"),
    "first_period": Input(N_("first period")),
    "fixed_cost": Input(N_("fixed cost")),
    "gap": Input(N_("gap asked for")),
    "growth": Input(N_("growth of the waste")),
    "haul_co2": Input(N_("CO₂ ({kg} per {tonne_km})"), "kg", "t km"),
    "haul_cost": Input(N_("cost per {tonne_km}"), per="t km"),
    "haul_cost_factor": Input(N_("factor on haul cost")),
    "haul_env_cost": Input(N_("environmental cost per {tonne_km}"), per="t km"),
    "hazard": Input(N_("hazard")),
    "hour_cost": Input(N_("cost per truck-hour")),
    "hours": Input(N_("driving time in hours")),
    "initial": Input(N_("stock at the start"), "t"),
    "km": Input(N_("length"), "km"),
    "km_co2": Input(N_("CO₂ ({kg} per {kilometre})"), "kg", "km"),
    "km_cost": Input(N_("cost per {kilometre}"), per="km"),
    "last_period": Input(N_("last period")),
    "lat": Input(N_("latitude")),
    "life_periods": Input(N_("life in periods")),
    "lifetime_capacity": Input(N_("lifetime limit"), "t"),
    "locality": Input(N_("local accident factor")),
    "lon": Input(N_("longitude")),
    "markets.max": Input(N_("most that is traded"), "t"),
    "markets.min": Input(N_("least that is traded"), "t"),
    "max_detour": Input(N_("longest detour")),
    "max_modules": Input(N_("greatest number of units")),
    "max_risk": Input(N_("cap on a district's risk")),
    "max_risk_per_resident": Input(N_("cap on a district's risk per resident")),
    "max_snap_m": Input(N_("greatest distance to a road or a track"), "m"),
    "max_technologies": Input(N_("greatest number of technologies")),
    "min_recovery": Input(N_("least share that is recovered")),
    "min_throughput": Input(N_("least intake"), "t"),
    "modules_today": Input(N_("number of units today")),
    "name": Input(N_("name")),
    "neighbours": Input(N_("number of neighbours")),
    "nuisance": Input(N_("nuisance factor")),
    "nuisance_radius_m": Input(N_("reach of nuisance"), "m"),
    "objectives": Input(N_("objectives")),
    "opened": Input(N_("sites forced open")),
    "payload_t": Input(N_("load of a truck"), "t"),
    "people": Input(N_("number of people nearby")),
    "period_cost": Input(N_("running cost")),
    "periods": Input(N_("number of periods")),
    "phased": Input(N_("choice of when to build")),
    "population": Input(N_("population data")),
    "price": Input(N_("price per {tonne}"), per="t"),
    "probability": Input(N_("accident factor")),
    "received": Input(N_("amount received today"), "t"),
    "release_rate": Input(N_("rate of releases"), per="km"),
    "risk": Input(N_("risk per {tonne}"), per="t"),
    "road_probability": Input(N_("general accident factor on roads")),
    "roads": Input(N_("road data")),
    "routes": Input(N_("number of routes")),
    "rules.max": Input(N_("rule's maximum")),
    "rules.min": Input(N_("rule's minimum")),
    "scenarios.probability": Input(N_("chance")),
    "shortage_cost": Input(N_("cost of late delivery per {tonne}"), per="t"),
    "site_hazard": Input(N_("hazard at a facility")),
    "site_radius_m": Input(N_("exposed distance around a site"), "m"),
    "snapshot": Input(N_("version of the roads, people and routes")),
    "status": Input(N_("status")),
    "supply_factor": Input(N_("factor on waste")),
    "survive": Input(N_("need to survive outages")),
    "tonnes": Input(N_("amount of waste"), "t"),
    "trip_cost": Input(N_("cost per load")),
    "rail.haul_cost": Input(N_("cost per {tonne_km} by rail"), per="t km"),
    "rail.haul_co2": Input(N_("CO₂ by rail ({kg} per {tonne_km})"), "kg", "t km"),
    "rail.haul_env_cost": Input(N_("environmental cost per {tonne_km} by rail"), per="t km"),
    "rail.transload_cost": Input(N_("cost per {tonne} of a transload"), per="t"),
    "rail.payload_t": Input(N_("load of a wagon"), "t"),
    "rail.factor": Input(N_("accident factor of the railway")),
    "truck_km": Input(N_("length by truck"), "km"),
    "vehicle_height_m": Input(N_("height of the truck"), "m"),
    "vehicle_length_m": Input(N_("length of the truck"), "m"),
    "vehicle_weight_t": Input(N_("weight of the truck"), "t"),
    "vehicle_width_m": Input(N_("width of the truck"), "m"),
    "yield": Input(N_("yield")),
}
_ON_A_MEASURE = {
    "limit": N_("limit on {measure}"),
    "limits": N_("limit on {measure}"),
    "weights": N_("weight on {measure}"),
}


def input_of(holder: str, key: str) -> Input:
    """Return a column of a table, or a key of a section."""
    if holder in _ON_A_MEASURE:
        unit = wording.UNITS.get(key, "")
        units = ("", unit) if holder == "weights" else (unit, "")
        return Input(_ON_A_MEASURE[holder], *units, key=key)
    return _INPUTS.get(f"{holder}.{key}") or _INPUTS.get(key) or Input("", key=key)


def table_name(table: str) -> str:
    """Return what a report calls one of the study's tables."""
    return term(_TABLES.get(table, table))
