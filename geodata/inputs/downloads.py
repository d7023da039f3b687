"""Download and cache files, with retries, size limits, proxies and Overpass's usage rules."""

import itertools
import json
import logging
import math
import os
import re
import shutil
import tempfile
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import urlsplit

from geodata.deadline import bounded_wait_s, check_deadline
from geodata.errors import DownloadError, InputError, Problem
from geodata.inputs import limits
from geodata.inputs.sources import Source, check_file_size, checksum, fingerprint
from geodata.inputs.temp_files import commit_draft, file_lock, scratch_folder
from geodata.inputs.url_redaction import public_url, publishable_name
from geodata.progress import progress

if TYPE_CHECKING:
    from requests import Response

USER_AGENT = "hazplan (hazardous-waste network planner)"
RETRY_WAITS_S = (2.0, 8.0, 30.0, 60.0)

_log = logging.getLogger("hazplan")
# A broken connection is no request to back off, and a user who is offline should learn it soon.
_BRIEF_WAIT_S = 1
_REFUSED_WAIT_S = 30  # What Overpass asks for after a 429 or a 406.
_LONGEST_WAIT_S = 300
_TIMEOUT_S = 60
_TRANSIENT_STATUSES = {408, 429, 500, 502, 503, 504}
_SYSTEM = "registry" if os.name == "nt" else "macosx_sysconf"
_SIZE_VARIABLE = "HAZPLAN_MAX_DOWNLOAD_GB"
_MAX_GB = limits.RASTER_BYTES.most / limits.GB  # No larger file would be read.
_CURRENT = "current.json"
_committing = threading.Lock()

_T = TypeVar("_T")
_Validators = dict[str, str]  # the HTTP headers that ask whether a copy is still current
# Takes the validators of an intact copy, if there is one, and returns None if they still hold.
# Otherwise it writes the file, and returns the new ones.
Fetcher = Callable[[Path, _Validators | None], _Validators | None]
_Record = dict[str, Any]  # a version's `sha256`, `date` and `validators`


class TransientError(DownloadError):
    """A failure that is worth a retry after `wait_s`, or else after a pause that grows."""

    def __init__(self, message: str, wait_s: float | None = None) -> None:
        super().__init__(message)
        self.wait_s = wait_s


@dataclass
class DownloadCache:
    """A folder of downloads, in which a new version replaces the last good one on `commit`."""

    folder: Path  # with one subfolder for each request
    ask_again: bool  # whether to ask the server for a newer version of a file that is cached
    # The checksum and date of each held-back download that is now to be used.
    accepted: Mapping[str, datetime] = field(default_factory=dict)
    _pending: dict[Path, _Record] = field(default_factory=dict)

    def url(self, url: str, *, fixed: bool = False) -> Source:
        """Return the file at a URL. A `fixed` file's copy is also used if its server fails."""
        file_name = re.sub(r"[^\w.-]", "_", publishable_name(url))[-80:].strip(".")

        def fetch(target: Path, validators: _Validators | None) -> _Validators | None:
            if not fixed or validators is None:
                return download(url, target, validators or {})
            try:  # One try repairs a copy that was bad from the start.
                return download(url, target, validators, retry=False)
            except DownloadError as error:
                _log.warning("%s The copy at hand is used, as this file does not change.", error)
                return None

        return self.get(url, public_url(url), file_name, fetch)

    def get(self, request: object, name: str, file_name: str, fetch: Fetcher) -> Source:
        """Return the cached file for a `request`, and call `fetch` to write it if need be."""
        request_dir = self.folder / fingerprint(request)
        for sha256, date in self.accepted.items():
            if request_dir not in self._pending and _is_intact(request_dir, sha256, file_name):
                self._pending[request_dir] = _new_record(sha256, date, {})
        record = self._pending.get(request_dir) or _intact_record(request_dir, file_name)
        if record is None or (self.ask_again and request_dir not in self._pending):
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


def download(url: str, target: Path, known: _Validators, retry: bool = True) -> _Validators | None:
    """Save a URL. Return the headers that revalidate it, or None if the `known` ones still hold."""
    import requests

    headers = {"User-Agent": USER_AGENT, "Accept-Encoding": "identity", **known}
    get, address = partial(requests.get, url, headers=headers, stream=True), public_url(url)

    def attempt() -> _Validators | None:
        timeout_s = bounded_wait_s(_TIMEOUT_S)
        with network_errors(url), get(proxies=proxy_exceptions(url), timeout=timeout_s) as response:
            require_success(response)
            if response.status_code == 304 and known:
                return None
            with target.open("wb") as file:
                file.writelines(read_limited(response))
        with target.open("rb") as file:
            head = file.read(64).lstrip().lower()
        if not head or head.startswith((b"<!doctype html", b"<html")):
            sent = "a web page" if head else "nothing"
            raise DownloadError(f"{address} sent {sent}. Give the address of the file itself.")
        names = {"If-None-Match": "ETag", "If-Modified-Since": "Last-Modified"}
        return {ask: response.headers[tag] for ask, tag in names.items() if tag in response.headers}

    _log.info("Downloading %s", address)
    with overpass_lock(url):
        return with_retries(attempt) if retry else attempt()


def with_retries(attempt: Callable[[], _T], progress: Callable[[], int] = lambda: 0) -> _T:
    """Call `attempt` until it succeeds or the retries run out. Any `progress` resets them."""
    reached, waits = progress(), iter(RETRY_WAITS_S)
    for tries in itertools.count(1):
        try:
            return attempt()
        except TransientError as error:
            if progress() > reached:
                reached, waits = progress(), iter(RETRY_WAITS_S)
            if (wait_s := next(waits, None)) is None:
                raise DownloadError(f"{error} Gave up after {tries} tries.") from None
            _pause(str(error), wait_s if error.wait_s is None else error.wait_s)
    raise AssertionError


@contextmanager
def overpass_lock(url: str) -> Iterator[None]:
    """Wait for a turn at an Overpass server. Any other server is asked at once.

    Overpass allows no parallel requests, and none during a pause that it has asked for. All of a
    user's processes share the lock and the pause, whatever their study.
    """
    if not is_overpass(url):
        yield
        return
    lock = _overpass_state_file(url, "lock")
    with file_lock(lock) as is_free:
        if not is_free:
            _log.info("Waiting for another download from %s", public_url(url))
    with file_lock(lock, wait_s=math.inf):
        left_s = 0.0
        with suppress(OSError, ValueError):
            left_s = float(_overpass_state_file(url, "pause").read_text("ascii")) - time.time()
        if left_s > 0:
            _pause(f"{public_url(url)} has refused an earlier request.", left_s)
        yield


def is_overpass(url: str) -> bool:
    """Return whether a URL is a query to an Overpass server."""
    return public_url(url).rstrip("/").endswith("/interpreter")


def require_success(response: "Response") -> None:
    """Raise an error unless a reply is a full answer, a redirection or `not modified`."""
    status = response.status_code
    message = f"{public_url(response.url)} answered {status} {response.reason}."
    wait_s = _retry_after_s(response.headers.get("Retry-After", ""))
    if status in (406, 429) and is_overpass(response.url):
        wait_s = max(wait_s or 0, _REFUSED_WAIT_S)
        with suppress(OSError):  # The next process keeps the pause too, if this one ends first.
            pause = _overpass_state_file(response.url, "pause")
            pause.write_text(str(time.time() + wait_s), "ascii")
        raise TransientError(message, wait_s)
    if status in _TRANSIENT_STATUSES:
        raise TransientError(message, wait_s)
    if status != 200 and status // 100 != 3:
        raise DownloadError(f"{message} Check the address.")


@contextmanager
def network_errors(url: str) -> Iterator[None]:
    """Turn the errors of `requests`, which may quote a URL's secrets, into `DownloadError`."""
    import requests
    from urllib3.exceptions import LocationValueError

    for part in ("connection", "connectionpool"):
        logging.getLogger(f"urllib3.{part}").addFilter(_drop_paths)
    address = public_url(url)
    try:
        yield
    except requests.exceptions.SSLError as error:
        reason = getattr(error.args[0], "reason", error) if error.args else error
        if "certificate" in str(reason).lower():
            raise DownloadError(f"{address} has no valid TLS certificate.") from None
        raise TransientError(f"The TLS connection to {address} broke off.", _BRIEF_WAIT_S) from None
    except requests.exceptions.ChunkedEncodingError:
        raise TransientError(f"The reply from {address} was cut off.", _BRIEF_WAIT_S) from None
    except (requests.ConnectionError, requests.Timeout):
        check_deadline()
        message = f"{address} cannot be reached, or stopped answering."
        raise TransientError(message, _BRIEF_WAIT_S) from None
    except (requests.RequestException, LocationValueError, UnicodeError) as error:
        raise DownloadError(f"{address} failed ({type(error).__name__}).") from None


def read_limited(response: "Response") -> Iterator[bytes]:
    """Yield a reply's body in chunks, and stop with an error once it is past the size limit."""
    most_gb, length = _size_limit_gb(), response.headers.get("Content-Length", "")
    size, promised = 0, int(length) if length.isdecimal() else 0
    for chunk in itertools.chain([b""], response.iter_content(1 << 20)):
        check_deadline()
        size += len(chunk)
        _log.debug("%.0f MB", size / 1e6, extra=progress(size, promised or None))
        if max(size, promised) > most_gb * 1e9:
            fix = f"Check the address, and any {_SIZE_VARIABLE} that is set."
            raise DownloadError(f"{public_url(response.url)} sends more than {most_gb:g} GB. {fix}")
        yield chunk


def bypass_proxy(host: str) -> None:
    """Make this process, and those that it starts, reach a host without any proxy."""
    proxies = urllib.request.getproxies()
    hosts = proxies.pop("no", "")
    if not proxies or {"*", host} & set(hosts.split(",")):
        return
    # Once any such variable is set, Python no longer asks the system for its proxies.
    os.environ.update({f"{scheme}_proxy": url for scheme, url in proxies.items()})
    os.environ["no_proxy"] = f"{hosts},{host}".lstrip(",")


def proxy_exceptions(*urls: str) -> dict[str, str]:
    """Return the `proxies` for `requests` that keep the system's proxy exceptions in force.

    Windows and macOS name proxies in their settings, which `bypass_proxy` hides from Python.
    """
    system: dict[str, str] = getattr(urllib.request, f"getproxies_{_SYSTEM}", dict)()
    if not (system and system.items() <= urllib.request.getproxies().items()):
        return {}
    is_direct = getattr(urllib.request, f"proxy_bypass_{_SYSTEM}")
    parts = (urlsplit(public_url(url)) for url in urls)
    return {f"{url.scheme}://{url.hostname}": "" for url in parts if is_direct(url.hostname or "")}


def _overpass_state_file(url: str, kind: str) -> Path:
    host = "".join(c if c.isalnum() else "-" for c in public_url(url).lower().split("/")[2])
    user = os.getuid() if hasattr(os, "getuid") else ""  # On Windows the folder is the user's own.
    return Path(tempfile.gettempdir(), f"hazplan-{user}-{host}.{kind}")


def _pause(reason: str, wait_s: float) -> None:
    if wait_s > _LONGEST_WAIT_S:
        raise DownloadError(f"{reason} It asks for a pause of {wait_s:,.0f} s.") from None
    _log.warning("%s Trying again in %.0f s.", reason, wait_s)
    time.sleep(bounded_wait_s(wait_s))
    check_deadline()


def _size_limit_gb() -> float:
    text = os.environ.get(_SIZE_VARIABLE) or _MAX_GB
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise InputError([Problem(_SIZE_VARIABLE, f"It is '{text}'.", "Give a number above 0.")])


def _drop_paths(record: logging.LogRecord) -> bool:
    """Remove paths and queries from a log record of urllib3, since they may hold secrets."""
    record.msg, record.args = re.sub(r"(?<![:/])(?<!HTTP)/\S+", "/", record.getMessage()), ()
    return True


def _retry_after_s(text: str) -> float | None:
    """Parse a `Retry-After` header, which is a number of seconds or a date."""
    if text.strip().isdecimal():
        return float(text)
    try:
        return max((parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds(), 0)
    except (TypeError, ValueError):
        return None


def _new_record(sha256: str, date: datetime, validators: _Validators) -> _Record:
    return {"sha256": sha256, "date": date.isoformat(), "validators": validators}


def _keep_only(request_dir: Path, *records: _Record) -> None:
    kept = {record["sha256"][:16] for record in records}
    for version in request_dir.iterdir():
        if re.fullmatch("[0-9a-f]{16}", version.name) and version.name not in kept:
            shutil.rmtree(version, ignore_errors=True)


def _current_record(request_dir: Path) -> _Record:
    record: _Record = json.loads((request_dir / _CURRENT).read_text(encoding="utf-8"))
    return record


def _intact_record(request_dir: Path, file_name: str) -> _Record | None:
    with suppress(OSError, ValueError, KeyError):
        record = _current_record(request_dir)
        return record if _is_intact(request_dir, record["sha256"], file_name) else None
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
            validators = fetch(draft, known["validators"] if known else None)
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
    return _new_record(sha256, datetime.now(UTC), validators or {})
