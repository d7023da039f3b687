"""Lays out a figure of the page as boxes of shapes, by the part of CSS that figures use.

Text and boxes flow into lines, or have an absolute position in their parent. A flex box is a line
that wraps, and a grid is a column. Any element that cannot be drawn is an error.
"""

import logging
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path as FilePath
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import tinycss2.color3
from fontTools.pens.recordingPen import RecordingPen
from fontTools.svgLib.path import parse_path
from fontTools.svgLib.path.shapes import PathBuilder
from lxml import etree
from matplotlib import font_manager
from matplotlib.patches import BoxStyle
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D

from planner.report.word.markup import SIDES, SPACES, Element, length_px, values_in

_log = logging.getLogger("hazplan")
_TEXT = {"span", "b", "strong", "i", "em", "small", "a", "code"}
_BOXES = {*_TEXT, "figure", "figcaption", "div", "p", "h3", "ul", "li", "button", "svg"}
# Words that run from right to left are drawn as one, so that Matplotlib puts them in their order.
_RIGHT_TO_LEFT_GAP = re.compile(r"(?<=[\u0590-\u08ff])\s+(?=[\u0590-\u08ff\d])")
_PEN_CODES = {
    "moveTo": Path.MOVETO,
    "lineTo": Path.LINETO,
    "qCurveTo": Path.CURVE3,
    "curveTo": Path.CURVE4,
}
_FONTS = FilePath(matplotlib.get_data_path(), "fonts", "ttf")
_LINE_EM, _BASELINE_EM, _SPACE_EM = 1.3, 1.0, 0.32
_DASHES = {"dashed": (3, 2), "dotted": (1, 1)}  # in widths of the line

Colour = tuple[float, float, float, float]


class Shape(NamedTuple):
    """A path in pixels, right and down, and how it is painted."""

    path: Path
    fill: Colour | None = None
    stroke: Colour | None = None
    width_px: float = 0
    dashes_px: tuple[float, ...] = ()
    has_round_ends: bool = False


@dataclass
class Box:
    """A rectangle with `shapes` of its own, and over them other boxes at their `x` and `y`."""

    width_px: float
    height_px: float
    shapes: list[Shape] = field(default_factory=list)
    boxes: list[tuple[float, float, "Box"]] = field(default_factory=list)
    clips: bool = False


def colour(text: str | None, opacity: float = 1) -> Colour | None:
    """Return a CSS colour as red, green, blue and alpha, or None if there is none."""
    if text in (None, "none"):
        return None
    if not isinstance(parsed := tinycss2.color3.parse_color(text), tuple):
        raise NotImplementedError(f"The Word file cannot draw the colour {text}.")
    return *parsed[:3], parsed[3] * opacity


def lay_out(element: Element, room_px: float, tall_px: float = 0, *, fills: bool = True) -> Box:
    """Return an element with its margins, in a parent that is `room_px` wide and `tall_px` high.

    If it has no width of its own, it `fills` the room or else is as narrow as its content.
    """
    if element.tag not in _BOXES:
        raise NotImplementedError(f"The Word file cannot draw <{element.tag}> in a figure.")
    margin, padding = (_sides(element, f"{name}-{{}}", room_px) for name in ("margin", "padding"))
    top, right, bottom, left = padding + _border_widths(element)
    given_px = element.length_px("width", room_px)
    width = room_px - margin[1::2].sum() if given_px is None else given_px
    width = min(width, element.length_px("max-width", room_px) or math.inf)
    lines = [] if element.tag == "svg" else _lines(element, width - left - right)
    if given_px is None and not fills and element.tag != "svg":
        width = left + max((line.width_px for line in lines), default=0) + right
    width = max(width, element.length_px("min-width", room_px) or 0)
    content_px = top + sum(line.height_px for line in lines) + bottom
    height = element.length_px("height", tall_px) or _height_by_ratio(element, width) or content_px
    box = Box(width, height, clips=element.style.get("overflow") == "hidden")
    box.shapes += _background(element, box)
    if element.tag == "svg":
        box.shapes += _svg_shapes(element, box)
    y = top + (height - content_px) / 2
    shift = {"center": 0.5, "right": 1}.get(element.style.get("text-align", ""), 0)
    for line in lines:
        box.boxes.append((left + shift * (width - left - right - line.width_px), y, line))
        y += line.height_px
    pinned = sorted(filter(_is_pinned, element.elements), key=lambda e: e.length_px("z-index") or 0)
    box.boxes += [_pinned(child, box) for child in pinned]
    box.boxes.append((0, 0, Box(0, 0, list(_borders(element, box)))))
    above, after, below, before = margin
    return Box(before + width + after, above + height + below, boxes=[(before, above, box)])


def _is_pinned(element: Element) -> bool:
    return element.style.get("position") == "absolute" or "top" in element.style


def _sides(element: Element, name: str, whole_px: float = 0) -> Any:
    return np.array([element.length_px(name.format(side), whole_px) or 0 for side in SIDES])


def _border_widths(element: Element) -> Any:
    is_drawn = [element.style.get(f"border-{side}-style", "none") != "none" for side in SIDES]
    return _sides(element, "border-{}-width") * is_drawn


def _height_by_ratio(element: Element, width_px: float) -> float:
    if element.tag == "svg":
        *_, across, down = map(float, element.attributes["viewbox"].split())
        return width_px * down / across
    return width_px / (element.length_px("aspect-ratio") or math.inf)


def _pinned(element: Element, parent: Box) -> tuple[float, float, Box]:
    """Lay out an element that has an absolute position, and return it with that position."""
    box = lay_out(element, parent.width_px, parent.height_px, fills=False)
    moves = iter([*values_in(element.style.get("translate", "")), "0", "0"])

    def position(start: str, end: str, whole_px: float, own_px: float) -> float:
        before, after = element.length_px(start, whole_px), element.length_px(end, whole_px)
        at = (before or 0) if after is None else whole_px - after - own_px
        return at + length_px(next(moves), own_px, element.font_px)

    x = position("left", "right", parent.width_px, box.width_px)
    return x, position("top", "bottom", parent.height_px, box.height_px), box


def _lines(element: Element, room_px: float) -> list[Box]:
    """Break an element's content into lines, in each of which all is centred on one height."""
    wraps = element.style.get("white-space") != "nowrap"
    lines, space_px = [Box(0, 0)], 0.0
    for item in _flow(element, room_px):
        if isinstance(item, float):
            space_px = max(space_px, item)
            continue
        x = lines[-1].width_px + space_px if lines[-1].boxes else 0
        if x == math.inf or (wraps and x and x + item.width_px > room_px + 0.01):
            lines.append(Box(0, 0))
            x = 0
        line, space_px = lines[-1], 0.0
        line.boxes.append((x, 0, item))
        line.width_px, line.height_px = x + item.width_px, max(line.height_px, item.height_px)
    for line in lines:
        line.boxes = [(x, (line.height_px - box.height_px) / 2, box) for x, _, box in line.boxes]
    return lines


def _flow(element: Element, room_px: float) -> Iterator[Box | float]:
    """Yield an element's words, its boxes and the spaces between. An infinite space ends a line."""
    is_row = element.style.get("display", "").endswith(("flex", "contents"))
    gaps = values_in(element.style.get("column-gap") or element.style.get("gap", "0"))
    gap_px = length_px(gaps[-1], room_px, element.font_px) if is_row else 0.0
    for child in element.children:
        if isinstance(child, str):
            text = _RIGHT_TO_LEFT_GAP.sub("\N{NO-BREAK SPACE}", child)
            for word in filter(None, SPACES.split(text) if element.font_px else ()):
                yield _SPACE_EM * element.font_px if SPACES.match(word) else _word(word, element)
        elif _is_pinned(child):
            continue
        elif (display := child.style.get("display")) == "contents" or (
            display is None and not is_row and child.tag in _TEXT
        ):
            yield from _flow(child, room_px)
        else:
            is_block = not (is_row or child.is_inline)
            apart_px = math.inf if is_block else gap_px
            if (box := lay_out(child, room_px, fills=is_block)).width_px:
                yield from (apart_px, box, apart_px)


def _word(word: str, element: Element) -> Box:
    style, size = element.style, element.font_px
    outline, width_em = _outline(word, element.is_bold, style.get("font-style") == "italic")
    path = outline.transformed(Affine2D().scale(size, -size).translate(0, _BASELINE_EM * size))
    shapes = [Shape(path, colour(style["color"]))]
    if halo := style.get("-webkit-text-stroke"):
        width, tint = values_in(halo)
        shapes.insert(0, Shape(path, None, colour(tint), length_px(width, 0, size)))
    return Box(width_em * size, _LINE_EM * size, shapes)


@cache
def _outline(word: str, is_bold: bool, is_italic: bool) -> tuple[Path, float]:
    """Return a word's shape and width at a font size of 1, in the font that Matplotlib brings.

    Only a script that this font lacks, such as Chinese, is drawn in one of the machine's.
    """
    variant = "Bold" * is_bold + "Oblique" * is_italic
    files = [str(_FONTS / f"DejaVuSans{variant and '-'}{variant}.ttf")]
    files += sorted({font.fname for font in font_manager.fontManager.ttflist})
    usable = (
        file
        for file in files
        if "LastResort" not in file
        and all(map(font_manager.get_font(file).get_char_index, map(ord, word)))
    )
    if (file := next(usable, None)) is None:
        _log.warning("No font on this machine can draw '%s' in a figure. Install one.", word)
    font = font_manager.FontProperties(fname=file or files[0], size=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        vertices, codes = text_to_path.get_text_path(font, word)
        width, _, _ = text_to_path.get_text_width_height_descent(word, font, ismath=False)
    return Path(np.array(vertices) / text_to_path.FONT_SCALE, codes or None), width


def _edge(element: Element, box: Box, inset_px: float = 0) -> Path:
    """Return the outline of a box, with its corners rounded."""
    width, height = box.width_px - 2 * inset_px, box.height_px - 2 * inset_px
    radius = min(element.length_px("border-radius", width) or 0, width / 2, height / 2)
    if 2 * radius == width == height:
        return Path.circle((inset_px + radius, inset_px + radius), radius)
    corners = BoxStyle("round", pad=0, rounding_size=max(radius, 0))
    return corners(inset_px, inset_px, width, height, 1)


def _background(element: Element, box: Box) -> Iterator[Shape]:
    if fill := colour(element.style.get("background")):
        yield Shape(_edge(element, box), fill)


def _borders(element: Element, box: Box) -> Iterator[Shape]:
    widths = _border_widths(element)
    top, right, bottom, left = widths / (2, -2, -2, 2) + (0, box.width_px, box.height_px, 0)
    paths = [
        *(Path([(0, top), (box.width_px, top)]), Path([(right, 0), (right, box.height_px)])),
        *(Path([(0, bottom), (box.width_px, bottom)]), Path([(left, 0), (left, box.height_px)])),
    ]
    if widths.all():
        paths = [_edge(element, box, top)]
    for side, width, path in zip(SIDES, widths, paths, strict=False):
        if width:
            tint = colour(element.style.get(f"border-{side}-color", element.style["color"]))
            kind = element.style[f"border-{side}-style"]
            yield Shape(path, None, tint, width, tuple(width * n for n in _DASHES.get(kind, ())))
            if kind == "double":
                yield Shape(path, None, colour("white"), width / 3)


def _svg_shapes(svg: Element, box: Box) -> Iterator[Shape]:
    """Yield the shapes of an SVG drawing, stretched over its box."""
    left, top, across, down = map(float, svg.attributes["viewbox"].split())
    size = svg.length_px("scale") or 1
    scale = size * box.width_px / across, size * box.height_px / down
    to_box = Affine2D().translate(-left - across / 2, -top - down / 2).scale(*scale)
    to_box.translate(box.width_px / 2, box.height_px / 2)
    for element in (
        each for each in svg.find() if each.tag != "g" or "transform" in each.attributes
    ):
        style, path = element.style, _svg_path(element).transformed(to_box)
        unit_px = 1 if style.get("vector-effect") == "non-scaling-stroke" else scale[0]
        opacity = float(style.get("opacity", 1)) * float(svg.style.get("opacity", 1))
        fill, stroke = (
            colour(style.get(name, default), opacity * float(style.get(f"{name}-opacity", 1)))
            for name, default in (("fill", "black"), ("stroke", None))
        )
        dashes = values_in(style.get("stroke-dasharray", "none"))
        line = Shape(
            path,
            stroke=stroke,
            width_px=unit_px * length_px(style.get("stroke-width", "1"), 0, 0),
            dashes_px=tuple(unit_px * length_px(dash, 0, 0) for dash in dashes if dash != "none"),
            has_round_ends=style.get("stroke-linecap") == "round",
        )
        shapes = [Shape(path, fill), line]
        yield from reversed(shapes) if style.get("paint-order") == "stroke" else shapes


def _svg_path(element: Element) -> Path:
    attributes, builder, pen = dict(element.attributes), PathBuilder(), RecordingPen()
    if "transform" in attributes or not builder.add_path_from_element(
        etree.Element(element.tag, attributes)
    ):
        raise NotImplementedError(f"The Word file cannot draw this <{element.tag}> in a figure.")
    for course in builder.paths:
        parse_path(course, pen)
    vertices, codes = [(0.0, 0.0)], [Path.MOVETO]
    for verb, points in pen.value:
        if verb == "closePath":
            vertices.append(vertices[-1])
            codes.append(Path.CLOSEPOLY)
        elif verb == "lineTo" and points[0] == vertices[-1]:
            # A line of no length is a dot to a browser, and nothing to Matplotlib.
            vertices.append((points[0][0] + 0.001, points[0][1]))
            codes.append(Path.LINETO)
        elif points:
            vertices += points
            codes += [_PEN_CODES[verb]] * len(points)
    return Path(np.reshape(vertices[1:], (-1, 2)), codes[1:] or None)
