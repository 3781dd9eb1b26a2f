"""The Shapley values of Gaussian processes that are fitted to the runs, and choose the next ones.

Related work: ShaplEIG (arXiv 2606.02247).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import StudyError
from ..exact.precedence import refuse_requires
from ..game import Array, Estimator, Game, membership
from ..sampled.sampling import Fit, check_options, coalition_from, first_of_best, sample
from .batches import best_pairs, candidates, extreme_pair
from .blend import blend, main_effects
from .covariance import LEAST_NOISE
from .gaussian_process import Process, tuned
from .priors import NEARLY_ADDITIVE, SHAPES, prior_of

CANDIDATES = 800
LEAST_DEFAULT_BATCH = 16
STEPS = 3
GROWTH_TO_RETUNE = 1.05


def surrogate(
    game: Game,
    *,
    budget: int | None = None,
    tolerance: float | None = None,
    seed: int = 0,
    batch: int | None = None,
) -> Estimator:
    refuse_requires(game, "surrogate")
    check_options(game, "surrogate", tolerance, seed)
    if batch is not None and batch < 1:
        raise StudyError(f"The batch is {batch}. Give the runs for each round, or leave it out.")
    sampler = Surrogate(game, np.random.default_rng(seed), batch)
    return sample(game, "surrogate", "shapley", sampler, budget, tolerance)


class Surrogate:
    most = 2048
    adaptive = True

    def __init__(self, game: Game, random: np.random.Generator, batch: int | None) -> None:
        self.game, self.random, self.batch = game, random, batch
        self.least = 2 * game.size + 4
        self.trusted = 4 * game.size
        # Each player switched first and last shows which matter and which interact.
        ends = [0, *(1 << player for player in range(game.size))]
        self.coalitions = [side for end in ends for side in (end, game.everyone ^ end)]
        untuned = prior_of(NEARLY_ADDITIVE, np.ones(game.size)).mean
        self.processes = [Process(untuned, self._signs())]
        self.likeliest = 0
        self.effects = np.zeros(game.size)
        self.unit = 0.0
        self.tuned_at = 0
        self.tried_extremes = False

    @property
    def guide(self) -> Process:
        """The process that chooses the next runs."""
        return self.processes[self.likeliest]

    def rounds(self) -> Iterator[int]:
        runs = max(self.least, self._batch(0))
        while True:
            yield runs
            runs += self._batch(runs)

    def extend(self, runs: int) -> None:
        known = self.guide.signs
        if (count := (runs - len(known)) // 2) == 0:
            return
        wanted = CANDIDATES + min(self._batch(len(known)), self.most)
        pool, forced = candidates(known, wanted, self.random), 0
        if self.effects.any() and not self.tried_extremes:
            # A floor or a cap on the total shows there, however rarely it binds.
            self.tried_extremes, extreme = True, extreme_pair(self.effects)
            if forced := int(coalition_from(extreme > 0) not in self.coalitions):
                pool = np.vstack([extreme, pool[np.any(pool != extreme, axis=1)]])
        for signs in best_pairs(self.guide, pool, count, forced):
            self.coalitions += [coalition_from(signs > 0), coalition_from(signs < 0)]

    def fit(self, values: Array) -> Fit:
        if len(values) > len(self.guide.signs):
            self._learn(values[:, 0] - values[0, 0])
        return blend(self.game, self.processes, values)

    def design(self) -> dict[str, Any]:
        return {"pairs": [f"{coalition:x}" for coalition in self.coalitions[2::2]]}

    def _signs(self) -> Array:
        return 2 * membership(self.coalitions, self.game.size) - 1

    def _batch(self, runs: int) -> int:
        """The runs of the round that follows so many, in whole pairs."""
        batch = self.batch or max(LEAST_DEFAULT_BATCH, runs // 4)
        return batch + batch % 2

    def _learn(self, headline: Array) -> None:
        """Take in a round. Tuning waits for enough new runs, so that small batches stay cheap."""
        signs = self._signs()
        if len(signs) < GROWTH_TO_RETUNE * self.tuned_at or not headline.any():
            self.processes = [Process(process.parameters, signs) for process in self.processes]
            return
        if not self.tuned_at:
            self.effects = main_effects(signs, headline)
            self.unit = max(np.linalg.norm(self.effects), headline.std() / 2)
        units = (headline - headline[: self.least].mean()) / self.unit
        priors = [prior_of(shape, self.effects) for shape in SHAPES]
        starts = [process.parameters for process in self.processes[1:]]
        fits = [
            tuned(start, prior, signs, units, STEPS)
            for start, prior in zip(starts or [prior.mean for prior in priors], priors, strict=True)
        ]
        costs = np.array([cost for _, cost in fits])
        self.processes = [Process(self.processes[0].parameters, signs), *(fit for fit, _ in fits)]
        self.likeliest = 1 + first_of_best(np.exp(costs.min() - costs))
        self.effects = self.guide.explained.T @ (self.guide.whitener @ units)
        self.tuned_at = len(signs)
        if np.mean(self.guide.held_out(units[:, None])[0] ** 2) < LEAST_NOISE:
            self.likeliest = 0  # a perfect fit has only rounding error left to steer by
