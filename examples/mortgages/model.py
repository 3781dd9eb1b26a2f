"""A lifetime allowance for each mortgage. The coefficients are made up.

No line looks across loans: there is no total, rank or share of the book. That is what lets the
study say `independent = true`.
"""

import numpy as np
import pandas as pd

YEARS = 10
SALE_COSTS = 0.18


def allowance(
    loans: pd.DataFrame,
    unemployment: float,
    house_prices: dict[str, float],
    mortgage_rate: float,
    score_slope: float,
    lgd_floor: float,
) -> pd.Series:
    """`house_prices` is each region's expected change, and rates are in percent."""
    balance, score, rate = (loans[name].to_numpy() for name in ("balance", "score", "rate"))
    value = loans["home_value"].to_numpy() * (1 + loans["region"].map(house_prices).to_numpy())
    strain = score_slope * (720 - score) + 0.2 * (unemployment - 4) + 2.5 * (balance / value - 0.7)
    default = 1 / (1 + np.exp(5 - strain))
    prepayment = 0.05 + 0.25 / (1 + np.exp(2 + mortgage_rate - rate))
    survival = (1 - default) * (1 - prepayment)
    loss = np.maximum(balance - value * (1 - SALE_COSTS), lgd_floor * balance)
    lifetime = default * (1 - survival**YEARS) / (1 - survival)
    return pd.Series(loss * lifetime, index=pd.Index(loans["loan_id"]))
