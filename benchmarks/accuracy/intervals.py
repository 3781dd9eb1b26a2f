"""How often the sampled methods' 95% intervals hold the exact value.

python benchmarks/accuracy/intervals.py [--games FOLDER]

Each seed runs at 4, 8 and 16 runs an input, and once more with a tolerance that it must stop at:
the widest half-width that another seed had at 12 runs an input (24 for the two linear methods).
Groups are of three inputs. The cell is a second output, to which other inputs matter.
"""

from collections.abc import Callable

import numpy as np
from games import Array, KnownGame
from runbridge.estimators.game import Estimator, Game, membership, solve

from errors import OURS, RUNS_AN_INPUT, chosen_games, estimate, parser_for

COLUMNS = (
    *(f"{runs} an input" for runs in RUNS_AN_INPUT),
    "tolerance",
    "all four",
    "groups",
    "cells",
)
CHEAP_SEEDS = 4  # the linear methods take so many times more seeds


def coverage(
    method: Callable[..., Estimator], known: KnownGame, cell: KnownGame, seeds: int
) -> Array:
    """The share of intervals that held, in each of COLUMNS."""
    size = known.size
    game = Game.of(size, groups=tuple(0b111 << first for first in range(0, size - 2, 3)))
    exact = np.column_stack([known.shapley(), cell.shapley()])

    def evaluate(hybrids: list[int]) -> Array:
        switched = membership(hybrids, size)
        return np.column_stack([known.values(switched), cell.values(switched)])

    def held(**options: float) -> Array:
        found = solve(method(game, **options), evaluate)
        errors = np.abs(game.rows() @ (found.contributions - exact))
        return errors <= found.half_width + 1e-12 * np.abs(exact).max(axis=0)

    pilot = estimate(
        method, known, budget=(12 if method is OURS["surrogate"] else 24) * size, seed=seeds
    )
    shares = []
    for seed in range(seeds):
        fixed = np.array([held(budget=runs * size, seed=seed) for runs in RUNS_AN_INPUT])
        stopped = held(budget=64 * size, tolerance=pilot.convergence[-1][1], seed=seed)
        inputs = [*fixed[:, :size, 0].mean(axis=1), stopped[:size, 0].mean()]
        shares.append([*inputs, *map(np.mean, (inputs, fixed[:, size:, 0], fixed[:, :size, 1]))])
    return np.mean(shares, axis=0)


def unrelated_cell(known: KnownGame) -> KnownGame:
    """The same forecast with its inputs reversed, so that other inputs matter to it."""
    last = known.size - 1
    terms = [
        [([last - player for player in inputs], table) for inputs, table in term]
        for term in known.terms
    ]
    return KnownGame(known.name, known.size, terms)


def main() -> None:
    parser = parser_for(__doc__, seeds=15)
    parser.add_argument("--only", choices=OURS)
    arguments = parser.parse_args()
    games = [known for games in chosen_games(arguments).values() for known in games]
    for name, method in OURS.items():
        if arguments.only not in (None, name):
            continue
        seeds = arguments.seeds * (1 if name == "surrogate" else CHEAP_SEEDS)
        print(f"\n{f'{name}, {seeds} seeds':22}", *(f"{column:>11}" for column in COLUMNS))
        table = []
        for known in games:
            table.append(coverage(method, known, unrelated_cell(known), seeds))
            print(f"{known.name:22}", *(f"{share:11.0%}" for share in table[-1]), flush=True)
        print(f"{'overall':22}", *(f"{share:11.1%}" for share in np.mean(table, axis=0)))


if __name__ == "__main__":
    main()
