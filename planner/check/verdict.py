"""Whether a plan may be shown."""

from collections import defaultdict
from collections.abc import Iterator

from planner.check import limits
from planner.check.facts import Facts, records
from planner.check.ledger import Ledger
from planner.check.totals import charges, haul, process
from planner.measures import MEASURES
from planner.results import Plan

_CAP_TOLERANCE_T = 1e-6
_CAP_TOLERANCE_SHARE = 1e-7


def breaches(facts: Facts, plan: Plan) -> list[str]:
    """Every way in which a plan breaks the study or misstates its totals."""
    ledger = Ledger(facts, plan)
    found = [breach for check in limits.ALL for breach in check(facts, ledger)]
    # Only lanes, facilities and markets that exist have prices.
    return found or [*_over_the_cap(facts, ledger), *_misstated(facts, ledger, plan)]


def _over_the_cap(facts: Facts, plan: Ledger) -> Iterator[str]:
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


def _misstated(facts: Facts, ledger: Ledger, plan: Plan) -> Iterator[str]:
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
