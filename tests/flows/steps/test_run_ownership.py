"""Studies that share a results folder keep their own runs, whatever their titles and content."""

import shutil

import pytest

import hazplan
from flows.project import Project
from flows.steps import solving
from flows.steps.solving import SolveRequest
from flows.steps.study_preparation import open_study
from hazplan._cli.main import main
from tests.geodata import grid_town as grid
from tests.studies import write_study
from tests.warehouse.layout import unpack_release
from warehouse.connection import writing


def plain(folder, tonnes=100, name="My study"):
    supply = f"site,material,tonnes / A,waste,{tonnes}"
    return write_study(folder, f'name = "{name}"\nobjectives = ["cost"]', supply=supply)


def town(folder, tonnes=100):
    grid.grid_town(folder)
    (folder / "supply.csv").write_text(f"site,material,tonnes\nA,waste,{tonnes}\nB,waste,50\n")
    return folder


def latest(study, results):
    return hazplan.load_run(study, results=results).id


def solve_in_turn(results, *studies):
    for study in studies:
        hazplan.solve(study, results=results)


def as_a_release_stored_them(results):
    with writing(results) as con:
        con.execute("UPDATE runs SET owner_id = NULL; UPDATE analyses SET owner_id = NULL")
        con.execute("DELETE FROM owners")


@pytest.fixture
def shared(tmp_path):
    return tmp_path / "shared"


@pytest.mark.parametrize("write", [plain, town])
@pytest.mark.parametrize("tonnes_of_b", [100, 200])
def test_each_study_has_its_own_latest_and_prunes_only_its_own(
    write, tonnes_of_b, tmp_path, shared
):
    a, b = write(tmp_path / "a"), write(tmp_path / "b", tonnes_of_b)
    solve_in_turn(shared, b, b, a, a)
    assert (latest(a, shared), latest(b, shared)) == (4, 2)
    assert hazplan.explain(b, alternatives=0, results=shared).run_id == 2
    assert hazplan.explain(a, alternatives=0, results=shared).run_id == 4
    assert hazplan.load_analysis(b, results=shared).run_id == 2
    assert hazplan.prune(a, keep_last=1, results=shared).runs == (3,)
    listed = hazplan.runs(a, results=shared)
    assert listed[["run_id", "folder"]].to_numpy().tolist() == [[1, "b"], [2, "b"], [4, "a"]]


def test_the_report_the_export_and_a_rerun_are_of_the_named_study(tmp_path, shared, caplog):
    caplog.set_level("INFO", "hazplan")
    a, b = plain(tmp_path / "a"), plain(tmp_path / "b", 200)
    solve_in_turn(shared, b, a)
    hazplan.report(b, results=shared)
    hazplan.export(b, tmp_path / "b.csv", results=shared)
    assert "report of run 1" in caplog.text
    assert "all plans of run 1" in caplog.text
    assert hazplan.rerun(b, results=shared).plans[0].totals["cost"] == pytest.approx(2000)
    hazplan.rerun(b, run_id=2, results=shared)  # It repeats a's run, so it is a's.
    assert (latest(a, shared), latest(b, shared)) == (4, 3)


def test_a_copy_starts_without_runs_and_takes_no_answer_from_its_original(tmp_path, shared):
    a = plain(tmp_path / "a")
    hazplan.solve(a, results=shared)
    b = shutil.copytree(a, tmp_path / "b")
    with pytest.raises(hazplan.InputError, match=r"no run of the study in .*b yet.*`run_id=`: 1"):
        latest(b, shared)
    assert hazplan.explain(b, alternatives=0, results=shared).run_id == 2
    projects, request = (
        [open_study(Project.at(s, shared)) for s in (a, b)],
        SolveRequest(kind="solve"),
    )
    assert [solving.find_same_run(project, request).id for project in projects] == [1, 2]


def test_a_what_if_is_priced_against_a_run_of_its_own_study(tmp_path, shared):
    a, b = plain(tmp_path / "a"), plain(tmp_path / "b")
    hazplan.solve(a, results=shared)
    hazplan.solve(b, closed="Near", results=shared)
    assert 'id="compare' not in hazplan.report(b, results=shared).read_text("utf-8")


def test_identical_copies_keep_their_runs_through_edits_renames_and_a_swap(tmp_path, shared):
    a, b = plain(tmp_path / "a"), plain(tmp_path / "b")
    solve_in_turn(shared, a, b, a, b)
    (tmp_path / "archive").mkdir()
    moved = a.rename(tmp_path / "archive" / "old")
    (moved / "study.toml").write_text('format = 1\nname = "Another title"\n')
    b = b.rename(tmp_path / "a")
    assert (latest(moved, shared), latest(b, shared)) == (3, 4)
    assert hazplan.prune(moved, keep_last=1, results=shared).runs == (1,)
    solve_in_turn(shared, b, moved)
    assert hazplan.prune(b, keep_last=1, results=shared).runs == (2, 4)


@pytest.mark.parametrize("what", ["results", "everything"])
def test_moving_the_results_or_copying_the_project_changes_no_owner(what, tmp_path):
    old, new = tmp_path / "old", tmp_path / "deeper" / "new"
    a, b = plain(old / "a"), plain(old / "b")
    solve_in_turn(old / "results", a, b, a)
    if what == "everything":
        a, b = shutil.copytree(old, new) / "a", new / "b"
    else:
        shutil.move(old / "results", new / "results")
    assert (latest(a, new / "results"), latest(b, new / "results")) == (3, 2)
    assert hazplan.prune(a, keep_last=1, results=new / "results").runs == (1,)


def test_a_study_moved_to_another_disk_reads_its_runs_but_deletes_none(tmp_path, shared):
    a, b = plain(tmp_path / "a"), plain(tmp_path / "b", 200)
    solve_in_turn(shared, a, a, b)
    moved = shutil.copytree(a, tmp_path / "disk" / "c")
    shutil.rmtree(a)
    assert hazplan.explain(moved, alternatives=0, results=shared).run_id == 2
    pruned = hazplan.prune(moved, keep_last=1, results=shared)
    assert (pruned.runs, pruned.doubtful_runs) == ((), (1,))
    assert hazplan.prune(a, keep_last=1, results=shared).runs == (1,)


def test_a_study_whose_files_are_gone_keeps_its_runs(tmp_path, shared):
    a, b = plain(tmp_path / "a"), plain(tmp_path / "b")
    solve_in_turn(shared, b, a, a)
    shutil.rmtree(a)
    new = plain(tmp_path / "new", 300)
    with pytest.raises(hazplan.InputError, match="no run of the study"):
        latest(new, shared)
    solve_in_turn(shared, new)
    assert (latest(a, shared), latest(b, shared)) == (3, 1)
    assert [hazplan.prune(s, keep_last=1, results=shared).runs for s in (b, new)] == [(), ()]
    assert hazplan.rerun(a, results=shared).id == latest(a, shared) == 5
    with pytest.raises(hazplan.InputError, match=r"cannot be told.*`run_id=`"):
        latest(tmp_path / "typo", shared)
    with pytest.raises(hazplan.InputError, match="There is no study here"):
        hazplan.prune(tmp_path / "typo", keep_last=1, results=shared)


def test_changes_are_those_of_the_study_s_own_plan_also_after_a_rename(tmp_path, shared):
    a, b = town(tmp_path / "a"), town(tmp_path / "b")
    solve_in_turn(shared, a, b)
    a, b = a.rename(tmp_path / "c"), b.rename(tmp_path / "a")
    (a / "roads.osm").write_bytes(grid.roads(closed=["Row 0"]))
    hazplan.refresh(a, results=shared)
    assert hazplan.changes(a, results=shared).plan.run_id == 1
    assert hazplan.changes(b, results=shared).before is None


def test_the_studies_of_a_release_are_told_apart(tmp_path):
    results = unpack_release(tmp_path, 3) / "results"
    studies = [tmp_path / name for name in ("town", "rounds", "blank")]
    assert [latest(study, results) for study in studies] == [2, 3, 4]
    assert hazplan.load_analysis(studies[1], results=results).kind == "tours"
    shutil.rmtree(studies[1])
    assert latest(studies[1], results) == 3
    assert hazplan.prune(studies[0], keep_last=1, dry_run=True).doubtful_runs == ()


@pytest.mark.parametrize("write", [plain, town])
def test_old_runs_under_one_title_are_told_by_their_content(write, tmp_path, shared):
    a, b = write(tmp_path / "a"), write(tmp_path / "b", 200)
    solve_in_turn(shared, b, b, a, a)
    as_a_release_stored_them(shared)
    assert (latest(a, shared), latest(b, shared)) == (4, 2)
    assert hazplan.prune(a, keep_last=1, results=shared).runs == (3,)


def test_old_runs_that_no_known_study_explains_are_in_doubt(tmp_path, shared, capfd):
    a, b = plain(tmp_path / "one" / "a"), plain(tmp_path / "other" / "b", 200)
    solve_in_turn(shared, b, b, a, a)
    as_a_release_stored_them(shared)
    # Runs 3 and 4 may as well be of an edit to b that was taken back.
    with pytest.raises(hazplan.InputError, match=r"whether run 4 .*`run_id=`"):
        latest(b, shared)
    assert main(["prune", str(a), "--keep-last", "1", "--results", str(shared)]) == 0
    assert hazplan.runs(a, results=shared)["run_id"].tolist() == [1, 2, 4]
    assert "may be another study's: 1, 2" in capfd.readouterr().out
    solve_in_turn(shared, a)
    assert latest(b, shared) == 2


@pytest.mark.parametrize("write", [plain, town])
def test_old_runs_that_two_identical_studies_may_have_made_are_never_deleted(
    write, tmp_path, shared
):
    a, b = write(tmp_path / "a"), write(tmp_path / "b")
    solve_in_turn(shared, a, b, a, b)
    as_a_release_stored_them(shared)
    with pytest.raises(hazplan.InputError, match="`run_id=`"):
        latest(a, shared)
    solve_in_turn(shared, a)
    pruned = hazplan.prune(a, keep_last=1, results=shared)
    # The log of refreshes shows that b came after run 1.
    sure = (1,) if write is town else ()
    assert (pruned.runs, pruned.doubtful_runs) == (sure, (1, 2, 3, 4)[len(sure) :])


def test_a_study_edited_since_its_old_runs_finds_them_in_its_own_folder(tmp_path):
    for tonnes in (100, 200):
        hazplan.solve(plain(tmp_path, tonnes))
    as_a_release_stored_them(tmp_path / "results")
    assert hazplan.load_run(plain(tmp_path, 300, "Renamed")).id == 2
    assert hazplan.prune(tmp_path, keep_last=1).runs == ()
