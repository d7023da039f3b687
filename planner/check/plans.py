"""Checking a plan: every balance and limit of the study, and its totals computed again.

Each function in `CHECKS` yields a message for each violation that it finds.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

from geodata.districts.settings import RESIDENT_CAP
from planner.check.lookups import Ledger, Record, StudyLookup, is_blank, node, records
from planner.check.outages import stranded_tonnes
from planner.measures import MEASURES
from planner.results import Plan

_TOLERANCE_T = 1e-5
_TOLERANCE_SHARE = 1e-7
Charge = tuple[str, float]
_CAP_TOLERANCE_T = 1e-6
_CAP_TOLERANCE_SHARE = 1e-7


def plan_violations(lookup: StudyLookup, plan: Plan) -> list[str]:
    """List every way in which a plan breaks the study or misstates its totals."""
    ledger = Ledger(lookup, plan)
    violations = [violation for check in CHECKS for violation in check(lookup, ledger)]
    # Only lanes, facilities and markets that exist have prices.
    return violations or [
        *_over_the_cap(lookup, ledger),
        *_misstated(lookup, ledger, plan),
        *_not_survived(lookup, ledger),
    ]


def shortfall_violations(lookup: StudyLookup, flows: Plan, unmet: pd.DataFrame) -> list[str]:
    """List every way in which flows break the study, given the `unmet` tonnes that they leave."""
    ledger, violations = Ledger(lookup, flows), []
    for row in records(unmet):
        ledger.tonnes["unmet"][node(row)] += row["tonnes"]
        place = row["site"], row["material"]
        if row["tonnes"] < 0 or not (place in lookup.producers or lookup.initial(*place) > 0):
            violations.append(f"{row['tonnes']} t cannot be left at {node(row)}")
    return violations + [violation for check in CHECKS for violation in check(lookup, ledger)]


def exceeds(amount: float, limit: float) -> bool:
    """Whether `amount` is above `limit` by more than a solver's rounding, or is not a number."""
    return not amount <= limit + _TOLERANCE_T + _TOLERANCE_SHARE * abs(amount)


def balances(_: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Check that nothing appears or vanishes, no site relays, and only sales are owed."""
    if exceeds(0, plan.least_entry):
        yield "an amount is negative"
    for where in {where for amounts in plan.tonnes.values() for where in amounts}:
        gained = plan.total(where, "supply", "produced", "bought", "opening")
        coming = gained + plan.total(where, "arrived", "owed")
        going = plan.total(where, "processed", "shipped", "sold", "stored", "owed_before", "unmet")
        if exceeds(coming, going) or exceeds(going, coming):
            yield f"balance at {where}: {coming} t in, {going} t out"
        if exceeds(plan.total(where, "shipped", "unmet"), gained):
            yield f"relay at {where}"
        if exceeds(plan.total(where, "owed"), plan.total(where, "owed_before", "sold")):
            yield f"shortage at {where} grows by more than was sold"


def lanes(lookup: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Check that shipments use lanes that exist and may carry them."""
    for row in plan.shipments:
        start, end, material = row["from"], row["to"], row["material"]
        sends = (start, material) in lookup.producers or lookup.initial(start, material) > 0
        listed = lookup.lane(start, end, row["route"], material) is not None
        if start == end or not (listed and sends and (end, material) in lookup.takers):
            yield f"no lane for {material} from {start} to {end}"


def wagons(lookup: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Check that a source with less than a wagon's load sends by rail only what it made or bought.

    In a period in which it gets nothing, its stock goes by the largest period before.
    """
    by_rail: dict[Any, float] = defaultdict(float)
    for row in plan.shipments if lookup.settings.rail else ():
        lane = lookup.lane(row["from"], row["to"], row["route"], row["material"])
        if lane and lane["mode"] == "rail":
            by_rail[node(row, "from")] += row["tonnes"]
    for where, tonnes in by_rail.items():
        site, material, period, scenario = where
        given = [plan.total((site, material, p + 1, scenario), "supply") for p in range(period)]
        given[0] += lookup.initial(site, material)
        is_small = lookup.is_short_of_a_wagon(given[-1] or max(given))
        if is_small and exceeds(tonnes, plan.total(where, "produced", "bought")):
            yield f"{where} sends by rail, with less than a wagon's load"


def buildings(lookup: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Check that what is built may be built, alone and together."""
    for key, facility in lookup.facilities.items():
        if facility["status"] == ("closed" if key in plan.modules else "open"):
            yield f"status of {key} is {facility['status']}"
    known = [key for key in plan.modules if key in lookup.facilities]
    for key, modules in plan.modules.items():
        if key not in known or not 1 <= modules <= lookup.facilities[key]["max_modules"]:
            yield f"modules at {key}: {modules}"
    for site, count in Counter(site for site, _ in known).items():
        if count > lookup.sites[site]["max_technologies"]:
            yield f"max_technologies at {site}"
    groups = Counter((key[0], lookup.facilities[key]["group"]) for key in known)
    yield from (f"group {key}" for key, count in groups.items() if key[1] and count > 1)


def timing(lookup: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Check that modules are added when they may be, and never taken away."""
    for key in plan.modules.keys() | plan.added.keys():
        added = plan.added.get(key, [])
        if sum(modules for _, modules in added) != plan.modules.get(key, 0):
            yield f"the modules added at {key} are not its modules"
        if not (facility := lookup.facilities.get(key)):
            continue
        first = facility["first_period"]
        latest = facility["last_period"] if lookup.settings.phased else first
        for period, modules in added:
            if modules < 1 or not first <= period <= latest:
                yield f"timing of {key}: {modules} added in period {period}"
        if facility["status"] == "open" and not plan.standing(key, first):
            yield f"{key} is open, but does not stand in its first period"
        elif facility["status"] == "open" and plan.standing(key, first) < facility["modules_today"]:
            yield f"{key} has fewer than its modules_today in its first period"


def throughput(lookup: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Check that facilities are built, accept their inputs, and keep within their capacities."""
    fed: dict[Any, float] = defaultdict(float)
    for row in plan.processing:
        key = row["site"], row["technology"]
        fed[key, row["period"], row["scenario"]] += row["tonnes"]
        if not plan.standing(key, row["period"]):
            yield f"processing at {key}, which is not built in period {row['period']}"
        if not lookup.recipe(*key, row["material"]):
            yield f"compatibility: {key} does not accept {row['material']}"
    for key in plan.modules.keys() & lookup.facilities.keys():
        facility = lookup.facilities[key]
        for scenario in lookup.scenarios:
            so_far = 0.0
            for period in lookup.periods:
                if not (modules := plan.standing(key, period)):
                    continue
                so_far += (tonnes := fed[key, period, scenario])
                if exceeds(tonnes, facility["capacity"] * modules):
                    yield f"capacity of {key} in period {period}"
                if exceeds(so_far, facility["lifetime_capacity"] * modules):
                    yield f"lifetime_capacity of {key} in period {period}"
                if exceeds(facility["min_throughput"], tonnes):
                    yield f"min_throughput of {key} in period {period}"


def yields(lookup: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Check that every tonne of input makes what its recipe says, and nothing else is made."""
    made: dict[Any, float] = defaultdict(float)
    for row in plan.production:
        fed = node(row | {"material": row["input"]})
        made[fed, row["technology"], row["output"], row["material"]] += row["tonnes"]
    for row in plan.processing:
        for recipe in lookup.recipe(row["site"], row["technology"], row["material"]):
            if recipe["output"]:
                key = node(row), row["technology"], recipe["output"]
                full = recipe["yield"] * row["tonnes"]
                recovered = made.pop((*key, recipe["output"]), 0.0)
                total = recovered + made.pop((*key, recipe["rest"]), 0.0)
                if exceeds(total, full) or exceeds(full, total):
                    yield f"yield of {key}"
                if exceeds(recipe["min_recovery"] * full, recovered):
                    yield f"min_recovery of {key}"
    yield from (f"yield from nothing: {key}" for key, t in made.items() if exceeds(t, 0))


def stocks(lookup: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Check that all stock has room, and that any shortage is allowed."""
    for row in plan.stock:
        site, material, period, _ = where = node(row)
        store = lookup.store(site, material, period)
        if store is None:
            yield f"no storage at {where}"
            continue
        if exceeds(row["tonnes"], store["capacity"]):
            yield f"storage capacity at {where}"
        final = (
            lookup.initial(site, material) if is_blank(store["final_max"]) else store["final_max"]
        )
        if period == lookup.periods[-1] and exceeds(row["tonnes"], final):
            yield f"final_max at {where}"
        if (
            store["needs"]
            and row["tonnes"] > 0
            and not plan.standing((site, store["needs"]), period)
        ):
            yield f"storage at {where} needs {store['needs']}"
        if row["shortage_tonnes"] > 0 and is_blank(store["shortage_cost"]):
            yield f"shortage at {where} is not allowed"


def markets(lookup: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Check that trades have a market, and keep within its bounds."""
    traded: dict[Any, float] = defaultdict(float)
    for row in plan.trades:
        key = None if row["anywhere"] else row["site"], row["material"], row["direction"]
        traded[key, row["period"], row["scenario"]] += row["tonnes"]
        reachable = not row["anywhere"] or (row["site"], row["material"]) in lookup.producers
        if not (reachable and lookup.market(*key, row["period"])):
            yield f"no market to {row['direction']} at {node(row)}"
    for key in lookup.market_keys():
        for period in lookup.periods:
            if market := lookup.market(*key, period):
                tonnes = [traded[key, period, scenario] for scenario in lookup.scenarios]
                if exceeds(market["min"], min(tonnes)) or exceeds(max(tonnes), market["max"]):
                    yield f"market bounds of {key} in period {period}"


def rules(lookup: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Check that every rule holds in each of its periods and scenarios."""
    for rule in lookup.rules:
        sums, supplied = _rule_sums(lookup, plan, rule)
        debt = {"stored": "owed", "handled": "owed_before"}.get(rule["what"])
        owed, _ = _rule_sums(lookup, plan, rule | {"what": debt}) if debt else ({}, {})
        if rule["what"] == "built" or rule["period"].casefold() == "total":
            spans = [list(lookup.periods)]
        else:
            spans = [
                [p] for p in lookup.periods if not rule["period"] or p == float(rule["period"])
            ]
        for scenario in lookup.scenarios:
            for span in spans:
                amount = sum(sums[period, scenario] for period in span)
                base = sum(supplied[period, scenario] for period in span) if rule["share_of"] else 1
                net = amount - sum(owed.get((period, scenario), 0) for period in span)
                low = not is_blank(rule["min"]) and exceeds(rule["min"] * base, net)
                high = rule["max"] != float("inf") and exceeds(amount, rule["max"] * base)
                if low or high:
                    yield f"rule '{rule['rule']}': {amount} in periods {span} of '{scenario}'"


CHECKS = (balances, lanes, wagons, buildings, timing, throughput, yields, stocks, markets, rules)


def charges(lookup: StudyLookup, plan: Ledger) -> Iterator[tuple[str, str, float]]:
    """Yield every scenario, measure and amount that the plan incurs."""
    standing = list(_building_charges(lookup, plan))
    for scenario in lookup.scenarios:
        yield from ((scenario, measure, amount) for measure, amount in standing)
    for rows, charge in (
        (plan.shipments, haul),
        (plan.processing, process),
        (plan.stock, _keep),
        (plan.trades, _trade),
    ):
        for row in rows:
            for measure, amount in charge(lookup, row):
                worth = _discount(lookup, row["period"]) if measure == "cost" else 1
                yield row["scenario"], measure, amount * worth


def haul(lookup: StudyLookup, row: dict[str, Any]) -> Iterator[Charge]:
    """Yield the measures that a shipment incurs."""
    lane = lookup.lane(row["from"], row["to"], row["route"], row["material"])
    assert lane is not None
    tonnes, material = row["tonnes"], lookup.materials[row["material"]]
    if lane["mode"] == "road":
        trips, driven_km, stages = 1, lane["km"], [(lane["km"], lane)]
    else:
        trips, driven_km = lane["transloads"], lane["truck_km"]
        stages = [(driven_km, material), (lane["km"] - driven_km, lane)]
    loads = tonnes / lane["payload_t"] if trips else 0
    journeys = loads * (1 + lookup.settings.empty_return)
    for money in (
        *(tonnes * km * rates["haul_cost"] for km, rates in stages),
        tonnes * lane["transloads"] * lane["transload_cost"],
        loads * trips * lane["trip_cost"],
        journeys * lane["hours"] * lane["hour_cost"],
        journeys * lane["fare"],
    ):
        yield "cost", money * lookup.scenarios[row["scenario"]]["haul_cost_factor"]
    yield "crashes", journeys * driven_km * lane["crash_rate"] / 100_000_000
    for km, rates in stages:
        yield "co2", tonnes * km * rates["haul_co2"]
        yield "env_cost", tonnes * km * rates["haul_env_cost"]
    probability = lane["locality"] * lookup.settings.road_probability
    people = lane["people"] + lane["assumed_people"]
    yield "risk", people * probability * lane["hazard"] * row["tonnes"]


def process(lookup: StudyLookup, row: dict[str, Any]) -> Iterator[Charge]:
    """Yield the measures that a facility's input incurs."""
    facility = lookup.facilities[row["site"], row["technology"]]
    for priced in (facility, *lookup.recipe(row["site"], row["technology"], row["material"])):
        for measure in ("cost", "co2", "env_cost"):
            yield measure, priced[measure] * row["tonnes"]
    consequence = facility["hazard"] * lookup.materials[row["material"]]["site_hazard"]
    yield (
        "risk",
        _exposed(lookup, row["site"]) * facility["probability"] * consequence * row["tonnes"],
    )


def _rule_sums(
    lookup: StudyLookup, plan: Ledger, rule: Record
) -> tuple[dict[Any, float], dict[Any, float]]:
    wanted = lookup.rule_filters(rule)
    if rule["what"] == "built":
        rows = [
            {"site": site, "technology": technology, "period": 1, "scenario": name, "tonnes": 1}
            for site, technology in plan.modules
            for name in lookup.scenarios
        ]
    elif rule["what"] in ("processed", "produced"):
        rows = plan.processing if rule["what"] == "processed" else plan.production
    else:
        rows = [
            {"site": at[0], "material": at[1], "period": at[2], "scenario": at[3], "tonnes": tonnes}
            for what in (("arrived", "opening") if rule["what"] == "handled" else (rule["what"],))
            for at, tonnes in plan.tonnes[what].items()
            if "site" not in wanted or at[0] in wanted["site"]
        ]
    sums: dict[Any, float] = defaultdict(float)
    for row in rows:
        if all(row[name] in names for name, names in wanted.items()):
            sums[row["period"], row["scenario"]] += row["tonnes"]
    supplied: dict[Any, float] = defaultdict(float)
    for (_, material, period, scenario), tonnes in plan.tonnes["supply"].items():
        if material == rule["share_of"]:
            supplied[period, scenario] += tonnes
    return sums, supplied


def _discount(lookup: StudyLookup, period: int) -> float:
    return 1 / (1 + lookup.settings.discount_rate) ** (period - 1)


def _count(lookup: StudyLookup, site: str, column: str) -> Any:
    value = lookup.sites[site][column]
    return 0 if is_blank(value) else value


def _exposed(lookup: StudyLookup, site: str) -> Any:
    people = _count(lookup, site, "people") + lookup.sites[site]["assumed_people"]
    return people * lookup.sites[site]["locality"]


def _building_charges(lookup: StudyLookup, plan: Ledger) -> Iterator[Charge]:
    def worth(period: int) -> float:
        return _discount(lookup, period) if lookup.settings.phased else 1

    opened: dict[str, list[int]] = {}
    for (site, _), added in plan.added.items():
        opened.setdefault(site, []).extend(period for period, _ in added)
    for site, periods in opened.items():
        yield "cost", lookup.sites[site]["fixed_cost"] * worth(min(periods))
    for key, added in plan.added.items():
        facility = lookup.facilities[key]
        for period, modules in added:
            yield "cost", modules * facility["fixed_cost"] * worth(period)
        for period in lookup.periods:
            modules = plan.standing(key, period)
            yield "cost", modules * facility["period_cost"] * _discount(lookup, period)
        yield "nuisance", facility["nuisance"] * _count(lookup, key[0], "neighbours")
    yield from (("cost", -value) for value in _residual_values(lookup, plan))


def _residual_values(lookup: StudyLookup, plan: Ledger) -> Iterator[float]:
    """Yield the present value of the unspent fixed cost of the modules that stand at the end."""
    last = lookup.periods[-1]
    for key, added in plan.added.items():
        facility = lookup.facilities[key]
        if is_blank(life := facility["life_periods"]) or not plan.standing(key, last):
            continue
        for period, modules in added:
            periods_left = max(life - (last - period + 1), 0)
            unspent = modules * facility["fixed_cost"] * periods_left / life
            yield unspent * _discount(lookup, last + 1)


def _keep(lookup: StudyLookup, row: dict[str, Any]) -> Iterator[Charge]:
    store = lookup.store(row["site"], row["material"], row["period"])
    assert store is not None
    yield "cost", store["cost"] * row["tonnes"]
    yield "risk", (store["risk"] + store["hazard"] * _exposed(lookup, row["site"])) * row["tonnes"]
    if row["shortage_tonnes"]:
        yield "cost", store["shortage_cost"] * row["shortage_tonnes"]


def _trade(lookup: StudyLookup, row: dict[str, Any]) -> Iterator[Charge]:
    site = None if row["anywhere"] else row["site"]
    market = lookup.market(site, row["material"], row["direction"], row["period"])
    assert market is not None
    yield "cost", market["price"] * row["tonnes"] * (1 if row["direction"] == "buy" else -1)
    for measure in ("risk", "co2", "env_cost"):
        yield measure, market[measure] * row["tonnes"]


def _over_the_cap(lookup: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Check that no district's expected risk from hauls and processing is above a cap."""
    if not lookup.settings.caps:
        return
    risk: dict[int, float] = defaultdict(float)
    noise: dict[int, float] = defaultdict(float)
    for rows, charge in ((plan.shipments, haul), (plan.processing, process)):
        for row in rows:
            per_tonne = dict(charge(lookup, row | {"tonnes": 1.0}))["risk"]
            expected = per_tonne * lookup.scenarios[row["scenario"]]["probability"]
            for district, share in lookup.districts_near(row):
                risk[district] += share * expected * row["tonnes"]
                noise[district] += share * expected * _CAP_TOLERANCE_T
    for cap, most in lookup.settings.caps.items():
        for district, borne in risk.items():
            among = lookup.shares.residents[district] if cap == RESIDENT_CAP else 1
            if among and not borne <= most * among * (1 + _CAP_TOLERANCE_SHARE) + noise[district]:
                yield f"{cap.key} in '{lookup.shares.names[district]}': {borne / among}"


def _not_survived(lookup: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Check that no site's outage strands anything, if the study's plans must survive."""
    outages = stranded_tonnes(lookup, plan) if lookup.must_survive else ()
    for site, period, scenario, tonnes, supply_t in outages:
        if exceeds(supply_t + tonnes, supply_t):
            yield f"with {site or 'no site'} out, {tonnes} t stranded in {period, scenario}"


def _misstated(lookup: StudyLookup, ledger: Ledger, plan: Plan) -> Iterator[str]:
    sums: dict[tuple[str, str], float] = defaultdict(float)
    turnover: dict[str, float] = defaultdict(float)
    for scenario, measure, amount in charges(lookup, ledger):
        sums[scenario, measure] += amount
        turnover[measure] += abs(amount)
    residual = sum(_residual_values(lookup, ledger))
    if not abs(residual - (plan.residual_value or 0)) <= 1e-8 * turnover["cost"] + 1e-9:
        yield f"residual value is {residual}, not {plan.residual_value}"
    stated: dict[tuple[str, str], float] = defaultdict(float)
    for row in records(plan.parts):
        for measure in MEASURES:
            stated[row["scenario"], measure] += row[measure]
    for measure in MEASURES:
        # A whole study may expect a millionth of a crash.
        unit = 1e-6 if measure == "crashes" else 1
        noise = 1e-8 * turnover[measure] + 1e-9 * unit
        total = sum(s["probability"] * sums[name, measure] for name, s in lookup.scenarios.items())
        if not abs(total - plan.totals[measure]) <= noise:
            yield f"total {measure} is {total}, not {plan.totals[measure]}"
        if total - 10 * noise > plan.limits.get(measure, total) + 1e-6 * unit:
            yield f"limit on {measure}: {total}"
        for name in lookup.scenarios:
            if not abs(sums[name, measure] - stated[name, measure]) <= noise:
                yield f"{measure} of scenario '{name}' is {sums[name, measure]}"
