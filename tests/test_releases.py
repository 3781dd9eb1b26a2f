"""releases/ holds, for each release, studies with the stores and the files that it wrote for them.

Never edit one. CONTRIBUTING.md says how to add the next release.
"""

import json
import re
import shutil
import sqlite3
import subprocess
import sys
import zlib
from contextlib import closing
from hashlib import sha256
from pathlib import Path

import pytest
from record_release import WRITTEN_IN, fill_in
from runbridge import __version__
from studies import cli, run

RELEASES = Path(__file__).parent / "releases"


def each_released(pattern, but=""):
    paths = sorted(path for path in RELEASES.glob(f"*/{pattern}") if path.name != but)
    assert paths
    return pytest.mark.parametrize("released", paths, ids=lambda it: str(it.relative_to(RELEASES)))


def restored(released, folder):
    """Copy the file's release into the folder, rebuild its store, and give the file's copy."""
    version, *within = released.relative_to(RELEASES).parts
    shutil.copytree(RELEASES / version, folder, dirs_exist_ok=True)
    copy = folder.joinpath(*within)
    with closing(sqlite3.connect(copy.with_name("store.db"))) as connection, connection:
        connection.executescript(copy.with_name("store.sql").read_text())
        move_outside_reads(connection, folder)
    return copy


def move_outside_reads(connection, folder):
    """Make it the store that would have been written here: ../data is kept by absolute path."""
    query = (
        "SELECT digest, data FROM documents JOIN document_parts USING (digest) WHERE kind LIKE ?"
    )
    for old, data in connection.execute(query, ["reads %"]).fetchall():
        content = zlib.decompress(data).replace(bytes(WRITTEN_IN), bytes(folder))
        new = sha256(content).digest()
        connection.execute("UPDATE documents SET digest = ? WHERE digest = ?", [new, old])
        connection.execute(
            "UPDATE document_parts SET digest = ?, data = ? WHERE digest = ?",
            [new, zlib.compress(content), old],
        )


def assert_holds(now, then, within=1e-9):
    """Later releases may add keys and reword notes, and other libraries round differently."""
    if isinstance(then, dict):
        if then.get("method") == "surrogate":  # its last digits depend on the processor
            within = 1e-6
        for key in then.keys() - {"notes", "executed", "reused", "checked"}:
            assert_holds(now[key], then[key], within)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair, within)
    else:
        assert now == (pytest.approx(then, abs=within) if isinstance(then, float) else then)


@each_released("**/*.toml", but="exported.toml")
def test_a_released_study_is_reported_verified_and_replayed_without_a_run(tmp_path, released):
    study = restored(released, tmp_path)
    then = json.loads(released.with_suffix(".json").read_text())
    replayed = run(study).json
    assert replayed["runs"]["executed"] == replayed["runs"].get("checked", 0) == 0
    assert_holds(replayed, then)
    listed = [line.split() for line in cli("report", study, "--list").out.splitlines()]
    oldest = [words[1] for words in listed if words[0] == released.stem][-1]
    assert_holds(cli("report", study, "--record", oldest, "--json").json, then)
    assert cli("verify", study, "--record", oldest).status == 0


@each_released("run_sheet/exported.toml")
def test_a_released_run_sheet_is_imported(tmp_path, released):
    study = restored(released, tmp_path)
    fill_in(study.with_suffix(".csv"))
    assert cli("import", study, study.with_suffix(".csv")).status == 0
    then = json.loads(study.with_name("imported.json").read_text())
    assert_holds(run(study).json["results"], then["results"])


@each_released("in_memory/calls.py")
def test_released_calls_from_python_are_replayed_without_a_run(tmp_path, released):
    script = restored(released, tmp_path)
    printed = subprocess.check_output([sys.executable, script.name], cwd=script.parent)
    now = json.loads(printed)
    assert {name: call["executed"] for name, call in now.items()} == dict.fromkeys(now, 0)
    assert_holds(now, json.loads(released.with_suffix(".json").read_text()))


def fingerprint_in(text):
    return re.search(r"\b[0-9a-f]{16,}\b", text)[0]


@each_released("bundles/*.zip")
def test_a_released_bundle_is_verified(released):
    printed = cli("verify", released)
    assert printed.status == 0, printed.err
    assert fingerprint_in(released.with_suffix(".txt").read_text()) == fingerprint_in(printed.out)


@pytest.mark.parametrize(
    ("study", "edited"),
    [
        ("command/study.toml", "floor.txt"),
        ("python_input/reads_at_import.toml", "slope.txt"),
        ("unlisted/study/at_import.toml", "balance.txt"),
        ("unlisted/study/missing.toml", "overlay.txt"),
        ("unlisted/study/pattern.toml", "overlays/homes.txt"),
        ("unlisted/study/outside.toml", "../data/balance.txt"),
    ],
)
def test_released_values_stop_applying_when_a_file_behind_them_changes(tmp_path, study, edited):
    study = restored(RELEASES / "1.0.0" / study, tmp_path)
    (study.parent / edited).write_text("0.75\n")
    then = json.loads(study.with_suffix(".json").read_text())["results"][0]
    assert run(study).json["results"][0]["after"] != pytest.approx(then["after"])


@each_released("surrogate/*.zip")
def test_a_released_surrogate_bundle_is_verified(released):
    printed = cli("verify", released)
    assert printed.status == 0, printed.err


def test_this_release_has_its_studies():
    assert (RELEASES / __version__ / "store.sql").exists()
