"""The public API: what it holds, what was released in it, and what loading it costs."""

import inspect
import subprocess
import sys

import pytest

import hazplan
from hazplan._cli.main import main
from tests.studies import write_study

# The released functions with their arguments. A later release may add to these, but not change them.
RELEASED = {
    "accept": "study results",
    "baseline": "study run_id plan gap time_limit_s solver results",
    "burden": "study out run_id plan districts layer crs id_column name_column groups groups_total categories cap gap time_limit_s solver results",
    "changes": "study since run_id plan time_limit_s results",
    "check": "study",
    "compare": "study a b results",
    "demo": "points gap time_limit_s solver dask results",
    "explain": "study only alternatives run_id plan gap time_limit_s solver results",
    "export": "study out run_id plan results",
    "front": "study points limits opened closed gap time_limit_s solver method seed scenario_values results",
    "init": "folder example place workbook",
    "load_analysis": "study analysis_id results",
    "load_run": "study run_id results",
    "prune": "study keep_last keep_days keep_runs dry_run results",
    "refresh": "study results",
    "report": "study out run_id tiles analysis_ids results",
    "rerun": "study run_id time_limit_s results",
    "robustness": "study draws seed tonnes costs run_id plan gap time_limit_s solver results",
    "routes": "study out results",
    "run": "study points gap time_limit_s solver dask results",
    "runs": "study results",
    "screen": "study out facilities_out map_out update technologies exclude setbacks homes_m min_people_per_km2 boundary min_area_ha max_road_m proposals spacing_m results",
    "serve": "studies cron timezone now retries points gap time_limit_s solver dask results",
    "snapshots": "study results",
    "solve": "study minimize weights normalize limits opened closed gap time_limit_s solver method seed scenario_values mps results",
    "sql": "study query results",
    "sweep": "study name values factors where refine run_id plan gap time_limit_s solver results",
}


def test_released_functions_keep_their_arguments():
    for name, arguments in RELEASED.items():
        now = inspect.signature(getattr(hazplan, name)).parameters
        assert [own for own in now if own in arguments.split()] == arguments.split()
        added = [now[own] for own in now if own not in arguments.split()]
        assert all(own.kind is own.KEYWORD_ONLY and own.default is not own.empty for own in added)


def test_every_public_name_is_documented_and_typed():
    names = {}
    exec("from hazplan import *", names)
    assert (
        names.keys() - {"__builtins__"}
        == set(hazplan.__all__)
        == set(dir(hazplan)) - {"__version__"}
    )
    for name in hazplan.__all__:
        assert names[name].__doc__, name
        if inspect.isfunction(names[name]):
            assert "return" in inspect.get_annotations(names[name]), name
    with pytest.raises(AttributeError):
        hazplan.inputs  # noqa: B018


def test_help_loads_no_heavy_library():
    script = "import runpy, sys\ntry: runpy.run_module('hazplan', run_name='__main__')\nfinally: print(*sys.modules)"
    out = subprocess.run(
        [sys.executable, "-c", script, "--help"], capture_output=True, text=True, check=True
    ).stdout
    assert "usage: hazplan" in out
    assert not {"numpy", "pandas", "pydantic", "duckdb"} & set(out.splitlines()[-1].split())


def test_an_output_never_replaces_an_input(tmp_path, capfd):
    study = hazplan.init(tmp_path, workbook=True)
    before = (study / "study.xlsx").read_bytes()
    assert main(["export", str(study), "--out", str(study / "study.xlsx")]) == 2
    assert "is read from this file" in capfd.readouterr().err
    assert (study / "study.xlsx").read_bytes() == before


def test_a_model_file_never_replaces_an_input(tmp_path):
    sites = hazplan.init(tmp_path) / "sites.csv"
    before = sites.read_bytes()
    with pytest.raises(hazplan.InputError, match="is read from this file"):
        hazplan.solve(tmp_path, mps=sites)
    assert sites.read_bytes() == before


def test_a_fault_in_a_repeated_section_names_its_own_row(tmp_path):
    rules = "".join(
        f'[[screening.exclude]]\nname = "{n}"\nfile = "sites.csv"\nsetback_m = {m}\n'
        for n, m in (("a", 5), ("b", -5))
    )
    with pytest.raises(hazplan.InputError) as caught:
        hazplan.check(write_study(tmp_path, toml=rules))
    assert [problem.row for problem in caught.value.problems] == [9]
