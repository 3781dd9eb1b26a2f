"""A study keeps the surrogate's revision that it was begun with."""

import json
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import pytest
from runbridge.orchestrator.execution import progress
from studies import cli, run

pytestmark = pytest.mark.slow

RELEASED = Path(__file__).parents[3] / "releases" / "1.0.0" / "surrogate"
THEN = json.loads((RELEASED / "surrogate.json").read_text())["results"][0]["contributions"]


@pytest.fixture
def new(tmp_path):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    return tmp_path / "surrogate.toml"


@pytest.fixture
def old(new):
    with closing(sqlite3.connect(new.with_name("store.db"))) as connection, connection:
        connection.executescript(new.with_name("store.sql").read_text())
    return new


def verified_revision(study):
    bundle = study.with_name("latest.zip")
    assert cli("report", study, "--bundle", bundle).status == cli("verify", bundle).status == 0
    record = json.loads(zipfile.ZipFile(bundle).read("record.json"))
    return record["structure"]["methods"]["surrogate"]["revision"]


@pytest.mark.parametrize("earlier", [["walk"], ["kernel", "--budget", 200]])
def test_a_new_study_takes_the_latest_and_keeps_it(new, earlier):
    assert run(new, "--method", *earlier).status == 0
    first, again = run(new).json, run(new).json
    assert again["runs"]["executed"] == 0 and again["results"] == first["results"]
    assert verified_revision(new) == 2


def test_an_old_study_keeps_the_first_through_other_methods_and_budgets(old):
    assert run(old, "--method", "walk").status == 0
    assert run(old, "--budget", 80).json["runs"]["executed"] <= 8
    again = run(old).json
    assert again["runs"]["executed"] == 0
    assert again["results"][0]["contributions"] == pytest.approx(THEN, abs=1e-9)
    assert verified_revision(old) == 1


@pytest.mark.parametrize(
    "edit",
    [
        ("budget = 72", "budget = 72\nrevision = 2"),
        ("budget = 72", "budget = 72\ngrouped = true"),
        ("after = 104", "after = 105"),
    ],
)
def test_an_old_study_moves_on_when_it_is_asked_another_question(old, edit):
    written = old.read_text()
    old.write_text(written.replace(*edit))
    assert run(old).status == 0 and verified_revision(old) == 2
    old.write_text(written)
    assert run(old).json["results"][0]["contributions"] == pytest.approx(THEN, abs=1e-9)


def test_an_unknown_revision_is_refused(new):
    new.write_text(new.read_text() + "revision = 3\n")
    printed = run(new)
    assert printed.status and "revision" in printed.err and "1 or 2" in printed.err


def test_the_last_progress_line_has_the_uncertainty_of_the_result(new, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    printed = run(new, "--budget", 30)
    (result,) = printed.json["results"]
    intervals = (result["intervals"] | result["group_intervals"]).values()
    widest = max(one["high"] - one["low"] for one in intervals) / 2
    shown = [line for line in printed.err.splitlines() if "runs done" in line][-1]
    assert float(shown.rpartition("±")[2]) == pytest.approx(widest, rel=0.01)
