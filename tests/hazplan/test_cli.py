"""The command line's contract: names, flags, JSON, exit codes and where files go."""

import io
import json
import os
import signal
import subprocess
import sys

import pytest
from ortools.linear_solver.python import model_builder

from hazplan import _examples
from hazplan._cli.main import main
from planner.study.reader import read_study
from tests.studies import EXAMPLES, write_study

TRADE_OFF = {"toml": "", "lanes": "from,to,km,people / A,Near,10,90 / A,Far,30,10"}


@pytest.fixture
def hazplan(capfd):
    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        return (code, *capfd.readouterr())

    return run


def test_solve_prints_the_fixed_json_and_writes_only_to_results(hazplan, tmp_path):
    study = write_study(tmp_path, **TRADE_OFF)
    before = set(study.iterdir())
    code, out, _ = hazplan("solve", study, "--minimize", "risk", "--json")
    totals = {"cost": 3000, "risk": 1000, "co2": 0, "env_cost": 0, "nuisance": 0, "crashes": 0}
    facilities = [{"site": "Far", "technology": "burn", "modules": 1}]
    plan = {"status": "optimal", "gap": 0, "totals": totals, "facilities": facilities}
    plan |= {"binding_rules": [], "left_at_end": []}
    assert (code, json.loads(out)) == (0, {"run": 1, "plans": [plan]})
    assert set(study.rglob("*")) - before == {study / "results", study / "results/warehouse.duckdb"}


@pytest.mark.parametrize(
    ("flags", "cost"),
    [
        ("--limit risk=5000", 2000),
        ("--close Near --gap 1%", 3000),
        ("--weights cost=0.6,risk=0.4", 3000),
        ("--weights cost=0.6,risk=0.4 --normalize", 1000),
        ("--method genetic --seed 3 --solver scip --time-limit 600", 1000),
    ],
)
def test_solve_options(hazplan, tmp_path, flags, cost):
    _, out, _ = hazplan("solve", write_study(tmp_path, **TRADE_OFF), "--json", *flags.split())
    assert json.loads(out)["plans"][0]["totals"]["cost"] == pytest.approx(cost)


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("solve --minimize cots", 2, "Did you mean 'cost'?"),
        ("solve --weights cost=x", 2, "not MEASURE=NUMBER"),
        ("solve --limit risk=400,000,000", 2, "Drop the commas from 400,000,000: write 400000000"),
        ("solve --limit risk=1,000,cost=5", 2, "write 1000"),
        ("solve --weights cost=0,5", 2, "a point before any decimals"),
        ("solve --gap much", 2, "Write 0.01 or 1%"),
        ("solve --close Near,Far", 2, "Repeat the flag for each: --close Near --close Far"),
        ("solve --weights cost=0", 2, "No measure has a weight"),
        ("solve --limit risk=nan", 2, "finite"),
        ("solve --open Naer", 2, "Did you mean 'Near'?"),
        ("solve --open Near --close Near:burn", 2, "also closed"),
        ("front --points 0", 2, "--points"),
        ("front --gap 5", 2, "0.01 is 1%"),
        ("report", 2, "There is no run yet"),
        ("routes --out x.csv", 2, "no [region]"),
        ("solve --limit risk=10", 3, "--limit risk=1000"),
        ("front --close Near --close Far", 3, "is closed"),
        ("solve --time-limit 0.001", 4, "No plan was found in time"),
    ],
)
def test_failures_have_their_code_and_leave_standard_output_empty(
    hazplan, tmp_path, words, code, message
):
    command, *flags = words.split()
    result = hazplan(command, write_study(tmp_path, **TRADE_OFF), *flags)
    assert result[:2] == (code, "")
    assert message in result[2]


def test_check_lists_the_problems_of_the_tables_and_the_region_together(hazplan, tmp_path):
    region = '[region]\nroads = "lost.osm"\npopulation = "lost.gpkg"\npopulation_column = "n"'
    code, _, err = hazplan("check", write_study(tmp_path, toml=region, lanes=None))
    assert code == 2
    for words in ("lost.osm", "lost.gpkg", "sites.csv, rows 2 to 4, column lat"):
        assert words in err


def test_check_sees_a_waste_that_nothing_accepts(hazplan, tmp_path):
    study = write_study(
        tmp_path, materials="material / waste / x", recipes="technology,input / burn,x"
    )
    code, _, err = hazplan("check", study)
    assert (code, "no facility accepts 'waste'" in err) == (3, True)


def test_json_and_text_cover_scenarios_rules_and_stock(hazplan, tmp_path):
    study = write_study(
        tmp_path,
        scenarios="scenario,probability,supply_factor / low,0.5,1 / high,0.5,2",
        rules="rule,what,site,max / permit,handled,Near,150",
        storage="site,material,final_max / A,waste,10",
    )
    document = json.loads(hazplan("solve", study, "--json")[1])
    (plan,) = document["plans"]
    assert [s["totals"]["cost"] for s in plan["scenarios"]] == pytest.approx([900, 2700])
    assert [(r["rule"], r["saving"]) for r in plan["binding_rules"]] == [
        ("permit", pytest.approx(10))
    ]
    assert [row["tonnes"] for row in plan["left_at_end"]] == [10, 10]
    assert document["uncertainty"]["value_of_perfect_information"] == 0
    text = hazplan("solve", study)[1]
    for words in ("Run 2", "permit", "waste at A in high", "Value of perfect information: 0"):
        assert words in text


@pytest.mark.parametrize("name", _examples.example_names())
def test_every_example_is_valid(hazplan, tmp_path, name):
    assert hazplan("init", tmp_path / "new", "--example", name)[0] == 0
    (tmp_path / "new" / "sample-figures.toml").unlink()
    assert read_study(tmp_path / "new").warnings == ()


def test_init_gives_a_study_that_solves_and_never_overwrites(hazplan, tmp_path):
    hazplan("init", tmp_path)
    assert hazplan("check", tmp_path)[:2] == (0, "The study is valid, but see the warnings.\n")
    (tmp_path / "sample-figures.toml").unlink()
    assert hazplan("check", tmp_path)[:2] == (0, "The study is valid.\n")
    assert len(json.loads(hazplan("front", tmp_path, "--points", 3, "--json")[1])["plans"]) == 3
    (tmp_path / "sites.csv").write_text("mine")
    assert hazplan("init", tmp_path, "--example", "hu-2002")[0] == 2
    assert (tmp_path / "sites.csv").read_text() == "mine"


def test_another_solver_finds_the_same_optimum_in_the_mps_file(hazplan, tmp_path):
    mps = tmp_path / "model.mps"
    flags = ("--results", tmp_path, "--limit", "risk=2e6", "--mps", mps, "--json")
    out = hazplan("solve", EXAMPLES / "sheu-2007", *flags)[1]
    model, solver = model_builder.Model(), model_builder.Solver("scip")
    assert model.import_from_mps_file(str(mps))
    solver.solve(model)
    assert solver.objective_value == pytest.approx(json.loads(out)["plans"][0]["totals"]["cost"])
    for name in ("shipped(park,centre,F1,12)", "rule_max(safe_raw_stock,3)", "limit(risk)"):
        assert name in mps.read_text()


@pytest.mark.parametrize("solver", ["scip", "highs"])
def test_the_mps_file_of_a_study_with_just_enough_capacity_is_feasible(hazplan, tmp_path, solver):
    study = write_study(
        tmp_path / "study",
        sites="site / A / B / Near",
        supply="site,material,tonnes / A,waste,12345.66 / B,waste,20000.06",
        facilities="site,technology,capacity,fixed_cost / Near,burn,32345.72,1234567.891",
        lanes="from,to,km / A,Near,10.123456789 / B,Near,30",
    )
    out = hazplan("solve", study, "--mps", tmp_path / "model.mps", "--json")[1]
    model, other = model_builder.Model(), model_builder.Solver(solver)
    assert model.import_from_mps_file(str(tmp_path / "model.mps"))
    assert other.solve(model) == model_builder.SolveStatus.OPTIMAL
    cost = json.loads(out)["plans"][0]["totals"]["cost"]
    assert other.objective_value == pytest.approx(cost, rel=1e-10)


@pytest.mark.parametrize("shape", ["csv", "json"])
def test_rows_sent_to_a_file_keep_their_letters_under_windows_1252(
    hazplan, tmp_path, monkeypatch, shape
):
    hazplan("solve", write_study(tmp_path))
    monkeypatch.setattr(sys, "stdout", file := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    hazplan("sql", tmp_path, "SELECT 'Łódź' AS town", "--format", shape)
    file.flush()
    text = file.buffer.getvalue().decode("utf-8")
    assert (text.split()[1] if shape == "csv" else json.loads(text)[0]["town"]) == "Łódź"


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_keeps_the_plans_found(tmp_path):
    words = [
        "front",
        EXAMPLES / "yu-2016-draw1",
        "--points",
        "500",
        "--json",
        "--results",
        tmp_path,
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "hazplan", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        next(line for line in process.stderr if line.startswith("Risk at most") and "cost" in line)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=120)
    assert process.returncode == 0
    assert 3 <= len(json.loads(out)["plans"]) < 100
    assert "Ctrl-C cut the search short" in err
    assert "Traceback" not in err


def test_help_loads_no_library():
    code = "import sys, hazplan._cli.main; print({'pandas', 'numpy', 'prefect'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
