"""Reads a language from its gettext catalogues: the one that is shipped, and the study's own.

A study's catalogue is a `.po` file in its folder that is named for the language, such as `es.po`.
Its entries replace the shipped ones, so it needs only those that differ.
"""

import gettext
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import babel
from babel import dates, lists, numbers
from babel.messages import Catalog, Message, pofile

from geodata.errors import InputError, Problem, raise_if_any
from geodata.inputs import limits
from geodata.inputs.sources import STUDY_FILE
from geodata.messages import counted, listing
from planner.language import CONTEXT_MARK, PLACEHOLDER, UNIT_WORDS, Language

FOLDER = Path(__file__).with_name("catalogues")
TEMPLATE = FOLDER / "report.pot"

_log = logging.getLogger("hazplan")
_CODE = re.compile(r"[A-Za-z]{2,3}([-_][A-Za-z0-9]{2,8})*")
_LINE = re.compile(r'(#.*|(msgctxt|msgid|msgid_plural|msgstr(\[\d+])?)?\s*"([^"\\]|\\.)*")?')
_CHECKED = re.compile(r'^"X-Checked-By: *[^\s\\"]', re.MULTILINE | re.IGNORECASE)
_MOST_PROBLEMS = 10
_KEY = f"{STUDY_FILE}, report.language"

Messages = dict[str, Sequence[str]]


@dataclass(frozen=True, kw_only=True)
class Translation(Language):
    """A language whose numbers, lists and dates come from Babel, if that knows its `locale`."""

    locale: babel.Locale | None

    @property
    def locale_tag(self) -> str | None:
        return str(self.locale).replace("_", "-") if self.locale else None

    def number(self, english: str) -> str:
        return english.translate(self._marks)

    @cached_property
    def _marks(self) -> dict[int, str]:
        symbols = {",": numbers.get_group_symbol, ".": numbers.get_decimal_symbol}
        return {ord(mark): symbol(self.locale or "en") for mark, symbol in symbols.items()}

    def listed(self, words: Sequence[str]) -> str:
        return lists.format_list(words, locale=self.locale) if self.locale else ", ".join(words)

    def day(self, moment: date) -> str:
        return dates.format_date(moment, "long", self.locale) if self.locale else f"{moment:%F}"

    def month(self, moment: date) -> str:
        if not self.locale:
            return f"{moment:%Y-%m}"
        return dates.format_skeleton("yMMMM", moment, locale=self.locale)

    def whole_like(self, fraction: float) -> int:
        return 1 if self.locale and self.locale.plural_form(fraction) == "one" else 2


class _Catalogue(Catalog):
    """A catalogue that notes the rows of repeated messages, of which Babel would keep the first."""

    def __init__(self) -> None:
        super().__init__()
        self.repeats: list[int | None] = []

    def __setitem__(self, key: Any, message: Message) -> None:
        if key and self.get(key, message.context):
            self.repeats.append(message.lineno)
        super().__setitem__(key, message)


def read_language(code: str, folder: Path, where: str = _KEY) -> Language:
    """Return a language such as `es` or `es-CL`, with any corrections in a study's `folder`.

    Raises:
        InputError: if it has no catalogue, or a faulty one. `where` is what asked for it.
    """
    names = _catalogue_names(code) if _CODE.fullmatch(code) else []
    shipped, own = (_files(names, place) for place in (FOLDER, folder))
    if not (shipped or own or names[:1] == ["en"]):
        known = listing(["en", *sorted(file.stem for file in FOLDER.glob("*.po"))], most=20)
        fix = f"Use one of: {known}. Or translate {TEMPLATE}, and save it in the study's folder"
        fix += f" as {names[0]}.po." if names else " under the language's code, such as it.po."
        raise InputError([Problem(where, f"There is no catalogue for the language '{code}'.", fix)])
    messages, base, is_checked = Messages(), _Catalogue(), False
    for file in (*shipped, *own):
        text = _text(file)
        catalogue = _parsed(text, file.name, base.plural_forms)
        if not messages:
            base = catalogue
            _require_plural_rule(base, file.name)
        elif catalogue.num_plurals != base.num_plurals:
            fix = f'Write "Plural-Forms: {base.plural_forms}\\n", as in the catalogue it corrects.'
            raise InputError([Problem(file.name, "It has another number of plural forms.", fix)])
        messages |= _messages(catalogue, file.name, is_own=file in own)
        is_checked |= bool(_CHECKED.search(text))
    if own and names[0] != "en" and (missing := len(known_messages().keys() - messages.keys())):
        _log.warning("%s lacks %s, which stay English.", own[-1].name, counted(missing, "message"))
    return Translation(
        code=names[0] + code[len(names[0]) :].replace("_", "-"),
        messages=messages,
        plural=gettext.c2py(base.plural_expr),
        is_model_translated=bool(shipped) and not is_checked,
        locale=_locale(names),
    )


def key_of(message: Message) -> str:
    """Return the key under which a `Language` holds a message."""
    singular = message.id if isinstance(message.id, str) else message.id[0]
    return f"{message.context}{CONTEXT_MARK}{singular}" if message.context else singular


@cache
def known_messages() -> dict[str, Message]:
    """Return every message that a report can have."""
    catalogue = _parsed(_text(TEMPLATE), TEMPLATE.name, _Catalogue().plural_forms)
    return {key_of(message): message for message in catalogue if message.id}


def translation_faults(message: Message) -> Iterator[str]:
    """Yield what would make a translation lose a value, or show a placeholder."""
    english, forms = _as_forms(message.id), _as_forms(message.string)
    allowed = set().union(*map(_placeholders, english))
    # A form for one may spell out its number, and a unit's word may be put in another way.
    needed = set.intersection(*map(_placeholders, english)) - {*UNIT_WORDS, "n"}
    if not all(forms):
        yield "A plural form is blank."
    if allowed & UNIT_WORDS.keys() and not any(_placeholders(f) & UNIT_WORDS.keys() for f in forms):
        yield f"It lacks the unit {{{min(allowed & UNIT_WORDS.keys())}}}."
    for name in sorted(allowed - UNIT_WORDS.keys()):
        has_it = [name in _placeholders(form) for form in forms]
        if not (all if name in needed else any)(has_it):
            yield f"It lacks {{{name}}}."
    for form in forms:
        unknown = _placeholders(form) - allowed - UNIT_WORDS.keys()
        yield from (f"There is no placeholder {{{name}}}." for name in sorted(unknown))
        if {"{", "}"} & set(PLACEHOLDER.sub("", form)):
            yield "A brace belongs to no placeholder."


def _as_forms(text: str | Sequence[str] | None) -> Sequence[str]:
    return [text or ""] if isinstance(text, str | None) else text


def _placeholders(text: str) -> set[str]:
    return {name.lower() for name in PLACEHOLDER.findall(text)}


def _catalogue_names(code: str) -> list[str]:
    """Return the names of a language's catalogues, the most general first: `es`, `es_cl`."""
    parts = re.split("[-_]", code.lower())
    return ["_".join(parts[: count + 1]) for count in range(len(parts))]


def _files(names: Sequence[str], folder: Path) -> list[Path]:
    found = {
        file.stem.lower().replace("-", "_"): file
        for file in sorted(folder.glob("*"))
        if file.suffix.lower() == ".po"
    }
    return [found[name] for name in names if name in found]


def _locale(names: Sequence[str]) -> babel.Locale | None:
    """Return the most particular locale that Babel knows. Plain English is British."""
    for name in ["en_GB"] if names == ["en"] else reversed(names):
        with suppress(babel.UnknownLocaleError, ValueError):
            return babel.Locale.parse(name)
    return None


def _text(file: Path) -> str:
    """Return a catalogue's text, in the encoding that its first bytes or its header name."""
    if not (content := limits.read_bytes(file, file.name)).strip():
        raise InputError([Problem(file.name, "The file is empty.", "Save it again, or remove it.")])
    named = re.search(rb"charset=([\w-]+)", content)
    encodings = ["utf-16"] if content[:2] in (b"\xff\xfe", b"\xfe\xff") else ["utf-8-sig"]
    for encoding in [*encodings, *([named[1].decode()] if named else [])]:
        with suppress(UnicodeError, LookupError):
            return re.sub(r"\r\n?", "\n", content.decode(encoding))
    raise InputError([Problem(file.name, "It is not in UTF-8.", "Save it with that encoding.")])


def _parsed(text: str, name: str, plural_forms: str) -> _Catalogue:
    """Read a catalogue, which has the given `plural_forms` unless its head has its own."""
    # Babel would take a line with a quote too few or too many, and cut letters off it.
    lines = [line.strip() for line in text.split("\n")]
    fix = 'Write msgid "…" or msgstr "…" with straight quotes, and a quote inside it as \\".'
    faulty = [row for row, line in enumerate(lines, start=1) if not _LINE.fullmatch(line)]
    raise_if_any(
        Problem(name, "This is no line of a catalogue.", fix, row)
        for row in faulty[:_MOST_PROBLEMS]
    )
    catalogue = _Catalogue()
    catalogue.mime_headers = [("Plural-Forms", plural_forms)]
    try:
        pofile.PoFileParser(catalogue, ignore_obsolete=True, abort_invalid=True).parse(lines)
    except pofile.PoFileError as error:
        fix = "Give each msgid its msgstr, or one msgstr[…] for each plural form."
        fault = "This entry is incomplete, or has a part too many."
        raise InputError([Problem(name, fault, fix, error.lineno + 1)]) from None
    except (ValueError, IndexError) as error:
        fix = f"Copy its head from {TEMPLATE}."
        raise InputError([Problem(name, f"It cannot be read: {error}.", fix)]) from None
    raise_if_any(
        Problem(name, "This msgid is there already.", "Keep only one of the two.", row)
        for row in catalogue.repeats[:_MOST_PROBLEMS]
    )
    return catalogue


def _require_plural_rule(catalogue: Catalog, name: str) -> None:
    with suppress(ValueError, ArithmeticError):
        rule = gettext.c2py(catalogue.plural_expr)
        if all(0 <= rule(count) < catalogue.num_plurals for count in range(200)):
            return
    fix = 'Write it as in "Plural-Forms: nplurals=2; plural=(n != 1);\\n".'
    raise InputError([Problem(name, "Its line Plural-Forms is faulty.", fix)])


def _messages(catalogue: Catalog, name: str, *, is_own: bool) -> Messages:
    """Return the finished translations. Those of a study are checked, as the tests check ours."""
    entries = {
        key_of(message): message
        for message in catalogue
        if message.id and any(_as_forms(message.string)) and not message.fuzzy
    }
    if is_own:
        _require_usable(entries, name)
    return {key: _as_forms(message.string) for key, message in entries.items()}


def _require_usable(entries: dict[str, Message], name: str) -> None:
    known, problems = known_messages(), []
    if unknown := [message.lineno for key, message in entries.items() if key not in known]:
        _log.warning(
            "%s, row %s: the report has no such msgid, so this is not used. Copy it from %s.",
            *(name, listing(unknown), TEMPLATE),
        )
    for key, message in entries.items():
        if key not in known:
            continue
        faults = list(dict.fromkeys(translation_faults(Message(known[key].id, message.string))))
        fix = "Keep each {placeholder} of the English text as it is, and fill in every form."
        if known[key].pluralizable != message.pluralizable:
            faults, fix = ["Its plural does not fit."], f"Copy the whole entry from {TEMPLATE}."
        if faults:
            problems.append(Problem(name, " ".join(faults), fix, message.lineno))
    raise_if_any(problems[:_MOST_PROBLEMS])
