"""A plan's measures, worked out again from its tonnes and the study's prices."""

from collections.abc import Iterator
from typing import Any

from planner.check.facts import Facts, is_blank
from planner.check.ledger import Ledger

Charge = tuple[str, float]


def charges(facts: Facts, plan: Ledger) -> Iterator[tuple[str, str, float]]:
    """Every scenario, measure and amount that the plan incurs."""
    standing = list(_standing(facts, plan))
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


def _discount(facts: Facts, period: int) -> float:
    return 1 / (1 + facts.settings.discount_rate) ** (period - 1)


def _count(facts: Facts, site: str, column: str) -> Any:
    value = facts.sites[site][column]
    return 0 if is_blank(value) else value


def _exposed(facts: Facts, site: str) -> Any:
    people = _count(facts, site, "people") + facts.sites[site]["assumed_people"]
    return people * facts.sites[site]["locality"]


def _standing(facts: Facts, plan: Ledger) -> Iterator[Charge]:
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


def haul(facts: Facts, row: dict[str, Any]) -> Iterator[Charge]:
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


def process(facts: Facts, row: dict[str, Any]) -> Iterator[Charge]:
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


def _keep(facts: Facts, row: dict[str, Any]) -> Iterator[Charge]:
    store = facts.store(row["site"], row["material"], row["period"])
    assert store is not None
    yield "cost", store["cost"] * row["tonnes"]
    yield "risk", (store["risk"] + store["hazard"] * _exposed(facts, row["site"])) * row["tonnes"]
    if row["shortage_tonnes"]:
        yield "cost", store["shortage_cost"] * row["shortage_tonnes"]


def _trade(facts: Facts, row: dict[str, Any]) -> Iterator[Charge]:
    site = None if row["anywhere"] else row["site"]
    market = facts.market(site, row["material"], row["direction"], row["period"])
    assert market is not None
    yield "cost", market["price"] * row["tonnes"] * (1 if row["direction"] == "buy" else -1)
    for measure in ("risk", "co2", "env_cost"):
        yield measure, market[measure] * row["tonnes"]
