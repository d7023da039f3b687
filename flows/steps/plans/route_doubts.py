"""Warnings about the roads that the plans of a run have come to use."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from geodata.messages import counted
from planner.results import Plan
from planner.study import expand
from planner.study.plausibility import UNRATED
from planner.study.study import Study
from warehouse.connection import reading
from warehouse.queries import region

_MOST_ON_BACK_STREETS = 0.05
_MOST_UNCOUNTED = 0.01


def route_doubts(
    study: Study, plans: Sequence[Plan], results: Path, snapshot_id: str | None
) -> Iterator[str]:
    """`study` has its computed lanes."""
    is_asked = any("crashes" in {*plan.weights, *plan.limits} for plan in plans)
    is_told = any(warning.endswith(UNRATED) for warning in study.warnings)
    if is_asked and not is_told and (blank := int(study.lanes["crash_rate"].isna().sum())):
        yield f"On {counted(blank, 'lane')}, {UNRATED}"
    if not (study.settings.region and snapshot_id):
        return
    shares = _shares_of_truck_km(study, plans, results, snapshot_id)
    is_shortest = study.settings.region.routing == "shortest"
    if is_shortest and (
        said := _most(shares["back_street_km"], _MOST_ON_BACK_STREETS, "on back streets", plans)
    ):
        yield (
            f'{said} For the routes that a haulier would take, remove routing = "shortest" '
            "from [region]."
        )
    if said := _most(
        shares["uncovered_km"], _MOST_UNCOUNTED, "outside the population layer", plans
    ):
        yield f"{said} Its risk there rests on an assumption. For real counts, use a wider layer."


def _shares_of_truck_km(
    study: Study, plans: Sequence[Plan], results: Path, snapshot_id: str
) -> pd.DataFrame:
    """Indexed by plan."""
    rows = pd.concat([plan.shipments.assign(plan=n) for n, plan in enumerate(plans, start=1)])
    with reading(results) as con:
        facts = region.read_route_facts(con, snapshot_id, rows)
    loads = rows["tonnes"] * rows["scenario"].map(expand.probabilities(study))
    loads /= rows["material"].map(study.materials.set_index("material")["payload_t"])
    km = facts[["back_street_km", "uncovered_km"]].assign(km=rows["km"])
    sums = km.mul(loads, axis=0).astype(float).groupby(rows["plan"]).sum()
    return sums.div(sums["km"], axis=0)


def _most(shares: pd.Series, notable: float, where: str, plans: Sequence[Plan]) -> str:
    if (shares := shares[shares > notable]).empty:
        return ""
    which = "The plan" if len(plans) == 1 else f"Plan {shares.idxmax()}"
    others = f", and {counted(len(shares) - 1, 'other plan')} over {notable:.0%}"
    ending = others if len(shares) > 1 else ""
    return f"{which} drives {shares.max():.0%} of its truck-km {where}{ending}."
