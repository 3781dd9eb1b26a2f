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
_HOST_LIST = re.compile(
    r"(postgres[\w+]*://(?:[^@]*@)?)([^/?@]*,[^/?@]*)((?:[/?].*)?)", re.I | re.S
)
_HOST = re.compile(r"(?:\[([^\]]+)\]|([^:\[\]]+))(?::(\d+))?")
_EXPECTED = "Give the path of a SQLite file, or a URL such as postgresql://user@host:5432/database"


def mask(text_or_url: object) -> str:
    """The text with the passwords in its URLs and connection settings replaced by ***."""
    text = _SECRET_SETTING.sub(r"\1***", str(text_or_url))
    if _SCHEME.match(text):  # the whole text is a URL, so its password may hold a space
        text = re.sub(r"^([^:]*://[^:/\s]*:).*@", r"\1***@", text)
    return _USER_AND_PASSWORD.sub(r"\1***@", text)


def masked_url(url: URL) -> str:
    """The URL much as the user wrote it, without its password."""
    url = url.set(drivername="postgresql")
    hosts, ports = url.query.get("host"), url.query.get("port")
    if not (isinstance(hosts, str) and isinstance(ports, str) and "," in hosts):
        return mask(url.render_as_string(hide_password=True))
    names = (f"[{host}]" if ":" in host else host for host in hosts.split(","))
    servers = (f"{n}:{port}".rstrip(":") for n, port in zip(names, ports.split(","), strict=False))
    text = url.difference_update_query(["host", "port"]).set(host="\0").render_as_string()
    return mask(text.replace("\0", ",".join(servers)))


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
        if not (several := _HOST_LIST.fullmatch(text)):
            return make_url(text)
        # SQLAlchemy takes libpq's list of hosts only in the query.
        start, listed, rest = several.groups()
        servers = [found for one in listed.split(",") if (found := _HOST.fullmatch(one))]
        if len(servers) <= listed.count(","):
            return None
        hosts = ",".join(server[1] or server[2] for server in servers)
        ports = ",".join(server[3] or "" for server in servers)
        return make_url(start + rest).update_query_dict({"host": hosts, "port": ports})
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
