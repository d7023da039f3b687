"""Opens the document that a report is written into: the authority's template, or a blank one."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import docx
from babel.core import get_global
from docx.opc.constants import CONTENT_TYPE, RELATIONSHIP_TYPE
from docx.opc.packuri import PackURI
from docx.oxml import OxmlElement, parse_xml
from docx.oxml.ns import qn
from docx.parts.numbering import NumberingPart
from docx.shared import Cm, Inches
from lxml import etree

from geodata.errors import InputError, Problem
from geodata.inputs import limits
from planner.language import spoken
from planner.report.own_words import report_file
from planner.report.word.markup import SIDES

MARKER = "{report}"
# Word stores its own styles under English names in every language. Some other programs do not.
_LOCAL_NAMES = {
    "heading": ("título", "titre", "überschrift"),
    "title": ("título", "titre", "titel"),
    "subtitle": ("subtítulo", "sous-titre", "untertitel"),
    "caption": ("descripción", "epígrafe", "légende", "beschriftung"),
    "body text": ("texto independiente", "corps de texte", "textkörper"),
    "list bullet": ("lista con viñetas", "liste à puces", "aufzählungszeichen"),
}
# These can name a person, a client or a folder, and no reader sees them.
_HIDDEN_PARTS = ("thumbnail", "extended-properties", "core-properties", "attachedTemplate")


def w(tag: str, *children: Any, **attributes: object) -> Any:
    """Make an element of Word's markup. Children that are None are left out."""
    element = OxmlElement(f"w:{tag}", {qn(f"w:{k}"): str(v) for k, v in attributes.items()})
    element.extend(child for child in children if child is not None)
    return element


def field(code: str, shown: str) -> Any:
    """Make a field, such as a caption's number, with the text that it shows until it is updated."""
    run = w("r")
    run.text = shown
    return w("fldSimple", run, instr=code)


class Template:
    """A document with all the styles that a report needs, and the place at which the report goes.

    Attributes:
        style_ids: The document's own id for each style of `styles.xml`, by its name there.
        width_twips: The width of the text at that place, in twentieths of a point.
        height_twips: Its height.
    """

    def __init__(self, folder: Path, name: str | None) -> None:
        """Open the template of this name in a study's folder, or without a name a blank one."""
        ours = parse_xml(Path(__file__).with_name("styles.xml").read_bytes())
        self.document = _opened(report_file(folder, name, "template")) if name else _blank(ours)
        self.style_ids = self._complete_styles(ours)
        self._end = self._free_place()
        section = self._end.xpath("following::w:sectPr[not(parent::w:sectPrChange)]")[0]

        def size(part: str, name: str, usual: float) -> float:
            return abs(float(next(iter(section.xpath(f"w:{part}/@w:{name}")), usual)))

        top, right, bottom, left = (size("pgMar", side, Cm(2.5).twips) for side in SIDES)
        across, gap = size("pgSz", "w", Cm(21).twips) - left - right, size("cols", "space", 720)
        self.width_twips = int((across + gap) / size("cols", "num", 1) - gap)
        self.height_twips = int(size("pgSz", "h", Cm(29.7).twips) - top - bottom)
        self._add_bullets()

    @property
    def has_contents(self) -> bool:
        """Whether the template has a table of contents of its own."""
        return bool(self.document.element.xpath("//w:instrText[contains(., 'TOC \\o')]"))

    def add(self, block: Any) -> None:
        """Add a paragraph or a table to the end of the report."""
        self._end.addprevious(block)

    def finished(self, title: str) -> bytes:
        """Return the file, with the report's language and with no properties but the report's."""
        self._end.getparent().remove(self._end)
        document, language = self.document, self._set_language()
        document.settings.element.remove_all("w:attachedTemplate")
        settings = document.part.part_related_by(RELATIONSHIP_TYPE.SETTINGS)
        for links in (document.part.package.rels, settings.rels):
            for key in [key for key, link in links.items() if link.reltype.endswith(_HIDDEN_PARTS)]:
                del links[key]
        properties = document.core_properties
        properties.title, properties.language = title[:255], language
        properties.last_modified_by, properties.created = "hazplan", properties.modified
        document.save(file := io.BytesIO())
        return file.getvalue()

    def _set_language(self) -> str:
        """Set the language of all styles and return it. The template's own variant of it stays."""
        styles, code = self.document.styles.element, spoken().code
        settings = styles.xpath("//w:lang[@w:val]")
        given = (setting.get(qn("w:val")) for setting in settings)
        code = next((each for each in given if each.startswith(f"{code}-")), _with_country(code))
        for setting in settings:
            setting.set(qn("w:val"), code)
        if not styles.xpath("w:docDefaults//w:lang[@w:val]"):
            normal = styles.get_by_id(self.style_ids["Normal"]).get_or_add_rPr()
            normal.remove_all("w:lang")
            later = ("w:eastAsianLayout", "w:specVanish", "w:oMath", "w:rPrChange")
            normal.insert_element_before(w("lang", val=code), *later)
        return code

    def _complete_styles(self, ours: Any) -> dict[str, str]:
        """Add each of our styles that the document lacks, and return the ids of all of them."""
        styles = self.document.styles.element
        named = {(s.type, (s.name_val or "").casefold()): s.styleId for s in styles.style_lst}
        default = styles.default_for(1)
        taken, ids, by_name = {style.styleId for style in styles.style_lst}, {}, {}
        for style in ours.style_lst:
            name, number = style.name_val.casefold().rstrip(" 1234"), style.name_val[-2:]
            number = number if number.strip().isdigit() else ""
            names = ((style.type, each + number) for each in (name, *_LOCAL_NAMES.get(name, ())))
            found = next(filter(None, map(named.get, names)), None)
            found = default.styleId if style.default and default is not None else found
            ids[style.styleId] = found or style.styleId + "0" * (style.styleId in taken)
            by_name[style.name_val] = style.styleId = ids[style.styleId]
            if not found:
                for link in style.xpath("w:basedOn | w:next"):
                    link.val = ids[link.val]
                styles.append(style)
        return by_name

    def _free_place(self) -> Any:
        """Return the paragraph with the marker, or else a new one after all that the body has."""
        body = self.document.element.body
        body.get_or_add_sectPr()
        for paragraph in body.xpath(".//w:p"):
            if paragraph.text.strip().casefold() == MARKER:
                block = paragraph.xpath("ancestor-or-self::*[parent::w:body]")[0]
                place = w("p")
                (block.addprevious if block is paragraph else block.addnext)(place)
                paragraph.clear_content()
                if block is paragraph and not paragraph.xpath(".//w:sectPr"):
                    body.remove(paragraph)
                return place
        for blank in body.xpath("*[last() - 1][self::w:p][not(.//w:r or .//w:sectPr)]"):
            body.remove(blank)
        return body.add_p()

    def _add_bullets(self) -> None:
        """Give the style of lists its bullets, unless it has them."""
        style = self.document.styles.element.get_by_id(self.style_ids["List Bullet"])
        if style.xpath("w:pPr/w:numPr/w:numId"):
            return
        part = self.document.part
        if not any(link.reltype == RELATIONSHIP_TYPE.NUMBERING for link in part.rels.values()):
            place, kind = PackURI("/word/numbering.xml"), CONTENT_TYPE.WML_NUMBERING
            empty = NumberingPart(place, kind, w("numbering"), part.package)
            part.relate_to(empty, RELATIONSHIP_TYPE.NUMBERING)
        numbering = part.numbering_part.element
        number = max(map(int, numbering.xpath("w:abstractNum/@w:abstractNumId")), default=0) + 1
        indent = w("pPr", w("ind", left=400, hanging=220))
        level = w("lvl", w("numFmt", val="bullet"), w("lvlText", val="•"), indent, ilvl=0)
        bullets = w("abstractNum", level, abstractNumId=number)
        numbering.insert(len(numbering.xpath("w:numPicBullet | w:abstractNum")), bullets)
        list_id = numbering.add_num(number).numId
        style.get_or_add_pPr().get_or_add_numPr().get_or_add_numId().val = list_id


def _with_country(code: str) -> str:
    """Add a language's usual country, without which Word does not check its spelling."""
    if "-" in code:
        return code
    usual = "en_GB" if code == "en" else get_global("likely_subtags").get(code)
    return f"{code}-{usual.rpartition('_')[2]}" if usual else code


def _blank(styles: Any) -> Any:
    """Return a document with no styles yet, on the reader's size of paper, with page numbers."""
    document = docx.Document()
    document.styles.element[:] = styles.xpath("w:docDefaults")
    document.part.numbering_part.element[:] = []
    links = document.part.rels
    for key in [k for k in links if links[k].reltype.endswith(("stylesWithEffects", "customXml"))]:
        del links[key]
    for mode in document.settings.element.xpath("//w:compatSetting[@w:name='compatibilityMode']"):
        mode.set(qn("w:val"), "15")
    (section,) = document.sections
    is_letter = spoken().has_us_units
    section.page_width = Inches(8.5) if is_letter else Cm(21)
    section.page_height = Inches(11) if is_letter else Cm(29.7)
    section.left_margin = section.right_margin = Cm(2.4)
    section.top_margin = section.bottom_margin = Cm(2.2)
    section.footer.paragraphs[0]._p.append(field("PAGE", "1"))
    return document


def _opened(file: Path) -> Any:
    """Open a `.docx` or a `.dotx`, which differ only in the type that they declare."""
    data, copy = limits.read_bytes(file, file.name, limits.REPORT_FILE_BYTES), io.BytesIO()
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as packed, zipfile.ZipFile(copy, "w") as unpacked:
            size = sum(member.file_size for member in packed.infolist())
            limits.REPORT_FILE_BYTES.require(size, file.name)
            for name in packed.namelist():
                part = packed.read(name)
                if name == "[Content_Types].xml":
                    part = part.replace(b"ml.template.main+", b"ml.document.main+")
                unpacked.writestr(name, part)
        document = docx.Document(copy)
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, etree.XMLSyntaxError):
        message = "It is no Word file, or is one with a password or macros, or in an older format."
        fix = "In Word, save it as a Word Template (.dotx) or a Word Document (.docx), not Strict."
        raise InputError([Problem(file.name, message, fix)]) from None
    if document.element.xpath("//w:commentReference | //w:del | //w:ins"):
        message = "It has comments or tracked changes, which the report would publish."
        raise InputError([Problem(file.name, message, "Delete or accept them, and save it.")])
    return document
