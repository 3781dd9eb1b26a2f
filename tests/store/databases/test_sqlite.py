import sqlite3
from contextlib import ExitStack, closing
from pathlib import PureWindowsPath
from types import SimpleNamespace
from unittest.mock import Mock

import psutil
import pytest
from runbridge.store import Store
from runbridge.store.databases import sqlite
from runbridge.store.databases.file_systems import unless_local
from stored import driver, keys, sql, value


def mounted(monkeypatch, *mounts):
    table = [
        SimpleNamespace(mountpoint=str(at), fstype=kind, opts=opts) for at, kind, opts in mounts
    ]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: table)


@pytest.mark.parametrize("kind", ["ext4", "apfs", "nfs4", "virtiofs", "fuse.new", "fuseblk", "9p"])
def test_only_a_local_file_system_gets_the_wal_and_no_warning(tmp_path, monkeypatch, kind):
    mounted(monkeypatch, ("/", "cifs", "rw"), (tmp_path.resolve(), kind, "rw"))
    is_local, notices = kind in ("ext4", "apfs"), []
    Store(tmp_path / "store.db", notify=notices.append).close()
    assert [kind in notice for notice in notices] == [True] * (not is_local)
    assert sql(tmp_path / "store.db", "PRAGMA journal_mode") == [("wal" if is_local else "delete",)]


def test_windows_shares_are_not_local(monkeypatch):
    mounted(monkeypatch, ("C:\\", "NTFS", "rw,fixed"), ("S:\\", "NTFS", "rw,remote"))
    places = ["c:/risk/s.db", "S:/risk/s.db", r"\\files\risk\s.db", "Q:/s.db"]
    kinds = [unless_local(PureWindowsPath(place)) for place in places]
    assert kinds == [None, "a network drive", "a network share", "unknown"]
    monkeypatch.setattr(psutil, "disk_partitions", Mock(side_effect=FileNotFoundError))
    assert unless_local(PureWindowsPath(places[0])) == "unknown"


def test_a_unc_path_makes_a_uri_that_sqlite_takes(tmp_path):
    assert sqlite.uri(PureWindowsPath(r"C:\Q3 #1\s.db")) == "file:///C:/Q3%20%231/s.db"
    share = PureWindowsPath(f"/{tmp_path}/s.db")  # here, //tmp/x is /tmp/x
    assert share.drive.startswith("\\\\")
    sqlite3.connect(sqlite.uri(share), uri=True).close()
    assert (tmp_path / "s.db").exists()


def test_nobody_can_write_during_a_checkpoint_and_the_log_stays_small(tmp_path, monkeypatch):
    path, checkpoint, made = tmp_path / "store.db", sqlite._checkpoint, []

    def with_another_writer(file):
        locked = pytest.raises(sqlite3.OperationalError, match="locked")
        with closing(sqlite3.connect(file, timeout=0)) as other, locked:
            other.execute("BEGIN IMMEDIATE")
        made.append(checkpoint(file))

    monkeypatch.setattr(sqlite, "unless_local", lambda _: None)
    monkeypatch.setattr(sqlite, "MOST_LOG_BYTES", 200_000)
    monkeypatch.setattr(sqlite, "_checkpoint", with_another_writer)
    with Store(path) as store:
        automatic = store._database.read(
            lambda c: c.exec_driver_sql("PRAGMA wal_autocheckpoint").all()
        )
        for number in range(100):
            store.record([value(number, numbers=bytes(8000))])
            assert (tmp_path / "store.db-wal").stat().st_size < 300_000
    assert automatic == [(0,)] and 4 < len(made) < 50


def test_drivers_that_checkpoint_all_the_time_lose_nothing(tmp_path):
    code = """
from runbridge.store.databases import sqlite
sqlite.MOST_LOG_BYTES = 30_000
with Store(location) as store:
    print("ready")
    for number in range(int(input()), 450, 3):
        store.record([value(number)])
"""
    path = tmp_path / "store.db"
    Store(path).close()
    with ExitStack() as stack:
        processes = [stack.enter_context(driver(code, path)) for _ in range(3)]
        assert [process.stdout.readline() for process in processes] == ["ready\n"] * 3
        for number, process in enumerate(processes):
            print(number, file=process.stdin, flush=True)
        assert [process.wait(120) for process in processes] == [0, 0, 0]
    assert sql(path, "PRAGMA integrity_check") == [("ok",)]
    with Store(path) as store:
        assert store.values(keys(451)).keys() == set(keys(450))
