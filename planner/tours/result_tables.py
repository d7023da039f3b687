"""Turn the chosen tours into tables, and compare them with other ways of collecting."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from planner.measures import MEASURES
from planner.results import Plan
from planner.study.expand import NODE
from planner.study.frame import Frame, rows_of
from planner.tours import pickups
from planner.tours.formulation import TourModel
from planner.tours.instance import Tour, TourSolution
from planner.tours.legs import NEEDED_COLUMNS

_TRIP = ["tonnes", "km", "hours", *MEASURES]


def _trip_figures(model: TourModel, tour: Tour) -> dict[str, float] | None:
    """Return the figures of one trip. Those that depend on a blank cell of a leg are NaN."""
    if (drive := model.instance.drive(tour)) is None:
        return None
    legs = model.legs[tour.fleet]
    amounts = drive.loads_t[-1].sum(), legs.km[drive.pairs, drive.routes].sum(), legs.hours(drive)
    figures = dict(zip(_TRIP, [*amounts, *legs.measures(drive)], strict=True))
    lanes = legs.driven(drive)
    figures |= {
        name: np.nan for name, column in NEEDED_COLUMNS.items() if legs.blank_rows(column, lanes)
    }
    fares = legs.fare[drive.pairs, drive.routes].sum()
    return figures | {"fares": fares, "capacity_t": legs.fleet.capacity_t}


def tour_tables(model: TourModel, times: Mapping[Tour, int]) -> dict[str, pd.DataFrame]:
    """Return the tables `tours`, `stops` and `legs`, by depot and with the most stops first."""
    tours: list[dict[str, Any]] = []
    stops, legs = [], []
    for number, tour in enumerate(
        sorted(times, key=lambda t: (t.depot, -len(t.visits), t)), start=1
    ):
        drive, trip, truck = (
            model.instance.drive(tour),
            _trip_figures(model, tour),
            model.legs[tour.fleet],
        )
        assert drive is not None
        assert trip is not None
        head = {
            "tour": number,
            "site": model.depots[tour.depot],
            "vehicle": truck.vehicle["vehicle"],
        }
        tours.append(head | {"times": times[tour], "stop_count": drive.stop_count} | trip)
        rows = model.sources[np.array(tour.visits)]
        order = np.cumsum(np.append(True, rows["site"][1:] != rows["site"][:-1]))
        stops += [
            (number, *row)
            for row in rows_of(rows.assign(stop=order), "stop", "site", "material", "size_t")
        ]
        at = drive.pairs, drive.routes
        lanes = truck.driven(drive)
        hours = np.where(np.isnan(lanes["hours"]), np.nan, truck.fleet.hours[at])
        lanes = lanes.assign(km=truck.km[at], hours=hours, load_t=drive.loads_t.sum(axis=1))
        driven = rows_of(lanes, "from", "to", "route", "km", "hours", "load_t")
        legs += [(number, leg, *row) for leg, row in enumerate(driven, start=1)]
    columns = ["tour", "site", "vehicle", "times", "stop_count", *_TRIP, "fares", "capacity_t"]
    return {
        "tours": pd.DataFrame(tours, columns=columns),
        "stops": pd.DataFrame(stops, columns=["tour", "stop", "site", "material", "tonnes"]),
        "legs": pd.DataFrame(
            legs, columns=["tour", "leg", "from", "to", "route", "km", "hours", "load_t"]
        ),
    }


def compare_ways(
    model: TourModel, solution: TourSolution, plan: Plan, tours: pd.DataFrame
) -> pd.DataFrame:
    """Return the totals by tour, with each pickup fetched alone, and by the plan's hauls."""
    instance, alone = model.instance, []
    for tour, count in solution.times.items():
        for source in tour.visits:
            by_truck = instance.priced(
                Tour(at, tour.depot, (source,)) for at in range(len(instance.fleets))
            )
            trip = (
                _trip_figures(model, min(by_truck, key=by_truck.__getitem__)) if by_truck else None
            )
            alone.append((trip or {}) | {"times": count})
    direct = pd.DataFrame(alone, columns=["times", *_TRIP, "capacity_t"])
    rows = [
        {"way": way, "trips": trips["times"].sum()}
        | {
            name: (trips["times"] * trips[name]).sum(skipna=False)
            for name in (*_TRIP, "capacity_t")
        }
        for way, trips in (("tours", tours), ("alone", direct))
    ]
    # What goes straight to a buyer is on no tour, so it is left out here too.
    shipped, takers = Frame.of(plan.shipments), pickups.accepting_facilities(model.study)
    is_collected = shipped.rename({"from": "site"}).isin(model.sources, NODE)
    hauls = plan.shipments[is_collected & shipped.rename({"to": "site"}).isin(takers, NODE)]
    loads = hauls["tonnes"] / hauls["material"].map(
        model.study.materials.set_index("material")["payload_t"]
    ).astype(float)
    planned = hauls.reindex(columns=["tonnes", *MEASURES], fill_value=0).sum().to_dict()
    km = float(loads @ hauls["km"]) * (1 + model.study.settings.empty_return)
    rows.append(
        planned | {"way": "plan", "trips": loads.sum(), "km": km, "capacity_t": planned["tonnes"]}
    )
    table = pd.DataFrame(rows).astype({"hours": float, "tonnes": float, "capacity_t": float})
    return table.assign(fill=table["tonnes"] / table["capacity_t"])
