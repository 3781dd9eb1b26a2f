"""releases/ holds, for each release, studies with the store and the JSON that it wrote for them.

Never edit one. For the next release, copy the last without store.sql, store.db-artifacts and the
JSON, run each study with --json, and dump the store with sqlite3's .dump.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from runbridge import __version__
from studies import cli, run

RELEASES = Path(__file__).parent / "releases"


def assert_holds(now, then):
    """Later releases may add keys and reword notes."""
    if isinstance(then, dict):
        for key in then.keys() - {"notes", "executed", "reused"}:
            assert_holds(now[key], then[key])
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == (pytest.approx(then, abs=1e-12) if isinstance(then, float) else then)


@pytest.mark.parametrize(
    "released", sorted(RELEASES.glob("*/*.toml")), ids=lambda path: str(path.relative_to(RELEASES))
)
def test_a_released_study_is_reported_verified_and_replayed_without_a_run(tmp_path, released):
    shutil.copytree(released.parent, tmp_path, dirs_exist_ok=True)
    with closing(sqlite3.connect(tmp_path / "store.db")) as connection:
        connection.executescript((tmp_path / "store.sql").read_text())
    study, then = tmp_path / released.name, json.loads(released.with_suffix(".json").read_text())
    replayed = run(study).json
    assert replayed["runs"]["executed"] == 0
    assert_holds(replayed, then)
    listed = [line.split() for line in cli("report", study, "--list").out.splitlines()]
    oldest = [words[1] for words in listed if words[0] == released.stem][-1]
    assert_holds(cli("report", study, "--record", oldest, "--json").json, then)
    assert cli("verify", study, "--record", oldest).status == 0


def test_this_release_has_its_studies():
    assert (RELEASES / __version__ / "store.sql").exists()
