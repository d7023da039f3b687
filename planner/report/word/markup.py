"""Reads the rendered page into elements with their computed styles, less what paper does not show.

The styles are the page's own, without any `@media` rule, and then those of `word.css`.
"""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import cssselect2
import lxml.html
import tinycss2

SIDES = ("top", "right", "bottom", "left")
SPACES = re.compile(r"([ \t\r\n]+)")  # A no-break space is none of them.

_INHERITED = re.compile(r"--|font-|fill|stroke|color|text-align|white-space|line-height|word-style")
_VARIABLE = re.compile(r"var\((--[\w-]+)(?:,([^()]*))?\)")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_OTHER_PSEUDO = re.compile(r"::(?!before|after)")
_VIEWS = ".//input[@type='radio']"
_LINE_STYLES = ("none", "solid", "dashed", "dotted", "double")
_ROOT_FONT_PX = 16
_UNITS_PX = {"": 1, "px": 1, "rem": _ROOT_FONT_PX, "vw": 6.4}
_DIGIT_EM = 0.64
_FUNCTIONS: dict[str, Any] = {"min": min, "max": max, "clamp": lambda values: sorted(values)[1]}

Declaration = tuple[bool, str, str]  # whether it is important, its property and its value


@dataclass(eq=False)
class Element:
    """An element of the page. Its `style` has no variables, and a property for each side."""

    tag: str
    attributes: Mapping[str, str]
    style: dict[str, str]
    children: list["Element | str"] = field(default_factory=list)

    @property
    def elements(self) -> list["Element"]:
        return [child for child in self.children if isinstance(child, Element)]

    @property
    def is_inline(self) -> bool:
        return self.style.get("display", "inline").startswith("inline")

    @property
    def is_bold(self) -> bool:
        return int(self.style.get("font-weight", "400")) >= 600

    @property
    def font_px(self) -> float:
        return float(self.style["font-size"])

    @property
    def text(self) -> str:
        """Its words on one line, with a space around each block."""
        return SPACES.sub(" ", "".join(self._texts())).strip()

    def find(self, *tags: str) -> Iterator["Element"]:
        """Yield the elements within it that have one of some tags, or else all of them."""
        for child in self.elements:
            if child.tag in tags or not tags:
                yield child
            yield from child.find(*tags)

    def length_px(self, name: str, whole_px: float = 0) -> float | None:
        """Return a property as a length, where 100% is `whole_px`, or None if it is left open."""
        value = self.style.get(name, "auto")
        if value in ("auto", "none", "max-content"):
            return None
        return length_px(value, whole_px, self.font_px)

    def _texts(self) -> Iterator[str]:
        for child in self.children:
            if isinstance(child, str):
                yield child
            else:
                yield from child._texts() if child.is_inline else (" ", *child._texts(), " ")


class _Wrapper(cssselect2.ElementWrapper):  # type: ignore[misc]
    """An element to match selectors with. `:has` would list its subtree anew for each member."""

    @cached_property
    def _subtree(self) -> list[Any]:
        return list(super().iter_subtree())

    def iter_subtree(self) -> Iterator[Any]:
        return iter(self._subtree)


def read_page(page: str) -> Element:
    """Return the page's root element."""
    root = lxml.html.document_fromstring(
        _NOT_IN_XML.sub("", page), lxml.html.HTMLParser(huge_tree=True, remove_comments=True)
    )
    _complete_figures(root)
    sheets = [
        *root.xpath("//style/text()"),
        Path(__file__).with_name("word.css").read_text("utf-8"),
    ]
    matcher = cssselect2.Matcher()
    for rule in tinycss2.parse_stylesheet("\n".join(sheets), skip_comments=True):
        if rule.type == "qualified-rule" and not _OTHER_PSEUDO.search(
            tinycss2.serialize(rule.prelude)
        ):
            for selector in cssselect2.compile_selector_list(rule.prelude):
                matcher.add_selector(selector, _declarations(tinycss2.serialize(rule.content)))
    wrapper = _Wrapper.from_html_root(root)
    return _styled(wrapper, matcher, {"font-size": str(_ROOT_FONT_PX)})


@cache
def values_in(text: str) -> list[str]:
    """Split a property's text at the spaces that are outside brackets."""
    tokens = tinycss2.parse_component_value_list(text)
    return [token.serialize() for token in tokens if token.type != "whitespace"]


def length_px(text: str, whole_px: float, font_px: float) -> float:
    """Work out a CSS length, such as `calc(100% + 0.4rem)`."""
    units = _UNITS_PX | {"%": whole_px / 100, "em": font_px, "ch": _DIGIT_EM * font_px}
    return _sums(tinycss2.parse_component_value_list(text), units)[0]


def _complete_figures(root: Any) -> None:
    """Make each figure stand alone: with its keys, a map's credits, and a copy for each view."""
    for keys in root.find_class("keys"):
        beside = "preceding-sibling::*[1][self::figure] | following-sibling::*[@class='charts'][1]"
        keys.xpath(beside)[0].append(keys)
    credit = root.xpath("//*[@id='map-panel']/*[@class='credit']")
    for figure in root.xpath("//figure[.//*[@class='scale' or @class='ruler']]"):
        if not figure.xpath(".//*[@id='map-panel']"):
            figure.extend(map(copy.deepcopy, credit))
        for number in range(len(figure.xpath(_VIEWS)) - 1, 0, -1):
            figure.addnext(view := copy.deepcopy(figure))
            for at, choice in enumerate(view.xpath(_VIEWS)):
                choice.checked = at == number
            view.set("data-view", view.xpath(_VIEWS)[number].getparent().text_content())


def _sums(tokens: Sequence[Any], units: Mapping[str, float]) -> list[float]:
    """Return the value of each expression in a list that commas divide."""
    sums: list[list[float]] = [[]]
    sign = "+"
    for token in tokens:
        if token == ",":
            sums.append([])
            sign = "+"
        elif token.type == "literal":
            sign = token.value
        elif token.type != "whitespace":
            value = _term(token, units)
            if sign in "+-":
                sums[-1].append(value if sign == "+" else -value)
            else:
                sums[-1][-1] *= value if sign == "*" else 1 / value
    return [sum(terms) for terms in sums]


def _term(token: Any, units: Mapping[str, float]) -> float:
    if token.type == "function":
        return float(_FUNCTIONS.get(token.name, sum)(_sums(token.arguments, units)))
    if token.type == "() block":
        return _sums(token.content, units)[0]
    return float(token.value * units[token.serialize().removeprefix(token.representation)])


def _styled(wrapper: Any, matcher: Any, around: Mapping[str, str]) -> Element:
    source = wrapper.etree_element
    matched: dict[str | None, list[Declaration]] = {None: [], "before": [], "after": []}
    for *_, pseudo_element, declarations in matcher.match(wrapper):
        matched[pseudo_element] += declarations
    style = _computed([*matched[None], *_declarations(source.get("style", ""))], around)
    element = Element(source.tag, dict(source.attrib), style)
    if style.get("display") != "none":
        element.children.append(source.text or "")
        for child in wrapper.iter_children():
            if (styled := _styled(child, matcher, style)).style.get("display") != "none":
                element.children.append(styled)
            element.children.append(child.etree_element.tail or "")
        for pseudo_element, at in (("after", len(element.children)), ("before", 0)):
            if any(name == "content" for _, name, _ in matched[pseudo_element]):
                added = _computed(matched[pseudo_element], style)
                element.children.insert(at, Element("span", {}, added, [added["content"][1:-1]]))
    return element


def _computed(declarations: list[Declaration], around: Mapping[str, str]) -> dict[str, str]:
    style = {name: value for name, value in around.items() if _INHERITED.match(name)}
    ordered = [(name, value) for _, name, value in sorted(declarations, key=lambda each: each[0])]
    style |= {name: value for name, value in ordered if name.startswith("--")}

    def resolved(text: str) -> str:
        return _VARIABLE.sub(lambda use: resolved(style.get(use[1], use[2] or "")), text).strip()

    style["font-size"] = "1em"
    for name, value in ordered:
        if (value := resolved(value)) not in ("", "inherit") and not name.startswith("--"):
            style |= _longhands(name, value)
    font_px = float(around["font-size"])
    return style | {"font-size": str(length_px(style["font-size"], font_px, font_px))}


@cache
def _declarations(text: str) -> list[Declaration]:
    return [
        (each.important, each.name, tinycss2.serialize(each.value))
        for each in tinycss2.parse_blocks_contents(text)
        if each.type == "declaration"
    ]


@cache
def _longhands(name: str, value: str) -> dict[str, str]:
    """Return the properties that a shorthand stands for, or else the one that is given."""
    values, (kind, _, part) = values_in(value), name.partition("-")
    by_side = dict(
        zip(SIDES, [*values, values[1]] if len(values) == 3 else values * 4, strict=False)
    )
    if name in ("margin", "padding"):
        return {f"{name}-{side}": each for side, each in by_side.items()}
    if kind in ("margin", "padding") and part in ("block", "inline"):
        ends = ("top", "bottom") if part == "block" else ("left", "right")
        return {f"{kind}-{ends[0]}": values[0], f"{kind}-{ends[1]}": values[-1]}
    if kind == "border" and part in ("width", "style", "color"):
        return {f"border-{side}-{part}": each for side, each in by_side.items()}
    if kind == "border" and part in ("", *SIDES):
        given = {"width": "3px", "style": "none"} | {_border_part(each): each for each in values}
        sides = [part] if part else SIDES
        return {f"border-{side}-{key}": each for side in sides for key, each in given.items()}
    if font := name == "font" and re.match(r"(\d00 )?([\d.]+[a-z%]+)", value):
        return {"font-weight": font[1] or "400", "font-size": font[2]}
    return {"background" if name == "background-color" else name: value}


def _border_part(value: str) -> str:
    return "style" if value in _LINE_STYLES else "width" if value[0].isdigit() else "color"
