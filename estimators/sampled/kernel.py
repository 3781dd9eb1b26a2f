"""Kernel SHAP: constrained weighted least squares (Lundberg and Lee, 2017; Mei and Lin, 2.6).

Coalitions come in complementary pairs, evenly over sizes (Musco and Witter, 2025), never twice.
"""

from collections.abc import Iterator
from heapq import heappop, heappush
from math import comb
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ..exact.precedence import refuse_requires
from ..game import Array, Coalition, Estimator, Game, membership
from .sampling import Fit, Sampler, check_options, coalition_from, growing, sample

CANDIDATES = 16
BALANCE_GAIN = 0.12
"""The jackknife takes pairs as independent. Balanced ones err less, by at least this share."""


def kernel(
    game: Game, *, budget: int | None = None, tolerance: float | None = None, seed: int = 0
) -> Estimator:
    refuse_requires(game, "kernel")
    check_options(game, "kernel", tolerance, seed)
    sampler = Regression(game, np.random.default_rng(seed))
    return sample(game, "kernel", "shapley", sampler, budget, tolerance)


class Regression(Sampler):
    most = 2**16
    adaptive = False

    def __init__(self, game: Game, random: np.random.Generator) -> None:
        self.game = game
        self.coalitions = [0, game.everyone]
        self.pairs = balanced_pairs(game.size, random)
        self.least = 2 * game.size + 4
        self.trusted = 4 * game.size + 16

    def rounds(self) -> Iterator[int]:
        return growing(self.least)

    def extend(self, runs: int) -> None:
        while len(self.coalitions) + 2 <= runs:
            smaller = next(self.pairs)
            self.coalitions += [smaller, self.game.everyone ^ smaller]

    def fit(self, values: Array) -> Fit:
        size = self.game.size
        present = membership(self.coalitions[2 : len(values) : 2], size)
        sizes = present.sum(axis=1)
        weights, unseen = _weights(size, sizes.astype(int))
        root = np.sqrt(weights)[:, None]
        gap = values[1] - values[0]
        # A pair acts as one row. Sharing the gap equally first leaves a fit that sums to zero.
        target = root * ((values[2::2] - values[3::2] + gap) / 2 - np.outer(sizes / size, gap))
        design = root * (present - sizes[:, None] / size)
        # Adding a constant to every share changes no row. The 1 / size rules that direction out.
        influence = np.linalg.solve(design.T @ design + 1 / size, design.T)
        shares = influence @ target
        shares -= shares.mean(axis=0)
        residuals = target - design @ shares
        # A pair pulls the fit towards itself, so its residual understates its error by this much.
        # That gives the jackknife without refitting. A size that was run in full adds no error.
        free = np.maximum(1 - np.sum(design * influence.T, axis=1), 1e-9)
        effect = (self.game.rows() @ influence) ** 2 * unseen / free
        balance = 1 - BALANCE_GAIN * (1 - size / len(sizes))
        error = balance * np.sqrt(effect @ residuals**2)
        return Fit(shares + gap / size, error, error * stdtrit(len(sizes) - size + 1, 0.975))

    def design(self) -> dict[str, Any]:
        smaller = self.coalitions[2::2]
        sizes = np.array([coalition.bit_count() for coalition in smaller])
        return {
            "pairs": [f"{coalition:x}" for coalition in smaller],
            "weights": _weights(self.game.size, sizes)[0].tolist(),
        }


def _pairs_of_size(players: int, size: int) -> int:
    return comb(players, size) // (2 if 2 * size == players else 1)


def _weights(players: int, sizes: np.ndarray) -> tuple[Array, Array]:
    """For each pair: its kernel weight over its chance of being sampled, and 1 less that chance."""
    sampled = np.bincount(sizes)[sizes]
    existing = np.array([float(_pairs_of_size(players, n)) for n in range(players)])[sizes]
    # The kernel weight of all pairs of a size. At half the players, each pair would count twice.
    mass = (players - 1) / (sizes * (players - sizes)) / np.where(2 * sizes == players, 2, 1)
    return mass / sampled, 1 - sampled / existing


def balanced_pairs(players: int, random: np.random.Generator) -> Iterator[Coalition]:
    """The smaller side of every complementary pair, with the sizes taking turns.

    Each is the candidate that the earlier ones say least about, so the design is soon of full rank.
    """
    everyone = (1 << players) - 1
    seen: set[Coalition] = set()
    # The covariance of the shares given the pairs so far, which starts as next to no knowledge.
    unknown = np.eye(players) * 1e3
    turns = [(0.0, size, 1) for size in range(1, players // 2 + 1)]
    while turns:
        _, size, turn = heappop(turns)
        ranks = random.permuted(np.tile(np.arange(players), (CANDIDATES, 1)), axis=1)
        centred = (ranks < size) - size / players
        novelty = np.sum(centred @ unknown * centred, axis=1)
        # Rounded, so that the last bits of a machine's arithmetic do not break ties.
        for best in np.argsort(-np.round(novelty / novelty.max(), 5), kind="stable"):
            coalition = coalition_from(ranks[best] < size)
            if coalition not in seen:
                seen.update((coalition, everyone ^ coalition))
                # Recursive least squares: one pair changes the covariance by an outer product.
                moved = unknown @ centred[best]
                unknown -= np.outer(moved, moved) / (size * (1 - size / players) + novelty[best])
                turn += 1
                yield coalition
                break
        if turn <= _pairs_of_size(players, size):
            heappush(turns, ((turn - 1) * (2 if 2 * size == players else 1), size, turn))
