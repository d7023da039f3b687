"""A Word file as its reader sees it, and the same of a page."""

import io
import re
import zipfile

import docx
import lxml.html
from PIL import Image

from planner.report.word.document import word_file
from planner.report.word.template import Template

_ON_SCREEN_ONLY = (
    "//*[contains(@class, 'word-only')] | //script | //style | //template | //noscript | //title | //select | //*[@id='map-panel'] | "
    "//*[@class='controls'] | //details[@class='continued']/summary | //*[@aria-hidden] | "
    "//*[contains(@class, 'needs-script')] | //*[contains(@class, 'page-only')] | "
    "//*[contains(@class, 'screen-only')][not(self::details)] | //*[@class='narrow'] | //footer"
)


def converted(body, styles="", folder=None, template=None):
    """The Word file of a page that has only a title and some markup."""
    page = f"<style>:root{{color:#000}}{styles}</style><h1>Title</h1>{body}"
    return WordFile(io.BytesIO(word_file(page, Template(folder, template))))


def numbers(text):
    return re.findall(r"[+\u2212]?\d+(?:[.,]\d+)*", text)


def letters(text):
    """A text without the spaces and the punctuation that layout adds."""
    return re.sub(r"[\s:().■]", "", text)


def on_paper(page):
    root = lxml.html.parse(page, lxml.html.HTMLParser(huge_tree=True)).getroot()
    for element in root.xpath(_ON_SCREEN_ONLY):
        element.drop_tree()
    return root


class WordFile:
    def __init__(self, file):
        self.document = docx.Document(file)
        self.body = self.document.element.body
        with zipfile.ZipFile(file) as packed:
            self.parts = {name: packed.read(name) for name in packed.namelist()}

    @property
    def paragraphs(self):
        """The name of each paragraph's style, and its text with that of its fields."""
        return [
            (p.style.name, "".join(p._p.xpath(".//w:t/text()"))) for p in self.document.paragraphs
        ]

    def styled(self, name):
        return [text for style, text in self.paragraphs if style == name]

    @property
    def tables(self):
        return [
            [[cell.xpath("w:p")[0].text for cell in row.tc_lst] for row in table.tr_lst]
            for table in self.body.tbl_lst
        ]

    @property
    def alt_texts(self):
        return self.body.xpath("//wp:docPr/@descr")

    @property
    def text(self):
        return "\n".join([*(p.text for p in self.body.xpath("//w:p")), *self.alt_texts])

    @property
    def images(self):
        parts = self.document.part.related_parts
        return [Image.open(io.BytesIO(parts[n].blob)) for n in self.body.xpath("//a:blip/@r:embed")]
