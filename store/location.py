"""Where a store is, and how to print that without its password."""

import os
import re
from pathlib import Path

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from ..errors import StoreError

_SCHEME = re.compile(r"([A-Za-z][\w+]+)://")
_USER_AND_PASSWORD = re.compile(r"(://[^:/\s]*:)\S*@")
_SECRET_SETTING = re.compile(
    r"""((?:password|passwd|pwd|secret|token|_key|\bsig)\s*=\s*)('[^']*'|"[^"]*"|[^&\s]+)""", re.I
)
_EXPECTED = "Give the path of a SQLite file, or a URL such as postgresql://user@host:5432/database"


def mask(text_or_url: object) -> str:
    """The text with the passwords in its URLs and connection settings replaced by ***."""
    text = _SECRET_SETTING.sub(r"\1***", str(text_or_url))
    if _SCHEME.match(text):  # a URL by itself, so a space may be part of its password
        text = re.sub(r"^([^:]*://[^:/\s]*:).*@", r"\1***@", text)
    return _USER_AND_PASSWORD.sub(r"\1***@", text)


def is_shared(location: str | Path | None) -> bool:
    """Whether the store is on a database server, where other machines can reach it."""
    return location is not None and isinstance(parse(location), URL)


def parse(location: str | Path) -> Path | URL:
    """The SQLite file or the PostgreSQL database that a user means."""
    text = str(location)
    scheme = _SCHEME.match(text.strip())
    if scheme is None:
        return _file(text)
    database = scheme[1].lower().partition("+")[0]
    if database not in ("sqlite", "postgres", "postgresql"):
        raise StoreError(f"A store cannot be kept at a {scheme[0]} URL. {_EXPECTED}.")
    url = _url(text.strip())
    # Messages leave out a URL that cannot be read: nobody can tell which part is its password.
    if url is None or (database != "sqlite" and _password_is_ambiguous(text, url)):
        raise StoreError(
            f"The store's URL cannot be read. {_EXPECTED}. In a password, write @ as %40 "
            "and ? as %3F."
        )
    if database != "sqlite":
        return url.set(drivername="postgresql+psycopg")
    if url.host or url.query:
        raise StoreError(
            "A SQLite URL takes no host and no options. Write sqlite:///relative/store.db, "
            "sqlite:////absolute/store.db or just the path."
        )
    return _file(url.database or "")


def _url(text: str) -> URL | None:
    try:
        return make_url(text)
    except (ArgumentError, ValueError):
        return None


def _password_is_ambiguous(text: str, url: URL) -> bool:
    if url.password is None:
        return "@" in (url.host or "")
    after_user = text.split(":", 2)[2]
    return after_user.count("@") > 1 or bool(re.search(r"\?\w+=.*@", after_user))


def _file(text: str) -> Path:
    if text.strip() in ("", ":memory:") or "\0" in text:
        raise StoreError(f"The store's location names no file. {_EXPECTED}.")
    if re.search(r"://|postgres[\w+]*:|\b(password|dbname)\s*=", text, re.I):
        raise StoreError(f"The store's location is neither a path nor a URL. {_EXPECTED}.")
    return Path(os.path.realpath(os.path.expanduser(text)))
