"""How the page's templates and scripts get their messages. A translation is only ever text."""

import json
import re
from collections.abc import Mapping
from typing import Any

from markupsafe import Markup, escape

from planner.formatting import US_FACTORS, in_units
from planner.language import UNIT_WORDS, filled, numeral, spoken

_BOLD, _LINK = re.compile(r"\*\*(.+?)\*\*"), re.compile(r"\[(.+?)]")


def _marked_up(text: str, values: Mapping[str, object]) -> str:
    """Fill a translated text, in which `**words**` are bold and `[words]` lead to its `link`."""
    if not ("**" in text or "link" in values or Markup in map(type, values.values())):
        return filled(text, values)
    units = {name: spoken().unit_word(name) for name in UNIT_WORDS}
    html = _BOLD.sub(r"<strong>\1</strong>", str(escape(text)))
    if "link" in values:
        html = _LINK.sub(r'<a href="{link}">\1</a>', html)
    return Markup(
        filled(html, {name: escape(value) for name, value in {**units, **values}.items()})
    )


TEMPLATE_MESSAGES = {
    "_": lambda message, /, **values: _marked_up(spoken().text(message), values),
    "pgettext": lambda context, message, /, **values: _marked_up(
        spoken().text(message, context), values
    ),
    "ngettext": lambda singular, plural, count, /, **values: _marked_up(
        spoken().plural_text(singular, plural, count), {"n": numeral(count), **values}
    ),
    "spoken": spoken,
}


def script_language(scripts: str) -> dict[str, Any]:
    """Return the data for `language.js`, with the translations of the messages in some scripts."""
    language = spoken()
    messages = {
        message: forms
        for message, forms in language.messages.items()
        if json.dumps(message, ensure_ascii=False) in scripts
    }
    return {
        "language": {
            "locale": language.locale_tag,
            "messages": messages,
            "pluralForms": list(map(language.plural, range(200))),
            "unitWords": {name: language.unit_word(name) for name in UNIT_WORDS},
            "unitFactors": {unit: in_units(1.0, unit) for unit in US_FACTORS},
        }
    }
