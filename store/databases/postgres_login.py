"""Log in to PostgreSQL: find the server that takes writes, and never repeat a refused password."""

import re
from typing import Any

# A failed login has no SQLSTATE, so its message has to be matched.
BUSY = re.compile(
    "the database system is|too many (clients|connections)|remaining connection slots"
    "|no more connections allowed"  # PgBouncer
)
_NOT_THE_PASSWORD = re.compile(
    f"{BUSY.pattern}|read-only|standby|accepting connections|terminating connection|timeout"
    "|closed the connection|could not (send|receive)|SSL SYSCALL|server login|server conn"
    "|database .* does not exist",
    re.IGNORECASE,
)


class Login:
    """Offer a password only until it is refused once.

    A directory such as LDAP locks an account after a few wrong passwords. psycopg alone would offer
    it to every host in turn, and again at each reconnection.
    """

    def __init__(self, read_only: bool) -> None:
        self.refusal: str | None = None
        self._read_only = read_only

    def __call__(self, _dialect: Any, _record: Any, _arguments: Any, settings: dict) -> Any:
        import psycopg

        options = {name: settings[name] for name in ("context",) if name in settings}
        problems = []
        if self.refusal is None:
            for server in self._servers({k: v for k, v in settings.items() if k not in options}):
                try:
                    # No prepared statements: a plan made while the tables were empty is slow later,
                    # and PgBouncer would lose them.
                    return psycopg.connect(**server, **options, prepare_threshold=None)
                except psycopg.OperationalError as error:
                    problems.append(str(error).strip().partition("\n")[0])
                    if _is_refusal(error):
                        self.refusal = problems[-1]
                        break
        raise psycopg.OperationalError(self.refusal or "; ".join(dict.fromkeys(problems)))

    def _servers(self, settings: dict[str, Any]) -> list[Any]:
        from psycopg.conninfo import conninfo_attempts

        servers = conninfo_attempts(settings)
        if len(servers) == 1 or "target_session_attrs" in settings:
            return servers
        # A standby may lag, so even a reader takes one only when no other answers.
        primaries = [{**server, "target_session_attrs": "read-write"} for server in servers]
        return primaries + (servers if self._read_only else [])


def _is_refusal(error: Any) -> bool:
    """Whether the password was refused. An unknown message counts, since it may be translated."""
    asked = error.pgconn and (error.pgconn.used_password or error.pgconn.needs_password)
    return "authentication failed" in str(error) or bool(
        asked and not _NOT_THE_PASSWORD.search(str(error))
    )
