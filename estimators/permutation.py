"""Permutation SHAP: the average of sampled walks (Castro et al., 2009; Mei and Lin, 2.5)."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ..errors import StudyError
from .game import MOST_RUNS, Array, Estimator, Game
from .orders import Order, rotated, shuffled, valid_orders
from .precedence import refuse_requires
from .sampling import Fit, check_options, growing, sample

TRUSTED_BLOCKS = 8


def permutation(
    game: Game,
    *,
    budget: int | None = None,
    tolerance: float | None = None,
    seed: int = 0,
    antithetic: bool = True,
    stratified: bool = False,
    grouped: bool = False,
) -> Estimator:
    check_options(game, "permutation", tolerance, seed)
    random = np.random.default_rng(seed)
    constrained = any(game.requires)
    if grouped:
        refuse_requires(game, "permutation with `grouped`")
    if stratified and constrained:
        raise StudyError(
            "permutation cannot be `stratified` with `requires`, because an input cannot then "
            "take every position. Leave `stratified` out."
        )
    tree = game.tree if grouped else tuple(range(game.size))
    draw_valid = valid_orders(game) if constrained else None

    def draw_block() -> list[Order]:
        if draw_valid:
            return list(draw_valid(random))[: 1 + antithetic]
        arranged = shuffled(tree, random)
        orders = [rotated(arranged, turns) for turns in range(len(tree) if stratified else 1)]
        return orders + [order[::-1] for order in orders if antithetic]

    rule = "owen" if grouped else "precedence" if constrained else "shapley"
    return sample(game, "permutation", rule, Walks(game, draw_block), budget, tolerance)


class Walks:
    """Walks in blocks: one order, a mirrored pair, or every rotation. Blocks are independent."""

    most = MOST_RUNS
    adaptive = False

    def __init__(self, game: Game, draw_block: Callable[[], list[Order]]) -> None:
        self.game, self.draw_block = game, draw_block
        self.coalitions = [0, game.everyone]
        self.row = {0: 0, game.everyone: 1}
        self.blocks: list[list[Order]] = []
        self.steps: list[np.ndarray] = []  # by block: rows without and with each player
        self.ends: list[int] = []  # by block: the runs up to its end
        self.waiting = draw_block()
        cost = len(self.waiting) * (game.size - 1)
        self.least = 2 + 2 * cost
        self.trusted = 2 + TRUSTED_BLOCKS * cost

    def rounds(self) -> Iterator[int]:
        return growing(self.least)

    def extend(self, runs: int) -> None:
        while len(self.blocks) < runs:
            walks = [[0, *accumulate(1 << player for player in order)] for order in self.waiting]
            new = dict.fromkeys(step for walk in walks for step in walk if step not in self.row)
            if len(self.coalitions) + len(new) > runs:
                return
            self.row.update({coalition: len(self.row) + n for n, coalition in enumerate(new)})
            self.coalitions += new
            rows = np.array([[self.row[step] for step in walk] for walk in walks])
            places = np.argsort(self.waiting)
            self.steps.append(np.array([np.take_along_axis(rows, places + n, 1) for n in (0, 1)]))
            self.blocks.append(self.waiting)
            self.ends.append(len(self.coalitions))
            self.waiting = self.draw_block()

    def fit(self, values: Array) -> Fit:
        count = bisect_right(self.ends, len(values))
        without, joined = np.stack(self.steps[:count], axis=1)
        rows = self.game.rows()
        means, errors = [], []
        for column in values.T:
            by_block = (column[joined] - column[without]).mean(axis=1)
            means.append(by_block.mean(axis=0))
            errors.append((by_block @ rows.T).std(axis=0, ddof=1) / np.sqrt(count))
        error = np.transpose(errors)
        return Fit(np.transpose(means), error, error * stdtrit(count - 1, 0.975))

    def design(self) -> dict[str, Any]:
        return {
            "orders": [order for block in self.blocks for order in block],
            "orders_per_block": len(self.waiting),
        }
