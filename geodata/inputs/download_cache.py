"""Downloads kept on disk. A doubtful one waits beside the last good one."""

import json
import logging
import os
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
from geodata.inputs.temp_files import scratch_folder

# Writes a file and returns its HTTP validators, or returns None if the given ones still hold.
Fetcher = Callable[[Path, Mapping[str, str]], dict[str, str] | None]

_Record = dict[str, Any]  # a version's `sha256`, `date` and `validators`
_CURRENT = "current.json"
_log = logging.getLogger("hazplan")
_committing = threading.Lock()


@dataclass
class DownloadCache:
    """Downloads in `folder`. A new version replaces the last good one only on `commit`.

    `accepted` has the checksum and date of each held-back download that is now to be used.
    """

    folder: Path
    ask_again: bool
    accepted: Mapping[str, datetime] = field(default_factory=dict)
    _pending: dict[Path, _Record] = field(default_factory=dict)

    def url(self, url: str, *, fixed: bool = False) -> Source:
        """The file at a URL. A copy of a `fixed` one also serves while its server fails."""
        return self.get(
            url,
            urls.public_url(url),
            re.sub(r"[^\w.-]", "_", urls.publishable_name(url))[-80:].strip("."),
            partial(downloads.download, url),
            partial(_unless_down, url) if fixed else None,
        )

    def get(
        self,
        request: object,
        name: str,
        file_name: str,
        fetch: Fetcher,
        fetch_again: Fetcher | None = None,
    ) -> Source:
        """The file that `fetch` writes, kept under the identity of `request`.

        Any `fetch_again` takes its place while there is an intact copy.
        """
        home = self.folder / fingerprint(request)
        for sha256, date in self.accepted.items():
            if home not in self._pending and _is_intact(home, sha256, file_name):
                self._pending[home] = {"sha256": sha256, "date": date.isoformat(), "validators": {}}
        record = self._pending.get(home) or _intact_record(home, file_name)
        if record is None or (self.ask_again and home not in self._pending):
            fetch = fetch_again if record and fetch_again else fetch
            record = self._pending[home] = _fetch(home, file_name, fetch, record)
        path = _copy(home, record["sha256"], file_name)
        return Source(name, path, record["sha256"], datetime.fromisoformat(record["date"]), True)

    def commit(self, *, replace: bool = True) -> None:
        """Make the new downloads the ones to reuse; without `replace`, only the first of a kind."""
        with _committing:  # Threads would share the name of a draft.
            for home, record in self._pending.items():
                if replace or not (home / _CURRENT).exists():
                    draft = home / f"current.{os.getpid()}"
                    draft.write_text(json.dumps(record), encoding="utf-8")
                    draft.replace(home / _CURRENT)
                    _keep_only(home, record)
        self._pending.clear()

    def hold(self) -> None:
        """Keep the last good downloads in use, and beside each only the newest doubtful one."""
        for home, record in self._pending.items():
            with suppress(OSError, ValueError, KeyError):
                _keep_only(home, _current_record(home), record)
        self.commit(replace=False)

    def path_of(self, sha256: str) -> Path:
        """Where the download with a checksum is. If there is none, a path to nothing."""
        return next(self.folder.glob(f"*/{sha256[:16]}/*"), self.folder / "gone")


def _unless_down(url: str, target: Path, validators: Mapping[str, str]) -> dict[str, str] | None:
    """One try is still made, as it mends a copy that was bad from the start."""
    try:
        return downloads.download(url, target, validators, retry=False)
    except downloads.DownloadError as error:
        _log.warning("%s The copy at hand is used, as this file does not change.", error)
        return None


def _keep_only(home: Path, *records: _Record) -> None:
    kept = {record["sha256"][:16] for record in records}
    for version in home.iterdir():
        if re.fullmatch("[0-9a-f]{16}", version.name) and version.name not in kept:
            shutil.rmtree(version, ignore_errors=True)


def _current_record(home: Path) -> _Record:
    record: _Record = json.loads((home / _CURRENT).read_text(encoding="utf-8"))
    return record


def _intact_record(home: Path, file_name: str) -> _Record | None:
    try:
        record = _current_record(home)
        return record if _is_intact(home, record["sha256"], file_name) else None
    except (OSError, ValueError, KeyError):
        return None


def _is_intact(home: Path, sha256: str, file_name: str) -> bool:
    path = _copy(home, sha256, file_name)
    return path.is_file() and checksum(path) == sha256


def _copy(home: Path, sha256: str, file_name: str) -> Path:
    """Where a version is. One that was saved under a secret part of its URL gets `file_name`."""
    path = home / sha256[:16] / file_name
    if not path.exists() and (saved := min(path.parent.glob("*"), default=None)):
        try:
            saved.rename(path)
        except OSError:  # The results may be an archive that can only be read.
            return path if path.exists() else saved
    return path


def _fetch(home: Path, file_name: str, fetch: Fetcher, known: _Record | None) -> _Record:
    try:
        home.mkdir(parents=True, exist_ok=True)
        with scratch_folder(home) as scratch:
            draft = scratch / file_name
            validators = fetch(draft, known["validators"] if known else {})
            if known and validators is None:
                return known
            check_file_size(draft, file_name)
            sha256 = checksum(draft)
            (home / sha256[:16]).mkdir(exist_ok=True)
            draft.replace(home / sha256[:16] / file_name)
    except OSError as error:
        message = f"A download cannot be saved here ({error.strerror})."
        fix = "Free some space, or choose another folder with --results."
        raise InputError([Problem(str(home.parent), message, fix)]) from None
    return {"sha256": sha256, "date": datetime.now(UTC).isoformat(), "validators": validators}
