"""A stored value applies only while every file that its runs read is as it was."""

import os
import sqlite3
import sys
from contextlib import closing

import pytest
from folders import write
from runbridge import Study
from runbridge.workers.runners.workspace import watchers, workspace
from studies import INPUTS, study_file

pytestmark = pytest.mark.slow

START = "import functools, importlib, mmap, os, pathlib, subprocess, sys\nimport pyarrow.csv\n"
READERS = {
    "python": "float(open('rate.csv').read().split()[1])",
    "compiled": "pyarrow.csv.read_csv('ra' + 'te.csv')['rate'][0].as_py()",
    "program": "float(subprocess.check_output('tail -1 ra\"\"te.csv', shell=True))",
    "mapped": "float(mmap.mmap(os.open('rate.csv', os.O_RDONLY), 0, prot=mmap.PROT_READ)[5:])",
    "beside the code": "float(pathlib.Path(__file__).with_name('rate.csv').read_text()[5:])",
}
TIMES = {
    "in a run": "def forecast(a, b, c): return a * ({})",
    "on import": "RATE = {}\ndef forecast(a, b, c): return a * RATE",
    "once": "@functools.cache\ndef rate(): return {}\ndef forecast(a, b, c): return a * rate()",
}


def run(study):
    return Study.load(study).run("walk", executor="inline")["walk"]


def assert_follows(study, save):
    """`save` writes a rate. The first comes back with no run, when it is written again."""
    for rate, executed in ((2, 4), (7, 4), (2, 0)):
        save(rate)
        result = run(study)
        assert (result.after, result.runs.executed) == (5 * rate, executed)


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("reader", READERS)
def test_an_edit_counts_whatever_reads_the_file(tmp_path, reader, time):
    study = study_file(tmp_path, model=START + TIMES[time].format(READERS[reader]))
    assert_follows(study, lambda rate: write(tmp_path, {"rate.csv": f"rate\n{rate}\n"}))
    write(tmp_path, {"minutes.txt": "Final", "next_quarter.csv": "id\n"})
    assert run(study).runs.executed == 0


@pytest.mark.parametrize("is_blind", [False, True])
def test_reads_count_on_a_file_system_that_reports_less(tmp_path, monkeypatch, is_blind):
    monkeypatch.setattr(workspace, "best_watcher", lambda _: watchers.AccessTimes(is_blind))
    if not (is_blind or watchers._sees_a_read(watchers.AccessTimes(False), tmp_path)):
        pytest.skip("this file system keeps no times of access")
    model = START + TIMES["in a run"].format(READERS["compiled"])
    study = study_file(tmp_path, model=model, **{"minutes.txt": "Draft"})
    assert_follows(study, lambda rate: write(tmp_path, {"rate.csv": f"rate\n{rate}\n"}))
    write(tmp_path, {"minutes.txt": "Final"})
    assert run(study).runs.executed == 4 * is_blind


@pytest.mark.parametrize(
    "model",
    [
        "def forecast(a, b, c): return a * importlib.import_module('lib.ra' + 'te').RATE",
        "sys.path.append('lib')\ndef forecast(a, b, c):\n import rate\n return a * rate.RATE",
        "sys.path.insert(0, 'lib')\nimport rate\ndef forecast(a, b, c): return a * rate.RATE",
    ],
)
def test_an_edit_counts_in_a_module_that_is_found_as_the_code_runs(tmp_path, model):
    study = study_file(tmp_path, model=START + model)
    assert_follows(study, lambda rate: write(tmp_path, {"lib/rate.py": f"RATE = {rate}"}))
    assert "rate" not in sys.modules and "lib" not in sys.path


@pytest.mark.parametrize("reader", ["python", "compiled"])
@pytest.mark.parametrize("path", ["../data/rate.csv", "{}/data/rate.csv"])
def test_an_edit_counts_in_a_file_outside_the_study(tmp_path, reader, path):
    expression = READERS[reader].replace("' + '", "").replace("rate.csv", path.format(tmp_path))
    study = study_file(tmp_path / "study", model=START + TIMES["in a run"].format(expression))

    def save(rate):
        write(tmp_path, {"data/rate.csv": f"rate\n{rate}\n"})
        os.utime(tmp_path / "data/rate.csv", (1e9, 1e9 + rate))

    assert_follows(study, save)


def test_an_update_counts_that_is_still_in_a_databases_journal(tmp_path):
    model = """
        import sqlite3
        def forecast(a, b, c):
            return a * sqlite3.connect("rates.db").execute("select rate from t").fetchone()[0]
    """
    study = study_file(tmp_path, model=model)
    with closing(sqlite3.connect(tmp_path / "rates.db", isolation_level=None)) as database:
        database.executescript("pragma journal_mode = wal; create table t as select 0 as rate")
        for rate in (2, 7):
            database.execute("update t set rate = ?", [rate])
            assert run(study).after == 5 * rate


def test_a_link_counts_by_where_it_leads(tmp_path):
    model = "def forecast(a, b, c): return a * float(open('current').read())"
    study = study_file(tmp_path, model=model, **{"2": "2", "7": "7"})

    def point(rate):
        (tmp_path / "current").unlink(missing_ok=True)
        (tmp_path / "current").symlink_to(str(rate))

    assert_follows(study, point)


def test_a_forecast_that_takes_the_newest_file_follows_it(tmp_path):
    newest = "float(max(pathlib.Path('rates').glob('*'), key=os.path.getmtime).read_text())"
    files = {"rates/2": "2", "rates/7": "7"}
    study = study_file(tmp_path, model=START + TIMES["in a run"].format(newest), **files)
    for time, rate in enumerate((2, 7, 2), start=1):
        os.utime(tmp_path / f"rates/{9 - rate}", (0, 1e9))
        os.utime(tmp_path / f"rates/{rate}", (0, 1e9 + time))
        assert run(study).after == 5 * rate


def test_a_python_input_follows_what_its_module_reads(tmp_path):
    files = {"curves.py": "RATE = float(open('rate').read())\ndef curve(): return RATE"}
    inputs = '[inputs]\na = { before = 1, after = 5 }\ncurve.both = { python = "curves.py:curve" }'
    model = "def forecast(a, curve): return a * curve()"
    study = study_file(tmp_path, model=model, inputs=inputs, **files)
    for rate in (2, 7):
        write(tmp_path, {"rate": str(rate)})
        assert run(study).after == 5 * rate


def test_one_stage_does_not_depend_on_what_another_reads(tmp_path):
    study = """
        [inputs]
        a = { before = 1, after = 5 }
        [stages]
        reads = { python = "model.py:reads", needs = ["a"] }
        plain = { python = "model.py:plain", needs = ["a"] }
        [forecast]
        sum = ["reads", "plain"]
    """
    model = "def reads(a): return a * float(open('rate').read())\ndef plain(a): return a"
    write(tmp_path, {"study.toml": study, "model.py": model})
    for rate, executed in ((2, 4), (7, 2)):
        result = run(write(tmp_path, {"rate": str(rate)}))
        assert (result.after, result.runs.executed) == (5 * rate + 5, executed)


@pytest.mark.parametrize("where", ["os.environ['DATA']", "open('paths.ini').read().split()[-1]"])
def test_an_edit_counts_in_a_folder_that_a_setting_names(tmp_path, monkeypatch, where):
    monkeypatch.setenv("DATA", str(tmp_path / "data"))
    read = f"pyarrow.csv.read_csv({where} + '/rate.csv')['rate'][0].as_py()"
    files = {"paths.ini": f"data = {tmp_path}/data"}
    study = study_file(tmp_path / "study", model=START + TIMES["on import"].format(read), **files)

    def save(rate):
        write(tmp_path, {"data/rate.csv": f"rate\n{rate}\n"})
        os.utime(tmp_path / "data/rate.csv", (1e9, 1e9 + rate))

    assert_follows(study, save)


@pytest.mark.parametrize(
    "model",
    [
        "os.chmod('data/rate', 0o755)\n" + TIMES["in a run"].format("float(open(RATE).read())"),
        "os.utime('data')\n" + TIMES["in a run"].format("float(open(RATE).read())"),
        "def forecast(a, b, c):\n with open(RATE) as f, mmap.mmap(f.fileno(), 0, prot=1) as m:\n"
        "  rate = float(m[:])\n open(RATE, 'w').write('0')\n return a * rate",
    ],
    ids=["its mode set on import", "its folder touched on import", "mapped and then saved"],
)
def test_an_edit_counts_in_a_file_that_the_model_also_changes(tmp_path, model):
    study = study_file(tmp_path, model=START + "RATE = 'data/rate'\n" + model)
    assert_follows(study, lambda rate: write(tmp_path, {"data/rate": str(rate)}))


def test_an_edit_counts_in_a_file_beside_code_that_is_outside_the_study(tmp_path):
    read = "pyarrow.csv.read_csv(pathlib.Path(__file__).parent / 'rate.csv')['rate'][0].as_py()"
    write(tmp_path, {"library/engine.py": START + TIMES["in a run"].format(read)})
    text = f'[forecast]\npython = "../../library/engine.py:forecast"\n{INPUTS}'

    def save(rate):
        write(tmp_path, {"library/rate.csv": f"rate\n{rate}\n"})
        os.utime(tmp_path / "library/rate.csv", (1e9, 1e9 + rate))

    assert_follows(write(tmp_path / "studies/q3", {"study.toml": text}) / "study.toml", save)


def test_a_file_counts_that_pythons_own_library_missed(tmp_path):
    model = """
        import configparser
        def forecast(a, b, c):
            (settings := configparser.ConfigParser()).read(f"{'local'}.ini")
            return a * settings.getint("DEFAULT", "rate", fallback=2)
    """
    study = study_file(tmp_path, model=model)
    assert run(study).after == 10
    write(tmp_path, {"local.ini": "[DEFAULT]\nrate = 7"})
    assert run(study).after == 35


@pytest.mark.parametrize("files", [{}, {"model.log": "Monday\n"}])
@pytest.mark.parametrize("deed", ["logging.warning('hello')", "None"])
def test_the_models_own_log_does_not_count(tmp_path, files, deed):
    model = "import logging\nlogging.basicConfig(filename='model.log')\n"
    study = study_file(tmp_path, model=model + TIMES["in a run"].format(f"{deed} or 2"), **files)
    run(study)
    write(tmp_path, {"model.log": "Tuesday\n"})
    assert run(study).runs.executed == 0


def test_a_librarys_look_along_the_import_path_does_not_count(tmp_path, monkeypatch):
    plugins = "import os, sys\ndef find(): os.listdir(sys.path[0])"
    write(tmp_path, {"site-packages/plugins.py": plugins})
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    model = "def forecast(a, b, c):\n plugins.find()\n return a"
    run(study := study_file(tmp_path / "study", model="import plugins\n" + model))
    write(tmp_path / "study", {"minutes.txt": "Final"})
    assert run(study).runs.executed == 0


@pytest.mark.parametrize(("folder", "after"), [(".", 45), ("data", 10)])
def test_a_script_that_lists_its_own_folder_follows_that_listing(tmp_path, folder, after):
    script = f"""
        import os, sys
        found = [one.path for one in os.scandir("{folder}") if one.name.endswith("csv")]
        total = int(sys.argv[1]) * sum(int(open(path).read()) for path in found)
        print(total, file=open(sys.argv[2], "w"))
    """
    command = 'command = ["{python}", "model.py", "{a}", "{output}"]'
    inputs, files = "[inputs]\na = { before = 1, after = 5 }", {f"{folder}/first.csv": "2"}
    run(study := study_file(tmp_path, command, model=script, inputs=inputs, **files))
    write(tmp_path, {"second.csv": "7"})
    result = run(study)
    assert (result.after, result.runs.executed) == (after, 2 * (folder == "."))


def test_a_cache_of_compiled_code_may_come_and_go(tmp_path):
    cache = write(tmp_path / "cache", {"tax.py313.nbi": "index", "tax.py313.1.nbc": "code"})
    model = f"""{START}
def forecast(a, b, c):
    for name in ("tax.py313.nbi", "tax.py313.1.nbc"):
        open("{cache}/" + name).close()
    return a
"""
    study = study_file(write(tmp_path / "study", {"minutes.txt": ""}), model=model)
    assert run(study).runs.executed == 4
    write(cache, {"tax.py313.nbi": "longer index", "tax.py313.1.nbc": "for another processor"})
    assert run(study).runs.executed == 0
