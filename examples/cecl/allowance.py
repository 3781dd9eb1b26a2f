"""A CECL lifetime allowance for installment loans, as a program that knows nothing of runbridge.

    python allowance.py LOANS.csv DEFAULT_RATES.json UNEMPLOYMENT.json LGD OUTPUT.json

Each loan runs off along its contractual schedule. Default rates follow the unemployment forecast
for as long as that is reasonable and supportable, and then revert to their long-run level in a
straight line. Losses are not discounted. The coefficients are made up.
"""

import csv
import json
import math
import sys
from functools import cache
from pathlib import Path

LONG_RUN_UNEMPLOYMENT = 5.0
SENSITIVITY = 0.14  # of the log default rate, to a point of unemployment
REVERSION_MONTHS = 12
MONTHLY_PREPAYMENT = 0.012
LONGEST_TERM = 60
CLOSED = {"Fully Paid", "Charged Off"}
# The share of loans in each status that roll straight to charge-off.
ROLL_RATES = {
    "Current": 0.0,
    "In Grace Period": 0.20,
    "Late (16-30 days)": 0.45,
    "Late (31-120 days)": 0.75,
}


def allowance(
    loans: list[dict[str, str]],
    default_rates: dict[str, float],
    unemployment: list[float],
    lgd: float,
) -> dict[str, float]:
    """Expected lifetime losses by grade. Default rates are yearly; unemployment is by quarter."""

    @cache
    def lifetime_default(grade: str, rate: float, months: int) -> float:
        """The share of today's balance that is still owed when its borrower defaults."""
        share, surviving = 0.0, 1.0
        for month in range(months):
            owed = annuity(rate, months - month) / annuity(rate, months)
            default = 1 - (1 - default_rates[grade]) ** (stress(unemployment, month) / 12)
            share += surviving * default * owed
            surviving *= (1 - default) * (1 - MONTHLY_PREPAYMENT)
        return share

    by_grade = dict.fromkeys(default_rates, 0.0)
    for loan in loans:
        if loan["loan_status"] in CLOSED:
            continue
        balance, rate = float(loan["balance"]), float(loan["interest_rate"]) / 1200
        months = months_left(balance, rate, float(loan["installment"]))
        rolls = ROLL_RATES[loan["loan_status"]]
        defaults = rolls + (1 - rolls) * lifetime_default(loan["grade"], rate, months)
        by_grade[loan["grade"]] += balance * defaults * lgd
    return by_grade


def stress(unemployment: list[float], month: int) -> float:
    """The multiple of the long-run default rate."""
    forecast = unemployment[min(month // 3, len(unemployment) - 1)]
    reverted = min(max(month + 1 - 3 * len(unemployment), 0) / REVERSION_MONTHS, 1)
    return math.exp(SENSITIVITY * (forecast - LONG_RUN_UNEMPLOYMENT) * (1 - reverted))


def annuity(rate: float, months: int) -> float:
    """The balance that one dollar a month pays off."""
    return (1 - (1 + rate) ** -months) / rate if rate else months


def months_left(balance: float, rate: float, installment: float) -> int:
    if balance >= installment * annuity(rate, LONGEST_TERM):
        return LONGEST_TERM
    payments = balance / installment
    return max(round(-math.log(1 - rate * payments) / math.log(1 + rate) if rate else payments), 1)


def main(loans: str, default_rates: str, unemployment: str, lgd: str, output: str) -> None:
    with open(loans, newline="", encoding="utf-8") as tape:
        by_grade = allowance(
            list(csv.DictReader(tape)),
            json.loads(Path(default_rates).read_text()),
            json.loads(Path(unemployment).read_text()),
            float(lgd),
        )
    Path(output).write_text(json.dumps(by_grade))


if __name__ == "__main__":
    main(*sys.argv[1:])
