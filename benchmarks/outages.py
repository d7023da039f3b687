"""Time all outages of a plan, and check the worst roads: `python -m benchmarks.outages [REGION]`.

The slow way is a point closure, a refresh from cold, and a solve with the plan's facilities held.
"""

import logging
import math
import shutil
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import shapely

import hazplan
from benchmarks.region_speed import timed
from benchmarks.region_studies import with_keys
from geodata.errors import InputError
from geodata.routing.snap_problems import SnapDiagnosis

REGIONS = Path(__file__).parents[2] / "shared" / "regions"
MOST_S, MOST_GB = 120, 2
WORST = 10
PENALTY = 1e7
# Of the change, beside a share of the whole for the rounding of stored lanes.
TOLERANCE, ROUNDING = 1e-3, 1e-8


def held_copy(study: Path, folder: Path, built: pd.DataFrame, **keys: object) -> Path:
    """Copy a study with other keys in its region, and with just the facilities that are built."""
    copy = with_keys(study, folder, **keys)
    plants = pd.read_csv(copy / "facilities.csv").merge(built)
    modules = plants.pop("modules")
    plants = plants.assign(status="open", modules_today=modules, max_modules=modules)
    plants.to_csv(copy / "facilities.csv", index=False)
    return copy


def slow_way(copy: Path) -> tuple[dict[str, float], float]:
    """Return the totals and the stranded tonnes of an ordinary solve.

    A solve refuses hauls that are cut and waste with nowhere to go. So a cut pair gets a listed
    lane that carries nothing, and any material may be left at a price, the hazardous at a higher.
    """
    materials = pd.read_csv(copy / "materials.csv")
    ranked = materials.sort_values(["hazard", "material"], ascending=[True, False])
    prices = -PENALTY * (1 + 0.003 * np.arange(len(ranked)))
    markets = ranked[["material"]].assign(direction="sell", price=prices)
    markets.to_csv(copy / "markets.csv", index=False)
    refusal = SnapDiagnosis.closure_problems
    with patch.object(SnapDiagnosis, "closure_problems", autospec=True, side_effect=refusal) as spy:
        try:
            hazplan.refresh(copy)
        except InputError:
            cut = pd.concat(call.args[2][["from", "to"]] for call in spy.call_args_list)
            lanes = cut.drop_duplicates().assign(material="nothing", km=1, people=0)
            lanes.to_csv(copy / "lanes.csv", index=False)
            nothing = materials[:1].assign(material="nothing")
            pd.concat([materials, nothing]).to_csv(copy / "materials.csv", index=False)
    (plan,) = hazplan.solve(copy, gap=0).plans
    shutil.rmtree(copy / "results")
    cost = plan.totals["cost"] - plan.trades["cost"].sum()
    return {"cost": cost, "risk": plan.totals["risk"]}, plan.trades["tonnes"].sum()


def check(name: str, scratch: Path) -> bool:
    """Print the time and each comparison, and return whether all is as it should be."""
    study, results = REGIONS / name / "study", scratch / "results"
    built = hazplan.solve(study, gap=0.01, results=results).plans[0].facilities
    cost = timed("outages", study, "--share", "1", "--results", results)
    roads = hazplan.sql(study, "FROM outages_roads SELECT * EXCLUDE geometry", results=results)
    print(f"{name}: all sites and {len(roads)} roads in {cost}")
    usual, _ = slow_way(held_copy(study, scratch / "usual", built))
    is_right = cost.seconds < MOST_S and cost.gigabytes < MOST_GB
    for road in roads[:WORST].itertuples():
        closure = scratch / f"{road.outage}.geojson"
        closure.write_text(shapely.to_geojson(shapely.Point(road.lon, road.lat)))
        copy = held_copy(study, scratch / str(road.outage), built, closures=[str(closure)])
        totals, stranded_t = slow_way(copy)
        agrees, texts = math.isclose(stranded_t, road.stranded_t, abs_tol=1e-3), []
        for measure in ("cost", "risk"):
            fast, slow = getattr(road, f"{measure}_change"), totals[measure] - usual[measure]
            agrees &= math.isclose(fast, slow, rel_tol=TOLERANCE, abs_tol=ROUNDING * usual[measure])
            texts.append(f"{measure} {fast:+,.0f} and {slow:+,.0f}")
        texts.append(f"stranded {road.stranded_t:,.1f} and {stranded_t:,.1f} t")
        print(f"  {'agrees' if agrees else 'DIFFERS'}: {road.name}: {', '.join(texts)}", flush=True)
        is_right &= agrees
    return is_right


def main() -> None:
    """Check the regions that are named, or else Malta and Rhine-Neckar."""
    logging.getLogger("hazplan").setLevel(logging.ERROR)
    verdicts = []
    for name in sys.argv[1:] or ("malta", "rhine-neckar"):
        with tempfile.TemporaryDirectory() as scratch:
            verdicts.append(check(name, Path(scratch)))
    if not all(verdicts):
        raise SystemExit(f"All should agree, and take under {MOST_S} s and {MOST_GB} GB.")


if __name__ == "__main__":
    main()
