"""Intermediate results in S3: moto, behind a front that refuses what a test tells it to."""

import logging
import secrets
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from runbridge.errors import StoreError
from runbridge.store import Store, artifact_backends
from stored import key

moto = pytest.importorskip("moto.server")
serving = pytest.importorskip("werkzeug.serving")
DENIED = "403 Access Denied"


@pytest.fixture
def s3(monkeypatch, tmp_path):
    settings = {"ACCESS_KEY_ID": "id", "SECRET_ACCESS_KEY": "key", "EC2_METADATA_DISABLED": "true"}
    for name, setting in settings.items():
        monkeypatch.setenv(f"AWS_{name}", setting)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    backend, bucket = moto.create_backend_app("s3"), f"invalid-{secrets.token_hex(4)}"
    backend.test_client().put(f"/{bucket}")
    state = SimpleNamespace(refuse=lambda *_: None, hide_missing=False, asked=[], notices=[])

    def front(request, respond):
        method, path = request["REQUEST_METHOD"], request["PATH_INFO"].strip("/")
        state.asked.append((method, path.partition("/")[2], "HTTP_X_AMZ_COPY_SOURCE" in request))
        if not (error := state.refuse(method, path)):
            hide = {"404": DENIED} if state.hide_missing else {}
            return backend(request, lambda code, *rest: respond(hide.get(code[:3], code), *rest))
        respond(error, [("Content-Type", "application/xml")])
        return [f"<Error><Code>{error[4:].replace(' ', '')}</Code></Error>".encode()]

    @contextmanager
    def store(name=bucket, notify=state.notices.append):
        place = f"s3://{name}/team?endpoint_override=127.0.0.1:{server.port}&scheme=http"
        with Store(tmp_path / "s.db", artifacts=f"{place}&region=x", notify=notify) as opened:
            yield opened

    server, state.store = serving.make_server("127.0.0.1", 0, front, threaded=True), store
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield state
    server.shutdown()
    server.server_close()


@pytest.mark.parametrize("may_list", [True, False])
def test_rights_to_get_put_and_delete_objects_are_enough(s3, may_list):
    s3.hide_missing = not may_list
    with s3.store() as store:
        digest = store.put_artifact(b"table", ".csv")
        store.use_artifacts("q1", [digest])
        assert (store.has_artifact(digest), store.artifact(digest)) == (True, b"table")
        assert store.prune(studies=["q1"]).artifacts == 1
        assert not store._artifacts._backend.has(artifact_backends.Entry(digest, ".csv", 5))
    assert [one for one in s3.asked if not one[1] or one[2]] == []  # no bucket, and no move


def test_an_outage_is_waited_out(s3):
    def notify(notice):
        s3.notices.append(notice)
        s3.refuse = lambda *_: None

    with s3.store(notify=notify) as store:
        s3.refuse = lambda method, _: method != "HEAD" and "503 Service Unavailable"
        digest = store.put_artifact(b"table", "")
        s3.refuse = lambda *_: "502 Bad Gateway"
        assert store.artifact(digest) == b"table"
    assert [notice.split()[0] for notice in s3.notices] == ["Waiting", "The"] * 2
    assert "60 s" not in s3.notices[2]


def test_a_server_that_never_answers_is_given_up(s3, monkeypatch):
    monkeypatch.setattr(artifact_backends, "FIRST_CONTACT_SECONDS", 0)
    s3.refuse = lambda *_: "502 Bad Gateway"
    with s3.store() as store, pytest.raises(StoreError, match="Check the server"):
        store.put_artifact(b"table", "")


@pytest.mark.parametrize("denied", [("PUT", "POST"), ("GET", "HEAD")])
def test_a_lack_of_rights_is_an_error_at_once_and_no_lost_result(s3, denied):
    s3.refuse = lambda method, _: method in denied and DENIED
    with s3.store(notify=pytest.fail) as store, pytest.raises(StoreError, match="DENIED"):
        store.put_artifact(b"table", "")


def test_a_missing_bucket_is_an_error_at_once(s3):
    with s3.store("misspelt", pytest.fail) as store:
        assert store.artifact(key(1)) is None
        with pytest.raises(StoreError, match="NO_SUCH_BUCKET"):
            store.put_artifact(b"table", "")
