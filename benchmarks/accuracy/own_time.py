"""The sampled methods' own computing time, in processor seconds, on a forecast that costs nothing.

python benchmarks/accuracy/own_time.py
"""

import time

import numpy as np
from games import Array
from runbridge.estimators.game import Game, membership, solve
from threadpoolctl import threadpool_limits

from errors import OURS

# Inputs, runs, outputs, and the kinds of cell, each of which reads its own half of the inputs.
CASES = (
    (16, 256, 1, 0),
    (16, 256, 300, 0),
    (16, 256, 300, 5),
    (50, 1000, 1, 0),
    (50, 1000, 300, 0),
    (50, 1000, 300, 10),
)
SEGMENTS = 300


def seconds(name: str, size: int, budget: int, columns: int, kinds: int = 0) -> float:
    """Cells that each multiply some of the inputs and have a floor, and their total."""
    random = np.random.default_rng(0)
    moves = random.normal(0, 0.6 / size**0.5, (size, SEGMENTS))
    moves *= random.lognormal(0, 0.7, (size, 1))
    for kind in range(kinds):
        moves[random.permutation(size)[: size // 2], kind::kinds] = 0
    game = Game.of(size, headline_cells=tuple(range(1, SEGMENTS + 1)) if columns > 1 else ())

    def evaluate(hybrids: list[int]) -> Array:
        cells = np.maximum(np.exp(membership(hybrids, size) @ moves), 0.8)
        return np.column_stack([cells.sum(axis=1), cells])[:, : 1 + len(game.headline_cells)]

    started = time.process_time()
    with threadpool_limits(1):  # as in a study
        solve(OURS[name](game, budget=budget), evaluate)
    return time.process_time() - started


def main() -> None:
    print(*(f"{title:>12}" for title in ("inputs", "runs", "outputs", "kinds", *OURS)))
    for case in CASES:
        times = (f"{seconds(name, *case):12.2f}" for name in OURS)
        print(*(f"{number:12}" for number in case), *times, flush=True)


if __name__ == "__main__":
    main()
