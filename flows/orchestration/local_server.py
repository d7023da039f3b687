"""Run a private Prefect server on this computer, in a process that ends with its parent.

Any user of the computer can connect to it, so each server gets a new password. That of `serve` is
kept in a file that only its owner can read.
"""

import atexit
import base64
import os
import re
import secrets
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext, suppress
from functools import cache
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from geodata.deadline import bounded_wait_s
from geodata.errors import HazplanError
from geodata.inputs import downloads
from geodata.inputs.temp_files import scratch_folder
from geodata.inputs.url_redaction import redact

HOST = "127.0.0.1"
_READY = "Listening on port "
_START_TIMEOUT_S = 300
_STOP_TIMEOUT_S = 15


class LocalServer:
    """A Prefect server in a child process, which listens on the loopback address.

    Args:
        settings: Environment variables with Prefect's settings.
        port: The port to listen on. Another is chosen if this one is taken.
        lasting: Whether the server also runs schedules and a dashboard, as `serve` needs.
        login: The `user:password` that it requires. By default a random one is made.
    """

    def __init__(
        self, settings: Mapping[str, str], port: int, *, lasting: bool, login: str | None = None
    ) -> None:
        self.settings, self.port, self._lasting = settings, port, lasting
        self.login = login or f"hazplan:{secrets.token_urlsafe(24)}"
        self._process: subprocess.Popen[str] | None = None
        self._ready = threading.Event()
        self._fault = "it ended without a message"

    @property
    def url(self) -> str:
        return f"http://{HOST}:{self.port}"

    @property
    def alive(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        """Start or restart the server, and wait until it answers."""
        self.launch()
        self.wait()

    def launch(self) -> None:
        """Start the server's process without waiting for it."""
        self.stop()
        self._ready.clear()
        path = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
        arguments = [str(self.port), "lasting" if self._lasting else "temporary"]
        overrides = {
            "PYTHONPATH": os.pathsep.join(filter(None, path)),
            # Other users can read a process's arguments, but not its environment.
            "PREFECT_SERVER_API_AUTH_STRING": self.login,
        }
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**os.environ, **self.settings, **overrides},
            text=True,
            errors="replace",
            # It must not get Ctrl-C, so that an interrupted flow can still record its end.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._listener = threading.Thread(target=self._listen, args=(self._process,), daemon=True)
        self._listener.start()

    def wait(self) -> None:
        """Wait until the server answers, or raise a `HazplanError` that says why it does not."""
        listener, give_up = self._listener, time.monotonic() + _START_TIMEOUT_S
        while not self._ready.wait(bounded_wait_s(0.1)):
            has_ended = not listener.is_alive()
            if has_ended or time.monotonic() > give_up:
                reason = self._fault if has_ended else f"no answer in {_START_TIMEOUT_S} s"
                self.stop()
                raise HazplanError(
                    f"Prefect's server did not start ({reason}). Check that PREFECT_HOME can be "
                    "written, and any database that Prefect's settings name."
                )

    def stop(self) -> None:
        """Stop the server if it is running."""
        process, self._process = self._process, None
        if process is None:
            return
        assert process.stdin is not None
        process.stdin.close()
        try:
            # A server that is still starting is left to finish its database, and then ends.
            process.wait(_STOP_TIMEOUT_S if self._ready.is_set() else 0)
        except subprocess.TimeoutExpired:
            if self._ready.is_set():
                process.kill()
                process.wait()

    @contextmanager
    def publishing_login(self, home: Path) -> Iterator[Path]:
        """Keep the login in a private file in Prefect's `home`, and yield that file."""
        file = _login_file(home, self.port)
        with scratch_folder(home) as scratch:
            draft = scratch / file.name
            draft.touch(0o600, exist_ok=False)
            draft.write_text(self.login, "ascii")
            draft.replace(file)
        try:
            yield file
        finally:
            file.unlink(missing_ok=True)

    def _listen(self, process: "subprocess.Popen[str]") -> None:
        assert process.stdout is not None
        with process.stdout as lines:
            for line in lines:
                if line.startswith(_READY):
                    self.port = int(line.removeprefix(_READY))
                    self._ready.set()
                elif re.match(r"[\w.]+(Error|Exception)\b", line):
                    self._fault = redact(line.strip())


def published_login(home: Path, port: int) -> str | None:
    """Return the login of this user's `hazplan serve` on a port, or None if there is none."""
    with suppress(OSError, ValueError):
        return _login_file(home, port).read_text("ascii")
    return None


@cache
def temporary_server() -> LocalServer:
    """Return the server that all flows of this process share, since starting one is slow."""
    server = LocalServer({}, 0, lasting=False)
    atexit.register(server.stop)
    return server


def launch_ahead() -> None:
    """Start the temporary server before Prefect is loaded here, unless another may be meant."""
    if "prefect" not in sys.modules and not os.environ.get("PREFECT_API_URL"):
        downloads.bypass_proxy(HOST)
        temporary_server().launch()


def _login_file(home: Path, port: int) -> Path:
    return home / f"hazplan-login-{port}"


def _warm_up(port: int, base_path: str) -> None:
    """Make the first request, which is slow, while the parent is still busy with other work."""
    with suppress(OSError, HTTPException), closing(HTTPConnection(HOST, port)) as connection:
        login = base64.b64encode(os.environ.get("PREFECT_SERVER_API_AUTH_STRING", "").encode())
        headers = {"Authorization": b"Basic " + login}
        connection.request("GET", f"{base_path}/admin/version", headers=headers)
        connection.getresponse()


def _main(port: int, lasting: bool) -> None:
    # systemd signals every process of a service, and the parent needs this one to record its end.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os.umask(0o077)  # Its database holds the logs and the summaries of the plans.
    # On Windows, loading a library can hang while another thread waits on standard input.
    from_parent = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    try:
        listener = socket.create_server((HOST, port))
    except OSError:
        listener = socket.create_server((HOST, 0))
    # asyncio leaves this to the maker of a socket. Without it, each reply's body waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    port = listener.getsockname()[1]
    os.environ.update(
        PREFECT_SERVER_API_HOST=HOST,
        PREFECT_SERVER_API_PORT=str(port),
        PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="ERROR",
        PREFECT_LOGGING_COLORS="false",
        # By default, any web page that the user visits may call the server.
        PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS=f"http://{HOST}:{port},http://localhost:{port}",
    )
    if not lasting:
        # No flow uses a block, and listing their types loads every integration that is installed.
        os.environ.update(
            PREFECT_SERVER_REGISTER_BLOCKS_ON_START="false",
            PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION="false",
        )
    import uvicorn
    from prefect.settings import get_current_settings

    if not lasting and get_current_settings().api.url:  # A profile names the user's own server.
        return
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not lasting, final=True)
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on"))
    server.capture_signals = nullcontext  # type: ignore[method-assign,assignment]

    def follow_parent() -> None:
        while not server.started:
            time.sleep(0.02)
        try:
            _warm_up(port, get_current_settings().server.api.base_path or "/api")
            os.write(1, f"\n{_READY}{port}\n".encode())
            os.read(from_parent, 1)
        finally:
            server.should_exit = True
            time.sleep(_STOP_TIMEOUT_S)
            os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    server.run(sockets=[listener])


if __name__ == "__main__":
    _main(int(sys.argv[1]), sys.argv[2] == "lasting")
