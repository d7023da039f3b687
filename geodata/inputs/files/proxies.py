"""Proxies, which Windows and macOS name in their settings and other systems in the environment."""

import os
import urllib.request
from urllib.parse import urlsplit

from geodata.inputs.files.urls import public

_SYSTEM = "registry" if os.name == "nt" else "macosx_sysconf"


def exempt(host: str) -> None:
    """Have this process, and those that it starts, reach a host without any proxy."""
    proxies = urllib.request.getproxies()
    hosts = proxies.pop("no", "")
    if not proxies or {"*", host} & set(hosts.split(",")):
        return
    # Once any such variable is set, Python no longer asks the system for its proxies.
    os.environ.update({f"{scheme}_proxy": url for scheme, url in proxies.items()})
    os.environ["no_proxy"] = f"{hosts},{host}".lstrip(",")


def exceptions_for(*urls: str) -> dict[str, str]:
    """The `proxies` for `requests` that keep the system's exceptions in force after `exempt`."""
    system: dict[str, str] = getattr(urllib.request, f"getproxies_{_SYSTEM}", dict)()
    if not (system and system.items() <= urllib.request.getproxies().items()):
        return {}
    is_direct = getattr(urllib.request, f"proxy_bypass_{_SYSTEM}")
    parts = (urlsplit(public(url)) for url in urls)
    return {f"{url.scheme}://{url.hostname}": "" for url in parts if is_direct(url.hostname or "")}
