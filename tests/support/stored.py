"""Values for tests of the store, and drivers in processes of their own."""

import struct
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

from runbridge.store import Failure, Value
from sqlalchemy import NullPool, create_engine, text

STAGE = sha256(b"stage").digest()


def key(number):
    return sha256(str(number).encode()).digest()


def keys(*bounds):
    return [key(number) for number in range(*bounds)]


def value(number, **changes):
    numbers = struct.pack("<d", number / 7)
    return replace(Value(key(number), STAGE, '["loss"]', numbers, None, 0.5, "node"), **changes)


def failure(number, **changes):
    return replace(Failure(key(number), "q1", "pd", "{}", "boom", "log", 2, "node"), **changes)


def sql(location, statement, **parameters):
    """Run a statement behind the store's back."""
    url = str(location).replace("postgresql:", "postgresql+psycopg:")
    engine = create_engine(url if "://" in url else f"sqlite:///{url}", poolclass=NullPool)
    with engine.begin() as connection:
        result = connection.execute(text(statement), parameters)
        return result.all() if result.returns_rows else None


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


@contextmanager
def driver(code, location):
    """A process that runs the code with `location` and this module's names; killed at the end."""
    preamble = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); from stored import *\n"
        "from runbridge.store import Store; location = sys.argv[1]\n"
    )
    command = [sys.executable, "-u", "-c", preamble + code, str(location)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()
