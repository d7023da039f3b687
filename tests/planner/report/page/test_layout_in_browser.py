"""The page on a laptop, on a phone and on paper, and as the reader changes plans."""

import re

import pytest

import hazplan
from tests.planner.report import studies


def chosen(reader):
    """The plan that the bar names, that whose figures are shown, and the two that are compared."""
    lists = [reader.page.input_value(f"#{name}-choice") for name in ("plan", "compared", "other")]
    return [int(reader.page.get_attribute("#figures", "data-number")), *map(int, lists)]


def test_the_chosen_plans_are_still_shown_after_going_back(visit, valley_report):
    reader = visit(valley_report)
    reader.page.select_option("#other-choice", "2")
    reader.page.select_option("#plan-choice", "4")
    reader.page.goto("about:blank")
    reader.page.evaluate("history.back()")
    reader.page.wait_for_selector("#comparison .columns")
    assert chosen(reader) == [4, 4, 4, 2]
    reader.page.reload()
    assert chosen(reader) == [4, 4, 4, 2]


@pytest.mark.slow
def test_stepping_through_plans_moves_neither_the_other_plan_nor_the_page(visit, city_report):
    reader = visit(city_report, width=1366, height=650)
    for stepped, held, place in (("compared", "other", 3), ("other", "compared", 2)):
        reader.page.select_option(f"#{stepped}-choice", "1")
        reader.page.select_option(f"#{held}-choice", "2")
        reader.page.focus(f"#{stepped}-choice")
        top = reader.boxes("#compare")[0]["top"]
        for plan in (2, 3):
            reader.page.keyboard.press("ArrowDown")
            assert reader.page.input_value(f"#{stepped}-choice") == str(plan)
            assert chosen(reader)[place] == 2
            assert reader.boxes("#compare")[0]["top"] == pytest.approx(top, abs=2)
    # The bar passes over the plan that is compared with, and gives it back afterwards.
    reader.page.select_option("#other-choice", "2")
    reader.page.select_option("#plan-choice", "1")
    reader.page.locator("#passed").evaluate("part => part.scrollIntoView()")
    top = reader.boxes("#passed")[0]["top"]
    for expected in ([2, 2, 2, 1], [3, 3, 3, 2]):
        reader.page.locator("#next").dispatch_event("click")
        assert chosen(reader) == expected
        assert reader.boxes("#passed")[0]["top"] == pytest.approx(top, abs=2)


@pytest.mark.slow
def test_a_laptop_s_first_screen_has_each_plan_s_cost_and_risk(visit, city_report):
    reader = visit(city_report, width=1366, height=650)
    figures = reader.boxes(".card dl > :nth-child(-n + 2)")
    assert len(figures) == 6
    assert max(box["bottom"] for box in figures) < 650


@pytest.mark.slow
@pytest.mark.parametrize("language", ["de", "es"])
def test_on_a_phone_long_figures_stay_inside_their_cards(visit, city_report, tmp_path, language):
    page = hazplan.report(city_report.parent, tmp_path / "a.html", language=language)
    lists = visit(page, width=340, height=640).page.locator(".card dl")
    assert lists.evaluate_all("all => all.map(dl => dl.scrollWidth - dl.clientWidth)") == [0] * 3


@pytest.mark.slow
def test_on_a_phone_the_detail_is_folded_but_no_answer_is(visit, city_report):
    reader = visit(city_report, width=375, height=667, has_touch=True, is_mobile=True)
    page = reader.page
    assert page.evaluate("document.documentElement.scrollHeight") < 6500
    for selector in ("#figures .tiles", ".burden .finding", "#passed h3"):
        assert page.locator(selector).first.is_visible()
    assert page.locator("#roads").is_hidden()
    reader.touch(page.get_by_text("The busiest roads").first)
    page.select_option("#plan-choice", "3")
    assert page.locator("#roads").is_visible()
    assert page.locator("#loads").is_hidden()
    reader.touch(page.locator('a[href="#trust"]'))
    assert page.locator("#sources").is_visible()
    assert "Average" in "".join(reader.printed_texts())


@pytest.mark.slow
def test_on_paper_names_are_whole_and_a_total_comes_once(visit, city_report):
    reader = visit(city_report)
    streets = reader.page.locator(".zones th small:not(.narrow)").all_text_contents()
    # On such low pages the table must break.
    text = "\n".join(reader.printed_texts(width="210mm", height="110mm")).partition("Zone")[2]
    table = text[text.rindex("Who bears the risk?") :]
    assert len(streets) > 20
    assert set(" ".join(streets).split()) <= set(table.split())
    assert len(re.findall(r"The\s+plan.s\s+risk", table)) == 1


@pytest.mark.slow
def test_on_paper_no_part_of_a_long_timeline_is_without_its_years(visit, tmp_path):
    tips = [f"Tip{n}" for n in range(20)]
    study = studies.write(
        tmp_path,
        "objectives = ['cost']\nperiods = 3\nperiod_labels = 2041\nphased = true\n",
        sites=["site", "town", *tips],
        materials=["material", "waste"],
        supply=["site,material,tonnes", "town,waste,200"],
        technologies=["technology,role,capacity,fixed_cost", "heap,disposal,10,1"],
        facilities=["site,technology", *(f"{tip},heap" for tip in tips)],
        recipes=["technology,input", "heap,waste"],
        lanes=["from,to,km", *(f"town,{tip},1" for tip in tips)],
    )
    hazplan.solve(study)
    pages = visit(hazplan.report(study)).printed_texts(width="210mm", height="150mm")
    strips = [len(re.findall(r"heap, [^\n]*10", text)) for text in pages]
    assert sum(strips) == len(tips) > max(strips)
    for count, text in zip(strips, pages, strict=True):
        assert not count or re.search(r"2041\s*2042\s*2043", text[text.rindex("heap, ") :])


@pytest.mark.slow
def test_a_resident_is_shown_no_operator_s_text(visit, city_report, tmp_path):
    """The needs example has sample figures, and today's plants fall short in it."""
    study = hazplan.init(tmp_path / "study", example="needs")
    for question in (hazplan.solve, hazplan.baseline, hazplan.needs):
        question(study)
    for report in (hazplan.report(study), city_report):
        reader = visit(report)
        reader.page.eval_on_selector_all("details", "all => all.forEach(d => d.open = true)")
        # The list of sources names the files on purpose.
        reader.page.eval_on_selector_all(".sources", "all => all.forEach(each => each.remove())")
        text = reader.text("body")
        operators = r"\w+\.(?:csv|toml)|\brows? \d|hazplan [a-z]+ |`|--[a-z]|[a-z]+_[a-z]+"
        assert re.findall(operators, text) == []
        assert re.findall(r"\d{1,3}(?:,\d{3}){3,}", text) == []
