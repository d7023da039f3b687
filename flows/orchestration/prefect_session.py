"""Connect flows to a Prefect server, and keep credentials out of what is logged or sent to it.

The server is the user's if one is configured, and otherwise a local one that hazplan starts.
"""

import logging
import os
import re
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import prefect.settings
from prefect import get_client
from prefect.context import FlowRunContext
from prefect.events.worker import EventsWorker
from prefect.exceptions import PrefectHTTPStatusError
from prefect.logging.handlers import APILogWorker
from prefect.settings import get_current_settings, temporary_settings

from flows.orchestration import local_server
from flows.orchestration.local_server import HOST, LocalServer, temporary_server
from geodata.errors import HazplanError, InputError
from geodata.inputs import downloads
from geodata.inputs.url_redaction import redact

_log = logging.getLogger("hazplan")
_ANSWER_TIMEOUT_S = 10
_FLUSH_TIMEOUT_S = 10


@contextmanager
def server_for_flow() -> Iterator[None]:
    """Connect to the user's server or the temporary one, and flush the logs afterwards."""
    if FlowRunContext.get():
        yield
        return
    url, login = get_current_settings().api.url, None
    if not url:
        if not (server := temporary_server()).alive:
            server.settings = _server_settings()
            server.launch()
        server.wait()
        url, login = _api_url(server), server.login
    with _connected_to(url, login):
        try:
            yield
        finally:
            EventsWorker.drain_all(timeout=_FLUSH_TIMEOUT_S)
            APILogWorker.drain_all(timeout=_FLUSH_TIMEOUT_S)


@contextmanager
def server_for_schedules() -> Iterator[LocalServer | None]:
    """Connect to the user's server, or else yield a lasting one that is stopped afterwards."""
    settings = get_current_settings()
    if settings.api.url:
        with _connected_to(settings.api.url), _without_api_environment():
            yield None
        return
    chosen = settings.server.api.auth_string
    login = chosen.get_secret_value() if chosen else None
    server = LocalServer(_server_settings(), settings.server.api.port, lasting=True, login=login)
    with ExitStack() as stack:
        stack.callback(server.stop)
        server.start()
        if not login:
            file = stack.enter_context(server.publishing_login(settings.home))
            _log.info("The login for Prefect's dashboard and command is in %s", file)
        with _connected_to(_api_url(server), server.login), _without_api_environment():
            yield server


def server_fault() -> str | None:
    """Return a message if the server cannot be used just now, or None if it answers."""
    where = f"The Prefect server at {redact(str(get_current_settings().api.url))}"
    try:
        with (
            temporary_settings({prefect.settings.PREFECT_CLIENT_MAX_RETRIES: 0}),
            get_client({"timeout": _ANSWER_TIMEOUT_S}, sync_client=True) as client,
        ):
            client.api_version()
    except PrefectHTTPStatusError as error:
        if (status := error.response.status_code) in (401, 403):
            return f"{where} refuses the credentials. Set PREFECT_API_AUTH_STRING to user:password."
        return f"{where} answered {status}. Check PREFECT_API_URL, which should end in /api."
    except Exception:  # noqa: BLE001 - Prefect passes on whatever its HTTP library raises.
        return f"{where} cannot be reached. Start it, or correct or unset PREFECT_API_URL."
    return None


def split_credentials(url: str) -> tuple[str, str | None]:
    """Return a URL without its `user:password`, and that part, which may be None."""
    match = re.fullmatch(r"(\w+://)(.*)@(.*)", url)
    return (match[1] + match[3], unquote(match[2])) if match else (url, None)


@contextmanager
def scrubbed_errors() -> Iterator[None]:
    """Restate an error whose message, or whose causes' messages, would give a secret away."""
    try:
        yield
    except Exception as error:
        text = "".join(traceback.format_exception(error, limit=0))
        if redact(text) == text:
            raise
        if isinstance(error, InputError):
            raise InputError(
                replace(p, file=redact(p.file), message=redact(p.message), fix=redact(p.fix))
                for p in error.problems
            ) from None
        if isinstance(error, HazplanError):
            error.args = tuple(redact(arg) if isinstance(arg, str) else arg for arg in error.args)
            raise error from None
        raise HazplanError(redact(f"{type(error).__name__}: {error}")) from None


@contextmanager
def _connected_to(url: str, login: str | None = None) -> Iterator[None]:
    """Point Prefect at a server, and check that it answers.

    Prefect quotes its URL in logs and errors, so any credentials are moved to their own setting.
    """
    url, credentials = split_credentials(url)
    credentials, settings = login or credentials, get_current_settings()
    # A proxy would look for this machine's server on its own.
    if local := re.match(r"\w+://(127\.0\.0\.1|localhost)(?::(\d+))?(/|$)", url):
        downloads.bypass_proxy(local[1])
        if local[2] and not (credentials or settings.api.auth_string):
            credentials = local_server.published_login(settings.home, int(local[2]))
    updates: dict[Any, Any] = {prefect.settings.PREFECT_API_URL: url}
    if credentials:
        updates[prefect.settings.PREFECT_API_AUTH_STRING] = credentials
    with temporary_settings(updates):
        if fault := server_fault():
            raise HazplanError(fault)
        yield


@contextmanager
def _without_api_environment() -> Iterator[None]:
    """Hide the API variables, which would override the settings in Prefect's child processes."""
    names = os.environ.keys() & {"PREFECT_API_URL", "PREFECT_API_AUTH_STRING"}
    given = {name: os.environ.pop(name) for name in names}
    try:
        yield
    finally:
        os.environ.update(given)


def _server_settings() -> dict[str, str]:
    downloads.bypass_proxy(HOST)
    settings = get_current_settings()
    variables = settings.to_environment_variables(exclude_unset=True)
    # By default the dashboard is unpacked into Prefect's own package, which may be read-only.
    variables.setdefault("PREFECT_SERVER_UI_STATIC_DIRECTORY", str(settings.home / "dashboard"))
    return variables


def _api_url(server: LocalServer) -> str:
    return server.url + (get_current_settings().server.api.base_path or "/api")
