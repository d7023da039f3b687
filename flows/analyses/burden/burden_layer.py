"""The districts with each plan's burden, as a layer of the GeoPackage that `export` writes."""

from collections.abc import Sequence

import pandas as pd

from flows.analyses.burden.burden_shares import burden_tables
from flows.steps.region.district_counts import DistrictCounter
from flows.steps.stored_results import StoredPlan
from geodata.districts.settings import Districts
from planner.results import Analysis


def districts_layer(
    stored: StoredPlan, analyses: Sequence[Analysis], numbers: Sequence[int]
) -> pd.DataFrame:
    """Return each district's residents and risk in some plans, whether or not `burden` was run.

    The districts are those of the latest analysis, or else the study's. Without any, they are the
    zones of the population layer that bear some risk.
    """
    keys = stored.project.study.settings.districts or Districts()
    if analyses:
        keys = Districts.model_validate(max(analyses, key=lambda analysis: analysis.id).options)
    counter, plans = DistrictCounter(stored.project), [stored.run.plans[n - 1] for n in numbers]
    layer = counter.layer(keys)
    counts = counter.pieces(keys, layer, pd.concat([plan.shipments for plan in plans]))
    zones = {}
    for number, plan in zip(numbers, plans, strict=True):
        tables, _ = burden_tables(
            stored.study, plan, *counts, layer.groups, caps={}, uncapped=None, gap=0
        )
        zones[number] = tables["zones"].drop(columns=["uncapped_risk", "binds"])
    rows = pd.concat(zones, names=["plan", None]).reset_index("plan").reset_index(drop=True)
    return rows if layer.has_shapes or keys.id_column else rows[rows["risk"] > 0]
