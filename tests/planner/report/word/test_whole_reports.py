"""The Word file of real runs, beside their page."""

import re

import docx
import pytest

import hazplan
from flows.analysis_registry import analysis_kinds
from geodata.errors import InputError
from tests.planner.report import confidential
from tests.planner.report.confidential import FORMER, HOST, PRODUCERS
from tests.planner.report.word.reading import WordFile, letters, numbers, on_paper
from tests.planner.tours.test_search import in_town
from tests.studies import write_study

pytestmark = pytest.mark.slow


def both_forms(study, folder, **options):
    page, word = (hazplan.report(study, folder / name, **options) for name in ("r.html", "r.docx"))
    return page, WordFile(word)


def assert_alike(page, word):
    """Each row, sentence and figure of the page is in the Word file."""
    root, text = on_paper(page), letters(word.text)
    rows = [numbers(" ".join(row)) for table in word.tables for row in table]
    for row in root.xpath("//tr"):
        figures = numbers(" ".join(row.itertext()))
        # A table that is too wide for paper comes in two parts.
        first = len(numbers(" ".join(row[0].itertext())))
        parts = ([*a, *b[first:]] for a in rows if a and a == figures[: len(a)] for b in rows)
        assert figures in rows or figures in parts
    blocks = root.xpath("(//p | //li | //dt | //dd | //h2 | //h3 | //summary | //th | //td)")
    assert [b.text_content() for b in blocks if letters(b.text_content()) not in text] == []
    labels = root.xpath("//*[@role='img']/@aria-label")
    assert [label for label in labels if label not in "\n".join(word.alt_texts)] == []
    assert all(image.convert("L").getextrema()[0] < 128 for image in word.images)


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    folder = tmp_path_factory.mktemp("everything")
    study = confidential.ask_everything(folder)
    hazplan.outages(study, days=30)
    hazplan.needs(study)
    return both_forms(study, folder)


def test_the_word_file_has_every_kind_of_analysis_as_the_page_has_it(everything):
    page, word = everything
    ids = " ".join(on_paper(page).xpath("//section/@id"))
    assert [kind for kind in analysis_kinds() if kind not in ids] == []
    assert_alike(page, word)
    maps = [text for text in word.alt_texts if text.startswith("A map")]
    assert (
        len(maps) == 9
    )  # the plan, screening, four of outages, tours, and two views of the burden
    assert all("© OpenStreetMap contributors" in text for text in maps)


def test_no_part_of_the_word_file_has_a_producer(everything):
    _, word = everything
    markup = b" ".join(part for name, part in word.parts.items() if "media" not in name).decode()
    secrets = [*(p[1].split()[0] for p in (*PRODUCERS, FORMER)), "OHD9817", "Umbrex"]
    assert [secret for secret in secrets if secret in markup] == []
    shown = {
        float(text.strip("+\N{MINUS SIGN}").replace(",", ""))
        for text in numbers(word.text)
        if text.count(".") < 2
    }
    assert [p for p in (*PRODUCERS, HOST) if any(abs(n - p[4]) <= 0.5 for n in shown)] == []


@pytest.mark.parametrize("results", ["valley", "market"])
def test_the_word_file_and_the_page_give_the_same_figures(results, request, tmp_path, visit):
    page, word = both_forms(request.getfixturevalue(results).parent, tmp_path, plan=2)
    assert_alike(page, word)
    assert any(text.startswith("Plan 2") for text in word.styled("Heading 1"))
    tab = visit(page)
    compared = tab.rows("#comparison")
    assert len(compared) > 5
    assert [row for row in compared if not any(row in table for table in word.tables)] == []
    sentences = tab.page.locator("#comparison :is(li, p)").all_inner_texts()
    assert [text for text in sentences if letters(text) not in letters(word.text)] == []


@pytest.mark.parametrize("example", ["phased", "railway", "needs"])
def test_timelines_rail_and_a_report_without_a_run_are_whole(example, tmp_path):
    study = hazplan.init(tmp_path / "study", example=example)
    (hazplan.needs if example == "needs" else hazplan.solve)(study)
    page, word = both_forms(study, tmp_path)
    assert_alike(page, word)
    assert len(word.images) >= 2


def test_each_round_has_a_map_of_its_own_with_numbered_stops(tmp_path):
    hazplan.tours(study := in_town(tmp_path / "town"))
    word = WordFile(hazplan.report(study, tmp_path / "r.docx"))
    (text,) = (text for text in word.alt_texts if text.startswith("Rounds one by one"))
    assert all(f"{vehicle} from Near" in text for vehicle in ("van", "<b>tanker"))
    assert len(re.findall(r"\b1\s+2\s+\d+\sk?m", text)) == 2  # the stops, and then the scale


def test_a_word_file_is_replaced_until_someone_edits_it(tmp_path):
    write_study(study := tmp_path / "study")
    hazplan.solve(study)
    out = hazplan.report(study, tmp_path / "report.docx")
    document = docx.Document(hazplan.report(study, out))
    document.add_paragraph("The committee disagrees.")
    document.save(out)
    with pytest.raises(InputError, match="has been changed since hazplan wrote it"):
        hazplan.report(study, out)
    assert WordFile(out).paragraphs[-1][1] == "The committee disagrees."


def test_the_main_map_names_each_facility_of_the_plan_and_has_its_legend(everything):
    _, word = everything
    main = word.alt_texts[0]
    names = ("Northgate Kiln", "Near Meadow", "Old Tip", "Tonnes hauled", "Source of waste")
    assert [text for text in (*names, "Residents per km²", "2\u00a0km") if text not in main] == []
    assert "Producer" not in main
