"""Where a plan's material comes from and where it goes, by technology."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pandas as pd

from planner.report.dossier import Dossier
from planner.report.profiles import Profile
from planner.study.frame import rows_of

_NOISE_T = 1e-6


class Stage(NamedTuple):
    """An origin (`supply`, `bought`, `opening`, `owed`), a role, or an end (`sold`, `stored`)."""

    kind: str
    name: str


class Flow(NamedTuple):
    """Expected tonnes of a material, over all periods."""

    source: Stage
    target: Stage
    material: str
    tonnes: float


# Tonnes by site and material, and then by stage.
Amounts = defaultdict[tuple[str, str], defaultdict[Stage, float]]

_TRADES = {"buy": Stage("bought", "Bought in"), "sell": Stage("sold", "Sold or handed on")}
_OPENING, _STORED = Stage("opening", "From store"), Stage("stored", "Left in store")
_OWED = Stage("owed", "Still owed")


def flow_links(dossier: Dossier, profile: Profile) -> list[Flow]:
    """The flows between stages, heaviest first.

    A site's material is a mix of what arose there and what arrived, and each use of it takes that
    mix. No site relays, so what arrives is traced back by one haul.
    """
    given, taken = _given_and_taken(dossier, profile)
    # What a site sends but never made had arrived in an earlier period.
    mixes = defaultdict(lambda: {_OPENING: 1.0}, {at: _shares(t) for at, t in given.items()})
    hauls = rows_of(profile.shipments, "from", "to", "material", "expected_tonnes")
    for start, end, material, tonnes in hauls:
        for stage, share in mixes[start, material].items():
            given[start, material][stage] -= share * tonnes
            given[end, material][stage] += share * tonnes
    links: dict[tuple[Stage, Stage, str], float] = defaultdict(float)
    for (site, material), uses in taken.items():
        for source, share in _shares(given[site, material]).items():
            for target, tonnes in uses.items():
                links[source, target, material] += share * tonnes
    flows = [Flow(*key, tonnes) for key, tonnes in links.items() if tonnes > _NOISE_T]
    return sorted(flows, key=lambda flow: -flow.tonnes)


def _given_and_taken(dossier: Dossier, profile: Profile) -> tuple[Amounts, Amounts]:
    given: Amounts = defaultdict(lambda: defaultdict(float))
    taken: Amounts = defaultdict(lambda: defaultdict(float))

    def add(to: Amounts, rows: pd.DataFrame, stages: Iterable[Stage], column: str) -> None:
        amounts = dossier.expected(rows, column) if "scenario" in rows else rows[column]
        for place, stage, tonnes in zip(
            rows_of(rows, "site", "material"), stages, amounts.tolist(), strict=True
        ):
            if tonnes > 0:
                to[place][stage] += tonnes

    plan, left = profile.plan, profile.plan.left_at_end
    plants = rows_of(profile.built, "site", "technology", "role")
    plant = {(site, name): Stage(role, name) for site, name, role in plants}
    supply, opening = dossier.supply, dossier.opening_stock
    add(given, supply, [Stage("supply", name) for name in supply["material"].tolist()], "tonnes")
    add(given, opening, [_OPENING] * len(opening), "tonnes")
    add(given, left, [_OWED] * len(left), "shortage_tonnes")
    add(taken, left, [_STORED] * len(left), "tonnes")
    for to, rows in ((given, plan.production), (taken, plan.processing)):
        add(to, rows, [plant[key] for key in rows_of(rows, "site", "technology")], "tonnes")
    for to, direction in ((given, "buy"), (taken, "sell")):
        rows = plan.trades[plan.trades["direction"] == direction]
        add(to, rows, [_TRADES[direction]] * len(rows), "tonnes")
    return given, taken


def _shares(tonnes: Mapping[Stage, float]) -> dict[Stage, float]:
    present = {stage: amount for stage, amount in tonnes.items() if amount > _NOISE_T}
    total = sum(present.values())
    return {stage: amount / total for stage, amount in present.items()}
