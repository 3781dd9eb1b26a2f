"""What a bank's PostgreSQL does to a store: failovers, limits, roles and a pooler."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from types import SimpleNamespace

import psycopg
import pytest
from postgres import PASSWORD, PostgresServer
from runbridge.errors import StoreError
from runbridge.store import Store, claims
from runbridge.store.databases import postgres, postgres_login
from runbridge.store.location import masked_url, parse
from stored import eventually, every_kind_of_call, key, keys, sql, value


@contextmanager
def waiting(call, notices):
    """The call has met trouble when the block starts, and must succeed after it."""
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(call)
        eventually(lambda: notices or outcome.done())
        assert not outcome.done(), outcome.result()
        yield
        outcome.result(60)


def test_a_store_follows_a_failover_to_the_standby():
    notices = []
    with PostgresServer() as primary:
        url = primary.new_database()
        with primary.standby() as standby:
            both = url.replace("@", f"@127.0.0.1:{standby.port},")
            alone = url.replace(str(primary.port), str(standby.port))
            with pytest.raises(StoreError, match=r"read-only.*list them all"):
                Store(alone)
            with Store(both, notify=notices.append) as store:
                store.record([value(0)])
                eventually(lambda: Store(alone, read_only=True).values(keys(1)))
                primary.stop(crash=True)
                with Store(both, read_only=True) as reader:
                    assert list(reader.values(keys(2))) == [key(0)]
                with waiting(lambda: store.record([value(1)]), notices):
                    standby.promote()
                assert store.values(keys(3)).keys() == set(keys(2))


def test_a_server_that_turns_read_only_is_waited_for(server):
    (name, url), notices = server.new_role(), []
    with Store(url, notify=notices.append) as store:
        server.execute(f"ALTER ROLE {name} SET default_transaction_read_only = on")
        server.drop_connections()
        store.values(keys(1))
        notices.clear()
        with waiting(lambda: store.record([value(1)]), notices):
            server.execute(f"ALTER ROLE {name} RESET default_transaction_read_only")
    assert "read-only transaction" in notices[0]


def test_a_statement_timeout_stops_no_write_and_a_cancelled_one_is_repeated(server):
    (name, url), notices = server.new_role(), []
    Store(url).close()
    slow = "BEGIN PERFORM pg_sleep(0.6); RETURN NEW; END"
    sql(url, f"CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS '{slow}'")
    sql(url, "CREATE TRIGGER slow BEFORE INSERT ON runs FOR EACH ROW EXECUTE FUNCTION slow()")
    server.execute(f"ALTER ROLE {name} SET statement_timeout = '300ms'")
    cancel = "SELECT pg_cancel_backend(pid) FROM pg_locks WHERE NOT granted"
    with Store(url, notify=notices.append) as store, ThreadPoolExecutor(1) as pool:
        with closing(psycopg.connect(url)) as other:
            other.execute(postgres.TAKE_TURN)
            recording = pool.submit(store.record, [value(1)])
            eventually(lambda: sql(server.url("postgres"), cancel))
            eventually(lambda: notices)
        assert recording.result(60) == []
        assert list(store.values(keys(2))) == [key(1)]


def test_a_full_connection_limit_is_waited_for_even_at_the_start(server):
    (_, url), notices = server.new_role("CONNECTION LIMIT 1"), []
    holder = psycopg.connect(url)
    with waiting(lambda: Store(url, notify=notices.append).close(), notices):
        holder.close()
    assert "too many connections" in notices[0]


def test_a_password_that_became_wrong_is_tried_once_however_many_hosts(server, monkeypatch):
    monkeypatch.setattr(claims, "HEARTBEAT_SECONDS", 0.01)
    name, url = server.new_role()
    thrice = url.replace("@", "@" + f"127.0.0.1:{server.port}," * 2)
    with Store(thrice, notify=lambda _: None) as store:
        store.claim(keys(1))
        server.execute(f"ALTER ROLE {name} PASSWORD 'another'")
        server.drop_connections()
        for _ in range(3):
            with pytest.raises(StoreError, match="not tried again") as raised:
                store.record([value(0)])
    assert PASSWORD not in str(raised.value)
    assert server.log().count(f'authentication failed for user "{name}"') == 1


def test_a_refusal_in_another_language_is_one_too(server):
    with pytest.raises(psycopg.OperationalError) as raised:
        psycopg.connect(server.url("postgres"), password="wrong")
    raised.value.args = ("FATAL: Passwort-Authentifizierung fehlgeschlagen",)
    assert postgres_login._is_refusal(raised.value)
    assert not postgres_login._is_refusal(SimpleNamespace(pgconn=None))


def test_a_role_is_told_grants_that_let_it_in(server):
    _, url = server.new_role()
    admin = re.sub(r"//\w+:", "//postgres:", url)
    sql(admin, "REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    for role in ("First-Maker", "second"):
        server.execute(f"CREATE ROLE \"{role}\" LOGIN PASSWORD '{PASSWORD}'")
        hers = re.sub(r"//\w+:", f"//{role}:", url)
        with pytest.raises(StoreError, match="permission denied") as raised:
            Store(hers)
        for grant in re.findall("GRANT .*", str(raised.value)):
            sql(admin, grant)
        with Store(hers) as store:
            store.claim([key(role)])
            store.record([value(len(role))], {key(len(role)): "log"})
            assert store.put_document(role, "audit", b"x").study == role


def test_drivers_share_one_connection_through_pgbouncer(server):
    url = server.new_database()
    with server.bouncer() as port:
        pooled = url.replace(str(server.port), str(port))
        with Store(pooled, notify=lambda _: None) as other:
            for _ in every_kind_of_call(Store(pooled, notify=lambda _: None)):
                assert other.claim([key(9)]) == [key(9)]
            server.drop_connections()
            assert other.record([value(9)]) == []
        with pytest.raises(StoreError, match="not tried again"):
            Store(pooled.replace(PASSWORD, "wrong"), notify=pytest.fail)


@pytest.mark.parametrize(
    ("servers", "hosts", "ports"),
    [("a:1,b:2", "a,b", "1,2"), ("a,b", "a,b", ","), ("[::1]:1,b", "::1,b", "1,")],
)
def test_a_url_may_list_hosts_as_for_libpq(servers, hosts, ports):
    text = f"postgresql://me:p,w@{servers}/db?sslmode=require"
    url = parse(text)
    assert (url.query["host"], url.query["port"], url.password) == (hosts, ports, "p,w")
    assert masked_url(url) == text.replace("p,w", "***")
    assert parse(url.render_as_string(hide_password=False)) == url


@pytest.mark.parametrize("servers", ["a,", "a:x,b", "a:1:2,b"])
def test_a_bad_list_of_hosts_is_refused(servers):
    with pytest.raises(StoreError, match="cannot be read"):
        parse(f"postgresql://me@{servers}/db")
