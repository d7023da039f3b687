"""The real regions, which are outside data and so not part of the project."""

import hashlib
import tarfile
from dataclasses import replace
from urllib.parse import parse_qs

import geopandas as gpd
import numpy as np
import osmnx
import pandas as pd
import pytest
import requests

import hazplan
from benchmarks import region_reference as reference
from benchmarks.region_studies import REGIONS, with_keys
from flows.project import Project
from flows.steps.study_preparation import open_study, refresh_study
from geodata.region.settings import Region
from tests.geodata.loopback import Reply, serving
from tests.test_docs import blocks
from warehouse.connection import reading
from warehouse.queries.region import read_lanes, read_population, read_route_lines

pytestmark = [
    pytest.mark.shared,
    pytest.mark.skipif(not REGIONS.is_dir(), reason="../shared/regions is absent"),
]


@pytest.mark.parametrize("name", ["coquimbo", "columbus", "connecticut", "rhine-neckar", "ohio"])
def test_routes_match_an_exact_overlay_and_use_no_banned_road(name, tmp_path):
    study = open_study(Project.at(REGIONS / name / "study")).study
    region = study.settings.region
    snapshot_id = refresh_study(Project.at(study.folder, tmp_path, loaded_study=study)).snapshot_id
    with reading(tmp_path) as con:
        lanes = read_lanes(con, snapshot_id)
        lanes = pd.concat(
            [lanes.nsmallest(40, "people"), lanes.sample(frac=1, random_state=1)[:800]]
        )
        lines = read_route_lines(con, snapshot_id, lanes).to_numpy()
        zones = gpd.GeoDataFrame(read_population(con, snapshot_id), crs=4326)
    if name != "ohio":  # Its file has only the centres of the zones.
        zones = reference.read_zones(study.folder / region.population, region.population_column)
    exact = [reference.people_near(line, zones, region.band_m) for line in lines[:80]]
    assert lanes["people"][:80].tolist() == pytest.approx(exact, rel=0.02, abs=40)
    assert lanes["km"].tolist() == pytest.approx(list(map(reference.km_of, lines)), rel=0.005)
    found = reference.RawRoads(study.folder / region.roads).audit(lines)
    assert found[None] > 50_000
    assert (found["no"], found["wrong way"]) == (0, 0)


@pytest.mark.parametrize("routing", ["truck", "shortest"])
@pytest.mark.parametrize("name", ["malta", "columbus"])
def test_no_route_makes_a_banned_turn_or_a_u_turn(name, routing, tmp_path):
    study = open_study(Project.at(REGIONS / name / "study")).study
    region = study.settings.region.model_copy(update={"routing": routing})
    study = replace(study, settings=study.settings.model_copy(update={"region": region}))
    snapshot_id = refresh_study(Project.at(study.folder, tmp_path, loaded_study=study)).snapshot_id
    with reading(tmp_path) as con:
        lanes = read_lanes(con, snapshot_id)
        lines = read_route_lines(con, snapshot_id, lanes).to_numpy()
    turning = reference.RawTurns(study.folder / region.roads).audit(lines)
    # The audit needs restrictions to judge. Columbus's main roads have the fewest.
    assert turning["met"] > (20 if (name, routing) == ("columbus", "truck") else 30)
    assert (turning["banned"], turning["U-turn"]) == (0, 0)
    raw = reference.RawRoads(study.folder / region.roads)
    assert raw.audit(lines).keys() <= {None, "destination"}
    share = raw.back_street_km(lines) / lanes["km"].sum()
    assert (share < 0.05) == (routing == "truck")


def test_the_waste_of_gozo_is_a_risk_to_the_councils_on_the_ferry_road(tmp_path):
    study, councils = REGIONS / "malta/study", REGIONS / "malta/councils.gpkg"
    hazplan.solve(study, results=tmp_path)
    found = hazplan.burden(study, results=tmp_path, districts=councils)
    risk = found.tables["zones"].set_index("name")["risk"]
    assert (risk[["Għajnsielem", "Il-Mellieħa"]] > 0).all()


def test_connecticut_is_downloaded_through_osmnx(tmp_path, monkeypatch):
    with tarfile.open(REGIONS / "connecticut/osmnx-cache.tar.gz") as archive:
        recorded = {
            member.name.removeprefix("cache/"): archive.extractfile(member).read()
            for member in archive
            if member.isfile()
        }
    public_url = f"{osmnx.settings.overpass_url}/interpreter"

    def replay(request):
        """OSMnx filed each reply under a hash of the query as a URL of the public server."""
        if b"restriction" in request.body:  # Not among what OSMnx asks for.
            return Reply(b'{"elements": []}')
        url = requests.Request("GET", public_url, params=parse_qs(request.body.decode())).prepare()
        return Reply(recorded[f"{hashlib.sha1(url.url.encode()).hexdigest()}.json"])

    from_file = open_study(Project.at(REGIONS / "connecticut/study")).study
    keys = from_file.settings.region.model_dump(exclude_defaults=True, exclude={"roads"})
    region = Region(place="Connecticut, USA", road_filter='["highway"~"motorway|trunk"]', **keys)
    from_place = replace(
        from_file, settings=from_file.settings.model_copy(update={"region": region})
    )
    with serving() as server:
        monkeypatch.setenv("HAZPLAN_OVERPASS_URL", f"{server.url}/api")
        monkeypatch.setenv("HAZPLAN_NOMINATIM_URL", server.url)
        (place,) = (reply for reply in recorded.values() if reply.startswith(b"["))
        server.replies = {"/search": [Reply(place)], "/api/interpreter": [replay]}
        snapshots = [
            refresh_study(Project.at(study.folder, tmp_path, loaded_study=study)).snapshot_id
            for study in (from_file, from_place)
        ]
    assert sum(b"restriction" not in r.body for r in server.requests) == len(recorded)
    with reading(tmp_path) as con:
        lanes = [read_lanes(con, snapshot).query("route == 'main'") for snapshot in snapshots]
    km = [table.set_index(["from", "to"])["km"] for table in lanes]
    assert km[0].index.equals(km[1].index)
    assert np.median(km[1] / km[0]) == pytest.approx(1, abs=0.01)


def test_ohio_s_register_as_downloaded_gives_the_study_that_was_made_from_it(tmp_path):
    by_hand = REGIONS / "ohio/study-register"
    study = with_keys(by_hand, tmp_path / "study")
    sources = pd.read_csv(by_hand / "supply.csv")["site"]
    sites = pd.read_csv(by_hand / "sites.csv")
    sites[~sites["site"].isin(sources)].to_csv(study / "sites.csv", index=False)
    (study / "supply.csv").unlink()
    (study / "biennial_2023.csv").symlink_to(REGIONS / "ohio/rcra_biennial_2023.csv")
    keys, *_ = blocks("docs/input/registers.md", "toml")
    with (study / "study.toml").open("a", encoding="utf-8") as toml:
        toml.write(keys)
    read = open_study(Project.at(study)).study
    # The study's 202,297 t take a short ton as 0.90718 t. It is 0.90718474 t.
    tonnes = pytest.approx(202_297.13 * 0.90718474 / 0.90718, abs=0.1)
    assert (len(read.supply), read.supply["tonnes"].sum()) == (317, tonnes)
    assert [f"{account}\n" for account in read.accounts] == blocks(
        "docs/input/registers.md", "text"
    )
    costs = [hazplan.solve(s, results=tmp_path).plans[0].totals["cost"] for s in (study, by_hand)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-4)
