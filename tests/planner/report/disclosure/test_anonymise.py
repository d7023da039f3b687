"""What a published report and an export give away."""

import html
import re
import sqlite3
import zipfile
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hazplan
from flows.steps.reporting import read_report_data
from planner.report.disclosure.anonymise import anonymised
from planner.report.disclosure.file_names import with_file_names
from planner.report.disclosure.producer_names import WITHHELD, ProducerSites, TextRedactor
from planner.report.export import export_tables
from planner.report.page.render import render_report
from planner.report.utilisation import Utilisation
from tests.planner.report import confidential
from tests.planner.report.confidential import FORMER, HOST, PRODUCERS, numbers_in, set_key
from tests.studies import project_in, write_study
from tests.warehouse.layout import unpack_release

NAMES = [*(p[1] for p in (*PRODUCERS, FORMER)), "OHD9817", "REG-4471", "GONE-77", "ZX permit"]
AMOUNTS_T = [*(p[4] for p in (*PRODUCERS, HOST, FORMER)), 963.7]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return confidential.ask_everything(tmp_path_factory.mktemp("confidential"))


@pytest.fixture(scope="module")
def report(study):
    return hazplan.report(study, study.parent / "public.html")


@pytest.fixture(scope="module")
def page(report):
    return html.unescape(report.read_text("utf-8"))


def amounts_in(page, amounts_t, payload_t=20):
    """The tonnes, and their loads, that a page has to within the last digit that it would show."""
    numbers = np.array(list(numbers_in(page)))
    near = [(t, 0.5) for t in amounts_t] + [(t / payload_t, 0.05) for t in amounts_t]
    return [value for value, reach in near if (np.abs(numbers - value) <= reach).any()]


def test_the_whole_file_has_no_name_id_or_amount_of_a_producer(page):
    kinds = ("screen", "explain", "robustness", "baseline", "sweep", "compare", "burden", "tours")
    assert all(f'id="{kind}' in page for kind in kinds)
    words = {word for name in NAMES for word in (name, name.split()[0])} - {"ZX"}
    assert [word for word in words if word.casefold() in page.casefold()] == []
    assert amounts_in(page, AMOUNTS_T) == []
    labels = confidential.script_data(page)["sites"]["label"]
    assert labels[:3] == ["Northgate Kiln", "Near Meadow", "Old Tip"]
    assert labels[3:] == [f"Producer {n}" for n in range(1, 6)]


def test_the_key_shows_them_and_takes_effect_both_ways_without_a_solve(study, tmp_path):
    try:
        set_key(study, "disclose_producers = true")
        page = hazplan.report(study, tmp_path / "open.html").read_text("utf-8")
    finally:
        set_key(study, "disclose_producers = false")
    # That id is only in a warning to the study's author.
    assert [name for name in NAMES if name not in page] == ["Jessop Galvanic", "REG-4471"]
    assert set(AMOUNTS_T) - set(amounts_in(page, AMOUNTS_T)) <= {HOST[4], FORMER[4]}
    assert "What this report withholds" not in page
    assert "Zyxorb" not in hazplan.report(study, tmp_path / "open.html").read_text("utf-8")


def test_no_table_of_the_report_data_has_a_producer_for_a_later_section_to_show(study):
    public = anonymised(read_report_data(project_in(study / "results")))
    holders = [public.study, public.geography, *public.run.plans]
    tables = [value for holder in holders for value in vars(holder).values()]
    tables += [rows for analysis in public.analyses for rows in analysis.tables.values()]
    secret = [*NAMES, *(p[0] for p in PRODUCERS if p[0] != "road"), *AMOUNTS_T]
    for rows in (table for table in tables if isinstance(table, pd.DataFrame)):
        assert not rows.drop(columns="geometry", errors="ignore").isin(secret).any(axis=None), rows
    assert "OHD9817" not in repr([analysis.options for analysis in public.analyses])


def test_the_public_report_keeps_the_plans_and_says_what_it_withholds(study, page):
    true = read_report_data(project_in(study / "results"))
    for plan, shown in zip(true.run.plans, anonymised(true).run.plans, strict=True):
        assert shown.totals == plan.totals
        intake = [version.processing.groupby("site")["tonnes"].sum() for version in (shown, plan)]
        assert intake[0].to_dict() == pytest.approx(intake[1].to_dict(), rel=0.1)
    for sentence in ("What this report withholds", "One that has a facility is named", "Rule 1 on"):
        assert sentence in page


def test_the_map_names_a_producers_facility_but_not_what_it_sends(report, visit):
    tab = visit(report)
    tab.page.select_option("#round", "")
    tab.page.locator('.leaflet-marker-icon[title="Northgate Kiln"]').click()
    popup = tab.details()
    assert "burn: exists today" in popup
    assert "Sends" not in popup
    popup = tab.tap(*PRODUCERS[3][2])
    assert re.match(
        r"Producer \d\s+A source of waste.\s+Sends 4,[04]00 t sludge.*approximate", popup, re.DOTALL
    )


@pytest.mark.parametrize("suffix", [".csv", ".geojson", ".xlsx", ".gpkg"])
def test_an_export_keeps_the_producers_and_has_no_folder(study, tmp_path, suffix):
    out = hazplan.export(study, tmp_path / f"plans{suffix}")
    if suffix == ".xlsx":
        with zipfile.ZipFile(out) as book:
            text = "".join(book.read(name).decode() for name in book.namelist())
    elif suffix == ".gpkg":
        with closing(sqlite3.connect(out)) as con:
            text = "".join(con.iterdump()) + out.read_bytes().decode("latin-1")
    else:
        text = out.read_text("utf-8")
    assert all(word in text for word in ("Zyxorb Plating", "1357.91", "roads.osm"))
    assert not re.search(rf"Umbrex|j doe|{study.parent.name}|{tmp_path.name}", text)


def test_a_report_has_file_names_and_no_folder(study, page):
    assert all(f"{name}" in page for name in ("roads.osm", "register.csv", "pond.geojson"))
    assert not re.search(rf"Umbrex|j doe|{study.parent.name}", page)


@pytest.mark.parametrize(
    ("stored", "shown"),
    [
        (r"C:\Users\J Doe\Acme Ltd\a.gpkg: 2 rows.", "a.gpkg: 2 rows."),
        (r"In \\nas\Acme Ltd\b.csv, rows of one name", "In b.csv, rows of one name"),
        ("Nobody lives in /home/j doe/Acme, Inc./c.tif or near.", "Nobody lives in c.tif or near."),
        ("Acme Ltd/in/d.osm.pbf: no speeds.", "d.osm.pbf: no speeds."),
        ("Of ../acme/e.shp, 3 km/h and 1/2.5 t.", "Of e.shp, 3 km/h and 1/2.5 t."),
        ("From https://u:p@host/s3cr3t/f.zip?key=1.", "From f.zip."),
    ],
)
def test_a_stored_warning_loses_folders_that_the_settings_no_longer_have(
    market_data, stored, shown
):
    data = replace(market_data, run=replace(market_data.run, warnings=(stored,)))
    assert with_file_names(data).run.warnings == (shown,)


@pytest.mark.parametrize(
    ("stored", "shown"),
    [
        (
            "It does not cover 12 sites: A, near, 12, road.",
            "It does not cover 12 sites: P, near, P, P.",
        ),
        ("A plan failed on the road, in rows 5, 12.", "A plan failed on the road, in rows 5, 12."),
        ("12 of 40 are 12 km off, or 12% and 1,012.", "12 of 40 are 12 km off, or 12% and 1,012."),
        ("Site '12' is far, and A is 3 km.", "Site 'P' is far, and P is 3 km."),
        ("From Zyxorb Plating to OHD9817:burn.", "From P to P:burn."),
        ("Two are far, and 12 is 3 km. Move them.", f"{WITHHELD} Move them."),
        ("A is far. It goes from road to tip.", WITHHELD),
        ("It leaves 1,358 t. A truck of 40 t.", f"{WITHHELD} A truck of 40 t."),
        (
            "a.csv, row 3: 4,173 was read as 4173. If not, say.",
            "a.csv, row 3: a figure's decimal mark had to be assumed.",
        ),
    ],
)
def test_an_id_that_is_also_a_word_is_replaced_kept_or_withheld(study, stored, shown):
    told = TextRedactor(ProducerSites(read_report_data(project_in(study / "results"), 2))).message(
        stored
    )
    assert re.sub(r"Producer \d", "P", told) == shown


def test_a_key_at_the_end_of_a_url_that_a_release_stored_is_published_nowhere(study):
    key, data = "k3Jd92LmQx81ZpVb7", read_report_data(project_in(study / "results"))
    url, layers = f"https://host/s3cr3t/{key}", data.geography

    def as_released(analysis):
        name = {"screen": "sources", "burden": "summary"}.get(analysis.kind)
        if name is None:
            return analysis
        cells = {"source": url, "rule": key} if name == "sources" else {"source": key}
        return replace(
            analysis, tables={**analysis.tables, name: analysis.tables[name].assign(**cells)}
        )

    stored = replace(
        data,
        run=replace(data.run, warnings=(f"{url}: 2 rows are blank.", f"{key}: none.")),
        geography=replace(layers, sources=layers.sources.assign(source=url)),
        analyses=tuple(map(as_released, data.analyses)),
    )
    public = with_file_names(stored)
    tables = "".join(table.to_csv() for table in export_tables(public).values())
    assert not re.search(f"{key}|s3cr3t", render_report(public) + tables)


def test_a_lone_producers_tonnes_follow_from_no_total(tmp_path):
    supply, materials = (
        "site,material,tonnes / A,waste,1357",
        "material,haul_cost,haul_co2 / waste,1,1",
    )
    hazplan.solve(write_study(tmp_path, supply=supply, materials=materials))
    page = hazplan.report(tmp_path).read_text("utf-8")
    assert amounts_in(page, [1357, 13_570]) == []
    assert "costs 14,000" in page
    assert "very few producers share them" in page


def test_the_step_between_two_plans_does_not_give_the_one_producer_that_it_moves(tmp_path):
    write_study(
        tmp_path,
        'objectives = ["cost", "risk"]',
        sites="site / A / B / C / Near / Far",
        supply="site,material,tonnes / A,waste,1357 / B,waste,1222 / C,waste,1111",
        lanes="from,to,km,people / A,Near,1,9 / A,Far,2,8 / B,Near,1,9 / C,Near,1,9",
    )
    hazplan.front(tmp_path, points=2)
    cheap, safe = anonymised(read_report_data(project_in(tmp_path / "results"))).run.plans
    assert (cheap.totals["cost"], safe.totals["cost"]) == (pytest.approx(3690), 5000)
    assert 1300 <= cheap.totals["risk"] - safe.totals["risk"] <= 1410
    assert cheap.totals["risk"] - safe.totals["risk"] != pytest.approx(1357, abs=5)
    assert {*cheap.parts["cost"], *safe.parts["cost"]} <= {0, 3700, 5000}


def test_scenarios_routes_and_materials_that_are_called_after_a_producer_lose_its_name(tmp_path):
    write_study(
        tmp_path,
        sites="site,name / A,Zyxorb Plating / B,Acid / Near, / Far,",
        materials="material,haul_cost / Zyxorb Plating rinse,1 / acid,1",
        supply="site,material,tonnes / A,Zyxorb Plating rinse,100 / B,acid,70",
        recipes="technology,input / burn,Zyxorb Plating rinse / burn,acid",
        lanes="from,to,route,km / A,Near,ZYXORB PLATING gate,10 / B,Near,,5",
        scenarios="scenario,probability / Zyxorb closes,0.5 / as today,0.5",
    )
    hazplan.solve(tmp_path, scenario_values=False)
    page = hazplan.report(tmp_path).read_text("utf-8")
    assert "zyxorb" not in page.lower()
    assert all(text in page for text in (">acid<", "withheld] closes", "as today"))


def test_round_amounts_move_too_and_their_total_stays(tmp_path):
    hazplan.front(hazplan.init(tmp_path), points=3)
    true = read_report_data(project_in(tmp_path / "results"))
    public = anonymised(true)
    assert sorted(public.supply["tonnes"]) in ([550, 950], [650, 850])
    costs = [[plan.totals["cost"] for plan in version.run.plans] for version in (public, true)]
    assert costs[0] != costs[1]
    assert np.diff(costs[0]) == pytest.approx(np.diff(costs[1]), rel=0.01)


def test_a_measure_that_is_one_producers_alone_is_rounded_and_the_others_are_not(tmp_path):
    write_study(
        tmp_path,
        sites="site / A / B / C / Near / Far",
        materials="material,haul_cost,haul_co2 / waste,1,0 / tar,1,1",
        supply="site,material,tonnes / A,waste,1111 / B,waste,1222 / C,tar,1357",
        recipes="technology,input / burn,waste / burn,tar",
        lanes="from,to,km / A,Near,1 / B,Near,1 / C,Near,1",
    )
    hazplan.solve(tmp_path)
    (plan,) = anonymised(read_report_data(project_in(tmp_path / "results"))).run.plans
    assert (plan.totals["cost"], plan.totals["co2"]) == (pytest.approx(3690), 1400)


@pytest.mark.parametrize("example", ["phased", "mixed", "sheu-2007", "aluminium-small"])
def test_the_public_plan_fills_its_facilities_when_the_true_one_does(tmp_path, example):
    hazplan.solve(hazplan.init(tmp_path, example=example), gap=0.05, scenario_values=False)
    true = read_report_data(project_in(tmp_path / "results"))
    public = anonymised(true)
    shown, exact = (Utilisation(version, version.run.plans[0]) for version in (public, true))
    assert shown.events() == exact.events()
    assert not (shown.by_facility()[["peak_use", "lifetime_use"]] > 1 + 1e-6).any(axis=None)
    assert shown.tonnes.sum() == pytest.approx(exact.tonnes.sum(), rel=0.08)
    assert "What this report withholds" in render_report(public)


def test_the_runs_of_a_release_are_private_until_their_study_says_otherwise(tmp_path):
    town = unpack_release(tmp_path, 3)

    def sources(study, run_id):
        page = hazplan.report(study, run_id=run_id, results=town / "results").read_text("utf-8")
        sites = confidential.script_data(page)["sites"]
        return {
            name
            for name, is_source in zip(sites["label"], sites["isSource"], strict=True)
            if is_source
        }

    assert all(name.startswith("Producer ") for name in sources(town, 2))
    set_key(town, "disclose_producers = true")
    assert not any(name.startswith("Producer ") for name in sources(town, 2))
    # One study cannot speak for the producers of another that shares its results.
    assert all(name.startswith("Producer ") for name in sources(town, 3))
