"""No answer contradicts itself, even where the gap exceeds every difference between sites."""

import itertools
import os
import random
from dataclasses import replace

import pytest

import hazplan
from flows.analyses.case_wording import case_designs
from flows.analyses.robustness.robustness_analysis import with_factors
from flows.steps.region_changes import changes_text
from hazplan._cli.declaration import as_flags
from hazplan._cli.main import main
from planner.designs import design_of
from planner.errors import NoPlanError
from planner.report import wording
from planner.study.reader import read_study
from planner.study.variations import with_design
from tests.flows.analyses.test_case_analyses import THREE
from tests.geodata import grid_town as grid
from tests.geodata.toy import lonlat
from tests.studies import best_plan, write_study

LOOSE = 0.05
NOISE = 0.01
SEEDS = range(3 * int(os.environ.get("HAZPLAN_EXAMPLES", "1")))


def dear_treatment(folder, seed, *, existing=0, modules_today=1):
    """Nearly all the cost is the same at any plant. With fewer, the search would close its gap."""
    rng = random.Random(seed)
    towns, works = [f"T{n}" for n in range(24)], [f"W{n}" for n in range(12)]
    status = dict.fromkeys(works[:existing], f"open,{modules_today}")

    def rows(head, lines):
        return " / ".join([head, *lines])

    return write_study(
        folder,
        toml='currency = "EUR"',
        sites=rows("site", towns + works),
        supply=rows("site,material,tonnes", (f"{t},waste,{rng.randint(20, 90)}" for t in towns)),
        technologies="technology,role,cost,max_modules / burn,disposal,2000,3",
        facilities=rows(
            "site,technology,fixed_cost,capacity,status,modules_today",
            (
                f"{w},burn,{rng.randint(1000, 3000)},{rng.randint(70, 190)},{status.get(w, ',')}"
                for w in works
            ),
        ),
        lanes=rows(
            "from,to,km,people",
            (
                f"{t},{w},{rng.randint(2, 40)},{rng.randint(10, 900)}"
                for t, w in itertools.product(towns, works)
            ),
        ),
    )


def sites(design):
    return {site for site, _ in design}


@pytest.mark.parametrize("seed", SEEDS)
def test_no_price_is_above_that_of_a_found_plan_that_meets_its_conditions(seed, tmp_path):
    run = hazplan.front(dear_treatment(tmp_path, seed, existing=seed % 2), points=3, gap=LOOSE)
    found = hazplan.explain(tmp_path, alternatives=3)
    built, plan = case_designs(found), run.plans[0]
    priced, ranked = (list(found.tables[name].itertuples()) for name in ("sites", "alternatives"))
    known = [(row.cost, sites(built[row.case_id])) for row in priced + ranked]
    known += [(own.totals["cost"], sites(design_of(own))) for own in run.plans]
    existing = {row.site for row in priced if row.existing}
    for row in priced:
        fitting = [
            cost
            for cost, own in known
            if (row.site in own) != row.chosen and own >= existing - {row.site}
        ]
        assert row.cost <= min(fitting) + NOISE, row.site
    better = [sites(design_of(plan))]
    for row in ranked:
        fitting = [c for c, own in known if own >= existing and not any(own >= s for s in better)]
        assert row.cost == pytest.approx(min(fitting), abs=NOISE), row.rank
        better.append(sites(built[row.case_id]))
    saving = plan.totals["cost"] - min(cost for cost, own in known if own >= existing)
    if saving > NOISE:
        assert f"beats the plan in question by {saving:,.0f} EUR" in found.warnings[0]


@pytest.mark.parametrize("seed", SEEDS[:1])
def test_each_range_of_a_loose_search_holds_the_price_that_exact_searches_give(seed, tmp_path):
    prices = []
    for gap in (LOOSE, 0):
        hazplan.solve(dear_treatment(tmp_path, seed), gap=gap)
        found = hazplan.explain(tmp_path, only=["W0", "W1", "W2"], alternatives=0)
        prices.append(found.tables["sites"].set_index("site"))
    loose, exact = prices
    both = loose.join(exact[["chosen", "objective_change"]].add_suffix("_exact"))
    both = both[both["chosen"] == both["chosen_exact"]]
    assert len(both)
    assert (both["objective_change_low"] - NOISE <= both["objective_change_exact"]).all()
    assert (both["objective_change_high"] + NOISE >= both["objective_change_exact"]).all()


def cost_with(study, design):
    try:
        return best_plan(with_design(study, design)).totals["cost"]
    except NoPlanError:
        return float("inf")


@pytest.mark.parametrize("seed", SEEDS[2::3])
@pytest.mark.parametrize("kind", ["robustness", "sweep"])
def test_no_changed_study_does_better_with_the_facilities_of_another(
    kind, seed, tmp_path, monkeypatch
):
    monkeypatch.setattr(
        "planner.solve.infeasibility.explain_failure", lambda *_: NoPlanError("none")
    )
    (plan,) = hazplan.front(dear_treatment(tmp_path, seed), points=1, gap=LOOSE).plans
    study = read_study(tmp_path)
    if kind == "sweep":
        found = hazplan.sweep(
            tmp_path, "supply.tonnes", factors=[0.7, 0.8, 0.9, 1.1, 1.2], refine=0
        )
        cases = found.tables["steps"]
        supplies = (study.supply.assign(tonnes=study.supply["tonnes"] * f) for f in cases["value"])
        changed = [replace(study, supply=supply) for supply in supplies]
    else:
        found = hazplan.robustness(tmp_path, draws=5)
        cases = found.tables["draws"]
        changed = [
            with_factors(study, own) for _, own in found.tables["factors"].groupby("case_id")
        ]
    rivals = list({str(sorted(own.items())): own for own in case_designs(found).values()}.values())
    for cost, own in zip(cases["cost"], changed, strict=True):
        assert cost <= min(cost_with(own, design) for design in rivals) + NOISE
    if min(cost_with(study, design) for design in rivals) < plan.totals["cost"] - NOISE:
        assert "beats the plan in question" in found.warnings[0]


@pytest.mark.parametrize("seed", SEEDS)
def test_today_at_its_least_is_the_least_that_was_found(seed, tmp_path):
    run = hazplan.front(
        dear_treatment(tmp_path, seed, existing=7, modules_today=3), points=3, gap=LOOSE
    )
    found = hazplan.baseline(tmp_path, plan=min(2, len(run.plans)))
    rows = found.tables["plans"]
    assert rows["cost"].notna().any()
    todays = [
        own.totals for own in run.plans if sites(design_of(own)) == set(map("W{}".format, range(7)))
    ]
    for row in rows.query("least != ''").to_dict("records"):
        name = row["least"]
        assert row[name] <= min([rows[name].min(), *(own[name] for own in todays)]) + NOISE


def in_a_region(folder, seed):
    """`dear_treatment` on the grid. Its lanes are listed, so new people change no cost."""
    names = (dear_treatment(folder, seed) / "sites.csv").read_text().split()[1:]
    rows = (
        "{},{},{}".format(name, *lonlat(1000 * (n % 6), 1000 * (n // 6)))
        for n, name in enumerate(names)
    )
    (folder / "sites.csv").write_text("\n".join(["site,lon,lat", *rows]))
    grid.write_settings(folder)
    (folder / "roads.osm").write_bytes(grid.roads())
    (folder / "people.geojson").write_bytes(grid.people())
    return folder


def test_changes_says_that_a_plan_of_a_later_run_is_better_though_within_the_gap(tmp_path):
    (loose,) = hazplan.front(in_a_region(tmp_path, 6), points=1, gap=LOOSE).plans
    (tmp_path / "people.geojson").write_bytes(grid.people(1050))
    (exact,) = hazplan.solve(tmp_path, gap=0).plans
    found = hazplan.changes(tmp_path, run_id=1)
    assert found.plan.best.totals["cost"] == pytest.approx(exact.totals["cost"])
    text, saving = changes_text(found), loose.totals["cost"] - exact.totals["cost"]
    assert "ties with the best" in text
    assert f"Other facilities beat it by {saving:,.0f} in cost" in text


@pytest.mark.slow
def test_run_calls_no_plan_the_cheapest_that_its_comparison_beats(tmp_path):
    (exact,) = hazplan.solve(in_a_region(tmp_path, 6), gap=0).plans
    (tmp_path / "people.geojson").write_bytes(grid.people(1050))
    run = hazplan.run(tmp_path, points=3, gap=LOOSE)
    assert hazplan.load_run(tmp_path, run_id=2).plans[0].totals["cost"] > exact.totals["cost"] + 1
    assert run.plans[0].totals["cost"] == pytest.approx(exact.totals["cost"])
    assert design_of(run.plans[0]) == design_of(exact)
    assert f"{exact.totals['cost']:,.0f}" in (tmp_path / "results/report.html").read_text("utf-8")


def test_a_gap_is_given_in_money_and_warned_of_where_it_swallows_the_differences(tmp_path, capfd):
    study, large = str(dear_treatment(tmp_path, 7)), "The gap is large beside the differences"
    assert main(["front", study, "--points", "11", "--gap", str(LOOSE)]) == 0
    run, printed = hazplan.load_run(study), capfd.readouterr()
    worth = max(plan.gap * plan.totals["cost"] for plan in run.plans)
    assert f"The gap is worth up to {worth:,.0f} EUR" in printed.out
    assert run.warnings == (as_flags(wording.gap_warning(run.plans, "EUR")),)
    assert large in printed.err

    assert main(["explain", study]) == 0
    rough, ranges = "Some figures are not settled", "A range is all that the searches prove."
    assert ranges in capfd.readouterr().out
    assert rough in hazplan.load_analysis(study).warnings[-1]
    section = hazplan.report(study).read_text("utf-8").partition('id="explain-1"')[2]
    section = section.partition("</section>")[0]
    assert [said for said in (ranges, rough, "beats the plan") if said not in section] == []

    advised = float(run.warnings[0].partition("--gap ")[2].partition(",")[0])
    assert not hazplan.front(study, points=11, gap=advised).warnings


def test_a_loose_gap_is_no_matter_where_sites_differ_by_far_more(tmp_path):
    assert not hazplan.front(write_study(tmp_path, **THREE), points=3, gap=0.01).warnings
    assert not hazplan.explain(tmp_path).warnings


def test_crashes_are_fewer_and_keep_their_digits(tmp_path, capfd):
    study = write_study(
        tmp_path,
        toml='objectives = ["cost", "crashes"]',
        facilities="site,technology,status / Near,burn, / Far,burn,open",
        lanes="from,to,km,crash_rate / A,Near,10,8 / A,Far,30,1",
    )
    assert main(["baseline", str(study)]) == 0
    printed = capfd.readouterr().out
    for said in (
        "0.000008",
        "0.000003",
        "fewer fatal road crashes",
        "the fewest fatal road crashes",
    ):
        assert said in printed


def test_a_value_that_starts_from_its_neighbours_has_the_plan_of_a_fresh_search(tmp_path):
    hazplan.solve(dear_treatment(tmp_path, 0), gap=0)
    found = hazplan.sweep(tmp_path, "facilities.capacity", factors=[0.5, 2], refine=1)
    (middle,) = found.tables["steps"].query("not asked").itertuples()
    study = read_study(tmp_path)
    plants = study.facilities.assign(capacity=study.facilities["capacity"] * middle.value)
    assert middle.cost == pytest.approx(best_plan(replace(study, facilities=plants)).totals["cost"])
