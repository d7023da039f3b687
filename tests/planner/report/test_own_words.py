import base64
import io
import textwrap
from dataclasses import replace

import pytest
from PIL import Image

import hazplan
from geodata.errors import InputError
from planner.report.disclosure.anonymise import anonymised
from planner.report.disclosure.producer_names import ProducerSites, TextRedactor
from planner.report.own_words import OwnWords, Passage
from planner.study.settings import parse_settings
from tests.planner.report.studies import BREAKOUT, JINJA, MARKUP
from tests.planner.report.word.reading import WordFile, on_paper
from tests.studies import write_study

TEXT = "Año uno,\nque sigue.\n\nWe advise:\n- this\n- that\n"
PASSAGES = (Passage(False, ("Año uno, que sigue.", "We advise:")), Passage(True, ("this", "that")))


def read(folder, keys, before=""):
    return OwnWords.read(folder, parse_settings(f"format = 1\n{before}\n[report]\n{keys}"))


@pytest.mark.parametrize(
    ("data", "key"),
    [
        (TEXT.encode(), ""),
        (TEXT.encode(), "encoding = 'cp1252'"),
        (TEXT.encode("cp1252"), "encoding = 'cp1252'"),
        (TEXT.replace("\n", " \r\n").encode("utf-8-sig"), ""),
        (TEXT.replace("\n\n", "\n").replace("- ", "•\t").encode("utf-16"), ""),
    ],
)
def test_a_text_has_the_same_paragraphs_however_it_was_saved(tmp_path, data, key):
    (tmp_path / "intro.txt").write_bytes(data)
    assert read(tmp_path, "introduction = 'intro.txt'", key).introduction == PASSAGES


def test_numbered_points_stay_apart(tmp_path):
    (tmp_path / "a.txt").write_text(
        "We advise:\n1. Build by\n2030. Not later\n2) Ask\n(a) them\n\nEnd"
    )
    (passage,) = read(tmp_path, "recommendation = 'a.txt'").recommendation
    assert passage.texts == (
        "We advise:",
        "1. Build by",
        "2030. Not later",
        "2) Ask",
        "(a) them",
        "End",
    )


def paragraphs_of(folder, text):
    (folder / "a.txt").write_bytes(text.encode())
    passages = read(folder, "recommendation = 'a.txt'").recommendation
    return [text for passage in passages for text in passage.texts]


@pytest.mark.parametrize("end", ["\r\n", "\v"])
@pytest.mark.parametrize("last", [[], ["", "Fin"]])
def test_the_lines_that_word_saves_stay_apart(tmp_path, end, last):
    lines = [
        *("Antecedentes", "El consejo dijo: «hay que decidir.»", "Dos motivos (ver anexo)"),
        "- el riesgo baja un treinta por ciento en todos los barrios del municipio",
        *("Por eso pedimos su aprobación.", "Atentamente,", "La dirección", *last),
    ]
    expected = [line.removeprefix("- ") for line in lines if line]
    assert paragraphs_of(tmp_path, end.join(lines)) == expected


def test_lines_that_an_editor_broke_at_one_width_are_joined(tmp_path):
    paragraph = "Der Rat hat die Verwaltung gebeten, einen Standort für die Anlage zu finden. " * 9
    lines = textwrap.wrap(paragraph, 72)
    assert {line[0].isupper() for line in lines[1:]} == {True, False}
    text = "\n".join(["Anlass", *lines, "", *lines])
    assert paragraphs_of(tmp_path, text) == ["Anlass", *[paragraph.strip()] * 2]


def test_every_file_that_cannot_be_used_is_named_at_once(tmp_path):
    (study := tmp_path / "study").mkdir()
    for file in (tmp_path / "private.txt", study / "logo.svg", study / "intro.docx"):
        file.write_text("<svg/>")
    keys = "logo = 'logo.svg'\nintroduction = 'intro.docx'\nrecommendation = '../private.txt'"
    with pytest.raises(InputError) as refusal:
        read(study, keys)
    assert [problem.message for problem in refusal.value.problems] == [
        "This image cannot be read.",
        "This is not a plain text file.",
        "'../private.txt' is outside the study's folder.",
    ]


def test_a_logo_is_small_upright_and_says_nothing_of_its_author(tmp_path):
    tags = Image.Exif()
    tags.update({0x0112: 6, 0x013B: "Erika Mustermann"})  # turned a quarter, and its artist
    Image.new("CMYK", (400, 1800)).save(tmp_path / "logo.jpg", exif=tags)
    png = base64.b64decode(read(tmp_path, "logo = 'logo.jpg'").logo.partition(",")[2])
    assert Image.open(io.BytesIO(png)).size == (900, 200)
    assert b"Mustermann" not in png


def test_the_words_may_not_name_a_producer_that_is_withheld(valley_data):
    sites = valley_data.study.sites
    named = sites.assign(name=sites["name"].mask(sites["site"] == "depot", "ZYXORB PLATING"))
    data = replace(valley_data, study=replace(valley_data.study, sites=named))
    anonymised(replace(data, own_words=OwnWords("The works near a depot")))
    with pytest.raises(InputError, match=r"report\.title.*It names ZYXORB PLATING"):
        anonymised(replace(data, own_words=OwnWords("What Zyxorb Plating sends")))


@pytest.mark.parametrize(
    ("name", "words", "found"),
    [
        ("Westport Refinery", "Most is from Westport Refinery, in Westport.", True),
        ("Zyxorb Plating", "WHAT ZYXORB PLATING SENDS", True),
        ("Zyxorb Plating", "What Zyxorb plating sends", True),
        ("O'HARA  FUNDICION S-2", "La de O\u2019Hara Fundici\u00f3n\u00a0S\u20112.", True),
        ("Dye Works", "The dye works of Westport", False),
        ("Westport", "The people of Westport", False),
    ],
)
def test_a_name_is_found_however_it_is_spelt_and_beside_its_town(valley_data, name, words, found):
    sites = valley_data.study.sites
    named = sites.assign(name=sites["name"].mask(sites["site"] == "depot", name))
    data = replace(valley_data, study=replace(valley_data.study, sites=named))
    assert TextRedactor(ProducerSites(data)).names_in(words, ["Westport"]) == [name] * found


@pytest.mark.slow
def test_both_forms_show_the_words_as_text_and_the_run_stays_valid(tmp_path):
    write_study(study := tmp_path / "study")
    run = hazplan.solve(study)
    settings = (study / "study.toml").read_text()
    keys = f"title = '{MARKUP}'\nlogo = 'logo.png'\nintroduction = 'a.txt'\nrecommendation = 'b.md'"
    (study / "study.toml").write_text(f"{settings}\n[report]\n{keys}", "utf-8")
    with pytest.raises(InputError, match=r"(?s)logo\.png.*a\.txt.*b\.md"):
        hazplan.check(study)
    Image.new("RGB", (60, 20), "navy").save(study / "logo.png")
    (study / "a.txt").write_text(BREAKOUT)
    (study / "b.md").write_text(f"**{JINJA}**")
    page = on_paper(hazplan.report(study))
    assert page.xpath("//h1/text() | //*[@id='introduction' or @id='recommendation']/p/text()") == [
        MARKUP,
        BREAKOUT,
        f"**{JINJA}**",
    ]
    assert page.xpath("//img/@class") == ["logo"]
    word = WordFile(hazplan.report(study, tmp_path / "report.docx"))
    assert word.styled("Title") == [word.document.core_properties.title] == [MARKUP]
    assert {BREAKOUT, f"**{JINJA}**"} <= set(word.styled("Body Text"))
    assert word.images[0].size == (60, 20)
    assert hazplan.explain(study).run_id == run.id
    (study / "study.toml").write_text(f"{settings}\n[report]\ntitel = 'Ours'")
    with pytest.raises(InputError, match="Did you mean 'title'"):
        hazplan.report(study)
