import struct
import time
from dataclasses import replace

import pytest
from runbridge.errors import StoreError
from runbridge.store import Store
from stored import STAGE, driver, failure, key, keys, sql, value


def test_every_field_comes_back_bit_for_bit(store, other):
    awkward = struct.pack("<4d", -0.0, 5e-324, float("inf"), 0.1) + bytes.fromhex(
        "0100efbeadde f47f"
    )
    given = [
        value(
            0, numbers=awkward, labels='["贷款", "\udc80\0"]', seconds=0.1 + 0.2, finished=1e9 + 0.1
        ),
        value(1, labels=None, numbers=b"", artifact=key("table"), finished=0.0),
        value(2, host="", imported=True, labels="", finished=2.0),
        value(3, key=bytes(32), finished=3.0),
    ]
    assert store.record(given) == []
    assert other.values([*keys(9), bytes(32)]) == {v.key: v for v in given}


def test_the_store_fills_in_when_a_run_finished(store):
    before = time.time()
    store.record([value(1)])
    assert before <= store.values([key(1)])[key(1)].finished <= time.time()


def test_the_first_value_and_its_log_stand(store, other):
    store.record([value(1), value(1, numbers=b"repeated")], {key(1): "first"})
    first = store.values([key(1)])[key(1)]
    assert first.numbers == value(1).numbers
    late = [value(1, numbers=b"too late"), value(2)]
    assert other.record(late, {key(1): "second"}) == [first]
    assert other.record([first]) == [first]
    assert other.values([key(1)]) == {key(1): first}
    assert (other.log(key(1)), other.log(key(2)), other.log(key(3))) == ("first", "", "")


def test_labels_are_kept_once(store, location):
    store.record([value(1), value(2)])
    store.record([value(3), value(4, labels='["other"]')])
    assert sql(location, "SELECT count(*) FROM labels") == [(2,)]


def test_more_keys_than_a_statement_takes_parameters(store):
    store.record([value(number) for number in range(0, 70_000, 50)])
    assert store.values(keys(70_000)).keys() == set(keys(0, 70_000, 50))


def test_nothing_in_gives_nothing_out(store):
    store.record_failures([])
    store.release([])
    store.use_artifacts("q1", [])
    assert [store.record([]), store.record_all([]), store.claim([])] == [[], [], []]
    assert store.values([]) == {}


def test_a_key_of_another_length_cannot_shift_its_neighbours(store):
    with pytest.raises(ValueError, match="32 bytes"):
        store.values([key(1)[:31], key(2) + b"x"])


@pytest.mark.parametrize("change", [{"numbers": struct.pack("<d", -0.0)}, {"labels": "[]"}])
def test_an_import_is_all_or_nothing(store, change):
    store.record([value(0, finished=1.0)])
    assert store.record_all([value(1), value(0, **change)]) == [value(0, finished=1.0)]
    assert store.record_all([value(1), value(1, **change)]) == [value(1)]
    assert store.values([key(1)]) == {}
    assert store.record_all([value(1), value(1), value(0, imported=True, host="")]) == []
    assert [v.imported for v in store.values(keys(2)).values()] == [False, False]


def test_the_mean_duration_leaves_out_imports_and_other_stages(store):
    assert store.mean_seconds(STAGE) is None
    store.record([value(1, seconds=1.0), value(2, seconds=2.0), value(3, stage=key("other"))])
    store.record([value(4, seconds=0.0, imported=True)])
    assert store.mean_seconds(STAGE) == 1.5


def test_a_failure_is_kept_apart_until_the_run_succeeds(store, other):
    store.claim([key(1)])
    store.record_failures([failure(1), failure(1, study="q2", finished=1.0)])
    store.record_failures([failure(1, error="again", log="last", finished=2.0)])
    assert store.failures("q1") == [failure(1, error="again", log="last", finished=2.0)]
    assert [f.study for f in store.failures()] == ["q2", "q1"]
    assert store.log(key(1)) == "last"
    assert store.values([key(1)]) == {}
    assert other.claim([key(1)]) == [key(1)]
    other.record([value(1)])
    store.record_failures([failure(1)])
    assert store.failures() == []


def test_any_text_can_be_kept(store):
    odd, kept = (
        "a\0b\udc80 é'; DROP TABLE runs; -- %s :x",
        r"a\u0000b\udc80 é'; DROP TABLE runs; -- %s :x",
    )
    texts = ("study", "stage_name", "inputs", "error", "log", "host")
    store.announce(odd, odd)
    store.record([value(1, host=odd)], {key(1): odd})
    store.record_failures([failure(2, finished=1.0, **dict.fromkeys(texts, odd))])
    assert store.log(key(1)) == store.claims()[0].progress == kept
    assert store.failures(odd) == [replace(failure(2, finished=1.0), **dict.fromkeys(texts, kept))]


@pytest.mark.parametrize("edit", ["runs SET numbers", "runs SET artifact", "labels SET text"])
def test_an_altered_value_is_an_error_and_never_a_number(store, location, edit):
    store.record([value(1)])
    sql(location, f"UPDATE {edit} = :data", data=struct.pack("<d", 9.0))
    with pytest.raises(StoreError, match="damaged"):
        store.values([key(1)])


def test_a_killed_driver_loses_nothing_recorded_and_leaves_no_half_batch(location):
    code = """
store = Store(location)
for start in range(0, 100_000, 10):
    store.record([value(number) for number in range(start, start + 10)])
    print(start + 10)
"""
    with driver(code, location) as process:
        told = [process.stdout.readline() for _ in range(20)]
        process.kill()
        recorded = int([*told, *process.stdout][-1])
    with Store(location) as store:
        found = store.values(keys(recorded + 20))
    assert len(found) in (recorded, recorded + 10)
    assert all(found[key(n)].numbers == value(n).numbers for n in range(len(found)))


def test_an_error_halfway_through_reading_does_not_pin_an_old_snapshot(store, other, location):
    store.record([value(number) for number in range(300)])
    sql(location, "UPDATE runs SET checksum = 0")
    with pytest.raises(StoreError) as kept_alive:
        store.values(keys(300))
    other.record([value(300)])
    assert list(store.values([key(300)])) == [key(300)]
    assert "checksum" in str(kept_alive.value)
