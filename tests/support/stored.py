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


def every_kind_of_call(store):
    """Yields before each call, so that the test can stage a fault."""
    yield
    store.announce("q1", "{}")
    yield
    assert store.claim(keys(3)) == keys(3)
    yield
    assert store.record([value(0)], {key(0): "log"}) == []
    yield
    assert [v.numbers for v in store.record([value(0, numbers=b"")])] == [value(0).numbers]
    yield
    assert store.record_all([value(1)]) == []
    yield
    store.record_failures([failure(2)])
    yield
    digest = store.put_artifact(b"x", "")
    yield
    assert store.artifact(digest) == b"x"
    yield
    assert [store.put_document("q1", "audit", b"x")] == store.documents()
    yield
    assert (len(store.values(keys(3))), len(store.failures())) == (2, 1)
    yield
    store.close()
