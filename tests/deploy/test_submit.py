"""What is uploaded and what is refused, against a stand-in for the Jobs API."""

import io
import json
import os
import pickle
import re
import shutil
import socket
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.metadata import version
from pathlib import PurePosixPath
from unittest.mock import patch

import pytest
import xlsxwriter
from cluster import clean_environment, free_port, runbridge
from folders import python, release, write
from postgres import PASSWORD, PostgresServer
from runbridge import RunbridgeError, RunError, Study
from runbridge.deploy import client, upload
from runbridge.deploy.job_request import REQUEST_FILE, identities
from runbridge.orchestrator.api.study import Definition
from runbridge.orchestrator.cli import app
from runbridge.orchestrator.execution.executors import ExecutorOptions
from runbridge.workers.identity.files.study_folder import STAND_IN
from typer.testing import CliRunner

TOKEN = "the-token"
STUDY = """
[forecast]
python = "model.py:forecast"
[inputs]
rate = { before = 1, after = 2 }
loans = { before = { table = "old.csv" }, after = { table = "../data/new.csv" } }
"""
FILES = {
    "study/model.py": "import helper\ndef forecast(rate, loans): return rate * len(loans)",
    "study/helper.py": "",
    "study/old.csv": "id,balance\n1,2\n",
    "data/new.csv": "id,balance\n1,2\n2,3\n",
    "study/.gitignore": "*.csv",
    "study/unrelated.csv": "x",
    "study/.runbridge/store.db": "",
    "study/study.report/report.html": "",
}


class Api(BaseHTTPRequestHandler):
    def do_GET(self):
        server, path = self.server, self.path.removeprefix("/api/")
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        server.headers.append(self.headers)
        if moved := re.fullmatch(r"/(30\d)/(\d*)(/.*)", self.path):
            code, port, rest = moved.groups()
            self.send_response(307 if "version" in rest else int(code))
            self.send_header("Location", f"http://127.0.0.1:{port}{rest}" if int(port) else rest)
            return self.end_headers()
        if f"Bearer {TOKEN}" not in map(self.headers.get, ["Authorization", "X-Ray-Authorization"]):
            return self.send_error(403 if "Authorization" in self.headers else 401)
        job = next((one for one in server.jobs if f"jobs/{one['submission_id']}" in path), {})
        if self.command == "PUT":
            server.uploads.append(zipfile.ZipFile(io.BytesIO(body)))
        elif (self.command, path) == ("POST", "jobs/"):
            job = json.loads(body) | {"start_time": len(server.jobs)}
            server.jobs.append(job | server.outcome)
        elif path.endswith("/stop"):
            job["status"] = "STOPPED"
        answers = {"version": {"ray_version": server.ray_version}, "jobs/": server.jobs}
        answer = {"logs": f"log of {path}\n"} if path.endswith("/logs") else answers.get(path, job)
        self.send_response(200)
        self.end_headers()
        return self.wfile.write(json.dumps(answer).encode())

    do_POST = do_PUT = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def api(tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Api) as server:
        server.jobs, server.uploads, server.ray_version = [], [], version("ray")
        server.outcome, server.headers = {"status": "RUNNING"}, []
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        environment = clean_environment(
            HOME=str(tmp_path),
            RAY_AUTH_TOKEN=TOKEN,
            RAY_API_SERVER_ADDRESS=f"127.0.0.1:{server.server_port}",
        )
        with patch.dict(os.environ, environment, clear=True):
            yield server
        server.shutdown()


@pytest.fixture(scope="module")
def url():
    with PostgresServer() as server:
        yield server.new_database()


@pytest.fixture
def study(tmp_path):
    """Writes the study, with more settings before it and in its [forecast]."""

    def written(top=f'store = "{tmp_path}/store.db"', forecast="", files=None, folder=tmp_path):
        text = top + STUDY.replace("[inputs]", f"{forecast}\n[inputs]")
        write(folder, FILES | {"study/study.toml": text} | (files or {}))
        return folder / "study" / "study.toml"

    return written


def call(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def refused(api, words, *arguments):
    uploads = len(api.uploads)
    with pytest.raises(RunbridgeError, match=words) as caught:
        call(*arguments)
    assert len(api.uploads) == uploads and PASSWORD not in str(caught.value)


def study_files(archive):
    sent = (name for name in archive.namelist() if archive.read(name) != STAND_IN)
    names = (PurePosixPath(name) for name in sent if not name.endswith("/"))
    return {"/".join(name.parts[-2:]) for name in names if name.parts[0] == upload.MIRROR}


def test_of_a_file_left_behind_only_the_name_is_uploaded(api, study):
    call("submit", study(files={"study/notes/private.txt": "private", "study/.env": "KEY=1"}))
    (archive,) = api.uploads
    contents = {name.rpartition("/study/")[2]: archive.read(name) for name in archive.namelist()}
    assert contents["notes/private.txt"] == contents[".env"] == STAND_IN != contents["model.py"]


def test_exactly_the_files_that_the_study_needs_are_uploaded(api, study):
    call("submit", study(forecast='code = ["tables"]', files={"study/tables/rates.csv": "1"}))
    (archive,) = api.uploads
    needed = {"study/model.py", "study/helper.py", "study/old.csv", "data/new.csv"}
    assert study_files(archive) == needed | {"tables/rates.csv"}
    own = [name for name in archive.namelist() if name.startswith("runbridge/")]
    assert "runbridge/workers/executors/actor.py" in own
    assert not [name for name in own if any(w in name for w in ("tests/", ".git", ".pyc"))]


def test_a_file_that_an_earlier_run_was_seen_to_read_goes_along(api, study):
    model = "def forecast(rate, loans): return rate * len(open('factor.txt').read())"
    file = study(files={"study/model.py": model, "study/factor.txt": "abc"})
    Study.load(file).run(executor="inline")
    call("submit", file)
    assert "study/factor.txt" in study_files(api.uploads[0])


def test_options_reach_the_job(api, study):
    options = ["--method", "kernel", "--budget", 9, "--tolerance", "1%", "--seed", 4]
    call("submit", study(), *options, "--workers", 3)
    request = pickle.loads(api.uploads[0].read("request.pickle"))
    assert (request.methods, request.workers) == (["kernel"], 3)
    assert request.overrides == {"budget": 9, "tolerance": "1%", "seed": 4}


@pytest.mark.parametrize("place", ["file", "query", "option", "variable"])
def test_the_password_stays_here(api, study, url, place):
    if place == "query":
        url = url.replace(f":{PASSWORD}", "") + f"?password={PASSWORD}"
    if place == "variable":
        os.environ["RUNBRIDGE_STORE"] = url
    file = study(top=f'{"# " * (place in ("option", "variable"))}store = "{url}"')
    said = call("submit", file, *["--store", url] * (place == "option")).output
    (archive,) = api.uploads
    assert PASSWORD not in said + json.dumps(api.jobs)
    assert not [name for name in archive.namelist() if PASSWORD.encode() in archive.read(name)]
    assert pickle.loads(archive.read("request.pickle")).store.endswith("/store_0")


def test_a_password_that_would_have_to_be_uploaded_is_refused(api, study, url):
    top = f'store = "{url}"'
    refused(api, "study.toml would be uploaded", "submit", study(top, 'code = ["*.toml"]'))
    helper = {"study/helper.py": f"URL = '{url}'"}
    refused(api, "helper.py would be uploaded", "submit", study(top, files=helper))
    refused(api, "version holds a password", "submit", study(top, f'version = "{url}"'))


@pytest.mark.parametrize(
    "top",
    ["", 'store = "my.db"', 'store = "sqlite:///../my.db"', 'store = "/a.db"\nartifacts = "kept"'],
)
def test_what_would_vanish_with_the_job_is_refused(api, study, top):
    refused(api, "would vanish with the job", "submit", study(top))


def test_a_bad_study_is_refused(api, study):
    refused(api, "no parameter", "submit", study(files={"study/model.py": "def forecast(x): 1"}))
    refused(
        api, "There is no file", "submit", study(forecast='code = []\n[inputs.x]\nboth.file = "y"')
    )
    refused(api, "exat", "submit", study(), "--method", "exat")
    refused(api, "budget", "submit", study(), "--method", "exact", "--budget", 3)
    refused(api, "0 workers", "submit", study(), "--workers", 0)


def test_the_upload_limit_is_on_the_zip_and_names_the_largest_file(api, study, monkeypatch):
    monkeypatch.setattr("runbridge.deploy.archive.MOST_BYTES", limit := 4 * 2**20)
    file = study(forecast='code = ["curves.bin"]')
    curves = file.parent / "curves.bin"
    curves.write_bytes(bytes(3 * limit))
    call("submit", file)
    assert "study/curves.bin" in study_files(api.uploads[0])
    for size in (limit + 1, limit - 5000):  # the second fits only without runbridge itself
        curves.write_bytes(os.urandom(size))
        refused(api, r"4 MiB when zipped.*curves\.bin \(4\.0 MiB\).*path.*URI", "submit", file)
    os.truncate(file.parent / "old.csv", 3 * 2**30)
    refused(api, r"2 GiB, the limit before zipping.*old\.csv", "submit", file)


def test_only_a_cluster_with_too_old_a_ray_is_refused(api, study):
    for api.ray_version in ("2.52.0", "2.100.1", "3.0.0.dev0"):
        assert call("submit", study()).exit_code == 0
    api.ray_version = "2.9.0"
    refused(api, "runs Ray 2.9.0", "submit", study())


def test_commands_find_the_studys_own_latest_job(api, study, tmp_path):
    mine, colleagues = study(), study(folder=tmp_path / "colleague")
    refused(api, "has no job", "logs", mine)
    first = call("submit", mine).stdout.strip()
    again = call("submit", mine, "--json")
    second = json.loads(again.stdout)["job"]["id"]
    assert f"still running as {first}" in again.stderr
    refused(api, "give the job's id", "stop", colleagues)
    other = call("submit", colleagues).stdout.strip()
    assert second in call("logs", mine).stdout and first in call("logs", first).stdout
    call("stop", mine)
    assert [job["status"] for job in api.jobs] == ["STOPPED", "STOPPED", "RUNNING"]
    address = os.environ["RAY_API_SERVER_ADDRESS"]
    assert f"{second} has stopped" in call("status", mine, "--address", address).stdout
    assert call("status", other, "--address", address).stdout == f"The job {other} is running.\n"
    refused(api, "neither a file nor a job", "stop", "no-such-job")


@pytest.mark.parametrize(
    ("state", "code", "status"), [("FAILED", 1, 1), ("FAILED", 2, 2), ("STOPPED", None, 130)]
)
def test_waiting_ends_with_the_runs_exit_status(api, study, state, code, status):
    api.outcome = {"status": state, "driver_exit_code": code}
    waited = call("submit", study(), "--wait", "--json")
    assert (waited.exit_code, waited.stdout) == (status, "") and "log of" in waited.stderr


def test_a_job_that_ray_lost_says_how_to_resume(api, study):
    api.outcome = {"status": "FAILED", "message": "The supervisor died.\nDetails"}
    with pytest.raises(RunbridgeError, match=r"The supervisor died\. Finished runs are kept"):
        call("submit", study(), "--wait")


def test_the_token_comes_from_where_ray_keeps_it(api, tmp_path):
    os.environ["RAY_AUTH_TOKEN"] = "wrong"
    refused(api, "refuses the token", "logs", "job")
    del os.environ["RAY_AUTH_TOKEN"]
    refused(api, "wants a token", "logs", "job")
    write(tmp_path, {".ray/auth_token": f"{TOKEN}\n"})
    assert client.Cluster(None).jobs() == []
    os.environ["RAY_AUTH_TOKEN_PATH"] = str(tmp_path / "missing")
    refused(api, "missing cannot be read", "logs", "job")


@pytest.mark.parametrize("code", [302, 307, 308])
def test_a_redirect_within_the_origin_keeps_the_token_and_the_request(api, study, code):
    os.environ["RAY_JOB_HEADERS"] = '{"authorization": "Basic proxy", "X-Team": "risk"}'
    job = call("submit", study(), "--address", f"127.0.0.1:{api.server_port}/{code}/0").stdout
    assert [one["submission_id"] for one in api.jobs] == job.split() and len(api.uploads) == 1
    assert {(one["Authorization"], one["X-Team"]) for one in api.headers} == {
        ("Basic proxy", "risk")
    }


def test_another_origin_gets_no_token_no_header_and_no_study(api, study):
    os.environ["RAY_JOB_HEADERS"] = '{"Cookie": "secret"}'
    with ThreadingHTTPServer(("127.0.0.1", 0), Api) as other:
        other.headers = []
        threading.Thread(target=other.serve_forever, args=[0.01], daemon=True).start()
        address = f"127.0.0.1:{api.server_port}/307/{other.server_port}"
        words = f"redirects to http://127.0.0.1:{other.server_port}"
        refused(api, words, "submit", study(), "--address", address)
        cluster = client.Cluster(None)
        cluster.address = f"http://{address}"
        with pytest.raises(RunbridgeError, match=words):
            cluster.stop("job")
        other.shutdown()
    assert [(one["Authorization"], one["Cookie"]) for one in other.headers] == [(None, None)]


@pytest.mark.parametrize("text", [PASSWORD, "[]", '{"a": 1}', '{"a": "b\\nc: d"}', '{"a b": "c"}'])
def test_bad_job_headers_are_refused_unquoted(api, text):
    os.environ["RAY_JOB_HEADERS"] = text
    refused(api, "RAY_JOB_HEADERS must be JSON", "logs", "job")


def test_status_reads_the_store_when_the_head_is_down(api, study):
    address = f"127.0.0.1:{free_port()}"
    found = call("status", study(), "--json", "--address", address)
    assert json.loads(found.stdout).items() >= {"state": "not started", "job": None}.items()
    assert "cannot be reached" in found.stderr
    refused(api, "cannot be reached", "status", "some-job", "--address", address)


def test_a_stopped_job_does_not_add_a_second_interrupted(api, study):
    api.outcome = {"status": "STOPPED"}
    said = runbridge("submit", study(), "--wait", status=130, env=dict(os.environ)).stderr
    assert "has stopped" in said and "Interrupted" not in said


def test_a_bad_address_is_a_clear_error(api, monkeypatch):
    monkeypatch.setattr(client, "GREETING_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        for address, words in {
            f"http://127.0.0.1:{free_port()}": "cannot be reached",
            f"http://127.0.0.1:{silent.getsockname()[1]}": r"cannot be reached \(timed out",
            "ray://127.0.0.1:10001": "not the address of a Jobs API",
            "127.0.0.1:port": "not the address of a Jobs API",
            f"http://me:{PASSWORD}@127.0.0.1:1": "takes no password",
        }.items():
            refused(api, words, "logs", "job", "--address", address)
    monkeypatch.setattr(client, "GREETING_SECONDS", 60)
    refused(api, "is not Ray's", "logs", "job", "--address", f"127.0.0.1:{api.server_port}/other")
    del os.environ["RAY_API_SERVER_ADDRESS"]
    refused(api, "No cluster is named", "logs", "job")


def test_following_gives_up_on_a_cluster_that_has_gone(api, study, monkeypatch):
    job = call("submit", study()).stdout.strip()
    cluster = client.Cluster(None)
    cluster.address = f"http://127.0.0.1:{free_port()}"
    monkeypatch.setattr(client, "OUTAGE_SECONDS", 0)
    with pytest.raises(RunError, match="submit again to resume"):
        cluster.follow(job, print)


def test_only_running_imports_ray(api, study):
    file = study()
    Study.load(file).run(executor="inline")
    program = f"""
import sys
from runbridge.orchestrator.cli import app
for command in ("--help", "plan", "status", "report", "submit", "logs", "stop"):
    app([command, {str(file)!r}], standalone_mode=False)
print("ray" in sys.modules)"""
    assert python("-c", program).endswith("False")


def test_files_that_the_code_names_go_with_it_unless_hidden(api, study):
    model = 'NAMES = "overlay.txt", "extra/*.txt", "tables", ".env", ".", "*"\n'
    named = ["overlay.txt", "extra/a.txt", "tables/b.csv"]
    files = {f"study/{name}": "1" for name in [*named, ".env", "extra/c.csv"]}
    files["study/model.py"] = model + FILES["study/model.py"]
    assert ".env, which is hidden" in call("submit", study(files=files)).stderr
    (archive,) = api.uploads
    names = (name for name in archive.namelist() if archive.read(name) != STAND_IN)
    sent = {name.rpartition("/study/")[2] for name in names}
    assert sent >= {*named} and sent.isdisjoint([".env", "extra/c.csv", "unrelated.csv"])


def test_every_period_of_a_chain_is_uploaded(api, study, tmp_path):
    file = study(files={"study/newest.csv": "id,balance\n1,5\n"})
    chain = 'periods = ["Q1", "Q2", "Q3"]\n' + file.read_text().partition("[inputs]")[0]
    tables = ", ".join(f'{{ table = "{name}.csv" }}' for name in ("old", "../data/new", "newest"))
    file.write_text(f"{chain}[inputs]\nrate.both = 1\nloans.values = [{tables}]")
    call("submit", file)
    assert {"study/old.csv", "data/new.csv", "study/newest.csv"} <= study_files(api.uploads[0])


def on_the_cluster(archive, folder):
    """The job's study, loaded from its upload alone, and what the submitter said it would be."""
    archive.extractall(folder)
    request = pickle.loads((folder / REQUEST_FILE).read_bytes())
    definition = Definition.of(request.portable_fields, (folder / request.file).parent)
    with definition.chain(definition.methods(), folder / "store.db", print) as chain:
        assert identities(chain) == request.identities
    return definition.run(definition.methods(), None, ExecutorOptions("inline"), False).results()


def test_revisions_folders_and_settings_travel(api, tmp_path):
    inputs = """
        [forecast]
        command = ["bin/run"]
        output = "ecl.txt"
        [inputs]
        code = { before = { git = "v1", path = "bin" }, after = { folder = "new" }, place = "bin" }
        rates = { before = { config = "a.ini" }, after = { config = "b.ini" }, place = "r.ini" }
    """
    script = "#!/bin/sh\necho $(({} * $(cut -d= -f2 r.ini))) > ecl.txt"
    files = {
        "bin/run": script.format(2),
        "new/run": script.format(7),
        "a.ini": "x=10",
        "b.ini": "x=20",
    }
    folder = write(tmp_path / "study", files | {"study.toml": f'store = "{tmp_path}/s.db"{inputs}'})
    for name in ("bin/run", "new/run"):
        (folder / name).chmod(0o755)
    release(folder, "v1", {"bin/run": files["bin/run"]})
    call("submit", folder)
    shutil.rmtree(folder)
    result = on_the_cluster(api.uploads[0], tmp_path / "job")["auto"]
    assert dict(result.contributions) == {"code": 75, "rates": 45}


def test_workbooks_travel(api, tmp_path):
    for name, rate in (("q2", 2), ("q3", 5)):
        with xlsxwriter.Workbook(tmp_path / f"{name}.xlsx") as book:
            book.add_worksheet().write("A1", rate)
            book.worksheets()[0].write_formula("A2", "=A1*10", None, rate * 10)
    forecast = 'workbook = { before = "q2.xlsx", after = "q3.xlsx" }\noutput = "A2"'
    text = f'store = "{tmp_path}/s.db"\n[forecast]\n{forecast}\n[inputs.rate]\ncells = "A1"'
    call("submit", write(tmp_path, {"study.toml": text}))
    assert on_the_cluster(api.uploads[0], tmp_path / "job")["auto"].contributions["rate"] == 30


LIKE_WINDOWS = """
import os, signal, sys
sys.modules["fcntl"] = None
for name in ("fork", "killpg", "setsid", "getpgid", "getuid"):
    delattr(os, name)
for name in ("SIGALRM", "setitimer"):
    delattr(signal, name)
"""


def test_a_laptop_needs_no_fork_no_alarm_and_no_process_group(api, study, tmp_path):
    file = study(forecast="timeout = 600\ncheck = false")
    laptop = write(tmp_path / "site-packages", {"sitecustomize.py": LIKE_WINDOWS})
    program = f"""
import os
from runbridge.orchestrator.cli import app
assert not hasattr(os, "fork")
for words in ("plan", "submit", "run --executor inline --method walk", "report --json"):
    app([*words.split(), {str(file)!r}], standalone_mode=False)"""
    printed = python("-c", program, PYTHONPATH=str(laptop))
    (result,) = json.loads(printed[printed.index("{\n") :])["results"]
    assert result["contributions"] == {"rate": 1, "loans": 2} and len(api.uploads) == 1
