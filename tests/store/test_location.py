import logging
import sys

import pytest
from postgres import PASSWORD
from runbridge.errors import StoreError
from runbridge.store import Store, is_shared, mask, store_exists


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        ("postgresql://me:p@ss/w rd@db:5432/x", "postgresql://me:***@db:5432/x"),
        ("postgresql://db:1/x?password=a@b&ssl=1", "postgresql://db:1/x?password=***&ssl=1"),
        ("postgresql://db/x?sslpassword=abc", "postgresql://db/x?sslpassword=***"),
        ("at s3://id:a/b@bucket, ask me@bank", "at s3://id:***@bucket, ask me@bank"),
        ("host=db PASSWORD = 'a b' user=me", "host=db PASSWORD = *** user=me"),
        ("postgresql://me@db:5432/x", "postgresql://me@db:5432/x"),
        ("/data/me@bank/store.db", "/data/me@bank/store.db"),
    ],
)
def test_masking(text, masked):
    assert mask(text) == masked


def test_only_a_server_is_shared(tmp_path):
    assert all(is_shared(f"{s}://db/x") for s in ("postgres", "postgresql", "postgresql+psycopg"))
    assert not any(map(is_shared, (None, tmp_path, "store.db", "sqlite:///store.db")))


def test_a_sqlite_url_and_a_path_name_the_same_store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Store("sqlite:///deep/store.db").close()
    assert store_exists(tmp_path / "deep" / "store.db")
    assert store_exists(f"sqlite:///{tmp_path}/deep/store.db")
    assert not store_exists(None)


@pytest.mark.parametrize(
    "location",
    [
        "postgresql://postgres:hunter2@{address}/postgres",
        "postgresql://postgres@{address}/postgres?password=hunter2",
        "postgresql://postgres@{address}/postgres?password=x@hunter2",
        "postgresql://postgres:x@hunter2@{address}/postgres",
        "postgresql://postgres:hunter2/postgres",
        "postgresql://postgres:hunter2@{address}/postgres?colour=red",
        "postgresql://postgres:hunter2@{address}/postgres?connect_timeout=soon",
        "postgresql:/postgres:hunter2@{address}/postgres",
        "mysql://root:hunter2@{address}/x",
        "sqlite://me:hunter2@place/x",
        "host=127.0.0.1 password=hunter2",
        "sqlite://",
        "",
    ],
)
def test_a_bad_location_fails_at_once_without_its_password(
    server, location, caplog, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.DEBUG)
    with pytest.raises(StoreError) as raised:
        Store(location.format(address=f"127.0.0.1:{server.port}"), notify=pytest.fail)
    assert "hunter2" not in str(raised.value) + caplog.text
    assert raised.value.__context__ is raised.value.__cause__ is None
    assert list(tmp_path.iterdir()) == []


def test_the_password_may_come_from_the_query_or_the_environment(server, monkeypatch):
    bare = server.new_database().replace(f":{PASSWORD}", "")
    with Store(f"{bare}?password={PASSWORD}") as store:
        assert store.location == f"{bare}?password=***"
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    assert store_exists(bare)


def test_without_psycopg_the_extra_is_named(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(StoreError, match=r"runbridge\[postgres\]"):
        Store(server.url("postgres"))
