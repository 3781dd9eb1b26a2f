"""A store on a PostgreSQL server."""

from sqlalchemy import URL, Connection, Double, StaticPool, create_engine, literal_column
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError

from ..errors import StoreError
from .database import DISK_FULL, Database, Notify
from .location import mask

# A connection that a firewall drops in silence fails within a minute. The URL overrides these.
CONNECTION_DEFAULTS = {
    "application_name": "runbridge",
    "connect_timeout": "10",
    "keepalives_idle": "20",
    "keepalives_interval": "10",
    "keepalives_count": "3",
    "tcp_user_timeout": "60000",
}
# The server ends the turn of a writer that freezes or is cut off, so that the others can go on.
TAKE_TURN = (
    "SELECT set_config('idle_in_transaction_session_timeout', '20s', true), "
    f"pg_advisory_xact_lock({int.from_bytes(b'runbridg')})"
)
# SQLSTATEs: connection lost, server stopping, no free connection, rolled back, turn ended,
# lock timed out.
PASSING_STATES = ("08", "57P", "53300", "40", "25P03", "55P03")
DISK_FULL_STATE = "53100"
NO_RIGHTS_STATES = ("42501", "3F000", "25006")


class PostgreSQL(Database):
    now = literal_column("date_part('epoch', clock_timestamp())", Double)
    up_since = literal_column("date_part('epoch', pg_postmaster_start_time())", Double)

    def __init__(self, url: URL, read_only: bool, notify: Notify) -> None:
        name = mask(url.set(drivername="postgresql").render_as_string(hide_password=True))
        try:
            engine = create_engine(
                url.set(query={**CONNECTION_DEFAULTS, **url.query, "client_encoding": "utf8"}),
                isolation_level="READ COMMITTED",  # a writer must see what the last one wrote
                poolclass=StaticPool,
                pool_reset_on_return=None,
                use_native_hstore=False,
                connect_args={"prepare_threshold": None},  # plans made for empty tables go stale
            )
        except ImportError:
            raise StoreError(
                f"The store {name} needs psycopg. Install the `postgres` extra: "
                "pip install 'runbridge[postgres]'."
            ) from None
        except ArgumentError:
            raise StoreError(f"The store's URL {name} has a wrong host or port.") from None
        super().__init__(engine, name, read_only, notify)
        self._reached = False

    def prepare(self) -> None:
        encoding = self.write(lambda c: c.exec_driver_sql("SHOW server_encoding").scalar())
        if encoding not in ("UTF8", "SQL_ASCII"):
            raise StoreError(
                f"The database {self.name} has the encoding {encoding}, which cannot hold every "
                "name and log. Create it with ENCODING 'UTF8'."
            )

    def _begin(self, connection: Connection, writing: bool) -> None:
        self._reached = True
        connection.exec_driver_sql(TAKE_TURN if writing else "SET TRANSACTION READ ONLY")

    def _may_pass(self, error: DBAPIError) -> bool:
        if not self._reached:  # a wrong URL fails at once, but this is the right server
            return "the database system is" in str(error.orig)
        if state := _state(error):
            return state.startswith(PASSING_STATES)
        return error.connection_invalidated or isinstance(error, OperationalError)

    def _advice(self, error: DBAPIError) -> str:
        if _state(error) == DISK_FULL_STATE:
            return DISK_FULL
        if _state(error) in NO_RIGHTS_STATES:
            return "Use a role that may create and change tables in this database and schema."
        if not self._reached:
            return (
                "Check the URL, that the server is running and the database exists, and the "
                "password (in the URL, PGPASSWORD or ~/.pgpass)."
            )
        return "What was recorded is kept. Check the server, then repeat the command to resume."


def _state(error: DBAPIError) -> str:
    return getattr(error.orig, "sqlstate", None) or ""
