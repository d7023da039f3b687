"""Every solve leaves out the candidates that fail the study's screening."""

import pytest
import shapely

import hazplan
from flows.project import Project
from flows.steps import solving
from flows.steps.screening_layers import ScreeningReader
from flows.steps.solving import SolveRequest
from flows.steps.study_preparation import open_study, refresh_study
from hazplan._cli.main import main
from tests.geodata import grid_town as grid
from tests.geodata.loopback import Reply, serving
from tests.screening import exclusion, save
from tests.studies import built, write_study
from tests.warehouse.layout import unpack_release

RULED_OUT = "The screening rules out Near for burn. well: 200 m away; the setback is 300 m."
BY_NEAR, BY_FAR = shapely.Point(3000, 200.5), shapely.Point(2000, 3100)


def screen_by(town, setback_m=300, file="well.geojson", more=""):
    grid.write_settings(town)
    with (town / "study.toml").open("a") as settings:
        settings.write(f"[screening]\n{more}{exclusion(file, setback_m)}")
    return town


@pytest.fixture
def town(tmp_path):
    """Run 1, from before there was a screening, builds at Near. A well is too close to it."""
    town = grid.solved_town(tmp_path / "town")
    save(town / "well.geojson", [BY_NEAR])
    return screen_by(town)


def sites(run):
    return {site for plan in run.plans for site in plan.facilities["site"]}


def test_a_failing_site_is_not_built_and_the_terminal_and_the_report_say_why(town, capfd):
    assert main(["solve", str(town), "--quiet"]) == 0
    assert RULED_OUT in capfd.readouterr().err
    run = hazplan.load_run(town)
    assert (sites(run), RULED_OUT in run.warnings) == ({"Far"}, True)
    assert "the setback is 300" in hazplan.report(town).read_text("utf-8")
    assert sites(hazplan.front(town, points=3)) == {"Far"}


def test_no_question_builds_a_failing_site(town):
    hazplan.solve(town)
    priced = hazplan.explain(town).tables["sites"]
    assert priced[["site", "status"]].to_numpy().tolist() == [["Far", "no plan"]]
    for analysis in (
        hazplan.robustness(town, draws=2),
        hazplan.sweep(town, "supply.tonnes", factors=[2], refine=0),
        hazplan.sweep(town, "region.band_m", values=[500], refine=0),
    ):
        assert set(analysis.tables["facilities"]["site"]) == {"Far"}, analysis.kind
    capped = hazplan.burden(town, cap=1e9)
    assert sites(hazplan.load_run(town, run_id=capped.run_id)) == {"Far"}


def test_tours_choose_no_failing_site(town):
    (town / "vehicles.csv").write_text("vehicle,capacity_t,km_cost\nvan,200,1\n")
    (town / "supply.csv").write_text("site,material,tonnes\nA,waste,100\n")  # Near is nearer.
    found = hazplan.tours(town, choose_sites=True)
    assert found.tables["facilities"]["site"].tolist() == ["Far"]


def test_an_open_facility_and_a_technology_that_is_not_screened_may_stand_there(town):
    (town / "facilities.csv").write_text("site,technology,status\nNear,burn,open\nFar,burn,\n")
    assert built(hazplan.solve(town).plans[0]) == {"Near:burn": 1}
    (town / "facilities.csv").write_text("site,technology\nNear,burn\nNear,bury\n")
    (town / "technologies.csv").write_text("technology,role,cost\nburn,disposal,\nbury,disposal,9")
    (town / "recipes.csv").write_text("technology,input\nburn,waste\nbury,waste\n")
    screen_by(town, more='technologies = "burn"')
    for opened in ((), "Near"):
        assert built(hazplan.solve(town, opened=opened).plans[0]) == {"Near:bury": 1}


def test_opening_a_failing_site_is_a_labelled_what_if(town):
    hazplan.solve(town)
    run = hazplan.solve(town, opened="Near")
    assert sites(run) == sites(hazplan.rerun(town)) == {"Near"}
    (said,) = (warning for warning in run.warnings if "screening" in warning)
    assert said.startswith("What-if: Near:burn fails the study's screening")
    assert "fails the study" in hazplan.report(town).read_text("utf-8")


@pytest.mark.parametrize("far", ["Far,burn,,closed", "Far,burn,10,"])
def test_a_screening_that_leaves_no_plan_is_named(town, far):
    (town / "facilities.csv").write_text(f"site,technology,capacity,status\nNear,burn,,\n{far}\n")
    with pytest.raises(hazplan.NoPlanError, match=r"fail \[screening\]") as caught:
        hazplan.solve(town)
    assert RULED_OUT in str(caught.value)
    assert "candidate." not in str(caught.value)  # Its status is that already.


def test_verdicts_are_reused_and_outlive_their_files_and_pruning(town, monkeypatch):
    hazplan.solve(town)
    monkeypatch.delattr(ScreeningReader, "read_area")
    (town / "technologies.csv").write_text("technology,role,fixed_cost\nburn,disposal,7\n")
    assert sites(hazplan.solve(town)) == {"Far"}
    assert hazplan.prune(town, keep_last=1).runs == (1, 2)
    (town / "well.geojson").unlink()
    with pytest.raises(hazplan.InputError, match=r"'well.geojson' cannot be opened"):
        hazplan.solve(town)
    for file in town.glob("*.*"):
        file.unlink()
    again = hazplan.rerun(town)
    assert (sites(again), RULED_OUT in again.warnings) == ({"Far"}, True)


def test_an_edit_to_a_rule_or_a_layer_is_a_change_of_the_study(town):
    def answered():
        project = refresh_study(open_study(Project.at(town)))
        run = solving.find_same_run(project, SolveRequest(kind="solve"))
        return run and run.id

    with pytest.raises(hazplan.InputError, match=r"since run 1 \(what the screening rules out\)"):
        hazplan.explain(town, plan=1)
    assert hazplan.solve(town).id == answered() == 2
    save(town / "well.geojson", [BY_FAR])
    assert answered() is None
    assert hazplan.explain(town, alternatives=0).run_id == 3
    assert sites(hazplan.load_run(town)) == {"Near"}
    screen_by(town, 50)
    assert hazplan.explain(town, alternatives=0).run_id == 1  # Both sites pass, as they did then.


def test_the_report_shows_no_screening_that_the_run_s_own_contradicts(town):
    hazplan.screen(town)
    hazplan.solve(town)
    assert 'id="screen"' in hazplan.report(town).read_text("utf-8")
    save(town / "well.geojson", [BY_FAR])
    hazplan.solve(town)
    assert 'id="screen"' not in hazplan.report(town).read_text("utf-8")


def test_changes_says_that_a_plan_on_a_failing_site_no_longer_stands(town):
    (town / "people.geojson").write_bytes(grid.people(1100))
    hazplan.refresh(town)
    found = hazplan.changes(town).plan
    assert (found.is_usable, built(found.best)) == (False, {"Far:burn": 1})


def test_a_layer_at_a_url_is_asked_for_again_by_a_refresh_only(town):
    with serving() as server:
        server.replies["/well.geojson"] = [Reply((town / "well.geojson").read_bytes())]
        screen_by(town, file=f"{server.url}/well.geojson")
        assert sites(hazplan.solve(town)) == {"Far"}
        save(town / "well.geojson", [BY_FAR])
        server.replies["/well.geojson"] = [Reply((town / "well.geojson").read_bytes())]
        assert (sites(hazplan.solve(town)), len(server.requests)) == ({"Far"}, 1)
        hazplan.refresh(town)
    assert sites(hazplan.solve(town)) == {"Near"}


def test_homes_are_those_of_the_last_good_data_while_a_refresh_is_held_back(town):
    grid.write_settings(town)
    rule = "[[screening.exclude]]\npopulation = true\nmin_people_per_km2 = 50\nsetback_m = 100\n"
    (town / "study.toml").write_text((town / "study.toml").read_text() + rule)
    (town / "people.geojson").write_bytes(grid.people(10))
    with pytest.raises(hazplan.HeldBackError):
        hazplan.refresh(town)
    with pytest.raises(hazplan.NoPlanError, match="Homes: inside"):
        hazplan.solve(town)


def test_a_rule_that_takes_all_inhabited_land_for_homes_is_explained(town, caplog):
    grid.write_settings(town)
    with (town / "study.toml").open("a") as settings:
        settings.write("[[screening.exclude]]\npopulation = true\nsetback_m = 100\n")
    with pytest.raises(hazplan.NoPlanError):
        hazplan.solve(town)
    assert "min_people_per_km2 leaves out the sparse ones" in caplog.text


def test_a_study_without_a_region_is_screened_too(town, tmp_path):
    sites_table = (town / "sites.csv").read_text()
    rule = exclusion("../town/well.geojson", 300)
    study = write_study(tmp_path / "listed", rule, sites=sites_table)
    assert sites(hazplan.solve(study)) == {"Far"}


def test_a_run_of_a_release_is_solved_again_without_the_screening(tmp_path):
    town = unpack_release(tmp_path, 3)
    assert "near" in sites(hazplan.rerun(town, run_id=1))
    assert "near" not in sites(hazplan.solve(town))
