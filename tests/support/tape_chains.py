"""A chain of small loan tapes through two stages, and its values by brute force."""

import json
from itertools import pairwise

import books
import numpy as np
import pandas as pd
import pytest
from chains import PERIODS
from studies import by_brute_force, study_file

STRESS = [1.0, 1.5, 1.5, 1.2, 1.1]
MODEL = """
    import pandas as pd

    def severity(lgd):
        return lgd / 2

    def forecast(loans, stress, severity):
        return pd.Series((loans.balance * loans.grade**stress * severity).to_numpy(), loans.id)
"""
STAGED = 'rows = "loans"\nneeds = ["loans", "stress", "severity"]'
STAGE = '[stages.severity]\npython = "model.py:severity"\nneeds = ["lgd"]\n'


def tape(period):
    """Each period has its own order, loses a loan and gains one."""
    random = np.random.default_rng(period)
    columns = {
        "id": [f"L{number}" for number in range(period, period + 6)],
        "balance": random.integers(1, 100, 6) + 0.5,
        "grade": random.integers(1, 4, 6),
    }
    return pd.DataFrame(columns).sample(frac=1, random_state=period)


def total(loans, stress, lgd):
    return (loans.balance * loans.grade**stress * lgd / 2).sum()


def step_by_brute_force(start, end):
    old, new = (tape(n).set_index("id") for n in (start, end))
    sides = old.combine_first(new), new.combine_first(old)

    def hybrid(stress, lgd, **parts):
        balances, grades, added, removed = (parts[name] for name in books.NAMES[:4])
        loans = pd.DataFrame(
            {"balance": sides[int(balances)].balance, "grade": sides[int(grades)].grade}
        )
        present = (loans.index.isin(old.index) | added) & (loans.index.isin(new.index) | ~removed)
        return total(loans[present], stress, lgd)

    before, after = (
        dict.fromkeys(books.NAMES[:4], side) | {"stress": STRESS[n], "lgd": 1 + n // 2}
        for side, n in ((np.False_, start), (np.True_, end))
    )
    return by_brute_force(hybrid, before, after)


def tape_chain(folder, periods=range(3), forecast=STAGED, rest=STAGE):
    inputs = f"""
        [inputs]
        stress.values = {[STRESS[n] for n in periods]}
        lgd.values = {[1 + n // 2 for n in periods]}
        [inputs.loans]
        values = [{", ".join(f'{{ table = "{n}.csv" }}' for n in periods)}]
        key = "id"
        split = {{ balances = "balance", grades = "grade" }}
    """
    top = f"periods = {json.dumps([PERIODS[n] for n in periods])}"
    files = {f"{n}.csv": tape(n).to_csv(index=False) for n in periods}
    return study_file(folder, forecast, rest, top, MODEL, inputs, **files)


def expected(count):
    steps = [step_by_brute_force(*pair) for pair in pairwise(range(count))]
    return pytest.approx(pd.DataFrame(steps).sum().to_dict())
