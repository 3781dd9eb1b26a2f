"""The sampled methods' own computing time, in processor seconds, on a forecast that costs nothing.

python benchmarks/accuracy_time.py
"""

import time

import numpy as np
from accuracy import OURS
from games import Array
from runbridge.estimators.game import Game, membership, solve
from threadpoolctl import threadpool_limits

CASES = ((16, 256, 1), (16, 256, 300), (50, 1000, 1), (50, 1000, 300), (100, 1024, 1))
SEGMENTS = 300


def seconds(name: str, size: int, budget: int, columns: int) -> float:
    """Segments that each multiply some of the inputs and have a floor, and their total."""
    random = np.random.default_rng(0)
    moves = random.normal(0, 0.6 / size**0.5, (size, SEGMENTS)) * random.lognormal(
        0, 0.7, (size, 1)
    )

    def evaluate(hybrids: list[int]) -> Array:
        cells = np.maximum(np.exp(membership(hybrids, size) @ moves), 0.8)
        return np.column_stack([cells.sum(axis=1), cells])[:, :columns]

    started = time.process_time()
    with threadpool_limits(1):  # as in a study
        solve(OURS[name](Game.of(size), budget=budget), evaluate)
    return time.process_time() - started


def main() -> None:
    print(*(f"{title:>12}" for title in ("inputs", "runs", "outputs", *OURS)))
    for case in CASES:
        times = (f"{seconds(name, *case):12.2f}" for name in OURS)
        print(*(f"{number:12}" for number in case), *times, flush=True)


if __name__ == "__main__":
    main()
