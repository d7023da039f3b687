"""Reports with every section, in a made-up language and in US units."""

import csv
import re

import lxml.html
import numpy as np
import pytest
from babel.messages import Catalog

import hazplan
from docs.update_catalogues import save
from flows.analysis_registry import analysis_kinds
from geodata import coastlines, mercator
from planner.report.translation.catalogue_files import known_messages
from tests.geodata.toy import lonlat
from tests.planner.report import confidential, studies
from tests.planner.report.word.reading import WordFile

pytestmark = pytest.mark.slow

CYRILLIC = str.maketrans(
    "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ",
    "абцдефгхийклмнопярстувшжызАБЦДЕФГХИЙКЛМНОПЯРСТУВШЖЫЗ",
)
NAME_COLUMNS = ("site", "name", "material", "technology", "scenario", "rule", "route", "vehicle")
METRIC = r"\b(tonnes?|kilometres?|metres?|hectares?|km|kg|ha)\b|\d\s[tm]\b|\([tm]\)"


def write_made_up_language(folder):
    """Every message in Cyrillic letters, so that any Latin ones were never translated."""

    def made_up(text):
        return re.sub(r"\{\w+\}|(.)", lambda m: m[1].translate(CYRILLIC) if m[1] else m[0], text)

    catalogue = Catalog()
    for message in known_messages().values():
        text = tuple(map(made_up, message.id)) if message.pluralizable else made_up(message.id)
        catalogue.add(message.id, text, context=message.context)
    save(catalogue, folder / "xx.po")


def latin_words(text):
    text = re.sub(r"\S+\.(csv|osm|geojson|gpkg|pbf|gz)\b|\b[0-9a-f]{12,}\b|SHA-256", "", text)
    return {word.lower() for word in re.findall("[A-Za-z]{2,}", text)}


def own_words(study):
    """The words that the study's author chose: names, credits and the currency. Also towns'."""
    texts = [study.name, *re.findall(r"(?m)^(?:name|currency|\w*credit|basis) = (.*)", (study / "study.toml").read_text("utf-8"))]  # fmt: skip
    for file in study.glob("*.csv"):
        rows = csv.DictReader(file.read_text("utf-8").splitlines())
        texts += [row[column] for row in rows for column in NAME_COLUMNS if column in row]
    for file in (*study.parent.rglob("*.osm"), *study.parent.rglob("*.geojson")):
        texts += [file.stem, *re.findall(r'"name"(?: v=|: )"(.*?)"', file.read_text("utf-8"))]
    towns = coastlines.read_atlas(mercator.bounds(np.array([lonlat(0, 0)]), 50_000))
    return latin_words(" ".join([*texts, *towns["name"]]))


def page_text(page):
    """All that a reader can see or hear, also of the plans that are not shown at first."""
    root = lxml.html.parse(page, lxml.html.HTMLParser(huge_tree=True)).getroot()
    texts = root.xpath("//text()[not(parent::script or parent::style)]")
    return " ".join([*texts, *root.xpath("//@aria-label | //@title | //@alt | //@placeholder")])


def word_text(file):
    word = WordFile(file)
    return " ".join([word.text, *word.alt_texts])


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    study = confidential.ask_everything(tmp_path_factory.mktemp("everything"))
    (study / "shipments.csv").write_text("from,to,material,tonnes\nOHD9817,kiln,acid,1300\n")
    hazplan.baseline(study)
    hazplan.outages(study, days=30)
    hazplan.needs(study)
    hazplan.burden(study)
    return study


@pytest.fixture(scope="module", params=["everything", "valley", "market", "phased", "railway"])
def study(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param) / "study"
    if request.param == "everything":
        folder = request.getfixturevalue("everything")
    elif hasattr(studies, request.param):
        hazplan.front(getattr(studies, request.param)(folder), points=3)
    else:
        hazplan.solve(hazplan.init(folder, example=request.param), gap=0.05)
        hazplan.needs(folder)
    write_made_up_language(folder)
    return folder


def test_the_fullest_study_has_every_kind_of_analysis(everything, tmp_path):
    page = hazplan.report(everything, tmp_path / "r.html").read_text("utf-8")
    assert [kind for kind in analysis_kinds() if f'id="{kind}' not in page] == []


def test_nothing_in_the_page_or_the_word_file_is_untranslated(study, tmp_path):
    page, word = (hazplan.report(study, tmp_path / n, language="xx") for n in ("r.html", "r.docx"))
    for text in (page_text(page), word_text(word)):
        assert len(re.findall("[\u0430-\u044f]+", text)) > 500
        assert latin_words(text) - own_words(study) == set()


def test_no_metric_unit_is_left_and_no_text_is_for_the_operator(study, tmp_path):
    text = page_text(hazplan.report(study, tmp_path / "r.html", units="us"))
    assert "short tons" in text.lower()
    assert re.findall(rf"(?i).{{0,30}}(?:{METRIC}).{{0,20}}", text) == []
    assert (
        re.findall(r"\.csv, |\brow \d|hazplan [a-z]|--[a-z]|\b[a-z]+_[a-z]+\b(?!\S*\.)", text) == []
    )


def test_nothing_that_the_scripts_write_is_untranslated(everything, visit, tmp_path):
    write_made_up_language(everything)
    reader = visit(hazplan.report(everything, tmp_path / "r.html", language="xx"))
    page, texts = reader.page, []

    def look():
        script = """() => [document.querySelector("main").innerText, ...[...document.querySelectorAll("*")]
            .flatMap(e => [e.title, e.ariaLabel, e.matches("option") && e.text]).filter(Boolean)].join(" ")"""
        texts.append(page.evaluate(script))

    def look_around():
        for place in ((0, 0), (3000, 400), (4000, 50), (6000, 0), (9000, 0), (11_000, 3500)):
            reader.tap(*place)
            look()

    look_around()
    for street in ("High St", "Bypass", "High", "Nowhere"):
        reader.find(street)
        look()
    for switch in ("show-places", "show-change", "show-today"):
        page.check(f"#{switch}")
        look_around()
    page.uncheck("#show-today")
    page.select_option("#round", index=1)
    look_around()
    assert latin_words(" ".join(texts)) - own_words(everything) == set()
