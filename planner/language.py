"""The language and the units in which text is written. This module loads no slow library.

Text is English and metric, except inside `speaking`, which is where a report is made. So the same
function can word a finding for the terminal and for a report.

A message is a whole sentence or heading, with `{placeholders}`. Those of `UNIT_WORDS` are always
filled, so that `{Tonnes} per truck` is also `Short tons per truck`. Any placeholder that is written
with a capital gives its value one.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import date

PLACEHOLDER = re.compile(r"\{(\w+)\}")
CONTEXT_MARK = "\x04"  # It stands between a context and its message, as in gettext's own files.


def N_(message: str) -> str:  # noqa: N802
    """Mark a constant as a message, which `_` translates when it is used."""
    return message


def NN_(singular: str, plural: str) -> tuple[str, str]:  # noqa: N802
    """Mark two constants as the forms of a message, for `ngettext`."""
    return singular, plural


# The metric word and the US one.
UNIT_WORDS = {
    "t": (N_("t"), N_("short tons")),
    "tonne": (N_("tonne"), N_("short ton")),
    "tonnes": (N_("tonnes"), N_("short tons")),
    "kg": (N_("kg"), N_("lb")),
    "m": (N_("m"), N_("ft")),
    "metres": (N_("metres"), N_("feet")),
    "km": (N_("km"), N_("miles")),
    "kilometre": (N_("kilometre"), N_("mile")),
    "kilometres": (N_("kilometres"), N_("miles")),
    "ha": (N_("ha"), N_("acres")),
    "km2": (N_("km²"), N_("sq mi")),
    "tonne_km": (N_("tonne-km"), N_("short ton-mile")),
    "tonne_kms": (N_("tonne-km"), N_("short ton-miles")),
    "truck_km": (N_("truck-km"), N_("truck-miles")),
}


@dataclass(frozen=True, kw_only=True)
class Language:
    """How to write for a reader. This class writes English, and a subclass any other language.

    Attributes:
        code: The language, and perhaps the country, such as `es` or `es-CL`.
        has_us_units: Whether amounts are in short tons, miles and feet.
        messages: The translation of each message, with one form for each kind of number.
        plural: Gives the form for a whole number.
        is_model_translated: Whether the report must say that no person has checked its words.
        is_terminal: Whether the text is for the study's author, who gets every digit of an index.
    """

    code: str = "en"
    has_us_units: bool = False
    messages: Mapping[str, Sequence[str]] = field(default_factory=dict)
    plural: Callable[[int], int] = lambda n: int(n != 1)
    is_model_translated: bool = False
    is_terminal: bool = False

    @property
    def locale_tag(self) -> str | None:
        """The name under which a browser knows its numbers and lists, or None if it has none."""
        return "en-GB"

    def number(self, english: str) -> str:
        """Rewrite a number such as `1,234.5` with the local separators."""
        return english

    def listed(self, words: Sequence[str]) -> str:
        """Join two or more words, as in `a, b and c`."""
        return f"{', '.join(words[:-1])} and {words[-1]}"

    def day(self, moment: date) -> str:
        return f"{moment.day} {self.month(moment)}"

    def month(self, moment: date) -> str:
        return moment.strftime("%B %Y")

    def whole_like(self, fraction: float) -> int:
        """Return a whole number that takes the same form of a noun as a fraction does."""
        return 2

    def text(self, message: str, context: str = "") -> str:
        """Return a message's translation, with its placeholders unfilled."""
        key = f"{context}{CONTEXT_MARK}{message}" if context else message
        return self.messages.get(key, (message,))[0]

    def plural_text(self, singular: str, plural: str, count: float) -> str:
        """Return the form of a message that suits a count, with its placeholders unfilled."""
        if not (forms := self.messages.get(singular)):
            return singular if count == 1 else plural
        return forms[self.plural(abs(int(count)) if count % 1 == 0 else self.whole_like(count))]

    def unit_word(self, name: str) -> str:
        """Return a word of `UNIT_WORDS`."""
        return self.text(UNIT_WORDS[name][self.has_us_units])


_SPOKEN = ContextVar("language", default=Language(is_terminal=True))  # noqa: B039


def spoken() -> Language:
    """Return the language that text is being written in."""
    return _SPOKEN.get()


@contextmanager
def speaking(language: Language) -> Iterator[None]:
    """Write all text in a language for a while."""
    token = _SPOKEN.set(language)
    try:
        yield
    finally:
        _SPOKEN.reset(token)


def _(message: str, /, **values: object) -> str:
    """Translate a message, and fill its placeholders."""
    return filled(spoken().text(message), values)


def pgettext(context: str, message: str, /, **values: object) -> str:
    """Translate a message whose English has several meanings, in the one that `context` names."""
    return filled(spoken().text(message, context), values)


def ngettext(singular: str, plural: str, count: float, /, **values: object) -> str:
    """Translate a message that depends on a count, which is `{n}` unless a value has that name."""
    return filled(spoken().plural_text(singular, plural, count), {"n": numeral(count), **values})


def term(word: str) -> str:
    """Translate a stored word, such as a role. One that the user made up stays as it is."""
    return spoken().text(word)


def numeral(count: float) -> str:
    """Format a count with all its digits."""
    return spoken().number(f"{count:,.15g}")


def filled(text: str, values: Mapping[str, object]) -> str:
    """Fill the placeholders of a translated text. Braces in the values stay as they are."""
    if "{" not in text:
        return text

    def value(match: re.Match[str]) -> str:
        name = match[1].lower()
        text = str(values[name]) if name in values else spoken().unit_word(name)
        return upper_first(text) if match[1][0].isupper() else text

    return PLACEHOLDER.sub(value, text)


def upper_first(text: str) -> str:
    """Give a text a capital, and leave its other letters as they are."""
    return text[:1].upper() + text[1:]
