"""releases/ holds a dump of a store of each released schema. Never edit one; add the next."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from runbridge.errors import StoreError
from runbridge.store import Store, schema
from runbridge.store.databases import database, opening
from stored import failure, key, keys, value

RELEASES = Path(__file__).parent / "releases"


@pytest.mark.parametrize("number", range(1, int(schema.REVISION) + 1))
def test_a_store_of_every_release_opens_with_all_it_held(tmp_path, number):
    shutil.copytree(RELEASES / f"{number:04}", tmp_path, dirs_exist_ok=True)
    with closing(sqlite3.connect(tmp_path / "store.db")) as connection:
        connection.executescript((tmp_path / "store.sql").read_text())
    with Store(tmp_path / "store.db") as store:
        found = store.values(keys(5))
        assert found[key(1)] == value(1, finished=1.0)
        assert found[key(3)] == value(3, host="", imported=True, finished=3.0)
        assert store.artifact(found[key(2)].artifact) == b"loan,pd\n1,0.02\n"
        assert store.log(key(1)) == "printed"
        assert store.failures("q1") == [failure(4, finished=4.0)]
        assert store.document(store.documents("q1", "audit")[0].id) == b'{"gap": 2.5}'
        assert store.claim(keys(5)) == [key(0), key(4)]


def test_a_reader_does_not_migrate_an_earlier_store(tmp_path, monkeypatch):
    Store(tmp_path / "store.db").close()
    for module in (database, opening):
        monkeypatch.setattr(module, "REVISION", "9999")
    with pytest.raises(StoreError, match="earlier release"):
        Store(tmp_path / "store.db", read_only=True)
