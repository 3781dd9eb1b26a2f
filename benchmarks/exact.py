"""Time and memory of the exact methods' arithmetic, on values that are already at hand.

python benchmarks/exact.py [INPUTS]
"""

import sys
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
from runbridge.estimators.exact.shapley import exact
from runbridge.estimators.game import Game, solve
from runbridge.estimators.sums.parts import interactions, order_ranges


def measure(work: Callable[[], object]) -> tuple[float, float]:
    """CPU seconds, the least of three, and the peak of new memory in MB."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def main(size: int) -> None:
    game = Game.of(size)
    values = np.random.default_rng(0).normal(size=(2**size, 1))
    ruled = Game.of(size, requires=(0, 1) + (0,) * (size - 2))
    parts = [(tuple(range(size)), solve(exact(game), lambda _: values))]
    print(f"{size} inputs, {len(values):,} values in {values.nbytes / 1e6:.1f} MB\n")
    print("| Step | CPU seconds | MB above the values |\n|---|---:|---:|")
    for name, work in {
        "Shapley values": lambda: solve(exact(game), lambda _: values),
        "With one `requires`": lambda: solve(exact(ruled), lambda asked: values[: len(asked)]),
        "Ranges over all walk orders": lambda: order_ranges(game, parts),
        "Pairwise interactions": lambda: interactions(game, parts),
    }.items():
        seconds, megabytes = measure(work)
        print(f"| {name} | {seconds:.2f} | {megabytes:.0f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
