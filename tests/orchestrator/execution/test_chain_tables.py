"""A chain with a split table, stages and rows at once, through every command."""

import json
from itertools import pairwise

import pandas as pd
import pytest
from runbridge import Study
from studies import cli, contributions, run
from tape_chains import STAGE, STAGED, expected, tape_chain, total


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
