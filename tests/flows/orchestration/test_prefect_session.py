import traceback

import pytest

from flows.orchestration.prefect_session import scrubbed_errors, split_credentials
from geodata.errors import DownloadError, HazplanError, InputError, Problem
from geodata.inputs.url_redaction import redact


@pytest.mark.parametrize(
    ("text", "public"),
    [
        ("https://me:pw@host/a.pbf?key=pw failed.", "https://host/a.pbf failed."),
        ("See 'https://host/a.csv?token=pw'.", "See 'https://host/a.csv'."),
        ("https://host/api?to=me@pw.example", "https://host/api"),
        ("postgresql+asyncpg://me:p/w@x@db:5432/prefect", "postgresql+asyncpg://db:5432/prefect"),
        ("http://me:p?w#@host/api", "http://host/api"),
        ("tcp://a:1@one and tcp://b:2@two", "tcp://one and tcp://two"),
        ("Is https://host/api right? Ask me@host.", "Is https://host/api right? Ask me@host."),
    ],
)
def test_urls_lose_their_user_password_and_query(text, public):
    assert redact(text) == public


def test_a_login_is_taken_from_its_url_unescaped():
    assert split_credentials("http://me:p%40w@host/api") == ("http://host/api", "me:p@w")
    assert split_credentials("http://host/api") == ("http://host/api", None)


def caused(error, cause):
    error.__cause__ = cause
    return error


@pytest.mark.parametrize(
    ("error", "kind"),
    [
        (DownloadError("https://me:s3cret@host is busy"), DownloadError),
        (InputError([Problem("study.toml", "'ftp://me:s3cret@host' is wrong.")]), InputError),
        (KeyError("https://host/a?key=s3cret"), HazplanError),
        (caused(DownloadError("The host failed."), OSError("http://s3cret@host")), DownloadError),
    ],
)
def test_an_error_keeps_its_kind_and_loses_its_secret(error, kind):
    with pytest.raises(kind, match="host") as caught, scrubbed_errors():
        raise error
    assert "s3cret" not in "".join(traceback.format_exception(caught.value))
