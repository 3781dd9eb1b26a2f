import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
from postgres import PASSWORD
from runbridge.errors import StoreError
from runbridge.store import Store, claims
from runbridge.store.databases import database, postgres, sqlite
from sqlalchemy.engine.default import DefaultDialect
from stored import driver, eventually, every_kind_of_call, key, keys, sql, value


@pytest.fixture
def no_heartbeat(monkeypatch):
    monkeypatch.setattr(claims, "HEARTBEAT_SECONDS", 3600)


def test_a_value_is_held_through_a_crash_of_the_server(server, no_heartbeat):
    url, notices = server.new_database(), []
    with Store(url, notify=notices.append) as store, ThreadPoolExecutor(1) as pool:
        store.record([value(0)])
        store.claim(keys(3))
        sql(url, "UPDATE drivers SET heartbeat = heartbeat - 3600")  # as after a long outage
        server.stop(crash=True)
        try:
            recording = pool.submit(store.record, [value(1)])
            eventually(lambda: notices)
        finally:
            server.start()
        assert recording.result(30) == []
        with Store(url) as other:
            assert other.values(keys(3)).keys() == set(keys(2))
            assert other.claim(keys(3)) == []
    assert "6 hours" in notices[0]
    assert "available again" in notices[-1]
    assert PASSWORD not in "".join(notices)


def test_a_server_that_stays_down_gives_a_clear_error(server, monkeypatch):
    url = server.new_database()
    store = Store(url, notify=lambda notice: None)
    store.claim(keys(1))
    server.stop()
    try:
        with pytest.raises(StoreError, match="server is running"):
            Store(url)
        monkeypatch.setattr(database, "LONGEST_WAIT_SECONDS", 0.1)
        with pytest.raises(StoreError, match="repeat the command"):
            store.record([value(1)])
        store.close()
    finally:
        server.start()


def test_every_call_survives_a_dropped_connection(server, no_heartbeat):
    url, notices = server.new_database(), []
    for _ in every_kind_of_call(Store(url, notify=notices.append)):
        server.drop_connections()
    assert len(notices) == 20
    assert sql(url, "SELECT * FROM drivers") == []


def test_a_commit_whose_answer_is_lost_takes_effect_once(server, no_heartbeat, monkeypatch):
    notices, faults = [], []
    store = Store(server.new_database(), notify=notices.append)

    def commit(dialect, connection):
        connection.commit()
        if faults:
            connection.dbapi_connection.close()
            raise faults.pop()

    monkeypatch.setattr(DefaultDialect, "do_commit", commit)
    for _ in every_kind_of_call(store):
        faults.append(psycopg.OperationalError("server closed the connection unexpectedly"))
    assert len(notices) == 20


def test_a_frozen_writer_does_not_stop_the_others(server, monkeypatch):
    monkeypatch.setattr(postgres, "TAKE_TURN", postgres.TAKE_TURN.replace("20s", "300ms"))
    url = server.new_database()
    with Store(url) as store, closing(psycopg.connect(url)) as frozen:
        frozen.execute(postgres.TAKE_TURN)
        assert store.record([value(1)]) == []
        with pytest.raises(psycopg.Error, match="idle-in-transaction"):
            frozen.commit()


def test_a_locked_file_is_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite, "BUSY_SECONDS", 0.01)
    path, waiting = tmp_path / "store.db", threading.Event()
    with Store(path, notify=lambda _: waiting.set()) as store, ThreadPoolExecutor(1) as pool:
        with closing(sqlite3.connect(path)) as intruder:
            intruder.execute("BEGIN IMMEDIATE")
            recording = pool.submit(store.record, [value(1)])
            assert waiting.wait(30)
        assert recording.result(30) == []
        assert list(store.values(keys(2))) == [key(1)]


def test_a_full_disk_stops_cleanly_with_the_store_intact(tmp_path):
    code = """
import resource
from runbridge.errors import StoreError
with Store(location) as store:
    store.claim(keys(5))
    resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))
    try:
        store.put_artifact(bytes(600_000), "")
    except StoreError as error:
        print(error)
    try:
        for number in range(1000):
            store.record([value(number, numbers=bytes(8000))])
    except StoreError as error:
        print(error, number, sep="\\n")
"""
    path = tmp_path / "store.db"
    with driver(code, path) as process:
        *errors, recorded = process.stdout.read().splitlines()
        assert process.wait(30) == 0
    assert ["full" in error and "intact" in error for error in errors] == [True, True]
    assert not [file for file in tmp_path.glob("*-artifacts/**/*") if file.is_file()]
    with Store(path) as store:
        assert store.values(keys(1000)).keys() == set(keys(int(recorded))) != set()
        assert store.record([value(int(recorded))]) == []


def test_a_full_disk_on_the_server_is_not_waited_for(server):
    url = server.new_database()
    with Store(url, notify=pytest.fail) as store:
        fail = "BEGIN RAISE disk_full; END"
        sql(url, f"CREATE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql AS '{fail}'")
        sql(url, "CREATE TRIGGER fill BEFORE INSERT ON logs EXECUTE FUNCTION fill()")
        with pytest.raises(StoreError, match="disk is full"):
            store.record([value(1)], {key(1): "log"})
        assert store.values([key(1)]) == {}


def test_ctrl_c_in_a_commit_leaves_the_store_usable(store, monkeypatch):
    def interrupt(dialect, connection):
        raise KeyboardInterrupt

    with Store(None) as in_memory:
        for each in (store, in_memory):
            each.record([value(0)])
            with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
                patch.setattr(DefaultDialect, "do_commit", interrupt)
                each.record([value(1)])
            each.record([value(2)])
            assert each.values(keys(3)).keys() == {key(0), key(2)}
