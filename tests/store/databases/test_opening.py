import tempfile
from contextlib import ExitStack, closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from runbridge.errors import StoreError
from runbridge.store import Store, schema, store_exists
from runbridge.store.databases import opening
from runbridge.store.location import parse
from sqlalchemy import inspect
from stored import driver, key, keys, sql, value


def files(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_migrations_build_the_schema(store, location):
    def compare(connection):
        options = {"version_table": schema.VERSION_TABLE}
        context = MigrationContext.configure(connection, opts=options)
        assert context.get_current_revision() == schema.REVISION
        assert compare_metadata(context, schema.metadata) == []
        for name, table in schema.metadata.tables.items():
            found = inspect(connection).get_pk_constraint(name)["constrained_columns"]
            assert found == table.primary_key.columns.keys()

    with closing(opening.connect(parse(location), True, print)) as database:
        database.read(compare)


def test_simultaneous_first_starts_do_not_race(location):
    code = """
import runbridge.store.migrations
print("ready")
number = int(input())
with Store(location) as store:
    store.record([value(number)])
"""
    with ExitStack() as stack:
        processes = [stack.enter_context(driver(code, location)) for _ in range(3)]
        assert [process.stdout.readline() for process in processes] == ["ready\n"] * 3
        for number, process in enumerate(processes):
            print(number, file=process.stdin, flush=True)
        assert [process.wait(60) for process in processes] == [0, 0, 0]
    with Store(location) as store:
        assert len(store.values(keys(3))) == 3


def test_opening_a_ready_store_imports_nothing_heavy(tmp_path):
    Store(tmp_path / "store.db").close()
    code = """
Store(location).close()
Store(None).close()
print({"alembic", "pyarrow", "pandas", "ray", "psycopg"} & set(sys.modules))
"""
    with driver(code, tmp_path / "store.db") as process:
        assert process.stdout.read() == "set()\n"


@pytest.mark.parametrize("revision", ["0002", "ae1027a6acf"])
def test_a_store_from_a_newer_release_is_refused_untouched(location, tmp_path, revision):
    Store(location).close()
    sql(location, "UPDATE runbridge_version SET version_num = :revision", revision=revision)
    before = files(tmp_path)
    for attempt in (Store, store_exists, lambda place: Store(place, read_only=True)):
        with pytest.raises(StoreError, match=r"newer release.*Upgrade"):
            attempt(location)
    assert files(tmp_path) == before
    assert sql(location, "SELECT * FROM runbridge_version") == [(revision,)]


def test_someone_elses_database_is_refused_untouched(location, tmp_path):
    sql(location, "CREATE TABLE loans (id INTEGER)")
    before = files(tmp_path)
    with pytest.raises(StoreError, match=r"not a runbridge store.*loans"):
        Store(location)
    assert files(tmp_path) == before


def test_a_schema_of_its_own_lets_a_store_share_a_database(server):
    url = server.new_database()
    sql(url, "CREATE TABLE runs (id INTEGER)")
    sql(url, "CREATE SCHEMA attribution")
    with Store(f"{url}?options=-csearch_path%3Dattribution") as store:
        store.record([value(1)])
    assert sql(url, "SELECT count(*) FROM attribution.runs") == [(1,)]


def test_a_database_that_cannot_hold_every_name_is_refused(server):
    with pytest.raises(StoreError, match="UTF8"):
        Store(server.new_database("ENCODING 'LATIN1' TEMPLATE template0"))


@pytest.mark.parametrize(
    "harm",
    [
        lambda data: b"\n",
        lambda data: b"loan,balance\n" * 500,
        lambda data: data[: len(data) // 2],
        lambda data: data[:-8192] + b"\xff" * 8192,
    ],
)
def test_a_corrupt_file_is_refused_untouched(tmp_path, harm):
    path = tmp_path / "store.db"
    with Store(path) as store:
        store.record([value(number) for number in range(500)])
    path.write_bytes(harm(path.read_bytes()))
    before = files(tmp_path)
    with pytest.raises(StoreError, match=r"damaged|not a runbridge store"):
        Store(path)
    assert files(tmp_path) == before


def test_a_place_that_cannot_hold_a_file_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StoreError, match="not a file"):
        Store(tmp_path)
    with pytest.raises(StoreError, match="may write"):
        Store(tmp_path / "file" / "store.db")


def test_reading_a_missing_store_creates_nothing(location, tmp_path):
    with Store(location, read_only=True) as store:
        assert store.lasting
        assert (store.values(keys(2)), store.claims(), store.documents()) == ({}, [], [])
        assert (store.artifact(key(1)), store.contents().values) == (None, 0)
        with pytest.raises(StoreError, match="reading only"):
            store.record([value(1)])
    assert not store_exists(location)
    assert list(tmp_path.iterdir()) == []
    Store(location).close()
    assert store_exists(location)


def test_reading_leaves_no_trace_in_any_folder(tmp_path):
    path = tmp_path / "a b%41?#é" / "store.db"
    with Store(path) as store:
        store.record([value(1)])
    before = files(tmp_path)
    with Store(path, read_only=True) as reader:
        assert list(reader.values(keys(3))) == [key(1)]
    assert files(tmp_path) == before
    assert list(before) == ["store.db"]


def test_a_reader_does_not_wait_for_a_writer(store, location):
    store.record([value(1)])

    def read_meanwhile(connection):
        connection.exec_driver_sql("DELETE FROM runs")
        with Store(location, read_only=True, notify=pytest.fail) as reader:
            return list(reader.values(keys(3)))

    with closing(opening.connect(parse(location), False, print)) as writer:
        assert writer.write(read_meanwhile) == [key(1)]


def test_no_location_keeps_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with Store(None) as store, Store(None) as another:
        assert not store.lasting
        store.record([value(1)])
        assert store.claim(keys(2)) == [key(0)]
        assert store.artifact(store.put_artifact(b"x", "")) == b"x"
        assert another.values(keys(2)) == {}
        assert files(tmp_path)
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(StoreError, match="closed"):
        store.values(keys(2))
