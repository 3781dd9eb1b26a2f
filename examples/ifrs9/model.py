"""The expected credit loss of each loan under IFRS 9. The coefficients are synthetic."""

import numpy as np
import pandas as pd

THROUGH_THE_CYCLE = 5.0  # unemployment, in percent
SENSITIVITY = {"Mortgages": 0.16, "Consumer": 0.11, "Small business": 0.20}
LONGEST_LIFE = 30  # years
Table = dict[str, float]


def ecl(loans: pd.DataFrame, unemployment: Table, weights: Table, lgd: Table) -> pd.Series:
    """Stage 1 carries a year of losses and stage 2 a lifetime's. Stage 3 has defaulted."""
    sensitivity = loans["segment"].map(SENSITIVITY).to_numpy(float)
    severity = loans["segment"].map(lgd).to_numpy(float)
    share = sum(
        weight * loss_share(loans, np.exp(sensitivity * (unemployment[name] - THROUGH_THE_CYCLE)))
        for name, weight in weights.items()
    )
    losses = loans["balance"].to_numpy() * severity * np.where(loans["stage"] == 3, 1.0, share)
    return pd.Series(losses, index=loans["loan_id"])


def loss_share(loans: pd.DataFrame, stress: np.ndarray) -> np.ndarray:
    """The discounted share of today's balance that defaults, as the loan pays down evenly."""
    default = np.minimum(loans["pd"].to_numpy() * stress, 0.95)[:, None]
    life, rate = (loans[name].to_numpy()[:, None] for name in ("years_left", "rate"))
    years = np.arange(LONGEST_LIFE)
    horizon = np.where((loans["stage"] == 1).to_numpy()[:, None], np.minimum(life, 1), life)
    exposed = np.clip(horizon - years, 0, 1) * np.clip(1 - years / life, 0, 1)
    return (exposed * default * (1 - default) ** years / (1 + rate) ** (years + 0.5)).sum(axis=1)
