"""A chain with a split table, stages and rows at once, through every command."""

import json
from itertools import pairwise

import books
import numpy as np
import pandas as pd
import pytest
from chains import PERIODS
from runbridge import Study
from studies import by_brute_force, cli, contributions, run, study_file

STRESS = [1.0, 1.5, 1.5, 1.2, 1.1]
MODEL = """
    import pandas as pd

    def severity(lgd):
        return lgd / 2

    def forecast(loans, stress, severity):
        return pd.Series((loans.balance * loans.grade**stress * severity).to_numpy(), loans.id)
"""
STAGED = 'rows = "loans"\nneeds = ["loans", "stress", "severity"]'
STAGE = '[stages.severity]\npython = "model.py:severity"\nneeds = ["lgd"]\n'


def tape(period):
    """Each period has its own order, loses a loan and gains one."""
    random = np.random.default_rng(period)
    columns = {
        "id": [f"L{number}" for number in range(period, period + 6)],
        "balance": random.integers(1, 100, 6) + 0.5,
        "grade": random.integers(1, 4, 6),
    }
    return pd.DataFrame(columns).sample(frac=1, random_state=period)


def total(loans, stress, lgd):
    return (loans.balance * loans.grade**stress * lgd / 2).sum()


def step_by_brute_force(start, end):
    old, new = (tape(n).set_index("id") for n in (start, end))
    sides = old.combine_first(new), new.combine_first(old)

    def hybrid(stress, lgd, **parts):
        balances, grades, added, removed = (parts[name] for name in books.NAMES[:4])
        loans = pd.DataFrame(
            {"balance": sides[int(balances)].balance, "grade": sides[int(grades)].grade}
        )
        present = (loans.index.isin(old.index) | added) & (loans.index.isin(new.index) | ~removed)
        return total(loans[present], stress, lgd)

    before, after = (
        dict.fromkeys(books.NAMES[:4], side) | {"stress": STRESS[n], "lgd": 1 + n // 2}
        for side, n in ((np.False_, start), (np.True_, end))
    )
    return by_brute_force(hybrid, before, after)


def tape_chain(folder, periods=range(3), forecast=STAGED, rest=STAGE):
    inputs = f"""
        [inputs]
        stress.values = {[STRESS[n] for n in periods]}
        lgd.values = {[1 + n // 2 for n in periods]}
        [inputs.loans]
        values = [{", ".join(f'{{ table = "{n}.csv" }}' for n in periods)}]
        key = "id"
        split = {{ balances = "balance", grades = "grade" }}
    """
    top = f"periods = {json.dumps([PERIODS[n] for n in periods])}"
    files = {f"{n}.csv": tape(n).to_csv(index=False) for n in periods}
    return study_file(folder, forecast, rest, top, MODEL, inputs, **files)


def expected(count):
    steps = [step_by_brute_force(*pair) for pair in pairwise(range(count))]
    return pytest.approx(pd.DataFrame(steps).sum().to_dict())


@pytest.mark.slow
@pytest.mark.parametrize("independent", ["false", "true"])
def test_a_quarter_is_planned_added_bundled_and_verified(tmp_path, independent):
    forecast, rest = (
        f"{STAGED}\nindependent = {independent}",
        f"{STAGE}[rollforward]\nstage='grade'",
    )
    first = run(tape_chain(tmp_path, range(3), forecast, rest)).json
    study = tape_chain(tmp_path, range(4), forecast, rest)
    plan = cli("plan", study, "--json").json
    assert [bool(need["left"]) for need in plan["steps"].values()] == [False, False, True]
    assert cli("status", study, "--json").json["state"] != "finished"

    second = run(study)
    assert second.json["runs"]["reused"] == first["runs"]["needed"]
    assert second.json["results"][0]["steps"][:2] == first["results"][0]["steps"]
    assert contributions(second) == expected(4)
    assert cli("status", study, "--json").json["state"] == "finished"

    from_store = cli("report", study, "--bundle", tmp_path / "audit.zip", "--json").json
    assert from_store["results"] == second.json["results"]
    assert cli("verify", tmp_path / "audit.zip").status == 0
    assert cli("verify", study, "--rerun", 4, "--executor", "inline").status == 0
    by_row = Study.load(study).run(executor="inline", progress=False)["auto"].by_row()
    assert by_row.sum().to_dict() == expected(4)


def test_neighbouring_steps_share_the_run_of_their_common_tape(tmp_path):
    def needed(periods):
        plan = cli("plan", tape_chain(tmp_path, periods), "--json").json
        return plan["stages"]["forecast"]["needed"]

    assert needed(range(5)) == sum(map(needed, pairwise(range(5)))) - 3


def test_a_run_sheet_hands_out_each_steps_own_tables(tmp_path):
    study = tape_chain(tmp_path, forecast='manual = true\nversion = "1"', rest="")
    sheet, folder = tmp_path / "runs.csv", tmp_path / "inputs"
    assert "Wrote 63 runs" in cli("export", study, sheet, "--inputs", folder).out
    table = pd.read_csv(sheet)
    for place, run_id in table.run_id.items():
        inputs = json.loads((folder / run_id / "inputs.json").read_text())
        loans = pd.read_csv(folder / run_id / "loans.csv")
        table.loc[place, "value"] = total(loans, inputs["stress"], inputs["lgd"])
    table.to_csv(sheet, index=False)
    assert "which leaves 0" in cli("import", study, sheet).out
    assert contributions(run(study)) == expected(3)
