import json
import math
import re
import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
import runbridge
from folders import python, write
from runbridge.store import Store
from studies import (
    AFTER,
    BEFORE,
    INPUTS,
    by_brute_force,
    cli,
    contributions,
    forecast,
    run,
    study_file,
)

DEEP = {
    "model.py": "from workers import rate\ndef forecast(a, b, c): return a * b * c * rate()",
    "workers.py": "import store\ndef rate(): return store.RATE",
    "store.py": "RATE = 2",
}


def executed(study, *words):
    return run(study, *words).json["runs"]["executed"]


def test_a_second_run_and_another_method_evaluate_nothing(tmp_path):
    study = study_file(tmp_path, rest="[methods.exact]")
    first = run(study)
    assert first.json["runs"] == {"needed": 8, "executed": 8, "reused": 0, "checked": 1}
    assert contributions(first) == pytest.approx(by_brute_force(forecast, BEFORE, AFTER))
    assert run(study).json["results"] == [
        result | ({"runs": {"needed": 8, "executed": 0, "reused": 8}} if "runs" in result else {})
        for result in first.json["results"]
    ]
    assert run(study, "--method", "walk").json["runs"] == {
        "needed": 4,
        "executed": 0,
        "reused": 4,
        "checked": 0,
    }


def test_a_replay_and_the_commands_that_only_look_never_import_ray(tmp_path):
    study = study_file(tmp_path)
    assert executed(study) == 8
    script = f"""if True:
        import sys
        from runbridge.orchestrator.cli import app
        for command in ("plan", "status", "run", "report", "verify", "store", "--help"):
            app([command, {str(study)!r}], standalone_mode=False)
        print("ray" in sys.modules)
    """
    assert python("-c", script).endswith("False")


def test_editing_a_module_two_imports_deep_invalidates_and_moving_does_not(tmp_path):
    study = study_file(tmp_path / "here", **DEEP)
    assert run(study).json["results"][0]["before"] == 12
    moved = shutil.move(tmp_path / "here", tmp_path / "there") / "study.toml"
    (moved.parent / "model.py").touch()
    assert executed(moved) == 0
    write(moved.parent, {"store.py": "RATE = 3"})
    assert "store.py changed" in cli("plan", moved).out
    assert run(moved).json["results"][0]["before"] == 18


def test_two_studies_in_one_process_do_not_share_modules(tmp_path):
    paths = [
        study_file(tmp_path / str(rate), **DEEP | {"store.py": f"RATE = {rate}"}) for rate in (2, 3)
    ]
    results = [runbridge.Study.load(path).run(executor="inline")["auto"] for path in paths]
    assert [result.before for result in results] == [12, 18]


def test_a_file_that_is_read_without_being_listed_cannot_leave_stale_values(tmp_path):
    model = "def forecast(a, b, c): return a * float(open('rate.txt').read())"
    study = study_file(tmp_path, model=model, **{"rate.txt": "2"})
    assert "rate.txt" in run(study).err
    assert executed(study) == 0
    write(tmp_path, {"rate.txt": "3"})
    assert "rate.txt changed" in cli("plan", study).out
    assert run(study).json["results"][0]["gap"] == 12
    write(tmp_path, {"rate.txt": "2"})
    assert executed(study) == 0


def test_names_groups_and_resources_are_no_part_of_a_key(tmp_path):
    assert executed(study_file(tmp_path)) == 8
    reordered = "\n".join(["[inputs]", *reversed(INPUTS.strip().splitlines()[1:])])
    settings = 'cpus = 2\nmemory = "1 GB"\ntimeout = "5 min"\nretries = 2'
    assert executed(study_file(tmp_path, settings, top='name = "x"', inputs=reordered)) == 0


def test_keys_are_the_same_in_every_release(tmp_path):
    inputs = """
        [inputs]
        a = { before = { python = "model.py:SET" }, after = { python = "model.py:SET" } }
        b = { before = { table = "t.csv" }, after = { table = "t.csv" } }
        c = { before = [1, 2.5, "x"], after = [1, 2.5, "x"] }
    """
    model = "SET = {'x', 'y', 'z'}\ndef forecast(a, b, c): return 1"
    study = study_file(tmp_path, model=model, inputs=inputs, **{"t.csv": "n,t\n1.5,x\n,y\n"})
    python("-m", "runbridge", "run", study, "--executor=inline", "--no-report", PYTHONHASHSEED="7")
    key = bytes.fromhex("7f4648fc7211149a8f46fe2e148e8329e661dead02834e845843aed715061620")
    with Store(tmp_path / ".runbridge/store.db", read_only=True) as store:
        assert key in store.values([key])
    assert executed(study) == 0


def test_plan_says_what_is_left_and_why_and_evaluates_nothing(tmp_path):
    study = study_file(tmp_path, rest="[methods.exact]\n[methods.walk]")
    plan = cli("plan", study, "--json").json
    assert [plan["runs"][count] for count in ("needed", "stored", "left")] == [8, 0, 8]
    assert not (tmp_path / ".runbridge").exists()
    assert executed(study, "--method", "walk") == 4
    study.write_text(study.read_text().replace("after = 7", "after = 8"))
    plan = cli("plan", study, "--json").json
    assert (plan["methods"]["exact"]["left"], plan["methods"]["walk"]["left"]) == (5, 1)
    assert plan["changes"] == ["the after value of c changed"]
    assert plan["runs"]["seconds_left"] > 0


def test_every_kind_of_input_reaches_the_forecast(tmp_path):
    inputs = """
        [inputs]
        table = { before = { table = "old.csv" }, after = { table = "new.parquet" } }
        file = { before = { file = "old.txt" }, after = { file = "new.txt" } }
        version = { before = { python = "model.py:old" }, after = { python = "model.py:New" } }
        mapping = { before = { value = { x = 1 } }, after = { value = { x = 5 } } }
    """
    model = """
        print("loading")
        def old(): return 1
        class New(int):
            def __new__(cls): return 4
        def forecast(table, file, version, mapping):
            total = table.x.sum() + int(file.read_text()) + version() + mapping["x"]
            file.write_text("spoilt")
            return total
    """
    files = {"old.csv": "x\n1\n2", "old.txt": "1", "new.txt": "3"}
    study = study_file(tmp_path, model=model, inputs=inputs, **files)
    pd.DataFrame({"x": [4]}).to_parquet(tmp_path / "new.parquet")
    expected = {"table": 1, "file": 2, "version": 3, "mapping": 4}
    assert contributions(run(study)) == pytest.approx(expected)


def test_a_split_table_is_a_group_of_inputs(tmp_path):
    inputs = """
        [inputs.loans]
        before = { table = "old.csv" }
        after = { table = "new.csv" }
        key = "id"
        split = { balances = ["balance"], rates = ["rate"] }
    """
    files = {
        "old.csv": "id,balance,rate\n007,100,1\n7,200,2\nNA,50,1",
        "new.csv": "ID ;Balance;Rate\nNA;60;1\n8;30;3\n007;110;1",
    }
    model = "def forecast(loans): return (loans.balance * loans.rate).sum()"
    result = run(study_file(tmp_path, model=model, inputs=inputs, **files)).json["results"][0]
    expected = {"loans.balances": 20, "loans.rates": 0, "loans.new": 90, "loans.exited": -400}
    assert result["contributions"] == pytest.approx(expected)
    assert result["groups"] == pytest.approx({"loans": -290})


def test_python_can_say_what_a_file_can(tmp_path):
    old, new = (pd.DataFrame({"id": [1, n], "x": [n, 10]}) for n in (2, 3))
    study = runbridge.Study(
        forecast={"python": lambda loans, k: k * loans.x.sum()},
        inputs={
            "loans": {"before": old, "after": new, "key": "id", "split": {"size": ["x"]}},
            "k": {"before": 1, "after": 2},
        },
        methods={"walk": {"order": ["loans", "k"]}, "exact": {}},
        folder=tmp_path,
    )
    results = study.run(executor="inline")
    assert results["walk"].contributions.to_dict() == {"loans": 1, "k": 13}
    assert results["exact"].contributions["loans.new"] == pytest.approx(15)
    assert not list(tmp_path.iterdir())


FLAKY = """
    import os
    def forecast(a, b, c):
        print("working on", a, b, c)
        if (a, b, c) == (5, 2, 3) and not os.path.exists(os.getenv("MARK", "mended")):
            if "MARK" in os.environ:
                open(os.environ["MARK"], "w").close()
            raise ValueError("no licence")
        return a * b * c
"""


def test_a_failure_is_kept_with_its_log_and_only_it_is_retried(tmp_path):
    study = study_file(tmp_path, model=FLAKY)
    failed = run(study)
    assert (failed.status, failed.out) == (1, "")
    status = cli("status", study, "--json").json
    assert status["state"] == "failed"
    (failure,) = status["failures"]
    assert (failure["switched"], failure["log"]) == (["a"], "working on 5 2 3\n")
    assert "no licence" in failure["error"] and "no licence" in cli("status", study).out
    (tmp_path / "mended").touch()
    assert executed(study) == 1
    assert cli("status", study, "--json").json["state"] == "finished"


def test_a_run_is_retried_as_configured(tmp_path, monkeypatch):
    monkeypatch.setenv("MARK", str(tmp_path / "mended"))
    assert executed(study_file(tmp_path, "retries = 1", model=FLAKY)) == 8


def test_a_run_is_stopped_at_its_timeout(tmp_path):
    model = "def forecast(a, b, c):\n    while a == 5:\n        pass\n    return 1"
    stopped = run(study_file(tmp_path, "timeout = 0.2", model=model))
    assert stopped.status == 1 and "timeout of 0.2 s" in stopped.err


def test_booked_figures_are_tied_out_before_any_hybrid(tmp_path):
    refused = run(study := study_file(tmp_path, rest="[booked]\nbefore = 8\nafter = 146"))
    assert refused.status == 1 and "145" in refused.err and "146" in refused.err
    assert cli("plan", study, "--json").json["runs"]["stored"] == 2
    assert executed(study_file(tmp_path, rest="[booked]\nafter = 146\ntolerance = 1")) == 6


def test_accepted_booked_figures_save_two_runs_and_are_never_stored(tmp_path):
    study = study_file(tmp_path, rest="[booked]\nbefore = 8\nafter = 148\naccept = true")
    accepted = run(study).json
    assert (accepted["runs"]["executed"], accepted["results"][0]["gap"]) == (6, 140)
    assert cli("verify", study).status == 0
    real = run(study_file(tmp_path)).json
    assert (real["runs"]["executed"], real["results"][0]["gap"]) == (2, 137)


def test_a_missing_headline_is_found_after_the_endpoints(tmp_path):
    study = study_file(tmp_path, model="def forecast(a, b, c): return {'loss': a, 'ratio': b}")
    refused = run(study)
    assert refused.status == 2 and "'loss', 'ratio'" in refused.err
    assert cli("plan", study, "--json").json["runs"]["stored"] == 2


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"top": "lables = ['a', 'b']"}, "Unknown key 'lables'. Did you mean 'labels'?"),
        ({"forecast": "timout = 3"}, "'timout' in [forecast]. Did you mean 'timeout'?"),
        ({"forecast": "retries = 'two'"}, "forecast.retries: should be"),
        ({"forecast": "memory = 4"}, "Give the unit"),
        ({"forecast": "command = 'Rscript model.R'"}, "list of arguments"),
        ({"forecast": "manual = true"}, "Add a version"),
        ({"rest": "[methods.kernal]"}, "Did you mean 'kernel'?"),
        ({"rest": "[methods.kernel]\nbugdet = 9"}, "in [methods.kernel]. Did you mean 'budget'?"),
        ({"rest": "[units]\nscale = 0"}, "units.scale"),
        ({"rest": "d = { before = 1 }"}, "'after' is missing in [inputs.d]"),
        ({"rest": "d = { befor = 1, after = 2 }"}, "Did you mean 'before'?"),
        ({"rest": "d = { before = 1, after = 2 }"}, "no parameter 'd'"),
        ({"rest": "d = { before = { x = 1 }, after = 2 }"}, "inputs.d.before: Give exactly one"),
        ({"rest": "d = { before = { table = 'x.csv', shet = 'a' }, after = 2 }"}, "'sheet'?"),
        ({"rest": "d = { before = { table = 'no.csv' }, after = 2 }"}, "no.csv"),
        ({"rest": "d = { before = 1, after = 2, key = 'id' }"}, "Give a table"),
        ({"rest": 'd = { before = "C:\\Users", after = 2 }'}, "forward slashes"),
        ({"rest": "d = 5%"}, "line 10"),
        ({"rest": "d = " + "[" * 5000 + "]" * 5000}, "nests more than"),
        ({"model": "def forecast(a, b, c, d): pass"}, "requires d"),
        ({"model": "def forcast(a, b, c): pass"}, "Did you mean 'forcast'?"),
        ({"model": "def forecast(:"}, "line 1"),
    ],
)
def test_a_bad_study_file_is_named_with_the_place_and_the_next_step(tmp_path, parts, message):
    refused = run(study_file(tmp_path, **parts))
    assert (refused.status, refused.out) == (2, "")
    assert message in refused.err and "study.toml" in refused.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_file_may_be_saved_on_windows(tmp_path, encoding):
    study = study_file(tmp_path, top='name = "Société"')
    study.write_bytes(study.read_text().replace("\n", "\r\n").encode(encoding))
    assert cli("plan", study, "--json").json["study"] == "Société"


def test_init_writes_a_study_that_runs_and_overwrites_nothing(tmp_path):
    assert cli("init", tmp_path).status == 0
    printed = cli("run", tmp_path / "study.toml", "--executor", "inline")
    assert "8 needed" in printed.out
    report = json.loads((tmp_path / "study.report/attribution.json").read_text())
    assert report["results"][0]["gap"] == pytest.approx(1.08e9 * 0.024 * 0.42 - 9e6)
    write(tmp_path, {"study.toml": "mine"})
    assert cli("init", tmp_path).status == cli("demo", tmp_path).status == 2
    assert (tmp_path / "study.toml").read_text() == "mine"


def test_the_page_of_an_owen_study_shows_how_far_a_walk_by_groups_could_swing(tmp_path):
    inputs = """
        [inputs]
        a = { before = 1, after = 5 }
        b = { before = 2, after = 4, group = "G" }
        c = { before = 3, after = 7, group = "G" }
        d = { before = 0, after = 1, group = "H" }
        e = { before = 0, after = 1, group = "H" }
    """
    model = "def forecast(a, b, c, d, e): return a * b * c + max(a, b)"
    study = study_file(tmp_path, rest="[methods.owen]", inputs=inputs, model=model)
    assert cli("run", study, "--executor", "inline").status == 0
    page = re.sub(r"<[^>]+>|\s", "", (tmp_path / "study.report/report.html").read_text())
    # G adds 24 if it goes first and 110 if last.
    assert "swungeachgroup" in page and "G+24.00+67.00+110.00" in page and "awithG+86.00" in page


def test_a_forecast_that_changes_a_split_table_cannot_affect_another_run():
    def mutating(loans, k):
        total = k * loans["x"].sum()
        loans.loc[:, "x"] = -1.0
        loans.columns = ["id", "y"]
        return total

    old, new = (pd.DataFrame({"id": [1, n], "x": [n, 10.0]}) for n in (2, 3))
    inputs = {"loans": {"before": old, "after": new, "key": "id"}, "k": {"before": 1, "after": 2}}
    result = runbridge.Study(forecast={"python": mutating}, inputs=inputs).run(executor="inline")
    expected = {"loans.other": 1.5, "loans.new": 15, "loans.exited": -15, "k": 12.5}
    assert result["auto"].contributions.to_dict() == pytest.approx(expected)


def test_a_parquet_file_that_is_read_without_being_listed_cannot_leave_stale_values(tmp_path):
    model = "import pandas\ndef forecast(a, b, c): return a * pandas.read_parquet('k.parquet').k[0]"
    study = study_file(tmp_path, model=model)
    for rate in (2, 3):
        pd.DataFrame({"k": [rate]}).to_parquet(tmp_path / "k.parquet")
        assert run(study).json["results"][0]["gap"] == 4 * rate


def test_booked_figures_may_be_all_that_a_method_needs(tmp_path):
    booked = "[booked]\nbefore = 8\nafter = 145\naccept = true"
    study = study_file(tmp_path, rest=booked, top='together = [["a", "b", "c"]]')
    assert (contributions(run(study)), executed(study)) == ({"a + b + c": 137}, 0)


@pytest.mark.parametrize(
    "reading",
    [
        "sqlite3.connect('k.db').execute('pragma user_version').fetchone()[0]",
        "int(subprocess.check_output(['sh', 'k.sh']))",
        "int(subprocess.check_output('sh k.sh', shell=True))",
    ],
)
def test_a_file_that_is_handed_to_another_program_cannot_leave_stale_values(tmp_path, reading):
    model = f"import sqlite3, subprocess\ndef forecast(a, b, c): return a * {reading}"
    study = study_file(tmp_path, model=model, rest="[methods.walk]")
    for rate in (2, 3):
        write(tmp_path, {"k.sh": f"echo {rate}"})
        with closing(sqlite3.connect(tmp_path / "k.db")) as database:
            database.execute(f"pragma user_version = {rate}")
        assert (run(study).json["results"][0]["gap"], executed(study)) == (4 * rate, 0)


def test_runs_that_overwrite_one_work_file_take_turns(tmp_path):
    model = """
        import pathlib, time
        def forecast(a, b, c):
            pathlib.Path("work.txt").write_text(str(a * b * c + max(a, b)))
            time.sleep(0.2)
            return int(pathlib.Path("work.txt").read_text())
    """
    printed = cli("run", study_file(tmp_path, model=model), "--workers=2", "--no-report", "--json")
    assert contributions(printed) == pytest.approx(by_brute_force(forecast, BEFORE, AFTER))


def test_correcting_one_column_reruns_only_the_hybrids_that_hold_it(tmp_path):
    inputs = """
        [inputs.t]
        before = { table = "old.csv" }
        after = { table = "new.csv" }
        split = { x = ["x"], y = ["y"], z = ["z"] }
    """
    model = "def forecast(t): return (t.x * t.y * t.z).sum()"
    study = study_file(tmp_path, model=model, inputs=inputs, **{"old.csv": "x,y,z\n1,2,3"})
    for z, count in ((7, 8), (8, 4)):
        write(tmp_path, {"new.csv": f"x,y,z\n5,4,{z}"})
        printed = run(study)
        sides = ({"t.x": 1, "t.y": 2, "t.z": 3}, {"t.x": 5, "t.y": 4, "t.z": z})
        expected = by_brute_force(lambda **cells: math.prod(cells.values()), *sides)
        assert contributions(printed) == pytest.approx(expected)
        assert printed.json["runs"]["executed"] == count


def test_a_run_of_the_wrong_shape_is_a_failure_and_so_can_be_mended(tmp_path, monkeypatch):
    monkeypatch.setenv("MARK", str(tmp_path.with_name(f"{tmp_path.name}-mended")))
    model = FLAKY.replace('raise ValueError("no licence")', "return {'error': 1}")
    study = study_file(tmp_path, model=model)
    assert "same shape" in run(study).err
    assert executed(study) == 1


def test_a_forecast_may_close_its_standard_output(tmp_path):
    model = "import sys\ndef forecast(a, b, c):\n    sys.stdout.close()\n    return a"
    assert executed(study_file(tmp_path, model=model)) == 8


@pytest.mark.parametrize(
    ("after", "warning"),
    [
        ("001,6%\n002,5%", ""),
        ("1,6%\n2,5%", "Only 0 of 2 keys are in both tables"),
        ("001,6\n002,5", "Column 'rate' is typically 0.055 before and 5.5 after"),
    ],
)
def test_tables_that_were_exported_differently_get_a_warning(tmp_path, after, warning):
    inputs = '[inputs.t]\nbefore = { table = "a.csv" }\nafter = { table = "b.csv" }\nkey = "id"'
    files = {"a.csv": "id,rate\n001,5%\n002,6%", "b.csv": f"id,rate\n{after}"}
    model = "def forecast(t):\n    return t.rate.sum()"
    printed = run(study_file(tmp_path, model=model, inputs=inputs, **files))
    assert printed.status == 0 and warning in printed.err and bool(warning) == bool(printed.err)
