"""The objective coefficients: what one unit of each variable adds to each measure."""

from collections.abc import Iterator

import numpy as np

from geodata.arrays import Floats
from geodata.roads.osm_tags import RAIL
from planner.measures import MEASURES, RATE_KM
from planner.model.variables import FACILITY, Variables
from planner.modes import km_by_truck, truck_legs
from planner.study import expand
from planner.study.frame import Column, Frame
from planner.study.study import Study

_ALL_SCENARIOS = -1
_Contribution = tuple[Frame, str, dict[str, Column]]  # variables, their column, and their measures


def unit_measures(v: Variables, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each variable's measures in its own scenario, and that scenario's number."""
    units = np.zeros((size, len(MEASURES)))
    scenario = np.full(size, _ALL_SCENARIOS)
    for rows, col, measures in _contributions(v):
        for measure, values in measures.items():
            if measure == "cost" and "period" in rows:
                values = values * discount(v, rows["period"])
            units[rows[col], MEASURES.index(measure)] += values
        if "scenario" in rows:
            scenario[rows[col]] = rows.find(expand.scenarios(v.study), ["scenario"])
    np.subtract.at(units[:, MEASURES.index("cost")], v.stages["modules_col"], residual_values(v))
    return units, scenario


def discount(v: Variables, period: np.ndarray) -> np.ndarray:
    """Return the present value of one unit of money spent in each period."""
    return np.asarray((1.0 + v.study.settings.discount_rate) ** (1.0 - period))


def residual_values(v: Variables) -> Floats:
    """Return what one module of each stage adds to the present value that is left at the end.

    A module stands in every stage from the one in which it is added, and those stages' values sum
    to the unspent share of its fixed cost. All but the last are the loss from a period of wear.
    """
    stages, end = v.stages, v.study.settings.periods + 1

    def unspent(added: Column) -> Floats:
        share = np.fmax(1 - (end - added) / stages["life_periods"], 0)
        return np.where((added < end) & (stages["last_period"] == end - 1), share, 0)

    share = unspent(stages["period"]) - unspent(stages["period"] + 1)
    return np.asarray(share * stages["fixed_cost"] * discount(v, np.array(end)))


def haul_measures(study: Study, lanes: Frame) -> dict[str, Column]:
    """Return what a tonne on each lane adds to each measure, before any `haul_cost_factor`.

    The truck legs of a lane by another mode go at the material's rates, and the rest at the lane's.
    """
    settings, materials = study.settings, study.written["materials"]
    load, legs_km = materials[lanes.find(materials, ["material"])], lanes["truck_km"]
    per_tonne = {
        name.removeprefix("haul_"): (lanes["km"] - legs_km) * lanes[name] + legs_km * load[name]
        for name in expand.HAUL_RATES
    }
    chance = lanes["locality"] * settings.road_probability
    risk = (lanes["people"] + lanes["assumed_people"]) * chance * lanes["hazard"]
    one_way = load["hour_cost"] * np.nan_to_num(lanes["hours"]) + lanes["fare"]
    legs = truck_legs(lanes)
    per_load = legs * load["trip_cost"] + (legs > 0) * one_way * (1 + settings.empty_return)
    cost = per_tonne["cost"] + per_load / load["payload_t"]
    if settings.rail:
        cost += (lanes["mode"] == RAIL) * lanes["transloads"] * settings.rail.transload_cost
    truck_km = km_by_truck(lanes) * (1 + settings.empty_return) / load["payload_t"]
    crashes = truck_km * np.nan_to_num(lanes["crash_rate"]) / RATE_KM
    return per_tonne | {"cost": cost, "risk": risk, "crashes": crashes}


def _building(v: Variables) -> Iterator[_Contribution]:
    sites, plants, stages, settings = v.sites, v.facilities, v.stages, v.study.settings
    if not settings.phased:
        worth = stages.assign(worth=discount(v, stages["period"])).sum(FACILITY, "worth")["worth"]
        yield sites, "col", {"cost": sites["fixed_cost"]}
        yield plants, "modules_col", {"cost": plants["fixed_cost"] + worth * plants["period_cost"]}
        return
    # What stands pays a period's interest on its fixed cost, and in its last period the cost
    # itself. Discounted, that sums to the fixed cost paid when it was added.
    interest = 1 - 1 / (1 + settings.discount_rate)
    share = np.where(sites["period"] == settings.periods, 1, interest)
    yield sites, "col", {"cost": share * sites["fixed_cost"]}
    share = np.where(stages["period"] == stages["last_period"], 1, interest)
    yield stages, "modules_col", {"cost": share * stages["fixed_cost"] + stages["period_cost"]}


def _contributions(v: Variables) -> Iterator[_Contribution]:
    sites, materials = v.study.written["sites"], v.study.written["materials"]
    exposed = (np.nan_to_num(sites["people"]) + sites["assumed_people"]) * sites["locality"]
    sites = sites.assign(exposed=exposed, neighbours=np.nan_to_num(sites["neighbours"]))
    yield from _building(v)

    plants = v.facilities
    neighbours = plants.lookup(sites, ["site"], "neighbours")
    yield plants, "col", {"nuisance": plants["nuisance"] * neighbours}

    rows = v.processing
    plant = plants[rows.find(plants, FACILITY)]
    site_hazard = rows.lookup(materials, ["material"], "site_hazard")
    people = rows.lookup(sites, ["site"], "exposed")
    risk = people * plant["probability"] * plant["hazard"] * site_hazard
    per_tonne = {name: plant[name] + rows[name] for name in ("cost", "co2", "env_cost")}
    yield rows, "col", per_tonne | {"risk": risk}

    rows = v.shipments
    fuel = rows.lookup(expand.scenarios(v.study), ["scenario"], "haul_cost_factor")
    by_lane = haul_measures(v.study, expand.lanes(v.study))
    per_tonne = {name: values[rows["lane"]] for name, values in by_lane.items()}
    yield rows, "col", per_tonne | {"cost": per_tonne["cost"] * fuel}

    rows = v.stock
    risk = rows["risk"] + rows["hazard"] * rows.lookup(sites, ["site"], "exposed")
    yield rows, "col", {"cost": rows["cost"], "risk": risk}
    yield v.shortage, "col", {"cost": v.shortage["shortage_cost"]}

    rows = v.trades
    paid = np.where(rows["direction"] == "buy", rows["price"], -rows["price"])
    yield rows, "col", {"cost": paid, **{name: rows[name] for name in ("risk", "co2", "env_cost")}}
