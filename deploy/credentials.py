"""The token and headers that go to a cluster's Jobs API, and to no other origin."""

import json
import os
import re
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import HTTPRedirectHandler, Request

from ..errors import StudyError

TOKEN_ADVICE = (
    "Run `ray get-auth-token` on the head node, and put what it prints in RAY_AUTH_TOKEN or "
    "~/.ray/auth_token here. For a cluster without a token, set RAY_AUTH_MODE=disabled."
)
_DEFAULT_PORTS = {"http": 80, "https": 443}


def credentials(token: str | None) -> dict[str, str]:
    """The headers for every request."""
    headers = _job_headers()
    if token:
        # A proxy in front of the cluster may use the usual header for a login of its own.
        is_taken = "authorization" in map(str.lower, headers)
        headers["X-Ray-Authorization" if is_taken else "Authorization"] = f"Bearer {token}"
    return headers


def find_token() -> str | None:
    """Look for the token where Ray's own commands do."""
    if os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled":
        return None
    token = os.environ.get("RAY_AUTH_TOKEN", "").strip()
    named = os.environ.get("RAY_AUTH_TOKEN_PATH")
    file = Path(named or "~/.ray/auth_token").expanduser()
    if not token and (named or os.path.exists(file)):
        try:
            token = file.read_text("utf-8-sig", "replace").strip()
        except OSError as error:
            raise StudyError(f"{file} cannot be read: {error.strerror}. {TOKEN_ADVICE}") from None
    if not _is_plain(token):
        raise StudyError(f"The token is not one line of plain text. {TOKEN_ADVICE}")
    return token or None


def origin(url: str) -> str:
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.hostname}:{parts.port or _DEFAULT_PORTS.get(parts.scheme)}"


class Redirects(HTTPRedirectHandler):
    """urllib would drop the token at every redirect, and turn a submission into a GET."""

    def redirect_request(
        self, req: Request, fp: Any, code: int, msg: str, headers: Any, newurl: str
    ) -> Request | None:
        method, body = ("GET", None) if code == 303 else (req.get_method(), req.data)
        if origin(newurl) != origin(req.full_url):
            return Request(newurl) if req.get_method() == "GET" else None
        kept = {name: text for name, text in req.header_items() if name != "Content-length"}
        return Request(newurl, body, kept, method=method)


def _job_headers() -> dict[str, str]:
    try:
        headers = json.loads(os.environ.get("RAY_JOB_HEADERS", "").strip() or "{}")
    except (ValueError, RecursionError):
        headers = None
    if isinstance(headers, dict) and all(
        re.fullmatch(r"[\w.-]+", name, re.ASCII) and _is_plain(text)
        for name, text in headers.items()
    ):
        return headers
    # It is not quoted, because it holds secrets.
    raise StudyError(
        'RAY_JOB_HEADERS must be JSON with one line of text a header: {"Name": "text"}.'
    )


def _is_plain(text: object) -> bool:
    return isinstance(text, str) and text.isascii() and text.isprintable()
