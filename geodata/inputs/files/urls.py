"""URLs in the form that may be shown and stored: without anything that could be a secret."""

import re

_SCHEME = r"[a-z][a-z0-9+.-]*://"
# With a password that holds a bare / ? or #, what follows the scheme is no host and port.
_SOUND_HOST = re.compile(r"([^/?#]*@)?(\[[^\]]*\]|[^/?#:@]*)(:\d+)?([/?#]|$)")


def is_url(location: str) -> bool:
    """Whether a source is on the web."""
    return re.match("https?://", location, re.IGNORECASE) is not None


def public(url: str) -> str:
    """A URL without its user, password and query, any of which may be a secret."""
    scheme, mark, rest = url.partition("://")
    if not _SOUND_HOST.match(rest):
        rest = rest.rpartition("@")[2]
    return re.sub("(?<=://)[^/]*@", "", re.split("[?#]", scheme + mark + rest)[0], count=1)


def _without_passwords(text: str) -> str:
    """Prose, such as a credit, with the public form of any URL in it that has a user or a query."""

    def mended(url: re.Match[str]) -> str:
        return public(url[0]) if "@" in url[0] or "?" in url[0] else url[0]

    return re.sub(rf"{_SCHEME}\S*[^\s).,;]", mended, text, flags=re.IGNORECASE)


def without_credentials(value: object) -> object:
    """Settings, as JSON holds them, with every URL in its public form."""
    if isinstance(value, dict):
        return {key: without_credentials(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(without_credentials, value))
    if not isinstance(value, str):
        return value
    return public(value) if is_url(value) else _without_passwords(value)
