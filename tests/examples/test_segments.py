"""Thirty inputs through stages."""

import runpy
import tomllib

import pandas as pd
import pytest
import runbridge

pytestmark = pytest.mark.slow


def as_one_box(folder, side):
    """The forecast at one end, by calling the stages in turn on whole tables."""
    study = tomllib.loads((folder / "study.toml").read_text())
    model = runpy.run_path(str(folder / "model.py"))
    values = {}
    for name, sides in study["inputs"].items():
        match sides[side]:
            case {"table": path}:
                values[name] = pd.read_csv(folder / path)
            case {"value": value} | value:
                values[name] = value
    for name, stage in study["stages"].items():
        needs = {need.partition(".")[0] for need in stage["needs"]}
        function = model[stage["python"].partition(":")[2]]
        values[name] = function(**{need: values[need] for need in needs})
    return {name: values[name] for name in study["forecast"]["sum"]}


def test_thirty_inputs_get_exact_values_from_few_runs(copy_example):
    folder = copy_example("segments")
    result = runbridge.Study.load(folder / "study.toml").run(executor="inline")["exact"]
    before, after = as_one_box(folder, "before"), as_one_box(folder, "after")
    assert (result.contributions != 0).sum() == 30
    assert result.runs.executed < 1000
    assert result.before == pytest.approx(sum(before.values()), rel=1e-12)
    assert result.after == pytest.approx(sum(after.values()), rel=1e-12)
    assert result.contributions.sum() == pytest.approx(result.gap, rel=1e-12)
