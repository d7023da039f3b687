"""Writes the page's headings, paragraphs, lists, tables and figures into a Word document."""

import base64
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count, groupby
from typing import Any

from docx.shared import Cm, Twips
from matplotlib.colors import to_hex
from PIL import Image

from planner.formatting import labelled
from planner.language import _, pgettext
from planner.report.word import tables
from planner.report.word.layout import colour
from planner.report.word.markup import SPACES, Element, read_page
from planner.report.word.pictures import DOTS_PER_PX, WIDTH_PX, pictures
from planner.report.word.template import Template, field, w

_HEADINGS = ("h2", "h3", "h4")
_NOT_TEXT = ("canvas", "embed", "iframe", "img", "math", "object", "svg", "video")
_FIRST_SENTENCE = re.compile(r"(.+?)\.(?: .*\.)?")
_LOGO_SIZE = Cm(6), Cm(2.2)
_WIDEST = Cm(17).twips
_TALLEST_SHARE = 0.85  # of the page, which leaves room for a heading and the caption
_ROWS_KEPT_TOGETHER = 14
_LEAST_CHAPTERS = 4  # for a table of contents

Children = Sequence[Element | str]


def word_file(page: str, template: Template) -> bytes:
    """Return the Word file with all that a rendered page shows on paper."""
    root = read_page(page)
    writer = _Writer(template, root)
    writer.write(root)
    writer.add_contents()
    return template.finished(next(root.find("h1")).text)


class _Writer:
    """Adds the page's elements to a document in their order, and numbers its captions."""

    def __init__(self, template: Template, root: Element) -> None:
        self._template, self._captions = template, Counter[str]()
        self._heading = self._label = ""
        self._paragraphs: list[Any] = []
        self._heading_at = 0  # the latest heading's place among those
        self._level = 0  # that of the latest heading
        self._floor = 0  # the level that all headings in a card or a folded part are below
        self._chapters: list[tuple[str, str, Any]] = []  # each one's text, bookmark and paragraph
        self._has_contents = template.has_contents
        linked = {link.attributes["href"] for link in root.find("a")}
        self._targets = linked & {f"#{each.attributes.get('id')}" for each in root.find()}
        self._bookmarks: list[str] = []  # those that wait for the next paragraph
        self._ids = count(10_000)  # for bookmarks and pictures, past those of a template

    def write(self, element: Element) -> None:
        """Add a block of the page, with all that is in it."""
        tag, part, outer_label = element.tag, element.style.get("word-part"), self._label
        if (target := f"#{element.attributes.get('id')}") in self._targets:
            self._bookmarks.append(target)
        if tag != "section":
            self._label = element.attributes.get("aria-label", outer_label)
        if part in ("picture", "pictures"):
            self._figure(element)
        elif tag == "table" or part == "table":
            self._table(element if tag == "table" else _as_table(element))
        elif tag == "h1":
            self._paragraph("Title", self._runs(element.children))
        elif tag in _HEADINGS:
            self._title(element, max(_HEADINGS.index(tag) + 1, self._floor + 1))
        elif tag == "img":
            image = base64.b64decode(element.attributes["src"].partition(",")[2])
            self._picture(image, element.attributes["alt"], *_LOGO_SIZE)
        elif tag == "dl":
            for term, *meanings in _definitions(element):
                name = replace(term, style=term.style | {"display": "inline"})
                inline = (each for one in meanings for each in (" ", *one.children))
                self._paragraph(
                    "List Bullet", self._runs([name, labelled("", "").rstrip(), *inline])
                )
        else:
            self._container(element)
        self._label = outer_label

    def add_contents(self) -> None:
        """Add a table of contents before the first chapter. Word can add its page numbers."""
        if self._has_contents or len(self._chapters) < _LEAST_CHAPTERS:
            return
        first = self._chapters[0][2]
        first.addprevious(self._paragraph("TOC Heading", [_run(_("Contents"))]))
        code = w("instrText")
        code.text = r'TOC \o "1-1" \h'
        marks = [w("fldChar", fldCharType=kind) for kind in ("begin", "separate", "end")]
        for at, (text, bookmark, _paragraph) in enumerate(self._chapters, start=1):
            start = (marks[0], code, marks[1]) if at == 1 else ()
            runs = [*(w("r", each) for each in start), _link(bookmark, [_run(text)])]
            runs += [w("r", marks[2])] if at == len(self._chapters) else []
            first.addprevious(self._paragraph("toc 1", runs))

    def _container(self, element: Element) -> None:
        """Add an element's blocks, and a paragraph for each stretch of text between them."""
        _require_text(element)
        floor, level, children = self._floor, self._level, _with_tables_joined(element.children)
        if element.tag == "section" and _is_untitled(element):
            self._title(replace(element, children=[element.attributes["aria-label"]]), 1)
        elif element.tag == "article":
            self._floor = level
        elif element.tag == "details":
            summary = next(element.find("summary"))
            children.remove(summary)
            if all(each.attributes.get("aria-label") != summary.text for each in element.find()):
                self._title(summary, level + 1)
                self._floor = level + 1
        style = element.style["word-style"]
        for is_block, group in groupby(children, _is_block):
            if is_block:
                for child in group:
                    self.write(child)  # type: ignore[arg-type]
            elif runs := self._runs(list(group)):
                is_item = element.tag == "li" and style == "Body Text"
                self._paragraph("List Bullet" if is_item else style, runs)
        if element.tag == "article":
            self._keep_with_heading()
        if element.tag in ("article", "details"):
            self._floor, self._level = floor, level

    def _title(self, heading: Element, level: int) -> None:
        # What the page sets apart by its size is in brackets, which a table of contents keeps.
        parts = (
            f"({each.text})" if isinstance(each, Element) and each.tag == "small" else each
            for each in heading.children
        )
        heading = replace(heading, children=list(parts))
        self._heading, self._level = heading.text, level
        self._bookmarks += [bookmark := f"#Toc{len(self._chapters)}"] * (level == 1)
        self._heading_at, style = len(self._paragraphs), f"heading {min(level, 4)}"
        paragraph = self._paragraph(style, [_run(heading.text)], keeps_next=True)
        if level == 1:
            self._chapters.append((heading.text, bookmark, paragraph))

    def _paragraph(self, style: str, runs: Iterable[Any], *, keeps_next: bool = False) -> Any:
        paragraph = w("p", self._properties(style, keeps_next))
        for target in self._bookmarks:
            number = next(self._ids)
            paragraph.append(w("bookmarkStart", id=number, name=_bookmark(target)))
            paragraph.append(w("bookmarkEnd", id=number))
        self._bookmarks = []
        paragraph.extend(runs)
        self._template.add(paragraph)
        self._paragraphs.append(paragraph)
        return paragraph

    def _properties(self, style: str, keeps_next: bool) -> Any:
        chosen = w("pStyle", val=self._template.style_ids[style])
        return w("pPr", chosen, w("keepNext") if keeps_next else None)

    def _runs(self, children: Children) -> list[Any]:
        """Return some content as runs of text, with its spaces collapsed as in a browser."""
        runs, gap, has_begun = [], "", False
        for text, marks in _pieces(children, {}):
            if text != "\n" and not text.strip(" "):
                gap = gap or text
            elif text == "\n":
                gap = text
            else:
                gap = (gap or " " * text.startswith(" ")) * has_begun
                runs.append(self._marked(gap + text.strip(" "), marks))
                gap, has_begun = " " * text.endswith(" "), True
        return runs

    def _marked(self, text: str, marks: dict[str, str]) -> Any:
        detail = self._template.style_ids["Report Detail"]
        formats = [
            w("rStyle", val=detail) if "small" in marks else None,
            w("b") if marks.get("bold") else None,
            w("i") if "em" in marks else None,
            w("color", val=marks["key"]) if "key" in marks else None,
        ]
        run = _run(text, w("rPr", *formats))
        return _link(marks["a"], [run]) if marks.get("a") in self._targets else run

    def _caption(self, label: str, title: str) -> None:
        self._captions[label] += 1
        number = field(f"SEQ {''.join(label.split())} \\* ARABIC", str(self._captions[label]))
        runs = [_run(f"{label} "), number, _run(f". {title}")]
        self._paragraph("caption", runs, keeps_next=True)
        # A heading and one paragraph are not left behind when a figure starts a new page.
        if len(self._paragraphs) == self._heading_at + 3:
            self._keep_with_heading()

    def _keep_with_heading(self) -> None:
        """Keep the latest heading and all paragraphs since on one page."""
        for paragraph in self._paragraphs[self._heading_at : -1]:
            paragraph.pPr.keepNext_val = True

    def _figure(self, figure: Element) -> None:
        labels = [label for each in figure.find() if (label := each.attributes.get("aria-label"))]
        label = self._label or (labels[0] if labels and figure.tag == "figure" else self._heading)
        title = sentence[1] if (sentence := _FIRST_SENTENCE.fullmatch(label)) else label
        view = figure.attributes.get("data-view")
        self._caption(pgettext("caption", "Figure"), f"{title} ({view})" if view else title)
        description = "\n".join(dict.fromkeys(filter(None, [label, *labels, figure.text])))
        for image in pictures(figure):
            share = min(Image.open(io.BytesIO(image)).width / DOTS_PER_PX / WIDTH_PX, 1)
            width, height = min(self._template.width_twips, _WIDEST), self._template.height_twips
            self._picture(image, description, Twips(share * width), Twips(_TALLEST_SHARE * height))

    def _picture(self, image: bytes, description: str, widest: int, tallest: int) -> None:
        across, down = Image.open(io.BytesIO(image)).size
        scale = min(widest / across, tallest / down)
        size = round(scale * across), round(scale * down)
        inline = self._template.document.part.new_pic_inline(io.BytesIO(image), *size)
        inline.docPr.attrib.update({"id": str(next(self._ids)), "descr": description})
        inline.attrib.update(dict.fromkeys(("distT", "distB", "distL", "distR"), "0"))
        self._paragraph("Report Picture", [w("r", w("drawing", inline))])

    def _table(self, table: Element) -> None:
        title, has_total = self._label or self._heading, int(any(table.find("tfoot")))
        caption = title
        for rows, widths in tables.fitted(tables.rows_of(table), self._template.width_twips):
            self._caption(pgettext("caption", "Table"), caption)
            caption = _("{title}, continued", title=title)
            properties = w(
                "tblPr",
                w("tblStyle", val=self._template.style_ids["Report Table"]),
                w("tblW", w=sum(widths), type="dxa"),
                w("tblLook", val=f"{0x20 + 0x40 * has_total:04x}", firstRow=1, lastRow=has_total),
                w("tblCaption", val=title[:255]),
            )
            grid = w("tblGrid", *(w("gridCol", w=width) for width in widths))
            # A short table stays on one page, and a long one leaves no row alone at either end.
            is_short, last = len(rows) <= _ROWS_KEPT_TOGETHER, len(rows) - 1
            kept = range(last) if is_short else (0, 1, last - 1)
            written = (self._row(row, widths, at == 0, at in kept) for at, row in enumerate(rows))
            self._template.add(w("tbl", properties, grid, *written))

    def _row(self, row: tables.Row, widths: list[int], is_header: bool, keeps_next: bool) -> Any:
        written = w("tr", w("trPr", w("cantSplit"), w("tblHeader") if is_header else None))
        starts = [at for at, cell in enumerate(row) if cell or at == 0]
        for start, end in zip(starts, [*starts[1:], len(row)], strict=True):
            cell = row[start]
            assert cell is not None
            is_number = cell.style.get("text-align") == "right"
            style = "Report Table Number" if is_number else "Report Table Text"
            size = w("tcW", w=sum(widths[start:end]), type="dxa")
            span = w("gridSpan", val=end - start) if end > start + 1 else None
            text = w("p", self._properties(style, keeps_next), *self._runs(cell.children))
            written.append(w("tc", w("tcPr", size, span), text))
        return written


def _is_block(child: Element | str) -> bool:
    """Return whether a child needs a paragraph of its own, and not just a line in one."""
    if isinstance(child, str) or child.tag in ("a", "b", "small", "span", "i"):
        return False
    return not child.is_inline or child.tag == "svg"


def _require_text(element: Element) -> None:
    """Refuse a drawing that is in no figure, since it would be lost without a trace."""
    style = element.style
    is_painted = "background" in style or style.get("border-top-style", "none") != "none"
    is_shape = style.get("position") == "absolute" or (is_painted and not element.text)
    if is_shape or element.tag in _NOT_TEXT:
        name = f"<{element.tag} class='{element.attributes.get('class', '')}'>"
        raise NotImplementedError(f"The Word file cannot show {name} outside a figure.")


def _is_untitled(section: Element) -> bool:
    """Return whether only its label names a section, as any headings in it are those of cards."""
    in_cards = {heading for card in section.find("article") for heading in card.find("h2")}
    return "aria-label" in section.attributes and in_cards == set(section.find("h2"))


def _pieces(children: Children, marks: dict[str, str]) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield each piece of text with the tags that are around it, and a newline around a block."""
    for child in children:
        if isinstance(child, str):
            yield SPACES.sub(" ", child), marks
        elif child.style.get("word-part") == "key":
            if tint := colour(child.style.get("background")):
                yield "■ ", {"key": to_hex(tint)[1:]}
        elif child.style.get("word-part") == "number":
            yield f"{child.text}. ", marks
        else:
            _require_text(child)
            gap = [("\n", marks)] * (child.tag == "br" or not child.is_inline)
            inner = marks | {child.tag: child.attributes.get("href", "")}
            inner["bold"] = "yes" * child.is_bold
            yield from (*gap, *_pieces(child.children, inner), *gap)


def _run(text: str, formats: Any = None) -> Any:
    run = w("r", formats if formats is not None and len(formats) else None)
    run.text = text
    return run


def _bookmark(target: str) -> str:
    return re.sub(r"\W", "_", target)[:40]


def _link(target: str, runs: Iterable[Any]) -> Any:
    return w("hyperlink", *runs, anchor=_bookmark(target))


def _definitions(definitions: Element) -> list[list[Element]]:
    """Return each term of a definition list, followed by what is said of it."""
    entries: list[list[Element]] = []
    for each in definitions.find("dt", "dd"):
        if each.tag == "dt":
            entries.append([])
        entries[-1].append(each)
    return entries


def _as_table(definitions: Element) -> Element:
    """Return a list of figures as a table, with any note on a figure below it."""

    def row(name: Children, value: Children) -> Element:
        number = Element("td", {}, {"text-align": "right"}, list(value))
        return Element("tr", {}, {}, [Element("th", {}, {}, list(name)), number])

    rows = [row([_("Measure")], [_("Amount")])]
    for term, value, *notes in _definitions(definitions):
        rows.append(row(term.children, [value, *(replace(note, tag="small") for note in notes)]))
    return Element("table", {}, {}, list(rows))


def _with_tables_joined(children: Children) -> list[Element | str]:
    """Move the rows that a long table has folded away back into it."""
    joined: list[Element | str] = []
    for child in children:
        if isinstance(child, Element) and "continued" in child.attributes.get("class", "").split():
            before = next(each for each in reversed(joined) if isinstance(each, Element))
            next(before.find("table")).children += child.find("tbody")
        else:
            joined.append(child)
    return joined
