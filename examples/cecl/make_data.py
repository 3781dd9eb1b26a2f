"""Write two consumer loan tapes, a quarter apart, into data/.

python make_data.py                      both tapes are synthetic
python make_data.py lending_club.csv     the first tape is that file's open loans
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

COLUMNS = ["loan_id", "grade", "interest_rate", "installment", "balance", "loan_status"]
INTEREST_RATES = {"A": 6.7, "B": 10.5, "C": 14.2, "D": 19.1, "E": 25.1, "F": 29.4, "G": 30.8}
OPEN = ["Current", "In Grace Period", "Late (16-30 days)", "Late (31-120 days)"]


def main(folder: Path, lending_club: Path | None = None) -> None:
    data = folder / "data"
    data.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(326)
    loans = pd.read_csv(lending_club, usecols=COLUMNS) if lending_club else synthetic(random)
    before = loans.loc[loans["loan_status"].isin(OPEN), COLUMNS]
    before.to_csv(data / "loans_q2.csv", index=False)
    a_quarter_later(random, before).to_csv(data / "loans_q3.csv", index=False)


def synthetic(random: np.random.Generator, count: int = 3_000) -> pd.DataFrame:
    grades = random.choice(list(INTEREST_RATES), count, p=[0.24, 0.3, 0.26, 0.14, 0.04, 0.01, 0.01])
    loans = pd.DataFrame({"loan_id": range(1, count + 1), "grade": grades})
    loans["interest_rate"] = loans["grade"].map(INTEREST_RATES)
    loans["balance"] = random.lognormal(9.5, 0.6, count).clip(1_000, 40_000).round(2)
    rate, months = loans["interest_rate"] / 1200, random.integers(12, 58, count)
    loans["installment"] = (loans["balance"] * rate / (1 - (1 + rate) ** -months)).round(2)
    loans["loan_status"] = random.choice(OPEN, count, p=[0.98, 0.008, 0.005, 0.007])
    return loans


def a_quarter_later(random: np.random.Generator, loans: pd.DataFrame) -> pd.DataFrame:
    """A simulated quarter: loans are paid down, fall behind or leave, and similar ones arrive."""
    later = loans.copy()
    for _ in range(3):
        later["balance"] += later["balance"] * later["interest_rate"] / 1200 - later["installment"]
    falls_behind = random.random(len(later)) < later["interest_rate"] / 700
    later.loc[falls_behind, "loan_status"] = random.choice(OPEN[1:], falls_behind.sum())
    charged_off = loans["loan_status"] == OPEN[-1]
    paid_off = (later["balance"] <= 0) | (random.random(len(later)) < 0.04)
    new = loans.sample(frac=0.12, random_state=random).assign(loan_status="Current")
    new["loan_id"] = [f"N{number}" for number in range(len(new))]
    return pd.concat([later[~(charged_off | paid_off)], new]).round({"balance": 2})


if __name__ == "__main__":
    main(Path(__file__).parent, *map(Path, sys.argv[1:]))
