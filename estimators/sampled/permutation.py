"""Permutation SHAP: the average of sampled walks (Castro et al., 2009; Mei and Lin, 2.5)."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ...errors import StudyError
from ..exact.precedence import refuse_requires
from ..game import MOST_RUNS, Array, Estimator, Game
from .orders import Order, latin_square, shuffled, valid_orders
from .sampling import Fit, Sampler, check_options, growing, sample

LEAST_WALKS, TRUSTED_WALKS = 4, 16
# Fitted on test games, so that the intervals hold about 95% of the time.
BORROWED_SHARE = 0.55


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
        orders = latin_square(tree, random) if stratified else [shuffled(tree, random)]
        # A walk and its reverse split each interaction of two players evenly, which is exact.
        return orders + [order[::-1] for order in orders if antithetic]

    rule = "owen" if grouped else "precedence" if constrained else "shapley"
    return sample(game, "permutation", rule, Walks(game, draw_block), budget, tolerance)


class Walks(Sampler):
    """Walks in blocks: one order, a mirrored pair, or a Latin square. Blocks are independent."""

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
        walks = len(self.waiting)
        block_runs = walks * (game.size - 1)
        self.least = 2 + block_runs * max(2, LEAST_WALKS // walks)
        self.trusted = 2 + block_runs * max(4, TRUSTED_WALKS // walks)

    def rounds(self) -> Iterator[int]:
        return growing(self.least)

    def extend(self, runs: int) -> None:
        # Blocks whose hybrids were all run are free, so their number needs a limit of its own.
        while len(self.blocks) < runs:
            walks = [[0, *accumulate(1 << player for player in order)] for order in self.waiting]
            new = dict.fromkeys(step for walk in walks for step in walk if step not in self.row)
            if len(self.coalitions) + len(new) > runs:
                return
            self.row.update({coalition: len(self.row) + n for n, coalition in enumerate(new)})
            self.coalitions += new
            rows = np.array([[self.row[step] for step in walk] for walk in walks])
            # A player at place p of an order takes the walk from its hybrid p to hybrid p + 1.
            places = np.argsort(self.waiting)
            self.steps.append(np.array([np.take_along_axis(rows, places + n, 1) for n in (0, 1)]))
            self.blocks.append(self.waiting)
            self.ends.append(len(self.coalitions))
            self.waiting = self.draw_block()

    def fit(self, values: Array) -> Fit:
        count = bisect_right(self.ends, len(values))
        without, joined = np.stack(self.steps[:count], axis=1)
        rows, size = self.game.rows(), self.game.size
        columns = [
            _summary((column[joined] - column[without]) @ rows.T, size) for column in values.T
        ]
        means, errors, half_widths = np.stack(columns, axis=-1)
        return Fit(means[:size], errors, half_widths)

    def design(self) -> dict[str, Any]:
        return {
            "orders": [order for block in self.blocks for order in block],
            "orders_per_block": len(self.waiting),
        }


def _summary(marginals: Array, players: int) -> Array:
    """Each row's mean, standard error and half-width, from blocks by walks by rows.

    A few blocks often agree by luck, and Student's t alone then holds the truth 88% of the time. So
    each interval also borrows the other players' variance, in proportion to how its own walks vary.
    """
    count, walks, _ = marginals.shape
    borrowing = min(1, 2 / walks)  # the mean of a long block is nearly normal, and needs no help
    by_block = marginals.mean(axis=1)
    variance = by_block.var(axis=0, ddof=1)
    spread = marginals.std(axis=(0, 1))
    typical = spread * variance[:players].sum() / (spread[:players].sum() or 1)
    cautious = variance + BORROWED_SHARE * borrowing * typical / np.sqrt(count - 1)
    half_width = stdtrit(count - 1 + borrowing, 0.975) * np.sqrt(cautious / count)
    return np.array([by_block.mean(axis=0), np.sqrt(variance / count), half_width])
