import io
import zipfile

import docx
import pytest
from docx.shared import Cm

from geodata.errors import InputError
from planner.report.word.template import w
from tests.planner.report.word.reading import converted

BODY = "<h2>Cost</h2><ul><li>Low</li></ul><figure><div style='height:9px;background:red'></div></figure>"


@pytest.fixture
def letterhead():
    """A document as a German Word saves it: local ids, English names, and only the styles in use."""
    document = docx.Document()
    styles = document.styles.element
    kept = {"Normal": "Standard", "Heading1": "berschrift1", "Title": "Titel"}
    styles[:] = [style for style in styles.style_lst if style.styleId in kept]
    for style in styles.style_lst:
        style.styleId = kept[style.styleId]
    links = document.part.rels
    for key in [k for k in links if links[k].reltype.endswith(("numbering", "stylesWithEffects"))]:
        del links[key]
    section = document.sections[0]
    section.page_width, section.left_margin, section.right_margin = Cm(21), Cm(6), Cm(5)
    section.header.paragraphs[0].text = "Landratsamt"
    document.core_properties.author = "Erika Mustermann"
    document.add_paragraph("Deckblatt")
    return document


def saved(document, path):
    """Save a document, as a template if that is what its name says."""
    document.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            if path.suffix == ".dotx":
                part = part.replace(b"ml.document.main+", b"ml.template.main+")
            target.writestr(name, part)
    return {"folder": path.parent, "template": path.name}


@pytest.mark.parametrize("name", ["amt.dotx", "amt.docx"])
def test_the_report_takes_a_template_s_styles_header_and_margins(letterhead, tmp_path, name):
    word = converted(BODY, **saved(letterhead, tmp_path / name))
    used = word.body.xpath("//w:pStyle/@w:val")
    assert used == ["Titel", "berschrift1", "ListBullet", "Caption", "ReportPicture"]
    assert word.paragraphs[0] == ("Normal", "Deckblatt")
    assert word.document.styles["Caption"].base_style.style_id == "Standard"
    assert word.document.sections[0].header.paragraphs[0].text == "Landratsamt"
    assert word.document.inline_shapes[0].width.cm == pytest.approx(10, abs=0.01)
    assert "•".encode() in word.parts["word/numbering.xml"]
    assert not any(b"Mustermann" in part for part in word.parts.values())
    assert [part for part in word.parts if "thumbnail" in part] == []


def test_a_style_with_a_local_name_is_used_and_the_report_goes_at_the_marker(letterhead, tmp_path):
    letterhead.styles.element.get_by_id("berschrift1").name_val = "Überschrift 1"
    marker = letterhead.add_paragraph("{rep")
    marker.add_run("ort}")  # Word splits a word wherever it was edited.
    letterhead.add_paragraph("Impressum")
    word = converted("<h2>Cost</h2>", **saved(letterhead, tmp_path / "amt.dotx"))
    assert [text for _, text in word.paragraphs] == ["Deckblatt", "Title", "Cost", "Impressum"]
    assert word.styled("Überschrift 1") == ["Cost"]


def test_a_template_that_cannot_be_used_is_refused_with_the_fix(letterhead, tmp_path):
    (tmp_path / "old.doc").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(
        InputError, match=r"old\.doc: It is no Word file.*save it as a Word Template"
    ):
        converted("", folder=tmp_path, template="old.doc")
    letterhead.paragraphs[0]._p.append(w("del", w("r"), id=1, author="Erika"))
    with pytest.raises(InputError, match="tracked changes"):
        converted("", **saved(letterhead, tmp_path / "amt.dotx"))
