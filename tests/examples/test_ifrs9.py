"""A year of quarters, with three stages."""

import pandas as pd
import pytest
import runbridge


@pytest.mark.slow
def test_the_year_rolls_forward_with_its_ledgers(copy_example):
    folder = copy_example("ifrs9", 1500)
    result = runbridge.Study.load(folder / "study.toml").run(executor="inline")["exact"]
    table = result.rollforward()
    ledgers = pd.concat(map(pd.read_csv, folder.glob("data/ledger_*.csv")))
    assert (len(result.steps), list(table)) == (4, ["1", "2", "3", "total"])
    assert table.total["provision"] == pytest.approx(
        result.gap + ledgers.write_off.sum() - ledgers.recovery.sum()
    )
    assert table.loc["to_stage_2", "1"] < 0 < table.loc["to_stage_3", "3"]
    assert [step.contributions["lgd"] != 0 for step in result.steps] == [False, False, True, False]
    assert not result.warnings
