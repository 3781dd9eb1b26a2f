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


class PostgresServer:
    """Runs the system's PostgreSQL as a child process, and asks for a password."""

    def __init__(self):
        self._binaries = programs()
        self._folder = Path(tempfile.mkdtemp(prefix="runbridge-pg-"))
        self._names = (f"store_{number}" for number in itertools.count())
        self._process = None
        # PostgreSQL refuses to run as root.
        self._options = {"user": "nobody"} if os.geteuid() == 0 else {}
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]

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
        }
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
