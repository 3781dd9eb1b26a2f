"""Nine-quarter stress losses of five segments, each a PD stage followed by a loss stage.

A segment is a table of pools of similar loans. Every function's arguments are named after the
`needs` of its stage in study.toml. The coefficients are made up.
"""

import numpy as np
import pandas as pd


def cards_pd(cards_pools: pd.DataFrame, scenario: pd.DataFrame, cards_pd_model: dict) -> pd.Series:
    return cumulative_pd(cards_pools, scenario, cards_pd_model)


def cards_loss(
    cards_pd: pd.Series, cards_pools: pd.DataFrame, cards_lgd: float, cards_growth: float
) -> float:
    return loss(cards_pools, cards_pd, cards_lgd, cards_growth)


def auto_pd(auto_pools: pd.DataFrame, scenario: pd.DataFrame, auto_pd_model: dict) -> pd.Series:
    return cumulative_pd(auto_pools, scenario, auto_pd_model)


def auto_loss(
    auto_pd: pd.Series,
    auto_pools: pd.DataFrame,
    scenario: pd.DataFrame,
    auto_lgd_model: dict,
    auto_growth: float,
) -> float:
    lgd = secured_lgd(auto_pools, scenario["used_car_prices"], auto_lgd_model)
    return loss(auto_pools, auto_pd, lgd, auto_growth)


def mortgage_pd(
    mortgage_pools: pd.DataFrame, scenario: pd.DataFrame, mortgage_pd_model: dict
) -> pd.Series:
    return cumulative_pd(mortgage_pools, scenario, mortgage_pd_model)


def mortgage_loss(
    mortgage_pd: pd.Series,
    mortgage_pools: pd.DataFrame,
    scenario: pd.DataFrame,
    mortgage_lgd_model: dict,
    mortgage_growth: float,
) -> float:
    lgd = secured_lgd(mortgage_pools, scenario["house_prices"], mortgage_lgd_model)
    return loss(mortgage_pools, mortgage_pd, lgd, mortgage_growth)


def cre_pd(cre_pools: pd.DataFrame, scenario: pd.DataFrame, cre_pd_model: dict) -> pd.Series:
    return cumulative_pd(cre_pools, scenario, cre_pd_model)


def cre_loss(
    cre_pd: pd.Series,
    cre_pools: pd.DataFrame,
    scenario: pd.DataFrame,
    cre_lgd_model: dict,
    cre_growth: float,
) -> float:
    lgd = secured_lgd(cre_pools, scenario["cre_prices"], cre_lgd_model)
    return loss(cre_pools, cre_pd, lgd, cre_growth)


def corporate_pd(
    corporate_pools: pd.DataFrame, scenario: pd.DataFrame, corporate_pd_model: dict
) -> pd.Series:
    return cumulative_pd(corporate_pools, scenario, corporate_pd_model)


def corporate_loss(
    corporate_pd: pd.Series,
    corporate_pools: pd.DataFrame,
    corporate_lgd: float,
    corporate_growth: float,
) -> float:
    return loss(corporate_pools, corporate_pd, corporate_lgd, corporate_growth)


def cumulative_pd(pools: pd.DataFrame, scenario: pd.DataFrame, model: dict) -> pd.Series:
    """Each pool's chance of default in nine quarters. `model` weighs the scenario's columns."""
    stress = sum(weight * scenario[variable].to_numpy() for variable, weight in model.items())
    hazard = -np.log(1 - pools["annual_pd"].to_numpy()) / 4 * np.exp(stress).sum()
    return pd.Series(1 - np.exp(-hazard), index=pools["pool"])


def secured_lgd(pools: pd.DataFrame, prices: pd.Series, model: dict) -> np.ndarray:
    """What a forced sale at the bottom of the market leaves unpaid, and at least the floor."""
    recovery = (1 + prices.min()) * (1 - model["haircut"]) / pools["ltv"].to_numpy()
    return np.maximum(1 - recovery, model["floor"])


def loss(pools: pd.DataFrame, default: pd.Series, lgd: np.ndarray | float, growth: float) -> float:
    """PD x LGD x the balance in the middle of the horizon, over all the pools."""
    exposure = pools["balance"].to_numpy() * (1 + growth) ** (4.5 / 4)
    return float((default[pools["pool"]].to_numpy() * lgd * exposure).sum())
