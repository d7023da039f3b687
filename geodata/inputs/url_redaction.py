"""Remove passwords, tokens and other secrets from URLs before they are shown or stored."""

import hashlib
import re
from pathlib import PureWindowsPath
from urllib.parse import unquote

_SCHEME = r"[a-z][a-z0-9+.-]*://"
# With a password that holds a bare / ? or #, what follows the scheme is no host and port.
_VALID_HOST = re.compile(r"([^/?#]*@)?(\[[^\]]*\]|[^/?#:@]*)(:\d+)?([/?#]|$)")
# Up to the last @, since a password may hold a slash or an @ that was never escaped.
_USER = re.compile(r"(?<=://)([^\s?]*|[^\s/]*)@")
_QUERY = re.compile(r"(://[^\s?]*)\?\S*[^\s'\").,]")
_LINK = re.compile(rf"{_SCHEME}\S*[^\s).,;]", re.IGNORECASE)
WEB_ADDRESS = re.compile(r"https?://\S*[^\s'\"`*|)\]>.,;:]", re.IGNORECASE)

_SUFFIX = (
    r"[a-z][a-z0-9]{1,3}|geojson(l|s|seq)?|(nd|topo)json|jsonl|(geo)?parquet|arrow|feather"
    r"|graphml|sqlite3?|grib2"
)
_FILE_NAME = re.compile(rf"(?P<stem>.+?)(?P<suffixes>(\.({_SUFFIX}))+)", re.IGNORECASE)
# Services end their addresses in these words, where a file server has the name of a file.
_ENDPOINTS = {
    *("api", "content", "csv", "data", "download", "export", "geojson", "interpreter", "items"),
    *("json", "ows", "query", "search", "status", "wfs"),
}
_HIDDEN = re.compile("hidden-[0-9a-f]{8}")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_WORD = re.compile("[A-Za-z0-9]+")
_SYLLABLE = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_PLAIN_WORD = re.compile(r"[A-Z]?[a-z]{2,15}\d?|\d{4}")


def is_url(location: str) -> bool:
    """Return whether a source's location is an HTTP or HTTPS address."""
    return re.match("https?://", location, re.IGNORECASE) is not None


def public_url(url: str) -> str:
    """Return a URL for logs and the warehouse, as `https://host/hidden-5d41402a/roads.pbf`.

    The user, the password and the query are left out. Any folder may be a secret too, so a short
    hash of the path stands for the folders, and keeps two paths on one host apart. The public form
    of a public form is itself, so what was stored can always be compared with what is asked now.
    """
    origin, path = _origin_and_path(url)
    name = _name_in(path)
    folders = path.removesuffix("/").removesuffix(name).removesuffix("/")
    if not folders or _HIDDEN.fullmatch(folders.removeprefix("/")):
        return origin + path
    digest = hashlib.sha256(path.encode(errors="replace")).hexdigest()[:8]
    return f"{origin}/hidden-{digest}/{name}".removesuffix("/")


def publishable_name(location: str) -> str:
    """Return only the file name of a path or a URL, for use in a report or an export.

    A URL that ends in no name, or in one that looks like a key, is called `download`.
    """
    if re.match(_SCHEME, location, re.IGNORECASE):
        return unquote(_name_in(_origin_and_path(location)[1])) or "download"
    return PureWindowsPath(location).name or location  # This kind of path knows both separators.


def redact(text: str, *, keep_links: bool = False) -> str:
    """Remove the secrets from every URL in some text, such as a message or a log line.

    With `keep_links`, which is for text that was written for the public, a link keeps its folders
    unless they look like a key. That result is stored and hashed, so it must not change.
    """
    if keep_links:
        return _LINK.sub(_safe_link, text)
    text = _QUERY.sub(r"\1", _USER.sub("", text))
    return WEB_ADDRESS.sub(lambda url: public_url(url[0]), text)


def redact_settings(value: object, key: str = "") -> object:
    """Redact each string in JSON-like settings. `key` is the name of the value.

    The URL of a source becomes its `public_url`. A credit, a basis and other text keep their links.
    """
    if isinstance(value, dict):
        return {name: redact_settings(item, name) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(redact_settings(item, key) for item in value)
    if not isinstance(value, str):
        return value
    is_source = is_url(value) and not key.endswith(("credit", "basis"))
    return public_url(value) if is_source else redact(value, keep_links=True)


def _safe_link(url: re.Match[str]) -> str:
    origin, path = _origin_and_path(url[0])
    if _looks_like_a_key(_HIDDEN.sub("", path)):
        return public_url(url[0])
    return origin + path if "@" in url[0] or "?" in url[0] else url[0]


def _origin_and_path(url: str) -> tuple[str, str]:
    """Split a URL into its scheme, host and port, and its path. Drop everything else."""
    scheme, mark, rest = url.partition("://")
    if not _VALID_HOST.match(rest):
        rest = rest.rpartition("@")[2]
    host, slash, path = re.split("[?#]", rest)[0].partition("/")
    return scheme + mark + host.rpartition("@")[2], slash + path


def _name_in(path: str) -> str:
    """Return the last part of a path if it names a file or a service, and else a blank."""
    name = path.removesuffix("/").rpartition("/")[2].partition(";")[0]
    if name.lower() in _ENDPOINTS:
        return name
    if not (parts := _FILE_NAME.fullmatch(name)):
        return ""
    if not _looks_like_a_key(stem := unquote(parts["stem"])):
        return name
    # The plain words stay, since they may tell a raster's unit.
    words = filter(_PLAIN_WORD.fullmatch, _WORD.findall(_UUID.sub("", stem)))
    return ("_".join(words) or "download") + parts["suffixes"]


def _looks_like_a_key(text: str) -> bool:
    """Return whether text holds a run of letters and digits that looks like an access key."""
    return bool(_UUID.search(text)) or any(map(_is_random, _WORD.findall(text)))


def _is_random(word: str) -> bool:
    """Return whether a word lacks the syllables that a name such as `PopPerKm2` falls into."""
    syllables = _SYLLABLE.findall(word)
    lengths = [len(syllable) for syllable in syllables]
    numbers = sum(syllable.isdigit() for syllable in syllables)
    return (
        lengths.count(1) >= 3
        or lengths.count(1) + lengths.count(2) >= 4
        or (len(word) >= 10 and numbers >= 2)
        or (len(word) >= 16 and max(lengths) >= (16 if word.isdigit() else 24))
    )
