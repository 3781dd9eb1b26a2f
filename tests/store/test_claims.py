import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import psutil
from runbridge.store import LiveDriver, RunInFlight, Store, claims
from stored import driver, eventually, key, keys, sql, value


def test_a_key_has_one_holder_and_none_once_stored(store, other):
    store.record([value(0)])
    assert store.claim([*keys(3), key(1)]) == keys(1, 3)
    assert other.claim(keys(5)) == keys(3, 5)
    assert store.claim(keys(5)) == keys(1, 3)
    other.release(keys(3))  # not its own
    store.release([key(2)])
    assert other.claim(keys(3)) == [key(2)]
    store.record([value(3)])
    assert sorted(d.keys for d in store.claims()) == [1, 2]
    store.close()
    assert other.claim(keys(2)) == [key(1)]


def test_status_sees_the_progress_of_a_driver_that_makes_no_call(location, monkeypatch):
    monkeypatch.setattr(claims, "HEARTBEAT_SECONDS", 0.02)
    with Store(location) as store, Store(location, read_only=True) as status:
        store.announce("q1", "1")
        store.claim(keys(2))
        store.announce("q1", "2")
        expected = [LiveDriver("q1", socket.gethostname(), os.getpid(), 2, "2")]
        eventually(lambda: status.claims() == expected)
        sql(location, "UPDATE drivers SET heartbeat = 0")
        eventually(lambda: sql(location, "SELECT heartbeat > 0 FROM drivers") == [(True,)])
        store.close()
        assert status.claims() == []


def test_a_driver_killed_on_this_host_is_replaced_at_once(store, location):
    code = "store = Store(location); store.claim(keys(3)); print('held'); input()"
    with driver(code, location) as process:
        assert process.stdout.readline() == "held\n"
        assert store.claim(keys(3)) == []
        process.kill()
        eventually(lambda: psutil.Process(process.pid).status() == psutil.STATUS_ZOMBIE)
        assert [d.pid for d in store.claims()] == [os.getpid()]
        assert store.claim(keys(3)) == keys(3)


def test_a_reused_pid_does_not_keep_claims_alive(store, other, location):
    store.claim(keys(2))
    sql(location, "UPDATE drivers SET started = started - 60")
    assert other.claim(keys(2)) == keys(2)


def test_a_driver_elsewhere_is_replaced_when_its_lease_ends(store, other, location, monkeypatch):
    monkeypatch.setattr(claims, "HEARTBEAT_SECONDS", 3600)
    store.claim(keys(2))
    sql(location, "UPDATE drivers SET pid_space = 'elsewhere', pid = 99999999")
    assert other.claim(keys(2)) == []
    monkeypatch.setattr(claims, "LEASE_SECONDS", 0.05)
    eventually(lambda: other.claim(keys(2)) == keys(2))

    monkeypatch.setattr(claims, "LEASE_SECONDS", 30)
    assert store.claim(keys(3)) == [key(2)]  # it was only asleep, and carries on
    assert other.claim([key(2)]) == []


def test_drivers_that_race_evaluate_every_key_exactly_once(location):
    start = threading.Barrier(4)

    def work(size):
        with Store(location) as store:
            start.wait(30)
            done = []
            for first in range(0, 300, size):
                numbers = {key(n): n for n in range(first, min(first + size, 300))}
                ours = [numbers[held] for held in store.claim(list(numbers))]
                assert store.record([value(number) for number in ours]) == []
                done += ours
            return done

    with ThreadPoolExecutor(4) as pool:
        shares = list(pool.map(work, [3, 4, 5, 7]))
    assert sorted(number for share in shares for number in share) == list(range(300))


def test_runs_in_flight_are_listed_oldest_first_and_age_between_heartbeats(store, other, location):
    store.watch(lambda: [RunInFlight("a", 1.0, "x\0\nrunning: "), RunInFlight("b", 50.0, "y")])
    store.announce("q1", "1 / 8 runs done")

    def listed():
        sql(location, "UPDATE drivers SET heartbeat = heartbeat - 5")
        return other.claims()[0]

    eventually(lambda: listed().running[0].seconds >= 55)
    (found,) = other.claims()
    assert found.progress == "1 / 8 runs done"
    assert [(one.host, one.run) for one in found.running] == [("b", "y"), ("a", "x\0\nrunning: ")]
