"""Whatever was edited, rerun or killed before, a result is that of a cold study, or an error."""

import os
import random
import signal
from pathlib import Path

import pytest
from folders import write
from runbridge.store import Store
from studies import by_brute_force, run

MODEL = """
import os, pathlib, signal, subprocess
import pyarrow.csv
import helper

ON_IMPORT = float(pathlib.Path("data/on_import").read_text())
seen = []

def forecast(a, b, c):
    seen.append(a)
    if (fuse := os.environ.get("FU" + "SE")) and len(os.listdir(fuse)) < 9:
        os.mkdir(f"{fuse}/{len(os.listdir(fuse))}")
        if len(os.listdir(fuse)) == 9:
            os.kill(*map(int, os.environ["VIC" + "TIM"].split()))
    compiled = pyarrow.csv.read_csv("data/compiled")["x"][0].as_py()
    program = float(subprocess.check_output("cat data/program; echo 99 > data/program", shell=True))
    sometimes = float(open("data/sometimes").read()) if a > 2 and b < 3 else 0
    optional = float(open("optional").read()) if os.path.exists("optional") else 0
    outside = float(os.environ["OUT" + "SIDE"])
    pathlib.Path("work").write_text(str(a * b))
    work = float(pathlib.Path("work").read_text())
    terms = [helper.RATE * work, ON_IMPORT * b * c, compiled * a * c, program * c]
    return (sum(terms) + sometimes * c + optional * b) * outside * len(seen)
"""
FILES = {
    "helper.py": "RATE = {}",
    "data/on_import": "{}",
    "data/compiled": "x\n{}\n",
    "data/program": "{}",
    "data/sometimes": "{}",
    "optional": "{}",
    "notes.txt": "{}",
}


def oracle(state, outside):
    rate, on_import, compiled, program, sometimes, optional, _ = (state[name] for name in FILES)

    def forecast(a, b, c):
        total = rate * a * b + on_import * b * c + compiled * a * c + program * c
        return (total + sometimes * c * (a > 2 and b < 3) + optional * b) * outside

    return forecast


def killed_in_a_run(study, rng, monkeypatch):
    """A forked driver, which one of its first runs kills or interrupts."""
    fuse = Path(study.parent.parent, f"fuse-{rng.random()}")
    for burnt in range(rng.randint(4, 8)):
        (fuse / str(burnt)).mkdir(parents=True)
    ending = rng.choice([signal.SIGKILL, signal.SIGTERM])
    if pid := os.fork():
        os.waitpid(pid, 0)
        return
    try:
        monkeypatch.setattr("runbridge.workers.runners.processes.launcher._shared", None)
        os.environ.update(FUSE=str(fuse), VICTIM=f"{os.getpid()} {ending.value}")
        run(study)
    finally:
        os._exit(0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("HISTORIES", 4))))
def test_a_result_never_depends_on_the_history_of_its_store(tmp_path, monkeypatch, seed):
    rng, folder = random.Random(seed), tmp_path / "study"
    state = dict.fromkeys(FILES, 1) | {"optional": 0}
    before, after = {"a": 1, "b": 2, "c": 3}, {"a": 5, "b": 4, "c": 7}
    outside, version, results = 1, 0, 0
    monkeypatch.setenv("OUTSIDE", "1")
    for _ in range(14):
        deed = rng.choice(["edit", "edit", "edit", "input", "outside", "kill", "nothing"])
        if deed in ("edit", "kill"):
            name = rng.choice(list(FILES))
            state[name] = rng.randint(name != "optional", 2)
        if deed in ("input", "outside"):  # a study that is wholly stored would check nothing
            after[rng.choice("abc")] += 1
        if deed == "outside":
            outside = 3 - outside
            monkeypatch.setenv("OUTSIDE", str(outside))
        inputs = "".join(f"{n} = {{ before = {before[n]}, after = {after[n]} }}\n" for n in after)
        top = f'[forecast]\npython = "model.py:forecast"\nversion = "{version}"\n[inputs]\n'
        files = {name: text.format(state[name]) for name, text in FILES.items()}
        study = (
            write(folder, files | {"model.py": MODEL, "study.toml": top + inputs}) / "study.toml"
        )
        if not state["optional"]:
            (folder / "optional").unlink()
        if deed == "kill":
            killed_in_a_run(study, rng, monkeypatch)
        printed = run(study, "--method", "exact")
        if deed == "outside":
            version += 1  # as the message advises
            if "can no longer be repeated" in printed.err:
                continue
        cold = by_brute_force(oracle(state, outside), before, after)
        assert printed.json["results"][0]["contributions"] == pytest.approx(cold, abs=1e-9)
        assert run(study, "--method", "exact").json["runs"]["executed"] == 0
        assert (folder / "data/program").read_text() == files["data/program"]
        results += 1
    with Store(folder / ".runbridge/store.db", read_only=True) as store:
        assert results > 5 and not store.claims()
