"""A setback from homes, where the population layer cannot tell whether there are any."""

import numpy as np
import pytest
import shapely
from shapely import box

import hazplan
from tests.geodata.toy import in_metres
from tests.screening import REGION, plain, write_plain

HOMES = "[[screening.exclude]]\npopulation = true\nmin_people_per_km2 = 100\nsetback_m = 1000\n"
WEST = box(-9000, -9000, 5000, 9000)
SITES = {"Inside": (3900, 0), "Edge": (4400, 0), "Beyond": (8000, 0)}


def study_with(folder, zones, toy=None, sites=SITES, **tables):
    toy = toy or plain()
    toy.zones = zones
    return write_plain(folder, HOMES, sites, toy, **tables)


def passing(study):
    return hazplan.screen(study, proposals=0).tables["candidates"].query("passed")["site"].tolist()


@pytest.mark.parametrize("east", [[], [(box(5000, -9000, 19_000, 9000), None)]])
def test_a_site_fails_on_or_near_land_without_data_and_none_is_proposed_there(tmp_path, east):
    found = hazplan.screen(study_with(tmp_path, [(WEST, 50), *east]))
    checks = found.tables["checks"].query("rule == 'Homes (no data)'").set_index("site")
    assert checks["measured"][list(SITES)].tolist() == pytest.approx([1100, 600, 0], abs=10)
    assert checks["passed"][list(SITES)].tolist() == [True, False, False]
    assert "from land on which the population layer has no data" in checks["reason"]["Edge"]
    assert "outside_people_per_km2" in checks["reason"]["Beyond"]
    left = found.tables["land"].set_index("land")["geometry"]["left"]
    assert in_metres(left).bounds[2] == pytest.approx(4000, abs=20)
    assert len(found.tables["proposals"]) == 5
    assert shapely.contains_xy(left, found.tables["proposals"][["lon", "lat"]]).all()


def test_no_plan_builds_there_unless_the_study_says_that_few_live_there(tmp_path):
    study = study_with(tmp_path, [(WEST, 50)], sites={"Beyond": (8000, 0)})
    with pytest.raises(hazplan.NoPlanError, match=r"has no data.*Use a population layer"):
        hazplan.solve(study)
    settings, verdicts = (study / "study.toml").read_text(), []
    for density in (100, 99, 0):
        stated = f"{REGION}outside_people_per_km2 = {density}\n"
        (study / "study.toml").write_text(settings.replace(REGION, stated))
        verdicts.append(passing(study))
    assert verdicts == [[], ["Beyond"], ["Beyond"]]
    assert hazplan.solve(study).plans[0].facilities["site"].tolist() == ["Beyond"]


@pytest.mark.parametrize(("shore_m", "passes"), [(500, True), (600, True), (900, False)])
def test_the_sea_has_no_homes_even_if_the_zones_miss_the_shore_a_little(tmp_path, shore_m, passes):
    toy = plain()
    toy.road((5000, 0), (5000, -3000))
    toy.way(*((x, shore_m) for x in range(30_000, -21_000, -1000)), natural="coastline")
    land = shapely.segmentize(box(-9000, -9000, 19_000, 500), 1000)
    assert bool(passing(study_with(tmp_path, [(land, 50)], toy, {"C": (5000, 0)}))) == passes


def test_a_missing_zone_may_have_homes_but_the_cells_that_a_grid_omits_have_none(tmp_path):
    hole, sites = box(2000, -4000, 8000, 4000), {"C": (5000, 0)}
    county = box(-8000, -8000, 18_000, 8000).difference(hole)
    assert passing(study_with(tmp_path, [(county, 50)], sites=sites)) == []
    corners = np.mgrid[-8000:18_000:2000, -8000:8000:2000].reshape(2, -1).T
    cells = [box(x, y, x + 2000, y + 2000) for x, y in corners]
    grid = [(cell, 5) for cell in cells if not hole.contains(cell)]
    assert passing(study_with(tmp_path, grid, sites=sites)) == ["C"]


def test_a_site_far_from_the_roads_with_its_own_lane_needs_data_too(tmp_path):
    far = {"sites": {"C": (150_000, 0)}, "lanes": "from,to,km,people / A,C,150,10"}
    assert passing(study_with(tmp_path, [(WEST, 50)], **far)) == []
    around = box(140_000, -9000, 160_000, 9000)
    assert passing(study_with(tmp_path, [(WEST, 50), (around, 50)], **far)) == ["C"]
