"""A proxy carries the downloads, and never the calls to Prefect on this machine."""

import os
import subprocess
import sys

import pytest

from tests.geodata.loopback import Reply, serving
from tests.studies import ROOT

# As on macOS and Windows: the system's settings count unless the environment names any proxy.
SYSTEM = """
import os, urllib.request as u
system = lambda: {"http": os.environ["SYSTEM"]} if "SYSTEM" in os.environ else {}
bypass = lambda host: host == os.environ.get("DIRECT")
u.getproxies_macosx_sysconf = u.getproxies_registry = system
u.proxy_bypass_macosx_sysconf = u.proxy_bypass_registry = bypass
u.getproxies = lambda: u.getproxies_environment() or system()
u.proxy_bypass = lambda h: u.proxy_bypass_environment(h) if u.getproxies_environment() else bypass(h)
"""
DOWNLOAD = """
import pathlib, sys
from geodata.inputs.downloads import download
download(sys.argv[1], pathlib.Path("file"), {})
"""
FLOW = f"""
import subprocess, sys
from flows.orchestration import prefect_session
with prefect_session.server_for_flow():
    subprocess.run([sys.executable, "-c", {DOWNLOAD!r}, sys.argv[1]], check=True)
"""


@pytest.mark.parametrize(
    ("variable", "direct", "own_server"),
    [
        ("SYSTEM", "", False),
        ("SYSTEM", "localhost", False),
        pytest.param("SYSTEM", "", True, marks=pytest.mark.slow),
        pytest.param("HTTP_PROXY", "", True, marks=pytest.mark.slow),
    ],
)
def test_only_downloads_go_through_a_proxy(tmp_path, variable, direct, own_server):
    (tmp_path / "sitecustomize.py").write_text(SYSTEM)
    env = {k: v for k, v in os.environ.items() if "PROXY" not in k.upper() and "PREFECT" not in k}
    env |= {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}", "PREFECT_HOME": str(tmp_path)}
    with serving() as proxy, serving() as server:
        proxy.replies["/file"] = [Reply(b"by proxy")]
        server.replies = {"/file": [Reply(b"direct")], "/api/admin/version": [Reply(b'"3.9.0"')]}
        env |= {variable: proxy.url, "DIRECT": direct}
        if not own_server:
            env["PREFECT_API_URL"] = f"{server.url}/api"
        url = server.url.replace("127.0.0.1", "localhost") + "/file"
        subprocess.run([sys.executable, "-c", FLOW, url], cwd=tmp_path, env=env, check=True)
    assert (tmp_path / "file").read_text() == ("direct" if direct else "by proxy")
    assert [request.path for request in proxy.requests] == ([] if direct else [url])
