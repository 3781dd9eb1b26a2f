"""How often the 95% intervals of a chain's sum hold the exact value.

python benchmarks/periods.py [SEEDS]

Ten inputs drift over four quarters through a product with a floor, so every step is much the same
game. "One seed" is the sum that four studies of two runs would give, all with the same seed.
"""

import sys

import numpy as np
import runbridge

QUARTERS, BUDGET = 4, 80
NAMES = [f"x{number}" for number in range(10)]
QUIETLY = {"executor": "inline", "progress": False}


def forecast(**inputs: float) -> float:
    values = np.array([inputs[name] for name in NAMES])
    return max(values.prod(), 1.5 * values[:5].prod()) + values[::2].prod() ** 2


def paths(seed: int) -> dict[str, list[float]]:
    random = np.random.default_rng(seed)
    moves = random.normal(0, 0.15, (len(NAMES), 1)) + random.normal(0, 0.05, (len(NAMES), QUARTERS))
    levels = np.exp(np.cumsum(np.pad(moves, ((0, 0), (1, 0))), axis=1))
    return dict(zip(NAMES, levels.tolist(), strict=True))


def chain(values: dict[str, list[float]], method: str, **options: int) -> runbridge.Result:
    study = runbridge.Study(
        periods=list(range(QUARTERS + 1)),
        forecast={"python": forecast},
        inputs={name: {"values": path} for name, path in values.items()},
        methods={method: options},
    )
    return study.run(**QUIETLY)[method]  # pyright: ignore[reportArgumentType]


def with_one_seed(values: dict[str, list[float]], method: str, seed: int) -> list[runbridge.Result]:
    runs = [{name: path[n] for name, path in values.items()} for n in range(QUARTERS + 1)]
    options = QUIETLY | {"budget": BUDGET, "seed": seed}
    return [runbridge.attribute(forecast, *runs[n : n + 2], method, **options) for n in range(4)]


def half_widths(result: runbridge.Result) -> np.ndarray:
    return np.asarray(result.interval["high"] - result.contributions)


def main() -> None:
    seeds = int(sys.argv[1]) if sys.argv[1:] else 30
    books = [paths(number) for number in range(3)]
    exact = [chain(values, "exact").contributions for values in books]
    print(f"{'':12} {'Chain':>8} {'One seed':>9}")
    for method in ("permutation", "kernel", "surrogate"):
        held = []
        for number in range(seeds // 3 if method == "surrogate" else seeds):
            values, truth, seed = books[number % 3], exact[number % 3], QUARTERS * number
            whole = chain(values, method, budget=BUDGET, seed=seed)
            steps = with_one_seed(values, method, seed)
            width = np.linalg.norm([half_widths(step) for step in steps], axis=0)
            errors = whole.contributions - truth, sum(s.contributions for s in steps) - truth
            held.append([abs(errors[0]) <= half_widths(whole), abs(errors[1]) <= width])
        ours, theirs = np.mean(held, axis=(0, 2))
        print(f"{method:12} {ours:8.1%} {theirs:9.1%}", flush=True)


if __name__ == "__main__":
    main()
