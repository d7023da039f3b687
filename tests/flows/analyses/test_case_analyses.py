"""The questions put to a plan. Figures are worked out on paper, or by a separate plain solve."""

import itertools
import json
import math
import re

import pandas as pd
import pytest

import hazplan
from hazplan._cli.main import main
from tests.studies import best_plan, built, make_study, write_study

# 100 t at A. A site costs its fixed cost plus 100 x km: Near 1,500, Mid 2,200, Far 3,100.
THREE = {
    "toml": "",
    "sites": "site,name / A, / Near,<i>Near</i> / Mid, / Far,",
    "facilities": "site,technology,fixed_cost / Near,burn,500 / Mid,burn,200 / Far,burn,100",
    "lanes": "from,to,km,people / A,Near,10,90 / A,Mid,20,50 / A,Far,30,10",
}
# Each module takes 40 t, so 100 t need three, and Near has room for two.
MODULAR = THREE | {
    "technologies": "technology,role,capacity,max_modules / burn,disposal,40,2",
    "facilities": "site,technology,fixed_cost / Near,burn,500 / Mid,burn,200 / Far,burn,100",
}


def rows(analysis, table, *columns):
    picked = analysis.tables[table][list(columns)].astype(object)
    return [
        tuple(None if pd.isna(c) else round(c, 4) if isinstance(c, float) else c for c in row)
        for row in picked.itertuples(index=False)
    ]


def design(analysis, case):
    found = analysis.tables["facilities"].query("case_id == @case and modules > 0")
    return {f"{row.site}:{row.technology}": row.modules for row in found.itertuples()}


def test_each_candidate_has_its_price_and_what_takes_its_place(tmp_path):
    found = hazplan.explain(write_study(tmp_path, **THREE))
    assert rows(found, "sites", "site", "chosen", "cost", "risk_change", "tonnes", "tie") == [
        ("Near", True, 2200, -4000, 100, False),
        ("Mid", False, 1700, 0, 0, False),
        ("Far", False, 1600, 0, 0, False),
    ]
    assert (design(found, 1), design(found, 3)) == (
        {"Mid:burn": 1},
        {"Near:burn": 1, "Far:burn": 1},
    )
    # Near with an empty Far would cost 1,600, but that only adds a site to a better set.
    assert rows(found, "alternatives", "rank", "cost") == [(2, 2200), (3, 3100)]
    assert hazplan.load_analysis(tmp_path).tables["sites"].equals(found.tables["sites"])


@pytest.mark.slow
def test_prices_keep_the_plans_limits_and_report_no_plan_and_ties(tmp_path):
    close = "site,technology,fixed_cost / Near,burn,500 / Mid,burn,1 / Far,burn,100"
    study = write_study(tmp_path, **THREE | {"facilities": close})
    hazplan.solve(study, limits={"risk": 1000}, gap=0)
    found = hazplan.explain(study, gap=0.001)
    assert rows(found, "sites", "site", "status", "objective_change", "tie") == [
        ("Far", "no plan", None, False),
        ("Near", "optimal", 500, False),
        ("Mid", "optimal", 1, True),
    ]
    assert found.tables["alternatives"].empty


@pytest.mark.slow
def test_an_existing_site_is_priced_by_closing_it(tmp_path):
    plants = "site,technology,fixed_cost,status / Near,burn,500, / Mid,burn,200,closed / Far,burn,100,open"
    found = hazplan.explain(write_study(tmp_path, **THREE | {"facilities": plants}), alternatives=0)
    assert rows(found, "sites", "site", "existing", "objective_change") == [
        ("Near", False, 1500),
        ("Far", True, -100),
    ]
    assert not found.warnings


@pytest.mark.parametrize(
    ("far", "rules", "change"),
    [
        ("0,0", None, 0),
        ("0,50", None, -1000),
        ("0,0", "rule,what,technology,max / One kiln,built,burn,1", -2000),
    ],
)
def test_closing_a_plant_that_costs_nothing_gains_only_if_it_binds(tmp_path, far, rules, change):
    plants = "site,technology,status,fixed_cost,min_throughput / Near,burn,candidate,0,0"
    study = write_study(tmp_path, facilities=f"{plants} / Far,burn,open,{far}", rules=rules)
    found = hazplan.explain(study, only="Far", alternatives=0)
    assert rows(found, "sites", "status", "objective_change") == [("optimal", change)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "question"), [("mixed", {}), ("starter", {"minimize": "risk"})]
)
def test_prices_equal_separate_solves(example, question, tmp_path):
    study = hazplan.init(tmp_path, example=example)
    asked = question | {"gap": 0, "scenario_values": False}
    (plan,) = hazplan.solve(study, **asked).plans
    one = next(iter(built(plan)))
    sites = pd.read_csv(study / "facilities.csv")["site"]
    only = [
        one,
        plan.facilities["site"].iloc[-1],
        sites[~sites.isin(plan.facilities["site"])].iloc[0],
    ]
    found = hazplan.explain(study, only=only, alternatives=0).tables["sites"]
    assert found["chosen"].tolist() == [True, True, False]
    for row in found.to_dict("records"):
        name = ":".join(filter(None, (row["site"], row["technology"])))
        try:
            (plain,) = hazplan.solve(
                study, **asked, **{"closed" if row["chosen"] else "opened": name}
            ).plans
        except hazplan.NoPlanError:
            assert row["status"] == "no plan"
        else:
            assert [row["cost"], row["risk"]] == pytest.approx(
                [plain.totals["cost"], plain.totals["risk"]]
            )


@pytest.mark.slow
def test_the_next_best_sets_are_those_of_brute_force(tmp_path):
    km = {"P": (10, 42), "Q": (38, 11), "R": (22, 23), "S": (15, 33)}
    fixed = {"P": 610, "Q": 720, "R": 530, "S": 440}
    study = write_study(
        tmp_path,
        sites="site / A / B / " + " / ".join(km),
        supply="site,material,tonnes / A,waste,100 / B,waste,70",
        facilities="site,technology,fixed_cost / "
        + " / ".join(f"{s},burn,{c}" for s, c in fixed.items()),
        lanes="from,to,km / " + " / ".join(f"A,{s},{a} / B,{s},{b}" for s, (a, b) in km.items()),
    )
    sets = [set(own) for size in range(1, 5) for own in itertools.combinations(km, size)]
    costs = sorted(
        (
            sum(map(fixed.get, own))
            + 100 * min(km[s][0] for s in own)
            + 70 * min(km[s][1] for s in own),
            sorted(own),
        )
        for own in sets
    )
    wanted = [
        cost
        for at, (cost, own) in enumerate(costs)
        if not any(set(own) >= set(better) for _, better in costs[:at])
    ]
    found = hazplan.explain(study, only="P", alternatives=10)
    assert len(wanted) > 5
    assert found.tables["alternatives"]["cost"].tolist() == pytest.approx(wanted[1:])


@pytest.mark.slow
def test_draws_equal_plain_solves_of_the_studies_that_their_factors_describe(tmp_path):
    study = write_study(tmp_path / "study", **MODULAR)
    found = hazplan.robustness(study, draws=4, seed=1, tonnes=0.6, costs=0.5, gap=0)
    assert built(hazplan.load_run(study).plans[0]) == {"Near:burn": 2, "Mid:burn": 1}
    chosen = []
    for draw in found.tables["draws"].to_dict("records"):
        own = found.tables["factors"].query("case_id == @draw['case_id']")
        factor = {(row.kind, row.name): row.factor for row in own.itertuples()}
        tonnes, haul = 100 * factor["tonnes", "A"], factor["haulage", ""]
        fixed = {
            site: cost * factor["building", site]
            for site, cost in (("Near", 500), ("Mid", 200), ("Far", 100))
        }
        changed = {
            "supply": f"site,material,tonnes / A,waste,{tonnes!r}",
            "materials": f"material,haul_cost / waste,{haul!r}",
            "facilities": "site,technology,fixed_cost / "
            + " / ".join(f"{s},burn,{c!r}" for s, c in fixed.items()),
        }
        plain = best_plan(make_study(tmp_path / str(draw["case_id"]), **MODULAR | changed))
        chosen += plain.facilities["site"].tolist()
        kept = 2 * fixed["Near"] + fixed["Mid"] + haul * (10 * tonnes + 10 * max(tonnes - 80, 0))
        assert draw["cost"] == pytest.approx(plain.totals["cost"])
        assert draw["regret"] == pytest.approx(
            kept - draw["cost"] if tonnes <= 120 else math.nan, nan_ok=True, abs=1e-6
        )
        assert (draw["kept_status"] == "no plan") == (tonnes > 120)
    assert {"no plan", "optimal"} == set(found.tables["draws"]["kept_status"])
    assert found.tables["draws"]["regret"].max() > 1
    front = [site for plan in hazplan.load_run(study).plans for site in plan.facilities["site"]]
    assert sorted(rows(found, "sites", "site", "draw_count", "front_count")) == [
        (site, chosen.count(site), front.count(site)) for site in ("Far", "Mid", "Near")
    ]
    again = hazplan.robustness(study, draws=1, seed=1, tonnes=0.6, costs=0.5)
    assert again.tables["factors"].equals(found.tables["factors"].query("case_id == 1"))


@pytest.mark.slow
def test_today_is_what_the_study_calls_open_whatever_the_run_forced(tmp_path):
    plants = (
        "site,technology,fixed_cost,status / Near,burn,500, / Mid,burn,200,open / Far,burn,100,"
    )
    study = write_study(tmp_path, **THREE | {"facilities": plants})
    hazplan.solve(study, opened="Near", closed="Mid")
    assert rows(hazplan.baseline(study), "plans", "least", "cost", "cost_change", "risk") == [
        ("", 2200, 700, 5000),
        ("risk", 2200, 700, 5000),
    ]
    hazplan.solve(study, limits={"risk": 2000})
    found = hazplan.baseline(study)
    assert rows(found, "plans", "least", "status") == [
        ("", "no plan"),
        ("cost", "optimal"),
        ("risk", "optimal"),
    ]
    assert "--limit risk=5000" in found.tables["plans"]["reason"][0]


def test_a_sweep_narrows_down_where_the_plan_turns(tmp_path):
    # Near stays the best until its fixed cost passes 1,200.
    study = write_study(tmp_path, **THREE)
    found = hazplan.sweep(
        study, "facilities.fixed_cost", where={"site": "Near"}, values=[0, 2000], refine=3
    )
    assert rows(found, "turns", "below", "above") == [(1000, 1250)]
    assert rows(found, "steps", "value", "asked", "cost", "regret") == [
        (0, True, 1000, 0),
        (1000, False, 2000, 0),
        (1250, False, 2200, 50),
        (1500, False, 2200, 300),
        (2000, True, 2200, 800),
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "how", "cost", "risk", "regret"),
    [
        ("supply.tonnes", {"factors": [0.1]}, 400, 100, 200),
        ("facilities.capacity", {"values": [60], "where": {"site": "Near|Mid"}}, 2100, 7400, None),
        ("rules.max", {"factors": [0.5], "where": {"rule": "fair share"}}, 2200, 5000, None),
        ("road_probability", {"values": [2]}, 1500, 18000, 0),
        ("periods", {"values": [2]}, 2500, 18000, 0),
        ("limit.risk", {"values": [1000]}, 3100, 1000, None),
    ],
)
def test_what_can_be_swept(name, how, cost, risk, regret, tmp_path):
    study = write_study(
        tmp_path, **THREE, rules="rule,what,site,max / fair share,processed,Near,100"
    )
    assert rows(hazplan.sweep(study, name, **how), "steps", "cost", "risk", "regret") == [
        (cost, risk, regret)
    ]


@pytest.mark.slow
def test_kept_modules_are_paid_for_even_where_fewer_would_do(tmp_path):
    found = hazplan.sweep(write_study(tmp_path, **MODULAR), "supply.tonnes", values=[10])
    assert rows(found, "steps", "cost", "kept_objective") == [(400, 1300)]
    found = hazplan.sweep(tmp_path, "technologies.max_modules", values=[1])
    assert rows(found, "steps", "status", "kept_status") == [("optimal", "no plan")]


@pytest.mark.slow
def test_a_loose_gap_neither_moves_a_turn_nor_makes_one(tmp_path):
    hazplan.solve(write_study(tmp_path / "three", **THREE), gap=0.05)
    found = hazplan.sweep(
        tmp_path / "three",
        "facilities.fixed_cost",
        where={"fixed_cost": 500},
        values=[1150, 1350],
        refine=1,
    )
    assert rows(found, "turns", "below", "above", "tie") == [(1150, 1250, True)]
    hazplan.solve(hazplan.init(tmp_path / "yu", example="yu-2016"), gap=0.03)
    found = hazplan.sweep(tmp_path / "yu", "supply.tonnes", factors=[0.5, 0.505], refine=0)
    assert found.tables["turns"].empty
    assert (found.tables["steps"]["gap"] <= 0.03).all()


@pytest.mark.slow
def test_a_count_is_not_halved(tmp_path):
    found = hazplan.sweep(
        write_study(tmp_path, **MODULAR), "technologies.max_modules", factors=[0.5, 1]
    )
    assert rows(found, "turns", "below", "above") == [(0.5, 1)]


@pytest.mark.slow
def test_what_a_run_forces_open_does_not_exist_today(tmp_path):
    study = write_study(tmp_path, **THREE | {"toml": 'objectives = ["cost"]'})
    hazplan.solve(study, opened="Mid")
    assert not hazplan.robustness(study, draws=1).tables["sites"]["existing"].any()
    with pytest.raises(hazplan.InputError, match="forces something open at 'Mid'"):
        hazplan.explain(study, only="Mid")
    hazplan.compare(study, 1, hazplan.solve(study, closed="Near").id)
    assert "Left free" not in hazplan.report(study).read_text("utf-8")


@pytest.mark.slow
def test_a_sweep_says_when_overrides_hide_it(tmp_path):
    found = hazplan.sweep(write_study(tmp_path, **THREE), "technologies.fixed_cost", values=[9])
    assert "3 rows of facilities give their own fixed_cost" in found.warnings[0]


@pytest.mark.slow
def test_runs_and_their_comparison(tmp_path, capfd):
    study = write_study(tmp_path, **THREE)
    hazplan.solve(study)
    lanes = "from,to,km,people / A,Far,30,10 / A,Near,25,90"
    hazplan.front(write_study(tmp_path, **THREE | {"lanes": lanes}), points=2, closed="Mid")
    found = hazplan.compare(study, 1, "2:2")
    assert rows(found, "totals", "measure", "a", "b", "tie")[:2] == [
        ("cost", 1500, 3100, False),
        ("risk", 9000, 1000, False),
    ]
    assert rows(found, "facilities", "site", "tonnes_a", "tonnes_b") == [
        ("Near", 100, 0),
        ("Far", 0, 100),
    ]
    assert set(rows(found, "inputs", "source", "key", "field", "a", "b")) == {
        ("question", "", "weights.cost", "1", ""),
        ("question", "", "weights.risk", "", "1"),
        ("question", "", "closed", "", "Mid"),
        ("lanes", "A, Near", "km", "10", "25"),
        ("lanes", "A, Mid", "", "present", ""),
    }
    assert main(["runs", str(study), "--json"]) == 0
    listed = [
        (r["options"], r["plans"], r["cost"], r["analyses"])
        for r in json.loads(capfd.readouterr().out)["runs"]
    ]
    assert listed == [("--minimize cost", 1, 1500, ""), ("--close Mid", 2, 3000, "compare 1")]


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    study = write_study(
        tmp_path_factory.mktemp("solved"),
        **THREE,
        markets="material,direction,price,min,max / waste,sell,-99,0,5",
    )
    hazplan.solve(study)
    return study


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("explain --only Neer", "Did you mean 'Near'?"),
        ("explain --plan 2", "Run 1 has no plan 2"),
        ("explain --run 7", "There is no run 7"),
        ("robustness --tonnes 20", "0.2 is 20%"),
        ("baseline", "No facility has the status open"),
        ("sweep tonnes", "Name its table: supply.tonnes"),
        ("sweep supply.tonnes --values=-1,5", "supply.tonnes would be -1"),
        ("sweep supply.tonnes --where site=B", "No row of supply has the site 'B'"),
        ("sweep materials.haul_cost --factors 1e308", "to 1e+15"),
        ("sweep discount_rate", "Give --values"),
        ("sweep periods --values 1.5", "periods cannot be 1.5"),
        ("sweep markets.min --values 6", "min exceeds max"),
        ("sweep region.band_m", "no [region]"),
        ("sweep supply.tonnes --values 1 --factors 2", "There are factors too"),
        ("compare 1 1:4", "B: Run 1 has no plan 4"),
        ("compare one 1", "A: 'one' names no plan"),
    ],
)
def test_mistakes_are_named(words, said, solved, capfd):
    command, *rest = words.split()
    assert main([command, str(solved), *rest]) == 2
    assert said in capfd.readouterr().err


def test_a_time_limit_keeps_what_is_known(solved):
    found = hazplan.explain(solved, run_id=1, time_limit_s=1e-3)
    assert (found.complete, set(found.tables["sites"]["status"])) == (False, {"unknown"})
    assert not found.tables["sites"]["tie"].any()
    assert "no answer was found" in hazplan.report(solved).read_text("utf-8").lower()


@pytest.mark.slow
def test_a_follow_up_does_not_push_a_fuller_answer_out_of_the_report(tmp_path):
    study = write_study(tmp_path, **THREE)
    for question in ({}, {}, {"only": "Far"}, {"time_limit_s": 1e-3, "run_id": 1}):
        hazplan.explain(study, alternatives=0, **question)
    assert re.findall(r'id="explain-(\d)', hazplan.report(study).read_text("utf-8")) == ["2", "3"]
    assert re.findall(
        r'id="explain-(\d)', hazplan.report(study, analysis_ids=[1]).read_text("utf-8")
    ) == ["1"]


@pytest.mark.slow
def test_the_opening_names_a_bargain_what_is_new_and_a_reopened_site(tmp_path):
    plants = (
        "site,technology,fixed_cost,status / Near,burn,0,open / Mid,burn,0,closed / Far,burn,0,"
    )
    lanes = "from,to,km,people / A,Near,10,90 / A,Mid,10.1,10 / A,Far,30,0"
    changes = {"facilities": plants, "lanes": lanes, "toml": "disclose_producers = true"}
    study = write_study(tmp_path, **THREE | changes)
    assert "The study closes Mid:burn" in hazplan.front(study, points=7, opened="Mid").warnings[0]
    page = hazplan.report(study).read_text("utf-8")
    assert "plan 5 has 67% less risk for 0.75% more cost" in page
    assert "<b>New:</b> Mid (burn) and Far (burn)." in page


@pytest.mark.slow
def test_every_answer_prints_and_has_its_section_in_the_report(tmp_path, capfd, caplog):
    plants = (
        "site,technology,fixed_cost,status / Near,burn,500, / Mid,burn,200,open / Far,burn,100,"
    )
    study = str(write_study(tmp_path, **THREE | {"facilities": plants}))
    for words, said in (
        ("solve", "1,700"),
        ("solve --close Near", "2,200"),
        ("compare 2 1", "adds burn at <i>Near</i> (Near)"),
        ("explain --run 1", "+500"),
        ("robustness --run 1 --draws 1", "1 of 1 draw"),
        ("baseline --run 1", "29% more cost and 44% less risk"),
        (
            "sweep supply.tonnes --run 1 --values 10,100 --refine 0",
            "Between 10 and 100, the best plan adds burn at <i>Near</i> (Near)",
        ),
        ("runs", "--close Near"),
    ):
        command, *rest = words.split()
        assert main([command, study, *rest]) == 0
        assert said in capfd.readouterr().out
    page = hazplan.report(study, run_id=1).read_text("utf-8")
    for kind in ("compare", "baseline", "explain", "robustness", "sweep"):
        assert f'id="{kind}-' in page
    assert "adds burn at &lt;i&gt;Near&lt;/i&gt;" in page
    assert "<i>Near" not in page
    assert (
        "Far"
        in pd.read_excel(hazplan.export(study, tmp_path / "all.xlsx", run_id=1), "explain_sites")[
            "site"
        ].tolist()
    )
    assert hazplan.export(study, tmp_path / "all.gpkg", run_id=1).exists()
    what_if = hazplan.report(study).read_text("utf-8")
    assert "Run 2, the latest, is a what-if on Near" in caplog.text
    assert "What do these conditions change?" in what_if
    assert 'data-figure="cost">+29%' in what_if


def test_the_terminal_says_when_a_cost_is_a_present_value(tmp_path, capfd):
    toml = 'objectives = ["cost"]\nperiods = 2\nperiod_name = "year"\ndiscount_rate = {}'
    for rate, words, said in (
        (0, "solve", None),
        (0.05, "solve", "Cost is a present value at 5% a year."),
        (0.05, "explain --alternatives 0", "Cost is a present value at 5% a year."),
        (0.05, "compare 1 2", "The cost of run 2 is a present value at 5% a year."),
        (0.05, "runs", "is a present value at 5% a year."),
    ):
        command, *rest = words.split()
        write_study(tmp_path, **THREE | {"toml": toml.format(rate)})
        assert main([command, str(tmp_path), *rest]) == 0
        printed = capfd.readouterr().out
        assert printed.count("present value") == bool(said)
        assert (said or "") in printed
