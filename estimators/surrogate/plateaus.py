"""A forecast under a floor or a cap of a fixed amount, which shows as runs with the same value.

Such a run says only that the figure behind it lay beyond the level. It is fitted as a censored
observation, by expectation propagation (Rasmussen and Williams, 2006, section 3.6).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from ..game import Array
from .gaussian_process import Process, tuned
from .kinks import ramp
from .priors import Prior

TIED_WITHIN = 1e-10
FEWEST_TIED = 3
MOST_CONDITIONS = 3
FAR = 100.0  # in units of the main effects: a level that no hybrid comes near
SWEEPS = 4
DAMPING = 0.4


@dataclass(frozen=True)
class Levels:
    bend: int
    """+1 for floors and -1 for caps."""
    heights: Array
    conditions: Array
    """Levels by players: the side that a player must be on for the level to apply, or 0."""
    tied: np.ndarray
    """By run, whether it lies on one of them."""

    def applying(self, signs: Array) -> np.ndarray:
        return signs @ self.conditions.T == np.abs(self.conditions).sum(axis=1)

    def at(self, signs: Array) -> Array:
        heights = np.where(self.applying(signs), self.bend * self.heights, -FAR)
        return self.bend * heights.max(axis=1)


def levels_in(signs: Array, values: Array) -> Levels | None:
    """The floors or the caps that ties suggest, whichever apply to more of the runs."""
    order = np.argsort(values)
    ties = np.split(order, 1 + np.flatnonzero(np.diff(values[order]) > TIED_WITHIN))
    # Runs that differ in only a few players may tie because those have no effect.
    ties = [tie for tie in ties if len(tie) > 1 and np.ptp(signs[tie], axis=0).mean() >= 1 / 2]
    found = []
    for bend in (1, -1):
        rules = [
            (tie, conditions)
            for tie in ties
            if (conditions := _conditions(signs, bend * values, tie)) is not None
        ]
        if len(rules) < len(ties):
            # Runs also tie by chance, as in whole numbers, so only a level under all is believed.
            rules = [(tie, conditions) for tie, conditions in rules if not conditions.any()]
        tied = np.isin(range(len(values)), [run for tie, _ in rules for run in tie])
        if FEWEST_TIED <= tied.sum() < len(values):
            heights = values[[tie[0] for tie, _ in rules]]
            found.append(Levels(bend, heights, np.array([one for _, one in rules]), tied))
    return max(found, key=lambda levels: levels.applying(signs).sum(), default=None)


def _conditions(signs: Array, values: Array, tie: np.ndarray) -> Array | None:
    """A few sides that the tied runs share and that rule out every lower run, if there are such."""
    shared = np.trunc(signs[tie].mean(axis=0))
    lower, conditions = signs[values < values[tie].min()], np.zeros(len(shared))
    for _ in range(MOST_CONDITIONS):
        ruled_out = lower * shared < 0
        if ruled_out.any():
            player = ruled_out.sum(axis=0).argmax()
            conditions[player], lower = shared[player], lower[~ruled_out[:, player]]
    return None if len(lower) else conditions


class Plateau:
    def __init__(
        self, start: Process, values: Array, levels: Levels, prior: Prior, steps: int
    ) -> None:
        self.values, self.levels = values, levels
        # Each tied run has a stand-in: a value with noise that tells the process about as much.
        self.stand_ins, self.process = values.copy(), start.with_noise(0.1 * levels.tied)
        self._settle()
        self.process, _ = tuned(self.process, prior, self.stand_ins, steps)
        self._settle()
        misses, variances = self.process.without_pairs(self.stand_ins)
        self.blur = np.sqrt(np.median(np.maximum(variances - self.process.run_noise, 1e-9)))
        errors = values - self._limited(self.stand_ins - misses, start.signs)
        self.errors = errors[0::2] - errors[1::2]
        self.miss = float(np.mean(self.errors**2))

    def predict(self, signs: Array) -> Array:
        return self._limited(self._behind(signs), signs)

    def chance_off(self, pool: Array) -> Array:
        """By pair, the mean chance that a side is clear of the level."""
        sides = np.vstack([pool, -pool])
        clear = self.levels.bend * (self._behind(sides) - self.levels.at(sides))
        return ndtr(clear / self.blur).reshape(2, -1).mean(axis=0)

    def _settle(self) -> None:
        tied, bend = self.levels.tied, self.levels.bend
        for _ in range(SWEEPS):
            process, noise = self.process, self.process.run_noise.copy()
            # What the other runs say of each tied one.
            precision = np.sum(process.whitener**2, axis=0)
            mean = (self.stand_ins - process.dual(self.stand_ins) / precision)[tied]
            variance = np.maximum(1 / precision - noise, 1e-6)[tied]
            # How far its mean moves and its variance shrinks when it is cut off at the level.
            beyond = bend * (self.values[tied] - mean) / np.sqrt(variance)
            shift = np.exp(-(beyond**2) / 2 - log_ndtr(beyond)) / np.sqrt(2 * np.pi)
            shrink = np.clip(shift * (shift + beyond), 1e-4, 0.99)
            # The stand-in that does the same. All move at once, so they go only part of the way.
            target = mean - bend * np.sqrt(variance) * shift / shrink
            new, old = (1 - DAMPING) * shrink / (1 - shrink) / variance, DAMPING / noise[tied]
            self.stand_ins[tied] = (new * target + old * self.stand_ins[tied]) / (new + old)
            noise[tied] = 1 / (new + old)
            self.process = process.with_noise(noise)

    def _behind(self, signs: Array) -> Array:
        process = self.process
        return process.covariance.between(signs, process.signs) @ process.dual(self.stand_ins)

    def _limited(self, behind: Array, signs: Array) -> Array:
        level, bend = self.levels.at(signs), self.levels.bend
        return level + bend * ramp(bend * (behind - level), self.blur)
