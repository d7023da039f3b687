"""Keep downloads on disk, with the last good version in use until a new one is accepted."""

import json
import logging
import re
import shutil
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from geodata.errors import InputError, Problem
from geodata.inputs import downloads, urls
from geodata.inputs.sources import Source, check_file_size, checksum, fingerprint
from geodata.inputs.temp_files import commit_draft, scratch_folder

# Writes a file and returns its HTTP validators, or returns None if the given ones still hold.
Fetcher = Callable[[Path, Mapping[str, str]], dict[str, str] | None]

_Record = dict[str, Any]  # a version's `sha256`, `date` and `validators`
_CURRENT = "current.json"
_log = logging.getLogger("hazplan")
_committing = threading.Lock()


@dataclass
class DownloadCache:
    """A folder of downloads, in which a new version replaces the last good one on `commit`.

    Attributes:
        folder: Where the downloads are kept, in one subfolder for each request.
        ask_again: Whether to ask the server for a newer version of a file that is cached.
        accepted: The checksum and date of each held-back download that is now to be used.
    """

    folder: Path
    ask_again: bool
    accepted: Mapping[str, datetime] = field(default_factory=dict)
    _pending: dict[Path, _Record] = field(default_factory=dict)

    def url(self, url: str, *, fixed: bool = False) -> Source:
        """Return the file at a URL. A `fixed` file's copy is also used if its server fails."""
        return self.get(
            url,
            urls.public_url(url),
            re.sub(r"[^\w.-]", "_", urls.publishable_name(url))[-80:].strip("."),
            partial(downloads.download, url),
            partial(_download_unless_down, url) if fixed else None,
        )

    def get(
        self,
        request: object,
        name: str,
        file_name: str,
        fetch: Fetcher,
        fetch_again: Fetcher | None = None,
    ) -> Source:
        """Return the cached file for a `request`, and call `fetch` to write it if need be.

        If there is an intact copy, `fetch_again` is called in place of `fetch`, where it is given.
        """
        request_dir = self.folder / fingerprint(request)
        for sha256, date in self.accepted.items():
            if request_dir not in self._pending and _is_intact(request_dir, sha256, file_name):
                self._pending[request_dir] = {
                    "sha256": sha256,
                    "date": date.isoformat(),
                    "validators": {},
                }
        record = self._pending.get(request_dir) or _intact_record(request_dir, file_name)
        if record is None or (self.ask_again and request_dir not in self._pending):
            fetch = fetch_again if record and fetch_again else fetch
            record = self._pending[request_dir] = _fetch(request_dir, file_name, fetch, record)
        path = _version_path(request_dir, record["sha256"], file_name)
        return Source(name, path, record["sha256"], datetime.fromisoformat(record["date"]), True)

    def commit(self, *, replace: bool = True) -> None:
        """Make the new downloads current. Without `replace`, existing ones stay current."""
        with _committing:  # One thread must not delete the version that another makes current.
            for request_dir, record in self._pending.items():
                if replace or not (request_dir / _CURRENT).exists():
                    with scratch_folder(request_dir) as scratch:
                        (scratch / _CURRENT).write_text(json.dumps(record), encoding="utf-8")
                        commit_draft(scratch / _CURRENT, request_dir / _CURRENT)
                    _keep_only(request_dir, record)
        self._pending.clear()

    def hold(self) -> None:
        """Keep the last good downloads current, with only the newest unaccepted one beside each."""
        for request_dir, record in self._pending.items():
            with suppress(OSError, ValueError, KeyError):
                _keep_only(request_dir, _current_record(request_dir), record)
        self.commit(replace=False)

    def path_of(self, sha256: str) -> Path:
        """Return the path of the download with a checksum. It does not exist if that is gone."""
        return next(self.folder.glob(f"*/{sha256[:16]}/*"), self.folder / "gone")


def _download_unless_down(
    url: str, target: Path, validators: Mapping[str, str]
) -> dict[str, str] | None:
    """Try once, which repairs a copy that was bad from the start, and else keep the copy."""
    try:
        return downloads.download(url, target, validators, retry=False)
    except downloads.DownloadError as error:
        _log.warning("%s The copy at hand is used, as this file does not change.", error)
        return None


def _keep_only(request_dir: Path, *records: _Record) -> None:
    kept = {record["sha256"][:16] for record in records}
    for version in request_dir.iterdir():
        if re.fullmatch("[0-9a-f]{16}", version.name) and version.name not in kept:
            shutil.rmtree(version, ignore_errors=True)


def _current_record(request_dir: Path) -> _Record:
    record: _Record = json.loads((request_dir / _CURRENT).read_text(encoding="utf-8"))
    return record


def _intact_record(request_dir: Path, file_name: str) -> _Record | None:
    try:
        record = _current_record(request_dir)
        return record if _is_intact(request_dir, record["sha256"], file_name) else None
    except (OSError, ValueError, KeyError):
        return None


def _is_intact(request_dir: Path, sha256: str, file_name: str) -> bool:
    path = _version_path(request_dir, sha256, file_name)
    return path.is_file() and checksum(path) == sha256


def _version_path(request_dir: Path, sha256: str, file_name: str) -> Path:
    """Return a version's path. A file that is named after a secret in its URL is renamed."""
    path = request_dir / sha256[:16] / file_name
    if not path.exists() and (saved := min(path.parent.glob("*"), default=None)):
        try:
            saved.rename(path)
        except OSError:  # The results may be an archive that can only be read.
            return path if path.exists() else saved
    return path


def _fetch(request_dir: Path, file_name: str, fetch: Fetcher, known: _Record | None) -> _Record:
    try:
        request_dir.mkdir(parents=True, exist_ok=True)
        with scratch_folder(request_dir) as scratch:
            draft = scratch / file_name
            validators = fetch(draft, known["validators"] if known else {})
            if known and validators is None:
                return known
            check_file_size(draft, file_name)
            sha256 = checksum(draft)
            (request_dir / sha256[:16]).mkdir(exist_ok=True)
            commit_draft(draft, request_dir / sha256[:16] / file_name)
    except OSError as error:
        message = f"A download cannot be saved here ({error.strerror})."
        fix = "Free some space, or choose another folder with `results=`."
        raise InputError([Problem(str(request_dir.parent), message, fix)]) from None
    return {"sha256": sha256, "date": datetime.now(UTC).isoformat(), "validators": validators}
