"""Prints what each call of `attribute` gives. Run it in its own folder."""

import json

import book
import numpy as np
import pandas as pd
import runbridge

SIMPLE = {"growth": 0.02, "lgd": 0.45}, {"growth": 0.05, "lgd": 0.4}
OBJECTS = (
    {
        "curve": book.Curve(0.004, 0.001),
        "recovery": book.Recovery(0.1, 0.7),
        "balances": {"mortgages": 900.0, "cards": 100.0, "autos": 200.0},
        "basis": book.Basis.TWELVE_MONTHS,
    },
    {
        "curve": book.Curve(0.005, 0.0),
        "recovery": book.Recovery(0.15, 0.6),
        "balances": {"mortgages": 950.0, "cards": 140.0, "autos": 180.0},
        "basis": book.Basis.LIFETIME,
    },
)
DATA = (
    {
        "loans": pd.DataFrame({"id": ["a", "b"], "balance": [100.0, 200.0], "grade": [1, 2]}),
        "shocks": np.array([0.01, 0.02, 0.05]),
        "terms": book.Terms(3, 0.04),
    },
    {
        "loans": pd.DataFrame({"id": ["b", "c"], "balance": [180.0, 50.0], "grade": [3, 1]}),
        "shocks": np.array([0.01, 0.03, 0.06]),
        "terms": book.Terms(4, 0.05),
    },
)
CALLS = {
    "objects": (book.of_objects, *OBJECTS, None),
    "objects with a version": (book.of_objects, *OBJECTS, "2026.1"),
    "data": (book.of_data, *DATA, None),
    "data with a version": (book.of_data, *DATA, "2026.1"),
    "unlisted file": (book.of_file, *SIMPLE, None),
    "lambda": (lambda growth, lgd: book.RISK["cards"] * (1 + growth) * lgd, *SIMPLE, "2026.1"),
}

if __name__ == "__main__":
    found = {}
    for name, (forecast, before, after, version) in CALLS.items():
        result = runbridge.attribute(
            forecast, before, after, store="store.db", version=version, executor="inline"
        )
        found[name] = {"executed": result.runs.executed, "contributions": dict(result.contributions)}
    print(json.dumps(found))
