"""Crashes, releases and factors on real regions, against a computation that shares no code."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import hazplan
from benchmarks.region_studies import REGIONS, with_keys
from benchmarks.risk_reference import Reference
from planner.study.reader import read_study
from tests.studies import EXAMPLES

NEEDS_MALTA = [
    pytest.mark.shared,
    pytest.mark.skipif(not REGIONS.is_dir(), reason="../shared/regions is absent"),
]


@pytest.mark.parametrize(
    "source",
    [
        pytest.param(EXAMPLES / "coquimbo", marks=pytest.mark.slow, id="demo"),
        pytest.param(REGIONS / "malta/study", marks=NEEDS_MALTA, id="malta"),
    ],
)
def test_crashes_releases_and_factors_agree_within_two_percent(source, tmp_path):
    study = with_keys(source, tmp_path / "study")
    materials = pd.read_csv(study / "materials.csv", index_col="material")
    materials["release_rate"] = np.arange(len(materials)) + 5
    materials["band_m"] = [400, *[800] * (len(materials) - 1)]
    materials.to_csv(study / "materials.csv")
    run = hazplan.front(study, points=2, gap=0.01)
    hazplan.routes(study, tmp_path / "routes.gpkg")
    hazplan.export(study, tmp_path / "plans.gpkg")
    lanes = gpd.read_file(tmp_path / "routes.gpkg")
    stated = gpd.read_file(tmp_path / "plans.gpkg", layer="plans").set_index("plan")
    curves = gpd.read_file(tmp_path / "plans.gpkg", layer="release_curve")
    keys = read_study(study).settings.region
    # The people as they were placed: kept to the land, and assumed beyond the layer.
    zones = hazplan.sql(
        study,
        "SELECT people, geometry FROM population UNION ALL SELECT people, geometry FROM snapshot_assumed",
    )
    zones = gpd.GeoDataFrame(zones, geometry=gpd.GeoSeries.from_wkt(zones["geometry"], crs=4326))
    reference = Reference(study / keys.roads, zones)

    for number, plan in enumerate(run.plans, start=1):
        pieces, risk = [], 0
        for haul in plan.shipments.to_dict("records"):
            load = materials.loc[haul["material"]]
            same = (
                lanes[["from", "to", "route"]] == [haul[k] for k in ("from", "to", "route")]
            ).all(axis=1)
            lane = lanes[same & lanes["material"].isin(["", haul["material"]])].iloc[0]
            own = reference.samples(lane.geometry, load["band_m"])
            factor = np.average(own["factor"], weights=own["crowd"] + 1e-9)
            risk += (
                haul["tonnes"]
                * load["hazard"]
                * (lane["people"] + lane.get("assumed_people", 0))
                * factor
            )
            truck_km = own["km"] * haul["tonnes"] / load.get("payload_t", 20)
            pieces.append(own.assign(truck_km=truck_km, release_rate=load["release_rate"]))
        rows = pd.concat(pieces)
        releases = rows["truck_km"] * rows["factor"] * rows["release_rate"] / 1e8
        curve = curves[curves["plan"] == number].set_index("people")["releases"]
        ratios = np.array(
            [
                plan.totals["crashes"] / (2 * rows["truck_km"] @ rows["rate"] / 1e8),
                plan.shipments["risk"].sum() / risk,
                stated.at[number, "releases"] / releases.sum(),
                curve[1000] / releases[rows["crowd"] >= 1000].sum(),
            ]
        )
        assert ratios == pytest.approx(np.ones(4), rel=0.02)
