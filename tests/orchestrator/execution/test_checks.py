"""What no file shows is found by its effect on a stored run."""

import runpy
import sqlite3
from contextlib import closing

import pytest
from folders import write
from runbridge import RunError, attribute
from runbridge.store import Store
from studies import cli, contributions, run, study_file

pytestmark = pytest.mark.slow

RATED = "import os\ndef forecast(a, b, c): return a * b * c * float(os.environ['LOSS_RATE'])"


def stored(folder):
    with Store(folder / ".runbridge/store.db", read_only=True) as store:
        return store.contents().values


@pytest.fixture
def begun(tmp_path, monkeypatch):
    """A study with four of its eight runs stored."""
    monkeypatch.setenv("LOSS_RATE", "2.0625")
    study = study_file(tmp_path, model=RATED)
    assert run(study, "--method", "walk").status == 0
    return study


def test_one_stored_run_is_made_again_before_new_ones_and_none_once_all_are_stored(begun):
    assert run(begun).json["runs"] == {"needed": 8, "executed": 4, "reused": 4, "checked": 1}
    assert run(begun).json["runs"] == {"needed": 8, "executed": 0, "reused": 8, "checked": 0}


def test_a_check_is_no_part_of_a_budget(begun):
    assert run(begun, "--budget", 8).json["results"][0]["method"] == "exact"


def test_a_failed_check_mixes_nothing_in_deletes_nothing_and_names_the_variable(begun, monkeypatch):
    monkeypatch.setenv("LOSS_RATE", "7.0625")
    refused = run(begun)
    assert refused.status == 1 and stored(begun.parent) == 4
    for words in ("was 288.75 and is now 988.75", "differs in LOSS_RATE\n", "new `version`"):
        assert words in refused.err
    monkeypatch.setenv("LOSS_RATE", "2.0625")
    assert run(begun).json["runs"]["executed"] == 4
    cli("report", begun)
    files = [*begun.parent.glob(".runbridge/store.db*"), *begun.parent.glob("*.report/*")]
    with Store(begun.parent / ".runbridge/store.db", read_only=True) as store:
        kept = [store.document(one.id) for one in store.documents()]
    kept += [file.read_bytes() for file in files if file.is_file()]
    assert len(kept) > 5 and not any(b"2.0625" in content for content in kept)


def test_a_new_version_or_no_check_lets_the_study_go_on(begun, monkeypatch):
    monkeypatch.setenv("LOSS_RATE", "7")
    anew = run(study_file(begun.parent, 'version = "2"', model=RATED)).json
    assert anew["runs"]["executed"] == 8 and anew["results"][0]["after"] == 980
    mixed = run(study_file(begun.parent, "check = false", model=RATED)).json["runs"]
    assert (mixed["executed"], mixed["checked"]) == (4, 0)


def test_a_wholly_stored_study_says_that_a_variable_which_it_names_has_changed(begun, monkeypatch):
    monkeypatch.setenv("UNRELATED", "1")
    assert run(begun, "--method", "walk").json["warnings"] == []
    monkeypatch.setenv("LOSS_RATE", "7")
    again = run(begun, "--method", "walk").json
    assert again["runs"]["checked"] == 0 and "another value of LOSS_RATE" in again["warnings"][0]


def test_a_check_that_cannot_be_made_says_why(begun, monkeypatch):
    monkeypatch.delenv("LOSS_RATE")
    refused = run(begun)
    assert "and failed" in refused.err and "KeyError: 'LOSS_RATE'" in refused.err


def install(site, version, rate):
    for old in site.glob("*.dist-info"):
        old.rename(site / f"curves-{version}.dist-info")
    files = {
        "curves.py": f"RATE = {rate}",
        f"curves-{version}.dist-info/METADATA": f"Name: curves\nVersion: {version}\n",
        f"curves-{version}.dist-info/RECORD": "curves.py,,\n",
    }
    write(site, files)


def test_two_releases_of_a_library_are_mixed_only_if_they_agree(tmp_path, monkeypatch):
    install(site := tmp_path / "site-packages", "1.0", 2)
    monkeypatch.syspath_prepend(site)
    model = "import curves\ndef forecast(a, b, c): return a * b * c * curves.RATE"
    study = study_file(tmp_path / "study", model=model)
    run(study, "--method", "walk")
    install(site, "2.0", 7)
    assert "curves was 1.0 and is now 2.0" in run(study).err
    cli("report", study)
    assert "curves 1.0," in (study.parent / "study.report/report.html").read_text()
    install(site, "1.1", 2)
    assert run(study).json["warnings"] == run(study).json["warnings"] == []
    cli("report", study)
    assert "curves 1.0 and 1.1," in (study.parent / "study.report/report.html").read_text()


def test_each_set_of_stored_runs_that_was_never_compared_is_checked(tmp_path, monkeypatch):
    def inputs(*pairs):
        lines = (f"{n} = {{ before = {p[0]}, after = {p[1]} }}" for n, p in zip("abc", pairs))  # noqa: B905
        return "[inputs]\n" + "\n".join(lines)

    for rate, level in (("2", 1), ("7", 5)):  # two studies that share no run
        monkeypatch.setenv("LOSS_RATE", rate)
        run(study_file(tmp_path, model=RATED, inputs=inputs((level, level), (level,) * 2, (1, 2))))
    both = study_file(tmp_path, model=RATED, inputs=inputs((1, 5), (1, 5), (1, 2)))
    for rate in "27":
        monkeypatch.setenv("LOSS_RATE", rate)
        assert "can no longer be repeated" in run(both).err and stored(tmp_path) == 4


def test_every_stage_is_checked_before_any_new_run(tmp_path, monkeypatch):
    """Only the second stage has new runs to make, and only the first has changed."""
    database = tmp_path / "rates.db"
    model = """
        import os, subprocess, sys
        ASK = "import os, sqlite3; print(*sqlite3.connect(os.environ['D' + 'B']).execute('select * from t'))"
        def early(a): return a * eval(subprocess.check_output([sys.executable, "-c", ASK]))[0]
        def late(early, b, c): return early * b * c
    """  # noqa: E501
    stages = '[stages]\nearly = { python = "model.py:early", needs = ["a"] }'
    study = study_file(tmp_path / "study", 'needs = ["early", "b", "c"]', stages, model=model)
    study.write_text(study.read_text().replace("model.py:forecast", "model.py:late"))
    monkeypatch.setenv("DB", str(database))
    with closing(sqlite3.connect(database, isolation_level=None)) as rates:
        rates.execute("create table t as select 2 as rate")
        assert run(study, "--method", "walk").status == 0
        rates.execute("update t set rate = 7")
    refused = run(study)
    assert "stage early can no longer be repeated" in refused.err and stored(study.parent) == 6
    assert "A database or service may" in refused.err


@pytest.mark.parametrize(
    "model",
    [
        "import random\ndef forecast(a, b, c): return a + random.random()",
        "import numpy\ndef forecast(a, b, c): return a + numpy.random.random()",
        "import random\nX = random.random()\ndef forecast(a, b, c): return a + X",
    ],
)
def test_unseeded_noise_stops_a_first_study_and_is_not_forgotten(tmp_path, model):
    assert "fixed seed" in run(study_file(tmp_path, model=model)).err
    accepted = run(study_file(tmp_path, "check = false", model=model))
    assert "not reproducible" in accepted.json["warnings"][0]


def test_rounding_is_no_difference(tmp_path):
    model = "import random\ndef forecast(a, b, c): return a * (1 + 1e-11 * random.random())"
    assert contributions(run(study_file(tmp_path, model=model)))["a"] == pytest.approx(4)


@pytest.mark.parametrize("source", ["study/model/rate.txt", "models/rate.txt"])
def test_a_file_behind_an_unreadable_object_cannot_go_stale(tmp_path, monkeypatch, source):
    model = f"""
import os, sqlite3
engine = sqlite3.connect(":memory:", check_same_thread=False)
with open(os.path.join("../{source.removesuffix("/rate.txt")}", "rate.txt")) as file:
    engine.execute("create table t as select " + file.read())
def forecast(a): return a * engine.execute("select * from t").fetchone()[0]
"""
    write(tmp_path, {"study/loaded.py": model, source: "2"})
    monkeypatch.chdir(tmp_path / "study")

    def attempt(version="1"):
        loaded = runpy.run_path("loaded.py")
        with closing(loaded["engine"]):
            settings = {"store": "runs.db", "version": version, "executor": "inline"}
            result = attribute(loaded["forecast"], {"a": 1}, {"a": 5}, **settings)
        return result.after, result.runs.executed, result.runs.checked

    assert attempt()[:2] == (10, 2)
    assert attempt() == (10, 0, 0)
    write(tmp_path, {source: "2"})
    assert attempt() == (10, 0, 1)
    write(tmp_path, {source: "7"})
    with pytest.raises(RunError, match=r"(?s)was 10.* is now 35.*rate.txt changed.*new `version`"):
        attempt()
    assert attempt("2")[:2] == (35, 2)
