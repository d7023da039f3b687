"""Turn the chosen tours into tables, and compare them with other ways of collecting."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from planner.measures import MEASURES
from planner.results import Plan
from planner.study.expand import NODE
from planner.study.frame import Frame, rows_of
from planner.tours import pickups
from planner.tours.formulation import TourModel
from planner.tours.instance import Tour, TourSolution, Trip
from planner.tours.legs import NEEDED_COLUMNS, TruckLegs

_TRIP = ["tonnes", "km", "hours", *MEASURES]
_LEG = ["from", "to", "route", "km", "hours", "load_t"]


def _trip_figures(legs: TruckLegs, drive: Trip) -> dict[str, float]:
    """Return the figures of one trip. Those that depend on a blank cell of a leg are NaN."""
    at = drive.pairs, drive.routes
    amounts = drive.loads_t[-1].sum(), legs.km[at].sum(), legs.hours(drive)
    figures = dict(zip(_TRIP, [*amounts, *legs.measures(drive)], strict=True))
    lanes = legs.driven(drive)
    unknown = [name for name, column in NEEDED_COLUMNS.items() if legs.blank_rows(column, lanes)]
    figures |= dict.fromkeys(unknown, np.nan)
    return figures | {"fares": legs.fare[at].sum(), "capacity_t": legs.fleet.capacity_t}


def tour_tables(model: TourModel, times: Mapping[Tour, int]) -> dict[str, pd.DataFrame]:
    """Return the tables `tours`, `stops` and `legs`, by depot and with the most stops first."""
    tours, stops, legs = [], [], []
    ordered = sorted(times, key=lambda tour: (tour.depot, -len(tour.visits), tour))
    for number, tour in enumerate(ordered, start=1):
        truck, drive = model.trip(tour)
        head = number, model.depots[tour.depot], truck.vehicle["vehicle"], times[tour]
        tours.append((*head, drive.stop_count, *_trip_figures(truck, drive).values()))
        rows = model.sources[np.array(tour.visits)]
        rows = rows.assign(stop=np.cumsum(np.append(True, rows["site"][1:] != rows["site"][:-1])))
        stops += [(number, *row) for row in rows_of(rows, "stop", "site", "material", "size_t")]
        at = drive.pairs, drive.routes
        lanes = truck.driven(drive)
        hours = np.where(np.isnan(lanes["hours"]), np.nan, truck.fleet.hours[at])
        lanes = lanes.assign(km=truck.km[at], hours=hours, load_t=drive.loads_t.sum(axis=1))
        driven = rows_of(lanes, *_LEG)
        legs += [(number, leg, *row) for leg, row in enumerate(driven, start=1)]
    columns = ["tour", "site", "vehicle", "times", "stop_count", *_TRIP, "fares", "capacity_t"]
    return {
        "tours": pd.DataFrame(tours, columns=columns),
        "stops": pd.DataFrame(stops, columns=["tour", "stop", "site", "material", "tonnes"]),
        "legs": pd.DataFrame(legs, columns=["tour", "leg", *_LEG]),
    }


def compare_ways(
    model: TourModel, solution: TourSolution, plan: Plan, tours: pd.DataFrame
) -> pd.DataFrame:
    """Return the totals by tour, with each pickup fetched alone, and by the plan's hauls."""
    alone, summed = [], [*_TRIP, "capacity_t"]
    for tour, count in solution.times.items():
        for source in tour.visits:
            single = next(iter(model.instance.round_trip(tour.depot, source)), None)
            alone.append((_trip_figures(*model.trip(single)) if single else {}) | {"times": count})
    rows, direct = [], pd.DataFrame(alone, columns=["times", *summed])
    for way, trips in (("tours", tours), ("alone", direct)):
        totals = {name: (trips["times"] * trips[name]).sum(skipna=False) for name in summed}
        rows.append({"way": way, "trips": trips["times"].sum(), **totals})
    # What goes straight to a buyer is on no tour, so it is left out here too.
    shipped, takers = Frame.of(plan.shipments), pickups.accepting_facilities(model.study)
    is_collected = shipped.rename({"from": "site"}).isin(model.sources, NODE)
    hauls = plan.shipments[is_collected & shipped.rename({"to": "site"}).isin(takers, NODE)]
    payloads_t = model.study.materials.set_index("material")["payload_t"]
    loads = hauls["tonnes"] / hauls["material"].map(payloads_t).astype(float)
    planned = hauls.reindex(columns=["tonnes", *MEASURES], fill_value=0).sum().to_dict()
    km = float(loads @ hauls["km"]) * (1 + model.study.settings.empty_return)
    planned |= {"way": "plan", "trips": loads.sum(), "km": km, "capacity_t": planned["tonnes"]}
    table = pd.DataFrame([*rows, planned])
    table = table.astype({"hours": float, "tonnes": float, "capacity_t": float})
    return table.assign(fill=table["tonnes"] / table["capacity_t"])
