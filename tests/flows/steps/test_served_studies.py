from pathlib import Path

import pytest

import hazplan
from flows.steps.served_studies import locate_studies, study_problems
from geodata.errors import InputError
from hazplan._commands import prefect_flows


def folders(root, studies, results):
    found = locate_studies([root / study for study in studies], results and root / results)
    return [home.results.relative_to(root).as_posix() for home in found]


@pytest.mark.parametrize(
    ("studies", "results", "expected"),
    [
        (["a", "b/study.toml"], None, ["a/results", "b/results"]),
        (["a"], "out", ["out"]),
        (["a", "x/b"], "out", ["out/a", "out/b"]),
        (["x/study", "y/Study", "z"], "out", ["out/x-study", "out/y-Study", "out/z"]),
        (["x/a/s", "y/a/s"], "out", ["out/x-a-s", "out/y-a-s"]),
    ],
)
def test_each_study_has_results_of_its_own(tmp_path, studies, results, expected):
    assert folders(tmp_path, studies, results) == expected


@pytest.mark.parametrize("again", ["a", "a/study.toml", "b/../a"])
def test_a_study_cannot_be_given_twice(tmp_path, again):
    with pytest.raises(InputError, match="given twice"):
        folders(tmp_path, ["a", again], None)


def test_the_problems_of_all_studies_are_listed_with_their_folders(tmp_path):
    right, wrong = (hazplan.init(tmp_path / name) for name in ("right", "wrong"))
    (wrong / "supply.csv").write_text("site,material,tonnes\nnowhere,solvents,1\n")
    problems = list(study_problems([right, wrong, tmp_path / "absent"]))
    assert [Path(problem.file) for problem in problems] == [
        wrong / "supply.csv",
        tmp_path / "absent",
    ]


def test_without_dask_installed_the_message_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setattr(prefect_flows, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"hazplan\[dask\]"):
        hazplan.run(hazplan.init(tmp_path / "study"), dask="tcp://127.0.0.1:0")
