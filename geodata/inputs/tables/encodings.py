"""A text file's bytes as clean text, in whichever encoding it was saved."""

import codecs
import re
import unicodedata

from geodata.inputs.problems import InputError, Problem

_INVISIBLE = re.compile("[\ufeff\u200b\u2060\x1a]")
# Normalising takes quadratic time in a run of accents, so it is done in pieces.
_ACCENTED = re.compile(r"[\x00-\x7f]?[^\x00-\x7f]{1,1000}")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes, file: str) -> tuple[str, tuple[str, ...]]:
    """The text of a file with plain line ends, and a warning if its encoding had to be assumed."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        problem = Problem(file, "This is a workbook or an archive.", "Save it as CSV (UTF-8).")
        raise InputError([problem])
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    warnings: tuple[str, ...] = ()
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)
        text = data.decode("cp1252", errors="replace") if encoding == "utf-8" else "\0"
        warnings = (
            f"{file} is not UTF-8 and was read as Windows-1252. "
            "If accents look wrong, save it as UTF-8.",
        )
    if "\0" in text or (warnings and "\ufffd" in text):
        problem = Problem(file, "This is not text in a known encoding.", "Save it as UTF-8.")
        raise InputError([problem])
    return cleaned(text), warnings


def cleaned(text: str) -> str:
    """Text that compares equal where it looks equal: one form of accents, nothing invisible."""
    text = _INVISIBLE.sub("", text)
    if not unicodedata.is_normalized("NFC", text):
        text = _ACCENTED.sub(lambda run: unicodedata.normalize("NFC", run[0]), text)
    return text.replace("\r\n", "\n").replace("\r", "\n")
