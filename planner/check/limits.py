"""Each balance and limit of the study, tested on a plan. Every function yields its breaches."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from planner.check.facts import Facts, Record, is_blank
from planner.check.ledger import Ledger, node

_TOLERANCE_T = 1e-5
_TOLERANCE_SHARE = 1e-7


def exceeds(amount: float, limit: float) -> bool:
    """Whether `amount` is above `limit` by more than a solver's rounding, or is not a number."""
    return not amount <= limit + _TOLERANCE_T + _TOLERANCE_SHARE * abs(amount)


def balances(_: Facts, plan: Ledger) -> Iterator[str]:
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


def lanes(facts: Facts, plan: Ledger) -> Iterator[str]:
    """Shipments use lanes that exist and may carry them."""
    for row in plan.shipments:
        start, end, material = row["from"], row["to"], row["material"]
        sends = (start, material) in facts.producers or facts.initial(start, material) > 0
        listed = facts.lane(start, end, row["route"], material) is not None
        if start == end or not (listed and sends and (end, material) in facts.takers):
            yield f"no lane for {material} from {start} to {end}"


def buildings(facts: Facts, plan: Ledger) -> Iterator[str]:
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


def timing(facts: Facts, plan: Ledger) -> Iterator[str]:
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


def throughput(facts: Facts, plan: Ledger) -> Iterator[str]:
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


def yields(facts: Facts, plan: Ledger) -> Iterator[str]:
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


def stocks(facts: Facts, plan: Ledger) -> Iterator[str]:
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


def markets(facts: Facts, plan: Ledger) -> Iterator[str]:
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


def rules(facts: Facts, plan: Ledger) -> Iterator[str]:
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


def _rule_sums(
    facts: Facts, plan: Ledger, rule: Record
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


ALL = (balances, lanes, buildings, timing, throughput, yields, stocks, markets, rules)
