"""Checking collection tours against the study. This shares no code with their search."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import pandas as pd

from planner.check.lookups import Ledger, Record, StudyLookup, is_blank, records
from planner.check.plans import exceeds
from planner.measures import MEASURES
from planner.results import Plan

BY_TOUR = "(by tour)"  # the route of a plan's shipments that tours carry
_WRITTEN_DIGITS = 1e-5  # the share of a truck's limit that rounding to six digits can explain


def tour_violations(
    lookups: Mapping[str, StudyLookup], plan: Plan, tables: Mapping[str, pd.DataFrame]
) -> list[str]:
    """List every fault in the tables `tours`, `stops` and `legs`.

    `lookups` has the study with each vehicle's lanes. `plan` is everything but the tours, and goes
    through the plan check separately.
    """
    stops, legs = _by_tour(tables["stops"]), _by_tour(tables["legs"])
    tours, violations = records(tables["tours"]), []
    built = {row["site"] for row in records(plan.facilities)}
    for tour in tours:
        number = tour["tour"]
        faults = list(_tour(lookups[tour["vehicle"]], tour, stops[number], legs[number]))
        faults += [] if tour["site"] in built else ["nothing is built where it starts"]
        violations += [f"tour {number}: {fault}" for fault in faults]
    return [*violations, *_collections(next(iter(lookups.values())), plan, tours, stops)]


def _by_tour(table: pd.DataFrame) -> dict[int, list[Record]]:
    rows = defaultdict(list)
    for row in records(table):
        rows[row["tour"]].append(row)
    return rows


def _tour(
    lookup: StudyLookup, tour: Record, stops: list[Record], legs: list[Record]
) -> Iterator[str]:
    truck = lookup.vehicles[tour["vehicle"]]
    named = {truck["materials"], *map(str.strip, truck["materials"].split("|"))}
    allowed = [name for name in lookup.materials if not truck["materials"] or name in named]
    if not (tour["times"] >= 1 and tour["times"] == int(tour["times"]) and stops):
        yield "it is not driven a whole number of times, or makes no stop"
    if len({(stop["site"], stop["material"]) for stop in stops}) < len(stops):
        yield "it collects twice from one source"
    yield from (f"it may not carry {s['material']}" for s in stops if s["material"] not in allowed)
    visited = {stop["stop"]: stop["site"] for stop in stops}
    course = [tour["site"], *(visited[number] for number in sorted(visited)), tour["site"]]
    passed = [tour["site"], *(leg["to"] for leg in legs)]
    stop_before = _stops_made(passed, course)
    is_whole = stop_before[-2:] == [len(visited), len(visited) + 1]
    is_joined = [(leg["from"], leg["to"]) for leg in legs] == list(pairwise(passed))
    # Only on a region's roads may a truck go by other sites between two stops.
    if not (is_whole and is_joined and (lookup.settings.region or passed == course)):
        yield "its legs do not join its stops"
        return
    sums: dict[str, float] = defaultdict(float, hours=len(visited) * truck["stop_minutes"] / 60)
    on_board: Counter[str] = Counter()
    waiting = {number: [s for s in stops if s["stop"] == number] for number in visited}
    collected = [name for name in allowed if name in lookup.collected]
    for number, leg in zip(stop_before, legs, strict=False):
        on_board.update({s["material"]: s["tonnes"] for s in waiting.pop(number, [])})
        lanes = {
            name: lookup.lane(leg["from"], leg["to"], leg["route"], name) for name in collected
        }
        usable = {name: lane for name, lane in lanes.items() if lane}
        if not usable or on_board.keys() - usable.keys():
            yield f"no lane takes its load from {leg['from']} to {leg['to']}"
            return
        km, hours, fare, rate = (
            max(lane[c] for lane in usable.values()) for c in ("km", "hours", "fare", "crash_rate")
        )
        sums["fares"] += fare
        sums["km"] += km
        sums["hours"] += hours
        sums["crashes"] += km * rate / 100_000_000
        for name, tonnes in on_board.items():
            lane = usable[name]
            chance = lane["locality"] * lookup.settings.road_probability
            people = lane["people"] + lane["assumed_people"]
            sums["risk"] += tonnes * lane["hazard"] * people * chance
        sums["co2"] += km * _per_km(lookup, truck, stops, usable, "haul_co2")
        sums["env_cost"] += km * _per_km(lookup, truck, stops, usable, "haul_env_cost")
    sums["tonnes"] = sum(on_board.values())
    sums["cost"] = truck["tour_cost"] + truck["km_cost"] * sums["km"] + sums["fares"]
    sums["cost"] += truck["hour_cost"] * sums["hours"]
    for name, limit in (("tonnes", "capacity_t"), ("hours", "max_hours")):
        if not sums[name] <= truck[limit] * (1 + _WRITTEN_DIGITS) * (1 + 1e-12):
            yield f"{sums[name]} is over {limit}"
    for name in ("tonnes", "km", "hours", "fares", *MEASURES):
        is_unknown = name in ("hours", "risk", "crashes") and math.isnan(tour[name])
        if not is_unknown and not math.isclose(sums[name], tour[name], rel_tol=1e-8, abs_tol=1e-15):
            yield f"its {name} is {sums[name]}, not {tour[name]}"


def _stops_made(passed: list[str], course: list[str]) -> list[int]:
    """Return, at each site that a truck passes, how many of its stops it has made."""
    made = [0]
    for site in passed[1:]:
        made.append(made[-1] + ([site] == course[made[-1] + 1 : made[-1] + 2]))
    return made


def _per_km(
    lookup: StudyLookup,
    truck: Record,
    stops: list[Record],
    lanes: Mapping[str, Record],
    factor: str,
) -> float:
    """Convert a factor per tonne-km of full loads to one per km, by the tour's mix of waste."""
    if factor == "haul_co2" and not is_blank(truck["km_co2"]):
        return float(truck["km_co2"])
    total = 0.0
    for stop in stops:
        material = lookup.materials[stop["material"]]
        full_t = max(truck["capacity_t"], material["payload_t"])
        total += stop["tonnes"] * full_t * lanes.get(stop["material"], material)[factor]
    return float(total / sum(stop["tonnes"] for stop in stops) / (1 + lookup.settings.empty_return))


def _collections(
    lookup: StudyLookup, plan: Plan, tours: list[Record], stops: Mapping[int, list[Record]]
) -> Iterator[str]:
    ledger, pickups = Ledger(lookup, plan), lookup.pickups()
    carried: dict[Any, float] = defaultdict(float)
    sizes = defaultdict(set)
    for tour in tours:
        for stop in stops[tour["tour"]]:
            carried[stop["site"], stop["material"], tour["site"]] += stop["tonnes"] * tour["times"]
            sizes[stop["site"], stop["material"]].add(stop["tonnes"])
    for source, (size, *others) in sizes.items():
        count = ledger.total((*source, 1, ""), "supply") / size
        if others or abs(count - round(count)) > 1e-6 or round(count) < pickups.get(source, 1):
            yield f"the collections at {source} are not equal, or too few"
    shipped: dict[Any, float] = defaultdict(float)
    by_way: dict[Any, float] = defaultdict(float)
    for row in ledger.shipments:
        if row["route"] == BY_TOUR:
            shipped[row["from"], row["material"], row["to"]] += row["tonnes"]
        if row["route"] == BY_TOUR or lookup.is_processed(
            row["to"], row["material"], ledger.modules
        ):
            by_way[row["from"], row["material"], row["route"] == BY_TOUR] += row["tonnes"]
    for key in carried.keys() | shipped.keys():
        if exceeds(carried[key], shipped[key]) or exceeds(shipped[key], carried[key]):
            yield f"tours carry {carried[key]} t of {key}, and the plan has {shipped[key]} t"
    for (site, material, is_tour), tonnes in by_way.items():
        whats = ["supply"] if is_tour else ["produced", "bought", "opening"]
        whats += ["supply"] if not is_tour and (site, material) in lookup.untoured else []
        if exceeds(tonnes, ledger.total((site, material, 1, ""), *whats)):
            yield f"the supply of {material} at {site} is not what goes by tour"
