"""The CCAR example as one box and as stages: python benchmarks/stages.py [SCALE ...]"""

import sys
import time
from pathlib import Path

import pandas as pd
import runbridge
from ccar_copy import ccar_copy


def timed(study: Path, method: str) -> tuple[runbridge.Result, float]:
    """Everything counts: reading, keys, assembling hybrids, the model and an empty store."""
    store = study.parent / f"{study.stem}-{method}" / "store.db"
    store.parent.mkdir()
    start = time.perf_counter()
    results = runbridge.Study.load(study).run(method=method, store=store, executor="inline")
    return results[method], time.perf_counter() - start


def main() -> None:
    rows = []
    for scale in map(int, sys.argv[1:] or ["1"]):
        with ccar_copy(scale) as folder:
            loans = len(pd.read_csv(folder / "data" / "loans_2024q4.csv"))
            timed(folder / "study.toml", "walk")  # so that neither side pays for first imports
            box, box_time = timed(folder / "study.toml", "owen")
            staged, staged_time = timed(folder / "staged.toml", "owen")
            exact, exact_time = timed(folder / "staged.toml", "exact")
        difference = (staged.contributions - box.contributions).abs().max(skipna=False)
        if not difference <= 1e-12 * box.after:
            raise SystemExit(f"The staged Owen values differ from one box's by {difference}.")
        every = 2 ** len(exact.contributions[exact.contributions != 0])
        projected = box_time / box.runs.executed * every
        rows.append((loans, "owen", box.runs.executed, box_time, staged.runs.executed, staged_time))
        rows.append((loans, "exact", every, projected, exact.runs.executed, exact_time))
    columns = ["loans", "method", "one-box runs", "one-box s", "stage runs", "staged s"]
    table = pd.DataFrame(rows, columns=columns)
    table["ratio"] = table["one-box s"] / table["staged s"]
    print(table.round(1).to_string(index=False))
    print("The one-box time for exact is projected from its time for each Owen run.")


if __name__ == "__main__":
    main()
