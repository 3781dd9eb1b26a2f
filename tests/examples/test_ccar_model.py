"""The CCAR example's model and data, without the engine."""

import runpy
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="module")
def folder(copy_example):
    return copy_example("ccar")


@pytest.fixture(scope="module")
def model(folder):
    return SimpleNamespace(**runpy.run_path(str(folder / "model.py")))


@pytest.fixture
def inputs(folder):
    scenario = pd.read_csv(folder / "data" / "synthetic_severely_adverse_2025.csv")
    return {
        "loans": pd.read_csv(folder / "data" / "loans_2024q4.csv"),
        "scenario": scenario.assign(Date=pd.date_range("2025-03-31", periods=13, freq="QE")),
        "pd_lgd_model": runpy.run_path(str(folder / "calibrations.py"))["PD_LGD_2025"],
        "ead_model": {"C&I": 0.5, "Small business": 0.5},
        "prepayment_model": {"turnover": 0.01, "refinancing": 0.03},
        "migration_model": {"upgrade": 0.01, "downgrade": 0.02, "contraction": 0.006},
        "originations": {"CRE": 0.02, "Mortgage": 0.02},
        "repayments": {"CRE": 0.007, "Mortgage": 0.005},
        "utilization": 0.2,
        "growth": 0.0,
        "expert_judgment": 0.0,
        "qualitative": 0.1,
        "post_model": 9e6,
    }


def test_the_data_are_the_same_every_time(folder, copy_example):
    again = copy_example("ccar")
    files = sorted((folder / "data").iterdir())
    assert len(files) == 4
    assert all(file.read_bytes() == (again / "data" / file.name).read_bytes() for file in files)


def test_loss_rates_are_those_of_a_severe_recession(model, inputs):
    losses = model.forecast(**inputs).sum(axis=1)
    assert losses.pop("Post-model") == pytest.approx(9e6)
    rates = losses / inputs["loans"].groupby("segment")["balance"].sum()
    assert rates.between(0.01, 0.16).all()


def test_one_small_business_line_matches_a_calculation_by_hand(model, inputs):
    line = {"segment": "Small business", "rating": "B", "balance": 50, "commitment": 100}
    inputs["loans"] = pd.DataFrame([{**line, "collateral_value": 25, "coupon": 8}])
    inputs["scenario"]["Unemployment rate"] = 5.0
    default = 1 - 0.965**0.25
    exposure = 50 + 10 + 0.5 * 40
    expected = (1 - default) ** np.arange(9) * default * 0.8 * (exposure - 0.4 * 25) * 1.1
    assert model.forecast(**inputs).loc["Small business"].to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("variable", "factor", "segments"),
    [
        ("Unemployment rate", 1.1, {"Mortgage", "Small business"}),
        ("Real GDP growth", 1.5, {"C&I", "CRE"}),
        ("BBB corporate yield", 1.1, {"C&I"}),
        ("Mortgage rate", 1.2, {"Mortgage"}),
        ("House Price Index (Level)", 0.9, {"Mortgage"}),
        ("Commercial Real Estate Price Index (Level)", 0.9, {"CRE"}),
    ],
)
def test_a_worse_scenario_costs_the_segments_it_touches(model, inputs, variable, factor, segments):
    base = model.forecast(**inputs)
    inputs["scenario"][variable] *= factor
    change = (model.forecast(**inputs) - base).sum(axis=1)
    assert set(change.index[change > 0]) == set(change.index[change != 0]) == segments


def test_the_same_fall_from_another_jump_off_gives_the_same_losses(model, inputs):
    base = model.forecast(**inputs)
    inputs["scenario"]["Date"] -= pd.DateOffset(years=1)
    for index, level in model.JUMP_OFF["2023Q4"].items():
        inputs["scenario"][index] *= level / model.JUMP_OFF["2024Q4"][index]
    pd.testing.assert_frame_equal(model.forecast(**inputs), base, rtol=1e-12)


def test_an_unknown_jump_off_is_an_error(model, inputs):
    inputs["scenario"]["Date"] += pd.DateOffset(years=9)
    with pytest.raises(ValueError, match="2033Q4"):
        model.forecast(**inputs)


@pytest.mark.parametrize("rating", ["AAA", None])
def test_a_rating_off_the_scale_is_an_error(model, inputs, rating):
    inputs["loans"].loc[0, "rating"] = rating
    with pytest.raises(KeyError):
        model.forecast(**inputs)


@pytest.mark.parametrize("year", [2024, 2025, 2026])
def test_jump_off_levels_are_the_feds_last_actuals(model, real_data, year):
    history = max((real_data / "fed").glob(f"{year}*[Al]_Historic_Domestic.csv"))
    levels = model.JUMP_OFF[f"{year - 1}Q4"]
    assert pd.read_csv(history).iloc[-1][list(levels)].to_dict() == levels


def test_synthetic_scenarios_have_the_feds_layout_and_say_what_they_are(folder, real_data):
    ours = pd.read_csv(folder / "data" / "synthetic_severely_adverse_2026.csv")
    feds = pd.read_csv(real_data / "fed" / "2026_Final_Supervisory_Severely_Adverse_Domestic.csv")
    assert list(ours) == list(feds)
    assert ours["Date"].equals(feds["Date"])
    assert ours["Scenario Name"].str.startswith("Synthetic").all()
