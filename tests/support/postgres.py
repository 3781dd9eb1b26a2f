"""A real PostgreSQL server for tests and benchmarks, on a free loopback port.

with PostgresServer() as server:
    url = server.new_database()
    server.restart(crash=True)
"""

import itertools
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest

PASSWORD = "s3cret-Pa55word"
START_SECONDS = 60


def programs():
    """The folder of the system's server: on the PATH, or else the newest in Debian's place."""
    debian = Path("/usr/lib/postgresql").glob("*/bin/initdb")
    found = shutil.which("initdb") or max(debian, key=lambda p: float(p.parts[-3]), default=None)
    if not found:
        missing("PostgreSQL's server")
    return Path(found).resolve().parent


def missing(what):
    if os.environ.get("REQUIRE_POSTGRES"):  # as in .ci/run
        pytest.fail(f"{what} is not installed, and these tests may not be skipped")
    pytest.skip(f"{what} is not installed")


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


class PostgresServer:
    """Runs the system's PostgreSQL as a child process, and asks for a password."""

    def __init__(self, **settings):
        self._binaries, self._settings = programs(), settings
        self._folder = Path(tempfile.mkdtemp(prefix="runbridge-pg-"))
        self._names = (f"store_{number}" for number in itertools.count())
        self._process = None
        # PostgreSQL refuses to run as root.
        self._options = {"user": "nobody"} if os.geteuid() == 0 else {}
        self.port = _free_port()

    def __enter__(self):
        try:
            self._initialise()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop(crash=True)
        shutil.rmtree(self._folder)

    def url(self, database):
        return f"postgresql://postgres:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def new_database(self, options=""):
        """The URL of a new, empty database."""
        name = next(self._names)
        self.execute(f"CREATE DATABASE {name} {options}")
        return self.url(name)

    def execute(self, statement):
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(statement)

    def log(self):
        return (self._folder / "log").read_text()

    def new_role(self, options=""):
        """The name of a new role, and the URL by which it reaches a new database of its own."""
        name = next(self._names)
        self.execute(f"CREATE ROLE {name} LOGIN PASSWORD '{PASSWORD}' {options}")
        self.execute(f"CREATE DATABASE {name} OWNER {name}")
        return name, self.url(name).replace("//postgres:", f"//{name}:")

    @contextmanager
    def standby(self):
        """A second server that follows this one, until `promote`."""
        other = PostgresServer()
        other._initialise = lambda: other._copy(self)
        with other:
            yield other

    def promote(self):
        self.execute("SELECT pg_promote()")

    @contextmanager
    def bouncer(self):
        """The port of a PgBouncer in front, which has one connection for all transactions."""
        program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
        if not program:
            missing("PgBouncer")
        port = _free_port()
        (self._folder / "users").write_text(f'"postgres" "{PASSWORD}"\n')
        (self._folder / "bouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.port}\n[pgbouncer]\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = scram-sha-256\nauth_file = users\n"
            "pool_mode = transaction\ndefault_pool_size = 1\n"
        )
        options = {"cwd": self._folder, "stderr": subprocess.PIPE, "text": True} | self._options
        with subprocess.Popen([program, "bouncer.ini"], **options) as process:
            try:
                assert any("process up" in line for line in process.stderr)
                yield port
            finally:
                process.kill()

    def drop_connections(self):
        self.execute(
            "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity "
            "WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()"
        )

    def start(self):
        """Start the server, on the same port as before, and wait until it answers."""
        settings = {
            "listen_addresses": "127.0.0.1",
            "port": self.port,
            "unix_socket_directories": "",
            "shared_buffers": "32MB",
            "fsync": "off",  # tests kill processes, not the machine
        } | self._settings
        command = [self._binaries / "postgres", "-D", "data"]
        command += [f"--{name}={value}" for name, value in settings.items()]
        log = self._folder / "log"
        with log.open("ab") as output:
            self._process = subprocess.Popen(
                command, cwd=self._folder, stdout=output, stderr=output, **self._options
            )
        deadline = time.monotonic() + START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            try:
                return self.execute("SELECT 1")
            except psycopg.OperationalError:
                time.sleep(0.05)
        raise RuntimeError(f"PostgreSQL did not start:\n{log.read_text()}")

    def stop(self, crash=False):
        """Stop the server; with `crash`, so abruptly that it must recover from its log."""
        if self._process:
            self._process.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
            self._process.wait(START_SECONDS)
            self._process = None

    def restart(self, crash=False):
        self.stop(crash)
        self.start()

    def _initialise(self):
        (self._folder / "password").write_text(PASSWORD)
        if self._options:
            for path in (self._folder, self._folder / "password"):
                shutil.chown(path, **self._options)
        command = [self._binaries / "initdb", "-D", "data", "-U", "postgres", "--no-sync"]
        command += ["--auth=scram-sha-256", "--pwfile=password", "--encoding=UTF8", "--locale=C"]
        subprocess.run(
            command, cwd=self._folder, check=True, stdout=subprocess.DEVNULL, **self._options
        )

    def _copy(self, primary):
        if self._options:
            shutil.chown(self._folder, **self._options)
        command = [self._binaries / "pg_basebackup", "-D", "data", "-R", "-N", "-c", "fast"]
        command += ["-d", primary.url("postgres")]
        subprocess.run(command, cwd=self._folder, check=True, **self._options)
