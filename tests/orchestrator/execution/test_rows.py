"""Studies with `rows` from files: commands, stages, kills, lost figures and `verify`."""

import shutil

import numpy as np
import pandas as pd
import pytest
from books import MODEL, NAMES, by_brute_force, on_disk, tapes
from cluster import Command, clean_environment
from runbridge import Study
from runbridge.store import Store
from studies import cli, run

pytestmark = pytest.mark.slow

SAMPLED = '[methods.sampled_rows]\n[rows]\nby = ["region"]'


def result_of(study, **options):
    (result,) = Study.load(study).run(executor="inline", progress=False, **options).values()
    return result


def test_a_command_gives_its_rows_in_a_file(tmp_path):
    script = """
        import csv, sys
        loans, stress, lgd, floor, output = sys.argv[1:]
        with open(output, "w") as file:
            print("id,loss", file=file)
            for loan in reversed(list(csv.DictReader(open(loans)))):
                print(loan["id"], float(loan["balance"]) * float(lgd), sep=",", file=file)
        """
    words = '"{python}", "-S", "main.py", "{loans}", "{stress}", "{lgd}", "{floor}", "{output}"'
    sides = [side.assign(grade=1) for side in tapes(20)]
    forecast = f"command = [{words}]\nindependent = true"
    found = result_of(on_disk(tmp_path, sides, forecast, **{"main.py": script})).by_row()
    expected = by_brute_force(sides, lambda loans, lgd, **_: loans.set_index("id").balance * lgd)
    np.testing.assert_allclose(found.loc[expected.index, NAMES], expected, atol=1e-9)


def test_an_earlier_stage_is_evaluated_on_the_same_rows(tmp_path):
    model = f"""{MODEL}
def graded(loans, stress):
    return loans.assign(grade=loans["grade"] ** stress)

def last(graded, lgd, floor):
    return losses(graded, 1, lgd, floor)
"""
    stage = '[stages.graded]\npython = "model.py:graded"\nneeds = ["loans", "stress"]'
    forecast = 'independent = true\nneeds = ["graded", "lgd", "floor"]'
    study = on_disk(tmp_path, tapes(), forecast, f"[methods.exact]\n{stage}", **{"model.py": model})
    study.write_text(study.read_text().replace("model.py:losses", "model.py:last"))
    found, expected = result_of(study).by_row(), by_brute_force(tapes())
    np.testing.assert_allclose(found.loc[expected.index, NAMES], expected, atol=1e-9)


def test_check_runs_repeat_no_whole_table(tmp_path, monkeypatch):
    model = MODEL.replace("    chance =", "    note(len(loans))\n    chance =", 1)
    model += "\nimport os\ndef note(n):\n    print(n, file=open(os.environ['SIZES'], 'a'))\n"
    monkeypatch.setenv("SIZES", str(tmp_path / "sizes"))
    result = result_of(
        on_disk(tmp_path / "study", tapes(3000), rest=SAMPLED, **{"model.py": model})
    )
    sizes = np.loadtxt(tmp_path / "sizes")
    assert len(sizes) == result.runs.needed + result.runs.checked > result.runs.needed
    assert (sizes == 3000).sum() == 2


HOLDING = f"""{MODEL}
import os, time

def held(loans, stress, lgd, floor):
    if "CALLS" in os.environ:
        with open(os.environ["CALLS"], "ab") as calls:
            calls.write(b".")
            time.sleep(600 * (calls.tell() > 45))
    return losses(loans, stress, lgd, floor)
"""


@pytest.mark.parametrize(
    ("rest", "loans", "executor"),
    [("[methods.exact]", 50_000, "ray"), (SAMPLED, 9000, "inline")],
    ids=["chunks on Ray", "a sample"],
)
def test_a_killed_study_resumes_to_the_same_bits(tmp_path, rest, loans, executor):
    study = on_disk(tmp_path / "study", tapes(loans), rest=rest, **{"model.py": HOLDING})
    study.write_text(study.read_text().replace("model.py:losses", "model.py:held"))
    store = tmp_path / "store.db"

    def stored():
        with Store(store, read_only=True) as opened:
            return opened.contents().values

    words = "--store", store, "--executor", executor, "--workers", 2
    with Command(
        "run", study, *words, env=clean_environment(CALLS=str(tmp_path / "calls"))
    ) as killed:
        killed.until(lambda: stored() > 8, "a run beyond the ends and their test")
    resumed, fresh = result_of(study, store=store), result_of(study, store=tmp_path / "fresh.db")
    assert 8 < resumed.runs.reused < resumed.runs.needed == fresh.runs.needed
    for part in (lambda one: one.interval, lambda one: one.by_row(), lambda one: one.by("region")):
        pd.testing.assert_frame_equal(part(resumed), part(fresh), check_exact=True)


@pytest.mark.parametrize("rest", ["[methods.exact]", SAMPLED])
def test_a_result_verifies_and_lost_figures_are_made_again(tmp_path, rest):
    study, bundle = on_disk(tmp_path / "study", tapes(1000), rest=rest), tmp_path / "audit.zip"
    first = run(study).json
    assert run(study).json["runs"]["executed"] == 0
    assert cli("report", study, "--bundle", bundle).status == 0
    assert cli("verify", study, "--rerun", 9, "--executor", "inline").status == 0
    shutil.rmtree(study.parent / ".runbridge" / "store.db-artifacts")
    assert "Verified" in cli("verify", bundle).out
    assert "pruned or lost" in cli("report", study).err
    assert run(study).json["results"] == first["results"]
    assert "Verified" in cli("verify", study).out
