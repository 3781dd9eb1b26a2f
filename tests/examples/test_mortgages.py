"""A sample of independent loans."""

import runpy
import tomllib

import pandas as pd
import pytest
import runbridge


@pytest.mark.slow
def test_the_estimate_explains_the_models_own_figures(copy_example):
    folder = copy_example("mortgages", 10_000)
    result = runbridge.Study.load(folder / "study.toml").run(executor="inline")["sampled_rows"]
    allowance = runpy.run_path(str(folder / "model.py"))["allowance"]
    inputs = tomllib.loads((folder / "study.toml").read_text())["inputs"]
    ends = []
    for side in ("before", "after"):
        given = {name: sides[side] for name, sides in inputs.items()}
        given["loans"] = pd.read_parquet(folder / given["loans"]["table"])
        ends.append(allowance(**given | {"house_prices": given["house_prices"]["value"]}))
    changes = ends[1].sub(ends[0], fill_value=0)
    assert (result.by_row().sum(axis=1) - changes).abs().max(skipna=False) < 1e-6
    assert result.runs.books <= 4
    prices = result.by("region")["house_prices"]  # the Northeast's did not change
    assert abs(prices["Northeast"]) < 0.05 * prices["West"]
