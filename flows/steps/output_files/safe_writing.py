"""Write an output file so that it appears whole or not at all.

It replaces only what hazplan wrote and nobody has changed since.
"""

import filecmp
import logging
import os
import shutil
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from flows.steps.output_files import edit_detection, geopackages
from geodata.errors import InputError, Problem
from geodata.inputs.sources import STUDY_FILE, checksum
from geodata.inputs.temp_files import clear_abandoned_drafts, commit_draft, tracked_scratch_folder
from geodata.messages import listing
from planner.study.columns import TABLES
from planner.study.folders import study_folder
from planner.study.reader import input_files, read_settings
from planner.study.table_discovery import WORKBOOK, texts_in

_log = logging.getLogger("hazplan")
_BACKUP_FOLDER = "replaced"


def check_destination(out: Path, suffixes: Collection[str], fix: str) -> None:
    """Refuse a folder, or a name whose format cannot be written."""
    if os.path.isdir(out):  # noqa: PTH112 - Path.is_dir raises on a path that cannot be read.
        example = out / f"plans{next(iter(suffixes))}"
        raise _refusal(out, "This is a folder.", f"Name a file, like {example}.")
    if out.suffix.lower() not in suffixes:
        raise _refusal(out, "This format cannot be written.", fix)


def protect_inputs(study: str | Path, out: str | Path) -> None:
    """Refuse a file that the study is read from, and a name under which any study would read it."""
    folder, out = study_folder(study), Path(out)
    named = (folder / text for text in texts_in(read_settings(folder).model_dump()))
    for file in (folder / STUDY_FILE, *input_files(folder), *named):
        with suppress(OSError, ValueError):  # Most of a study's texts are no paths.
            if file.is_file() and file.samefile(out):
                message = "The study is read from this file, so it is not overwritten."
                raise _refusal(out, message, "Choose another name.")
    for file in (out, Path(os.path.realpath(out))):
        if os.path.isfile(file.parent / STUDY_FILE) and _names_a_table(file):  # noqa: PTH113
            message = "The study in this folder would read a file of this name as its own input."
            raise _refusal(out, message, "Choose another name or folder.")


def require_replaceable(out: Path, results: Path | None) -> bool:
    """Refuse to replace a file that may hold a user's work. A GeoPackage is judged later, by layer.

    Returns:
        False if only the file's layout suggests that hazplan wrote it, and otherwise True.
    """
    with _writing_errors(out):
        if not _has_content(out) or out.suffix.lower() == ".gpkg":
            return True
        is_untouched = edit_detection.is_untouched(out, results)
        if is_untouched or edit_detection.is_proven_output(out, results):
            return True
        if is_untouched is None and edit_detection.has_hazplan_layout(out):
            return False
    message = "This file holds something that hazplan is not known to have written"
    if is_untouched is False:
        message = "This file has been changed since hazplan wrote it"
    fix = "Choose another name, or delete the file if you no longer need it."
    raise _refusal(out, f"{message}, so it is not overwritten.", fix)


@contextmanager
def replacing(out: Path, results: Path | None = None, command: str = "export") -> Iterator[Path]:
    """Yield a draft's path. The finished draft becomes `out`, or is merged into that GeoPackage.

    Args:
        out: The file that the user asked for.
        results: The warehouse's folder, which has the record of CSV files and workbooks.
        command: The command that writes. Its earlier layers leave a GeoPackage.
    """
    require_replaceable(out, results)
    if results:
        clear_abandoned_drafts(results)
    with _draft_for(out, results) as draft:
        yield draft
        if draft.suffix != ".gpkg":
            is_sure = require_replaceable(out, results)  # It may also have been saved meanwhile.
            if not (is_sure or filecmp.cmp(draft, out, shallow=False)):
                _keep_copy(out, results)
            edit_detection.record_checksum(draft, out, results)
            commit_draft(draft, out)
            return
        with geopackages.editing(draft) as con:
            geopackages.mark_layers(con, command)
        # SQLite would apply an old journal to any new file of this name.
        journals = (Path(f"{out.resolve()}-{kind}") for kind in ("wal", "journal"))
        if _has_content(out):
            _merge_layers(draft, out, results, command)
        elif logs := [log.name for log in journals if log.exists()]:
            message = f"A program still has a file of this name open, or left {logs[0]} behind."
            raise _refusal(out, message, "Close it there, or choose another name.")
        else:
            commit_draft(draft, out)


def rewrite_user_file(file: Path, content: bytes) -> None:
    """Replace a user's own file with `content`, which is an edit that they asked for."""
    with _draft_for(file) as draft:
        draft.write_bytes(content)
        commit_draft(draft, file)


def _merge_layers(draft: Path, out: Path, results: Path | None, command: str) -> None:
    """Put the draft's layers into an existing GeoPackage, in place of hazplan's unedited ones."""
    if not geopackages.is_geopackage(out):
        message = "This file is no GeoPackage, so it is not overwritten."
        raise _refusal(out, message, "Choose another name.")
    with geopackages.editing(out, draft) as con:
        new, marked = geopackages.layer_names(con, "draft"), geopackages.marked_layers(con)
        earlier = {name for name, writer in marked.items() if name in new or writer == command}
        dropped = {name for name in earlier if geopackages.is_untouched(con, name)}
        in_the_way = geopackages.names_in_use(con).intersection(new)
        has_unmarked = bool(in_the_way - marked.keys())
        recognised = edit_detection.recognise_unmarked_layers(con, results) if has_unmarked else {}
        dropped |= {name for name, writer in recognised.items() if name in new or writer == command}
        if taken := sorted(in_the_way - dropped):
            message = (
                f"The name {listing(taken)} is taken here by a layer that hazplan did not write, "
                "or that has been edited since. Nothing was written."
            )
            raise _refusal(out, message, "Rename or remove that layer, or choose another file.")
        if dropped - earlier:
            _keep_copy(out, results)
        dropped -= {name for name in dropped.difference(new) if geopackages.is_in_a_view(con, name)}
        geopackages.replace_layers(con, dropped)
    if kept := sorted(earlier - dropped):
        text = "%s keeps %s from an earlier `hazplan %s`, for your edits or views. It may be stale."
        _log.warning(text, out, listing(kept), command)
    for name in sorted(dropped):
        if (writer := (recognised | marked)[name]) != command:
            _log.warning("In %s, this replaces the layer %s of `hazplan %s`.", out, name, writer)


def _keep_copy(out: Path, results: Path | None) -> None:
    """Keep a copy of a file without a checksum in the results, in case it was edited unnoticed."""
    if results is None:
        return
    with _draft_for(results / _BACKUP_FOLDER / out.name, results) as draft:
        (geopackages.copy_file if draft.suffix == ".gpkg" else shutil.copyfile)(out, draft)
        copy = results / _BACKUP_FOLDER / f"{checksum(draft)[:8]}-{out.name}"
        commit_draft(draft, copy)
    _log.info("%s has no checksum of hazplan's, so a copy is kept as %s.", out, copy)


@contextmanager
def _draft_for(out: Path, results: Path | None = None) -> Iterator[Path]:
    with _writing_errors(out):
        folder = out.resolve().parent
        folder.mkdir(parents=True, exist_ok=True)
        with tracked_scratch_folder(folder, results) as scratch:
            yield scratch / f"draft{out.suffix.lower()}"


@contextmanager
def _writing_errors(out: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, sqlite3.Error) as error:  # GDAL's errors are RuntimeErrors.
        # GDAL quotes its whole SQL statement before the reason.
        reason = str(getattr(error, "strerror", None) or error).rpartition(" failed: ")[2]
        message = f"The file cannot be written ({reason})."
        fix = "Close it if it is open, free some space, or choose another place."
        raise _refusal(out, message, fix) from None


def _has_content(out: Path) -> bool:
    if out.exists() and not out.is_file():
        raise _refusal(out, "This is not a file.", "Choose another name.")
    return out.exists() and out.stat().st_size > 0


def _names_a_table(file: Path) -> bool:
    name, suffix = file.name.casefold(), file.suffix.casefold()
    if suffix == ".csv":
        return name.removesuffix(suffix) in TABLES
    return name == WORKBOOK or (name.startswith("sites.") and suffix in (".gpkg", ".geojson"))


def _refusal(out: Path, message: str, fix: str) -> InputError:
    return InputError([Problem(str(out), message, fix)])
