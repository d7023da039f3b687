"""Download files over HTTP, with retries, size limits, proxies and Overpass's usage rules."""

import itertools
import logging
import math
import os
import re
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar
from urllib.parse import urlsplit

from geodata.deadline import bounded_wait_s, check_deadline
from geodata.errors import HazplanError, InputError, Problem
from geodata.inputs import limits
from geodata.inputs.temp_files import file_lock
from geodata.inputs.urls import public_url
from geodata.progress import progress

if TYPE_CHECKING:
    from requests import Response


_SYSTEM = "registry" if os.name == "nt" else "macosx_sysconf"

USER_AGENT = "hazplan (hazardous-waste network planner)"
RETRY_WAITS_S = (2.0, 8.0, 30.0, 60.0)

_log = logging.getLogger("hazplan")
# A broken connection is no request to back off, and a user who is offline should learn it soon.
_BRIEF_WAIT_S = 1
_REFUSED_WAIT_S = 30  # What Overpass asks for after a 429 or a 406.
_LONGEST_WAIT_S = 300
_TIMEOUT_S = 60
_TRANSIENT_STATUSES = {408, 429, 500, 502, 503, 504}
_SIZE_VARIABLE = "HAZPLAN_MAX_DOWNLOAD_GB"
_MAX_GB = limits.RASTER_BYTES.most / limits.GB  # No larger file would be read.
_Result = TypeVar("_Result")


class DownloadError(HazplanError):
    """A failure of an outside service, or an incomplete reply from it."""


class TransientError(DownloadError):
    """A failure that is worth a retry after `wait_s`, or else after a pause that grows."""

    def __init__(self, message: str, wait_s: float | None = None) -> None:
        super().__init__(message)
        self.wait_s = wait_s


def download(
    url: str, target: Path, validators: Mapping[str, str], *, retry: bool = True
) -> dict[str, str] | None:
    """Save a URL. Return the headers that revalidate it, or None if `validators` still hold."""
    import requests

    def attempt() -> dict[str, str] | None:
        headers = {"User-Agent": USER_AGENT, "Accept-Encoding": "identity", **validators}
        with (
            network_errors(url),
            requests.get(
                url,
                headers=headers,
                proxies=proxy_exceptions(url),
                stream=True,
                timeout=bounded_wait_s(_TIMEOUT_S),
            ) as response,
        ):
            require_success(response)
            if response.status_code == 304 and validators:
                return None
            with target.open("wb") as file:
                file.writelines(read_limited(response))
        with target.open("rb") as file:
            head = file.read(64).lstrip().lower()
        if not head or head.startswith((b"<!doctype html", b"<html")):
            sent = "a web page" if head else "nothing"
            raise DownloadError(
                f"{public_url(url)} sent {sent}. Give the address of the file itself."
            )
        names = {"If-None-Match": "ETag", "If-Modified-Since": "Last-Modified"}
        return {ask: response.headers[tag] for ask, tag in names.items() if tag in response.headers}

    _log.info("Downloading %s", public_url(url))
    with overpass_lock(url):
        return with_retries(attempt) if retry else attempt()


def with_retries(
    attempt: Callable[[], _Result], progress: Callable[[], int] = lambda: 0
) -> _Result:
    """Call `attempt` until it succeeds or the retries run out. Any `progress` resets them."""
    reached, waits = progress(), iter(RETRY_WAITS_S)
    for tries in itertools.count(1):
        try:
            return attempt()
        except TransientError as error:
            if progress() > reached:
                reached, waits = progress(), iter(RETRY_WAITS_S)
            wait_s = next(waits, None)
            if wait_s is None:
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
            _overpass_state_file(response.url, "pause").write_text(
                str(time.time() + wait_s), "ascii"
            )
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

    try:
        yield
    except requests.exceptions.SSLError as error:
        if _is_about_a_certificate(error):
            raise DownloadError(f"{public_url(url)} has no valid TLS certificate.") from None
        message = f"The TLS connection to {public_url(url)} broke off."
        raise TransientError(message, _BRIEF_WAIT_S) from None
    except requests.exceptions.ChunkedEncodingError:
        raise TransientError(
            f"The reply from {public_url(url)} was cut off.", _BRIEF_WAIT_S
        ) from None
    except (requests.ConnectionError, requests.Timeout):
        check_deadline()
        message = f"{public_url(url)} cannot be reached, or stopped answering."
        raise TransientError(message, _BRIEF_WAIT_S) from None
    except (requests.RequestException, LocationValueError, UnicodeError) as error:
        raise DownloadError(f"{public_url(url)} failed ({type(error).__name__}).") from None


def read_limited(response: "Response") -> Iterator[bytes]:
    """Yield a reply's body in chunks, and stop with an error once it is past the size limit."""
    most_gb, length = _size_limit_gb(), response.headers.get("Content-Length", "")
    size, promised = 0, int(length) if length.isdecimal() else 0
    for chunk in itertools.chain([b""], response.iter_content(1 << 20)):
        check_deadline()
        size += len(chunk)
        _log.debug("%.0f MB", size / 1e6, extra=progress(size, promised or None))
        if max(size, promised) > most_gb * 1e9:
            raise DownloadError(
                f"{public_url(response.url)} sends more than {most_gb:g} GB. "
                f"Check the address, and any {_SIZE_VARIABLE} that is set."
            )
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


def _is_about_a_certificate(error: Exception) -> bool:
    """Return whether a TLS error is due to a certificate, judging by its inner reason."""
    reason = getattr(error.args[0], "reason", error) if error.args else error
    return "certificate" in str(reason).lower()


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
