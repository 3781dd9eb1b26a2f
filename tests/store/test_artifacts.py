import gzip
import os
from hashlib import sha256

import pytest
from runbridge.errors import StoreError
from runbridge.store import Pruned, Store
from runbridge.store import large_contents as parts
from stored import failure, key, sql, value

DAY = 86_400


def used(store, data, *studies):
    digest = store.put_artifact(data, ".bin")
    for study in studies:
        store.use_artifacts(study, [digest, digest, key("unknown")])
    return digest


def test_artifacts_are_kept_by_content_for_every_driver(store, other, monkeypatch):
    monkeypatch.setattr(parts, "PART_BYTES", 100)
    cases = {b"": "", bytes(range(256)): ".arrow", gzip.compress(b"x"): ".gz", b"y": "/../../y"}
    for data, suffix in cases.items():
        digest = sha256(data).digest()
        assert (other.has_artifact(digest), other.artifact(digest)) == (False, None)
        assert store.put_artifact(data, suffix) == other.put_artifact(data, ".else") == digest
        assert (other.has_artifact(digest), other.artifact(digest)) == (True, data)
    assert store.contents().artifacts == len(cases)


@pytest.mark.parametrize("uri", [False, True])
def test_a_lost_or_corrupt_file_is_missed_and_then_repaired(location, tmp_path, uri):
    folder = tmp_path / "kept here"
    with Store(location, artifacts=folder.as_uri() if uri else str(folder)) as store:
        digest = store.put_artifact(b"table", ".csv")
        [file] = [path for path in folder.rglob("*") if path.is_file()]
        assert (file.name, file.read_bytes()) == (f"{digest.hex()}.csv", b"table")
        for harm in (file.unlink, lambda: file.write_bytes(b"fable"), lambda: file.write_text("")):
            harm()
            assert store.artifact(digest) is None
            store.put_artifact(b"table", ".csv")
            assert store.artifact(digest) == b"table"
        file.unlink()
        assert not store.has_artifact(digest)


def test_an_artifact_corrupt_in_the_database_is_repaired(server):
    url = server.new_database()
    with Store(url) as store:
        digest = store.put_artifact(b"table", "")
        sql(url, "UPDATE artifact_parts SET data = 'noise'")
        assert store.artifact(digest) is None
        store.put_artifact(b"table", "")
        assert store.artifact(digest) == b"table"


def test_an_unusable_place_is_named_without_its_secret(tmp_path):
    place = "nosuch://user:hunter2@127.0.0.1/results"
    with Store(tmp_path / "store.db", artifacts=place) as store:
        with pytest.raises(StoreError, match=r"user:\*\*\*@.*Set `artifacts`") as raised:
            store.put_artifact(b"x", "")
        assert "hunter2" not in str(raised.value)
        assert raised.value.__context__ is None


def test_pruning_by_name_spares_what_another_study_uses_and_every_value(store, location):
    own, shared = used(store, b"own", "q1"), used(store, b"shared", "q1", "q2")
    store.record([value(1, artifact=own)])
    with Store(location, read_only=True) as reader:
        assert reader.prune(studies=["q1"], dry_run=True) == Pruned(1, 3, ["q1"])
    assert store.has_artifact(own)
    assert store.prune(studies=["q1"]) == Pruned(1, 3, ["q1"])
    assert (store.artifact(own), store.artifact(shared)) == (None, b"shared")
    assert store.values([key(1)])[key(1)].artifact == own
    assert store.prune(studies=["q2"]) == Pruned(1, 6, ["q2"])
    assert sql(location, "SELECT count(*) FROM artifact_parts") == [(0,)]


def test_pruning_by_age_goes_by_each_studys_last_use(store, location):
    old, unused = used(store, b"old", "q1"), used(store, b"unused")
    kept = [used(store, b"shared", "q1", "q2"), used(store, b"early", "q2")]
    sql(location, f"UPDATE artifact_uses SET used = used - {10 * DAY}")
    sql(location, f"UPDATE artifacts SET created = created - {10 * DAY}")
    kept += [used(store, b"late", "q2"), used(store, b"just made")]
    assert store.prune(older_than_days=11) == Pruned(0, 0, [])
    assert store.prune(older_than_days=9) == Pruned(2, 9, ["q1"])
    assert [store.has_artifact(d) for d in (old, unused, *kept)] == [False] * 2 + [True] * 4


def test_a_running_study_is_spared(store, location):
    notices = []
    store.announce("q1", "{}")
    digest = store.put_artifact(b"in use", "")
    with Store(location, notify=notices.append) as pruner:
        assert pruner.prune(older_than_days=0, studies=["q1"]) == Pruned(0, 0, [])
        assert "'q1'" in notices[0]
        store.close()
        assert pruner.prune(older_than_days=0) == Pruned(1, 6, ["q1"])
        assert not pruner.has_artifact(digest)


def test_pruning_frees_the_folder_and_sweeps_abandoned_writes(tmp_path):
    folder = tmp_path / "store.db-artifacts"
    with Store(tmp_path / "store.db") as store:
        used(store, b"x", "q1")
        abandoned, under_way = folder / "partial" / ("a" * 32), folder / "partial" / ("b" * 32)
        abandoned.touch()
        under_way.touch()
        os.utime(abandoned, (0, 0))
        store.prune(studies=["q1"])
    assert [path for path in folder.rglob("*") if path.is_file()] == [under_way]


@pytest.mark.parametrize("days", [None, -1, float("nan")])
def test_pruning_needs_a_sensible_rule(days):
    with Store(None) as store, pytest.raises(StoreError, match="--older-than"):
        store.prune(older_than_days=days)


def test_contents_are_counted_by_study(store):
    store.record([value(1), value(2, numbers=bytes(24))])
    store.record_failures([failure(3, finished=5.0, study="q0")])
    used(store, b"abc", "q1", "q2")
    used(store, b"de", "q2")
    store.put_document("q2", "audit", bytes(100_000))
    found = store.contents()
    assert (found.values, found.value_bytes, found.failures, found.failure_bytes) == (2, 32, 1, 7)
    assert (found.artifacts, found.artifact_bytes, found.documents) == (2, 5, 1)
    assert 0 < found.document_bytes < 1000
    assert [
        (s.study, s.failures, s.documents, s.artifacts, s.artifact_bytes) for s in found.studies
    ] == [("q2", 0, 1, 2, 5), ("q1", 0, 0, 1, 3), ("q0", 1, 0, 0, 0)]
    assert found.studies[-1].last_used == 5.0
