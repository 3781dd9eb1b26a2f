"""Estimates against exact Shapley values on the CCAR example.

python benchmarks/example_surrogate.py

The exact values come from the staged study. The estimators see the forecast as one box.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import runbridge
from ccar_copy import ccar_copy

METHODS = ("surrogate", "kernel", "permutation")
BUDGETS = (80, 160, 320)
SEEDS = range(5)


def estimate(folder: Path, method: str, budget: int, seed: int) -> runbridge.Result:
    study = folder / "estimate.toml"
    options = f"\n[methods.{method}]\nbudget = {budget}\nseed = {seed}\n"
    study.write_text((folder / "study.toml").read_text() + options)
    return runbridge.Study.load(study).run(method=method, executor="inline")[method]


def main() -> None:
    rows = []
    with ccar_copy() as folder:
        exact = runbridge.Study.load(folder / "staged.toml").run(executor="inline")["exact"]
        truth = exact.contributions[exact.contributions != 0]
        for budget in BUDGETS:
            for method in METHODS:
                errors, worst, held = [], [], []
                for seed in SEEDS:
                    result = estimate(folder, method, budget, seed)
                    error = result.contributions[truth.index] - truth
                    interval = result.interval.loc[truth.index]
                    errors.append(100 * np.linalg.norm(error) / np.linalg.norm(truth))
                    worst.append(error.abs().max() / 1e6)
                    held.append(100 * truth.between(interval["low"], interval["high"]).mean())
                rows.append((budget, method, np.median(errors), np.median(worst), np.mean(held)))
    print(f"{len(truth)} inputs, a gap of ${exact.gap / 1e6:.1f}m, {len(SEEDS)} seeds")
    columns = ["budget", "method", "median error %", "median worst input $m", "intervals held %"]
    print(pd.DataFrame(rows, columns=columns).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
