"""A text file's bytes as clean text."""

import codecs
import re
import unicodedata
from typing import NamedTuple

import webencodings

from geodata.errors import InputError, Problem

_INVISIBLE = re.compile("[\ufeff\u200b\u2060\x1a]")
# Normalising takes quadratic time in a run of accents, so it is done in pieces.
_ACCENTED = re.compile(r"[\x00-\x7f]?[^\x00-\x7f]{1,1000}")
STATE_ENCODING = (
    "Save it as UTF-8. For a table or a shapefile you can instead name its encoding at the top of "
    'study.toml, or beside the key that names the file: encoding = "cp1252" for Western European, '
    '"cp1250" for Central European, "cp1251" for Cyrillic, "gbk" for Chinese, or "utf-16-le".'
)


class Decoded(NamedTuple):
    """Text with plain line ends, and the `encoding` that it was in."""

    text: str
    encoding: str


def decode(data: bytes, file: str, stated: str | None = None) -> Decoded:
    """A file's text, by its byte-order mark, or else in the `stated` encoding, or else in UTF-8."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        problem = Problem(file, "This is a workbook or an archive.", "Save it as CSV (UTF-8).")
        raise InputError([problem])
    # Python's own names, since the web's have no cp949 or cp850.
    unmarked = webencodings.Encoding(stated or "utf-8", codecs.lookup(stated or "utf-8"))
    try:
        text, encoding = webencodings.decode(data, unmarked, "strict")
    except UnicodeDecodeError as error:
        sound = data[: len(data) - len(error.object) + error.start]
        text, encoding = webencodings.decode(sound, unmarked)
    else:
        if "\0" not in text:
            return Decoded(cleaned(text), encoding.name)
    row = cleaned(text.partition("\0")[0]).count("\n") + 1
    message = f"This is not text in the encoding {encoding.name}."
    raise InputError([Problem(file, message, STATE_ENCODING, row)])


def readable_encoding(stated: str | None) -> str:
    """The encoding to write a table in, so that a study which states this one reads it rightly."""
    return "utf-8-sig" if stated else "utf-8"


def cleaned(text: str) -> str:
    """Text that compares equal where it looks equal: one form of accents, nothing invisible."""
    text = _INVISIBLE.sub("", text)
    if not unicodedata.is_normalized("NFC", text):
        text = _ACCENTED.sub(lambda run: unicodedata.normalize("NFC", run[0]), text)
    return text.replace("\r\n", "\n").replace("\r", "\n")
