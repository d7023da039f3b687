"""Each balance and limit of the study, tested on a plan. Every function yields its breaches."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from planner.check.lookups import Ledger, Record, StudyLookup, is_blank, node, records
from planner.measures import MEASURES
from planner.results import Plan

_TOLERANCE_T = 1e-5
_TOLERANCE_SHARE = 1e-7
Charge = tuple[str, float]
_CAP_TOLERANCE_T = 1e-6
_CAP_TOLERANCE_SHARE = 1e-7


def plan_violations(facts: StudyLookup, plan: Plan) -> list[str]:
    """Every way in which a plan breaks the study or misstates its totals."""
    ledger = Ledger(facts, plan)
    found = [breach for check in CHECKS for breach in check(facts, ledger)]
    # Only lanes, facilities and markets that exist have prices.
    return found or [*_over_the_cap(facts, ledger), *_misstated(facts, ledger, plan)]


def exceeds(amount: float, limit: float) -> bool:
    """Whether `amount` is above `limit` by more than a solver's rounding, or is not a number."""
    return not amount <= limit + _TOLERANCE_T + _TOLERANCE_SHARE * abs(amount)


def balances(_: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Nothing appears or vanishes, no site relays, and only what was sold is owed."""
    if exceeds(0, plan.least_entry):
        yield "an amount is negative"
    for where in {where for amounts in plan.tonnes.values() for where in amounts}:
        own = plan.total(where, "supply", "produced", "bought", "opening")
        coming = own + plan.total(where, "arrived", "owed")
        going = plan.total(where, "processed", "shipped", "sold", "stored", "owed_before")
        if exceeds(coming, going) or exceeds(going, coming):
            yield f"balance at {where}: {coming} t in, {going} t out"
        if exceeds(plan.total(where, "shipped"), own):
            yield f"relay at {where}"
        if exceeds(plan.total(where, "owed"), plan.total(where, "owed_before", "sold")):
            yield f"shortage at {where} grows by more than was sold"


def lanes(facts: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Shipments use lanes that exist and may carry them."""
    for row in plan.shipments:
        start, end, material = row["from"], row["to"], row["material"]
        sends = (start, material) in facts.producers or facts.initial(start, material) > 0
        listed = facts.lane(start, end, row["route"], material) is not None
        if start == end or not (listed and sends and (end, material) in facts.takers):
            yield f"no lane for {material} from {start} to {end}"


def buildings(facts: StudyLookup, plan: Ledger) -> Iterator[str]:
    """What is built may be built, alone and together."""
    for key, facility in facts.facilities.items():
        if facility["status"] == ("closed" if key in plan.modules else "open"):
            yield f"status of {key} is {facility['status']}"
    known = [key for key in plan.modules if key in facts.facilities]
    for key, modules in plan.modules.items():
        if key not in known or not 1 <= modules <= facts.facilities[key]["max_modules"]:
            yield f"modules at {key}: {modules}"
    for site, count in Counter(site for site, _ in known).items():
        if count > facts.sites[site]["max_technologies"]:
            yield f"max_technologies at {site}"
    groups = Counter((key[0], facts.facilities[key]["group"]) for key in known)
    yield from (f"group {key}" for key, count in groups.items() if key[1] and count > 1)


def timing(facts: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Modules are added when they may be, and never taken away."""
    for key in plan.modules.keys() | plan.added.keys():
        added = plan.added.get(key, [])
        if sum(modules for _, modules in added) != plan.modules.get(key, 0):
            yield f"the modules added at {key} are not its modules"
        if not (facility := facts.facilities.get(key)):
            continue
        first = facility["first_period"]
        latest = facility["last_period"] if facts.settings.phased else first
        for period, modules in added:
            if modules < 1 or not first <= period <= latest:
                yield f"timing of {key}: {modules} added in period {period}"
        if facility["status"] == "open" and not plan.standing(key, first):
            yield f"{key} is open, but does not stand in its first period"
        elif facility["status"] == "open" and plan.standing(key, first) < facility["modules_today"]:
            yield f"{key} has fewer than its modules_today in its first period"


def throughput(facts: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Facilities are built, accept their inputs, and keep within their capacities."""
    fed: dict[Any, float] = defaultdict(float)
    for row in plan.processing:
        key = row["site"], row["technology"]
        fed[key, row["period"], row["scenario"]] += row["tonnes"]
        if not plan.standing(key, row["period"]):
            yield f"processing at {key}, which is not built in period {row['period']}"
        if not facts.recipe(*key, row["material"]):
            yield f"compatibility: {key} does not accept {row['material']}"
    for key in plan.modules.keys() & facts.facilities.keys():
        facility = facts.facilities[key]
        for scenario in facts.scenarios:
            so_far = 0.0
            for period in facts.periods:
                if not (modules := plan.standing(key, period)):
                    continue
                so_far += (tonnes := fed[key, period, scenario])
                if exceeds(tonnes, facility["capacity"] * modules):
                    yield f"capacity of {key} in period {period}"
                if exceeds(so_far, facility["lifetime_capacity"] * modules):
                    yield f"lifetime_capacity of {key} in period {period}"
                if exceeds(facility["min_throughput"], tonnes):
                    yield f"min_throughput of {key} in period {period}"


def yields(facts: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Every tonne of input makes what its recipe says, and nothing else is made."""
    made: dict[Any, float] = defaultdict(float)
    for row in plan.production:
        fed = node(row | {"material": row["input"]})
        made[fed, row["technology"], row["output"], row["material"]] += row["tonnes"]
    for row in plan.processing:
        for recipe in facts.recipe(row["site"], row["technology"], row["material"]):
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


def stocks(facts: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Stock has room, and shortages are allowed."""
    for row in plan.stock:
        site, material, period, _ = where = node(row)
        store = facts.store(site, material, period)
        if store is None:
            yield f"no storage at {where}"
            continue
        if exceeds(row["tonnes"], store["capacity"]):
            yield f"storage capacity at {where}"
        final = (
            facts.initial(site, material) if is_blank(store["final_max"]) else store["final_max"]
        )
        if period == facts.periods[-1] and exceeds(row["tonnes"], final):
            yield f"final_max at {where}"
        if (
            store["needs"]
            and row["tonnes"] > 0
            and not plan.standing((site, store["needs"]), period)
        ):
            yield f"storage at {where} needs {store['needs']}"
        if row["shortage_tonnes"] > 0 and is_blank(store["shortage_cost"]):
            yield f"shortage at {where} is not allowed"


def markets(facts: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Trades have a market, and keep within its bounds."""
    traded: dict[Any, float] = defaultdict(float)
    for row in plan.trades:
        key = None if row["anywhere"] else row["site"], row["material"], row["direction"]
        traded[key, row["period"], row["scenario"]] += row["tonnes"]
        reachable = not row["anywhere"] or (row["site"], row["material"]) in facts.producers
        if not (reachable and facts.market(*key, row["period"])):
            yield f"no market to {row['direction']} at {node(row)}"
    for key in facts.market_keys():
        for period in facts.periods:
            if market := facts.market(*key, period):
                tonnes = [traded[key, period, scenario] for scenario in facts.scenarios]
                if exceeds(market["min"], min(tonnes)) or exceeds(max(tonnes), market["max"]):
                    yield f"market bounds of {key} in period {period}"


def rules(facts: StudyLookup, plan: Ledger) -> Iterator[str]:
    """Every rule holds in each of its periods and scenarios."""
    for rule in facts.rules:
        sums, supplied = _rule_sums(facts, plan, rule)
        debt = {"stored": "owed", "handled": "owed_before"}.get(rule["what"])
        owed, _ = _rule_sums(facts, plan, rule | {"what": debt}) if debt else ({}, {})
        if rule["what"] == "built" or rule["period"].casefold() == "total":
            spans = [list(facts.periods)]
        else:
            spans = [[p] for p in facts.periods if not rule["period"] or p == float(rule["period"])]
        for scenario in facts.scenarios:
            for span in spans:
                amount = sum(sums[period, scenario] for period in span)
                base = sum(supplied[period, scenario] for period in span) if rule["share_of"] else 1
                net = amount - sum(owed.get((period, scenario), 0) for period in span)
                low = not is_blank(rule["min"]) and exceeds(rule["min"] * base, net)
                high = rule["max"] != float("inf") and exceeds(amount, rule["max"] * base)
                if low or high:
                    yield f"rule '{rule['rule']}': {amount} in periods {span} of '{scenario}'"


CHECKS = (balances, lanes, buildings, timing, throughput, yields, stocks, markets, rules)


def charges(facts: StudyLookup, plan: Ledger) -> Iterator[tuple[str, str, float]]:
    """Every scenario, measure and amount that the plan incurs."""
    standing = list(_building_charges(facts, plan))
    for scenario in facts.scenarios:
        yield from ((scenario, measure, amount) for measure, amount in standing)
    for rows, charge in (
        (plan.shipments, haul),
        (plan.processing, process),
        (plan.stock, _keep),
        (plan.trades, _trade),
    ):
        for row in rows:
            for measure, amount in charge(facts, row):
                worth = _discount(facts, row["period"]) if measure == "cost" else 1
                yield row["scenario"], measure, amount * worth


def haul(facts: StudyLookup, row: dict[str, Any]) -> Iterator[Charge]:
    """What a shipment incurs."""
    lane = facts.lane(row["from"], row["to"], row["route"], row["material"])
    assert lane is not None
    tonne_km = row["tonnes"] * lane["km"]
    loads = row["tonnes"] / lane["payload_t"]
    journeys = loads * (1 + facts.settings.empty_return)
    for money in (
        tonne_km * lane["haul_cost"],
        loads * lane["trip_cost"],
        journeys * lane["hours"] * lane["hour_cost"],
        journeys * lane["fare"],
    ):
        yield "cost", money * facts.scenarios[row["scenario"]]["haul_cost_factor"]
    yield "crashes", journeys * lane["km"] * lane["crash_rate"] / 100_000_000
    yield "co2", tonne_km * lane["haul_co2"]
    yield "env_cost", tonne_km * lane["haul_env_cost"]
    probability = lane["locality"] * facts.settings.road_probability
    people = lane["people"] + lane["assumed_people"]
    yield "risk", people * probability * lane["hazard"] * row["tonnes"]


def process(facts: StudyLookup, row: dict[str, Any]) -> Iterator[Charge]:
    """What a facility's input incurs."""
    facility = facts.facilities[row["site"], row["technology"]]
    for priced in (facility, *facts.recipe(row["site"], row["technology"], row["material"])):
        for measure in ("cost", "co2", "env_cost"):
            yield measure, priced[measure] * row["tonnes"]
    consequence = facility["hazard"] * facts.materials[row["material"]]["site_hazard"]
    yield (
        "risk",
        _exposed(facts, row["site"]) * facility["probability"] * consequence * row["tonnes"],
    )


def _rule_sums(
    facts: StudyLookup, plan: Ledger, rule: Record
) -> tuple[dict[Any, float], dict[Any, float]]:
    wanted = {
        name: {rule[name], *map(str.strip, rule[name].split("|"))}
        for name in ("site", "material", "technology")
        if rule[name]
    }
    for name, known in (("site", facts.sites), ("material", facts.materials)):
        if rule[name] in known:
            wanted[name] = {rule[name]}
    if rule["what"] == "built":
        rows = [
            {"site": site, "technology": technology, "period": 1, "scenario": name, "tonnes": 1}
            for site, technology in plan.modules
            for name in facts.scenarios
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


def _discount(facts: StudyLookup, period: int) -> float:
    return 1 / (1 + facts.settings.discount_rate) ** (period - 1)


def _count(facts: StudyLookup, site: str, column: str) -> Any:
    value = facts.sites[site][column]
    return 0 if is_blank(value) else value


def _exposed(facts: StudyLookup, site: str) -> Any:
    people = _count(facts, site, "people") + facts.sites[site]["assumed_people"]
    return people * facts.sites[site]["locality"]


def _building_charges(facts: StudyLookup, plan: Ledger) -> Iterator[Charge]:
    def worth(period: int) -> float:
        return _discount(facts, period) if facts.settings.phased else 1

    opened: dict[str, list[int]] = {}
    for (site, _), added in plan.added.items():
        opened.setdefault(site, []).extend(period for period, _ in added)
    for site, periods in opened.items():
        yield "cost", facts.sites[site]["fixed_cost"] * worth(min(periods))
    for key, added in plan.added.items():
        facility = facts.facilities[key]
        for period, modules in added:
            yield "cost", modules * facility["fixed_cost"] * worth(period)
        for period in facts.periods:
            modules = plan.standing(key, period)
            yield "cost", modules * facility["period_cost"] * _discount(facts, period)
        yield "nuisance", facility["nuisance"] * _count(facts, key[0], "neighbours")


def _keep(facts: StudyLookup, row: dict[str, Any]) -> Iterator[Charge]:
    store = facts.store(row["site"], row["material"], row["period"])
    assert store is not None
    yield "cost", store["cost"] * row["tonnes"]
    yield "risk", (store["risk"] + store["hazard"] * _exposed(facts, row["site"])) * row["tonnes"]
    if row["shortage_tonnes"]:
        yield "cost", store["shortage_cost"] * row["shortage_tonnes"]


def _trade(facts: StudyLookup, row: dict[str, Any]) -> Iterator[Charge]:
    site = None if row["anywhere"] else row["site"]
    market = facts.market(site, row["material"], row["direction"], row["period"])
    assert market is not None
    yield "cost", market["price"] * row["tonnes"] * (1 if row["direction"] == "buy" else -1)
    for measure in ("risk", "co2", "env_cost"):
        yield measure, market[measure] * row["tonnes"]


def _over_the_cap(facts: StudyLookup, plan: Ledger) -> Iterator[str]:
    """No district's expected risk from hauls and processing is above `max_risk`."""
    cap = facts.settings.max_risk
    if cap is None:
        return
    risk: dict[int, float] = defaultdict(float)
    noise: dict[int, float] = defaultdict(float)
    for rows, charge in ((plan.shipments, haul), (plan.processing, process)):
        for row in rows:
            per_tonne = dict(charge(facts, row | {"tonnes": 1.0}))["risk"]
            expected = per_tonne * facts.scenarios[row["scenario"]]["probability"]
            for district, share in facts.districts_near(row):
                risk[district] += share * expected * row["tonnes"]
                noise[district] += share * expected * _CAP_TOLERANCE_T
    for district, borne in risk.items():
        if not borne <= cap * (1 + _CAP_TOLERANCE_SHARE) + noise[district]:
            yield f"max_risk in '{facts.shares.names[district]}': {borne}"


def _misstated(facts: StudyLookup, ledger: Ledger, plan: Plan) -> Iterator[str]:
    sums: dict[tuple[str, str], float] = defaultdict(float)
    turnover: dict[str, float] = defaultdict(float)
    for scenario, measure, amount in charges(facts, ledger):
        sums[scenario, measure] += amount
        turnover[measure] += abs(amount)
    stated: dict[tuple[str, str], float] = defaultdict(float)
    for row in records(plan.parts):
        for measure in MEASURES:
            stated[row["scenario"], measure] += row[measure]
    for measure in MEASURES:
        # A whole study may expect a millionth of a crash.
        unit = 1e-6 if measure == "crashes" else 1
        noise = 1e-8 * turnover[measure] + 1e-9 * unit
        total = sum(s["probability"] * sums[name, measure] for name, s in facts.scenarios.items())
        if not abs(total - plan.totals[measure]) <= noise:
            yield f"total {measure} is {total}, not {plan.totals[measure]}"
        if total - 10 * noise > plan.limits.get(measure, total) + 1e-6 * unit:
            yield f"limit on {measure}: {total}"
        for name in facts.scenarios:
            if not abs(sums[name, measure] - stated[name, measure]) <= noise:
                yield f"{measure} of scenario '{name}' is {sums[name, measure]}"
