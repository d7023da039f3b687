"""The shipped catalogues, and those that an authority corrects or adds."""

import re
from datetime import date

import pytest
from babel.messages import pofile

from docs.update_catalogues import ROOT, gathered
from geodata.errors import InputError
from planner.formatting import and_list, day, figure, month, percent, quantity, roughly
from planner.language import _, ngettext, speaking
from planner.report.page.template_messages import TEMPLATE_MESSAGES
from planner.report.translation.catalogue_files import (
    FOLDER,
    key_of,
    known_messages,
    read_language,
    translation_faults,
)

SITES = 'msgid "{n} site"\nmsgid_plural "{n} sites"\n'


def language(code, folder, **files):
    for name, text in files.items():
        (folder / f"{name}.po").write_bytes(text if isinstance(text, bytes) else text.encode())
    return speaking(read_language(code, folder))


def test_the_template_has_the_messages_of_the_source():
    in_source = {key_of(message): message.id for message in gathered() if message.id}
    in_template = {key: message.id for key, message in known_messages().items()}
    assert in_source == in_template, "Run python docs/update_catalogues.py, and translate."


@pytest.mark.parametrize("code", ["es", "fr", "de"])
def test_a_shipped_catalogue_has_every_message_with_its_placeholders(code):
    with (FOLDER / f"{code}.po").open("rb") as file:
        catalogue = pofile.read_po(file, abort_invalid=True)
    messages = {key_of(message): message for message in catalogue if message.id}
    assert messages.keys() == known_messages().keys()
    assert [
        (m.id, *translation_faults(m)) for m in messages.values() if any(translation_faults(m))
    ] == []
    marks = (
        (key, m.string if isinstance(m.string, str) else m.string[0]) for key, m in messages.items()
    )
    assert [key for key, text in marks if any(key.count(c) != text.count(c) for c in "*[]")] == []
    assert "A language model translated it" in catalogue.header_comment


def test_no_template_has_words_outside_a_message():
    """This covers the branches that no test's report takes."""
    for file in (*(ROOT / "planner").rglob("*.html"), *(ROOT / "flows").rglob("*.html")):
        markup = re.sub(r"(?s)\{\{.*?}}|\{%.*?%}|\{#.*?#}", "", file.read_text("utf-8"))
        markup = re.sub(r"(?s)<script>.*?</script>|&\w+;|SHA-256", "", markup)
        labels = re.findall(r'(?:aria-label|title|alt|placeholder)="([^"]*)"', markup)
        text = " ".join([re.sub(r"<[^>]*>", "", markup), *labels])
        assert re.findall("[A-Za-z]{2,}", text) == [], file.name


def test_no_script_has_words_outside_a_message():
    known = {*known_messages(), *(m.id[1] for m in known_messages().values() if m.pluralizable)}
    for file in (ROOT / "planner" / "report").rglob("*.js"):
        code = re.sub(r"(?m)(^|\s)//.*", "", file.read_text("utf-8"))
        texts = re.findall(r'"((?:[^"\\\n]|\\.)*)"', code)
        texts += re.findall("`([^`]*)`", re.sub(r"\$\{[^{}]*}", "", re.sub(r'"[^"\n]*"', "", code)))
        prose = [
            t for t in texts if re.search(r"(^|\s)[A-Za-z]+ [a-z]+[ .,:]|^[A-Z][a-z]+ [a-z]", t)
        ]
        assert [text for text in prose if text not in known] == [], file.name


@pytest.mark.parametrize(
    ("code", "texts"),
    [
        ("en", "1,234|2.5 million|2.5 million tonnes|8.1%|a, b and c|3 March 2027|March 2027"),
        ("en-US", "1,234|2.5 million|2.5 million tonnes|8.1%|a, b, and c|March 3, 2027|March 2027"),
        ("es", "1.234|2,5 millones|2.500.000 toneladas|8,1 %|a, b y c|3 de marzo de 2027|marzo de 2027"),
        ("es_MX", "1,234|2.5 millones|2,500,000 toneladas|8.1 %|a, b y c|3 de marzo de 2027|marzo de 2027"),
        ("fr", "1 234|2,5 millions|2 500 000 tonnes|8,1 %|a, b et c|3 mars 2027|mars 2027"),
        ("DE", "1.234|2,5 Millionen|2.500.000 Tonnen|8,1 %|a, b und c|3. März 2027|März 2027"),
    ],
)  # fmt: skip
def test_numbers_lists_and_dates_are_local(tmp_path, code, texts):
    moment = date(2027, 3, 3)
    with language(code, tmp_path):
        found = [figure(1234.4), roughly(2.5e6), quantity(2.5e6, "tonnes", roughly), percent(0.081)]
        found += [and_list("abc"), day(moment), month(moment)]
    assert re.sub(r"\s", " ", "|".join(found)) == texts
    assert figure(1234.4) == "1,234"


def test_each_language_has_its_own_plurals(tmp_path):
    def sites(*counts):
        return [ngettext("{n} site", "{n} sites", count) for count in counts]

    with language("fr", tmp_path):
        assert sites(0, 1, 1.5, 2) == ["0 site", "1 site", "1,5 site", "2 sites"]
    with language("de", tmp_path):
        assert sites(0, 1, 1.5) == ["0 Standorte", "1 Standort", "1,5 Standorte"]
    rule = "n==1 ? 0 : n%10>=2 && n%10<=4 && (n%100<10 || n%100>=20) ? 1 : 2"
    polish = f'msgid ""\nmsgstr "Plural-Forms: nplurals=3; plural=({rule});\\n"\n\n{SITES}'
    polish += 'msgstr[0] "{n} teren"\nmsgstr[1] "{n} tereny"\nmsgstr[2] "{n} terenów"\n'
    with language("pl", tmp_path, pl=polish):
        assert sites(1, 22, 112) == ["1 teren", "22 tereny", "112 terenów"]


CORRECTION = f'msgid "Cheapest"\nmsgstr "Más barato"\n\n{SITES}msgstr[0] "{{n}} sitio"\nmsgstr[1] "{{n}} sitios"'
LATIN = f'msgid ""\nmsgstr "Content-Type: text/plain; charset=cp1252\\n"\n\n{CORRECTION}'


@pytest.mark.parametrize(
    "saved",
    [
        CORRECTION.encode(),
        CORRECTION.replace("\n", " \r\n").encode("utf-8-sig"),
        CORRECTION.replace("\n", "\r").encode("utf-16"),
        LATIN.encode("cp1252"),
    ],
)
def test_a_correction_needs_only_the_entries_that_differ(tmp_path, saved):
    with language("es-CL", tmp_path, ES=saved):
        assert [_("Cheapest"), _("Safest")] == ["Más barato", "Más seguro"]
        assert ngettext("{n} site", "{n} sites", 2000) == "2.000 sitios"


def test_the_mark_of_a_model_goes_only_when_someone_has_checked(tmp_path):
    def is_marked(code):
        return read_language(code, tmp_path).is_model_translated

    (tmp_path / "es.po").write_text(CORRECTION, "utf-8")
    (tmp_path / "fr.po").write_text('msgid ""\nmsgstr ""\n"X-Checked-By: Anne Roy\\n"\n')
    assert list(map(is_marked, ["en", "es", "fr", "de"])) == [False, True, False, True]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ('msgid "Cheapest"\nmsgstr "Barato', "es.po, row 2: This is no line"),
        ('msgid "Cheapest"\nmsgstr “Barato”', "es.po, row 2: This is no line"),
        ('msgid "Cheapest"\nmsgstr "El "más" barato"', "es.po, row 2: This is no line"),
        ('msgid "Cheapest"\n\nmsgid "Safest"\nmsgstr "Seguro"', "es.po, row 1: This entry is incomplete"),
        ('msgid "Gap"\nmsgstr "a"\nmsgid "Gap"\nmsgstr "b"', "es.po, row 3: This msgid is there already"),
        ('#\nmsgid "Plan {number}"\nmsgstr "Plan {número}"', r"row 2: It lacks \{number\}. There is no placeholder \{número\}"),
        ('msgid "Plan {number}"\nmsgstr "Plan {number} {number.real}"', "A brace belongs to no placeholder"),
        ('msgid "{Tonnes} per truck"\nmsgstr "Toneladas por camión"', r"It lacks the unit \{tonnes\}"),
        (SITES + 'msgstr[0] "{n} sitio"\nmsgstr[1] ""', "A plural form is blank"),
        ('msgid "{n} site"\nmsgstr "{n} sitio"', "Its plural does not fit"),
        ('msgid ""\nmsgstr "Plural-Forms: nplurals=1; plural=0;\\n"', "another number of plural forms"),
        ("", "es.po: The file is empty"),
        ('msgid "Gap"\nmsgstr "Más"'.encode("cp1252"), "es.po: It is not in UTF-8"),
    ],
)  # fmt: skip
def test_a_broken_catalogue_is_refused_with_its_row(tmp_path, text, error):
    with pytest.raises(InputError, match=error):
        language("es", tmp_path, es=text)


def test_a_new_language_says_what_it_lacks(tmp_path, caplog):
    with pytest.raises(InputError, match=r"'it'. Use one of: en, de, es, fr.* as it\.po"):
        language("it", tmp_path)
    with pytest.raises(InputError, match="Plural-Forms is faulty"):
        language("it", tmp_path, it='msgid ""\nmsgstr "Plural-Forms: nplurals=2; plural=n;\\n"')
    with language("it", tmp_path, it='msgid "Gap"\nmsgstr "Scarto"\nmsgid "Gapp"\nmsgstr "x"'):
        assert [_("Gap"), _("Safest"), figure(1234)] == ["Scarto", "Safest", "1.234"]
    assert "it.po, row 3: the report has no such msgid" in caplog.text
    assert f"it.po lacks {len(known_messages()) - 1:,} messages" in caplog.text


def test_a_translation_and_its_values_stay_text(tmp_path):
    english = "**{site} fails screening,** but is built in {plans}."
    with language("es", tmp_path, es=f'msgid "{english}"\nmsgstr "**{{Site}}** <i>&{{plans}}"'):
        html = TEMPLATE_MESSAGES["_"](english, site="a <b> **x**", plans="{site}")
    assert html == "<strong>A &lt;b&gt; **x**</strong> &lt;i&gt;&amp;{site}"
