"""A text file's bytes as clean text, in whichever encoding it was saved."""

import codecs
import re
import unicodedata
from typing import NamedTuple

from geodata.inputs.problems import InputError, Problem, counted

_INVISIBLE = re.compile("[\ufeff\u200b\u2060\x1a]")
# Normalising takes quadratic time in a run of accents, so it is done in pieces.
_ACCENTED = re.compile(r"[\x00-\x7f]?[^\x00-\x7f]{1,1000}")
_NON_ASCII = re.compile(r"[^\x00-\x7f]")
_STRAY = re.compile("[\udc80-\udcff]")
_STRAY_RUN = re.compile("[\udc80-\udcff]{3}")
# No western language has so many accents in a row.
_GARBLED = re.compile(r"[^\x00-\x7f]{4,12}")
_STATE_IT = (
    'Save it as UTF-8, or name its encoding in study.toml, as in encoding = "cp1251" for Cyrillic, '
    '"cp1250" for Central European, "gbk" for Chinese or "cp949" for Korean.'
)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Decoded(NamedTuple):
    """Text with plain line ends, the `encoding` that it was in, and any doubt about that."""

    text: str
    encoding: str
    warnings: tuple[str, ...] = ()


def decode(data: bytes, file: str, stated: str | None = None) -> Decoded:
    """A file's text. What is plainly Unicode is read so, whichever encoding is `stated`."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        problem = Problem(file, "This is a workbook or an archive.", "Save it as CSV (UTF-8).")
        raise InputError([problem])
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding is None and stated and not _is_plainly_utf8(data, stated):
        encoding = stated
    try:
        found = Decoded(data.decode(encoding), encoding) if encoding else _unmarked(data, file)
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        message = f"This is not text in {encoding or 'a known encoding'}."
        raise InputError([Problem(file, message, _STATE_IT, row)]) from None
    if "\0" in found.text:
        raise InputError([Problem(file, "This is not text in a known encoding.", _STATE_IT)])
    return found._replace(text=cleaned(found.text))


def _is_plainly_utf8(data: bytes, stated: str) -> bool:
    try:
        text = data.decode("utf-8")
    except UnicodeDecodeError:
        return False
    # A few words of Chinese or Korean can pass for UTF-8, as letters of two bytes each.
    is_wide = (
        len(_NON_ASCII.sub("", text)) < len(text)
        and len(b"\xb0\xa1".decode(stated, "replace")) == 1
    )
    return not is_wide or max(text) >= "\u0800"


def _unmarked(data: bytes, file: str) -> Decoded:
    """UTF-8, even with some stray bytes in it, or else Windows-1252."""
    text = data.decode("utf-8", "surrogateescape")
    if not (first := _STRAY.search(text)):
        return Decoded(text, "utf-8")
    strays = _STRAY.subn("", text)[1]
    if _NON_ASCII.subn("", text)[1] - strays >= strays and not _STRAY_RUN.search(text):
        row = text.count("\n", 0, first.start()) + 1
        text = _STRAY.sub(
            lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), text
        )
        doubt = (
            f"{file}, row {row}: the file is UTF-8 but for {counted(strays, 'byte')} from here on, "
            "read as Windows-1252. Check those letters, and save it again as UTF-8."
        )
        return Decoded(text, "utf-8", (doubt,))
    text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252")
    doubt = f"{file} is not UTF-8 and was read as Windows-1252."
    if garbled := _GARBLED.search(text):
        return Decoded(text, "cp1252", (f"{doubt} That garbles '{garbled[0]}'. {_STATE_IT}",))
    return Decoded(text, "cp1252", (f"{doubt} Check its accents. {_STATE_IT}",))


def cleaned(text: str) -> str:
    """Text that compares equal where it looks equal: one form of accents, nothing invisible."""
    text = _INVISIBLE.sub("", text)
    if not unicodedata.is_normalized("NFC", text):
        text = _ACCENTED.sub(lambda run: unicodedata.normalize("NFC", run[0]), text)
    return text.replace("\r\n", "\n").replace("\r", "\n")
