import hashlib
import sys

import pytest
from folders import write
from runbridge.errors import StudyError
from runbridge.workers.identity.code import Source, watch_reads
from runbridge.workers.identity.reads import hashes_now


def watched(source, *arguments, ignore=()):
    with watch_reads(ignore) as seen, source.active():
        result = source.load()(*arguments)
    return result, seen


def test_only_undeclared_files_of_the_user_are_seen(tmp_path):
    model = """
        import os, pathlib, subprocess, tempfile, traceback
        import pandas as pd

        def forecast():
            pd.read_csv("coefficients.csv")
            traceback.format_stack()
            pathlib.Path("own.txt").write_text("x")
            for name in ("../far.txt", "listed.txt", "scratch/in.txt", "own.txt", os.__file__):
                pathlib.Path(name).read_text()
            with tempfile.TemporaryDirectory() as own:
                subprocess.run(["cp", "listed.txt", own], check=True)
                pathlib.Path(own, "listed.txt").read_text()
            count = pathlib.Path("count.txt")
            count.write_text(count.read_text() + "1")
    """
    files = dict.fromkeys(["../far.txt", "listed.txt", "scratch/in.txt", "count.txt"], "")
    folder = write(tmp_path / "study", files | {"model.py": model, "coefficients.csv": "a\n1"})
    source = Source.read(folder, "model.py:forecast", ["listed.txt"])
    for _ in range(2):
        _, seen = watched(source, ignore=[folder / "scratch"])
        assert seen == {
            "coefficients.csv": hashlib.sha256(b"a\n1").hexdigest(),
            str(tmp_path / "far.txt"): hashlib.sha256(b"").hexdigest(),
        }
    assert hashes_now(seen, folder) == seen
    write(folder, {"coefficients.csv": "a\n2"})
    assert hashes_now(seen, folder)["coefficients.csv"] != seen["coefficients.csv"]


@pytest.mark.parametrize(
    ("file", "model"),
    [
        ("rate.py", "RATE = eval(read('rate.py')[7:])\ndef f(): return RATE"),
        ("rate.py", "@functools.cache\ndef f(): return int(read('rate.py')[7:])"),
        ("rate.py", "def f(): return importlib.import_module('ra' + 'te').RATE"),
        ("lib/rate.py", "sys.path.append('lib')\ndef f():\n import rate\n return rate.RATE"),
    ],
)
def test_what_a_module_keeps_in_memory_is_seen_again_and_never_stale(tmp_path, file, model):
    start = "import functools, importlib, pathlib, sys\n"
    start += "def read(name): return pathlib.Path(name).read_text()\n"
    first = Source.read(write(tmp_path, {"model.py": start + model}), "model.py:f")
    for rate in (1, 2):
        write(tmp_path, {file: f"RATE = {rate}"})
        expected = rate, {file: hashlib.sha256(b"RATE = %d" % rate).hexdigest()}
        assert watched(first) == expected
        assert watched(Source.read(tmp_path, "model.py:f")) == expected
    assert "rate" not in sys.modules
    assert "lib" not in sys.path


def test_a_module_of_another_source_is_seen_when_reached_by_a_computed_name(tmp_path):
    model = "import importlib\ndef f(name): return importlib.import_module(name).RATE"
    write(tmp_path, {"model.py": model, "rates.py": "RATE = 1"})
    other = Source.read(tmp_path, "rates.py:RATE")
    other.load()
    assert list(watched(Source.read(tmp_path, "model.py:f"), "rates")[1]) == ["rates.py"]


def test_a_folder_that_the_code_puts_first_on_the_path_wins_as_in_a_script(tmp_path):
    model = "import sys\nsys.path.insert(0, 'new')\nimport rates\ndef f(): return rates.RATE"
    write(tmp_path, {"model.py": model, "rates.py": "RATE = 1", "new/rates.py": "RATE = 2"})
    rate, seen = watched(Source.read(tmp_path, "model.py:f"))
    assert (rate, list(seen)) == (2, ["new/rates.py"])


def test_one_stage_does_not_depend_on_the_listed_files_of_another(tmp_path):
    text = "import pathlib\nf = pathlib.Path('a.csv').read_text().strip"
    write(tmp_path, {"a.py": text, "a.csv": "1", "b.py": "def f(): return 2"})
    stages = Source.read(tmp_path, "a.py:f", ["a.csv"]), Source.read(tmp_path, "b.py:f")
    assert [watched(stage) for stage in stages] == [("1", {}), (2, {})]


def test_a_file_edited_between_two_runs_cannot_pass_for_the_old_one(tmp_path):
    model = "import pathlib\ndef f(name): return pathlib.Path(name).read_text()"
    write(tmp_path, {"model.py": model, "listed": "1", "unlisted": "1"})
    source = Source.read(tmp_path, "model.py:f", ["listed"])
    function = source.load()

    def run(name):
        with watch_reads() as seen, source.active():
            function(name)
        return seen

    run("unlisted")
    write(tmp_path, {"listed": "2", "unlisted": "2"})
    with pytest.raises(StudyError, match="listed changed while"):
        run("listed")
    seen = run("unlisted")
    write(tmp_path, {"unlisted": "1"})
    assert hashes_now(seen, tmp_path)["unlisted"] != seen["unlisted"]
