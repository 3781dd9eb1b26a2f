"""A store on a PostgreSQL server."""

from sqlalchemy import URL, Connection, Double, StaticPool, create_engine, event, literal_column
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError

from ...errors import StoreError
from ..location import masked_url
from ..outages import Notify
from .database import DISK_FULL, Database
from .postgres_login import BUSY, Login

# A connection that a firewall drops in silence fails within a minute. The URL overrides these.
CONNECTION_DEFAULTS = {
    "application_name": "runbridge",
    "connect_timeout": "10",
    "keepalives_idle": "20",
    "keepalives_interval": "10",
    "keepalives_count": "3",
    "tcp_user_timeout": "60000",
}
# A server's statement timeout is switched off: a value whose write always took too long could never
# be recorded. Our statements are of bounded size anyway.
NO_TIMEOUT = "SET LOCAL statement_timeout = 0"
# The timeout frees the write lock if its holder freezes or is cut off. All settings are for one
# transaction only, because PgBouncer may change the connection between two.
TAKE_TURN = (
    f"{NO_TIMEOUT}; SET LOCAL idle_in_transaction_session_timeout = '20s'; "
    f"SELECT pg_advisory_xact_lock({int.from_bytes(b'runbridg')})"
)
# SQLSTATEs: connection lost, server stopping, statement cancelled, no free connection, rolled back,
# turn ended, transaction timed out, lock timed out.
PASSING_STATES = ("08", "57P", "57014", "53300", "40", "25P03", "25P04", "55P03")
DISK_FULL_STATE = "53100"
READ_ONLY_STATE = "25006"
NO_RIGHTS_STATES = ("42501", "3F000")
READ_ONLY_ADVICE = (
    "Name the server that takes writes, or list them all: postgresql://user@one,other/database."
)


class PostgreSQL(Database):
    now = literal_column("date_part('epoch', clock_timestamp())", Double)
    up_since = literal_column("date_part('epoch', pg_postmaster_start_time())", Double)

    def __init__(self, url: URL, read_only: bool, notify: Notify) -> None:
        name = masked_url(url)
        try:
            engine = create_engine(
                url.set(query={**CONNECTION_DEFAULTS, **url.query, "client_encoding": "utf8"}),
                isolation_level="READ COMMITTED",  # a writer must see what the last one wrote
                poolclass=StaticPool,
                pool_reset_on_return=None,
                use_native_hstore=False,
            )
        except ImportError:
            raise StoreError(
                f"The store {name} needs psycopg. Install the `postgres` extra: "
                "pip install 'runbridge[postgres]'."
            ) from None
        except ArgumentError:
            raise StoreError(f"The store's URL {name} has a wrong host or port.") from None
        super().__init__(engine, name, read_only, notify)
        self._login = Login(read_only)
        event.listen(engine, "do_connect", self._login)
        self._reached = self._was_writable = False
        self._role, self._schema = "ROLE", "SCHEMA"

    def prepare(self) -> None:
        query = (
            "SELECT current_setting('server_encoding'), current_setting('transaction_read_only')"
        )
        encoding, read_only = self.write(lambda c: c.exec_driver_sql(query).one())
        if read_only == "on":
            raise StoreError(f"The store {self.name} is read-only. {READ_ONLY_ADVICE}")
        self._was_writable = True
        if encoding not in ("UTF8", "SQL_ASCII"):
            raise StoreError(
                f"The database {self.name} has the encoding {encoding}, which cannot hold every "
                "name and log. Create it with ENCODING 'UTF8'."
            )

    def _begin(self, connection: Connection, writing: bool) -> None:
        if not self._reached:
            self._reached = True
            query = "SELECT quote_ident(current_user), quote_ident(current_schema())"
            self._role, schema = connection.exec_driver_sql(query).one()
            self._schema = schema or self._schema
        connection.exec_driver_sql(
            TAKE_TURN if writing else f"SET TRANSACTION READ ONLY; {NO_TIMEOUT}"
        )

    def _may_pass(self, error: DBAPIError) -> bool:
        if self._login.refusal:
            return False
        if not self._reached:  # a wrong URL fails at once, but a busy server is the right one
            return bool(BUSY.search(str(error.orig)))
        if _state(error) == READ_ONLY_STATE:  # a failover is under way
            return self._was_writable
        if state := _state(error):
            return state.startswith(PASSING_STATES)
        return error.connection_invalidated or isinstance(error, OperationalError)

    def _advice(self, error: DBAPIError) -> str:
        if _state(error) == DISK_FULL_STATE:
            return DISK_FULL
        if _state(error) in NO_RIGHTS_STATES:
            return f"Have the owner of the store run this in its database:\n{self._grants(error)}"
        if self._login.refusal:
            return (
                "The login was not tried again, so that the account is not locked. Correct the "
                "password (in the URL, PGPASSWORD or ~/.pgpass), then repeat the command."
            )
        if self._reached:
            return "What was recorded is kept. Check the server, then repeat the command to resume."
        if "read-only" in str(error.orig):
            return READ_ONLY_ADVICE
        return "Check the URL, that the server is running and that the database exists."

    def _grants(self, error: DBAPIError) -> str:
        where = f"SCHEMA {self._schema} TO {self._role};"
        if (error.statement or "").lstrip().startswith("CREATE"):
            return f"    GRANT USAGE, CREATE ON {where}"
        return (
            f"    GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN {where}\n"
            f"    GRANT USAGE ON ALL SEQUENCES IN {where}"
        )


def _state(error: DBAPIError) -> str:
    return getattr(error.orig, "sqlstate", None) or ""
