"""What the surrogate gains from a forecast's segments, and how well it estimates Owen values.

python benchmarks/accuracy/structure.py [--games FOLDER]

Errors are as in errors.py. The peers and the first revision see only the total.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from games import Array, KnownGame, read_games
from games_rough import cell_games, entangled_games, rough_games
from peers import installed_peers
from runbridge.estimators.exact.owen import owen
from runbridge.estimators.game import Game, membership, solve
from runbridge.estimators.sampled.permutation import permutation
from runbridge.estimators.surrogate.estimator import surrogate

from errors import our_values, parser_for

RUNS_AN_INPUT = (4, 8)


def error_of(found: Sequence[Array], exact: Array) -> float:
    return float(np.median(np.linalg.norm(np.array(found) - exact, axis=1)) / np.linalg.norm(exact))


def evaluator(size: int, games: Sequence[KnownGame]) -> Callable[..., Array]:
    return lambda hybrids: np.column_stack([one.values(membership(hybrids, size)) for one in games])


def with_segments(known: KnownGame, budget: int, seeds: range) -> list[float]:
    columns = [known, *known.cells()]
    game = Game.of(known.size, headline_cells=tuple(range(1, len(columns))))
    exact = np.column_stack([one.shapley() for one in columns])
    evaluate = evaluator(known.size, columns)
    found = [solve(surrogate(game, budget=budget, seed=seed), evaluate) for seed in seeds]
    ours = error_of([one.contributions[:, 0] for one in found], exact[:, 0])
    first, *peers = (
        error_of([method(known, budget, seed) for seed in seeds], exact[:, 0])
        for method in (partial(our_values, "surrogate", revision=1), *installed_peers().values())
    )
    held = np.mean([abs(one.contributions - exact) <= one.half_width + 1e-11 for one in found], 0)
    cells, is_read = held[:, 1:], np.abs(exact[:, 1:]) > 1e-13
    best = min(peers, default=np.nan)
    return [first / ours, best / ours, held[:, 0].mean(), cells.mean(), cells[is_read].mean()]


def with_groups(known: KnownGame, budget: int, seeds: range) -> list[float]:
    """In groups of three."""
    size = known.size
    game = Game.of(size, tree=tuple(tuple(range(size)[n : n + 3]) for n in range(0, size, 3)))
    evaluate = evaluator(size, [known])
    exact = solve(owen(game), evaluate).contributions
    ours, walked = (
        [solve(method(game, budget=budget, seed=seed, grouped=True), evaluate) for seed in seeds]
        for method in (surrogate, permutation)
    )
    errors = [
        error_of([o.contributions[:, 0] for o in both], exact[:, 0]) for both in (ours, walked)
    ]
    held = np.mean([abs(one.contributions - exact) <= one.half_width for one in ours])
    return [errors[1] / errors[0], float(held)]


def print_table(
    titles: Sequence[str],
    measure: Callable[[KnownGame, int, range], list[float]],
    games: Sequence[KnownGame],
    seeds: range,
) -> None:
    """Ratios, whose titles start with x, have geometric means."""
    print(f"\n{'':18}", *(f"{f'{title} at {n}':>20}" for n in RUNS_AN_INPUT for title in titles))
    table = []
    for known in games:
        table.append([x for n in RUNS_AN_INPUT for x in measure(known, n * known.size, seeds)])
        print(f"{known.name:18}", *(f"{figure:20.3f}" for figure in table[-1]), flush=True)
    is_ratio = [title.startswith("x") for title in titles] * len(RUNS_AN_INPUT)
    means = np.where(is_ratio, np.exp(np.log(table).mean(axis=0)), np.mean(table, axis=0))
    print(f"{'all':18}", *(f"{figure:20.3f}" for figure in means), flush=True)


def main() -> None:
    arguments = parser_for(__doc__, seeds=3).parse_args()
    seeds, variant = range(arguments.seeds), arguments.variant
    games = [*(read_games(arguments.games) if arguments.games else ()), *rough_games(variant)]
    print_table(("x permutation", "held"), with_groups, games, seeds)
    titles = ("x revision 1", "x best", "held", "cells", "read cells")
    for games in (cell_games(variant), entangled_games(variant)):
        small = [known for known in games if known.size <= arguments.most_inputs]
        print_table(titles, with_segments, small, seeds)


if __name__ == "__main__":
    main()
