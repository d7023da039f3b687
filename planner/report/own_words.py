"""What the analyst adds to a report: a title, a logo, an introduction and a recommendation.

They are read from the study's folder whenever a report is written, and are never stored.
"""

import base64
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

from geodata.errors import InputError, Problem, collecting, raise_if_any
from geodata.inputs import limits
from geodata.inputs.csv_files import decode
from geodata.inputs.sources import STUDY_FILE, local_source
from planner.study.settings import Settings

_Content = TypeVar("_Content")
_BULLET = re.compile(r"[-*•]\s+")
_NEW_POINT = re.compile(rf"{_BULLET.pattern}|\(?(?:\d\d?[.)]|[a-z]\))\s")
_SENTENCE_ENDS = tuple(".!?:")
_NARROWEST_WRAP = 50  # letters, for an editor that breaks long lines
_LOGO_PIXELS = 900, 300


class Passage(NamedTuple):
    """Some paragraphs in a row, or the items of one list."""

    is_list: bool
    texts: tuple[str, ...]


@dataclass(frozen=True)
class OwnWords:
    """The analyst's part of a report. `logo` is an image as a `data:` URL."""

    title: str = ""
    logo: str = ""
    introduction: tuple[Passage, ...] = ()
    recommendation: tuple[Passage, ...] = ()

    @classmethod
    def read(cls, folder: Path, settings: Settings) -> Self:
        """Read the files that `[report]` names, or raise the problems of all of them."""
        problems: list[Problem] = []

        def content(key: str, read: Callable[[Path, str], _Content]) -> _Content | None:
            if name := getattr(settings.report, key):
                with collecting(problems):
                    return read(report_file(folder, name, key), name)
            return None

        def passages(file: Path, name: str) -> tuple[Passage, ...]:
            return _passages(_text(file, name, settings.encoding))

        words = cls(
            settings.report.title,
            content("logo", _logo) or "",
            content("introduction", passages) or (),
            content("recommendation", passages) or (),
        )
        raise_if_any(problems)
        return words

    @property
    def texts(self) -> dict[str, str]:
        """All the words under each key of `[report]`."""
        passages = {"introduction": self.introduction, "recommendation": self.recommendation}
        return {"title": self.title} | {
            key: "\n".join(text for passage in each for text in passage.texts)
            for key, each in passages.items()
        }


def report_file(folder: Path, name: str, key: str) -> Path:
    """Return the file that a key of `[report]` names, which must be within the study's folder.

    Otherwise a study from someone else could put any file of this machine into a public report.
    """
    file = local_source(folder, name, f"report.{key}").path
    if not file.resolve().is_relative_to(folder.resolve()):
        message, fix = f"'{name}' is outside the study's folder.", "Copy it into that folder."
        raise InputError([Problem(STUDY_FILE, message, fix, column=f"report.{key}")])
    return file


def _text(file: Path, name: str, encoding: str | None) -> str:
    data = limits.read_bytes(file, name, limits.REPORT_TEXT_BYTES)
    if file.suffix.lower() not in (".txt", ".md") or data.startswith((b"PK\x03\x04", b"{\\rtf")):
        fix = "Save it as plain text in UTF-8, under a name that ends in .txt."
        raise InputError([Problem(name, "This is not a plain text file.", fix)])
    try:
        return decode(data, name).text
    except InputError:  # The study's encoding is that of its tables, and an editor's is UTF-8.
        return decode(data, name, encoding).text


def _passages(text: str) -> tuple[Passage, ...]:
    """Make a paragraph of each line, unless it plainly goes on from the line before."""
    lines = [line.strip() for line in text.strip().splitlines()]
    width = max(map(len, lines), default=0)

    def is_full(line: str, following: str) -> bool:
        return len(f"{line} {following.partition(' ')[0]}") > width >= _NARROWEST_WRAP

    is_wrapped = any(is_full(a, b) and b[:1].islower() for a, b in pairwise(lines))
    blocks, has_blank_lines = lines[:1], "" in lines
    for before, line in pairwise(lines):
        is_unfinished = not before.endswith(_SENTENCE_ENDS)
        # Where blank lines part the paragraphs, a full line may happen to end a sentence.
        wraps = is_wrapped and is_full(before, line) and (is_unfinished or has_blank_lines)
        goes_on = wraps or (is_unfinished and line[:1].islower())
        if before and line and goes_on and not _NEW_POINT.match(line):
            blocks[-1] += f" {line}"
        else:
            blocks.append(line)
    return tuple(
        Passage(is_list, tuple(_BULLET.sub("", text, 1) if is_list else text for text in texts))
        for is_list, texts in groupby(filter(None, blocks), lambda text: bool(_BULLET.match(text)))
    )


def _logo(file: Path, name: str) -> str:
    """Return an image as a small PNG, without what its file says of its author or its place."""
    from PIL import Image, ImageOps

    data, png = limits.read_bytes(file, name, limits.REPORT_FILE_BYTES), io.BytesIO()
    try:
        with Image.open(io.BytesIO(data), formats=("PNG", "JPEG", "GIF", "TIFF", "WEBP")) as given:
            image = ImageOps.exif_transpose(given).convert("RGBA")
    except (OSError, ValueError, Image.DecompressionBombError):
        fix = "Save it as a PNG or a JPEG file."
        raise InputError([Problem(name, "This image cannot be read.", fix)]) from None
    image.thumbnail(_LOGO_PIXELS)
    image.info.clear()
    image.save(png, "PNG")
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
